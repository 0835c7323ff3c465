"""The perturbation by which rounding errors are measured."""

import numpy as np
import scipy.sparse as sp

from krylovfun._typing import EPS
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.operator import operator_of
from krylovfun.operators.perturbed import PerturbedOperator, perturbation

RATES = np.geomspace(1e-12, 1e6, 30)
CHAIN = sp.diags_array([-RATES, RATES[:-1]], offsets=[0, -1], format="csr")


def test_each_entry_changes_by_a_few_of_its_own_roundings():
    op, A = operator_of(CHAIN), CHAIN.toarray()
    E = perturbation(op, op.kernel(1), seed=0)(np.eye(30)).T
    assert not E[A == 0].any()
    shares = E[A != 0] / A[A != 0] / EPS
    assert 1 <= np.abs(shares).min() <= np.abs(shares).max() <= 4
    assert shares.min() < 0 < shares.max()


def test_a_solve_shares_the_factors():
    A = CountingOperator(operator_of(CHAIN))
    A.factor(1.0, 1e6)
    perturbed = PerturbedOperator(A, seed=0)
    shift, factor = perturbed.factor(1.0, 1e6)
    w, _ = perturbed.solve(factor, shift, np.ones(30), 0.0)
    assert perturbed.factorizations == 0
    right = np.linalg.solve(CHAIN.toarray() - np.eye(30), np.ones(30))
    np.testing.assert_allclose(w, right, rtol=1e-13)

"""Rounding in restarts. That of projections and series is tested with them."""

import numpy as np
import pytest

from krylovfun.bounds import rounding
from krylovfun.functions.catalog import NAMED
from krylovfun.krylov.ritz import GeneralRitzPairs
from krylovfun.operators.spectrum import Spectrum
from tests.krylov.models import BLOCKS, EPS, INF, Model, assert_covers, model


@pytest.mark.parametrize("length", [5, 8])
def test_restarts(length):
    # With one node at zero, of weight 1, the restarted method is FOM for A x = b.
    case = model("fin")
    start, rho, x, updates = case.b, 1.0, 0.0, []
    while abs(rho) > EPS / 100:
        process = case.arnoldi([INF] * length, start)
        d = process.decomposition()
        y = rho * GeneralRitzPairs(d).shifted_solutions(np.zeros(1))[:, 0].real
        x, start, rho = x + process.combine(y), process.basis.vectors[-1], -d.remainder * y[-1]
        updates.append(np.linalg.norm(y))
    resolvent, paths = 1 / np.abs(case.eigenvalues).min(keepdims=True), np.array([sum(updates)])
    stated = rounding.restarts(Spectrum.unprobed(case.op), resolvent, paths, updates, 0.0)
    assert_covers(stated, case.error(x, "inverse", 1.0), 500)


def test_an_eigenvalue_of_a_graded_matrix_that_is_taken_for_zero_is_charged():
    K = BLOCKS.copy()
    K[1, 1] = 0.5  # Gershgorin's discs now reach zero
    K[0, 0] = tiny = 1e-14
    K[3, 3] = 1e-7  # and no gap in the diagonal marks the other rows as penalties
    K[4, 4] = 1e-11
    K[5, 5] = 1e-3
    spectrum, theta, w = Spectrum.unprobed(Model(K).op), np.array([0.0, 2.0]), np.array([0.01, 1])
    assert tiny < spectrum.zero
    assert_covers(rounding.snapping(NAMED["sqrt"], 1.0, spectrum, theta, w), tiny**0.5 * w[0], 3)
    assert not rounding.snapping(
        NAMED["sqrt"], 1.0, Spectrum.unprobed(model("singular").op), theta, w
    )


def test_column_norms_neither_overflow_nor_underflow():
    sizes = np.array([1e-300, 0.0, 1e300])
    assert rounding.column_norms(np.outer([3, 4j], sizes)) == pytest.approx(
        5 * sizes, abs=0, rel=1e-14
    )

"""What an operator tells the model of rounding: its coupling, its grading and its roundoff."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import krylovfun as kf
from krylovfun._typing import EPS
from krylovfun.operators.bordered import PhiOperator
from krylovfun.operators.operator import operator_of

N = 120


def band(*values):
    return sp.diags_array(values, offsets=[-1, 0, 1], shape=(N, N), format="csr")


K = band(-1.0, 2.0, -1.0)
PENALTY = sp.diags_array(1e30 * np.eye(N)[0])
MASSES = {
    "none": None,
    "lumped": 1e-3 * band(0.0, 1.0, 0.0).todia().tocsr(),
    "full": band(1e-3, 4e-3, 1e-3),
}
masses = pytest.mark.parametrize("M", MASSES.values(), ids=MASSES)
kinds = pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_array.toarray, aslinearoperator])


@masses
def test_a_penalty_does_not_count_in_the_coupling(M):
    plain, held = (operator_of(kf.Operator(A, mass=M)) for A in (K, K + PENALTY))
    assert held.coupling == pytest.approx(plain.enclosure.radius)
    assert PhiOperator(held, np.ones((1, N)), 1.0).coupling == held.coupling


def test_the_coupling_of_a_matvec_is_unknown():
    assert operator_of(aslinearoperator(K)).coupling is None


@masses
@kinds
def test_grading_is_seen(kind, M):
    assert operator_of(kf.Operator(kind(K + PENALTY), mass=M)).graded
    assert not operator_of(kf.Operator(kind(K), mass=M)).graded


def test_rows_of_zeros_are_no_grading():
    assert not operator_of(aslinearoperator(sp.diags_array(np.arange(5.0)))).graded


@pytest.mark.parametrize("leaves", [2000, 200_000])
@pytest.mark.parametrize("weight", [0.3, 0.7, 1.9])
def test_the_error_covers_the_sum_over_a_hub(leaves, weight):
    spokes = sp.csr_array(np.full((1, leaves), weight / np.sqrt(leaves)))
    A = sp.block_array([[None, spokes], [spokes.T, None]], format="csr")
    right = np.append(np.cosh(weight), np.full(leaves, np.sinh(weight) / np.sqrt(leaves)))
    result = kf.evaluate("exp", A, np.eye(1, leaves + 1)[0], rtol=1e-13, check=False)
    assert la.norm(result.x - right) <= result.error


def test_short_rows_and_moderate_arrays_round_once():
    assert operator_of(K).roundoff == operator_of(np.ones((300, 300))).roundoff == EPS


@masses
@kinds
@pytest.mark.parametrize("method", ["lanczos", "shift-invert", "dense"])
@pytest.mark.parametrize("defect", [1e-13, 1e-9])
def test_a_declared_symmetry_counts_the_defect(defect, method, kind, M):
    A, b = K + band(0.0, 0.1, defect), np.cos(np.arange(N))
    if M is MASSES["full"]:
        M = M + band(1e-3 * defect, 0.0, 0.0)
    operator = kf.Operator(kind(A), mass=M, hermitian=True)
    result = kf.evaluate("sqrt", operator, b, rtol=1e-12, method=method, check=False)
    M = np.eye(N) if M is None else M.toarray()
    miss = result.x - la.sqrtm(la.solve(M, A.toarray())) @ b
    assert operator.hermitian
    assert (
        np.sqrt(miss @ M @ miss) <= result.error <= 1e4 * defect * np.sqrt(result.x @ M @ result.x)
    )


@kinds
def test_a_gross_asymmetry_is_refused(kind):
    with pytest.raises(kf.InputError, match="hermitian=True"):
        kf.Operator(kind(K + band(0.0, 0.0, 1e-6)), hermitian=True)


def test_a_penalty_does_not_excuse_an_asymmetry():
    with pytest.raises(kf.InputError, match="hermitian=True"):
        kf.Operator(K + PENALTY + band(0.0, 0.0, 0.1), hermitian=True)

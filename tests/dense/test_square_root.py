import numpy as np
import pytest

from krylovfun import ConvergenceError, DomainError, dense
from tests.dense.reference import EPS, distance, jordan, random_matrix, rotated

ITERATIONS = ["denman-beavers", "newton", "sign", "elimination"]


@pytest.mark.parametrize("method", ["schur", *ITERATIONS])
@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
@pytest.mark.parametrize(
    "root",
    [
        jordan(4, 2.0),
        rotated(jordan(4, 2.0)),
        random_matrix(6) + 2 * np.eye(6),
        random_matrix(5, complex_=True) + 2.5 * np.eye(5),
        np.array([[1.0, 2], [-2, 1]]),
        np.array([[3.0]]),
    ],
)
def test_each_method_recovers_the_principal_root_from_its_square(root, scale, method):
    X, info = dense.sqrtm(root @ root * scale**2, method=method, full_output=True)
    assert X.dtype == root.dtype
    assert distance(X, root * scale) < 1e-12
    assert info.residual < 1e-12
    assert (info.iterations > 0) == (method != "schur")


def test_a_singular_projector_is_its_own_root():
    P = np.array([[0, 0, 1], [0, 0, 2], [0, 0, 1]])
    assert distance(dense.sqrtm(P), P) < 4 * EPS


@pytest.mark.parametrize("n", range(3, 12))
def test_the_rounding_of_a_reordering_is_no_jordan_block(n):
    """The limit of a Markov chain whose last two states absorb; a true Jordan block still shows."""
    P, share = np.zeros((n + 2, n + 2)), np.arange(1, n + 1) / (n + 2)
    P[:, n:] = np.vstack([np.column_stack([share, 1 - share]), np.eye(2)])
    assert distance(dense.sqrtm(P), P) < 4 * n * EPS
    P[0, 1] = 1e-10
    with pytest.raises(DomainError, match="defective"):
        dense.sqrtm(P)


@pytest.mark.parametrize("seed", range(20))
def test_a_rounded_oblique_projector_is_its_own_real_root(seed):
    S = random_matrix(6, seed)
    P = S[:, :2] @ np.linalg.inv(S)[:2]
    X = dense.sqrtm(P)
    assert X.dtype == float
    assert distance(X, P) < 1e-11


@pytest.mark.parametrize("A", [[[2, -4], [1, -2]], [[0, 1], [0, 0]], rotated(jordan(3, 0))])
def test_a_defective_zero_has_no_root(A):
    with pytest.raises(DomainError, match="eigenvalue 0 is defective"):
        dense.sqrtm(A)


@pytest.mark.parametrize("n", [6, 100])
def test_a_semidefinite_matrix_has_a_real_root(n):
    v = np.arange(1, n + 1)
    X = dense.sqrtm(np.outer(v, v))
    assert X.dtype == float
    assert distance(X, np.outer(v, v) / np.linalg.norm(v)) < 20 * EPS


@pytest.mark.parametrize("method", ["schur", *ITERATIONS])
def test_the_root_of_zero_is_zero(method):
    assert not dense.sqrtm(np.zeros((3, 3)), method=method).any()


@pytest.mark.parametrize("method", ITERATIONS)
def test_an_iteration_raises_on_a_negative_eigenvalue(method):
    with pytest.raises(ConvergenceError):
        dense.sqrtm([[1, 2], [3, -4]], method=method)


def test_elimination_raises_at_an_order_that_it_cannot_handle():
    with pytest.raises(ConvergenceError):
        dense.sqrtm(rotated(np.diag(np.logspace(0, 4, 40))), method="elimination")

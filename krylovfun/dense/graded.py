"""Eigenvalues of a matrix whose diagonal spans many decades.

The QR algorithm knows every eigenvalue only to eps times the largest.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.linalg
from scipy.linalg import get_lapack_funcs

from krylovfun._typing import EPS, Array
from krylovfun.dense.checks import norm1

#: A normwise method loses up to this factor to the largest entry, and still keeps twelve digits.
#: Beyond it, methods that cost some ten times as much take over.
GRADED = 1e4


def is_graded(sizes: Array) -> bool:
    """Whether the numbers other than zero differ widely in size."""
    sizes = np.abs(sizes)
    return bool(sizes.max() / GRADED > sizes.min(where=sizes > 0, initial=np.inf))


def dominant_subspace(A: Array) -> tuple[Array, list[Array]] | None:
    """Split off the entries of the diagonal that dwarf all else, as penalties do, if there are any.

    Returns a unitary Z, diagonal but for small entries, and the two blocks of indices that make
    Z* A Z block upper triangular.
    """
    sizes = np.abs(A.diagonal())
    if sizes.max() / GRADED <= abs(A[1, 0]):
        return None
    ordered, coupling = np.sort(sizes), norm1(A - np.diag(A.diagonal()))
    gaps = ordered[1:] / GRADED > np.maximum(ordered[:-1], coupling)
    if not gaps.any():
        return None
    large = sizes >= ordered[1:][gaps][-1]
    a, b = np.flatnonzero(large), np.flatnonzero(~large)
    V = np.eye(len(A), dtype=A.dtype)[:, a]
    # Each step of subspace iteration gains the factor GRADED.
    for _ in range(math.ceil(-math.log(EPS, GRADED)) + 1):
        image = A @ V
        V[b] = np.linalg.solve(image[a].T, image[b].T).T
    order, Z = np.append(a, b), np.empty_like(A)
    Z[np.ix_(order, order)] = scipy.linalg.qr(V[order], check_finite=False)[0]
    return Z, [a, b]


def graded_eigh(K: Array, M: Array | None = None) -> tuple[Array, Array, Array]:
    """Ascending eigenvalues of K q = theta M q, eigenvectors with q* M q = 1, and sizes d.

    The backward error in K[i, j] is a small multiple of eps sqrt(d[i] d[j]). If K or -K is
    semidefinite, d is the modulus of its diagonal.

    Jacobi's method on a pivoted Cholesky factor: Demmel and Veselic, SIAM J. Matrix Anal. Appl. 13
    (1992).
    """
    if M is None:
        return _of_factors(K, None)
    # With the stiffest unknowns last, the factor of M does not mix them into the others.
    order = np.argsort(np.abs(K.diagonal() / M.diagonal()))
    unit, back = np.ldexp(1.0, -(np.frexp(M.diagonal().real)[1] // 2)), np.argsort(order)
    K, M = ((X * unit * unit[:, None])[np.ix_(order, order)] for X in (K, M))
    theta, Q, sizes = _of_factors(K, M)
    return theta, Q[back] * unit[:, None], sizes[back] / unit / unit


def _of_factors(K: Array, M: Array | None) -> tuple[Array, Array, Array]:
    sign = np.sign(K.diagonal()[np.abs(K.diagonal()).argmax()].real) or 1.0
    factors = ((_cholesky(sign * K + shift), shift) for shift in _shifts(sign * K, M))
    G, shift = next((G, shift) for G, shift in factors if G is not None)
    if M is None:
        Q, singular = _left_singular_pairs(G)
    else:
        solve = partial(scipy.linalg.solve_triangular, scipy.linalg.cholesky(M))
        U, singular = _left_singular_pairs(solve(G, trans="C"))
        Q = solve(U)
    theta = sign * (singular**2 - (Q.conj() * (shift @ Q)).sum(axis=0).real)
    order = np.argsort(theta)
    return theta[order], Q[:, order], np.abs(K.diagonal()) + shift.diagonal().real


def _shifts(K: Array, M: Array | None) -> Iterator[Array]:
    """What to add to K to make it definite: nothing, its rounding errors, or a multiple of M."""
    diagonal = np.diag(K.diagonal().real)
    yield np.zeros(K.shape)
    yield (2 + np.sqrt(len(K))) * EPS * np.abs(diagonal)
    # By Gershgorin's theorem this is enough unless there is a mass.
    size = 2 * norm1(K - diagonal.clip(0)) or norm1(K) or 1.0
    while np.isfinite(size):
        yield size * (np.eye(len(K)) if M is None else M)
        size *= 4
    raise OverflowError("The eigenvalues of A overflow double precision. Scale the matrix.")


def _cholesky(K: Array) -> Array | None:
    """G with G G* = K and columns of decreasing size, or None if K is not positive definite."""
    L, pivots, _, failed = get_lapack_funcs("pstrf", (K,))(K, tol=0.0, lower=True)
    return None if failed else np.tril(L)[np.argsort(pivots)]


def _left_singular_pairs(G: Array) -> tuple[Array, Array]:
    if np.iscomplexobj(G):
        # SciPy has no complex Jacobi method. The real form of G has each singular pair twice.
        n = len(G)
        U, singular = _left_singular_pairs(np.block([[G.real, -G.imag], [G.imag, G.real]]))
        Q = U[:n] + 1j * U[n:]
        chosen = scipy.linalg.qr(Q, mode="r", pivoting=True, check_finite=False)[1][:n]
        # Unlike reflections, Cholesky's way to an orthonormal basis keeps small components.
        Q = Q[:, chosen]
        return scipy.linalg.solve_triangular(
            np.linalg.cholesky(Q.T @ Q.conj()), Q.T, lower=True
        ).T, singular[chosen]
    # In LAPACK's letters, the options are F, U, N, N, N, N.
    singular, U, _, work, _, _ = scipy.linalg.lapack.dgejsv(G, 2, 0, 3, 0, 0, 0)
    return U, singular * (work[0] / work[1])

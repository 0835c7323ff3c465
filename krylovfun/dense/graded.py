"""Eigenpairs of a Hermitian matrix whose diagonal spans many decades.

The QR algorithm knows every eigenvalue to eps times the largest. The singular values of a pivoted
Cholesky factor, by Jacobi's method, are each as accurate as the entries determine them: Demmel and
Veselic, SIAM J. Matrix Anal. Appl. 13 (1992).
"""

from collections.abc import Iterator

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


def graded_eigh(K: Array, M: Array | None = None) -> tuple[Array, Array, Array]:
    """Ascending eigenvalues of K q = theta M q, eigenvectors with q* M q = 1, and sizes d.

    The backward error in K[i, j] is a small multiple of eps sqrt(d[i] d[j]). If K or -K is
    semidefinite, d is the modulus of its diagonal.
    """
    if M is not None:
        unit = np.ldexp(1.0, -(np.frexp(M.diagonal().real)[1] // 2))
        K, M = K * unit * unit[:, None], M * unit * unit[:, None]
    sign = np.sign(K.diagonal()[np.abs(K.diagonal()).argmax()].real) or 1.0
    factors = ((_cholesky(sign * K + shift), shift) for shift in _shifts(sign * K, M))
    G, shift = next((G, shift) for G, shift in factors if G is not None)
    if M is not None:
        R = scipy.linalg.cholesky(M, check_finite=False)
        G = scipy.linalg.solve_triangular(R, G, trans="C", check_finite=False)
    Q, singular = _left_singular_pairs(G)
    if M is not None:
        Q = scipy.linalg.solve_triangular(R, Q, check_finite=False)
    theta = sign * (singular**2 - (Q.conj() * (shift @ Q)).sum(axis=0).real)
    sizes, order = np.abs(K.diagonal()) + shift.diagonal().real, np.argsort(theta)
    if M is not None:
        Q, sizes = Q * unit[:, None], sizes / unit / unit
    return theta[order], Q[:, order], sizes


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

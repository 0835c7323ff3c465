"""Eigenvalues of small pencils, the slow ones as accurately as the fast."""

import numpy as np

from krylovfun._typing import EPS, Array

# A shift resolves the eigenvalues within this factor of it, to that many times eps.
REACH = 1e4
# A computed eigenvalue is moved to the right by this share of its modulus, which allows for a
# condition number of REACH.
UNCERTAINTY = EPS * REACH**2

# The first shift, which is unlike any number that a model would have as an eigenvalue.
FIRST_SHIFT = 37.7193


def eigenvalues(K: Array, M: Array, time: complex) -> Array | None:
    """The eigenvalues of time M^-1 K for a stack of pencils, some twice. None if there is doubt.

    The QR algorithm would lose those under eps times the norm. So each comes from the inverse of
    shift M - time K, for a shift of about its own size.
    """
    K = time * K
    try:
        norm = np.abs(np.linalg.solve(M, K)).sum(axis=-1).max()
        found, shift, least = [], FIRST_SHIFT, 0.0
        while least <= norm:
            z = shift - 1 / _inverse_eigenvalues(shift * M - K, M).ravel()
            found.append(z[(least <= np.abs(z)) & (np.abs(z) <= 2 * REACH * shift)])
            shift, least = REACH**2 * shift, REACH * shift
    except np.linalg.LinAlgError:
        return None
    z = np.concatenate(found)
    return z + UNCERTAINTY * np.abs(z) if len(z) >= K.shape[0] * K.shape[1] else None


def _inverse_eigenvalues(S: Array, M: Array) -> Array:
    # Where the diagonal dominates the columns, pivoting never adds a fast state's equation to a
    # slow one's. A step of refinement repairs most other cases.
    sizes = np.abs(S)
    diagonal = np.diagonal(sizes, axis1=1, axis2=2)
    if (diagonal / sizes.sum(axis=2)).min() > (diagonal / sizes.sum(axis=1)).min():
        S, M = S.swapaxes(1, 2), M.swapaxes(1, 2)
    W = np.linalg.solve(S, M)
    return np.linalg.eigvals(W + np.linalg.solve(S, M - S @ W))

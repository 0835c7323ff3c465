"""What a permutation and a change of units reveal: irreducible blocks, each at its own scale."""

from functools import partial
from graphlib import TopologicalSorter

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import connected_components

from krylovfun._typing import Array
from krylovfun.dense.checks import norm1
from krylovfun.kernels import balancing_units

#: Balancing can amplify errors (Watkins, 2006), so it must shrink the norm by this factor.
BALANCING_GAIN = 16.0


def irreducible_blocks(A: Array) -> list[Array]:
    """The indices of each diagonal block, in an order that makes A block upper triangular."""
    if A.diagonal(-1).all() and (A[0, -1] or A.diagonal(1).all()):
        return [np.arange(len(A))]
    count, labels = connected_components(sp.csr_array(A != 0), connection="strong")
    linked = np.zeros((count, count), dtype=bool)
    rows, columns = np.nonzero(A)
    linked[labels[rows], labels[columns]] = True
    np.fill_diagonal(linked, False)
    earlier = {k: np.flatnonzero(linked[:, k]).tolist() for k in range(count)}
    return [np.flatnonzero(labels == k) for k in TopologicalSorter(earlier).static_order()]


def balance(A: Array) -> tuple[Array, Array | None]:
    """D^-1 A D and the diagonal of D, or A and None if that gains little."""
    gebal = partial(get_lapack_funcs("gebal", (A,)), scale=1, permute=0)
    B, _, _, scale, _ = gebal(A)
    if norm1(B) * BALANCING_GAIN > norm1(A):
        return A, None
    # LAPACK smears a jump in the units over the unknowns beside it, which leaves B far from normal.
    if (units := balancing_units(sp.csr_array(A))) is not None:
        other, _, _, rest, _ = gebal(A * (units / units[:, None]))
        if norm1(other) <= 2 * norm1(B):
            return other, rest * units
    return B, scale

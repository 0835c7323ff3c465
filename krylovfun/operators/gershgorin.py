"""Gershgorin's discs, in a weighted inner product."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from krylovfun._enclosure import ZERO, Enclosure
from krylovfun._mpi import Processes
from krylovfun._typing import Array, Sparse
from krylovfun.operators.products import StoredProduct, offdiagonal_sums

# Weights within this spread widen the discs by at most its square root. A graded mesh or a group of
# unknowns in other units exceeds it, and is worth a second pass in an orthonormal basis.
EVEN_SPREAD = 4.0


def entry_sizes(weights: Array, ranks: Processes) -> Array | None:
    """The sizes of the entries of a typical vector, if these weights make them uneven."""
    if ranks.distributed or weights.max() <= EVEN_SPREAD * weights.min():
        return None
    return weights**-0.5


def self_adjoint_discs(product: StoredProduct, weights: Array) -> Enclosure:
    """An interval around the spectrum of a matrix that is self-adjoint under the weights."""
    low, high = product.properties.row_range
    # The discs of a diagonally dominant matrix are within a factor of two of any others.
    dominant = min(-low, high) <= ZERO * (high - low)
    if not dominant and (sizes := entry_sizes(weights, product.ranks)) is not None:
        H = product.properties.matrix
        centres, radii = H.diagonal().real, offdiagonal_sums(H, sizes)
        low, high = max(low, (centres - radii).min()), min(high, (centres + radii).max())
    return Enclosure(float(low), float(high))


def weighted_discs(product: StoredProduct, weights: Array) -> Enclosure:
    """A rectangle around the field of values of diag(weights)^-1 K, in the weighted inner product.

    Its sides are Gershgorin's intervals for the Hermitian and the skew-Hermitian part (Bendixson).
    """
    K = product.properties.matrix
    adjoint = K.conj().T
    parts = (K + adjoint) / 2, (K - adjoint) / 2j
    sizes = entry_sizes(weights, product.ranks)
    real, imag = hull(product.ranks, [_interval(H, product.own, weights, sizes) for H in parts])
    return Enclosure(*real, *imag)


def hull(ranks: Processes, intervals: Any) -> list[tuple[float, float]]:
    """For each interval (low, high), the least one that holds those of all processes with rows."""
    sides = np.array(intervals) * [-1, 1] if ranks.local_size else np.full_like(intervals, -np.inf)
    return [(-low, high) for low, high in ranks.largest(sides).tolist()]


def _interval(H: Sparse, own: slice, weights: Array, sizes: Array | None) -> tuple[float, float]:
    H = sp.csr_array(H)
    centres = H.diagonal().real[own]
    radii = (abs(H) @ np.ones(H.shape[1]))[own] - np.abs(centres)
    low, high = (centres - radii) / weights, (centres + radii) / weights
    least, most = low.min(initial=np.inf), high.max(initial=-np.inf)
    if sizes is None:
        return least, most
    radii = offdiagonal_sums(H, sizes)
    low, high = (centres - radii) / weights, (centres + radii) / weights
    return max(least, low.min()), min(most, high.max())

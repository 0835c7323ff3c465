"""Inclusion theorems, which place the eigenvalues of a large matrix without computing them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from krylovfun._enclosure import Enclosure
from krylovfun._typing import Array, Sparse
from krylovfun.quadrature.region import Region, least_abscissa
from krylovfun.solvers import FactorCache, Pencil, SingularShiftError
from krylovfun.solvers.superlu import SuperLU

#: For a real shift: +1 or -1 if all the real parts are proved to lie above or below it.
Side = Callable[[float], int | None]


def by_rectangle(
    box: Enclosure, side: Side, time: complex, region: Region, count: int
) -> Region | None:
    """The region for a rectangle around the spectrum of H, which `side` may shorten.

    `count` is how many of the eigenvalues can form a chain: 1 if H is normal.
    """
    if rate := time.real:
        sign = 1 if rate > 0 else -1
        left, right = sorted((rate * box.low, rate * box.high))
        least = min(max(left, region.abscissa), right)
        end = least_abscissa(lambda s: side(s / rate) == -sign, least, right) / rate
        box = replace(box, high=end) if rate > 0 else replace(box, low=end)
    corners = time * box.corners
    return region.reaching(corners.real.max()).widened(lambda r: r.holds_polygon(corners, count))


def definite_side(cache: FactorCache, shift: float) -> int | None:
    """A `Side` for a Hermitian pencil, by Cholesky's factorization."""
    try:
        return cache.factor(shift, definite=True)[0].definite
    except SingularShiftError:
        return None


def by_bendixson(H: Sparse, time: complex, region: Region, memory: float) -> Region | None:
    """The region by Bendixson's rectangle, after a similarity that symmetrizes H if any does."""
    B = _symmetrized(H)
    if not np.isfinite(B.data).all():
        return None
    real, imaginary = sp.csr_array((B + B.conj().T) / 2), (B - B.conj().T) / 2j
    box = Enclosure(*_gershgorin(real), *_gershgorin(imaginary))
    side = partial(definite_side, FactorCache(Pencil(real, hermitian=True), memory=memory))
    return by_rectangle(box, side, time, region, H.shape[0])


def by_ostrowski(H: Sparse, time: complex, region: Region, memory: float) -> Region | None:
    """The region by comparison with an M-matrix (Ostrowski 1937).

    z is no eigenvalue if diag|z - h_ii| - |off-diagonal part| is a nonsingular M-matrix. That holds
    if the fast states form no closed cycles, however fast they are.
    """
    centres = time * H.diagonal()
    couplings = sp.csr_array(abs(time) * abs(H - sp.diags_array(H.diagonal())))
    solver = SuperLU(Pencil(couplings, hermitian=False))
    if solver.obstacle() or solver.forecast(True, True, np.inf).peak > memory:
        return None

    def dominant(diagonal: Array) -> bool:
        comparison = sp.csr_array(sp.diags_array(diagonal) - couplings)
        return bool((diagonal > 0).all()) and solver.positive_pivots(comparison)

    least = max(region.abscissa, centres.real.max())
    most = min((centres.real + couplings.sum(axis=axis)).max() for axis in (0, 1))
    abscissa = least_abscissa(lambda s: dominant(s - centres.real), least, max(least, most))

    def holds(trial: Region) -> bool:
        return dominant(trial.clearance(centres, 1 + int((~trial.encloses(centres)).sum())))

    return region.reaching(abscissa).widened(holds)


def is_metzler(H: Sparse) -> bool:
    """Whether H is real, with no negative entry off its diagonal, as rate equations are."""
    return not np.iscomplexobj(H) and (H - sp.diags_array(H.diagonal())).min() >= 0


def _gershgorin(S: Sparse) -> tuple[float, float]:
    centres = S.diagonal().real
    radii = abs(S - sp.diags_array(S.diagonal())).sum(axis=1)
    return float((centres - radii).min()), float((centres + radii).max())


def _symmetrized(H: Sparse) -> Sparse:
    """D H D^-1, with |b_ij| = |b_ji| along a forest of the strongest pairs of entries.

    Under detailed balance that holds for all pairs. D is kept as its logarithm, for any spread.
    """
    from scipy.sparse import csgraph

    n, sizes = H.shape[0], abs(H)
    pairs = sp.csr_array(sp.triu(sizes.sqrt().multiply(sizes.T.sqrt()), k=1))
    pairs.eliminate_zeros()
    indices = pairs.indices.astype(np.int32), pairs.indptr.astype(np.int32)
    forest = csgraph.minimum_spanning_tree(sp.csr_array((1 / pairs.data, *indices), H.shape))
    roots = np.unique(csgraph.connected_components(forest, directed=False)[1], return_index=True)[1]
    parent = csgraph.dijkstra(
        forest, False, roots, return_predecessors=True, unweighted=True, min_only=True
    )[1]
    logs, (child,) = np.zeros(n), np.nonzero(parent >= 0)
    if len(child):
        logs[child] = np.log(sizes[parent[child], child] / sizes[child, parent[child]]) / 2
    parent[roots] = roots
    while (parent != parent[parent]).any():
        logs, parent = logs + logs[parent], parent[parent]
    B = H.tocoo()
    return sp.csr_array((B.data * np.exp(logs[B.row] - logs[B.col]), (B.row, B.col)), H.shape)

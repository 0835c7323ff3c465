"""Multiplication by a sparse matrix whose rows are divided among ranks."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from krylovfun import kernels
from krylovfun._caching import cached_property
from krylovfun._typing import Array, Sparse
from krylovfun.calibration import HALO_EXCHANGE, NUMPY_ENTRY
from krylovfun.operators.gershgorin import hull
from krylovfun.operators.petsc.halo import Halo, deep_block
from krylovfun.operators.products import Kernel, SparseProduct, StoredProduct, stepwise_cost

# From so many steps on, it pays to fetch the rows of a deep halo and to pack the matrix again.
DEEP_STEPS = 256

# A deep halo has at most so many layers, and adds at most this share of rows, or this many.
MAX_DEPTH, GHOST_SHARE, FREE_GHOSTS = 16, 0.25, 4096

# The numbers of steps for which the ranks agree on a forecast beforehand.
FORECAST_STEPS = tuple(4**k for k in range(9))


class HaloProduct(StoredProduct):
    """The matrix of each rank's `shallow_block`. Ranks pack it as suits each."""

    def __init__(self, halo: Halo, block: Sparse, threads: int) -> None:
        ranks, self.halo, self.own = halo.ranks, halo, halo.own
        self.shallow = SparseProduct(kernels.properties_of(block, threads), ranks, threads)
        own, self._packed_for = self.shallow.properties, 0.0
        # PETSc's assembly often stores zeros off the diagonal of a lumped mass.
        bandwidth = own.bandwidth * (block.count_nonzero() > np.count_nonzero(block.diagonal()))
        figures = [own.norm, bandwidth, not own.hermitian, not own.skew, own.longest_row]
        norm, bandwidth, unhermitian, unskew, longest = ranks.largest(figures).tolist()
        rows, real, imag = hull(ranks, [own.row_range, own.real_range, own.imag_range])
        whole = replace(own, row_range=rows, real_range=real, imag_range=imag, norm=norm)
        whole = replace(whole, bandwidth=int(bandwidth), hermitian=not unhermitian, skew=not unskew)
        super().__init__(block, replace(whole, longest_row=int(longest)), ranks, threads)
        costs = map(self.shallow.cost, FORECAST_STEPS)
        self._costs = ranks.largest([(c.setup, c.sweep, c.product, c.nbytes) for c in costs])

    def rows(self) -> Sparse:
        """This rank's rows, with global column numbers."""
        return self.halo.own_rows(self.matrix)

    def _extended(self, x: Array) -> Array:
        return self.halo.extended(x)

    def _like(self, matrix: Sparse) -> StoredProduct:
        return HaloProduct(self.halo, matrix, self._threads)

    @cached_property
    def deep(self) -> tuple[Halo, SparseProduct, int]:
        """The halo, product and depth of the `deep_block`."""
        most = max(FREE_GHOSTS, int(GHOST_SHARE * self.ranks.longest))
        deepest = MAX_DEPTH if self.ranks.count > 1 else 1
        halo, block, depth = deep_block(self.halo, self.matrix, deepest, most)
        if depth == 1:
            return halo, self.shallow, 1
        properties = kernels.properties_of(block, self._threads)
        return halo, SparseProduct(properties, self.ranks, self._threads), depth

    def kernel(self, steps: float) -> Kernel:
        self._packed_for = max(self._packed_for, steps)
        return HaloKernel(self, steps)

    def cost(self, steps: float) -> kernels.Cost:
        row = min(bisect_left(FORECAST_STEPS, steps / 2), len(FORECAST_STEPS) - 1)
        setup, sweep, product, nbytes = self._costs[row].tolist()
        passes = NUMPY_ENTRY * self.ranks.longest
        product += HALO_EXCHANGE + 2 * passes
        sweep += (HALO_EXCHANGE + passes) / (MAX_DEPTH / 2 if steps >= DEEP_STEPS else 1)
        lanczos = stepwise_cost(product, self.ranks.longest).lanczos
        setup *= steps > self._packed_for
        return kernels.Cost(setup, sweep, product, lanczos, int(nbytes))


@dataclass(frozen=True, eq=False)
class HaloKernel:
    """The one-process kernels on a rank's block, packed for `steps`, with halo exchanges between.

    A long sweep takes a deep halo, and exchanges it once for as many steps as it has layers.
    """

    product: HaloProduct
    steps: float

    @cached_property
    def _shallow(self) -> Kernel:
        return self.product.shallow.kernel(self.steps)

    def matvec(self, x: Array) -> Array:
        halo = self.product.halo
        return np.ascontiguousarray(self._shallow.matvec(halo.extended(x))[..., halo.own])

    def sweep(
        self,
        previous: Array,
        current: Array,
        scale: Array,
        shift: Array,
        lag: Array,
        weights: Array,
        out: Array,
    ) -> None:
        shallow = self.product.halo, self.product.shallow, 1
        halo, product, depth = self.product.deep if self.steps >= DEEP_STEPS else shallow
        local, depth = product.kernel(self.steps), depth if halo.ranks.count > 1 else len(scale) + 1
        terms, sums = halo.padded(np.array([previous, current])), halo.padded(out)
        for start in range(0, len(scale), depth):
            steps = slice(start, start + depth)
            halo.exchange(terms if depth > 1 else terms[1])
            chunk = np.ascontiguousarray(weights[:, steps])
            local.sweep(terms[0], terms[1], scale[steps], shift[steps], lag[steps], chunk, sums)
        previous[...], current[...] = terms[..., halo.own]
        out[...] = sums[..., halo.own]

"""A region that holds the spectrum, found before any integral is taken.

Solves on a contour cannot tell an eigenvalue -1 + 1e6 i, which it misses, from -1e6.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from krylovfun._caching import cached_property
from krylovfun._enclosure import Enclosure
from krylovfun._floating import errstate
from krylovfun._typing import Array, Sparse
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.counting import CountingOperator
from krylovfun.quadrature import inclusion
from krylovfun.quadrature.eigenvalues import eigenvalues
from krylovfun.quadrature.region import SLACK, WIDTHS, Region
from krylovfun.solvers import FactorCache, Pencil, SingularShiftError

# Up to this order, the eigenvalues of a block cost less than the factorizations of a theorem.
SMALL_BLOCK = 64

# A region of this width takes under twice the least number of nodes.
NARROW = WIDTHS[2]

# Complex arrays of a block's order that finding its eigenvalues holds at once.
DENSE_COPIES = 6

# Stands for the ends of a real spectrum of which nothing is known. Its square is still finite.
UNBOUNDED = 1e150


class Localization:
    """Finds regions for one operator, and keeps what serves all times.

    The eigenvalues are those of the diagonal blocks of the block triangular form. Blocks up to the
    order `largest` have theirs computed if no theorem places them, on the scale of `longest` time.
    """

    def __init__(self, op: BaseOperator, longest: complex, largest: int) -> None:
        self.op, self.longest, self.largest = op, longest, largest
        self._computed: dict[int, Array | None] = {}

    @errstate(all="ignore")
    def region(self, A: CountingOperator, time: complex, least: Region) -> Region | None:
        """A region that holds `least` and the spectrum of time H; None if none can be shown to."""
        op, pencil = self.op, self.op.solvers.pencil
        if op.size > pencil.n:  # a border may add the eigenvalue 0
            least = least.reaching(0.0)
        if pencil.hermitian or not pencil.explicit:
            return self._by_enclosure(A, time, least)
        return self._by_blocks(time, least) or self._by_enclosure(A, time, least)

    def _by_enclosure(self, A: CountingOperator, time: complex, least: Region) -> Region | None:
        box = self.op.enclosure
        if not self.op.solvers.pencil.hermitian:
            if box is None:
                return None
            return inclusion.by_rectangle(box, self._hermitian_side, time, least, 1)
        box = box or Enclosure(-UNBOUNDED / abs(time), UNBOUNDED / abs(time))
        return inclusion.by_rectangle(box, partial(_own_side, A), time, least, 1)

    def _hermitian_side(self, shift: float) -> int | None:
        """By the Hermitian part of K. An operator with an enclosure has a definite M."""
        pencil = self.op.solvers.pencil
        if not pencil.explicit:
            return None
        part = Pencil((pencil.K + pencil.K.conj().T) / 2, pencil.M, hermitian=True)
        return inclusion.definite_side(FactorCache(part, memory=self.op.memory), shift)

    def _by_blocks(self, time: complex, least: Region) -> Region | None:
        labels, orders = self._components
        small = [self._eigenvalues(blocks) for blocks in _by_order(orders, SMALL_BLOCK)]
        region = self._around(small, time, least)
        for block in np.flatnonzero(orders > SMALL_BLOCK).tolist():
            if region is None:
                break
            region = self._by_block(block, np.flatnonzero(labels == block), time, region)
        return region

    def _by_block(self, block: int, states: Array, time: complex, least: Region) -> Region | None:
        """The first region that is nearly as good as can be, or else the best."""
        K, M = (matrix[states][:, states] for matrix in self._matrices)
        found, sharp = [], max(least.abscissa, 0.0) + SLACK
        if len(states) == M.nnz and M.diagonal().all():
            H = sp.csr_array(sp.diags_array(1 / M.diagonal()) @ K)
            for theorem in (inclusion.by_ostrowski, inclusion.by_bendixson):
                if (region := theorem(H, time, least, self.op.memory)) is None:
                    continue
                found.append(region)
                if inclusion.is_metzler(time * H):  # then both find the abscissa itself
                    sharp = max(sharp, min(each.abscissa for each in found))
                if region.abscissa <= sharp and region.width <= max(least.width, NARROW):
                    return region
        affordable = len(states) <= self.largest and self.op.fits(
            DENSE_COPIES * 16 * K.shape[0] ** 2
        )
        if affordable and not any(region.abscissa <= sharp for region in found):
            region = self._around([self._eigenvalues(np.array([block]))], time, least)
            found += [region] if region else []
        # An abscissa that is too high costs digits, and a width only nodes.
        return min(found, key=lambda r: (max(r.abscissa, sharp), r.width), default=None)

    def _around(self, parts: list[Array | None], time: complex, least: Region) -> Region | None:
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        z = np.concatenate([np.empty(0), *known]) * (time / self.longest)
        return least.reaching(z.real.max(initial=-np.inf)).widened(lambda r: r.holds_points(z))

    @cached_property
    def _matrices(self) -> tuple[Sparse, Sparse]:
        pencil = self.op.solvers.pencil
        K, M = sp.csr_array(pencil.K, copy=True), pencil.sparse_mass().copy()
        K.eliminate_zeros()
        M.eliminate_zeros()
        return K, M

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        """The strongly connected component of each state, and the order of each component."""
        from scipy.sparse.csgraph import connected_components

        K, M = self._matrices
        labels = connected_components(abs(K) + abs(M), connection="strong")[1]
        return labels, np.bincount(labels)

    def _eigenvalues(self, blocks: Array) -> Array | None:
        """Those of `longest` H in these blocks, which have one order."""
        if (key := int(blocks[0])) not in self._computed:
            K, M = (self._stack(matrix, blocks) for matrix in self._matrices)
            if K.shape[-1] == 1:
                self._computed[key] = (self.longest * (K / M)).ravel()
            else:
                self._computed[key] = eigenvalues(K, M, self.longest)
        return self._computed[key]

    def _stack(self, matrix: Sparse, blocks: Array) -> Array:
        labels, orders = self._components
        order, states = orders[blocks[0]], np.flatnonzero(np.isin(labels, blocks))
        states = states[np.argsort(labels[states], kind="stable")]
        part = matrix[states][:, states].tocoo()
        inner = part.row // order == part.col // order
        row, column = part.row[inner], part.col[inner]
        stack = np.zeros((len(blocks), order, order), matrix.dtype)
        stack[row // order, row % order, column % order] = part.data[inner]
        return stack


def _by_order(orders: Array, largest: int) -> Iterator[Array]:
    return (np.flatnonzero(orders == order) for order in np.unique(orders[orders <= largest]))


def _own_side(A: CountingOperator, shift: float) -> int | None:
    if not A.op.solvers.pencil.explicit:
        return None
    try:
        factor, new = A.op.factor(shift, 0)
    except SingularShiftError:
        return None
    A.factorizations += new
    return factor.definite

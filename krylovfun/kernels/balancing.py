"""Units d for the unknowns, such that no entry of D^-1 A D is far above the rates beside it.

The rate of an unknown, the largest of |a_ii| and sqrt|a_ij a_ji|, is the same in any units. The
excess of an entry is its size over the larger rate of its two unknowns. Osborne's iteration (1960)
on the excesses stops where they vanish, and so leaves a generator, a triangular chain or convection
as it is. All sizes here are logarithms to base 2.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from krylovfun._typing import Array, Sparse
from krylovfun.kernels.properties import mirrored

#: Rounding the units to powers of two changes an entry by up to this much, so less is no imbalance.
SLACK = 1.0

#: Sweeps between two contractions, and the most contractions. The models in tests/operators/ need
#: at most seven; the limit ends a slow diffusion along a chain.
SWEEPS, MAX_ROUNDS = 4, 24

#: The squares of the units, which weigh the inner product, then stay far from underflow.
LEAST_EXPONENT = -400

#: Below the excess of any entry.
ABSENT = -1e4


def may_balance(A: Sparse) -> bool:
    """Whether the largest entry of a canonical CSR array exceeds its mirror and the diagonal."""
    if not A.nnz:
        return False
    sizes = np.abs(A.data)
    p = sizes.argmax()
    level = sizes[p] / 2**SLACK
    if np.abs(A.diagonal()).max() >= level:
        return False
    row = np.searchsorted(A.indptr, p, side="right") - 1
    return bool(abs(A[A.indices[p], row]) < level / 2**SLACK)


def balancing_units(A: Sparse, tied: Sparse | None = None) -> Array | None:
    """Powers of two d with max(d) = 1 that balance D^-1 A D, or None if A is balanced already.

    Unknowns that an entry of `tied` joins get the same unit.

    Examples
    --------
    >>> balancing_units(sp.csr_array([[0.0, 1.0], [-64.0, 0.0]])).tolist()
    [0.125, 1.0]
    """
    if not may_balance(A) or (graph := _Graph.of(A, tied)) is None:
        return None
    exponents = np.rint(graph.raised(_osborne(graph))).clip(min=LEAST_EXPONENT).astype(int)
    return np.ldexp(1.0, exponents) if exponents.any() else None


def _osborne(graph: "_Graph") -> Array:
    """Single unknowns only diffuse a jump in the units, so groups move, the coarsest first."""
    x = np.zeros(len(graph.atoms))
    worst = graph.given.max()
    tolerance = worst / 2
    for _ in range(MAX_ROUNDS):
        single = tolerance < SLACK / 2
        moved = graph.sweep(x, graph.atoms if single else graph.groups(x, tolerance))
        before, worst = worst, graph.excess(x).max()
        if worst <= SLACK or (single and moved < SLACK / SWEEPS):
            break
        # Without progress, the worst entry lies within a group.
        tolerance = worst / 2 if worst < before - SLACK else tolerance / 2
    return x


@dataclass(frozen=True)
class _Graph:
    """The entries (i, j) off the diagonal. x holds the logarithms of the units.

    Attributes
    ----------
    given, mean
        The excess of each entry in the given units; and that of sqrt|a_ij a_ji|.
    atoms
        A label for each unknown. Those with the same label always move together.
    """

    i: Array
    j: Array
    given: Array
    mean: Array
    atoms: Array

    @staticmethod
    def of(A: Sparse, tied: Sparse | None) -> "_Graph | None":
        """None if no entry is far above the largest rate."""
        n, (i, j, a, b) = A.shape[0], mirrored(A)
        i, j, a, b = (part[a != 0] for part in (i, j, a, b))
        with np.errstate(divide="ignore"):
            size = np.log2(np.abs(a))
            mean = (size + np.log2(np.abs(b))) / 2
        rates = np.full(n, -np.inf)
        np.maximum.at(rates, i, mean)
        fastest = rates.max() if np.isfinite(rates.max()) else np.median(size)
        if size.max() <= fastest + SLACK:
            return None
        i, j, size, mean = (part[i != j] for part in (i, j, size, mean))
        level = np.maximum(rates[i], rates[j])
        level[np.isinf(level)] = fastest
        atoms = np.arange(n) if tied is None else _components(n, *tied.nonzero())
        return _Graph(i, j, size - level, mean - level, atoms)

    def excess(self, x: Array) -> Array:
        return self.given + x[self.j] - x[self.i]

    def groups(self, x: Array, tolerance: float) -> Array:
        """Labels for the unknowns that entries in balance join: at their mirror, or at the rate."""
        return self._joined(self._imbalance(x) <= tolerance)

    def _imbalance(self, x: Array) -> Array:
        excess = self.excess(x)
        return np.minimum(np.abs(excess), np.abs(excess - self.mean))

    def _joined(self, entries: Array) -> Array:
        atoms = self.atoms
        return _components(len(atoms), atoms[self.i[entries]], atoms[self.j[entries]])[atoms]

    def _between(self, x: Array, labels: Array) -> tuple[Array, Array, Array]:
        """The two labels and the excess of the entries that join two groups."""
        i, j = labels[self.i], labels[self.j]
        crossing = i != j
        return i[crossing], j[crossing], self.excess(x)[crossing]

    def sweep(self, x: Array, labels: Array) -> float:
        """Move all groups at once, each half of its way. Returns the largest move."""
        i, j, excess = self._between(x, labels)
        moves = np.zeros(labels.max() + 1)
        for _ in range(SWEEPS):
            rows, columns = np.full((2, len(moves)), ABSENT)
            current = excess + moves[j] - moves[i]
            np.maximum.at(rows, i, current)
            np.maximum.at(columns, j, current)
            moves += np.clip((rows - columns) / 2, -columns.clip(min=0), rows.clip(min=0)) / 2
        x += moves[labels]
        return float(np.abs(moves).max())

    def raised(self, x: Array) -> Array:
        """The largest x <= 0 that lifts no entry over its rate, and splits no group.

        The nearer the units are to 1, the nearer their norm is to the user's. The constraints are
        on differences, so shortest paths solve them.
        """
        from scipy.sparse import csgraph

        together = np.abs(x[self.i] - x[self.j]) <= SLACK
        labels, x = self._joined(together | (self._imbalance(x) <= SLACK)), x - x.max()
        i, j, excess = self._between(x, labels)
        source = labels.max() + 1
        starts = np.append(i, np.full(len(x), source)).astype(np.int64)
        pairs, index = np.unique(starts * (source + 1) + np.append(j, labels), return_inverse=True)
        room = np.full(len(pairs), np.inf)
        np.minimum.at(room, index, np.append((-excess).clip(min=0), -x))
        ends = tuple(end.astype(np.int32) for end in np.divmod(pairs, source + 1))
        paths = sp.csr_array((room, ends), shape=(source + 1, source + 1))
        return x + csgraph.dijkstra(paths, indices=source)[labels]


def _components(n: int, i: Array, j: Array) -> Array:
    from scipy.sparse import csgraph

    edges = sp.csr_array((np.ones(len(i)), (i.astype(np.int32), j.astype(np.int32))), shape=(n, n))
    return csgraph.connected_components(edges, directed=False)[1]

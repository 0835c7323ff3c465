"""Forecasts for the KSP solvers, in seconds and bytes on one rank. All ranks get the same.

No rank sees the whole graph, so the fill is extrapolated. Balls around a few vertices show the
dimension of the mesh and how fast it widens; that gives its largest separator, and the separator
gives the cost of nested dissection (George, 1973).
"""

import numpy as np

from krylovfun._mpi import Ranks
from krylovfun._typing import Sparse
from krylovfun.solvers.base import Forecast
from krylovfun.solvers.ksp_system import SharedPencil

# Balls grow to so many vertices, or so many layers, around so many vertices of each rank.
BALL, RADIUS, CENTRES = 2000, 16, 3

# On grids: the separator as a share of the rim of a ball that holds every vertex.
SEPARATOR_SHARE = 0.33

# Within a factor of 1.5 of MUMPS on grids. For a separator of s vertices: the entries of a
# symmetric factor over s^2 (in two dimensions, over s^2 log2 s), and its flops over s^3.
PLANAR_FILL, SOLID_FILL, PLANAR_FLOPS, SOLID_FLOPS = 4.5, 8.0, 20.0, 8.0

# Measured with MUMPS 5.5: seconds for a call, a flop, a row in the analysis, which is serial, and a
# row and an entry of the factor in a solve; and bytes for an entry of the factor and for a row.
# Rows weigh so much because MUMPS has a large overhead for each of its many small fronts.
FACTOR_CALL, FLOP, ANALYSED_ROW = 5e-3, 5e-11, 1.2e-5
SOLVE_CALL, SOLVED_ROW, SOLVED_ENTRY = 5e-4, 1.1e-6, 5e-10
FACTOR_BYTES, ROW_BYTES = 12, 300

# MUMPS orders the matrix on one rank. Estimated bytes there, for an entry and a row of the whole.
ANALYSED_ENTRY_BYTES, ANALYSED_ROW_BYTES = 16, 60

# Measured with BoomerAMG: seconds to set up and to solve, for an entry of the matrix.
HIERARCHY_ENTRY, CYCLED_ENTRY = 3e-7, 2e-7

# Estimated bytes for an entry: PETSc's copy, hypre's, and the coarse levels.
HIERARCHY_BYTES = 80

# Multigrid is taken to need this many times the steps on a matrix that is not definite.
INDEFINITE_STEPS = 10

# Seconds for a row in a step of an iteration that has only products, and vectors that it holds.
ITERATED_ROW, ITERATION_VECTORS = 3e-8, 110


class Costs:
    """The forecasts for one pencil. Construction is collective."""

    def __init__(self, pencil: SharedPencil) -> None:
        self._pencil, self._ranks = pencil, pencil.ranks
        graph = pencil.K.graph
        self._entries = float(self._ranks.largest(0 if graph is None else graph.nnz))
        self._all_entries = float(self._ranks.total(0.0 if graph is None else float(graph.nnz)))
        self._fill, self._flops = (
            (0.0, 0.0) if graph is None else _dissection(self._ranks, graph, self._all_entries)
        )

    def direct(self, real: bool) -> Forecast:
        """MUMPS, at a real or a complex shift."""
        ranks, width = self._ranks, 1 if real and self._pencil.real else 2
        halves = 1 if self._pencil.hermitian else 2
        fill, rows = halves * width**2 * self._fill / ranks.count, width * ranks.longest
        flops = halves * width**3 * self._flops / ranks.count
        factor = FACTOR_CALL + ANALYSED_ROW * width * ranks.size + FLOP * flops
        solve = SOLVE_CALL + SOLVED_ROW * rows + SOLVED_ENTRY * fill
        nbytes = FACTOR_BYTES * fill + ROW_BYTES * rows
        analysis = width**2 * ANALYSED_ENTRY_BYTES * self._all_entries
        analysis += width * ANALYSED_ROW_BYTES * ranks.size
        workspace = max(0.0, analysis - nbytes)
        return Forecast("MUMPS", 0.0, factor, solve, int(nbytes), True, int(workspace))

    def iterative(self, real: bool, definite: bool, stiffness: float) -> Forecast:
        """A Krylov method: under multigrid, or alone if the entries are unknown."""
        width = 1 if real and self._pencil.real else 2
        if not self._pencil.explicit:
            rows = width * self._ranks.longest
            steps = min(15 * np.sqrt(stiffness), 4 * self._ranks.size) * (1 if definite else 4)
            solve = steps * (SOLVE_CALL / 5 + ITERATED_ROW * rows)
            nbytes = 8 * rows * (8 if definite else ITERATION_VECTORS)
            return Forecast("iteration without a preconditioner", 0.0, 0.0, solve, nbytes, False)
        entries = width * self._entries
        solve = (4 * SOLVE_CALL + CYCLED_ENTRY * entries) * (1 if definite else INDEFINITE_STEPS)
        factor = FACTOR_CALL + HIERARCHY_ENTRY * entries
        return Forecast("multigrid", 0.0, factor, solve, int(HIERARCHY_BYTES * entries), False)


def _dissection(ranks: Ranks, graph: Sparse, entries: float) -> tuple[float, float]:
    """The entries and the flops of a symmetric factor of the whole matrix."""
    n, count = ranks.size, graph.shape[0]
    centres = np.unique((count * np.random.default_rng(0).uniform(0.2, 0.8, CENTRES)).astype(int))
    # The middle one, since a ball that meets a boundary or a hub tells nothing of the rest.
    seen = sorted(_separator(graph, centre, n) for centre in centres[: CENTRES if count else 0])
    s, dimension = ranks.largest(seen[len(seen) // 2] if seen else (0, 0)).tolist()
    if dimension <= 2:
        fill, flops = PLANAR_FILL * s**2 * np.log2(s + 1), PLANAR_FLOPS * s**3
    else:
        fill, flops = SOLID_FILL * s**2, SOLID_FLOPS * s**3
    return min(entries + fill, n**2 / 2), min(entries**2 / n + flops, n**3 / 3)


def _separator(graph: Sparse, centre: int, n: int) -> tuple[float, int]:
    """The size of the largest separator among n vertices, and the dimension, from one ball."""
    ball = rim = np.array([centre])
    sizes = [1]
    while len(rim) and len(ball) < BALL and len(sizes) <= RADIUS:
        neighbours = [graph.indices[graph.indptr[i] : graph.indptr[i + 1]] for i in rim]
        rim = np.setdiff1d(np.concatenate(neighbours), ball)
        ball = np.append(ball, rim)
        sizes += [len(ball)] * bool(len(rim))
    radius = len(sizes) - 1
    if radius < 2:
        return 1.0, 1
    half = radius // 2
    growth = np.log(sizes[-1] / sizes[half]) / np.log((radius + 0.5) / (half + 0.5))
    dimension = max(1, round(growth + 0.2))  # boundaries only ever slow the growth
    whole = (radius + 0.5) * (n / sizes[-1]) ** (1 / dimension)
    return SEPARATOR_SHARE * dimension * n / whole, dimension

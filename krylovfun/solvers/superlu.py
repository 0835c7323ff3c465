"""Sparse LU by SciPy's SuperLU, with the ordering that suits the matrix."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from krylovfun._typing import EPS, Array, Sparse
from krylovfun.calibration import (
    FACTOR_OVERHEAD,
    SOLVE_OVERHEAD,
    SUPERLU_FACTOR_ENTRY,
    SUPERLU_FACTOR_FLOP,
    SUPERLU_FACTOR_ROW,
    SUPERLU_ORDERING,
    SUPERLU_SOLVE_ENTRY,
    SUPERLU_SOLVE_ROW,
)
from krylovfun.solvers.base import (
    Factor,
    Forecast,
    LUFactor,
    NotDefiniteError,
    SingularShiftError,
    common_sign,
    probe,
    proven_sign,
)
from krylovfun.solvers.blas import serial_blas
from krylovfun.solvers.fill import find_hubs
from krylovfun.solvers.pencil import Pencil, dominance, row_sums, sparse_bytes
from krylovfun.solvers.solver import Solver
from krylovfun.solvers.thread_bound import ThreadBound

# Measured: narrow panels are a quarter faster than SuperLU's default on meshes. Relaxed supernodes
# presume a postordered elimination tree, and in symmetric mode can cost a hundredfold without one.
PANEL_SIZE = 4
RELAX = 1

# Measured: above this mean bandwidth of the rows, reverse Cuthill-McKee before minimum degree saves
# a third of the time of the factorization and of each solve, in cache misses.
SCATTERED_BANDWIDTH = 5000

# A diagonal pivot is kept down to this share of its column's largest entry, as in UMFPACK.
PIVOT_THRESHOLD = 1e-3

# Past this share of unusable diagonal entries, row exchanges would ruin a symmetric ordering.
# The value is a choice.
WEAK_SHARE = 0.01

# SuperLU starts with room for 30 times the entries of the matrix, and counts that in 32 bits.
MOST_ENTRIES = 2**31 // 30

# Above this backward error, each solve takes a step of iterative refinement. It is a choice.
REFINE_ABOVE = 20 * EPS


class SuperLU(Solver):
    """Factorizes in symmetric mode where the diagonal allows, with one ordering for all shifts."""

    name, option = "SuperLU", "superlu"

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._order: Array | None = None

    def obstacle(self) -> str:
        if self._pencil.sparse and self._pencil.entries > MOST_ENTRIES:
            return f"The shifted matrix has {self._pencil.entries:,} entries, too many for SuperLU"
        return ""

    def forecast(self, real: bool, definite: bool, stiffness: float) -> Forecast:
        pencil = self._pencil
        n, fill, itemsize = pencil.n, pencil.fill, pencil.itemsize(real)
        analysis = SUPERLU_ORDERING * pencil.entries if self._order is None else 0.0
        factor = FACTOR_OVERHEAD + SUPERLU_FACTOR_ROW * n
        factor += SUPERLU_FACTOR_ENTRY[itemsize] * fill.entries
        factor += SUPERLU_FACTOR_FLOP[itemsize] * fill.flops
        solve = SOLVE_OVERHEAD + SUPERLU_SOLVE_ROW * n
        solve += SUPERLU_SOLVE_ENTRY[itemsize] * fill.entries
        nbytes = _factor_bytes(2 * fill.entries, n, itemsize)
        # Copies of the matrix, the panels, and the copy of the factors that shows their pivots.
        workspace = 2 * (itemsize + 4) * pencil.entries + 150 * n + (nbytes if definite else 0)
        return Forecast(self.name, analysis, factor, solve, nbytes, True, workspace)

    @serial_blas()
    def factor(self, shift: complex, definite: bool) -> Factor:
        A = self._pencil.to_sparse(shift)
        if definite:
            return self._definite(A)
        # SuperLU overruns its arrays when the pattern alone makes a matrix singular.
        if not A.diagonal().all() and _structural_rank(A) < A.shape[0]:
            raise SingularShiftError(shift)
        sums = row_sums(A)
        if _strong_diagonal(A, sums) or _strong_diagonal(A, _column_sums(A)):
            factor = self._symmetric_mode(A, PIVOT_THRESHOLD)
        else:
            factor = _factorize(A, None, "COLAMD", 1.0)
        if factor is None:
            raise SingularShiftError(shift)
        if dominance(A) > 1:
            y = probe(A.shape[0])
            x = factor.solve(y)
            if not np.isfinite(x).all():
                raise SingularShiftError(shift)
            if np.abs(y - A @ x).max() > REFINE_ABOVE * sums.max() * np.abs(x).max():
                factor.refine_against(A)
        return factor

    @serial_blas()
    def positive_pivots(self, A: Sparse) -> bool:
        """Whether A, within the pencil's pattern, has only positive pivots on its diagonal.

        If no other entry of A is positive, that makes it a nonsingular M-matrix.
        """
        try:
            return self._definite(A).definite == 1
        except NotDefiniteError:
            return False

    def _definite(self, A: Sparse) -> Factor:
        """Without pivoting LU is LDL*, so the pivots have the signs of the eigenvalues."""
        diagonal = A.diagonal().real
        sign = common_sign(diagonal)
        factor = self._symmetric_mode(A, 0.0) if sign else None
        if factor is None:
            raise NotDefiniteError
        if dominance(A) < 1 - 100 * EPS:
            factor.definite = sign
            return factor
        pivots = factor.pivots()
        if pivots is None or common_sign(pivots) != sign:
            raise NotDefiniteError
        factor.definite = proven_sign(sign, pivots.real / diagonal)
        return factor

    def _symmetric_mode(self, A: Sparse, threshold: float) -> "_LU | None":
        pattern = self._pencil.pattern
        if self._order is None:
            self._order = _hubs_last(pattern)
        if self._order is not None:
            return _factorize(A, self._order, "NATURAL", threshold)
        factor = _factorize(A, _banded_order(pattern), "MMD_AT_PLUS_A", threshold)
        # At shift 0 the entries of M are missing, and the ordering might not suit other shifts.
        if factor and A.nnz + A.shape[0] >= self._pencil.entries:
            self._order = factor.elimination_order()
        return factor


class _LU(LUFactor):
    """The factors of A[order][:, order]."""

    name = SuperLU.name

    def __init__(self, lu: ThreadBound, order: Array | None, real: bool) -> None:
        super().__init__(real)
        self._lu, self._order = lu, order
        self._inverse = None if order is None else _inverse(order)
        self._A: Sparse = None
        self.nbytes = _factor_bytes(lu.value.nnz, lu.value.shape[0], 8 if real else 16)

    def refine_against(self, A: Sparse) -> None:
        """Repair the effect of small pivots, by one step of refinement in every solve."""
        self._A = A
        self.nbytes += sparse_bytes(A)

    def elimination_order(self) -> Array:
        """The columns of A in the order in which they were eliminated."""
        order = _inverse(self._lu.value.perm_c)
        return order if self._order is None else self._order[order]

    def pivots(self) -> Array | None:
        """The pivot taken in each row of A, or None if some lay off the diagonal."""
        lu = self._lu.value
        if not np.array_equal(lu.perm_r, lu.perm_c):
            return None
        pivots = lu.U.diagonal()[lu.perm_c]
        # SciPy keeps the copies of L and U that it made for this, which would double the memory.
        for copy in (lu.L, lu.U):
            copy.data, copy.indices = np.empty(0, copy.dtype), np.empty(0, np.intc)
            copy.indptr = np.zeros_like(copy.indptr)
        return pivots if self._inverse is None else pivots[self._inverse]

    @serial_blas()
    def substitute(self, Y: Array, *, transposed: bool) -> Array:
        X = self._sweep(Y, transposed)
        if self._A is not None:
            A = self._A.T if transposed else self._A
            X += self._sweep(Y - (A @ X.T).T, transposed)
        return X

    def _sweep(self, Y: Array, transposed: bool) -> Array:
        if self._order is not None:
            Y = Y.take(self._order, axis=1)
        X = self._lu.value.solve(Y.T, "T" if transposed else "N").T
        return X if self._inverse is None else X.take(self._inverse, axis=1)


def _factorize(A: Sparse, order: Array | None, ordering: str, threshold: float) -> _LU | None:
    """The factors of A, first put in `order` and then in SuperLU's `ordering`; None if singular."""

    @serial_blas()  # The limit may be each thread's own, and this may run on another.
    def make() -> Any:
        return splu(
            (A if order is None else A[order][:, order]).tocsc(),
            permc_spec=ordering,
            diag_pivot_thresh=threshold,
            relax=RELAX,
            panel_size=PANEL_SIZE,
            options={"SymmetricMode": ordering != "COLAMD"},
        )

    try:
        lu = ThreadBound(make)
    except (RuntimeError, SystemError) as error:
        text = str(error).lower()
        if "singular" in text or "failed to factorize" in text:
            return None
        # A failed allocation aborts with a message, or overflows the count of bytes in `info`.
        if "alloc" in text or "memory" in text or "invalid arguments" in text:
            raise MemoryError(str(error)) from error
        raise
    return _LU(lu, order, np.isrealobj(A))


def _strong_diagonal(A: Sparse, sums: Array) -> bool:
    return bool((np.abs(A.diagonal()) < PIVOT_THRESHOLD * sums).mean() <= WEAK_SHARE)


def _column_sums(A: Sparse) -> Array:
    """Rate equations conserve along columns, while a row may gather from far faster states."""
    return np.bincount(A.indices, np.abs(A.data), A.shape[1])


def _structural_rank(A: Sparse) -> int:
    from scipy.sparse.csgraph import structural_rank

    return structural_rank(sp.csr_array(A != 0))


def _banded_order(pattern: Sparse) -> Array | None:
    """The reverse Cuthill-McKee order, if the given one has a large mean bandwidth."""
    n = pattern.shape[0]
    bandwidth = np.mean(np.arange(n) - pattern.indices[pattern.indptr[:-1]])
    if bandwidth < max(SCATTERED_BANDWIDTH, n / 10):
        return None
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.intp)


def _hubs_last(pattern: Sparse) -> Array | None:
    """An ordering for a pattern with hubs, on which minimum degree takes quadratic time."""
    hubs = find_hubs(pattern)
    if not hubs.any():
        return None
    rest = np.flatnonzero(~hubs)
    # SciPy offers the ordering only with a factorization; one that drops every entry is cheap.
    stand_in = pattern[rest][:, rest] + rest.size * sp.eye_array(rest.size, format="csr")
    incomplete = spilu(
        stand_in.T,
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=RELAX,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.concatenate([rest[_inverse(incomplete.perm_c)], np.flatnonzero(hubs)])


def _inverse(order: Array) -> Array:
    inverse = np.empty(order.size, np.intp)
    inverse[order] = np.arange(order.size)
    return inverse


def _factor_bytes(entries: float, n: int, itemsize: int) -> int:
    # Each entry of U has an index; those of L share theirs within a supernode.
    return int((itemsize + 3) * entries) + 50 * n

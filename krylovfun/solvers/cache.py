"""The factors of shifted matrices, kept under a memory limit."""

import weakref
from collections.abc import Callable
from functools import partial

import numpy as np

from krylovfun.errors import ConvergenceError, format_bytes
from krylovfun.solvers.base import (
    FEWEST_SOLVES,
    ConjugateFactor,
    Factor,
    Forecast,
    LUFactor,
    NotDefiniteError,
    ProcessLock,
    sparse_floor,
)
from krylovfun.solvers.pencil import Pencil
from krylovfun.solvers.registry import Selection
from krylovfun.solvers.solver import LONGEST_FACTORIZATION, Solver

# However small they are, no more factors are kept: each may hold a thread, and all are visited
# whenever one is added. The contours of a few decades of times still fit.
MOST_FACTORS = 256


class FactorCache:
    """The factors of K - shift M, made on demand and kept while they fit in `memory` bytes.

    `solver` is "auto", the option of a solver in the registry, or `solver(shift) -> solve`.
    Threads may share a cache. Under MPI `memory` is for each rank, and every method is collective
    and decides by figures that are the same on all ranks.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> cache = FactorCache(Pencil(sp.csr_array([[2.0, 1.0], [1.0, 2.0]]), hermitian=True))
    >>> factor, made = cache.factor(-1.0, definite=True)
    >>> factor.solve(np.array([4.0, 4.0])).round(12).tolist(), factor.definite, made
    ([1.0, 1.0], 1, True)
    """

    def __init__(
        self, pencil: Pencil, solver: str | Callable = "auto", memory: float = np.inf
    ) -> None:
        self.pencil, self.solver, self.memory = pencil, solver, memory
        self._selection = Selection(pencil, solver)
        self._factors: dict[complex, Factor] = {}  # the least recently used comes first
        self._reserve = 0.0
        self._lock = ProcessLock()

    @property
    def shifts(self) -> tuple[complex, ...]:
        """The shifts whose factors are kept, the least recently used first."""
        return tuple(self._factors.copy())

    @property
    def nbytes(self) -> int:
        """The memory of the factors that are kept."""
        return sum(factor.nbytes for factor in self._factors.copy().values())

    def factor(
        self, shift: complex, *, definite: bool = False, reserve: float = 0
    ) -> tuple[Factor, bool]:
        """The factor of K - shift M, and whether this call made it.

        `definite` says that the matrix is expected to be definite, of either sign; it is no fault
        if it is not. `reserve` bytes of the memory limit are left free for the caller.

        Raises
        ------
        SingularShiftError
            If a direct solver finds the matrix singular.
        ConvergenceError
            If the solver that was asked for does not fit in memory, or cannot take the matrix.
        """
        shift = complex(shift) if shift.imag else float(shift.real)
        with self._lock:
            ranks = self.pencil.ranks
            if factor := self._lookup(shift):
                if not ranks.distributed:  # to agree on `reserve` would cost a reduction a step
                    self._reserve = reserve
                    self._evict(0, keep=1)
                return factor, False
            self._reserve = float(ranks.largest(reserve))
            factor = self._make(shift, definite and self.pencil.hermitian and not shift.imag)
            self._factors[shift] = factor
            self._evict(0, keep=1)
            return factor, True

    def forecast(self, *, real: bool, definite: bool, stiffness: float = np.inf) -> Forecast:
        """The cost of the solver that `factor` would pick for a real or a complex shift.

        `stiffness` is the expected condition number of the shifted matrix.
        """
        definite = definite and real and self.pencil.hermitian
        with self._lock:
            solvers = self._selection.candidates(real, definite)
            forecasts = (solver.forecast(real, definite, stiffness) for solver in solvers)
            for forecast in forecasts:
                if forecast.peak <= self.memory:
                    break
            return forecast

    def floor(self) -> float:
        """A lower estimate of the seconds for one factorization and `FEWEST_SOLVES` solves."""
        pencil = self.pencil
        if pencil.sparse and not callable(self.solver):  # a forecast would estimate the fill
            return sparse_floor(pencil.entries)
        if pencil.ranks.distributed:
            forecast = self.forecast(real=True, definite=True, stiffness=1.0)
        elif callable(self.solver) or self.solver == "auto":
            forecast = self._selection.candidates(True, False)[0].forecast(True, True, 1.0)
        else:
            return sparse_floor(pencil.n)
        return forecast.factor + FEWEST_SOLVES * forecast.solve

    def _lookup(self, shift: complex) -> Factor | None:
        key = shift if shift in self._factors else shift.conjugate()
        if (factor := self._factors.get(key)) is None:
            return None
        adjoint = self.pencil.hermitian and isinstance(factor, LUFactor)
        if key != shift and not (self.pencil.real or adjoint):
            return None
        self._factors[key] = self._factors.pop(key)
        return factor if key == shift else ConjugateFactor(factor, adjoint=not self.pencil.real)

    def _make(self, shift: complex, definite: bool) -> Factor:
        real, obstacle = not shift.imag, ""
        solvers, selected = self._selection.candidates(real, definite), self._selection.selected
        for solver in solvers:
            if solver.obstacle():
                raise ConvergenceError(
                    f'{solver.obstacle()}. Pass solver="auto", which iterates, or choose a '
                    "polynomial method."
                )
            forecast = solver.forecast(real, definite, np.inf)
            regardless = solver.last_resort or (solver.limits_itself and len(solvers) == 1)
            if not (self._fits(forecast) or regardless):
                obstacle = obstacle or self._shortage(forecast)
                continue
            self._evict(forecast.peak)
            try:
                factor = self._factor_by(solver, shift, definite)
            except NotDefiniteError:
                break
            except MemoryError:
                if solver.last_resort:
                    raise
                foreseen = "" if self._fits(forecast) else self._shortage(forecast)
                obstacle = obstacle or foreseen or f"{solver.name} ran out of memory"
                self._factors.clear()
                continue
            if obstacle:
                factor.note = f"{obstacle}, so {factor.name} took over"
            elif selected and selected.definite_only and not definite:
                factor.note = f"{selected.name} needs a definite matrix, so {factor.name} took over"
            if not factor.direct:
                factor.rescue = partial(_rescue, weakref.ref(self), shift, definite)
            return factor
        else:
            raise ConvergenceError(
                f'{obstacle}. Raise memory=, pass solver="auto", which iterates where factors do '
                "not fit, or choose a polynomial method, which needs no solves."
            )
        factor = self._make(shift, False)
        factor.definite = 0
        factor.note = factor.note or f"the shifted matrix is not definite, so {factor.name} pivoted"
        return factor

    def _factor_by(self, solver: Solver, shift: complex, definite: bool) -> Factor:
        return solver.factor_within(shift, definite, self.memory - self._reserve - self.nbytes)

    def _replacement(self, shift: complex, definite: bool) -> Factor | None:
        """A direct factor for an iteration that has stalled, if one can be had."""
        with self._lock:
            solver = self._selection.direct(definite)
            if solver is None or solver.obstacle():
                return None
            forecast = solver.forecast(not shift.imag, definite, np.inf)
            if not self._fits(forecast) or forecast.factor > LONGEST_FACTORIZATION:
                return None
            if shift in self._factors:
                self._factors[shift] = self._factors.pop(shift)
            self._evict(forecast.peak, keep=int(shift in self._factors))
            try:
                return self._factor_by(solver, shift, definite)
            except MemoryError:
                return None
            except NotDefiniteError:
                pass
            if factor := self._replacement(shift, False):
                factor.definite = 0
            return factor

    def _fits(self, forecast: Forecast) -> bool:
        return forecast.peak + self._reserve <= self.memory

    def _shortage(self, forecast: Forecast) -> str:
        room = max(self.memory - self._reserve, 0)
        return (
            f"{forecast.solver} would need about {format_bytes(forecast.peak)} and "
            f"{forecast.factor:.2g} s for a shift, where memory leaves {format_bytes(room)}"
        )

    def _evict(self, needed: float, keep: int = 0) -> None:
        """Drop the oldest factors, but not the last `keep`, until `needed` bytes are free."""
        selected = self._selection.selected
        most = min(selected.most_factors, MOST_FACTORS) if selected else MOST_FACTORS
        while len(self._factors) > keep and (
            len(self._factors) > most or self.nbytes > max(self.memory - self._reserve - needed, 0)
        ):
            del self._factors[next(iter(self._factors))]
        self.pencil.ranks.release()


def _rescue(cache: weakref.ref[FactorCache], shift: complex, definite: bool) -> Factor | None:
    # A strong reference from a factor to its cache would keep both until the next collection.
    owner = cache()
    return owner._replacement(shift, definite) if owner else None

"""Shifted solves through PETSc's KSP: by MUMPS, or by a Krylov method under algebraic multigrid."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from krylovfun._mpi import complex_build, petsc, unwrapping
from krylovfun._typing import EPS, Array, Sparse
from krylovfun.errors import ConvergenceError, InputError
from krylovfun.solvers.base import Factor, SingularShiftError
from krylovfun.solvers.ksp_system import System, diagonal_rows

# From the MUMPS manual: control parameters (ICNTL), statistics (INFOG) and their error codes.
SERIAL_ROOT, SPARE_PERCENT, MOST_MEGABYTES, FIND_NULL_PIVOTS = 13, 14, 23, 24
STATUS, NEGATIVE_PIVOTS, MEGABYTES, NULL_PIVOTS = 1, 12, 18, 28
SINGULAR, CRAMPED, OUT_OF_MEMORY = (-6, -10), (-8, -9, -17, -20), (-5, -7, -11, -13, -19)

# From petscerror.h: unsupported, wrong value, out of range, unknown type, no such factorization.
OPTION_ERRORS = (56, 62, 63, 86, 92)

# Room for pivoting beyond the estimate of the analysis, in per cent, tried in turn.
SPARE_ROOM = (30, 200, 1500)

# The signs of the pivots prove nothing for a matrix whose condition number is beyond this.
PROVABLE_CONDITION = 1e12

# One run of KSP is asked for at most this reduction: beyond it GMRES may stall on rounding errors.
PASS_RTOL = 1e-9
MOST_PASSES, MOST_ITERATIONS, RESTART = 6, 1000, 100

# A solve that stalls above this backward error has failed.
STALLED = 1e3 * EPS


class KspFactor(Factor):
    """A KSP for one shifted matrix. Every method is collective."""

    def __init__(self, system: System, prefix: str) -> None:
        super().__init__(system.real)
        self._system, self._ranks, self._prefix = system, system.ranks, prefix
        self._options = petsc().Options(prefix)

    def solve(self, y: Array, rtol: float = 0.0) -> Array:
        # The base class skips empty vectors, but a rank without rows must take part.
        if y.ndim > 1:
            return np.array([self.solve(row, rtol) for row in y])
        if self.real and np.iscomplexobj(y):
            return self._solve(y.real, rtol) + 1j * self._solve(y.imag, rtol)
        return self._solve(y, rtol)

    @abstractmethod
    def _solve(self, y: Array, rtol: float) -> Array:
        """Solve for one vector, which is real if the factor is."""

    def _new_ksp(self, method: str, preconditioner: str, A: Any, P: Any = None) -> Any:
        ksp = petsc().KSP().create(self._ranks.petsc_comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(A, P)
        ksp.setType(method)
        ksp.getPC().setType(preconditioner)
        return ksp

    @contextlib.contextmanager
    def _blaming_options(self) -> Iterator[None]:
        """PETSc raises these errors on every rank, since all have the same options."""
        try:
            yield
        except petsc().Error as error:
            if error.ierr not in OPTION_ERRORS:
                raise
            raise InputError(
                f"PETSc refused the options that begin with -{self._prefix} (error {error.ierr}). "
                "Check their values against the solvers of this build."
            ) from error

    def _rows(self) -> Sparse:
        """This rank's rows of the shifted matrix, none of which may be zero."""
        rows = self._system.pencil.rows(self._system.shift)
        if self._ranks.any((np.diff(rows.indptr) == 0).any()):
            raise SingularShiftError(self._system.shift)
        return rows

    def _norm_of(self, rows: Sparse) -> float:
        return float(self._ranks.largest(abs(rows).sum(axis=1).max(initial=0.0)))


class DirectFactor(KspFactor):
    """MUMPS, unless the options name another package, in at most `room` bytes on each rank.

    Raises
    ------
    MemoryError
        If the factors do not fit.
    """

    def __init__(self, system: System, prefix: str, *, room: float, expected: int) -> None:
        super().__init__(system, prefix)
        pencil, shift = system.pencil, system.shift
        symmetric = pencil.hermitian and not complex_build() and (pencil.real or not shift.imag)
        self._conjugated = symmetric and bool(shift.imag)
        rows = self._rows()
        A = system.assemble(rows, conjugated=self._conjugated)
        A.setOption(petsc().Mat.Option.SYMMETRIC, symmetric)
        self.nbytes, (self._x, self._y) = expected, A.createVecs()
        kind = self._options.getString("pc_type", "cholesky" if symmetric else "lu")
        if kind == "cholesky" and not symmetric:
            raise InputError(f"-{prefix}pc_type cholesky needs a real symmetric matrix. Use lu.")
        with self._blaming_options():
            mumps = self._factorize(A, kind, room)
        y = self._ranks.random(0) - 0.5
        condition = (
            self._ranks.norm(self._solve(y, 0.0)) / self._ranks.norm(y) * self._norm_of(rows)
        )
        if not np.isfinite(condition):
            raise SingularShiftError(shift)
        cholesky = kind == "cholesky"
        if mumps is not None and cholesky and not shift.imag and condition < PROVABLE_CONDITION:
            counted = mumps.getMumpsIcntl(SERIAL_ROOT) > 0 or self._ranks.count == 1
            signs = {0: 1, A.getSize()[0]: -1}
            self.definite = signs.get(mumps.getMumpsInfog(NEGATIVE_PIVOTS), 0) if counted else None

    def _factorize(self, A: Any, kind: str, room: float) -> Any:
        """Make the KSP; return the factor matrix if it is one of MUMPS."""
        for spare in SPARE_ROOM:
            self._ksp = self._new_ksp("preonly", kind, A)
            pc = self._ksp.getPC()
            if has_mumps():
                pc.setFactorSolverType("mumps")
            self._ksp.setFromOptions()
            pc.setFactorSetUpSolverType()
            self.name = f"PETSc's {pc.getType()} by {pc.getFactorSolverType()}"
            if pc.getFactorSolverType() != "mumps":
                self._ksp.setUp()
                return None
            self.name, F = "MUMPS", pc.getFactorMatrix()
            # ScaLAPACK, on the root of the tree, would not count its negative pivots.
            F.setMumpsIcntl(SERIAL_ROOT, int(kind == "cholesky" and not self._conjugated))
            F.setMumpsIcntl(SPARE_PERCENT, spare)
            F.setMumpsIcntl(FIND_NULL_PIVOTS, 1)
            if room < 8 * self.nbytes:  # MUMPS takes all that it is allowed, so only when in doubt
                F.setMumpsIcntl(MOST_MEGABYTES, max(1, int(room / 1e6)))
            self._ksp.setUp()
            status = F.getMumpsInfog(STATUS)
            if status in SINGULAR or (status >= 0 and F.getMumpsInfog(NULL_PIVOTS)):
                raise SingularShiftError(self._system.shift)
            if status >= 0:
                self.nbytes = 10**6 * F.getMumpsInfog(MEGABYTES)
                return F
            self._ksp.destroy()
            if status not in CRAMPED:
                break
        if status in CRAMPED + OUT_OF_MEMORY:
            raise MemoryError
        raise ConvergenceError(f'MUMPS failed with INFOG(1) = {status}. Try solver="amg".')

    def _solve(self, y: Array, rtol: float) -> Array:
        self._system.store(y.conj() if self._conjugated else y, self._y)
        self._ksp.solve(self._y, self._x)
        return self._system.fetch(self._x)


class IterativeFactor(KspFactor):
    """Conjugate gradients or GMRES, under multigrid if the entries are known.

    When one way stalls, the next and sturdier one takes over for good.
    """

    direct = False

    def __init__(self, system: System, prefix: str, *, definite: bool, expected: int) -> None:
        super().__init__(system, prefix)
        self.nbytes = expected
        pencil, ranks = system.pencil, self._ranks
        self._sign = 1.0
        if pencil.explicit:
            rows = self._rows()
            # Multigrid and conjugate gradients expect a positive diagonal.
            self._sign = -1.0 if ranks.total(rows.diagonal(ranks.first).real.sum()) < 0 else 1.0
            self._A, self._norm = system.assemble(self._sign * rows), self._norm_of(rows)
        else:
            self._A, x = system.shell(), ranks.random(0) - 0.5
            self._norm = 2 * ranks.norm(pencil.matvec(system.shift, x)) / ranks.norm(x)
        self._x, self._y = self._A.createVecs()
        self._ways = ["cg"] * definite + ["gmres"] + ["dominant"] * pencil.explicit
        self._next_way()

    def _next_way(self) -> None:
        way, PETSc = self._ways.pop(0), petsc()
        hypre = PETSc.Sys.hasExternalPackage("hypre") and not complex_build()
        preconditioner = ("hypre" if hypre else "gamg") if self._system.pencil.explicit else "none"
        method = "cg" if way == "cg" else "gmres"
        ksp = self._ksp = self._new_ksp(method, preconditioner, self._A, self._stand_in(way))
        ksp.setGMRESRestart(RESTART)
        if not self._options.hasName("ksp_type"):  # not every method can watch the true residual
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(max_it=MOST_ITERATIONS)
        with self._blaming_options():
            ksp.setFromOptions()
            ksp.setUp()
        self._own_rtol = self._options.hasName("ksp_rtol")
        self.name = f"PETSc's {ksp.getType()} with {ksp.getPC().getType()}"

    def _stand_in(self, way: str) -> Any:
        """The matrix for the multigrid hierarchy, or None for the shifted matrix itself.

        It has a real shift, moved from the spectrum by the imaginary part. As a last resort, or if
        smoothers would divide by zero, it is moved until the diagonal dominates, where multigrid
        is safe but takes more steps.
        """
        system, ranks = self._system, self._ranks
        pencil, shift = system.pencil, system.shift
        if not pencil.explicit:
            return None
        rows = self._sign * pencil.rows(shift.real - self._sign * abs(shift.imag))
        centres = rows.diagonal(ranks.first).real
        if way == "dominant" or ranks.any((np.abs(centres) <= EPS * self._norm).any()):
            radii = abs(rows).sum(axis=1) - np.abs(centres)
            lift = np.maximum(radii - centres, 0) + np.sqrt(EPS) * self._norm
            rows = rows + diagonal_rows(ranks, lift)
        elif not shift.imag:
            return None
        return system.assemble(rows)

    def _solve(self, y: Array, rtol: float) -> Array:
        size = self._ranks.norm(y)
        if not 0 < size < np.inf:
            return size * y.astype(float if self.real else complex)
        self._system.store(y * (self._sign / size), self._y)
        while (residual := self._refine(rtol)) is not None:
            self._system.pencil.check()
            if not self._ways:
                raise ConvergenceError(
                    f"{self.name} stalled at a relative residual of {residual:.1e} for the shift "
                    f"{self._system.shift:.6g}. Give MUMPS more `memory`, choose a solver with "
                    f"-{self._prefix}pc_type, or use a polynomial method, which needs no solves."
                )
            stalled = self.name
            reasons = petsc().KSP.ConvergedReason
            if self._ksp.getConvergedReason() == reasons.DIVERGED_INDEFINITE_MAT:
                self.definite = 0
            self._next_way()
            self.note = f"{stalled} stalled, so a sturdier iteration took over"
        return size * self._system.fetch(self._x)

    def _refine(self, rtol: float) -> float | None:
        """Iterate on true residuals until `rtol` or rounding level; else give the last residual."""
        x, ksp, residual, target = self._x, self._ksp, 1.0, max(rtol, EPS)
        r, correction = self._y.copy(), x.duplicate()
        x.zeroEntries()
        for _ in range(MOST_PASSES):
            if not self._own_rtol:
                ksp.setTolerances(rtol=max(PASS_RTOL, target / residual / 2))
            with unwrapping():
                ksp.solve(r, correction)
                x.axpy(1.0, correction)
                self._A.mult(x, r)
            r.aypx(-1.0, self._y)
            before, residual, scale = residual, r.norm(), 1 + self._norm * x.norm()
            target = max(rtol, EPS * scale)
            if residual <= target or not residual < before / 10:
                break
        r.destroy()
        correction.destroy()
        return None if residual <= max(rtol, min(STALLED * scale, 1e-3)) else residual


def has_mumps() -> bool:
    """Whether PETSc was built with MUMPS."""
    return bool(petsc().Sys.hasExternalPackage("mumps"))

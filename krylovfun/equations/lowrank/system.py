"""The pair (A, M) of an `Operator`, as products and shifted solves with blocks of rows.

The engine works with M^-1 A. The equations are stated in A and M, and need no solve with M.
"""

from typing import Any

import numpy as np
from numpy.linalg import norm

from krylovfun._caching import cached_property
from krylovfun._typing import Array
from krylovfun.calibration import ADI_ENTRY, ADI_OVERHEAD
from krylovfun.errors import InputError
from krylovfun.krylov.arnoldi import as_pole
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.operator import Operator, operator_of
from krylovfun.operators.plain import MatrixOperator, adjoint_of
from krylovfun.solvers.base import probe
from krylovfun.solvers.pencil import product

# A solve that amplifies by this much is near an unstable eigenvalue of A, and would lose its digits
# in Woodbury's formula. The shift then moves right, by this share of its real part.
LARGEST_AMPLIFICATION = 1e2
SHIFT_INCREASE = 0.1


class System:
    """A and M for one call, with the count of its work.

    `real` says that the whole equation is, so that complex shifts come in conjugate pairs.
    """

    def __init__(self, A: Any, mass: Any = None) -> None:
        if isinstance(A, Operator) and mass is not None:
            raise InputError("A is an Operator, so give the mass to it: Operator(A, mass=M).")
        op = operator_of(A if mass is None else Operator(A, mass=mass))
        op = op.unbalanced or op  # the residual of an equation is stated in the user's units
        if op.ranks.distributed or not isinstance(op, MatrixOperator):
            raise InputError("Matrix equations take no PETSc Mat. Pass A as a SciPy sparse matrix.")
        self.op, self.counting = op, CountingOperator(op)
        self.n, self.real = op.size, op.real
        #: The relative residual at which an iterative solver may stop.
        self.solve_rtol = 0.0
        #: The bytes that the iteration holds, and that the factors must leave free.
        self.reserve = 0
        pencil = op.solvers.pencil
        # The pencil of a rescaled operator holds weights that are no part of the equation.
        self._K = op.structure.product.matrix if op.rescaled else pencil.K
        self._M = None if op.rescaled else pencil.M

    @property
    def hermitian(self) -> bool:
        """Whether M^-1 A is self-adjoint in some inner product, and so has real eigenvalues."""
        return self.op.hermitian and not self.op.unit.imag

    @cached_property
    def scale(self) -> float:
        """About the norm of A over that of M."""
        x = probe(self.n)[None]
        return float(np.abs(self.A(x)).max() / np.abs(self.M(x)).max()) or 1.0

    def A(self, X: Array) -> Array:
        """A times each row of X."""
        Y = _times(self._K, X)
        return Y if self.op.unit == 1 else self._typed(self.op.unit * Y, X)

    def M(self, X: Array) -> Array:
        """M times each row of X. The result may be X itself."""
        return X if self._M is None else self._typed(_times(self._M, X), X)

    def solve(self, shift: complex, Y: Array) -> tuple[complex, Array]:
        """The shift, moved if it is an eigenvalue, and (A - shift M)^-1 times each row of Y."""
        op, unit = self.op, self.op.unit
        pole, factor = self.counting.factor(
            as_pole(shift / unit), scale=self.scale / abs(unit), reserve=self.reserve
        )
        self.counting.solves += len(Y)
        if op.rescaled:
            X = op.solve(factor, pole, Y, self.solve_rtol)
        else:
            X = factor.solve(Y, self.solve_rtol)
        shift = as_pole(pole * unit)
        return shift, self._typed(X if unit == 1 else X / unit, Y, shift)

    def _typed(self, result: Array, *sources: Any) -> Array:
        """The engine holds a real skew A as i times a complex matrix."""
        return result.real if self.op.real and not any(map(np.iscomplexobj, sources)) else result

    def negative_definite(self) -> bool:
        """Whether a factorization proves A negative and M positive definite."""
        if not self.hermitian or self.op.rescaled:
            return False
        pole, factor = self.counting.factor(0.0, scale=self.scale, reserve=self.reserve)
        return pole == 0 and factor.definite == -1

    def held_shifts(self) -> Array:
        """The shifts in the right half-plane whose factors are in the cache."""
        shifts = np.sort(self.op.unit * np.array(self.op.solvers.shifts, complex))
        return shifts[shifts.real > 0]

    def price(self, width: int, *, real: bool) -> float:
        """The forecast cost of a factorization, in steps that solve with `width` vectors."""
        forecast = self.op.solvers.forecast(real=real, definite=self.hermitian)
        return forecast.factor / (ADI_OVERHEAD + width * (forecast.solve + ADI_ENTRY * self.n))

    def adjoint(self) -> "System":
        """The pair (A*, M*). It shares the factors if A and M are Hermitian."""
        op = self.op
        if self.hermitian and not op.rescaled:
            return self
        K = adjoint_of(self._K) * np.conj(op.unit)
        M = None if self._M is None else adjoint_of(self._M)
        try:
            for matrix in (K,) if M is None else (K, M):
                matrix @ np.ones(self.n)
        except NotImplementedError:
            raise InputError(
                "This equation needs the adjoints of A and mass. Give a LinearOperator an rmatvec."
            ) from None
        resources = op.resources
        solver = "auto" if callable(resources.solver) else resources.solver
        other = System(
            Operator(K, mass=M, solver=solver, memory=resources.memory, threads=resources.threads)
        )
        other.real = other.op.real = op.real
        return other


class Loop:
    """The closed loop A - K G*, whose thin K and G are held as rows. They may have none."""

    def __init__(self, system: System, K: Array, G: Array) -> None:
        self.system, self.K, self.G = system, K, G
        self._solved: dict[complex, tuple[complex, Array]] = {}

    @classmethod
    def open(cls, system: System) -> "Loop":
        """A itself."""
        return cls(system, *np.empty((2, 0, system.n)))

    def A(self, X: Array) -> Array:
        """(A - K G*) times each row of X."""
        Y = self.system.A(X)
        return Y - (X @ self.G.conj().T) @ self.K if len(self.K) else Y

    def solve(self, shift: complex, Y: Array, *, exact: bool = False) -> tuple[complex, Array]:
        """As `System.solve`, by Woodbury's formula. An `exact` shift may lie near an eigenvalue."""
        system = self.system
        if not len(self.K):
            return system.solve(shift, Y)
        if shift in self._solved:
            moved, N = self._solved[shift]
            L = system.solve(moved, Y)[1]
        else:
            both = np.concatenate([Y, self.K])
            moved, X = system.solve(shift, both)
            lengths = norm(both, axis=1)
            mixed = (probe(len(X)) / np.where(lengths > 0, lengths, 1))[None] @ X
            if not exact and shift.real * norm(system.M(mixed)) > LARGEST_AMPLIFICATION:
                moved, X = system.solve(shift + SHIFT_INCREASE * shift.real, both)
            L, N = np.split(X, [len(Y)])
            self._solved[shift] = moved, N
        Gh = self.G.conj().T
        return moved, L + np.linalg.solve((np.eye(len(N)) - N @ Gh).T, (L @ Gh).T).T @ N

    def terms(self, X: Array) -> float:
        """About the norm of |A| |X|, the scale of the rounding errors in a product."""
        # Random signs keep the terms from cancelling.
        return float(norm(self.A(X * np.sign(probe(self.system.n)))))


def _times(matrix: Any, X: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return X @ matrix.T
    # Measured: row by row is twice as fast as SciPy's product with a transposed block.
    Y = np.empty(X.shape, np.result_type(matrix.dtype, X))
    for x, y in zip(X, Y, strict=True):
        y[:] = product(matrix, x)
    return Y

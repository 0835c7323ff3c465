"""An operator whose unknowns come in very different units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from krylovfun._caching import cached_property
from krylovfun._typing import EPS, Array, Map
from krylovfun.calibration import NUMPY_CALL, NUMPY_ENTRY
from krylovfun.kernels import Cost, Forcing
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.plain import MatrixOperator
from krylovfun.operators.products import Kernel
from krylovfun.solvers import Factor, FactorCache


class BalancedOperator(BaseOperator):
    """H = D B D^-1 for a balanced B, in the inner product that B has for D^-1 x.

    Vectors stay in the user's units, and `measure` is the user's norm. D = diag(units) is at most
    1, so an error in the inner product bounds the one in that norm. D commutes with the mass.
    """

    euclidean, rescaled = False, True
    unbalanced: MatrixOperator
    balanced: MatrixOperator
    units: Array

    def __init__(self, unbalanced: MatrixOperator, balanced: MatrixOperator, units: Array) -> None:
        super().__init__(
            balanced.adapter,
            is_complex=balanced.is_complex,
            hermitian=balanced.hermitian,
            memory=balanced.memory_limit,
        )
        self.unbalanced, self.balanced, self.units = unbalanced, balanced, units
        self.unit, self.real = balanced.unit, balanced.real
        self.explicit, self.packed = balanced.explicit, balanced.packed
        self.enclosure, self.spectrum = balanced.enclosure, balanced.spectrum
        self.products_to_build = balanced.products_to_build

    def kernel(self, steps: float) -> Kernel:
        return _Scaled(self.balanced.kernel(steps), self.units)

    def cost(self, steps: float) -> Cost:
        cost, scaling = self.balanced.cost(steps), 2 * (NUMPY_CALL + NUMPY_ENTRY * self.size)
        return replace(cost, product=cost.product + scaling, lanczos=cost.lanczos + scaling)

    @property
    def solvers(self) -> FactorCache:
        return self.balanced.solvers

    def solver_floor(self) -> float:
        return self.balanced.solver_floor()

    def solve(self, factor: Factor, shift: complex, v: Array, rtol: float) -> Array:
        if factor.foreign:  # the user's solver works in the user's units
            return self.balanced.solve(factor, shift, v, rtol)
        return self.units * self.balanced.solve(factor, shift, v / self.units, rtol)

    def residual(self, kernel: Kernel, shift: complex, w: Array, v: Array) -> float:
        B = self.balanced
        return B.residual(B.kernel(1), shift, w / self.units, v / self.units)

    def adjoint(self) -> tuple[BaseOperator, Map, Map]:
        return self.unbalanced.adjoint_times(self.unbalanced.unit / self.unit)

    def weigh(self, x: Array) -> Array:
        return self.balanced.weigh(x / self.units) / self.units

    def norms(self, X: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.balanced.norms(X / self.units)

    def measure(self, X: Array) -> Array:
        return self.unbalanced.measure(X)

    def generic(self, seed: int) -> Array:
        return self.units * self.balanced.generic(seed)

    def dense(self) -> Array:
        return self.balanced.dense() * (self.units[:, None] / self.units)

    def eigenpairs(self) -> tuple[Array, Array]:
        if self.eigendecomposition is None:
            values, Q = self.balanced.eigenpairs()
            self.eigendecomposition = values, self.units[:, None] * Q
            self.balanced.eigendecomposition = None  # one copy is enough
        return self.eigendecomposition

    def tighten(self) -> None:
        self.balanced.tighten()
        self.enclosure = self.balanced.enclosure

    @cached_property
    def graded(self) -> bool:
        return self.balanced.graded

    @property
    def coupling(self) -> float | None:
        return self.balanced.coupling

    @cached_property
    def roundoff(self) -> float:
        # Units that are no powers of two round the entries of B twice, and each vector twice.
        exact = (np.frexp(self.units)[0] == 0.5).all()
        return self.balanced.roundoff + (0.0 if exact else 2 * EPS)


@dataclass(frozen=True)
class _Scaled:
    """The kernel of D B D^-1, from that of B."""

    kernel: Any
    units: Array

    def matvec(self, x: Array) -> Array:
        return self.units * self.kernel.matvec(x / self.units)

    def sweep(
        self,
        previous: Array,
        current: Array,
        scale: Array,
        shift: Array,
        lag: Array,
        weights: Array,
        out: Array,
        forcing: Forcing | None = None,
    ) -> None:
        forced = [] if forcing is None else [Forcing(forcing[0], forcing[1] / self.units)]
        with np.errstate(over="ignore", invalid="ignore"):  # the caller checks the terms
            for vectors in (previous, current, out):
                vectors /= self.units
            self.kernel.sweep(previous, current, scale, shift, lag, weights, out, *forced)
            for vectors in (previous, current, out):
                vectors *= self.units

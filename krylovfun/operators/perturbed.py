"""An operator whose entries have been changed at rounding level, to measure what rounding does."""

import numpy as np

from krylovfun._typing import Array, Map
from krylovfun.operators.base import BaseOperator, Kernel
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.products import Stepwise
from krylovfun.solvers import Factor

# `BaseOperator.random` is used with lower seeds elsewhere.
FIRST_SEED = 16


def perturbation(op: BaseOperator, kernel: Kernel, seed: int) -> Map:
    """x -> E x, where each entry of E is that of H times 1 to 4 `roundoff`, with a random sign.

    E is H between two random diagonal matrices, so a product is all that it needs.
    """
    left, right = (_factors(op, FIRST_SEED + 3 * seed + side) for side in (0, 1))
    return lambda x: op.roundoff * left * kernel.matvec(right * x)


def _factors(op: BaseOperator, seed: int) -> Array:
    uniform = 2 * op.random(seed) - 1
    return uniform + np.copysign(1.0, uniform)


class PerturbedOperator(CountingOperator):
    """Products and solves with H + E, by the kernels and the factors of H."""

    def __init__(self, A: CountingOperator, seed: int) -> None:
        super().__init__(A.op)
        self._exact, self._seed, self._nudged = A.kernel, seed, A._nudged
        self._E = perturbation(A.op, A.kernel, seed)
        self._kernel = Stepwise(self._product)

    def prepare(self, steps: float) -> None:
        """The first run has done that."""

    def changed(self, B: Array) -> Array:
        """The vectors, with their entries changed likewise."""
        factors = _factors(self.op, FIRST_SEED + 3 * self._seed + 2)
        return B + self.op.roundoff * factors * B

    def _product(self, x: Array) -> Array:
        self.matvecs += 1 if x.ndim == 1 else len(x)
        return self._exact.matvec(x) + self._E(x)

    def solve(self, factor: Factor, shift: complex, v: Array, rtol: float) -> tuple[Array, float]:
        # The step of refinement also removes the errors of the factors, which the first run had.
        w = self.op.solve(factor, shift, v, rtol)
        residual = v + shift * w - self.matvec(w)
        w = w + self.op.solve(factor, shift, residual, rtol)
        self.solves += 2
        self.matvecs += 1
        return w, self.op.residual(self._exact, shift, w, v)

"""Block triangular matrices built on an operator, which share its factors.

A combination of phi-functions is the top of one exponential of such a matrix (Al-Mohy and Higham
2011), and a Frechet derivative the top of one f (Mathias 1996).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import cast

import numpy as np
import scipy.linalg

from krylovfun._caching import cached_property
from krylovfun._typing import Array
from krylovfun.calibration import FORCING_SHARE, NUMPY_CALL
from krylovfun.kernels import Cost, Forcing, Packed
from krylovfun.operators.base import BaseOperator, gain
from krylovfun.operators.products import Kernel, Stepwise, stepwise_cost
from krylovfun.solvers import Factor, FactorCache, SingularShiftError

# The off-diagonal block is scaled to widen the field of values of t H by about this much. A smaller
# value saves steps, and loses digits of the result.
BORDER = 0.5


class BorderedOperator(BaseOperator):
    """A vector is a vector of `base` followed by a border. Only the top is the result."""

    def __init__(self, base: BaseOperator, size: int, local_size: int, *, is_complex: bool) -> None:
        super().__init__(
            base.adapter, is_complex=is_complex, hermitian=False, memory=base.memory_limit
        )
        self.base, self.size, self.local_size, self.top = base, size, local_size, base.local_size
        self.unit, self.euclidean, self.rescaled = base.unit, base.euclidean, True

    def _enclose(self, reach: float, *, with_origin: bool, certain: bool = True) -> None:
        """The field of values reaches at most so far beyond those of the diagonal blocks."""
        if (known := self.base.enclosure) is not None:
            ends = np.array([[known.low, known.high], [known.bottom, known.top]])
            if with_origin:
                ends = np.stack([ends[:, 0].clip(max=0), ends[:, 1].clip(min=0)], axis=1)
            (low, high), (bottom, top) = (ends + reach * np.array([-1, 1])).tolist()
            self.enclosure = replace(
                known, low=low, high=high, bottom=bottom, top=top, certain=known.certain and certain
            )

    @property
    def solvers(self) -> FactorCache:
        return self.base.solvers

    def solver_floor(self) -> float:
        return self.base.solver_floor()

    @property
    def hermitian_pencil(self) -> bool:
        return self.base.hermitian_pencil

    @property
    def roundoff(self) -> float:
        return self.base.roundoff

    @property
    def coupling(self) -> float | None:
        return self.base.coupling

    @cached_property
    def graded(self) -> bool:
        return self.base.graded

    def generic(self, seed: int) -> Array:
        x = self.random(seed)
        x[: self.top] = self.base.generic(seed)
        return x

    def measure(self, X: Array) -> Array:
        return self.base.measure(np.ascontiguousarray(X[..., : self.top]))

    def present(self, X: Array, *, times: bool, block: bool) -> Array:
        return self.base.present(np.ascontiguousarray(X[..., : self.top]), times=times, block=block)

    def _split(self, x: Array) -> tuple[Array, Array]:
        return np.ascontiguousarray(x[..., : self.top]), np.ascontiguousarray(x[..., self.top :])


class PhiOperator(BorderedOperator):
    """[[H, W], [0, rate * shift down]], for the columns W given as rows.

    Every process holds the whole border, of one entry for each column.
    """

    def __init__(self, base: BaseOperator, W: Array, rate: float) -> None:
        p, is_complex = len(W), base.is_complex or np.iscomplexobj(W)
        super().__init__(base, base.size + p, base.local_size + p, is_complex=is_complex)
        self.packed = base.packed
        self.W, self.J = W, rate * np.eye(p, k=-1)
        self.longest, self._share = base.longest + p, 1 / base.ranks.count
        # The numerical radii of the coupling and of the nilpotent block.
        coupling = float(np.linalg.norm(base.norms(W))) / 2
        self._enclose(coupling + rate * np.cos(np.pi / (p + 1)), with_origin=True)

    def weigh(self, x: Array) -> Array:
        if self.base.euclidean and self._share == 1:
            return x
        top, border = self._split(x)
        return np.concatenate([self.base.weigh(top), self._share * border], axis=-1)

    def random(self, seed: int) -> Array:
        return np.append(self.base.random(seed), np.ones(len(self.W)))

    def kernel(self, steps: float) -> Kernel:
        kernel = self.base.kernel(steps)
        matvec = partial(self._matvec, kernel)
        if self.base.packed:
            return _Forced(matvec, cast(Packed, kernel), self.W, self.J)
        return Stepwise(matvec)

    def _matvec(self, kernel: Kernel, x: Array) -> Array:
        top, border = self._split(x)
        return np.concatenate([kernel.matvec(top) + border @ self.W, border @ self.J.T], axis=-1)

    def cost(self, steps: float) -> Cost:
        base = self.base.cost(steps)
        cost = replace(stepwise_cost(base.product, self.longest), setup=base.setup)
        forced = base.sweep * (1 + FORCING_SHARE * len(self.W)) + 3 * NUMPY_CALL
        return replace(cost, sweep=forced) if self.base.packed else cost

    def factor(self, shift: complex, reserve: int) -> tuple[Factor, bool]:
        if shift == 0:
            raise SingularShiftError(shift)
        return super().factor(shift, reserve)

    def solve(self, factor: Factor, shift: complex, v: Array, rtol: float) -> Array:
        top, border = self._split(v)
        border = scipy.linalg.solve_triangular(
            self.J - shift * np.eye(len(border)), border, lower=True
        )
        return np.append(self.base.solve(factor, shift, top - border @ self.W, rtol), border)

    def residual(self, kernel: Kernel, shift: complex, w: Array, v: Array) -> float:
        (top, border), base = self._split(w), self.base
        return base.residual(base.kernel(1), shift, top, v[: self.top] - border @ self.W)


@dataclass(frozen=True)
class _Forced:
    """The kernel of a `PhiOperator`: the border first, then a fused sweep of the top, forced."""

    matvec: Callable[[Array], Array]
    top: Packed
    W: Array
    J: Array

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
        n, steps = self.W.shape[1], len(scale)
        border = np.empty((steps + 2, len(self.W)), current.dtype)
        (border[0],), (border[1],) = previous[:, n:], current[:, n:]
        with np.errstate(over="ignore", invalid="ignore"):  # the caller checks the terms
            for i, (older, newer) in enumerate(pairwise(border[:-1])):
                border[i + 2] = scale[i] * (self.J @ newer) + shift[i] * newer + lag[i] * older
            out[:, 0, n:] += weights @ border[2:]
            forcing = Forcing(scale[:, None] * border[1:-1], self.W)
        previous[0, n:], current[0, n:] = border[-2:]
        terms = previous[:, :n], current[:, :n]
        self.top.sweep(*terms, scale, shift, lag, weights, out[..., :n], forcing)


class FrechetOperator(BorderedOperator):
    """[[H, weight * E], [0, H]], for the operator `direction` as E."""

    def __init__(self, base: BaseOperator, direction: BaseOperator, weight: float) -> None:
        self._weight = weight * direction.unit / base.unit
        is_complex = base.is_complex or direction.is_complex or bool(self._weight.imag)
        super().__init__(base, 2 * base.size, 2 * base.local_size, is_complex=is_complex)
        self._weight = self._weight if self._weight.imag else self._weight.real
        self.direction, self.longest = direction, 2 * base.longest
        # The weight suits the norm that E has by itself. Where balancing gives it another in the
        # inner product of H, the share of the bottom in the norm makes up for that.
        self.share = 1.0
        if base.units is not None or direction.units is not None:
            gains = [gain(direction, metric) for metric in (base, direction)]
            self.share = gains[0] / gains[1] if all(gains) else 1.0
            self.euclidean = False
        if direction.enclosure is not None:
            certain = direction.enclosure.certain and base.euclidean and direction.euclidean
            reach = abs(self._weight) * direction.enclosure.radius
            self._enclose(
                reach / (2 if direction.hermitian else 1), with_origin=False, certain=certain
            )

    def weigh(self, x: Array) -> Array:
        if self.euclidean:
            return x
        top, bottom = map(self.base.weigh, self._split(x))
        return np.concatenate([top, self.share**2 * bottom], axis=-1)

    def generic(self, seed: int) -> Array:
        return np.append(self.base.generic(seed), self.base.generic(seed + 1) / self.share)

    def random(self, seed: int) -> Array:
        return np.append(self.base.random(seed), self.base.random(seed + 1))

    def kernel(self, steps: float) -> Kernel:
        kernel = self.base.kernel(2 * steps)
        return Stepwise(partial(self._matvec, kernel))

    def _coupled(self, x: Array) -> Array:
        return self._weight * self.direction.kernel(1).matvec(x)

    def _matvec(self, kernel: Kernel, x: Array) -> Array:
        top, bottom = self._split(x)
        upper = kernel.matvec(top) + self._coupled(bottom)
        return np.concatenate([upper, kernel.matvec(bottom)], axis=-1)

    def cost(self, steps: float) -> Cost:
        base = self.base.cost(2 * steps)
        product = 2 * base.product + self.direction.cost(1).product
        return replace(stepwise_cost(product, self.longest), setup=base.setup)

    def solve(self, factor: Factor, shift: complex, v: Array, rtol: float) -> Array:
        top, bottom = self._split(v)
        bottom = self.base.solve(factor, shift, bottom, rtol)
        return np.append(self.base.solve(factor, shift, top - self._coupled(bottom), rtol), bottom)

    def residual(self, kernel: Kernel, shift: complex, w: Array, v: Array) -> float:
        (top, bottom), (upper, lower), base = self._split(w), self._split(v), self.base
        first = base.residual(base.kernel(1), shift, top, upper - self._coupled(bottom))
        second = base.residual(base.kernel(1), shift, bottom, lower)
        return float(np.hypot(first, self.share * second))

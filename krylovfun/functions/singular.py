"""Functions with a pole or a branch point at zero: powers, the logarithm and the sign."""

from collections.abc import Sequence

import numpy as np

from krylovfun._enclosure import ZERO, Ellipse, Enclosure
from krylovfun._typing import EPS, Array
from krylovfun.functions import base

# An enclosure that keeps this share of its radius from zero needs a series of some 300 terms,
# which leaves a probe of the spectrum little to save.
HARMLESS_DISTANCE = 1e-3

# Cancellation in building a matrix, as in a Schur complement, may have cost half of its digits.
CONSTRUCTION = EPS**0.5


class Singular(base.Function):
    """An f that is analytic except at zero and on its `rays`."""

    known = True
    singular_points = (0.0,)
    grid = base.SMOOTH_GRID

    def distance(self, z: Array) -> Array:
        distance = np.abs(z)
        for ray in self.rays:
            along = z * np.conj(ray)
            distance = np.where(along.real > 0, np.minimum(distance, np.abs(along.imag)), distance)
        return distance

    def analytic_on(self, time: complex, region: Enclosure) -> bool:
        if abs(region.nearest(0)) <= ZERO * region.radius:
            return False
        return not any(region.meets(ray / time) for ray in self.rays)

    def forgiven(self, rtol: float, norm: float) -> float:
        half, zero = self(np.array([0.5, 0.0]))
        if zero != 0:  # all but the positive powers
            return 0.0
        return norm * min(CONSTRUCTION, min(rtol, 1.0) ** (-1 / np.log2(half or EPS)))

    @property
    def pole_rule(self) -> str:
        return "markov" if self.rays else "origin"

    def degree(self, times: Array, region: Enclosure, log_reduction: float) -> float:
        # Bernstein's theorem, for the ellipse through zero.
        cut = any(region.meets(ray / time) for ray in self.rays for time in times)
        if cut or region.nearest(0) == 0:
            return np.inf
        rate = np.log(np.abs(Ellipse.inside(region).preimage(np.zeros(1))))[0]
        return log_reduction / rate + 1 if rate > 0 else np.inf

    def mild_on(self, times: Array, enclosure: Enclosure) -> bool:
        clear = abs(enclosure.nearest(0)) >= HARMLESS_DISTANCE * enclosure.radius
        return clear and all(self.analytic_on(time, enclosure) for time in times)

    def length_scale(self, time: complex, enclosure: Enclosure) -> float:
        edge = np.append(enclosure.corners, enclosure.nearest(0))
        return 0.3 * float(self.distance(time * edge).min() / abs(time))

    def interval(self, low: float, high: float, norm: float) -> tuple[float, float]:
        if np.isnan(self(0.0)):  # an eigenvalue on a jump counts as one just across it
            return low or -2 * ZERO * norm, high or 2 * ZERO * norm
        return low, high

    def steep_points(
        self, time: complex, theta: Array, low: float, high: float, finest: float, norm: float
    ) -> Array:
        return base.towards_zero(theta, low, high, finest)

    def test_points(
        self, time: complex, theta: Array, enclosure: Enclosure, zero: float, ends: Sequence[float]
    ) -> tuple[Array, Array]:
        closest = theta[np.argmin(np.where(theta == 0, np.inf, self.distance(time * theta)))]
        turn, radius = abs(time) / time, enclosure.radius
        origin = np.array([1, -1]) * ZERO * radius * turn
        # Both banks of each cut, where the error is the jump of f times a shifted residual.
        lengths = np.geomspace(max(abs(closest), ZERO * radius) / 4, radius, 24)
        cuts = turn * np.outer(self.rays, lengths).ravel()
        cuts = cuts[enclosure.distance(cuts) <= ZERO * radius]
        banks = np.outer([1 + 1e-8j, 1 - 1e-8j], cuts).ravel()
        return np.array([closest / 2]), np.append(origin[: 2 * bool(zero)], banks)

    def _slopes(self, time: complex, theta: Array, norm: float) -> tuple[Array, Array]:
        return self._central(time, theta, 1e-6 * np.abs(theta))

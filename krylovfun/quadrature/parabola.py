"""The parabola on which the trapezoid rule is taken (Weideman and Trefethen 2007)."""

import math
from dataclasses import dataclass

import numpy as np

from krylovfun._typing import EPS, Array
from krylovfun.quadrature.region import SLACK, Region

# The apex lies at least so far beyond the abscissa, which keeps the contour off the region.
LEAST_OFFSET = 2 * SLACK

# On the best parabola for a real spectrum, the error is exp(-8 offset).
DECAY_PER_OFFSET = 8.0
# A wider one takes an offset up to this, which saves nodes and multiplies rounding errors by 150.
WIDE_OFFSET = 5.0

# The rule is laid out for an error of this share of the tolerance, relative to the norm of b.
AIM = 0.02


@dataclass(frozen=True)
class Parabola:
    """z(y) = apex + iy - y^2 / (4 focal), with nodes at multiples of `step` or of a part of it.

    phi_k(Z) is the integral of exp(z) z^-k (z - Z)^-1 / (2 pi i) along it, if it passes to the
    right of the spectrum of Z, and for k > 0 of the origin.
    """

    apex: float
    focal: float
    #: How far the apex lies from the nearest singularity.
    offset: float
    #: The factors of e by which the error is to fall short of the norm of b.
    reduction: float

    @staticmethod
    def around(region: Region, order: int, rtol: float) -> "Parabola":
        """The contour for phi of this order."""
        rtol = min(max(rtol, EPS), 1e-3)
        reduction = -math.log(AIM * rtol)
        offset = max(reduction / DECAY_PER_OFFSET, min(region.width / 2, WIDE_OFFSET))
        # The terms are exp(offset) times the result, and their rounding must stay within rtol.
        offset = max(min(offset, math.log(AIM * rtol / EPS)), LEAST_OFFSET)
        # exp(z) z^-order has its saddle point at z = order.
        apex = max(region.abscissa + offset, offset + order if order else -math.inf)
        return Parabola(apex, max(offset + order, region.width / 2), offset, reduction)

    @property
    def step(self) -> float:
        """The step at which the error from either side of the contour has that reduction."""
        inside = 2 * self.offset / (1 + math.sqrt(1 - self.offset / self.focal))
        outside = 1 + math.sqrt((self.reduction + self.offset) / self.focal)
        return 2 * math.pi * min(inside / self.reduction, 1 / outside)

    def point(self, y: float) -> complex:
        return complex(self.apex - y * y / (4 * self.focal), y)

    def height(self, depth: float) -> float:
        """The y at which it lies so far to the left of its apex."""
        return math.sqrt(4 * self.focal * depth)

    def nodes(self, shortest: float) -> int:
        """How many steps reach the expected end, for this share of the time."""
        return math.ceil(self.height((self.reduction + self.offset) / shortest) / self.step)

    def weights(self, y: float, shares: Array, order: int) -> tuple[Array, Array]:
        """The factors of (z - Z)^-1 dy for these shares of the time, and their relative errors."""
        z = shares * self.point(y)
        exponent = z - order * np.log(z) if order else z
        slope = 1 + 1j * y / (2 * self.focal)
        return np.exp(exponent) * slope / (2 * math.pi), EPS * (2 + (abs(z) + abs(exponent)) / 2)

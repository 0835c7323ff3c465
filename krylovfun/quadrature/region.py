"""The part of the plane in which an eigenvalue does no harm to a contour integral of exp."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from krylovfun._typing import Array

# What has decayed by exp of this may be left outside the contour. It is a millionth of eps, which
# leaves room for the condition of an eigenvalue.
NEGLIGIBLE = 50.0

# The parabola reaches this far beyond the abscissa, which need not be known any better.
SLACK = 1.0

# The widths that are tried. The first costs no more nodes than the real axis, and the last about
# thirty times as many.
WIDTHS = 4.0 * 2.0 ** np.arange(9)

# Beyond these, exp underflows and overflows.
LOWEST, HIGHEST = -760.0, 700.0


@dataclass(frozen=True)
class Region:
    """The parabola y^2 <= width (abscissa + SLACK - x), and all that lies far to the left.

    `shortest` is the least of the times that it serves, as a share of the longest.
    """

    abscissa: float
    width: float = WIDTHS[0]
    shortest: float = 1.0

    def reaching(self, abscissa: float) -> "Region":
        """The region, moved to the right if this abscissa calls for it."""
        return replace(self, abscissa=max(self.abscissa, float(abscissa)))

    def scaled(self, share: float) -> "Region":
        """A region for this share of the time, which is at least `shortest`."""
        return Region(share * self.abscissa, self.width)

    def widened(self, holds: Callable[["Region"], bool]) -> "Region | None":
        """The narrowest of this region and the wider ones that passes a test, if any does."""
        wider = self._wider()
        if self.abscissa > HIGHEST:
            return None
        if holds(self):
            return self
        return next(filter(holds, wider)) if holds(replace(self, width=WIDTHS[-1])) else None

    def _wider(self) -> Iterator["Region"]:
        return (replace(self, width=float(width)) for width in WIDTHS[self.width < WIDTHS])

    def encloses(self, z: Array) -> Array:
        """Which points lie in the parabola."""
        return z.imag**2 <= self.width * (self.abscissa + SLACK - z.real)

    def holds_points(self, z: Array) -> bool:
        """Whether the eigenvalues z that lie outside the parabola are negligible, all together.

        States in a chain pass on what each alone would have lost. The share that is left in them
        is at most exp(-s) times the product of rate / (rate - s), for any s (Chernoff's bound).
        """
        rates = self.shortest * (self.abscissa - z.real[~self.encloses(z)])
        if not len(rates):
            return True
        if not rates.min() > NEGLIGIBLE:
            return False
        trials = np.geomspace(NEGLIGIBLE, 0.99 * rates.min(), 12)
        return any(s + np.log1p(-s / rates).sum() >= NEGLIGIBLE for s in trials)

    def edge(self, count: int) -> float:
        """The real part below which so many eigenvalues are negligible, by the same bound."""
        depth = NEGLIGIBLE + count + math.sqrt(2 * NEGLIGIBLE * count)
        return self.abscissa - depth / self.shortest

    def holds_polygon(self, corners: Array, count: int) -> bool:
        """Whether it holds `count` eigenvalues, wherever in this convex polygon they are."""
        edge, start, end = self.edge(count), corners + 0j, np.roll(corners, 1) + 0j
        crossing = (start.real >= edge) != (end.real >= edge)
        # From the end on the right, since the other may be too large to leave any digits.
        near = np.where(start.real >= edge, start, end)[crossing]
        side = (end - start)[crossing]
        cuts = near + (edge - near.real) * (side / side.real)
        return bool(self.encloses(np.append(start[start.real >= edge], cuts)).all())

    def clearance(self, z: Array, count: int) -> Array:
        """A lower bound on the distance from each z to the outside, for `count` eigenvalues."""
        edge, vertex, half = self.edge(count), self.abscissa + SLACK, self.width / 2
        depth = vertex - z.real
        # From a point of the axis, the nearest one is the vertex, or lies `half` to its right, or
        # is where the parabola meets the edge.
        to_arc = np.where(depth <= half, depth, np.sqrt(self.width * np.abs(depth - half / 2)))
        to_corner = np.hypot(edge - z.real, math.sqrt(self.width * (vertex - edge)))
        on_axis = np.where(z.real + half >= edge, to_arc, to_corner)
        return np.maximum(on_axis - np.abs(z.imag), edge - z.real)


def least_abscissa(below: Callable[[float], bool], low: float, high: float) -> float:
    """About the least a in [low, high] with `below(a + SLACK)`, or else `high`.

    Each test costs a factorization. The search starts from zero, where most models have it.
    """
    trial, stride = min(max(0.0, low), high), 2 * SLACK
    floor, ceiling = low - stride, high
    while ceiling - floor > 2 * SLACK:
        if trial >= high or below(trial + SLACK):
            ceiling, trial = trial, max(trial - stride, (floor + trial) / 2, low)
        elif trial > HIGHEST:
            break
        else:
            floor, trial = trial, min(trial + stride, (trial + ceiling) / 2)
        stride *= 4
    return ceiling

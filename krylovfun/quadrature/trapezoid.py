"""The trapezoid rule on a parabola, as a sum that can be lengthened and refined."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from krylovfun._floating import errstate
from krylovfun._typing import Array
from krylovfun.bounds import rounding
from krylovfun.quadrature.parabola import Parabola
from krylovfun.quadrature.resolvent import SAMPLES, Resolvent

#: Arrays of the size of the results that a sum holds, with one term.
SUMS = 2 * (SAMPLES + 2)

# The rest of the integral is that of terms that go on falling as the last two did, times this.
TAIL_MARGIN = 2.0


class Errors(NamedTuple):
    """The parts of the error, each of shape (J, k)."""

    discretization: Array
    truncation: Array
    rounding: Array


class Trapezoid:
    """The sums with the step h and with 2h, for several shares of the resolvent's time.

    Attributes
    ----------
    step, last
        The nodes are at y = j * step, for |j| <= last.
    first, peak
        The norms of the integrand at the apex, and the largest so far, shape (J, k).
    """

    def __init__(self, resolvent: Resolvent, parabola: Parabola, shares: Array, order: int) -> None:
        self.resolvent, self.parabola, self.shares, self.order = resolvent, parabola, shares, order
        B, self._measure = resolvent.B, resolvent.A.measure
        self.real = not (resolvent.A.op.is_complex or np.iscomplexobj(B) or resolvent.time.imag)
        self.step, self.last = parabola.step, -1
        shape, dtype = (len(shares), *B.shape), float if self.real else complex
        self._even, self._odd = np.zeros(shape, dtype), np.zeros(shape, dtype)
        self._moves = np.zeros((SAMPLES, *shape), dtype)
        self.first = self.peak = self._summed = self._end = self._tail = np.zeros(shape[:2])

    def extend(self) -> complex:
        """Add the next node outwards, and return it."""
        self.last += 1
        before, self._end = self._end, self._add(self.last)
        if self.last == 0:
            self.first = 2 * self._end  # the other nodes come in pairs
        with np.errstate(all="ignore"):
            # Terms that do not fall are taken to go on for as long again.
            steps = np.fmin(1 / (1 - self._end / before).clip(0), self.last)
            self._tail = TAIL_MARGIN * self.step * steps * self._end
        return self.parabola.point(self.last * self.step)

    def halve(self) -> Iterator[complex]:
        """Halve the step, and yield each new node once it has been added."""
        self._even, self._odd = self._even + self._odd, np.zeros_like(self._odd)
        self.step, self.last = self.step / 2, 2 * self.last
        for j in range(1, self.last, 2):
            self._add(j)
            yield self.parabola.point(j * self.step)

    @errstate(all="ignore")
    def _add(self, j: int) -> Array:
        """Add the terms at +-j, and return the sum of their norms."""
        y, total = j * self.step, self._odd if j % 2 else self._even
        norms = np.zeros_like(self.peak)
        for height in (y,) if self.real or not j else (y, -y):
            if (solved := self.resolvent(self.parabola.point(height))) is None:
                norms = norms + np.inf
                self._summed = self._summed + np.inf
                break
            X, moves = solved
            weights, errors = self.parabola.weights(height, self.shares, self.order)
            weights = weights[:, None, None] * (2 if self.real and j else 1)
            term, moved = weights * X, weights * moves[:, None]
            total += term.real if self.real else term
            self._moves += moved.real if self.real else moved
            sizes = np.abs(weights[..., 0]) * self._measure(X)
            self._summed, norms = self._summed + errors[:, None] * sizes, norms + sizes
        self.peak = np.maximum(self.peak, norms)
        return norms

    @errstate(all="ignore")
    def value(self) -> Array:
        """The sum with the finer step."""
        return self.step * (self._even + self._odd)

    def summation(self) -> Array:
        """The part of the rounding error that comes from the weights and from adding up."""
        return self.step * self._summed

    @errstate(all="ignore")
    def errors(self) -> Errors:
        """The error of the sum with 2h stands for that with h, which is not taken to be less."""
        change = self.step * self._measure(self._even - self._odd)
        moved = rounding.measured(list(self._measure(self._moves)))
        return Errors(change, self._tail, self.step * (moved + self._summed))

"""f(tA) b for a matrix with penalty rows (docs/theory.md, "Penalties")."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from krylovfun._enclosure import ZERO
from krylovfun._floating import errstate
from krylovfun._typing import EPS, Array
from krylovfun.methods.base import Approximation, Limit, best_of, work_of
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.penalties import Penalties
from krylovfun.request import Request

# The share of the tolerance for the penalised part, and for what the two parts do to each other.
SHARE = 0.1

# The large eigenvalues are few or close together. More steps mean that f oscillates on them.
MAX_STEPS = 200

Solve = Callable[[Request, Array], Approximation]


def with_penalties(request: Request, rows: Array, solve: Solve) -> Approximation:
    """`solve(request, rows)`, but with the free and the penalised unknowns apart if that can be."""
    penalties = None if _plain(request) else request.op.penalties
    if penalties is None or not (rows.size and np.isfinite(rows).all()):
        return solve(request, rows)
    parts = _Parts(request, penalties, rows)
    attempts = []
    if penalties.ratio <= max(EPS, SHARE * request.rtol):
        attempts.append(parts.apart(solve))
        if attempts[0].limit is None or penalties.ratio <= EPS:
            return attempts[0]
    return best_of([*attempts, parts.together(solve)])


def _plain(request: Request) -> bool:
    """Whether products serve f well, so that the search for penalties is not worth its pass."""
    f, enclosure, times = request.function, request.op.enclosure, request.times
    if f.whole_power is not None or not len(times):
        return True
    return bool(f.decays and enclosure and abs(times[-1]) * enclosure.radius < EPS**-0.5)


class _Parts:
    """The components of the vectors along the free modes, `low`, and along the rest, `high`."""

    @errstate(all="ignore")
    def __init__(self, request: Request, penalties: Penalties, rows: Array) -> None:
        self.penalties, self.rows, B = penalties, rows, np.atleast_2d(rows)
        self.norms, self.moving = request.op.measure(B), np.atleast_1d(request.t) != 0
        self.request = request.with_floors(self.norms)
        self.low, self.high = penalties.split(B)
        self.held = request.op.measure(penalties.lifted(self.high))
        ends = np.abs(rates := penalties.rates).argsort()[[0, len(rates) // 2, -1]]
        self._large = np.outer(rates[ends], penalties.spread ** np.array([-1, 0, 1])).ravel()
        #: The most that the penalised part of a unit vector can add, for each time.
        self.largest = self._peak(self._large) * self.moving[:, None]

    def together(self, solve: Solve) -> Approximation:
        """A run on the whole matrix. It misses a mode that holds under eps of b."""
        unseen = self.largest * np.minimum(self.held, ZERO * self.norms)
        return self._judged(solve(self.request, self.rows), np.nan_to_num(unseen, posinf=0.0))

    def apart(self, solve: Solve) -> Approximation:
        """A run on the free unknowns, and one on the others if they matter."""
        request, penalties, op = self.request, self.penalties, self.request.op
        tighter = replace(request, rtol=(1 - 2 * SHARE) * request.rtol)
        found = solve(
            _on(penalties.condensed, tighter), self.low[0 if self.rows.ndim == 1 else ...]
        )
        x, spent = penalties.padding.padded(found.x), [found]
        with np.errstate(all="ignore"):
            error = np.where(self.held > 0, self.largest * self.held, 0.0)
            allowed = request.target(found.size, gain=1.0)
            share = np.where(error != 0, SHARE * allowed / error, 1.0).min()
        if not share >= 1:
            rtol = np.fmin(SHARE, np.fmax(share, SHARE * request.rtol))
            keywords = {"rtol": rtol, "atol": 0.0, "maxiter": MAX_STEPS, "repeats": request.repeats}
            t, f = request.t, request.function
            spent.append(
                high := solve(Request.of(f, penalties.penalised, t, **keywords), self.high)
            )
            x = x + (lifted := penalties.lifted(high.x))
            relative = high.error / np.where(high.size > 0, high.size, 1.0)
            error = np.fmin(error + op.measure(lifted), relative * op.measure(lifted))
        if not self.moving.all():
            x[~self.moving] = request.function(np.zeros(1)) * np.atleast_2d(self.rows)
        reason = f"{found.reason[:-1]}; {len(penalties.rates)} penalised unknowns were set apart."
        whole = replace(found, x=x, size=op.measure(x), reason=reason, certain=False)
        return self._judged(replace(whole, **work_of(spent)), error + self._coupling(whole.size))

    @errstate(all="ignore")
    def _coupling(self, sizes: Array) -> Array:
        """The error of keeping the parts apart, which changes each eigenvalue by a small share."""
        ratio, rate = self.penalties.ratio, self.penalties.rates[0]
        small = self.penalties.norm * rate / abs(rate) * np.array([0.4, 0.7, 1.0])
        changes = [
            self._change(small) * self.norms,  # where f oscillates
            sizes * (1 + np.abs(np.log(sizes / self.norms))),  # where it decays
            np.minimum(self._change(self._large), 2 * self.largest / ratio) * self.held,
            self._peak(small) * self.held,
            ratio * self.largest * self.norms,
        ]
        return ratio * np.nan_to_num(changes).sum(axis=0) * self.moving[:, None]

    def _peak(self, z: Array) -> Array:
        return np.abs(self.request.function(np.outer(self.request.t, z))).max(axis=1)[:, None]

    def _change(self, z: Array) -> Array:
        """The largest |z F'(z)|."""
        f, z, step = self.request.function, np.outer(self.request.t, z), 16 * EPS
        return np.abs(f(z * (1 + step)) - f(z)).max(axis=1)[:, None] / step

    def _judged(self, found: Approximation, more: Any) -> Approximation:
        """The result with more error, held against the tolerance again."""
        error = found.error + more
        if (error <= self.request.target(found.size, gain=1.0)).all():
            return replace(found, error=error, limit=None)
        return replace(found, error=error, limit=found.limit or Limit.ROUNDING)


def _on(op: BaseOperator, request: Request) -> Request:
    other = Request.of(request.function, op, request.t)
    return replace(request, op=op, times=other.times, order=other.order)

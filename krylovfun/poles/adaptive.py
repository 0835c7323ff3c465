"""Poles where the nodal function is smallest (Guettel and Knizhnerman 2013)."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from krylovfun import costs
from krylovfun._enclosure import ZERO
from krylovfun._typing import Array
from krylovfun.krylov.arnoldi import as_pole
from krylovfun.operators.spectrum import Spectrum
from krylovfun.poles import zolotarev
from krylovfun.poles.base import Choice, several_poles
from krylovfun.poles.cyclic import Cyclic
from krylovfun.poles.half_lines import HalfLines, half_lines
from krylovfun.request import Request

# Points of each half-line that are tried: a dozen a decade at the worst condition number.
CANDIDATES = 200

# Beyond so many steps, Ritz values at every step cost more than a better order of poles saves.
GREEDY_STEPS = 150

# A pole serves the singularities within this factor of it nearly as well as a new one would.
REACH = 15.0

# The fewest steps that the poles in hand are given before another is added.
MIN_PATIENCE = 8

# Without `maxiter`, if each step takes a factorization and all the Ritz values.
MAX_STEPS = 300


class Adaptive(Cyclic):
    """The rule.

    The error of the shifted system at z is 1 / |s(z)|, with s(z) = prod (z - ritz) / (z - pole),
    and f is an integral of such systems over the `lines`. With `patience` 0 every step takes a new
    pole. Otherwise the nearest of the poles in hand is reused, or after `greedy` steps they take
    turns; one is added only if none is near and `patience` steps, the price of a factorization,
    have passed.
    """

    def __init__(
        self, poles: list[complex], lines: HalfLines, spectrum: Spectrum, patience: int, greedy: int
    ) -> None:
        super().__init__(poles)
        self.lines, self.spectrum, self.patience = lines, spectrum, patience
        self._added_at, self._given, self._greedy_steps = 0, len(self.poles), greedy

    def _next(self, ritz: ArrayLike, used: Array, conjugate: complex | None) -> complex:
        steps, origin, rays = len(used), self.lines.origin, len(self.lines.rays)
        waited = steps - self._added_at >= self.patience
        greedy = steps < self._greedy_steps and len(self.poles) > rays
        started = steps >= (self._given if self.patience else 1)
        if not (started and (waited or greedy) and (ritz := np.asarray(ritz)).size):
            return super()._next(ritz, used, conjugate)
        best = self._best(ritz, used)
        if not self.patience:
            return best
        apart = np.abs(np.log((np.array(self.poles) - origin) / (best - origin) + 0j))
        reach = np.log(REACH) / rays
        if waited and apart.min() > reach:
            # An earlier call may have factorized a pole that is as good.
            for shift in self.spectrum.op.solvers.shifts:
                ratio = complex((shift - origin) / (best - origin))
                if ratio.real > 0 and abs(np.log(ratio)) < min(reach, apart.min() - reach / 2):
                    best = as_pole(shift)
                    break
            self.poles += [best, as_pole(2 * origin - best)][:rays]
            self._added_at = steps
            return best
        if waited and steps >= self._greedy_steps:
            self._added_at = steps
        return self.poles[int(apart.argmin())] if greedy else super()._next(ritz, used, conjugate)

    def _best(self, ritz: Array, used: Array) -> complex:
        lines, zero = self.lines, ZERO * self.spectrum.scale
        distances = np.abs(ritz - lines.origin)
        distances = np.clip(distances[distances > zero], 0, 2 * lines.far)
        # The candidates follow the Ritz values, and so scale with A.
        near, far = distances.min(initial=lines.far) / 2, distances.max(initial=zero) * 2
        z = lines.origin + np.outer(lines.rays, np.geomspace(near, far, CANDIDATES)).ravel()
        with np.errstate(divide="ignore", invalid="ignore"):
            nodal = np.log(np.abs(z[:, None] - ritz)).sum(axis=1)
            nodal -= np.log(np.abs(z[:, None] - used[np.isfinite(used)])).sum(axis=1)
        return as_pole(z[np.nanargmin(nodal)])


def choose(request: Request, spectrum: Spectrum, single: bool) -> Choice:
    """A new pole at every step."""
    if single:
        raise several_poles('"adaptive"')
    lines = half_lines(request, spectrum)
    first, steps = zolotarev.on(lines, 1), lines.steps(request, zolotarev.MAX_POLES)
    rule = partial(Adaptive, first, lines, spectrum, 0, GREEDY_STEPS)
    return Choice(rule, first, steps, "adaptive poles", MAX_STEPS)


def from_zolotarev(request: Request, spectrum: Spectrum, single: bool) -> Choice:
    """Zolotarev's poles, and more wherever the Ritz values show that they fall short."""

    def refine(choice: Choice, lines: HalfLines) -> Choice:
        solver, steps = choice.solver_forecast(request, spectrum), choice.steps
        # More poles would not hurry a deflation.
        deflating = steps == np.round(zolotarev.deflation_steps(request, spectrum, lines))
        price = round(len(lines.rays) * solver.factor / solver.solve / request.total_vectors / 2)
        patience = max(round(steps) if deflating else MIN_PATIENCE, price)
        # Ritz values at every step save a quarter of the steps, which on a small matrix cost less.
        cost = costs.Krylov(request, solver.solve)
        greedy = cost.check(steps / 2) < cost.step(steps / 2) / 4
        rule = partial(Adaptive, choice.poles, lines, spectrum, patience, GREEDY_STEPS * greedy)
        return replace(choice, rule=rule)

    return zolotarev.choose(request, spectrum, single, refine)

"""The Krylov iteration: expand, project, bound, stop."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from krylovfun._typing import Array
from krylovfun.bounds.error import Assessment, Singularity
from krylovfun.bounds.general import GeneralProjection
from krylovfun.bounds.hermitian import HermitianProjection
from krylovfun.krylov.arnoldi import RationalArnoldi
from krylovfun.krylov.lanczos import Lanczos
from krylovfun.methods.base import Approximation, Limit, Progress, Run
from krylovfun.methods.schedule import Schedule
from krylovfun.operators.spectrum import Spectrum
from krylovfun.request import Request

Process = RationalArnoldi | Lanczos
Projection = HermitianProjection | GeneralProjection

# A Ritz value of a Hermitian A that stays on a singularity for so many steps shows an eigenvalue.
PERSISTENT_STEPS = 40

# Checks in a row at rounding level before giving up: the level varies with the last pole.
STAGNANT_CHECKS = 3
# They count once truncation has stopped halving, or is under this share of the tolerance, where
# it no longer disturbs a measurement of the rounding errors.
UNDISTURBING = 0.01

# Inner solves stop at this share of (tolerance / current error), but never above the cap.
RELAXATION = 1e-3
LOOSEST_SOLVE = 1e-5


@dataclass
class Iterate:
    """The best coordinates y so far for one time, to a b of norm 1."""

    time: complex
    y: Array = field(default_factory=lambda: np.zeros(1))
    state: Assessment = field(default_factory=lambda: Assessment(np.inf))
    #: The norm in which the tolerance is stated, over the norm of the coordinates.
    distortion: float = 1.0
    #: The largest |f| at the Ritz values, which stands for the norm of f(tA).
    gain: float = 0.0
    stagnant_checks: int = 0
    singular_since: int | None = None

    def size(self, y: Array) -> float:
        return self.distortion * float(scipy.linalg.norm(y))

    @property
    def finished(self) -> bool:
        return self.state.met or self.stagnant_checks >= STAGNANT_CHECKS


class Iteration:
    """f(t H) b for all the times, where b = norm * (the first basis vector) is this `column`."""

    def __init__(
        self, request: Request, spectrum: Spectrum, process: Process, norm: float, column: slice
    ) -> None:
        self.request, self.spectrum, self.process = request, spectrum, process
        self.norm, self.column = norm, column
        self.iterates = [Iterate(time) for time in request.times.tolist()]
        self._earlier: list[GeneralProjection] = []

    def run(self, expand: Callable[[], None], schedule: Schedule) -> Run:
        """`expand` takes one step of the process."""
        process, watched, reported = self.process, self.request.callback is not None, 0
        while True:
            expand()
            last = process.invariant or process.full or process.steps >= schedule.max_steps
            if (due := last or process.steps >= schedule.due) or self.request.progress:
                yield Progress(process.steps - reported, None, None, self.column)
                reported = process.steps
            if not due:
                continue
            excess = self._check(every_time=last or watched)
            yield Progress(0, self._errors(), self.approximation, self.column)
            if last or all(iterate.finished for iterate in self.iterates):
                result = self.approximation()
                if last or result.limit is not Limit.STEPS:
                    return result
            schedule.record(process.steps, excess)
            if process.steps >= schedule.max_steps:
                return self.approximation()
            if process.solve_rtol:
                self._relax()

    def _check(self, *, every_time: bool) -> float:
        """Update the unfinished times. Returns error / tolerance of the one that lags."""
        try:
            projection = self._project()
        except np.linalg.LinAlgError:  # a Ritz value at infinity; the next step moves it
            return np.inf
        excess = 0.0
        # The longest time converges last, so the others wait for it.
        for iterate in sorted(self.iterates, key=lambda iterate: -abs(iterate.time)):
            if not iterate.finished:
                excess = max(excess, self._update(iterate, projection))
                if not (iterate.finished or iterate.state.stagnant or every_time):
                    break
        return excess

    def _project(self) -> Projection:
        d, f = self.process.decomposition(), self.request.function
        if self.request.op.hermitian:
            forgiven = f.forgiven(self.request.rtol, self.spectrum.scale)
            return HermitianProjection(d, f, self.spectrum, forgiven)
        recent = [p for p in self._earlier if p.decomposition.order >= 0.4 * d.order - 4]
        self._earlier = [*recent, GeneralProjection(d, f, self.spectrum, recent)]
        return self._earlier[-1]

    def _update(self, iterate: Iterate, projection: Projection) -> float:
        if (singularity := projection.singularity(iterate.time)) is not None:
            self._refuse_eigenvalue(iterate, projection, singularity)
            return np.inf
        iterate.singular_since = None
        y = projection.approximant(iterate.time)
        iterate.gain = np.abs(self.request.function(iterate.time * projection.pairs.values)).max()
        target = self._target(iterate, y)
        state = projection.error(iterate.time, target).assess(target)
        gaining = UNDISTURBING * target < state.unmeasurable < iterate.state.unmeasurable / 2
        iterate.stagnant_checks = iterate.stagnant_checks + (not gaining) if state.stagnant else 0
        # An early estimate knows too little of the spectrum to outrank a later one.
        trusted = iterate.state.certain or iterate.state.stagnant
        nearer = state.stagnant and state.unmeasurable < iterate.state.unmeasurable / 2
        if state.met or not trusted or nearer or state.error <= iterate.state.error:
            iterate.y, iterate.state = y, state
        return float(state.error) / float(target) if target else np.inf

    def _refuse_eigenvalue(
        self, iterate: Iterate, projection: Projection, singularity: Singularity
    ) -> None:
        """Raise if a Ritz value on a singularity of f is shown to be an eigenvalue."""
        f, op, process = self.request.function, self.request.op, self.process
        d, (ritz_value, converged, sharp) = projection.decomposition, singularity
        if converged and not sharp:  # this method cannot tell
            iterate.stagnant_checks += 1
            iterate.state = replace(iterate.state, stagnant=True)
        if not (sharp and process.solves_succeeded and self.spectrum.allows(ritz_value)):
            return
        iterate.singular_since = iterate.singular_since or process.steps
        persistent = process.steps - iterate.singular_since >= PERSISTENT_STEPS
        # In a gap of the spectrum, as for sign, a Ritz value may recur at every other step.
        decisive = op.hermitian and d.within_hull and not f.splits_plane
        if converged or process.invariant or (persistent and decisive):
            extremes = np.append(projection.pairs.values, self.spectrum.region.corners)
            raise f.refusal(ritz_value, iterate.time, op.unit, extremes)

    def _target(self, iterate: Iterate, y: Array) -> float:
        size = np.array(self.norm * iterate.size(y))
        return self.request.target(size, self.column, iterate.gain).item() / self.norm

    def _relax(self) -> None:
        """Later basis vectors weigh less in the result (Simoncini and Szyld 2003)."""
        ratios = [
            self._target(iterate, iterate.y) / iterate.state.error
            for iterate in self.iterates
            if not iterate.finished and iterate.state.error
        ]
        relaxed = min(LOOSEST_SOLVE, RELAXATION * min(ratios, default=0.0))
        self.process.solve_rtol = max(self.process.solve_rtol, relaxed)

    def _errors(self) -> Array:
        return self.norm * np.array([[iterate.state.error] for iterate in self.iterates])

    def approximation(self) -> Approximation:
        """Form the results, and hold each against the tolerance in its own norm."""
        iterates, process = self.iterates, self.process
        order = max(len(iterate.y) for iterate in iterates)
        Y = np.array([np.pad(iterate.y, (0, order - len(iterate.y))) for iterate in iterates])
        with np.errstate(over="ignore", invalid="ignore"):
            x = process.combine(self.norm * Y)[:, None]
        size, error = self.request.op.measure(x), self._errors()
        gains = np.array([[iterate.gain] for iterate in iterates])
        missed = error[:, 0] > self.request.target(size, self.column, gains)[:, 0]
        for iterate, actual, miss in zip(iterates, size[:, 0] / self.norm, missed, strict=True):
            if miss and iterate.state.met:
                iterate.distortion *= 0.9 * actual / iterate.size(iterate.y)
                iterate.state = replace(iterate.state, met=False)
        states, limit = [iterate.state for iterate in iterates], None
        if not all(state.met for state in states):
            limit = Limit.MEMORY if process.full else Limit.STEPS
            if process.invariant or all(state.met or state.stagnant for state in states):
                limit = Limit.ROUNDING
        certain = all(state.certain for state in states)
        rest = np.minimum(error, self.norm * np.array([[state.unmeasurable] for state in states]))
        return Approximation(x, error, size, certain, limit, process.steps, process.poles, rest)

"""f(tA) b by a Chebyshev or Faber series: a recurrence with no inner products."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from krylovfun._enclosure import ZERO
from krylovfun._typing import EPS, Array
from krylovfun.bounds import rounding
from krylovfun.bounds.error import ErrorTerms
from krylovfun.bounds.series import Series, SeriesBound, expand
from krylovfun.costs import series_seconds
from krylovfun.errors import ConvergenceError, InputError, format_number, format_seconds
from krylovfun.kernels import aligned
from krylovfun.methods.base import Approximation, Limit, Method, Plan, Progress, Run, finish
from krylovfun.methods.time_stepping import Steppable, stepping
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.spectrum import Spectrum
from krylovfun.request import Request

# The expansion of a longer series would take gigabytes.
MAX_DEGREE = 2**23
# A callable whose series is longer than this is taken to be singular on the region.
MAX_CALLABLE_DEGREE = 2**15

# The factors of e from the size of f down to rounding level.
FULL_REDUCTION = 34.0

# Terms may outgrow the result by this factor, which costs three digits.
TOLERABLE_HUMP = 1e3

# Until it is known, the norm of a result is taken as this share of max|f| |b|.
FIRST_GUESS = 0.1

# No term outgrows b if the interval holds the spectrum, so this factor shows that it does not.
ESCAPE = 4.0
# On an ellipse, terms that have grown by this factor leave no digits.
HUMP = 1e40

# From this length on, vectors that start at a cache line speed up a sweep by a tenth.
ALIGNED_FROM = 10_000

# A callback or a progress bar is shown the sum in about this many parts.
WATCHED_PARTS = 40


class Chebyshev(Method):
    name = "chebyshev"
    polynomial = a_priori = fused = True
    projects = False
    watched_steps = 50_000  # a check costs next to nothing

    def forecast(self, request: Request, spectrum: Spectrum) -> Plan:
        if (plan := self.offer(request, spectrum)) is not None:
            return plan
        if MAX_DEGREE < (steps := terms(request, spectrum)) < np.inf:
            raise ConvergenceError(
                f"The request is out of reach: the series would need {steps:.2g} terms and "
                f'{format_seconds(series_seconds(request, steps))}. Use method="auto".'
            )
        corners = request.op.unit * spectrum.region.corners
        ends = f"{format_number(corners[0])} to {format_number(corners[len(corners) // 2])}"
        raise InputError(
            f'method="chebyshev" needs {request.function.name} to be finite and smooth on a region '
            f'around the spectrum of A, here from {ends}. Use method="auto".'
        )

    def rough_seconds(self, request: Request, spectrum: Spectrum) -> float:
        f = request.function
        rough = not request.op.hermitian and spectrum.ritz is not None
        if not (spectrum.settled or (rough and request.degree(spectrum.region) <= f.rough_degree)):
            return np.inf
        return series_seconds(request, terms(request, spectrum)) if f.known else 0.0

    def without_probe(self, request: Request, spectrum: Spectrum) -> Plan | None:
        """For a callable: its series on the proven enclosure, if it has one and is flat there."""
        f, enclosure = request.function, spectrum.enclosure
        if f.known or not (enclosure.certain and request.op.hermitian):
            return None
        if (plan := self.offer(request, spectrum)) is None:
            return None
        inner = [enclosure.nearest(0), enclosure.corners.mean()]
        typical = np.maximum(np.abs(f(np.outer(request.times, inner))).max(axis=1), 1e-3)
        return plan if (plan.series.peak <= TOLERABLE_HUMP * typical).all() else None

    def offer(self, request: Request, spectrum: Spectrum) -> "ChebyshevPlan | None":
        f, region = request.function, spectrum.region
        if not all(f.analytic_on(time, region) for time in request.times):
            return None
        steps, guess, limit = 0.0, 0.0, MAX_CALLABLE_DEGREE
        if f.known:
            # The series is expanded to rounding level, where it is longer than the tolerance needs.
            longer = (FULL_REDUCTION / request.log_reduction) ** f.degree_power
            guess = request.degree(region) * longer
            steps, limit = terms(request, spectrum), MAX_DEGREE
        if steps > limit or (series := expand(f, request.times, region, int(guess), limit)) is None:
            return None
        steps = steps or series.degree(0.1 * request.rtol * series.peak) + 1
        kind = "Chebyshev" if request.op.hermitian else "Faber"
        return ChebyshevPlan(
            method=self,
            reason=f"a {kind} series of about {steps:.0f} terms needs only products",
            spectrum=spectrum,
            seconds=series_seconds(request, steps),
            steps=steps,
            max_steps=request.maxiter or 2 * MAX_DEGREE,
            products=steps * request.total_vectors,
            series=series,
            # In a time loop the series errs the same way at every step, so the errors add up.
            aim=1 / request.repeats if f.decays else 1.0,
        )


def terms(request: Request, spectrum: Spectrum) -> float:
    """The forecast degree of the series, with the terms that rule out unseen eigenvalues."""
    f, enclosure, steps = request.function, spectrum.enclosure, request.degree(spectrum.region)
    if steps == np.inf or not any(np.isinf(f(point)) for point in f.singular_points):
        return steps
    # Towards a pole f is far larger, so b must be shown to hold that much less there.
    unseen = max(abs(enclosure.nearest(0)), ZERO * spectrum.scale)
    there, here = np.abs(f(np.array([unseen, abs(spectrum.region.nearest(0))])))
    further = float(np.log(np.clip(there / (here or 1.0), 1, 1 / EPS)))
    return steps * (1 + further / request.log_reduction)


@dataclass(frozen=True, kw_only=True)
class ChebyshevPlan(Steppable):
    """The degree is chosen for the share `aim` of the tolerance."""

    series: Series
    aim: float = 1.0
    widenings_left: int = 8

    def run(self, request: Request, A: CountingOperator, B: Array) -> Run:
        A.prepare(self.products)
        summation = Summation(request, self.spectrum, self.series, A, B)
        result = yield from summation.run(self.max_steps, self.aim)
        growth, eigenvalue = summation.growth(result), summation.eigenvalue_outside()
        if eigenvalue is not None and self.spectrum.claimed:
            raise self.spectrum.false_claim(eigenvalue)
        if result.limit is not Limit.ROUNDING:
            return result
        if eigenvalue is not None:
            return replace(
                result, limit=Limit.STEPS, remedy=self._widened(eigenvalue, request.rtol)
            )
        if growth > TOLERABLE_HUMP and request.function.semigroup:
            substeps = int(np.ceil(np.log(min(growth, 1e300)) / np.log(TOLERABLE_HUMP)))
            return replace(result, remedy=stepping(self, substeps, "keep the terms small"))
        return result

    def _widened(self, eigenvalue: float, rtol: float) -> Plan | None:
        """The plan for an interval that takes in an eigenvalue that the probe missed."""
        f, times, region = self.series.f, self.series.times, self.series.ellipse.region
        spectrum, enclosure = self.spectrum, self.spectrum.enclosure
        doubt, forgiven = spectrum.op.roundoff * enclosure.radius, f.forgiven(rtol, spectrum.scale)
        for time in times:
            (theta,) = f.snap(time, np.array([eigenvalue]), spectrum.zero, doubt, forgiven)
            if not np.isfinite(f(time * theta)) and spectrum.shows(theta, doubt):
                raise f.refusal(theta, time, spectrum.op.unit, region.corners)
        lower = eigenvalue < (region.low + region.high) / 2
        old = region.low if lower else region.high
        margin = max(abs(eigenvalue - old), 1e-3 * region.diameter / self.widenings_left**2)
        margin = min(margin, float(f.taylor_radius(eigenvalue)) / 2)
        end = min(old, eigenvalue) - margin if lower else max(old, eigenvalue) + margin
        if enclosure.certain:
            end = enclosure.nearest(end).real
        region = replace(region, low=end) if lower else replace(region, high=end)
        series = expand(f, times, region, self.series.length, MAX_DEGREE)
        if series is None or self.widenings_left == 1:
            return None
        enclosure = replace(enclosure, low=min(enclosure.low, end), high=max(enclosure.high, end))
        return replace(
            self,
            spectrum=replace(spectrum, enclosure=enclosure, region=region),
            series=series,
            seconds=self.seconds * series.length / max(1, self.series.length),
            widenings_left=self.widenings_left - 1,
        )

    def substep(self, request: Request, A: CountingOperator, B: Array) -> Approximation:
        whole, times = self.series, request.times
        guess = whole.length * abs(times[-1] / np.abs(whole.times).max())
        series = expand(whole.f, times, whole.ellipse.region, int(guess), MAX_DEGREE)
        if series is None:  # exp overflows on the ellipse
            return Approximation.zero(len(times), B)
        summation = Summation(request, self.spectrum, series, A, B)
        result = finish(summation.run(self.max_steps))
        humped = result.limit is not None and summation.growth(result) > TOLERABLE_HUMP
        return replace(result, limit=Limit.STEPS) if humped else result


class Summation:
    """One pass for all the times and all the vectors B, shape (k, n)."""

    def __init__(
        self, request: Request, spectrum: Spectrum, series: Series, A: CountingOperator, B: Array
    ) -> None:
        self.request, self.series, self.A, self.claimed = request, series, A, spectrum.claimed
        complex_terms = A.op.is_complex or isinstance(series.ellipse.centre, complex)
        dtype, first = complex if complex_terms else B.dtype, series.coefficients[:, 0, None, None]
        empty: Any = aligned if B.shape[1] > ALIGNED_FROM else np.empty
        previous, current = self.terms = empty(B.shape, dtype), empty(B.shape, dtype)
        previous[...], current[...] = 0, B
        self.x = empty((len(first), *B.shape), np.result_type(first, current))
        np.multiply(first, current, out=self.x)
        self.degree, self.bound = 0, SeriesBound(series, spectrum)
        self._gain: Any = 0.0
        if spectrum.ritz is not None:
            self._gain = np.abs(series.f(np.outer(series.times, spectrum.ritz))).max(1)[:, None]
        #: The norms of the vectors, and of their last terms.
        self.start = self.last = A.norms(B)
        #: (degree, largest growth of a term's norm), if the terms may grow and so are measured.
        self.growths, self._measured = [(0, 1.0)], self.claimed or not self.bound.covered

    def run(self, max_steps: int, aim: float = 1.0) -> Run:
        """Sum the series. The degree is chosen for the share `aim` of the tolerance."""
        request, goal = self.request, 0
        sizes = FIRST_GUESS * self.series.peak[:, None] * self.start
        while True:
            if self.degree >= goal:
                allowed = aim * self._target(sizes) / np.maximum(self.start, self.last)
                needed = self.bound.degree(0.5 * allowed.min(axis=1), int(1.05 * self.degree))
                goal = min(max_steps, max(needed, goal + 1))
            yield Progress(self._advance(goal))
            diverged = self.growths[-1][1] > (ESCAPE if self.A.op.hermitian else HUMP)
            if not (self.degree == goal or diverged or request.callback is not None):
                continue
            result, stagnant = self._check()
            yield Progress(0, result.error, result.copy)
            if result.limit is not None and (stagnant or diverged):
                result = replace(result, limit=Limit.ROUNDING)
            if result.limit is not Limit.STEPS or self.degree >= max_steps:
                return replace(result, certain=False) if self._escaped and self.claimed else result
            sizes = np.maximum(result.size - result.error, 0.1 * result.size)

    def _target(self, sizes: Array) -> Array:
        return self.request.target(sizes, gain=np.fmax(self._gain, sizes / self.start))

    def _advance(self, goal: int) -> int:
        """Add terms up to the goal or the next pause, and return how many."""
        A, series, first = self.A, self.series, self.degree
        stop = min(goal, 4 * first + 16) if self._measured else goal
        if self.request.callback is not None or self.request.progress:
            stop = min(stop, first + 1 + goal // WATCHED_PARTS)
        scalars = series.ellipse.scalars(first, stop)
        A.sweep(self.terms, scalars, series.weights(first, stop), self.x)
        self.degree = stop
        if self._measured:
            self.last = A.norms(self.terms[1])
            if not A.op.hermitian:
                self.last = np.maximum(self.last, A.norms(self.terms[0]))
            growth = float(np.max(self.last / self.start))
            self.growths.append((stop, np.inf if np.isnan(growth) else max(1.0, growth)))
        return stop - first

    def _check(self) -> tuple[Approximation, bool]:
        """The sum so far, and whether more terms would be of no use."""
        A, series, degree, start = self.A, self.series, self.degree, self.start
        sizes, shares = A.measure(self.x), self.bound.truncation(degree, self.last / start)
        with np.errstate(over="ignore"):
            cut, unseen, whole = (share * start for share in shares)
        norms, growths = A.norms(self.x) if A.op.rescaled else sizes, np.array(self.growths)
        rounded = rounding.partial_sum(series, degree, A.op.roundoff, growths, start, norms)
        table = np.array([cut, rounded, unseen, whole, self._target(sizes)]).reshape(5, -1)
        found = []
        for estimate, floor, far, bound, target in table.T.tolist():
            terms = ErrorTerms(estimate, floor, far, (bound, floor) if self.bound.certain else None)
            found.append(terms.assess(target))
        error = np.reshape([each.error for each in found], sizes.shape)
        certain, met = all(each.certain for each in found), all(each.met for each in found)
        spent = degree >= series.length * (1 if unseen.max() == 0 else 2)
        result = Approximation(self.x, error, sizes, certain, None if met else Limit.STEPS, degree)
        return result, spent or all(each.met or each.stagnant for each in found)

    def growth(self, result: Approximation) -> float:
        """The largest factor by which a term has outgrown its vector."""
        growth = max(growth for _, growth in self.growths)
        if self.A.op.hermitian:
            return growth
        # f itself may be far larger on the ellipse than at A.
        known = np.fmax(result.size - result.error, self.start)
        return max(growth, float((np.outer(self.series.peak, self.start) / known).max()))

    @property
    def _escaped(self) -> bool:
        return self.A.op.hermitian and max(growth for _, growth in self.growths) > ESCAPE

    def eigenvalue_outside(self) -> float | None:
        """The Rayleigh quotient of a term that has grown, which eigenvalues outside dominate."""
        if not self._escaped or np.isinf(self.growths[-1][1]):
            return None
        term = self.terms[1][np.argmax(self.last / self.start)]
        term = term / self.A.norms(term)
        return float(self.A.inner(term[None], self.A.matvec(term))[0].real)

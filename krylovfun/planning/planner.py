"""The choice of method: the one that was asked for, or all that apply, cheapest first."""

import math
from collections.abc import Iterator
from dataclasses import replace

from krylovfun import calibration, costs, methods
from krylovfun._caching import cached_property
from krylovfun._enclosure import Enclosure
from krylovfun._typing import EPS
from krylovfun.errors import ConvergenceError, InputError, format_seconds
from krylovfun.methods.base import Method, Plan
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.spectrum import Spectrum
from krylovfun.planning import trials
from krylovfun.planning.probe import FIRST_STEPS, probe
from krylovfun.request import Request

# A probe may cost this share of the best method that needs none.
PROBE_SHARE = 0.25

# A probe and a series together take at least about so many products.
SHORTEST_SERIES = 4 * FIRST_STEPS

# A method whose rough forecast is so many times another's is not asked for a plan.
FAR_BEHIND = 30

# A request that is forecast to take longer than a day is refused, unless `maxiter` bounds it.
HOPELESS_SECONDS = 86400.0

# A projection loses up to eps norm(tA). If that is this many times the tolerance, a method that is
# free of it goes first; if it is this share of the tolerance, such a method goes first if it is
# cheaper, and is otherwise the first fallback.
CERTAIN_LOSS, POSSIBLE_LOSS = 10.0, 0.01
# A tighter tolerance counts as this one for going first: a fine mesh has such a norm, and loses as
# much to changes of its entries.
MESH_LOSS = 1e-10


class Planner:
    """Plans for one request. Each costly forecast is made only when a decision needs it."""

    def __init__(self, request: Request, A: CountingOperator | None = None) -> None:
        self.request, self.A = request, A or CountingOperator(request.op)
        # The zero matrix has no scale on which to place a series or poles.
        zero = request.op.enclosure is not None and request.op.enclosure.radius == 0
        self._asked = None if zero else methods.asked(request.method, request.poles)
        automatic = [method for method in methods.METHODS.values() if method.automatic]
        self._methods = [method for method in automatic if not method.entrywise]
        # These are planned only when rounding calls for them, so that other calls pay nothing.
        self._reserves = [method for method in automatic if method.entrywise]
        self._offers: dict[Method, Plan | None] = {}

    def plans(self) -> Iterator[Plan]:
        """The plans to try in turn."""
        request = self.request
        plans = self._automatic() if self._asked is None else iter([self._requested(self._asked)])
        first = next(plans)
        seconds = first.seconds / request.repeats
        if seconds > HOPELESS_SECONDS and not (request.maxiter and first.steps):
            raise ConvergenceError(
                f"The request is out of reach: {first.method.name} is forecast to take "
                f"{format_seconds(seconds)} ({first.reason}). "
                "Shorten t or loosen rtol, or pass maxiter to run all the same."
            )
        yield first
        yield from plans

    def options(self) -> list[Plan]:
        """The plan of every method that applies, cheapest first."""
        return self._ranked(self._methods + self._reserves)

    def _ranked(self, candidates: list[Method]) -> list[Plan]:
        return sorted(filter(None, map(self._offer, candidates)), key=self._rank)

    def _rank(self, plan: Plan) -> tuple[bool, float]:
        return plan.steps > (self.request.maxiter or plan.steps), plan.seconds

    def _requested(self, method: Method) -> Plan:
        if method.needs_hermitian and not self.request.op.hermitian:
            other = next(m.name for m in self._methods if m.projects and not m.needs_hermitian)
            raise InputError(f'method="{method.name}" needs a Hermitian A. Use method="{other}".')
        plan = self._unprobed.get(method) if method.needs_spectrum else None
        plan = plan or method.forecast(self.request, self._spectrum_for(method))
        asked = "this method" if self.request.method != "auto" else "a choice of poles"
        return replace(plan, reason=f"{asked} was asked for: {plan.reason}")

    def _automatic(self) -> Iterator[Plan]:
        tried = []
        for plan in self._by_promise():
            if plan.method.entrywise and plan.method in tried:
                continue
            tried.append(plan.method)
            if not plan.obstacle(self.request, self.A):
                yield plan

    def _by_promise(self) -> Iterator[Plan]:
        """The plans by cost, and among them, as early as rounding calls for, the entrywise ones."""
        op, rtol = self.request.op, self.request.rtol
        known = None if op.hermitian or op.diagonal is not None else op.enclosure
        excess = self._loss(known) / max(rtol, MESH_LOSS) if known else 0.0
        if excess > CERTAIN_LOSS:
            for plan in self._entrywise():
                yield plan.explained("a projection would lose the slow rates to rounding")
        for plan in self._by_cost():
            if excess > POSSIBLE_LOSS:
                yield from (other for other in self._entrywise() if other.seconds < plan.seconds)
            elif known and not plan.method.projects and plan.seconds > FAR_BEHIND * self._floor:
                # The field of values of a generator can make every projection look hopeless.
                cheap = plan.seconds / FAR_BEHIND**0.5
                yield from (other for other in self._entrywise() if other.seconds < cheap)
            yield plan
            # A polynomial method may only have been too slow.
            rounded = not plan.method.polynomial and op.diagonal is None
            if rounded and self._loss(self.enclosed.enclosure) > POSSIBLE_LOSS * rtol:
                yield from self._entrywise()
        if op.diagonal is None:
            yield from self._entrywise()

    def _loss(self, enclosure: Enclosure) -> float:
        return EPS * abs(self.request.longest) * enclosure.radius

    def _entrywise(self) -> Iterator[Plan]:
        limit = False, HOPELESS_SECONDS * self.request.repeats
        return (plan for plan in self._ranked(self._reserves) if self._rank(plan) <= limit)

    def _by_cost(self) -> Iterator[Plan]:
        request, first = self.request, self._obvious()
        if first is not None:
            yield first.explained("is forecast to cost less than any factorization")
            if request.op.diagonal is not None:
                return
        ranked = self._ranked(self._methods)
        options = [plan for plan in ranked if plan is not first]
        if options[0].seconds <= HOPELESS_SECONDS * request.repeats:
            yield from trials.short_runs(request, ranked, options[0])
        for i, plan in enumerate(options):
            unlike = (p for p in options[i:] if p.method.polynomial != plan.method.polynomial)
            rival = next(unlike, None)
            yield plan if rival is None else trials.against(request, plan, rival)

    def _obvious(self) -> Plan | None:
        """A plan so cheap that forecasting the others would cost more than it could save."""
        request, trivial = self.request, calibration.PLANNING_SECONDS * self.request.repeats
        for method in (method for method in self._methods if not method.needs_spectrum):
            quick = request.op.diagonal is not None or method.least_seconds(request) <= trivial
            plan = self._offer(method) if quick else None
            if plan and (plan.seconds <= trivial or 0 < plan.steps <= SHORTEST_SERIES):
                return plan
        others = filter(None, (self._offer(m) for m in self._methods if m.polynomial))
        plan = next(others)
        if self._krylov_beats_probe:
            return plan
        if not plan.method.a_priori or self._rank(plan) > (False, self._floor):
            return None
        # A Krylov step costs more than a term of a series, so it takes fewer of them to win.
        safe = request.function.krylov_share >= 1 or plan.seconds <= trivial
        return plan if safe or all(plan.seconds <= other.seconds for other in others) else None

    def _offer(self, method: Method) -> Plan | None:
        if method not in self._offers:
            spectrum = self._spectrum_for(method)
            plan = self._unprobed.get(method) if method.needs_spectrum else None
            if plan is None and self._worth_planning(method.rough_seconds(self.request, spectrum)):
                plan = method.offer(self.request, spectrum)
            self._offers[method] = plan and self._with_series_forecast(plan)
        return self._offers[method]

    def _worth_planning(self, seconds: float) -> bool:
        quick = seconds <= calibration.PLANNING_SECONDS
        return quick or (seconds < math.inf and self._affordable(seconds / FAR_BEHIND))

    def _with_series_forecast(self, plan: Plan) -> Plan:
        """The plan with a forecast from a series, which is the only one that a callable has."""
        for series in filter(None, self._offers.values()):
            if series.method.a_priori and plan.guessed and plan.steps < series.steps:
                seconds = max(plan.seconds, 2 * series.seconds)
                plan = replace(plan, seconds=seconds, steps=series.steps)
        return plan

    # How much to learn of the spectrum

    def _spectrum_for(self, method: Method) -> Spectrum:
        return self.spectrum if method.needs_spectrum else Spectrum.unprobed(self.request.op)

    @cached_property
    def spectrum(self) -> Spectrum:
        """What is known of the spectrum, after as much probing as pays."""
        request, f, known, asked = self.request, self.request.function, self.enclosed, self._asked
        if known.settled or self._krylov_beats_probe or self._unprobed:
            return known
        if asked is not None and asked.polynomial:

            def needed(hull: Enclosure, steps: int) -> bool:
                return asked.a_priori and (not f.known or request.degree(hull) < 1e6)

            return probe(request, self.A, needed)
        if f.decays_on(request.times, known.enclosure):  # poles can then do without a probe
            shortest = FIRST_STEPS * request.op.cost(1).product
            if not self._affordable(shortest / PROBE_SHARE):
                return known
        return probe(request, self.A, self._worth_probing)

    @cached_property
    def enclosed(self) -> Spectrum:
        """The enclosure, with a short probe only if none is known."""
        request, op = self.request, self.request.op
        if op.enclosure is None:
            return probe(request, self.A, lambda hull, steps: False)
        if not (settled := request.function.mild_on(request.times, op.enclosure)):
            op.tighten()
            settled = request.function.mild_on(request.times, op.enclosure)
        return Spectrum(op, op.enclosure, op.enclosure, settled=settled)

    @cached_property
    def _unprobed(self) -> dict[Method, Plan]:
        plans = {m: m.without_probe(self.request, self.enclosed) for m in self._methods}
        return {method: plan for method, plan in plans.items() if plan is not None}

    @cached_property
    def _krylov_beats_probe(self) -> bool:
        """Whether a Krylov run would be done about as soon as the probe that a series needs."""
        request, known = self.request, self.enclosed
        series = self._asked is not None and self._asked.a_priori
        if known.settled or series or request.total_vectors > 1 or not request.op.hermitian:
            return False
        return request.degree(known.region) <= min(2.5 * FIRST_STEPS, request.function.rough_degree)

    def _worth_probing(self, hull: Enclosure, steps: int) -> bool:
        request = self.request
        if not self._affordable(steps * request.op.cost(8 * steps).lanczos / PROBE_SHARE):
            return False
        series = costs.series_seconds(request, request.degree(hull))
        return self._affordable(series) or not request.function.known

    def _affordable(self, seconds: float) -> bool:
        return seconds <= self._floor or seconds <= self._rival_seconds

    @cached_property
    def _floor(self) -> float:
        """Seconds that no method other than a polynomial one can beat."""
        return min(m.least_seconds(self.request) for m in self._methods if not m.polynomial)

    @cached_property
    def _rival_seconds(self) -> float:
        """The cost of the best method that needs no probe."""
        rivals = [m for m in self._methods if m.needs_spectrum and not m.polynomial]
        rivals = rivals if self._asked is None else [self._asked]
        plans = [method.offer(self.request, self.enclosed) for method in rivals]
        plans += [self._offer(method) for method in self._methods if not method.needs_spectrum]
        return min(plan.seconds for plan in plans if plan is not None)

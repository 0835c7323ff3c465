"""exp and the phi-functions as a sum of shifted solves of A itself, by quadrature on a contour.

Nothing is projected, so a slow rate keeps its digits beside a fast one.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from krylovfun import calibration
from krylovfun._typing import EPS, Array
from krylovfun.errors import ConvergenceError, InputError, format_bytes, format_number
from krylovfun.methods.base import Approximation, Limit, Method, Plan, Progress, Run
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.spectrum import Spectrum
from krylovfun.quadrature.localization import Localization
from krylovfun.quadrature.parabola import Parabola
from krylovfun.quadrature.region import LOWEST, NEGLIGIBLE, SLACK, WIDTHS, Region
from krylovfun.quadrature.resolvent import SAMPLES, Resolvent
from krylovfun.quadrature.trapezoid import SUMS, Trapezoid
from krylovfun.request import Request

# Times within this ratio share a contour. Its nodes grow like the square root of the ratio, so the
# cost of a decade is least near e^2.
TIME_RATIO = 10.0


class Effort(NamedTuple):
    """The most nodes on a contour, and the largest block whose eigenvalues may be computed."""

    nodes: int
    order: int


# Where other methods may well succeed: a few times the usual nodes, and a tenth of a second for
# eigenvalues. Where they will not, or this one was asked for: the widest contour, and a minute.
MODEST, UTMOST = Effort(256, 400), Effort(4096, 2500)
# From this norm of tA on, a projection is expected to lose six digits or more.
STIFF = 1e6

# Terms that outgrow the one at the apex by this factor, or that have not died out at this many
# times the expected depth, show that the contour cuts through the pseudospectra. It is then made
# wider, by a factor that doubles its nodes.
HUMP, OVERRUN, WIDENING = 30.0, 4.0, 4.0

# The contour is lengthened until its ends leave out this share of the tolerance.
TAIL_SHARE = 0.25

# A step under this is a tenth of the distance to the spectrum, where the error of the rule is far
# below eps. A change that still does not fall is then due to rounding.
FINE_STEP = SLACK / 10


class Contour(Method):
    name = "contour"
    needs_spectrum = projects = False
    entrywise = True
    watched_steps = UTMOST.nodes

    def forecast(self, request: Request, spectrum: Spectrum) -> Plan:
        if lack := _lack(request):
            raise InputError(f'method="contour" {lack}. Use method="auto".')
        if not request.op.fits(_bytes(request)):
            raise ConvergenceError(
                f'method="contour" would need about {format_bytes(_bytes(request))} for its sums, '
                f'and memory allows {format_bytes(request.op.memory)}. Use method="auto".'
            )
        return self._plan(request, spectrum, UTMOST)

    def offer(self, request: Request, spectrum: Spectrum) -> Plan | None:
        op = request.op
        if _lack(request) or not op.fits(_bytes(request)):
            return None
        # No other method asks the user's solver for complex shifts of a Hermitian matrix.
        if op.hermitian_pencil and callable(op.solvers.solver):
            return None
        if not request.solver_forecast(real=False, definite=False, stiffness=np.inf).direct:
            return None
        stiff = op.enclosure is None or abs(request.longest) * op.enclosure.radius >= STIFF
        return self._plan(request, spectrum, UTMOST if stiff else MODEST)

    def _plan(self, request: Request, spectrum: Spectrum, effort: Effort) -> Plan:
        op, groups = request.op, _groups(request.times)
        usual = Parabola.around(Region(0.0), request.function.phi_order or 0, request.rtol)
        nodes = [2 * usual.nodes(_shares(request.times, group)[0]) + 1 for group in groups]
        real = not (op.is_complex or np.iscomplexobj(request.times))
        shifts = sum(nodes) * (1 if real else 2)
        solver = request.solver_forecast(real=False, definite=False, stiffness=np.inf)
        kept = op.fits(_bytes(request) + shifts * solver.nbytes)
        factoring = solver.analysis + shifts * solver.factor * (1 if kept else request.repeats)
        vector = (SAMPLES + 2) * (solver.solve + 2 * op.cost(1).product)
        vectors = request.columns * request.repeats * (2 if real and request.complex_vectors else 1)
        # A node takes as much Python as a few steps of Arnoldi: one for each of its solves.
        overhead = (SAMPLES + 2) * calibration.ARNOLDI_OVERHEAD * shifts
        overhead = request.repeats * (calibration.RATIONAL_FLOOR + overhead)
        return ContourPlan(
            method=self,
            reason=f"quadrature on a contour needs about {sum(nodes)} nodes ({solver.solver})",
            spectrum=spectrum,
            seconds=factoring + shifts * vectors * vector + overhead,
            steps=max(nodes),
            factoring=solver.factor,
            max_steps=request.maxiter or effort.nodes,
            localization=Localization(op, request.longest, effort.order),
        )


def _lack(request: Request) -> str:
    """What the method needs and the request does not have, or ""."""
    op = request.op
    if request.function.phi_order is None:
        return f"computes exp and the phi-functions, not {request.function.name}"
    if op.ranks.distributed:
        return "needs the whole matrix in one process"
    if not (op.solvers.pencil.explicit or (op.enclosure is not None and op.enclosure.certain)):
        return "needs the entries of A, or its `spectrum`, to place the contour"
    return ""


def _bytes(request: Request) -> int:
    vectors = request.columns * (SUMS * len(request.times) + 4 * (SAMPLES + 1))
    return 16 * request.op.longest * vectors


def _groups(times: Array) -> list[tuple[int, ...]]:
    """The indices of the times that share each contour, the longest last."""
    groups, left = [], np.arange(len(times))
    while len(left):
        shares = times[left] / times[left[-1]]
        joins = (np.abs(shares.imag) <= 2 * EPS * shares.real) & (TIME_RATIO * shares.real >= 1)
        joins[-1] = True
        groups.append(tuple(left[joins].tolist()))
        left = left[~joins]
    return groups


def _shares(times: Array, group: tuple[int, ...]) -> Array:
    return np.abs(times[list(group)]) / abs(times[group[-1]])


@dataclass(frozen=True, kw_only=True)
class ContourPlan(Plan):
    """One contour for each group of times. Its regions are found when they are first needed."""

    localization: Localization
    regions: dict[tuple[int, ...], Region | None] = field(default_factory=dict)

    def region(
        self, request: Request, A: CountingOperator, group: tuple[int, ...]
    ) -> Region | None:
        """The region that holds the spectrum for these times, if one can be shown to."""
        if group not in self.regions:
            abscissa = 0.0 if request.function.phi_order else LOWEST
            least = Region(abscissa, shortest=float(_shares(request.times, group)[0]))
            time = request.times[group[-1]].item()
            self.regions[group] = self.localization.region(A, time, least)
        return self.regions[group]

    def obstacle(self, request: Request, A: CountingOperator) -> str:
        for group in _groups(request.times):
            if self.region(request, A, group) is None:
                t = format_number(request.times[group[-1]] / request.op.unit)
                return (
                    "needs the eigenvalues of tA to lie near the real axis, unless they are far "
                    f"to the left, and exp of them to be finite. For t = {t} that could not be "
                    "shown, and an oscillation outside the contour would be lost"
                )
        return ""

    def run(self, request: Request, A: CountingOperator, B: Array) -> Run:
        if obstacle := self.obstacle(request, A):
            raise InputError(f'method="contour" {obstacle}. Use method="auto".')
        integration = Integration(request, A, B, self.max_steps)
        for group in _groups(request.times):
            region = self.region(request, A, group)
            assert region is not None
            if (yield from integration.run(group, region)):
                continue
            # A short time lies far from its saddle point on the contour of a long one.
            for j in group[:-1]:
                if integration.limits[j] is Limit.ROUNDING and integration.cancelled[j]:
                    share = abs(request.times[j] / request.times[group[-1]])
                    yield from integration.run((j,), region.scaled(share))
        return integration.result()


class Integration:
    """The integrals of one run, and the best result so far for each time."""

    def __init__(self, request: Request, A: CountingOperator, B: Array, max_steps: int) -> None:
        self.request, self.A, self.B, self.max_steps = request, A, B, max_steps
        self.order, times = request.function.phi_order or 0, len(request.times)
        real = not (A.op.is_complex or np.iscomplexobj(request.times))
        self.best = Approximation.zero(times, B if real else B + 0j)
        self.limits: list[Limit | None] = [Limit.STEPS] * times
        #: For each time, whether its error is mostly that of adding up large terms.
        self.cancelled = np.zeros(times, bool)
        #: For each time, about the least that the norm of f(tA) can be.
        self.gains = np.zeros((times, 1))
        self.poles: list[complex] = []
        self.steps = self.iterations = 0

    def result(self) -> Approximation:
        limit = next((limit for limit in Limit if limit in self.limits), None)
        return replace(self.best, limit=limit, iterations=self.iterations, poles=tuple(self.poles))

    def run(self, group: tuple[int, ...], region: Region) -> Generator[Progress, None, bool]:
        """Integrate for these times, and return whether all have met the tolerance."""
        request, self.steps = self.request, 0
        time, shares = request.times[group[-1]].item(), _shares(request.times, group)
        resolvent = Resolvent(self.A, self.B, time if time.imag else time.real, _bytes(request))
        parabola = _through_saddle(Parabola.around(region, self.order, request.rtol), resolvent)
        # What the region leaves outside. The weight z^-k of phi_k only makes it less.
        outside = np.outer(np.exp(shares * region.abscissa - NEGLIGIBLE), self.A.measure(self.B))
        outside /= math.factorial(self.order)
        # The abscissa is an upper bound, and mostly within this much of the true one.
        self.gains[list(group), 0] = abs(request.function(shares * (region.abscissa - 3 * SLACK)))
        while True:
            rule = Trapezoid(resolvent, parabola, shares, self.order)
            if (yield from self._converge(rule, group, outside)) or parabola.focal >= WIDTHS[-1]:
                return not any(self.limits[j] for j in group)
            parabola = replace(parabola, focal=WIDENING * parabola.focal)

    def _converge(
        self, rule: Trapezoid, group: tuple[int, ...], outside: Array
    ) -> Generator[Progress, None, bool]:
        """Lengthen and refine the rule while that pays. False if a wider contour is called for."""
        expected, before = rule.parabola.nodes(rule.shares[0]), np.full_like(outside, np.inf)
        farthest = math.sqrt(OVERRUN) * expected * rule.step
        while self.steps < self.max_steps:
            yield self._count(rule, rule.extend())
            if not (rule.peak <= HUMP * rule.first).all() or rule.last * rule.step > farthest:
                return False
            while rule.last >= expected:
                x, (change, tail, rounded) = rule.value(), rule.errors()
                size, floor = self.A.measure(x), rounded + outside
                target = self.request.target(size, gain=self.gains[list(group)])
                error = change + tail + floor
                met = error <= target
                if not (met | (tail <= TAIL_SHARE * np.maximum(target, floor))).all():
                    break
                stalled = (change > before / 2) & (rule.step < FINE_STEP)
                spent = (change <= floor) & ((floor > target / 2) | (change <= tail)) | stalled
                self._keep(group, x, error, size, met | spent | ~np.isfinite(error))
                self.cancelled[list(group)] = (rule.summation() + outside > error / 4).any(axis=1)
                yield Progress(0, self.best.error.copy(), lambda: self.result().copy())
                done = all(self.limits[j] is not Limit.STEPS for j in group)
                if done or self.steps + rule.last > self.max_steps:
                    return True
                before = change
                for z in rule.halve():
                    yield self._count(rule, z)
        return True

    def _count(self, rule: Trapezoid, z: complex) -> Progress:
        self.steps += 1
        self.iterations = max(self.iterations, self.steps)
        self.poles.append(z / rule.resolvent.time)
        return Progress(1)

    def _keep(
        self, group: tuple[int, ...], x: Array, error: Array, size: Array, final: Array
    ) -> None:
        """Take the results that are better than the best so far."""
        best = self.best
        for i, j in enumerate(group):
            better = error[i] < best.error[j]
            best.x[j, better], best.size[j, better] = x[i, better], size[i, better]
            best.error[j, better] = error[i, better]
            met = (best.error[j] <= self.request.target(best.size[j], gain=self.gains[j])).all()
            self.limits[j] = None if met else Limit.ROUNDING if final[i].all() else Limit.STEPS


def _through_saddle(parabola: Parabola, resolvent: Resolvent) -> Parabola:
    """The parabola with its apex where the integrand is least on the real axis, up to the origin.

    That is next to the abscissa if H is normal. In a chain it can be far to the right of it.
    """
    low, high = parabola.apex, 2 * SLACK
    with np.errstate(all="ignore"):
        if low >= high - SLACK or not resolvent.amplifies(low):
            return parabola
        while high - low > SLACK:
            middle = (low + high) / 2
            low, high = (middle, high) if resolvent.amplifies(middle) else (low, middle)
    return replace(parabola, apex=high)

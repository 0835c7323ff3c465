"""Arnoldi restarted through quadrature (Frommer, Guettel and Schweitzer 2014).

After any number of cycles, the residual of each shifted system (A - s) x = b is rho(s) v, with one
unit vector v for all s. By Cauchy's formula the error in f(A) b is then

    sum over the nodes s of weight(s) rho(s) (A - s)^-1 v,

where the nodes lie on the cuts of f and the weights come from its jump across them. The next cycle
approximates that from a new basis, so every cycle costs the same. See docs/theory.md, "Restarts".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg

from krylovfun._enclosure import ZERO
from krylovfun._typing import EPS, Array
from krylovfun.bounds import rounding
from krylovfun.bounds.error import Assessment, ErrorTerms
from krylovfun.bounds.general import GeneralProjection
from krylovfun.functions.base import Function
from krylovfun.krylov.arnoldi import RationalArnoldi
from krylovfun.methods.base import Approximation, Limit, Plan, Progress, Run, by_columns, finish
from krylovfun.methods.time_stepping import Steppable
from krylovfun.operators.counting import CountingOperator
from krylovfun.request import Request

# The trapezoid rule in log |s| errs by exp(-2 pi a / SPACING) for a Ritz value at the angle a from
# a cut.
SPACING = 0.1

# The nodes reach from and to these multiples of the norm. Beyond, rho falls like s^-m.
NEAREST, FARTHEST = 1e-60, 1e4

# Residuals this large leave no digits.
DIVERGED = 1e12

# The sum of the updates still to come is extrapolated from this share of the cycles.
RECENT = 0.2

# Without `maxiter`.
MAX_STEPS = 50_000

Cycle = Callable[[Request, CountingOperator, Array], RationalArnoldi]


@dataclass(frozen=True, kw_only=True)
class RestartPlan(Plan):
    """Each `cycle` starts a decomposition at a vector, and fills the memory with its basis."""

    cycle: Cycle
    products: float

    def run(self, request: Request, A: CountingOperator, B: Array) -> Run:
        A.prepare(self.products)
        return by_columns(A, B, partial(self._column, request, A))

    def _column(
        self, request: Request, A: CountingOperator, start: Array, norm: float, column: slice
    ) -> Run:
        times = request.times.tolist()
        runs = (_Cycles(self, request, time).run(A, start, norm, column) for time in times)
        if len(times) == 1:
            return (yield from next(runs))
        # A callback is shown whole results only, which one time out of several is not.
        parts = [finish(run) for run in runs]
        result = Approximation.joined(parts, axis=0)
        yield Progress(sum(part.iterations for part in parts), result.error, result.copy, column)
        return result


def plan(inner: Steppable, cycle: Cycle, f: Function) -> Plan | None:
    """The same method with restarts, if f has cuts and is an integral over them."""
    if not f.rays:
        return None
    near, zero, far = np.abs(f(np.array([NEAREST, ZERO, FARTHEST])))
    if not (NEAREST * near <= EPS * ZERO * zero and far <= FARTHEST**2):
        return None
    kind = partial(RestartPlan, max_steps=MAX_STEPS, cycle=cycle, products=inner.products)
    return inner.wrapped_in(kind, f"restarts keep the basis to {inner.vectors} vectors")


class _Cycles:
    """f(time H) b for one time and one b."""

    def __init__(self, plan: RestartPlan, request: Request, time: complex) -> None:
        self.plan, self.request, self.time, f = plan, request, time, request.function
        radius = plan.spectrum.enclosure.radius
        lengths = radius * np.exp(np.arange(np.log(NEAREST), np.log(FARTHEST), SPACING))
        z = np.outer(f.rays, abs(time) * lengths).ravel().astype(complex)
        jump = f(z + 1e-30j * z) - f(z - 1e-30j * z)
        self.nodes, self.weights = z / time, SPACING * z / time * jump / (-2j * np.pi)
        self.rho = np.ones_like(self.nodes)
        # For each node: the summed norms of the updates to (A - s)^-1 b, and |(A - s)^-1| as seen.
        self._paths, self._resolvent = np.zeros((2, len(self.rho)))
        self._updates: list[float] = []
        self._quadrature_error = 0.0

    def run(self, A: CountingOperator, start: Array, norm: float, column: slice) -> Run:
        """Cycle until the tolerance is met, for b = norm * start."""
        request, plan, steps = self.request, self.plan, 0
        result = Approximation.zero(1, start[None])
        while steps < plan.max_steps and result.limit is Limit.STEPS:
            arnoldi = plan.cycle(request, A, start)
            while not (arnoldi.invariant or arnoldi.full or steps == plan.max_steps):
                arnoldi.expand()
                steps += 1
                yield Progress(1, None, None, column)
            projection = GeneralProjection(arnoldi.decomposition(), request.function, plan.spectrum)
            if (y := self._correction(projection)) is None:  # a Ritz value on a cut, or divergence
                return replace(result, certain=False, limit=Limit.MEMORY, iterations=steps)
            x = result.x + arnoldi.combine(norm * y[None])
            size, exact = A.measure(x), arnoldi.invariant
            state = self._assess(request.target(size, column).item() / norm, exact=exact)
            limit = Limit.ROUNDING if state.stagnant or exact else Limit.STEPS
            error, unmet = np.full((1, 1), norm * state.error), None if state.met else limit
            result = Approximation(x, error, size, state.certain, unmet, steps)
            yield Progress(0, error, result.copy, column)
            start = arnoldi.basis.vectors[-1].copy()
            del arnoldi  # before the next basis is allocated
        return result

    def _correction(self, projection: GeneralProjection) -> Array | None:
        """The coordinates of this cycle's update."""
        pairs, norm = projection.pairs, partial(scipy.linalg.norm, check_finite=False)
        solutions = pairs.shifted_solutions(self.nodes)
        with np.errstate(all="ignore"):
            terms = solutions * (self.weights * self.rho)
            y = terms.sum(axis=1)
            if self._updates:
                # The rule on every other node errs by the square root of the relative error.
                coarse = norm(2 * terms[:, ::2].sum(axis=1) - y)
                self._quadrature_error += coarse * min(1.0, 100 * coarse / norm(y))
            elif (singularity := projection.singularity(self.time)) is None:
                y = projection.approximant(self.time)
            elif singularity.converged and singularity.sharp:
                raise projection.f.refusal(singularity.value, self.time, self.request.op.unit)
            else:
                return None
            norms = rounding.column_norms(solutions)
            nearest = np.abs(self.nodes[:, None] - pairs.values).min(axis=1)
            self._paths += np.abs(self.rho) * norms
            self._resolvent = np.max([self._resolvent, self._paths, norms, 1 / nearest], axis=0)
            self.rho = -projection.decomposition.remainder * solutions[-1] * self.rho
        if not (np.isfinite(y).all() and np.abs(self.rho).max() < DIVERGED):
            return None
        self._updates.append(float(norm(y)))
        return y if np.iscomplexobj(pairs.H) or self.time.imag else y.real

    def _assess(self, target: float, *, exact: bool) -> Assessment:
        spectrum, updates, quadrature = self.plan.spectrum, self._updates, self._quadrature_error
        enclosure = spectrum.enclosure

        def terms(resolvent: Array) -> tuple[float, float]:
            weights = np.abs(self.weights) * resolvent
            rounded = rounding.restarts(spectrum, weights, self._paths, updates, quadrature)
            return weights @ np.abs(self.rho), rounded

        truncation, rounded = terms(self._resolvent)
        unseen, bound = terms(1 / (np.abs(self.nodes) + ZERO * enclosure.radius))[0], None
        if enclosure.certain and self.request.function.analytic_on(self.time, enclosure):
            # Outside the field of values, the resolvent is at most 1 / distance.
            bound = terms(1 / enclosure.distance(self.nodes))
        if not (exact or updates[-1] <= EPS * rounded):
            truncation = max(truncation, self._extrapolated())
        return ErrorTerms(truncation, rounded, unseen, bound).assess(target)

    def _extrapolated(self) -> float:
        """Twice the sum of the coming updates, if they go on shrinking as they have."""
        span = 2 * max(1, int(RECENT / 2 * len(self._updates)))  # cycles tend to alternate
        last, before = sum(self._updates[-span:]), sum(self._updates[-2 * span : -span])
        return 2 * last**2 / (before - last) if last < before else np.inf

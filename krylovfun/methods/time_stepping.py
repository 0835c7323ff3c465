"""exp(tA) b in short steps of time, when one step would need too much memory or make a hump.

See docs/theory.md, "Restarts".
"""

from abc import abstractmethod
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from krylovfun._typing import Array
from krylovfun.methods.base import Approximation, Limit, Plan, Progress, Run
from krylovfun.operators.counting import CountingOperator
from krylovfun.request import Request

# The first attempt allows for a result this much smaller than the vectors on the way to it.
EXPECTED_DECAY = 0.02

# A step that fails is halved, so this many failures in a row leave 1e-12 of it.
MAX_FAILURES = 40
# A step that needs under this share of the basis is lengthened.
ROOM_TO_SPARE = 0.75
# A run gives up at so many times its forecast steps.
MAX_SLOWDOWN = 200

# A certain bound on the growth of errors is used up to this factor; beyond it, the growth seen.
MAX_CERTAIN_GROWTH = 20.0
# The growth of a perturbation is needed to a few digits only.
PERTURBATION_RTOL = 1e-3

UNTRUNCATED = "that fell short, so it was run again with full orthogonalisation"


@dataclass(frozen=True, kw_only=True)
class Steppable(Plan):
    """A plan that can also take the short steps.

    Attributes
    ----------
    products
        How many the kernel should be packed for.
    vectors
        How many long vectors a basis may hold; 0 if there is no basis.
    window
        Against how many of them to orthogonalise, if not all.
    """

    products: float
    vectors: int = 0
    window: int | None = None

    @abstractmethod
    def substep(self, request: Request, A: CountingOperator, B: Array) -> Approximation:
        """The results for a request with shorter times, without a remedy or a pause."""


@dataclass(frozen=True, kw_only=True)
class SteppingPlan(Plan):
    """About `substeps` steps of time, each by the `inner` plan."""

    inner: Steppable
    substeps: int

    def run(self, request: Request, A: CountingOperator, B: Array) -> Run:
        A.prepare(self.inner.products)
        unwatched = replace(request, callback=None, progress=False)
        result = yield from _Stepper(self, A).run(unwatched, B)
        if result.limit is Limit.MEMORY and self.inner.window:
            inner, reason = replace(self.inner, window=None), f"{self.reason}; {UNTRUNCATED}"
            return replace(result, remedy=replace(self, inner=inner, reason=reason))
        return result


def stepping(inner: Steppable, substeps: int, purpose: str) -> Plan:
    """The same method, restarted in time."""
    max_steps = int(MAX_SLOWDOWN * (inner.steps + 10))
    kind = partial(SteppingPlan, max_steps=max_steps, inner=inner, substeps=substeps)
    return inner.wrapped_in(kind, f"steps in time {purpose}")


class _Stepper:
    def __init__(self, plan: SteppingPlan, A: CountingOperator) -> None:
        self.plan, self.A, self.iterations = plan, A, 0
        self._perturbation: Array | None = None

    def run(self, request: Request, B: Array) -> Run:
        result = yield from self._attempt(request, B, 1.0)
        if result.limit is Limit.ROUNDING and np.isfinite(result.error).all():
            # The size of the result is now known, so the steps can be held to it.
            for gain in (0.0, 1.0):
                target = np.maximum(request.target(result.size, gain=gain), 1e-300)
                tighter = 4 * (result.error / target).max()
                if tighter > 4 and EXPECTED_DECAY * request.rtol / tighter > 1e-15:
                    second = yield from self._attempt(request, B, tighter)
                    result = second if second.error.max() < result.error.max() else result
                    break
        return replace(result, iterations=self.iterations)

    def _attempt(self, request: Request, B: Array, tighter: float) -> Run:
        times, rtol = request.times, EXPECTED_DECAY * request.rtol / tighter
        dtype = np.result_type(B, times, complex if self.A.op.is_complex else float)
        x, error = np.zeros((len(times), *B.shape), dtype), np.full((len(times), len(B)), np.inf)
        directions = np.round(times / np.abs(times), 14)
        certain, limit = True, None
        for direction in np.unique(directions):
            (rows,) = np.nonzero(directions == direction)
            atol = request.atol / tighter / 2
            ray = replace(request, times=times[rows], rtol=rtol, atol=atol, negligible=0.0)
            proven, stopped = yield from self._along(ray, B, x, error, rows)
            certain, limit = certain and proven, limit or stopped
        result = Approximation.final(request, x, error, certain=certain)
        result = replace(result, limit=limit or result.limit, iterations=self.iterations)
        yield Progress(0, error, result.copy)
        return result

    def _along(
        self, request: Request, B: Array, x: Array, error: Array, rows: Array
    ) -> Generator[Progress, None, tuple[bool, Limit | None]]:
        """Cross the times of one direction, and fill these rows of x and of the error.

        Returns whether the errors are bounds, and what stopped the run.
        """
        plan, whole, enclosure = self.plan, request.longest, self.plan.spectrum.enclosure
        shares, basis = np.abs(request.times / whole), plan.inner.vectors
        abscissa = float((whole * enclosure.corners).real.max())
        mild = abscissa <= np.log(MAX_CERTAIN_GROWTH)
        certain = bounded = enclosure.certain and mild
        done, stride, failures, self._perturbation = 0.0, 1 / plan.substeps, 0, None
        carried, norms = np.zeros(len(B)), self.A.norms(B)
        while done < 1:
            if self.iterations >= plan.max_steps:
                return False, Limit.STEPS
            if failures > MAX_FAILURES or (failures and stride * plan.max_steps < 1):
                return False, Limit.MEMORY if basis else Limit.STEPS
            end = 1.0 if done + 1.001 * stride >= 1 else done + stride
            (due,) = np.nonzero((done < shares) & (shares <= end))
            lengths, index = np.unique(np.append(shares[due], end) - done, return_inverse=True)
            part = end - done
            rtol, atol = request.rtol * part, request.atol * part
            short = replace(request, times=whole * lengths, rtol=rtol, atol=atol)
            step = plan.inner.substep(short, self.A, B)
            self.iterations += step.iterations
            yield Progress(step.iterations)
            if step.limit in (Limit.MEMORY, Limit.STEPS):
                stride, failures = part / 2, failures + 1
                continue
            if not np.isfinite(step.size).all():
                raise OverflowError("exp(tA) b overflows. Check the signs of A and t, or shift A.")
            with np.errstate(all="ignore"):
                # Without a bound, errors are taken to grow as the vectors do, but never to decay.
                seen = np.fmax(1.0, step.size / norms)
                growth = np.exp(abscissa * lengths)[:, None] if bounded else seen
            if done and not mild:
                factor = self._growth(short, B, norms)
                growth = np.fmax(growth, factor ** (lengths[:, None] / part))
            errors = step.error + growth * carried
            x[rows[due]], error[rows[due]] = step.x[index[:-1]], errors[index[:-1]]
            B, carried, norms = step.x[-1], errors[-1], step.size[-1]
            certain, done, failures = certain and step.certain, end, 0
            if step.iterations < ROOM_TO_SPARE * basis:
                # The iterations grow like a power of the time between 1/2 and 1.
                stride = part * (0.9 * basis / max(step.iterations, 1)) ** 1.5
        return certain, None

    def _growth(self, request: Request, B: Array, norms: Array) -> float:
        """The factor by which a random perturbation grows in the step that B is to take.

        It stands for rounding errors, which excite modes that b may not hold.
        """
        if self._perturbation is None:
            # Rounding is relative to each entry, so an entry that is zero stays unperturbed.
            sizes = np.abs(B / np.where(norms > 0, norms, 1.0)[:, None]).sum(axis=0)
            self._perturbation = (self.A.op.random(0) - 0.5) * sizes
        start, rtol = self._perturbation[None].astype(B.dtype), PERTURBATION_RTOL
        if not (size := self.A.measure(start)[0]):
            return 0.0
        loose = replace(request, times=request.times[-1:], rtol=rtol, atol=np.full(1, rtol))
        step = self.plan.inner.substep(loose, self.A, start / size)
        if not step.error[0, 0] < step.size[0, 0] < np.inf:
            return 0.0
        self._perturbation = step.x[0, 0]
        return float(step.size[0, 0])

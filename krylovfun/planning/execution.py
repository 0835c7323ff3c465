"""Run the plans in turn, until one meets the tolerance."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from krylovfun._typing import EPS, Array
from krylovfun.errors import ConvergenceError, raised_by_user
from krylovfun.methods.base import Approximation, Limit, Plan, Progress, finish
from krylovfun.operators.counting import CountingOperator
from krylovfun.planning.measurement import remeasured
from krylovfun.planning.planner import HOPELESS_SECONDS, Planner
from krylovfun.request import Request
from krylovfun.solvers import serial_blas

# After rounding has stopped one method, another is tried if it costs under this many times as
# much, or under these seconds for each product.
RETRY_FACTOR, RETRY_SECONDS = 8.0, 1.0

# A run that is only to add digits to a negligible result stops at this multiple of its forecast.
PATIENCE = 3.0

# No method reaches a relative error under this, which `bounds.rounding` charges for the sum alone.
UNREACHABLE = 8 * EPS

# Below this order the kernels seldom use threads.
THREADED_FROM = 20_000

SETBACKS: dict[Limit | None, str] = {
    Limit.ROUNDING: "met its rounding errors",
    Limit.STEPS: "fell behind",
    Limit.MEMORY: "ran out of memory",
}

Attempt = tuple[Plan, Approximation]
Watcher = Callable[[Plan, Progress], None]


def execute(
    request: Request, A: CountingOperator, B: Array, watch: Watcher, known: Plan | None = None
) -> Attempt:
    """The first plan that meets the tolerance, with its results, or else the best.

    `watch` is called at each pause of a run. `known` is a plan that has served this request before.
    """
    failures: list[Attempt] = []
    obstacle: Exception | None = None
    if known is not None:
        try:
            attempt = _with_remedies(request, known, A, B, watch)
            if attempt[1].limit is None or _excused(request, attempt[1]):
                return attempt[0], replace(attempt[1], limit=None)
        except (ConvergenceError, MemoryError) as error:  # its factors may no longer fit
            if raised_by_user(error):
                raise
    for plan in Planner(request, A).plans():
        if (failures or obstacle) and not _worth_trying(request, plan, failures):
            continue
        if any(_excused(request, result) for _, result in failures):
            steps = min(plan.max_steps, int(PATIENCE * plan.steps))
            plan = replace(plan, max_steps=steps, use_remedy=False)
        try:
            attempt = _with_remedies(request, plan, A, B, watch)
        except (ConvergenceError, MemoryError) as error:  # a factorization that cannot be made
            if raised_by_user(error):
                raise
            obstacle = obstacle or error.with_traceback(None)
            A.note(f"{plan.method.name} was tried and {SETBACKS[Limit.MEMORY]}")
            continue
        if attempt[1].limit is None:
            return _chosen(A, attempt, failures)
        failures.append(attempt)
        unreachable = attempt[1].limit is Limit.ROUNDING and request.rtol <= UNREACHABLE
        if unreachable or _capped(request, attempt[1]):
            break
    if failures:
        plan, result = _chosen(A, min(failures, key=partial(_shortfall, request)), failures)
        return plan, replace(result, limit=None) if _excused(request, result) else result
    if isinstance(obstacle, ConvergenceError):
        raise obstacle
    raise ConvergenceError(
        f"The system ran out of memory ({obstacle!r}). Give the Operator a lower `memory`, "
        "so that it plans within what there is."
    ) from obstacle


def _with_remedies(
    request: Request, plan: Plan, A: CountingOperator, B: Array, watch: Watcher
) -> Attempt:
    tried = []
    while True:
        # After each small call, BLAS threads would spin on the cores that the kernels need.
        threaded = plan.method.fused and A.op.packed and A.op.size > THREADED_FROM
        with serial_blas() if threaded else nullcontext():
            watch(plan, Progress())
            result = finish(plan.run(request, A, B), partial(watch, plan))
        if result.limit is Limit.ROUNDING and request.rtol > UNREACHABLE:
            result = remeasured(request, plan, A, B, result)
        tried.append((plan, result))
        if result.limit is None:
            return tried[-1]
        if result.remedy is None or not plan.use_remedy or _capped(request, result):
            return min(reversed(tried), key=partial(_shortfall, request))
        plan = replace(result.remedy, max_steps=request.maxiter or result.remedy.max_steps)


def _capped(request: Request, result: Approximation) -> bool:
    return result.limit is Limit.STEPS and result.iterations >= (request.maxiter or np.inf)


def _excused(request: Request, result: Approximation) -> bool:
    """Whether a result that has missed its target calls for no warning all the same."""
    return bool((result.error <= request.target(result.size, gain=1.0)).all())


def _worth_trying(request: Request, plan: Plan, failures: list[Attempt]) -> bool:
    rounded = [
        earlier.seconds
        for earlier, result in failures
        if _excused(request, result)
        or (result.limit is Limit.ROUNDING and (result.error < 1e-2 * result.size).all())
    ]
    if not rounded:
        return plan.seconds / request.repeats <= HOPELESS_SECONDS
    return plan.seconds <= max(RETRY_FACTOR * max(rounded), RETRY_SECONDS * request.repeats)


def _shortfall(request: Request, attempt: Attempt) -> tuple[bool, bool, float, float]:
    """A run that went on to rounding level outranks one that was cut short.

    Among results with no digits the absolute error decides, as their sizes mean nothing.
    """
    _, result = attempt
    with np.errstate(all="ignore"):
        sizes = np.maximum(result.size, request.atol + request.negligible)
        relative = float(np.nan_to_num(result.error / sizes, nan=np.inf).max())
    finished = result.limit is Limit.ROUNDING and relative < 1
    absolute = float(np.nan_to_num(result.error, nan=np.inf).max())
    return not _excused(request, result), not finished, min(relative, 1.0), absolute


def _chosen(A: CountingOperator, best: Attempt, failures: list[Attempt]) -> Attempt:
    for plan, result in (failure for failure in failures if failure is not best):
        A.note(f"{plan.method.name} was tried and {SETBACKS[result.limit]}")
    return best

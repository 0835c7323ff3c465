"""exp(tA) B to as many digits as double precision gives, relative to each result.

One long step has a rounding error in proportion to B, which swamps a result that has decayed by
many orders. Short steps keep the relative accuracy, as they do in SciPy.
"""

import math
from dataclasses import replace

import numpy as np

from krylovfun._typing import EPS, Array
from krylovfun.actions.apply import Plans, apply
from krylovfun.actions.result import as_result, checked
from krylovfun.functions.catalog import EXP
from krylovfun.methods.base import Limit
from krylovfun.operators.base import BaseOperator
from krylovfun.request import Request

# No method reaches this tolerance, so the cheapest one runs down to its rounding errors.
FULL_PRECISION = 4 * EPS

# No relative accuracy can be had near the subnormal numbers.
UNDERFLOW = np.finfo(float).tiny / EPS

# A result is kept if its error bound is within the first of these, or within the second times the
# norm of tA, which rounding A alone could cause. Measured errors are about 30 times smaller.
ACCEPTED, ACCEPTED_PER_NORM = 1e-10, 100 * EPS

# Half of the digits are in doubt.
WORTH_A_WARNING = 1e-8

# A tolerance that some method may meet, so that one after another is tried.
REACHABLE = 1e-12

# Numbers of short steps, tried until two in a row agree. The last keeps the decay within a step
# under 10, however far the result falls in all.
SUBSTEPS = (6, 16, 45, 120, 330)

# Above this order a non-Hermitian A is spared a long Arnoldi basis at rounding level: by a series
# while t times the diameter of its enclosure is under the reach, or, if it has no enclosure, by a
# tolerance that Arnoldi can meet. Its error is then typically 1e-14.
MAX_SMALL_ORDER, MAX_SERIES_REACH = 100, 500.0


def exponential(op: BaseOperator, B: Array, times: Array) -> tuple[Array, float]:
    """exp(tA) B, and the largest relative error of a vector in it."""
    rows, longest = op.rows(B, "B"), float(np.abs(times).max())
    request = _request(op, times)
    found = apply(request, rows, "B")
    best, error = as_result(request, found).x, _relative(found.error, found.size)
    norm = 0.0 if op.enclosure is None else longest * abs(op.unit) * op.enclosure.radius
    accepted, previous = min(max(ACCEPTED, ACCEPTED_PER_NORM * norm), WORTH_A_WARNING), None
    stiff = ACCEPTED_PER_NORM * norm > WORTH_A_WARNING or op.enclosure is None
    if error > accepted and stiff:
        second = apply(replace(request, rtol=REACHABLE, method="auto"), rows, "B")
        if (reached := _relative(second.error, second.size)) < error:
            found, best, error = second, as_result(request, second).x, reached
    # Where t times the norm of A loses a slow rate, short steps lose it too, and agree.
    for extra, substeps in enumerate(SUBSTEPS * (EPS * norm < WORTH_A_WARNING)):
        if error <= accepted:
            break
        X = _in_short_steps(op, np.atleast_2d(rows), times.ravel(), longest / substeps, extra)
        if previous is not None:
            difference = _relative(op.measure(X - previous), op.measure(X))
            if difference < error:
                error, best = difference, op.present(X, times=times.ndim > 0, block=rows.ndim > 1)
        previous = X
    if error > accepted and found.limit is not Limit.ROUNDING:
        checked(request, found)
    return best, error


def _request(op: BaseOperator, t: Array, repeats: int = 1) -> Request:
    rtol, method, time = FULL_PRECISION, "auto", float(np.abs(t).max())
    if not op.hermitian and op.size > MAX_SMALL_ORDER:
        if op.enclosure is None:
            rtol, method = REACHABLE, "arnoldi"
        elif time * abs(op.unit) * op.enclosure.diameter < MAX_SERIES_REACH:
            method = "chebyshev"
    return Request.of(EXP, op, t, rtol=rtol, atol=UNDERFLOW, method=method, repeats=repeats)


def _relative(error: Array, size: Array) -> float:
    with np.errstate(all="ignore"):
        ratios = np.where(np.ravel(error) <= UNDERFLOW, 0.0, np.ravel(error) / size.ravel())
    return float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max(initial=0.0))


def _in_short_steps(
    op: BaseOperator, rows: Array, times: Array, stride: float, extra: int
) -> Array:
    """The rows at each time. `extra` more steps in every gap make each call round differently."""
    results: list[Array] = [rows] * len(times)
    reached: dict[complex, tuple[complex, Array]] = {}
    for j in np.argsort(np.abs(times)):
        time = times[j]
        direction = np.round(np.exp(1j * np.angle(time)), 12)  # steps only lead away from zero
        start, x = reached.get(direction, (0.0, rows))
        count = max(1, math.ceil(abs(time - start) / stride)) + extra
        step = _request(op, np.array((time - start) / count), count)
        plans: Plans = {}
        for _ in range(count):
            x = apply(step, x, "B", plans).x[0]
        results[j], reached[direction] = x, (time, x)
    return np.array(results)

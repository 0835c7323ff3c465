"""`frechetmv`: the top of f of a block triangular matrix."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from krylovfun._typing import Array
from krylovfun.actions.apply import apply
from krylovfun.actions.options import Keywords, as_keywords, as_times
from krylovfun.actions.result import checked
from krylovfun.errors import InputError
from krylovfun.functions.custom import FunctionLike, as_function
from krylovfun.methods import METHODS
from krylovfun.methods.base import Approximation, Limit
from krylovfun.operators.base import BaseOperator, rough_norm
from krylovfun.operators.bordered import BORDER, FrechetOperator
from krylovfun.operators.operator import operator_of
from krylovfun.request import Request


def frechetmv(
    f: FunctionLike, A: Any, E: Any, b: Any, t: ArrayLike = 1.0, **keywords: Unpack[Keywords]
) -> Any:
    """The derivative of f(t (A + sE)) b in s at 0.

    E is any matrix that A could be. Only shifts of A are factorized, so an `Operator` reuses the
    factors of earlier calls. Takes the keywords of `evaluate`.

    Examples
    --------
    >>> frechetmv("sqrt", [[4.0]], [[1.0]], [1.0]).round(12).tolist()
    [0.25]
    """
    settings, function, times = as_keywords(**keywords), as_function(f), as_times(t)
    if (method := METHODS.get(settings["method"])) is not None and method.needs_hermitian:
        raise InputError(
            f'A derivative is no Hermitian problem, as method="{method.name}" needs. Use "arnoldi".'
        )
    op, direction = operator_of(A), operator_of(E, "E")
    if direction.size != op.size:
        raise InputError(f"E must have the order of A, {op.size}, not {direction.size}.")
    if direction.ranks.layout != op.ranks.layout:
        raise InputError("A and E must both be PETSc matrices with one row ownership, or neither.")
    rows = op.rows(b, "b")
    start = np.concatenate([np.zeros_like(rows), rows], axis=-1)
    if _norm(direction) == 0:
        start = 0 * start
    request = Request.of(function, op, times, **settings)
    weight = _cautious_weight(request, direction)
    found = _derivative(request, direction, weight, start)
    if found.limit is Limit.ROUNDING and found.size.any():
        # The derivative was lost beside f(tA) b, so it is weighted up to the same size.
        plain = apply(replace(request, rtol=1e-2, callback=None), rows)
        balanced = float(plain.size.max() / max(found.size.max(), found.error.max()))
        if balanced > 10 * weight:
            second = _derivative(request, direction, balanced, start)
            found = min(found, second, key=lambda found: found.error.max())
    return checked(request, found).x


def _cautious_weight(request: Request, direction: BaseOperator) -> float:
    """A weight for E that widens the field of values by less than f can feel."""
    op, f, time = request.op, request.function, float(np.abs(request.t).max(initial=0.0))
    length = BORDER / (time or 1.0)
    if np.isfinite(f.taylor_radius(0.0)):
        clearance = 0.0 if op.enclosure is None else abs(op.unit * op.enclosure.nearest(0))
        length = BORDER * max(clearance, _norm(op) / op.size) or length
    return length / (_norm(direction) or 1.0)


def _norm(op: BaseOperator) -> float:
    return abs(op.unit) * rough_norm(op, lambda x: op.kernel(1).matvec(x))


def _derivative(
    request: Request, direction: BaseOperator, weight: float, start: Array
) -> Approximation:
    op, weight = request.op, 2.0 ** round(math.log2(weight))
    bordered = FrechetOperator(op, direction, weight)
    bordered.real = op.real and direction.real
    start = start / weight
    request = request.with_floors(
        bordered.share * op.measure(np.atleast_2d(start)[:, op.local_size :])
    )
    found = apply(replace(request, op=bordered), start)
    return replace(found, x=np.ascontiguousarray(found.x[..., : op.local_size]))

"""f(tA) b for a matrix with penalty rows, from the problem on its free unknowns."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from krylovfun._typing import EPS, Array
from krylovfun.methods.base import Approximation, Limit
from krylovfun.operators.penalties import Penalties
from krylovfun.request import Request


def through_free_unknowns(
    request: Request, rows: Array, solve: Callable[[Request, Array], Approximation]
) -> Approximation | None:
    """The result, or None if A has no penalties or these do not allow the tolerance.

    `solve` applies a request to vectors.
    """
    op, f, t = request.op, request.function, np.atleast_1d(request.t)
    if not len(request.times) or _mild(request) or (penalties := op.penalties) is None:
        return None
    B, padding = np.atleast_2d(rows), penalties.padding
    if penalties.ratio > EPS or not np.isfinite(B).all():
        return None
    request, C = request.with_floors(op.measure(B)), penalties.free_part(B)
    fixed, error = _penalised_part(request, penalties, B, C)
    error[t == 0] = 0.0
    # Before any work: f may be undefined or huge at the penalties.
    typical = np.abs(f(np.outer(t, penalties.norm))) + 1
    if not (error <= np.sqrt(request.rtol + EPS) * typical * op.measure(B)).all():
        return None
    low = penalties.condensed
    times = Request.of(f, low, request.t)
    inner = replace(request, op=low, times=times.times, order=times.order)
    found = solve(inner, C if rows.ndim > 1 else C[0])
    x, error = padding.padded(found.x) + fixed, found.error + error
    x[t == 0] = f(t[t == 0])[:, None, None] * B
    size, limit = op.measure(x), found.limit
    allowed = np.maximum(request.rtol * size, np.maximum(request.atol, request.negligible))
    if limit is None and not (error <= allowed).all():
        limit = Limit.ROUNDING
    if not (np.iscomplexobj(found.x) or x.imag.any()):
        x = x.real
    reason = f"{found.reason[:-1]}; {len(penalties.rates)} penalised unknowns were set apart."
    certain = found.certain and penalties.spread == 1
    return replace(found, x=x, error=error, size=size, limit=limit, reason=reason, certain=certain)


def _mild(request: Request) -> bool:
    """Whether f is an exponential that products serve well, so that no search is worth a pass."""
    enclosure, rates = request.op.enclosure, np.abs(request.exponents)
    return bool(enclosure and len(rates) and rates.max() * enclosure.radius < EPS**-0.5)


def _penalised_part(
    request: Request, penalties: Penalties, B: Array, C: Array
) -> tuple[Array, Array]:
    """What the penalised unknowns add to each result, and the error of that."""
    op, f, free = request.op, request.function, penalties.padding.free
    z = np.outer(request.t, penalties.rates)[:, None]
    with np.errstate(all="ignore"):
        if penalties.spread > 1:
            largest = np.abs(f(z * penalties.spread ** np.array([[-1], [0], [1]]))).max((1, 2))
            held = op.measure(B - penalties.padding.padded(C))
            held += penalties.ratio * op.measure(B)
            return np.zeros(1), np.outer(largest, held)
        held, values = penalties.penalised_part(B, C), f(z)
        x, moved = np.zeros((2, len(z), *B.shape), np.result_type(values, held))
        x[..., ~free] = values * held
        moved[..., ~free] = (np.abs(f(z * (1 + 4 * EPS)) - values) + 4 * EPS * abs(values)) * held
        return x, op.measure(moved)

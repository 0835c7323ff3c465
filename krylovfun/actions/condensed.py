"""f(tA) b for a matrix with penalty rows (docs/theory.md, "Penalties")."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from krylovfun._enclosure import ZERO
from krylovfun._floating import errstate
from krylovfun._typing import EPS, Array
from krylovfun.methods.base import Approximation, Limit
from krylovfun.operators.penalties import Penalties
from krylovfun.request import Request

# Condensing moves each free eigenvalue by up to the ratio of the penalties, which may be this
# share of the tolerance: exp magnifies it by up to 700 before it underflows.
SHARE = 1e-3

Solve = Callable[[Request, Array], Approximation]


def with_penalties(request: Request, rows: Array, solve: Solve) -> Approximation:
    """`solve(request, rows)`, but on the free unknowns alone if penalties allow that."""
    penalties = request.op.penalties if len(request.times) and not _mild(request) else None
    if penalties is None or not (rows.size and np.isfinite(rows).all()):
        return solve(request, rows)
    op, B = request.op, np.atleast_2d(rows)
    request, C = request.with_floors(norms := op.measure(B)), penalties.free_part(B)
    fixed, error, largest = _penalised_part(request, penalties, B, C)
    # f may be undefined at the penalties, or so large that their part is most of the result.
    typical = np.abs(request.function(np.outer(request.t, penalties.norm))) + 1
    slight = (error <= np.sqrt(request.rtol + EPS) * typical * norms).all()
    if slight and penalties.ratio <= max(EPS, SHARE * request.rtol):
        found = _condensed(request, penalties, solve, C if rows.ndim > 1 else C[0])
        x = found.x + (fixed if np.iscomplexobj(found.x) or fixed.imag.any() else fixed.real)
        error = error + _shifted(request, penalties, found.size, norms)
        found = _held(request, replace(found, x=x, size=op.measure(x)), error)
        if found.limit is None or penalties.ratio <= EPS:
            return found
    # A run does not see a mode that holds under eps of b, however large f is there.
    unseen = np.fmin(op.measure(fixed) + error, ZERO * largest * norms)
    return _held(request, solve(request, rows), np.nan_to_num(unseen, posinf=0.0))


def _mild(request: Request) -> bool:
    """Whether f is an exponential that products serve well, so that no search is worth a pass."""
    enclosure, rates = request.op.enclosure, np.abs(request.exponents)
    return bool(enclosure and len(rates) and rates.max() * enclosure.radius < EPS**-0.5)


def _condensed(request: Request, penalties: Penalties, solve: Solve, C: Array) -> Approximation:
    low = Request.of(request.function, penalties.condensed, request.t)
    found = solve(replace(request, op=low.op, times=low.times, order=low.order), C)
    return replace(
        found,
        x=penalties.padding.padded(found.x),
        reason=f"{found.reason[:-1]}; {len(penalties.rates)} penalised unknowns were set apart.",
        certain=False,
    )


def _held(request: Request, found: Approximation, more: Array) -> Approximation:
    """The result with more error, held against the tolerance again."""
    error = found.error + more
    allowed = np.maximum(request.rtol * found.size, np.maximum(request.atol, request.negligible))
    limit = found.limit or (None if (error <= allowed).all() else Limit.ROUNDING)
    return replace(found, error=error, limit=limit)


@errstate(all="ignore")
def _shifted(request: Request, penalties: Penalties, sizes: Array, norms: Array) -> Array:
    """The effect of changing every free eigenvalue by the share `penalties.ratio`."""
    f, step = request.function, EPS**0.5
    top = penalties.norm * penalties.rates[0] / abs(penalties.rates[0])
    z = np.outer(request.t, top * np.array([0.4, 0.7, 1.0]))
    oscillating = np.abs(f(z * (1 + step)) - f(z)).max(axis=1, keepdims=True) / step * norms
    decaying = sizes * (1 + np.abs(np.log(sizes / norms)))
    moved = np.nan_to_num(oscillating) + np.nan_to_num(decaying)
    return penalties.ratio * moved * (np.atleast_1d(request.t) != 0)[:, None]


@errstate(all="ignore")
def _penalised_part(
    request: Request, penalties: Penalties, B: Array, C: Array
) -> tuple[Array, Array, Array]:
    """What the penalties add to each result; the error of that; and the largest |f| at them."""
    op, f, fixed = request.op, request.function, ~penalties.padding.free
    z = np.outer(t := np.atleast_1d(request.t), penalties.rates)[:, None]
    values, rest = f(z), B - penalties.padding.padded(C)
    largest = np.abs(f(z * penalties.spread ** np.array([[-1], [0], [1]]))).max(axis=(1, 2))
    x, moved = np.zeros((2, len(t), *B.shape), np.result_type(values, rest))
    if penalties.spread > 1:
        error = np.outer(largest, op.measure(rest) + penalties.ratio * op.measure(B))
    else:
        held, doubt = penalties.penalised_part(B, C), 4 * EPS + penalties.ratio
        x[..., fixed] = values * held
        moved[..., fixed] = (np.abs(f(z * (1 + doubt)) - values) + doubt * abs(values)) * held
        error = op.measure(moved)
    # What the penalised unknowns pass on to the free ones is left out.
    error += penalties.ratio * np.outer(largest + np.abs(f(t * penalties.norm)), op.measure(rest))
    x[t == 0], error[t == 0] = values[t == 0, :, :1] * rest, 0.0
    return x, error, largest[:, None] * (t != 0)[:, None]

"""`phimv`: the top of one exponential of a bordered matrix, or failing that a sum of actions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from krylovfun._floating import errstate
from krylovfun._typing import EPS, Array
from krylovfun.actions.apply import SAFE_MAGNITUDES, apply
from krylovfun.actions.options import Keywords, as_keywords, as_times
from krylovfun.actions.result import Result, as_result, checked
from krylovfun.errors import InputError
from krylovfun.functions.catalog import EXP, phi
from krylovfun.methods import METHODS
from krylovfun.methods.base import Approximation, Limit, best_of, work_of
from krylovfun.operators.bordered import BORDER, PhiOperator
from krylovfun.operators.operator import operator_of
from krylovfun.request import Request


def phimv(A: Any, vectors: Sequence[Any], t: ArrayLike = 1.0, **keywords: Unpack[Keywords]) -> Any:
    """The sum over k of t^k phi_k(tA) vectors[k], at about the cost of one exponential.

    It solves u' = Au + sum over k >= 1 of t^(k-1) / (k-1)! vectors[k], from u(0) = vectors[0].
    The vectors have one shape, (n,) or (n, k). Takes the keywords of `evaluate`.

    Examples
    --------
    >>> phimv([[0.0]], [[1.0], [1.0], [1.0]], t=2.0).round(12).tolist()  # 1 + t + t^2 / 2
    [5.0]
    """
    settings = as_keywords(**keywords)
    return phi_combination(Request.of(EXP, operator_of(A), as_times(t), **settings), vectors).x


def phi_combination(request: Request, vectors: Sequence[Any]) -> Result:
    """`phimv` with its evidence, for the operator, times and keywords of a request for exp."""
    try:
        rows = [request.op.rows(v, f"vectors[{k}]") for k, v in enumerate(vectors)]
    except TypeError as error:
        raise InputError(f"vectors must be a sequence of vectors, not {vectors!r}.") from error
    if not rows or any(row.shape != rows[0].shape for row in rows):
        raise InputError("vectors must hold at least one vector, and all of one shape.")
    V = np.array(rows)
    if V.ndim == 2:
        return checked(request, _one_combination(request, V))
    if not V.shape[1]:
        raise InputError("vectors must have at least one column.")
    columns = [_one_combination(request, V[:, j]) for j in range(V.shape[1])]
    errors, size = np.concatenate([(column.error, column.size) for column in columns], axis=-1)
    x = np.stack([column.x[:, 0] for column in columns], axis=-1).swapaxes(1, 2)  # in C order
    return checked(request, _joint(columns, x=x, error=errors, size=size, block=True))


@errstate(under="ignore")
def _one_combination(request: Request, V: Array) -> Approximation:
    op, t, norms = request.op, request.t, request.op.norms(V)
    if np.isnan(norms).any():
        raise InputError("vectors holds NaN or inf.")
    (present,) = np.nonzero(norms)
    if not (present.any() and t.any()):
        return apply(request, V[0], "vectors[0]")
    V, norms = V[: present[-1] + 1], norms[: present[-1] + 1]
    shortest = np.abs(t[t != 0]).min(initial=1.0)
    sizes = op.measure(V) if op.rescaled else norms
    request = request.with_floors((shortest ** np.arange(len(V)) * sizes).max())
    # The border is not Hermitian, and has the eigenvalue 0.
    method = METHODS.get(request.method)
    unsuited = method is not None and (method.needs_hermitian or method.needs_inverse)
    moderate = len(V) * abs(np.log(np.abs(t).max() / BORDER)) < 2 * np.log(SAFE_MAGNITUDES[1])
    if unsuited or not moderate or (len(present) == 1 and op.hermitian):
        return _term_by_term(request, V, norms)
    first = _bordered(request, V, norms)
    if first.limit is not Limit.ROUNDING or request.rtol < 100 * EPS:
        return first
    # The border's share of the error can be far above a result that is small beside it.
    return best_of([first, _term_by_term(request, V, norms)])


def _bordered(request: Request, V: Array, norms: Array) -> Approximation:
    # The border holds s (rate t)^(k-1) / (k-1)!, and s makes the coupling as small as the rate.
    op, rate, k = request.op, BORDER / float(abs(request.longest)), np.arange(1, len(V))
    factors = (1 / (rate * op.unit)) ** k
    s = float(np.hypot.reduce(np.abs(factors) * norms[1:]))
    bordered = PhiOperator(op, (rate * factors / s)[:, None] * V[1:], rate)
    bordered.real = op.real and not np.iscomplexobj(V)
    bordered.products_to_build, op.products_to_build = op.products_to_build, 0
    start = np.concatenate([V[0], s * np.eye(len(k))[0]])
    found = apply(replace(request, op=bordered), start, "vectors")
    return replace(found, x=np.ascontiguousarray(found.x[..., : V.shape[1]]))


@errstate(all="ignore")
def _term_by_term(request: Request, V: Array, norms: Array) -> Approximation:
    op, t, (present,) = request.op, request.t, np.nonzero(norms)
    longest, V = np.abs(t).max(), V.copy()
    for k in range(1, len(V)):  # a factor at a time, since t^k may overflow where t^k V[k] does not
        V[k:] *= longest
    if np.isnan(op.norms(V)).any():
        raise OverflowError("t^k vectors[k] overflows double precision.")
    powers = (np.atleast_1d(t) / longest)[None, :, None] ** present[:, None, None]
    rtol, atol, spent = request.rtol / len(present) ** 2, request.atol, []
    for _ in range(2):
        # A callback would be shown single terms, not the sum.
        floors = {"atol": atol / len(present), "negligible": request.negligible / len(present)}
        share = replace(request, rtol=rtol, callback=None, **floors)
        terms = [
            apply(replace(share, function=phi(k)), V[k], f"vectors[{k}]") for k in present.tolist()
        ]
        spent += terms
        x = np.asarray(sum(p[..., None] * term.x for p, term in zip(powers, terms, strict=True)))
        error = (np.abs(powers) * [term.error + EPS * term.size for term in terms]).sum(axis=0)
        size = op.measure(x)
        target = request.target(size, gain=1.0)
        if (met := bool((error <= target).all())) or any(term.limit for term in terms):
            break
        # The terms cancel, so each is now held to the size of their sum.
        rtol, atol = 0.0, target[error > 0].min() / 2
    if not np.isfinite(size).all():
        raise OverflowError("The combination overflows double precision.")
    whole = _joint(terms, x=x, error=error, size=size)
    whole = replace(whole, limit=None if met else whole.limit or Limit.ROUNDING, **work_of(spent))
    if request.callback is not None:
        request.callback(as_result(request, whole.copy()))
    return whole


def _joint(parts: list[Approximation], **fields: Any) -> Approximation:
    """The evidence of the part that had the hardest time, the work of all, and these fields."""
    worst = max(parts, key=lambda part: (part.limit is not None, part.iterations))
    return replace(worst, certain=all(part.certain for part in parts), **work_of(parts), **fields)

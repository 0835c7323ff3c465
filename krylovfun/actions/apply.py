"""A request, applied to vectors: the way that every public call takes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from krylovfun._floating import errstate
from krylovfun._typing import EPS, Array
from krylovfun.actions.condensed import with_penalties
from krylovfun.actions.result import Result, as_result
from krylovfun.errors import InputError, call_user
from krylovfun.methods.base import Approximation, Limit, Plan, Progress
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.counting import CountingOperator
from krylovfun.planning.execution import execute
from krylovfun.request import Request

# Vectors with norms outside this range are scaled by a power of two first.
SAFE_MAGNITUDES = (1e-30, 1e30)
# An error under this may have underflowed.
UNDERFLOW = 1e-305

#: The plan that last served an operator, for real and for complex vectors.
Plans: TypeAlias = dict[tuple[BaseOperator, bool], Plan]


@errstate(under="ignore", over="ignore")  # results are checked for both
def apply(
    request: Request, rows: Array, name: str = "b", plans: Plans | None = None
) -> Approximation:
    """f(tA) times a vector, or the rows of a block, from `BaseOperator.rows`.

    `plans` remembers those that last served this request.
    """
    solve = partial(_planned, name=name, plans={} if plans is None else plans)
    return with_penalties(request, rows, solve)


def _planned(request: Request, rows: Array, name: str, plans: Plans) -> Approximation:
    call = _Call(request, rows, name)
    B = call.B
    if not (len(request.times) and len(B)):
        nothing = Approximation.zero(len(request.times), B)
        return call.restored(replace(nothing, certain=True, limit=None), None)
    atol, negligible = request.floors(call.norms * call.scales)
    is_complex = np.iscomplexobj(B)
    scaled = replace(
        request,
        atol=(atol / call.scales)[call.active],
        negligible=(negligible / call.scales)[call.active],
        columns=len(B),
        complex_vectors=is_complex,
    )
    try:
        plan, result = execute(scaled, call.A, B, call.watch, plans.get((request.op, is_complex)))
    finally:
        if call.bar is not None:
            call.bar.close()
    if result.limit is None:
        plans[request.op, is_complex] = plan
    if max(call.scales) > 1:  # what underflowed for the scaled b need not for the user's
        result = replace(result, error=np.maximum(result.error, UNDERFLOW))
        if (scaled.target(result.size, gain=1.0) < UNDERFLOW).any():
            result = replace(result, limit=result.limit or Limit.ROUNDING)
    return call.restored(result, plan)


class _Call:
    """One call's vectors, scaled and rid of zeros on the way in, and its evidence."""

    def __init__(self, request: Request, rows: Array, name: str) -> None:
        op = request.op
        self.request, self.rows, self.block = request, np.atleast_2d(rows), rows.ndim == 2
        self.A = CountingOperator(op)
        self.A.matvecs, op.products_to_build = op.products_to_build, 0
        self.scales, scaled = np.ones(len(self.rows)), self.rows
        self.norms = op.norms(scaled)
        if not all(SAFE_MAGNITUDES[0] < norm < SAFE_MAGNITUDES[1] for norm in self.norms):
            self.scales = op.magnitudes(self.rows)
            if np.isnan(self.scales).any():
                raise InputError(f"{name} holds NaN or inf.")
            scaled = self.rows / self.scales[:, None]
            self.norms = op.norms(scaled)
        self.active = self.norms > 0
        self.B = scaled if all(self.active) else scaled[self.active]
        if op.rescaled:
            self.norms = op.measure(scaled)
        self._active_scales = self.scales[self.active]
        self.history: list[float] = []
        self.bar: Any = None
        # Of the processes that share a call, only one draws.
        if request.progress and op.ranks.rank == 0:
            from krylovfun._progress import StepBar

            self.bar = StepBar()

    def watch(self, plan: Plan, progress: Progress) -> None:
        """At each pause of a run: keep the history, move the bar, and call back."""
        request, (steps, error, approximation, columns) = self.request, progress
        if error is not None:
            errors = error * self._active_scales[columns]
            finite = errors[np.isfinite(errors)]  # shorter times wait, unassessed, for the longest
            self.history.append(float(finite.max()) if len(finite) else np.inf)
        if self.bar is not None:
            self.bar.follow(plan, plan.method.name, int(plan.steps), columns.start)
            self.bar.advance(steps, None if error is None else self.history[-1])
        if request.callback is not None and approximation is not None:
            shown = as_result(request, self.restored(approximation(), plan, columns))
            call_user(self._call_back, request.callback, shown)

    def _call_back(self, callback: Callable[[Result], Any], shown: Result) -> None:
        with self.request.op.ranks.agreed():
            callback(shown)

    def restored(
        self, result: Approximation, plan: Plan | None, columns: slice | None = None
    ) -> Approximation:
        """The results for the user's times and vectors. With `columns`, only those are known."""
        request, op, A = self.request, self.request.op, self.A
        x, error, size = self._spread(result, columns or slice(None))
        if columns is None and not np.isfinite(size).all() and np.isnan(op.magnitudes(x)).any():
            raise OverflowError(f"{request.function.name}(tA) b overflows double precision.")
        if np.iscomplexobj(self.rows) or np.iscomplexobj(request.t) or not op.real:
            x = x.astype(complex, copy=False)
        elif np.iscomplexobj(x) and (request.function.real or (op.measure(x.imag) <= error).all()):
            x = np.ascontiguousarray(x.real)
        method, reason = "dense", "there is nothing to compute, since t or b is zero"
        if plan is not None:
            method, reason = plan.method.name, plan.reason
        return replace(
            result,
            x=x,
            error=error,
            size=size,
            block=self.block,
            method=method,
            reason="; ".join([reason[0].upper() + reason[1:], *A.notes]) + ".",
            history=tuple(self.history),
            matvecs=A.matvecs,
            solves=A.solves,
            factorizations=A.factorizations,
        )

    def _spread(self, result: Approximation, columns: slice) -> tuple[Array, Array, Array]:
        moving, chosen = self.request.order >= 0, self.active.nonzero()[0][columns]
        x, error, size, order = result.x, result.error, result.size, self.request.order[moving]
        if order.tolist() != list(range(len(x))):
            x, error, size = x[order], error[order], size[order]
        if any(scale != 1 for scale in self.scales):
            scales = self.scales[chosen]
            with np.errstate(over="ignore", invalid="ignore"):
                x, error, size = x * scales[:, None], error * scales, size * scales
        if error.shape == (shape := (len(moving), len(self.rows))) and error.size:
            return x, error, size
        at_zero = 0.0 if moving.all() else self.request.function(np.zeros(1))[0]
        still = at_zero * self.rows
        whole = np.zeros((*shape, self.rows.shape[1]), np.result_type(still, x))
        errors, sizes = np.zeros((2, *shape))
        whole[~moving], sizes[~moving] = still, abs(at_zero) * self.norms * self.scales
        errors[~moving] = EPS * sizes[~moving] * (at_zero != 1)
        errors[np.ix_(moving, self.active)] = np.inf
        where = np.flatnonzero(moving)[:, None], chosen
        whole[where], errors[where], sizes[where] = x, error, size
        return whole, errors, sizes

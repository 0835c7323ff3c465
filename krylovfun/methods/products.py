"""A whole power of A, by that many products."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from krylovfun._typing import Array
from krylovfun.bounds import rounding
from krylovfun.errors import InputError
from krylovfun.methods.base import Approximation, Limit, Method, Plan, Progress, Run
from krylovfun.operators.base import rough_norm
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.spectrum import Spectrum
from krylovfun.request import Request


class Products(Method):
    name = "products"
    polynomial = a_priori = True
    needs_spectrum = projects = False

    def forecast(self, request: Request, spectrum: Spectrum) -> Plan:
        if (plan := self.offer(request, spectrum)) is None:
            raise InputError(
                f'method="products" needs a whole power p >= 0, not {request.function.name}. '
                'Use method="auto".'
            )
        return plan

    def offer(self, request: Request, spectrum: Spectrum) -> Plan | None:
        if (p := request.function.whole_power) is None:
            return None
        cost = request.op.cost(products := p * request.total_vectors)
        return ProductsPlan(
            method=self,
            reason="a whole power is that many products",
            spectrum=spectrum,
            seconds=cost.setup + products * cost.product,
            steps=p,
            max_steps=request.maxiter or p,
        )


@dataclass(frozen=True, kw_only=True)
class ProductsPlan(Plan):
    def explained(self, clause: str) -> Self:
        """The power is reason enough."""
        return self

    def run(self, request: Request, A: CountingOperator, B: Array) -> Run:
        p, op = int(self.steps), A.op
        if p > self.max_steps:
            return Approximation.zero(len(request.times), B)
        A.prepare(p * request.total_vectors)
        norm = rough_norm(op, A.matvec)
        # Each product takes the longest time with it, since A^p alone may overflow.
        x, error, time = B, np.zeros(len(B)), abs(request.longest)
        with np.errstate(over="ignore", invalid="ignore"):  # the caller checks the result
            for _ in range(p):
                error = rounding.product(op, time * norm, error, A.norms(x))
                x = time * A.matvec(x)
                yield Progress(1)
            powers = (request.times / time)[:, None] ** p
            error = np.abs(powers) * (error + rounding.SUMMATION * A.norms(x))
        done = Approximation.final(request, powers[..., None] * x, error, certain=False)
        yield Progress(0, error, done.copy)
        # A solve with the mass may drop tiny entries in every run, and large rows magnify them.
        measurable = done.limit is Limit.ROUNDING and (op.explicit or not op.graded)
        rest = 0 * done.size if measurable else None
        return replace(done, iterations=p, unmeasurable=rest)

"""Rounding errors measured by runs on perturbed data, where their model is too coarse to decide.

See docs/theory.md, "Rounding".
"""

from dataclasses import replace

import numpy as np

from krylovfun._typing import Array
from krylovfun.bounds import rounding
from krylovfun.methods.base import Approximation, Limit, Plan, finish
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.perturbed import PerturbedOperator
from krylovfun.request import Request


def remeasured(
    request: Request, plan: Plan, A: CountingOperator, B: Array, result: Approximation
) -> Approximation:
    """A result that rounding has kept from its tolerance, with a measured error if that is less."""
    if result.unmeasurable is None:
        return result
    target = request.target(result.size, gain=1.0)
    rest, samples = result.unmeasurable + rounding.SUMMATION * result.size, []
    missed = result.error > target
    if not (missed.any() and (rest < target)[missed].all()):
        return result
    unwatched = replace(request, callback=None, progress=False)
    for seed in range(rounding.MAX_MEASUREMENTS):
        perturbed = PerturbedOperator(A, seed)
        second = finish(
            replace(plan, on_trial=False).run(unwatched, perturbed, perturbed.changed(B))
        )
        A.matvecs, A.solves = A.matvecs + perturbed.matvecs, A.solves + perturbed.solves
        A.factorizations += perturbed.factorizations
        samples.append(np.nan_to_num(A.measure(second.x - result.x), nan=np.inf))
        error = np.minimum(result.error, rest + rounding.measured(samples))
        hopeless = rest + rounding.measured(samples * rounding.MAX_MEASUREMENTS) > target
        if (error <= target).all() or hopeless[missed].any():
            break
    if not (error < result.error).any():
        return result
    A.note("rounding errors were measured on perturbed data")
    limit = None if (error <= request.target(result.size)).all() else Limit.ROUNDING
    return replace(result, error=error, certain=False, limit=limit)

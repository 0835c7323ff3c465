"""Every method has a forecast, and a run that can be paused and resumed."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pytest

import krylovfun as kf
from krylovfun.functions.catalog import EXP
from krylovfun.methods import METHODS
from krylovfun.methods.base import Limit, finish
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.operator import operator_of
from krylovfun.operators.spectrum import Spectrum
from krylovfun.request import Request
from tests.actions.reference import Grid, assert_close, random

GRID, TIMES = Grid(20, 15, shift=0.1), np.array([-0.5, -8.0])
B = random(2, GRID.n)
FOR_EXP = [name for name in METHODS if name != "products"]


def start(name, **keywords):
    op = operator_of(GRID.A)
    request = Request.of(EXP, op, TIMES, method=name, atol=np.zeros(2), columns=2)
    request, A = replace(request, **keywords), CountingOperator(op)
    plan = METHODS[name].forecast(request, Spectrum.unprobed(op))
    return plan, A, plan.run(request, A, B)


@pytest.mark.parametrize("name", FOR_EXP)
def test_a_forecast_does_no_work_and_its_run_meets_the_tolerance(name):
    plan, A, run = start(name)
    assert (plan.method.name, A.matvecs, A.factorizations) == (name, 0, 0)
    assert 0 < plan.seconds < np.inf
    result = finish(run)
    assert result.limit is None
    assert_close(result.x.transpose(0, 2, 1), GRID.exact("exp", B.T, TIMES), axis=1)


def test_runs_that_take_turns_give_the_bits_of_runs_alone():
    def kept(run, results, name):
        results[name] = yield from run

    results = {}
    list(zip_longest(*(kept(start(name)[2], results, name) for name in FOR_EXP)))
    for name in FOR_EXP:
        np.testing.assert_array_equal(results[name].x, finish(start(name)[2]).x)


@pytest.mark.parametrize("name", [name for name in METHODS if METHODS[name].needs_spectrum])
def test_a_paused_run_has_spent_only_part_and_shows_honest_results(name):
    _, A, run = start(name, callback=print)  # which asks for frequent checks; a run never calls it
    checks = (progress for progress in run if progress.error is not None)
    for _ in range(4):
        progress = next(checks)
    shown, spent = progress.approximation(), A.matvecs
    exact = GRID.exact("exp", B[progress.columns].T, TIMES).transpose(0, 2, 1)
    assert shown.limit is Limit.STEPS
    assert (np.linalg.norm(shown.x - exact, axis=-1) <= shown.error).all()
    assert finish(run).limit is None
    assert A.matvecs > 2 * spent


def test_a_stop_iteration_from_the_users_code_comes_out_as_it_is():
    poles = iter([1.0, 2.0])
    with pytest.raises(StopIteration):
        kf.expmv(-GRID.A, B[0], poles=lambda ritz, used: next(poles))

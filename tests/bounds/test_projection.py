"""The error of a projection, from the first steps down to rounding level."""

import numpy as np
import pytest

from krylovfun.bounds.general import GeneralProjection
from krylovfun.bounds.hermitian import HermitianProjection
from krylovfun.functions.catalog import NAMED
from krylovfun.operators.spectrum import Spectrum
from tests.krylov.models import HADAMARD, INF, assert_covers, designed, model

FEMTOSECOND = -1e-15j / 1.0546e-34  # -i t / hbar, in 1/J
MARKOV = ["sqrt", "invsqrt", "log"]


def history(name, f, t, poles, orders, **options):
    """The terms of the error and the true error, after so many poles. None asks for Lanczos."""
    case, projections, found = model(name), [], []
    process = case.lanczos(0) if poles is None else case.arnoldi([], **options)
    for step in range(1, orders[-1] + 1):
        process.expand(*[] if poles is None else [poles[step % len(poles)]])
        arguments = process.decomposition(), NAMED[f], Spectrum.unprobed(case.op)
        if not case.op.hermitian:
            projections.append(GeneralProjection(*arguments, projections[:]))
        if step in orders:
            projection = projections[-1] if projections else HermitianProjection(*arguments)
            assert projection.singularity(t) is None
            x = process.combine(projection.approximant(t)[None])[0]
            found.append((projection.error(t, target=1.0), case.error(x, f, t)))
    terms, true = zip(*found, strict=True)
    bounds = [sum(each.bound) for each in terms]
    return bounds, [max(each.truncation + each.rounding, each.unseen) for each in terms], true


@pytest.mark.parametrize(
    ("name", "f", "t", "poles", "orders", "factor"),
    [
        ("fin", "exp", -0.1, None, [6, 18, 30], 5),
        ("fin", "exp", -0.1, [-100.0], [4, 12, 20], 3),
        ("elements", "exp", -0.03, [INF], [6, 18, 30], 5),
        ("elements", "exp", -0.03, [-300.0], [4, 12, 20], 4),
        ("chain", "exp", FEMTOSECOND, None, [12, 18, 24], 2),
        ("chain", "exp", FEMTOSECOND, [1e-18j], [4, 12, 20], 3),
        ("gap", "sign", 1.0, None, [6, 13, 30], 20),
        ("gap", "sign", 1.0, [2j], [2, 8, 20], 6),
        *[("fin", f, 1.0, None, [5, 10, 30], 15) for f in MARKOV],
        *[("fin", f, 1.0, [INF, 0.0], [4, 9, 17], 8) for f in MARKOV],
        *[("elements", f, 1.0, [-30 + 30j], [2, 8, 14], 50) for f in MARKOV],
        *[("geometric", f, 1.0, [-1e3, -10.0], [4, 16, 40], 25) for f in MARKOV],
    ],
)
def test_hermitian_truncation_error(name, f, t, poles, orders, factor):
    bounds, estimates, true = history(name, f, t, poles, orders)
    assert_covers(bounds, true, factor)
    assert_covers(estimates, true, factor)


@pytest.mark.parametrize(
    ("name", "f", "t", "poles", "orders", "factor"),
    [
        ("river", "exp", -1e3, [INF], [12, 18, 30], 8),
        ("river", "exp", -1e3, [-0.01], [8, 16, 20], 8),
        ("guides", "exp", -0.01, [INF], [6, 12, 18], 6),
        ("guides", "exp", -0.01, [-1e3 + 300j], [8, 10, 12], 6),
        *[("river", f, 1.0, [INF], [10, 20, 45], 18) for f in MARKOV],
        *[("river", f, 1.0, [-3e-3 + 3e-3j], [4, 6, 12], 18) for f in MARKOV],
        *[("guides", f, 1.0, [-900.0], [8, 10, 12], 5) for f in MARKOV],
    ],
)
def test_non_hermitian_truncation_error(name, f, t, poles, orders, factor):
    bounds, estimates, true = history(name, f, t, poles, orders)
    # These matrices do not need the constant of Crouzeix and Palencia, so all of it must be left.
    assert_covers(bounds, (1 + 2**0.5) * np.array(true), factor / (1 + 2**0.5))
    assert_covers(estimates, true, 150)


def test_a_non_hermitian_estimate_waits_for_an_earlier_iterate_to_compare_with():
    case = model("river")
    arguments = case.arnoldi([INF] * 20).decomposition(), NAMED["exp"], Spectrum.unprobed(case.op)
    assert GeneralProjection(*arguments).error(-1e3, 1.0).truncation == INF


def test_the_bound_needs_no_orthogonal_basis():
    bounds, _, true = history("river", "exp", -1e3, [INF], [12, 18, 30], window=2)
    assert_covers(bounds, true, 10)


@pytest.mark.parametrize("noise", [0.0, 1e-8], ids=["rounding", "inexact solves"])
@pytest.mark.parametrize(
    ("name", "f", "t", "poles"),
    [
        ("fin", "exp", -0.1, [-100.0]),
        ("fin", "invsqrt", 1.0, [INF, 0.0]),
        ("elements", "log", 1.0, [-3.0, -30.0, -300.0, INF]),
        ("river", "exp", -1e3, [-0.01]),
        ("river", "invsqrt", 1.0, [-2e-3, -1e-2]),
        ("guides", "sqrt", 1.0, [-900.0]),
    ],
)
def test_the_error_that_more_poles_cannot_reduce(name, f, t, poles, noise):
    bounds, estimates, true = history(name, f, t, poles, [50, 55], noise=noise)
    assert_covers(bounds, true, 200)
    assert_covers(estimates, true, 200)


@pytest.mark.parametrize(
    ("name", "f", "t", "poles", "orders"),
    [
        ("fin", "exp", -0.1, None, [45, 60]),
        ("geometric", "invsqrt", 1.0, None, [400, 500]),
        ("river", "exp", -1e3, [INF], [45, 55]),
    ],
)
def test_the_error_that_more_products_cannot_reduce(name, f, t, poles, orders):
    bounds, estimates, true = history(name, f, t, poles, orders)
    assert_covers(bounds, true, 200)
    assert_covers(estimates, true, 200)


@pytest.mark.parametrize("kind", [HermitianProjection, GeneralProjection])
def test_an_eigenvalue_that_no_ritz_value_has_found_is_in_the_unseen_term(kind):
    case, b = model("gap"), HADAMARD[24:].sum(axis=0) / 40**0.5 + 1e-9 * HADAMARD[0]
    process, spectrum = case.arnoldi([INF] * 14, b), Spectrum.unprobed(case.op)
    projection = kind(process.decomposition(), NAMED["exp"], spectrum)
    x, terms = process.combine(projection.approximant(-5.0)[None])[0], projection.error(-5.0, 1.0)
    true = case.norm(x - HADAMARD @ (np.exp(-5 * case.eigenvalues) * (HADAMARD @ b)))
    assert_covers([terms.unseen, sum(terms.bound)], true, 20)


@pytest.mark.parametrize(("name", "f"), [("singular", "sqrt"), ("guides", "sign")])
def test_no_bound_is_claimed_where_the_theorem_does_not_apply(name, f):
    case = model(name)
    kind, t = (HermitianProjection, 1.0) if case.op.hermitian else (GeneralProjection, 1 + 2j)
    projection = kind(
        case.arnoldi([INF] * 64).decomposition(), NAMED[f], Spectrum.unprobed(case.op)
    )
    assert projection.error(t, 1.0).bound is None


@pytest.mark.parametrize("kind", [HermitianProjection, GeneralProjection])
def test_a_ritz_value_on_the_cut_is_an_eigenvalue_only_once_it_has_converged(kind):
    case = designed(np.r_[-5.0, np.linspace(1, 8, 63)])
    early, late = (
        kind(case.arnoldi([INF] * m).decomposition(), NAMED["log"], Spectrum.unprobed(case.op))
        for m in (4, 30)
    )
    assert early.singularity(1.0)[1] is False
    assert late.singularity(1.0) == (pytest.approx(-5), True, True)

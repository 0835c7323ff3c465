"""The contour method: right on rates of any spread, honest, and never used on an oscillation."""

import math

import flint
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, splu
from scipy.stats import binom, poisson

import krylovfun as kf
from krylovfun.methods import METHODS
from krylovfun.quadrature.localization import Localization
from krylovfun.quadrature.region import Region

norm = scipy.linalg.norm

DAY, YEAR = 86400.0, 3.15576e7

# From uranium-238 to lead-206, by half-lives in seconds.
URANIUM = [4.468e9 * YEAR, 24.1 * DAY, 69.5, 2.455e5 * YEAR, 7.538e4 * YEAR, 1600 * YEAR]
URANIUM += [
    3.8235 * DAY,
    185.9,
    1608,
    1194,
    1.643e-4,
    22.2 * YEAR,
    5.012 * DAY,
    138.4 * DAY,
    np.inf,
]


def generator(rates):
    """rates[i, j] leads from j to i."""
    rates = sp.csr_array(rates)
    return sp.csr_array(rates - sp.diags_array(rates.sum(axis=0)))


def chain(rates):
    rates = np.asarray(rates, float)
    return sp.csr_array(sp.diags_array([-rates, rates[:-1]], offsets=[0, -1]))


def ring(rates):
    return generator(np.roll(np.diag(rates), 1, axis=0))


def line(n):
    return sp.csr_array(sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)))


def first(n):
    return np.eye(1, n)[0]


def exact(A, b, t=1.0):
    """exp(tA) b in ball arithmetic."""
    A, b = sp.csr_array(A).toarray() + 0j, np.reshape(b, (len(b), -1)) + 0j
    with flint.ctx.workprec(300):
        X = (flint.acb_mat(A.tolist()) * flint.acb(complex(t))).exp() * flint.acb_mat(b.tolist())
    return np.array([complex(entry) for entry in X.entries()]).reshape(b.shape).squeeze()


def contour(A, b, t=1.0, f="exp", **keywords):
    return kf.evaluate(f, A, b, t=t, method="contour", **keywords)


def assert_right(result, right, rtol=1e-8):
    assert result.converged
    assert result.error_kind == "estimate"
    assert norm(result.x - right) <= result.error <= 1.01 * rtol * norm(right)


SERIES = chain(math.log(2) / np.array(URANIUM))


class TestRates:
    @pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-13])
    @pytest.mark.parametrize("years", [1e2, 1e6, 1e10])
    def test_uranium_series(self, years, rtol):
        result = contour(SERIES, first(15), years * YEAR, rtol=rtol)
        assert_right(result, exact(SERIES, first(15), years * YEAR), rtol)
        assert result.factorizations == result.iterations == len(result.poles) <= 70

    @pytest.mark.parametrize("form", [sp.csr_array, sp.csr_array.toarray])
    @pytest.mark.parametrize("transposed", [False, True])
    @pytest.mark.parametrize("seed", range(3))
    def test_branching_over_35_decades_with_slow_returns(self, seed, transposed, form):
        rng, n = np.random.default_rng(seed), 20
        forward = np.tril(rng.random((n, n)) < 0.3, -1) * 10 ** rng.uniform(-18, 17, n)
        A = generator(forward + np.triu(rng.random((n, n)) < 0.1, 1) * 1e-9)
        order, b = rng.permutation(n), rng.random(n)
        A = sp.csr_array((A.T if transposed else A).tocsr()[order][:, order])
        assert_right(contour(form(A), b, 1e9, rtol=1e-11), exact(A, b, 1e9), 1e-11)

    @pytest.mark.parametrize(("n", "rate"), [(30, 30.0), (100, 100.0), (200, 40.0)])
    def test_long_chain_of_equal_rates(self, n, rate):
        assert_right(contour(chain([rate] * n), first(n)), poisson.pmf(np.arange(n), rate))

    @pytest.mark.parametrize(("n", "rate"), [(1, 400.0), (10, 100.0), (60, 300.0)])
    def test_a_result_that_has_decayed_keeps_its_digits(self, n, rate):
        result = contour(chain([rate] * n), first(n), atol=0)
        assert_right(result, poisson.pmf(np.arange(n), rate))

    def test_a_result_that_underflows_is_zero(self):
        assert not contour(chain([1e9, 1e5]), [1.0, 1.0]).x.any()

    def test_growth(self):
        A = np.array([[30.0, 1e-3], [1e9, -1e12]])
        assert_right(contour(A, [1.0, 0.0]), exact(A, [1.0, 0.0]))

    def test_a_fast_equilibrium_is_as_sensitive_as_its_entries_make_it(self):
        A = generator([[0, 3e12, 0], [1e12, 0, 0], [0, 1, 0]])
        with pytest.warns(kf.AccuracyWarning):
            result = contour(A, first(3))
        assert norm(result.x - exact(A, first(3))) <= result.error < 0.1


class TestArguments:
    def test_times_share_contours(self):
        times, B = YEAR * np.geomspace(1e5, 9e6, 12), np.eye(15)[:, [0, 3]] * [1, 1j]
        result = contour(SERIES, B, times)
        errors = norm(result.x - [exact(SERIES, B, t) for t in times], axis=1)
        assert result.converged
        assert (errors <= result.error).all()
        assert result.factorizations < 12 * contour(SERIES, B, times[-1]).factorizations / 2

    @pytest.mark.parametrize("t", [3 + 2j, -0.5, 1.5j])
    def test_complex_and_negative_times(self, t):
        assert_right(contour(line(12), first(12), t), exact(line(12), first(12), t))

    @pytest.mark.parametrize("k", [1, 3, 16])
    def test_phi_functions(self, k):
        t = 1e6 * YEAR
        bordered = scipy.linalg.block_diag(t * SERIES.toarray(), np.eye(k, k=1))
        bordered[0, 15] = 1
        result = contour(SERIES, first(15), t, kf.functions.phi(k), rtol=1e-11, atol=0)
        assert_right(result, exact(bordered, np.eye(15 + k)[-1])[:15], 1e-11)

    @pytest.mark.parametrize("method", ["contour", "auto"])
    def test_sources(self, method):
        t, feed = 1e6 * YEAR, 1e-13 * np.eye(15)[3]
        bordered = np.block([[SERIES.toarray(), feed[:, None]], [np.zeros(16)]])
        right = exact(bordered, np.append(first(15), 1), t)[:15]
        x = kf.phimv(SERIES, [first(15), feed], t, method=method, rtol=1e-11)
        assert norm(x - right) <= 1e-11 * norm(right)

    @pytest.mark.parametrize("wind", [0.0, 0.1])
    def test_penalty_row_with_a_mass(self, wind):
        n = 25
        K = (line(n) + wind * (sp.eye_array(n, k=-1) - sp.eye_array(n, k=1))).toarray()
        M, b = np.eye(n) + line(n).toarray() / 6, 1 - first(n)
        right = scipy.linalg.expm(20 * np.linalg.solve(M[1:, 1:], K[1:, 1:])) @ b[1:]
        K[0, 0] = -1e30
        result = contour(kf.Operator(sp.csr_array(K), mass=sp.csr_array(M)), b, 20.0)
        assert_right(result, np.append(0, right))

    def test_own_solver_with_a_claimed_spectrum(self):
        def solver(shift):
            return splu(sp.csc_array(line(30) - shift * sp.eye_array(30))).solve

        op = kf.Operator(aslinearoperator(line(30)), spectrum=(-4, 0), solver=solver)
        assert_right(contour(op, first(30), 50.0), exact(line(30), first(30), 50.0))

    def test_an_operator_keeps_the_factors(self):
        op = kf.Operator(SERIES)
        counts = [contour(op, b, 1e6 * YEAR).factorizations for b in np.eye(15)[[0, 0]]]
        assert counts[0] > counts[1] == 0

    def test_callback_is_shown_honest_results(self):
        shown, right = [], exact(SERIES, first(15), 1e6 * YEAR)
        result = contour(SERIES, first(15), 1e6 * YEAR, callback=shown.append)
        assert [each.error for each in shown] == list(result.history)
        assert [each.converged for each in shown] == [False, True]
        assert all(norm(each.x - right) <= each.error for each in shown)

    @pytest.mark.parametrize("maxiter", [3, 15])
    def test_maxiter_bounds_the_nodes(self, maxiter):
        with pytest.raises(kf.ConvergenceError, match="maxiter") as failure:
            contour(SERIES, first(15), 1e6 * YEAR, maxiter=maxiter)
        result = failure.value.result
        assert result.factorizations == result.iterations <= maxiter
        assert norm(result.x - exact(SERIES, first(15), 1e6 * YEAR)) <= result.error

    def test_memory(self):
        A, b = chain(np.geomspace(1e9, 1e-9, 400)), first(400)
        op = kf.Operator(A, memory=600_000)
        np.testing.assert_allclose(contour(op, b).x, contour(A, b).x, atol=1e-12)
        with pytest.raises(kf.ConvergenceError, match="memory"):
            contour(kf.Operator(A, memory=10_000), b)

    def test_refusals_say_why(self):
        with pytest.raises(kf.InputError, match="not sqrt"):
            contour(-line(5), np.ones(5), f="sqrt")
        with pytest.raises(kf.InputError, match="entries of A"):
            contour(aslinearoperator(SERIES), first(15))


ROTATION = np.array([[-1.0, 1e6], [-1e6, -1.0]])

OSCILLATING = {
    "resonator": ROTATION,
    "resonator beside a fast decay": scipy.linalg.block_diag(ROTATION, [[-1e20]]),
    "resonator coupled to a fast decay": [[-1, 1e6, 1], [-1e6, -1, 0], [0, 1, -1e25]],
    "long cycle": ring([1e5] * 600),
    "Schroedinger": 1e4j * line(100),
    "central advection": 1e4 * (sp.eye_array(100, k=1) - sp.eye_array(100, k=-1)),
    # Each alone would decay by exp(-80), but they hand the signal on.
    "cascade of damped resonators": sp.block_diag([chain([80.0] * 90) + 1e5j * np.eye(90), [[0]]]),
}


class TestSpectrum:
    @pytest.mark.parametrize("name", OSCILLATING)
    def test_an_oscillation_is_refused(self, name):
        A = sp.csr_array(OSCILLATING[name])
        with pytest.raises(kf.InputError, match="oscillation"):
            contour(A, first(A.shape[0]))

    def test_auto_passes_over_it_for_a_stiff_oscillation(self):
        A = scipy.linalg.block_diag(ROTATION / 1e3, [[-1e20]])
        result = kf.evaluate("exp", A, np.ones(3), check=False)
        assert "contour" not in result.method + result.reason
        assert norm(result.x - exact(A, np.ones(3))) <= result.error

    @pytest.mark.parametrize("A", [ring([20.0] * 12), ring([1e5] * 3), [[-1, 9], [-9, -1]]])
    def test_a_slow_or_damped_oscillation_is_right(self, A):
        b = first(np.shape(A)[0])
        assert_right(contour(A, b), exact(A, b))

    @pytest.fixture
    def no_eigenvalues(self, monkeypatch):
        monkeypatch.setattr(Localization, "_eigenvalues", None)

    @pytest.mark.usefixtures("no_eigenvalues")
    def test_a_large_cycle_with_a_slow_step_is_placed_by_comparison(self):
        rates = np.append([2.0, 3.0], np.geomspace(1e15, 1e18, 298))
        right = np.append(exact(ring(rates[:2]), first(2)), np.zeros(298))
        assert_right(contour(ring(rates), first(300)), right)

    @pytest.mark.usefixtures("no_eigenvalues")
    def test_detailed_balance_of_any_spread_is_placed_by_symmetry(self):
        """Of n molecules, each binds at the rate 1 and comes off at 99. The spread is 1e400."""
        n, t = 200, 30.0
        on, off = n - np.arange(n), 99.0 * np.arange(1, n + 1)
        A = generator(sp.diags_array([on * 1.0, off], offsets=[-1, 1]))
        assert_right(contour(A, first(n + 1), t), binom.pmf(np.arange(n + 1), n, 0.01))

    def test_collocation_is_placed_by_its_eigenvalues(self):
        n = 96
        x = np.cos(np.pi * np.arange(n + 1) / n)
        c = np.r_[2, np.ones(n - 1), 2] * (-1.0) ** np.arange(n + 1)
        D = np.outer(c, 1 / c) / (x[:, None] - x + np.eye(n + 1))
        D -= np.diag(D.sum(axis=1))
        b = np.cos(np.pi * x[1:-1] / 2)
        assert_right(contour((D @ D)[1:-1, 1:-1], b, 0.1), np.exp(-(np.pi**2) / 40) * b)

    @pytest.mark.parametrize("width", [4.0, 256.0])
    def test_clearance_is_at_most_the_distance_to_the_outside(self, width):
        region, rng = Region(-3.0, width), np.random.default_rng(0)
        edge = region.edge(1)
        x = np.linspace(edge, -2, 2000)
        arc = x + 1j * np.sqrt(width * (-2 - x))
        outside = np.append(arc, arc[0] + 1j * np.geomspace(1e-3, 1e4, 2000))
        z = -2 - 10 ** rng.uniform(-1, 3, 300) + 20j * rng.random(300) * (rng.random(300) < 0.5)
        distance = np.abs(z[:, None] - outside).min(axis=1) * (region.encloses(z) | (z.real < edge))
        assert (region.clearance(z, 1) <= distance * (1 + 1e-12)).all()
        np.testing.assert_allclose(region.clearance(z, 1)[z.imag == 0], distance[z.imag == 0], 1e-2)


class TestPlanning:
    def test_it_goes_first_where_a_projection_must_fail(self):
        A = sp.block_diag([SERIES] * 100, format="csr")
        result = kf.evaluate("exp", A, np.tile(first(15), 100), t=1e6 * YEAR)
        assert (result.method, result.factorizations) == ("contour", result.iterations)
        assert_right(result, np.tile(exact(SERIES, first(15), 1e6 * YEAR), 100))

    def test_it_is_the_fallback_where_a_projection_may_fail(self, monkeypatch):
        monkeypatch.delitem(METHODS, "dense")
        A, b = chain([1.0, 3e7, 0.5, 2e7, 0.1, 0.0]), first(6)
        result = kf.evaluate("exp", A, b, rtol=1e-9)
        assert result.method == "contour"
        assert_right(result, exact(A, b), 1e-9)

    @pytest.mark.parametrize("t", [1.0, 1e5])
    def test_other_calls_do_not_pay_for_its_check(self, t, monkeypatch):
        monkeypatch.setattr(Localization, "region", None)
        A = line(3000) + 0.01 * sp.eye_array(3000, k=-1) - 0.01 * sp.eye_array(3000)
        assert kf.evaluate("exp", A, np.ones(3000), t=t).method != "contour"

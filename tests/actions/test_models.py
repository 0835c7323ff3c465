"""Small models as users pose them. A warning or a refusal fails a test that does not allow it."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import krylovfun as kf
from tests.actions import models
from tests.actions.models import by_eigenvectors, chain, exact_exp, line
from tests.actions.reference import assert_promise, random

pytestmark = pytest.mark.filterwarnings("error")


def close(x, right, rtol=1e-8):
    assert la.norm(x - np.asarray(right)) <= rtol * la.norm(right)


class TestSilentlyWrong:
    @pytest.mark.parametrize(
        ("rates", "t"), [([1e-9, 4e3, 0], 1e6), ([5e-18, 3e-7, 4e3, 1e-9, 0], 3e13)]
    )
    def test_decay_chain(self, rates, t):
        x = kf.expmv(chain(rates), np.eye(len(rates))[0], t=t)
        close(x, exact_exp(chain(rates), t)[:, 0])

    @pytest.mark.parametrize("method", ["arnoldi", "shift-invert", "extended", "rational"])
    def test_a_projection_says_when_it_loses_a_slow_rate(self, method):
        rng = np.random.default_rng(0)
        for _ in range(40):
            A, t = chain([*10 ** rng.uniform(-18, 6, 4), 0]), 10 ** rng.uniform(0, 16)
            result = kf.evaluate("exp", A, np.eye(5)[0], t=t, method=method, check=False)
            assert not result.converged or la.norm(result.x - exact_exp(A, t)[:, 0]) <= 1e-8

    def test_a_measurement_does_not_hide_what_a_far_pole_rounds_away(self):
        A = chain([3e16, 4e-3, 260.0])
        result = kf.evaluate("exp", A, [0, 1, 0], poles=[1e9], check=False)
        assert la.norm(result.x - exact_exp(A)[:, 1]) <= result.error

    def test_slow_rates_beside_a_fast_one_in_the_drop_in(self):
        A = np.array([[-1, 0, 0.01], [1, -1e17, 0], [0, 1e17, -0.01]])
        close(kf.compat.expm_multiply(A, [1.0, 0, 0]), exact_exp(A)[:, 0])

    def test_permuted_triangle_in_the_dense_exponential(self):
        A = chain([1e-9, 1e10, 1e-8, 0])[np.ix_([2, 0, 3, 1], [2, 0, 3, 1])]
        close(kf.dense.expm(1e9 * A), exact_exp(A, 1e9))

    @pytest.mark.parametrize("f", ["sqrt", "invsqrt", lambda z: np.cos(np.sqrt(z))])
    def test_penalty_condition_with_a_mass_matrix(self, f):
        """The first unknown is held at zero, so the other two decide the answer."""
        K = sp.csr_array([[1e30, -1, 0], [-1, 2, -1], [0, -1, 2]])
        M = sp.csr_array([[4, 1, 0], [1, 4, 1], [0, 1, 4]]) / 6
        scalar = {"sqrt": np.sqrt, "invsqrt": lambda z: z**-0.5}.get(f, f)
        x = kf.funmv(f, kf.Operator(K, mass=M), [0, 1, 1], rtol=1e-6)
        close(x[1:], by_eigenvectors(scalar, K[1:, 1:], np.ones(2), M[1:, 1:]), 1e-5)

    @pytest.mark.parametrize("lowest", [1e-14, 1e-16])
    def test_graded_matrix_behind_a_matvec(self, lowest):
        d = np.geomspace(lowest, 1, 40)
        coupling, b = 1e-3 * np.sqrt(d[1:] * d[:-1]), 1.0 * (np.arange(40) < 30)
        A = sp.diags_array([coupling, d, coupling], offsets=[-1, 0, 1]).tocsr()
        with mp.workdps(60):
            z, V = mp.eigsy(mp.matrix(A.toarray().tolist()))
            right = V * mp.diag(list(map(mp.sqrt, z))) * (V.T * mp.matrix(b))
        right = np.array(right.tolist(), float).ravel()
        result = kf.evaluate("sqrt", aslinearoperator(A), b, check=False)
        allowed = 1e-8 * la.norm(right) if result.converged else result.error
        assert la.norm(result.x - right) <= allowed

    def test_a_smooth_kernel_has_no_null_space(self):
        x = np.linspace(0, 2, 14)
        C, b = np.exp(-((x[:, None] - x) ** 2)), random(14)
        right = models.exact_function(lambda z: mp.sqrt(max(z, 0)), C, b)
        result = kf.evaluate("sqrt", C, b, rtol=1e-6)
        assert_promise(result, right, 1e-6)

    def test_chebyshev_collocation(self):
        A, x = models.collocation(384)
        b = np.cos(np.pi * x / 2)
        close(kf.expmv(A, b, t=0.1), np.exp(-(np.pi**2) / 40) * b)

    def test_imaginary_time_keeps_its_digits(self):
        H, b = line(400) + sp.eye_array(400), np.eye(400)[0]
        close(kf.expmv(H, b, t=-40), by_eigenvectors(lambda z: np.exp(-40 * z), H, b))

    @pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
    def test_so_it_does_where_the_discs_reach_far_below_the_spectrum(self, form):
        H = 5 * line(900) + sp.diags_array(np.random.default_rng(0).uniform(0, 6, 900))
        b = random(900)
        close(kf.expmv(form(H), b, t=-60), by_eigenvectors(lambda z: np.exp(-60 * z), H, b))

    def test_phi_of_high_order_keeps_its_digits(self):
        phi = np.vectorize(lambda z: float(mp.hyp1f1(1, 17, z) / mp.factorial(16)))
        A, b = -30 * line(1500), random(1500)
        close(kf.funmv(kf.functions.phi(16), A, b), by_eigenvectors(phi, A, b))

    def test_threads_leave_the_warning_filters_alone(self):
        A, before = line(400) + 0.1 * sp.eye_array(400), list(warnings.filters)
        for _ in range(3):
            with ThreadPoolExecutor(4) as pool:
                list(pool.map(lambda _: kf.sqrtmv(A, np.ones(400), poles="aaa"), range(16)))
            assert warnings.filters == before


class TestFalseAlarms:
    def test_wave_system_does_not_overflow(self):
        K, u = (5000.0 * 51) ** 2 * line(50), np.ones(50)
        A = sp.block_array([[None, sp.eye_array(50)], [-K, None]])
        position = by_eigenvectors(lambda z: np.cos(2e-4 * z**0.5), K, u)
        velocity = by_eigenvectors(lambda z: -(z**0.5) * np.sin(2e-4 * z**0.5), K, u)
        close(kf.expmv(A, np.append(u, 0 * u), 2e-4), np.append(position, velocity))

    def test_an_oscillation_too_fast_to_resolve_is_no_overflow(self):
        K = line(20) + sp.diags_array(np.r_[1e50, np.zeros(19)])
        A = sp.block_array([[None, sp.eye_array(20)], [-K, None]])
        assert not kf.evaluate("exp", A, np.ones(40), method="arnoldi", check=False).converged

    def test_resonator_in_si_units(self):
        A = np.array([[0, 1], [-1e14, -1e6]])
        close(kf.expmv(A, [1, 0], t=3e-7), exact_exp(A, 3e-7)[:, 0])

    @pytest.mark.parametrize("method", ["auto", "lanczos", "rational"])
    def test_covariance_that_is_semidefinite_up_to_rounding(self, method):
        P = models.posterior(200)
        right = by_eigenvectors(lambda z: np.sqrt(z.clip(0)), P, np.ones(200))
        close(kf.sqrtmv(P, np.ones(200), rtol=1e-3, method=method), right, 1e-3)

    def test_at_a_tight_tolerance_the_advice_is_to_loosen_it(self):
        with pytest.raises(kf.DomainError, match="loosen rtol"):
            kf.sqrtmv(models.posterior(200) - 1e-13 * np.eye(200), np.ones(200), rtol=1e-10)

    def test_neumann_heat_reaches_its_mean(self):
        basis, K, M = models.triangles(220)
        b = 1.0 * (basis.doflocs[0] < 0.5)
        result = kf.evaluate("exp", kf.Operator(-K, mass=M), b, t=100.0)
        close(result.x, np.full(len(b), (M @ b).sum()))
        assert result.factorizations == 1

    def test_a_result_that_has_decayed_to_nothing(self):
        x = kf.expmv(line(2000) + sp.eye_array(2000), np.ones(2000), t=-1e4, method="lanczos")
        assert not x.any()

    def test_assembly_leaves_a_symmetric_matrix_a_little_off(self):
        A = kf.Operator(line(300) + 1e-13 * sp.eye_array(300, k=1), hermitian=True)
        x = kf.sqrtmv(A, np.ones(300), method="lanczos")
        close(x, by_eigenvectors(np.sqrt, line(300), np.ones(300)))

    def test_logarithm_of_the_identity(self):
        assert kf.logmv([[1.0]], [3.0]) == 0
        assert not kf.logmv(aslinearoperator(sp.eye_array(2000)), random(2000)).any()

    def test_a_decay_chain_behind_a_matvec_is_not_taken_for_symmetric(self):
        A, b = chain([8e3, 7.0, 0.1, 1e16]), np.ones(4)
        close(kf.expmv(aslinearoperator(A), b), exact_exp(A) @ b)

    def test_an_entire_callable_is_never_undefined(self):
        A = chain([1.0, 1e17, 1e16, 0.3]) + 0.3 * np.eye(4, k=3)
        result = kf.evaluate(lambda z: np.exp(z), A, np.eye(4)[0], check=False)
        assert la.norm(result.x - exact_exp(A)[:, 0]) <= result.error

    @pytest.mark.parametrize("n", [50, 3000])
    @pytest.mark.parametrize(("shift", "advised"), [(2, False), (4, True)])
    def test_advice_to_negate_needs_a_negative_definite_matrix(self, n, shift, advised):
        with pytest.raises(kf.DomainError) as refusal:
            kf.sqrtmv(line(n) - shift * sp.eye_array(n), np.arange(n))
        assert ("-A" in str(refusal.value)) == advised

    @pytest.mark.parametrize("kind", [kf.ConvergenceError, kf.DomainError, MemoryError])
    @pytest.mark.parametrize("source", ["callback", "matvec", "f", "rule"])
    def test_an_error_of_the_users_passes_through(self, source, kind):
        A, calls, error = -line(1600), [], kind("the user's")

        def failing(function, after):
            def call(*arguments):
                calls.append(None)
                if len(calls) >= after and (len(calls) == after or source == "f"):
                    raise error
                return function(*arguments)

            return call

        arguments = {"f": "exp", "A": A, "b": np.ones(1600), "t": 10} | {
            "callback": {"callback": failing(print, 1)},
            "matvec": {"A": sp.linalg.LinearOperator(A.shape, failing(A.dot, 40), dtype=float)},
            "f": {"f": failing(np.exp, 4)},
            "rule": {"poles": failing(lambda ritz, used: 1.0, 3)},
        }[source]
        with pytest.raises(kind) as raised:
            kf.evaluate(**arguments)
        assert raised.value is error


class TestWaste:
    @pytest.mark.parametrize("p", [0, 1, 2, 7])
    @pytest.mark.parametrize("n", [5, 2000, 100_000])
    def test_an_integer_power_is_a_few_products(self, n, p):
        A, b = line(n) + sp.eye_array(n, k=1) / 2, random(n)
        result = kf.evaluate(kf.functions.power(p), A, b, t=[0.5, -2])
        assert (result.solves, result.matvecs) == (0, p)
        for _ in range(p):
            b = A @ b
        assert_promise(result, np.outer([0.5**p, (-2) ** p], b))

    def test_only_a_whole_power_is_products(self):
        with pytest.raises(kf.InputError, match="whole power"):
            kf.sqrtmv(line(5), np.ones(5), method="products")

    def test_a_thousand_nuclides_do_not_take_the_dense_method(self):
        C = chain([2e-3, 4e3, 0.3, 0.0])
        speeds = np.linspace(0.5, 1, 250)
        A = sp.kron(sp.diags_array(speeds), sp.csr_array(C), format="csr")
        result = kf.evaluate("exp", A, np.tile([1.0, 0, 0, 0], 250), t=1e3, rtol=1e-4)
        assert result.method != "dense"
        close(result.x[-4:], exact_exp(C, 1e3)[:, 0], 1e-3)

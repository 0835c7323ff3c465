"""The dense method on models: its error covers the true one, and it refuses only on evidence."""

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import krylovfun as kf
from tests.dense import models
from tests.dense.models import exact_exp, exact_function

EXACT = {"exp": mpmath.exp, "sqrt": mpmath.sqrt, "log": mpmath.log, "invsqrt": lambda z: z**-0.5}


def run(f, A, b, **keywords):
    return kf.evaluate(f, A, b, method="dense", check=False, **keywords)


def assert_honest(result, exact, M=None):
    miss = result.x - exact
    assert np.sqrt(abs(miss.conj() @ (miss if M is None else M @ miss))) <= result.error


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("model", "t"),
    [
        (models.decay_chain, 3e13),
        (lambda rng: models.decay_chain(rng, reversible=3), 1e5),
        (models.compartments, 1e7),
        (models.ladder, 1e-8),
        (models.beam, 3e-7),
    ],
)
def test_exponential_meets_a_tight_tolerance(model, t, seed):
    rng = np.random.default_rng(seed)
    A = model(rng)
    b = rng.random(len(A))
    result = run("exp", A, b, t=t, rtol=1e-11)
    assert result.converged
    assert_honest(result, exact_exp(A, t) @ b)


def test_collocation():
    A, b = models.collocation(384)
    result = run("exp", A, b, t=0.1)
    assert result.converged
    assert_honest(result, np.exp(-(np.pi**2) / 40) * b)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("f", EXACT)
@pytest.mark.parametrize("mass", [None, "lumped", "consistent"])
def test_penalties(mass, f, sign):
    K, M = models.bar(np.random.default_rng(0), 6)
    M = {None: None, "lumped": np.diag(M.sum(axis=1)), "consistent": M}[mass]
    op, b = kf.Operator(sign * K, mass=M), np.arange(1.0, 7)
    t = -1 if f == "exp" else 1
    result = run(f, op, b, t=sign * t, rtol=1e-11)
    assert result.converged
    assert_honest(result, exact_function(EXACT[f], t * K, M) @ b, M)


@pytest.mark.parametrize("f", ["sqrt", "log", "invsqrt"])
@pytest.mark.parametrize(
    "model",
    [
        lambda rng: models.covariance(rng, 6),
        lambda rng: models.covariance(rng, 6, complex_=True),
        lambda rng: -models.compartments(rng, 2),
        lambda rng: -models.beam(rng, 2),
        lambda rng: models.bar(rng, 6)[0] + 0.3 * np.eye(6, k=1),
    ],
)
def test_small_eigenvalues_are_not_zero(model, f):
    A = model(np.random.default_rng(2))
    result = run(f, A, np.ones(len(A)), rtol=1e-11)
    assert result.converged
    assert_honest(result, exact_function(EXACT[f], A).sum(axis=1))


def test_asymmetry_that_a_penalty_hides_from_a_matvec_is_counted():
    A = models.bar(np.random.default_rng(0), 6)[0] + 0.3 * np.eye(6, k=1)
    result = run("log", aslinearoperator(A), np.ones(6))
    assert_honest(result, exact_function(mpmath.log, A).sum(axis=1))


def test_an_eigenvalue_that_rounding_has_swamped_is_no_ground_for_a_refusal():
    K, M = models.bar(np.random.default_rng(0), 6)
    K += 0.3 * np.eye(6, k=1)
    result = run("log", kf.Operator(K, mass=M), np.ones(6))
    assert_honest(result, exact_function(mpmath.log, K, M).sum(axis=1), M)


@pytest.mark.parametrize("seed", range(5))
def test_growth_from_rounding_alone_is_not_an_overflow(seed):
    rates = np.random.default_rng(seed).integers(1, 9, (4, 4)) * 2.0**80
    A = rates - np.diag(rates.sum(axis=0))
    assert_honest(run("exp", A, np.ones(4)), exact_exp(A).sum(axis=1))


@pytest.mark.parametrize("skew", [0.0, 0.3])
def test_a_negative_eigenvalue_beside_a_penalty_is_refused(skew):
    A = models.bar(np.random.default_rng(0), 6)[0] - 2 * np.eye(6) + skew * np.eye(6, k=1)
    with pytest.raises(kf.DomainError, match="eigenvalue near -"):
        run("sqrt", A, np.ones(6))


@pytest.mark.parametrize("t", [1.0, 0.25, -4.0])
def test_a_diagonal_times_a_power_of_two_is_not_rounded(t):
    result = run("log", sp.eye_array(3) / t, np.ones(3), t=t)
    assert result.converged
    assert not result.x.any()

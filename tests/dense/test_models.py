"""Models whose rates, units and penalties span many decades."""

import mpmath
import numpy as np
import pytest

from krylovfun import DomainError, dense
from tests.dense import models
from tests.dense.models import exact_exp, exact_function
from tests.dense.reference import distance, random_matrix

BRANCHED = {
    "sqrt": (dense.sqrtm, mpmath.sqrt),
    "log": (dense.logm, mpmath.log),
    "power": (lambda A: dense.powm(A, -0.3), lambda z: z**-0.3),
    "callable": (lambda A: dense.funm(lambda z: 1 / (1 + z), A), lambda z: 1 / (1 + z)),
}


def assert_columns_agree(X, exact, rtol=1e-12):
    assert (np.abs(X - exact).max(axis=0) <= rtol * np.abs(exact).max(axis=0) + 1e-40).all()


@pytest.mark.parametrize("t", [1e-6, 1e3, 1e16])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "model",
    [models.decay_chain, lambda rng: models.decay_chain(rng, reversible=3), models.compartments],
)
def test_slow_rates_keep_their_digits_beside_fast_ones(model, seed, t):
    A = t * model(np.random.default_rng(seed))
    X, exact = dense.expm(A), exact_exp(A)
    assert_columns_agree(X, exact)
    assert not X[exact == 0].any()


def test_phi_of_a_stiff_chain():
    A = 1e9 * models.decay_chain(np.random.default_rng(0), reversible=2)
    n = len(A)
    bordered = np.eye(3 * n, k=n)
    bordered[:n, :n] = A
    assert_columns_agree(dense.phim(A, 2), exact_exp(bordered)[:n, 2 * n :])


def test_an_irreducible_cycle_with_one_fast_step():
    A = np.array([[-1, 0, 0.01], [1, -1e17, 0], [0, 1e17, -0.01]])
    np.testing.assert_allclose(dense.expm(A), exact_exp(A), rtol=1e-14)
    E = np.eye(3, k=-2)
    expected = exact_exp(np.block([[A, E], [0 * A, A]]))[:3, 3:]
    assert distance(dense.frechet("exp", A, E), expected) < 1e-14


def test_a_small_one_way_rate_is_not_taken_for_asymmetry_from_rounding():
    A = np.array([[-1e17, 0, 0], [0, -1, 0.5], [0, 1, -2]])
    assert_columns_agree(dense.expm(A), exact_exp(A))
    assert_columns_agree(dense.sqrtm(-A), exact_function(mpmath.sqrt, -A))


@pytest.mark.parametrize(("model", "t"), [(models.ladder, 1e-8), (models.beam, 3e-7)])
def test_exponential_in_si_units(model, t):
    A = t * model(np.random.default_rng(0))
    assert_columns_agree(dense.expm(A), exact_exp(A))


def test_exponential_with_a_penalty_is_symmetric_and_right():
    A = -models.bar(np.random.default_rng(0))[0]
    X = dense.expm(A)
    assert np.array_equal(X, X.T)
    assert_columns_agree(X, exact_exp(A))


GRADED = {
    "chain": lambda rng: -models.decay_chain(rng, 6),
    "compartments": lambda rng: -models.compartments(rng, 2),
    "circuit": lambda rng: -models.ladder(rng, 2),
    "penalty": lambda rng: models.bar(rng, 6)[0],
    "penalty-advection": lambda rng: models.bar(rng, 6)[0] + 0.3 * np.eye(6, k=1),
    "mild-penalty-advection": lambda rng: models.bar(rng, 6, 1e6)[0] + 0.3j * np.eye(6, k=1),
    "penalty-units": lambda rng: models.in_units(
        models.bar(rng, 6)[0] + 0.3 * np.eye(6, k=1), 1e3 ** np.array([0, 1, 0, 1, 0, 1])
    ),
    "reversible-pair": lambda rng: np.array([[1e10, -1e-10], [-1e10, 3e-10]]),
    "covariance": lambda rng: models.covariance(rng, 6),
    "complex-covariance": lambda rng: models.covariance(rng, 6, complex_=True),
}


@pytest.mark.parametrize("function", BRANCHED)
@pytest.mark.parametrize("name", GRADED)
def test_small_eigenvalues_keep_their_digits(name, function):
    A, (routine, f) = GRADED[name](np.random.default_rng(1)), BRANCHED[function]
    X = routine(A)
    assert X.dtype == A.dtype
    assert_columns_agree(X, exact_function(f, A), 1e-10)


@pytest.mark.parametrize("sign", [1, -1])
def test_sign_of_an_indefinite_matrix_with_a_penalty(sign):
    A = sign * (models.bar(np.random.default_rng(0), 6)[0] - 2 * np.eye(6))
    assert distance(dense.signm(A), exact_function(lambda z: mpmath.sign(z.real), A)) < 1e-13


def test_a_graded_semidefinite_matrix_has_a_real_root_and_no_logarithm():
    D = np.diff(np.eye(4), axis=0)
    A = D.T * 2.0 ** np.array([20, 0, -20]) @ D
    X = dense.sqrtm(A)
    assert X.dtype == float
    assert distance(X @ X, A) < 1e-14
    with pytest.raises(DomainError, match="zero to working precision"):
        dense.logm(A)


@pytest.mark.parametrize("function", ["exp", "sqrt", "log", "sign", np.sin])
@pytest.mark.parametrize("block", [1, 2, 8])
@pytest.mark.parametrize("seed", range(4))
def test_a_change_of_units_commutes_with_the_function(seed, block, function):
    rng, position = np.random.default_rng(seed), np.arange(8) // block
    A = random_matrix(8, seed) * (position[:, None] <= position)
    A = models.shuffled(A + 3 * (function != "sign") * np.eye(8), rng)
    units = 2.0 ** rng.integers(-40, 40, 8)
    expected = models.in_units(dense.funm(function, A), units)
    assert distance(dense.funm(function, models.in_units(A, units)), expected) < 1e-12

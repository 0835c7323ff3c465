import functools

import numpy as np
import pytest
import scipy.linalg

from krylovfun import ConvergenceError, DomainError, InputError
from krylovfun.equations import lyapunov, riccati
from tests.equations.problems import (
    carex_14,
    delshad_lotfi_riccati,
    error,
    precise_riccati,
    random,
    rotation,
    slicot_model,
)

METHODS = ["schur", "eigenvector", "sign", "doubling", "newton", "sparse-newton"]
every_method = pytest.mark.parametrize("method", METHODS)


def residual(A, B, Q, R, X):
    XB = X @ B
    return np.linalg.norm(A.conj().T @ X + X @ A - XB @ np.linalg.solve(R, XB.conj().T) + Q, np.inf)


@functools.cache
def generic(complex):
    A, B, C, S = (random(i, 4, m, complex=complex) for i, m in enumerate([4, 2, 3, 2]))
    problem = A, B, C @ C.conj().T, S.conj().T @ S
    return problem, precise_riccati(*problem)


def control_problem(folder, name):
    if not name.startswith("BB"):
        (A, B, C), _ = slicot_model(folder, name)
        return A, B, C.T @ C, np.eye(B.shape[1])
    text = (folder / "control" / f"{name}.dat").read_text()
    n, m = (4, 2) if name == "BB01103" else (30, 3)
    A, B, C = np.split(np.array(text.replace("D", "E").split(), float), [n * n, n * (n + m)])
    C = C.reshape(-1, n)
    return A.reshape(n, n), B.reshape(n, m), C if name == "BB01103" else C.T @ C, np.eye(m)


@every_method
@pytest.mark.parametrize("complex", [False, True])
def test_each_method_finds_the_stabilizing_solution_without_refinement(method, complex):
    problem, exact = generic(complex)
    X, info = riccati(*problem, method=method, refine=False, tol=1e-12, full_output=True)
    assert error(X, exact) < 1e-10
    assert np.array_equal(X, X.conj().T)
    assert np.iscomplexobj(X) == complex
    assert (info.method, info.refinements, len(info.history)) == (method, 0, info.iterations)


@every_method
def test_the_example_of_delshad_and_lotfi_beats_its_published_residual(method):
    problem = delshad_lotfi_riccati()
    published = [
        [1265.8, -587.5, -483.8, 1027.6, -448.5],
        [-587.5, 719.4, 10.2, -539.2, 506.0],
        [-483.8, 10.2, 1252.8, -598.0, 57.2],
        [1027.6, -539.2, -598.1, 1349.1, -672.0],
        [-448.5, 506.0, 57.2, -672.0, 1129.9],
    ]
    X = riccati(*problem, method=method)
    assert np.abs(X - published).max() < 0.15
    assert residual(*problem, X) < 1e-10  # published: 4e-6


@pytest.mark.parametrize("iteration", ["halley", "kung-traub", "steffensen", "inverse-free"])
def test_the_sign_method_takes_each_iteration(iteration):
    problem = delshad_lotfi_riccati()
    X = riccati(*problem, method="sign", iteration=iteration, refine=False, tol=1e-10)
    assert residual(*problem, X) < 4e-6


@every_method
def test_the_example_of_section_7_5_of_the_thesis(method):
    X = riccati([[0, 1], [0, 0]], [[0], [1]], np.diag([1, 2]), method=method)
    assert error(X, [[2, 1], [1, 2]]) < 1e-15


@every_method
def test_the_order_4_problem_of_the_thesis_has_the_identity_as_its_solution(method):
    A = [[2, 1, 1, 1], [1, -0.5, 1, 1], [1, 0, -1.5, 1], [-2, -2, -3, -2]]
    Q = [[5, 4, 1, 1], [4, 5, 1, 1], [1, 1, 4, 2], [1, 1, 2, 4]]
    assert error(riccati(A, [3, 2, 1, 0], Q, method=method), np.eye(4)) < 1e-13


def test_the_sign_method_needs_refinement_near_the_imaginary_axis():
    with pytest.raises(ConvergenceError, match="refine=True") as raised:
        riccati(*carex_14(), method="sign", refine=False)
    X, info = riccati(*carex_14(), method="sign", full_output=True)
    assert info.refinements > 0
    assert residual(*carex_14(), X) < 1e-14 < 1e-12 < residual(*carex_14(), raised.value.result)


@every_method
def test_eigenvalues_5e_13_from_the_axis_end_up_on_the_stable_side(method):
    A, B, Q, R = carex_14()
    X = riccati(A, B, Q, R, method=method)
    assert np.linalg.eigvals(A - B @ B.T @ X).real.max() == pytest.approx(-5e-13, rel=0.01, abs=0)
    assert residual(A, B, Q, R, X) < 1e-14


@pytest.mark.parametrize(
    "name",
    [
        "BB01103",
        "BB01106",
        "build",
        "CDplayer",
        pytest.param("heat-cont", marks=pytest.mark.slow),
        pytest.param("iss", marks=pytest.mark.slow),
    ],
)
def test_residuals_on_the_control_benchmarks_are_no_worse_than_scipys(public_data, name):
    problem = control_problem(public_data, name)
    theirs = residual(*problem, scipy.linalg.solve_continuous_are(*problem))
    assert residual(*problem, riccati(*problem)) <= theirs


@pytest.mark.parametrize("name", ["build", "CDplayer", "heat-cont", "iss"])
def test_dense_gramians_give_the_published_hankel_singular_values(public_data, name):
    (A, B, C), published = slicot_model(public_data, name)
    squares = np.linalg.eigvals(lyapunov(A, B @ B.T) @ lyapunov(A.T, C.T @ C)).real
    assert np.sqrt(np.sort(squares)[:-6:-1]) == pytest.approx(published[:5], rel=1e-6, abs=0)


@every_method
@pytest.mark.parametrize(
    ("A", "Q", "cause"),
    [
        ([[0, 2], [-2, 0]], np.zeros((2, 2)), "2j on the imaginary axis and Q does not observe"),
        (np.diag([2, -1]), np.eye(2), "not stabilizable: B does not reach the eigenvalue 2 "),
        (np.diag([0, -1]), np.eye(2), "not stabilizable"),
        (np.eye(2, k=1), np.diag([0, 1]), "Q does not observe"),
        (-np.eye(2), -5 * np.eye(2), "Hamiltonian matrix has the eigenvalue .*2j"),
    ],
)
def test_a_problem_without_a_stabilizing_solution_names_the_cause(method, A, Q, cause):
    with pytest.raises(DomainError, match=cause):
        riccati(A, [0, 1], Q, method=method)
    U = rotation(0, 2)
    with pytest.raises(DomainError, match="stabiliz"):
        riccati(U @ A @ U.T, U[:, 1], U @ Q @ U.T, method=method)


@pytest.mark.parametrize("method", ["schur", "sign"])
def test_no_rounding_of_the_data_yields_a_solution_where_there_is_none(method):
    """In the direction of B, the equation reads x^2 + 2 x + 5 = 0."""
    for seed in range(150):
        U = rotation(seed, 2)
        with pytest.raises(DomainError, match="no stabilizing solution"):
            riccati(U @ -np.eye(2) @ U.T, U[:, 1], U @ (-5 * np.eye(2)) @ U.T, method=method)


@pytest.mark.parametrize("q", [0, 1e-40, 1e-12, 1, 1e12, 1e40])
@pytest.mark.parametrize("a", [-1, 1])
def test_weights_of_any_size_give_full_relative_accuracy(a, q):
    exact = 1 + np.sqrt(1 + q) if a > 0 else q / (1 + np.sqrt(1 + q))
    U = rotation(0, 3)
    X = riccati(a * np.eye(3), U, q * np.eye(3))
    assert np.abs(X - exact * np.eye(3)).max() <= 1e-14 * exact


@every_method
def test_the_units_of_states_and_inputs_do_not_matter(method):
    (A, B, Q, R), exact = generic(False)
    d, e = 10.0 ** np.array([-9, -3, 3, 9]), np.array([1e-10, 1e10])
    scaled = A * d / d[:, None], B / d[:, None] * e, Q * np.outer(d, d), R * np.outer(e, e)
    assert error(riccati(*scaled, method=method) / np.outer(d, d), exact) < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_very_cheap_control_keeps_the_slow_modes(seed):
    A, B, C = random(seed, 3, 3), 1e4 * random(seed + 10, 3, 1), 1e4 * random(seed + 20, 2, 3)
    assert error(riccati(A, B, C.T @ C), precise_riccati(A, B, C.T @ C, np.eye(1))) < 1e-9


@pytest.mark.parametrize("n", [10, 21, 28])
def test_a_long_chain_of_integrators_has_the_gain_of_a_butterworth_filter(n):
    I = np.eye(n)
    X = riccati(np.eye(n, k=1), I[-1], np.diag(I[0]))
    assert X[-1, [0, -1]] == pytest.approx([1, 1 / np.sin(np.pi / (2 * n))], rel=1e-6)


def test_an_indefinite_r_as_in_h_infinity_control():
    (A, B, Q, _), _ = generic(False)
    R = np.diag([1.0, -400.0])
    assert error(riccati(A, B, Q, R), precise_riccati(A, B, Q, R)) < 1e-12


def test_no_input_leaves_a_lyapunov_equation():
    assert error(riccati(-np.eye(2), np.zeros((2, 1)), np.eye(2)), np.eye(2) / 2) < 1e-15


def test_doubling_does_not_return_a_solution_that_fails_to_stabilize():
    with pytest.raises(ConvergenceError, match="does not stabilize"):
        riccati([[1]], [[1]], [[0]], method="doubling")


def test_line_search_saves_most_steps_from_a_distant_start():
    problem, exact = generic(False)
    steps = {}
    for method in ("newton", "sparse-newton"):
        X, info = riccati(*problem, method=method, X0=1e8 * exact.real, full_output=True)
        assert error(X, exact) < 1e-12
        steps[method] = info.iterations
    assert steps["newton"] < 0.6 * steps["sparse-newton"]


def test_running_out_of_steps_hands_over_the_best_iterate():
    problem, exact = generic(False)
    with pytest.raises(ConvergenceError, match="1 steps") as raised:
        riccati(*problem, method="newton", X0=1.01 * exact.real, maxiter=1)
    assert error(raised.value.result, exact) < 1e-3


def test_inputs_are_left_unchanged():
    problem, _ = generic(False)
    frozen = [M.copy() for M in problem]
    for M in frozen:
        M.flags.writeable = False
    for method in METHODS:
        riccati(*frozen, method=method)
    assert all(map(np.array_equal, problem, frozen))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"Q": [[1, 1], [0, 1]]}, "Q must be Hermitian"),
        ({"R": np.ones((2, 2))}, "R must be nonsingular"),
        ({"R": np.eye(3)}, "R must be a matrix of shape"),
        ({"B": [[np.inf], [0]]}, "B must be finite"),
        ({"method": "qz"}, "method must be one of"),
        ({"iteration": "fast"}, "iteration must be one of"),
        ({"tol": 0}, "tol must be positive"),
        ({"X0": np.eye(2)}, "X0 is a start for"),
        ({"X0": np.zeros((2, 2)), "method": "newton"}, "X0 must be stabilizing"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        riccati(**{"A": np.eye(2), "B": np.eye(2), "Q": np.eye(2)} | options)

import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from krylovfun import AccuracyWarning, ConvergenceError, DomainError, InputError, Operator, gallery
from krylovfun.equations import hankel_singular_values, lyapunov_lowrank, riccati_lowrank
from krylovfun.equations.lowrank import factors
from krylovfun.equations.lowrank.optimal import wachspress
from tests.equations.problems import error, random, slicot_model


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


N = 40
every_method = pytest.mark.parametrize("method", ["adi", "rational-krylov"])
every_model = pytest.mark.parametrize("name", ["build", "CDplayer", "heat-cont", slow("iss")])


def band(below, centre, above, n=N):
    return sp.diags_array([below, centre, above], offsets=[-1, 0, 1], shape=(n, n), dtype=None)


HEAT, FLOW = band(1.0, -2.0, 1.0), band(2.5, -2.0, -0.5)
LUMPED = sp.diags_array(np.linspace(1, 9, N))
PENCILS = {
    "symmetric": (HEAT, None),
    "consistent mass": (HEAT, band(1.0, 4.0, 1.0)),
    "lumped mass": (HEAT, LUMPED),
    "symmetric after scaling": (LUMPED @ HEAT, None),
    "convection": (FLOW, None),
    "convection and lumped mass": (FLOW, LUMPED),
    "nonsymmetric mass": (FLOW, band(0.5, 4.0, 1.0)),
    "negative mass": (-HEAT, -band(1.0, 4.0, 1.0)),
    "Hermitian": (band(1j, -2.0, -1j), band(1 + 1j, 4.0, 1 - 1j)),
    "complex": (band(1.0, -2 + 3j, 0.5j), None),
    "dense": (random(0, N, N) - 9 * np.eye(N), np.eye(N) + random(1, N, N) / 50),
}
every_pencil = pytest.mark.parametrize("kind", PENCILS)


def dense(A, n=None):
    return np.eye(n) if A is None else sp.csr_array(A).toarray()


def outer(Z):
    return Z @ Z.conj().T


def gramian(A, B, M=None):
    A, M = dense(A), dense(M, len(B))
    F, B = np.linalg.solve(M, A), np.linalg.solve(M, np.reshape(B, (len(B), -1)))
    dtype = np.result_type(F, B)  # SciPy is wrong for a real F with a complex right side
    return scipy.linalg.solve_continuous_lyapunov(F.astype(dtype), -outer(B).astype(dtype))


def lyapunov_residual(A, B, M, Z):
    half, Q = dense(A) @ outer(Z) @ dense(M, len(Z)).conj().T, outer(np.reshape(B, (len(Z), -1)))
    return np.linalg.norm(half + half.conj().T + Q, 2) / np.linalg.norm(Q, 2)


def riccati_residual(A, B, C, M, Z):
    XM, Q = outer(Z) @ dense(M, len(Z)), outer(C.conj().T)
    half = dense(A).conj().T @ XM
    residual = half + half.conj().T - outer(XM.conj().T @ B) + Q
    return np.linalg.norm(residual, 2) / np.linalg.norm(Q, 2)


def stabilizing(A, B, C, M=None):
    inverse = np.linalg.inv(dense(M, len(B)))
    F, B, Q = inverse @ dense(A) + 0j, inverse @ B + 0j, outer(C.conj().T) + 0j
    Y = scipy.linalg.solve_continuous_are(F, B, Q, np.eye(B.shape[1]))
    return inverse.conj().T @ Y @ inverse


def oscillators(damping):
    return sp.block_diag(
        [sp.coo_array([[-damping, k**2], [-(k**2), -damping]]) for k in range(1, 16)]
    )


def neumann(n):
    return band(1.0, -2.0, 1.0, n) + sp.diags_array(np.r_[1.0, np.zeros(n - 2), 1.0])


@every_pencil
@every_method
@pytest.mark.parametrize("shifts", ["adaptive", slow("optimal"), slow("single")])
def test_lyapunov_factor_meets_its_tolerance_and_reports_its_residual(kind, method, shifts):
    (A, M), B = PENCILS[kind], random(2, N, 2)
    Z, info = lyapunov_lowrank(A, B, M, 1e-9, method=method, shifts=shifts, full_output=True)
    assert Z.dtype == A.dtype
    assert error(outer(Z), gramian(A, B, M)) < 1e-7
    assert info.residual == pytest.approx(lyapunov_residual(A, B, M, Z), rel=1e-2, abs=1e-12)
    assert info.residual <= 1e-9
    assert shifts != "single" or len(set(info.shifts)) == 1


@every_method
@pytest.mark.parametrize("kind", ["consistent mass", "convection", "complex"])
def test_a_complex_right_side_gives_a_complex_factor(method, kind):
    (A, M), B = PENCILS[kind], random(2, N, 2, complex=True)
    assert error(outer(lyapunov_lowrank(A, B, M, method=method)), gramian(A, B, M)) < 1e-6


@every_pencil
@pytest.mark.parametrize("complex", [False, slow(True)])
def test_riccati_factor_and_feedback_match_the_dense_solution(kind, complex):
    (A, M), B, C = PENCILS[kind], random(2, N, 2, complex=complex), random(3, 3, N, complex=complex)
    Z, info = riccati_lowrank(A, B, C, M, 1e-10, full_output=True)
    X = stabilizing(A, B, C, M)
    assert Z.dtype == np.result_type(A.dtype, B)
    assert error(outer(Z), X) < 1e-7
    assert error(info.feedback, B.conj().T @ X @ dense(M, N)) < 1e-7
    assert info.residual == pytest.approx(riccati_residual(A, B, C, M, Z), rel=1e-2, abs=1e-12)


@every_pencil
def test_hankel_singular_values_match_those_of_dense_gramians(kind):
    (A, M), B, C = PENCILS[kind], random(2, N, 2), random(3, 1, N, complex=True)
    E = dense(M, N)
    P, Q = gramian(A, B, M), gramian(A.conj().T, C.conj().T, E.conj().T)
    expected = np.sqrt(np.sort(np.linalg.eigvals(P @ E.conj().T @ Q @ E).real)[:-4:-1])
    assert hankel_singular_values(A, B, C, M)[:3] == pytest.approx(expected, rel=1e-6)


@every_model
def test_published_hankel_singular_values(public_data, name):
    (A, B, C), published = slicot_model(public_data, name)
    values = hankel_singular_values(sp.csr_array(A), B, C)
    assert values[:5] == pytest.approx(published[:5], rel=1e-6, abs=0)


@pytest.mark.slow
@every_model
def test_riccati_equations_of_the_published_models(public_data, name):
    (A, B, C), _ = slicot_model(public_data, name)
    Z, info = riccati_lowrank(sp.csr_array(A), B, C, full_output=True)
    assert riccati_residual(A, B, C, None, Z) <= 1e-8
    assert np.linalg.eigvals(A - B @ info.feedback).real.max() < 0


@pytest.mark.slow
def test_the_steel_profile_as_it_is_stored(public_data):
    data = scipy.io.loadmat(public_data / "control" / "rail_1357.mat")
    A, B, C, M = (data[key] for key in "ABCE")
    assert lyapunov_residual(A, dense(B), M, lyapunov_lowrank(A, B, M)) <= 1e-8
    assert riccati_residual(A, dense(B), dense(C) * 1.0, M, riccati_lowrank(A, B, C, M)) <= 1e-8


@pytest.mark.parametrize("n", [250, slow(1000)])
def test_twenty_steps_with_one_shift_reach_rounding_level_as_in_the_notes(n):
    # Section 16.1 of Poloni's notes: ten normal entries a row, minus 10 I, and the shift 5.
    mask = np.random.default_rng(0).random((n, n)) < 10 / n
    A, b = sp.csr_array(random(1, n, n) * mask - 10 * np.eye(n)), random(2, n)
    with pytest.raises(ConvergenceError) as stopped:
        lyapunov_lowrank(A, b, rtol=1e-30, shifts=5.0, maxiter=20)
    X = gramian(A, b)
    assert error(outer(stopped.value.result), X) < 1e-13

    Z, info = lyapunov_lowrank(A, b, rtol=1e-12, shifts=5.0, full_output=True)
    z = np.linalg.eigvals(A.toarray())
    assert info.history[-1] <= np.abs((z + 5) / (z - 5)).max() ** (2 * info.iterations)
    assert (info.factorizations, info.solves) == (1, info.iterations)
    assert Z.shape[1] <= 10


@every_method
def test_light_damping_converges_to_a_real_factor(method):
    A, b = oscillators(0.02), np.ones(30)
    Z, info = lyapunov_lowrank(A, b, method=method, full_output=True)
    assert Z.dtype == float
    assert error(outer(Z), gramian(A, b)) < 1e-7
    assert info.iterations < 100


def test_shifts_at_the_mirrored_eigenvalues_are_exact_with_one_solve_for_a_pair():
    shifts = [0.02 + sign * 1j * k**2 for k in range(1, 16) for sign in (1, -1)]
    A, b = oscillators(0.02), np.ones(30)
    Z, info = lyapunov_lowrank(A, b, shifts=shifts, full_output=True)
    assert (info.iterations, info.solves, info.factorizations) == (30, 15, 15)
    assert error(outer(Z), gramian(A, b)) < 1e-10


@pytest.mark.parametrize(("high", "count"), [(1.0, 2), (50.0, 1), (1e3, 4), (1e12, 9)])
def test_optimal_shifts_equioscillate(high, count):
    x, shifts = np.geomspace(1, high, 20001)[:, None], wachspress(1.0, high, count)
    size = np.abs((x - shifts) / (x + shifts)).prod(axis=1)
    pieces = np.split(size, np.searchsorted(x[:, 0], np.sort(shifts)))
    assert [piece.max(initial=0) for piece in pieces] == pytest.approx([size.max()] * (count + 1))


def test_given_bounds_on_the_spectrum_set_the_single_shift():
    op = Operator(HEAT, spectrum=(-4.0, -0.0025))
    _, info = lyapunov_lowrank(op, np.ones(N), shifts="single", full_output=True)
    assert (info.shifts[0], info.factorizations) == (pytest.approx(0.1), 1)


@every_method
def test_few_shifts_are_factorized_and_an_operator_keeps_them(method):
    op, B = Operator(-gallery.laplacian2d(60)), random(0, 3600, 2)
    _, first = lyapunov_lowrank(op, B[:, 0], method=method, full_output=True)
    _, second = lyapunov_lowrank(op, B[:, 1], method=method, full_output=True)
    assert first.factorizations <= first.iterations / 3 < 10
    assert second.factorizations <= 1


def test_the_factor_is_compressed_to_orthogonal_columns_near_the_least_rank():
    A, b = -gallery.laplacian1d(200), np.ones(200)
    Z = lyapunov_lowrank(A, np.c_[b, 2 * b, 0 * b], shifts="single")
    lengths = np.linalg.norm(Z, axis=0)
    assert np.allclose(Z.T @ Z, np.diag(lengths**2), atol=1e-13 * lengths[0] ** 2)
    assert (np.diff(lengths) < 0).all()
    assert lyapunov_residual(A, 5**0.5 * b, None, Z) <= 1e-8
    assert lyapunov_residual(A, 5**0.5 * b, None, Z[:, :-2]) > 1e-8


def test_the_triangle_of_long_vectors_is_put_together_from_pieces():
    X = random(0, 5, 2 * factors.PIECE + 3, complex=True)
    R = factors.triangle(X[:2], X[2:])
    assert error(R.conj().T @ R, X.conj() @ X.T) < 1e-14


@every_method
def test_memory_is_a_few_times_that_of_the_vectors_solved_for(method):
    n = 20000
    op = Operator(band(1.0, -2.1, 1.0, n))
    lyapunov_lowrank(op, np.ones(n), method=method)
    tracemalloc.start()
    _, info = lyapunov_lowrank(op, random(0, n), method=method, full_output=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * info.solves * 8 * n


@pytest.mark.parametrize(
    "kind", ["symmetric", slow("symmetric after scaling"), slow("nonsymmetric mass")]
)
def test_operators_without_entries_and_the_users_solver(kind):
    (A, M), B, C = PENCILS[kind], random(2, N, 1), random(3, 1, N)
    E = sp.csc_array(dense(M, N))
    own = Operator(A, mass=M, solver=lambda shift: splu(sp.csc_array(A - shift * E)).solve)
    for op in (own, Operator(aslinearoperator(A), mass=M)):
        assert error(outer(lyapunov_lowrank(op, B)), gramian(A, B, M)) < 1e-6
        assert error(outer(riccati_lowrank(op, B, C)), stabilizing(A, B, C, M)) < 1e-6


@every_method
def test_multigrid_solves_are_accurate_enough(method):
    A, b = -gallery.laplacian2d(20), np.ones(400)
    Z = lyapunov_lowrank(Operator(A, solver="amg"), b, method=method)
    assert lyapunov_residual(A, b, None, Z) <= 1e-8


@every_method
@pytest.mark.parametrize(("a", "b"), [(1, 1e-200), (1, 1e200), (1e-100, 1), (1e100, 1)])
def test_extreme_scales(method, a, b):
    Z = lyapunov_lowrank(a * FLOW, b * np.ones(N), method=method)
    assert error(outer(Z / b * a**0.5), gramian(FLOW, np.ones(N))) < 1e-6


@every_method
def test_trivial_problems(method):
    assert lyapunov_lowrank(HEAT, np.zeros(N), method=method).shape == (N, 0)
    assert lyapunov_lowrank(HEAT, np.zeros((N, 0)), method=method).shape == (N, 0)
    assert outer(lyapunov_lowrank([[-2]], [2], method=method)) == pytest.approx(1)
    Z = lyapunov_lowrank(-2 * sp.eye_array(N), 2 * np.eye(N), method=method)
    assert error(outer(Z), np.eye(N)) < 1e-8


def test_riccati_without_inputs_or_outputs():
    C = random(3, 1, N)
    assert error(outer(riccati_lowrank(FLOW, np.zeros(N), C)), gramian(FLOW.T, C.T)) < 1e-6
    Z, info = riccati_lowrank(FLOW, np.ones(N), 0 * C, full_output=True)
    assert (Z.shape, info.feedback.tolist()) == ((N, 0), [[0] * N])
    assert hankel_singular_values(FLOW, np.ones(N), 0 * C).size == 0


@pytest.mark.parametrize(
    ("A", "gain"),
    [
        (HEAT + 0.03 * sp.eye_array(N), 1),
        (HEAT + 0.03 * sp.eye_array(N), 1e-4),
        (neumann(N), 1),
        (oscillators(0.0), 1),
        (sp.block_diag([[[0.5, 3], [-3, 0.5]], FLOW]), 1),
        (FLOW, 1e4),
        (HEAT, 1e4),
    ],
    ids=["unstable", "weak input", "singular", "undamped", "pair", "cheap", "cheap and definite"],
)
def test_riccati_stabilizes_hard_plants(A, gain):
    B, C = gain * random(2, A.shape[0], 2), random(3, 2, A.shape[0])
    Z, info = riccati_lowrank(A, B, C, rtol=1e-6, full_output=True)
    assert Z.dtype == float
    assert error(outer(Z), stabilizing(A, B, C)) < 1e-4
    assert np.linalg.eigvals(A - B @ info.feedback).real.max() < 0


def test_a_definite_plant_needs_no_second_iteration_to_confirm_its_feedback():
    _, info = riccati_lowrank(HEAT, np.ones(N) / N, random(3, N), full_output=True)
    assert info.solves <= 2 * info.iterations + 4


@every_method
@pytest.mark.parametrize("shifts", ["adaptive", slow("optimal")])
@pytest.mark.parametrize(
    ("A", "eigenvalue"),
    [
        (-HEAT, r"\d"),
        (sp.block_diag([[[0.25]], HEAT]), "0.25,"),
        (sp.block_diag([[[0.5, 3], [-3, 0.5]], FLOW]), "0.5.3j"),
        (sp.block_diag([[[0, 3], [-3, 0]], FLOW]), "0.3j"),
        (neumann(300), "0,"),
        (np.zeros((3, 3)), "0,"),
        (oscillators(0.0), r"0.\d+j"),
    ],
    ids=["negated", "real", "pair", "undamped mode", "singular", "zero", "skew"],
)
def test_an_unstable_matrix_is_named_with_its_eigenvalue(method, shifts, A, eigenvalue):
    with pytest.raises(DomainError, match=f"not stable.* near {eigenvalue}"):
        lyapunov_lowrank(A, 1 + random(0, A.shape[0]), method=method, shifts=shifts)


@pytest.mark.parametrize(
    ("block", "eigenvalue"), [([[2]], "2 "), ([[0]], "0 "), ([[0.5, 3], [-3, 0.5]], "0.5.3j")]
)
def test_a_riccati_equation_without_a_stabilizing_solution_names_the_cause(block, eigenvalue):
    A = sp.block_diag([block, HEAT])
    everywhere, elsewhere = np.ones(A.shape[0]), np.r_[np.zeros(len(block)), np.ones(N)]
    with pytest.raises(DomainError, match=f"B does not reach the eigenvalue near {eigenvalue}"):
        riccati_lowrank(A, elsewhere, everywhere)
    with pytest.raises(DomainError, match=f"near {eigenvalue}.*C does not observe"):
        riccati_lowrank(A, everywhere, elsewhere)


@every_method
def test_running_out_of_steps_keeps_the_last_factor(method):
    with pytest.raises(ConvergenceError, match="Raise maxiter") as stopped:
        lyapunov_lowrank(HEAT, np.ones(N), method=method, maxiter=5)
    assert 1e-8 < lyapunov_residual(HEAT, np.ones(N), None, stopped.value.result) < 0.1


@every_method
def test_a_tolerance_below_rounding_warns_with_the_true_residual(method):
    A, b = -gallery.laplacian1d(300), np.ones(300)
    with pytest.warns(AccuracyWarning, match="rounding") as caught:
        Z, info = lyapunov_lowrank(A, b, rtol=1e-15, method=method, full_output=True)
    assert caught[0].filename == __file__
    assert 1e-15 < info.residual < 1e-10
    assert lyapunov_residual(A, b, None, Z) < 1e-10


def test_a_wrong_solver_is_caught_by_the_residual():
    op = Operator(HEAT, solver=lambda s: splu(sp.csc_array(1.01 * HEAT - s * sp.eye(N))).solve)
    with pytest.raises(ConvergenceError, match="inexact"):
        lyapunov_lowrank(op, np.ones(N))


def test_inputs_are_unchanged_and_calls_repeat_bit_for_bit():
    A, B, C = sp.csr_array(FLOW), random(2, N, 1), random(3, 1, N)
    for array in (A.data, B, C):
        array.flags.writeable = False
    assert np.array_equal(riccati_lowrank(A, B, C), riccati_lowrank(A, B, C))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": np.ones(3)}, "B must be a matrix of shape"),
        ({"B": np.full(N, np.nan)}, "B must be finite"),
        ({"C": np.ones((N, 2))}, "C must be a matrix of shape"),
        ({"mass": np.eye(3)}, "mass must have the shape"),
        ({"mass": neumann(N)}, "mass is singular"),
        ({"A": Operator(HEAT), "mass": LUMPED}, "give the mass to it"),
        ({"A": LinearOperator((N, N), matvec=FLOW.dot)}, "rmatvec"),
        ({"rtol": 0}, "rtol must lie"),
        ({"maxiter": 0}, "maxiter must be"),
        ({"shifts": "best"}, "shifts must be one of"),
        ({"shifts": [1, -1]}, "positive real parts"),
        ({"shifts": []}, "one or more"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        riccati_lowrank(**{"A": HEAT, "B": np.ones(N), "C": np.ones(N)} | change)

"""Boundary conditions that are imposed by a large number."""

import mpmath as mp
import numpy as np
import pytest
import scipy.sparse as sp
import skfem as fem
from scipy.sparse.linalg import splu
from skfem.models.poisson import mass

import krylovfun as kf
from tests.actions import models
from tests.actions.reference import assert_close, assert_honest, assert_promise, random

FUNCTIONS = {
    "exp": (np.exp, -0.05),
    "sqrt": (np.sqrt, 1.0),
    "invsqrt": (lambda z: z**-0.5, 1.0),
    "log": (np.log, 1.0),
}


class Plate:
    """The unit square, held at zero on its edge."""

    def __init__(self, n, inertia, form="diagonal", penalty=1e30):
        basis, self.K, M = models.triangles(n)
        lumped = sp.diags_array(M.sum(axis=1), format="csr")
        self.M = {"none": sp.eye_array(basis.N, format="csr"), "lumped": lumped}.get(inertia, M)
        self.free = ~np.isin(np.arange(basis.N), basis.get_dofs().all())
        edge = sp.diags_array(1.0 * ~self.free)
        if form == "boundary mass":
            edge = mass.assemble(fem.FacetBasis(basis.mesh, basis.elem))
            edge = edge.multiply(np.outer(~self.free, ~self.free))
        self.A, self.mass = (
            sp.csr_array(self.K + penalty * edge),
            None if inertia == "none" else self.M,
        )

    def condensed(self, f, b):
        x, (K, M) = np.zeros(len(b)), (X[self.free][:, self.free] for X in (self.K, self.M))
        x[self.free] = models.by_eigenvectors(
            f, K, splu(M.tocsc()).solve((self.M @ b)[self.free]), M
        )
        return x


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("form", ["diagonal", "boundary mass"])
@pytest.mark.parametrize("inertia", ["none", "lumped", "consistent"])
def test_the_free_unknowns_decide(inertia, form, name):
    plate, (f, t) = Plate(24, inertia, form), FUNCTIONS[name]
    b = random(625) * (plate.free | (name in ("exp", "invsqrt")))
    result = kf.evaluate(name, kf.Operator(plate.A, mass=plate.mass), b, t=t)
    assert_promise(result, plate.condensed(lambda z: f(t * z), b), M=plate.M, noise=1e-11)
    assert "96 penalised unknowns" in result.reason


@pytest.mark.parametrize("name", ["sqrt", "invsqrt", "log"])
@pytest.mark.parametrize("held", [0.0, 1.0])
@pytest.mark.parametrize("penalty", [1e9, 1e14, 1e20])
@pytest.mark.parametrize("consistent", [False, True])
def test_a_finite_penalty_counts(consistent, penalty, held, name):
    K = models.line(8) + sp.diags_array(np.r_[penalty, np.zeros(6), 3 * penalty])
    M = sp.csr_array(sp.eye_array(8) - consistent * models.line(8) / 6)
    b = random(8) * np.r_[held, np.ones(6), held]
    f = {"sqrt": mp.sqrt, "invsqrt": lambda z: 1 / mp.sqrt(z), "log": mp.log}[name]
    result = kf.evaluate(name, kf.Operator(K, mass=M), b, rtol=1e-7)
    assert_promise(result, models.exact_function(f, K, b, M), 1e-7, M=M)


def test_times_blocks_and_callbacks_keep_their_shapes():
    plate, times, shown = Plate(24, "consistent"), [0.02, 0.0, 0.01], []
    B = random(625, 2) * [1, 1j]
    op = kf.Operator(-plate.A, mass=plate.M)
    X = kf.expmv(op, B, t=times, callback=lambda result: shown.append(result.x.shape))
    assert set(shown) == {X.shape}
    np.testing.assert_array_equal(X[1], B)
    right = 1j * plate.condensed(lambda z: np.exp(-0.01 * z), B[:, 1].imag)
    assert_close(X[2, :, 1], right, M=plate.M)


def test_the_users_solver_sees_all_unknowns_and_its_factors_are_kept():
    plate, b = Plate(24, "consistent"), random(625)
    op = kf.Operator(
        -plate.A,
        mass=plate.M,
        solver=lambda shift: splu((-plate.A - shift * plate.M).tocsc()).solve,
    )
    first, second = (kf.evaluate("exp", op, b, t=0.05, method="shift-invert") for _ in range(2))
    assert (first.factorizations, second.factorizations) == (1, 0)
    assert_promise(second, plate.condensed(lambda z: np.exp(-0.05 * z), b), M=plate.M, noise=1e-11)


def test_unsorted_indices_are_left_as_they_are():
    plate, order = Plate(6, "none"), np.random.default_rng(0).permutation(49)
    A, b = plate.A[order][:, order], random(49) * plate.free
    indices = A.indices.copy()
    assert_close(kf.sqrtmv(A, b[order]), plate.condensed(np.sqrt, b)[order])
    np.testing.assert_array_equal(A.indices, indices)


@pytest.mark.parametrize(("f", "refusal"), [("exp", OverflowError), ("sqrt", kf.DomainError)])
def test_a_penalty_of_the_wrong_sign_is_named(f, refusal):
    sign = 1 if f == "exp" else -1
    A = -sign * models.line(8) + sp.diags_array(np.r_[sign * 1e30, np.zeros(7)])
    with pytest.raises(refusal, match=r"1e\+30"):
        kf.funmv(f, A, np.ones(8))


@pytest.mark.parametrize("with_mass", [False, True])
def test_a_group_in_other_units_does_not_hide_a_penalty(with_mass):
    K = models.line(8) + sp.diags_array(np.r_[1e20, np.zeros(7)])
    d, b = np.repeat([1.0, 3e11], 4), random(8) * (np.arange(8) > 0)
    left, M = (
        (sp.diags_array(1 / d), sp.diags_array(d**-2)) if with_mass else (sp.diags_array(d), None)
    )
    op = kf.Operator(left @ K @ sp.diags_array(1 / d), mass=M)
    result = kf.evaluate("sqrt", op, d * b, rtol=1e-6, method="rational")
    assert "1 penalised" in result.reason
    assert_promise(result, d * models.exact_function(mp.sqrt, K, b), 1e-6, M=M)


def test_a_power_does_not_trust_the_tiny_entries_of_a_solve_with_the_mass():
    K = models.line(44) + sp.diags_array(np.r_[1e16, np.zeros(43)])
    M, b = sp.csr_array(sp.eye_array(44) - models.line(44) / 6), np.eye(44)[35]
    result = kf.evaluate(kf.functions.power(2), kf.Operator(K, mass=M), b, check=False)
    assert_honest(result, models.exact_function(lambda z: z * z, K, b, M), M=M)

"""A balanced operator serves every call that the user's matrix does, in the user's units."""

import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator, splu

import krylovfun as kf
from krylovfun.operators.operator import operator_of, structure_of
from tests.actions.reference import Counted, assert_close, assert_promise
from tests.operators import models
from tests.operators.models import similar

SMALL = {
    "diffusion": models.diffusion(6),
    "convection": models.convection(6),
    "wave": models.wave(6),
    "maxwell": models.maxwell(5),
}


class Case:
    """M u' = A u with the second field in other units, and the natural H = M^-1 A."""

    def __init__(self, name, mass, factor=3e9):
        m = SMALL[name]
        n, self.units = len(m.b), np.where(m.field == 1, factor, 1.0)
        within = 0.2 * (np.diff(m.field) == 0) * (mass == "full")
        M = sp.diags_array([within, np.full(n, 1.5), within], offsets=[-1, 0, 1], format="csr")
        self.A, self.M = similar(m.A, self.units), None if mass == "none" else M
        self.H = m.A.toarray() if self.M is None else la.solve(M.toarray(), m.A.toarray())
        self.natural, self.b, self.t = m.b, self.units * m.b, m.t / 4
        self.operator = kf.Operator(self.A, mass=self.M)
        self.F = la.expm(self.t * self.H)
        self.x = self.units * (self.F @ m.b)


@pytest.fixture(
    params=[(name, mass) for name in SMALL for mass in ("none", "lumped", "full")], ids="-".join
)
def case(request):
    return Case(*request.param)


def test_its_norm_bounds_the_users(case):
    op = operator_of(case.operator)
    X = np.eye(op.size)
    assert op.unbalanced.enclosure.radius > 1e6 * op.enclosure.radius
    assert (op.measure(X) <= op.norms(X) * (1 + 1e-15)).all()
    assert np.allclose(op.unit * op.dense() * case.units / case.units[:, None], case.H)


@pytest.mark.parametrize("method", ["auto", "chebyshev", "arnoldi", "shift-invert", "dense"])
def test_every_method(case, method):
    result = kf.evaluate("exp", case.operator, case.b, t=case.t, method=method)
    assert_promise(result, case.x, M=case.M)


def test_a_solver_gets_the_users_units(case):
    M = sp.eye_array(len(case.b)) if case.M is None else case.M

    def solver(shift):
        lu = splu(sp.csc_array(similar(case.A, 1 / case.units) - shift * M))
        return lambda y: case.units * lu.solve(y / case.units)

    operator = kf.Operator(case.A, mass=case.M, solver=solver)
    result = kf.evaluate("exp", operator, case.b, t=case.t, method="shift-invert")
    assert_promise(result, case.x, M=case.M)


def test_the_adjoint_and_a_pickled_copy(case):
    step = pickle.loads(pickle.dumps(kf.MatrixFunction("exp", case.operator, t=case.t)))
    assert_close(step @ case.b, case.x, 1e-8, M=case.M)
    assert_close(step.H @ (case.natural / case.units), case.natural @ case.F / case.units, 1e-7)


@pytest.mark.parametrize("name", ["wave", "maxwell"])
def test_a_matvec_with_its_adjoint_and_its_count(name):
    case = Case(name, "none")
    counted = Counted(case.A)
    result = kf.evaluate("exp", counted, case.b, t=case.t, method="arnoldi")
    assert_promise(result, case.x)
    assert result.matvecs == counted.calls
    step = kf.MatrixFunction("exp", aslinearoperator(case.A), t=case.t)
    assert_close(step.H @ (case.natural / case.units), case.natural @ case.F / case.units, 1e-7)


@pytest.mark.parametrize("method", ["auto", "chebyshev", "shift-invert"])
def test_a_forcing(case, method):
    n, force = len(case.b), np.cos(np.arange(len(case.b)))
    bordered = np.block([[case.H, force[:, None]], [np.zeros((1, n + 1))]])
    right = case.units * (la.expm(case.t * bordered) @ np.append(case.natural, 1))[:n]
    x = kf.phimv(case.operator, [case.b, case.units * force], t=case.t, method=method)
    assert_close(x, right, 1e-8, M=case.M)


@pytest.mark.parametrize("kind", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("part", [np.triu, np.tril, np.copy])
def test_a_derivative(case, part, kind):
    E = part(case.H)
    right = case.units * (la.expm_frechet(case.t * case.H, case.t * E)[1] @ case.natural)
    direction = kind(similar(sp.csr_array(E), case.units))
    x = kf.frechetmv("exp", case.operator, direction, case.b, t=case.t)
    assert_close(x, right, 1e-8, M=case.M)


@pytest.mark.parametrize("mass", ["none", "lumped", "full"])
def test_a_matrix_equation(mass):
    case = Case("convection", mass, factor=3e3)
    Z = kf.equations.lyapunov_lowrank(case.operator, case.b)
    B = case.natural if case.M is None else la.solve(case.M.toarray(), case.natural)
    right = la.solve_continuous_lyapunov(case.H, -np.outer(B, B)) * np.outer(case.units, case.units)
    assert la.norm(Z @ Z.T - right) <= 1e-6 * la.norm(right)


def test_the_integrator():
    m = models.model("wave")
    units = np.where(m.field == 1, 3e4, 1.0)
    A, method = similar(m.A, units), kf.integrate.ExpRosenbrock
    found = solve_ivp(lambda t, y: A @ y, (0, m.t), units * m.b, method, jac=A, rtol=1e-8)
    assert_close(found.y[:, -1], units * m.x, 1e-6)


@pytest.mark.parametrize(
    ("name", "structure"),
    [
        ("diffusion", "symmetric after a diagonal scaling"),
        ("maxwell", "skew-Hermitian after a diagonal scaling"),
        ("wave", "non-Hermitian"),
    ],
)
def test_the_structure_is_that_of_the_users_matrix(name, structure):
    operator = Case(name, "none").operator
    assert structure_of(operator_of(operator)) == structure
    assert not operator.hermitian


@pytest.mark.parametrize("name", models.MODELS)
def test_natural_units_stay(name):
    assert operator_of(models.model(name).A).unbalanced is None


def test_a_generator_with_a_hub_and_stiff_rates_stays():
    rates = np.geomspace(1e-12, 1e9, 200)
    A = sp.lil_array(sp.diags_array(np.append(0.0, -rates)))
    A[0, 1:] = rates
    assert operator_of(A).unbalanced is None


def test_a_known_spectrum_is_used():
    case = Case("diffusion", "none")
    operator = kf.Operator(case.A, spectrum=(-8.0, -0.3))
    assert operator_of(operator).enclosure.high == -0.3
    assert_promise(kf.evaluate("exp", operator, case.b, t=case.t, method="lanczos"), case.x)

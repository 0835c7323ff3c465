"""A change of units changes the work of a call by little, and never makes it fail."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import krylovfun as kf
from tests.actions.reference import Counted, assert_promise
from tests.operators.models import GROUPS, MODELS, gradient, model, similar

factors = st.floats(-12, 12).map(lambda exponent: 0.987 * 10**exponent)
names = st.sampled_from(list(MODELS))
examples = settings(max_examples=60, deadline=None, derandomize=True, database=None)

# Powers of two restore the entries to within a factor of 2, and that can turn one series into a
# few steps of time.
LITTLE = 5


def work(result):
    """In products, with the solves and factorizations of a small grid."""
    return result.matvecs + 3 * result.solves + 30 * result.factorizations


@cache
def natural_work(name):
    m = model(name)
    return work(kf.evaluate("exp", m.A, m.b, t=m.t))


@examples
@given(names, factors, factors)
def test_units_of_time_and_of_b(name, second, amount):
    m = model(name)
    result = kf.evaluate("exp", m.A / second, amount * m.b, t=m.t * second)
    assert_promise(result, amount * m.x)
    assert work(result) <= 1.1 * natural_work(name)


@examples
@given(names, st.sampled_from(GROUPS), factors, factors)
def test_units_of_a_group(name, kind, factor, second):
    m = model(name)
    units = np.where(m.group(kind), factor, 1.0)
    result = kf.evaluate("exp", similar(m.A, units) / second, units * m.b, t=m.t * second)
    assert_promise(result, units * m.x)
    assert work(result) <= LITTLE * natural_work(name)


@examples
@given(st.sampled_from(["wave", "maxwell", "lossy maxwell", "ladder"]), factors)
def test_units_of_a_field_behind_a_matvec(name, factor):
    m = model(name)
    units = np.where(m.group("field"), factor, 1.0)
    A = Counted(similar(m.A, units))
    result = kf.evaluate("exp", A, units * m.b, t=m.t)
    assert_promise(result, units * m.x)
    assert result.matvecs <= LITTLE * natural_work(name)


@examples
@given(st.sampled_from(["sqrt", "invsqrt", "log"]), st.sampled_from(GROUPS), factors)
def test_units_of_a_group_in_a_definite_matrix(f, kind, factor):
    m = model("diffusion")
    units = np.where(m.group(kind), factor, 1.0)
    z, V = _diffusion_modes()
    values = {"sqrt": np.sqrt(z), "invsqrt": z**-0.5, "log": np.log(z)}[f]
    result = kf.evaluate(f, similar(-m.A, units), units * m.b)
    assert_promise(result, units * (V @ (values * (m.b @ V))))
    assert work(result) <= LITTLE * work(kf.evaluate(f, -m.A, m.b))


@cache
def _diffusion_modes():
    return la.eigh(-model("diffusion").A.toarray())


@pytest.mark.parametrize("lumped", [True, False])
@pytest.mark.parametrize(("f", "t"), [("exp", -10.0), ("invsqrt", 1.0)])
@pytest.mark.parametrize("kind", GROUPS)
@pytest.mark.parametrize("factor", [3e-12, 7e11])
def test_units_of_a_group_in_a_stiffness_and_its_mass(factor, kind, f, t, lumped):
    m = model("diffusion")
    K, units = -m.A, np.where(m.group(kind), factor, 1.0)
    M = sp.csr_array(sp.diags_array(m.b) + (0 if lumped else 0.1) * abs(K))
    z, V = la.eigh(K.toarray(), M.toarray())
    right = V @ ((np.exp(t * z) if f == "exp" else z**-0.5) * (M @ m.b @ V))
    S = sp.diags_array(1 / units)
    result = kf.evaluate(f, kf.Operator(S @ K @ S, mass=S @ M @ S), units * m.b, t=t)
    assert_promise(result, units * right, M=S @ M @ S)
    assert work(result) <= LITTLE * work(kf.evaluate(f, kf.Operator(K, mass=M), m.b, t=t))


@pytest.mark.parametrize("density", [None, 1e-9, 7800.0])
@pytest.mark.parametrize("speed", [3e-9, 5e3, 3e8])
@pytest.mark.parametrize("n", [4, 20])
def test_a_wave_as_a_system_of_first_order(n, speed, density):
    L, eye, t = gradient(n).T @ gradient(n), sp.eye_array(n * n), 10 / speed
    M = eye if density is None else density * (eye + 0.1 * abs(L))
    K, u = speed**2 * (density or 1) * L, np.cos(np.arange(n * n))
    z, V = la.eigh(K.toarray(), M.toarray())
    omega, modes = np.sqrt(z), M @ u @ V
    right = np.append(V @ (np.cos(t * omega) * modes), V @ (-omega * np.sin(t * omega) * modes))
    mass = None if density is None else sp.block_diag([eye, M])
    operator = kf.Operator(sp.block_array([[None, eye], [-K, None]]), mass=mass)
    assert_promise(kf.evaluate("exp", operator, np.append(u, 0 * u), t=t), right, M=mass)


@examples
@given(st.floats(-9, 0), st.floats(-13, -3), st.floats(0.01, 0.9), st.floats(0.1, 30))
def test_a_circuit_in_si_units(log_inductance, log_capacitance, damping, phase):
    """The charge and the current of a capacitor that discharges through a coil."""
    omega = 10 ** (-(log_inductance + log_capacitance) / 2)
    A, root = [[0, 1], [-(omega**2), -2 * damping * omega]], np.sqrt(1 - damping**2)
    cos, sin = np.cos(root * phase), np.sin(root * phase)
    right = np.exp(-damping * phase) * np.array([cos + damping / root * sin, -omega / root * sin])
    result = kf.evaluate("exp", A, [1e-9, 0], t=phase / omega)
    assert_promise(result, 1e-9 * right)

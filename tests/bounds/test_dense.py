"""The errors of the dense method."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from krylovfun.bounds import dense
from krylovfun.functions.catalog import NAMED
from krylovfun.operators.spectrum import Spectrum
from tests.krylov.models import Model, assert_covers, model, mp


@pytest.mark.parametrize(("f", "t"), [("exp", -1e-3), ("exp", 1e4j), ("log", 0.3), ("sqrt", 0.3)])
def test_diagonal(f, t):
    case = model("fin")
    entries = case.eigenvalues.real
    values, op = NAMED[f](t * entries), Model(sp.diags_array(entries, format="csr")).op
    exact = np.array([getattr(mp, f)(mp.mpf(z) * t) for z in entries]) * case.b
    true = np.linalg.norm((exact - values * case.b).astype(complex))
    assert_covers(dense.diagonal(op, NAMED[f], t, values, case.b), true, 100)


@pytest.mark.parametrize(
    ("name", "f", "t"),
    [
        ("fin", "exp", -1e-4),
        ("fin", "exp", -3.0),
        ("chain", "exp", -1e21j),
        ("elements", "log", 1.0),
        ("geometric", "invsqrt", 1.0),
        ("gap", "sign", 1.0),
    ],
)
def test_eigendecomposition(name, f, t):
    case = model(name)
    theta, Q = scipy.linalg.eigh(case.K.toarray(), case.M)
    W, spectrum = (case.M @ case.b)[None] @ Q.conj(), Spectrum.unprobed(case.op)
    backward = dense.EIGH_BACKWARD_ERROR * case.op.roundoff * np.abs(theta).max()
    stated = dense.eigendecomposition(NAMED[f], t, spectrum, theta, W, backward)
    assert_covers(stated, case.error(Q @ (NAMED[f](t * theta) * W[0]), f, t), 500)


@pytest.mark.parametrize(("name", "t"), [("river", -1.0), ("river", -5e3), ("guides", -0.1j)])
def test_whole_function(name, t):
    case, rng = model(name), np.random.default_rng(0)
    F = NAMED["exp"].dense(t * case.A)  # the result whose error is to be stated
    stated = dense.whole_function(case.op, NAMED["exp"], t, case.A, F, case.b[None], 0.0, rng)
    assert_covers(stated, case.error(F @ case.b, "exp", t), 500)

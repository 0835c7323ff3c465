"""Long double is wider than double on Linux, and another name for it on Windows."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator

import krylovfun as kf
from tests.actions.reference import tridiagonal

N = 150
A, M = tridiagonal(N, diagonal=2.5), tridiagonal(N, 1.0, 4.0, 1.0)
D, I, b = A.toarray(), np.eye(N), np.cos(np.arange(N))
VALUES, VECTORS = np.linalg.eigh(D)
EXP, ROOT = ((VECTORS * f(VALUES)) @ VECTORS.T for f in (lambda z: np.exp(-z), np.sqrt))


def wide(x):
    x = x if sp.issparse(x) else np.asarray(x)
    x = x.astype(np.result_type(x.dtype, np.longdouble))
    return x if x.ndim else x[()]


def wide_exp(z):
    return np.exp(-wide(z))


def wide_solver(shift):
    return lambda y: wide(np.linalg.solve(D - shift * I, y))


FREE = LinearOperator(A.shape, lambda x: wide(A @ x), dtype=np.longdouble)

CALLS = {
    **{
        f"f by {method}": (lambda m=method: kf.funmv(wide_exp, A, b, method=m), EXP @ b)
        for method in ("auto", "chebyshev", "lanczos", "arnoldi", "rational", "dense")
    },
    "A, b and t": (lambda: kf.expmv(wide(A), wide(b), wide([-1.0]))[0], EXP @ b),
    "a factorization": (lambda: kf.sqrtmv(wide(A), wide(b), method="rational"), ROOT @ b),
    "a dense A": (lambda: kf.sqrtmv(wide(D), b), ROOT @ b),
    "tolerances": (lambda: kf.sqrtmv(A, b, rtol=wide(1e-8), atol=wide(1e-12)), ROOT @ b),
    "poles": (lambda: kf.sqrtmv(A, b, poles=wide([-1.0])), ROOT @ b),
    "power": (lambda: kf.powmv(A, b, wide(0.5)), ROOT @ b),
    "spectrum": (lambda: kf.sqrtmv(kf.Operator(A, spectrum=wide([0.5, 4.5])), b), ROOT @ b),
    "mass": (
        lambda: kf.expmv(kf.Operator(A, mass=wide(M)), b, -1.0),
        scipy.linalg.expm(-np.linalg.solve(M.toarray(), D)) @ b,
    ),
    "matvec": (lambda: kf.expmv(FREE, b, -1.0), EXP @ b),
    "solver": (
        lambda: kf.sqrtmv(kf.Operator(A, solver=wide_solver), b, method="rational"),
        ROOT @ b,
    ),
    "phimv": (lambda: kf.phimv(-A, wide([b, A @ b])), b),
    "frechetmv": (lambda: kf.frechetmv("exp", -A, wide(I), wide(b)), EXP @ b),
    "MatrixFunction": (lambda: kf.MatrixFunction("sqrt", wide(A)) @ wide(b), ROOT @ b),
    "a function of matrices": (
        lambda: kf.compat.funm_multiply_krylov(lambda X: wide(scipy.linalg.expm(-X)), A, b),
        EXP @ b,
    ),
    "dense.sqrtm": (lambda: kf.dense.sqrtm(wide(D)), ROOT),
    "dense.powm": (lambda: kf.dense.powm(D, wide(0.5)), ROOT),
    "dense.funm": (lambda: kf.dense.funm(wide_exp, D), EXP),
    "dense.funm, defective": (
        lambda: kf.dense.funm(wide_exp, [[1, 1], [0, 1]]),
        np.exp(-1) * np.array([[1, -1], [0, 1]]),
    ),
    "lyapunov": (lambda: kf.equations.lyapunov(wide(-D), wide(2 * D)), I),
    "lyapunov_lowrank": (
        lambda: (Z := kf.equations.lyapunov_lowrank(wide(-A), wide(b[:, None]))) @ Z.T,
        scipy.linalg.solve_continuous_lyapunov(D, np.outer(b, b)),
    ),
    "solve_ivp": (
        lambda: solve_ivp(
            lambda t, y: wide(-A @ y),
            (0, 1),
            b,
            method=kf.integrate.ExpRosenbrock,
            jac=lambda t, y: wide(-A),
            rtol=1e-8,
            atol=1e-10,
        ).y[:, -1],
        EXP @ b,
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_long_double_from_the_user_gives_the_result_in_double(name):
    call, expected = CALLS[name]
    x = call()
    assert x.dtype.type is np.float64
    assert np.linalg.norm(x - expected) < 1e-7 * np.linalg.norm(expected)

"""f(A) for a name or a callable."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from krylovfun._typing import Array
from krylovfun.dense.checks import (
    as_real,
    as_square,
    check_choice,
    check_overflow,
    commutator_residual,
    is_hermitian,
    norm1,
    relative,
    show,
)
from krylovfun.dense.contour import DOUBLINGS, quadratures
from krylovfun.dense.interpolation import newton_interpolation
from krylovfun.dense.iteration import LARGEST_ERROR, confirm, converge
from krylovfun.dense.named import Branched, Entire, look_up
from krylovfun.dense.parlett import schur_parlett
from krylovfun.dense.record import Info, routine
from krylovfun.dense.schur import Schur, decompose
from krylovfun.dense.taylor import Scalar, keeps_real, on_spectrum, sample
from krylovfun.errors import ConvergenceError, InputError

METHODS = ("auto", "schur-parlett", "newton-interpolation", "contour")

#: If f(A) is this much larger than its eigenvalues, the errors of the Schur form can matter, and
#: their effect is measured.
SUSPECT_GROWTH = 1e4

#: A result that those errors change by more than this share is refused.
LARGEST_SENSITIVITY = 1e-2

#: The size of f is also taken this many rounding errors from the eigenvalues, so that a zero of f
#: does not pass for a singularity.
SURROUNDINGS = 1e3


@routine
def funm(
    f: str | Scalar,
    A: ArrayLike,
    *,
    method: str = "auto",
    delta: float = 0.1,
    full_output: bool = False,
) -> Any:
    """The matrix function f(A), the integral of f(z) (z I - A)^-1 / (2 pi i) round the spectrum.

    See Higham, Functions of Matrices (2008), chapter 9.

    Parameters
    ----------
    f
        ``"exp"``, ``"log"``, ``"sqrt"``, ``"invsqrt"``, ``"sign"``, ``"cos"``, ``"sin"``,
        ``"cosh"``, ``"sinh"``, or an elementwise callable. No derivatives are needed. Unless A is
        Hermitian, a callable must take complex numbers and be analytic near close eigenvalues.
    A
        A square matrix.
    method
        ``"auto"`` gives a name its own algorithm and a callable ``"schur-parlett"``.
        ``"newton-interpolation"``, for orders up to about 30, and ``"contour"`` are checked
        against it.
    delta
        The distance at which ``"newton-interpolation"`` chains eigenvalues into clusters.
    full_output
        Also return an `Info`, whose residual is that of A X = X A.

    Returns
    -------
    X
        Real if A is, and f(conj z) = conj f(z) near the spectrum.

    Raises
    ------
    DomainError
        If f has no value at an eigenvalue.
    ConvergenceError
        If the method adds an estimated relative error above 1e-6, or if the rounding errors of A
        leave a callable's result with under two digits: A is too far from normal, or an eigenvalue
        too close to a singularity or a jump of f.

    Examples
    --------
    >>> funm(lambda z: 1 / (1 + z), [[1, 1], [0, 1]]).round(12).tolist()
    [[0.5, -0.25], [0.0, 0.5]]
    """
    named, A = look_up(f), as_square(A)
    check_choice(method, "method", METHODS)
    if as_real(delta, "delta") < 0:
        raise InputError(f"delta must not be negative, but it is {delta!r}.")
    scalar: Any = named.scalar if named else f
    if isinstance(named, Entire) and not is_hermitian(A):
        X, info = named.of_matrix(A), Info("scaling-squaring", 0.0)
    elif isinstance(named, Branched):
        X, info = named.of_schur(decompose(A)), Info("schur", 0.0)
    else:
        schur = decompose(A)
        X, error = of_callable(scalar, schur)
        drift = 0.0 if named else _drift(scalar, schur, X)
        if error is not None:
            error = max(error, drift, _sensitivity(scalar, schur, check_overflow(X, "f(A)")))
        info = Info("schur-parlett", 0.0, error=error)
    check_overflow(X, "f(A)")
    if method not in ("auto", info.method):
        Y, info = _by_method(scalar, decompose(A), method, delta)
        Y = Y if np.iscomplexobj(X) else Y.real.copy()
        X, info = Y, replace(info, error=confirm(Y, X, method))
    return (X, replace(info, residual=commutator_residual(A, X))) if full_output else X


def of_callable(f: Scalar, schur: Schur) -> tuple[Array, float | None]:
    """f(A) by the Schur-Parlett method, and the estimate of its relative error if one is needed."""
    if schur.hermitian:
        values = on_spectrum(f, schur.eigenvalues)
        real = not values.imag.any()
        return schur.restore(values.real if real else values, real=real), None
    ordered, F, error = schur_parlett(f, schur)
    X = ordered.restore(F, real=schur.real and keeps_real(f, schur.eigenvalues))
    if not error <= LARGEST_ERROR:
        raise ConvergenceError(
            f"f(A) has an estimated relative error of {error:.1e}: A is far from normal, and f is "
            "singular or varies fast near its eigenvalues. If f has a name, pass the name.",
            X,
        )
    return X, error


def _drift(f: Scalar, schur: Schur, X: Array) -> float:
    """The relative change of f at the eigenvalues, when they move by their rounding errors."""
    z = schur.eigenvalues
    values = on_spectrum(f, z)
    if not schur.rounding:
        return 0.0
    # Real steps stay on their side of a cut along the real axis.
    steps = schur.uncertainty * np.array([[1], [-1], [SURROUNDINGS], [-SURROUNDINGS]])
    moved = sample(f, (z if np.isrealobj(values) else z.astype(complex)) + steps)
    moved = np.where(np.isfinite(moved), moved, values)
    changes = np.abs(moved[:2] - values).max(axis=0)
    change = float(changes.max() / (max(np.abs(values).max(), np.abs(moved).max()) or 1.0))
    if change > LARGEST_SENSITIVITY:
        raise ConvergenceError(
            "f(A) is too ill-conditioned for double precision: the rounding error of the "
            f"eigenvalue {show(z[changes.argmax()])} changes f by a relative {change:.1e}. f has a "
            "singularity or a jump there, or varies too fast. Shift or scale A.",
            X,
        )
    return change


def _sensitivity(f: Scalar, schur: Schur, X: Array) -> float:
    """The relative change of X = f(A) under a perturbation like the error of the Schur form."""
    balanced = X if schur.scale is None else X / schur.scale[:, None] * schur.scale
    largest = np.abs(on_spectrum(f, schur.eigenvalues)).max()
    if not schur.rounding or norm1(balanced) <= SUSPECT_GROWTH * largest:
        return 0.0
    noise = np.random.default_rng(0).standard_normal(X.shape) / math.sqrt(len(X))
    noise *= schur.uncertainty / 4 * schur.mixed()
    T, Q = scipy.linalg.schur(schur.T + noise, output="complex")
    ordered, F, _ = schur_parlett(f, replace(schur, T=T, Q=schur.Q @ Q))
    change = relative(ordered.restore(F, real=not np.iscomplexobj(X)) - X, norm1(X))
    if not change <= LARGEST_SENSITIVITY:
        raise ConvergenceError(
            "f(A) is too ill-conditioned for double precision: A is so far from normal that its "
            f"rounding errors change the result by a relative {change:.1e}.",
            X,
        )
    return change


def _by_method(f: Scalar, schur: Schur, method: str, delta: float) -> tuple[Array, Info]:
    info = Info(method, 0.0)
    if method == "schur-parlett":
        return of_callable(f, schur)[0], info
    if method == "newton-interpolation":
        return schur.restore(newton_interpolation(f, schur.T, delta), real=False), info
    iterates = (schur.restore(F, real=False) for F in quadratures(f, schur.T))
    return converge(iterates, method, maxiter=DOUBLINGS, advice="Use the default method.")

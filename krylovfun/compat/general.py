"""`funm_multiply_krylov`, whose f is a function of dense matrices."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from krylovfun._floating import double
from krylovfun._typing import Array
from krylovfun.actions.apply import apply
from krylovfun.actions.options import as_keywords, as_times
from krylovfun.actions.result import checked
from krylovfun.compat.dtypes import inexact
from krylovfun.errors import DomainError, InputError
from krylovfun.functions.base import Function
from krylovfun.functions.catalog import EXP, NAMED, power
from krylovfun.operators.operator import operator_of
from krylovfun.request import DECAYED, Request

# No relative error under this is asked for, or missed with a warning.
ROUNDING_LEVEL = 1e-12

# SciPy stops after a whole cycle whose update is within the tolerance, so its error is typically
# this much smaller than the tolerance, and callers have come to rely on that.
OVERSHOOT = 1e-4

# A function of matrices is sampled on diagonal matrices of this order, which spreads its overhead.
SAMPLES_PER_CALL = 32

STRUCTURES = ("general", "gen", "hermitian", "her")

KNOWN = (
    (scipy.linalg.expm, EXP),
    (scipy.sparse.linalg.expm, EXP),
    (scipy.linalg.inv, power(-1)),
    (np.linalg.inv, power(-1)),
    *(
        (getattr(scipy.linalg, f"{name}m"), NAMED[name])
        for name in ("sqrt", "log", "sign", "cos", "sin", "cosh", "sinh")
    ),
)


def funm_multiply_krylov(
    f: Callable[[Array], Array],
    A: Any,
    b: Any,
    *,
    assume_a: str = "general",
    t: complex = 1.0,
    atol: float = 0.0,
    rtol: float = 1e-6,
    restart_every_m: int | None = None,
    max_restarts: int = 20,
) -> Array:
    """y = f(tA) b for a function f of dense matrices, to within ``max(rtol * norm(b), atol)``.

    Parameters
    ----------
    f : callable
        Takes a square array X and returns the matrix function f(X), as `scipy.linalg.expm` does.
        SciPy's own functions are recognised, and get the methods and bounds of the named ones.
    A : sparse matrix, ndarray, LinearOperator or Operator
        A square matrix. A matvec is enough.
    b : ndarray
        Shape (n,).
    t : number
        The factor of A.
    atol, rtol : float
        The tolerance. Where y is so much larger than b that rounding errors exceed it,
        ``rtol * norm(y)`` is accepted.
    assume_a, restart_every_m, max_restarts : optional
        Checked as SciPy does, and not needed: the structure is detected, and the iteration goes
        on until the tolerance is met.

    Returns
    -------
    ndarray

    Warns
    -----
    AccuracyWarning
        If rounding errors put the tolerance out of reach.

    Examples
    --------
    >>> import numpy as np
    >>> A = np.array([[1.0, 1.0], [0.0, 2.0]])
    >>> funm_multiply_krylov(lambda X: X @ X, A, np.ones(2)).round(12).tolist()
    [4.0, 4.0]
    """
    if assume_a not in STRUCTURES:
        raise InputError(
            f"assume_a={assume_a!r} is not a recognized matrix structure. "
            f"Use one of {', '.join(STRUCTURES)}."
        )
    if np.ndim(b) != 1:
        raise InputError(f"argument 'b' must be a 1D array. It has shape {np.shape(b)}.")
    for name, count in (("restart_every_m", restart_every_m), ("max_restarts", max_restarts)):
        if count is not None and int(count) <= 0:
            raise InputError(f"argument '{name}' must be positive. It is {count!r}.")
    if np.ndim(t):
        raise InputError(f"t must be one number, not {t!r}. krylovfun.funmv takes several.")
    keywords = as_keywords(rtol=rtol, atol=atol)
    function, time, op = _matrix_function(f), as_times(t), operator_of(A)
    row, request = op.rows(b, "b"), Request.of(function, op, time, **keywords)
    norm = float(np.nan_to_num(op.measure(row)))
    floor = max(OVERSHOOT * atol, DECAYED * norm * function.decays)
    target, tight = max(rtol * norm, atol, floor), max(OVERSHOOT * rtol, min(rtol, ROUNDING_LEVEL))
    found = apply(replace(request, rtol=float(tight), atol=floor), row)
    if found.error > target:
        second = apply(replace(request, rtol=0.0, atol=target), row)
        found = min(found, second, key=lambda found: found.error.item())
    missed = found.error.item() > max(target, max(rtol, ROUNDING_LEVEL) * found.size.item())
    x = checked(replace(request, check=missed), found).x
    dtype = np.result_type(inexact(A), inexact(b), *[np.complex64] * np.iscomplexobj(x))
    return x.astype(dtype, copy=False)


def _matrix_function(f: Callable[[Array], Array]) -> Function:
    for candidate, function in KNOWN:
        if f is candidate:
            return function
    if not callable(f) or isinstance(f, np.ufunc | Function):
        raise InputError(
            f"f must be a function of a matrix, such as scipy.linalg.expm, not {f!r}. "
            "krylovfun.funmv takes names and elementwise functions."
        )
    return Function("f", partial(_values, f), partial(_dense, f), real=None)


def _dense(f: Callable[[Array], Array], X: Array) -> Array:
    try:
        # f is also tried on matrices near its singularities, which the caller never asked for.
        with np.errstate(all="ignore"):
            F = np.asarray(f(X.copy()))
    except np.linalg.LinAlgError as error:
        raise DomainError(f"f is undefined for tA: {error}") from error
    if F.shape != X.shape:
        raise InputError(f"f must return a matrix of the shape it got, {X.shape}, not {F.shape}.")
    return double(F)


def _values(f: Callable[[Array], Array], z: Array) -> Array:
    """The scalar function behind a function of matrices."""
    batches = np.split(z.ravel(), range(SAMPLES_PER_CALL, z.size, SAMPLES_PER_CALL))
    return np.concatenate([_on_diagonal(f, batch) for batch in batches]).reshape(z.shape)


def _on_diagonal(f: Callable[[Array], Array], z: Array) -> Array:
    if not len(z):
        return z
    # A zero goes alone: sqrtm warns of every singular matrix but that of order 1.
    sound = np.isfinite(z).all() and (len(z) == 1 or z.all())
    try:
        F = _dense(f, np.diag(z)) if sound else None
    except InputError:
        raise
    # SciPy's functions refuse an intermediate infinity, and the caller may make warnings errors.
    except (ValueError, OverflowError, Warning):
        F = None
    if F is None or not np.isfinite(F).all():
        if len(z) > 1:  # one bad point can spoil the whole matrix
            return np.concatenate([_on_diagonal(f, half) for half in np.array_split(z, 2)])
        return np.full(1, np.nan) if F is None else F[0]
    return F.diagonal()

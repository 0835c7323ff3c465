"""`evaluate`, and its shorthands."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from krylovfun.actions.apply import apply
from krylovfun.actions.options import Keywords, PolesLike, as_keywords, as_times
from krylovfun.actions.result import Result, checked
from krylovfun.errors import InputError
from krylovfun.functions.catalog import power
from krylovfun.functions.custom import FunctionLike, as_function
from krylovfun.operators.checks import as_rows
from krylovfun.operators.operator import operator_of
from krylovfun.request import Request


def evaluate(
    f: FunctionLike,
    A: Any,
    b: Any,
    *,
    t: ArrayLike = 1.0,
    rtol: float = 1e-8,
    atol: float | None = None,
    method: str = "auto",
    poles: PolesLike = "auto",
    maxiter: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    check: bool = True,
) -> Result:
    """x = f(tA) b with ``norm(x - f(tA) b) <= max(rtol * norm(x), atol)``, and the evidence.

    The norm is the 2-norm, or the M-norm for an `Operator` with a positive definite mass M.

    Parameters
    ----------
    f : str or callable
        "exp", "sqrt", "invsqrt", "sign", "log", "cos", "sin", "cosh" or "sinh"; a function from
        `krylovfun.functions`; or any elementwise callable.
    A : sparse matrix, ndarray, LinearOperator, Operator or PETSc Mat
        A square matrix. A matvec is enough.
    b : array_like or PETSc Vec
        Shape (n,) or (n, k).
    t : number or sequence of numbers
        Real or complex, in any order. A sequence adds a leading axis to x.
    rtol, atol : float
        The tolerance for each vector of x. By default `atol` is 0, but exp and the phi-functions
        stop at 100 eps norm(f(tA)) norm(b), and never warn of an error under 100 eps norm(b).
    method : str
        "auto", "chebyshev", "lanczos", "arnoldi", "shift-invert", "extended", "rational",
        "dense"; "contour" for exp and the phi-functions; or "products" for a whole power.
    poles : str, sequence of numbers or callable
        "auto", "adaptive", "zolotarev", "aaa"; numbers in the plane of A, used cyclically; or a
        function ``rule(ritz, used)`` that returns the next pole. It is given the sorted Ritz
        values, at first the Rayleigh quotient of b, and the poles so far, as arrays in that plane.
        ``inf`` is a polynomial step. For a real problem a complex pole brings its conjugate.
    maxiter : int, optional
        The most iterations for one vector.
    callback : callable, optional
        Called with a `Result` after each check of the error. Checks are then more frequent, and
        each forms x, so the call is slower.
    progress : bool
        Whether to show a progress bar.
    check : bool
        If false, an unconverged `Result` is returned without an error or a warning.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        For a malformed argument, NaN or inf.
    DomainError
        If f is undefined at an eigenvalue of tA.
    ConvergenceError
        If iterations or memory run out, or the request is forecast to take more than a day.
    OverflowError
        If the result overflows.

    Warns
    -----
    AccuracyWarning
        If rounding errors put the tolerance out of reach.

    Examples
    --------
    >>> import numpy as np, krylovfun as kf
    >>> result = kf.evaluate("exp", -kf.gallery.laplacian2d(50), np.ones(2500), t=0.001)
    >>> result.converged, result.method, result.error_kind
    (True, 'chebyshev', 'bound')
    """
    keywords = as_keywords(
        rtol=rtol,
        atol=atol,
        method=method,
        poles=poles,
        maxiter=maxiter,
        callback=callback,
        progress=progress,
        check=check,
    )
    function, times = as_function(f), as_times(t)
    # Examining a LinearOperator already calls its matvec.
    if isinstance(A, LinearOperator) and not np.isfinite(as_rows(b, "b", A.shape[1])).all():
        raise InputError("b holds NaN or inf.")
    request = Request.of(function, operator_of(A), times, **keywords)
    return checked(request, apply(request, request.op.rows(b, "b")))


def funmv(f: FunctionLike, A: Any, b: Any, t: ArrayLike = 1.0, **keywords: Unpack[Keywords]) -> Any:
    """f(tA) b for a name or an elementwise callable. Takes the keywords of `evaluate`.

    Examples
    --------
    >>> import numpy as np
    >>> funmv(lambda z: 1 / (1 + z), np.diag([1.0, 3.0]), [1, 1]).tolist()
    [0.5, 0.25]
    """
    return evaluate(f, A, b, t=t, **keywords).x


def expmv(A: Any, b: Any, t: ArrayLike = 1.0, **keywords: Unpack[Keywords]) -> Any:
    """exp(tA) b. Takes the keywords of `evaluate`.

    Examples
    --------
    >>> expmv([[0, 1], [0, 0]], [0, 1], t=[1, 2]).round(12).tolist()
    [[1.0, 1.0], [2.0, 1.0]]
    """
    return evaluate("exp", A, b, t=t, **keywords).x


def sqrtmv(A: Any, b: Any, *, t: ArrayLike = 1.0, **keywords: Unpack[Keywords]) -> Any:
    """A^(1/2) b, for A with no negative eigenvalue. Takes the keywords of `evaluate`."""
    return evaluate("sqrt", A, b, t=t, **keywords).x


def invsqrtmv(A: Any, b: Any, *, t: ArrayLike = 1.0, **keywords: Unpack[Keywords]) -> Any:
    """A^(-1/2) b, for A with no negative or zero eigenvalue. Takes the keywords of `evaluate`."""
    return evaluate("invsqrt", A, b, t=t, **keywords).x


def signmv(A: Any, b: Any, *, t: ArrayLike = 1.0, **keywords: Unpack[Keywords]) -> Any:
    """sign(A) b, for A with no imaginary or zero eigenvalue. Takes the keywords of `evaluate`."""
    return evaluate("sign", A, b, t=t, **keywords).x


def logmv(A: Any, b: Any, *, t: ArrayLike = 1.0, **keywords: Unpack[Keywords]) -> Any:
    """log(A) b, for A with no negative or zero eigenvalue. Takes the keywords of `evaluate`."""
    return evaluate("log", A, b, t=t, **keywords).x


def powmv(A: Any, b: Any, p: float, *, t: ArrayLike = 1.0, **keywords: Unpack[Keywords]) -> Any:
    """A^p b, the principal power for a real p. Takes the keywords of `evaluate`."""
    return evaluate(power(p), A, b, t=t, **keywords).x

"""The Frechet derivative of a matrix function, and the condition number that it defines."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from krylovfun._typing import EPS, Array
from krylovfun.dense.checks import (
    as_matrix,
    as_square,
    check_overflow,
    exponent,
    norm1,
    relative,
    scaled,
)
from krylovfun.dense.exponential import exponential_derivative
from krylovfun.dense.general import funm, of_callable
from krylovfun.dense.iteration import converge
from krylovfun.dense.named import NAMED, Branched, Entire, look_up
from krylovfun.dense.powers import require_nonsingular
from krylovfun.dense.record import Info, Returns, routine
from krylovfun.dense.schur import Schur, decompose
from krylovfun.dense.taylor import Scalar
from krylovfun.errors import ConvergenceError


@routine
def frechet(f: str | Scalar, A: ArrayLike, E: ArrayLike, *, full_output: bool = False) -> Any:
    """The Frechet derivative, L = d/ds f(A + s E) at s = 0.

    It is the upper right block of f([[A, E], [0, A]]): Mathias, SIAM J. Matrix Anal. Appl. 17
    (1996). No difference quotient is taken.

    Parameters
    ----------
    f, A
        As for `funm`. A callable must take complex numbers and be analytic at the eigenvalues.
    E
        The direction, of the shape of A.
    full_output
        Also return an `Info`, whose residual is that of A L - L A = f(A) E - E f(A).

    Raises
    ------
    DomainError
        If a named f has no derivative at an eigenvalue, as sqrt has none at 0.

    Examples
    --------
    >>> frechet("sqrt", [[1, 0], [0, 9]], [[1, 1], [0, 0]]).round(12).tolist()
    [[0.5, 0.25], [0.0, 0.0]]
    """
    A = as_square(A)
    E = as_matrix(E, "E", (len(A), len(A)))
    L = _derivative(f, A)(E)
    if not full_output:
        return L
    F = funm(f, A)
    scale = norm1(A) * norm1(L) + norm1(F) * norm1(E)
    return L, Info("block", relative(A @ L - L @ A - F @ E + E @ F, scale))


@Returns[float, Info]()
def cond(f: str | Scalar, A: ArrayLike, *, full_output: bool = False) -> Any:
    """The relative condition number, norm(L) norm(A) / norm(f(A)), in the Frobenius norm.

    Expect a relative error of about cond times eps in f(A) from the best of methods. The norm of
    the derivative L is estimated from below by the power method, as a rule to within 25%: Kenney
    and Laub, SIAM J. Matrix Anal. Appl. 10 (1989).

    Parameters
    ----------
    f, A
        As for `frechet`.
    full_output
        Also return an `Info`, whose residual is the last relative change of the estimate.

    Returns
    -------
    float
        Infinite if f(A) is zero and its derivative is not.

    Examples
    --------
    >>> round(cond("exp", [[0, 30], [-30, 0]]))
    30
    """
    A = as_square(A)
    norm = _frobenius(A)
    if look_up(f) is NAMED["exp"]:
        # A shift scales exp(A) and its derivative alike, and keeps both in range.
        A = A - np.linalg.eigvals(A).real.max() * np.eye(len(A))
    size, L = _frobenius(funm(f, A)), _derivative(f, A)
    # In directions of this length the derivative is about as large as f(A), and so in range.
    length = norm if isinstance(look_up(f), Branched) and norm else 1.0
    estimates = _norm_estimates(lambda E: L(length * E), len(A))
    estimate, info = converge(estimates, "power", tol=1e-3, maxiter=1000, advice="")
    slope = float(estimate[0, 0])
    number = slope / size * (norm / length) if size else (math.inf if slope else 0.0)
    return (number, info) if full_output else number


def _frobenius(A: Array) -> float:
    # On a vector SciPy calls nrm2, which does not overflow.
    return float(scipy.linalg.norm(A.ravel()))


def _norm_estimates(L: Callable[[Array], Array], n: int) -> Iterator[Array]:
    """The power method. The adjoint of L takes E to L(E*)*, so L and * alternate."""
    E = np.random.default_rng(0).standard_normal((n, n))
    while True:
        E = L(E / (_frobenius(E) or 1.0)).conj().T
        yield np.array([[_frobenius(E)]])


def _derivative(f: str | Scalar, A: Array) -> Callable[[Array], Array]:
    """The map from E to L(A, E), which finds the Schur form at most once."""
    schur = functools.cache(lambda: decompose(A))

    def L(E: Array) -> Array:
        with np.errstate(all="ignore"):
            X = exponential_derivative(A, E) if look_up(f) is NAMED["exp"] else None
            return X if X is not None and np.isfinite(X).all() else _corner(f, schur(), E)

    return L


def _corner(f: str | Scalar, schur: Schur, E: Array) -> Array:
    """L(A, E) from the Schur form of A, which gives that of the block matrix without rounding."""
    named, n, size = look_up(f), len(E), norm1(E) or 1.0
    if named is NAMED["sqrt"]:
        require_nonsingular(schur, "The derivative of sqrt")
    T, Q, D = schur.T, schur.Q, schur.scale
    G = Q.conj().T @ (E / size if D is None else E / size * D / D[:, None]) @ Q

    def doubled(step: float) -> Schur:
        return replace(
            schur,
            T=np.block([[T, step * G], [np.zeros_like(T), T]]),
            Q=scipy.linalg.block_diag(Q, Q),
            scale=None if D is None else np.tile(D, 2),
            shares=None if schur.shares is None else np.tile(schur.shares, 2),
            hermitian=False,
            real=schur.real and not np.iscomplexobj(E),
        )

    # The corner is linear in the step, so a tiny one costs a named function no accuracy. It keeps
    # the number of squarings, and the pseudospectrum, what they are for A.
    step = EPS * (norm1(T) or 1.0) / (norm1(G) or 1.0)
    if isinstance(named, Entire):
        block = doubled(step)
        F = block.restore(named.of_matrix(block.T))
    elif isinstance(named, Branched):
        F = named.of_schur(doubled(step))
    else:
        # Schur-Parlett controls the error of the whole, in which the corner must not be lost.
        assert callable(f)
        step /= EPS
        F = of_callable(f, doubled(step))[0]
        share = relative(F[:n, n:], norm1(F))
        if 100 * EPS < share < 0.1:
            step /= share
            F = of_callable(f, doubled(step))[0]
        elif share < 0.1 and step < 1:
            # Either the derivative is zero, or A is tiny beside the distance over which f varies.
            with contextlib.suppress(ConvergenceError):
                F, step = of_callable(f, doubled(1.0))[0], 1.0
    # The corner over the step can be out of range where the derivative is not.
    up, down = exponent(size), exponent(step)
    L = scaled(F[:n, n:] * (math.ldexp(size, -up) / math.ldexp(step, -down)), up - down)
    return check_overflow(L, "The derivative of f(A)")

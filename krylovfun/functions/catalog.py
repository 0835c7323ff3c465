"""The built-in functions."""

import math
import numbers
from functools import partial
from typing import Any

import numpy as np

from krylovfun._typing import Array, Map
from krylovfun.errors import InputError
from krylovfun.functions.base import Function, Monomial
from krylovfun.functions.exponential import ExponentialType
from krylovfun.functions.singular import Singular

NEGATIVE_AXIS = (-1,)
IMAGINARY_AXIS = (1j, -1j)

# 1/k! underflows beyond this order.
MAX_PHI_ORDER = 170


def power(p: float) -> Function:
    """The principal power z^p, for a real exponent p.

    Examples
    --------
    >>> float(power(1.5)(4.0))
    8.0
    """
    if not isinstance(p, numbers.Real) or not math.isfinite(p):
        raise InputError(f"p must be a finite real number, not {p!r}.")
    p = float(p)
    name, values = f"power({p:g})", partial(_power, p)
    if p.is_integer():
        dense = partial(_dense, "powm", p)
        return Singular(name, values, dense) if p < 0 else Monomial(name, values, dense, p=int(p))
    return _branch(name, values, p)


def phi(k: int) -> Function:
    """The function phi_k(z) = sum over j of z^j / (j + k)!, with phi_0 = exp.

    Examples
    --------
    >>> float(phi(2)(0.0))
    0.5
    """
    if not isinstance(k, numbers.Integral) or not 0 <= k <= MAX_PHI_ORDER:
        raise InputError(f"k must be an integer from 0 to {MAX_PHI_ORDER}, not {k!r}.")
    if k == 0:
        return EXP
    values, dense = partial(_phi, int(k)), partial(_dense, "phim", int(k))
    return ExponentialType(f"phi({k})", values, dense, phi_order=int(k))


def _dense(routine: str, parameter: Any, H: Array) -> Array:
    from krylovfun import dense  # Hermitian problems never need it

    arguments = () if parameter is None else (parameter,)
    return getattr(dense, routine)(H, *arguments)


def _dense_off_the_cut(p: float | None, H: Array) -> Array:
    from krylovfun.dense.powers import off_the_cut

    return off_the_cut(p, H)


def _off_the_cut(f: Map, z: Array) -> Array:
    return np.where((z.imag == 0) & (z.real < 0), np.nan, f(z))


def _power(p: float, z: Array) -> Array:
    return z**p


def _invsqrt(z: Array) -> Array:
    return 1 / np.sqrt(z)


def _sign(z: Array) -> Array:
    return np.where(z.real == 0, np.nan, np.sign(z.real))


def _phi(k: int, z: Array) -> Array:
    # The recurrence cancels where |z| < k, and there the terms of the series only shrink.
    near = np.abs(z) < k + 1
    small, large = np.where(near, z, 0), np.where(near, 1, z)
    series = np.ones_like(small)
    for j in range(30 + 2 * k, 0, -1):
        series = 1 + series * small / (k + j)
    half = np.exp(large / 2)  # exp itself overflows before phi_1 does
    recurrence = half * (half / large) - 1 / large
    for j in range(1, k):
        recurrence = (recurrence - 1 / math.factorial(j)) / large
    return np.where(near, series / float(math.factorial(k)), recurrence)


def _two_exponentials(rate: complex, parity: int, H: Array) -> Array:
    """cosh(rate H) for even parity, sinh(rate H) / rate for odd."""
    # Both are blocks of one exponential, which keeps sinh accurate for a small H.
    zero = np.zeros_like(H)
    both = _dense("expm", None, np.block([[zero, H], [(rate * rate).real * H, zero]]))
    n = len(H)
    return both[:n, n:] if parity else both[:n, :n]


def _branch(name: str, values: Map, p: float | None) -> Function:
    """The power p, or the logarithm for None."""
    dense = partial(_dense_off_the_cut, p)
    return Singular(name, partial(_off_the_cut, values), dense, rays=NEGATIVE_AXIS)


def _wave(values: np.ufunc, rate: complex, parity: int) -> Function:
    dense = partial(_two_exponentials, rate, parity)
    return ExponentialType(values.__name__, values, dense, rates=(rate, -rate))


EXP = ExponentialType("exp", np.exp, partial(_dense, "expm", None), semigroup=True, phi_order=0)

NAMED = {
    function.name: function
    for function in (
        EXP,
        _branch("sqrt", np.sqrt, 0.5),
        _branch("invsqrt", _invsqrt, -0.5),
        Singular("sign", _sign, partial(_dense, "signm", None), rays=IMAGINARY_AXIS),
        _branch("log", np.log, None),
        _wave(np.cos, 1j, 0),
        _wave(np.sin, 1j, 1),
        _wave(np.cosh, 1, 0),
        _wave(np.sinh, 1, 1),
    )
}

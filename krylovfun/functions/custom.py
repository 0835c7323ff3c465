"""From the argument f, a name or any elementwise callable, to a Function."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from krylovfun._floating import double
from krylovfun._typing import EPS, Array
from krylovfun.errors import InputError, call_user
from krylovfun.functions.base import Function
from krylovfun.functions.catalog import NAMED
from krylovfun.functions.exponential import ExponentialType
from krylovfun.functions.singular import Singular

FunctionLike: TypeAlias = str | Function | Callable[[Any], Any]

# Where a formula such as sin(sqrt(z)) / sqrt(z) gives 0/0, its limit is sought this near zero.
NEAR_ZERO = np.array([1e-200, 1e-150])


def as_function(f: FunctionLike) -> Function:
    """Look up a name, or wrap a callable."""
    if isinstance(f, Function):
        return _upgraded(**vars(f)) if "singular" in vars(f) else f
    if isinstance(f, str) and f in NAMED:
        return NAMED[f]
    if not callable(f):
        raise InputError(f"f must be one of {', '.join(NAMED)}, or a callable, not {f!r}.")
    name = getattr(f, "__name__", "<f>")
    if name in NAMED and f is getattr(np, name, None):
        return NAMED[name]
    values = partial(_values, f)
    return Function("f" if "<" in name else name, values, partial(_funm, values), real=None)


def _upgraded(*, rates: tuple[complex, ...], singular: bool, **fields: Any) -> Function:
    """A function from a pickle of release 0.1.0, which had one class for all kinds."""
    if rates:
        return ExponentialType(**fields, rates=rates)
    return (Singular if singular else Function)(**fields)


def _values(f: Callable[[Any], Any], z: Array) -> Array:
    points = z.ravel()
    values = _elementwise(f, points)
    if len(points) > 1:
        _check_elementwise(f, points, values)
    undefined = np.isnan(values)
    if undefined.any():
        values[undefined] = _continued(f, points[undefined])
    return values.reshape(z.shape)


def _elementwise(f: Callable[[Any], Any], z: Array) -> Array:
    if len(z) == 1:  # Older NumPy passes such an array to a scalar f, with a warning.
        return _elementwise(f, z.repeat(2))[:1]
    try:
        values = np.asarray(call_user(f, z.copy()))
    except (TypeError, ValueError):  # f takes scalars only, as math.erf does
        values = np.array([_scalar(f, point) for point in z.tolist()])
    if values.dtype == object and all(isinstance(v, numbers.Number) for v in values.flat):
        values = values.astype(complex)  # such as mpmath's numbers
        values = values if values.imag.any() else values.real
    if values.dtype.kind in "fc" and np.finfo(values.dtype).eps > EPS:
        raise InputError(f"f must work in double precision, but it returned {values.dtype}.")
    if values.dtype.kind not in "biufc" or values.shape not in (z.shape, ()):
        raise InputError(
            f"f must return one number for each number it is given: for shape {z.shape} it "
            f"returned shape {values.shape} and type {values.dtype}."
        )
    return double(np.broadcast_to(values, z.shape), copy=True)


def _check_elementwise(f: Callable[[Any], Any], z: Array, values: Array) -> None:
    alone, together = _elementwise(f, z[-1:])[0], values[-1]
    if (
        abs(alone - together)
        > 1e-6 * np.abs(values).max(where=np.isfinite(values), initial=0.0)
        > 0
    ):
        raise InputError(
            f"f must act on each number by itself, but at {z[-1]:.6g} it gave {alone:.6g} alone "
            f"and {together:.6g} within an array."
        )


def _scalar(f: Callable[[Any], Any], z: complex) -> Any:
    try:
        return call_user(f, z)
    except ZeroDivisionError:
        return np.nan
    except ValueError as error:
        if type(error) is not ValueError:  # which is how `math` says that f is undefined at z
            raise
        return np.nan
    except OverflowError:
        return np.inf
    except TypeError as error:
        if not isinstance(z, complex):
            raise
        raise InputError(
            f"f must take complex numbers when tA is not Hermitian; at {z} it raised: {error}"
        ) from error


def _continued(f: Callable[[Any], Any], z: Array) -> Array:
    """Values where the formula fails though the function is smooth; NaN elsewhere."""
    values = np.full(z.shape, np.nan, dtype=z.dtype)
    if z.dtype.kind == "f":
        # An even function of sqrt(z) is real on the negative axis, by way of complex numbers.
        try:
            detour = _elementwise(f, z.astype(complex))
        except InputError:
            detour = values
        values = np.where(np.abs(detour.imag) <= 8 * EPS * np.abs(detour), detour.real, np.nan)
    if (z == 0).any():
        nearer, near = _elementwise(f, NEAR_ZERO).real
        if abs(nearer - near) <= EPS * max(abs(nearer), EPS):
            values[z == 0] = nearer
    return values


def _funm(values: Callable[[Array], Array], H: Array) -> Array:
    from krylovfun import dense  # Hermitian problems never need it

    return dense.funm(values, H)

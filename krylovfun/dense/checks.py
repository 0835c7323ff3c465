"""Checks on what goes into a dense routine and on what comes out of it."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from krylovfun._floating import double
from krylovfun._typing import EPS, Array
from krylovfun.errors import InputError

#: Forming Q D Q* in floating point leaves this much asymmetry, relative to the entries of a row.
HERMITIAN_TOLERANCE = 4 * EPS


def as_array(value: ArrayLike, name: str) -> Array:
    """Return `value` as a finite float64 or complex128 array, which may share its memory."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} must have no masked entries. Fill them in.")
    if len(getattr(value, "shape", ())) == 2 and not hasattr(value, "__len__"):
        raise InputError(
            f"{name} must hold its entries, but it is an operator of type "
            f"{type(value).__name__}. Pass the matrix itself."
        )
    dense = value.toarray() if hasattr(value, "toarray") else value
    try:
        array = np.asarray(dense)
        if array.dtype.kind == "O":
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} must be a rectangular array of numbers, but this {type(value).__name__} "
            f"is not: {error}"
        ) from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, but its type is {array.dtype}.")
    array = double(array)
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{name} must be finite, but it holds {array[where]} at index {where}.")
    return array


def as_matrix(
    value: ArrayLike, name: str, shape: tuple[int | None, int | None] = (None, None)
) -> Array:
    """Return `value` as a finite matrix of the given shape, in which None stands for any size."""
    matrix = as_array(value, name)
    if matrix.ndim == 0:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or any(
        wanted not in (None, size) for wanted, size in zip(shape, matrix.shape, strict=True)
    ):
        rows, columns = ("any" if size is None else size for size in shape)
        kind = "" if shape == (None, None) else f" of shape ({rows}, {columns})"
        raise InputError(f"{name} must be a matrix{kind}, but its shape is {matrix.shape}.")
    return matrix


def as_square(value: ArrayLike, name: str = "A") -> Array:
    """Return `value` as a finite square matrix with at least one row."""
    matrix = as_matrix(value, name)
    if matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be square and not empty, but its shape is {matrix.shape}.")
    return matrix


def as_integer(value: Any, name: str, least: int) -> int:
    """Return `value` as an integer that is at least `least`."""
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, but it is {value!r}.")
    return int(value)


def as_real(value: Any, name: str) -> float:
    """Return `value` as a finite real number."""
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, but it is {value!r}.")
    return float(value)


def check_choice(value: Any, name: str, choices: Collection[str | None]) -> None:
    """Raise InputError unless `value` is one of `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} must be one of {listed}, but it is {value!r}.")


def check_overflow(X: Array, what: str) -> Array:
    """Return X, which was computed from finite data, or raise OverflowError if it is not finite."""
    if not np.isfinite(X).all():
        raise OverflowError(f"{what} overflows double precision. Scale or shift the matrix.")
    return X


def is_hermitian(A: Array) -> bool:
    """Whether A equals its conjugate transpose, to the rounding level of each row and column."""
    allowed = HERMITIAN_TOLERANCE * np.abs(A).max(axis=0)
    return bool((np.abs(A - A.conj().T) <= allowed).all())


def is_upper_triangular(A: Array) -> bool:
    """Whether every entry below the diagonal is zero."""
    return not (A.diagonal(-1).any() or np.tril(A, -2).any())


def norm1(A: Array) -> float:
    """The 1-norm, which unlike a sum of squares neither overflows nor underflows early."""
    return float(np.abs(A).sum(axis=0).max(initial=0.0))


def exponent(x: float) -> int:
    """The k with 2^k <= x < 2^(k + 1) for positive x, and 0 for 0."""
    return math.frexp(x)[1] - 1 if x else 0


def scaled(A: Array, k: int) -> Array:
    """2^k A, without rounding, even where 2^k itself is out of range."""
    return np.ldexp(A.real, k) + 1j * np.ldexp(A.imag, k) if np.iscomplexobj(A) else np.ldexp(A, k)


def relative(difference: Array, scale: float) -> float:
    """The 1-norm of `difference` over `scale`, where 0 / 0 is 0."""
    size = norm1(difference)
    return size / scale if scale else (math.inf if size else 0.0)


def commutator_residual(A: Array, X: Array) -> float:
    """norm(A X - X A) / (norm(A) norm(X)), which is at rounding level for any function X of A."""
    A, X = A / (norm1(A) or 1.0), X / (norm1(X) or 1.0)
    return norm1(A @ X - X @ A)


def show(z: complex) -> str:
    """A number as an error message names it."""
    return f"{z.real + 0.0:.6g}" if z.imag == 0 else f"{complex(z) + 0.0:.6g}"

"""The working precision, and floating-point settings for the length of a call."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from krylovfun._typing import Array


@contextmanager
def errstate(**settings: Any) -> Iterator[None]:
    """`np.errstate` as a decorator. That of NumPy 1 restores the wrong state after nested calls."""
    with np.errstate(**settings):
        yield


def double(values: Array, *, copy: bool = False) -> Array:
    """Numbers as float64 or complex128, and never as long double, which promotion would keep.

    Where that is no wider, as on Windows, `astype` alone keeps it too, and `linalg` refuses it.
    """
    dtype = complex if values.dtype.kind == "c" else float
    return values.astype(dtype, copy=copy).view(dtype)

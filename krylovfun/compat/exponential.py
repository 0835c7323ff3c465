"""`expm_multiply`: SciPy's arguments, shapes and containers."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from krylovfun._typing import EPS, Array
from krylovfun.actions.options import as_times
from krylovfun.compat.dtypes import dtype_of, inexact
from krylovfun.compat.precision import WORTH_A_WARNING, exponential
from krylovfun.errors import AccuracyWarning, InputError
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.operator import operator_of

# A sparse B is made dense so many entries at a time.
BLOCK_ENTRIES = 2**22


def expm_multiply(
    A: Any,
    B: Any,
    start: Any = None,
    stop: Any = None,
    num: int | None = None,
    endpoint: bool | None = None,
    traceA: Any = None,
) -> Any:
    """exp(A) B, or exp(tA) B for evenly spaced t, to about double precision.

    Parameters
    ----------
    A : sparse matrix, ndarray, LinearOperator or Operator
        A square matrix. A matvec is enough.
    B : ndarray or sparse matrix
        Shape (n,) or (n, k).
    start, stop, num, endpoint : optional
        If any is given, the times are those of `numpy.linspace`.
    traceA : number, optional
        Accepted, and not needed.

    Returns
    -------
    ndarray or sparse matrix
        Without times, of the shape of B, and sparse if B is. With times, an array with one more
        axis in front.

    Warns
    -----
    AccuracyWarning
        If the relative error of a vector may be above 1e-8.

    Examples
    --------
    >>> import numpy as np
    >>> A = np.array([[0.0, 1.0], [0.0, 0.0]])
    >>> expm_multiply(A, np.array([0.0, 1.0]), start=1, stop=2, num=3).round(12).tolist()
    [[1.0, 1.0], [1.5, 1.0], [2.0, 1.0]]
    """
    timed = any(argument is not None for argument in (start, stop, num, endpoint))
    times = _linspace(start, stop, num, endpoint) if timed else as_times(1.0)
    op = operator_of(A)
    dtype = np.result_type(inexact(A), dtype_of(B), *([times.dtype] if timed else []))
    if sp.issparse(B) and not timed:
        X, error = _sparse_exponential(op, B, dtype)
    else:
        X, error = exponential(op, B, times)
        X = X.astype(dtype, copy=False)
    if error > WORTH_A_WARNING:
        warnings.warn(
            f"Rounding errors leave a relative error of up to {error:.1e}: exp(A) B is very "
            "sensitive to A or B. krylovfun.evaluate gives the absolute error of each vector.",
            AccuracyWarning,
            stacklevel=2,
        )
    return X.view(np.matrix) if isinstance(B, np.matrix) and not timed else X


def _linspace(start: Any, stop: Any, num: int | None, endpoint: bool | None) -> Array:
    if not all(np.ndim(end) == 0 and end is not None and np.isfinite(end) for end in (start, stop)):
        raise InputError(f"start and stop must both be finite numbers, not {start!r} and {stop!r}.")
    if num is not None and num < 2:
        raise InputError(f"at least two time points are required, not num={num!r}.")
    endpoint = endpoint is None or endpoint
    return as_times(np.linspace(start, stop, 50 if num is None else num, endpoint))


def _sparse_exponential(op: BaseOperator, B: Any, dtype: np.dtype[Any]) -> tuple[Any, float]:
    """exp(A) B in the kind of sparse container that B has, without ever holding it all dense."""
    if B.shape[0] != op.size or B.ndim > 2:
        raise InputError(
            f"B must have shape ({op.size},) or ({op.size}, k) to match A, not {B.shape}."
        )
    columns = sp.csc_array(B.reshape((op.size, 1)) if B.ndim == 1 else B)
    width, blocks, worst = max(1, BLOCK_ENTRIES // op.size), [], 0.0
    for first in range(0, max(1, columns.shape[1]), width):
        X, error = exponential(op, columns[:, first : first + width], as_times(1.0))
        magnitudes, worst = np.abs(X), max(worst, error)
        X[magnitudes < EPS * magnitudes.max(axis=0)] = 0  # rounding errors would fill it
        blocks.append(sp.csc_array(X.astype(dtype)))
    result = sp.hstack(blocks, format="csc")
    if B.ndim == 1:
        return sp.csr_array(result.toarray()[:, 0]), worst
    result = result if isinstance(B, sp.sparray) else sp.csc_matrix(result)
    return result.asformat(B.format if B.format in ("csc", "bsr", "dok") else "csr"), worst

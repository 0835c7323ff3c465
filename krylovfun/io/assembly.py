"""From the raw arrays of a file to a checked result. No index reaches compiled code unchecked."""

import numpy as np
import scipy.sparse

from krylovfun._floating import double
from krylovfun._typing import Array, Sparse
from krylovfun.errors import InputError

GENERAL, SYMMETRIC, SKEW, HERMITIAN = "general", "symmetric", "skew-symmetric", "hermitian"


def floating(values: Array) -> Array:
    """Finite values in working precision."""
    if values.dtype.kind not in "biufc":
        raise InputError(f"the array holds {values.dtype.name} values, not numbers.")
    with np.errstate(over="ignore", invalid="ignore"):
        values = double(values)
    if not np.isfinite(values).all():
        position = np.argmin(np.isfinite(values))
        raise InputError(f"value {position + 1} is {values.flat[position]}, which is not finite.")
    return values


def join_parts(real: Array, imaginary: Array) -> Array:
    """The complex array with these parts."""
    if real.shape != imaginary.shape:
        raise InputError(f"there are {real.size} real parts but {imaginary.size} imaginary parts.")
    return floating(real) + 1j * floating(imaginary)


def dense(values: Array) -> Array:
    """An array of the caller's own, with a single row or column as a vector."""
    values = np.require(floating(values), requirements=["C", "W", "A"])
    return values.ravel() if values.ndim == 2 and 1 in values.shape else values


def from_triplets(
    shape: tuple[int, int], rows: Array, columns: Array, values: Array, symmetry: str = GENERAL
) -> Sparse:
    """Canonical CSR from zero-based positions. Repeated positions are added up."""
    if not rows.shape == columns.shape == values.shape == (values.size,):
        raise InputError(
            f"{rows.size} row indices, {columns.size} column indices and {values.size} values "
            "do not make a sparse matrix."
        )
    rows, columns = _indices("row", rows, shape[0]), _indices("column", columns, shape[1])
    values = floating(values)
    if symmetry != GENERAL and _needs_mirror(shape, rows, columns, symmetry):
        off = rows != columns
        values = np.concatenate([values, mirrored(values[off], symmetry)])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    A = scipy.sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
    if A.nnz < values.size:
        floating(A.data)  # Repeated entries may add up to infinity.
    return A


def expand_pointers(pointers: Array, lines: int, entries: int) -> Array:
    """The row or column of each entry, from the zero-based pointers of compressed storage."""
    if (
        pointers.dtype.kind not in "iu"
        or pointers.shape != (lines + 1,)
        or pointers[0] != 0
        or pointers[-1] != entries
        or (pointers[1:] < pointers[:-1]).any()
    ):
        raise InputError(
            f"the index pointers must be {lines + 1} integers that rise from the first entry "
            f"to the end of the {entries} entries, but they do not."
        )
    lengths: Array = np.diff(pointers.astype(np.int64))
    return np.repeat(np.arange(lines, dtype=index_type(lines)), lengths)


def index_type(size: int) -> type[np.integer]:
    """The narrowest type that SciPy takes for indices up to this size."""
    return np.int32 if size < 2**31 else np.int64


def mirrored(values: Array, symmetry: str) -> Array:
    """The entries across the diagonal from these."""
    return -values if symmetry == SKEW else values.conj() if symmetry == HERMITIAN else values


def check_square(shape: tuple[int, int], symmetry: str, line: int) -> None:
    """Refuse a symmetry declared for a rectangular matrix."""
    if symmetry != GENERAL and shape[0] != shape[1]:
        raise InputError(
            f"line {line}: a {symmetry} matrix must be square, not {shape[0]} x {shape[1]}."
        )


def diagonal_fault(diagonal: Array, values: Array, symmetry: str) -> tuple[int, str] | None:
    """The position of the first diagonal entry that contradicts the symmetry, and the cause."""
    wrong = diagonal & (values != mirrored(values, symmetry))
    if not wrong.any():
        return None
    position = int(wrong.argmax())
    return position, (
        f"the diagonal of a {symmetry} matrix must be {'zero' if symmetry == SKEW else 'real'}, "
        f"not {values[position]}. Correct the entry or the header."
    )


def _indices(kind: str, indices: Array, size: int) -> Array:
    if indices.size and indices.dtype.kind not in "iu":
        raise InputError(f"the {kind} indices are {indices.dtype.name} values, not integers.")
    for index in (int(indices.min()), int(indices.max())) if indices.size else ():
        if not 0 <= index < size:
            raise InputError(f"the {kind} index {index} is outside the range 0 to {size - 1}.")
    return indices.astype(index_type(size), copy=False)


def _needs_mirror(shape: tuple[int, int], rows: Array, columns: Array, symmetry: str) -> bool:
    """Whether one entry of each pair is stored.

    Some files store the whole matrix in spite of their header. That is evident when most pairs have
    both entries, and then the values stand as written.
    """
    sides = (rows > columns, rows < columns)
    if not all(side.any() for side in sides):
        return True
    pairs = np.maximum(rows, columns).astype(np.int64) * shape[0] + np.minimum(rows, columns)
    lower, upper = (np.unique(pairs[side]) for side in sides)
    twice = np.intersect1d(lower, upper, assume_unique=True)
    if twice.size and 2 * twice.size <= lower.size + upper.size - twice.size:
        i, j = (index + 1 for index in divmod(int(twice[0]), shape[0]))
        raise InputError(
            f"the matrix is declared {symmetry}, and stores both ({i}, {j}) and ({j}, {i}) but "
            "only one entry of most other pairs. Store one triangle, or declare it general."
        )
    return not twice.size

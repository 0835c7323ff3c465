"""Assembly of nearest-neighbour stencils on a grid, straight into CSR storage."""

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from krylovfun._machine import total_bytes
from krylovfun._typing import Array, Sparse
from krylovfun.errors import InputError

#: Beside the matrix, assembly holds the diagonal and about four index arrays.
WORK_BYTES_PER_UNKNOWN = 32


class Bands(NamedTuple):
    """The coupling along one axis: a tridiagonal matrix, or one for each grid line."""

    lower: Array
    diagonal: Array
    upper: Array


def grid_sizes(m: int, *others: int | None) -> tuple[int, ...]:
    """The checked numbers of points along x, y and z. An axis left out is as long as x."""
    sizes = tuple(
        _points(name, m if size is None else size)
        for name, size in zip(("m", "my", "mz"), (m, *others), strict=False)
    )
    needed = math.prod(sizes) * (12 * (2 * len(sizes) + 1) + WORK_BYTES_PER_UNKNOWN)
    if needed > total_bytes():
        raise InputError(
            f"A grid of {' x '.join(map(str, sizes))} points needs about {needed // 2**30:,} GiB, "
            "more than this machine has. A size counts the points along one axis, not the "
            "unknowns: choose a smaller one."
        )
    return sizes


def _points(name: str, size: int) -> int:
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"{name} counts grid points and must be a positive integer, not {size!r}.")
    return operator.index(size)


def along(axis: int, values: Array) -> Array:
    """Shape a vector so that it varies along one axis (0 is x) of an array indexed [z, y, x]."""
    return values.reshape(-1, *[1] * axis)


def part(axis: int, rows: slice) -> tuple:
    """The index that slices one axis (0 is x) of an array indexed [z, y, x]."""
    return (..., rows, *[slice(None)] * axis)


def assemble(sizes: Sequence[int], axes: Sequence[Bands]) -> Sparse:
    """Sum the couplings along all axes, whose bands broadcast over the grid.

    Sums of sparse Kronecker products would peak at several times the size of the result, so each
    band is written to its final place, in the order of its columns.
    """
    shape, n = tuple(sizes[::-1]), math.prod(sizes)
    strides = [math.prod(sizes[:axis]) for axis in range(len(sizes))]
    below = [(part(k, np.s_[1:]), -strides[k], bands.lower) for k, bands in enumerate(axes)]
    above = [(part(k, np.s_[:-1]), strides[k], bands.upper) for k, bands in enumerate(axes)]
    stencil = [*below[::-1], ((...,), 0, sum(bands.diagonal for bands in axes)), *above]

    nnz = n + sum(2 * (n - n // size) for size in sizes)
    index_type = np.int32 if nnz < 2**31 else np.int64
    indptr = np.zeros(n + 1, index_type)
    for rows, _, _ in stencil:
        indptr[1:].reshape(shape)[rows] += 1
    np.cumsum(indptr, out=indptr)

    data, indices = np.empty(nnz), np.empty(nnz, index_type)
    number = np.arange(n, dtype=index_type).reshape(shape)
    free = indptr[:-1].astype(np.intp).reshape(shape)
    for rows, offset, values in stencil:
        data[free[rows]] = values
        indices[free[rows]] = number[rows] + offset
        free[rows] += 1
    A = scipy.sparse.csr_array((data, indices, indptr), shape=(n, n))
    A.eliminate_zeros()
    return A


def kronecker_sum(factors: Sequence[Bands]) -> Sparse:
    """The matrix that applies one tridiagonal factor along each axis, and adds the results."""
    axes = [Bands(*(along(k, band) for band in factor)) for k, factor in enumerate(factors)]
    return assemble([factor.diagonal.size for factor in factors], axes)

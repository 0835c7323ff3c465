"""Multiplication by a sparse matrix, an array or a user's matvec."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from krylovfun import kernels
from krylovfun._floating import double
from krylovfun._mpi import Processes
from krylovfun._typing import EPS, Array, Sparse
from krylovfun.calibration import (
    DENSE_PRODUCT_ENTRY,
    HALO_EXCHANGE,
    MATVEC_ROW,
    NUMPY_CALL,
    NUMPY_ENTRY,
)
from krylovfun.errors import InputError, call_user

# An array with fewer nonzeros than this share is faster as a sparse matrix.
SPARSE_SHARE = 0.1

# If a product overflows on a vector with entries below this, the fault lies with the product.
MODERATE = 1e100

# The errors in a running sum of m like terms do not cancel, and reach about m eps / 8 (Higham 2002,
# section 4.2). The margins of the bounds cover 8 eps, so each 64 terms count as one rounding.
TERMS_PER_ROUNDING = 64

# BLAS splits a sum among at least so many accumulators: the doubles in an AVX register.
BLAS_ACCUMULATORS = 4


class Kernel(Protocol):
    """Products and three-term recurrences with one matrix, as `kernels.Packed` describes them."""

    def matvec(self, x: Array) -> Array: ...

    def sweep(
        self,
        previous: Array,
        current: Array,
        scale: Array,
        shift: Array,
        lag: Array,
        weights: Array,
        out: Array,
    ) -> None: ...


@dataclass(frozen=True)
class Stepwise:
    """A kernel for any product: the recurrence runs one array operation at a time."""

    matvec: Callable[[Array], Array]

    def sweep(
        self,
        previous: Array,
        current: Array,
        scale: Array,
        shift: Array,
        lag: Array,
        weights: Array,
        out: Array,
    ) -> None:
        with np.errstate(over="ignore", invalid="ignore"):  # the caller checks the terms
            for i in range(len(scale)):
                following = scale[i] * self.matvec(current) + lag[i] * previous + shift[i] * current
                for weight, total in zip(weights[:, i], out, strict=True):
                    total += weight * following
                previous[...], current[...] = current, following


def stepwise_cost(product: float, size: int) -> kernels.Cost:
    """Forecast for a `Stepwise` kernel whose product takes so many seconds."""
    # A step takes eight array operations besides the product.
    step = product + 8 * (NUMPY_CALL + NUMPY_ENTRY * size)
    return kernels.Cost(setup=0.0, sweep=step, product=product, lanczos=step, nbytes=0)


class Product(ABC):
    """One matrix, and the ways to multiply by it. Forecasts are the same on all of `ranks`."""

    ranks: Processes
    is_complex: bool

    @property
    @abstractmethod
    def matrix(self) -> Any:
        """An array, a CSR array or a LinearOperator."""

    @abstractmethod
    def kernel(self, steps: float) -> Kernel:
        """Products in the form that suits about `steps` of them."""

    @abstractmethod
    def cost(self, steps: float) -> kernels.Cost:
        """Forecast for `kernel(steps)`."""

    @abstractmethod
    def times(self, factor: complex) -> "Product":
        """A multiple of the matrix."""

    @abstractmethod
    def in_units(self, units: Array) -> "Product":
        """D^-1 A D for D = diag(units), for a matrix that one process holds."""

    def matvec(self, x: Array) -> Array:
        """The matrix times one vector, or times each row of x."""
        return self.kernel(1).matvec(x)


class StoredProduct(Product):
    """A matrix whose entries are known.

    `matrix` is square, and holds this process's rows and columns at `own`. The norm, symmetry and
    ranges in `properties` are those of the whole.
    """

    own = slice(None)

    def __init__(
        self, matrix: Any, properties: kernels.Properties, ranks: Processes, threads: int
    ) -> None:
        self._matrix, self.properties = matrix, properties
        self.ranks, self._threads, self.is_complex = ranks, threads, matrix.dtype.kind == "c"

    @property
    def matrix(self) -> Any:
        return self._matrix

    @property
    def roundoff(self) -> float:
        """The error of a product, relative to the norms of the matrix and of the vector."""
        return EPS * max(1, self.properties.longest_row // TERMS_PER_ROUNDING)

    def diagonal(self) -> Array:
        """This process's diagonal entries."""
        return self.properties.matrix.diagonal()[self.own]

    def times(self, factor: complex) -> "StoredProduct":
        """A multiple of the matrix, which is stored as a real one if it is real."""
        matrix = self.matrix * factor
        entries = matrix.data if sp.issparse(matrix) else matrix
        is_complex = np.iscomplexobj(entries) and self.ranks.any(entries.imag.any())
        return self._like(matrix if is_complex else matrix.real.copy())

    def hermitian_part(self) -> "StoredProduct":
        """(A + A*) / 2, for a matrix that one process holds."""
        half = self.matrix / 2
        return self._like(half + half.conj().T)

    def in_units(self, units: Array) -> "StoredProduct":
        A = self.matrix
        if not sp.issparse(A):
            return self._like(A * (units / units[:, None]))
        ratios = units[A.indices] / np.repeat(units, np.diff(A.indptr))
        return self._like(sp.csr_array((A.data * ratios, A.indices, A.indptr), shape=A.shape))

    def divided(self, weights: Array) -> "StoredProduct":
        """diag(weights)^-1 times the matrix, for this process's weights."""
        K = self.properties.matrix
        entries = K.data / np.repeat(self._extended(weights), np.diff(K.indptr))
        return self._like(sp.csr_array((entries, K.indices, K.indptr), shape=K.shape))

    def _extended(self, x: Array) -> Array:
        """A vector with an entry for each row of `matrix`, from this process's entries."""
        return x

    def _like(self, matrix: Any) -> "StoredProduct":
        return stored_product(matrix, self.ranks, self._threads, "A", self.properties.compiled)


def offdiagonal_sums(A: Sparse, sizes: Array | None = None) -> Array:
    """The absolute row sums of a CSR array without its diagonal, which may dwarf them.

    With `sizes`, they are those of D^-1 A D for D = diag(sizes).
    """
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    entries = np.abs(A.data) * (rows != A.indices)
    if sizes is None:
        return np.bincount(rows, entries, A.shape[0])
    return np.bincount(rows, entries * sizes[A.indices], A.shape[0]) / sizes


def stored_product(
    matrix: Any, ranks: Processes, threads: int, name: str = "A", compiled: bool = False
) -> StoredProduct:
    """Check the values of a CSR array or an ndarray, and choose how to multiply by it."""
    sparse = matrix if sp.issparse(matrix) else sp.csr_array(matrix)
    properties = kernels.properties_of(sparse, threads, name, compiled=compiled)
    if sparse is not matrix and properties.matrix.nnz > SPARSE_SHARE * matrix.size:
        return DenseProduct(matrix, properties, ranks, threads)
    return SparseProduct(properties, ranks, threads)


class SparseProduct(StoredProduct):
    """A sparse matrix, packed for the fused kernels once that pays."""

    def __init__(self, properties: kernels.Properties, ranks: Processes, threads: int) -> None:
        super().__init__(properties.matrix, properties, ranks, threads)
        self._packed: kernels.Packed | None = None
        self._lock = threading.Lock()
        self._storages = kernels.Storages(properties, threads)

    def cost(self, steps: float) -> kernels.Cost:
        fresh = self._storages.cost(int(steps))
        held = self._packed
        if held is not None and steps * held.cost.sweep <= fresh.setup + steps * fresh.sweep:
            return replace(held.cost, setup=0.0)
        return fresh

    def kernel(self, steps: float) -> Kernel:
        with self._lock:
            if self._packed is None or self.cost(steps).sweep != self._packed.cost.sweep:
                self._packed = self._storages.pack(int(steps))
            return self._packed


class DenseProduct(StoredProduct):
    """An array, multiplied by BLAS."""

    @property
    def roundoff(self) -> float:
        return max(EPS, super().roundoff / BLAS_ACCUMULATORS)

    def cost(self, steps: float) -> kernels.Cost:
        seconds = NUMPY_CALL + DENSE_PRODUCT_ENTRY * self.matrix.nbytes / 8
        return stepwise_cost(seconds, len(self.matrix))

    def kernel(self, steps: float) -> Kernel:
        return Stepwise(self._matvec)

    def _matvec(self, x: Array) -> Array:
        if np.iscomplexobj(x) and not self.is_complex:  # NumPy would convert the matrix
            return self._matvec(x.real.copy()) + 1j * self._matvec(x.imag.copy())
        return x @ self.matrix.T


class FreeProduct(Product):
    """A user's matvec, times `factor`. It gets copies, and what it returns is checked."""

    def __init__(self, operator: Any, name: str, ranks: Processes, factor: complex = 1.0) -> None:
        self._operator, self._name, self.ranks, self._factor = operator, name, ranks, factor
        self._takes_complex = np.dtype(operator.dtype).kind == "c"
        self.is_complex = self._takes_complex or isinstance(factor, complex)

    @property
    def matrix(self) -> LinearOperator:
        return LinearOperator(
            self._operator.shape,
            matvec=lambda x: self._matvec(x.ravel()),
            rmatvec=self._rmatvec,
            dtype=complex if self.is_complex else float,
        )

    def times(self, factor: complex) -> "FreeProduct":
        return FreeProduct(self._operator, self._name, self.ranks, self._factor * factor)

    def in_units(self, units: Array) -> "FreeProduct":
        scaled = LinearOperator(
            self._operator.shape,
            matvec=lambda x: self._call(units * x.ravel()) / units,
            rmatvec=lambda x: units * self._operator.rmatvec(x.ravel() / units),
            dtype=self._operator.dtype,
        )
        return FreeProduct(scaled, self._name, self.ranks, self._factor)

    def cost(self, steps: float) -> kernels.Cost:
        rows, exchange = self.ranks.longest, HALO_EXCHANGE * self.ranks.distributed
        return stepwise_cost(exchange + 10 * NUMPY_CALL + MATVEC_ROW * rows, rows)

    def kernel(self, steps: float) -> Kernel:
        return Stepwise(self._matvec)

    def _matvec(self, x: Array) -> Array:
        if x.ndim > 1:
            return np.array([self._matvec(row) for row in x])
        if np.iscomplexobj(x) and not self._takes_complex:
            collective = self.ranks.distributed  # every rank must then call, even with zeros
            real, imaginary = (
                self._call(part) if collective or part.any() else part for part in (x.real, x.imag)
            )
            return self._factor * (real + 1j * imaginary)
        return self._factor * self._call(x)

    def _rmatvec(self, x: Array) -> Array:
        try:
            return np.conj(self._factor) * self._operator.rmatvec(x)
        except NotImplementedError as error:
            raise InputError(
                f"The adjoint needs an rmatvec. Give the LinearOperator {self._name} one."
            ) from error

    def _call(self, x: Array) -> Array:
        dtype = complex if self._takes_complex else float
        y = np.asarray(call_user(self._operator.matvec, x.astype(dtype)))
        if np.iscomplexobj(y) and not self._takes_complex:
            if y.imag.any():
                raise InputError(
                    f"The matvec of {self._name} returned complex numbers, but its dtype is "
                    f"{self._operator.dtype}. Give the LinearOperator dtype=complex."
                )
            y = y.real
        # A distributed matvec checks itself, since all ranks must raise the error together.
        if not (self.ranks.distributed or np.isfinite(y).all()) and np.abs(x).max() < MODERATE:
            raise InputError(f"The matvec of {self._name} returned NaN or inf for a finite vector.")
        return double(y.astype(dtype, copy=False))

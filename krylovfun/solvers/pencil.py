"""The matrices K and M, and what all their shifted combinations have in common."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from krylovfun._caching import cached_property
from krylovfun._mpi import Processes
from krylovfun._typing import Array, Sparse
from krylovfun.calibration import PENCIL_DENSE_ENTRY, PENCIL_OVERHEAD, PENCIL_SPARSE_ENTRY
from krylovfun.solvers.fill import Fill, estimate_fill

# A product with a matvec-only operator is taken to cost as much as this many entries in a row.
ASSUMED_ROW_LENGTH = 10


class Pencil:
    """The family of matrices K - shift M.

    Parameters
    ----------
    K, M
        Canonical CSR arrays, dense arrays or LinearOperators, in double precision. M is None for
        the identity. Neither is ever changed.
    hermitian
        Whether K is Hermitian and M Hermitian positive definite.
    """

    def __init__(self, K: Any, M: Any = None, *, hermitian: bool) -> None:
        self.K, self.M, self.hermitian = K, M, hermitian
        self.n: int = K.shape[0]
        self.ranks = Processes(self.n)
        self._parts = [K] if M is None else [K, M]
        self.real = all(np.dtype(A.dtype).kind != "c" for A in self._parts)
        self.explicit = not any(isinstance(A, LinearOperator) for A in self._parts)
        self.sparse = all(sp.issparse(A) for A in self._parts)

    @property
    def entries(self) -> int:
        """About how many entries a shifted matrix stores."""
        return max(self.n, *(_entries(A) for A in self._parts))

    @property
    def product_seconds(self) -> float:
        """The forecast time of one real product with a shifted matrix."""
        dense = any(isinstance(A, np.ndarray) for A in self._parts)
        rate = PENCIL_DENSE_ENTRY if dense else PENCIL_SPARSE_ENTRY
        return PENCIL_OVERHEAD + rate * self.entries

    def itemsize(self, real: bool) -> int:
        """Bytes per entry at a real or complex shift."""
        return 8 if real and self.real else 16

    def is_real(self, shift: complex) -> bool:
        """Whether K - shift M is real."""
        return self.real and not shift.imag

    def to_sparse(self, shift: complex) -> Sparse:
        """K - shift M as a new CSR array, whose pattern lies within `pattern`."""
        return sp.csr_array(self.K) - shift * self._sparse_mass

    @cached_property
    def _sparse_mass(self) -> Sparse:
        return self.sparse_mass()

    def sparse_mass(self) -> Sparse:
        """M as a CSR array."""
        return sp.eye_array(self.n, format="csr") if self.M is None else sp.csr_array(self.M)

    def to_dense(self, shift: complex) -> Array:
        """K - shift M as a new array in Fortran order."""
        K = self.K.toarray() if sp.issparse(self.K) else self.K
        A = np.array(K, float if self.is_real(shift) else complex, order="F")
        if self.M is None:
            A[np.diag_indices(self.n)] -= shift
        else:
            A -= shift * (self.M.toarray() if sp.issparse(self.M) else self.M)
        return A

    def apply(self, shift: complex, x: Array) -> Array:
        """(K - shift M) x, without forming the matrix."""
        return product(self.K, x) - shift * (x if self.M is None else product(self.M, x))

    @cached_property
    def pattern(self) -> Sparse:
        """A symmetric Boolean CSR array, with a full diagonal, that covers every shifted matrix."""
        P = _pattern(sp.csr_array(self.K)) + _pattern(self.sparse_mass())
        if self.M is not None and not self.hermitian:
            P = P + _pattern(sp.eye_array(self.n, format="csr"))
        return sp.csr_array(P + P.T)

    @cached_property
    def fill(self) -> Fill:
        """The estimated size and work of a Cholesky factor of `pattern`."""
        return estimate_fill(self.pattern)


def product(A: Any, x: Array) -> Array:
    """A x, where a real operator sees only real vectors."""
    if np.iscomplexobj(x) and np.dtype(A.dtype).kind != "c" and not sp.issparse(A):
        return A @ x.real.copy() + 1j * (A @ x.imag.copy())
    return A @ x


def row_sums(A: Sparse) -> Array:
    """The sums of magnitudes along the rows of a CSR array."""
    return sp.csr_array((np.abs(A.data), A.indices, A.indptr), shape=A.shape) @ np.ones(A.shape[1])


def dominance(A: Sparse) -> float:
    """The largest Gershgorin radius of diag(A)^-1 A: below 1, A is strictly diagonally dominant."""
    diagonal = np.abs(A.diagonal())
    return float(np.max(row_sums(A) / diagonal)) - 1 if diagonal.all() else np.inf


def rescaled(A: Sparse, rows: Array, columns: Array) -> Sparse:
    """diag(rows) A diag(columns) for a CSR array A, whose index arrays it shares."""
    data = A.data * np.repeat(rows, np.diff(A.indptr))
    data *= columns[A.indices]
    return sp.csr_array((data, A.indices, A.indptr), shape=A.shape)


def sparse_bytes(A: Sparse) -> int:
    """The memory of a compressed sparse array."""
    return A.data.nbytes + A.indices.nbytes + A.indptr.nbytes


def _entries(A: Any) -> int:
    return ASSUMED_ROW_LENGTH * A.shape[0] if isinstance(A, LinearOperator) else A.size


def _pattern(A: Sparse) -> Sparse:
    return sp.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), shape=A.shape)

"""An operator that is one matrix, perhaps self-adjoint under diagonal weights."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from krylovfun._caching import cached_property
from krylovfun._typing import EPS, Array, Map
from krylovfun.calibration import FACTOR_FLOOR_BANDWIDTH, FACTOR_FLOOR_FILL
from krylovfun.kernels import Cost, Properties
from krylovfun.operators.adapter import Adapter, Resources
from krylovfun.operators.base import BaseOperator, identity
from krylovfun.operators.gershgorin import entry_sizes
from krylovfun.operators.products import (
    Kernel,
    Product,
    SparseProduct,
    StoredProduct,
    offdiagonal_sums,
)
from krylovfun.operators.structure import GRADED, Structure
from krylovfun.solvers import Factor, FactorCache, Pencil
from krylovfun.solvers.base import sparse_floor
from krylovfun.solvers.user import scaled_solver


class MatrixOperator(BaseOperator):
    """An operator made from the user's matrices, of whichever kind.

    Attributes
    ----------
    whole
        The properties of `structure.product`, if its entries are all in this process.
    builder
        Builds an operator of the same kind from (K, M, resources), for the adjoint.
    """

    builder: Callable[[Any, Any, Resources], BaseOperator] | None = None

    def __init__(
        self, adapter: Adapter, structure: Structure, resources: Resources, *, hermitian: bool
    ) -> None:
        product = structure.product
        super().__init__(
            adapter, is_complex=product.is_complex, hermitian=hermitian, memory=resources.memory
        )
        self.structure, self.resources = structure, resources
        self.unit, self.real = structure.unit, structure.real
        self.products_to_build = structure.products
        self.whole: Properties | None = None
        if isinstance(product, StoredProduct) and not self.ranks.distributed:
            self.whole = product.properties
        self._solvers: FactorCache | None = None
        self._lock = threading.Lock()

    def pencil(self) -> Pencil:
        """The matrices whose shifted combinations are factorized."""
        return self.adapter.pencil(self.structure.product, None, hermitian=self.hermitian)

    @property
    def solvers(self) -> FactorCache:
        with self._lock:
            if self._solvers is None:
                solver = self.resources.solver
                if callable(solver) and self.unit != 1:
                    solver = partial(scaled_solver, solver, self.unit)
                self._solvers = FactorCache(self.pencil(), solver, self.memory)
            return self._solvers

    def solver_floor(self) -> float:
        whole, automatic = self.whole, self.resources.solver == "auto"
        if self._solvers is None and whole and automatic and sp.issparse(self._matrix):
            fill = FACTOR_FLOOR_FILL if whole.cyclic_bandwidth > FACTOR_FLOOR_BANDWIDTH else 1
            return sparse_floor(whole.matrix.nnz * fill)
        return super().solver_floor()

    @property
    def _matrix(self) -> Any:
        return self.structure.product.matrix

    @property
    def _entry_sizes(self) -> Array | None:
        """`entry_sizes` for the inner product."""
        return None

    def generic(self, seed: int) -> Array:
        sizes = self._entry_sizes
        return self.random(seed) if sizes is None else sizes * self.random(seed)

    @cached_property
    def _row_sums(self) -> Array | None:
        if self.whole is None:
            return None
        sizes = np.ones(self.size) if self._entry_sizes is None else self._entry_sizes
        return abs(self.whole.matrix) @ sizes / sizes

    def _graded(self, mass: Array | float = 1.0) -> bool:
        """`graded`, for the rows of `structure.product` over this diagonal."""
        sizes = sums = self.structure.row_sizes
        if self.whole is not None:
            even = np.isscalar(mass) and self._entry_sizes is None
            sizes = np.abs(self.whole.matrix.diagonal())
            sums = np.array(self.whole.norm) if even else self._row_sums
        if sizes is None or sums is None:
            return False
        return bool(
            (sizes / mass).min(where=sizes > 0, initial=np.inf) < GRADED * (sums / mass).max()
        )

    def _norm_bound(self, row_sums: Array) -> float:
        """The norm, as a part of H, of a part of `structure.product` with these row sums."""
        return float(row_sums.max())

    @cached_property
    def _offdiagonal_norm(self) -> float:
        assert self.whole is not None
        return self._norm_bound(offdiagonal_sums(self.whole.matrix, self._entry_sizes))

    @property
    def coupling(self) -> float | None:
        if self.whole is None or self.enclosure is None:
            return self._sampled_coupling()
        return min(self.enclosure.radius, 2 * self._offdiagonal_norm)

    def _sampled_coupling(self, mass: Array | float = 1.0) -> float | None:
        """For a graded matvec: the norm of its smallest rows, as the others may be penalties."""
        if self.structure.row_sizes is None or not self.graded:
            return None
        sizes = self.structure.row_sizes / mass
        return 2 * float(sizes[GRADED * sizes <= sizes[sizes > 0].min()].max())

    @cached_property
    def _defect(self) -> float:
        """The norm of what the Hermitian part leaves out of H."""
        return 0.0 if self.structure.defects is None else self._norm_bound(self.structure.defects)

    @property
    def _asymmetry(self) -> float:
        """`_defect`, relative to the norm of H."""
        if self.structure.defects is None:
            return 0.0
        assert self._row_sums is not None
        radius = np.inf if self.enclosure is None else self.enclosure.radius
        return self._defect / (min(radius, self._norm_bound(self._row_sums)) or 1.0)

    def _product_rounding(self, w: Array) -> Array | None:
        """About the rounding errors of a product with w, which can hide a residual that large."""
        return None if self._row_sums is None else EPS / 2 * self._row_sums * w

    def adjoint_times(self, factor: complex) -> tuple[BaseOperator, Map, Map]:
        """`adjoint` for factor * H, by a new operator."""
        return self._adjoint_operator(factor), identity, identity

    def _adjoint_operator(self, factor: complex, M: Any = None) -> BaseOperator:
        """The operator of the adjoint matrices. A user's solver does not solve with those."""
        assert self.builder is not None
        solver = "auto" if callable(self.resources.solver) else self.resources.solver
        K, M = adjoint_of(self._matrix), None if M is None else adjoint_of(M)
        K = K if factor == 1 else K * np.conj(factor)
        return self.builder(K, M, replace(self.resources, solver=solver))


class PlainOperator(MatrixOperator):
    """H = one matrix, in the plain inner product."""

    def __init__(
        self, adapter: Adapter, structure: Structure, resources: Resources, *, hermitian: bool
    ) -> None:
        super().__init__(adapter, structure, resources, hermitian=hermitian)
        self.explicit = self.whole is not None
        self.packed = isinstance(structure.product, SparseProduct)
        self._tightened = False

    def kernel(self, steps: float) -> Kernel:
        return self.structure.product.kernel(steps)

    def cost(self, steps: float) -> Cost:
        return self.structure.product.cost(steps)

    @property
    def roundoff(self) -> float:
        return self.structure.roundoff + self._asymmetry

    @cached_property
    def graded(self) -> bool:
        return self._graded()

    def dense(self) -> Array:
        return super().dense() if self.whole is None else self.whole.matrix.toarray()

    def residual(self, kernel: Kernel, shift: complex, w: Array, v: Array) -> float:
        residual, rounding = super().residual(kernel, shift, w, v), self._product_rounding(w)
        if self._defect:
            residual += self._defect * float(self.norms(w))
        return residual if rounding is None else residual + float(self.norms(rounding))

    def tighten(self) -> None:
        # Vertices of high degree widen Gershgorin's discs. A diagonal similarity by the square
        # roots of the degrees undoes that, exactly so for a normalised Laplacian or adjacency
        # matrix.
        properties, known = self.whole, self.enclosure
        if properties is None or known is None or self._tightened or not self.hermitian:
            return
        A = properties.matrix
        degrees = np.diff(A.indptr)
        if properties.offdiagonal_sign and degrees.max() > 2 * degrees.mean():
            centres = A.diagonal().real
            scaling = np.sqrt(np.maximum(degrees - (centres != 0), 1))
            radii = np.abs(A @ scaling - centres * scaling) / scaling
            low, high = float((centres - radii).min()), float((centres + radii).max())
            self.enclosure = replace(known, low=max(low, known.low), high=min(high, known.high))
        self._tightened = True

    def adjoint(self) -> tuple[BaseOperator, Map, Map]:
        if self.builder is None:
            return super().adjoint()
        if self.hermitian and self.euclidean:
            return self, identity, identity
        return self.adjoint_times(1.0)


class WeightedOperator(PlainOperator):
    """H = diag(weights)^-1 K, formed, so that it takes the fused kernels.

    The weights are a diagonal mass, or else were found to make the user's A self-adjoint. Then
    they are at least 1, and the tolerance still refers to the plain norm.
    """

    euclidean = False

    def __init__(
        self,
        adapter: Adapter,
        structure: Structure,
        resources: Resources,
        weights: Array,
        *,
        hermitian: bool,
        given: tuple[StoredProduct, Product] | None = None,
    ) -> None:
        """`given` holds the user's K and mass, if the weights come from a mass."""
        super().__init__(adapter, structure, resources, hermitian=hermitian)
        self.weights, self._given, self.rescaled = weights, given, given is None

    @cached_property
    def _entry_sizes(self) -> Array | None:
        return entry_sizes(self.weights, self.ranks)

    def weigh(self, x: Array) -> Array:
        return self.weights * x

    def measure(self, X: Array) -> Array:
        return self._norms(X, identity) if self.rescaled else self.norms(X)

    def solve(self, factor: Factor, shift: complex, v: Array, rtol: float) -> Array:
        unweighted = self.rescaled and factor.foreign  # the user solves with A - shift I
        return factor.solve(v if unweighted else self.weigh(v), rtol)

    def pencil(self) -> Pencil:
        if self._given and self.ranks.distributed:
            return self.adapter.pencil(*self._given, hermitian=self.hermitian)
        M = sp.diags_array(self.weights, format="csr")
        if self._given:
            K = self._given[0].properties.matrix
        else:
            K = M @ self._matrix
            K = sp.csr_array((K + K.T) / 2)
            K.sum_duplicates()
        return Pencil(K, M, hermitian=self.hermitian)


def adjoint_of(matrix: Any) -> Any:
    """The conjugate transpose, in a form that `build` takes."""
    if isinstance(matrix, LinearOperator):
        return matrix.H
    adjoint = matrix.conj().T
    return adjoint.tocsr() if sp.issparse(adjoint) else adjoint

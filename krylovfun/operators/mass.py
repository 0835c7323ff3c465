"""M^-1 K for a mass matrix M that is not diagonal. It is never formed."""

import math
from functools import partial

import numpy as np

from krylovfun._caching import cached_property
from krylovfun._enclosure import Enclosure
from krylovfun._typing import EPS, Array, Map
from krylovfun.kernels import Cost
from krylovfun.operators.adapter import Adapter, Resources
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.gershgorin import entry_sizes, weighted_discs
from krylovfun.operators.plain import MatrixOperator
from krylovfun.operators.products import Kernel, Stepwise, StoredProduct, stepwise_cost
from krylovfun.operators.structure import Structure, sampled_roundoff
from krylovfun.solvers import Factor, Pencil
from krylovfun.solvers.mass import MassInverse


class MassOperator(MatrixOperator):
    """H = M^-1 K, in the inner product of M if M is positive definite, else in the plain one."""

    def __init__(
        self,
        adapter: Adapter,
        stiffness: Structure,
        mass: Structure,
        resources: Resources,
        inverse: MassInverse | None = None,
    ) -> None:
        super().__init__(adapter, stiffness, resources, hermitian=False)
        K, M = stiffness.product, mass.product
        self._mass, self._inverse = M, inverse or adapter.mass_inverse(mass, self.memory)
        self._weighting = mass
        self._times_mass = M.kernel(1).matvec
        self.euclidean = not self._inverse.definite
        self.hermitian = stiffness.hermitian and self._inverse.definite
        self.is_complex, self.real = K.is_complex or M.is_complex, stiffness.real and mass.real
        self._diagonal = None
        if isinstance(M, StoredProduct) and self._inverse.scaled_range is not None:
            self._diagonal = M.diagonal().real
            if isinstance(K, StoredProduct):
                discs = weighted_discs(K, self._diagonal)
                self.enclosure = self._quotient(discs, *self._inverse.scaled_range)

    def _quotient(self, discs: Enclosure, least: float, most: float) -> Enclosure:
        # x*Kx / x*Mx = (x*Kx / x*Dx) / (x*Mx / x*Dx), with D the diagonal of M.
        least, most = least / self._inverse.margin, most * self._inverse.margin
        low, bottom = (min(end / least, end / most) for end in (discs.low, discs.bottom))
        high, top = (max(end / least, end / most) for end in (discs.high, discs.top))
        if self.hermitian:
            bottom = top = 0.0
        return Enclosure(low, high, bottom, top, certain=self._inverse.certain)

    def pencil(self) -> Pencil:
        return self.adapter.pencil(self.structure.product, self._mass, hermitian=self.hermitian)

    def kernel(self, steps: float) -> Kernel:
        times_stiffness = self.structure.product.kernel(1).matvec
        return Stepwise(partial(self._matvec, times_stiffness))

    def _matvec(self, times_stiffness: Map, x: Array) -> Array:
        return self._inverse.solve(times_stiffness(x))

    def cost(self, steps: float) -> Cost:
        product = self.structure.product.cost(1).product + self._inverse.seconds
        return stepwise_cost(product, self.longest)

    def weigh(self, x: Array) -> Array:
        if self.euclidean:
            return x
        rows = x.reshape(math.prod(x.shape[:-1]), self.local_size)
        return self._times_mass(rows).reshape(x.shape)

    def norms(self, X: Array) -> Array:
        return super().norms(X.astype(complex, copy=False) if self._mass.is_complex else X)

    def solve(self, factor: Factor, shift: complex, v: Array, rtol: float) -> Array:
        return factor.solve(self._times_mass(v), rtol)

    def residual(self, kernel: Kernel, shift: complex, w: Array, v: Array) -> float:
        residual = self._residual(shift, w, v)
        if self._defect or self._mass_defect:
            sizes = self.norms(np.array([w, shift * w + v]))
            residual += float(sizes @ [self._defect, self._mass_defect])
        return residual

    @cached_property
    def _mass_defect(self) -> float:
        """The norm of M^-1 times what the Hermitian part leaves out of M."""
        return 0.0 if self._weighting.defects is None else self._norm_bound(self._weighting.defects)

    def _residual(self, shift: complex, w: Array, v: Array) -> float:
        r = self.structure.product.matvec(w) - self._times_mass(shift * w + v)
        if self._diagonal is None or self._inverse.scaled_range is None:
            return 2 * float(self.norms(self._inverse.solve(r)))
        # The diagonal of M bounds the norm of M^-1 r without a solve.
        rounding = self._product_rounding(w)
        r = np.abs(r) if rounding is None else np.abs(r) + np.abs(rounding)
        squares = self.total(np.einsum("i,i", r, r / self._diagonal))
        return float(np.sqrt(squares / self._inverse.scaled_range[0]))

    @cached_property
    def _entry_sizes(self) -> Array | None:
        return None if self._diagonal is None else entry_sizes(self._diagonal, self.ranks)

    def _norm_bound(self, row_sums: Array) -> float:
        if self._inverse.scaled_range is None:
            return super()._norm_bound(row_sums)
        least = self._inverse.scaled_range[0] / self._inverse.margin
        return float(
            (row_sums if self._diagonal is None else row_sums / self._diagonal).max() / least
        )

    @property
    def coupling(self) -> float | None:
        if self._diagonal is None:
            return None
        return super().coupling if self.whole else self._sampled_coupling(self._diagonal)

    @cached_property
    def graded(self) -> bool:
        if isinstance(self._mass, StoredProduct) and (diagonal := self._mass.diagonal()).all():
            return self._graded(np.abs(diagonal))
        return self._graded()

    @cached_property
    def roundoff(self) -> float:
        x, y = self.random(1) - 0.5, self.random(2) - 0.5
        images = self.kernel(3).matvec(np.array([x, y, x + y]))
        factors = self.structure.roundoff, self._weighting.roundoff
        asymmetry = self._asymmetry + self._mass_defect
        return max(4 * EPS, sampled_roundoff(images, self.ranks), *factors) + asymmetry

    def adjoint(self) -> tuple[BaseOperator, Map, Map]:
        if self.builder is None:
            return super().adjoint()
        if self.hermitian:
            return self, self._inverse.solve, self._times_mass
        return self.adjoint_times(1.0)

    def adjoint_times(self, factor: complex) -> tuple[BaseOperator, Map, Map]:
        other = self._adjoint_operator(factor, self._mass.matrix)
        plain, units = other.unbalanced or other, 1.0 if other.units is None else other.units
        assert isinstance(plain, MassOperator)
        return other, lambda x: units * plain._inverse.solve(x / units), plain._times_mass

    def with_stiffness(self, stiffness: Structure) -> "MassOperator":
        """The operator for another K, which shares the inverse of M."""
        return MassOperator(self.adapter, stiffness, self._weighting, self.resources, self._inverse)

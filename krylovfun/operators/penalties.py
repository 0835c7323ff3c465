"""Unknowns that a penalty all but cuts off from the others.

See docs/theory.md, "Penalties".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from krylovfun._caching import cached_property
from krylovfun._mpi import Processes
from krylovfun._typing import EPS, Array, Map, Sparse
from krylovfun.errors import InputError
from krylovfun.operators.adapter import Adapter, Resources
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.products import offdiagonal_sums
from krylovfun.operators.structure import GRADED
from krylovfun.solvers.mass import MassSolver

# That of diag(M)^-1 M is 4 for linear triangles and 27 for trilinear bricks (Wathen 1987).
MASS_CONDITION = 32.0

#: The operator of two matrices, under the user's other settings.
Builder = Callable[..., BaseOperator]


class Padding(Adapter):
    """Shows the results for the `free` unknowns as vectors of all unknowns."""

    def __init__(self, free: Array) -> None:
        super().__init__(Processes(int(free.sum())))
        self.free = free

    def padded(self, X: Array) -> Array:
        whole = np.zeros((*X.shape[:-1], len(self.free)), X.dtype)
        whole[..., self.free] = X
        return whole

    def solver(self, solver: Callable[[complex], Map], shift: complex) -> Map:
        """Solves for the free unknowns, by the user's solver for all."""
        solve = solver(shift)
        return lambda y: np.ravel(solve(self.padded(y)))[self.free]

    def present(self, X: Array, *, times: bool, block: bool) -> Any:
        return super().present(self.padded(X), times=times, block=block)


@dataclass(frozen=True)
class Penalties:
    """M^-1 K, as the sum of a part on the free unknowns and one that the penalties rule.

    Attributes
    ----------
    rates
        k_ii / m_ii for the penalised unknowns.
    spread
        The large eigenvalues are within this factor of the rates.
    norm
        That of the rest of M^-1 K.
    """

    K: Any
    M: Any
    resources: Resources
    build: Builder
    padding: Padding
    rates: Array
    spread: float
    norm: float

    @property
    def ratio(self) -> float:
        """The share by which the two parts affect each other."""
        return self.spread * self.norm / float(np.abs(self.rates).min())

    @cached_property
    def condensed(self) -> BaseOperator:
        """The operator of the free rows and columns."""
        free, resources = self.padding.free, self.resources
        if callable(resources.solver):
            resources = replace(resources, solver=partial(self.padding.solver, resources.solver))
        return self.build(self.padding, _block(self.K, free), _block(self.M, free), resources)

    @cached_property
    def penalised(self) -> BaseOperator:
        """The operator of the large eigenvalues: (M^-1)_PP K_PP, for the penalised unknowns P."""
        fixed = Padding(~self.padding.free)
        K, M = _block(self.K, fixed.free), _block(self.M, fixed.free)
        if self._consistent:
            block, inverse = K, MassSolver(self.M)

            def matvec(y: Array) -> Array:
                return inverse.solve(fixed.padded(block @ y.ravel()))[fixed.free]

            K, M = LinearOperator(K.shape, matvec, dtype=np.result_type(K.dtype, M.dtype)), None
        resources = replace(self.resources, solver="auto")
        return self.build(Adapter(fixed.ranks), K, M, resources, hermitian=None, spectrum=None)

    def split(self, B: Array) -> tuple[Array, Array]:
        """The component of each row of B along the free modes, and along the others.

        They are given as vectors of `condensed` and of `penalised`.
        """
        free, padded = self.padding.free, self.padding.padded
        low = B[:, free] - self.lifted(B[:, ~free])[:, free]
        force = _times(self.K, padded(low))
        if self._consistent:
            force = force - _times(self.M, padded(self._free_mass.solve(force[:, free])))
        # A free mode is not quite zero where the penalty holds it.
        high = B[:, ~free] + self._block_inverse.solve(force[:, ~free])
        return np.ascontiguousarray(low), np.ascontiguousarray(high)

    def lifted(self, Y: Array) -> Array:
        """Vectors of `penalised` as vectors of all unknowns, M-orthogonal to the free modes."""
        free = self.padding.free
        X = Padding(~free).padded(Y)
        if not (self._consistent and Y.any()):
            return X
        pushed = _times(self.M, X.reshape(-1, len(free)))[:, free]
        return X - self.padding.padded(self._free_mass.solve(pushed)).reshape(X.shape)

    @cached_property
    def _consistent(self) -> bool:
        return _couples(self.M)

    @cached_property
    def _free_mass(self) -> MassSolver:
        return MassSolver(_block(self.M, self.padding.free))

    @cached_property
    def _block_inverse(self) -> MassSolver:
        return MassSolver(_block(self.K, ~self.padding.free))


def _canonical(X: Any) -> Any:
    """A copy with sorted indices, since SciPy would sort the user's arrays in place."""
    if sp.issparse(X):
        (X := X.copy()).sum_duplicates()
    return X


def _block(X: Any, chosen: Array) -> Any:
    return None if X is None else X[chosen][:, chosen]


def _times(X: Any, rows: Array) -> Array:
    return np.ascontiguousarray((X @ rows.T).T)


def _couples(X: Any) -> bool:
    return X is not None and bool(offdiagonal_sums(sp.csr_array(X)).any())


def penalties_of(K: Any, M: Any, resources: Resources, build: Builder) -> Penalties | None:
    """The penalties, if a well conditioned block of K is far larger than all the rest."""
    if isinstance(K, LinearOperator) or isinstance(M, LinearOperator):
        return None
    mass = np.ones(K.shape[0]) if M is None else M.diagonal()
    if not mass.all():
        return None
    rates = K.diagonal() / mass
    if (sizes := np.abs(rates)).min() >= GRADED * sizes.max():
        return None
    ordered = np.sort(sizes)
    (gaps,) = np.nonzero(ordered[:-1] < GRADED * ordered[1:])
    K, M = _canonical(K), _canonical(M)
    sparse = sp.csr_array(K)
    if not (len(gaps) and _couples(sparse)):
        return None
    free = sizes <= ordered[gaps[-1]]
    if not 0 < (norm := _norm_of_the_rest(sparse, mass, free)) < GRADED * ordered[gaps[-1] + 1]:
        return None
    block, spread = _block(sparse, ~free), 1.0
    if (offdiagonal_sums(block) > EPS * np.abs(block.diagonal())).any():
        spread = _condition(block)
    if _couples(M):
        spread *= MASS_CONDITION
    found = Penalties(K, M, resources, build, Padding(free), rates[~free], spread, norm)
    return found if found.ratio < np.sqrt(GRADED) else None


def _norm_of_the_rest(K: Sparse, mass: Array, free: Array) -> float:
    """About the norm of M^-1 K without its penalised block, in any units of the free unknowns."""
    scaling = sp.diags_array(np.abs(mass) ** -0.5)
    entries = sp.csr_array(scaling @ abs(K) @ scaling)
    inner = _block(entries, free)
    unpaired = inner - inner.multiply(inner.T != 0)
    sums = np.where(free, entries @ ~free, entries @ free)
    sums[free] += (inner.sqrt().multiply(inner.T.sqrt()) + unpaired) @ np.ones(inner.shape[0])
    return float(sums.max())


def _condition(block: Sparse) -> float:
    """That of the block over its diagonal, or inf unless it is definite as a boundary mass is."""
    try:
        ends = MassSolver(block * np.sign(block.diagonal()[0].real)).scaled_range
    except InputError:
        return np.inf
    return np.inf if ends is None else 2 * ends[1] / ends[0]

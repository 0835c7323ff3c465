"""Unknowns that a penalty on the diagonal cuts off from the others, to working precision.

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
from krylovfun.operators.adapter import Adapter, Resources
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.products import offdiagonal_sums
from krylovfun.solvers.mass import MassSolver

#: The operator of two matrices, under the user's other settings.
Builder = Callable[[Adapter, Any, Any, Resources], BaseOperator]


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
    condensed
        The operator of the free rows and columns.
    rates
        k_ii / m_ii for the penalised unknowns.
    ratio
        The norm of all else, over the least of these.
    leak
        The penalised rows of K in the free columns, over their diagonal.
    mass_rows
        The free rows of M, if M is not diagonal.
    """

    padding: Padding
    condensed: BaseOperator
    rates: Array
    ratio: float
    leak: Sparse
    mass_rows: Sparse | None

    def free_part(self, B: Array) -> Array:
        """The component of each row of B along the free modes, as a vector of `condensed`."""
        free = self.padding.free
        C = np.ascontiguousarray(B[:, free])
        if self.mass_rows is None or not B[:, ~free].any():
            return C
        pushed = np.ascontiguousarray((self.mass_rows @ (B * ~free).T).T)
        return C + self._free_mass.solve(pushed)

    @cached_property
    def _free_mass(self) -> MassSolver:
        assert self.mass_rows is not None
        return MassSolver(self.mass_rows[:, self.padding.free])


def penalties_of(K: Any, M: Any, resources: Resources, build: Builder) -> Penalties | None:
    """The penalties, if some rows of K have a diagonal that is 1 / eps times all the rest."""
    if isinstance(K, LinearOperator) or isinstance(M, LinearOperator):
        return None
    mass = np.ones(K.shape[0]) if M is None else M.diagonal()
    if not mass.all():
        return None
    rates = (diagonal := K.diagonal()) / mass
    sizes = np.abs(rates)
    if sizes.min() > EPS * sizes.max():
        return None
    coupling = offdiagonal_sums(sparse := sp.csr_array(K)) / np.abs(mass)
    ordered = np.sort(sizes)
    norms = ordered[:-1] + coupling.max()
    (gaps,) = np.nonzero(norms < EPS * ordered[1:])
    if not (len(gaps) and coupling.any()):
        return None
    free = sizes <= ordered[gaps[-1]]
    mass_rows = None if M is None else sp.csr_array(M)
    lumped = mass_rows is None or not offdiagonal_sums(mass_rows).any()
    padding = Padding(free)
    if callable(resources.solver):
        resources = replace(resources, solver=partial(padding.solver, resources.solver))
    return Penalties(
        padding,
        build(padding, K[free][:, free], None if M is None else M[free][:, free], resources),
        rates[~free],
        float(norms[gaps[-1]] / ordered[gaps[-1] + 1]),
        sp.diags_array(1 / diagonal[~free]) @ sparse[~free][:, free],
        None if lumped or mass_rows is None else mass_rows[free],
    )

"""The small matrices of a Krylov decomposition."""

from dataclasses import dataclass

import numpy as np

from krylovfun._typing import Array

Shifts = tuple[tuple[float, bool], ...]


@dataclass(frozen=True)
class Decomposition:
    """A V K = V H + remainder * (A - pole) v e_m^T + D, for m basis vectors V and a unit v.

    For an infinite pole the factor (A - pole) is absent. The first column of V is b / |b|.

    Attributes
    ----------
    H, K
        Shape (m, m). K is None for a polynomial basis, where it is the identity. If `tridiagonal`,
        H has shape (2, m), and holds the diagonal and the subdiagonal.
    perturbation
        Estimated norms of the columns of D: residuals of solves, and rounding errors of products.
    poles
        The finite poles of v.
    log_norms
        The logarithm of the product of the norms by which the basis vectors and v were divided.
    definite_shifts
        Real poles at which A - pole is definite, each with whether its factorization proved that.
    invariant
        Whether V spans an invariant subspace: a lucky breakdown.
    orthonormal
        Whether V would be so in exact arithmetic, which a truncated basis is not.
    stored
        The part of `perturbation` that comes from rounding the coordinates of the solutions.
    """

    H: Array
    K: Array | None
    remainder: complex
    pole: complex
    perturbation: Array
    poles: Array
    log_norms: float
    definite_shifts: Shifts = ()
    tridiagonal: bool = False
    invariant: bool = False
    orthonormal: bool = True
    stored: Array | float = 0.0

    @property
    def order(self) -> int:
        return self.H.shape[1]

    @property
    def within_hull(self) -> bool:
        """Whether the Ritz values of a Hermitian A must lie between its extreme eigenvalues."""
        return bool(np.isinf(self.pole)) or (self.pole, True) in self.definite_shifts

    def pole_factor(self, x: Array) -> Array:
        """|x - pole|, or 1 for an infinite pole."""
        return np.ones(len(x)) if np.isinf(self.pole) else np.abs(x - self.pole)

    def largest_component(self, x: Array, ritz: Array, log_det_K: float) -> Array:
        """A bound on the component of b / |b| along an eigenvector for the eigenvalue x.

        It is 1 / |s(x)| for the nodal function s with v = s(A) b, as v has norm 1. A product
        of factors keeps its relative accuracy however small it gets.
        """
        with np.errstate(all="ignore"):
            poles = np.log(np.abs(x[:, None] - self.poles)).sum(axis=1)
            roots = np.log(np.abs(x[:, None] - ritz)).sum(axis=1)
            share = np.exp(self.log_norms - log_det_K + poles - roots)
        return np.fmin(share, 1.0)

"""Ritz values and vectors: the eigenproblem of a decomposition."""

import numpy as np
import scipy.linalg

from krylovfun._caching import cached_property
from krylovfun._typing import EPS, Array
from krylovfun.krylov.decomposition import Decomposition

# Backward errors of a Lanczos run and its eigendecomposition, in units of one product's.
RECURRENCE_ERROR = 3.0


class HermitianRitzPairs:
    """The pairs (values[i], V Q[:, i]) of a Hermitian A.

    With a finite last pole they come from the projection of (A - pole)^-1, so that the norm of A
    does not enter their rounding errors.

    Attributes
    ----------
    residuals
        The residual of pair i is residuals[i] * (A - pole) v, apart from the perturbation.
    radii
        How far each value may be from an eigenvalue.
    uncertainty
        How far the perturbation and rounding may have moved each value.
    Z, eigenresiduals, norm, offsets
        For a pencil. Column i of D Z is the perturbation of pair i, and of `eigenresiduals` its
        residual in the small eigenproblem, whose matrix has this norm. `offsets` are the distances
        from a finite last pole, whose squares magnify the errors of that eigenproblem; or else 1.
    """

    Z: Array | None = None
    log_det_K = 0.0

    def __init__(self, decomposition: Decomposition) -> None:
        self.decomposition = d = decomposition
        if d.K is not None:
            self._from_pencil(d.H, d.K)
            return
        self.values, self.Q = _tridiagonal_eigenpairs(d)
        self.residuals = d.remainder * self.Q[-1]
        self.radii = np.abs(self.residuals)
        self.uncertainty = np.full(d.order, RECURRENCE_ERROR * d.perturbation.max())

    def _from_pencil(self, H: Array, K: Array) -> None:
        d = self.decomposition
        if np.isfinite(d.pole) and d.pole.imag:  # only an invariant space ends in a complex pole
            d = Decomposition(H, K, 0.0, np.inf, d.perturbation, d.poles, -np.inf, invariant=True)
            self.decomposition = d
        inverted = not np.isinf(d.pole)
        N, L = (K, H - d.pole * K) if inverted else (H, K)
        inverse = np.linalg.inv(L)
        # The lower triangle, because the later columns carry the looser solves.
        mu, self.Q = np.linalg.eigh(N @ inverse)
        Z, self.norm = inverse @ self.Q, float(np.abs(mu).max()) or 1.0
        if inverted and d.within_hull:  # rounding can carry a huge eigenvalue through infinity
            sign = np.sign(mu[np.argmax(np.abs(mu))])
            mu = np.where(sign * mu > 0, mu, sign * EPS * self.norm)
        self.values, self.radii = mu, np.abs(d.remainder * Z[-1])
        self.log_det_K = np.linalg.slogdet(L)[1]
        offsets: Array = np.ones_like(mu)
        if inverted:
            offsets = 1 / np.where(mu == 0, EPS * self.norm, mu)
            self.values = d.pole.real + offsets
            closeness = self.radii * np.abs(offsets)
            self.radii = np.where(closeness < 0.5, 2 * closeness * np.abs(offsets), np.inf)
            self.log_det_K -= np.log(np.abs(offsets)).sum()
        self.eigenresiduals, self.offsets = (N @ Z - self.Q * mu) * offsets, np.abs(offsets)
        self.radii = self.radii + np.linalg.norm(self.eigenresiduals, axis=0) * self.offsets
        self.Z = Z = Z * offsets
        self.residuals = d.remainder * Z[-1]
        self.uncertainty = d.perturbation @ np.abs(Z) + 4 * EPS * self.norm * self.offsets**2

    def resolution(self) -> Array:
        """How far each value moves when the small matrices are merely stored."""
        if self.Z is None or np.isinf(self.decomposition.pole):
            return EPS * np.abs(self.values).max() * np.abs(self.Q).max(axis=0)
        return EPS * (self.offsets + abs(self.decomposition.pole))

    def ranges(self) -> Array:
        """The two ends, as rows, of the interval in which `uncertainty` leaves each value."""
        pole, sides = self.decomposition.pole, np.array([[-1.0], [1.0]])
        if np.isinf(pole):
            return self.values + sides * self.uncertainty
        with np.errstate(all="ignore"):  # it is 1 / (value - pole) that was computed
            share = np.maximum(1 + sides * self.uncertainty / self.offsets, 0.0)
            return pole.real + (self.values - pole.real) / share


class GeneralRitzPairs:
    """The projection H K^-1 of any A, here called `H`, and its Schur form."""

    def __init__(self, decomposition: Decomposition) -> None:
        self.decomposition = d = decomposition
        self.H, self.K_inverse = d.H, None
        if d.K is not None:
            self.K_inverse = np.linalg.inv(d.K)
            # A pole next to an eigenvalue makes K so ill-conditioned that a product with its
            # inverse would move that eigenvalue by far more than the perturbation does.
            factors = scipy.linalg.lu_factor(d.K, check_finite=False)
            self.H = scipy.linalg.lu_solve(factors, d.H.T, trans=1, check_finite=False).T

    @cached_property
    def schur(self) -> tuple[Array, Array]:
        """(T, Q) with H = Q T Q* and T triangular."""
        T, Q = scipy.linalg.schur(self.H, check_finite=False)
        return (T, Q) if np.iscomplexobj(T) else scipy.linalg.rsf2csf(T, Q, check_finite=False)

    @cached_property
    def values(self) -> Array:
        return np.diag(self.schur[0])

    @cached_property
    def radii(self) -> Array:
        """Residual norms of the Ritz pairs, in the order of `values`.

        With a finite last pole they are those for (A - pole)^-1, times |value - pole|^2.
        """
        d = self.decomposition
        return np.abs(d.remainder * self._Z[-1]) * d.pole_factor(self.values)

    @cached_property
    def uncertainty(self) -> Array:
        """What the perturbation and the rounding of H add to those residuals."""
        return self.decomposition.perturbation @ np.abs(self._Z) + EPS * np.abs(self.H).max()

    @cached_property
    def _Z(self) -> Array:
        """K^-1 times the eigenvectors of H."""
        theta, vectors = np.linalg.eig(self.H)
        vectors = vectors[:, np.abs(self.values[:, None] - theta).argmin(axis=1)]
        return vectors if self.K_inverse is None else self.K_inverse @ vectors

    def resolvents(self, x: Array, U: Array) -> Array:
        """Overwrite each column j of U with (x[j] - T)^-1 times it."""
        T = self.schur[0]
        for i in reversed(range(len(T))):
            U[i] = (U[i] + T[i, i + 1 :] @ U[i + 1 :]) / (x - T[i, i])
        return U

    def shifted_solutions(self, shifts: Array) -> Array:
        """(H - s)^-1 e1 for each shift s, as columns."""
        Q = self.schur[1]
        with np.errstate(all="ignore"):
            return Q @ self.resolvents(shifts, np.outer(-Q[0].conj(), np.ones(len(shifts))))


def _tridiagonal_eigenpairs(d: Decomposition) -> tuple[Array, Array]:
    H = d.H.real
    diagonal, below = (H[0], H[1, :-1]) if d.tridiagonal else (np.diag(H), np.diag(H, -1))
    if len(diagonal) > 1:
        try:
            return scipy.linalg.eigh_tridiagonal(diagonal, below, check_finite=False)
        except np.linalg.LinAlgError:  # MRRR can fail on the copies of a converged Ritz value
            pass
    return np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))

"""The approximation V f(H) e1 for a Hermitian A, and its error.

Each Ritz pair (theta_i, y_i) has the residual A y_i - theta_i y_i = c_i r + d_i, with one vector r
for all. With b = sum w_i y_i and divided differences f[x, theta], the error is exactly

    g(A) r + sum_i w_i f[A, theta_i] d_i,      g(x) = sum_i w_i c_i f[x, theta_i].

The first term is truncation, and the second is rounding and inexact solves. Both are bounded by
maxima over x in a set that holds the spectrum. Neither needs an orthogonal basis.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from krylovfun._typing import EPS, Array
from krylovfun.krylov.problem import Problem
from krylovfun.krylov.relation import Relation
from krylovfun.krylov.sampling import divided_differences, sample_points, snap_to_zero
from krylovfun.krylov.verdict import TAME, Errors

# g is smooth between the sample points; this covers what they miss.
SAMPLING_MARGIN = 1.25

# Backward errors of a Lanczos run and its eigendecomposition, in units of one product's.
RECURRENCE_SLACK = 3.0

# Rounding in the values of f and in the sum V y, in units of eps |f| |b|.
SUMMATION_SLACK = 8.0


@dataclass(frozen=True)
class _Pencil:
    """How the slack of a rational relation reaches the Ritz pairs: columns Z, and a misfit."""

    Z: Array
    misfit: Array
    norm: float


class HermitianProjection:
    """Ritz pairs of a relation.

    With a finite last pole they come from the projection of (A - pole)^-1, so that the norm of A
    does not enter their rounding errors.
    """

    def __init__(self, relation: Relation) -> None:
        self.relation = relation
        self._pencil: _Pencil | None = None
        self._log_det = 0.0
        if relation.K is None:
            self.ritz, self.Q = _tridiagonal_eigenpairs(relation)
            self._defects = relation.remainder * self.Q[-1]
            self.radii = np.abs(self._defects)
            self._doubt = np.full(relation.order, RECURRENCE_SLACK * relation.slack.max())
        else:
            self._from_pencil(relation.H, relation.K)
        self._weights = self.Q[0].conj()
        # MRRR, which older SciPy uses, leaves the eigenvectors well short of orthogonal.
        rebuilt = self.Q @ self._weights
        rebuilt[0] -= 1
        self._skewness = 2 * float(np.linalg.norm(rebuilt))

    def _from_pencil(self, H: Array, K: Array) -> None:
        relation = self.relation
        inverted = not np.isinf(relation.pole)
        N, L = (K, H - relation.pole * K) if inverted else (H, K)
        inverse = np.linalg.inv(L)
        # The lower triangle, because the later columns carry the looser solves.
        mu, self.Q = np.linalg.eigh(N @ inverse)
        if np.isfinite(relation.pole) and relation.pole.imag:  # an invariant space
            self._from_invariant(H, K)
            return
        Z, norm = inverse @ self.Q, float(np.abs(mu).max()) or 1.0
        if inverted and relation.confined:  # rounding can carry a huge eigenvalue through infinity
            sign = np.sign(mu[np.argmax(np.abs(mu))])
            mu = np.where(sign * mu > 0, mu, sign * EPS * norm)
        misfit = N @ Z - self.Q * mu
        residuals = np.abs(relation.remainder * Z[-1])
        self._log_det = np.linalg.slogdet(L)[1]
        self.ritz, self.radii = mu, residuals
        stretch: Array = np.ones_like(mu)
        if inverted:
            stretch = 1 / np.where(mu == 0, EPS * norm, mu)
            self.ritz = relation.pole.real + stretch
            closeness = residuals * np.abs(stretch)
            self.radii = np.where(closeness < 0.5, 2 * closeness * np.abs(stretch), np.inf)
            self._log_det -= np.log(np.abs(stretch)).sum()
        self._pencil = _Pencil(Z * stretch, misfit * stretch, norm)
        self._stretch = np.abs(stretch)
        self._defects = relation.remainder * self._pencil.Z[-1]
        self._doubt = relation.slack @ np.abs(self._pencil.Z) + 4 * EPS * norm * self._stretch**2

    def _from_invariant(self, H: Array, K: Array) -> None:
        relation = self.relation
        self.relation = Relation(
            H, K, 0.0, np.inf, relation.slack, relation.poles, -np.inf, invariant=True
        )
        self._from_pencil(H, K)

    def eigenvalues(self, problem: Problem, time: complex) -> Array:
        """The Ritz values, with those that cannot be told from zero put there."""
        return snap_to_zero(problem, time, self.ritz, self._doubt)

    def trouble(self, problem: Problem, time: complex) -> tuple[complex, bool] | None:
        """A Ritz value at which f is not finite, and whether it has settled on an eigenvalue."""
        theta = self.eigenvalues(problem, time)
        self._check_claim(problem)
        (bad,) = np.nonzero(~np.isfinite(problem.function(time * theta)))
        if not len(bad):
            return None
        allowed = np.maximum(1e-4 * np.abs(theta[bad]), 100 * (problem.zero + self._doubt[bad]))
        # An eigenvalue near a small Ritz value may lie on the other side of zero.
        allowed = np.where(theta[bad] == 0, allowed, np.minimum(allowed, np.abs(theta[bad]) / 2))
        best = np.argmin(self.radii[bad] / allowed)
        return theta[bad[best]], bool(self.radii[bad[best]] <= allowed[best])

    def _check_claim(self, problem: Problem) -> None:
        if problem.claimed:
            low, high = problem.enclosure.low, problem.enclosure.high
            excess = np.maximum(low - self.ritz, self.ritz - high) - 100 * self._doubt
            if not np.isinf(self.relation.pole):  # such Ritz values may lie outside the spectrum
                excess -= self.radii
            if excess.max() > 1e-12 * problem.enclosure.radius:
                problem.refuse_claim(self.ritz[np.argmax(excess)])

    def approximant(self, problem: Problem, time: complex) -> Array:
        """f(time H) e1."""
        values = problem.function(time * self.eigenvalues(problem, time)) * self._weights
        if np.iscomplexobj(values) and not np.iscomplexobj(self.Q):
            return self.Q @ values.real + 1j * (self.Q @ values.imag)
        return self.Q @ values

    def errors(self, problem: Problem, time: complex, target: float) -> Errors:
        """The error of the approximant, for a b of norm 1."""
        f, relation = problem.function, self.relation
        theta = self.eigenvalues(problem, time)
        samples = sample_points(problem, time, theta, relation.walls)
        x, at_x, at_theta = samples.points, np.abs(f(time * samples.points)), f(time * theta)
        peak = np.abs(at_theta).max()
        tame = samples.inner | (samples.outer & (at_x <= TAME * peak))
        with np.errstate(all="ignore"):
            terms = self._weights[:, None] * divided_differences(problem, time, theta, x)
            g = SAMPLING_MARGIN * np.abs(self._defects @ terms) * relation.weight(x)
            floor = (SUMMATION_SLACK * EPS + self._skewness) * peak
            floor += problem.snapping_error(time, self._weights[theta == 0])
            tame &= np.isfinite(g)
            proof = None
            if samples.certain and np.isfinite(g).all():
                proof = (float(g.max()), self._rounding(terms, x) + floor)
            share = relation.unseen_share(x, self.ritz, self._log_det)
            unseen = ~tame & (share > EPS) & ~np.isnan(at_x)
            hidden = np.fmin(g, share * (at_x + peak))[unseen]
            rounding = self._rounding(terms[:, tame], x[tame]) + floor
        return Errors(g[tame].max(initial=0.0), rounding, hidden.max(initial=0.0), proof)

    def _rounding(self, terms: Array, x: Array) -> float:
        relation, pencil = self.relation, self._pencil
        if not len(x):
            return 0.0
        if pencil is None:
            return float(self._doubt[0] * column_norms(terms).max())
        solves = relation.slack @ np.abs(pencil.Z @ terms).max(axis=1)
        small = column_norms(pencil.misfit @ terms)
        small += 2 * EPS * pencil.norm * column_norms(self._stretch[:, None] * terms)
        return float(solves + (relation.weight(x) * small).max())


def column_norms(X: Array) -> Array:
    """Euclidean norms of the columns, safe from overflow and underflow."""
    X = np.abs(X)
    peak = X.max(axis=0)
    return peak * np.sqrt(np.square(X / np.where(peak > 0, peak, 1.0)).sum(axis=0))


def _tridiagonal_eigenpairs(relation: Relation) -> tuple[Array, Array]:
    H = relation.H
    diagonal, below = (H[0], H[1, :-1]) if relation.tridiagonal else (np.diag(H), np.diag(H, -1))
    diagonal, below = diagonal.real, below.real
    if len(diagonal) > 1:
        try:
            return scipy.linalg.eigh_tridiagonal(diagonal, below, check_finite=False)
        except np.linalg.LinAlgError:  # MRRR can fail on the copies of a converged Ritz value
            pass
    return np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))

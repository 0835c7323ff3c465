"""The approximation V f(H) e1 for a Hermitian A, and its error.

Each Ritz pair (theta_i, y_i) has the residual A y_i - theta_i y_i = c_i r + d_i, with one vector r
for all. With b = sum w_i y_i and divided differences f[x, theta], the error is exactly

    g(A) r + sum_i w_i f[A, theta_i] d_i,      g(x) = sum_i w_i c_i f[x, theta_i].

The first term is truncation, and the second is rounding and inexact solves. Both are bounded by
maxima over x in a set that holds the spectrum. Neither needs an orthogonal basis. See
docs/theory.md, "The error of a projection".
"""

import numpy as np

from krylovfun._typing import EPS, Array
from krylovfun.bounds import rounding
from krylovfun.bounds.error import ErrorTerms, Singularity
from krylovfun.bounds.sampling import SAMPLING_MARGIN, divided_differences, sample_points
from krylovfun.functions.base import MODERATE, Function
from krylovfun.krylov.decomposition import Decomposition
from krylovfun.krylov.ritz import HermitianRitzPairs
from krylovfun.operators.spectrum import Spectrum


class HermitianProjection:
    """f(time A) b from a decomposition, for a b of norm 1 and any time.

    Ritz values up to `forgiven` along a cut of f are taken for zero.
    """

    def __init__(
        self, decomposition: Decomposition, f: Function, spectrum: Spectrum, forgiven: float = 0.0
    ) -> None:
        self.f, self.spectrum, self.pairs = f, spectrum, HermitianRitzPairs(decomposition)
        self.decomposition = self.pairs.decomposition
        self._weights, self._forgiven = self.pairs.Q[0].conj(), forgiven
        self._summation = rounding.ritz_sum(self.pairs)

    def _eigenvalues(self, time: complex) -> Array:
        pairs = self.pairs
        return self.f.snap(
            time, pairs.values, self.spectrum.zero, pairs.uncertainty, self._forgiven
        )

    def singularity(self, time: complex) -> Singularity | None:
        """A Ritz value at which f is not finite, if there is one."""
        theta, radii = self._eigenvalues(time), self.pairs.radii
        self._check_claim()
        (bad,) = np.nonzero(~np.isfinite(self.f(time * theta)))
        if not len(bad):
            return None
        level = self.spectrum.zero + self.pairs.uncertainty[bad]
        allowed = np.maximum(1e-4 * np.abs(theta[bad]), 100 * level)
        # An eigenvalue near a small Ritz value may lie on the other side of zero.
        allowed = np.where(theta[bad] == 0, allowed, np.minimum(allowed, np.abs(theta[bad]) / 2))
        best = np.argmin(radii[bad] / allowed)
        value, uncertainty = theta[bad[best]], self.pairs.uncertainty[bad[best]]
        # Far from zero, what matters is whether f is singular all over the range of the value.
        ends = self.pairs.ranges()[:, bad[best]]
        throughout = np.isfinite(ends).all() and not np.isfinite(self.f(time * ends)).any()
        sharp = self.spectrum.shows(value, uncertainty) and bool(throughout or not value)
        return Singularity(value, bool(radii[bad[best]] <= allowed[best]), sharp)

    def _check_claim(self) -> None:
        if self.spectrum.claimed:
            claim, theta = self.spectrum.enclosure, self.pairs.values
            excess = np.maximum(claim.low - theta, theta - claim.high)
            excess -= 100 * self.pairs.uncertainty
            if not np.isinf(self.decomposition.pole):  # such values may lie outside the spectrum
                excess -= self.pairs.radii
            if excess.max() > 1e-12 * claim.radius:
                raise self.spectrum.false_claim(theta[np.argmax(excess)])

    def approximant(self, time: complex) -> Array:
        """f(time H) e1."""
        values, Q = self.f(time * self._eigenvalues(time)) * self._weights, self.pairs.Q
        if np.iscomplexobj(values) and not np.iscomplexobj(Q):
            return Q @ values.real + 1j * (Q @ values.imag)
        return Q @ values

    def error(self, time: complex, target: float) -> ErrorTerms:
        """The error of the approximant."""
        f, spectrum, pairs, d = self.f, self.spectrum, self.pairs, self.decomposition
        theta, norm = self._eigenvalues(time), spectrum.scale
        samples = sample_points(f, time, spectrum, theta, d.definite_shifts)
        x = samples.points
        at_x, peak = np.abs(f(time * x)), np.abs(f(time * theta)).max()
        with np.errstate(all="ignore"):
            terms = self._weights[:, None] * divided_differences(f, time, theta, x, norm)
            g = SAMPLING_MARGIN * np.abs(pairs.residuals @ terms) * d.pole_factor(x)
            on_eigenvalues = f, time, spectrum, theta, self._weights
            snapped = rounding.snapping(*on_eigenvalues, pairs.values, pairs.uncertainty)
            nonlinear, stored = rounding.ritz_values(*on_eigenvalues, pairs)
            floor = self._summation * peak + snapped + nonlinear
            bound = None
            if samples.certain and np.isfinite(g).all():
                bound = float(g.max()), rounding.hermitian_projection(pairs, terms, x)[0] + floor
            # Where |f| is moderate, g counts in full. Elsewhere it is capped by the largest
            # component that b can have there.
            near = (samples.inner | (samples.clear & (at_x <= MODERATE * peak))) & np.isfinite(g)
            share = d.largest_component(x, pairs.values, pairs.log_det_K)
            unseen = np.fmin(g, share * (at_x + peak))[~near & (share > EPS) & ~np.isnan(at_x)]
            rounded, residual = rounding.hermitian_projection(pairs, terms[:, near], x[near])
        # No point is near if f vanishes at all the Ritz values.
        truncation, rounded = g[near].max(initial=0.0), max(rounded, stored)
        rest = truncation + snapped + nonlinear + stored + residual
        return ErrorTerms(truncation, rounded + floor, unseen.max(initial=0.0), bound, rest)

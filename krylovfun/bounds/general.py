"""The approximation V f(H) e1 for a non-Hermitian A, and its error.

The error is g(A) v + sum_j g_j(A) d_j, where the g_j(x) are the entries of
K^-1 (x - H)^-1 (f(x) - f(H)) e1 and g is a multiple of the last. Their norms at A are at most
1 + sqrt(2) times their maxima on the field of values. Where that region is too large or meets a
singularity of f, the error is estimated: from g near the Ritz values, from the differences of
iterates, and from the effect of perturbing H. See docs/theory.md, "The error of a projection".
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy.linalg

from krylovfun._typing import EPS, Array
from krylovfun.bounds import rounding
from krylovfun.bounds.error import STAGNANT, ErrorTerms, Singularity
from krylovfun.bounds.sampling import CROUZEIX, SAMPLING_MARGIN
from krylovfun.functions.base import GRAZING, WRONG_SIDE, Function
from krylovfun.krylov.decomposition import Decomposition
from krylovfun.krylov.ritz import GeneralRitzPairs
from krylovfun.operators.spectrum import Spectrum

# Iterates are compared across at least this share of the steps, which bridges short stagnation.
LAG = 0.1
# Differences that shrink more slowly than this ratio say nothing about the limit.
SLOWEST_RATIO = 0.9
# A bound takes the effect of two random perturbations with this further margin.
SURE = 4.0


class GeneralProjection:
    """f(time A) b from a decomposition, for a b of norm 1 and any time.

    `earlier` holds projections on smaller spaces of the same run, oldest first.
    """

    def __init__(
        self,
        decomposition: Decomposition,
        f: Function,
        spectrum: Spectrum,
        earlier: Sequence["GeneralProjection"] = (),
    ) -> None:
        self.decomposition, self.f, self.spectrum = decomposition, f, spectrum
        self.pairs, self._earlier = GeneralRitzPairs(decomposition), earlier
        self._approximants: dict[complex, Array | None] = {}

    def singularity(self, time: complex) -> Singularity | None:
        """A Ritz value at which f is not finite, if there is one."""
        f, theta, zero = self.f, self.pairs.values, self.spectrum.zero
        bad = f.on_singularity(time, theta, zero)
        if presumed := not bad.any():
            if self._approximant(time) is not None:
                return None
            bad[f.likeliest_failure(time * theta)] = True
        radii, d = self.pairs.radii, self.decomposition
        best = np.flatnonzero(bad)[np.argmin(radii[bad])]
        tolerance = f.eigenvalue_tolerance(theta[best], self.spectrum.scale)
        converged = d.invariant or (d.orthonormal and radii[best] <= tolerance)
        sharp = self.pairs.uncertainty[best] <= max(tolerance, GRAZING * abs(theta[best]))
        if len(f.exponents(np.array([time]))):  # a fast oscillation is a rounding away from growth
            doubt = radii[best] + WRONG_SIDE * self.pairs.uncertainty[best]
            around = theta[best] + doubt * np.array([1, 1j, -1, -1j])
            sharp = sharp and not np.isfinite(f(time * around)).any()
        value = 0.0 if abs(theta[best]) <= zero else theta[best]
        # That the dense form failed points to an eigenvalue only if f has a singularity to blame.
        sharp = sharp and not (presumed and np.isinf(f.distance(time * theta[best])))
        return Singularity(value, bool(converged), bool(sharp))

    def _approximant(self, time: complex) -> Array | None:
        if time not in self._approximants:
            self._approximants[time] = self.f.first_column(time * self.pairs.H)
        return self._approximants[time]

    def approximant(self, time: complex) -> Array:
        """f(time H) e1."""
        y = self._approximant(time)
        assert y is not None, "singularity() comes first"
        return y

    def error(self, time: complex, target: float) -> ErrorTerms:
        """The error of the approximant. The costly terms are left out if it is far off `target`."""
        f, d, spectrum, theta = self.f, self.decomposition, self.spectrum, self.pairs.values
        y, ends = self.approximant(time), [shift for shift, _ in d.definite_shifts]
        size = float(scipy.linalg.norm(y))
        near, far = f.test_points(time, theta, spectrum.enclosure, spectrum.zero, ends)
        x = np.concatenate([near, far])
        g = self._error_functions(time, y, x)[0]
        share = d.largest_component(x, theta, 0.0 if d.K is None else np.linalg.slogdet(d.K)[1])
        with np.errstate(all="ignore"):
            g = np.fmin(g, share * (np.abs(f(time * x)) + size))
        g[np.isnan(g) | (share <= EPS)] = 0.0
        truncation, unseen = 2 * g[: len(near)].max(initial=0.0), g[len(near) :].max(initial=0.0)
        rounded, rest = rounding.SUMMATION * size, np.inf
        if truncation > max(100 * target, 1e-3 * size):
            # For a callable the unseen term falls late. Left in, it would hide the rate of
            # convergence, by which a run on trial is judged.
            unseen = unseen if f.known else 0.0
        else:
            moved, linear = rounding.general_projection(self.pairs, f, time, y, target)
            rounded += moved
            change, to_come = (0.0, 0.0) if d.invariant else self._extrapolated(time, y)
            truncation = max(truncation, 0.0 if change <= rounded < np.inf else to_come)
            if linear and truncation <= STAGNANT * rounded:
                rest = max(truncation, change) + rounding.stored_projection(self.pairs, f, time, y)
        return ErrorTerms(truncation, rounded, unseen, self._bound(time, y, SURE * rounded), rest)

    def _error_functions(self, time: complex, y: Array, x: Array) -> tuple[Array, Array]:
        """|g(x)|, and the |g_j(x)| as rows."""
        d, pairs, Q = self.decomposition, self.pairs, self.pairs.schur[1]
        with np.errstate(all="ignore"):
            U = np.outer(Q[0].conj(), self.f(time * x)) - (Q.conj().T @ y)[:, None]
            back = Q if pairs.K_inverse is None else pairs.K_inverse @ Q
            G = np.abs(back @ pairs.resolvents(x, U))
            return abs(d.remainder) * d.pole_factor(x) * G[-1], G

    def _bound(self, time: complex, y: Array, rounded: float) -> tuple[float, float] | None:
        f, enclosure = self.f, self.spectrum.enclosure
        if not (enclosure.certain and f.known and f.analytic_on(time, enclosure)):
            return None
        if not np.abs(f(time * enclosure.corners)).max() * EPS < scipy.linalg.norm(y):
            return None
        g, G = self._error_functions(time, y, enclosure.boundary(f.length_scale(time, enclosure)))
        if not np.isfinite(G).all():
            return None
        rounded += rounding.general_bound(self.pairs, G)
        return CROUZEIX * SAMPLING_MARGIN * float(g.max()), rounded

    def _extrapolated(self, time: complex, y: Array) -> tuple[float, float]:
        """The last change of the iterates, and what is to come if they converge as they have."""
        iterates = [y]
        lag = max(2, LAG * len(y))
        for projection in reversed(self._earlier):
            if projection.decomposition.order <= len(iterates[-1]) - lag and len(iterates) < 3:
                earlier = projection._approximant(time)
                iterates += [] if earlier is None else [earlier]
        if len(iterates) < 2:
            return np.inf, np.inf
        last, *before = (
            float(scipy.linalg.norm(later - np.pad(sooner, (0, len(later) - len(sooner)))))
            for later, sooner in pairwise(iterates)
        )
        if not before or last >= SLOWEST_RATIO * before[0]:
            return last, last / (1 - SLOWEST_RATIO) ** 2
        ratio = last / before[0]
        return last, last * min(1.0, max(self.f.least_remainder, 10 * ratio)) / (1 - ratio)

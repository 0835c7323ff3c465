"""The effect of rounding errors on the result of each method (docs/theory.md, "Rounding").

Each model is a backward error, which a decomposition or the operator supplies, times a measure of
how far f(tA) b moves when A does. For a Hermitian A that measure comes from divided differences of
f, and otherwise from random perturbations.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from numpy.random import Generator

from krylovfun._typing import EPS, Array
from krylovfun.bounds.sampling import CROUZEIX
from krylovfun.bounds.series import Series
from krylovfun.functions.base import GRAZING, WRONG_SIDE, Function
from krylovfun.krylov.ritz import GeneralRitzPairs, HermitianRitzPairs
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.spectrum import Spectrum

# Rounding in the values of f and in the sum V y, relative to |f| |b|.
SUMMATION = 8 * EPS

# The eigenvalues of a smooth kernel fall to zero in steps. A null space is this share of the norm
# from the next eigenvalue, or 1 / n^2 of it, as for the Laplacian of a long path.
NULL_GAP = EPS**0.5

# A random perturbation can miss the sensitive direction; this covers the usual shortfall.
PERTURBATION_MARGIN = 2.0
# Two perturbations do, unless they move y by this share of the tolerance. Then a run with many
# checks could stop at the first whose perturbations happen to miss, so it takes more.
SIGNIFICANT, MAX_PERTURBATIONS = 0.01, 8
# Rounding may have turned a slow rate into a fast one, which no small change brings back. A change
# of either sign that is so many times larger does.
OUTWEIGHING = 16.0

# The effect of `operators.perturbed` is at least so many times that of rounding to nearest.
AMPLIFICATION = 4.0
# The odds against a measured error that is under the true one.
ODDS = 400.0
# More runs than these would not lower the margin.
MAX_MEASUREMENTS = 3


def measured(samples: Sequence[Array]) -> Array:
    """The rounding error of a result, from how far each of some perturbations has moved it.

    At worst all of it lies along one direction. Then k normal samples are all under the share p of
    another with a probability of about p^k.
    """
    return max(2.0, ODDS ** (1 / len(samples)) / AMPLIFICATION) * np.max(samples, axis=0)


def column_norms(X: Array) -> Array:
    """Euclidean norms of the columns, safe from overflow and underflow."""
    X = np.abs(X)
    peak = X.max(axis=0)
    return peak * np.sqrt(np.square(X / np.where(peak > 0, peak, 1.0)).sum(axis=0))


def snapping(
    f: Function,
    time: complex,
    spectrum: Spectrum,
    theta: Array,
    w: Array,
    computed: Any = 0.0,
    uncertainty: Any = 0.0,
) -> float:
    """The cost of taking the `computed` eigenvalues for zero where theta has it.

    w holds the coordinates of b. A value at rounding level is free if it is a rounded zero: A is
    not graded, and a gap sets it apart from the others.
    """
    if not (snapped := f.taylor_radius(theta) == 0).any():
        return 0.0
    level, reach = spectrum.zero + uncertainty + 0 * theta, np.abs(computed)
    gap = spectrum.scale * min(NULL_GAP, spectrum.op.size**-2.0)
    apart = np.abs(theta[~snapped]).min(initial=np.inf) > gap
    free = apart and not spectrum.op.graded
    undefined = np.isnan(f(time * (computed + 0 * theta)))
    rounded = np.where(undefined, WRONG_SIDE * level, uncertainty + spectrum.zero / 8)
    reach = reach * (reach > rounded) if free else reach + level
    values = f(time * np.outer([0.0, 1.0, -1.0], reach[snapped]))
    return float(np.linalg.norm(np.fmax.reduce(np.abs(values - values[0])) * w[snapped]))


def ritz_values(
    f: Function,
    time: complex,
    spectrum: Spectrum,
    theta: Array,
    w: Array,
    pairs: HermitianRitzPairs,
) -> tuple[float, float]:
    """Two effects of errors in the values theta, which a run on perturbed data may repeat.

    The first is what the slope misses over the range of each: a slow rate may have come out as a
    fast one, at which exp is flat. The second is that of their resolution.
    """
    low, high = spectrum.enclosure.low, spectrum.enclosure.high
    ends = pairs.ranges().clip(np.minimum(low, theta), np.maximum(high, theta))
    w, slopes = np.abs(w) * (f.taylor_radius(theta) != 0), f.slopes(time, theta, spectrum.scale)[0]
    with np.errstate(all="ignore"):
        change = np.abs(f(time * ends) - f(time * theta))
        missed = np.where(change > 2 * np.abs(slopes * (ends - theta)), change, 0.0).max(axis=0)
        effects = np.nan_to_num([missed * w, np.abs(slopes) * pairs.resolution() * w])
        first, second = np.hypot.reduce(effects, axis=1).tolist()
    return first, second


def product(op: BaseOperator, norm: float, error: Array, sizes: Array) -> Array:
    """The errors after a product with a matrix of this norm, given those of the vectors."""
    return norm * (error + 2 * op.roundoff * sizes)


# Projections, for a b of norm 1


def ritz_sum(pairs: HermitianRitzPairs) -> float:
    """The error of a sum over the Ritz vectors, relative to the largest |f|."""
    # MRRR, which older SciPy uses, leaves the eigenvectors well short of orthogonal.
    rebuilt = pairs.Q @ pairs.Q[0].conj()
    rebuilt[0] -= 1
    return SUMMATION + 2 * float(np.linalg.norm(rebuilt))


def hermitian_projection(pairs: HermitianRitzPairs, terms: Array, x: Array) -> tuple[float, float]:
    """The effect of the perturbation of a decomposition, for terms[i, j] = w_i f[x_j, theta_i].

    Also the part of it that is a computed residual, which a run on perturbed data may repeat.
    """
    if not len(x):
        return 0.0, 0.0
    if pairs.Z is None:
        return float(pairs.uncertainty[0] * column_norms(terms).max()), 0.0
    solves = pairs.decomposition.perturbation @ np.abs(pairs.Z @ terms).max(axis=1)
    residual, factor = (
        column_norms(pairs.eigenresiduals @ terms),
        pairs.decomposition.pole_factor(x),
    )
    small = residual + 2 * EPS * pairs.norm * column_norms(pairs.offsets[:, None] * terms)
    return float(solves + (factor * small).max()), float((factor * residual).max())


def general_projection(
    pairs: GeneralRitzPairs, f: Function, time: complex, y: Array, target: float
) -> tuple[float, bool]:
    """How far y = f(time H) e1 moves under random changes of H as large as the perturbation.

    Also whether it moves in proportion to them.
    """
    d, m = pairs.decomposition, pairs.decomposition.order
    generator = np.random.default_rng(m)
    z, largest, linear = time * pairs.values, 0.0, True
    rate = np.abs(f.exponents(np.array([time]))).max(initial=0.0)
    grazing = (f.distance(z) < GRAZING * np.abs(z)).any()
    for sample in range(MAX_PERTURBATIONS):
        close = grazing or largest > SIGNIFICANT * target
        if sample >= 2 and (largest > target or not close):
            break
        E = _change(pairs, d.perturbation, generator)
        linear = linear and OUTWEIGHING * rate * np.abs(E).max() < 1
        for change in (E,) if linear else (OUTWEIGHING * E, -OUTWEIGHING * E):
            moved = f.first_column(time * (pairs.H + change))
            largest = max(largest, np.inf if moved is None else float(scipy.linalg.norm(moved - y)))
    return PERTURBATION_MARGIN * largest, bool(linear)


def _signs(generator: Generator, m: int) -> Array:
    """Random signs, of sizes near 1: equal ones can cancel exactly."""
    uniform = generator.uniform(-1, 1, (m, m))
    return uniform + np.copysign(0.5, uniform)


def _change(pairs: GeneralRitzPairs, perturbation: Array | float, generator: Generator) -> Array:
    """A random change of H K^-1, from columns of D with these norms and from rounding H and K."""
    d = pairs.decomposition
    signs = partial(_signs, generator, len(pairs.H))
    E = signs() * (perturbation + EPS * np.linalg.norm(d.H, axis=0))
    if d.K is None or pairs.K_inverse is None:
        return E
    E = E + pairs.H @ (signs() * EPS * np.linalg.norm(d.K, axis=0))
    return E @ pairs.K_inverse + 2 * EPS * np.abs(pairs.H) * signs()


def stored_projection(pairs: GeneralRitzPairs, f: Function, time: complex, y: Array) -> float:
    """How far y moves with the last digits of H and K, which a perturbed run may repeat."""
    d, generator, largest = pairs.decomposition, np.random.default_rng(0), 0.0
    for _ in range(2):
        entrywise = 2 * EPS * pairs.H * _signs(generator, d.order)
        E = entrywise if d.K is None else _change(pairs, d.stored, generator)
        moved = f.first_column(time * (pairs.H + E))
        largest = max(largest, np.inf if moved is None else float(scipy.linalg.norm(moved - y)))
    return largest


def general_bound(pairs: GeneralRitzPairs, G: Array) -> float:
    """The effect of the perturbation, for G[j] = |g_j| on the edge of the field of values.

    The errors of products are taken to be independent. The residuals of solves need not be.
    """
    effects = pairs.decomposition.perturbation * G.max(axis=1)
    return CROUZEIX * scipy.linalg.norm(effects, 2 if pairs.K_inverse is None else 1)


def restarts(
    spectrum: Spectrum, weights: Array, paths: Array, updates: list[float], quadrature: float
) -> float:
    """The errors of the products, of the sum and of the quadrature over shifted systems.

    `weights` include the norms of the resolvents, and `paths` the summed norms of the updates to
    each shifted solution.
    """
    backward = spectrum.op.roundoff * spectrum.enclosure.radius
    return float(backward * weights @ paths + (SUMMATION * sum(updates) + quadrature))


# Series


def partial_sum(
    series: Series, degree: int, roundoff: float, growths: Array, start: Array, sizes: Array
) -> Array:
    """The error for vectors with the norms `start` and results with the norms `sizes`.

    The rows of `growths` are a degree, and how many times the norm of b its term has.
    """
    count = min(degree, series.length) + 1
    with np.errstate(all="ignore"):
        growth = np.ones(count)
        if len(growths) > 1:
            growth = np.exp(np.interp(np.arange(count), growths[:, 0], np.log(growths[:, 1])))
        # Errors in the sum and in the coefficients, in step with the terms that they multiply.
        magnitudes = np.abs(series.coefficients[:, :count])
        summed = 4 * EPS * magnitudes @ growth + 2 * series.noise * (growth @ growth) ** 0.5
        # Errors of the products: independent ones, and those that amount to a change of A.
        radius = series.ellipse.region.radius
        hump = magnitudes @ growth / magnitudes.sum(axis=1)
        independent = roundoff * radius * series.spread * hump
        steepest = series.steepest[:, None] * start
        changed = 2 * roundoff * radius * np.fmin(steepest, series.log_slope[:, None] * sizes)
        return (summed + np.fmax(independent, 0.0))[:, None] * start + changed

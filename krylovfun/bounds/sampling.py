"""Where on the real line to look for the maximum of an error function."""

from dataclasses import dataclass

import numpy as np

from krylovfun._enclosure import ZERO
from krylovfun._typing import Array
from krylovfun.functions.base import OFF_CENTRE, Function
from krylovfun.krylov.decomposition import Shifts
from krylovfun.operators.spectrum import Spectrum

# An error function is smooth between the sample points; this factor covers what they miss.
SAMPLING_MARGIN = 1.25

# The norm of a function of A is at most this many times its maximum on the field of values
# (Crouzeix and Palencia 2017).
CROUZEIX = 1 + np.sqrt(2)

# At most so many gaps between Ritz values are sampled, which keeps a check linear in the order.
MAX_RITZ_GAPS = 96

# If a Ritz value is zero, eigenvalues up to this many times the rounding level count as copies.
NULL_CLUSTER = 64.0


@dataclass(frozen=True)
class Samples:
    """Points of the enclosure.

    `clear` marks those that are no nearer to a singularity than half the distance of the nearest
    Ritz value, and `inner` those of them between the extreme Ritz values. `certain` says that the
    points cover a set that is proven to hold the spectrum.
    """

    points: Array
    inner: Array
    clear: Array
    certain: bool


def sample_points(
    f: Function, time: complex, spectrum: Spectrum, theta: Array, definite_shifts: Shifts = ()
) -> Samples:
    """Sample the enclosure, between the Ritz values theta and finely where f(time z) is steep."""
    norm, zero = spectrum.scale, spectrum.zero
    probed = np.empty(0) if spectrum.ritz is None else spectrum.ritz.real
    found = np.concatenate([theta, probed])
    least, most = float(found.min()), float(found.max())
    *ends, certain = _interval(spectrum, least, most, definite_shifts)
    # Gershgorin's bounds are rounded too.
    low, high = (0.0 if f.taylor_radius(end) <= zero else end for end in ends)
    low, high = f.interval(low, high, norm)
    ordered = np.unique(theta)
    gaps = ordered[:-1] + OFF_CENTRE * np.diff(ordered)
    if len(gaps) > MAX_RITZ_GAPS:
        gaps = gaps[((len(gaps) - 1) * np.linspace(0, 1, MAX_RITZ_GAPS)).astype(int)]
    radii = f.taylor_radius(theta)
    null = not radii.all()
    finest = ZERO * norm * (NULL_CLUSTER if null else 1.0)
    steep = f.steep_points(time, ordered, low, high, finest, norm)
    x = np.concatenate([[low, high], low + (high - low) * f.grid, gaps, probed, steep])
    x = x[(low <= x) & (x <= high)]
    if null:
        x = x[np.abs(x) >= finest]
    if low <= 0 <= high and np.isinf(f(time * np.zeros(1)))[0]:
        # The samples stop short of the pole, at what counts as zero.
        x, certain = x[x != 0], False
    clear = f.taylor_radius(x) >= radii[radii != 0].min(initial=np.inf) / 2
    inner = clear & (least <= x) & (x <= most)
    return Samples(x, inner, clear, certain and f.known and not null and len(x) > 0)


def _interval(
    spectrum: Spectrum, least: float, most: float, definite_shifts: Shifts
) -> tuple[float, float, bool]:
    enclosure = spectrum.enclosure
    low, high, certain = enclosure.low, enclosure.high, enclosure.certain
    for shift, proven in definite_shifts:
        if low < shift < least:
            low, certain = shift, certain and proven
        elif most < shift < high:
            high, certain = shift, certain and proven
    if not enclosure.certain:
        low, high = min(low, least), max(high, most)
    return low, high, certain


def divided_differences(f: Function, time: complex, theta: Array, x: Array, norm: float) -> Array:
    """(F(x) - F(theta)) / (x - theta) for F(z) = f(time z), shape (len(theta), len(x))."""
    slope, step = f.slopes(time, theta, norm)
    with np.errstate(all="ignore"):
        apart = x - theta[:, None]
        quotient = (f(time * x) - f(time * theta)[:, None]) / apart
    return np.where(np.abs(apart) <= step[:, None], slope[:, None], quotient)

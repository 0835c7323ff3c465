"""A scalar function, and all that forecasts, pole rules and error bounds ask of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from krylovfun import calibration
from krylovfun._enclosure import ZERO, Enclosure, graded_offsets
from krylovfun._floating import double, errstate
from krylovfun._typing import EPS, Array, Map
from krylovfun.errors import ConvergenceError, DomainError, format_number, raised_by_user

# The golden section, which keeps sample points off every centre of symmetry.
OFF_CENTRE = 0.382
# Samples near a point of interest are 1.8 times as far from it as the ones before.
POINTS_PER_DECADE = 4
# |f| is moderate within this factor of its size on the Ritz values.
MODERATE = 4.0
# An eigenvalue within this angle of a cut may be on either side of it.
GRAZING = 1e-4
# Where f is undefined, a Ritz value within so many times its uncertainty of zero is still zero.
WRONG_SIDE = 16.0
# An extreme Ritz value must be known to this share of the spread, which adds 1% to the degree ...
SHARE_OF_SPREAD = 0.02
# ... and to this share of its distance from a singularity, which adds 8%.
SHARE_OF_DISTANCE = 0.15


@dataclass(frozen=True, repr=False)
class Function:
    """A function f that is known by its values alone, and may be singular anywhere.

    It is presumed to change fastest near zero. Subclasses that know more override the methods.
    In the methods, F(z) = f(time z), and `theta` holds Ritz values.

    Attributes
    ----------
    name
        How messages refer to f.
    values, dense
        f elementwise, with NaN where it is undefined; and f of a small square matrix.
    real
        Whether f maps real matrices to real matrices; None if only its values can tell.
    rays
        The directions of the branch cuts, which are half-lines from the origin.
    semigroup
        Whether f(a + b) = f(a) f(b), so that a long time can be crossed in short ones.
    phi_order
        The k for which f(z) is the inverse Laplace transform of s^-k / (s - z) at 1, if any.
    """

    name: str
    values: Map
    dense: Map
    real: bool | None = True
    rays: tuple[complex, ...] = ()
    semigroup: bool = False
    phi_order: int | None = None

    #: Whether all the singularities are known, without which no error bound is certain.
    known: ClassVar[bool] = False
    singular_points: ClassVar[tuple[float, ...]] = ()
    #: Where to sample an interval, as shares of it. Narrow features may be anywhere.
    grid: ClassVar[Array] = (np.arange(2048) + OFF_CENTRE) / 2048
    #: The degree of a series grows like this power of log(1 / tolerance).
    degree_power: ClassVar[float] = 1.0
    #: Up to this degree, a series is insensitive to the exact ends of the spectrum.
    rough_degree: ClassVar[float] = 0
    #: Krylov steps per term of the series. Ritz values deflate the isolated end of a spectrum.
    krylov_share: ClassVar[float] = 0.6
    #: The error is at least this share of the last change, since convergence may stall.
    least_remainder: ClassVar[float] = 0.5
    #: Against how many vectors a truncated Arnoldi may orthogonalise; None if it needs all.
    window: ClassVar[int | None] = None
    dense_cost: ClassVar[dict[int, float]] = calibration.SCHUR

    def __call__(self, z: ArrayLike) -> Array:
        """Evaluate f elementwise, giving NaN or infinity rather than a warning."""
        with np.errstate(all="ignore"):
            return self.values(double(np.asarray(z)))

    def __repr__(self) -> str:
        return f"<function {self.name}>"

    def first_column(self, H: Array) -> Array | None:
        """f(H) e1, or None where f(H) is undefined or overflows."""
        try:
            with np.errstate(all="ignore"):
                y = self.dense(H)[:, 0]
        except (DomainError, OverflowError, ConvergenceError) as error:
            if raised_by_user(error):
                raise
            return None
        return y if np.isfinite(y).all() else None

    def conjugate(self) -> "Function":
        """The function g with g(A*) = f(A)*."""
        if self.real:
            return self
        values, dense = partial(_reflected, self.values), partial(_reflected, self.dense)
        return replace(self, values=values, dense=dense)

    # The domain

    def distance(self, z: Array) -> Array:
        """The distance from each z to the known singularities."""
        return np.full(np.shape(z), np.inf)

    def taylor_radius(self, z: ArrayLike) -> Array:
        """The radius of convergence of the Taylor series at z, known or presumed."""
        return np.abs(z)

    def analytic_on(self, time: complex, region: Enclosure) -> bool:
        """Whether the known singularities of F stay clear of the region."""
        return True

    def forgiven(self, rtol: float, norm: float) -> float:
        """How far along a cut an eigenvalue may lie, and count as zero at this tolerance."""
        return 0.0

    def snap(
        self,
        time: complex,
        theta: Array,
        zero: float,
        uncertainty: ArrayLike = 0,
        forgiven: float = 0.0,
    ) -> Array:
        """Put on a singular origin the real eigenvalues that rounding cannot tell from it."""
        radius = self.taylor_radius(theta)
        outer = np.maximum(WRONG_SIDE * (zero + np.asarray(uncertainty)), forgiven)
        if not (radius <= outer).any():
            return theta
        # `zero` rests on the norm, and a value may be known far better than that.
        inner = np.where(uncertainty, np.minimum(zero, WRONG_SIDE * np.asarray(uncertainty)), zero)
        return np.where(radius <= np.where(np.isnan(self(time * theta)), outer, inner), 0.0, theta)

    def on_singularity(self, time: complex, theta: Array, zero: float) -> Array:
        """Which complex eigenvalues lie, to rounding, where F is not finite."""
        at_zero = self.taylor_radius(theta) <= zero
        z = time * np.where(at_zero, 0.0, theta)
        # Complex arithmetic moves an eigenvalue off a cut, even where zero is ruled out.
        drift = np.minimum(100 * ZERO * np.abs(z).max(initial=0.0), GRAZING * np.abs(z))
        on_cut = ~at_zero & (self.distance(z) <= np.maximum(abs(time) * zero, drift))
        return ~np.isfinite(self(z)) | on_cut

    def likeliest_failure(self, z: Array) -> np.intp:
        """The index of the eigenvalue to blame if `dense` fails."""
        return np.argmin(self.distance(z))

    def eigenvalue_tolerance(self, theta: Array, norm: float) -> Array | float:
        """The residual under which a Ritz value of a non-Hermitian A is ground for a refusal."""
        return 100 * ZERO * norm  # pseudo-eigenvalues have small residuals too

    def refusal(
        self, eigenvalue: complex, time: complex, unit: complex, extremes: ArrayLike = np.nan
    ) -> Exception:
        """The error for an eigenvalue of A / unit at which F is not finite.

        `extremes` are points whose convex hull is taken to hold the other eigenvalues.
        """
        t, value = time / unit, format_number(unit * eigenvalue)
        matrix = "A" if t == 1 else f"tA with t = {format_number(t)}"
        others = time * np.asarray(extremes)
        if self._overflows(eigenvalue, time):
            return OverflowError(
                f"{self.name} of {matrix} overflows: A has an eigenvalue near {value}. "
                "Check the signs of A and t, or shift A."
            )
        if eigenvalue == 0:
            advice = "A is singular to working precision: shift it, or project out its null space."
        elif self.rays == (-1,) and others.real.max() <= ZERO * np.abs(others).max():
            if t.real > 0:
                advice = "No eigenvalue is positive: if A is a negated Laplacian, pass -A."
            else:
                advice = "No eigenvalue of tA is positive: check the sign of t."
        elif abs(time * eigenvalue) <= self.forgiven(1.0, np.abs(others).max()):
            advice = "If rounding put it there, loosen rtol or add a multiple of the identity."
        else:
            advice = "Shift A away from that point."
        return DomainError(
            f"{self.name} is undefined for {matrix}: A has an eigenvalue near {value}. {advice}"
        )

    def _overflows(self, eigenvalue: complex, time: complex) -> bool:
        return bool(eigenvalue and np.isinf(self(time * eigenvalue)))

    # For forecasts and pole rules

    @property
    def pole_rule(self) -> str:
        """The key in `poles.DEFAULTS` of the rule that poles="auto" takes."""
        return "aaa"

    @property
    def decays(self) -> bool:
        """Whether f falls off towards minus infinity, as exp and the phi-functions do."""
        return False

    @property
    def splits_plane(self) -> bool:
        """Whether the cuts divide the plane, so that a spectrum may lie on both sides."""
        return len(self.rays) > 1

    @property
    def whole_power(self) -> int | None:
        """The p >= 0 with f(z) = z^p, if there is one."""
        return None

    def exponents(self, times: Array) -> Array:
        """The e for which F grows like exp(e z), over all the times."""
        return np.empty(0)

    def degree(self, times: Array, region: Enclosure, log_reduction: float) -> float:
        """The degree at which the error on the region is exp(-log_reduction); inf if unknown."""
        return np.inf

    def mild_on(self, times: Array, enclosure: Enclosure) -> bool:
        """Whether a series on the whole enclosure does as well as one on the spectrum."""
        return False

    def decays_on(self, times: Array, enclosure: Enclosure) -> bool:
        """Whether the enclosure lies mostly on a side where F decays."""
        return False

    def margins(self, times: Array, ends: Array, change: Array) -> tuple[Array, Array]:
        """For extreme Ritz values that have just moved by `change`: the error in each that a
        series can bear, and how far beyond each its interval should reach.
        """
        tolerated = np.full(2, SHARE_OF_SPREAD * (ends[1] - ends[0]))
        if not ends[0] < 0 < ends[1]:
            tolerated = np.minimum(tolerated, SHARE_OF_DISTANCE * np.abs(ends))
        # At its slowest a Ritz value converges like 1 / steps^2, and then has about as far to go
        # as it has just come.
        return tolerated, np.minimum(tolerated / 3 + 1.3 * change, 3 * tolerated)

    def displaced_zero(self, time: complex, norm: float) -> float:
        """Where a pole at zero goes if A is singular; 0 to leave that to the solver."""
        return 0.0

    # For error bounds

    def length_scale(self, time: complex, enclosure: Enclosure) -> float:
        """A length over which F changes little anywhere in the enclosure."""
        return 1e-3 * enclosure.diameter

    def interval(self, low: float, high: float, norm: float) -> tuple[float, float]:
        """The interval to sample for a real spectrum between these bounds."""
        return low, high

    def steep_points(
        self, time: complex, theta: Array, low: float, high: float, finest: float, norm: float
    ) -> Array:
        """More samples for an interval, where F changes fast. `theta` is sorted."""
        steepest = theta[np.argsort(np.abs(self.slopes(time, theta, norm)[0]))[-4:]]
        return np.append(towards_zero(theta, low, high, finest), steepest)

    def test_points(
        self, time: complex, theta: Array, enclosure: Enclosure, zero: float, ends: Sequence[float]
    ) -> tuple[Array, Array]:
        """Points just outside complex Ritz values, and points further out where |F| or |F'| is
        larger. The spectrum does not pass the real `ends`.
        """
        centre, sides = theta.mean(), np.array([1, -1j, -1, 1j])
        extremes = theta[(theta[:, None] / sides).real.argmax(axis=0)]
        # F may be far larger towards zero, or towards a side of the enclosure.
        reach = ((enclosure.corners[:, None] - extremes) / sides).real.max(axis=0).clip(0)
        outward = extremes + np.outer(np.geomspace(1e-6, 1, 24), reach * sides)
        inward = theta[np.argmin(np.abs(theta))] * np.geomspace(ZERO, 0.5, 24)
        x = np.append(outward, inward[enclosure.distance(inward) <= ZERO * enclosure.radius])
        sizes = np.abs(self(time * x))
        larger = np.isfinite(sizes) & (sizes > MODERATE * np.abs(self(time * theta)).max())
        return centre + 1.05 * (extremes - centre), x[larger]

    @errstate(all="ignore")
    def slopes(self, time: complex, theta: Array, norm: float) -> tuple[Array, Array]:
        """F'(theta) by central differences, or 0 where there is none; and the steps."""
        slope, step = self._slopes(time, theta, norm)
        return np.where(np.isfinite(slope), slope, 0.0), step

    def _slopes(self, time: complex, theta: Array, norm: float) -> tuple[Array, Array]:
        size = np.abs(theta)
        slope, step = self._central(time, theta, 1e-6 * size + 1e-10 * norm)
        # That step can straddle a singularity. One as short as the rounding of theta then gives
        # another slope, by more than the rounding of the values explains.
        short = np.where(size > 0, np.minimum(ZERO * norm, size / 2), ZERO * norm)
        local = self._central(time, theta, short)[0]
        noise = 16 * EPS * np.abs(self(time * theta)).max() / short
        smooth = np.isfinite(slope) & (np.abs(local - slope) <= np.abs(slope) / 2 + noise)
        return np.where(smooth, slope, local), np.where(smooth, step, short)

    def _central(self, time: complex, theta: Array, step: Array) -> tuple[Array, Array]:
        return (self(time * (theta + step)) - self(time * (theta - step))) / (2 * step), step


@dataclass(frozen=True, repr=False)
class Monomial(Function):
    """z^p for a whole p >= 0."""

    p: int = 0

    @property
    def whole_power(self) -> int:
        return self.p


#: `Function.grid` for an f that is smooth away from known points: Chebyshev's, nearly.
SMOOTH_GRID = np.sin(np.pi / 2 * (np.arange(48) + OFF_CENTRE) / 48) ** 2


def towards_zero(theta: Array, low: float, high: float, finest: float) -> Array:
    """Points that cluster at zero, and two halfway to the nearest Ritz value."""
    nearest = np.abs(theta[theta != 0]).min(initial=np.inf)
    offsets = graded_offsets(finest, max(-low, high), POINTS_PER_DECADE)
    return np.append(offsets, [-0.5 * nearest, 0.5 * nearest])


def _reflected(f: Map, z: Array) -> Array:
    return np.conj(f(np.conj(z)))

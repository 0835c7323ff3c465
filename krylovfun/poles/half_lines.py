"""The set on which poles belong: the branch cuts of f, or the mirror image of the spectrum."""

from dataclasses import dataclass

from krylovfun._enclosure import ZERO
from krylovfun.krylov.arnoldi import as_pole
from krylovfun.operators.spectrum import Spectrum
from krylovfun.poles import exponential
from krylovfun.request import Request


@dataclass(frozen=True)
class HalfLines:
    """f is an integral of resolvents over origin + ray * distance.

    The distances that matter run from `near` to `far`. `measured` says that `near` is no guess.
    `finest` is the shortest length over which f may change on the spectrum.
    """

    origin: complex
    rays: tuple[complex, ...]
    near: float
    far: float
    finest: float
    measured: bool = True

    @property
    def ratio(self) -> float:
        """The condition number that the poles face. Two rays fold the spectrum, and square it."""
        return (self.far / self.near) ** len(self.rays)

    def steps(self, request: Request, count: int) -> float:
        """The forecast steps with so many Zolotarev poles."""
        # Each pole serves ratio^(1 / count), at the rate of a polynomial on the square root of
        # that. Measured runs take about half the steps of this bound.
        return count + count * request.log_reduction / 4 * (self.ratio ** (1 / (4 * count)) - 0.5)


def half_lines(request: Request, spectrum: Spectrum) -> HalfLines:
    """They lead away from the spectrum where f grows exponentially, or else from zero."""
    f, op, time = request.function, request.op, request.longest
    enclosure, region = spectrum.enclosure, spectrum.region
    if shifts := exponential.shifts(request, spectrum):
        shift = min(shifts, key=lambda shift: shift.offset)
        origin = shift.side + shift.direction * shift.end
        far = max(enclosure.diameter, 2 * shift.offset)
        return HalfLines(origin, (shift.direction,), shift.offset / 4, far, 0.1 / abs(time))
    # Eigenvalues far beyond the scale are few, or Ritz values find them at once, as for a penalty.
    far = min(region.radius, spectrum.scale) or 1.0
    near, measured = abs(region.nearest(0)), spectrum.settled
    if not measured or near <= ZERO * far:
        # Discretized operators have about as many eigenvalues as their condition number.
        guess = far / (op.size if near or not f.splits_plane else 10 * op.size)
        near = min(near / 2, guess) if near > ZERO * far else guess
        near, measured = max(near, abs(enclosure.nearest(0))), False
    if f.splits_plane and op.hermitian and region.low < 0 < region.high:
        # A Moebius map takes two intervals to a symmetric pair about as long as the shorter.
        far = min(far, 2 * min(-region.low, region.high))
    facing = -1.0 if enclosure.low + enclosure.high > 0 else 1.0
    rays = tuple(as_pole(ray * abs(time) / time) for ray in f.rays) or (facing,)
    near = min(near, far / 2)
    # A spectrum may come much nearer to zero than a guess says.
    return HalfLines(0.0, rays, near, far, near if measured else near / 100, measured)

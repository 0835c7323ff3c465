"""What is known of the spectrum of an operator."""

from dataclasses import dataclass

from krylovfun._caching import cached_property
from krylovfun._enclosure import ZERO, Enclosure
from krylovfun._typing import EPS, Array
from krylovfun.errors import InputError, format_number
from krylovfun.operators.base import BaseOperator

# The uncertainty of a converged Ritz value is a few times the level of zero, and seldom this many.
SHARP = 100.0


@dataclass(frozen=True)
class Spectrum:
    """Where the eigenvalues of `op` lie.

    Attributes
    ----------
    enclosure
        Holds the field of values.
    region
        The part of the enclosure where the spectrum is believed to be.
    ritz
        Ritz values from a probe, if there was one. A real spectrum reaches at least as far.
    settled
        Whether `region` is accurate enough for a series of the function at hand.
    """

    op: BaseOperator
    enclosure: Enclosure
    region: Enclosure
    ritz: Array | None = None
    settled: bool = True

    @staticmethod
    def unprobed(op: BaseOperator) -> "Spectrum":
        """What is known without a product, which may be nothing."""
        enclosure = op.enclosure or Enclosure(0.0, 0.0, certain=False)
        return Spectrum(op, enclosure, enclosure)

    @property
    def claimed(self) -> bool:
        """Whether the enclosure rests on the user's `spectrum`."""
        return self.op.spectrum is not None and self.enclosure.certain

    @cached_property
    def scale(self) -> float:
        """The size of the entries whose rounding moves the eigenvalues near zero."""
        op, scale = self.op, self.enclosure.radius
        if not op.graded:
            return scale
        if op.penalties is not None:
            scale = min(scale, op.penalties.spread * op.penalties.norm / abs(op.unit))
        return min(scale, op.coupling or scale)

    @cached_property
    def zero(self) -> float:
        """Eigenvalues up to this size count as zero, unless the enclosure rules zero out."""
        enclosure = self.enclosure
        if enclosure.certain and abs(enclosure.nearest(0)) > EPS * self.scale:
            return 0.0
        return ZERO * self.scale

    def shows(self, eigenvalue: complex, uncertainty: float) -> bool:
        """Whether a computed eigenvalue, if it was taken for zero, is known to be that small."""
        return bool(eigenvalue) or not self.op.graded or uncertainty <= SHARP * ZERO * self.scale

    def allows(self, eigenvalue: complex) -> bool:
        """Whether a computed eigenvalue does not contradict a proven enclosure."""
        distance = abs(eigenvalue - self.enclosure.nearest(eigenvalue))
        return self.claimed or not self.enclosure.certain or distance <= 1e-4 * abs(eigenvalue)

    def false_claim(self, eigenvalue: float) -> InputError:
        """The error for an eigenvalue outside the user's bounds."""
        return InputError(
            "spectrum does not hold the eigenvalues of A: they reach "
            f"{format_number(self.op.unit * eigenvalue)}. Widen it, or leave it out."
        )

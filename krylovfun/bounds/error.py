"""From the terms of an error to the decision to stop (docs/theory.md, "Stopping")."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from krylovfun._typing import EPS

# A bound within this factor of the tolerance is worth the few more steps that it needs.
WORTH_PROVING = 100.0

# Once truncation is this share of rounding, more steps gain nothing.
STAGNANT = 0.1


class Singularity(NamedTuple):
    """A Ritz value at which f is not finite.

    It is an eigenvalue if its residual shows that it has `converged`, and it is `sharp`: rounding
    cannot have put it there.
    """

    value: complex
    converged: bool
    sharp: bool


@dataclass(frozen=True)
class Assessment:
    """An error; whether it is a bound; whether it meets the tolerance, or else has stagnated.

    If it has, `unmeasurable` is the part that a run on perturbed data would not show.
    """

    error: float
    certain: bool = False
    met: bool = False
    stagnant: bool = False
    unmeasurable: float = field(default=np.inf, compare=False)


@dataclass(frozen=True)
class ErrorTerms:
    """The terms of the error of one result.

    Attributes
    ----------
    truncation, rounding
        Estimates, over the part of the plane where Ritz values have been found.
    unseen
        The most that an eigenvalue elsewhere could add, given how small its component in b must be
        for no Ritz value to have found it. It must be within the tolerance too.
    bound
        (truncation, rounding) over a proven enclosure, or None.
    unmeasurable
        What remains of the estimate if the first-order part of `rounding` is measured instead.
    """

    truncation: float
    rounding: float
    unseen: float = 0.0
    bound: tuple[float, float] | None = None
    unmeasurable: float = np.inf

    def assess(self, target: float) -> Assessment:
        """Hold the error against the tolerance `target`. Every iterative method stops by this."""
        estimate = self.truncation + self.rounding
        if np.isnan(estimate + self.unseen):
            return Assessment(np.inf)
        if self.bound is not None:
            bound, floor = sum(self.bound), self.bound[1]
            close = bound <= WORTH_PROVING * max(target, estimate, self.unseen)
            if bound <= target or (close and floor <= target / 2):
                return Assessment(bound, certain=True, met=bound <= target)
        if self.unseen > max(target, self.rounding):
            return Assessment(max(estimate, self.unseen))
        met = max(estimate, self.unseen) <= target
        stagnant = self.truncation <= STAGNANT * self.rounding < np.inf
        # If f vanishes at all the Ritz values, the unseen term is the whole of the error.
        error = estimate if met and estimate > EPS * self.unseen else max(estimate, self.unseen)
        rest = max(self.unmeasurable, self.unseen)
        return Assessment(error, met=met, stagnant=stagnant and not met, unmeasurable=rest)

"""Shifted solves that are accurate entry by entry, each with samples of its rounding error."""

import numpy as np

from krylovfun._typing import EPS, Array
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.perturbed import perturbation
from krylovfun.solvers import Factor, SingularShiftError

# The fewest samples for which `bounds.rounding.measured` takes its least margin.
SAMPLES = 3

# One step of refinement makes elimination backward stable entry by entry (Skeel 1980), unless the
# rows are scaled very badly. More are taken while they halve the correction, up to this number.
MAX_REFINEMENTS = 4

# Where an iterative solver stops. Refinement takes it further.
ITERATIVE_RTOL = 1e-10


class Resolvent:
    """(z - time H)^-1 applied to the rows of B, with `reserve` bytes kept free of factors."""

    def __init__(self, A: CountingOperator, B: Array, time: complex, reserve: int) -> None:
        self.A, self.B, self.time, self.reserve = A, B, time, reserve
        self._changes = [perturbation(A.op, A.kernel, seed) for seed in range(SAMPLES)]
        self._bordered = A.op.size > A.op.solvers.pencil.n

    def __call__(self, z: complex) -> tuple[Array, Array] | None:
        """The solutions, and how far rounding moves them in each sample. None if z is singular."""
        A, B, shift = self.A, self.B, z / self.time
        if (factor := self._factor(shift)) is None:
            return None
        X, before = self._solve(factor, shift, B + 0j), np.inf
        for _ in range(1 + MAX_REFINEMENTS):
            sides = np.array([B + shift * X - A.matvec(X), *(E(X) for E in self._changes)])
            A.matvecs += SAMPLES * len(X)
            moves = self._solve(factor, shift, sides.reshape(-1, X.shape[1])).reshape(sides.shape)
            X = X + moves[0]
            correction, *effects = A.measure(moves)
            noise = np.max(effects, axis=0) + EPS * A.measure(X)
            if not ((correction > noise) & (correction < before / 2)).any():
                break
            before = correction
        return X / -self.time, (moves[0] + moves[1:]) / -self.time

    def amplifies(self, s: float) -> bool:
        """Whether the solutions at the real point s fall faster with s than exp(s) rises."""
        shift = s / self.time
        if (factor := self._factor(shift)) is None:
            return True
        X = self._solve(factor, shift, self.B + 0j) / self.time
        slopes = self._solve(factor, shift, X) / self.time
        return not (self.A.measure(slopes) <= self.A.measure(X)).all()

    def _factor(self, shift: complex) -> Factor | None:
        # A node cannot be moved off an eigenvalue, as `CountingOperator.factor` would move a pole.
        try:
            factor, new = self.A.op.factor(shift, self.reserve)
        except SingularShiftError:
            return None
        self.A.factorizations += new
        return factor

    def _solve(self, factor: Factor, shift: complex, Y: Array) -> Array:
        A = self.A
        A.solves += len(Y)
        if not np.isfinite(Y).all():
            return np.full_like(Y, np.nan)
        if self._bordered:  # these take one vector at a time
            X = np.array([A.op.solve(factor, shift, y, ITERATIVE_RTOL) for y in Y])
        else:
            X = A.op.solve(factor, shift, Y, ITERATIVE_RTOL)
        A.note(factor.note)
        return X

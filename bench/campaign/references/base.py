"""What a source of answers supplies."""

from abc import ABC, abstractmethod

import numpy as np

from bench.campaign.case import Model
from krylovfun._typing import Array, Sparse


class Reference(ABC):
    """Answers for one model. `answer` comes first, and sets what it learns on the way.

    `gain` estimates the norm of f(tA), and `eigenvalues` span those of tA. `doubt` is a vector as
    long as the error of the answer, and `ambiguity` what clipping eigenvalues changed in it.
    `rounding` is the share of the sensitivity that work in long double may add to the error.
    """

    gain: float = 1.0
    rounding: float = 0.05
    eigenvalues: Array
    doubt: Array | None = None
    ambiguity: Array | None = None

    def __init__(self, model: Model) -> None:
        self.model = model

    def matrices(self) -> tuple[Sparse, Sparse | None, bool]:
        """The matrix and the mass to pass, and whether building them rounded nothing."""
        return self.model.A, self.model.mass, True

    @abstractmethod
    def answer(self) -> Array:
        """The answer in long double."""

    @abstractmethod
    def moved(self, A: Sparse, M: Sparse | None, b: Array) -> Array:
        """The answer for data in long double that are within rounding of the model's."""


def terms(model: Model) -> list[tuple[int, str]]:
    """The rows of b that `phimv` sums, each with its function."""
    return [(k, f"phi{k}") for k in range(len(np.atleast_2d(model.b)))]

"""What the engine needs to know about a scalar function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from krylovfun._floating import double
from krylovfun._typing import Array

Map = Callable[[Array], Array]


@dataclass(frozen=True, repr=False)
class Function:
    """A scalar function f, with the facts that place poles and bound errors.

    Attributes
    ----------
    name
        How messages refer to f.
    values
        f, elementwise. NaN marks a point where f is undefined.
    dense
        f of a small square matrix.
    rates
        For an entire f that grows like a sum of exp(r z), the numbers r.
    singular
        Whether f is singular at the origin.
    rays
        Directions of the half-lines from the origin on which f is singular too.
    real
        Whether f maps real matrices to real matrices; None if only its values can tell.
    semigroup
        Whether f(a + b) = f(a) f(b), so that a long time can be crossed in short ones.
    """

    name: str
    values: Map
    dense: Map
    rates: tuple[complex, ...] = ()
    singular: bool = False
    rays: tuple[complex, ...] = ()
    real: bool | None = True
    semigroup: bool = False

    def __call__(self, z: ArrayLike) -> Array:
        """Evaluate f elementwise, giving NaN or infinity rather than a warning."""
        with np.errstate(all="ignore"):
            return self.values(double(np.asarray(z)))

    def __repr__(self) -> str:
        return f"<function {self.name}>"

    @property
    def known(self) -> bool:
        """Whether the singularities of f are known, without which no error bound is certain."""
        return bool(self.rates) or self.singular

    @property
    def decays(self) -> bool:
        """Whether f falls off towards minus infinity, as exp and the phi-functions do."""
        return self.rates == (1,)

    def distance(self, z: Array) -> Array:
        """Distance from each z to the known singularities of f."""
        distance = np.abs(z) if self.singular else np.full(np.shape(z), np.inf)
        for ray in self.rays:
            along = z * np.conj(ray)
            distance = np.where(along.real > 0, np.minimum(distance, np.abs(along.imag)), distance)
        return distance

    def conjugate(self) -> "Function":
        """The function g with g(A*) = f(A)*."""
        if self.real:
            return self
        return replace(
            self, values=partial(_reflected, self.values), dense=partial(_reflected, self.dense)
        )


def _reflected(f: Map, z: Array) -> Array:
    return np.conj(f(np.conj(z)))

"""What a call asks for."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from krylovfun._caching import cached_property
from krylovfun._enclosure import Enclosure
from krylovfun._typing import EPS, Array
from krylovfun.errors import DomainError
from krylovfun.functions.base import Function
from krylovfun.operators.base import BaseOperator
from krylovfun.solvers import Forecast

# With no `atol`, an error of exp or phi under this share of b calls for no warning.
DECAYED = 100 * EPS


@dataclass(frozen=True, eq=False)
class Request:
    """f(tA) b for all the times t and some vectors b, each to max(rtol |x|, atol).

    The fields from `rtol` to `check` are the keywords of `evaluate`.

    Attributes
    ----------
    t
        The user's time, or times.
    times
        The distinct nonzero multipliers of H = A / op.unit, outwards from zero. Methods see these.
    order
        For each t, its index in `times`, or -1 if it is zero.
    atol
        By the time that a method sees it, one number for each vector.
    negligible
        For each vector, an error that calls for no warning, whatever the tolerance.
    repeats
        How many calls share the costs of setting up.
    columns, complex_vectors
        How many vectors there are, and whether they are complex.
    """

    function: Function
    op: BaseOperator
    t: Array
    times: Array
    order: Array
    rtol: float = 1e-8
    atol: Any = None
    method: str = "auto"
    poles: str | tuple[complex, ...] | Callable[[Array, Array], complex] = "auto"
    maxiter: int | None = None
    callback: Callable[[Any], Any] | None = None
    progress: bool = False
    check: bool = True
    negligible: Any = 0.0
    repeats: int = 1
    columns: int = 1
    complex_vectors: bool = False

    @classmethod
    def of(cls, function: Function, op: BaseOperator, t: Array, **keywords: Any) -> Self:
        """The request for these finite times, and keywords that have been checked."""
        scaled: Array = np.atleast_1d(t * op.unit)
        if not all(map(cmath.isfinite, scaled)):
            raise OverflowError("t times the norm of A overflows.")
        moving = scaled != 0
        if not (all(moving) or np.isfinite(function(np.zeros(1))[0])):
            raise DomainError(
                f"{function.name} is undefined for t = 0, where tA has the eigenvalue 0."
            )
        times, order = (scaled if any(scaled.imag) else scaled.real)[moving], moving - 1
        if len(times) > 1:
            # Outwards from zero, as they are mostly given, so that the result needs no copy.
            distinct, places = np.unique(times, return_inverse=True)
            outwards = np.argsort(np.abs(distinct), kind="stable")
            times, order[moving] = distinct[outwards], np.argsort(outwards)[places]
        return cls(function, op, t, times, order, **keywords)

    def floors(self, norms: Any) -> tuple[Any, Any]:
        """`atol` and `negligible` for vectors of these norms, with what None stands for."""
        if self.atol is None:
            return 0.0, DECAYED * self.function.decays * norms
        return self.atol, self.negligible

    def with_floors(self, norms: Any) -> Self:
        """The request with those."""
        atol, negligible = self.floors(norms)
        return replace(self, atol=atol, negligible=negligible)

    def target(self, sizes: Array, columns: slice = slice(None), gain: Any = 0.0) -> Array:
        """The error allowed in results of these norms, if the norm of f(tA) is at least `gain`."""
        atol, negligible = (x[columns] if np.ndim(x) else x for x in (self.atol, self.negligible))
        floor = np.maximum(atol, np.fmin(gain, 1.0) * negligible)
        return np.maximum(self.rtol * sizes, floor)

    @property
    def longest(self) -> complex:
        """The time of largest modulus."""
        return self.times[np.argmax(np.abs(self.times))]

    @cached_property
    def log_reduction(self) -> float:
        """How many factors of e the error must fall, allowing for a result smaller than b."""
        return 2 - math.log(min(max(self.rtol, EPS), 0.1))

    @cached_property
    def exponents(self) -> Array:
        """The e for which f(t z) grows like exp(e z), over all the times."""
        return self.function.exponents(self.times)

    @property
    def vector_bytes(self) -> int:
        return self.op.longest * (16 if self.complex_vectors or self.op.is_complex else 8)

    @property
    def total_vectors(self) -> int:
        """The real vectors that a product with H must serve, over all the repeats."""
        doubled = self.complex_vectors and not self.op.is_complex
        return self.columns * self.repeats * (2 if doubled else 1)

    def degree(self, region: Enclosure) -> float:
        """The degree of a polynomial that meets the tolerance on the region; inf if unknown."""
        if region not in self._degrees:
            self._degrees[region] = self.function.degree(self.times, region, self.log_reduction)
        return self._degrees[region]

    def solver_forecast(self, *, real: bool, definite: bool, stiffness: float) -> Forecast:
        """The forecast for a shifted system. That of a direct solver is made only once."""
        forecast = self._direct.get((real, definite)) or self.op.solvers.forecast(
            real=real, definite=definite, stiffness=stiffness
        )
        if forecast.direct:
            self._direct[real, definite] = forecast
        return forecast

    @cached_property
    def _degrees(self) -> dict[Enclosure, float]:
        return {}

    @cached_property
    def _direct(self) -> dict[tuple[bool, bool], Forecast]:
        return {}

"""The user's own rule."""

import cmath
import numbers
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from krylovfun._typing import Array
from krylovfun.errors import InputError, call_user
from krylovfun.operators.spectrum import Spectrum
from krylovfun.poles import adaptive
from krylovfun.poles.base import Choice, external, internal, several_poles
from krylovfun.request import Request


class UserRule:
    """The rule, which shows the user's plain arrays in the plane of A, and checks its answer."""

    def __init__(self, rule: Callable[[Array, Array], Any], spectrum: Spectrum) -> None:
        self._rule, self._spectrum = rule, spectrum
        self._ritz = np.empty(0)

    def __call__(self, ritz: ArrayLike, used: Array) -> complex:
        ritz = np.asarray(ritz)
        if np.isfinite(ritz).any():  # or else the projection is singular, and the last ones stand
            self._ritz = ritz[np.isfinite(ritz)]
        return internal(call_user(self._ask, used), self._spectrum)

    def _ask(self, used: Array) -> complex:
        op = self._spectrum.op
        with op.ranks.agreed():
            pole = self._rule(np.sort(op.unit * self._ritz), external(used, op.unit))
            z = pole.item() if isinstance(pole, np.ndarray) and pole.size == 1 else pole
            number = isinstance(z, numbers.Complex) and not isinstance(z, bool)
            if not number or (cmath.isnan(z) and not cmath.isinf(z)):
                raise InputError(
                    "poles(ritz, used) must return one number, or inf for a polynomial step, but "
                    f"after {len(used)} steps it returned {pole!r}."
                )
        return complex(z)


def choose(request: Request, spectrum: Spectrum, single: bool) -> Choice:
    """Nothing is known of the rule, so it is forecast as one that takes a new pole every step."""
    if single:
        raise several_poles("rule")
    assert callable(request.poles)
    choice, rule = adaptive.choose(request, spectrum, single), request.poles
    return replace(choice, rule=partial(UserRule, rule, spectrum), description="the given rule")

"""History, callback and progress bar of one call."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from krylovfun._typing import Array
from krylovfun.krylov.problem import Observer, Outcome


class Reporter(Observer):
    """Records each check. `scales` turns the errors of the scaled vectors into the user's.

    `on_check` is given the outcome and the columns that it concerns.
    """

    def __init__(
        self,
        scales: Array,
        on_check: Callable[[Outcome, slice], Any] | None,
        *,
        progress: bool,
        visible: bool,
    ) -> None:
        self.history: list[float] = []
        self.method = self.reason = ""
        self.eager, self.counts_steps = on_check is not None, progress
        self._scales, self._on_check, self._columns = scales, on_check, slice(None)
        self._bar: Any = None
        self._visible = visible  # of the processes that share a call, only one draws

    def begin(self, method: str, reason: str, steps: float) -> None:
        self.method, self.reason = method, reason
        if self.counts_steps and self._visible:
            from krylovfun._progress import Bar

            self.close()
            # On a terminal, short work shows no bar.
            delay = 0.5 if sys.stderr is not None and sys.stderr.isatty() else 0.0
            total = int(steps) or None
            self._bar = Bar(
                desc=method, total=total, unit=" steps", leave=False, delay=delay, miniters=1
            )

    def focus(self, columns: slice) -> None:
        self._columns = columns
        if self._bar is not None and columns.start:
            self._bar.reset()

    def advance(self, steps: int) -> None:
        if self._bar is not None:
            if self._bar.total:  # the total is only a forecast
                self._bar.total = max(self._bar.total, self._bar.n + steps)
            self._bar.update(steps)

    def check(self, error: Array, outcome: Callable[[], Outcome]) -> None:
        with np.errstate(over="ignore"):
            errors = error * self._scales[self._columns]
        finite = errors[np.isfinite(errors)]  # shorter times wait, unassessed, for the longest
        self.history.append(float(finite.max()) if len(finite) else np.inf)
        if self._bar is not None:
            self._bar.set_postfix_str(f"error {self.history[-1]:.1e}", refresh=False)
        if self._on_check is not None:
            self._on_check(outcome(), self._columns)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

"""What a method is: a forecast, which makes a plan, whose run can be paused."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from krylovfun._typing import Array
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.spectrum import Spectrum
from krylovfun.request import Request


class Limit(Enum):
    """What kept a run from its tolerance, from the gravest to the mildest."""

    MEMORY = "memory"
    STEPS = "steps"
    ROUNDING = "rounding"


@dataclass(frozen=True)
class Approximation:
    """Results x of shape (J, k, n) for J times and k vectors, with errors and norms (J, k).

    A run fills in the fields up to `remedy`, a plan that removes the cause of its `limit`. The
    call adds whether b is a `block`, and the evidence for the `Result`.

    If rounding is the limit, `unmeasurable` may give the part of each error that a run on perturbed
    data would not show.
    """

    x: Array
    error: Array
    size: Array
    certain: bool
    limit: Limit | None
    iterations: int = 0
    poles: tuple[complex, ...] = ()
    unmeasurable: Array | None = None
    remedy: "Plan | None" = None
    block: bool = False
    method: str = ""
    reason: str = ""
    history: tuple[float, ...] = ()
    matvecs: int = 0
    solves: int = 0
    factorizations: int = 0

    @staticmethod
    def zero(times: int, B: Array) -> "Approximation":
        """The results before any step."""
        x, size = np.zeros((times, *B.shape), B.dtype), np.zeros((times, len(B)))
        return Approximation(x, size + np.inf, size, False, Limit.STEPS)

    @staticmethod
    def final(request: Request, x: Array, error: Array, *, certain: bool) -> "Approximation":
        """Results that further work would not improve, held against the tolerance."""
        size = request.op.measure(x)
        met = (error <= request.target(size)).all()
        return Approximation(x, error, size, certain, None if met else Limit.ROUNDING)

    @staticmethod
    def joined(parts: Sequence["Approximation"], axis: int = 1) -> "Approximation":
        """Join the results for single vectors, or along axis 0 those for single times."""
        if len(parts) == 1:
            return parts[0]
        rests = [part.error if part.unmeasurable is None else part.unmeasurable for part in parts]
        return replace(
            max(parts, key=lambda part: part.iterations),
            x=np.concatenate([part.x for part in parts], axis),
            error=np.concatenate([part.error for part in parts], axis),
            size=np.concatenate([part.size for part in parts], axis),
            unmeasurable=np.concatenate(rests, axis),
            certain=all(part.certain for part in parts),
            limit=next((limit for limit in Limit if any(p.limit is limit for p in parts)), None),
        )

    def copy(self) -> "Approximation":
        """The same, safe from a run that goes on changing x."""
        return replace(self, x=self.x.copy())


def work_of(parts: Sequence[Approximation]) -> dict[str, Any]:
    """The counts of several calls together."""
    counts = ("matvecs", "solves", "factorizations")
    return {name: sum(getattr(part, name) for part in parts) for name in counts}


def best_of(attempts: Sequence[Approximation]) -> Approximation:
    """The best of several calls for the same result, with the work of all."""
    best = min(attempts, key=lambda found: (found.limit is not None, found.error.max()))
    return replace(best, **work_of(attempts))


class Progress(NamedTuple):
    """Where a run pauses: after more `steps`, or after a check of the `error`, shape (J, k).

    Until the run resumes, `approximation` can form the results of a check, which may cost a pass.
    They concern these `columns` of the block.
    """

    steps: int = 0
    error: Array | None = None
    approximation: Callable[[], Approximation] | None = None
    columns: slice = slice(None)


#: `next` resumes a run, and its return value is the final approximation.
Run: TypeAlias = Generator[Progress, None, Approximation]


def finish(run: Run, watch: Callable[[Progress], Any] = lambda progress: None) -> Approximation:
    """Resume the run until it ends."""
    while True:
        try:
            progress = next(run)
        except StopIteration as end:
            return end.value
        except RuntimeError as error:
            if isinstance(error.__cause__, StopIteration):  # the user's, which a generator wraps
                raise error.__cause__ from None
            raise
        watch(progress)


class Method(ABC):
    """A way to compute f(tA) b."""

    #: The value of `method` that asks for it.
    name: str
    #: Whether the planner ranks it, or else uses it only when asked.
    automatic = True
    #: Whether it needs products only. If not, `least_seconds` bounds its cost from below.
    polynomial = False
    #: Whether its forecast needs a probe of the spectrum.
    needs_spectrum = True
    #: Whether its steps are known a priori, from the spectrum alone.
    a_priori = False
    #: Whether it projects A on a Krylov space, and so has Ritz values.
    projects = True
    #: Whether its long vectors never pass through BLAS.
    fused = False
    #: Whether its rounding errors are those of entrywise changes to A, whatever the norm of tA.
    #: The planner keeps such a method in reserve, for where the others lose too much.
    entrywise = False
    takes_poles = needs_hermitian = needs_inverse = False
    #: The most steps that `study` gives it. A check at each step costs their cube.
    watched_steps = 300

    @abstractmethod
    def forecast(self, request: Request, spectrum: Spectrum) -> "Plan":
        """The plan for a request that asks for this method, or an error that says why not."""

    def offer(self, request: Request, spectrum: Spectrum) -> "Plan | None":
        """The plan for the planner to rank, if the method applies."""
        applies = request.op.hermitian or not self.needs_hermitian
        return self.forecast(request, spectrum) if applies else None

    def rough_seconds(self, request: Request, spectrum: Spectrum) -> float:
        """If an offer is costly to make: about what it will say, or inf if it would be unsound."""
        return 0.0

    def without_probe(self, request: Request, spectrum: Spectrum) -> "Plan | None":
        """A plan on an unsettled spectrum that is so good that no probe is needed."""
        return None

    def least_seconds(self, request: Request) -> float:
        """A lower bound on the forecast, which is cheap to find."""
        return 0.0

    def check_poles(self, poles: tuple[complex, ...]) -> None:  # noqa: B027 (most take any)
        """Refuse numbers that the method cannot use as its poles."""


@dataclass(frozen=True, kw_only=True)
class Plan(ABC):
    """A method with its parameters. It serves any request that differs only in its vectors.

    Attributes
    ----------
    reason
        A clause for `Result.reason`.
    seconds, steps, factoring
        Forecasts: for all the repeats, for one vector, and for one factorization if there is any.
    guessed
        Whether theory had no forecast of the steps.
    max_steps
        Where a run stops.
    on_trial
        Whether a run should stop, for another method, once it falls far behind its forecast.
    use_remedy
        Whether a run that falls short is worth its remedy.
    """

    method: Method
    reason: str
    spectrum: Spectrum
    seconds: float
    steps: float = 0
    factoring: float | None = None
    guessed: bool = False
    max_steps: int = 0
    on_trial: bool = False
    use_remedy: bool = True

    @abstractmethod
    def run(self, request: Request, A: CountingOperator, B: Array) -> Run:
        """Apply the plan to the rows of B, none of which is zero."""

    def obstacle(self, request: Request, A: CountingOperator) -> str:
        """Why it cannot run after all, or "". It may be costly, so it is asked last."""
        return ""

    def seconds_for(self, request: Request) -> Callable[[float], float] | None:
        """The cost as a function of the steps, if a run can be put on trial."""
        return None

    def explained(self, clause: str) -> Self:
        """The same plan, with one more reason for it."""
        return replace(self, reason=f"{self.reason}, and {clause}")

    def wrapped_in(self, kind: Callable[..., "Plan"], clause: str) -> "Plan":
        """A plan of another kind that runs this one in parts, with the same forecast."""
        forecast = {"seconds": self.seconds, "steps": self.steps, "guessed": self.guessed}
        reason = f"{self.reason}; {clause}"
        return kind(method=self.method, reason=reason, spectrum=self.spectrum, **forecast)


def by_columns(A: CountingOperator, B: Array, run: Callable[[Array, float, slice], Run]) -> Run:
    """One run for each vector. It is given the vector's direction, its norm and its place."""
    parts = []
    for j, b in enumerate(B):
        norm = float(A.norms(b)) or 1.0
        start = (b / norm).astype(complex if A.op.is_complex else b.dtype, copy=False)
        parts.append((yield from run(start, norm, slice(j, j + 1))))
    return Approximation.joined(parts)

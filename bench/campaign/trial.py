"""One problem, put to krylovfun, and what came of it."""

import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

import krylovfun as kf
from bench.campaign.case import Case, phi_order
from bench.campaign.problems import Problem, pose
from krylovfun._typing import EPS

# Conditioning allows a tolerance that is this many times the sensitivity.
HEADROOM = 100.0

# `expm_multiply` warns of a relative error above this.
DROP_IN_RTOL = 1e-8

# `kf.dense` reports no error. It misses if it is both this far off and far above the sensitivity.
DENSE_RTOL, DENSE_HEADROOM = 1e-10, 1000.0

# Seconds of processor time for one call.
TIME_LIMIT = 10.0


@dataclass(frozen=True)
class Trial:
    """`outcome` is "met", "missed" (silently), "warned", "refused", "crashed" or "slow".

    `ratio` is the reported error over the true one. A result has `lost_digits` if it met the
    tolerance only because it is small beside b.
    """

    seed: int
    family: str
    caller: str
    description: str
    automatic: bool
    feasible: bool
    outcome: str = ""
    kind: str = ""
    ratio: float = np.nan
    lost_digits: bool = False


class TooSlow(BaseException):
    """Not an `Exception`, so that no handler on its way takes it for a failure of its own."""


@contextmanager
def time_limit() -> Iterator[None]:
    """Raise `TooSlow` in a block that exceeds the limit, on a system that has interval timers."""
    if not hasattr(signal, "setitimer"):
        yield
        return

    def expire(*_: object) -> None:
        raise TooSlow

    previous = signal.signal(signal.SIGPROF, expire)
    signal.setitimer(signal.ITIMER_PROF, TIME_LIMIT, 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def _size_of_b(case: Case) -> float:
    if case.f == "phimv":
        return max(abs(case.t) ** k * case.norm(row) for k, row in enumerate(case.b))
    return case.norm(case.b)


def target(case: Case, rtol: float, size: float) -> float:
    """The error that `evaluate` allows itself in a result of this size."""
    return max(rtol * size, 100 * EPS * _size_of_b(case) * (phi_order(case.f) is not None))


def tolerance(problem: Problem, size: float) -> float:
    """The error that the problem's caller allows itself in a result of this size."""
    case, rtol = problem.case, problem.settings.keywords["rtol"]
    if problem.caller == "dense":
        return max(DENSE_RTOL * size, DENSE_HEADROOM * case.sensitivity)
    if problem.caller == "expm_multiply":
        return DROP_IN_RTOL * size
    if problem.caller == "funm_multiply_krylov":
        return rtol * max(size, case.norm(case.b))
    return target(case, rtol, size)


def _floor(problem: Problem) -> float:
    """The least tolerance that the conditioning allows."""
    case = problem.case
    noise = problem.settings.noise * _size_of_b(case)
    return max(HEADROOM * (case.sensitivity + noise), case.uncertainty)


def _feasible(problem: Problem) -> bool:
    case = problem.case
    if case.answer is None:
        return False
    size = case.norm(case.answer)
    if problem.caller == "dense":  # whose tolerance grows with the sensitivity
        return _floor(problem) < size
    return _floor(problem) < tolerance(problem, size)


def _lost_digits(problem: Problem, error: float, size: float) -> bool:
    case, rtol = problem.case, problem.settings.keywords["rtol"]
    if problem.caller != "evaluate" or phi_order(case.f) is None:
        return False
    allowed = _floor(problem) <= rtol * case.norm(case.answer)
    return allowed and error > max(rtol * size, 1000 * EPS * case.gain * case.norm(case.b))


def run(seed: int) -> Trial:
    problem = pose(seed)
    case, automatic = problem.case, "method" not in problem.settings.keywords
    trial = Trial(seed, problem.family, problem.caller, str(problem), automatic, _feasible(problem))
    try:
        with warnings.catch_warnings(record=True, action="error") as caught, time_limit():
            warnings.simplefilter("always", kf.AccuracyWarning)
            reply = problem.call()
    except TooSlow:
        return replace(trial, outcome="slow")
    except Exception as error:
        refused = isinstance(error, kf.KrylovfunError | OverflowError)
        outcome = "refused" if refused else "crashed"
        return replace(trial, outcome=outcome, description=f"{problem}: {error!r}")
    if case.answer is None:
        return replace(trial, outcome="warned" if caught else "missed")
    result = reply if isinstance(reply, kf.Result) else None
    x = reply if result is None else result.x
    error, size = case.error(x), case.norm(x)
    within = np.isfinite(error) and error <= tolerance(problem, size)
    outcome = "warned" if caught else "met" if within else "missed"
    found = f"true error {error:.1e}, norm {size:.1e}, sensitivity {case.sensitivity:.1e}"
    trial = replace(trial, outcome=outcome, description=f"{problem}: {found}")
    if result is None:
        return trial
    return replace(
        trial,
        description=f"{trial.description}, {result!r}",
        kind=result.error_kind,
        ratio=float(result.error) / error if error else np.inf,
        lost_digits=outcome == "met" and _lost_digits(problem, error, size),
    )

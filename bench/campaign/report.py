"""The tables that sum up the trials."""

from collections.abc import Callable

import numpy as np

from bench.campaign.trial import Trial


def under_bound(trial: Trial) -> bool:
    return trial.kind == "bound" and trial.ratio < 1


def allowed(trial: Trial) -> bool:
    return trial.automatic and trial.feasible


def false_alarm(trial: Trial) -> bool:
    return trial.feasible and trial.outcome not in ("met", "missed")


def broken(trial: Trial) -> bool:
    return trial.outcome in ("missed", "crashed") or under_bound(trial)


def shortfall(trial: Trial) -> bool:
    return trial.ratio < 1 or trial.lost_digits or trial.outcome == "slow" or false_alarm(trial)


def line(trial: Trial) -> str:
    notes = {
        f"{trial.kind} under the true error": trial.ratio < 1,
        "lost digits": trial.lost_digits,
        "false alarm": false_alarm(trial),
    }
    verdict = ", ".join([trial.outcome, *(note for note, holds in notes.items() if holds)])
    return f"seed {trial.seed} {verdict}: {trial.description}"


COLUMNS: dict[str, Callable[[Trial], bool]] = {
    "problems": lambda trial: True,
    "silent misses": lambda trial: trial.outcome == "missed",
    "bounds under the true error": under_bound,
    "lost digits": lambda trial: trial.lost_digits,
    '"auto": conditioning allows': allowed,
    "of those, refused or warned": lambda trial: allowed(trial) and false_alarm(trial),
}


def _row(name: str, trials: list[Trial]) -> str:
    ratios = [t.ratio for t in trials if t.outcome == "met" and np.isfinite(t.ratio)]
    counts = [str(sum(map(counts, trials))) for counts in COLUMNS.values()]
    return f"| {' | '.join([name, *counts, f'{np.median(ratios):.1f}' if ratios else ''])} |"


def table(trials: list[Trial], by: str) -> str:
    """A row for each "family" or each "caller", and one for all."""
    names = sorted({getattr(trial, by) for trial in trials})
    rows = [_row(name, [t for t in trials if getattr(t, by) == name]) for name in names]
    header = f"| {' | '.join([by, *COLUMNS, 'median reported / true'])} |"
    return "\n".join([header, "|---|" + "--:|" * (len(COLUMNS) + 1), *rows, _row("all", trials)])


def summary(trials: list[Trial]) -> str:
    under = [trial.ratio for trial in trials if trial.kind == "estimate" and trial.ratio < 1]
    worst = max((1 / ratio if ratio else np.inf for ratio in under), default=1)
    forced = [trial for trial in trials if trial.feasible and not trial.automatic]
    crashed, slow = (sum(t.outcome == outcome for t in trials) for outcome in ("crashed", "slow"))
    return (
        f"{table(trials, 'family')}\n\n{table(trials, 'caller')}\n\n"
        f"{len(under)} estimates were under the true error, by at most {worst:.2g}x.\n"
        f"Forced methods refused or warned on {sum(map(false_alarm, forced))} of the "
        f"{len(forced)} problems that the conditioning allows.\n"
        f"{crashed} calls crashed, and {slow} were stopped as slow."
    )

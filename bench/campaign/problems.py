"""From a seed to a problem: a model, its units, its answer and the call that is made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from bench.campaign.callers import CALLERS, DENSE, MATRIX_FUNCTIONS, Reply
from bench.campaign.case import Case, Generator, Model, log_uniform, phi_order, pick
from bench.campaign.families import FAMILIES, family_of
from bench.campaign.references import solved
from bench.campaign.settings import Settings, draw_settings
from krylovfun._typing import Array, Sparse

# The share of models whose units change, and the largest factor by which they do.
OTHER_UNITS, UNIT_FACTOR = 0.2, 1e12


@dataclass
class Problem:
    """A case, and how it is put to krylovfun. `call()` does that, with warnings and errors."""

    family: str
    caller: str
    case: Case
    settings: Settings

    def call(self) -> Reply:
        return CALLERS[self.caller](self.case, self.settings)

    @property
    def operator(self) -> Any:
        return self.settings.operator(self.case)

    def __str__(self) -> str:
        case = self.case
        sizes = f"n={case.A.shape[0]}", f"t={case.t:.3g}", *["mass"] * (case.mass is not None)
        details = *case.traits, *self.settings.traits, str(self.settings.keywords)
        return ", ".join((self.family, self.caller, case.f, *sizes, *details))


def _in_other_units(rng: Generator, model: Model) -> Model:
    factor, what = log_uniform(rng, 1 / UNIT_FACTOR, UNIT_FACTOR), pick(rng, "time", "b", "group")
    # These references need the symmetry or the null space that such a change would round away.
    if what == "group" and (model.semidefinite or model.layout in ("square", "cube", "full")):
        what = "time"
    model = replace(model, traits=[*model.traits, f"units of {what} times {factor:.0e}"])
    if what == "b":
        return replace(model, b=factor * model.b)
    if what == "time":
        timeless = model.f in ("sqrt", "invsqrt", "log")
        return replace(model, A=factor * model.A, t=model.t if timeless else model.t / factor)
    n = len(model.b)
    group = np.arange(n) >= rng.integers(1, max(2, n)) if model.group is None else model.group
    d = np.where(group, factor, 1.0)
    if model.mass is None:
        return replace(model, A=_scaled(model.A, lambda i, j: d[i] / d[j]), b=d * model.b)
    A, mass = (_scaled(X, lambda i, j: 1 / (d[i] * d[j])) for X in (model.A, model.mass))
    return replace(model, A=A, mass=mass, b=d * model.b)


def _scaled(X: Sparse, factor: Callable[[Array, Array], Array]) -> Sparse:
    X = X.tocoo()
    return sp.csr_array((X.data * factor(X.row, X.col), (X.row, X.col)), X.shape)


def _caller(rng: Generator, model: Model) -> str:
    """Mostly `evaluate`; otherwise any other call that takes this model."""
    others, plain = [], model.mass is None
    if model.f == "exp" and model.layout in ("small", "copies"):
        others.append("phimv")
    if plain and model.f == "exp":
        others.append("expm_multiply")
    if plain and model.f in MATRIX_FUNCTIONS and not model.semidefinite:
        others.append("funm_multiply_krylov")
    if plain and model.layout == "small" and (model.f in DENSE or phi_order(model.f)):
        others.append("dense")
    return pick(rng, *others) if rng.random() < 0.08 * len(others) else "evaluate"


def _as_passed(rng: Generator, model: Model, caller: str) -> Model:
    """The model with the arguments that this caller takes."""
    if caller == "phimv":
        sources = [rng.permutation(model.b) * rng.normal() for _ in range(rng.integers(1, 4))]
        rows = [source / abs(model.t) ** k for k, source in enumerate([model.b, *sources])]
        return replace(model, f="phimv", b=np.array(rows))
    if caller in ("expm_multiply", "dense"):
        b = np.eye(len(model.b)) if caller == "dense" else model.b
        return replace(model, A=model.t * model.A, t=1.0, b=b)
    return model


def pose(seed: int) -> Problem:
    """The problem of this seed."""
    rng, family, caller = np.random.default_rng(seed), family_of(seed), "evaluate"
    case = FAMILIES[family][1](rng)
    if isinstance(case, Model):
        model = _in_other_units(rng, case) if rng.random() < OTHER_UNITS else case
        caller = _caller(rng, model)
        case = solved(rng, _as_passed(rng, model, caller))
    if rng.random() < 0.25:
        case.shuffle(rng)
    return Problem(family, caller, case, draw_settings(rng, case, free=caller == "evaluate"))

"""The public calls that are put to the test."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

import krylovfun as kf
from bench.campaign.case import Case, phi_order
from bench.campaign.references.extended import SCALAR
from bench.campaign.settings import Settings
from krylovfun._typing import Array

Reply = kf.Result | Array

MATRIX_FUNCTIONS = {"exp": scipy.linalg.expm, "sqrt": scipy.linalg.sqrtm, "log": scipy.linalg.logm}

DENSE: dict[str, Callable[[Array], Array]] = {
    "exp": lambda A: kf.dense.expm(A),
    "sqrt": lambda A: kf.dense.sqrtm(A),
    "invsqrt": lambda A: kf.dense.powm(A, -0.5),
    "log": lambda A: kf.dense.logm(A),
}


def _cos_sqrt(z: Array) -> Array:
    values = np.cos(np.sqrt(z + 0j))
    return values if np.iscomplexobj(z) else values.real


CALLABLES = {name: SCALAR[name] for name in ("resolvent", "fractional", "tanh")}
CALLABLES["cos-sqrt"] = _cos_sqrt


def as_argument(name: str) -> Any:
    if name.startswith("phi"):
        return kf.functions.phi(int(name[3:]))
    if name.startswith("power"):
        return kf.functions.power(float(name[5:]) if "." in name else int(name[5:]))
    return CALLABLES.get(name, name)


def _evaluate(case: Case, settings: Settings) -> Reply:
    f, A = as_argument(case.f), settings.operator(case)
    return kf.evaluate(f, A, case.b, t=case.t, **settings.keywords)


def _phimv(case: Case, settings: Settings) -> Reply:
    return kf.phimv(settings.operator(case), list(case.b), case.t, **settings.keywords)


def _expm_multiply(case: Case, settings: Settings) -> Reply:
    return kf.compat.expm_multiply(settings.operator(case), case.b)


def _funm_multiply_krylov(case: Case, settings: Settings) -> Reply:
    f, A = MATRIX_FUNCTIONS[case.f], settings.operator(case)
    return kf.compat.funm_multiply_krylov(f, A, case.b, t=case.t, **settings.keywords)


def _dense(case: Case, settings: Settings) -> Reply:
    """f(A) applied to the rows of b, which are those of the identity in some order."""
    A, k = case.A.toarray(), phi_order(case.f)
    return case.b @ (kf.dense.phim(A, k) if k else DENSE[case.f](A)).T


CALLERS: dict[str, Callable[[Case, Settings], Reply]] = {
    "evaluate": _evaluate,
    "phimv": _phimv,
    "expm_multiply": _expm_multiply,
    "funm_multiply_krylov": _funm_multiply_krylov,
    "dense": _dense,
}

"""The tolerance, the method and the kind of operator with which a case is posed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import krylovfun as kf
from bench.campaign.case import Case, Generator, log_uniform, phi_order, pick
from krylovfun._typing import Array

# The share of calls of `evaluate` that name a method.
FORCED = 0.3

# A polynomial method is forced only where the textbook degree is under these.
MAX_DEGREE = {"chebyshev": 30000, "lanczos": 2000, "arnoldi": 500}

# The methods that are also tried with too little memory for their basis.
RESTARTING = ("auto", "lanczos", "arnoldi")


@dataclass
class Settings:
    """`keywords` go to the call and `options` to the operator. The user's solver has `noise`."""

    keywords: dict[str, Any]
    options: dict[str, Any] = field(default_factory=dict)
    form: Callable[[Any], Any] = sp.csr_array
    noise: float = 0.0
    traits: list[str] = field(default_factory=list)

    def operator(self, case: Case) -> Any:
        options = self.options if case.mass is None else {**self.options, "mass": case.mass}
        return kf.Operator(self.form(case.A), **options) if options else self.form(case.A)


def _method(rng: Generator, case: Case) -> dict[str, Any]:
    n = case.A.shape[0]
    if rng.random() >= FORCED or n > 20000:
        return {}
    methods = ["shift-invert", "extended", "rational", "rational", *["dense"] * (n <= 400)]
    methods += [
        m for m, most in MAX_DEGREE.items() if case.degree < most or (n <= 400 and m != "chebyshev")
    ]
    if not case.hermitian:
        methods = [m for m in methods if m != "lanczos" and (m != "chebyshev" or case.f == "exp")]
    if case.degree > 1e5 and n > 400:  # two poles serve a condition number as none serves its root
        methods = [
            m for m in methods if m == "rational" or (m == "shift-invert" and case.f == "exp")
        ]
    method = pick(rng, *methods)
    poles = (
        pick(rng, "auto", "auto", "adaptive", "zolotarev", "aaa")
        if method == "rational"
        else "auto"
    )
    if n > 200 and not case.hermitian and case.degree > MAX_DEGREE["arnoldi"]:
        return {}  # any forced Krylov method may take hundreds of steps, each with a dense f
    return {"method": method, "poles": poles}


def _inexact_solver(case: Case, noise: float) -> Callable:
    """A user's solver whose solutions are off by this share, and which does not say so."""
    M = sp.eye_array(len(case.b)) if case.mass is None else case.mass

    def solver(shift: complex) -> Callable[[Array], Array]:
        factor, rng = spla.splu(sp.csc_array(case.A - shift * M)), np.random.default_rng(0)
        return lambda y: factor.solve(y * (1 + noise * rng.standard_normal(len(y))))

    return solver


def _matvec_only(A: Any) -> spla.LinearOperator:
    return spla.LinearOperator(A.shape, matvec=A.__matmul__, dtype=A.dtype)


def draw_settings(rng: Generator, case: Case, *, free: bool) -> Settings:
    """A tolerance and a container for A; if the call is `free`, also a method and a solver."""
    settings, n = Settings({"rtol": float(f"1e-{rng.integers(3, 13)}")}), case.A.shape[0]
    if n <= 400 and (case.A.nnz > n * n / 2 or rng.random() < 0.3):
        settings.form = sp.csr_array.toarray
        settings.traits.append("ndarray")
    if not free:
        return settings
    settings.keywords |= _method(rng, case)
    method, share = settings.keywords.get("method", "auto"), rng.random()
    solves = method in ("shift-invert", "extended", "rational")
    if share < 0.1:
        settings.form, settings.traits = _matvec_only, ["matvec only"]
        if case.degree > 2000 or (solves and share < 0.07):
            settings.options["solver"] = _inexact_solver(case, 0.0)
            settings.traits.append("own solver")
    elif share < 0.2 and solves:
        settings.noise = log_uniform(rng, 1e-15, 1e-5)
        settings.options["solver"] = _inexact_solver(case, settings.noise)
        settings.traits.append(f"solves off by {settings.noise:.0e}")
    elif share < 0.5 and "grid" in case.traits and case.f != "sign" and solves:
        settings.options["solver"] = "amg"
        settings.traits.append("AMG")
    elif share > 0.85 and method in RESTARTING and case.degree < 500 and n > 100:
        vectors = pick(rng, 25, 50, 100)
        settings.options["memory"] = vectors * 16 * n
        settings.traits.append(f"memory for {vectors} complex vectors")
    decays = phi_order(case.f) is not None and not np.imag(case.t)
    if decays and solves and n <= 2000 and rng.random() < 0.25:
        settings.keywords |= {"method": "contour", "poles": "auto"}
    return settings

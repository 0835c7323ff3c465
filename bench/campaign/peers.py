"""The same problems, put to SciPy."""

import warnings

import numpy as np
import scipy.sparse.linalg as spla

from bench.campaign.callers import MATRIX_FUNCTIONS
from bench.campaign.problems import pose
from bench.campaign.trial import HEADROOM, TooSlow, target, time_limit

# SciPy is spared problems whose norm would keep it for many seconds.
SCIPY_MAX_WORK = 3e7


def run_scipy(seed: int) -> dict[str, str]:
    """The outcomes of SciPy's routines, on the cases that they accept and can meet."""
    problem = pose(seed)
    case, rtol, outcomes = problem.case, problem.settings.keywords["rtol"], {}
    if case.mass is not None or case.answer is None or case.b.ndim > 1:
        return outcomes
    if case.f not in MATRIX_FUNCTIONS:
        return outcomes
    if HEADROOM * case.sensitivity > target(case, rtol, case.norm(case.answer)):
        return outcomes
    A, calls = case.t * case.A, {}
    if case.f == "exp" and spla.norm(A, 1) * (A.nnz + 1e4) < SCIPY_MAX_WORK:
        calls["expm_multiply"] = lambda: spla.expm_multiply(A, case.b)
    if hasattr(spla, "funm_multiply_krylov") and len(case.b) <= 20000:
        structure = "hermitian" if case.hermitian and not np.imag(case.t) else "general"
        calls["funm_multiply_krylov"] = lambda: spla.funm_multiply_krylov(
            MATRIX_FUNCTIONS[case.f],
            A,
            case.b.astype(np.result_type(A.dtype, case.b)),
            assume_a=structure,
            rtol=rtol,
        )
    for name, call in calls.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                with time_limit():
                    x = call()
            except TooSlow:
                outcomes[name] = "slow"
                continue
            except Exception:
                outcomes[name] = "refused"
                continue
        within = case.error(x) <= target(case, rtol, case.norm(case.answer))
        outcomes[name] = "met" if within else "warned" if caught else "missed"
    return outcomes

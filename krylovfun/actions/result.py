"""A result with its evidence, and the warning or error if it fell short."""

import cmath
import os
import sys
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from krylovfun._typing import Array
from krylovfun.errors import AccuracyWarning, ConvergenceError
from krylovfun.methods.base import Approximation, Limit
from krylovfun.poles.base import external
from krylovfun.request import Request


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What `evaluate` returns.

    Attributes
    ----------
    x : ndarray
        f(tA) b, with the shape of b, after a leading axis if t is a sequence.
    error : float or ndarray
        The absolute error, one number for each vector in x.
    error_kind : {"bound", "estimate"}
        "bound" if it rests on a proven enclosure of the spectrum.
    converged : bool
        Whether every vector is within its tolerance.
    method : str
        The method that gave x.
    reason : str
        One sentence on why that method, with any fallback taken on the way.
    poles : ndarray
        The pole of each step, in the plane of A; empty for a polynomial or dense method.
    iterations : int
        The dimension of the Krylov space, the degree of the series, or the nodes of the contour.
    history : ndarray
        The largest error after each check.
    matvecs, solves, factorizations : int
        The work of this call, in products and solves with one vector.
    """

    x: Any
    error: Any
    error_kind: Literal["bound", "estimate"]
    converged: bool
    method: str
    reason: str
    poles: Array
    iterations: int
    history: Array
    matvecs: int
    solves: int
    factorizations: int

    def __repr__(self) -> str:
        error = f"{np.max(self.error, initial=0.0):.1e} ({self.error_kind})"
        return (
            f"Result(converged={self.converged}, error={error}, method={self.method!r}, "
            f"iterations={self.iterations}, matvecs={self.matvecs}, solves={self.solves}, "
            f"factorizations={self.factorizations})"
        )


def as_result(request: Request, found: Approximation) -> Result:
    """What the user is given: x and the error in the shape that t and b call for."""
    op, timed, (times, columns) = request.op, request.t.ndim == 1, found.error.shape
    shape = (times,) * timed + (columns,) * found.block
    rational = any(map(cmath.isfinite, found.poles))
    return Result(
        x=op.present(found.x, times=timed, block=found.block),
        error=found.error.reshape(shape) if shape else float(found.error[0, 0]),
        error_kind="bound" if found.certain else "estimate",
        converged=found.limit is None and bool(np.isfinite(found.error).all()),
        method=found.method,
        reason=found.reason,
        poles=external(found.poles, op.unit) if rational else np.empty(0),
        iterations=found.iterations,
        history=np.array(found.history),
        matvecs=found.matvecs,
        solves=found.solves,
        factorizations=found.factorizations,
    )


def checked(request: Request, found: Approximation, result: Result | None = None) -> Result:
    """The result, after the warning or error that the promise calls for."""
    result = result or as_result(request, found)
    complaint = shortfall(request, found, result) if request.check else None
    if isinstance(complaint, ConvergenceError):
        raise complaint
    if complaint is not None:
        warnings.warn(complaint, stacklevel=_outside_the_package())
    return result


def shortfall(
    request: Request, found: Approximation, result: Result
) -> AccuracyWarning | ConvergenceError | None:
    """That warning or error, if the result has missed its tolerance."""
    if found.limit is None:
        return None
    with np.errstate(all="ignore"):
        relative = np.nan_to_num(found.error / found.size, posinf=np.inf).max()
    reached = f"a relative error of {relative:.1e}" if relative < 1 else "no sure digits"
    reached += f", against rtol={request.rtol:g}"
    if found.limit is Limit.ROUNDING:
        return AccuracyWarning(
            f"Rounding errors leave {reached}: f(tA) b is too sensitive to A or b for that "
            "tolerance. Loosen rtol, or set atol."
        )
    remedy = "Give the Operator more `memory`" if found.limit is Limit.MEMORY else "Raise maxiter"
    other = ', use method="auto"' if request.method != "auto" else ""
    return ConvergenceError(
        f"{found.method} ran out of {found.limit.value} after {found.iterations} iterations, "
        f"with {reached}. {remedy}{other} or loosen rtol; `.result` holds the best result.",
        result,
    )


def _outside_the_package() -> int:
    """The `stacklevel` that points a warning at the user's call."""
    package, frame, level = os.path.dirname(os.path.dirname(__file__)), sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package + os.sep):
        frame, level = frame.f_back, level + 1
    return level

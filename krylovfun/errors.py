"""The ways in which a call says that it could not keep its promise."""

import importlib
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import Any


class KrylovfunError(Exception):
    """Base class of the errors that krylovfun raises."""


class InputError(KrylovfunError, ValueError):
    """An argument or a file is malformed, or holds NaN or infinity."""


class DomainError(KrylovfunError, ValueError):
    """The problem has no answer: f is undefined on the spectrum, or an equation is singular."""


class ConvergenceError(KrylovfunError):
    """Iterations or memory ran out before the tolerance was met.

    Attributes
    ----------
    result
        The best result reached, or None if the request was refused before any work.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class AccuracyWarning(UserWarning):
    """Rounding errors keep the result from its tolerance."""


class MissingExtraError(KrylovfunError, ImportError):
    """An optional dependency is not installed."""


def call_user(code: Callable[..., Any], *arguments: Any) -> Any:
    """Call the user's code, so that `raised_by_user` knows its exceptions."""
    return code(*arguments)


def raised_by_user(error: BaseException) -> bool:
    """Whether an exception came through `call_user`. No fallback may swallow such a one."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_code is call_user.__code__ for frame, _ in frames)


def format_bytes(count: float) -> str:
    """A size for a message, such as "1.5 GiB"."""
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} TiB"


def format_number(z: complex) -> str:
    """A number for a message, without a real or imaginary part that is mere rounding."""
    z = complex(z)
    if abs(z.imag) <= 1e-12 * abs(z):
        return f"{z.real + 0.0:.6g}"
    return f"{z.imag:.6g}j" if abs(z.real) <= 1e-12 * abs(z) else f"{z:.6g}"


def format_seconds(seconds: float) -> str:
    """A duration, as roughly as a forecast deserves."""
    for unit, length in (("years", 3.16e7), ("days", 86400), ("hours", 3600), ("s", 1)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{float(f'{seconds * 1000:.2g}'):g} ms"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install the "{extra}" extra: pip install ".[{extra}]" in a clone of krylovfun.'
        ) from error

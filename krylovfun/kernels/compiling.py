"""Whether Numba can be used. If it fails in any way, the process goes on without it."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class CompilerError(Exception):
    """A kernel could not be loaded, and so did not run."""


_failures: list[str] = []

# A child forked while another thread compiles would wait for Numba's own lock for ever.
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def can_compile() -> bool:
    """False if Numba has failed, or is switched off; the kernels cannot run as Python."""
    return not _failures and os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")


def compiler_failure() -> str | None:
    """A line on how Numba failed, if it has."""
    return _failures[0] if _failures else None


@contextmanager
def compiling() -> Iterator[None]:
    """For a block that imports or compiles kernels. After one has failed, no other is run."""
    with _lock:
        if _failures:
            raise CompilerError(_failures[0])
        try:
            yield
        except Exception as error:
            _failures.append(f"{type(error).__name__}: {error}".splitlines()[0])
            raise CompilerError(_failures[0]) from error

"""A small pool of threads for kernels that release the GIL.

Numba's own threading layers will not do: `workqueue` aborts the process when two threads call in
at once, and GNU OpenMP does not survive a fork. `concurrent.futures` refuses work once the main
thread has ended, and its futures cost more than a step on a small grid.
"""

import itertools
import numbers
import os
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

import numpy as np

from krylovfun._machine import usable_cpus
from krylovfun._typing import Array
from krylovfun.errors import InputError

#: A product with fewer entries than this is over before a sleeping thread has woken.
ENTRIES_PER_THREAD = 100_000


def thread_count(requested: int | None) -> int:
    """The threads to use: those requested, else OMP_NUM_THREADS, and no more than the CPUs allowed.

    Examples
    --------
    >>> thread_count(1)
    1
    """
    cpus = usable_cpus()
    if requested is None:
        outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        return min(cpus, int(outermost) or cpus) if outermost.isdecimal() else cpus
    if isinstance(requested, bool) or not isinstance(requested, numbers.Integral) or requested < 1:
        raise InputError(f"threads must be a positive integer or None, not {requested!r}.")
    return min(cpus, int(requested))


def useful_threads(entries: int, threads: int) -> int:
    """How many of the threads a matrix with so many entries keeps busy."""
    return max(1, min(threads, int(entries) // ENTRIES_PER_THREAD))


def shares(work: Array, threads: int) -> list[tuple[int, int]]:
    """Cut items into a range for each thread, where work[i] is the work that precedes item i."""
    count, total = len(work) - 1, int(work[-1])
    targets = np.array([total * part // threads for part in range(1, threads)], work.dtype)
    cuts = sorted(min(count, cut) for cut in np.searchsorted(work, targets).tolist())
    return list(itertools.pairwise([0, *cuts, count]))


class _Task:
    """One call, made by whichever thread claims it first."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.call: tuple[Callable[..., Any], tuple[Any, ...]] | None = (function, arguments)
        self.running = threading.Lock()
        self.result: Any = None
        self.error: Exception | None = None

    def finish(self) -> None:
        """Make the call, or wait for the thread that is making it."""
        with self.running:
            call, self.call = self.call, None
            if call is not None:
                try:
                    self.result = call[0](*call[1])
                except Exception as error:
                    self.error = error

    def cancel(self) -> None:
        """Make sure that the call is over or will never start."""
        with self.running:
            self.call = None


class _Pool:
    """Daemon workers, started on demand and shared by all callers."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.tasks: SimpleQueue[_Task] = SimpleQueue()
        self.workers = 0
        self.growing = threading.Lock()

    def offer(self, tasks: Sequence[_Task]) -> None:
        with self.growing:
            while self.workers < len(tasks):
                try:
                    threading.Thread(target=self._work, name="krylovfun", daemon=True).start()
                except RuntimeError:  # The system grants no more; callers do the work themselves.
                    break
                self.workers += 1
        for task in tasks[: self.workers]:
            self.tasks.put(task)

    def _work(self) -> None:
        while True:
            self.tasks.get().finish()


_POOL = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_POOL.reset)


def run_all(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Return ``[function(*arguments) for arguments in calls]``, with a thread for each call.

    The caller takes on every call that no worker has started, so a busy pool delays nobody.
    """
    if len(calls) <= 1:
        return [function(*arguments) for arguments in calls]
    tasks = [_Task(function, arguments) for arguments in calls]
    try:
        _POOL.offer(tasks[1:])
        for task in tasks:
            task.finish()
    except BaseException:  # After Ctrl-C no worker may go on writing to the caller's arrays.
        for task in tasks:
            task.cancel()
        raise
    for task in tasks:
        if task.error is not None:
            raise task.error
    return [task.result for task in tasks]

"""What the user sees: reports on standard output, and all else on standard error."""

import contextlib
import errno
import json
import math
import os
import shutil
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import click
import numpy as np

from krylovfun._progress import Bar
from krylovfun.study.tables import printable

INTERRUPTED = 128 + signal.SIGINT

# Work that is done sooner shows no sign of progress.
PATIENCE_SECONDS = 1.0

# How long an interrupted computation is given to stop by itself.
GRACE_SECONDS = 0.5


def print_lines(lines: Iterable[str]) -> None:
    """A report for people."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    _print("\n".join(map(printable, lines)).encode(encoding, "backslashreplace").decode(encoding))


def print_json(report: Mapping[str, Any]) -> None:
    """A report for programs, in strict JSON."""
    _print(json.dumps(_plain(report), indent=2, allow_nan=False))


def _print(text: str) -> None:
    try:
        click.echo(text)
    except OSError as error:
        if error.errno == errno.EINVAL:  # what Windows says of a pipe that its reader has closed
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
        raise


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return _plain({"real": value.real, "imag": value.imag} if value.imag else value.real)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def complain(message: str) -> None:
    click.echo(printable(message), err=True)


def say_interrupted() -> None:
    # A terminal's line holds the echo of Ctrl-C, and perhaps a progress bar. Spaces wipe it even on
    # a Windows console that knows no escape sequences.
    wipe = f"\r{' ' * (shutil.get_terminal_size().columns - 1)}\r" if sys.stderr.isatty() else ""
    click.echo(wipe + "Interrupted.", err=True)


@contextlib.contextmanager
def working(text: str, *, shown: bool) -> Iterator[None]:
    """Work that writes no file and has no steps to count: show a clock, and obey Ctrl-C."""
    done = threading.Event()

    def tick() -> None:
        start = time.monotonic()
        if done.wait(PATIENCE_SECONDS):
            return
        with Bar(bar_format="{desc}", leave=False, dynamic_ncols=True) as bar:
            while not done.is_set():
                elapsed = Bar.format_interval(time.monotonic() - start)
                bar.set_description_str(f"{printable(text)} [{elapsed}]")
                done.wait(0.25)

    clock = threading.Thread(target=tick if shown else None, daemon=True)
    clock.start()
    try:
        with interruptible():
            yield
    finally:
        done.set()
        clock.join()


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C end the process even inside a factorization. The block must write no file.

    Python raises KeyboardInterrupt only between two calls of compiled code, which can be minutes
    apart. It does write the signal's number to a descriptor at once, where a thread can see it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    done = threading.Event()

    def watch() -> None:
        while signals := reader.recv(64):
            if signal.SIGINT in signals and not done.wait(GRACE_SECONDS):
                say_interrupted()
                os._exit(INTERRUPTED)

    watcher = threading.Thread(target=watch, daemon=True)
    previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        signal.set_wakeup_fd(previous)
        writer.close()
        watcher.join()
        reader.close()

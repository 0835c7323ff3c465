"""Writing results, so that a file is either complete or as it was."""

import contextlib
import errno
import os
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from krylovfun._typing import Array
from krylovfun.errors import InputError
from krylovfun.io.assembly import floating

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_ANY_SHAPE = (".npy", ".mat")
EXTENSIONS = (*_ANY_SHAPE, ".mtx", *_SEPARATORS)

#: MATLAB reads variables up to this size from a file older than version 7.3.
MAX_MAT_BYTES = 2**31 - 2**10


def check_output(
    path: str | os.PathLike[str], extensions: Collection[str] | None = EXTENSIONS, *, ndim: int = 1
) -> Path:
    """Refuse, before any work, a path that could not be written afterwards. Nothing is left.

    Parameters
    ----------
    path
        The file to be written.
    extensions
        The endings allowed, in lower case, or None for any. By default those of `save`.
    ndim
        The number of axes of the array that will be saved.
    """
    file = Path(os.path.expanduser(path))
    suffix = file.suffix.lower()
    target = Path(os.path.realpath(file))
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        cause = "it is a folder. Name a file"
    elif extensions is not None and suffix not in extensions:
        cause = f"its extension must be one of {', '.join(extensions)}"
    elif ndim > 2 and suffix not in _ANY_SHAPE:
        cause = f"an array with {ndim} axes needs {' or '.join(_ANY_SHAPE)}"
    elif not os.path.isdir(target.parent):
        cause = f"there is no folder {target.parent}"
    elif len(os.fsencode(target.name)) > 255:
        cause = "its name is too long"
    elif os.path.exists(file) and not os.access(file, os.W_OK):
        cause = "it is read-only"
    elif not _is_device(file) and not os.access(target.parent, os.W_OK | os.X_OK):
        cause = f"the folder {target.parent} is read-only"
    elif _is_device(file) or not (cause := _refusal(target)):
        return file
    raise InputError(f"Cannot write {os.fspath(path)}: {cause}.")


def _refusal(target: Path) -> str:
    """Why the system refuses a trial. `os.access` knows neither Windows' rights nor its locks."""
    draft = _draft(target)
    try:
        draft.touch(exist_ok=False)
        draft.unlink()
        if target.exists():
            os.close(os.open(target, os.O_WRONLY))
    except PermissionError:
        return "permission is denied, or another program has it open"
    except OSError as error:
        return str(error.strerror).lower()
    return ""


def _draft(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str], *, text: bool = False) -> Iterator[IO[Any]]:
    """Open a new file that takes the place of `path` only when the block ends without an error.

    The stream is binary, or UTF-8 with untranslated line ends if `text` is true. The new file keeps
    the permissions of the old one, and a symbolic link keeps pointing at it. A pipe or a device
    cannot be replaced, and is written directly.
    """
    mode, options = ("t", {"encoding": "utf-8", "newline": ""}) if text else ("b", {})
    if _is_device(path):
        with open(path, "w" + mode, **options) as stream:  # type: ignore[call-overload]
            yield stream
        return
    target = Path(os.path.realpath(os.path.expanduser(path)))
    draft = _draft(target)
    try:
        with open(draft, "x" + mode, **options) as stream:  # type: ignore[call-overload]
            with contextlib.suppress(OSError):  # No old file, or a file system without modes.
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            _sync(stream)
        os.replace(draft, target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def save(path: str | os.PathLike[str], array: ArrayLike) -> None:
    """Write a dense real or complex array in full precision, in the format of the extension.

    A vector becomes a column, and a MATLAB file calls the array x. A bad path is an InputError, and
    a failure while writing an OSError.
    """
    try:
        values = np.atleast_1d(floating(np.asarray(array)))
    except InputError as error:
        raise InputError(f"Cannot write {os.fspath(path)}: {error}") from None
    file = check_output(path, ndim=values.ndim)
    suffix = file.suffix.lower()
    if suffix == ".mat" and values.nbytes > MAX_MAT_BYTES:
        raise InputError(f"Cannot write {file}: a .mat file holds at most 2 GiB. Use .npy.")
    with atomic_write(file, text=suffix not in _ANY_SHAPE) as stream:
        if suffix == ".npy":
            # numpy.save writes through a C stream of its own, and misses an error in closing it.
            values = np.ascontiguousarray(values)
            npy.write_array_header_1_0(stream, npy.header_data_from_array_1_0(values))
            stream.write(values.reshape(-1).data)
        elif suffix == ".mat":
            import scipy.io

            scipy.io.savemat(stream, {"x": values}, oned_as="column")
        else:
            table = values[:, None] if values.ndim == 1 else values
            lines = _market(table) if suffix == ".mtx" else _rows(table, _SEPARATORS[suffix])
            stream.writelines(lines)


def _sync(stream: IO[Any]) -> None:
    try:
        os.fsync(stream.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network disks cannot.
            raise


def _is_device(path: str | os.PathLike[str]) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


def _market(table: Array) -> Iterator[str]:
    is_complex = table.dtype.kind == "c"
    yield f"%%MatrixMarket matrix array {'complex' if is_complex else 'real'} general\n"
    yield "{} {}\n".format(*table.shape)
    column = table.ravel(order="F")[:, None]
    yield from _rows(np.hstack([column.real, column.imag]) if is_complex else column, " ")


def _rows(table: Array, separator: str) -> Iterator[str]:
    """Python prints a float with the fewest digits that give it back."""
    spell = "{0.real}{0.imag:+}j".format if table.dtype.kind == "c" else repr
    for row in table:
        yield separator.join(map(spell, row.tolist())) + "\n"

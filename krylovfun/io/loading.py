"""The public call that reads a file."""

import os
from numbers import Real

from krylovfun._typing import Array, Sparse
from krylovfun.errors import InputError

#: The default limit on a file's size, decompressed and declared: some 200 million sparse entries.
MAX_BYTES = 4 * 2**30


def load(
    path: str | os.PathLike[str], name: str | None = None, *, max_bytes: float = MAX_BYTES
) -> Sparse | Array:
    r"""Read a matrix or a vector from a file, whose format is recognised from its content.

    The formats are Matrix Market, Harwell-Boeing and Rutherford-Boeing, MATLAB 4 to 7.3, PETSc
    binary, .npy, .npz, and text or CSV. Each may be compressed by gzip, bzip2 or xz, or lie in a
    tar or zip archive. Nothing is unpacked to disk, and nothing is unpickled.

    Parameters
    ----------
    path
        The file.
    name
        What to read from a file that holds several arrays: a variable, a field of a struct, a
        member of an archive, or a column of a table. A SuiteSparse problem gives its matrix by
        default.
    max_bytes
        The limit on the size of the content once decompressed, and of the array that it declares.

    Returns
    -------
    scipy.sparse.csr_array or numpy.ndarray
        Finite float64 or complex128 values: a canonical CSR array if the file is sparse, an
        ndarray otherwise. A dense single row or column is one-dimensional, except from NumPy's own
        files, which keep their shape.

    Raises
    ------
    InputError
        If the file is unreadable, broken, ambiguous or too large. The message names the file, the
        cause and, in a text file, the line.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "b.csv")
    ...     _ = path.write_text("x;u\n0;1,5\n1;2,25\n", "utf-8")
    ...     load(path, "u").tolist()
    [1.5, 2.25]
    """
    from krylovfun.io.detect import read_stream
    from krylovfun.io.request import Request

    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    if name is not None and not isinstance(name, str):
        raise InputError(f"name must be a string or None, not {name!r}.")
    if not isinstance(max_bytes, Real) or not max_bytes > 0:
        raise InputError(f"max_bytes must be a positive number, not {max_bytes!r}.")
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            return read_stream(stream, Request(name, max_bytes))
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)}: cannot be read: {error.strerror or error}."
        ) from error
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__

"""Matrix Market files (Boisvert, Pozo and Remington, NIST report 5935, 1996).

SciPy parses a body that is plainly written. Any other body is read again, a block at a time, and
the blocks that are not plain are parsed word by word, which also finds the line at fault.
"""

import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from krylovfun._typing import Array, Sparse
from krylovfun.errors import InputError
from krylovfun.io import assembly, text
from krylovfun.io.assembly import GENERAL, HERMITIAN, SKEW, SYMMETRIC
from krylovfun.io.plain import PlainStream, plain_form
from krylovfun.io.request import Request, quote

#: Measured: smaller blocks pay for calls, and larger ones leave the cache.
BLOCK = 2**20

_BANNER = re.compile(rb"%[ \t]*Matrix[ \t]?Market[ \t]+(?:matrix|vector)[ \t]+\w", re.IGNORECASE)
_REALS = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}


@dataclass(frozen=True)
class Header:
    """What the banner and the size line declare."""

    shape: tuple[int, int]
    entries: int
    indices: int
    reals: int
    symmetry: str
    vector: bool
    line: int


class Entries(NamedTuple):
    """Zero-based indices, one array for each that a line holds, and the values."""

    indices: list[Array]
    values: Array


def recognises(head: bytes) -> bool:
    """Whether a text starts, perhaps after comments, with the Matrix Market banner."""
    return bool(_BANNER.search(head)) or head.lstrip().lower().startswith(b"%%matrixmarket")


def read(blocks: Callable[[], Iterable[bytes]], request: Request) -> Sparse | Array:
    """Read a file that `blocks()` gives from its start, in blocks of whole lines."""
    request.refuse_name()
    header, body = _split_header(blocks())
    if header.indices:
        request.allow_sparse(header.shape, header.entries)
    else:
        size = 8 * header.reals * max(header.shape[0] * header.shape[1], *header.shape)
        request.allow(size, "a dense {} x {} matrix".format(*header.shape))
    entries = _parse_plain(body, header.entries, header)
    if entries is None or _fault(entries, 0, header):
        entries = _read_by_blocks(*_split_header(blocks()))
    indices, values = entries
    if not indices:
        return assembly.dense(_unpack(values, header))
    columns = np.zeros_like(indices[0]) if header.vector else indices[1]
    A = assembly.from_triplets(header.shape, indices[0], columns, values, header.symmetry)
    return A.toarray().ravel() if header.vector else A


def _split_header(blocks: Iterable[bytes]) -> tuple[Header, Iterator[bytes]]:
    blocks, banner, number = map(text.unix_lines, blocks), None, 0
    for block in blocks:
        stream = io.BytesIO(block)
        for raw in stream:
            number, line = number + 1, text.decode(raw).strip()
            if banner is None and recognises(raw):
                banner = _parse_banner(line, number)
            elif banner and line and not line.startswith(("%", "#")):
                return _parse_sizes(line, number, *banner), itertools.chain([stream.read()], blocks)
    raise InputError(f"line {number}: the file ends before the line that gives the size.")


def _parse_banner(line: str, number: int) -> tuple[bool, bool, int, str]:
    words = line.lower().partition("market")[2].split()
    words += [GENERAL] * (len(words) == 3)
    choices = [("matrix", "vector"), ("coordinate", "array"), _REALS]
    choices.append((GENERAL, SYMMETRIC, SKEW, HERMITIAN))
    for word, allowed in zip([*words, "", "", "", ""], choices, strict=False):
        if word not in allowed:
            raise InputError(
                f"line {number}: the banner has {quote(word)} in place of one of "
                f"{', '.join(allowed)}."
            )
    if words[1:3] == ["array", "pattern"]:
        raise InputError(f"line {number}: an array cannot be a pattern. Declare it real.")
    return words[0] == "vector", words[1] == "coordinate", _REALS[words[2]], words[3]


def _parse_sizes(
    line: str, number: int, vector: bool, sparse: bool, reals: int, symmetry: str
) -> Header:
    names = (["length"] if vector else ["rows", "columns"]) + ["entries"] * sparse
    words = _words(line)
    if len(words) != len(names) or not all(re.fullmatch(r"\+?\d{1,18}", word) for word in words):
        raise InputError(
            f"line {number}: expected the size ({', '.join(names)}), but found {quote(line)}."
        )
    sizes = [int(word) for word in words]
    m, n = sizes[0], 1 if vector else sizes[1]
    assembly.check_square((m, n), symmetry, number)
    packed = m * n if symmetry == GENERAL else n * (n - 1) // 2 + n * (symmetry != SKEW)
    indices = (len(names) - 1) * sparse
    return Header((m, n), sizes[-1] if sparse else packed, indices, reals, symmetry, vector, number)


def _read_by_blocks(header: Header, blocks: Iterator[bytes]) -> Entries:
    index_type = assembly.index_type(max(header.shape))
    indices = [np.empty(header.entries, index_type) for _ in range(header.indices)]
    values = np.empty(header.entries, complex if header.reals == 2 else float)
    done, first = 0, header.line + 1
    for block in blocks:
        _, count = plain_form(block, header.indices, header.reals)
        part = _parse_plain([block], count, header) or _parse_words(block, first, header)
        if fault := _fault(part, done, header):
            raise InputError(f"line {_data_lines(block, first)[fault[0]][0]}: {fault[1]}")
        for whole, piece in zip([*indices, values], [*part.indices, part.values], strict=True):
            whole[done : done + piece.size] = piece
        done += part.values.size
        first += block.count(b"\n")
    if done < header.entries:
        raise InputError(
            f"line {first - 1}: the file ends after {done} of the {header.entries} entries that "
            f"line {header.line} declares."
        )
    return Entries(indices, values)


def _parse_plain(blocks: Iterable[bytes], count: int | None, header: Header) -> Entries | None:
    """The entries, if there are so many, all plainly written, in range and finite."""
    import scipy.io

    if not count or header.indices == 1:
        return None
    field = ("pattern", "real", "complex")[header.reals]
    layout = "coordinate" if header.indices else "array"
    sizes = "{} {} {}".format(*header.shape, count) if header.indices else f"{count} 1"
    banner = f"%%MatrixMarket matrix {layout} {field} general\n{sizes}\n".encode()
    stream = PlainStream(banner, blocks, header.indices, header.reals)
    try:
        parsed = scipy.io.mmread(stream, spmatrix=False)
    except MemoryError:
        raise
    except Exception:  # A number is out of range, or SciPy wants more of a stream than `read`.
        return None
    part = Entries([*parsed.coords], parsed.data) if header.indices else Entries([], parsed.ravel())
    return part if stream.lines == count and np.isfinite(part.values).all() else None


def _parse_words(block: bytes, first: int, header: Header) -> Entries:
    lines, width = _data_lines(block, first), header.indices + header.reals
    words: list[str] = []
    for number, line in lines:
        found = _words(line)
        if len(found) != width:
            raise InputError(
                f"line {number}: by the banner each entry has {width} number{'s' * (width > 1)}, "
                f"but {quote(line.strip())} has {len(found)}."
            )
        words += found
    table = text.parse_numbers(words, lambda k: lines[k // width][0]).reshape(-1, width)
    if table.dtype.kind == "c":
        number = lines[int(table.imag.any(axis=1).argmax())][0]
        raise InputError(f"line {number}: write a complex value as two real numbers.")
    indices = table[:, : header.indices]
    wrong = (indices < 1) | (indices > header.shape[: header.indices]) | (indices % 1 != 0)
    if wrong.any():
        row, axis = np.argwhere(wrong)[0]
        raise InputError(
            f"line {lines[row][0]}: the {('row', 'column')[axis]} index "
            f"{words[row * width + axis]} is not an integer from 1 to {header.shape[axis]}."
        )
    values = table[:, header.indices] if header.reals else np.ones(len(table))
    if header.reals == 2:
        values = assembly.join_parts(values, table[:, -1])
    return Entries(list(indices.T.astype(np.int64) - 1), values)


def _words(line: str) -> list[str]:
    return line.partition("%")[0].split()


def _data_lines(block: bytes, first: int) -> list[tuple[int, str]]:
    return [line for line in text.numbered_lines(block, first) if line[1].lstrip()[0] not in "%#"]


def _fault(part: Entries, done: int, header: Header) -> tuple[int, str] | None:
    """The first entry of a block that contradicts the header, and the cause."""
    if done + part.values.size > header.entries:
        cause = f"there are more entries than the {header.entries} of line {header.line}."
        return header.entries - done, cause
    if header.indices and header.symmetry in (SKEW, HERMITIAN):
        diagonal = part.indices[0] == part.indices[-1]
    elif header.symmetry == HERMITIAN:
        n, j = header.shape[0], np.arange(header.shape[0], dtype=np.int64)
        diagonal = np.isin(done + np.arange(part.values.size), j * n - j * (j - 1) // 2)
    else:
        return None
    return assembly.diagonal_fault(diagonal, part.values, header.symmetry)


def _unpack(values: Array, header: Header) -> Array:
    """A dense matrix from its columns, or from the columns of its lower triangle."""
    if header.symmetry == GENERAL:
        return values.reshape(header.shape, order="F")
    upper = np.triu(np.ones(header.shape, bool), int(header.symmetry == SKEW))
    A = np.zeros(header.shape, values.dtype)
    A[upper] = assembly.mirrored(values, header.symmetry)
    A.T[upper] = values
    return A

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from krylovfun import InputError, load
from krylovfun.io import market
from krylovfun.io.request import Request
from tests.io.samples import MARKET, A, as_array, written


def file(kind, *lines):
    return "\n".join([f"%%MatrixMarket matrix {kind}", *lines])


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("2.5D+03", 2500),
        ("+2.5", 2.5),
        ("2,5", 2.5),
        ("0,125", 0.125),
        ("1,234.5", 1234.5),
        ("\N{MINUS SIGN}.5", -0.5),
        ("1.5-300", 1.5e-300),
        ("7.", 7),
        ("1e-400", 0),
        ("5e-324", 5e-324),
        ("2.5 % a remark", 2.5),
    ],
)
def test_numbers_are_read_as_people_write_them(read, word, value):
    assert read(file("coordinate real general", "1 1 1", f"1 1 {word}"))[0, 0] == value
    assert read(file("array real general", "1 1", word))[0] == value


def test_a_value_under_an_integer_header_stands_as_written(read):
    text = file("coordinate integer general", "1 3 3", "1 1 2.75", "1 2 3e4", f"1 3 {2**70}")
    assert read(text).toarray().tolist() == [[2.75, 3e4, 2.0**70]]


@pytest.mark.parametrize("layout", [scipy.sparse.coo_array, np.array])
@pytest.mark.parametrize("plain", [True, False])
@pytest.mark.parametrize(
    ("symmetry", "expected"),
    [
        ("general", A[:2] * (1 + 2j)),
        ("symmetric", A + A.T),
        ("symmetric", 1j * (A + A.T)),
        ("skew-symmetric", A - A.T),
        ("hermitian", A + A.T + 1j * (A - A.T)),
    ],
)
def test_every_symmetry_is_expanded(read, layout, plain, symmetry, expected):
    data = written(scipy.io.mmwrite, layout(expected), symmetry=symmetry)
    assert np.array_equal(as_array(read(data if plain else data + b"% The end\n")), expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (file("coordinate pattern symmetric", "2 2 2", "1 1", "2 1"), [[1, 1], [1, 0]]),
        (file("coordinate real symmetric", "2 2 1", "1 2 5"), [[0, 5], [5, 0]]),
        (file("coordinate real symmetric", "2 2 2", "1 2 5", "2 1 5"), [[0, 5], [5, 0]]),
        (file("coordinate real general", "1 2 2", "1 2 5", "1.0 2e0 2"), [[0, 7]]),
        (file("coordinate real general", "1 2 0"), [[0, 0]]),
        ("%%MatrixMarket vector coordinate real general\n3 1\n2 5", [0, 5, 0]),
        ("%%MatrixMarket vector array complex general\n2\n1 2\n3 4", [1 + 2j, 3 + 4j]),
    ],
)
def test_patterns_repeats_both_triangles_and_vectors(read, text, expected):
    assert as_array(read(text)).tolist() == expected


@pytest.mark.parametrize(
    ("kind", "lines", "message"),
    [
        ("coordinate real general", ["2 2 2", "1 1 1"], "line 3: .* 1 of the 2 entries"),
        ("coordinate real general", ["2 2 1", "1 1 1", "", "2 2 1"], "line 5: .*more entries"),
        ("coordinate real general", ["2 2 1", "3 1 1"], "line 3: the row index 3"),
        ("coordinate real general", ["2 2 1", "1 0 1"], "line 3: the column index 0"),
        ("coordinate real general", ["2 2 1", "1 2.5"], "line 3: .* has 2"),
        ("coordinate real general", ["2 2 1", "1 1 2 3"], "line 3: .* has 4"),
        ("coordinate pattern general", ["2 2 1", "1 1 2"], "line 3: .* has 3"),
        ("coordinate real general", ["2 2 1", "1 1 1.5.3"], "line 3: '1.5.3' is not"),
        ("coordinate real general", ["2 2 1", "1 1 1e"], "line 3: '1e' is not"),
        ("coordinate real general", ["2 2 1", "1 1 1_0"], "line 3: '1_0' is not"),
        ("coordinate real general", ["2 2 1", "1 1 1e999"], "line 3: .*not a finite"),
        ("coordinate real general", ["2 2 1", "1 1 nan"], "line 3: .*not a finite"),
        ("coordinate real general", ["2 2 1", "1 1 1,234"], "line 3: .*thousands"),
        ("coordinate real general", ["2 2 2", "1 1 1.5", "2 2 2,5"], "line 4: .*decimal mark"),
        ("coordinate real general", ["2 2"], "line 2: expected the size"),
        ("coordinate real general", [], "line 1: .*ends before"),
        ("coordinate real skew-symmetric", ["2 2 2", "2 1 1", "2 2 3"], "line 4: .*must be zero"),
        ("array complex hermitian", ["2 2", "1 0", "2 1", "3 1"], "line 5: .*must be real"),
        ("coordinate real symmetric", ["2 3 0"], "line 2: .*square"),
        ("coordinate real symmetric", ["3 3 3", "2 1 1", "1 2 1", "3 1 1"], r"both \(2, 1\)"),
        ("coordinate quaternion general", ["1 1 0"], "line 1: .*'quaternion'"),
    ],
)
def test_a_body_that_contradicts_its_header_is_refused_by_line(read, kind, lines, message):
    with pytest.raises(InputError, match=message):
        read(file(kind, *lines))


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("block", [1, 7, 16, 50])
def test_values_and_line_numbers_do_not_depend_on_the_blocks(read, monkeypatch, end, block):
    monkeypatch.setattr(market, "BLOCK", block)
    data = MARKET.replace(b"\n", end)
    assert np.array_equal(read(data).toarray(), A)
    with pytest.raises(InputError, match="line 8: 'x'"):
        read(data.replace(b"-0.125", b"x"))


@pytest.mark.parametrize("tail", [b"3 3 1\n", b"x\n"])
def test_a_fault_after_the_last_entry_is_found_in_a_later_block(read, monkeypatch, tail):
    monkeypatch.setattr(market, "BLOCK", len(MARKET))
    with pytest.raises(InputError, match="line 10"):
        read(MARKET + tail)


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failure_while_scipy_reads_reaches_the_caller(error):
    def blocks():
        yield MARKET[: MARKET.index(b"-0.125") - 4]
        raise error

    with pytest.raises(error):
        market.read(blocks, Request(None, 1e6))


@pytest.mark.parametrize("change", [(b"", b""), (b"\n", b"\r\n\n"), (b" ", b"\t "), (b"e-", b"D-")])
def test_a_regular_file_is_never_parsed_word_by_word(read, monkeypatch, change):
    monkeypatch.delattr(market, "_parse_words")
    assert np.array_equal(read(MARKET.replace(*change)).toarray(), A)


def test_a_file_is_read_even_if_scipy_wants_more_of_a_stream(tmp_path, monkeypatch):
    path = tmp_path / "A.mtx"
    path.write_bytes(b"%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1.5\n2 1 -3\n")
    monkeypatch.setattr("scipy.io.mmread", lambda stream, **options: stream.seek(0))
    assert load(path).toarray().tolist() == [[0, 1.5], [-3, 0]]

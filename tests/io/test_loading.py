import bz2
import gzip
import io
import os
import pickle
import subprocess
import sys
import tracemalloc
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from krylovfun import InputError
from krylovfun.errors import MissingExtraError
from krylovfun.io import load
from tests.io import samples
from tests.io.samples import FILES, SPARSE, A, B, as_array, written

DATASETS = Path(__file__).parents[2] / "datasets"


@pytest.mark.parametrize("kind", FILES)
def test_every_format_is_recognised_from_its_content(read, kind):
    loaded = read(FILES[kind])
    assert loaded.dtype == np.float64
    assert np.array_equal(as_array(loaded), A)
    if scipy.sparse.issparse(loaded):
        assert type(loaded) is scipy.sparse.csr_array
        assert loaded.has_canonical_format
        assert loaded.indices.dtype == np.int32
    else:
        assert loaded.flags.writeable


@pytest.mark.parametrize(
    "kind", ["boeing", "matlab6", "matlab7", "matlab7.3", "petsc", "petsc64", "bundle", "zip"]
)
def test_a_right_hand_side_is_read_by_name_as_a_vector(read, kind):
    assert np.array_equal(read(FILES[kind], "b"), B)


@pytest.mark.parametrize("kind", FILES)
def test_a_name_that_is_not_there_is_never_ignored(read, kind):
    with pytest.raises(InputError, match="'K'"):
        read(FILES[kind], "K")


@pytest.mark.parametrize(
    "write",
    [
        samples.matlab,
        samples.matlab73,
        lambda variables: samples.matlab(variables, format="4"),
    ],
)
def test_matlab_variables_are_listed_and_chosen(read, write):
    Z = A[:2] * (1 - 2j)
    data = write({"K": scipy.sparse.csc_array(Z), "Z": Z, "counts": np.uint8([[200], [3]])})
    with pytest.raises(InputError, match="several arrays: 'K', 'Z', 'counts'"):
        read(data)
    assert np.array_equal(read(data, "K").toarray(), Z)
    assert np.array_equal(read(data, "Z"), Z)
    assert (read(data, "counts") * 2).tolist() == [400.0, 6.0]


@pytest.mark.parametrize("write", [samples.matlab, samples.matlab73])
def test_fields_of_structs_have_dotted_names(read, write):
    data = write({"old": {"K": A}, "new": {"K": 2 * A, "aux": {"b": B}}})
    assert np.array_equal(read(data, "new.K"), 2 * A)
    assert np.array_equal(read(data, "b"), B)
    with pytest.raises(InputError, match=r"'old\.K'"):
        read(data, "K")


def test_matlab_73_names_the_missing_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(MissingExtraError, match="hdf5"):
        read(FILES["matlab7.3"])


def test_hdf5_never_reads_other_files(read, tmp_path):
    (tmp_path / "raw").write_bytes(B.tobytes())
    (tmp_path / "other").write_bytes(samples.matlab73({"b": B}))
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other"), "b")
        outside = file.create_dataset("b", (3,), float, external=[(str(tmp_path / "raw"), 0, 24)])
        outside.attrs["MATLAB_class"] = np.bytes_("double")
    with pytest.raises(InputError, match="other files"):
        read(stream.getvalue())


@pytest.mark.parametrize(("scalar", "factor"), [(">f4", 1), (">c16", 1 + 2j)])
def test_petsc_scalars_are_told_apart(read, scalar, factor):
    data = samples.petsc(factor * A, factor * B, 2 * factor * B, scalar=scalar)
    assert np.array_equal(read(data).toarray(), (factor * A).astype(scalar))
    assert np.array_equal(read(data, "b2"), 2 * factor * B)


def test_a_dense_petsc_matrix_is_stored_by_rows(read):
    data = np.array([1211216, 3, 3, -1], ">i4").tobytes() + A.astype(">f8").tobytes()
    assert np.array_equal(read(data), A)


@pytest.mark.parametrize("storage", ["csr", "csc", "coo", "dia", "bsr"])
def test_every_storage_of_save_npz_is_read(read, storage):
    dense = np.kron(A[:2], [[1, 2j], [3, 4]])
    S = scipy.sparse.coo_array(dense)
    S = S.tobsr((2, 2)) if storage == "bsr" else S.asformat(storage)
    assert np.array_equal(read(written(scipy.sparse.save_npz, S)).toarray(), dense)


def test_numpy_files_keep_their_shape(read):
    data = written(np.savez, column=B[:, None], flags=np.array([True, False]))
    assert read(data, "column").shape == (3, 1)
    assert read(data, "flags").tolist() == [1.0, 0.0]
    with pytest.raises(InputError, match="'column', 'flags'"):
        read(data)


def test_a_name_reaches_into_the_only_member_of_an_archive(read):
    assert np.array_equal(read(samples.zipped({"p.mat": FILES["matlab7"]}), "b"), B)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize(
    "data",
    [
        pickle.dumps(Tripwire()),
        written(np.save, np.array([Tripwire()])),
        written(np.savez, A=np.array([Tripwire()])),
    ],
    ids=["pickle", "npy", "npz"],
)
def test_nothing_is_unpickled(read, data):
    with pytest.raises(InputError, match="pickle"):
        read(data)


def csc(indices, indptr):
    S = SPARSE.copy()
    S.indices[:], S.indptr[:] = indices, indptr
    S.has_sorted_indices = True
    return S


@pytest.mark.parametrize(
    "S",
    [
        csc([0, 2, 1, 2, 0, 3], SPARSE.indptr),
        csc([0, 2, 1, 2, -1, 2], SPARSE.indptr),
        csc(SPARSE.indices, [0, 4, 2, 6]),
    ],
)
def test_malformed_sparse_structure_is_refused(read, S):
    good = samples.matlab({"A": SPARSE})
    arrays = [np.int32(x).tobytes() for x in (SPARSE.indices, S.indices, SPARSE.indptr, S.indptr)]
    files = [
        good.replace(*arrays[:2]).replace(*arrays[2:]),
        samples.matlab73({"A": S}),
        samples.sparse_npz(
            format="csc", shape=(3, 3), data=S.data, indices=S.indices, indptr=S.indptr
        ),
    ]
    for data in files:
        with pytest.raises(InputError, match="index"):
            read(data)


def test_a_wrong_type_code_in_a_mat_file_is_an_error(read):
    data = bytearray(samples.matlab({"A": A}))
    data[-A.nbytes - 8] = 0xEE
    with pytest.raises(InputError, match="type 238"):
        read(data)


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return written(np.lib.format.write_array_header_1_0, header)


def compressed_variable(size):
    packed = zlib.compress(np.uint32([14, size]).tobytes() + bytes(size))
    return samples.matlab({}) + np.uint32([15, len(packed)]).tobytes() + packed


TOO_LARGE = {
    "entries": lambda: samples.MARKET.replace(b"3 3 6", b"3 3 6000000000"),
    "rows": lambda: samples.MARKET.replace(b"3 3 6", b"3000000000 3 6"),
    "array": lambda: b"%%MatrixMarket matrix array real general\n99999 99999\n1\n",
    "boeing": lambda: samples.BOEING.replace(b"           6   ", b"  6000000000   "),
    "npy": lambda: npy_header((10**6, 10**6)),
    "petsc": lambda: np.array([1211216, 3, 3, 2**31 - 1], ">i4").tobytes(),
    "matlab": lambda: samples.matlab({"A": scipy.sparse.csc_array((2**31 - 1, 1))}),
    "matlab7.3": lambda: samples.matlab73({"A": scipy.sparse.csc_array((2**40, 1))}),
    "gzip": lambda: gzip.compress(bytes(2**20)) * 100,
    "bzip2": lambda: bz2.compress(bytes(2**20)) * 100,
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_what_is_past_the_limit_is_refused_without_allocating_it(read, kind):
    data = TOO_LARGE[kind]()
    read(FILES["matlab7.3"])  # Imports do not count.
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"limit of 50,000,000 bytes.*max_bytes"):
            read(data, max_bytes=5e7)
        assert tracemalloc.get_traced_memory()[1] < 2.5e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "data",
    [compressed_variable(10**5), samples.zipped({"b": b"1\n" * 10**5}), b"1\n" * 10**5],
    ids=["matlab", "zip", "plain"],
)
def test_the_limit_covers_members_variables_and_the_file(read, data):
    with pytest.raises(InputError, match="limit of 10,000 bytes"):
        read(data, max_bytes=10**4)


def test_content_that_compresses_very_well_is_still_read(read):
    assert np.array_equal(read(gzip.compress(written(np.save, np.ones(10**5)))), np.ones(10**5))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no known matrix format"),
        (b"<!DOCTYPE html>\n404", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12", "git lfs pull"),
        (b"# name: A\n# type: sparse matrix\n1 1 2.5\n", "Octave"),
        (samples.zipped({"[Content_Types].xml": b""}), "Export the sheet as CSV"),
        (samples.tar({"m/m.mtx": samples.MARKET[:-11]}), "member 'm/m.mtx': line 8"),
        (written(np.save, [1, np.nan]), "value 2 is nan"),
        (written(np.save, ["a"]), "not numbers"),
        (samples.matlab({"note": "text"}), "no numeric array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_error_names_the_file_and_the_cause(read, data, cause):
    with pytest.raises(InputError, match=f"sample: .*{cause}"):
        read(data)


def test_bad_arguments_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.mtx: cannot be read"):
        load(tmp_path / "absent.mtx")
    with pytest.raises(InputError, match="cannot be read"):
        load(tmp_path)
    with pytest.raises(InputError, match="path must"):
        load(3)
    with pytest.raises(InputError, match="name must"):
        load(tmp_path, 0)
    with pytest.raises(InputError, match="max_bytes must"):
        load(tmp_path, max_bytes=None)


@pytest.mark.skipif(
    os.name != "posix" or not os.path.isdir("/dev/fd"), reason="needs named file descriptors"
)
def test_a_pipe_is_read():
    source, sink = os.pipe()
    os.write(sink, FILES["gzip"])
    os.close(sink)
    try:
        assert np.array_equal(load(f"/dev/fd/{source}").toarray(), A)
    finally:
        os.close(source)


def test_importing_the_package_imports_no_reader():
    heavy = "{'scipy.io', 'h5py', 'tarfile', 'krylovfun.io.detect'}"
    code = f"import sys, krylovfun.io; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_sample_matrices_are_what_their_readme_says():
    K, M = (load(DATASETS / f"disc_{name}.mtx").toarray() for name in ("stiffness", "mass"))
    first_bessel_zero = 2.404825557695773
    lowest = scipy.linalg.eigh(K, M, subset_by_index=(0, 0), eigvals_only=True)[0]
    assert lowest == pytest.approx(first_bessel_zero**2, rel=0.01)
    assert load(DATASETS / "disc_initial.mtx").shape == (len(K),)
    expected = np.sort(-2 * np.cos(2 * np.pi * np.arange(200) / 200 - 0.1))
    ring = load(DATASETS / "ring.mtx").toarray()
    np.testing.assert_allclose(np.linalg.eigvalsh(ring), expected, atol=1e-13)

import errno
import os
import signal
import stat

import numpy as np
import pytest
import scipy.io

from krylovfun import InputError
from krylovfun.io import atomic_write, check_output, load, save
from krylovfun.io.output import EXTENSIONS

REAL = np.array([[np.pi, -1e-300], [1 / 3, 1.7976931348623157e308], [5e-324, 1e16]])
COMPLEX = REAL - 1j * REAL[::-1]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.mark.parametrize("extension", [*EXTENSIONS, ".NPY"])
@pytest.mark.parametrize("array", [REAL, REAL[:, 0], COMPLEX, COMPLEX[:, 1], np.eye(2, dtype=int)])
def test_a_saved_array_comes_back_exactly(tmp_path, extension, array):
    path = tmp_path / f"x{extension}"
    save(path, array)
    assert np.array_equal(load(path), array)
    assert os.listdir(tmp_path) == [path.name]


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("x.mtx", scipy.io.mmread),
        ("x.mat", lambda path: scipy.io.loadmat(path)["x"]),
        ("x.csv", lambda path: np.loadtxt(path, complex, delimiter=",")),
    ],
)
def test_other_programs_read_what_is_saved(tmp_path, name, reader):
    save(tmp_path / name, COMPLEX)
    assert np.array_equal(reader(tmp_path / name), COMPLEX)


def test_three_axes_need_a_binary_format(tmp_path):
    array = np.arange(24.0).reshape(2, 3, 4)
    save(tmp_path / "x.mat", array)
    assert np.array_equal(load(tmp_path / "x.mat"), array)
    with pytest.raises(InputError, match=r"3 axes needs \.npy or \.mat"):
        save(tmp_path / "x.csv", array)


def test_a_bad_path_is_refused_before_any_work(tmp_path):
    (tmp_path / "folder.npy").mkdir()
    for name, message in [
        ("x.xlsx", "extension must be one of .npy"),
        ("absent/x.npy", "no folder"),
        ("folder.npy", "is a folder"),
        ("x" * 300 + ".npy", "too long"),
    ]:
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name)
    assert check_output(tmp_path / "x.PNG", [".png"]) == tmp_path / "x.PNG"
    assert os.listdir(tmp_path) == ["folder.npy"]


def test_a_path_without_write_permission_is_refused(tmp_path, monkeypatch):
    (tmp_path / "old.npy").touch()
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # Modes do not bind root.
    for name in ("old.npy", "new.npy"):
        with pytest.raises(InputError, match="read-only"):
            check_output(tmp_path / name)


@pytest.mark.parametrize(
    ("refused", "code", "message"),
    [
        ("x.npy", errno.EACCES, "another program has it open"),
        (".part", errno.EACCES, "permission is denied"),
        (".part", errno.EINVAL, os.strerror(errno.EINVAL).lower()),
    ],
    ids=["an open file", "a folder's rights", "a character in the name"],
)
def test_what_windows_refuses_is_found_before_the_work(
    tmp_path, monkeypatch, refused, code, message
):
    def opening(path, *arguments, allow=os.open):
        if os.fspath(path).endswith(refused):
            raise OSError(code, os.strerror(code))
        return allow(path, *arguments)

    (tmp_path / "x.npy").write_bytes(b"old")
    monkeypatch.setattr(os, "open", opening)
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / "x.npy")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_the_old_file_survives_a_rename_that_windows_refuses(tmp_path, monkeypatch):
    def in_use(draft, target):
        raise PermissionError(errno.EACCES, "Access is denied", os.fspath(draft))

    (tmp_path / "x.npy").write_bytes(b"old")
    monkeypatch.setattr(os, "replace", in_use)
    with pytest.raises(PermissionError, match=r"denied.*x\.npy'"):
        save(tmp_path / "x.npy", REAL)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("extension", [".npy", ".mat", ".mtx", ".csv"])
def test_the_old_file_survives_a_write_that_runs_out_of_room(tmp_path, extension):
    resource = pytest.importorskip("resource")
    path = tmp_path / f"x{extension}"
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        with pytest.raises(OSError, match=path.name):
            save(path, np.ones(300))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == [path.name]


def test_the_old_file_survives_a_full_disk_that_shows_only_at_the_end(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "x.npy"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*x\.npy"):
        save(path, REAL)
    assert path.read_text() == "old"


def test_the_old_file_survives_ctrl_c(tmp_path):
    def interrupted():
        with atomic_write(path, text=True) as stream:
            stream.write("new")
            stream.flush()
            signal.default_int_handler(signal.SIGINT, None)

    path = tmp_path / "x.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == [path.name]


@posix
def test_replacing_keeps_links_and_permissions(tmp_path):
    path, link = tmp_path / "x", tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    with atomic_write(link) as stream:
        stream.write(b"new")
    assert link.is_symlink()
    assert path.read_bytes() == b"new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@posix
def test_a_named_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "x.txt")
    with open(os.open(tmp_path / "x.txt", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        save(tmp_path / "x.txt", [1, 2])
        assert pipe.read() == "1.0\n2.0\n"

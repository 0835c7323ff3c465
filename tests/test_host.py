"""The library leaves its process as it found it, and runs without what only Linux has."""

import ast
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.io
import scipy.linalg

import krylovfun as kf
from tests.actions import reference as ref
from tests.processes import ROOT, python


def test_the_source_never_touches_the_warning_filters():
    used = set()
    for path in (ROOT / "krylovfun").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            match node:
                case ast.Attribute(value=ast.Name(id="warnings"), attr=name):
                    used.add(name)
                case ast.ImportFrom(module="warnings"):
                    used.update(alias.name for alias in node.names)
    assert used == {"warn"}


def test_calls_from_several_threads_leave_the_warning_filters_alone():
    case = ref.Grid(400, shift=0.1)
    b = ref.random(case.n)

    def call(k):
        if k % 2:
            return kf.sqrtmv(case.A, b, poles="aaa")
        return kf.compat.funm_multiply_krylov(lambda X: scipy.linalg.sqrtm(X), case.A, b)

    call(0), call(1)  # SciPy's modules add filters of their own as they are imported.
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        for x in pool.map(call, range(12)):
            ref.assert_close(x, case.exact("sqrt", b), 1e-6)
    assert warnings.filters == before
    with pytest.raises(kf.AccuracyWarning):  # pytest's settings make it an error
        kf.sqrtmv(case.A, b, rtol=1e-17)


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("action", ["always", "error"])
def test_scipys_sqrtm_does_not_warn_of_the_planners_samples(singular, action):
    A, b = 4e4 * ref.tridiagonal(200).tolil(), ref.random(200)
    A[0, 0] = A[-1, -1] = 4e4 if singular else 8e4
    values, V = np.linalg.eigh(A.toarray())
    values[0] *= not singular
    with warnings.catch_warnings(action=action, record=True) as caught:
        x = kf.compat.funm_multiply_krylov(lambda X: scipy.linalg.sqrtm(X), A, b)
    assert not caught
    ref.assert_close(x, V @ (np.sqrt(values) * (b @ V)), 1e-6)


def test_a_warning_at_a_sample_is_no_error_of_the_call():
    case = ref.Grid(200)
    b = ref.random(case.n)

    def inverse(X):
        if np.abs(X.diagonal()).min() < case.eigenvalues.min() / 100:
            warnings.warn("Matrix is nearly singular.", RuntimeWarning, stacklevel=1)
        return np.linalg.inv(X)

    x = kf.compat.funm_multiply_krylov(inverse, case.A, b)  # pytest's settings make it an error
    ref.assert_close(x, case.exact(np.reciprocal, b), 1e-6)


def test_a_rational_fit_that_stops_short_says_nothing():
    case = ref.Grid(300)
    b = ref.random(case.n)
    with warnings.catch_warnings(action="error"):
        result = kf.evaluate(lambda z: np.cos(100 * z), case.A, b, poles="aaa", check=False)
    ref.assert_honest(result, case.exact("cos", b, 100.0))


def test_solves_and_progress_bars_leave_no_variable_thread_or_start_method():
    script = """
import multiprocessing, os, threading, numpy as np, krylovfun as kf
os.environ.pop("KMP_DUPLICATE_LIB_OK", None)
before = dict(os.environ)
L = kf.gallery.laplacian2d(8)
kf.expmv(L, np.ones(64), -0.01, method="shift-invert", progress=True)
kf.study.convergence("exp", L, t=-0.01, methods=["lanczos"])
print(multiprocessing.get_start_method(allow_none=True), threading.active_count())
print(os.environ == before)
"""
    assert python(script).split() == ["None", "1", "True"]


WITHOUT_POSIX = """
import errno, os, signal, sys, warnings
import numba, psutil, scipy.io, scipy.sparse.linalg, threadpoolctl, tqdm.auto
threadpoolctl.ThreadpoolController()

def no_such_files(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/sys/", "/proc/self/cgroup")):
        raise FileNotFoundError(errno.ENOENT, "No such file")

def unsupported(*arguments, **keywords):
    raise OSError(errno.ENOTSUP, "Operation not supported")

sys.addaudithook(no_such_files)
sys.modules.update(dict.fromkeys(["resource", "fcntl", "termios", "pwd"]))
for name in "fork register_at_fork sched_getaffinity sysconf getuid fchmod mkfifo".split():
    vars(os).pop(name, None)
for name in "SIGPIPE SIGALRM SIGHUP SIGKILL setitimer pthread_kill pthread_sigmask".split():
    vars(signal).pop(name, None)
os.chmod = os.fsync = unsupported
warnings.filterwarnings("error", category=EncodingWarning, module="krylovfun")

from krylovfun.cli import main
name = "\\N{GREEK CAPITAL LETTER OMEGA}" if sys.getfilesystemencoding() == "utf-8" else "Omega"
os.rename("K.mtx", f"{name}.mtx")
for line in (
    f"apply exp {name}.mtx b.npy --mass M.mtx -t -0.01 --method shift-invert -o u.csv",
    "apply exp gallery:laplacian2d:250 random:1 -t -1e-5 -o x.npy",
    f"inspect {name}.mtx",
    "study exp gallery:laplacian2d:8 -t -0.01 --csv study.csv",
):
    try:
        main(line.split())
    except SystemExit as exit:
        assert exit.code == 0, line
from krylovfun.kernels import compiler_failure
assert compiler_failure() is None and "krylovfun.kernels.compiled.fused" in sys.modules
"""


def test_the_command_runs_without_posix_and_without_utf_8(tmp_path):
    case = ref.elements()
    b = ref.random(case.n)
    scipy.io.mmwrite(tmp_path / "K.mtx", case.A)
    scipy.io.mmwrite(tmp_path / "M.mtx", case.M)
    np.save(tmp_path / "b.npy", b)
    (tmp_path / "u.csv").touch()
    # The terminal's encoding has no Greek.
    python(WITHOUT_POSIX, "-X", "warn_default_encoding", cwd=tmp_path, PYTHONIOENCODING="cp1252")
    ref.assert_close(np.loadtxt(tmp_path / "u.csv"), case.exact("exp", b, -0.01), M=case.M)

"""The limit on BLAS threads."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import scipy.sparse as sp

from krylovfun.solvers import FactorCache, Pencil, blas, serial_blas, superlu
from tests.processes import python


class OfTheProcess:
    """Every BLAS under older threadpoolctl."""

    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count

    @contextmanager
    def limit(self, limits):
        yield


class OfEachThread(OfTheProcess, threading.local):
    """MKL, and OpenBLAS with OpenMP, under threadpoolctl 3.8."""


class OfOneThread(OfTheProcess):
    """OpenBLAS with its own threads, under threadpoolctl 3.8."""

    controller = None

    def set_num_threads(self, count):
        if self.controller is None or not self.controller.is_alive():
            self.controller = threading.current_thread()
        if self.controller is threading.current_thread():
            self.num_threads = count

    @contextmanager
    def limit(self, limits):
        yield
        if self.controller is threading.current_thread():
            self.controller = None


@pytest.fixture(params=[OfTheProcess, OfEachThread, OfOneThread])
def library(request, monkeypatch):
    library = request.param()
    controller = SimpleNamespace(lib_controllers=[library], limit=library.limit)
    monkeypatch.setattr(blas, "_controller", lambda: controller)
    return library


@pytest.mark.parametrize("leaving", [(0, 1, 2), (2, 1, 0), (1, 0, 2)])
@pytest.mark.parametrize("threads", [1, 2, 3])
def test_the_limit_lasts_while_it_is_used_and_no_longer(library, threads, leaving):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two, ThreadPoolExecutor(1) as three:
        pools = [(one, two, three)[k % threads] for k in range(3)]
        uses = {k: serial_blas() for k in range(3)}

        def counts(pools):
            return {pool.submit(lambda: library.num_threads).result() for pool in pools}

        for k, use in uses.items():
            pools[k].submit(use.__enter__).result()
        for k in leaving:
            assert counts(pools[k] for k in uses) == {1}
            pools[k].submit(uses.pop(k).__exit__, None, None, None).result()
        assert counts(pools) | {library.num_threads} == {4}
        library.set_num_threads(3)
        assert library.num_threads == 3


def test_a_count_that_the_host_sets_meanwhile_stays(library):
    with serial_blas():
        library.set_num_threads(3)
    assert library.num_threads == 3


def test_the_limit_reaches_the_thread_that_factorizes(library, monkeypatch):
    seen, splu = [], superlu.splu

    def watched(*arguments, **keywords):
        seen.append(library.num_threads)
        return splu(*arguments, **keywords)

    monkeypatch.setattr(superlu, "splu", watched)
    cache = FactorCache(Pencil(sp.eye_array(3, format="csr"), hermitian=False), "superlu")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(cache.factor, -1.0).result()
    assert seen == [1]


INSTALLED = """
import os
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from krylovfun.solvers import serial_blas

def counts():
    return {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"}

one, two = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
first, second, before = serial_blas(), serial_blas(), counts()
if max(before, default=1) == 1:
    raise SystemExit(print("no threads"))
"""


def with_installed_blas(script):
    variables = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "2")
    if (printed := python(INSTALLED + script, **variables)) == "no threads":
        pytest.skip("needs a BLAS whose threads can be counted, and two CPUs")
    return printed


def test_the_installed_blas_is_left_as_it_was_and_in_the_hands_of_the_host():
    script = """
one.submit(first.__enter__).result()
two.submit(second.__enter__).result()
one.submit(first.__exit__, None, None, None).result()
print(two.submit(counts).result())
two.submit(second.__exit__, None, None, None).result()
print(counts() == one.submit(counts).result() == two.submit(counts).result() == before)
with threadpool_limits(1):
    print(counts())
"""
    assert with_installed_blas(script).split() == ["{1}", "True", "{1}"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_a_solve_gets_its_threads_back():
    script = """
one.submit(first.__enter__).result()
if os.fork() == 0:
    print(counts() == before, flush=True)
    os._exit(0)
os.wait()
"""
    assert with_installed_blas(script) == "True"

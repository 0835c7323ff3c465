"""The cache of compiled kernels, which the processes of a job fill at the same time."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, subprocess, sys
import numpy as np
from krylovfun.kernels.compiled.jit import kernel

@kernel
def last(x):
    return x[len(x) - 1]

def overtaken(draft, path, replace=os.replace):
    os.replace = replace
    subprocess.run([sys.executable, __file__, "float64"], check=True)
    replace(draft, path)
    os.replace = lambda *paths: os._exit(0)

if "overtaken" in sys.argv:
    os.replace = overtaken
print(float(last(np.arange(5, dtype=sys.argv[1]))))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT, "utf-8")

    def launch(*arguments):
        command = [sys.executable, tmp_path / "script.py", *arguments]
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output(command, env=variables, text=True, timeout=120).strip()

    return launch


def test_processes_that_save_at_once_do_not_mix_up_their_signatures(run):
    run("int64", "overtaken")
    assert (run("int64"), run("float64")) == ("4.0", "4.0")


@pytest.mark.parametrize("file", ["*.nbc", "*.nbi"])
def test_a_damaged_file_is_replaced_and_a_sound_one_is_reused(run, tmp_path, file):
    run("int64")
    [saved] = tmp_path.rglob(file)
    saved.write_bytes(saved.read_bytes()[:50])
    assert run("int64") == "4.0"
    mended = saved.stat()
    assert mended.st_size > 50
    assert run("int64") == "4.0"
    assert saved.stat().st_mtime_ns == mended.st_mtime_ns

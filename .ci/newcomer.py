"""What a newcomer does, in an empty folder, on a machine that shows no cgroup and so no limit.

Run it with the Python of an environment that has the wheel and nothing else.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.linalg

ROOT = Path(__file__).resolve().parents[1]

# A mount namespace would hide the files too, but takes privileges that a CI job may lack.
HIDING = """
import sys

def hide(event, arguments):
    if event == "open" and "cgroup" in str(arguments[0]).replace("_cgroups", ""):
        raise FileNotFoundError(2, "No such file or directory", arguments[0])

sys.addaudithook(hide)
"""


def run(program: str, *arguments: object) -> str:
    command = [str(Path(sys.executable).with_name(program)), *map(str, arguments)]
    return subprocess.check_output(command, encoding="utf-8")


def the_readme_runs(cache: Path) -> None:
    readme = (ROOT / "README.md").read_text("utf-8")
    for line in re.findall(r"^\$ (.*)", readme, re.MULTILINE):
        print(run(*shlex.split(line)))
    assert np.load("u.npy").shape == (10**6,)
    assert list(cache.rglob("*.wave_*.nbc")), "a million unknowns ran without the compiled kernel"
    for block in re.findall(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL):
        print(run("python", "-W", "error", "-c", block))


def finite_elements_are_right() -> None:
    files = [ROOT / "datasets" / f"disc_{name}.mtx" for name in ("stiffness", "mass", "initial")]
    options = "--mass", files[1], "-t", -0.05, "-o", "u.npy", "--json"
    report = json.loads(run("krylovfun", "apply", "exp", files[0], files[2], *options))
    K, M, b = (scipy.io.mmread(file, spmatrix=False) for file in files)
    values, V = scipy.linalg.eigh(K.toarray(), M.toarray())
    exact = V @ (np.exp(-0.05 * values) * (V.T @ (M @ b.ravel())))
    error = np.load("u.npy") - exact
    assert report["converged"]
    assert error @ (M @ error) <= 1e-16 * exact @ (M @ exact)


with tempfile.TemporaryDirectory() as site, tempfile.TemporaryDirectory() as folder:
    Path(site, "sitecustomize.py").write_text(HIDING, "utf-8")
    os.environ.update(PYTHONPATH=site, NUMBA_CACHE_DIR=site)
    os.chdir(folder)
    run("python", "-c", "from krylovfun._cgroups import *; assert not [*memory_allowances()]")
    the_readme_runs(Path(site))
    finite_elements_are_right()
    os.chdir(ROOT)

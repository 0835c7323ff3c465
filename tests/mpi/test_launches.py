"""The collective tests, and the examples of the manual, under mpiexec."""

import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_collective_suite(mpiexec, ranks, tmp_path):
    # Under `-m mpi4py` a rank that fails ends the others, which may be waiting for it.
    command = [sys.executable, "-m", "mpi4py", "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider"]
    run = mpiexec(
        ranks,
        *command,
        "tests/mpi/ranks",
        seconds=600,
        cwd=ROOT,
        KRYLOVFUN_TEST_RANKS="1",
        PYTEST_DEBUG_TEMPROOT=str(tmp_path),
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert len(re.findall(r"\d+ passed", run.stdout)) == ranks


def test_the_examples_of_the_manual(mpiexec, tmp_path):
    page = (ROOT / "docs" / "clusters.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(# mpiexec .*?)```", page, re.DOTALL)
    assert len(blocks) == page.count("```python") > 0
    (tmp_path / "examples.py").write_text("\n".join(blocks))
    run = mpiexec(2, sys.executable, "-m", "mpi4py", "examples.py", cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr

"""Every example in the manual runs."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)


def program(page):
    """The Python blocks of a page. Those for several processes are run by the MPI tests."""
    return "\n".join(b for b in blocks(page, "python") if not b.startswith("# mpiexec"))


def commands(page):
    text = "".join(blocks(page, "console")).replace("\\\n", " ")
    return [
        shlex.split(line, comments=True) for line in re.findall(r"^\$ (krylovfun.*)", text, re.M)
    ]


@pytest.fixture
def python(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")

    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if program(p) or commands(p)], ids=lambda p: p.name
)
def test_the_examples_of_a_page_run(page, python, tmp_path):
    if page.name != "README.md":  # whose examples are for an empty folder
        shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    for arguments in [("-c", program(page)), *(("-m", *words) for words in commands(page))]:
        done = python(*arguments)
        assert done.returncode == 0, done.stderr
        assert "Warning" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_script_runs(script, python, tmp_path):
    done = python(str(script), str(tmp_path))
    assert done.returncode == 0, done.stderr
    assert done.stdout or list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\(([^)#:]+)[)#]", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []

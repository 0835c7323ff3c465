import errno
import os
import select
import shutil
import signal
import subprocess
import sys

import pytest

import krylovfun as kf

COMMAND = [sys.executable, "-m", "krylovfun"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


@pytest.mark.parametrize("command", ["", "apply", "inspect", "study"])
def test_help_has_examples(run, command):
    assert f"  krylovfun {command}" in run(f"{command} --help").stdout.partition("Examples:")[2]


def test_runs_as_a_module_and_knows_its_version():
    done = subprocess.run([*COMMAND, "--version"], capture_output=True, text=True, check=True)
    assert done.stdout == f"krylovfun {kf.__version__}\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("apply exp", "Missing argument"),
        ("apply expm A.mtx", "is not one of exp"),
        ("apply phi:-1 A.mtx", "k must be an integer"),
        ("apply exp absent.mtx", "absent.mtx"),
        ("apply exp all.mat", "Choose one as FILE:NAME"),
        ("apply exp b.txt", "where a square matrix is needed"),
        ("apply exp laplacian2d:4", "write gallery:laplacian2d:4"),
        ("apply exp gallery:laplacian2d:4 b.txt", "length 8, but the matrix has order 16"),
        ("apply exp gallery:laplacian2d:4 --mass A.mtx", "A.mtx has order 8"),
        ("apply exp A.mtx unit:0", "from 1 to 8"),
        ("apply exp A.mtx random:x", "whole number"),
        ("apply exp A.mtx -t 0,5", "decimal point"),
        ("apply exp A.mtx -t nan", "must be finite"),
        ("apply exp A.mtx --rtol -1", "rtol must be"),
        ("apply exp A.mtx --memory lots", "500M or 4G"),
        ("apply exp A.mtx --solver lu", "amg, not 'lu'"),
        ("apply exp A.mtx --method lanczos --poles -1", "--method lanczos takes no poles"),
        ("apply exp A.mtx --true-error", "needs an exact formula"),
        ("apply exp A.mtx -o x.xlsx", "extension must be"),
        ("apply exp A.mtx -o absent/x.npy", "no folder"),
        ("apply exp A.mtx -o ./A.mtx", "it is an input"),
        ("apply exp A.mtx all.mat:b -o all.mat", "it is an input"),
        ("inspect A.mtx -t 0", "nothing to compute"),
        ("study exp A.mtx b.txt --csv b.txt", "it is an input"),
        ("study exp A.mtx --plot x.png --csv x.png", "a file of its own"),
        ("study exp A.mtx --plot X.png --csv x.png", "both name"),
        ("study exp A.mtx --panel time", "needs --plot"),
        ("study exp A.mtx -t 1 -t 2 --reference b.txt", "single -t"),
    ],
)
def test_a_mistake_gets_a_message_and_changes_no_file(run, report, folder, line, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = run(line, 2)
    assert message in result.stderr
    assert not result.stdout
    assert report(line, 2)["status"] == "bad_input"
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("apply sqrt A.mtx -t -1", "sqrt is undefined"),
        ("apply exp A.mtx -t 1000", "overflows"),
        ("study log A.mtx -t -1", "log is undefined"),
    ],
)
def test_a_problem_without_an_answer_has_its_own_exit_code(report, line, message):
    found = report(line, 4)
    assert found["status"] == "no_answer"
    assert message in found["message"]


@pytest.mark.parametrize(
    ("failure", "message"),
    [(MemoryError(), "Out of memory"), (OSError(errno.ENOSPC, "No space left"), "No space left")],
)
def test_a_failure_of_the_system_has_its_own_exit_code(run, monkeypatch, failure, message):
    def fail(*arguments):
        raise failure

    monkeypatch.setattr("krylovfun.io.save", fail)
    assert message in run("apply exp A.mtx -o x.npy", 1).stderr


@pytest.mark.parametrize("code", [errno.EPIPE, errno.EINVAL], ids=["POSIX", "Windows"])
def test_a_closed_pipe_gets_no_message(run, monkeypatch, code):
    def echo(text, *, err=False):
        assert not err, text
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("click.echo", echo)
    assert not run("apply exp A.mtx", 1).output


@posix
def test_file_names_stay_text(run):
    shutil.copy("A.mtx", "a:\x1b[2J.mtx")
    assert "a:\\x1b[2J.mtx" in run("apply exp 'a:\x1b[2J.mtx'").stdout
    assert "b\\x1b[2J.mtx" in run("apply exp 'b\x1b[2J.mtx'", 2).stderr


def read_until(descriptor, mark):
    text = b""
    while mark not in text:
        assert select.select([descriptor], [], [], 120)[0], text
        text += os.read(descriptor, 4096)
    return text


@posix
def test_long_work_shows_progress_on_a_terminal_and_obeys_ctrl_c(folder):
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    line = "apply cos gallery:laplacian2d:100 -t 30 --method lanczos --maxiter 10000000 -o x.npy"
    with subprocess.Popen([*COMMAND, *line.split()], stderr=terminal) as process:
        try:
            text = read_until(screen, b"lanczos")
            process.send_signal(signal.SIGINT)
            text += read_until(screen, b"Interrupted.")
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert b"Traceback" not in text
    assert not list(folder.glob("*x.npy*"))

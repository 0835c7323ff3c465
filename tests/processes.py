"""For what shows only in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def python(script, *options, cwd=None, **variables):
    """What a script prints, in a new interpreter with these options and environment variables."""
    done = subprocess.run(
        [sys.executable, *options, "-c", script],
        env={**os.environ, "PYTHONPATH": str(ROOT), **variables},
        cwd=cwd,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=400,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()

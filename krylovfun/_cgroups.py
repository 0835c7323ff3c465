"""The limits that Linux's control groups, of version 1 or 2, put on this process.

Slurm and systemd run a job in a nested group, which the limit of every ancestor binds too. Most
machines set no limit, and other systems have none of these files: then nothing is reported.
"""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

ROOT = Path("/")

# Lines of /proc/self/cgroup and /proc/self/mountinfo, as proc(5) describes them. A mount shows one
# group and its descendants: in a container, often the container's own.
MEMBERSHIP = re.compile(r"^\d+:([^:\n]*):(.*)$", re.MULTILINE)
MOUNT = re.compile(r"^(?:\S+ ){3}(\S+) (\S+) .* - cgroup(2?) \S* (\S+)$", re.MULTILINE)

# The files of (limit, usage), and the entry of memory.stat for the part of the usage that is
# cached files, which the kernel gives back on demand. Beyond memory.high a process is throttled.
MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.high", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def memory_allowances() -> Iterator[int]:
    """The bytes that are left under each limit."""
    for group in _groups("memory"):
        for limit_file, usage_file, cached in MEMORY_FILES:
            for limit in _numbers(group / limit_file):
                used = sum(_numbers(group / usage_file))
                found = re.search(rf"^{cached} (\d+)$", _read(group / "memory.stat"), re.MULTILINE)
                yield limit - used + (int(found[1]) if found else 0)


@cache
def cpu_quotas() -> tuple[int, ...]:
    """Each quota of CPU time, rounded up to whole CPUs. They are read once: every call asks."""
    files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    pairs = ([n for file in files for n in _numbers(group / file)] for group in _groups("cpu"))
    return tuple(math.ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2 and all(pair))


@cache
def _groups(controller: str) -> set[Path]:
    """The folders of this process's group and of its ancestors, as far as they are mounted."""
    # Version 2 has a single hierarchy, for which the kernel lists no controller.
    own = dict.fromkeys(["", controller], PurePosixPath("/"))
    for listed, path in MEMBERSHIP.findall(_read(ROOT / "proc/self/cgroup")):
        own.update(dict.fromkeys(own.keys() & listed.split(","), PurePosixPath(path)))
    # The usual places, should the table of mounts be unreadable.
    mounts = [(hierarchy, "/", f"/sys/fs/cgroup/{hierarchy}") for hierarchy in own]
    for top, folder, version_2, options in MOUNT.findall(_read(ROOT / "proc/self/mountinfo")):
        if version_2 or controller in options.split(","):
            mounts.append(("" if version_2 else controller, _unescaped(top), _unescaped(folder)))
    return {
        ROOT / folder.lstrip("/") / group.relative_to(top)
        for hierarchy, top, folder in mounts
        for group in (own[hierarchy], *own[hierarchy].parents)
        if group.is_relative_to(top)
    }


def _unescaped(path: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), path)


def _numbers(file: Path) -> list[int]:
    """The numbers in a file. "max" and -1 stand for no limit, and are left out."""
    return [int(word) for word in _read(file).split() if word.isdecimal()]


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""

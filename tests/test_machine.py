"""Memory and CPUs, on file systems laid out as those of other machines are."""

import os
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import krylovfun as kf
from krylovfun import _cgroups, _machine

GIB = 2**30
FREE = 100 * GIB
UNLIMITED_V1 = 9223372036854771712

V2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"


def v1(controllers, top="/", under="/sys/fs/cgroup"):
    return f"35 26 0:30 {top} {under}/{controllers} rw shared:9 - cgroup cgroup rw,{controllers}\n"


def group(folder, **files):
    return {f"{folder}/{name.replace('_', '.', 1)}": text for name, text in files.items()}


def process(cgroup, mountinfo):
    return {"proc/self/cgroup": cgroup, "proc/self/mountinfo": mountinfo}


# Each machine: its files, and the memory and CPUs that they leave of FREE and of 16.
MACHINES = {
    "macOS or Windows": ({}, FREE, 16),
    "a desktop without limits": (
        process("0::/user.slice/session-2.scope\n", V2)
        | group("sys/fs/cgroup/user.slice", memory_max="max", memory_high="max", memory_current=GIB)
        | group("sys/fs/cgroup/user.slice/session-2.scope", memory_max="max", cpu_max="max 100000"),
        FREE,
        16,
    ),
    "version 1 without limits": (
        process("4:memory:/\n3:cpu,cpuacct:/\n", v1("memory") + v1("cpu,cpuacct"))
        | group("sys/fs/cgroup/memory", memory_limit_in_bytes=UNLIMITED_V1)
        | group("sys/fs/cgroup/cpu,cpuacct", cpu_cfs_quota_us=-1, cpu_cfs_period_us=100000),
        FREE,
        16,
    ),
    "Slurm on version 2, with the limits on the job": (
        process("0::/slurm/job_7/step_0/task_0\n", V2)
        | group(
            "sys/fs/cgroup/slurm/job_7/step_0/task_0", memory_max="max", cpu_max="800000 100000"
        )
        | group("sys/fs/cgroup/slurm/job_8", memory_max=GIB, cpu_max="100000 100000")
        | group(
            "sys/fs/cgroup/slurm/job_7",
            memory_max=8 * GIB,
            memory_current=3 * GIB,
            memory_stat=f"anon {2 * GIB}\nactive_file 0\ninactive_file {GIB}",
            cpu_max="250000 100000",
        ),
        6 * GIB,
        3,
    ),
    "Slurm on version 1, with an ancestor that is nearly full": (
        process(
            "5:cpuset:/other\n4:memory:/slurm/job_7\n3:cpu,cpuacct:/slurm/job_7\n0::/\n",
            v1("memory", under="/cgroup") + v1("cpu,cpuacct", under="/cgroup"),
        )
        | group("cgroup/memory/slurm/job_7", memory_limit_in_bytes=8 * GIB)
        | group("cgroup/cpu,cpuacct/slurm", cpu_cfs_quota_us=200000, cpu_cfs_period_us=50000)
        | group(
            "cgroup/memory/slurm",
            memory_limit_in_bytes=64 * GIB,
            memory_usage_in_bytes=63 * GIB,
            memory_stat=f"inactive_file 0\ntotal_inactive_file {2 * GIB}",
        ),
        3 * GIB,
        4,
    ),
    "a service that systemd throttles": (
        process("0::/system.slice/a-b.service\n", V2)
        | group("sys/fs/cgroup/system.slice/a-b.service", memory_max=4 * GIB, memory_high=2 * GIB),
        2 * GIB,
        16,
    ),
    "a container with a namespace and half a CPU": (
        process("0::/\n", V2) | group("sys/fs/cgroup", memory_max=GIB, cpu_max="50000 100000"),
        GIB,
        1,
    ),
    "a job in a container that mounts only its own group": (
        process("4:memory:/my pod/job\n", v1("memory", top=r"/my\040pod"))
        | group("sys/fs/cgroup/memory", memory_limit_in_bytes=8 * GIB)
        | group("sys/fs/cgroup/memory/job", memory_limit_in_bytes=5 * GIB),
        5 * GIB,
        16,
    ),
    "a container without /proc": (group("sys/fs/cgroup", memory_max=2 * GIB), 2 * GIB, 16),
    "a group over its limit": (group("sys/fs/cgroup", memory_max=1, memory_current=GIB), 0, 16),
    "files that make no sense": (
        process("?\n", "?\n") | group("sys/fs/cgroup", memory_max="", cpu_max="1 0"),
        FREE,
        16,
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine with 16 CPUs, FREE bytes, no `ulimit -v` and the files in `tmp_path`."""
    monkeypatch.setattr(_cgroups, "ROOT", tmp_path)
    for name in "cpu_quotas", "_groups":
        monkeypatch.setattr(_cgroups, name, getattr(_cgroups, name).__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(16), raising=False)
    memory = SimpleNamespace(available=FREE, total=2 * FREE)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    return tmp_path


@pytest.mark.parametrize("name", MACHINES)
def test_the_tightest_limit_of_the_group_and_its_ancestors_holds(machine, name):
    files, memory, cpus = MACHINES[name]
    for path, text in files.items():
        (machine / path).parent.mkdir(parents=True, exist_ok=True)
        (machine / path).write_bytes(f"{text}\n".encode())
    assert (_machine.available_bytes(), _machine.usable_cpus()) == (memory, cpus)


@pytest.mark.parametrize(("limit", "expected"), [(-1, FREE), (10 * GIB, 7 * GIB)])
def test_the_address_space_that_is_left_counts(machine, monkeypatch, limit, expected):
    own = SimpleNamespace(
        rlimit=lambda kind: (limit, -1), memory_info=lambda: SimpleNamespace(vms=3 * GIB)
    )
    for name, value in {"RLIMIT_AS": 9, "RLIM_INFINITY": -1, "Process": lambda: own}.items():
        monkeypatch.setattr(psutil, name, value, raising=False)
    assert _machine.available_bytes() == expected


@pytest.mark.parametrize(
    ("own", "expected"),
    [(SimpleNamespace(cpu_affinity=lambda: [0, 2, 4]), 3), (SimpleNamespace(), 10)],
    ids=["Windows", "macOS"],
)
def test_cpus_are_counted_without_linux_affinity(machine, monkeypatch, own, expected):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(psutil, "Process", lambda: own)
    monkeypatch.setattr(os, "cpu_count", lambda: 10)
    assert _machine.usable_cpus() == expected


@pytest.mark.parametrize("psutil_works", [True, False])
def test_a_call_that_needs_memory_runs_with_no_limit_in_sight(machine, monkeypatch, psutil_works):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    if not psutil_works:
        monkeypatch.setitem(sys.modules, "psutil", None)
    assert _machine.available_bytes() == (FREE if psutil_works else _machine.FALLBACK_BYTES)
    m = 60
    waves = np.sin(np.pi * np.outer([1, 7], np.arange(1, m + 1)) / (m + 1))
    values = 2 * (2 * (m + 1) * np.sin(np.pi * np.array([1, 7]) / (2 * m + 2))) ** 2
    modes = np.array([np.kron(wave, wave) for wave in waves])
    x = kf.invsqrtmv(kf.gallery.laplacian2d(m), modes.sum(axis=0), method="rational")
    np.testing.assert_allclose(x, values**-0.5 @ modes, rtol=0, atol=1e-8)
    with pytest.raises(kf.InputError, match="more than this machine has"):
        kf.gallery.laplacian2d(10**6)

"""How much memory, and how many CPUs, this process may use.

In a sandbox, or without /proc, psutil fails in many ways. Any error of its means "unknown".
"""

import os
from contextlib import suppress

from krylovfun import _cgroups

#: The free memory that is assumed where it is unknown: that of a small laptop.
FALLBACK_BYTES = 4 * 2**30


def total_bytes() -> int:
    """The machine's memory, in use or not."""
    with suppress(Exception):
        import psutil

        return psutil.virtual_memory().total
    return 2**40  # A tebibyte still tells a mistyped size from a large one.


def available_bytes() -> int:
    """The least of free memory, and of what is left under `ulimit -v` and any cgroup's limit."""
    allowances = [FALLBACK_BYTES, *_cgroups.memory_allowances()]
    with suppress(Exception):
        import psutil

        allowances[0] = psutil.virtual_memory().available
        if hasattr(psutil, "RLIMIT_AS"):  # only on the systems that enforce it
            process = psutil.Process()
            if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
                allowances.append(limit - process.memory_info().vms)
    return max(0, min(allowances))


def usable_cpus() -> int:
    """The CPUs that the process may run on, and no more than any cgroup's quota keeps busy."""
    return min([_affinity(), *_cgroups.cpu_quotas()])


def _affinity() -> int:
    with suppress(AttributeError, OSError):
        return len(os.sched_getaffinity(0))
    with suppress(Exception):
        import psutil

        return len(psutil.Process().cpu_affinity())  # Windows; macOS has no affinity
    return os.cpu_count() or 1

"""Refuse at once what cannot fit in memory."""

import os
from contextlib import suppress

MOST_ENTRIES = 2**31 - 1
"""Of rows, of columns and of stored coefficients: the solvers' indices have 32 bits."""


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise a MemoryError if `what`, of `size` bytes, exceeds `available_memory`."""
    if size > 1 << 26 and size > (available := available_memory()):
        raise MemoryError(
            f"{what} needs {size / 1e9:.3g} GB, and {available / 1e9:.3g} GB are left; {advice}"
        )


def available_memory() -> float:
    """The least of the machine's memory and what is left of this process's and container's caps."""
    limits = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max") as file:
        limits.append(int(file.read()))
    with suppress(ImportError, OSError, ValueError), open("/proc/self/statm") as file:
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            limits.append(cap - int(file.read().split()[0]) * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)

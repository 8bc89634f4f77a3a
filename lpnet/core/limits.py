"""Limits on size and on time: refuse what cannot fit, and give up a step when the time is up."""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

MOST_ENTRIES = 2**31 - 1
"""Of rows, of columns and of stored coefficients: the solvers' indices have 32 bits."""
STEPS_PER_CALL = 20_000_000
"""Irregular steps after which a kernel returns to Python, where Ctrl-C and the clock are seen."""

# Under version 2 of cgroups, and under version 1.
_CONTAINER_CAPS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"

_NEVER = [math.inf]  # the deadline outside any solve
# A list, so that the end of a solve reaches any thread that is still working for it.
_deadline = ContextVar[list[float]]("deadline")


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
    for path in _CONTAINER_CAPS:
        with suppress(OSError, ValueError), open(path) as file:
            limits.append(int(file.read()))
    with suppress(ImportError, OSError, ValueError), open("/proc/self/statm") as file:
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            limits.append(cap - int(file.read().split()[0]) * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)


class _Stops:
    """The time for which the clock has stood. It stands while any thread has stopped it."""

    def __init__(self) -> None:
        self.state: tuple[float, float | None] = 0.0, None  # in all, and since when; set as one
        self.forget_threads()

    def forget_threads(self) -> None:
        self._lock, self._holders = threading.Lock(), set[object]()
        self.state = self.state[0], None

    def hold(self, holder: object) -> None:
        with self._lock:
            self._holders.add(holder)
            if self.state[1] is None:
                self.state = self.state[0], time.perf_counter()

    def release(self, holder: object) -> None:
        with self._lock:
            self._holders.discard(holder)
            total, since = self.state
            if since is not None and not self._holders:
                self.state = total + time.perf_counter() - since, None


_stops = _Stops()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_stops.forget_threads)


def clock() -> float:
    """The seconds that time limits count: those in which no kernel was waiting for its code."""
    total, since = _stops.state
    return (time.perf_counter() if since is None else since) - total


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop `clock` for all threads, since a solve's threads wait for each other."""
    holder = object()
    try:
        _stops.hold(holder)
        yield
    finally:
        _stops.release(holder)


class OutOfTime(BaseException):
    """Unwinds a method to the driver as Ctrl-C does, past any `except Exception`."""


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Make `checkpoint` raise after `seconds`. A solve inside a callback has its own limit."""
    token = _deadline.set(end := [math.inf if seconds is None else clock() + seconds])
    try:
        yield
    finally:
        end[0] = -math.inf
        _deadline.reset(token)


def seconds_left() -> float:
    return _deadline.get(_NEVER)[0] - clock()


def checkpoint() -> None:
    """Give up the present step if the time limit has passed."""
    if clock() >= _deadline.get(_NEVER)[0]:
        raise OutOfTime


class Race:
    """Solves that run side by side. Any thread may end it, and the time of each is then up."""

    def __init__(self) -> None:
        self.over = False
        self._deadlines: list[list[float]] = []

    def enter(self) -> None:
        """Tie the innermost `within` of this thread to the race."""
        self._deadlines.append(_deadline.get())
        if self.over:
            self.end()

    def end(self) -> None:
        self.over = True
        for deadline in self._deadlines:
            deadline[0] = -math.inf

"""The time limit of the running solve, for work that takes long between two steps."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

STEPS_PER_CALL = 20_000_000
"""Irregular steps after which a kernel returns to Python, where Ctrl-C and the clock are seen."""

_NEVER = [math.inf]
# A list, so that the end of a solve reaches any thread that is still working for it.
_deadline = ContextVar[list[float]]("deadline")


class OutOfTime(BaseException):
    """Unwinds a method to the driver as Ctrl-C does, past any `except Exception`."""


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Make `checkpoint` raise after `seconds`. A solve inside a callback has its own limit."""
    token = _deadline.set(end := [math.inf if seconds is None else time.perf_counter() + seconds])
    try:
        yield
    finally:
        end[0] = -math.inf
        _deadline.reset(token)


def checkpoint() -> None:
    """Give up the present step if the time limit has passed."""
    if time.perf_counter() >= _deadline.get(_NEVER)[0]:
        raise OutOfTime

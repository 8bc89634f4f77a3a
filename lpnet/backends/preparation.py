"""Work before the first step, such as making a matrix on the workers, under the solve's limits."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from lpnet.backends.driver import repeats_interrupt
from lpnet.core.deadline import OutOfTime, within
from lpnet.core.protocol import P, Steps
from lpnet.core.settings import Settings
from lpnet.core.status import Status

T = TypeVar("T")


def prepared(work: Callable[[], T], settings: Settings) -> tuple[T | Status, Settings]:
    """The result of `work` or the status that ended it, and the settings for the time left."""
    began = time.perf_counter()
    try:
        with within(settings.time_limit):
            result = work()
    except OutOfTime:
        return Status.TIME_LIMIT, settings
    except KeyboardInterrupt:
        if repeats_interrupt():
            raise
        return Status.INTERRUPTED, settings
    if settings.time_limit is None:
        return result, settings
    left = max(settings.time_limit - (time.perf_counter() - began), 0.0)
    return result, replace(settings, time_limit=left)


def no_steps(status: Status) -> Steps[P]:
    """A method that was stopped before it began."""
    yield from ()
    return status

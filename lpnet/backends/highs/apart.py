"""A call of HiGHS that cannot be stopped, in a process that can."""

import faulthandler
import os
from collections.abc import Callable
from typing import Any, TypeVar

from lpnet.core.limits import checkpoint

T = TypeVar("T")

_FOR_EVER = 1e9  # seconds, beyond which the timer would overflow


def apart(seconds: float | None, function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`. Ctrl-C ends it, and so do the `seconds` until `checkpoint` raises.

    Raises
    ------
    ChildProcessError
        If the process dies, as it does when memory runs out.
    """
    from lpnet.cluster.processes import in_own_process

    checkpoint()
    try:
        return in_own_process(_limited, os.getpid(), seconds, function, *arguments)
    except ChildProcessError:
        checkpoint()
        raise


def _limited(caller: int, seconds: float | None, function: Callable[..., T], *arguments: Any) -> T:
    """HiGHS holds the GIL, and this is the one portable timer that works without it."""
    if seconds is not None and seconds < _FOR_EVER and os.getpid() != caller:
        faulthandler.dump_traceback_later(max(seconds, 1e-3), exit=True)
    return function(*arguments)

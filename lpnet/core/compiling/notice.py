"""The one line that explains a wait for the compiler. This module loads no numba."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_NOTICEABLE = 1.0  # seconds of waiting in all: less would speak up where nobody wonders
_TEXT = "lpnet is compiling for this machine, once. 'lpnet precompile' does it all ahead of time."

_listener = ContextVar[Callable[[str], bool] | None]("listener", default=None)
_waited, _told = 0.0, False


@contextmanager
def told_to(listener: Callable[[str], bool] | None) -> Iterator[None]:
    """Within, the notice goes to `listener`, which returns whether anyone could see it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def waiting(long: bool) -> Iterator[None]:
    """Time spent for want of machine code. If it may be `long`, a timer gives the notice."""
    global _waited
    listener, began = _listener.get(), time.perf_counter()

    def tell() -> None:
        global _told
        if listener is not None and not _told:
            _told = True  # before another thread can speak too
            _told = listener(_TEXT)

    timer = None
    if long and listener is not None and not _told:
        timer = threading.Timer(_NOTICEABLE - _waited, tell)
        with suppress(RuntimeError):  # no thread to be had
            timer.start()
    try:
        yield
    finally:
        if timer is not None:
            timer.cancel()
        _waited += time.perf_counter() - began
    if _waited > _NOTICEABLE:
        tell()

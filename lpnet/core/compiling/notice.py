"""The one line that explains a wait for the compiler. This module loads no numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from lpnet.core.limits import seconds_off_the_clock

_NOTICEABLE = 1.0  # seconds of compiling in all: less would speak up for loading from the cache
_TEXT = "lpnet is compiling for this machine, once. 'lpnet precompile' does it all ahead of time."

_listener = ContextVar[Callable[[str], bool] | None]("listener", default=None)
_told = False


@contextmanager
def told_to(listener: Callable[[str], bool] | None) -> Iterator[None]:
    """Within, the notice goes to `listener`, which returns whether anyone could see it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tell_if_long() -> None:
    global _told
    if not _told and (listener := _listener.get()) and seconds_off_the_clock() > _NOTICEABLE:
        _told = listener(_TEXT)

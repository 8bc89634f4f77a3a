"""Ctrl-C, held back during work that it would leave broken for the rest of the process.

A half-imported numba cannot be imported again, and LLVM's callbacks swallow exceptions.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any


class _Holder:
    """A signal handler that keeps one call of the real one for later."""

    def __init__(self, handler: Callable[..., Any]) -> None:
        self._handler = handler
        self._held: Callable[[], Any] | None = None

    def __call__(self, *arguments: Any) -> None:
        self._held = partial(self._handler, *arguments)

    def deliver(self) -> None:
        held, self._held = self._held, None
        if held is not None:
            held()


def _handler() -> Any:
    """Python's handler of Ctrl-C, if this is the thread that runs it."""
    on_main = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if on_main else None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C takes effect when the outermost such block ends, or at `allow_interrupt`."""
    handler, holder = _handler(), None
    if callable(handler) and not isinstance(handler, _Holder):
        try:
            signal.signal(signal.SIGINT, holder := _Holder(handler))
        except ValueError:  # a subinterpreter gets no signals
            holder = None
    try:
        yield
    finally:
        if holder is not None:
            signal.signal(signal.SIGINT, handler)
            holder.deliver()


def allow_interrupt() -> None:
    """Mark a point in an `uninterrupted` block from which it is safe to unwind."""
    if isinstance(holder := _handler(), _Holder):
        holder.deliver()

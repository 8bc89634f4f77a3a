"""Keep a middling factorisation on one BLAS thread: more would mostly wait for each other."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

_LEAST_FLOPS, _MOST_FLOPS = 2e6, 1e9  # below, BLAS stays on one thread by itself

_lock = threading.Lock()
_holders: set[int] = set()
_settings: list[tuple[Any, int]] = []  # to be restored when the last holder leaves


def threads_for(flops: float) -> AbstractContextManager[None]:
    return _one_thread() if _LEAST_FLOPS < flops < _MOST_FLOPS else nullcontext()


@contextmanager
def _one_thread() -> Iterator[None]:
    """The setting is the whole process's, so solves in several threads share one change of it."""
    try:
        with _lock:
            _holders.add(threading.get_ident())
            if not _settings:
                _settings.extend((library, library.get_num_threads()) for library in _libraries())
                for library, _ in _settings:
                    library.set_num_threads(1)
        yield
    finally:
        with _lock:
            _holders.discard(threading.get_ident())
            if not _holders:
                _restore()


def _restore() -> None:
    for library, threads in _settings:
        library.set_num_threads(threads)
    _settings.clear()


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _after_fork() -> None:
    """The holders were other threads, which a child does not have."""
    global _lock
    _lock = threading.Lock()
    _holders.clear()
    _restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)

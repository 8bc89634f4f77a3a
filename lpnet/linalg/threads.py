"""Threads: a pool for kernels that release the GIL, and BLAS's own.

A middling factorisation is held to one BLAS thread, as more would mostly wait for each other.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

R = TypeVar("R")

_WORK_PER_THREAD = 400_000  # entries; handing over less costs more than it saves
_LEAST_FLOPS, _MOST_FLOPS = 2e6, 1e9  # below, BLAS stays on one thread by itself

_lock = threading.Lock()
_holders: set[int] = set()
_settings: list[tuple[Any, int]] = []  # to be restored when the last holder leaves


@cache
def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit) if limit.isdecimal() else cores or 1))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="lpnet")


def over_ranges(work: Callable[[int, int], R], count: int, entries: float) -> list[R]:
    """`work(begin, end)` on consecutive parts of range(count), which hold `entries` in all."""
    parts = int(max(1, min(usable_cores(), count, entries // _WORK_PER_THREAD)))
    edges = [count * part // parts for part in range(parts + 1)]
    others = [_pool().submit(copy_context().run, work, i, j) for i, j in pairwise(edges[1:])]
    return [work(0, edges[1]), *(other.result() for other in others)]


def on_threads(work: Callable[[int], None], count: int, failed: threading.Event) -> None:
    """`work(0)` here and `work(1)`, … on threads of their own, which share tasks and call BLAS.

    `failed` is set when one raises, for the others to leave. None outlives the call.
    """
    errors: list[BaseException] = []

    def guarded(thread: int) -> None:
        try:
            work(thread)
        except BaseException as error:
            errors.append(error)
            failed.set()

    others: list[threading.Thread] = []
    with _one_thread():
        try:
            with suppress(RuntimeError):  # no more threads to be had: fewer take all the tasks
                for k in range(1, count):
                    others.append(threading.Thread(target=copy_context().run, args=(guarded, k)))
                    others[-1].start()
            work(0)
        except BaseException:
            failed.set()
            raise
        finally:
            for other in filter(threading.Thread.is_alive, others):
                other.join()
    if errors:
        raise errors[0]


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
    """A child has neither the pool's threads nor those that held BLAS."""
    global _lock
    _lock = threading.Lock()
    _pool.cache_clear()
    _holders.clear()
    _restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)

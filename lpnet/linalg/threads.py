"""Threads: a pool for kernels that release the GIL, and BLAS's own.

A middling factorisation is held to one BLAS thread, as more would mostly wait for each other.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import copy_context
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

R = TypeVar("R")

_WORK_PER_THREAD = 400_000  # entries; handing over less costs more than it saves
_LEAST_FLOPS, _MOST_FLOPS = 2e6, 1e9  # below, BLAS stays on one thread by itself

_lock = threading.Lock()
_holders: set[object] = set()
_shared_counts: dict[Any, int] = {}  # by library, to be restored when the last holder leaves


@cache
def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit) if limit.isdecimal() else cores or 1))


class _Task(Future[R]):
    """A call that is made once, however many threads it is offered to."""

    def __init__(self, call: Callable[[], R]) -> None:
        super().__init__()
        self._unclaimed = [call]

    def run(self) -> None:
        try:
            call = self._unclaimed.pop()
        except IndexError:
            return
        try:
            self.set_result(call())
        except BaseException as error:
            self.set_exception(error)

    def start(self, name: str) -> threading.Thread:
        """Run on a new thread, or here if none is to be had."""
        thread = threading.Thread(target=self.run, name=name)
        try:
            thread.start()
        except RuntimeError:
            self.run()
        return thread


class OwnThreads(Executor):
    """A thread for each call. `ThreadPoolExecutor` refuses work once the main thread has ended."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._threads: list[threading.Thread] = []

    def submit(self, function: Callable[..., R], /, *args: Any, **kwargs: Any) -> Future[R]:
        task = _Task(partial(function, *args, **kwargs))
        self._threads.append(task.start(self._name))
        return task

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if wait:
            for thread in filter(threading.Thread.is_alive, self._threads):
                thread.join()


@cache
def _pool() -> Executor:
    from concurrent.futures import ThreadPoolExecutor  # which also fails after the main thread

    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="lpnet")


def _on_pool(work: Callable[[int, int], R], begin: int, end: int) -> Future[R]:
    task = _Task(partial(copy_context().run, work, begin, end))
    try:
        _pool().submit(task.run)
    except RuntimeError:  # the main thread has ended, or the pool cannot grow
        task.start("lpnet")
    return task


def over_ranges(work: Callable[[int, int], R], count: int, entries: float) -> list[R]:
    """`work(begin, end)` on consecutive parts of range(count), which hold `entries` in all."""
    parts = int(max(1, min(usable_cores(), count, entries // _WORK_PER_THREAD)))
    edges = [count * part // parts for part in range(parts + 1)]
    others = [_on_pool(work, i, j) for i, j in pairwise(edges[1:])]
    return [work(0, edges[1]), *(other.result() for other in others)]


def on_threads(work: Callable[[int], None], count: int, failed: threading.Event) -> None:
    """`work(0)` here and `work(1)`, … on threads of their own, which share tasks and call BLAS.

    `failed` is set when one raises, for the others to leave. None outlives the call.
    """
    errors: list[BaseException] = []

    def guarded(thread: int) -> None:
        try:
            with _one_thread():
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
    """A count that is the whole process's stays at one until the last holder leaves.

    Under OpenMP or MKL it may be each thread's own, so whoever lowers it restores it.
    """
    holder, own_counts = object(), dict[Any, int]()
    try:
        with _lock:
            _holders.add(holder)
            for library in _libraries():
                if (count := library.get_num_threads() or 1) > 1:
                    is_shared = getattr(library, "threading_layer", None) == "pthreads"
                    (_shared_counts if is_shared else own_counts)[library] = count
                    _set_count(library, 1)
        yield
    finally:
        with _lock:
            _holders.discard(holder)
            _restore(own_counts)
            if not _holders:
                _restore(_shared_counts)


def _restore(counts: dict[Any, int]) -> None:
    for library, count in counts.items():
        if library.get_num_threads() == 1:  # any other is the user's, set in the meantime
            _set_count(library, count)
    counts.clear()


def _set_count(library: Any, count: int) -> None:
    """threadpoolctl 3.8 gives OpenBLAS to the first thread that calls `set_num_threads`, and then
    ignores all others: the user's, and ours that would restore the count. So we go past it."""
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _after_fork() -> None:
    """A child has neither the pool's threads nor those that held BLAS."""
    global _lock
    _lock = threading.Lock()
    usable_cores.cache_clear()
    _pool.cache_clear()
    _holders.clear()
    _restore(_shared_counts)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)

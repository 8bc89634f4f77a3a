"""A pool of threads for kernels that release the GIL. It is made again after a fork."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from typing import TypeVar

R = TypeVar("R")

_WORK_PER_THREAD = 400_000  # entries; handing over less costs more than it saves


@cache
def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit) if limit.isdecimal() else cores or 1))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="lpnet")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def over_ranges(work: Callable[[int, int], R], count: int, entries: float) -> list[R]:
    """`work(begin, end)` on consecutive parts of range(count), which hold `entries` in all."""
    parts = int(max(1, min(usable_cores(), count, entries // _WORK_PER_THREAD)))
    edges = [count * part // parts for part in range(parts + 1)]
    others = [_pool().submit(copy_context().run, work, i, j) for i, j in pairwise(edges[1:])]
    return [work(0, edges[1]), *(other.result() for other in others)]

"""A Dask array as blocks of whole columns, and tasks that run where the blocks are.

Whatever its chunks, the blocks are dense float64 copies that last for one solve, so a persisted
array is held twice. Dask makes a lost worker's blocks again, so a chunk must come out the same
each time.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.cluster.tasks import (
    cancel,
    checked_client,
    gathered,
    note_sent,
    require_dask,
    require_lpnet,
    thread_count,
)
from lpnet.core.arrays import Floats, Matrix
from lpnet.core.limits import available_memory, checkpoint
from lpnet.core.remote import COMFORTABLE

_BLOCK_ENTRIES = 1 << 24  # 128 MB: larger blocks mean fewer tasks, but more to remake after a loss
_WIDEST = 1 << 19  # a task carries a number per column, and Dask warns of one above 10 MB
_FAN_IN = 8  # of the tree in which the workers add up their parts


class Block(NamedTuple):
    """Columns begin to end, as a future or a delayed value of their transpose in C order."""

    begin: int
    end: int
    columns: Any


def client_of(array: Any) -> Any:
    """The client on which the array is persisted, or else Dask's current one, or None."""
    distributed = require_dask()
    from dask.base import get_scheduler

    owners = [future.client for future in distributed.futures_of(array)]
    owners = owners or [getattr(get_scheduler(collections=[array]), "__self__", None)]
    return checked_client(owners[0]) if isinstance(owners[0], distributed.Client) else None


class Workers:
    """Runs tasks on the array's client, or else on Dask's current scheduler."""

    def __init__(self, array: Any) -> None:
        self._client = client_of(array)
        if self._client is not None:
            require_lpnet(self._client, self._client.nthreads())
        import dask.sizeof

        self._dask, self._held = dask, list[Any]()
        # Without a cluster, blocks that do not fit here are made again for each pass.
        self._fits = 8 * array.size <= COMFORTABLE * available_memory()

    def threads(self) -> int:
        return self._dask.system.CPU_COUNT if self._client is None else thread_count(self._client)

    def hold(self, values: list[Any]) -> list[Any]:
        """Keep delayed values in memory. The scheduler keeps their recipes, to remake lost ones."""
        if self._client is None:
            return list(self._locally(self._dask.persist, values)) if self._fits else values
        futures = self._client.compute(values)
        self._held += futures
        return futures

    def task(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._client is None:
            return self._dask.delayed(function, pure=False)(*arguments)
        note_sent(self._client, self._dask.sizeof.sizeof(arguments))
        return self._client.submit(function, *arguments, pure=False)

    def total(self, parts: list[Any]) -> Any:
        """A task for the sum of other tasks' results."""
        while len(parts) > 1:
            groups = range(0, len(parts), _FAN_IN)
            parts = [self.task(_added, *parts[k : k + _FAN_IN]) for k in groups]
        return parts[0]

    def results(self, tasks: list[Any]) -> Sequence[Any]:
        """One round trip."""
        if self._client is None:
            return self._locally(self._dask.compute, tasks)
        return gathered(self._client, tasks)

    def close(self) -> None:
        """Free the blocks, and withdraw every task that needs one."""
        if self._client is not None:
            cancel(self._client, self._held)
        self._held.clear()

    def _locally(self, run: Callable[..., Sequence[Any]], values: list[Any]) -> Sequence[Any]:
        before_each_task = None, None, lambda *_: checkpoint(), None, None
        return run(*values, callbacks=[before_each_task])


def column_blocks(workers: Workers, array: Any, what: str, top: Matrix | None) -> list[Block]:
    """Start making the blocks of `array`, with the rows of `top` above its own."""
    from dask import delayed

    widths = _widths(array, 0 if top is None else top.shape[0], workers.threads())
    if not isinstance(array._meta, np.ndarray):
        array = array.map_blocks(dense_chunk, meta=np.empty((0, 0), array.dtype))
    array = array.rechunk({1: widths}, method="tasks")
    # Optimising, the Dask of 2024 leaves a persisted chunk's key in the place of its data.
    chunks = array.to_delayed(optimize_graph=not require_dask().futures_of(array))
    spans = list(pairwise(np.cumsum((0, *widths)).tolist()))
    join = delayed(_joined, pure=False)
    recipes = [
        join(what, span, None if top is None else top[:, slice(*span)], array.chunks[0], *pieces)
        for span, pieces in zip(spans, chunks.T, strict=True)
    ]
    return [Block(*span, held) for span, held in zip(spans, workers.hold(recipes), strict=True)]


def extra_block(workers: Workers, begin: int, columns: Floats) -> Block:
    from dask import delayed

    (held,) = workers.hold([delayed(np.array, pure=False)(columns.T, order="C")])
    return Block(begin, begin + columns.shape[1], held)


def _widths(array: Any, more_rows: int, threads: int) -> tuple[int, ...]:
    """Few blocks, since each pass has a task for each, but one for every thread."""
    (m, n), given = array.shape, array.chunks[1]
    widest = max(min(_BLOCK_ENTRIES // (m + more_rows), _WIDEST), 1)
    count = min(threads * math.ceil(n / (widest * threads)), n)
    if count <= len(given) <= 2 * count and 0 < min(given) <= max(given) <= 2 * widest:
        return given
    return tuple(np.diff(np.arange(count + 1) * n // count).tolist())


def dense_chunk(chunk: Any) -> Any:
    return chunk.toarray() if sp.issparse(chunk) else np.asanyarray(chunk)


def _joined(
    what: str, span: tuple[int, int], top: Matrix | None, heights: Sequence[int], *chunks: Any
) -> Floats:
    """One block, checked. Kernels would read past the end of a chunk that is not as declared."""
    (begin, end), above = span, 0 if top is None else top.shape[0]
    columns, row = np.empty((end - begin, above + sum(heights))), above
    if top is not None:
        columns[:, :above] = dense_chunk(top).T
    for height, chunk in zip(heights, map(dense_chunk, chunks), strict=True):
        if np.ma.is_masked(chunk):
            raise ValueError(f"{what} has masked entries; fill them first")
        if chunk.dtype.kind not in "biuf":
            raise TypeError(f"{what} must hold real numbers, not {chunk.dtype.name}")
        if chunk.shape != (height, end - begin):
            raise ValueError(
                f"{what} declares a chunk of shape {(height, end - begin)} at index "
                f"{(row - above, begin)}, but computes one of shape {chunk.shape}"
            )
        columns[:, row : row + height] = chunk.T
        row += height
    if not (finite := np.isfinite(columns)).all():
        j, i = divmod(int(np.argmin(finite)), row)
        fault = "contains NaN" if np.isnan(columns[j, i]) else "must be finite, but is infinite"
        raise ValueError(f"{what} {fault} at index {(i - above, begin + j)}")
    return columns


def _added(*parts: Floats) -> Floats:
    return sum(parts[1:], parts[0])

"""Objects that stay on the workers, one for each block of rows, and calls on them all."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lpnet.cluster.tasks import (
    cancel,
    cancellable,
    gathered,
    new_key,
    note_sent,
    packed,
    with_lineage,
)

R = TypeVar("R")

_FAN = 8  # with more blocks, the workers pass a vector round and merge their answers themselves


@dataclass(frozen=True)
class RowBlocks:
    """A call is `function(held, *common, *own)`, where `own` are the block's parts of `by_row`."""

    client: Any
    held: Sequence[Any]  # futures
    rows: Sequence[slice]
    homes: Sequence[str | None]  # the worker that each block prefers

    def kept(
        self, function: Callable[..., Any], *common: Any, by_row: Sequence[NDArray[Any]] = ()
    ) -> "RowBlocks":
        """What the calls return, left on the workers."""
        return replace(self, held=self._started(_keep, function, common, by_row))

    def merged(
        self,
        function: Callable[..., R],
        merge: Callable[[list[R]], R],
        *common: Any,
        by_row: Sequence[NDArray[Any]] = (),
    ) -> R:
        """What the calls return, put together by `merge`, which takes any consecutive parts."""
        futures = calls = self._started(_answer, function, common, by_row)
        try:
            while len(futures) > _FAN:
                futures = [
                    self.client.submit(_merge, merge, *futures[k : k + _FAN], key=new_key("merge"))
                    for k in range(0, len(futures), _FAN)
                ]
            return merge([pickle.loads(part) for part in gathered(self.client, futures)])
        except BaseException:
            cancel(self.client, calls)
            raise

    def _started(
        self,
        task: Callable[..., Any],
        function: Callable[..., Any],
        common: tuple[Any, ...],
        by_row: Sequence[NDArray[Any]],
    ) -> list[Any]:
        submit, call = self.client.submit, packed((function, common))
        copies = 1 if len(self.held) > _FAN else len(self.held)
        note_sent(self.client, copies * len(call) + sum(array.nbytes for array in by_row))
        with with_lineage():
            if len(self.held) > _FAN:
                call = submit(bytes, call, key=new_key("vector"))
            return [
                submit(
                    task, held, call, packed([array[rows] for array in by_row]),
                    key=new_key(function.__name__), workers=home, allow_other_workers=bool(home),
                )
                for held, rows, home in zip(self.held, self.rows, self.homes, strict=True)
            ]  # fmt: skip


def seats(client: Any) -> list[str | None]:
    """A worker's address for each thread of the cluster, or one None while it has no workers."""
    threads = sorted(client.nthreads().items())
    return [address for address, count in threads for _ in range(count)] or [None]


def split(client: Any, whole: Any, count: int, homes: Sequence[str | None]) -> RowBlocks:
    """`count` rows in equal blocks, each of which starts out holding the future `whole`."""
    parts = max(min(len(homes), count), 1)
    rows = [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)]
    return RowBlocks(client, [whole] * parts, rows, homes[:parts])


def _keep(held: Any, call: bytes, own: bytes) -> Any:
    function, common = pickle.loads(call)
    with cancellable(), np.errstate(all="ignore"):
        return function(held, *common, *pickle.loads(own))


def _answer(held: Any, call: bytes, own: bytes) -> bytes:
    return packed(_keep(held, call, own))


def _merge(merge: Callable[[list[Any]], Any], *parts: bytes) -> bytes:
    with np.errstate(all="ignore"):
        return packed(merge([pickle.loads(part) for part in parts]))

"""One function over many items, on threads or as Dask tasks of a few items each."""

import operator
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Self, TypeAlias

from lpnet.cluster import tasks
from lpnet.core.limits import checkpoint
from lpnet.linalg.threads import on_threads, usable_cores

Job: TypeAlias = Callable[[Any, Any], Any]
"""A function of what all items share, and of one item."""

Arrivals: TypeAlias = Generator[tuple[int, Any] | None, None, None]
"""Each item's index and answer, as it comes, and None while waiting. Closing it ends the work."""

_CHUNKS_PER_THREAD = 8  # of what is left, so chunks shrink and the workers finish together
_LARGEST_CHUNK = 100  # items; a task that is cancelled or given up takes all of its own with it
_WAVE = 0.25  # seconds between two reports from threads, at each of which they wait for the slowest


@dataclass(frozen=True)
class Failure:
    """What stands for an answer when the job raised an error, or its process was lost."""

    kind: str
    message: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        return cls(type(error).__name__, str(error))

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


def attempt(job: Job, shared: Any, item: Any) -> Any:
    try:
        return job(shared, item)
    except Exception as error:
        return Failure.of(error)


def on_cores(job: Job, shared: Any, items: Sequence[Any]) -> Generator[tuple[int, Any], None, None]:
    """For short jobs that release the GIL. No thread works while the caller has an answer in hand,
    and a time limit or Ctrl-C is passed on only after the answers that were found before it."""
    waiting, found, failed = deque(range(len(items))), deque[tuple[int, Any]](), threading.Event()

    def work(_: int) -> None:
        end = time.perf_counter() + _WAVE
        while not failed.is_set() and time.perf_counter() < end:
            try:
                index = waiting.popleft()
            except IndexError:
                return
            checkpoint()
            found.append((index, attempt(job, shared, items[index])))

    while waiting:
        try:
            if (threads := min(usable_cores(), len(waiting))) > 1:
                on_threads(work, threads, failed)
            else:
                work(0)
        finally:
            while found:
                yield found.popleft()


def on_workers(client: Any, job: Job, shared: Any, items: Sequence[Any]) -> Arrivals:
    """`shared` leaves the client once, and the workers pass it on.

    Our code travels as data. A worker that cannot load a task's own function drops its connection
    and leaves the task waiting for ever, whereas data that it cannot load is the task's error.
    """
    parts = chunks(len(items), tasks.thread_count(client))
    payloads = [tasks.packed([items[k] for k in part]) for part in parts]
    common, done = tasks.placed(client, partial(_run, job, shared)), SimpleQueue[Any]()
    try:
        keys = [tasks.new_key("batch") for _ in parts]
        with tasks.with_lineage():
            futures = client.map(operator.call, [common] * len(parts), payloads, key=keys)
        waiting = dict(zip(futures, parts, strict=True))
        del payloads, futures
        for future in waiting:
            future.add_done_callback(done.put)
        while waiting:
            try:
                future = done.get(timeout=tasks.PATIENCE)
            except Empty:
                if client.status != "closed":
                    yield None
                    continue
                future = next(iter(waiting))
            part = waiting.pop(future, range(0))
            yield from zip(part, _answers(client, future, len(part)), strict=True)
    finally:
        tasks.cancel(client, [common])  # and with it every task that needs it


def chunks(count: int, threads: int) -> list[range]:
    parts, begin = [], 0
    while begin < count:
        size = min(1 + (count - begin - 1) // (_CHUNKS_PER_THREAD * threads), _LARGEST_CHUNK)
        parts.append(range(begin, begin + size))
        begin += size
    return parts


def _answers(client: Any, future: Any, count: int) -> list[Any]:
    try:
        if client.status == "closed":
            raise RuntimeError("the client was closed while its tasks were running")
        return pickle.loads(tasks.gathered(client, [future])[0])
    except ImportError as error:  # a job's own errors are among its answers
        raise tasks.lacking_lpnet(error) from error
    except Exception as error:  # such as KilledWorker, once Dask has given up on the task
        return [Failure.of(error)] * count


def _run(job: Job, shared: Any, payload: bytes) -> bytes:
    answers = []
    with tasks.cancellable():
        for item in pickle.loads(payload):
            tasks.heed_cancellation()
            answers.append(attempt(job, shared, item))
    return tasks.packed(answers)

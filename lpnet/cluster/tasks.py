"""Start Dask tasks, and wait for them in a way that a time limit or Ctrl-C can end."""

import asyncio
import concurrent.futures
import pickle
import pkgutil
import sys
import threading
from collections.abc import Collection, Coroutine, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

from lpnet.core.limits import checkpoint, within

PATIENCE = 0.05  # seconds between two looks at the time limit

_configuring = threading.Lock()  # Dask's configuration is shared by all threads
_LOGGED_BYTES = 1 << 25  # that Dask's logs may hold; emptying them takes a round trip

_sent = WeakKeyDictionary[Any, int]()  # by each client, since its logs were last emptied
_asked = WeakKeyDictionary[Any, set[str]]()  # each client's workers that need no further look
_VERSION = "lpnet:__version__"


class Withdrawn(BaseException):
    """Unwinds a task that has been cancelled, past any `except Exception`."""


def require_dask() -> ModuleType:
    """The module `distributed`, or an ImportError that says how to install it."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            "running on a cluster needs Dask; install it with: pip install 'lpnet[dask]'"
        ) from error
    return distributed


def thread_count(client: Any) -> int:
    """The threads of all workers; one while there are none, since some may yet join."""
    return max(sum(client.nthreads().values()), 1)


def checked_client(client: Any) -> Any:
    """`client`, if it is a Dask client that can run tasks now and be waited for."""
    if not isinstance(client, require_dask().Client):
        raise TypeError(f"client must be a dask.distributed.Client or None, not {client!r}")
    if client.asynchronous:
        raise ValueError("client must be a blocking Client, made without asynchronous=True")
    if client.status != "running":
        raise ValueError(f"the client is {client.status}, and can run no tasks")
    return client


def require_lpnet(client: Any, workers: Collection[str]) -> None:
    """Raise an ImportError unless each worker has this lpnet. If there is none yet, wait for one.

    A worker that cannot load a task's function drops its connection, and the task waits for ever.
    So the question is put with the standard library alone.
    """
    ours, asked = pkgutil.resolve_name(_VERSION), _asked.setdefault(client, set())
    if not workers:
        gathered(client, [client.submit(int, key=new_key("arrival"))])
        workers = client.nthreads()
    if new := sorted(set(workers) - asked):
        for address, theirs in _awaited(client, _versions(client, new)).items():
            if isinstance(theirs, ImportError | AttributeError):
                raise lacking_lpnet(f"{address}: {theirs}")
            if isinstance(theirs, str) and theirs != ours:  # any other error is a worker's loss
                raise lacking_lpnet(f"{address} has version {theirs}, and this is {ours}")
        asked.update(new)


def lacking_lpnet(cause: object) -> ImportError:
    return ImportError(
        f"a Dask worker cannot import lpnet ({cause}); install the same lpnet on every worker as "
        "here"
    )


def gathered(client: Any, futures: Iterable[Any]) -> list[Any]:
    """The results of `futures`, in order. Whatever ends the wait early cancels them all."""
    futures = list(futures)
    try:
        checkpoint()
        return _awaited(client, _gather(client, futures))
    except BaseException:
        cancel(client, futures)
        raise


def cancel(client: Any, futures: Iterable[Any]) -> None:
    """Withdraw tasks. One that has begun runs on until it calls `heed_cancellation`."""
    if client.status == "running":
        with suppress(OSError):  # the scheduler is gone, and its tasks with it
            client.cancel(list(futures))


def packed(value: Any) -> bytes:
    """`value` in a form that Dask does not search for tasks, and whose arrays arrive writable."""
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


@contextmanager
def with_lineage() -> Iterator[None]:
    """Submit data inside tasks, without Dask's advice to scatter it instead.

    The scheduler keeps a task's arguments, and so can make again what a lost worker held. Scattered
    data would be gone for good.
    """
    import dask

    threshold = {"distributed.admin.large-graph-warning-threshold": 1 << 62}
    with _configuring, dask.config.set(threshold):
        yield


def placed(client: Any, value: Any) -> Any:
    """A future of a copy of `value`, which outlives any worker."""
    with with_lineage():
        return client.submit(pickle.loads, packed(value), key=new_key("data"))


def new_key(name: str) -> str:
    return f"lpnet-{name.strip('_').replace('_', '-')}-{uuid4().hex}"


@contextmanager
def cancellable() -> Iterator[None]:
    """The body of a task that calls `heed_cancellation`. Its end stops its other threads too."""
    try:
        with within(None):
            yield
    except Withdrawn:
        # Unlike an error, this does no harm if the scheduler wants the task again after all.
        raise require_dask().Reschedule from None


def heed_cancellation() -> None:
    """Give up the task that this thread runs, if there is one and nobody waits for it any more."""
    if (distributed := sys.modules.get("distributed")) is None:
        return
    try:
        worker = distributed.get_worker()
        task = worker.state.tasks.get(worker.get_current_task())
    except (ValueError, KeyError, AttributeError):  # not on a worker, or not in a task
        return
    if task is not None and task.state == "cancelled":
        raise Withdrawn


def _awaited(client: Any, call: Coroutine[Any, Any, Any]) -> Any:
    """`call` runs on the client's own loop, and wakes this thread the moment it is done."""
    arrival = asyncio.run_coroutine_threadsafe(call, client.loop.asyncio_loop)
    while not concurrent.futures.wait([arrival], PATIENCE).done:
        checkpoint()
        if client.status == "closed":
            raise RuntimeError("the client was closed while its tasks were running")
    return arrival.result()


async def _versions(client: Any, workers: list[str]) -> dict[str, Any]:
    return await client.run(
        pkgutil.resolve_name, _VERSION, workers=workers, on_error="return", asynchronous=True
    )


async def _gather(client: Any, futures: list[Any]) -> list[Any]:
    return await client.gather(futures, asynchronous=True)


def note_sent(client: Any, size: int) -> None:
    """Count `size` bytes, and empty the logs of the client and its scheduler when they add up.

    Dask keeps each stream's last thousand messages for debugging, and our vectors with them.
    Scattering the vectors would avoid that, but Dask cannot remake scattered data that is lost.
    """
    _sent[client] = _sent.get(client, 0) + size
    if _sent[client] > _LOGGED_BYTES:
        _sent[client] = 0
        _empty([client.scheduler_comm])
        client.run_on_scheduler(_empty_on_scheduler)


def _empty(streams: Iterable[Any]) -> None:
    for stream in streams:
        getattr(stream, "recent_message_log", []).clear()


def _empty_on_scheduler(dask_scheduler: Any) -> None:
    _empty(dask_scheduler.stream_comms.values())

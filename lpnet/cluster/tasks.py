"""Wait for Dask tasks in a way that a time limit or Ctrl-C can end."""

import asyncio
import concurrent.futures
from collections.abc import Iterable
from contextlib import suppress
from types import ModuleType
from typing import Any

from lpnet.core.deadline import checkpoint

PATIENCE = 0.05  # seconds between two looks at the time limit


def require_dask() -> ModuleType:
    """The module `distributed`, or an ImportError that says how to install it."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            "running on a cluster needs Dask; install it with: pip install 'lpnet[dask]'"
        ) from error
    return distributed


def checked_client(client: Any) -> Any:
    """`client`, if it is a Dask client that can run tasks now and be waited for."""
    if not isinstance(client, require_dask().Client):
        raise TypeError(f"client must be a dask.distributed.Client or None, not {client!r}")
    if client.asynchronous:
        raise ValueError("client must be a blocking Client, made without asynchronous=True")
    if client.status != "running":
        raise ValueError(f"the client is {client.status}, and can run no tasks")
    return client


def gathered(client: Any, futures: Iterable[Any]) -> list[Any]:
    """The results of `futures`, in order. Whatever ends the wait early cancels them all."""
    futures = list(futures)
    try:
        checkpoint()
        # One gather runs on the client's own loop, and wakes this thread the moment it is done.
        arrival = asyncio.run_coroutine_threadsafe(
            _gather(client, futures), client.loop.asyncio_loop
        )
        while not concurrent.futures.wait([arrival], PATIENCE).done:
            checkpoint()
            if client.status == "closed":
                raise RuntimeError("the client was closed while its tasks were running")
        return arrival.result()
    except BaseException:
        cancel(client, futures)
        raise


def cancel(client: Any, futures: Iterable[Any]) -> None:
    """Withdraw tasks. Dask lets one that has begun run to its end, and drops its result."""
    if client.status == "running":
        with suppress(OSError):  # the scheduler is gone, and its tasks with it
            client.cancel(list(futures))


async def _gather(client: Any, futures: list[Any]) -> list[Any]:
    return await client.gather(futures, asynchronous=True)

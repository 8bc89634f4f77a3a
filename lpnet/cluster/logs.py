"""Dask keeps each stream's last thousand messages for debugging, and our vectors with them.

Scattering the vectors would avoid that, but Dask cannot remake scattered data that is lost.
"""

from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

_LOGGED_BYTES = 1 << 25

_sent = WeakKeyDictionary[Any, int]()  # by each client, since its logs were last emptied


def note_sent(client: Any, size: int) -> None:
    """Count `size` bytes, and empty the logs of the client and its scheduler when they add up."""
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

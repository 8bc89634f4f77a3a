"""Where the problems of `pairwise` and `solve_many` run."""

from collections.abc import Sequence
from typing import Any

from lpnet.cluster.batch import Arrivals, Job, on_workers
from lpnet.cluster.processes import on_this_machine

_WORKING_COPIES = 10  # of a problem's data, roughly, that its solve holds


def arrivals(client: Any, job: Job, shared: Any, items: Sequence[Any], entries: int) -> Arrivals:
    """The answers, from the client's workers or this machine. No problem stores more `entries`."""
    if client is None or not items:
        return on_this_machine(job, shared, items, 8 * _WORKING_COPIES * entries)
    return on_workers(client, job, shared, items)

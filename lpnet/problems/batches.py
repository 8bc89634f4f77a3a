"""What `pairwise` and `solve_many` share: where the problems run, and the progress bar."""

import sys
import time
from collections.abc import Sequence
from typing import Any

from lpnet.backends import reporting
from lpnet.cluster.batch import Arrivals, Job, on_workers
from lpnet.cluster.processes import on_this_machine

_WORKING_COPIES = 10  # of a problem's data, roughly, that its solve holds


def arrivals(client: Any, job: Job, shared: Any, items: Sequence[Any], entries: int) -> Arrivals:
    """The answers, from the client's workers or this machine. No problem stores more `entries`."""
    if client is None or not items:
        return on_this_machine(job, shared, items, 8 * _WORKING_COPIES * entries)
    return on_workers(client, job, shared, items)


class Bar:
    """Counts finished problems, when and where a solve would show its own bar."""

    def __init__(self, title: str, total: int, verbose: bool | None) -> None:
        self._title, self._total, self._began = title, total, time.perf_counter()
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        on_screen = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
        self._wanted = verbose is None and on_screen
        self._bar: Any = None

    def show(self, done: int) -> None:
        if self._wanted and time.perf_counter() - self._began >= reporting._BAR_DELAY:
            from tqdm import tqdm

            self._wanted = False
            self._bar = tqdm(
                desc=self._title, total=self._total, initial=done, leave=False, miniters=0
            )
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

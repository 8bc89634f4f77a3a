"""The factor L D Lᵀ of one `Structure`, computed on all cores if it is large.

Threads take tasks, which are runs of panels: first whole subtrees, which need nothing from one
another, and then the panels above them in order. Each of those takes its updates as their sources
are finished, so even one dense separator is shared. The result does not depend on the timing.
"""

import os
import threading
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.compiling.dispatcher import compiled_only
from lpnet.core.limits import checkpoint
from lpnet.linalg.ldl import in_numpy as in_numpy  # which registers itself
from lpnet.linalg.ldl.numeric import BATCH, eliminate
from lpnet.linalg.ldl.substitution import substitute
from lpnet.linalg.ldl.symbolic import PANEL_WIDTH, Structure
from lpnet.linalg.threads import on_threads, threads_for, usable_cores

_LEAST_SHARED = 1e8  # the cost from which a second thread repays its waking
_TASKS_PER_THREAD = 16  # more balance the load better, and each is a call from Python
_MOST_PER_TASK = 2e9  # flops between returns to Python, where Ctrl-C is seen
_PER_ROW = 300.0  # the flops that take as long as the bookkeeping for one row of a panel

_give_way = getattr(os, "sched_yield", partial(time.sleep, 0))


class Factor:
    """Each `factorise` overwrites the last."""

    def __init__(self, structure: Structure) -> None:
        self._structure = s = structure
        nodes, tallest = len(s.vertex), int(np.diff(s.panels.row_start).max(initial=0))
        self._values, self._finished = np.empty(s.panels.at[-1]), np.empty(len(s.above), np.int64)
        self._pivots, self._x = np.empty((2, nodes))
        self._threads = usable_cores() if s.cost > _LEAST_SHARED else 1
        self._tasks = _tasks(s, self._threads)
        self._scratch = [
            (
                np.empty(nodes + tallest, np.uint32),
                np.empty((tallest + PANEL_WIDTH) * (PANEL_WIDTH + BATCH) + PANEL_WIDTH),
                np.zeros(3, np.int64),
            )
            for _ in range(self._threads)
        ]

    def factorise(self, weights: Floats, diagonal: Floats) -> None:
        s, scale = self._structure, weights
        if len(s.kept):
            scale = weights.copy()
            scale[s.kept] = np.sqrt(weights[s.kept])
        self._finished[:] = 0
        given = *s.panels, *s.updates, *s.terms, s.vertex, scale, diagonal
        found = self._values, self._pivots, self._finished
        tasks: Iterator[tuple[int, int]] = iter(self._tasks)
        failed = threading.Event() if self._threads > 1 else None

        def work(thread: int) -> None:
            local, buffer, progress = self._scratch[thread]
            for begin, end in tasks:
                checkpoint()
                progress[:] = begin, -1, 0
                while not eliminate(*given, *found, local, buffer, progress, end):
                    if failed is None or failed.is_set():
                        return
                    _give_way()  # the thread that it waits for may need this core

        if failed is not None:
            with compiled_only():
                on_threads(work, self._threads, failed)
        else:
            with threads_for(s.flops):
                work(0)

    def solve(self, f: Floats) -> Floats:
        """The normal equations' solution."""
        self.substitute(d := np.concatenate((f, np.zeros(len(self._structure.kept)))))
        return d[: len(f)]

    def substitute(self, given: Floats) -> None:
        """Solve the whole system in place. The rows come first, and then the kept columns."""
        s, buffer = self._structure, self._scratch[0][1]
        substitute(*s.panels, s.vertex, self._values, self._pivots, given, self._x, buffer)


def _tasks(structure: Structure, threads: int) -> list[tuple[int, int]]:
    """Runs of panels, each of which waits only for runs before it in the list."""
    s, count = structure, len(structure.above)
    if threads == 1 and s.flops < _MOST_PER_TASK:
        return [(0, count)]
    width, height = np.diff(s.panels.first), np.diff(s.panels.row_start).astype(float)
    before = np.append(0.0, np.cumsum(height * (width * height + _PER_ROW)))
    share = min(before[-1] / (_TASKS_PER_THREAD * threads), _MOST_PER_TASK)
    # Pointers to first children, doubled until they reach the first leaf of each subtree.
    leaf = np.arange(count + 1)
    np.minimum.at(leaf, s.above, np.arange(count))
    while (leaf != (deeper := leaf[leaf])).any():
        leaf = deeper
    top = before[1:] - before[leaf[:-1]] > share
    # A run below the top ends only with a whole subtree. Above, runs are short, to overlap.
    may_end = top | np.append(top, True)[s.above]
    ends = np.flatnonzero(may_end) + 1
    bucket = before[ends] // np.where(top[ends - 1], share / _TASKS_PER_THREAD, share)
    changes = np.diff(bucket, prepend=0.0) != 0
    ends = ends[changes | (top[ends - 1] != np.append(top, ~top[-1])[ends])]
    runs = list(zip([0, *ends[:-1].tolist()], ends.tolist(), strict=True))
    return sorted(runs, key=lambda run: top[run[0]])

"""A cost whose rows lie on the workers, in one block for each of their threads.

Each pass is the ordinary one, run on every block, and a rule for putting the answers together.
The points are sent once. The cost of a coarser level, or of the transpose, is described to the
workers by its indices.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from lpnet.cluster.kernel import ClusterPruned, ClusterWhole, Held
from lpnet.cluster.rows import RowBlocks, seats, split
from lpnet.cluster.tasks import cancel, heed_cancellation, placed
from lpnet.core.arrays import Floats, Indices
from lpnet.costs.bordered import bordered
from lpnet.costs.kernels import Kernel
from lpnet.costs.pruned import PrunedKernel, pruned
from lpnet.costs.scans import joined, minima, moments
from lpnet.costs.shortlist import Candidates, candidates, pooled
from lpnet.costs.tiles import Cost, Tile
from lpnet.costs.whole import WholeKernel, whole

Change = Callable[[Cost], Cost]
Moments = tuple[Floats, Floats, float]

_FEW_PAIRS = 1 << 22  # a pass over no more than these is as quick as a round of tasks
_SMALL_PART = 1 / 8  # of a cost's pairs
_FETCHED = 1 << 20  # a kernel of no more pairs comes to the client, for less than a few rounds cost


class _Wrapper:
    """A `Cost` that answers as `local` does."""

    def __init__(self, local: Cost) -> None:
        self.local = local
        self.shape, self.entries, self.stored = local.shape, local.entries, local.stored

    def largest(self) -> float:
        return self.local.largest()

    def sample(self) -> Floats:
        return self.local.sample()

    def tiles(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        return self.local.tiles(begin, end, g, width)

    def at(self, rows: Indices, columns: Indices) -> Floats:
        return self.local.at(rows, columns)

    def restricted(self, rows: Indices, columns: Indices) -> Cost:
        return self.local.restricted(rows, columns)

    def transposed(self) -> Cost:
        return self.local.transposed()

    def features(self) -> tuple[Floats, Floats] | None:
        return self.local.features()


class ClusterCost(_Wrapper):
    """`local`, which the workers get by applying `changes` to the future `source`."""

    def __init__(self, local: Cost, source: Any, changes: tuple[Change, ...] = ()) -> None:
        super().__init__(local)
        self._source, self._changes = source, changes
        self._seated: tuple[list[str | None], RowBlocks] | None = None

    def blocks(self) -> RowBlocks:
        """The rows, dealt out anew if workers have come or gone."""
        client, n = self._source.client, self.shape[0]
        homes = seats(client)
        if self._seated is None or self._seated[0] != homes:
            parts = split(client, self._source, n, homes)
            self._seated = homes, parts.kept(_Block, self._changes, by_row=[np.arange(n)])
        return self._seated[1]

    def restricted(self, rows: Indices, columns: Indices) -> Cost:
        """A small part, such as a coarse level or a sample, stays on the client."""
        if len(rows) * len(columns) < min(_FEW_PAIRS, _SMALL_PART * self.entries):
            return self.local.restricted(rows, columns)
        return self.changed(methodcaller("restricted", rows, columns))

    def transposed(self) -> Cost:
        return self.changed(methodcaller("transposed"))

    def changed(self, change: Change) -> "ClusterCost":
        return ClusterCost(change(self.local), self._source, (*self._changes, change))


@contextmanager
def on_cluster(cost: Cost, client: Any) -> Iterator[ClusterCost]:
    """`cost`, which is not stored, on the client's workers. Afterwards they hold nothing of it."""
    source = placed(client, cost)
    try:
        yield ClusterCost(cost, source)
    finally:
        cancel(client, [source])  # and with it all that was made from it


class _Block(_Wrapper):
    """A worker's rows. A pass over them ends as soon as its task is cancelled."""

    def __init__(self, cost: Cost, changes: tuple[Change, ...], rows: Indices) -> None:
        for change in changes:
            cost = change(cost)
        super().__init__(cost.restricted(rows, np.arange(cost.shape[1])))
        self.first, self.share = int(rows[0]), len(rows) / cost.shape[0]

    def tiles(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        for tile in self.local.tiles(begin, end, g, width):
            heed_cancellation()
            yield tile


@bordered.register
def _bordered(cost: ClusterCost, spare_row: bool, spare_column: bool) -> Cost:
    return cost.changed(partial(_with_border, spare_row, spare_column))


def _with_border(spare_row: bool, spare_column: bool, cost: Cost) -> Cost:
    return bordered(cost, spare_row, spare_column)


@minima.register
def _minima(cost: ClusterCost, g: Floats) -> Floats:
    return cost.blocks().merged(minima, np.concatenate, g)


@moments.register
def _moments(cost: ClusterCost, f: Floats, g: Floats, eps: float) -> Moments:
    return cost.blocks().merged(_block_moments, _added_moments, g, eps, by_row=[f])


def _block_moments(block: _Block, g: Floats, eps: float, f: Floats) -> Moments:
    return moments(block, f, g, eps)


def _added_moments(parts: list[Moments]) -> Moments:
    row_sums, column_sums, costs = zip(*parts, strict=True)
    return np.concatenate(row_sums), np.sum(column_sums, axis=0), sum(costs)


@candidates.register
def _candidates(
    cost: ClusterCost,
    g: Floats,
    per_row: int,
    per_column: int,
    width: float,
    jitter: float,
    limit: Floats,
) -> Candidates:
    common = g, per_row, per_column, width, jitter
    return cost.blocks().merged(_block_candidates, pooled, *common, by_row=[limit])


def _block_candidates(block: _Block, *arguments: Any) -> Candidates:
    found = candidates(block, *arguments, first=block.first)
    return found._replace(by_row=[joined(found.by_row)])


@whole.register
def _whole(cost: ClusterCost, g: Floats, eps: float, store: bool) -> Kernel:
    if store:  # only a small one is
        return WholeKernel(cost.local, g, eps, store)
    return ClusterWhole(cost.blocks().kept(_block_whole, g, eps))


def _block_whole(block: _Block, g: Floats, eps: float) -> Held:
    return Held(WholeKernel(block, g, eps, store=False))


@pruned.register
def _pruned(
    cost: ClusterCost,
    g: Floats,
    favour: Floats,
    eps: float,
    cut: float,
    budget: float,
    in_runs: bool = False,
) -> PrunedKernel | None:
    blocks = cost.blocks().kept(_block_pruned, g, favour, eps, cut, budget)
    kernel = ClusterPruned.if_within_budget(blocks, cut / 2)
    return kernel.fetched() if kernel and kernel.entries <= _FETCHED else kernel


def _block_pruned(
    block: _Block, g: Floats, favour: Floats, eps: float, cut: float, budget: float
) -> Held:
    return Held(pruned(block, g, favour, eps, cut, budget * block.share))

"""A cost and its Gibbs kernels on the workers, in one block of rows for each of their threads.

Each pass is the ordinary one, run on every block, and a rule for putting the answers together.
The points are sent once. The cost of a coarser level, or of the transpose, is described to the
workers by its indices.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from lpnet.cluster.rows import RowBlocks, seats, split
from lpnet.cluster.tasks import cancel, heed_cancellation, placed, require_lpnet
from lpnet.core.arrays import Floats, Indices
from lpnet.costs.cost import Cost, Pairs, Tile, c_transform, joined, moments
from lpnet.costs.gibbs.kernel import DenseKernel, GibbsKernel, added_up, dense_kernel
from lpnet.costs.gibbs.truncated import TruncatedKernel, stacked, truncated_kernel
from lpnet.costs.matrices import bordered
from lpnet.costs.shortlist import Candidates, candidates, pooled

Change = Callable[[Cost], Cost]
Truncation = tuple[Floats, Floats, float, float]  # g, favour, ε and the threshold
Moments = tuple[Floats, Floats, float]
Summary = tuple[Floats, int] | None  # f and the number of entries

_FEW_PAIRS = 1 << 22  # a pass over no more than these is as quick as a round of tasks
_SMALL_PART = 1 / 8  # of a cost's pairs; a larger part is worth dealing out
_FETCHED = 1 << 20  # a kernel of no more pairs comes to the client, for less than a few rounds cost
_BYTES_PER_PAIR = 12  # of a truncated kernel: a value and a column


@dataclass(frozen=True)
class Held:
    """A block's kernel, or None. Its size tells Dask what moving or keeping it costs."""

    kernel: Any

    def __sizeof__(self) -> int:
        stored = self.kernel.entries if isinstance(self.kernel, TruncatedKernel) else 0
        return _BYTES_PER_PAIR * stored + (self.kernel.f.nbytes if self.kernel else 0)


class _Wrapper:
    """A `Cost` that answers as `local` does."""

    def __init__(self, local: Cost) -> None:
        self.local = local

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("local"), name)  # which is missing while pickle loads it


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
            require_lpnet(client, set(filter(None, homes)))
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
    return cost.changed(partial(bordered, spare_row=spare_row, spare_column=spare_column))


@c_transform.register
def _c_transform(cost: ClusterCost, g: Floats) -> Floats:
    return cost.blocks().merged(c_transform, np.concatenate, g)


@moments.register
def _moments(cost: ClusterCost, f: Floats, g: Floats, eps: float) -> Moments:
    return cost.blocks().merged(_block_moments, _added, g, eps, by_row=[f])


def _block_moments(block: _Block, g: Floats, eps: float, f: Floats) -> Moments:
    return moments(block, f, g, eps)


def _added(parts: list[Any]) -> Any:
    """The answers of consecutive blocks: a vector by row is joined, and the rest is added up."""
    by_row, *others = zip(*parts, strict=True)
    return np.concatenate(by_row), *(added_up(list(own)) for own in others)


@candidates.register
def _candidates(cost: ClusterCost, *arguments: Any) -> Candidates:
    *common, limit = arguments
    return cost.blocks().merged(_block_candidates, pooled, *common, by_row=[limit])


def _block_candidates(block: _Block, *arguments: Any) -> Candidates:
    found = candidates(block, *arguments, first=block.first)
    return found._replace(by_row=[joined(found.by_row)])


@dense_kernel.register
def _dense(cost: ClusterCost, g: Floats, eps: float, store: bool) -> GibbsKernel:
    if store:  # only a small one is
        return DenseKernel(cost.local, g, eps, store)
    return ClusterDense(cost.blocks().kept(_block_dense, g, eps))


def _block_dense(block: _Block, g: Floats, eps: float) -> Held:
    return Held(DenseKernel(block, g, eps, store=False))


@truncated_kernel.register
def _truncated(cost: ClusterCost, *arguments: Any) -> TruncatedKernel | None:
    g, favour, eps, threshold, budget = arguments[:5]  # a cloud's kernel has no runs
    held = cost.blocks().kept(_block_truncated, budget, (g, favour, eps, threshold))
    if (summary := held.merged(_summary, _joined_summaries)) is None:
        return None
    kernel = ClusterTruncated(held, *summary, threshold / 2)
    return kernel.fetched() if kernel.entries <= _FETCHED else kernel


def _block_truncated(block: _Block, budget: float, common: Truncation) -> Held:
    return Held(truncated_kernel(block, *common, budget * block.share))


class _OnWorkers:
    _held: RowBlocks

    def product(self, p: Floats, w: Floats, mode: int) -> tuple[Floats, Floats]:
        return self._held.merged(_product, _added, p, mode, by_row=[w])

    def merged(self, u: Floats, cluster: Indices, count: int) -> Floats:
        return self._held.merged(_clustered, added_up, count, by_row=[u, cluster])


class ClusterDense(_OnWorkers, DenseKernel):
    storable = False

    def __init__(self, held: RowBlocks) -> None:
        summary = held.merged(_summary, _joined_summaries)
        assert summary is not None
        self._held, self._matrix, (self.f, self.entries) = held, None, summary

    def sparsified(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> None:
        return None


class ClusterTruncated(_OnWorkers, TruncatedKernel):
    def __init__(self, held: RowBlocks, f: Floats, entries: int, margin: float) -> None:
        self._held, self.f, self.entries, self._margin = held, f, entries, margin

    def fetched(self) -> TruncatedKernel:
        """The same kernel on the client."""
        return self._held.merged(_pairs, stacked)

    def sparsified(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> Pairs:
        return self.fetched().sparsified(u, v, rows, columns)

    def listed(self) -> Pairs:
        return self.fetched().listed()

    def drift(self, change: Floats) -> float:
        if np.ptp(change) < self._margin:
            return super().drift(change)
        return self._held.merged(_drift, _greatest, change)


def _summary(held: Held) -> Summary:
    return None if held.kernel is None else (held.kernel.f, held.kernel.entries)


def _joined_summaries(parts: list[Summary]) -> Summary:
    return None if any(part is None for part in parts) else _added(parts)


def _product(held: Held, p: Floats, mode: int, w: Floats) -> tuple[Floats, Floats]:
    return held.kernel.product(p, w, mode)


def _clustered(held: Held, count: int, u: Floats, cluster: Indices) -> Floats:
    return held.kernel.merged(u, cluster, count)


def _pairs(held: Held) -> TruncatedKernel:
    return held.kernel


def _drift(held: Held, change: Floats) -> float:
    return held.kernel.drift(change)


def _greatest(parts: list[float]) -> float:
    return max(parts)

"""A Gibbs kernel whose rows lie on the workers, as an ordinary kernel for each block."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from lpnet.cluster.rows import RowBlocks
from lpnet.core.arrays import Floats, Indices
from lpnet.costs.kernels import added_up
from lpnet.costs.pruned import PrunedKernel, stacked
from lpnet.costs.scans import Pairs
from lpnet.costs.whole import WholeKernel

Summary = tuple[Floats, int] | None  # f and the number of entries

_BYTES_PER_PAIR = 12


@dataclass(frozen=True)
class Held:
    """A block's kernel, or None. Its size tells Dask what moving or keeping it costs."""

    kernel: Any

    def __sizeof__(self) -> int:
        stored = self.kernel.entries if isinstance(self.kernel, PrunedKernel) else 0
        return _BYTES_PER_PAIR * stored + (self.kernel.f.nbytes if self.kernel else 0)


class _OnWorkers:
    _held: RowBlocks

    def product(self, p: Floats, w: Floats, mode: int) -> tuple[Floats, Floats]:
        return self._held.merged(_product, _added_products, p, mode, by_row=[w])

    def merged(self, u: Floats, cluster: Indices, count: int) -> Floats:
        return self._held.merged(_clustered, added_up, count, by_row=[u, cluster])


class ClusterWhole(_OnWorkers, WholeKernel):
    storable = False

    def __init__(self, held: RowBlocks) -> None:
        summary = held.merged(_summary, _joined_summaries)
        assert summary is not None
        self._held, self._matrix, (self.f, self.entries) = held, None, summary

    def thinned(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> None:
        return None


class ClusterPruned(_OnWorkers, PrunedKernel):
    def __init__(self, held: RowBlocks, f: Floats, entries: int, margin: float) -> None:
        self._held, self.f, self.entries, self._margin = held, f, entries, margin

    @classmethod
    def if_within_budget(cls, held: RowBlocks, margin: float) -> Self | None:
        summary = held.merged(_summary, _joined_summaries)
        return None if summary is None else cls(held, *summary, margin)

    def fetched(self) -> PrunedKernel:
        """The same kernel on the client."""
        return self._held.merged(_pairs, stacked)

    def thinned(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> Pairs:
        return self.fetched().thinned(u, v, rows, columns)

    def listed(self) -> sp.coo_array:
        return self.fetched().listed()

    def drift(self, change: Floats) -> float:
        if np.ptp(change) < self._margin:
            return super().drift(change)
        return self._held.merged(_drift, _greatest, change)


def _summary(held: Held) -> Summary:
    return None if held.kernel is None else (held.kernel.f, held.kernel.entries)


def _joined_summaries(parts: list[Summary]) -> Summary:
    found = [part for part in parts if part is not None]
    if len(found) < len(parts):
        return None
    return np.concatenate([f for f, _ in found]), sum(entries for _, entries in found)


def _product(held: Held, p: Floats, mode: int, w: Floats) -> tuple[Floats, Floats]:
    return held.kernel.product(p, w, mode)


def _added_products(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    rows, columns = zip(*parts, strict=True)
    return np.concatenate(rows), np.sum(columns, axis=0)


def _clustered(held: Held, count: int, u: Floats, cluster: Indices) -> Floats:
    return held.kernel.merged(u, cluster, count)


def _pairs(held: Held) -> PrunedKernel:
    return held.kernel


def _drift(held: Held, change: Floats) -> float:
    return held.kernel.drift(change)


def _greatest(parts: list[float]) -> float:
    return max(parts)

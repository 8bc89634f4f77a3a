"""A Gibbs kernel without the pairs that are negligible beside their row's largest."""

from functools import singledispatch
from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import minimum_kernel, scalar_loop, vector_kernel
from lpnet.core.products import Compressed, Unsigned
from lpnet.costs.kernels import SQUARES, added_up, merge_rows, row_factor
from lpnet.costs.runs import RUN, add_runs, dot_runs
from lpnet.costs.scans import Pairs, least_reduced, weight
from lpnet.costs.shortlist import CHUNK
from lpnet.costs.thinned import thinned
from lpnet.costs.tiles import Cost, Tile
from lpnet.linalg.threads import over_ranges

_U: Any = np.uint64


class PrunedKernel:
    """The pairs that matter, in blocks of rows. `in_runs`, all but a row's last few form runs."""

    def __init__(
        self, blocks: list[Compressed], f: Floats, m: int, margin: float, in_runs: bool = False
    ) -> None:
        self.f, self._blocks, self._m, self._margin = f, blocks, m, margin
        self._in_runs = in_runs
        edges = np.cumsum([0, *(len(block.start) - 1 for block in blocks)])
        self._rows = [slice(*edges[k : k + 2]) for k in range(len(blocks))]
        self.entries = sum(len(block.value) for block in blocks)

    def product(self, p: Floats, w: Floats, mode: int) -> tuple[Floats, Floats]:
        rows, effort = np.empty(len(w)), self.entries * (1 if self._in_runs else 3)

        def work(begin: int, end: int) -> Floats:
            columns = np.zeros(self._m)
            for block, own in zip(self._blocks[begin:end], self._rows[begin:end], strict=True):
                _pruned_product(*block, self._in_runs, p, w[own], mode, rows[own], columns)
            return columns

        return rows, added_up(over_ranges(work, len(self._blocks), effort))

    def merged(self, u: Floats, cluster: Indices, count: int) -> Floats:
        sums = np.zeros((count, self._m))
        for (start, columns, values), own in zip(self._blocks, self._rows, strict=True):
            start = start.astype(np.int64)
            merge_rows(start, start, values, u[own], cluster[own], columns, sums)
        return sums

    def drift(self, change: Floats) -> float:
        """Only movement within a row's own pairs counts. Far apart, g may move freely."""
        if (spread := float(np.ptp(change))) < self._margin:
            return spread / self._margin
        return max(_row_range(b.start, b.indices, change) for b in self._blocks) / self._margin

    def thinned(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> Pairs:
        def tile(block: Compressed, own: slice) -> Tile:
            start = block.start.astype(np.int64)
            return Tile(
                int(own.start), start, start[:-1], block.value, block.indices.astype(np.int64)
            )

        return thinned(lambda: map(tile, self._blocks, self._rows), u, v, rows, columns)

    def listed(self) -> sp.coo_array:
        blocks = [
            sp.csr_array(
                (b.value, b.indices.view(np.int32), b.start.view(np.int32)),
                shape=(len(b.start) - 1, self._m),
            )
            for b in self._blocks
        ]
        return sp.vstack(blocks, format="csr").tocoo()


def stacked(kernels: list[PrunedKernel]) -> PrunedKernel:
    """One kernel from those of consecutive rows."""
    blocks = [block for kernel in kernels for block in kernel._blocks]
    f = np.concatenate([kernel.f for kernel in kernels])
    return PrunedKernel(blocks, f, kernels[0]._m, kernels[0]._margin)


@singledispatch
def pruned(
    cost: Cost,
    g: Floats,
    favour: Floats,
    eps: float,
    cut: float,
    budget: float,
    in_runs: bool = False,
) -> PrunedKernel | None:
    """The pairs whose entry, times exp(favour), exceeds exp(−cut); None if more than `budget`.

    `in_runs`, which is for a dense cost, each such pair brings the others of its run along.
    """
    n, m = cost.shape
    f, identity, favoured = np.empty(n), np.arange(m), g + eps * favour

    def work(begin: int, end: int) -> list[Compressed] | None:
        blocks, left = [], int(budget * (end - begin) / n) + m
        for t in cost.tiles(begin, end, g, eps * (cut + favour.max())):
            room = min(left, len(t.values)) + m
            start, index = np.zeros(len(t.start), np.uint32), np.empty(room, np.uint32)
            value, columns = np.empty(room), identity if t.columns is None else t.columns
            size = _prune(
                t.start, t.offset, t.values, columns, t.gather(g), t.gather(favoured), eps, cut,
                in_runs, f[t.rows], left, start, index, value,
            )  # fmt: skip
            left -= size
            if left < 0:
                return None
            index.resize(size, refcheck=False)
            value.resize(size, refcheck=False)
            blocks.append(Compressed(start, index, value))
        return blocks

    parts = over_ranges(work, n, cost.entries)
    if any(part is None for part in parts):
        return None
    return PrunedKernel([block for part in parts for block in part or ()], f, m, cut / 2, in_runs)


@minimum_kernel
def _prune(
    start: Indices,
    offset: Indices,
    values: Floats,
    columns: Indices,
    g: Floats,
    favoured: Floats,
    eps: float,
    cut: float,
    in_runs: bool,
    f: Floats,
    budget: int,
    kept_start: Unsigned,
    index: Unsigned,
    kept: Floats,
) -> int:
    size = _U(0)
    for r in range(len(f)):
        at, own, length = _U(start[r]), _U(offset[r]), _U(start[r + 1] - start[r])
        least = f[r] = least_reduced(values, at, g, own, length)
        ceiling, first = least + cut * eps, size
        for base in range(_U(0), length, _U(CHUNK)):
            whole = base + _U(CHUNK) <= length
            if (
                whole
                and least_reduced(values, at + base, favoured, own + base, _U(CHUNK)) > ceiling
            ):
                continue
            end = min(base + _U(CHUNK), length)
            single = end - (end - base) % _U(RUN) if in_runs else base
            for run in range(base, single, _U(RUN)):
                if least_reduced(values, at + run, favoured, own + run, _U(RUN)) <= ceiling:
                    for k in range(run, run + _U(RUN)):
                        index[size], kept[size] = k, values[at + k] - g[own + k]
                        size += _U(1)
            for k in range(single, end):
                index[size], kept[size] = columns[own + k], values[at + k] - g[own + k]
                size += _U(values[at + k] - favoured[own + k] <= ceiling)
        for k in range(first, size):
            kept[k] = weight((least - kept[k]) * (1.0 / eps))
        kept_start[r + 1] = size
        if np.int64(size) > budget:
            break
    return int(size)


@vector_kernel
def _pruned_product(
    start: Unsigned,
    index: Unsigned,
    value: Floats,
    in_runs: bool,
    p: Floats,
    w: Floats,
    mode: int,
    rows: Floats,
    columns: Floats,
) -> None:
    for r in range(len(w)):
        if mode == SQUARES:
            for k in range(start[r], start[r + 1]):
                scalar_loop()
                columns[index[k]] += w[r] * value[k] * value[k]
            continue
        begin, end = _U(start[r]), _U(start[r + 1])
        single = end - (end - begin) % _U(RUN) if in_runs else begin
        total = dot_runs(index, value, p, begin, single)
        for k in range(single, end):
            total += value[k] * p[index[k]]
        rows[r], factor = total, row_factor(w[r], total, mode)
        add_runs(index, value, columns, begin, single, factor)
        for k in range(single, end):
            columns[index[k]] += factor * value[k]


@minimum_kernel
def _row_range(start: Unsigned, index: Unsigned, change: Floats) -> float:
    worst = 0.0
    for r in range(len(start) - 1):
        low, high = np.inf, -np.inf
        for k in range(start[r], start[r + 1]):
            low = change[index[k]] if change[index[k]] < low else low
            high = change[index[k]] if change[index[k]] > high else high
        worst = high - low if high - low > worst else worst
    return worst

"""The truncated Gibbs kernel: only the entries above exp(−threshold) of their row's largest.

Where those lie side by side, they are kept in runs of `RUN` columns, each of which is one vector
instruction. numba leaves such short loops scalar, so they are written in LLVM's own terms.

Schmitzer, "Stabilized sparse scaling algorithms for entropy regularized transport problems".
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import singledispatch
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import minimum_kernel, scalar_loop, vector_kernel
from lpnet.core.products import Compressed, Unsigned
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.costs.cost import Cost, Pairs, Tile, joined, least_reduced, weight
from lpnet.costs.gibbs.kernel import (
    SQUARES,
    GibbsKernel,
    added_up,
    merge_rows,
    row_factor,
    sparsified,
)
from lpnet.costs.shortlist import CHUNK
from lpnet.linalg.threads import over_ranges

LOSSLESS = 37.0  # the threshold that leaves out only what rounding would: exp(−37) is about 1e-16
RUN = 8  # columns; longer runs are faster, but bring more negligible entries along
_VECTOR = ir.VectorType(ir.DoubleType(), RUN)  # the values of one run
_FUSED = ("contract",)  # lets LLVM fuse a product with its sum


class TruncatedKernel(GibbsKernel):
    """The pairs that matter, in blocks of rows. `in_runs`, all but a row's last few form runs."""

    truncated = True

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
                _truncated_product(*block, self._in_runs, p, w[own], mode, rows[own], columns)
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

    def sparsified(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> Pairs:
        return sparsified(self._tiles, u, v, rows, columns)

    def listed(self) -> Pairs:
        return joined([tile.pairs() for tile in self._tiles()])

    def _tiles(self) -> Iterator[Tile]:
        for block, own in zip(self._blocks, self._rows, strict=True):
            start, columns = block.start.astype(np.int64), block.indices.astype(np.int64)
            yield Tile(int(own.start), start, start[:-1], block.value, columns)


def stacked(kernels: list[TruncatedKernel]) -> TruncatedKernel:
    """One kernel from those of consecutive rows."""
    blocks = [block for kernel in kernels for block in kernel._blocks]
    f = np.concatenate([kernel.f for kernel in kernels])
    return TruncatedKernel(blocks, f, kernels[0]._m, kernels[0]._margin)


@singledispatch
def truncated_kernel(
    cost: Cost,
    g: Floats,
    favour: Floats,
    eps: float,
    threshold: float,
    budget: float,
    in_runs: bool = False,
) -> TruncatedKernel | None:
    """The entries that exceed exp(−threshold − favour), or None if they are more than `budget`.

    `in_runs`, which is for a dense cost, each such entry brings the others of its run along.
    """
    n, m = cost.shape
    f, identity, favoured = np.empty(n), np.arange(m), g + eps * favour

    def work(begin: int, end: int) -> list[Compressed] | None:
        blocks, left = [], int(budget * (end - begin) / n) + m
        for t in cost.tiles(begin, end, g, eps * (threshold + favour.max())):
            room = min(left, len(t.values)) + m
            start, index = np.zeros(len(t.start), np.uint32), np.empty(room, np.uint32)
            value, columns = np.empty(room), identity if t.columns is None else t.columns
            size = _truncate(
                t.start, t.offset, t.values, columns, t.gather(g), t.gather(favoured), eps,
                threshold, in_runs, f[t.rows], left, start, index, value,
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
    return TruncatedKernel(
        [block for part in parts for block in part or ()], f, m, threshold / 2, in_runs
    )


@minimum_kernel
def _truncate(
    start: Indices,
    offset: Indices,
    values: Floats,
    columns: Indices,
    g: Floats,
    favoured: Floats,
    eps: float,
    threshold: float,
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
        ceiling, first = least + threshold * eps, size
        for base in range(_U(0), length, _U(CHUNK)):
            chunk, end = _U(CHUNK), min(base + _U(CHUNK), length)
            full = base + chunk <= length
            if full and least_reduced(values, at + base, favoured, own + base, chunk) > ceiling:
                continue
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
def _truncated_product(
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


@contextmanager
def _runs(context: Any, builder: Any, kinds: Any, arguments: Any) -> Iterator[tuple[Any, Any]]:
    """A loop that gives each run's values, and the address of its part of the dense vector."""
    index, value, dense = (
        context.make_array(kinds[k])(context, builder, arguments[k]).data for k in range(3)
    )
    begin, end = arguments[3:5]
    with cgutils.for_range_slice(builder, begin, end, begin.type(RUN)) as (at, _):
        column = builder.zext(builder.load(builder.gep(index, [at])), at.type)
        values, part = (
            builder.bitcast(builder.gep(*place), _VECTOR.as_pointer())
            for place in ((value, [at]), (dense, [column]))
        )
        yield builder.load(values, align=8), part


@intrinsic
def dot_runs(_: Any, index: Any, value: Any, p: Any, begin: Any, end: Any) -> tuple[Any, Callable]:
    """Σ value[k] p[index[k]] over begin ≤ k < end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = cgutils.alloca_once_value(builder, _VECTOR(None))
        with _runs(context, builder, signature.args, arguments) as (values, part):
            terms = builder.fmul(values, builder.load(part, align=8), flags=_FUSED)
            builder.store(builder.fadd(builder.load(sums), terms, flags=_FUSED), sums)
        lanes = [builder.extract_element(builder.load(sums), ir.IntType(32)(k)) for k in range(RUN)]
        while len(lanes) > 1:
            lanes = [builder.fadd(*lanes[k : k + 2]) for k in range(0, len(lanes), 2)]
        return lanes[0]

    return types.float64(index, value, p, types.uint64, types.uint64), generate


@intrinsic
def add_runs(
    _: Any, index: Any, value: Any, sums: Any, begin: Any, end: Any, factor: Any
) -> tuple[Any, Callable]:
    """sums[index[k]] += factor × value[k] over begin ≤ k < end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        factors = _VECTOR(None)
        for k in range(RUN):
            factors = builder.insert_element(factors, arguments[5], ir.IntType(32)(k))
        with _runs(context, builder, signature.args, arguments) as (values, part):
            terms = builder.fmul(values, factors, flags=_FUSED)
            total = builder.fadd(builder.load(part, align=8), terms, flags=_FUSED)
            builder.store(total, part, align=8)

    return types.void(index, value, sums, types.uint64, types.uint64, types.float64), generate

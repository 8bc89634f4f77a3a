"""A Gibbs kernel with every pair, stored or computed as it is used."""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import vector_kernel
from lpnet.core.limits import available_memory
from lpnet.costs.kernels import SQUARES, Kernel, added_up, merge_rows, row_factor
from lpnet.costs.scans import NEGLIGIBLE, Pairs, exponentials, minima
from lpnet.costs.thinned import thinned
from lpnet.costs.tiles import Cost, Tile
from lpnet.linalg.threads import over_ranges

_U: Any = np.uint64
_MODEST, _BYTES = 1 << 25, 32  # entries; and bytes for each, as a line search holds three kernels
_SAFE_DRIFT = 200.0  # of a log-scaling, before a whole kernel loses entries to underflow


class WholeKernel:
    """Every pair of a dense cost. If the cost is not stored, the kernel is not at first."""

    def __init__(self, cost: Cost, g: Floats, eps: float, store: bool) -> None:
        self._cost, self._g, self._eps, self.entries = cost, g, eps, cost.entries
        self._matrix: Floats | None = None
        self.f = np.empty(cost.shape[0]) if store else minima(cost, g)
        if store:
            self.store()

    @property
    def storable(self) -> bool:
        """Whether each product computes the entries anew, though they are few enough to hold."""
        return (
            self._matrix is None
            and self.entries <= _MODEST
            and _BYTES * self.entries < available_memory()
        )

    def store(self) -> None:
        matrix = np.empty(self._cost.shape)

        def fill(begin: int, end: int) -> None:
            for tile in self._cost.tiles(begin, end, self._g, np.inf):
                exponentials(tile, self.f, self._g, self._eps, matrix[tile.rows].ravel(), True)

        over_ranges(fill, len(matrix), 3 * matrix.size)
        self._matrix = matrix

    def _tiles(self, begin: int, end: int) -> Iterator[Tile]:
        if self._matrix is not None:
            yield Tile.of_block(begin, self._matrix[begin:end])
            return
        room = np.empty(0)  # written in place, the loop would not run on vectors
        for tile in self._cost.tiles(begin, end, self._g, NEGLIGIBLE * self._eps):
            room = room if len(room) >= len(tile.values) else np.empty(2 * len(tile.values))
            exponentials(tile, self.f, self._g, self._eps, room, False)
            yield tile._replace(values=room[: len(tile.values)])

    def product(self, p: Floats, w: Floats, mode: int) -> tuple[Floats, Floats]:
        rows = np.empty(len(w))

        def work(begin: int, end: int) -> Floats:
            columns = np.zeros(len(p))
            if self._matrix is not None and mode != SQUARES:
                part = slice(begin, end)
                _stored_product(self._matrix[part], p, w[part], mode, rows[part], columns)
                return columns
            for t in self._tiles(begin, end):
                own = t.gather(p)
                with t.adding_to(columns) as sums:
                    _whole_product(
                        t.start, t.offset, t.values, own, w[t.rows], mode, rows[t.rows], sums
                    )
            return columns

        return rows, added_up(over_ranges(work, len(w), self._cost.entries))

    def thinned(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> Pairs | None:
        return thinned(lambda: self._tiles(0, len(u)), u, v, rows, columns)

    def merged(self, u: Floats, cluster: Indices, count: int) -> Floats:
        def work(begin: int, end: int) -> Floats:
            sums = np.zeros((count, len(self._g)))
            for t in self._tiles(begin, end):
                rows = t.start, t.offset, t.values, u[t.rows], cluster[t.rows]
                if t.columns is None:
                    _merge_whole(t.values.reshape(len(t.offset), -1), *rows[3:], sums)
                else:
                    merge_rows(*rows, t.columns.astype(np.uint32), sums)
            return sums

        return added_up(over_ranges(work, len(u), self.entries))

    def drift(self, change: Floats) -> float:
        return float(np.ptp(change)) / (_SAFE_DRIFT if self._matrix is not None else NEGLIGIBLE / 2)


@singledispatch
def whole(cost: Cost, g: Floats, eps: float, store: bool) -> Kernel:
    """A `WholeKernel` whose rows lie where those of `cost` do."""
    return WholeKernel(cost, g, eps, store)


@vector_kernel
def _whole_product(
    start: Indices,
    offset: Indices,
    values: Floats,
    p: Floats,
    w: Floats,
    mode: int,
    rows: Floats,
    columns: Floats,
) -> None:
    for r in range(len(w)):
        at, own, length = _U(start[r]), _U(offset[r]), _U(start[r + 1] - start[r])
        total = 0.0
        if mode == SQUARES:
            factor = w[r]
            for k in range(length):
                entry = values[at + k] if values[at + k] > 1e-100 else 0.0
                columns[own + k] += factor * entry * entry
            continue
        for k in range(length):
            total += values[at + k] * p[own + k]
        rows[r], factor = total, row_factor(w[r], total, mode)
        for k in range(length):
            columns[own + k] += factor * values[at + k]


@vector_kernel
def _stored_product(
    K: Floats, p: Floats, w: Floats, mode: int, rows: Floats, columns: Floats
) -> None:
    """Four rows share each load of p and of `columns`, which saves a third of the time."""
    last = len(K) - 1
    for r in range(0, len(K), 4):
        r0, r1, r2, r3 = _U(r), _U(min(r + 1, last)), _U(min(r + 2, last)), _U(min(r + 3, last))
        s0 = s1 = s2 = s3 = 0.0
        for k in range(len(p)):
            s0 += K[r0, k] * p[k]
            s1 += K[r1, k] * p[k]
            s2 += K[r2, k] * p[k]
            s3 += K[r3, k] * p[k]
        rows[r0], rows[r1], rows[r2], rows[r3] = s0, s1, s2, s3
        s0 = row_factor(w[r0], s0, mode)
        s1 = row_factor(w[r1], s1, mode) if r1 > r0 else 0.0
        s2 = row_factor(w[r2], s2, mode) if r2 > r1 else 0.0
        s3 = row_factor(w[r3], s3, mode) if r3 > r2 else 0.0
        for k in range(len(p)):
            columns[k] += s0 * K[r0, k] + s1 * K[r1, k] + s2 * K[r2, k] + s3 * K[r3, k]


@vector_kernel
def _merge_whole(block: Floats, u: Floats, cluster: Indices, sums: Floats) -> None:
    for r in range(len(u)):
        target, factor = _U(cluster[r]), u[r]
        for k in range(block.shape[1]):
            sums[target, k] += factor * block[r, k]

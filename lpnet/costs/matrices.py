"""Costs as matrices: dense; sparse, whose absent pairs are forbidden; or any with a border."""

from collections.abc import Callable, Iterator
from functools import singledispatch

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.stored import stored
from lpnet.costs.cost import SAMPLE, Cost, Tile, sample_pairs, typical_cost
from lpnet.costs.huge import has_stand_ins
from lpnet.linalg.threads import over_ranges

_TILE_ENTRIES = 1 << 22  # between two looks at the time limit
_LANDMARKS = 12  # coordinates of a row or column; more give better clusters, more slowly


@stored
class DenseCost:
    stored = True

    def __init__(self, matrix: Floats) -> None:
        """`matrix` is C-ordered, and holds neither NaN nor −inf."""
        self.matrix = matrix
        self.shape = matrix.shape[0], matrix.shape[1]
        self.entries = matrix.size

    def largest(self) -> float:
        return _largest(self.matrix)

    def sample(self) -> Floats:
        return self.at(*sample_pairs(*self.shape))

    def tiles(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        height = 1 + _TILE_ENTRIES // max(self.shape[1], 1)
        for first in range(begin, end, height):
            checkpoint()
            yield Tile.of_block(first, self.matrix[first : min(first + height, end)])

    def at(self, rows: Indices, columns: Indices) -> Floats:
        return self.matrix[rows, columns]

    def restricted(self, rows: Indices, columns: Indices) -> "DenseCost":
        part = np.empty((len(rows), len(columns)))
        over_ranges(
            lambda begin, end: _copy(self.matrix, rows[begin:end], columns, part[begin:end]),
            len(rows),
            len(rows) * self.shape[1],
        )
        return DenseCost(part)

    def transposed(self) -> "DenseCost":
        return DenseCost(np.ascontiguousarray(self.matrix.T))

    def features(self) -> tuple[Floats, Floats] | None:
        return landmark_features(self, lambda j: self.matrix[:, j], lambda i: self.matrix[i])


@stored
class SparseCost:
    stored = True

    def __init__(self, matrix: sp.csr_array) -> None:
        """`matrix` has no repeated pair. Its stored zeros are allowed pairs."""
        self.matrix = matrix
        self.shape, self.entries = matrix.shape, matrix.nnz
        self._start, self._columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)

    def largest(self) -> float:
        return _largest(self.matrix.data)

    def sample(self) -> Floats:
        return self.matrix.data[:: 1 + self.entries // SAMPLE]

    def tiles(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        own = slice(self._start[begin], self._start[end])
        start = self._start[begin : end + 1] - own.start
        yield Tile(begin, start, start[:-1], self.matrix.data[own], self._columns[own])

    def at(self, rows: Indices, columns: Indices) -> Floats:
        if not len(rows):
            return np.empty(0)
        numbers = sp.csr_array(
            (np.arange(1, self.entries + 1), self._columns, self._start), self.shape
        )
        return np.append(np.inf, self.matrix.data)[numbers[rows, columns]]

    def restricted(self, rows: Indices, columns: Indices) -> "SparseCost":
        return SparseCost(self.matrix[rows][:, columns])

    def transposed(self) -> "SparseCost":
        return SparseCost(self.matrix.T.tocsr())

    def features(self) -> None:
        return None


def landmark_features(
    cost: Cost, of_columns: Callable[[Indices], Floats], of_rows: Callable[[Indices], Floats]
) -> tuple[Floats, Floats] | None:
    """Costs to a few landmarks, less their mean: a constant does not steer a row. The two functions
    give some whole columns of the cost, and some whole rows."""
    rng, (n, m) = np.random.default_rng(0), cost.shape
    rows = of_columns(rng.integers(m, size=_LANDMARKS))
    columns = of_rows(rng.integers(n, size=_LANDMARKS)).T
    if has_stand_ins(np.abs(np.concatenate((rows, columns))), typical_cost(cost)):
        return None  # a coarse level may be forced onto pairs that are as good as forbidden
    return rows - rows.mean(axis=1)[:, None], columns - columns.mean(axis=1)[:, None]


def _largest(values: Floats) -> float:
    return float(max(-values.min(initial=0.0), values.max(initial=0.0, where=values < np.inf)))


@vector_kernel
def _copy(matrix: Floats, rows: Indices, columns: Indices, part: Floats) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            scalar_loop()
            part[i, j] = matrix[rows[i], np.uint64(columns[j])]


class BorderedCost:
    """A cost with a spare source and a spare target, which take up what partial transport leaves.

    They come last. Their pairs are free, but the corner is forbidden.
    """

    def __init__(self, inner: Cost, spare_row: bool, spare_column: bool) -> None:
        self._inner, self._spare_row, self._spare_column = inner, spare_row, spare_column
        n, m = inner.shape
        self.shape = n + spare_row, m + spare_column
        self.entries = inner.entries + spare_column * n + spare_row * self.shape[1]
        self.stored = inner.stored

    def largest(self) -> float:
        return self._inner.largest()

    def sample(self) -> Floats:
        return self._inner.sample()

    def tiles(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        n, m = self._inner.shape
        if begin < min(end, n):
            for tile in self._inner.tiles(begin, min(end, n), g[:m], width):
                yield _widened(tile, m) if self._spare_column else tile
        if begin <= n < end:
            row = np.zeros((1, self.shape[1]))
            row[0, m:] = np.inf
            yield Tile.of_block(n, row)

    def at(self, rows: Indices, columns: Indices) -> Floats:
        n, m = self._inner.shape
        real, costs = (rows < n) & (columns < m), np.where((rows < n) | (columns < m), 0.0, np.inf)
        costs[real] = self._inner.at(rows[real], columns[real])
        return costs

    def restricted(self, rows: Indices, columns: Indices) -> "BorderedCost":
        """A spare row or column must stay last."""
        n, m = self._inner.shape
        inner = self._inner.restricted(rows[rows < n], columns[columns < m])
        return BorderedCost(inner, n in rows, m in columns)

    def transposed(self) -> "BorderedCost":
        return BorderedCost(self._inner.transposed(), self._spare_column, self._spare_row)

    def features(self) -> tuple[Floats, Floats] | None:
        return self._inner.features()


@singledispatch
def bordered(cost: Cost, spare_row: bool, spare_column: bool) -> Cost:
    """A `BorderedCost` whose rows lie where those of `cost` do."""
    return BorderedCost(cost, spare_row, spare_column)


def _widened(tile: Tile, m: int) -> Tile:
    if tile.columns is None:
        block = np.zeros((len(tile.offset), m + 1))
        block[:, :m] = tile.values.reshape(len(block), m)
        return Tile.of_block(tile.first, block)
    ends, start = tile.start[1:], tile.start + np.arange(len(tile.start))
    values, columns = np.insert(tile.values, ends, 0.0), np.insert(tile.columns, ends, m)
    return Tile(tile.first, start, start[:-1], values, columns)

"""A cost with a spare source and a spare target, which take up what partial transport leaves."""

from collections.abc import Iterator
from functools import singledispatch

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.costs.tiles import Cost, Tile


class BorderedCost:
    """The spare row and column come last. Their pairs are free, but the corner is banned."""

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

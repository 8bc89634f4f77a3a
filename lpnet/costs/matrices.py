"""Costs that are stored: a dense matrix, or a sparse one whose absent pairs are banned."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.stored import stored
from lpnet.costs.tiles import OUTLIER, SAMPLE, Tile, sample_pairs, typical_cost
from lpnet.linalg.threads import over_ranges

_TILE_ENTRIES = 1 << 22
_LANDMARKS = 12
_LEAP = 1e6  # from one cost to the next larger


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
        """Costs to a few landmarks, less their mean: a constant does not steer a row."""
        rng, (n, m) = np.random.default_rng(0), self.shape
        rows = self.matrix[:, rng.integers(m, size=_LANDMARKS)]
        columns = self.matrix[rng.integers(n, size=_LANDMARKS)].T
        if _has_outliers(np.abs(np.concatenate((rows, columns))), typical_cost(self)):
            return None  # a coarse problem may be forced onto pairs that are banned, or as good as
        return rows - rows.mean(axis=1)[:, None], columns - columns.mean(axis=1)[:, None]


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


def _has_outliers(sizes: Floats, typical: float) -> bool:
    """A heavy tail may reach as high as a stand-in for infinity does, but without a leap."""
    if sizes.max() < OUTLIER * typical:
        return False
    sizes = np.sort(np.append(sizes[sizes > typical], typical))
    return bool((sizes[1:] > _LEAP * sizes[:-1]).any())


def _largest(values: Floats) -> float:
    return float(max(-values.min(initial=0.0), values.max(initial=0.0, where=values < np.inf)))


@vector_kernel
def _copy(matrix: Floats, rows: Indices, columns: Indices, part: Floats) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            scalar_loop()
            part[i, j] = matrix[rows[i], np.uint64(columns[j])]

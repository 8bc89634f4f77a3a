"""The one way in which a method sees a cost: a few rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Floats, Indices, sums_by

SAMPLE = 400
OUTLIER = 1e8  # a cost this many times the next is as good as a ban
_FEW, _ALIKE = 0.03, 1.01


class Tile(NamedTuple):
    """Some consecutive rows. Row `first + r` has the costs values[start[r]:start[r + 1]].

    Their columns are columns[offset[r]:…], or simply 0, 1, 2, … if `columns` is None. So a kernel
    reads every vector contiguously, whether the cost is dense or not.
    """

    first: int
    start: Indices
    offset: Indices
    values: Floats
    columns: Indices | None

    @classmethod
    def of_block(cls, first: int, block: Floats) -> "Tile":
        rows, m = block.shape
        return cls(first, np.arange(rows + 1) * m, np.zeros(rows, np.int64), block.ravel(), None)

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self.offset))

    def gather(self, per_column: NDArray[Any]) -> NDArray[Any]:
        return per_column if self.columns is None else per_column[self.columns]

    @contextmanager
    def adding_to(self, per_column: Floats) -> Iterator[Floats]:
        """A vector in the order of `gather`. What is added to it ends up in `per_column`."""
        if self.columns is None:  # a new one for each tile would cost a Dask worker fresh pages
            yield per_column
        else:
            gathered = np.zeros(len(self.columns))
            yield gathered
            per_column += sums_by(self.columns, gathered, len(per_column))

    def column(self, position: Indices) -> Indices:
        return position if self.columns is None else self.columns[position]


class Cost(Protocol):
    """An n × m cost. A pair that is absent, or costs inf, is banned."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def entries(self) -> int:
        """The number of pairs that a full pass visits."""

    @property
    def stored(self) -> bool:
        """Whether the cost holds all its entries, so that a method may hold as many."""

    def largest(self) -> float:
        """A bound on the size of the finite costs."""

    def sample(self) -> Floats:
        """A few hundred of the costs, from all over."""

    def tiles(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        """The rows begin:end, with at least the pairs where C − g is within `width` of its row's
        least. A tile holds only until the next is made."""

    def at(self, rows: Indices, columns: Indices) -> Floats:
        """The costs of some pairs."""

    def restricted(self, rows: Indices, columns: Indices) -> "Cost":
        """The cost between some distinct rows and columns, in the order given."""

    def transposed(self) -> "Cost": ...

    def features(self) -> tuple[Floats, Floats] | None:
        """Coordinates in which rows, and columns, with like costs lie close; None if unknown.
        A spare last row or column lies nowhere, and has none."""


def sample_pairs(n: int, m: int) -> tuple[Indices, Indices]:
    """All pairs of a small cost, and for a large one a lattice that meets every region."""
    count = min(n * m, SAMPLE)
    if count == n * m:
        return np.divmod(np.arange(count), m)
    return np.arange(count) * n // count, (np.arange(count) * 0.6180339887 % 1 * m).astype(np.int64)


def typical_cost(cost: Cost) -> float:
    """The size of an ordinary cost, however many of the others are stand-ins for infinity."""
    sizes = np.abs(cost.sample())
    sizes = np.sort(sizes[(sizes > 0) & (sizes < np.inf)])
    if not len(sizes):
        return cost.largest() or 1.0
    jumps = np.flatnonzero(sizes[1:] > OUTLIER * sizes[:-1])
    least, *others = np.split(sizes, jumps + 1)
    # Stand-ins are alike. A few costs far below a range of others are those of near copies.
    if others and len(least) < _FEW * len(others[0]) and others[0][-1] > _ALIKE * others[0][0]:
        least = others[0]
    return float(least[(len(least) - 1) // 2])

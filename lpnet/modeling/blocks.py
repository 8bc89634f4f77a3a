"""The three ways to store a linear map from a model's columns to the entries of an array.

Blocks hold plain arrays, which are never written to and so are freely shared. A column may
appear more than once in a row; its coefficients then add up. A block that no solver could index
or hold is refused before it is allocated.
"""

from typing import TypeAlias

import numpy as np

from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.limits import MOST_ENTRIES, require_memory
from lpnet.core.stored import stored

# Entries that any machine holds. Models are built in loops, so up to here nothing is looked up.
HARMLESS = 1 << 20

# Columns from here on are no variables, but stand for the values of functions.
FIRST_CALL_COLUMN = MOST_ENTRIES + 1

# What to do about a model that is refused for its size.
_SMALLER = (
    "index only the entries that you need and pass matrices as SciPy-sparse ones; "
    "for all pairs of two sets, see lpnet.transport with a PointCloud or a Grid"
)
Triplets: TypeAlias = tuple[Indices, Indices, Floats]
"""Rows, columns and coefficients."""


@stored
class Picks:
    """One column per entry, `weights * x[columns]`. Both arrays have the expression's shape."""

    __slots__ = ("columns", "weights")

    def __init__(self, columns: Indices, weights: Floats | None = None) -> None:
        self.columns = columns
        self.weights = weights

    def stored(self) -> int:
        return self.columns.size

    def flat_weights(self) -> Floats:
        return np.ones(self.columns.size) if self.weights is None else self.weights.ravel()

    def scaled(self, factors: Floats) -> "Picks":
        return Picks(self.columns, factors if self.weights is None else factors * self.weights)

    def triplets(self) -> Triplets:
        return np.arange(self.columns.size), self.columns.ravel(), self.flat_weights()

    def apply(self, x: Floats) -> Floats:
        values = x[self.columns.ravel()]
        return values if self.weights is None else values * self.weights.ravel()


@stored
class Sparse:
    """Compressed rows, one per entry of the flattened expression."""

    __slots__ = ("columns", "starts", "weights")

    def __init__(self, starts: Indices, columns: Indices, weights: Floats) -> None:
        self.starts = starts
        self.columns = columns
        self.weights = weights

    @classmethod
    def from_triplets(cls, triplets: Triplets, height: int) -> "Sparse":
        """The block with repeated entries added up and zeros dropped."""
        rows, columns, weights = triplets
        if len(rows):
            keys = rows * (columns.max() + 1) + columns
            order = np.argsort(keys, kind="stable")
            firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
            weights = np.add.reduceat(weights[order], firsts)
            kept = order[firsts[weights != 0]]
            rows, columns, weights = rows[kept], columns[kept], weights[weights != 0]
        return cls(np.searchsorted(rows, np.arange(height + 1)), columns, weights)

    def stored(self) -> int:
        return len(self.columns)

    def lengths(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    def rows(self) -> Indices:
        return np.arange(len(self.starts) - 1).repeat(self.lengths())

    def scaled(self, factors: Floats) -> "Sparse":
        weights = self.weights * factors.ravel().repeat(self.lengths())
        return Sparse(self.starts, self.columns, weights)

    def take(self, rows: Indices) -> "Sparse":
        run = as_slice(rows)
        if run is not None:
            starts = self.starts[run.start : run.stop + 1]
            span = slice(starts[0], starts[-1])
            return Sparse(starts - starts[0], self.columns[span], self.weights[span])
        firsts = self.starts[rows]
        lengths = self.starts[rows + 1] - firsts
        starts = np.concatenate(([0], lengths.cumsum()))
        require_room(int(starts[-1]), "the matrix of this expression")
        source = np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(lengths)
        return Sparse(starts, self.columns[source], self.weights[source])

    def triplets(self) -> Triplets:
        return self.rows(), self.columns, self.weights

    def apply(self, x: Floats) -> Floats:
        return sums_by(self.rows(), self.weights * x[self.columns], len(self.starts) - 1)


@stored
class Dense:
    """`scale * (matrix @ x[columns])`. The scale is kept apart so that it costs no copy."""

    __slots__ = ("columns", "matrix", "scale")

    def __init__(self, matrix: Floats, columns: Indices, scale: Floats | None = None) -> None:
        self.matrix = matrix
        self.columns = columns
        self.scale = scale

    def stored(self) -> int:
        return self.matrix.size

    def scaled(self, factors: Floats) -> "Dense":
        scale = factors.ravel() if self.scale is None else factors.ravel() * self.scale
        return Dense(self.matrix, self.columns, scale)

    def take(self, rows: Indices) -> "Dense":
        key = as_slice(rows) or rows
        if key is rows:
            require_dense_room(len(rows) * len(self.columns), "the matrix of this expression")
        scale = None if self.scale is None else self.scale[key]
        return Dense(self.matrix[key], self.columns, scale)

    def triplets(self) -> Triplets:
        rows, places = np.nonzero(self.matrix)
        weights = self.matrix[rows, places]
        if self.scale is not None:
            weights *= self.scale[rows]
        return rows, self.columns[places], weights

    def apply(self, x: Floats) -> Floats:
        values = self.matrix @ x[self.columns]
        return values if self.scale is None else values * self.scale


Block: TypeAlias = Picks | Sparse | Dense

Term: TypeAlias = tuple[Block | int, float]
"""A block and its factor. In a scalar expression, a bare column may stand for the block."""


def as_slice(indices: Indices) -> slice | None:
    """The slice that selects the same as `indices`, if they count up one by one."""
    count = len(indices)
    if count == 0:
        return slice(0, 0)
    first = int(indices[0])
    if indices[-1] != first + count - 1:
        return None
    if count > 2 and indices.tobytes() != np.arange(first, first + count).tobytes():
        return None
    return slice(first, first + count)


def require_room(count: int, what: str, bytes_each: int = 24) -> None:
    """Raise unless `count` entries can be indexed and stored, by default as triplets."""
    if count <= HARMLESS:
        return
    if count > MOST_ENTRIES:
        raise ValueError(
            f"{what} would have {count:,} entries, and the limit is {MOST_ENTRIES:,}; {_SMALLER}"
        )
    require_memory(bytes_each * count, f"{what}, with {count:,} entries,", _SMALLER)


def require_dense_room(count: int, what: str) -> None:
    """Raise unless an array of `count` floats can be stored. It needs no indices."""
    if count > HARMLESS:
        require_memory(8 * count, f"{what}, as a dense array of {count:,} entries,", _SMALLER)

"""A cost as the methods see it, a few rows at a time, and the passes over it, on all cores.

Each pass looks at C − g, row by row. The chief one is the c-transform fᵢ = minⱼ (Cᵢⱼ − gⱼ), whose
soft form is −ε log Σⱼ exp((gⱼ − Cᵢⱼ) / ε). A cost whose rows lie on other machines registers its
own form of each `singledispatch` pass.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import singledispatch
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Floats, Indices, Mask, sums_by
from lpnet.core.jit import minimum_kernel, minimum_subroutine, ordered_subroutine, subroutine
from lpnet.core.limits import available_memory
from lpnet.core.stored import stored
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.costs.huge import ordinary_size
from lpnet.linalg.elementary import exp
from lpnet.linalg.threads import over_ranges

SAMPLE = 400  # costs that tell a typical one; a larger sample would slow small solves
NEGLIGIBLE = 50.0  # a pair that is this many ε dearer than its row's best adds nothing to a sum
_MOST_LISTED, _BYTES_PER_PAIR = 30_000_000, 120  # of a list of all pairs, with its working copies

R = TypeVar("R")


class Tile(NamedTuple):
    """Some consecutive rows. Row `first + r` has the costs values[start[r]:start[r + 1]].

    Their columns are columns[offset[r]:…], or simply 0, 1, 2, … if `columns` is None. So a loop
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

    def pairs(self) -> "Pairs":
        """Those whose values are finite."""
        lengths = np.diff(self.start)
        rows = np.repeat(np.arange(self.first, self.first + len(lengths)), lengths)
        position = np.arange(len(rows)) + np.repeat(self.offset - self.start[:-1], lengths)
        return Pairs(rows, self.column(position), self.values).where(self.values < np.inf)

    def column(self, position: Indices) -> Indices:
        return position if self.columns is None else self.columns[position]


class Cost(Protocol):
    """An n × m cost. A pair that is absent, or costs inf, is forbidden."""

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
    """The size of an ordinary cost."""
    return ordinary_size(cost.sample()) or cost.largest() or 1.0


def part(cost: Cost, rows: Indices, columns: Indices) -> Cost:
    """The cost between these rows and columns, which are in order. All of it is not copied."""
    return cost if (len(rows), len(columns)) == cost.shape else cost.restricted(rows, columns)


def can_list(cost: Cost) -> bool:
    """Whether all pairs fit in memory."""
    return cost.entries <= min(_MOST_LISTED, available_memory() / _BYTES_PER_PAIR)


@stored
class Pairs(NamedTuple):
    """Some pairs, and a number for each."""

    rows: Indices
    columns: Indices
    values: Floats

    def where(self, kept: Mask | slice) -> "Pairs":
        return Pairs(self.rows[kept], self.columns[kept], self.values[kept])

    def renumbered(self, rows: Indices, columns: Indices) -> "Pairs":
        """For the cost of which theirs is the `part` on these rows and columns."""
        return Pairs(rows[self.rows], columns[self.columns], self.values)


def scan(cost: Cost, g: Floats, width: float, visit: Callable[[Tile], R]) -> list[R]:
    """`visit` of each tile, in the order of the rows."""

    def work(begin: int, end: int) -> list[R]:
        return [visit(tile) for tile in cost.tiles(begin, end, g, width)]

    return [found for own in over_ranges(work, cost.shape[0], cost.entries) for found in own]


@singledispatch
def c_transform(cost: Cost, g: Floats) -> Floats:
    """The greatest f with f ⊕ g ≤ C."""
    f = np.empty(cost.shape[0])
    scan(cost, g, 0.0, lambda t: _c_transform(t.start, t.offset, t.values, t.gather(g), f[t.rows]))
    return f


def column_c_transform(cost: Cost, rows: Indices, f: Floats, eps: float) -> Floats:
    """The g that makes each column of exp((f ⊕ g − C) / ε) add up to one over the given rows.

    With ε = 0 it is the greatest g with f ⊕ g ≤ C on those rows.
    """
    n, m = cost.shape
    if not cost.stored:
        flipped = cost.restricted(rows, np.arange(m)).transposed()
        g = c_transform(flipped, f)
        return g - eps * np.log(moments(flipped, g, f, eps)[0]) if eps else g
    spread = np.full(n, -np.inf)
    spread[rows] = f

    def work(begin: int, end: int) -> Floats:
        g = np.full(m, np.inf)
        for tile in cost.tiles(begin, end, g, np.inf):
            own = tile.gather(g)
            _column_c_transform(tile.start, tile.offset, tile.values, spread[tile.rows], own)
            if tile.columns is not None:
                np.minimum.at(g, tile.columns, own)
        return g

    g = np.min(over_ranges(work, n, cost.entries * len(rows) / max(n, 1)), axis=0)
    return g - eps * np.log(moments(cost, spread, g, eps)[1]) if eps else g


def rows_reaching(cost: Cost, columns: Mask) -> Mask:
    """The rows that have an allowed pair with one of these columns."""
    return c_transform(cost, np.where(columns, 0.0, -np.inf)) < np.inf


def columns_reached(cost: Cost, rows: Indices) -> Mask:
    """The columns that have an allowed pair with one of these rows."""
    return column_c_transform(cost, rows, np.zeros(len(rows)), 0.0) < np.inf


def finite(potentials: Floats) -> Floats:
    """A bin with no allowed pair has a least cost of inf, and may have any potential."""
    return np.where(potentials < np.inf, potentials, 0.0)


def all_pairs(cost: Cost) -> Pairs:
    """Every pair that is not forbidden, with its cost."""
    return joined(scan(cost, np.zeros(cost.shape[1]), np.inf, Tile.pairs))


def joined(parts: list[Pairs]) -> Pairs:
    if len(parts) == 1:
        return parts[0]
    return Pairs(*(np.concatenate(own) for own in zip(*parts, strict=True)))


def exponentials(tile: Tile, f: Floats, g: Floats, eps: float, out: Floats, fit: bool) -> None:
    """The tile's exp((f ⊕ g − C) / ε), into `out`. With `fit`, f is set to g's c-transform."""
    arrays = tile.start, tile.offset, tile.values, f[tile.rows], tile.gather(g)
    _exponentials(*arrays, eps, out, fit)


@singledispatch
def moments(cost: Cost, f: Floats, g: Floats, eps: float) -> tuple[Floats, Floats, float]:
    """The row sums, column sums and cost of the plan exp((f ⊕ g − C) / ε)."""
    n, m = cost.shape
    row_sums = np.empty(n)

    def work(begin: int, end: int) -> tuple[Floats, float]:
        column_sums, total = np.zeros(m), 0.0
        for t in cost.tiles(begin, end, g, NEGLIGIBLE * eps):
            with t.adding_to(column_sums) as sums:
                total += _moments(
                    t.start, t.offset, t.values, f[t.rows], t.gather(g), eps, row_sums[t.rows], sums
                )
        return column_sums, total

    sums, totals = zip(*over_ranges(work, n, 3 * cost.entries), strict=True)
    return row_sums, np.sum(sums, axis=0), sum(totals)


@subroutine
def weight(exponent: float) -> float:
    """exp, with 0 in place of numbers so small that arithmetic on them would be slow."""
    power = exp(700.0 if exponent > 700.0 else exponent if exponent > -700.0 else -700.0)
    return power if exponent > -700.0 else 0.0


@ordered_subroutine
def _exponent(f: float, g: float, cost: float, rate: float) -> float:
    """At a tiny ε the rounding shows, and the plan handed out must be the one that was tested."""
    return (f - (cost - g)) * rate


@minimum_subroutine
def least_reduced(values: Floats, at: int, g: Floats, own: int, length: int) -> float:
    least = np.inf
    for k in range(length):
        reduced = values[at + k] - g[own + k]
        least = reduced if reduced < least else least
    return least


@minimum_kernel
def _c_transform(start: Indices, offset: Indices, values: Floats, g: Floats, f: Floats) -> None:
    for r in range(len(f)):
        f[r] = least_reduced(values, _U(start[r]), g, _U(offset[r]), _U(start[r + 1] - start[r]))


@minimum_kernel
def _column_c_transform(
    start: Indices, offset: Indices, values: Floats, f: Floats, g: Floats
) -> None:
    for r in range(len(f)):
        at, own, row = _U(start[r]), _U(offset[r]), f[r]
        for k in range(_U(start[r + 1] - start[r] if row > -np.inf else 0)):
            reduced = values[at + k] - row
            g[own + k] = reduced if reduced < g[own + k] else g[own + k]


@minimum_kernel
def _exponentials(
    start: Indices,
    offset: Indices,
    values: Floats,
    f: Floats,
    g: Floats,
    eps: float,
    out: Floats,
    fit: bool,
) -> None:
    rate = 1.0 / eps
    for r in range(len(f)):
        at, own, length = _U(start[r]), _U(offset[r]), _U(start[r + 1] - start[r])
        if fit:
            f[r] = least_reduced(values, at, g, own, length)
        row = f[r]
        for k in range(length):
            out[at + k] = weight(_exponent(row, g[own + k], values[at + k], rate))


@minimum_kernel
def _moments(
    start: Indices,
    offset: Indices,
    values: Floats,
    f: Floats,
    g: Floats,
    eps: float,
    row_sums: Floats,
    column_sums: Floats,
) -> float:
    rate, total = 1.0 / eps, 0.0
    for r in range(len(f)):
        at, own, row = _U(start[r]), _U(offset[r]), f[r]
        mass = paid = 0.0
        for k in range(_U(start[r + 1] - start[r] if row > -np.inf else 0)):
            price = values[at + k]
            moved = weight(_exponent(row, g[own + k], price, rate))
            column_sums[own + k] += moved
            mass += moved
            paid += moved * (price if price < np.inf else 0.0)
        row_sums[r] = mass
        total += paid
    return total

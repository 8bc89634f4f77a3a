"""Passes over a cost, on all cores. Each looks at C − g, row by row.

A cost whose rows lie on other machines registers its own form of each `singledispatch` pass.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import minimum_kernel, minimum_subroutine, ordered_subroutine, subroutine
from lpnet.core.stored import stored
from lpnet.costs.tiles import Cost, Tile
from lpnet.linalg.elementary import exp
from lpnet.linalg.threads import over_ranges

R = TypeVar("R")
_U: Any = np.uint64

NEGLIGIBLE = 50.0  # a pair that is this many ε dearer than its row's best adds nothing to a sum


@stored
class Pairs(NamedTuple):
    """Some pairs, and a number for each."""

    rows: Indices
    columns: Indices
    values: Floats

    def first(self, count: int) -> "Pairs":
        return Pairs(self.rows[:count], self.columns[:count], self.values[:count])


def scan(cost: Cost, g: Floats, width: float, visit: Callable[[Tile], R]) -> list[R]:
    """`visit` of each tile, in the order of the rows."""

    def work(begin: int, end: int) -> list[R]:
        return [visit(tile) for tile in cost.tiles(begin, end, g, width)]

    return [found for part in over_ranges(work, cost.shape[0], cost.entries) for found in part]


@singledispatch
def minima(cost: Cost, g: Floats) -> Floats:
    """The greatest f with f ⊕ g ≤ C."""
    f = np.empty(cost.shape[0])
    scan(cost, g, 0.0, lambda t: _minima(t.start, t.offset, t.values, t.gather(g), f[t.rows]))
    return f


def column_potentials(cost: Cost, rows: Indices, f: Floats, eps: float) -> Floats:
    """The g that makes each column of exp((f ⊕ g − C) / ε) add up to one over the given rows.

    With ε = 0 it is the greatest g with f ⊕ g ≤ C on those rows.
    """
    n, m = cost.shape
    if not cost.stored:
        flipped = cost.restricted(rows, np.arange(m)).transposed()
        g = minima(flipped, f)
        return g - eps * np.log(moments(flipped, g, f, eps)[0]) if eps else g
    spread = np.full(n, -np.inf)
    spread[rows] = f

    def work(begin: int, end: int) -> Floats:
        g = np.full(m, np.inf)
        for tile in cost.tiles(begin, end, g, np.inf):
            own = tile.gather(g)
            _column_minima(tile.start, tile.offset, tile.values, spread[tile.rows], own)
            if tile.columns is not None:
                np.minimum.at(g, tile.columns, own)
        return g

    g = np.min(over_ranges(work, n, cost.entries * len(rows) / max(n, 1)), axis=0)
    return g - eps * np.log(moments(cost, spread, g, eps)[1]) if eps else g


def rows_reaching(cost: Cost, columns: Mask) -> Mask:
    """The rows that have an allowed pair with one of these columns."""
    return minima(cost, np.where(columns, 0.0, -np.inf)) < np.inf


def columns_reached(cost: Cost, rows: Indices) -> Mask:
    """The columns that have an allowed pair with one of these rows."""
    return column_potentials(cost, rows, np.zeros(len(rows)), 0.0) < np.inf


def finite(potentials: Floats) -> Floats:
    """A bin with no allowed pair has a least cost of inf, and may have any potential."""
    return np.where(potentials < np.inf, potentials, 0.0)


def all_pairs(cost: Cost) -> Pairs:
    """Every pair that is not banned, with its cost."""

    def visit(tile: Tile) -> Pairs:
        lengths = np.diff(tile.start)
        rows = np.repeat(np.arange(tile.first, tile.first + len(lengths)), lengths)
        position = np.arange(len(rows)) + np.repeat(tile.offset - tile.start[:-1], lengths)
        allowed = tile.values < np.inf
        return Pairs(rows[allowed], tile.column(position[allowed]), tile.values[allowed])

    return joined(scan(cost, np.zeros(cost.shape[1]), np.inf, visit))


def joined(parts: list[Pairs]) -> Pairs:
    if len(parts) == 1:
        return parts[0]
    return Pairs(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def exponentials(tile: Tile, f: Floats, g: Floats, eps: float, out: Floats, fit: bool) -> None:
    """Write exp((f ⊕ g − C) / ε) for the tile's pairs. With `fit`, f becomes the `minima` first."""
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
def _minima(start: Indices, offset: Indices, values: Floats, g: Floats, f: Floats) -> None:
    for r in range(len(f)):
        f[r] = least_reduced(values, _U(start[r]), g, _U(offset[r]), _U(start[r + 1] - start[r]))


@minimum_kernel
def _column_minima(start: Indices, offset: Indices, values: Floats, f: Floats, g: Floats) -> None:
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

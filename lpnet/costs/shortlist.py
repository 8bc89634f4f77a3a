"""The few pairs of each row and each column that are most likely to carry mass.

`shortlist` makes one pass over any cost's tiles, and needs no setting up, so it suits samples and
single uses. `cheapest` is for the exact methods, which price one cost round after round: where it
can, it builds the trees of `nearest.py` once and searches those, and otherwise it is `shortlist`.
"""

from functools import cache, singledispatch
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import minimum_kernel, scalar_loop
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.costs.cost import Cost, Pairs, joined, least_reduced
from lpnet.costs.nearest import nearest, trees
from lpnet.linalg.threads import over_ranges

_KEY, _ROW, _COST = range(3)  # the fields of a column's best pair

CHUNK = 32  # a run of columns that is skipped as one if its least value is too high
_UNIFORM = 4.0  # the width of a uniform draw that spreads about as far as Gumbel's


def shortlist(
    cost: Cost,
    g: Floats,
    per_row: int,
    per_column: int,
    *,
    width: float = np.inf,
    below: Floats | None = None,
    jitter: float = 0.0,
) -> tuple[Pairs, Floats]:
    """The pairs of least C − g, with their costs; and g's c-transform.

    Parameters
    ----------
    per_row
        Each row keeps this many.
    per_column
        Rows are dealt into this many classes, and each column keeps its best row of each class.
        That serves the many light columns of one heavy row.
    width
        Only pairs this near to their row's least count.
    below
        If given, only pairs with C − g below it count, by how far below.
    jitter
        Draws in proportion to exp((g − C) / jitter), which spreads the pairs over ties.
    """
    limit = np.full(cost.shape[0], np.inf) if below is None else below
    by_row, f, worst, by_column = candidates(cost, g, per_row, per_column, width, jitter, limit)
    slots = np.flatnonzero(by_column[:, _KEY] < np.inf)
    keys, rows, costs = by_column[slots].T
    new = keys > worst[rows.astype(np.int64)]  # not on its row's list already
    extra = Pairs(rows[new].astype(np.int64), slots[new] // max(per_column, 1), costs[new])
    return joined([*by_row, extra]), f


def cheapest(
    cost: Cost,
    g: Floats,
    per_row: int,
    per_column: int,
    width: float,
    jitter: float,
    below: Floats | None = None,
) -> tuple[Pairs, Floats]:
    """As `shortlist`. But where a tree finds the pairs, `width` is ignored, each column gets its
    very best rows, `jitter` is uniform, and a pair may be listed twice."""
    if (both := trees(cost)) is None or not np.isfinite(g).all():
        return shortlist(cost, g, per_row, per_column, width=width, below=below, jitter=jitter)
    (rows, columns), (n, m) = both, cost.shape
    limit = np.full(n, np.inf) if below is None else below
    pairs, f = nearest(rows, columns, g, per_row, limit, _UNIFORM * jitter)
    if not per_column or np.bincount(pairs.rows, minlength=1).max() < per_row:  # that is all
        return pairs, f
    origin, limit = (f, np.full(m, np.inf)) if below is None else (below, g)
    flipped = nearest(columns, rows, origin, per_column, limit, _UNIFORM * jitter)[0]
    return joined([pairs, Pairs(flipped.columns, flipped.rows, flipped.values)]), f


class Candidates(NamedTuple):
    """What some consecutive rows put forward."""

    by_row: list[Pairs]
    f: Floats
    worst: Floats  # the key of the last pair on each row's list
    by_column: Floats  # for each column and class, the key, row and cost of its best pair


@singledispatch
def candidates(
    cost: Cost,
    g: Floats,
    per_row: int,
    per_column: int,
    width: float,
    jitter: float,
    limit: Floats,
    *,
    first: int = 0,
) -> Candidates:
    """The pass of `shortlist`, over rows that are numbered from `first`."""
    n, m = cost.shape
    f, worst = np.empty(n), np.empty(n)
    noise, identity = jitter * _gumbel(1 << m.bit_length()), np.arange(m)

    def work(begin: int, end: int) -> Candidates:
        by_row, by_column = [], np.full((m, per_column, 3), np.inf)
        lows, keys, best = (
            np.empty(m // CHUNK + 1),
            np.empty(per_row + 1),
            np.empty(per_row + 1, int),
        )
        for t in cost.tiles(begin, end, g, width):
            size, columns = len(t.offset) * per_row, identity if t.columns is None else t.columns
            found = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
            size = _select(
                first + t.first, t.start, t.offset, t.values, columns, t.gather(g), noise,
                limit[t.rows], width, f[t.rows], worst[t.rows], *found, by_column, lows, keys, best,
            )  # fmt: skip
            by_row.append(Pairs(*found).where(slice(size)))
        return Candidates(by_row, f[begin:end], worst[begin:end], by_column.reshape(-1, 3))

    return pooled(over_ranges(work, n, cost.entries))


def pooled(parts: list[Candidates]) -> Candidates:
    """The candidates of consecutive parts together. The first part is used up."""
    by_column = parts[0].by_column
    for other in (part.by_column for part in parts[1:]):
        better = np.flatnonzero(other[:, _KEY] < by_column[:, _KEY])
        by_column[better] = other[better]
    return Candidates(
        [pairs for part in parts for pairs in part.by_row],
        np.concatenate([part.f for part in parts]),
        np.concatenate([part.worst for part in parts]),
        by_column,
    )


@cache
def _gumbel(size: int) -> Floats:
    """Twice `size` draws, of which each row reads its own window."""
    return np.clip(np.random.default_rng(0).gumbel(size=2 * size), -2.0, 5.0)


@minimum_kernel
def _select(
    first: int,
    start: Indices,
    offset: Indices,
    values: Floats,
    columns: Indices,
    g: Floats,
    noise: Floats,
    limit: Floats,
    width: float,
    f: Floats,
    worst_kept: Floats,
    found_rows: Indices,
    found_columns: Indices,
    found_costs: Floats,
    by_column: Floats,
    lows: Floats,
    keys: Floats,
    best: Indices,
) -> int:
    """Insertion into a short sorted list, starting with the chunk that holds the row's least."""
    found, count, classes = 0, len(keys) - 1, by_column.shape[1]
    plain = not classes and noise[0] == 0  # so that only a row's own best pairs count
    for r in range(len(f)):
        at, own, length = _U(start[r]), _U(offset[r]), start[r + 1] - start[r]
        whole, least, opening = length // CHUNK, np.inf, 0
        for chunk in range(whole):
            base = _U(chunk * CHUNK)
            lows[chunk] = least_reduced(values, at + base, g, own + base, _U(CHUNK))
        base = _U(whole * CHUNK)
        lows[whole] = least_reduced(values, at + base, g, own + base, _U(length) - base)
        for chunk in range(whole + 1):
            scalar_loop()
            if lows[chunk] < least:
                least, opening = lows[chunk], chunk
        f[r] = least
        origin = least if limit[r] == np.inf else limit[r]
        ceiling = limit[r] if limit[r] < least + width else least + width
        scrambled = ((first + r) * 2654435761) >> 8
        shift, kind = _U(scrambled % (len(noise) // 2)), _U(scrambled % max(classes, 1))
        kept, worst = 0, np.inf
        for turn in range(whole + 1 if least < ceiling else 0):
            chunk = opening + turn - (whole + 1 if opening + turn > whole else 0)
            if lows[chunk] >= ceiling or (plain and lows[chunk] - origin >= worst):
                continue
            for k in range(_U(chunk * CHUNK), _U(min((chunk + 1) * CHUNK, length))):
                reduced = values[at + k] - g[own + k]
                if reduced >= ceiling:
                    continue
                key, j = reduced - origin - noise[shift + k], _U(columns[own + k])
                if classes and key < by_column[j, kind, _KEY]:
                    by_column[j, kind, _KEY], by_column[j, kind, _ROW] = key, first + r
                    by_column[j, kind, _COST] = values[at + k]
                if key < worst:
                    slot = kept
                    while slot > 0 and keys[slot - 1] > key:
                        keys[slot], best[slot] = keys[slot - 1], best[slot - 1]
                        slot -= 1
                    keys[slot], best[slot] = key, k
                    kept += kept < count
                    worst = keys[count - 1] if kept == count else worst
        worst_kept[r] = worst
        for slot in range(kept):
            found_rows[found], found_columns[found] = first + r, columns[offset[r] + best[slot]]
            found_costs[found] = values[start[r] + best[slot]]
            found += 1
    return found

"""A few pairs for each bin, drawn from a plan so that they link its bins about as all pairs do.

A row draws from each band of magnitudes apart, since the faint pairs may be all that links two
clusters. A column draws in proportion to mass. A draw weighs its pair's mass over the number of
times that the pair is expected to be drawn.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel
from lpnet.costs.scans import Pairs
from lpnet.costs.tiles import Tile

_U: Any = np.uint64
_DRAWS = 6  # for all the mass of a row, or of a column
_BANDS, _BITS = 11, 4  # each band spans a factor of 2⁴, down to 6e-14 of the row
_GOLDEN = 0.6180339887498949


def thinned(tiles: Iterable[Tile], u: Floats, v: Floats, rows: Floats, columns: Floats) -> Pairs:
    """From the plan diag(u) K diag(v) with these sums, where the tiles hold K."""
    n, m = len(u), len(v)
    room = (_DRAWS + _BANDS + 1) * n + (_DRAWS + 1) * m
    found, size = Pairs(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)), 0
    rate, due = _DRAWS / (columns + 1e-300), np.random.default_rng(0).random(m)
    identity, shares, bands = np.arange(m), np.empty(m), np.empty((4, _BANDS + 1))
    for t in tiles:
        size = _draw(
            t.first, t.start, t.offset, t.values, identity if t.columns is None else t.columns,
            u, v, rows, rate, due, shares, shares.view(np.int64), bands, *found, size,
        )  # fmt: skip
    return found.first(size)


@kernel
def _draw(
    first: int,
    start: Indices,
    offset: Indices,
    values: Floats,
    columns: Indices,
    u: Floats,
    v: Floats,
    sums: Floats,
    column_rate: Floats,
    column_due: Floats,
    shares: Floats,
    bits: Indices,
    bands: Floats,
    found_rows: Indices,
    found_columns: Indices,
    weights: Floats,
    size: int,
) -> int:
    """Systematic sampling: a pair is drawn where the running sum of chances passes a whole number.
    `bits` is the memory of `shares`, whose exponents name the bands."""
    totals, rate, due = bands[0], bands[1], bands[2]
    for r in range(len(offset)):
        i, at, own, length = first + r, _U(start[r]), _U(offset[r]), _U(start[r + 1] - start[r])
        mass, factor = sums[i], u[i] / sums[i]
        for k in range(length):
            shares[k] = factor * values[at + k] * v[_U(columns[own + k])]
        for band in range(_BANDS + 1):
            totals[band] = 0.0
        for k in range(length):
            totals[_U(min(max(1023 - (bits[k] >> 52), 0) // _BITS, _BANDS))] += shares[k]
        for band in range(_BANDS):
            rate[band] = max(_DRAWS, 1.0 / (totals[band] + 1e-300))
            due[band] = (i * _BANDS + band) * _GOLDEN % 1.0
        rate[_BANDS] = due[_BANDS] = 0.0
        for k in range(length):
            band, j = min(max(1023 - (bits[k] >> 52), 0) // _BITS, _BANDS), _U(columns[own + k])
            by_row = min(shares[k] * rate[_U(band)], 1.0)
            by_column = min(shares[k] * mass * column_rate[j], 1.0)
            row_sum, column_sum = due[_U(band)] + by_row, column_due[j] + by_column
            if (row_sum >= 1.0 or column_sum >= 1.0) and size < len(weights):
                draws = (row_sum >= 1.0) + (column_sum >= 1.0)
                row_sum -= row_sum >= 1.0
                column_sum -= column_sum >= 1.0
                found_rows[size], found_columns[size] = i, j
                weights[size] = draws * shares[k] * mass / (by_row + by_column)
                size += 1
            due[_U(band)], column_due[j] = row_sum, column_sum
    return size

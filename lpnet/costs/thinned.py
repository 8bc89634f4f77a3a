"""A few pairs for each bin, drawn from a plan so that they link its bins about as all pairs do.

Each row and each column draws from each band of magnitudes apart, since the faint pairs may be all
that links two clusters. A draw weighs its pair's mass over the number of times that the pair is
expected to be drawn.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, subroutine
from lpnet.costs.scans import Pairs
from lpnet.costs.tiles import Tile

_U: Any = np.uint64
_DRAWS = 6  # for all the mass of a bin, beside one for each band
_BANDS, _BITS = 10, 4  # each band spans a factor of 2⁴, down to 1e-12 of the bin
_FEW = 4  # pairs; a band with no more is kept whole, as in a sharp plan each may be a bridge


def thinned(
    tiles: Callable[[], Iterable[Tile]], u: Floats, v: Floats, rows: Floats, columns: Floats
) -> Pairs:
    """From the plan diag(u) K diag(v) with these sums, where the tiles hold K."""
    n, m = len(u), len(v)
    room = (_DRAWS + _BANDS * _FEW + 1) * (n + m)
    found, size = Pairs(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)), 0
    identity, masses, sums = np.arange(m), np.empty(m), np.concatenate((rows, columns)) + 1e-300
    # For each bin and band: first its mass and count; then its draws per mass, and a running sum.
    bands = np.zeros((n + m, _BANDS + 1, 2))
    for drawing in (False, True):
        if drawing:
            rate = np.maximum(_DRAWS / sums[:, None], 1 / (bands[..., 0] + 1e-300))
            bands[..., 0] = np.where(bands[..., 1] > _FEW, rate, 1e300)
            bands[..., 1] = np.random.default_rng(0).random(rate.shape)
            bands[:, _BANDS] = 0.0
        for t in tiles():
            size = _visit(
                t.first, t.start, t.offset, t.values, identity if t.columns is None else t.columns,
                u, v, sums.view(np.int64), bands, masses, masses.view(np.int64), drawing,
                *found, size,
            )  # fmt: skip
    return found.first(size)


@subroutine
def _band(whole: int, part: int) -> int:
    """From the bit patterns of two floats, whose difference is about their ratio's logarithm."""
    return min(max((whole - part) >> 52, 0) // _BITS, _BANDS)


@kernel
def _visit(
    first: int,
    start: Indices,
    offset: Indices,
    values: Floats,
    columns: Indices,
    u: Floats,
    v: Floats,
    sum_bits: Indices,
    bands: Floats,
    masses: Floats,
    mass_bits: Indices,
    drawing: bool,
    found_rows: Indices,
    found_columns: Indices,
    weights: Floats,
    size: int,
) -> int:
    """Add up the bands, or draw each pair at which a band's running sum of chances passes one."""
    n = len(u)
    for r in range(len(offset)):
        i, at, own, length = _U(first + r), _U(start[r]), _U(offset[r]), _U(start[r + 1] - start[r])
        for k in range(length):
            masses[k] = u[i] * values[at + k] * v[_U(columns[own + k])]
        for k in range(length):
            j, mass = _U(n + columns[own + k]), masses[k]
            p, q = _U(_band(sum_bits[i], mass_bits[k])), _U(_band(sum_bits[j], mass_bits[k]))
            if p == _BANDS and q == _BANDS:
                continue
            if not drawing:
                bands[i, p, 0] += mass
                bands[i, p, 1] += 1.0
                bands[j, q, 0] += mass
                bands[j, q, 1] += 1.0
                continue
            by_row, by_column = min(mass * bands[i, p, 0], 1.0), min(mass * bands[j, q, 0], 1.0)
            row_sum, column_sum = bands[i, p, 1] + by_row, bands[j, q, 1] + by_column
            if (row_sum >= 1.0 or column_sum >= 1.0) and size < len(weights):
                draws = (row_sum >= 1.0) + (column_sum >= 1.0)
                row_sum -= row_sum >= 1.0
                column_sum -= column_sum >= 1.0
                found_rows[size], found_columns[size] = i, columns[own + k]
                certain = by_row == 1.0 or by_column == 1.0
                weights[size] = mass if certain else mass * draws / (by_row + by_column)
                size += 1
            bands[i, p, 1], bands[j, q, 1] = row_sum, column_sum
    return size

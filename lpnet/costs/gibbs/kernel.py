"""The Gibbs kernel K = exp((f ⊕ g − C) / ε): its interface, its dense form, and samples of it.

f is the c-transform of g, so the largest entry of each row is 1, and nothing overflows whatever
C / ε is.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import singledispatch
from typing import Protocol

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, scalar_loop, subroutine, vector_kernel
from lpnet.core.limits import available_memory
from lpnet.core.products import Unsigned
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.costs.cost import NEGLIGIBLE, Cost, Pairs, Tile, c_transform, exponentials
from lpnet.linalg.threads import over_ranges

# A sparsified plan with more pairs gives a better preconditioner, and a dearer one.
_DRAWS = 6  # for all the mass of a bin, beside one for each band
_BANDS, _BITS = 10, 4  # each band spans a factor of 2⁴, down to 1e-12 of the bin
_FEW = 4  # pairs; a band with no more is kept whole, as in a sharp plan each may be a bridge

# What a product does with s = Kp: Kᵀ(w / s) for Sinkhorn, Kᵀ(w ∘ s) for Newton, or (K ∘ K)ᵀw.
DIVIDE, MULTIPLY, SQUARES = range(3)

_MODEST, _BYTES = 1 << 25, 32  # entries; and bytes for each, as a line search holds three kernels
_SAFE_DRIFT = 200.0  # of a log-scaling, before a dense kernel loses entries to underflow


class GibbsKernel(Protocol):
    f: Floats
    entries: int
    truncated: bool = False  # whether it lacks pairs, which a long move may come to need

    def product(self, p: Floats, w: Floats, mode: int) -> tuple[Floats, Floats]:
        """Kp, and the product with Kᵀ that `mode` names. One pass gives both."""

    def sparsified(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> Pairs | None:
        """A sample of the plan diag(u) K diag(v), which has these sums; None if that is dear."""
        return None

    def merged(self, u: Floats, cluster: Indices, count: int) -> Floats | None:
        """diag(u) K with each cluster's rows added up, or None if that takes many passes."""
        return None

    def drift(self, change: Floats) -> float:
        """How stale the kernel is once g has moved by ε × change. From 1 on it must be rebuilt."""


def added_up(parts: list[Floats]) -> Floats:
    return sum(parts[1:], parts[0])


@subroutine
def row_factor(w: float, total: float, mode: int) -> float:
    """What a row is multiplied by in the product with Kᵀ, where `total` is its entry of Kp."""
    return w / total if mode == DIVIDE else w * total


@vector_kernel
def merge_rows(
    start: Indices,
    offset: Indices,
    values: Floats,
    u: Floats,
    cluster: Indices,
    columns: Unsigned,
    sums: Floats,
) -> None:
    """Add u times each row to its cluster's row of `sums`."""
    for r in range(len(u)):
        at, own, target = _U(start[r]), _U(offset[r]), _U(cluster[r])
        for k in range(_U(start[r + 1] - start[r])):
            scalar_loop()
            sums[target, columns[own + k]] += u[r] * values[at + k]


def sparsified(
    tiles: Callable[[], Iterable[Tile]], u: Floats, v: Floats, rows: Floats, columns: Floats
) -> Pairs:
    """A few pairs of each bin, which link the bins about as all of diag(u) K diag(v) does.

    The tiles hold K, and `rows` and `columns` are the plan's sums. Each bin draws from each band of
    magnitudes apart, since the faint pairs may be all that links two clusters. A draw weighs its
    pair's mass over the number of times that the pair is expected to be drawn.
    """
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
    return found.where(slice(size))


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


class DenseKernel(GibbsKernel):
    """Every pair of a dense cost. If the cost is not stored, the kernel is not at first."""

    def __init__(self, cost: Cost, g: Floats, eps: float, store: bool) -> None:
        self._cost, self._g, self._eps, self.entries = cost, g, eps, cost.entries
        self._matrix: Floats | None = None
        self.f = np.empty(cost.shape[0]) if store else c_transform(cost, g)
        if store:
            self.store()

    @property
    def storable(self) -> bool:
        """Whether each product computes the entries anew, though they are few enough to hold."""
        return (
            self._matrix is None
            and self.entries <= _MODEST
            and _BYTES * self.entries < available_memory()
        )

    def store(self) -> None:
        matrix = np.empty(self._cost.shape)

        def fill(begin: int, end: int) -> None:
            for tile in self._cost.tiles(begin, end, self._g, np.inf):
                exponentials(tile, self.f, self._g, self._eps, matrix[tile.rows].ravel(), True)

        over_ranges(fill, len(matrix), 3 * matrix.size)
        self._matrix = matrix

    def _tiles(self, begin: int, end: int) -> Iterator[Tile]:
        if self._matrix is not None:
            yield Tile.of_block(begin, self._matrix[begin:end])
            return
        room = np.empty(0)  # written in place, the loop would not run on vectors
        for tile in self._cost.tiles(begin, end, self._g, NEGLIGIBLE * self._eps):
            room = room if len(room) >= len(tile.values) else np.empty(2 * len(tile.values))
            exponentials(tile, self.f, self._g, self._eps, room, False)
            yield tile._replace(values=room[: len(tile.values)])

    def product(self, p: Floats, w: Floats, mode: int) -> tuple[Floats, Floats]:
        rows = np.empty(len(w))

        def work(begin: int, end: int) -> Floats:
            columns = np.zeros(len(p))
            if self._matrix is not None and mode != SQUARES:
                part = slice(begin, end)
                _stored_product(self._matrix[part], p, w[part], mode, rows[part], columns)
                return columns
            for t in self._tiles(begin, end):
                own = t.gather(p)
                with t.adding_to(columns) as sums:
                    _tile_product(
                        t.start, t.offset, t.values, own, w[t.rows], mode, rows[t.rows], sums
                    )
            return columns

        return rows, added_up(over_ranges(work, len(w), self._cost.entries))

    def sparsified(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> Pairs | None:
        return sparsified(lambda: self._tiles(0, len(u)), u, v, rows, columns)

    def merged(self, u: Floats, cluster: Indices, count: int) -> Floats:
        def work(begin: int, end: int) -> Floats:
            sums = np.zeros((count, len(self._g)))
            for t in self._tiles(begin, end):
                rows = t.start, t.offset, t.values, u[t.rows], cluster[t.rows]
                if t.columns is None:
                    _merge_dense(t.values.reshape(len(t.offset), -1), *rows[3:], sums)
                else:
                    merge_rows(*rows, t.columns.astype(np.uint32), sums)
            return sums

        return added_up(over_ranges(work, len(u), self.entries))

    def drift(self, change: Floats) -> float:
        return float(np.ptp(change)) / (_SAFE_DRIFT if self._matrix is not None else NEGLIGIBLE / 2)


@singledispatch
def dense_kernel(cost: Cost, g: Floats, eps: float, store: bool) -> GibbsKernel:
    """A `DenseKernel` whose rows lie where those of `cost` do."""
    return DenseKernel(cost, g, eps, store)


@vector_kernel
def _tile_product(
    start: Indices,
    offset: Indices,
    values: Floats,
    p: Floats,
    w: Floats,
    mode: int,
    rows: Floats,
    columns: Floats,
) -> None:
    for r in range(len(w)):
        at, own, length = _U(start[r]), _U(offset[r]), _U(start[r + 1] - start[r])
        total = 0.0
        if mode == SQUARES:
            factor = w[r]
            for k in range(length):
                entry = values[at + k] if values[at + k] > 1e-100 else 0.0
                columns[own + k] += factor * entry * entry
            continue
        for k in range(length):
            total += values[at + k] * p[own + k]
        rows[r], factor = total, row_factor(w[r], total, mode)
        for k in range(length):
            columns[own + k] += factor * values[at + k]


@vector_kernel
def _stored_product(
    K: Floats, p: Floats, w: Floats, mode: int, rows: Floats, columns: Floats
) -> None:
    """Four rows share each load of p and of `columns`, which saves a third of the time."""
    last = len(K) - 1
    for r in range(0, len(K), 4):
        r0, r1, r2, r3 = _U(r), _U(min(r + 1, last)), _U(min(r + 2, last)), _U(min(r + 3, last))
        s0 = s1 = s2 = s3 = 0.0
        for k in range(len(p)):
            s0 += K[r0, k] * p[k]
            s1 += K[r1, k] * p[k]
            s2 += K[r2, k] * p[k]
            s3 += K[r3, k] * p[k]
        rows[r0], rows[r1], rows[r2], rows[r3] = s0, s1, s2, s3
        s0 = row_factor(w[r0], s0, mode)
        s1 = row_factor(w[r1], s1, mode) if r1 > r0 else 0.0
        s2 = row_factor(w[r2], s2, mode) if r2 > r1 else 0.0
        s3 = row_factor(w[r3], s3, mode) if r3 > r2 else 0.0
        for k in range(len(p)):
            columns[k] += s0 * K[r0, k] + s1 * K[r1, k] + s2 * K[r2, k] + s3 * K[r3, k]


@vector_kernel
def _merge_dense(block: Floats, u: Floats, cluster: Indices, sums: Floats) -> None:
    for r in range(len(u)):
        target, factor = _U(cluster[r]), u[r]
        for k in range(block.shape[1]):
            sums[target, k] += factor * block[r, k]

"""Costs that are squared distances between the pixels of a grid, whether they say so or not.

    Cᵢⱼ = Σₖ hₖ (xᵢₖ − yⱼₖ)²,   with whole numbers x and y, and one rate hₖ for each axis

People often give such a cost as a matrix, scaled, and with the empty pixels left out. Its axes are
found one at a time. If the columns j and j + 1 are neighbours along an axis, then
Cᵢ,ⱼ₊₁ − Cᵢⱼ = h (2 (yⱼ − xᵢ) + 1) tells each row's place on it, and two such rows each column's.
That axis comes off the cost, and the next is sought in what is left. A last pass compares every
entry, so a wrong guess costs only time.
"""

import math
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import vector_kernel
from lpnet.costs.cost import Cost, sample_pairs
from lpnet.costs.matrices import DenseCost
from lpnet.costs.points import GridCost
from lpnet.linalg.threads import over_ranges

_LEAST_ENTRIES = 1 << 15  # a smaller cost is handled whole in the time that its axes take
_SAVING = 2.0  # pairs per step of a product by axes, whose steps are the quicker but more varied
_MOST_AXES = 3  # as for a `Grid`; each takes a tenth of a millisecond to find
_PROBES = 8  # rows, or columns, that measure a step; too few may all lie across it
_NOISE = 1e-10  # of the largest cost: a difference of costs below this is rounding
_WHOLE = 1e-3  # how far a place may lie from a whole number; the last pass is the strict one
_ROUNDING = 1e-14  # of the largest cost, by which an entry may differ from the lattice's


class Lattice(NamedTuple):
    """A grid, the rate of each axis, and the flat pixel of each row and of each column."""

    shape: tuple[int, ...]
    rates: tuple[float, ...]
    rows: Indices
    columns: Indices
    copies: int = 1  # of the grid, with no pairs between them

    @classmethod
    def around(cls, x: Floats, y: Floats, rates: tuple[float, ...]) -> "Lattice":
        """The least grid that holds these places, which are given by axis."""
        low = np.minimum(x.min(axis=1), y.min(axis=1))[:, None]
        x, y = (x - low).astype(np.int64), (y - low).astype(np.int64)
        shape = tuple((np.maximum(x.max(axis=1), y.max(axis=1)) + 1).tolist())
        return cls(shape, rates, *(np.ravel_multi_index(tuple(own), shape) for own in (x, y)))

    @classmethod
    def of_grid(cls, cost: GridCost) -> "Lattice":
        x, y = (np.ascontiguousarray(own.T) for own in (cost.x, cost.y))
        return cls.around(x, y, (1.0,) * len(x))

    def repeated(self, rows: list[Indices]) -> "Lattice":
        """A copy for each of these sets of rows, with all the columns.

        The copy is the rows' first axis and the columns' last, as a `SeparableKernel` moves it.
        """
        pixels, count = math.prod(self.shape), len(rows)
        own = np.concatenate([k * pixels + self.rows[own] for k, own in enumerate(rows)])
        columns = (count * self.columns + np.arange(count)[:, None]).ravel()
        return self._replace(rows=own, columns=columns, copies=count)

    def largest(self) -> float:
        """The cost from corner to corner."""
        return sum(h * (side - 1) ** 2 for h, side in zip(self.rates, self.shape, strict=True))

    def saves_work(self) -> bool:
        """Whether a product axis by axis is quicker than one over all pairs."""
        steps = math.prod(self.shape) * sum(self.shape)
        return _SAVING * steps < len(self.rows) * len(self.columns)


def lattice_of(cost: Cost) -> Lattice | None:
    """The cost as a lattice, if it is one up to rounding and that saves work."""
    if cost.entries < _LEAST_ENTRIES:
        return None
    if isinstance(cost, GridCost):
        lattice = Lattice.of_grid(cost)
        return lattice if lattice.saves_work() else None
    return _recognised(cost.matrix) if isinstance(cost, DenseCost) else None


def _recognised(matrix: Floats) -> Lattice | None:
    if (axes := _axes(matrix)) is None:
        return None
    x, y = axes
    # A rate from neighbours' costs has lost digits, which far pairs restore.
    rows, columns = sample_pairs(*matrix.shape)
    squares, costs = np.square(x[:, rows] - y[:, columns]), matrix[rows, columns]
    rates = np.asarray(np.linalg.lstsq(squares.T, costs)[0], np.float64)
    rates += np.linalg.lstsq(squares.T, costs - rates @ squares)[0]
    lattice = Lattice.around(x, y, tuple(rates.tolist()))
    if not (rates.min() > 0 and lattice.saves_work()):
        return None
    pixels = math.prod(lattice.shape)
    if any(np.bincount(own, minlength=pixels).max() > 1 for own in lattice[2:4]):
        return None  # two bins share a pixel
    x, y, rates = (np.concatenate((own, 0 * own, 0 * own))[:_MOST_AXES] for own in (x, y, rates))
    slack = _ROUNDING * lattice.largest()
    misfits = over_ranges(
        lambda begin, end: _misfits(matrix, x, y, rates, slack, begin, end),
        len(matrix),
        matrix.size,
    )
    return None if any(misfits) else lattice


def _axes(matrix: Floats) -> tuple[Floats, Floats] | None:
    """A guess of the rows' and the columns' places, by axis, from the slowest to the quickest."""
    n, m = matrix.shape
    if min(n, m) < _PROBES:
        return None
    rows, columns = (sample_pairs(count, count)[1][:_PROBES] for count in (n, m))
    across, down = matrix[rows], matrix[:, columns].T  # what is left of the probes' costs
    if not 0 < (noise := _NOISE * across.max()) < np.inf:
        return None
    x, y, rates = np.empty((0, n)), np.empty((0, m)), np.empty(0)
    while np.abs(across).max() > noise:
        i, j = _usual_step(down, noise), _usual_step(across, noise)
        if len(rates) == _MOST_AXES or i is None or j is None:
            return None
        by_row = matrix[:, j + 1] - matrix[:, j] - _step_costs(x, y[:, j : j + 2], rates)
        by_column = matrix[i + 1] - matrix[i] - _step_costs(y, x[:, i : i + 2], rates)
        if not noise < (rate := (by_row[i] - by_row[i + 1]) / 2) < np.inf:
            return None
        places = (np.concatenate((by_row, by_column)) / -rate + 1) / 2  # from yⱼ, and from xᵢ
        whole = np.rint(places)
        if not (np.abs(places - whole).max() < _WHOLE and np.ptp(whole) < n + m):
            return None
        own_x, own_y = whole[:n], whole[n:] + whole[i]
        rate = np.ptp(by_row) / (2 * np.ptp(own_x))  # the far ends give more digits
        across = across - rate * np.square(own_x[rows, None] - own_y)
        down = down - rate * np.square(own_y[columns, None] - own_x)
        x, y, rates = np.vstack((own_x, x)), np.vstack((own_y, y)), np.append(rate, rates)
    return x, y


def _usual_step(costs: Floats, noise: float) -> int | None:
    """The bin whose step to the next is of the median length, among those that go anywhere."""
    lengths = np.ptp(costs[:, 1:] - costs[:, :-1], axis=0)
    moving = np.flatnonzero(lengths > noise)
    return int(moving[np.argsort(lengths[moving])[len(moving) // 2]]) if len(moving) else None


def _step_costs(places: Floats, ends: Floats, rates: Floats) -> Floats:
    """What the known axes add to each bin's cost, from the first of two ends to the second."""
    return rates @ (np.square(places - ends[:, 1:]) - np.square(places - ends[:, :1]))


@vector_kernel
def _misfits(
    matrix: Floats, x: Floats, y: Floats, rates: Floats, slack: float, begin: int, end: int
) -> bool:
    """Whether an entry of the rows begin:end is further than `slack` from the lattice's."""
    h0, h1, h2 = rates[0], rates[1], rates[2]
    for i in range(begin, end):
        x0, x1, x2, count, row = x[0, i], x[1, i], x[2, i], 0, np.uint64(i)
        for j in range(matrix.shape[1]):
            d0, d1, d2 = x0 - y[0, j], x1 - y[1, j], x2 - y[2, j]
            count += abs(h0 * d0 * d0 + h1 * d1 * d1 + h2 * d2 * d2 - matrix[row, j]) > slack
        if count:
            return True
    return False

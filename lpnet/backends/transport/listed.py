"""A shortlist of one level's pairs, for the methods that sweep over all of it in each step.

It holds each bin's cheapest pairs at the guessed potentials, and those of the coarser level's plan,
which give it a feasible plan. Nearby bins have nearby numbers, so that a sweep stays in the cache.
"""

from collections.abc import Callable

import numpy as np

from lpnet.backends.transport.guess import JITTER, Guess
from lpnet.backends.transport.multiscale import Level, provisional
from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel
from lpnet.core.products import Unsigned
from lpnet.core.protocol import Step
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.costs.cost import Pairs, joined
from lpnet.costs.shortlist import cheapest

COARSE_ERROR = 0.02  # the error below which a plan is better than the coarser level's, spread out

_PER_ROW = 11  # at first; more mean fewer rounds of pricing, but dearer sweeps
_PRICED = 6, 2  # pairs that join in one round, per row and per column
_CLOSE = 6  # pairs a row, from a close guess
_FIRST_WIDTH, _WIDTH = 20.0, 60.0  # in spreads; a wider search takes longer
_LEAST_SCALE = 0.3  # spreads; a row whose pairs tie is given this scale
_ROUNDING = 1e-14  # of a potential; a pair that gains less is not priced in


class Listed:
    """Row i here is the level's `rows[i]`, and column j its `columns[j]`.

    Attributes
    ----------
    start, column, cost
        Row i has the pairs start[i]:start[i + 1].
    g
        The columns' potentials, which a method changes in place.
    spread, scale
        About how much more than its best pair a row's others cost: for most rows, and for each.
    """

    def __init__(self, level: Level, finest: Level, guess: Guess, columns: Indices | None) -> None:
        self._level, self._finest, cost, (n, m) = level, finest, level.cost, level.cost.shape
        self.rows = np.arange(n) if level.row_order is None else level.row_order
        self.columns = np.arange(m) if columns is None else columns
        self._row_number, self._column_number = np.empty(n, np.uint32), np.empty(m, np.uint32)
        self._row_number[self.rows], self._column_number[self.columns] = np.arange(n), np.arange(m)
        self.start = np.zeros(n + 1, np.int64)
        self.column, self.cost, self.g = np.empty(0, np.uint32), np.empty(0), guess.g[self.columns]
        self._unlisted = np.full(n, -np.inf)  # below each row's C − g off the list
        if guess.close:  # then g only falls, and no unlisted pair gets cheaper than it is now
            self.spread = guess.spread(level, _PER_ROW)
            width = _FIRST_WIDTH * self.spread
            pairs, least = cheapest(cost, guess.g, _CLOSE, 0, width, 0.0)
            np.maximum.at(self._unlisted, pairs.rows, pairs.values - guess.g[pairs.columns])
            full = np.bincount(pairs.rows, minlength=n) == _CLOSE
            self._unlisted = np.where(full, self._unlisted, least + width)[self.rows]
        else:
            pairs, _, self.spread = guess.shortlist(level, _PER_ROW, _FIRST_WIDTH)
        if guess.pairs is not None:
            spread_pairs = guess.pairs._replace(values=cost.at(*guess.pairs[:2]))
            pairs = joined([pairs, spread_pairs.where(spread_pairs.values < np.inf)])
        self._add(pairs)
        self.scale = np.maximum(self._spreads()[1], _LEAST_SCALE * self.spread)

    def row(self) -> Unsigned:
        """That of each pair."""
        return np.repeat(np.arange(len(self.rows), dtype=np.uint32), np.diff(self.start))

    def least(self) -> Floats:
        """Each row's least C − g on the list."""
        return self._spreads()[0]

    def price(self, margin: float) -> Floats:
        """List some pairs that beat their row's least, or come within `margin` scales of it.
        Returns by how much each row's least has fallen, in spreads."""
        least, g = self.least(), self.g[self._column_number]
        if (least <= self._unlisted).all():
            return np.zeros(len(least))
        below = (least + margin * self.scale - _ROUNDING * np.abs(least))[self._row_number]
        near = _WIDTH * self.spread, JITTER * self.spread
        pairs = cheapest(self._level.cost, g - _ROUNDING * np.abs(g), *_PRICED, *near, below)[0]
        if len(pairs.rows):
            self._add(pairs)
        return (least - self.least()) / self.spread

    def plan(self, rows: Indices | Unsigned, columns: Indices | Unsigned, masses: Floats) -> Plan:
        """With these masses between bins of this numbering, in the level's own."""
        moved = Pairs(self.rows[rows], self.columns[columns], masses)
        return Plan(self.least()[self._row_number], self.g[self._column_number], moved)

    def report(self, method: str, error: float, so_far: Callable[[], Plan]) -> Step[Plan]:
        """A step of the method. `so_far` makes its plan, and is called only if the solve stops."""
        level, finest = self._level, self._finest
        return Step(
            max(min(error, 1.0), 0.0 if level is finest else COARSE_ERROR),
            point=lambda: provisional(finest, level, so_far(), 0.0, 0.0),
            stage="{} on {} pairs of {} × {}".format(method, len(self.cost), *level.cost.shape),
        )

    def _add(self, pairs: Pairs) -> None:
        row = np.concatenate((self.row(), self._row_number[pairs.rows]))
        column = np.concatenate((self.column, self._column_number[pairs.columns]))
        places, start = np.empty(len(row), np.int64), np.zeros_like(self.start)
        _sort(row, column, start, places, np.full(len(self.columns), -1))
        places = places[: start[-1]]
        cost = np.concatenate((self.cost, pairs.values))[places]
        self.start, self.column, self.cost = start, column[places], cost

    def _spreads(self) -> Floats:
        found = np.empty((2, len(self.rows)))
        _spreads(self.start, self.column, self.cost, self.g, found[0], found[1])
        return found


@kernel
def _sort(row: Unsigned, column: Unsigned, start: Indices, places: Indices, seen: Indices) -> None:
    """A counting sort by row, which then drops each pair that came before."""
    for k in range(len(row)):
        start[row[k]] += 1
    for i in range(1, len(start)):
        start[i] += start[i - 1]
    for k in range(len(row) - 1, -1, -1):
        start[row[k]] -= 1
        places[_U(start[row[k]])] = k
    count = 0
    for i in range(len(start) - 1):
        begin, start[i] = start[i], count
        for k in range(_U(begin), _U(start[i + 1])):
            j = column[_U(places[k])]
            places[_U(count)] = places[k]
            count += seen[j] != i
            seen[j] = i
    start[len(start) - 1] = count


@kernel
def _spreads(
    start: Indices, column: Unsigned, cost: Floats, g: Floats, least: Floats, more: Floats
) -> None:
    """Each row's least C − g, and how much more its pairs cost on average."""
    for i in range(len(least)):
        low, total = np.inf, 0.0
        for k in range(_U(start[i]), _U(start[i + 1])):
            low = min(low, cost[k] - g[column[k]])
        for k in range(_U(start[i]), _U(start[i + 1])):
            total += cost[k] - g[column[k]] - low
        least[i], more[i] = low, total / max(start[i + 1] - start[i], 1)

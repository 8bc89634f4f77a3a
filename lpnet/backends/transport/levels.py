"""A transport problem, and coarser ones whose potentials are good guesses for it."""

from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.costs.clusters import clustered_order
from lpnet.costs.scans import column_potentials, finite, minima
from lpnet.costs.shortlist import shortlist
from lpnet.costs.tiles import OUTLIER, Cost, typical_cost

_CLUSTER = 4  # points merged into one, from each level to the next
_SAMPLE = 48
_COARSEST = 100  # a side with fewer points is not merged any further


class Level(NamedTuple):
    """Positive masses with equal totals, and their cost."""

    a: Floats
    b: Floats
    cost: Cost
    representatives: Indices | None = None  # the rows of this level that the coarser one keeps
    column_order: Indices | None = None  # in which any run of columns is a cluster

    def first_guess(self) -> Floats:
        """Column potentials that take each row's least cost off, and then each column's."""
        n, m = self.cost.shape
        f = finite(minima(self.cost, np.zeros(m)))
        return finite(column_potentials(self.cost, np.arange(n), f, 0.0))

    def spread(self, g: Floats, rank: int) -> float:
        """How much dearer than its best pair a row's `rank`-th is, for most rows. Never 0."""
        n, m = self.cost.shape
        rows = np.arange(0, n, max(1, n // _SAMPLE))
        pairs, f = shortlist(self.cost.restricted(rows, np.arange(m)), g, rank, 0)
        dearest = np.zeros(len(rows))
        np.maximum.at(dearest, pairs.rows, pairs.values - g[pairs.columns] - f[pairs.rows])
        size = typical_cost(self.cost)
        dearest = np.sort(dearest[(dearest > 1e-9 * size) & (dearest < OUTLIER * size)])
        return float(dearest[2 * len(dearest) // 3]) if len(dearest) else 0.1 * size

    def refined(self, coarse_f: Floats, eps: float) -> Floats:
        """Column potentials from the coarser level's row potentials."""
        assert self.representatives is not None
        return finite(column_potentials(self.cost, self.representatives, coarse_f, eps))


def levels(finest: Level, least_entries: int) -> list[Level]:
    """From the coarsest to the given one. Each cluster's mass goes to one of its points."""
    a, b, cost = finest[:3]
    features = cost.features() if cost.entries > least_entries else None
    if features is None:
        return [finest]
    # The clusters are nested, so that one order serves all levels.
    rows, columns = map(clustered_order, features)
    found = []
    while cost.entries > least_entries and max(cost.shape) >= _COARSEST:
        (kept_rows, coarse_a), (kept_columns, coarse_b) = _merged(rows, a), _merged(columns, b)
        found.append(Level(a, b, cost, kept_rows, columns))
        a, b, cost = coarse_a, coarse_b, cost.restricted(kept_rows, kept_columns)
        rows, columns = np.arange(len(a)), np.arange(len(b))
    return [Level(a, b, cost, None, columns), *reversed(found)]


def _merged(order: Indices, masses: Floats) -> tuple[Indices, Floats]:
    size = _CLUSTER if len(order) >= _COARSEST else 1
    return order[::size].copy(), np.add.reduceat(masses[order], np.arange(0, len(order), size))

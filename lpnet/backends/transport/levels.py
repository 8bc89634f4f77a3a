"""A transport problem, and coarser ones whose potentials are good guesses for it."""

from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.costs.clusters import clustered_order
from lpnet.costs.scans import column_potentials, finite, minima
from lpnet.costs.shortlist import shortlist
from lpnet.costs.tiles import OUTLIER, Cost, typical_cost

_CLUSTER = 4  # points merged into one, from each level to the next
_SAMPLE = 48  # rows from which the spread is estimated
_QUANTILES = np.arange(0.5, 63) / 63  # of the mass, at which the centre is sampled
_COARSEST = 100  # a side with fewer points is not merged any further


class Level(NamedTuple):
    """Positive masses with equal totals, and their cost."""

    a: Floats
    b: Floats
    cost: Cost
    representatives: Indices | None = None  # the rows of this level that the coarser one keeps
    column_order: Indices | None = None  # in which any run of columns is a cluster
    row_order: Indices | None = None
    origins: Indices | None = None  # a coarse level's rows, as those of the finest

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


def centre(potentials: Floats, masses: Floats) -> float:
    """About the potentials' weighted median. Taken off them, it leaves most mass most digits."""
    ends = np.cumsum(masses)
    some = potentials[np.searchsorted(ends, ends[-1] * _QUANTILES)]
    return float(np.sort(some)[len(some) // 2])


def levels(finest: Level, least_entries: int) -> list[Level]:
    """From the coarsest to the given one. Each cluster's mass goes to one of its points."""
    a, b, cost = finest[:3]
    features = cost.features() if cost.entries > least_entries else None
    if features is None:
        return [finest]
    # The clusters are nested, so that one order serves all levels.
    rows, columns = (_Side(clustered_order(points), points, points) for points in features)
    found, origins = [], None
    while cost.entries > least_entries and max(cost.shape) >= _COARSEST:
        orders = columns.with_spare(b), rows.with_spare(a)
        kept_rows, coarse_a, rows = _merged(rows, a)
        kept_columns, coarse_b, columns = _merged(columns, b)
        found.append(Level(a, b, cost, kept_rows, *orders, origins))
        origins = kept_rows if origins is None else origins[kept_rows]
        a, b, cost = coarse_a, coarse_b, cost.restricted(kept_rows, kept_columns)
    orders = columns.with_spare(b), rows.with_spare(a)
    return [Level(a, b, cost, None, *orders, origins), *reversed(found)]


class _Side(NamedTuple):
    order: Indices
    points: Floats
    centres: Floats  # of the mass that each point stands for

    def with_spare(self, masses: Floats) -> Indices:
        """The order of all bins. One that has no point comes last, and is never merged."""
        return np.append(self.order, np.arange(len(self.order), len(masses)))


def _merged(side: _Side, masses: Floats) -> tuple[Indices, Floats, _Side]:
    """The point of each cluster that is nearest to its centre of mass, and that mass."""
    count = len(side.order)
    size = _CLUSTER if count >= _COARSEST else 1
    places = np.arange(count + -count % size).reshape(-1, size)  # the last cluster is filled up
    members = side.order.take(places, mode="clip")
    weights = masses[members] * (places < count)
    totals = weights.sum(axis=1)
    centres = np.einsum("cp,cpa->ca", weights / totals[:, None], side.centres[members])
    apart = side.points[members] - centres[:, None]
    nearest = np.einsum("cpa,cpa->cp", apart, apart).argmin(axis=1)
    kept = members[np.arange(len(members)), nearest]
    coarse = _Side(np.arange(len(kept)), side.points[kept], centres)
    return np.append(kept, np.arange(count, len(masses))), np.append(totals, masses[count:]), coarse

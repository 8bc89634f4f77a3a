"""The multiscale hierarchy of a transport problem, and the ways from a coarse level to a fine one.

Each level merges clusters of nearby points into one point. The c-transform of a level's
potentials is a good guess of the next one's. A solve that is stopped spreads its coarse plan over
the finest points. Mérigot, "A multiscale approach to optimal transport".
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.costs.cost import (
    Cost,
    Pairs,
    c_transform,
    column_c_transform,
    finite,
    joined,
    typical_cost,
)
from lpnet.costs.huge import HUGE
from lpnet.costs.points import PointCost, clustered_order
from lpnet.costs.shortlist import shortlist

_CLUSTER = 4  # points merged into one; more give fewer levels, but worse guesses
_COARSEST = 100  # a side with fewer points is too cheap to be worth merging
_WORTH_A_LEVEL = 0.6  # of the pairs; a level that keeps more costs more than it saves
_SAMPLE = 48  # rows from which the spread is estimated
_TIE, _TIED_ROWS = 1e-9, 0.3  # of a typical cost, within which pairs tie; and a large share of rows
_QUANTILES = np.arange(0.5, 63) / 63  # of the mass, at which the centre is sampled

# The plan of a stopped solve, which trades its quality against a prompt return.
_QUICK_WORK = 5e8  # pairs × coordinates that one pass gets through in a fraction of a second
_ALWAYS_QUICK = 1 << 22  # pairs, in any dimension
_PER_ROW, _PER_COLUMN, _SWEEPS = 16, 4, 10  # of the sample that stands for an entropic plan
_SLIVER = 1e-14  # of the mass; a smaller piece comes from the rounding of a running sum


class Level(NamedTuple):
    """Positive masses with equal totals, and their cost."""

    a: Floats
    b: Floats
    cost: Cost
    representatives: Indices | None = None  # the rows of this level that the coarser one keeps
    column_order: Indices | None = None  # in which any run of columns is a cluster
    row_order: Indices | None = None
    origins: Indices | None = None  # a coarse level's rows, as those of the finest
    to_centres: Cost | None = None  # from the columns to the coarser rows, if those are centres
    has_spare: bool = False  # whether the hierarchy found a bin that lies nowhere

    def tightened(self, g: Floats, eps: float = 0.0) -> tuple[Floats, Floats]:
        """g's c-transform f, and the (soft) c-transform of f: each bin then has a tight pair."""
        f = finite(c_transform(self.cost, g))
        return f, finite(column_c_transform(self.cost, np.arange(len(f)), f, eps))

    def first_guess(self) -> Floats:
        """Column potentials that take each row's least cost off, and then each column's."""
        return self.tightened(np.zeros(len(self.b)))[1]

    def spread(self, g: Floats, rank: int) -> float:
        """How much dearer than its best pair a row's `rank`-th is, for most rows. Never 0."""
        margins = np.sort(self._margins(g, rank))
        size = typical_cost(self.cost)
        margins = margins[(margins > _TIE * size) & (margins < HUGE * size)]
        return float(margins[2 * len(margins) // 3]) if len(margins) else 0.1 * size

    def is_tied(self, g: Floats, rank: int) -> bool:
        """Whether many rows have `rank` best pairs, as under the cityblock metric."""
        return bool(np.mean(self._margins(g, rank) <= _TIE * typical_cost(self.cost)) > _TIED_ROWS)

    def slack(self, g: Floats, pairs: Pairs) -> float:
        """How much dearer than its row's best a typical one of these pairs is."""
        rows, columns, _ = pairs.where(slice(None, None, 1 + len(pairs.rows) // (2 * _SAMPLE)))
        own, places = np.unique(rows, return_inverse=True)
        f = c_transform(self.cost.restricted(own, np.arange(len(g))), g)
        return float(np.median(self.cost.at(rows, columns) - g[columns] - f[places]))

    def _margins(self, g: Floats, rank: int) -> Floats:
        n, m = self.cost.shape
        rows = np.arange(0, n, max(1, n // _SAMPLE))
        pairs, f = shortlist(self.cost.restricted(rows, np.arange(m)), g, rank, 0)
        dearest = np.zeros(len(rows))
        np.maximum.at(dearest, pairs.rows, pairs.values - g[pairs.columns] - f[pairs.rows])
        return dearest

    def refined(self, coarse_f: Floats, eps: float) -> Floats:
        """Column potentials from the coarser level's row potentials."""
        if self.to_centres is not None and not eps:
            return c_transform(self.to_centres, coarse_f)
        assert self.representatives is not None
        return finite(column_c_transform(self.cost, self.representatives, coarse_f, eps))


def centre(potentials: Floats, masses: Floats) -> float:
    """About the potentials' weighted median. Taken off them, it leaves most mass most digits."""
    ends = np.cumsum(masses)
    some = potentials[np.searchsorted(ends, ends[-1] * _QUANTILES)]
    return float(np.sort(some)[len(some) // 2])


def multiscale(
    finest: Level, least_entries: int, centred: bool = False, widest: float = np.inf
) -> list[Level]:
    """From the coarsest to the given one. Each cluster's mass goes to one of its points or, if
    `centred` and the cost can measure from there, to its centre: that halves the guess's error.

    The points of a cluster that is `widest` times as wide as most stay apart on all levels.
    """
    a, b, cost = finest[:3]
    features = cost.features() if cost.entries > least_entries else None
    if features is None:
        return [finest]
    # The clusters are nested, so that one order serves all levels.
    rows, columns = (_Side(clustered_order(points), points, points) for points in features)
    found, origins, has_spare = [], None, (len(rows.order), len(columns.order)) != cost.shape
    while cost.entries > least_entries and max(cost.shape) >= _COARSEST:
        orders = columns.with_spare(b), rows.with_spare(a)
        kept_rows, coarse_a, coarse_rows = _merged(rows, a, widest)
        kept_columns, coarse_b, coarse_columns = _merged(columns, b, widest)
        if widest < np.inf and len(coarse_a) * len(coarse_b) > _WORTH_A_LEVEL * len(a) * len(b):
            break
        rows, columns = coarse_rows, coarse_columns
        coarse: Cost
        if centred and isinstance(cost, PointCost):
            between = partial(PointCost, metric=cost.metric, power=cost.power)
            to_centres = between(cost.y, rows.centres)
            coarse = between(rows.centres, columns.centres)
        else:
            to_centres, coarse = None, cost.restricted(kept_rows, kept_columns)
        found.append(Level(a, b, cost, kept_rows, *orders, origins, to_centres, has_spare))
        origins = kept_rows if origins is None else origins[kept_rows]
        a, b, cost = coarse_a, coarse_b, coarse
    orders = columns.with_spare(b), rows.with_spare(a)
    return [Level(a, b, cost, None, *orders, origins, None, has_spare), *reversed(found)]


class _Side(NamedTuple):
    order: Indices
    points: Floats
    centres: Floats  # of the mass that each point stands for

    def with_spare(self, masses: Floats) -> Indices:
        """The order of all bins. Those that stay apart, or have no point, come last."""
        return np.append(self.order, np.arange(len(self.order), len(masses)))


def _merged(side: _Side, masses: Floats, widest: float) -> tuple[Indices, Floats, _Side]:
    """The point of each cluster that is nearest to its centre of mass, and that mass. The bins
    that stay apart follow."""
    count = len(side.order)
    size = _CLUSTER if count >= _COARSEST else 1
    places = np.arange(count + -count % size).reshape(-1, size)  # the last cluster is filled up
    members = side.order.take(places, mode="clip")
    weights = masses[members] * (places < count)
    totals = weights.sum(axis=1)
    centres = np.einsum("cp,cpa->ca", weights / totals[:, None], side.centres[members])
    apart = side.points[members] - centres[:, None]
    squares = np.einsum("cpa,cpa->cp", apart, apart)
    kept = members[np.arange(len(members)), squares.argmin(axis=1)]
    order, single = np.arange(len(kept)), np.arange(count, len(masses))
    if widest < np.inf:
        widths = np.sqrt(squares.max(axis=1))
        wide = widths > widest * np.median(widths)
        single = np.append(np.unique(members[wide]), single)
        kept, totals, centres = kept[~wide], totals[~wide], centres[~wide]
        order = clustered_order(centres)  # the gaps have put the clusters out of step
    coarse = _Side(order, side.points[kept], centres)
    return np.append(kept, single), np.append(totals, masses[single]), coarse


def is_quick(level: Level) -> bool:
    """Whether a stopped solve can afford a few passes over this level's cost."""
    if level.cost.stored or level.cost.entries <= _ALWAYS_QUICK:
        return True
    points = level.cost.features()
    return points is not None and level.cost.entries * points[0].shape[1] <= _QUICK_WORK


def provisional(finest: Level, level: Level, plan: Plan, eps: float, reg: float) -> Plan:
    """From `level`'s plan at ε, one with the finest marginals, as far as forbidden pairs allow."""
    sparse = _completed(level, _sampled(level, plan, eps) if plan.sparse is None else plan.sparse)
    n, m = finest.cost.shape
    if level.origins is not None:
        sparse = spread_out(sparse, level, finest)
    usable = finest.cost.at(sparse.rows, sparse.columns) < HUGE * typical_cost(finest.cost)
    sparse = sparse.where(usable)
    if not is_quick(finest):  # potentials that are tested without a pass
        nothing = -np.inf if reg else 0.0
        return Plan(np.full(n, nothing), np.full(m, nothing), sparse)
    g = finest_columns(finest, level, plan, eps)
    return Plan(finite(c_transform(finest.cost, g)) + reg * np.log(finest.a), g, sparse)


def spread_out(sparse: Pairs, coarse: Level, fine: Level) -> Pairs:
    """A plan between the members of the clusters that a coarse plan joins, which has a pair for
    each. A cluster is a run of the finer order, so once their totals agree their masses line up."""

    def lined_up(ends: Indices, masses: Floats, totals: Floats, *own: Any) -> Pairs:
        fitted = masses * (totals / (sums_by(ends, masses, len(totals)) + 1e-300))[ends]
        return _lined_up(fitted, np.argsort(ends, kind="stable"), *own)

    pieces, rows, masses = lined_up(sparse.rows, sparse.values, coarse.a, fine.a, fine.row_order)
    ends = sparse.columns[pieces]
    pieces, columns, masses = lined_up(ends, masses, coarse.b, fine.b, fine.column_order)
    return Pairs(rows[pieces], columns, masses)


def finest_columns(finest: Level, level: Level, plan: Plan, eps: float) -> Floats:
    """The finest level's column potentials, from those of any level."""
    if level.origins is None:
        return plan.g
    return finite(column_c_transform(finest.cost, level.origins, plan.f, eps))


def _sampled(level: Level, plan: Plan, eps: float) -> Pairs:
    """A few pairs of each bin, drawn from the entropic plan and scaled towards the marginals."""
    (rows, columns, costs), f = shortlist(level.cost, plan.g, _PER_ROW, _PER_COLUMN, jitter=eps)
    masses = np.exp(np.minimum(f[rows] + plan.g[columns] - costs, 0.0) / eps)
    for _ in range(_SWEEPS):
        for ends, wanted in ((rows, level.a), (columns, level.b)):
            masses *= (wanted / (sums_by(ends, masses, len(wanted)) + 1e-300))[ends]
    return Pairs(rows, columns, masses)


def _completed(level: Level, sparse: Pairs) -> Pairs:
    """Overfull bins give up their excess, and what is then missing moves in the bins' order."""
    sides, masses = ((sparse.rows, level.a), (sparse.columns, level.b)), sparse.values
    for ends, wanted in sides:
        masses = masses * (wanted / np.maximum(sums_by(ends, masses, len(wanted)), wanted))[ends]
    a, b = (np.maximum(wanted - sums_by(ends, masses, len(wanted)), 0.0) for ends, wanted in sides)
    rest = _lined_up(a, level.row_order, b, level.column_order)
    return joined([sparse._replace(values=masses), rest])


def _lined_up(a: Floats, a_order: Indices | None, b: Floats, b_order: Indices | None) -> Pairs:
    """The north-west corner plan: both sides' masses are laid end to end, beside each other."""
    rows = np.arange(len(a)) if a_order is None else a_order
    columns = np.arange(len(b)) if b_order is None else b_order
    a_ends, b_ends = np.cumsum(a[rows]), np.cumsum(b[columns])
    ends = np.sort(np.concatenate((a_ends, b_ends)), kind="stable")
    masses, total = np.diff(ends, prepend=0.0), min(a_ends[-1], b_ends[-1])
    kept = (masses > _SLIVER * total) & (ends <= total)
    i, j = np.searchsorted(a_ends, ends[kept]), np.searchsorted(b_ends, ends[kept])
    return Pairs(rows[i], columns[j], masses[kept])

"""The plan of a solve that is stopped early: what it has, spread over the finest level's points."""

import numpy as np

from lpnet.backends.transport.levels import Level
from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.costs.scans import Pairs, column_potentials, finite, joined, minima
from lpnet.costs.shortlist import shortlist
from lpnet.costs.tiles import OUTLIER, typical_cost

_QUICK_WORK = 5e8  # pairs × coordinates that one pass gets through in a fraction of a second
_ALWAYS_QUICK = 1 << 22  # pairs
_PER_ROW, _PER_COLUMN, _SWEEPS = 16, 4, 10  # of the sample that stands for an entropic plan
_SLIVER = 1e-14  # of the mass; a smaller piece comes from the rounding of a running sum


def is_quick(level: Level) -> bool:
    """Whether a stopped solve can afford a few passes over this level's cost."""
    if level.cost.stored or level.cost.entries <= _ALWAYS_QUICK:
        return True
    points = level.cost.features()
    return points is not None and level.cost.entries * points[0].shape[1] <= _QUICK_WORK


def provisional(finest: Level, level: Level, plan: Plan, eps: float, reg: float) -> Plan:
    """From `level`'s plan at ε, one with the finest marginals, as far as bans allow."""
    moves = _completed(level, _sampled(level, plan, eps) if plan.moves is None else plan.moves)
    (n, m), coarse = finest.cost.shape, level.origins is not None
    if coarse:  # a cluster is a run of the finest order, so their masses line up
        order = np.argsort(moves.rows, kind="stable")
        pieces, rows, masses = _lined_up(moves.values, order, finest.a, finest.row_order)
        order = np.argsort(moves.columns[pieces], kind="stable")
        pieces, columns, masses = _lined_up(masses, order, finest.b, finest.column_order)
        moves = Pairs(rows[pieces], columns, masses)
    usable = finest.cost.at(moves.rows, moves.columns) < OUTLIER * typical_cost(finest.cost)
    moves = Pairs(*(part[usable] for part in moves))  # type: ignore[arg-type]
    if not is_quick(finest):  # potentials that are tested without a pass
        nothing = -np.inf if reg else 0.0
        return Plan(np.full(n, nothing), np.full(m, nothing), moves)
    g = finest_columns(finest, level, plan, eps)
    return Plan(finite(minima(finest.cost, g)) + reg * np.log(finest.a), g, moves)


def finest_columns(finest: Level, level: Level, plan: Plan, eps: float) -> Floats:
    """The finest level's column potentials, from those of any level."""
    if level.origins is None:
        return plan.g
    return finite(column_potentials(finest.cost, level.origins, plan.f, eps))


def _sampled(level: Level, plan: Plan, eps: float) -> Pairs:
    """A few pairs of each bin, drawn from the entropic plan and scaled towards the marginals."""
    (rows, columns, costs), f = shortlist(level.cost, plan.g, _PER_ROW, _PER_COLUMN, jitter=eps)
    masses = np.exp(np.minimum(f[rows] + plan.g[columns] - costs, 0.0) / eps)
    for _ in range(_SWEEPS):
        for ends, wanted in ((rows, level.a), (columns, level.b)):
            masses *= (wanted / (sums_by(ends, masses, len(wanted)) + 1e-300))[ends]
    return Pairs(rows, columns, masses)


def _completed(level: Level, moves: Pairs) -> Pairs:
    """Overfull bins give up their excess, and what is then missing moves in the bins' order."""
    sides, masses = ((moves.rows, level.a), (moves.columns, level.b)), moves.values
    for ends, wanted in sides:
        masses = masses * (wanted / np.maximum(sums_by(ends, masses, len(wanted)), wanted))[ends]
    a, b = (np.maximum(wanted - sums_by(ends, masses, len(wanted)), 0.0) for ends, wanted in sides)
    rest = _lined_up(a, level.row_order, b, level.column_order)
    return joined([moves._replace(values=masses), rest])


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

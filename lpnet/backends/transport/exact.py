"""The exact plan: a network simplex on a shortlist of pairs, from coarse levels to the finest.

Each level's potentials start the next. They choose its shortlist and centre the simplex's box.
All other pairs are then priced, and those that would gain join the list, until none is left.
"""

import math
from collections.abc import Generator
from functools import partial
from itertools import pairwise

import numpy as np

from lpnet.backends.flow.simplex import NetworkSimplex, quantum, scattered
from lpnet.backends.transport.levels import Level, levels
from lpnet.backends.transport.problem import Plan
from lpnet.backends.transport.provisional import provisional
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Proof, Step, Steps
from lpnet.core.status import Status
from lpnet.costs.scans import Pairs, all_pairs, finite, minima
from lpnet.costs.shortlist import shortlist
from lpnet.costs.tiles import typical_cost

_ALL_PAIRS = 40_000  # up to here the simplex takes every pair at once, with no coarser level
_PER_ROW, _PER_COLUMN = 12, 4
_PRICED = 4, 2  # pairs that join the list in one round, per row and per column
_ROUNDING = 1e-15  # of a potential; a pair that gains less is not priced in
# In units of a level's spread. The widths are generous, for rows in sparse regions.
_FIRST_WIDTH, _PRICED_WIDTH, _JITTER, _FIRST_BOX = 60.0, 30.0, 0.02, 1.0
_GROWTH = 5.0  # of the box
_GOOD_ENOUGH = 0.02  # pairs per bin that may still gain when a coarse level ends
_COARSE_ERROR = 0.02  # the error below which a plan is better than the coarser level's, spread out
_DUST = 1 << 12  # quanta, or about 4e-15 of the mass: what rounding the masses may leave over


def exact(finest: Level, warm: Plan | None) -> Steps[Plan]:
    if warm is not None:
        ladder, g = [finest], warm.g
    else:
        ladder = levels(finest, _ALL_PAIRS)
        g = ladder[0].first_guess()
    for coarse, finer in pairwise(ladder):
        plan = yield from _solve(coarse, ladder[-1], g)
        g = finer.refined(plan.f, 0.0) if plan else finer.first_guess()
    plan = yield from _solve(ladder[-1], ladder[-1], g, used=warm and warm.moves)
    if plan is not None:
        yield Step(0.0, iterations=0, point=partial(Plan, *plan), converged=True)
    return None


def _solve(
    level: Level, finest: Level, g: Floats, used: Pairs | None = None
) -> Generator[Step[Plan], None, Plan | None]:
    """One level's optimum, or None if its bans leave no plan. An earlier plan `used` some pairs."""
    (a, b, cost), (n, m) = level[:3], level.cost.shape
    per_row = _PER_ROW * min(max(m // n, 1), 4)
    complete, final = cost.entries <= _ALL_PAIRS, level is finest
    if complete:
        pairs, f = all_pairs(cost), minima(cost, g)
        spread = typical_cost(cost) / _FIRST_BOX
    else:
        spread = level.spread(g, per_row)
    select = partial(shortlist, cost, jitter=_JITTER * spread)
    if not complete:
        pairs, f = select(g, per_row, _PER_COLUMN, width=_FIRST_WIDTH * spread)

    unit = quantum(a.sum())
    supply = np.rint(np.concatenate((a, -b)) / unit).astype(np.int64)
    dust = _DUST + abs(int(supply.sum()))
    centre, box = np.concatenate((finite(f), -g)), _FIRST_BOX * spread
    simplex, listed, widest = NetworkSimplex(supply, centre, box), 0, math.inf

    def present(moving: bool) -> Plan:
        potentials = simplex.potentials
        moves = _moves(simplex, level, unit, dust) if moving else None
        return Plan(potentials[:n], -potentials[n:], moves)

    def so_far() -> Plan:
        """It reads the simplex only when asked, which costs an ordinary solve nothing."""
        return provisional(finest, level, present(moving=True), 0.0, 0.0)

    if used is not None and not complete:  # alone, they rebuild the earlier tree in cheap pivots
        costs = cost.at(used.rows, used.columns)
        allowed = costs < np.inf
        simplex.add_arcs(used.rows[allowed], n + used.columns[allowed], costs[allowed])
        for _ in simplex.optimise():
            yield Step(math.inf, iterations=0)
    while True:
        before = simplex.pivots
        if len(pairs.rows):
            order = scattered(len(pairs.rows))
            simplex.add_arcs(pairs.rows[order], n + pairs.columns[order], pairs.values[order])
            listed += len(order)
        for _ in simplex.optimise():
            yield Step(math.inf, iterations=0, point=so_far)
        unrouted = simplex.unrouted()
        routed = unrouted <= dust
        plan = present(moving=final and routed)
        f, g, _ = plan
        stuck = simplex.pivots == before and len(pairs.rows) > 0
        # While the box is small, hardly a pair outside the shortlist can gain.
        if complete or stuck or (not routed and box <= spread):
            pairs = pairs.first(0)
        else:
            below = f - 2 * simplex.noise - _ROUNDING * np.abs(f)
            pairs, _ = select(
                g - _ROUNDING * np.abs(g), *_PRICED, width=_PRICED_WIDTH * spread, below=below
            )
        error = max(unrouted * unit / a.sum(), len(pairs.rows) / (listed + 1))
        stage = f"simplex on {listed} pairs of {n} × {m}"
        error = error if final else max(error, _COARSE_ERROR)
        yield Step(error, point=so_far, stage=stage)
        if not routed:
            if box > 1e3 * spread and widest == math.inf:
                # No path can cost this much, so what is still unrouted has nowhere to go.
                widest = 4 * (n + m) * cost.largest() + 4 * np.abs(centre).max()
            if box > widest and not len(pairs.rows):
                ray = np.concatenate(((f > 0) * 1.0, (g < 0) * -1.0)) + 0.0
                if final:
                    yield Step(error, iterations=0, proof=Proof(Status.INFEASIBLE, ray))
                return None
            box *= _GROWTH
            simplex.confine(box)
        elif not len(pairs.rows) or (not final and len(pairs.rows) < _GOOD_ENOUGH * (n + m)):
            return plan


def _moves(simplex: NetworkSimplex, level: Level, unit: float, dust: int) -> Pairs:
    arcs, flows = simplex.flows()
    rows, heads = simplex.arcs(arcs)
    columns, masses = heads - len(level.a), flows.astype(float) * unit
    real = (flows > dust) | (masses > 1e-9 * np.minimum(level.a[rows], level.b[columns]))
    return Pairs(rows[real], columns[real], masses[real])

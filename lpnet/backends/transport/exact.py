"""The exact plan: a network simplex on a shortlist of pairs, from coarse levels to the finest.

Each level's potentials start the next. They choose its shortlist and centre the simplex's box.
All other pairs are then priced, and those that would gain join the list, until none is left.
If that stops gaining, or its plan is refused, the plain route takes over.
"""

import math
from collections.abc import Generator
from functools import cache, partial
from itertools import count, pairwise

import numpy as np

from lpnet.backends.transport.levels import Level, levels
from lpnet.backends.transport.listed import Listed
from lpnet.backends.transport.plain import plain
from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Step, Steps
from lpnet.costs.scans import Pairs, all_pairs, minima
from lpnet.costs.shortlist import shortlist
from lpnet.costs.tiles import typical_cost

_ALL_PAIRS = 40_000  # up to here the simplex takes every pair at once, with no coarser level
_PER_ROW, _PER_COLUMN = 12, 4
_PRICED = 4, 2  # pairs that join the list in one round, per row and per column
# In units of a level's spread. The widths are generous, for rows in sparse regions.
_FIRST_WIDTH, _PRICED_WIDTH, _JITTER, _FIRST_BOX = 60.0, 30.0, 0.02, 1.0
_NARROW_BOX = 200.0  # it widens in every round that leaves mass unrouted
_ROUTING = 0.7  # the share of the unrouted mass that a worthwhile round leaves
_BLURRED = 1e6  # a potential this many typical costs in size blurs the choice among those
_GOOD_ENOUGH = 0.02  # pairs per bin that may still gain when a coarse level ends
_COARSE_ERROR = 0.02  # the error below which a plan is better than the coarser level's, spread out
_USUAL_ROUNDS = 8  # of one level
_PATIENCE = 40  # rounds in which neither the unrouted mass nor the pairs that gain have halved


def exact(finest: Level, warm: Plan | None) -> Steps[Plan]:
    if warm is not None:
        ladder, g = [finest], warm.g
    else:
        ladder = levels(finest, _ALL_PAIRS)
        g = ladder[0].first_guess()
    for coarse, finer in pairwise(ladder):
        plan = yield from _shortlisted(coarse, ladder[-1], g)
        g = finer.refined(plan.f, 0.0) if plan else finer.first_guess()
    level = ladder[-1]
    for route in (_shortlisted(level, level, g, warm and warm.moves), plain(level, None)):
        plan = yield from route
        if plan is None:
            continue
        if plan.size() <= _BLURRED * typical_cost(level.cost):
            yield _claim(plan)
        # A wide box may have cost it some digits.
        yield _claim((yield from plain(level, plan)) or plan)
    return None


def optimum(level: Level, warm: Plan | None = None) -> Generator[Step[Plan], None, Plan | None]:
    """The exact plan, for a method that builds on it. None if bans leave no plan."""
    for step in exact(level, warm):
        if step.converged and step.point is not None:
            return step.point()
        if step.certificate is not None:
            break
        yield Step(math.inf, iterations=0)
    return None


def _claim(plan: Plan) -> Step[Plan]:
    return Step(0.0, iterations=0, point=partial(Plan, *plan), converged=True)


def _shortlisted(
    level: Level, finest: Level, g: Floats, used: Pairs | None = None
) -> Generator[Step[Plan], None, Plan | None]:
    """One level's optimum, unless there is none or it is not near. An earlier plan `used` pairs."""
    cost, (n, m) = level.cost, level.cost.shape
    per_row = _PER_ROW * min(max(m // n, 1), 4)
    complete, final = cost.entries <= _ALL_PAIRS, level is finest
    if complete:
        pairs, f = all_pairs(cost), minima(cost, g)
        spread = typical_cost(cost) / _FIRST_BOX
    else:
        spread = level.spread(g, per_row)
        width, jitter = _FIRST_WIDTH * spread, _JITTER * spread
        pairs, f = shortlist(cost, g, per_row, _PER_COLUMN, width=width, jitter=jitter)
    listed, largest = Listed(level, finest, f, g, _FIRST_BOX * spread), cache(cost.largest)
    if used is not None and not complete:
        yield from listed.resume(used)
    least, idle = np.full(2, np.inf), 0
    for rounds in count():
        if idle == _PATIENCE:
            break
        before = listed.unrouted
        pivoted = yield from listed.optimise(pairs)
        stuck = len(pairs.rows) > 0 and not pivoted
        # While the box is small, hardly a pair outside the shortlist can gain.
        if complete or stuck or (listed.unrouted and listed.box <= spread):
            pairs = pairs.first(0)
        else:
            # Where points are sparse, potentials move by far more than the spread.
            width = max(_PRICED_WIDTH * spread, listed.box * (rounds >= _USUAL_ROUNDS))
            pairs = listed.gaining(*_PRICED, width, _JITTER * spread)
        yield listed.report(pairs, 0.0 if final else _COARSE_ERROR)
        gaining = len(pairs.rows)
        if listed.unrouted:
            if not gaining and listed.box > 1e3 * spread and (proof := listed.certificate(largest)):
                if final:
                    yield Step(1.0, iterations=0, certificate=proof)
                return None
            # The simplex's rounding grows with the box, so new pairs get their chance first.
            slow = listed.unrouted > _ROUTING * before
            if (
                not gaining
                or listed.box < _NARROW_BOX * spread
                or (slow and listed.box < largest())
            ):
                listed.widen()
        elif not gaining or (not final and gaining < _GOOD_ENOUGH * (n + m)):
            return listed.plan(moving=final)
        left = np.array([listed.unrouted, gaining])
        halved = left < least / 2
        least[halved], idle = left[halved], 0 if halved.any() or not gaining else idle + 1
    return None

"""The exact plan by a route that always ends: no coarser level, and no pair left out of pricing.

A round either pivots, and so lists a pair that was not listed; or doubts the rounding more; or,
when no pair gains, widens the box. Pairs are finite, and the other two grow to a bound.
"""

from collections.abc import Generator
from functools import cache
from itertools import count

import numpy as np

from lpnet.backends.transport.levels import Level, centre
from lpnet.backends.transport.listed import Listed
from lpnet.backends.transport.problem import Plan
from lpnet.core.protocol import Step
from lpnet.costs.scans import finite, minima
from lpnet.costs.shortlist import shortlist
from lpnet.costs.tiles import typical_cost

_FEWEST, _MOST = 8, 64  # pairs that a row adds in one round
_FIRST_BOX = 1e-3  # of a typical cost
_ROUNDING = 1e-14  # of the largest potential, by which any other may be off


def plain(level: Level, start: Plan | None) -> Generator[Step[Plan], None, Plan | None]:
    """The optimum, or None if bans leave no plan.

    The box is never much wider than the way from `start` to the optimum, and the simplex's
    rounding is in proportion to it. So from a good start this also regains lost digits.
    """
    start = start or Plan(np.zeros(len(level.a)), level.first_guess())
    cost, g = level.cost, start.g - centre(start.g, level.b)
    largest, doubt = cache(cost.largest), 1.0
    box = max(_FIRST_BOX * typical_cost(cost), _ROUNDING * start.size())
    listed = Listed(level, level, finite(minima(cost, g)), g, box)
    if start.moves is not None:
        yield from listed.resume(start.moves)
    pairs = shortlist(cost, g, _FEWEST, _FEWEST // 2)[0]
    for rounds in count():
        pivoted = yield from listed.optimise(pairs)
        if rounds and len(pairs.rows) and not pivoted:
            doubt *= 2
        per_row = min(_FEWEST + rounds // 4, _MOST)
        pairs = listed.gaining(per_row, per_row // 2, np.inf, 0.0, doubt)
        yield listed.report(pairs)
        if len(pairs.rows):
            continue
        if not listed.unrouted:
            break
        if proof := listed.certificate(largest):
            yield Step(1.0, iterations=0, certificate=proof)
            return None
        listed.widen()
    return listed.plan()

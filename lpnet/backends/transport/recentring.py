"""Transport whose potentials are so large that their rounding drowns the other costs, or `reg`.

C − f ⊕ g has the same optimal plans as C. So such potentials come off the cost, as
`costs/huge.py` describes, and what is left is solved again.
"""

import math
from collections.abc import Callable, Generator

import numpy as np
import scipy.sparse as sp

from lpnet.backends.transport.exact import optimum
from lpnet.backends.transport.multiscale import Level, centre
from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Step, Steps, restored
from lpnet.costs.cost import Cost, Pairs, all_pairs, can_list
from lpnet.costs.huge import DROWNS, ROUNDS, reduced
from lpnet.costs.matrices import DenseCost, SparseCost

_SWAMPS = 1e13  # a potential this many times a cost leaves too few digits for a method to go on
_PATIENCE = 40  # iterations, after which a look at the largest cost is cheap beside them
_FAR_APART = 30.0  # under reg, exp(−30) of the mass is too little to matter

Method = Callable[[Level, Plan | None], Steps[Plan]]


def with_recentring(
    method: Method, level: Level, warm: Plan | None, reg: float, typical: Callable[[], float]
) -> Steps[Plan]:
    """The method's own steps, unless they show signs of drowning. `typical` is a cost's size."""
    iterations, tried, superseded = 0, False, False
    for step in method(level, warm):
        before, iterations = iterations, iterations + step.iterations
        if step.converged and step.point is not None and not reg:
            suspect = drowned(level.cost, step.point(), typical())
        else:
            suspect = before < _PATIENCE <= iterations and (
                level.cost.largest() > _SWAMPS * max(reg, typical())
            )
        if suspect and not tried:
            tried = True
            yield Step(step.error, iterations=0, point=step.point)
            for better in _recentred(method, level, reg, typical()):
                superseded = superseded or (better.converged and step.converged)
                yield better
        # Even if the test refused the better plan, as a model's may for its light rows.
        if not (suspect and superseded):
            yield step
    if not tried:
        yield from _recentred(method, level, reg, typical())
    return None


def _recentred(method: Method, level: Level, reg: float, typical: float) -> Steps[Plan]:
    if not can_list(level.cost):
        return None
    n, m = level.cost.shape
    found = yield from _simplex_plan(level)
    if found is None or found.size() <= DROWNS * (reg or typical):
        return None
    rows, columns, high = all_pairs(level.cost)
    order = np.argsort(keys := rows * m + columns, kind="stable")
    low, f, g = np.zeros(len(high)), np.zeros(n), np.zeros(m)
    # Only whole grains come off, so that what is left is of an ordinary size, and not noise.
    grain = math.ldexp(1.0, math.frexp(reg or typical)[1])

    def with_costs(costs: Floats) -> Level:
        matrix = sp.csr_array((costs, (rows, columns)), shape=(n, m))
        cost = DenseCost(matrix.toarray()) if len(costs) == n * m else SparseCost(matrix)
        return Level(level.a, level.b, cost)

    for _ in range(ROUNDS):
        # An offset of f against g would come back with them, and cost the user's potentials digits.
        offset = centre(found.g, level.b)
        df, dg = (own - np.fmod(own, grain) for own in (found.f + offset, found.g - offset))
        (high, low), f, g = reduced(high, low, df[rows], dg[columns]), f + df, g + dg
        assert found.sparse is not None
        used = order[np.searchsorted(keys[order], found.sparse.rows * m + found.sparse.columns)]
        # No path gains more than this per pair, so a pair that is far dearer will stay empty.
        wrong = max(-high.min(), high[used].max(), grain)
        level = with_costs(np.minimum(high, _FAR_APART * (n + m) * wrong))
        if wrong <= 4 * grain or (found := (yield from _simplex_plan(level))) is None:
            break

    def restore(plan: Plan) -> Plan:
        sparse = plan.sparse
        if sparse is None:  # the sums f + plan.f and g + plan.g no longer have the digits for it
            masses = np.exp((plan.f[rows] + plan.g[columns] - high) / reg)
            sparse = Pairs(rows, columns, masses).where(masses > 0)
        # Rounded down, the sums stay below the cost.
        return Plan(np.nextafter(f + plan.f, -np.inf), np.nextafter(g + plan.g, -np.inf), sparse)

    yield from restored(method(level, None), restore)
    return None


def _simplex_plan(level: Level) -> Generator[Step[Plan], None, Plan | None]:
    """The optimum, with potentials for which every bin, however light, has a tight pair."""
    if (plan := (yield from optimum(level))) is None:
        return None
    return Plan(*level.tightened(plan.g), plan.sparse)


def drowned(cost: Cost, plan: Plan, typical: float) -> bool:
    """Whether mass moves where the potentials are huge beside the cost. A far point's potential
    is huge too, but so are all its costs."""
    if plan.size() <= DROWNS * typical:
        return False
    assert plan.sparse is not None
    (rows, columns, _), f, g = plan.sparse, np.abs(plan.f), np.abs(plan.g)
    costs = np.maximum(np.abs(cost.at(rows, columns)), typical)
    return bool((f[rows] + g[columns] > DROWNS * costs).any())

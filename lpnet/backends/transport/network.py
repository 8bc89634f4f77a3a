"""Transport by the diagonal network: one weight per pair, and the marginals as an operator."""

import numpy as np

from lpnet.backends.dln.gauss_newton import train
from lpnet.backends.lp.pipeline import SuspectedDivergence
from lpnet.backends.transport.levels import Level
from lpnet.backends.transport.marginals import Marginals
from lpnet.backends.transport.problem import Plan
from lpnet.core.limits import require_memory
from lpnet.core.program import Point
from lpnet.core.protocol import Steps, restored
from lpnet.core.scaling import typical_size
from lpnet.costs.scans import Pairs, all_pairs, finite, minima
from lpnet.costs.tiles import OUTLIER, typical_cost
from lpnet.reductions.equality_form import System

_MOST_PAIRS, _BYTES_PER_PAIR = 30_000_000, 300


def network(level: Level, reg: float, tol: float) -> Steps[Plan]:
    (a, b, cost), (n, m) = level[:3], level.cost.shape
    if cost.entries > _MOST_PAIRS:
        raise ValueError(
            f"backend 'dln' holds a weight for each pair, and {n} × {m} is more than its limit of "
            f"{_MOST_PAIRS:,}; use backend='entropic'"
        )
    what = f"a weight for each of {n} × {m} pairs"
    require_memory(_BYTES_PER_PAIR * cost.entries, what, "use backend='entropic'")
    g = level.first_guess()
    f = finite(minima(cost, g))
    rows, columns, costs = all_pairs(cost)
    reduced = costs - f[rows] - g[columns]
    size, price = (
        a.sum() / (n + m),
        max(reg, min(typical_size(reduced) or np.inf, typical_cost(cost))),
    )

    def attempt(kept: Pairs) -> Steps[Plan]:
        def restore(point: Point) -> Plan:
            potentials = f + price * point.y[:n], g + price * point.y[n:]
            used = point.x > 0
            moves = Pairs(kept.rows[used], kept.columns[used], size * point.x[used])
            return Plan(*potentials, None if reg else moves)

        count = len(kept.rows)
        system = System(
            A=Marginals(kept.rows, n + kept.columns, n + m),
            b=np.concatenate((a, b)) / size,
            c=kept.values / price,
            lower=np.zeros(count),
            upper=np.full(count, np.inf),
            offset=float(a @ f + b @ g) / (size * price),
            unit=np.full(count, size),
            reg=np.full(count, reg / price),
            objective_unit=size * price,
        )
        return restored(train(system, tol), restore)

    ordinary = reduced < OUTLIER * price  # the others are tried as bans first
    if not ordinary.all():
        for step in attempt(Pairs(rows[ordinary], columns[ordinary], reduced[ordinary])):
            if isinstance(step, SuspectedDivergence):
                break
            yield step
    yield from attempt(Pairs(rows, columns, reduced))
    return None

"""Up to a million samples on a line, judged with no matrix.

The optimum is the integral of the cost between the two quantile functions. The potentials must
reach it, and lie below the cost along some whole rows and columns, the extreme ones included.
"""

import time
from collections.abc import Iterator

import numpy as np

import lpnet
from campaign.transport_judge import TOLERANCE
from campaign.transport_problems import DATA, WEIGHTS
from campaign.trial import Trial
from lpnet.core.arrays import Floats
from lpnet.problems.transport_result import TransportResult

_TESTED = 20  # rows, and as many columns
_SLIVER = 1e-14  # of the mass; a smaller piece comes from the masses' rounding


def trial(seed: int, largest: int = 1_000_000) -> Trial:
    rng = np.random.default_rng(seed)
    n, m = (int(largest ** rng.uniform(0.3, 1)) for _ in "nm")
    m = m if rng.integers(2) else n
    data, weights = rng.choice(list(DATA)), rng.choice(["uniform", *WEIGHTS])
    offset, power = rng.choice([0, 0, 0, 1.7e9]), rng.choice([1, 1, 2, 2, 2, 1.3, 3])
    x, y = (offset + points[:, 0] for points in DATA[data](rng, n, m, 1))
    a, b = (own / own.sum() for own in (WEIGHTS[weights](rng, count) for count in (n, m)))
    began = time.process_time()
    res = lpnet.transport(a, b, lpnet.PointCloud(x, y, "euclidean", power))
    seconds = time.process_time() - began
    faults = [
        f"{name}: {error:.1e}"
        for name, error in errors(res, a, b, x, y, power)
        if not error <= TOLERANCE
    ]
    description = f"{n} × {m}, {data} + {offset:g}, power {power:g}, {weights} weights"
    found = ", ".join(faults) or (None if res.status == "optimal" else "no verdict")
    return Trial("line", description, str(res.status), seconds, found)


def errors(
    res: TransportResult, a: Floats, b: Floats, x: Floats, y: Floats, power: float
) -> Iterator[tuple[str, float]]:
    plan, (f, g), rng = res.sparse_plan.tocoo(), res.potentials, np.random.default_rng(0)
    missed = np.concatenate((plan.sum(axis=1) - a, plan.sum(axis=0) - b))
    yield "marginals", np.abs(missed).sum() - plan.data.min(initial=0.0)
    best, typical = _optimum(a, b, x, y, power), np.median(np.abs(x - rng.choice(y, len(x))))
    scale = best + 1e-5 * (typical or 1.0) ** power
    cost = plan.data @ np.abs(x[plan.row] - y[plan.col]) ** power
    for name, value in (("cost", cost), ("reported cost", res.cost), ("gap", a @ f + b @ g)):
        yield name, abs(value - best) / scale
    for own, points, other, others in ((f, x, g, y), (g, y, f, x)):
        for k in (points.argmin(), points.argmax(), *rng.integers(len(points), size=_TESTED)):
            excess = own[k] + other - np.abs(points[k] - others) ** power
            yield "dual feasibility", (excess / (abs(own[k]) + np.abs(other) + scale)).max()


def _optimum(a: Floats, b: Floats, x: Floats, y: Floats, power: float) -> float:
    """Each half's running sums start at its own end, so that light tails keep their digits."""
    total = 0.0
    for sign in (1, -1):
        rows, columns = np.argsort(sign * x), np.argsort(sign * y)
        a_ends, b_ends = (np.cumsum(own, dtype=np.longdouble) for own in (a[rows], b[columns]))
        ends = np.unique(np.minimum(np.concatenate((a_ends, b_ends)), 0.5))
        masses = np.diff(ends, prepend=0)
        i, j = rows[np.searchsorted(a_ends, ends)], columns[np.searchsorted(b_ends, ends)]
        total += float((masses * (masses > _SLIVER * ends)) @ np.abs(x[i] - y[j]) ** power)
    return total

"""Samples on a line beside `ot.emd2_1d`, and single tiny problems beside `ot.emd2`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import ot
from scipy.spatial.distance import cdist

import lpnet
from benchmarks.measure import SpeedUp, Table, duration, timed, verify

Line = tuple[np.ndarray | None, np.ndarray | None, np.ndarray, np.ndarray, float]

_ON_A_LINE, _TINY = ("Samples on a line", "`ot.emd2_1d`"), ("One tiny transport", "`ot.emd2`")
_REPEATS = 5
_CALLS = 500  # of a tiny problem, in one timing


def _lines(n: int) -> dict[str, Line]:
    """a, b, x, y and the power of the distance."""
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=n), rng.normal(0.3, 1.5, n)
    a, b = (own / own.sum() for own in rng.lognormal(size=(2, n)))
    counts = [own / own.sum() for own in rng.poisson(1.0, (2, n))]
    tails = rng.standard_cauchy((2, n))
    return {
        "Normal": (None, None, x, y, 2),
        "Normal, W₁": (None, None, x, y, 1),
        "Weighted": (a, b, x, y, 2),
        "Weighted, power 1.5": (a, b, x, y, 1.5),
        "Counts with zeros": (counts[0], counts[1], x, y, 2),
        "Cauchy": (None, None, tails[0], tails[1], 2),
        "Timestamps, unequal sizes": (None, None, 1.7e9 + x, 1.7e9 + y[: 7 * n // 10], 1),
    }


def _sorted(line: Line) -> float:
    a, b, x, y, power = line
    res = lpnet.transport(a, b, lpnet.PointCloud(x, y, "euclidean", power))
    verify(res.status == "optimal", "a line's status")
    return res.cost


def _sorted_by_pot(line: Line) -> float:
    a, b, x, y, power = line
    metric = "euclidean" if power == 1 else "sqeuclidean" if power == 2 else "minkowski"
    return ot.emd2_1d(x, y, a, b, metric, power)


def _row(
    name: str,
    ours: Callable[[], object],
    theirs: Callable[[], object],
    comparison: tuple[str, str],
    calls: int = 1,
) -> tuple[object, ...]:
    (mine, value), (peer, reference) = timed(ours, _REPEATS), timed(theirs, _REPEATS)
    verify(np.allclose(np.array(value), np.array(reference), rtol=1e-6, atol=0), name)
    return name, duration(mine / calls), duration(peer / calls), SpeedUp(*comparison, peer / mine)


def lines() -> Iterator[Table]:
    _sorted(_lines(100)["Counts with zeros"])  # compiles
    rows = [
        _row(f"{name}, {n:,}", partial(_sorted, line), partial(_sorted_by_pot, line), _ON_A_LINE)
        for n in (50_000, 1_000_000)
        for name, line in _lines(n).items()
    ]
    yield Table(
        "Samples on a line",
        ("Points a side", "lpnet", "`ot.emd2_1d`", "Speed-up"),
        rows,
        "lpnet's time includes the potentials and the optimality test, which POT's does not.",
    )


def _loop(solve: Callable[[np.ndarray], float], costs: list[np.ndarray]) -> list[float]:
    return [solve(cost) for cost in costs]


def _tiny(a: np.ndarray, b: np.ndarray, cost: np.ndarray) -> float:
    return lpnet.transport(a, b, cost).cost


def tiny() -> Iterator[Table]:
    rng, rows = np.random.default_rng(0), []
    for n, m in ((2, 2), (4, 4), (8, 8), (16, 20), (50, 50), (100, 120)):
        a, b = rng.dirichlet(np.ones(n)), rng.dirichlet(np.ones(m))
        costs = [
            cdist(rng.random((n, 2)), rng.random((m, 2)), "sqeuclidean") for _ in range(_CALLS)
        ]
        _tiny(a, b, costs[0])  # compiles
        ours, theirs = (partial(_loop, partial(solve, a, b), costs) for solve in (_tiny, ot.emd2))
        rows.append(_row(f"{n} × {m}", ours, theirs, _TINY, _CALLS))
    yield Table("One tiny problem", ("Shape", "lpnet", "`ot.emd2`", "Speed-up"), rows)


SUITES = {"transport-line": lines, "transport-tiny": tiny}

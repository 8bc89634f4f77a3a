"""Transport beside POT and RegOT. Empty bins are taken out for those, which divide by them."""

import csv
import time
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import ot
import regot
from scipy.spatial.distance import cdist

import lpnet
from benchmarks.measure import (
    SpeedUp,
    Table,
    data_folder,
    duration,
    timed,
    verify,
)

Problem = tuple[np.ndarray, np.ndarray, np.ndarray]

_SPINNING = 0.15  # seconds for which a peer's idle BLAS threads keep a core busy
_CLOUDS = {
    "2-D": (2, "sqeuclidean"),
    "30-D": (30, "sqeuclidean"),
    "3-D cityblock": (3, "cityblock"),
}


def _classes() -> list[str]:
    with open(data_folder("dotmark") / "optima.csv") as file:
        return list(dict.fromkeys(row["class"] for row in csv.DictReader(file)))


def images(kind: str, side: int) -> list[np.ndarray]:
    """The larger ones are stored as bare doubles."""
    paths = (data_folder("dotmark") / kind / f"data{side}_{k}.csv" for k in (1001, 1002))
    found = (
        np.loadtxt(p, delimiter=",") if p.exists() else np.fromfile(p.with_suffix(".dat"))
        for p in paths
    )
    return [image.reshape(side, side) / image.sum() for image in found]


def dotmark(kind: str, side: int) -> Problem:
    a, b = images(kind, side)
    pixels = np.indices(a.shape).reshape(2, -1).T
    return a.ravel(), b.ravel(), cdist(pixels, pixels, "sqeuclidean")


def points(n: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.random.default_rng(0).standard_normal((2, n, dimension))
    return x, y + 0.5


def cloud(n: int, kind: str) -> Problem:
    dimension, metric = _CLOUDS[kind]
    return np.full(n, 1 / n), np.full(n, 1 / n), cdist(*points(n, dimension), metric)


def _occupied(a: np.ndarray, b: np.ndarray, C: np.ndarray) -> Problem:
    return (a, b, C) if a.all() and b.all() else (a[a > 0], b[b > 0], C[np.ix_(a > 0, b > 0)])


@cache
def _warm_up() -> None:
    for reg in (None, 1.0, 0.01):
        lpnet.transport(*cloud(600, "2-D"), reg=reg)
        lpnet.transport(None, None, lpnet.PointCloud(*points(1200, 2)), reg=reg)


def _exact(title: str, problems: Iterator[tuple[str, Problem]], repeats: int = 3) -> Table:
    _warm_up()
    rows = []
    for name, problem in problems:
        ours, res = timed(partial(lpnet.transport, *problem), repeats)
        theirs, cost = timed(partial(ot.emd2, *_occupied(*problem), numItermax=10**10), repeats)
        verify(res.status == "optimal" and abs(res.cost / cost - 1) <= 1e-9, name)
        speed_up = SpeedUp(title, "`ot.emd`", theirs / ours)
        rows.append((name, duration(ours), duration(theirs), speed_up))
    return Table(title, ("Problem", "lpnet", "`ot.emd`", "Speed-up"), rows)


def exact_images() -> Iterator[Table]:
    yield _exact(
        "Exact transport, 64 × 64 images", ((kind, dotmark(kind, 64)) for kind in _classes())
    )


def exact_clouds() -> Iterator[Table]:
    yield _exact("Exact transport, 4,000 points", ((kind, cloud(4000, kind)) for kind in _CLOUDS))
    small = ((f"{n}, {kind}", cloud(n, kind)) for n in (100, 200, 400) for kind in _CLOUDS)
    yield _exact("Exact transport, 100 to 400 points", small, repeats=15)


def _entropic_problems() -> list[tuple[str, Problem]]:
    problems = [(kind, dotmark(kind, 32)) for kind in _classes()]
    problems += [(f"2,000 points, {kind}", cloud(2000, kind)) for kind in ("2-D", "30-D")]
    return [(name, (a, b, C / C.max())) for name, (a, b, C) in problems]


def _missed(plan: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    return np.abs(plan.sum(axis=1) - a).sum() + np.abs(plan.sum(axis=0) - b).sum()


def _sinkhorn(a: np.ndarray, b: np.ndarray, C: np.ndarray, reg: float) -> np.ndarray:
    # A peer bounds the error's 2-norm. Over √m, that bounds its 1-norm as ours is bounded.
    return ot.sinkhorn(a, b, C, reg, numItermax=10**4, stopThr=1e-8 / len(b) ** 0.5, warn=False)


def _sparse_newton(a: np.ndarray, b: np.ndarray, C: np.ndarray, reg: float) -> np.ndarray:
    """On the one image where all were tried, this beat RegOT's SPLR and L-BFGS methods."""
    tol = 1e-8 / (len(a) + len(b)) ** 0.5
    return regot.sinkhorn_ssns(np.asfortranarray(C), a, b, reg, tol=tol, max_iter=200).plan


def _entropic(name: str, peer: Callable[..., np.ndarray]) -> Iterator[Table]:
    _warm_up()
    rows = []
    for problem, (a, b, C) in _entropic_problems():
        row, given = [problem], _occupied(a, b, C)
        for reg in 1e-2, 1e-3:
            time.sleep(_SPINNING)
            ours, res = timed(partial(lpnet.transport, a, b, C, reg=reg), repeats=7)
            theirs, plan = timed(partial(peer, *given, reg), repeats=7)
            verify(res.status == "optimal" and _missed(res.plan, a, b) <= 1e-8, problem)
            verify(abs(res.cost / (plan * given[2]).sum() - 1) <= 1e-6, f"{problem} at {reg}")
            speed_up = SpeedUp(f"Entropic transport, `reg` {reg:g}", name, theirs / ours)
            short = "over " * bool(_missed(plan, *given[:2]) > 1e-8)  # it gave up
            row += [duration(ours), short + duration(theirs), speed_up]
        rows.append(row)
    header = "Problem", "`reg` 0.01", "Peer", "Speed-up", "`reg` 0.001", "Peer", "Speed-up"
    yield Table(f"Entropic transport, beside {name}", header, rows)


def sharp() -> Iterator[Table]:
    _warm_up()
    seconds = []
    for name, (a, b, C) in _entropic_problems():
        spent, res = timed(partial(lpnet.transport, a, b, C, reg=1e-5))
        verify(_missed(res.plan, a, b) <= 1e-8, f"{name} at 1e-5")
        seconds.append(spent)
    row = len(seconds), *map(duration, np.quantile(seconds, (0, 0.5, 1)))
    yield Table("The same problems at `reg` 1e-5", ("Solved", "Least", "Median", "Most"), [row])


SUITES = {
    "transport-images": exact_images,
    "transport-clouds": exact_clouds,
    "transport-entropic": partial(_entropic, "`ot.sinkhorn`", _sinkhorn),
    "transport-regot": partial(_entropic, "RegOT", _sparse_newton),
    "transport-sharp": sharp,
}

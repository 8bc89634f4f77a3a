"""Large exact transport: how its time grows, real point sets, and near copies beside SciPy."""

import zipfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import ot
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import lpnet
from benchmarks.measure import (
    SpeedUp,
    Table,
    data_folder,
    duration,
    in_new_process,
    timed,
    verify,
)
from benchmarks.transport import images, points

_REAL = "Exact transport, real point sets"
_COPIES = "Matching near copies", "`linear_sum_assignment`"
_CLOUDS = 12_500, 50_000, 200_000
_CHECKED_ROWS = 200  # whose potentials are tested against all columns, apart from lpnet


def cloud(n: int, weighted: bool = False) -> tuple:
    a, b = (w / w.sum() if weighted else None for w in np.random.default_rng(1).random((2, n)))
    x, y = points(n, 2)
    return a, b, lpnet.PointCloud(x, y), x, y


def grid(kind: str, side: int) -> tuple:
    pixels = np.indices((side, side)).reshape(2, -1).T
    return *images(kind, side), lpnet.Grid((side, side)), pixels, pixels


def proved(a, b, cost, x: np.ndarray, y: np.ndarray, repeats: int = 3) -> float:
    """The seconds for squared distances. The plan and the potentials must prove each other."""
    seconds, res = timed(partial(lpnet.transport, a, b, cost), repeats)
    a, b = (np.full(len(p), 1 / len(p)) if w is None else w.ravel() for w, p in ((a, x), (b, y)))
    plan, (f, g) = res.sparse_plan.tocoo(), res.potentials
    paid = plan.data @ np.square(x[plan.row] - y[plan.col]).sum(axis=1)
    missed = np.abs(plan.sum(axis=1) - a).sum() + np.abs(plan.sum(axis=0) - b).sum()
    rows = np.random.default_rng(0).integers(len(x), size=_CHECKED_ROWS)
    excess = max(f[i] - (np.square(x[i] - y).sum(axis=1) - g).min() for i in rows)
    gap = abs(paid - a @ f - b @ g) + excess
    verify(res.status == "optimal" and missed <= 1e-9 and gap <= 1e-9 * paid, f"{len(x)} points")
    return seconds


def warm_up() -> None:
    for weighted in (False, True):
        proved(*cloud(7000, weighted), repeats=1)


def _growing(name: str, sizes: list[int], problems: Iterator[tuple]) -> tuple:
    seconds = [proved(*problem) for problem in problems]
    power = np.polyfit(np.log(sizes), np.log(seconds), 1)[0]
    return (
        name,
        ", ".join(f"{n:,}" for n in sizes),
        ", ".join(map(duration, seconds)),
        f"{power:.2f}",
    )


def growth() -> Iterator[Table]:
    warm_up()
    rows = [
        _growing(f"2-D cloud, {masses}", list(_CLOUDS), (cloud(n, weighted) for n in _CLOUDS))
        for masses, weighted in (("equal masses", False), ("random masses", True))
    ]
    for kind in ("ClassicImages", "CauchyDensity", "Shapes", "WhiteNoise"):
        sides = (64, 128, 256, 512) if kind == "ClassicImages" else (64, 128, 256)
        rows.append(_growing(kind, [side**2 for side in sides], (grid(kind, s) for s in sides)))
    yield Table(
        "Exact transport, as the size grows",
        ("Problem", "Bins a side", "lpnet", "Power of n"),
        rows,
    )


_MILLION = """
from benchmarks.large_transport import cloud, proved, warm_up
warm_up()
print(proved(*cloud(1_000_000)), peak())
"""


def million() -> Iterator[Table]:
    seconds, memory = in_new_process(_MILLION)
    row = "2-D cloud, equal masses", duration(seconds), f"{memory / 1e9:.2f} GB"
    yield Table("A million points a side", ("Problem", "lpnet", "Process memory"), [row])


def _scans() -> list[np.ndarray]:
    folder = data_folder("points")
    with open(folder / "stanford-bunny.obj") as file:
        bunny = np.array([line.split()[1:] for line in file if line.startswith("v ")], float)
    header, _, body = (folder / "igea.ply").read_bytes().partition(b"end_header\n")
    count = int(header.split(b"element vertex")[1].split()[0])
    head = np.frombuffer(body, "<f4", 3 * count).reshape(-1, 3).astype(float)
    return [(scan - scan.mean(axis=0)) / scan.std(axis=0).mean() for scan in (bunny, head)]


def _cities() -> np.ndarray:
    """Latitude, longitude and population."""
    with zipfile.ZipFile(data_folder("points") / "cities15000.zip") as archive:
        lines = archive.read(archive.namelist()[0]).decode().splitlines()
    return np.array([[line.split("\t")[k] for k in (4, 5, 14)] for line in lines], float)


def _arcs(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    def on_sphere(degrees: np.ndarray) -> np.ndarray:
        north, east = np.radians(degrees.T)
        return np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]

    return 2 * np.arcsin(np.minimum(cdist(on_sphere(x), on_sphere(y)) / 2, 1.0))


def real_points(sample: int = 3000) -> Iterator[Table]:
    warm_up()
    rng = np.random.default_rng(0)
    bunny, head, cities = (rng.permutation(own) for own in (*_scans(), _cities()))
    cells = np.genfromtxt(data_folder("points") / "pbmc_3500_pcs.tsv.gz", skip_header=1)[:, -30:]
    half = len(cities) // 2
    problems = {
        "Two 3-D scans": (bunny, head[: len(bunny)], "sqeuclidean", False),
        "Cities, haversine": (cities[:half], cities[-half:], "haversine", False),
        "The same, by population": (cities[:half], cities[-half:], "haversine", True),
        "Single cells, 30-D": (cells[:1500], cells[1500:], "sqeuclidean", False),
    }
    rows = []
    for name, (x, y, metric, weighted) in problems.items():

        def given(count: int, x=x, y=y, metric=metric, weighted=weighted) -> tuple:
            sides = x[:count], y[:count]
            masses = [own[:, 2] if weighted else np.ones(len(own)) for own in sides]
            places = [own[:, :2] if metric == "haversine" else own for own in sides]
            return *(w / w.sum() for w in masses), *places

        a, b, *places = given(sample)
        C = _arcs(*places) if metric == "haversine" else cdist(*places, metric)
        lpnet.transport(a, b, lpnet.PointCloud(*places, metric))  # loads this metric's kernels
        ours, res = timed(partial(lpnet.transport, a, b, lpnet.PointCloud(*places, metric)), 2)
        theirs, cost = timed(partial(ot.emd2, a, b, C, numItermax=10**10))
        verify(res.status == "optimal" and abs(res.cost / cost - 1) <= 1e-9, name)
        a, b, *places = given(max(len(x), len(y)))
        whole, res = timed(partial(lpnet.transport, a, b, lpnet.PointCloud(*places, metric)))
        verify(res.status == "optimal", name)
        compared = duration(ours), duration(theirs), SpeedUp(_REAL, "`ot.emd`", theirs / ours)
        rows.append((name, *compared, f"{len(a):,} × {len(b):,}", duration(whole)))
    header = "Problem", f"Up to {sample:,} a side", "`ot.emd`", "Speed-up", "All points", "lpnet"
    yield Table(_REAL, header, rows)


def near_copies() -> Iterator[Table]:
    warm_up()
    rng, rows = np.random.default_rng(0), []
    for n in (300, 1000, 4000):
        for axes, noise in ((2, 1e-3), (2, 0.03), (30, 0.1)):
            x = rng.normal(size=(n, axes))
            y = rng.permutation(x + noise * rng.normal(size=x.shape))
            measuring, C = timed(partial(cdist, x, y, "sqeuclidean"))
            theirs, matching = timed(partial(linear_sum_assignment, C), 5)
            row = [f"{n:,} in {axes}-D, noise {noise:g}", duration(theirs)]
            for cost, peer in ((C, theirs), (lpnet.PointCloud(x, y), theirs + measuring)):
                ours, res = timed(partial(lpnet.transport, None, None, cost), 5)
                verify(
                    res.status == "optimal" and abs(res.cost / C[matching].mean() - 1) <= 1e-9, n
                )
                row += [duration(ours), SpeedUp(*_COPIES, peer / ours)]
            rows.append(row)
    yield Table(
        "A cloud against a shuffled near copy, beside `linear_sum_assignment`",
        ("Points", "SciPy", "From the matrix", "Speed-up", "From the points", "Speed-up"),
        rows,
        "From the points, SciPy's time includes `cdist`.",
    )


SUITES = {
    "transport-growth": growth,
    "transport-million": million,
    "transport-real": real_points,
    "transport-copies": near_copies,
}

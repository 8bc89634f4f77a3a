"""Entropic barycentres of images, beside POT's `convolutional_barycenter2d`.

`reg` is in POT's terms, for which an image is the unit square.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import ot

import lpnet
from benchmarks.measure import (
    SpeedUp,
    Table,
    data_folder,
    duration,
    timed,
    verify,
)
from lpnet.problems.barycenter import BarycenterResult

_AGREEMENT = 1e-6  # in L1, between the two barycentres


def shapes(side: int, count: int) -> np.ndarray:
    """A ring, a cross, and then discs and squares at random. Most pixels are empty."""
    i, j = np.indices((side, side)) / (side - 1) - 0.5
    r = np.hypot(i, j)
    found = [(r > 0.28) & (r < 0.4), (np.minimum(abs(i), abs(j)) < 0.08) & (r < 0.42)]
    for k, (y, x) in enumerate(np.random.default_rng(0).uniform(-0.3, 0.3, (count - 2, 2))):
        found.append((np.maximum if k % 2 else np.hypot)(abs(i - y), abs(j - x)) < 0.15)
    return np.array(found, float)


def dotmark(side: int, *kinds: str) -> np.ndarray:
    folders = [data_folder("dotmark") / kind for kind in kinds]
    paths = [own / f"data{side}_{k}.csv" for own in folders for k in (1001, 1002)]
    return np.array([np.loadtxt(path, delimiter=",") for path in paths])


def problems() -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    """Each has a name, images, weights and `reg`. More than two images have uneven weights."""
    mixed = "CauchyDensity", "ClassicImages", "GRFrough", "LogGRF", "MicroscopyImages"
    for name, images, reg in (
        ("Shapes", shapes(32, 2), 0.004),
        ("Shapes", shapes(32, 2), 0.04),
        ("Shapes", shapes(32, 5), 0.04),
        ("Shapes", shapes(64, 10), 0.004),
        ("Shapes", shapes(64, 3), 0.001),
        ("Shapes", shapes(96, 2), 0.004),
        ("Shapes", shapes(128, 4), 0.02),
        ("Shapes", shapes(256, 2), 0.004),
        ("ClassicImages", dotmark(32, "ClassicImages"), 0.004),
        ("Five DOTmark classes", dotmark(32, *mixed), 0.002),
        ("MicroscopyImages", dotmark(64, "MicroscopyImages"), 0.001),
        ("Five DOTmark classes", dotmark(64, *mixed), 0.01),
        ("CauchyDensity", dotmark(128, "CauchyDensity"), 0.004),
    ):
        weights = np.arange(1.0, len(images) + 1) if len(images) > 2 else np.ones(2)
        yield name, images / images.sum(axis=(1, 2), keepdims=True), weights / weights.sum(), reg


def ours(images: np.ndarray, weights: np.ndarray, reg: float) -> BarycenterResult:
    grid = lpnet.Grid(images.shape[1:])
    return lpnet.barycenter(images, grid, weights=weights, reg=reg * (grid.shape[0] - 1) ** 2)


def theirs(images: np.ndarray, weights: np.ndarray, reg: float) -> np.ndarray:
    # POT bounds the plans' standard deviation. That is at most lpnet's error, which is the worst
    # plan's. Its default `stabThr` would change the answer.
    return ot.bregman.convolutional_barycenter2d(images, reg, weights, stopThr=1e-8, stabThr=1e-300)


def barycentres() -> Iterator[Table]:
    ours(shapes(32, 2) / shapes(32, 2).sum(axis=(1, 2), keepdims=True), np.ones(2), 0.001)
    rows = []
    for name, *problem in problems():
        mine, res = timed(partial(ours, *problem), repeats=7)
        peers, x = timed(partial(theirs, *problem), repeats=7)
        (count, side, _), reg = problem[0].shape, problem[2]
        verify(res.status == "optimal" and np.abs(res.x - x).sum() < _AGREEMENT, f"{name}, {side}")
        speed_up = SpeedUp("Barycentres of images", "POT", peers / mine)
        rows.append((name, f"{count} of {side}²", reg, duration(mine), duration(peers), speed_up))
    header = "Problem", "Images", "`reg`", "lpnet", "POT", "Speed-up"
    yield Table("Barycentres of images", header, rows)


SUITES = {"barycenter": barycentres}

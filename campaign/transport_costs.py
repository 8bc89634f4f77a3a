"""The costs between the campaign's points: as `PointCloud`'s arguments, and as SciPy's matrix."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from lpnet.core.arrays import Floats

_METRICS = ("sqeuclidean",) * 5 + ("euclidean", "euclidean", "cityblock", "chebyshev", "function")
_POWERS = 0.5, 0.8, 1.5, 2.0, 3.0


def _uphill(x: Floats, y: Floats) -> Floats:
    """Asymmetric: a climb along the first axis costs extra."""
    return cdist(x, y) + 3 * np.maximum(y[:, 0] - x[:, :1], 0)


def _toll(x: Floats, y: Floats) -> Floats:
    """No metric, and not continuous."""
    return np.log1p(cdist(x, y, "cityblock")) + (np.floor(x[:, :1]) != np.floor(y[:, 0]))


def _reward(x: Floats, y: Floats) -> Floats:
    """Negative."""
    return -1 / (1 + cdist(x, y))


def drawn_cost(
    rng: Generator, x: Floats, y: Floats, signed: bool
) -> tuple[str, tuple[Any, ...], Floats]:
    """Its description, the arguments of its `PointCloud` and its matrix."""
    d = x.shape[1]
    metric = str(rng.choice(_METRICS + ("cosine",) * (d > 1) + ("haversine",) * 2 * (d == 2)))
    if metric == "function":
        function = (_uphill, _toll, _reward)[rng.integers(2 + signed)]
        return f"the function {function.__name__[1:]}", (x, y, function), function(x, y)
    if metric == "cosine":  # 1 − cos, without the cancellation between near directions
        directions = (points / np.linalg.norm(points, axis=1)[:, None] for points in (x, y))
        matrix = cdist(*directions, "sqeuclidean") / 2
    elif metric == "haversine":
        degrees = 10 ** rng.uniform(-1, 2) / np.abs(x).mean()
        x, y = ((degrees * points + [130, 0]) % [180, 360] - [90, 180] for points in (x, y))
        matrix = _arcs(np.radians(x), np.radians(y))
    else:
        matrix = cdist(x, y, metric)
    if rng.random() < 0.75:
        return metric, (x, y, metric), matrix
    power = float(rng.choice(_POWERS)) / (2 if metric in ("sqeuclidean", "cosine") else 1)
    return f"{metric} to the power {power:g}", (x, y, metric, power), matrix**power


def _arcs(x: Floats, y: Floats) -> Floats:
    """By the haversine formula."""
    along, across = (np.sin((x[:, [axis]] - y[:, axis]) / 2) ** 2 for axis in (0, 1))
    share = along + np.cos(x[:, :1]) * np.cos(y[:, 0]) * across
    return 2 * np.arcsin(np.sqrt(np.minimum(share, 1.0)))


def padded(rng: Generator, a: Floats, b: Floats, x: Floats, y: Floats, matrix: Floats) -> float:
    """Turn the last points of each side into padding, and return the value that fills them."""
    value = float(rng.choice([0.0, np.nan, np.inf, -1e30, 9999.0]))
    for masses, points, costs in ((a, x, matrix), (b, y, matrix.T)):
        own = slice(1 + int(len(masses) * rng.uniform(0.3, 1)), None)
        masses[own], points[own], costs[own] = 0, value, np.inf
    return value

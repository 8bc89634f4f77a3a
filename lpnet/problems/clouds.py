"""From a user's points to the cost between them, and what becomes of padding.

Points with no mass may hold anything, as when sets of unequal sizes share one array. A point that
the metric cannot measure takes the coordinates of one that it can, and a solve refuses to give it
mass. So the methods see only ordinary points.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from lpnet.backends.driver import prepared
from lpnet.backends.transport.problem import TransportProblem
from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.inputs import labels, real_array, require_same_labels
from lpnet.core.limits import require_memory
from lpnet.core.settings import Settings
from lpnet.core.status import Status
from lpnet.costs.cost import Cost
from lpnet.costs.function import LARGEST_COST, FunctionCost
from lpnet.costs.metrics import METRICS
from lpnet.costs.points import Faults, GridCost, PointCost
from lpnet.linalg.operator import dot

CloudCost: TypeAlias = PointCost | FunctionCost

_PROBES = 7  # points of the other side; one for which a function gives NaN with all is padding
_FAR = 1e6  # times the extent of the points with mass; a nearer empty point may be meant as it is


def cost_between(
    x: Any, y: Any, metric: str | Callable[[Floats, Floats], Any], power: float
) -> CloudCost:
    """The cost between copies of the user's points, or within one copy if x is y.

    A function may take a point as a source and not as a target, so it always gets two.
    """
    of_x, of_y, shared = labels(x, 1), labels(y, 1), x is y and isinstance(metric, str)
    require_same_labels(of_x, "x's columns", of_y, "y's columns")
    x = _points(x, "x")
    y = x if shared else _points(y, "y")
    vectors = x.ndim == 1, y.ndim == 1
    x = x.reshape(len(x), -1)
    y = x if shared else y.reshape(len(y), -1)
    if x.shape[1] != y.shape[1]:
        raise ValueError(
            f"x and y must have the same dimension, but have the shapes {x.shape} and {y.shape}"
        )
    cost: CloudCost
    if isinstance(metric, str):
        cost = _metric_cost(x, y, metric, power)
    else:
        cost = _function_cost(x, y, metric, power)
    cost.vectors, cost.coordinates = vectors, of_y if of_x is None else of_x
    return cost


def from_other_sources(cost: CloudCost, points: Any, targets: Indices) -> Cost:
    """The same metric from new points, of which none may be padding, to some of the targets."""
    require_same_labels(labels(points, 1), "points' columns", cost.coordinates, "the cloud's")
    x, y = _points(points, "points"), given_points(cost)[1][targets]
    if x.size != len(x) * y.shape[1]:
        raise ValueError(
            f"points must be rows of {y.shape[1]} coordinates, but has the shape {x.shape}"
        )
    x = real_array(x, "points", copy=False).reshape(len(x), -1)
    if isinstance(cost, FunctionCost):
        return FunctionCost(x, y, cost.function, cost.power).surveyed()[0]
    require_empty(_measurable(x, "points", cost.metric, cost.power), np.ones(len(x)), "points")
    return PointCost(METRICS[cost.metric].embedded(x), cost.y[targets], cost.metric, cost.power)


def to_itself(cost: Cost, axis: int) -> tuple[Cost, bool]:
    """The cost from one side's points to the same, and whether it may forbid a pair."""
    assert isinstance(cost, CloudCost)
    points = (cost.x, cost.y)[axis]
    if isinstance(cost, FunctionCost):
        return FunctionCost(points, points, cost.function, cost.power), True
    own = PointCost(points, points, cost.metric, cost.power)
    own.given, own.vectors = (given_points(cost)[axis],) * 2, (cost.vectors[axis],) * 2
    return own, False


def survey(
    problems: Sequence[TransportProblem], settings: Settings
) -> tuple[Status | None, Settings]:
    """Let the problems whose costs are functions look at every pair. Returns the status that cut
    this short, if any, and the settings for the time left."""
    if not isinstance(problems[0].cost, FunctionCost):
        return None, settings

    def look() -> None:
        for problem in problems:
            assert isinstance(problem.cost, FunctionCost)
            problem.cost, problem.has_forbidden = problem.cost.surveyed()

    stopped, left = prepared(look, settings)
    for problem in problems if stopped else ():
        assert isinstance(problem.cost, FunctionCost)
        problem.cost.stored = False  # so that the empty plan is judged without a pass
    return stopped, left


def given_points(cost: CloudCost) -> tuple[Floats, Floats]:
    """The sources and targets in the user's coordinates."""
    return (isinstance(cost, PointCost) and cost.given) or (cost.x, cost.y)


def in_degrees(vectors: Floats) -> Floats:
    """The latitudes and longitudes to which these vectors point."""
    u, v, w = vectors.T
    return np.degrees(np.column_stack((np.arctan2(w, np.hypot(u, v)), np.arctan2(v, u))))


def is_padding(cost: Cost, axis: int) -> Mask:
    """Which of one side's points have the coordinates of others in place of their own."""
    mask = np.zeros(cost.shape[axis], bool)
    for points, _ in cost.padding[axis] if isinstance(cost, CloudCost) else ():
        mask[points] = True
    return mask


def require_empty(faults: Faults, masses: Floats, what: str) -> None:
    for points, fault in faults:
        if len(heavy := points[masses[points] > 0]):
            raise ValueError(
                f"{what} has {fault} at index {heavy[0]}; only a point with no mass may"
            )


def without_far_padding(cost: Cost, a: Floats, b: Floats) -> Cost:
    """The same cost between all points with mass. Empty ones at a place like 1e30 become ordinary.

    Their costs would all round to one number, which rules out no pair and fits no potential.
    """
    if not isinstance(cost, PointCost) or isinstance(cost, GridCost) or (a.all() and b.all()):
        return cost
    occupied = np.concatenate((cost.x[a > 0], cost.y[b > 0]))
    if cost.given or not (a.any() and b.any()):  # embedded points lie on a sphere
        return cost
    reach = _FAR * (np.ptp(occupied, axis=0).max() or np.abs(occupied).max() or 1.0)
    far = [np.abs(points - occupied[0]).max(axis=1) > reach for points in (cost.x, cost.y)]
    if not (far[0].any() or far[1].any()):
        return cost
    near = copy(cost)
    near.x, near.y, fault = cost.x.copy(), cost.y.copy(), "a far point"
    near.padding = (
        cost.padding[0] + _set_aside(near.x, "x", far[0], fault),
        cost.padding[1] + _set_aside(near.y, "y", far[1], fault),
    )
    return near


def _points(value: Any, what: str) -> Floats:
    """A copy, which need not be finite."""
    if sp.issparse(value):  # as are counts of words or genes
        require_memory(8 * math.prod(value.shape), f"a dense copy of {what}", "give a cost matrix")
        value = value.toarray()
    plain = type(value) is np.ndarray and value.dtype in (np.float32, np.float64)
    try:
        array = value.astype(float, "C") if plain else real_array(value, what, allow_inf=True)
    except ValueError as error:
        if "contains NaN" not in str(error):
            raise
        array = np.array(value, float)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{what} must hold points as rows, but has shape {array.shape}")
    return np.ascontiguousarray(array)


def _metric_cost(x: Floats, y: Floats, metric: str, power: float) -> PointCost:
    if metric == "haversine" and x.shape[1] != 2:
        raise ValueError(
            f"'haversine' needs rows of latitude and longitude, but x has the shape {x.shape}"
        )
    if metric in ("euclidean", "sqeuclidean"):  # one name for each cost, with its fastest loops
        power *= 2 if metric == "sqeuclidean" else 1
        metric, power = ("sqeuclidean", 1.0) if power == 2 else ("euclidean", power)
    of_x = _measurable(x, "x", metric, power)
    of_y = of_x if y is x else _measurable(y, "y", metric, power)
    sources = METRICS[metric].embedded(x)
    cost = PointCost(sources, sources if y is x else METRICS[metric].embedded(y), metric, power)
    cost.given, cost.padding = None if sources is x else (x, y), (of_x, of_y)
    return cost


def _measurable(points: Floats, what: str, metric: str, power: float) -> Faults:
    limit = LARGEST_COST ** (1 / max(power, 2)) / points.shape[1] / (2 if power > 2 else 1)
    ordinary = dot(points.ravel(), points.ravel()) <= limit**2  # so all are finite, and below it
    faults = () if ordinary else _finite(points, what)
    faults += _set_aside(points, what, *METRICS[metric].undefined(points))
    if not ordinary and metric not in ("cosine", "haversine"):
        huge = (np.abs(points) > limit).any(axis=1)
        faults += _set_aside(points, what, huge, "coordinates so large that their costs overflow")
    return faults


def _function_cost(
    x: Floats, y: Floats, function: Callable[[Floats, Floats], Any], power: float
) -> FunctionCost:
    cost, of_x, of_y = FunctionCost(x, y, function, power), _finite(x, "x"), _finite(y, "y")
    some_x, some_y = (
        p[np.linspace(0, len(p) - 1, min(len(p), _PROBES), dtype=int)] for p in (x, y)
    )
    rows = np.isnan(cost.unchecked(x, some_y)).all(axis=1)
    columns = np.isnan(cost.unchecked(some_x, y)).all(axis=0)
    fault = "a point for which the cost function gives NaN"
    if not (rows.all() or columns.all()):  # or else the solve's own look names a pair
        of_x += _set_aside(x, "x", rows, fault)
        of_y += _set_aside(y, "y", columns, fault)
    cost.padding = of_x, of_y
    return cost


def _finite(points: Floats, what: str) -> Faults:
    if np.isfinite(points).all():
        return ()
    faults = _set_aside(points, what, np.isnan(points).any(axis=1), "NaN")
    return faults + _set_aside(points, what, np.isinf(points).any(axis=1), "an infinite coordinate")


def _set_aside(points: Floats, what: str, unusable: Any, fault: str) -> Faults:
    """Give the unusable points the coordinates of others, of which there must be some."""
    if not unusable.any():
        return ()
    if unusable.all():
        raise ValueError(f"{what} has {fault} at index 0, and no point that can be measured")
    _replace(points, unusable)
    return ((np.flatnonzero(unusable), fault),)


def _replace(points: Floats, unwanted: Mask) -> None:
    """By the others in turn, since many copies of one point would tie with each other."""
    points[unwanted] = points[np.resize(np.flatnonzero(~unwanted), np.count_nonzero(unwanted))]

"""The costs that a user can give, and their way to the solver's own."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.inputs import labels, locate, real_array, require_same_labels
from lpnet.core.jit import vector_kernel
from lpnet.core.limits import require_memory
from lpnet.core.stored import stored
from lpnet.costs import points
from lpnet.costs.grid import GridCost
from lpnet.costs.matrices import DenseCost, SparseCost
from lpnet.costs.tiles import Cost
from lpnet.linalg.threads import over_ranges

_METRICS = {
    "sqeuclidean": points.SQUARED,
    "euclidean": points.EUCLIDEAN,
    "cityblock": points.CITYBLOCK,
    "cosine": points.SQUARED,
}
_LARGEST_COST = 1e290  # sums of costs along a path must not overflow
_CHEAP_COPY = 1 << 22
_BYTES_PER_BIN = 200  # that any solve needs, at the least


@stored
class PointCloud:
    """The cost between two sets of points, computed when needed and never held as a matrix.

    Args:
        x: The n sources, as rows of coordinates. A vector is n points on a line.
        y: The m targets, likewise.
        metric: `"sqeuclidean"`, `"euclidean"`, `"cityblock"` or `"cosine"`, as in SciPy's `cdist`.
    """

    def __init__(self, x: Any, y: Any, metric: str = "sqeuclidean") -> None:
        if not isinstance(metric, str) or metric not in _METRICS:
            raise ValueError(
                f"unknown metric {metric!r}; choose from {', '.join(map(repr, _METRICS))}"
            )
        require_same_labels(labels(x, 1), "x's columns", labels(y, 1), "y's columns")
        self._labels, self._metric = (labels(x), labels(y)), metric
        x, y = _coordinates(x, "x", metric), _coordinates(y, "y", metric)
        if x.shape[1] != y.shape[1]:
            raise ValueError(
                f"x and y must have the same dimension, but have the shapes {x.shape} and {y.shape}"
            )
        self._cost = points.PointCost(x, y, _METRICS[metric])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of sources and of targets."""
        return self._cost.shape

    def __repr__(self) -> str:
        n, m = self.shape
        return f"<PointCloud: {n} × {m} points in {self._cost.x.shape[1]}-D, {self._metric}>"


@stored
class Grid:
    """The squared distance, in pixels, between the cells of a grid. It is never held as a matrix.

    Args:
        shape: The grid's lengths along 1 to 3 axes. Masses on it may have this shape, or be flat.
    """

    def __init__(self, shape: int | Sequence[int]) -> None:
        try:
            lengths = tuple(map(operator.index, np.atleast_1d(shape)))
        except (TypeError, ValueError):
            raise TypeError(f"a grid's shape must be whole numbers, not {shape!r}") from None
        if not 1 <= len(lengths) <= 3 or min(lengths) < 1:
            raise ValueError(f"a grid has 1 to 3 axes of positive length, not the shape {lengths}")
        self._shape = lengths

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's lengths."""
        return self._shape

    def __repr__(self) -> str:
        return f"Grid({self._shape})"


def as_cost(cost: Any, keep: bool) -> tuple[Cost, bool]:
    """The solver's cost, and whether it bans any pair.

    A large array is the caller's own memory, unless it is to `keep` its values after the call.
    """
    if isinstance(cost, PointCloud):
        return cost._cost.restricted(*map(np.arange, cost.shape)), False
    if isinstance(cost, Grid):
        size = _BYTES_PER_BIN * math.prod(cost.shape)
        require_memory(size, f"transport on the grid {cost.shape}", "use a coarser grid")
        pixels = np.indices(cost.shape, float).reshape(len(cost.shape), -1).T.copy()
        return GridCost(pixels, pixels, cost.shape), False
    if sp.issparse(cost):
        sparse = _sparse_cost(cost)
        return sparse, sparse.entries < math.prod(sparse.shape) or _check(sparse.matrix.data)
    plain = type(cost) is np.ndarray and cost.dtype == np.float64
    matrix = cost if plain else real_array(cost, "cost", allow_inf=True, copy=False)
    if matrix.ndim != 2:
        raise ValueError(f"cost must be a matrix, with two axes, but has shape {matrix.shape}")
    shared = not matrix.flags.owndata or matrix is cost
    copy = not matrix.flags.writeable or (shared and (keep or matrix.size <= _CHEAP_COPY))
    if copy or not matrix.flags.c_contiguous:
        require_memory(matrix.nbytes, "a copy of cost", "use a PointCloud, a Grid or a sparse cost")
        matrix = _copied(matrix)
    return DenseCost(matrix), _check(matrix)


def cost_labels(cost: Any) -> tuple[Any, Any]:
    """The pandas labels of the sources and of the targets."""
    return cost._labels if isinstance(cost, PointCloud) else (labels(cost, 0), labels(cost, 1))


def _coordinates(value: Any, what: str, metric: str) -> Floats:
    array = real_array(value, what)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{what} must hold points as rows, but has shape {array.shape}")
    array = np.ascontiguousarray(array.reshape(len(array), -1))
    if metric == "cosine":
        largest = np.abs(array).max(axis=1, keepdims=True)
        if not largest.all():
            raise ValueError(f"{what} has a zero point{locate(largest[:, 0] == 0)}, with no cosine")
        # 1 − cos is half the squared distance between unit vectors.
        array /= largest
        array /= np.sqrt(2 * np.square(array).sum(axis=1, keepdims=True))
    elif np.abs(array).max() > math.sqrt(_LARGEST_COST) / array.shape[1]:
        raise ValueError(f"{what} has coordinates so large that their squares overflow")
    return array


def _sparse_cost(cost: Any) -> SparseCost:
    if cost.ndim != 2:
        raise ValueError(f"cost must be a matrix, with two axes, but has shape {cost.shape}")
    if cost.format == "dia":  # SciPy drops its stored zeros, so convert their positions instead
        numbers = 1 + np.arange(cost.data.size).reshape(cost.data.shape)
        entries = sp.dia_array((numbers, cost.offsets), shape=cost.shape).tocoo()
        entries.data = cost.data.ravel()[entries.data - 1]
    else:
        entries = cost.tocoo(copy=True)
    values = real_array(entries.data, "the stored part of cost", allow_inf=True)
    matrix = sp.csr_array((values, entries.coords), shape=cost.shape)
    _check(matrix.data)
    return SparseCost(matrix)


def _copied(matrix: Floats) -> Floats:
    """On all cores, since most of the time goes to getting fresh memory from the system."""
    copy = np.empty(matrix.shape)
    over_ranges(lambda i, j: np.copyto(copy[i:j], matrix[i:j]), len(matrix), matrix.size)
    return copy


def _check(costs: Floats) -> bool:
    """Whether a cost is inf, from one pass that also looks for those which cannot be used."""
    flat = costs.ravel()
    counts = over_ranges(lambda begin, end: _count(flat[begin:end]), len(flat), len(flat))
    unusual, banned = np.sum(counts, axis=0)
    if unusual > banned:
        real_array(costs, "cost", allow_inf=True, copy=False)
        faults = (np.abs(costs) > _LARGEST_COST) & (costs != np.inf)
        raise ValueError(
            f"cost is {costs[faults][0]:g}{locate(faults)}; it must be finite and below "
            f"{_LARGEST_COST:g} in size, or inf to ban the pair"
        )
    return bool(banned)


@vector_kernel
def _count(costs: Floats) -> tuple[int, int]:
    unusual = banned = 0
    for k in range(len(costs)):
        unusual += not abs(costs[k]) <= _LARGEST_COST
        banned += costs[k] == np.inf
    return unusual, banned

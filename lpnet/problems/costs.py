"""The costs and masses that a user can give, and their way to the solver's own."""

import math
import operator
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.inputs import Labels, labels, locate, real_array, require_same_labels
from lpnet.core.jit import vector_kernel
from lpnet.core.limits import require_memory
from lpnet.core.noise import SINGLE_PRECISION
from lpnet.core.settings import positive_number
from lpnet.core.stored import stored
from lpnet.costs.cost import Cost
from lpnet.costs.function import LARGEST_COST, FunctionCost
from lpnet.costs.matrices import DenseCost, SparseCost
from lpnet.costs.metrics import METRICS
from lpnet.costs.points import GridCost
from lpnet.linalg.threads import over_ranges
from lpnet.problems.clouds import cost_between, given_points, require_empty

_CHEAP_COPY = 1 << 22  # entries; a larger matrix is read where it lies, to save time and memory

_BYTES_PER_BIN = 200  # that any solve needs, at the least

# How far a total may be from what it was normalised to. More would hide true differences.
_SINGLE, _HALF = 2.0**-24, 2.0**-11  # one rounding in float32 and in float16
_MOST_BIAS = 800  # roundings of a running sum that all err to one side, as those of equal terms do
_MOST_LOST = 4e-3  # of the total, to the coarse steps of float16's smallest numbers


@stored
class PointCloud:
    """The cost between two sets of points, computed when needed and never held as a matrix.

    Parameters
    ----------
    x : array_like or sparse matrix
        The n sources, as rows of coordinates. A vector is n points on a line.
    y : array_like or sparse matrix
        The m targets, likewise.
    metric : str or callable
        `"sqeuclidean"`, `"euclidean"`, `"cityblock"`, `"chebyshev"` or `"cosine"`, as in SciPy's
        `cdist`. `"haversine"` is the arc on the unit sphere between rows of latitude and longitude,
        in degrees. A function gets k sources and l targets, as rows, and returns their k × l
        costs. Those may be negative, or inf to forbid a pair. It may run on several threads.
    power : float
        Raises the metric to this power, which is above zero.

    Raises
    ------
    ValueError
        If the dimensions differ, or the metric can measure none of the points of x or of y. Other
        points that it cannot measure, such as those with NaN, are padding. A solve refuses them
        only if they have mass.

    Examples
    --------
    >>> import lpnet
    >>> x, y = [[0, 0], [1, 0]], [[3, 4], [4, 4]]
    >>> round(lpnet.transport(None, None, lpnet.PointCloud(x, y, "euclidean")).cost, 6)
    5.0
    >>> round(lpnet.transport(None, None, lpnet.PointCloud(x, y, "chebyshev", power=2)).cost, 6)
    16.0
    >>> lpnet.transport(None, None, lpnet.PointCloud(x, y, lambda p, q: -p @ q.T)).cost
    -2.0
    """

    _power = 1.0

    def __init__(
        self,
        x: Any,
        y: Any,
        metric: str | Callable[[Floats, Floats], Any] = "sqeuclidean",
        power: float = 1,
    ) -> None:
        if not callable(metric) and (not isinstance(metric, str) or metric not in METRICS):
            raise ValueError(
                f"unknown metric {metric!r}; choose from {', '.join(map(repr, METRICS))}, "
                "or give a function"
            )
        self._labels, self._power = (labels(x), labels(y)), positive_number(power, "power")
        self._metric = metric if isinstance(metric, str) else getattr(metric, "__name__", "custom")
        self._cost = cost_between(x, y, metric, self._power)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of sources and of targets."""
        return self._cost.shape

    def __repr__(self) -> str:
        (n, m), dimension = self.shape, given_points(self._cost)[0].shape[1]
        power = "" if self._power == 1 else f" to the power {self._power:g}"
        return f"<PointCloud: {n} × {m} points in {dimension}-D, {self._metric}{power}>"


@stored
class Grid:
    """The squared distance, in pixels, between the cells of a grid. It is never held as a matrix.

    Parameters
    ----------
    shape : int or sequence of int
        The grid's lengths along 1 to 3 axes. Masses on it may have this shape, or be flat.

    Examples
    --------
    >>> import lpnet
    >>> before, after = [[1, 0], [0, 0]], [[0, 0], [0, 1]]
    >>> lpnet.transport(before, after, lpnet.Grid((2, 2))).cost
    2.0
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


def as_cost(cost: Any, keep: bool, survey: bool = True) -> tuple[Cost, bool]:
    """The solver's cost, and whether it forbids any pair.

    A large array is the caller's own memory, unless it is to `keep` its values after the call.
    Without a `survey`, a function is not called, and may forbid any pair.
    """
    if isinstance(cost, PointCloud):
        if isinstance(cost._cost, FunctionCost):
            return cost._cost.surveyed() if survey else (copy(cost._cost), True)
        return copy(cost._cost), False  # so that what a solve caches is not the cloud's to keep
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
    needs_copy = not matrix.flags.writeable or (shared and (keep or matrix.size <= _CHEAP_COPY))
    if needs_copy or not matrix.flags.c_contiguous:
        require_memory(matrix.nbytes, "a copy of cost", "use a PointCloud, a Grid or a sparse cost")
        matrix = _copied(matrix)
    return DenseCost(matrix), _check(matrix)


def cost_labels(cost: Any) -> tuple[Any, Any]:
    """The pandas labels of the sources and of the targets."""
    return cost._labels if isinstance(cost, PointCloud) else (labels(cost, 0), labels(cost, 1))


def bin_labels(a: Any, b: Any, cost: Any) -> tuple[Labels, Labels]:
    """The same, or else those of the masses. On a grid those name no bins."""
    sources, targets = cost_labels(cost)
    if isinstance(cost, Grid):
        return None, None
    return labels(a) if sources is None else sources, labels(b) if targets is None else targets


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
    fresh = np.empty(matrix.shape)
    over_ranges(lambda i, j: np.copyto(fresh[i:j], matrix[i:j]), len(matrix), matrix.size)
    return fresh


def _check(costs: Floats) -> bool:
    """Whether a cost is inf, from one pass that also looks for those which cannot be used."""
    flat = costs.ravel()
    counts = over_ranges(lambda begin, end: _count(flat[begin:end]), len(flat), len(flat))
    unusual, forbidden = np.sum(counts, axis=0)
    if unusual > forbidden:
        real_array(costs, "cost", allow_inf=True, copy=False)
        faults = (np.abs(costs) > LARGEST_COST) & (costs != np.inf)
        raise ValueError(
            f"cost is {costs[faults][0]:g}{locate(faults)}; it must be finite and below "
            f"{LARGEST_COST:g} in size, or inf to forbid the pair"
        )
    return bool(forbidden)


@vector_kernel
def _count(costs: Floats) -> tuple[int, int]:
    unusual = forbidden = 0
    for k in range(len(costs)):
        unusual += not abs(costs[k]) <= LARGEST_COST
        forbidden += costs[k] == np.inf
    return unusual, forbidden


def masses(a: Any, b: Any, cost: Any, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Flat copies of a and b, checked against the cost, with None made uniform."""
    if not all(shape):
        raise ValueError(f"cost has the shape {shape}, but each side needs at least one point")
    grid = cost.shape if isinstance(cost, Grid) else None
    for value, what, side, theirs in zip(
        (a, b), "ab", ("rows", "columns"), cost_labels(cost), strict=True
    ):
        if grid is None:
            require_same_labels(labels(value), what, theirs, f"the {side} of cost")
    sources, targets = (
        None if value is None else histogram(value, what, count, shape, grid)
        for value, what, count in ((a, "a", shape[0]), (b, "b", shape[1]))
    )
    if sources is None:
        sources = np.full(shape[0], (1.0 if targets is None else targets.sum()) / shape[0])
    if targets is None:
        targets = np.full(shape[1], (1.0 if a is None else sources.sum()) / shape[1])
    if isinstance(cost, PointCloud):
        require_empty(cost._cost.padding[0], sources, "x")
        require_empty(cost._cost.padding[1], targets, "y")
    return sources, targets


def balanced(a: Floats, b: Floats) -> Floats:
    """b, scaled to a's total if only rounding parts them."""
    held, taken = a.sum(), b.sum()
    if _totals_differ(a, b, held, taken):
        raise ValueError(
            f"the totals of a and b differ: they sum to {held:.10g} and {taken:.10g}. Normalise "
            "them, move only a part with mass=, or relax the marginals with penalty="
        )
    return b if abs(held - taken) <= 1e-15 * held else b * (held / taken)


def _totals_differ(a: Floats, b: Floats, held: float, taken: float) -> bool:
    apart, size = abs(held - taken), max(held, taken)
    return apart > SINGLE_PRECISION * size and apart > (_rounding(a) + _rounding(b)) * size


def _rounding(masses: Floats) -> float:
    """The share of their total that normalising these masses in float32 or float16 may have lost.

    The values tell their type, since arrays are often widened on the way here. Counts and short
    fractions fit any type, and are exact.
    """
    values = masses[masses > 0]
    digits, count = np.frexp(values)[0], len(values)
    if (np.ldexp(digits, 24) % 1).any() or not (values % 1).any():
        return 0.0
    if (np.ldexp(digits, 11) % 1).any():
        long = (np.ldexp(digits, 18) % 1 != 0) & (values % 2.0**-8 != 0)
        return _SINGLE * max(4 * math.sqrt(count), min(count / 4, _MOST_BIAS)) * bool(long.any())
    subnormal = values < 2.0**-14  # these keep fewer digits, and smaller ones became zero
    long = (np.ldexp(digits, 7) % 1 != 0) & (values % 2.0**-4 != 0) | (subnormal & (digits > 0.5))
    if (values % 2.0**-24).any() or not long.any():
        return 0.0
    lost = 2.0**-25 * len(masses) / values.sum() if subnormal.any() else 0.0
    return 2 * _HALF + min(lost, _MOST_LOST)


def histogram(
    value: Any, what: str, count: int, shape: tuple[int, int], grid: tuple[int, ...] | None
) -> Floats:
    array = real_array(value, what)
    if array.shape not in ((count,), (count, 1), grid):
        fits = f"the grid {grid}" if grid else f"a cost of shape {shape}"
        raise ValueError(f"{what} has the shape {array.shape}, but {fits} needs {count} masses")
    if array.min() < 0:
        raise ValueError(
            f"{what} has a negative mass, {array.min():g}{locate(array == array.min())}"
        )
    if array.max() > 1e300 / count:
        raise ValueError(f"the total of {what} is too large for a float")
    return array.ravel()


def histogram_rows(
    histograms: Any, cost: Any, shape: tuple[int, int], *, as_targets: bool = False
) -> Floats:
    """A flat copy of each, checked against the cost's rows and scaled to the first one's total.

    With `as_targets`, they are the targets' masses too. Otherwise any target may get mass, so that
    none may be padding.
    """
    array = real_array(histograms, "histograms")
    if array.ndim < 2 or not array.size or not all(shape):
        raise ValueError(
            f"histograms must be rows that fit a cost of shape {shape}, not of shape {array.shape}"
        )
    require_same_labels(labels(histograms, 1), "histograms", cost_labels(cost)[0], "cost's rows")
    grid = cost.shape if isinstance(cost, Grid) else None
    rows = np.array(
        [histogram(row, f"histogram {k}", shape[0], shape, grid) for k, row in enumerate(array)]
    )
    if isinstance(cost, PointCloud) and any(cost._cost.padding):
        most = rows.max(axis=0)
        require_empty(cost._cost.padding[0], most, "x")
        require_empty(cost._cost.padding[1], most if as_targets else np.ones(shape[1]), "y")
    totals = rows.sum(axis=1)
    if _totals_differ(rows[totals.argmin()], rows[totals.argmax()], totals.min(), totals.max()):
        raise ValueError(
            f"the totals of histograms {totals.argmin()} and {totals.argmax()} differ: they sum "
            f"to {totals.min():.10g} and {totals.max():.10g}. Normalise each row"
        )
    return rows * (totals[0] / totals)[:, None] if totals[0] else rows

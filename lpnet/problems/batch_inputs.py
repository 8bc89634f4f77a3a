"""The arguments of `transport_batch`, packed for compiled code.

Ordinary arrays are copied and screened all at once. Any other problem, and any that the screen
doubts, goes through the checks of `transport`, which accept it or say what is wrong with it.
"""

from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.backends.transport.problem import TransportProblem
from lpnet.backends.transport.small.packing import Packed, layout_of
from lpnet.backends.transport.small.solve import as_matrix, is_small
from lpnet.cluster.batch import Failure
from lpnet.core.arrays import Indices
from lpnet.core.inputs import Labels, is_labelled
from lpnet.core.limits import checkpoint, require_memory
from lpnet.core.noise import SINGLE_PRECISION
from lpnet.core.remote import guard_gathering
from lpnet.costs.function import LARGEST_COST
from lpnet.costs.matrices import DenseCost
from lpnet.costs.monge import is_line
from lpnet.problems.clouds import without_far_padding
from lpnet.problems.costs import Grid, _copied, as_cost, balanced, bin_labels, masses

_LARGEST_MASS = 1e280  # up to here no total can overflow
_PLACEHOLDER = np.ones(1), np.ones(1), np.zeros((1, 1))  # keeps the place of what is not packed

Plain = tuple[Any, Any, Any]  # a, b and a matrix, as arrays of real numbers that fit each other
Labelled = tuple[TransportProblem, tuple[Labels, Labels]]


class Problems(NamedTuple):
    """A batch.

    Attributes
    ----------
    packed
        Has a place for every problem.
    built
        Those that are more than three arrays, each with the labels of its sources and targets.
    faults
        Why some are not to be solved.
    """

    packed: Packed
    built: dict[int, Labelled]
    faults: dict[int, str]
    reg: float

    def problem(self, k: int) -> Labelled:
        if k in self.built:
            return self.built[k]
        a, b, matrix = self.packed.arrays(k)
        problem = TransportProblem(a, b, DenseCost(matrix), self.reg, matrix.max() == np.inf)
        return problem, (None, None)

    def small(self) -> Indices:
        """The positions of those that compiled code is to try."""
        small = is_small(self.packed.layout[:, 0], self.packed.layout[:, 1], self.reg)
        for k, (problem, _) in self.built.items():
            small[k] = _is_packed(problem)
        small[list(self.faults)] = False
        return np.flatnonzero(small)


def listed(a: Any, b: Any, costs: Any) -> tuple[Any, Any, Any]:
    """a, b and the costs with an entry for each problem, in an array or a list."""
    guard_gathering(costs, "costs")
    if hasattr(costs, "ndim") and getattr(costs, "dtype", None) != np.dtype(object):
        if costs.ndim != 3 or sp.issparse(costs):
            raise ValueError(
                "costs must be a dense array with three axes or a list of costs, but has the shape "
                f"{tuple(costs.shape)}; for one problem, use transport"
            )
        costs = np.asanyarray(costs)
    elif _is_sequence(costs):
        costs = list(costs)
    else:
        raise TypeError(f"costs must be an array or a list of costs, not {type(costs).__name__}")
    a, b = _for_each(a, "a", costs), _for_each(b, "b", costs)
    if isinstance(costs, np.ndarray):
        for value, what, length in (a, "a", costs.shape[1]), (b, "b", costs.shape[2]):
            if isinstance(value, np.ndarray) and value.shape[1:] not in ((length,), (length, 1)):
                raise ValueError(
                    f"{what} has the shape {value.shape[1:]} for each problem, but costs of shape "
                    f"{costs.shape} need {length} masses"
                )
    return a, b, costs


def _is_sequence(value: Any) -> bool:
    is_scalar = getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not (is_scalar or isinstance(value, str | Mapping))


def _is_one_image(value: Any, costs: Any) -> bool:
    """Whether the costs are all grids of this value's shape."""
    if not (len(costs) and all(isinstance(cost, Grid) for cost in costs)):
        return False
    try:
        shape = np.shape(value)
    except ValueError:  # images of several sizes
        return False
    return len(shape) > 1 and all(cost.shape == shape for cost in costs)


def _for_each(value: Any, what: str, costs: Any) -> Any:
    guard_gathering(value, what)
    count = len(costs)
    if value is None or (is_labelled(value) and value.ndim == 1 and value.dtype != object):
        return [value] * count
    if sp.issparse(value):
        value = value.toarray()
    if _is_one_image(value, costs):
        return [value] * count
    if not _is_sequence(value):
        raise TypeError(f"{what} must be None, a vector or one for each problem, not {value!r}")
    if is_labelled(value) and value.ndim == 2:
        value = [row for _, row in value.iterrows()]
    elif hasattr(value, "ndim") and value.dtype != np.dtype(object):
        value = np.asanyarray(value)
    else:
        value = list(value)
    if len(value) and (isinstance(value[0], Number | np.generic) or value[0] is np.ma.masked):
        if np.ma.is_masked(value):
            return [value] * count
        return np.broadcast_to(value, (count, len(value)))
    if len(value) != count:
        raise ValueError(
            f"{what} has masses for {len(value)} problems, but there are {count} costs"
        )
    return value


def gathered(a: Any, b: Any, costs: Any, reg: float) -> Problems:
    """Copies of all that is `listed`."""
    built: dict[int, Labelled] = {}
    faults: dict[int, str] = {}

    def build(k: int, a: Any, b: Any, cost: Any) -> TransportProblem | None:
        checkpoint()
        try:
            built[k] = _checked(a, b, cost, reg), bin_labels(a, b, cost)
        except Exception as error:
            faults[k] = str(Failure.of(error))
            return None
        return built[k][0]

    if (packed := _stacked(a, b, costs)) is None:
        arrays = []
        for k, given in enumerate(zip(a, b, costs, strict=True)):
            if (plain := _plain(*given)) is None:
                problem, plain = build(k, *given), _PLACEHOLDER
                if problem is not None and _is_packed(problem):
                    plain = problem.a, problem.b, as_matrix(problem.cost)
            arrays.append(plain)
        packed = _joined(arrays)
    for k in _doubted(packed).tolist():
        if k not in built and (problem := build(k, *packed.arrays(k))) is not None:
            packed.arrays(k)[1][:] = problem.b
            del built[k]
    return Problems(packed, built, faults, reg)


def _checked(a: Any, b: Any, cost: Any, reg: float) -> TransportProblem:
    if is_labelled(cost) and cost.ndim == 2:
        cost = _without_padding(a, b, cost)
    own, has_forbidden = as_cost(cost, keep=True)
    sources, targets = masses(a, b, cost, own.shape)
    own = without_far_padding(own, sources, targets)
    return TransportProblem(sources, balanced(sources, targets), own, reg, has_forbidden)


def _without_padding(a: Any, b: Any, frame: Any) -> Any:
    sources, targets = masses(a, b, frame, frame.shape)
    return frame.mask(_unusable(frame) & ~np.outer(sources > 0, targets > 0), np.inf)


def _unusable(costs: Any) -> Any:
    return ~((abs(costs) <= LARGEST_COST) | (costs == np.inf))


def _is_packed(problem: TransportProblem) -> bool:
    return bool(is_small(*problem.cost.shape, problem.reg, is_line(problem.cost)))


def _is_real(value: Any, *shape: int) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "biuf" and value.shape == shape


def _as_array(value: Any) -> Any:
    """Lists and tensors as arrays. What has labels, a mask or no numbers is left as it is."""
    if type(value) is np.ndarray or value is None or is_labelled(value) or np.ma.is_masked(value):
        return value
    if isinstance(value, list | tuple) or hasattr(value, "__dlpack__"):
        try:
            return np.asarray(value)
        except (ValueError, TypeError, RuntimeError):  # the checks will say why
            return value
    return value


def _uniform(a: Any, b: Any, n: int, m: int) -> tuple[Any, Any]:
    """a and b, of one problem or of many, with None made uniform."""
    if a is None:
        a = np.full(n, 1 / n) if b is None else b.sum(-1, float, keepdims=True) / np.full(n, n)
        return a, np.full(m, 1 / m) if b is None else b
    return a, a.sum(-1, float, keepdims=True) / np.full(m, m) if b is None else b


def _plain(a: Any, b: Any, cost: Any) -> Plain | None:
    a, b, cost = _as_array(a), _as_array(b), _as_array(cost)
    if type(cost) is not np.ndarray or cost.ndim != 2 or not cost.size:
        return None
    n, m = cost.shape
    if _is_real(cost, n, m) and (a is None or _is_real(a, n)) and (b is None or _is_real(b, m)):
        return *_uniform(a, b, n, m), cost
    return None


def _stacked(a: Any, b: Any, costs: Any) -> Packed | None:
    """Problems of one shape, with no loop over them. None if they are not three such arrays."""
    if type(costs) is not np.ndarray or not (costs.size and _is_real(costs, *costs.shape)):
        return None
    count, n, m = costs.shape
    sides: list[Any] = []
    for side, length in (a, n), (b, m):
        if isinstance(side, list) and all(own is None for own in side):
            sides.append(None)
        elif _is_real(side, count, length):
            sides.append(side)
        else:
            return None
    _require_room(costs.size)
    both = np.empty((count, n + m))
    both[:, :n], both[:, n:] = _uniform(sides[0], sides[1], n, m)
    layout = layout_of(np.full(count, n), np.full(count, m))
    return Packed(layout, both.ravel(), _copied(costs).ravel())


def _joined(arrays: list[Plain]) -> Packed:
    n, m = np.array([cost.shape for _, _, cost in arrays], np.int64).reshape(-1, 2).T
    _require_room(int(n @ m))
    both = np.concatenate([np.empty(0), *(side for own in arrays for side in own[:2])], dtype=float)
    costs = np.concatenate([np.empty(0), *(own[2].ravel() for own in arrays)], dtype=float)
    return Packed(layout_of(n, m), both, costs)


def _require_room(entries: int) -> None:
    require_memory(8.0 * entries, "a copy of costs", "solve fewer problems at a time")


def _doubted(packed: Packed) -> Indices:
    """The problems that may be faulty. The others get b scaled to a's total, and padding that is
    no cost becomes inf."""
    layout, both, costs = packed
    if not len(layout):
        return np.empty(0, np.int64)
    n, m, first, first_cost = layout.T
    sides = np.stack((first, first + n), axis=1).ravel()
    held, taken = np.add.reduceat(both, sides).reshape(-1, 2).T
    apart, size = np.abs(held - taken), np.maximum(held, taken)
    doubted = ~((apart <= SINGLE_PRECISION * size) & (size < _LARGEST_MASS))
    if not both.min() >= 0:
        doubted |= np.minimum.reduceat(both, first) < 0
    if (scaled := ~doubted & (apart > 1e-15 * held)).any():
        factors = np.stack((np.ones(len(n)), np.where(scaled, held / taken, 1.0)), axis=1)
        both *= np.repeat(factors.ravel(), layout[:, :2].ravel())
    if not -LARGEST_COST <= costs.min() <= costs.max() <= LARGEST_COST:
        unusable = np.flatnonzero(_unusable(costs))
        k = np.searchsorted(first_cost, unusable, side="right") - 1
        i, j = np.divmod(unusable - first_cost[k], m[k])
        padding = (both[first[k] + i] == 0) | (both[first[k] + n[k] + j] == 0)
        costs[unusable[padding]] = np.inf
        doubted[k[~padding]] = True
    return np.flatnonzero(doubted)

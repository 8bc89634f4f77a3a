"""A cost that a user's function gives, block by block.

Nothing is known of such a function: it may be asymmetric, negative or infinite. So no pair is ever
left out, and one pass before the solve finds which of these it is.
"""

import pickle
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.limits import checkpoint
from lpnet.core.stored import stored
from lpnet.costs.cost import Cost, Tile, sample_pairs, scan
from lpnet.costs.matrices import DenseCost, landmark_features
from lpnet.costs.points import Faults

LARGEST_COST = 1e290  # sums of costs along a path must not overflow

KEPT_PAIRS = 1 << 22  # 32 MB; up to here dear costs are kept, which spares every later pass
_CALL = 1 << 21  # pairs × coordinates of one call, which a function that broadcasts holds at once
_TILE_ENTRIES, _LEAST_ROWS = 1 << 18, 32  # more rows share each call's work on the targets
_PICKED = 96  # single pairs per call: more make fewer calls, but each a larger block


@stored
class FunctionCost:
    """`function(x, y) ** power`. The methods take it only once it is `surveyed`."""

    vectors = False, False  # as for a `PointCost`
    coordinates: Any = None
    padding: tuple[Faults, Faults] = (), ()

    def __init__(
        self, x: Floats, y: Floats, function: Callable[[Floats, Floats], Any], power: float
    ) -> None:
        self.x, self.y, self.function, self.power = x, y, function, power
        self.shape, self.entries = (len(x), len(y)), len(x) * len(y)
        self.stored, self._largest, self._swapped = True, np.inf, False
        self._kept: DenseCost | None = None

    def __getstate__(self) -> dict[str, Any]:
        """cloudpickle, which comes with Dask, also takes lambdas and a script's own functions."""
        try:
            from cloudpickle import dumps
        except ImportError:
            dumps = pickle.dumps
        return vars(self) | {"function": dumps(self.function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, function=pickle.loads(state["function"]))

    def __copy__(self) -> "FunctionCost":
        twin = object.__new__(FunctionCost)
        vars(twin).update(vars(self))
        return twin

    def surveyed(self) -> tuple["FunctionCost", bool]:
        """This cost after a look at every pair, and whether it forbids any.

        The methods take a cost that is not `stored` for a distance. One with a negative or a
        forbidden pair therefore counts as stored, whether it is kept or not.
        """
        cost = copy(self)
        if self.entries <= KEPT_PAIRS:
            cost._kept = DenseCost(self._block(self.x, self.y))

        def extremes(tile: Tile) -> tuple[float, float, float]:
            values, most = tile.values, tile.values.max()
            return -values.min(), values[values < np.inf].max(initial=0.0), most

        below, above, most = np.max(scan(cost, np.zeros(len(self.y)), np.inf, extremes), axis=0)
        cost._largest, forbids = float(max(below, above)), bool(most == np.inf)
        cost.stored = cost._kept is not None or forbids or bool(below > 0)
        return cost, forbids

    def largest(self) -> float:
        return self._largest

    def sample(self) -> Floats:
        return self._sample

    @cached_property
    def _sample(self) -> Floats:
        return self.at(*sample_pairs(*self.shape))

    def tiles(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        if self._kept is not None:
            yield from self._kept.tiles(begin, end, g, width)
            return
        height = max(_TILE_ENTRIES // max(len(self.y), 1), _LEAST_ROWS)
        for first in range(begin, end, height):
            checkpoint()
            yield Tile.of_block(
                first, self._block(self.x[first : min(first + height, end)], self.y)
            )

    def at(self, rows: Indices, columns: Indices) -> Floats:
        if self._kept is not None:
            return self._kept.at(rows, columns)
        costs, order = np.empty(len(rows)), np.argsort(rows, kind="stable")
        for first in range(0, len(rows), _PICKED):
            own = order[first : first + _PICKED]
            sources, places = np.unique(rows[own], return_inverse=True)
            block = self._block(self.x[sources], self.y[columns[own]])
            costs[own] = block[places, np.arange(len(own))]
        return costs

    def restricted(self, rows: Indices, columns: Indices) -> Cost:
        if self._kept is not None:
            return self._kept.restricted(rows, columns)
        part = self._between(self.x[rows], self.y[columns], self._swapped)
        return DenseCost(part._block(part.x, part.y)) if part.entries <= KEPT_PAIRS else part

    def transposed(self) -> Cost:
        if self._kept is not None:
            return self._kept.transposed()
        return self._between(self.y, self.x, not self._swapped)

    def _between(self, x: Floats, y: Floats, swapped: bool) -> "FunctionCost":
        cost = FunctionCost(x, y, self.function, self.power)
        cost.stored, cost._largest, cost._swapped = self.stored, self._largest, swapped
        return cost

    def features(self) -> tuple[Floats, Floats] | None:
        return self._features if self._kept is None else self._kept.features()

    @cached_property
    def _features(self) -> tuple[Floats, Floats] | None:
        """Costs to a few landmarks, as for a matrix. The coordinates may be mere labels."""
        x, y, block = self.x, self.y, self._block
        return landmark_features(self, lambda j: block(x, y[j]), lambda i: block(x[i], y))

    def _block(self, x: Floats, y: Floats) -> Floats:
        """The costs between some of this cost's sources and targets, checked."""
        x, y = (y, x) if self._swapped else (x, y)
        block = self.unchecked(x, y)
        if block.size and not -LARGEST_COST <= block.min() <= block.max() <= LARGEST_COST:
            faults = ~(np.abs(block) <= LARGEST_COST) & (block != np.inf)
            if faults.any():
                i, j = np.argwhere(faults)[0]
                power = "" if self.power == 1 else f" to the power {self.power:g}"
                source, target = (np.array2string(p, threshold=6) for p in (x[i], y[j]))
                found = "NaN" if np.isnan(block[i, j]) else f"{block[i, j]:g}"
                raise ValueError(
                    f"the cost function{power} gives {found} from {source} to {target}; a cost "
                    f"must be finite and below {LARGEST_COST:g} in size, or inf to forbid the pair"
                )
        return np.ascontiguousarray(block.T) if self._swapped else block

    def unchecked(self, x: Floats, y: Floats) -> Floats:
        """What the function gives for these points, to the power, from calls of a modest size."""
        block, pairs = np.empty((len(x), len(y))), max(_CALL // x.shape[1], 1)
        height = max(min(len(x), max(pairs // max(len(y), 1), int(pairs**0.5))), 1)
        with np.errstate(all="ignore"):
            for i in range(0, len(x), height):
                for j in range(0, len(y), width := max(pairs // height, 1)):
                    # It gets copies, which it is free to change.
                    own = x[i : i + height].copy(), y[j : j + width].copy()
                    block[i : i + height, j : j + width] = _called(self.function, *own)
            if self.power != 1:
                block **= self.power
        return block


def _called(function: Callable[[Floats, Floats], Any], x: Floats, y: Floats) -> Floats:
    try:
        value = function(x, y)
    except Exception as error:  # mostly that of a function which expects one pair of points
        error.add_note(
            f"The cost function got blocks of points of the shapes {x.shape} and {y.shape}, and "
            f"must return their {len(x)} × {len(y)} costs, as SciPy's cdist does."
        )
        raise
    costs = np.asarray(value)
    if costs.dtype.kind not in "biuf":
        found = type(value).__name__ if costs.ndim == 0 else costs.dtype.name
        raise TypeError(f"the cost function must return an array of real numbers, not {found}")
    if costs.shape != (len(x), len(y)):
        raise ValueError(
            f"the cost function must return the shape {len(x), len(y)} for blocks of {len(x)} "
            f"sources and {len(y)} targets, but returned the shape {costs.shape}"
        )
    return costs

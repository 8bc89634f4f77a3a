"""`.loc`: from keys to positions."""

from typing import Any, NoReturn

import numpy as np

from lpnet.modeling.axes import Axis, Picked, keys_of


class Locator:
    """What `Expression.loc` gives. Each axis is picked from by itself, as in pandas."""

    __slots__ = ("_expression",)
    __iter__ = None  # or Python would iterate by calling loc[0], loc[1], ...

    def __init__(self, expression: Any) -> None:
        self._expression = expression

    def __getitem__(self, key: Any) -> Any:
        e = self._expression
        axes = e._axes
        try:  # one entry of an array that has its own keys, as in most loops
            if len(axes) == 1:
                index = (axes[0].labels.positions[key],)
            elif len(axes) == 2 and type(key) is tuple:
                row, column = key
                index = axes[0].labels.positions[row], axes[1].labels.positions[column]  # type: ignore[assignment]
            else:
                return self._picked(key)
        except (AttributeError, KeyError, TypeError, ValueError):
            pass
        else:
            if type(axes[0]) is type(axes[-1]) is Axis:
                return e._entry(index)
        return self._picked(key)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise TypeError("an expression never changes; to fix an entry, add x.loc[key] == value")

    def _picked(self, key: Any) -> Any:
        e = self._expression
        parts = key if isinstance(key, tuple) and e.ndim > 1 and not self._is_row(key) else (key,)
        if len(parts) > e.ndim:
            raise KeyError(
                f"{e._title()} of shape {e.shape} takes a key for each axis, not {key!r}; "
                "put a key that is a tuple in parentheses of its own"
            )
        found = [self._find(k, part) for k, part in enumerate(parts)]
        if len(found) == e.ndim and all(isinstance(picks, int) for picks, _ in found):
            return e._entry(tuple(picks for picks, _ in found))
        lists = [k for k, (picks, _) in enumerate(found) if isinstance(picks, np.ndarray)]
        # NumPy would pair up two lists, and move the axis of one that stands beside a number.
        first = tuple(slice(None) if k in lists else picks for k, (picks, _) in enumerate(found))
        kept = [k for k, (picks, _) in enumerate(found) if not isinstance(picks, int)]

        def move(array: Any) -> Any:
            array = array[first]
            for k in lists:
                array = array[(slice(None),) * kept.index(k) + (found[k][0],)]
            return array

        axes = (*(found[k][1] for k in kept), *e._axes[len(found) :])
        return e._like(e._form.rearranged(move), axes)

    def _is_row(self, key: tuple[Any, ...]) -> bool:
        """As in pandas, a tuple that is a label of the first axis is not split over the axes."""
        keys = keys_of(self._expression._axes[0], acquired=True)
        try:
            return keys is not None and key in keys.positions
        except TypeError:  # it holds a list or a slice
            return False

    def _find(self, number: int, key: Any) -> tuple[Any, Axis]:
        e = self._expression
        axis = e._axes[number]
        if isinstance(key, slice) and key == slice(None):
            return key, axis
        owner = e._title() if e.ndim == 1 else f"axis {number} of {e._title()}"
        keys = keys_of(axis, acquired=True)
        if keys is None:
            raise KeyError(
                f"{owner} has no keys; give index= to Model.var, or use [...] without .loc"
            )
        picks, picked = keys.find(key, owner)
        if picked is None:
            return picks, axis
        # A list with repeats, such as the tails of a graph's edges, labels nothing.
        repeats = isinstance(picks, np.ndarray) and len(set(picks.tolist())) < len(picks)
        return picks, Picked(picked, strict=not repeats)

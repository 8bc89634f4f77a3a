"""The labels of an axis, given as `index=`, and how `.loc` finds positions by them."""

import difflib
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from lpnet.core.arrays import Indices
from lpnet.core.inputs import is_labelled, require_same_labels
from lpnet.core.stored import stored

_SHOWN = 6  # keys in an error
_MOST_SUGGESTED_FROM = 10_000  # keys; comparing a misspelling with more would delay the error


@stored
class Keys:
    """Labels in order. `source` is a list, or the pandas Index that the user gave."""

    def __init__(self, source: Any) -> None:
        self.source = source

    def __getstate__(self) -> dict[str, Any]:
        return {"source": self.source}

    def __len__(self) -> int:
        return len(self.source)

    def tolist(self) -> list[Any]:
        return self._labels

    def equals(self, other: Any) -> bool:
        if isinstance(other, Keys) and is_index(self.source) and is_index(other.source):
            return self.source.equals(other.source)
        return len(self) == len(other) and self._labels == other.tolist()

    @cached_property
    def _labels(self) -> list[Any]:
        return self.source if isinstance(self.source, list) else self.source.tolist()

    @cached_property
    def positions(self) -> dict[Any, int]:
        return dict(zip(self._labels, range(len(self)), strict=True))

    @cached_property
    def levels(self) -> list[dict[Any, list[int]]]:
        """If all keys are tuples of one length: for each place in them, where each label occurs."""
        lengths = {len(key) if isinstance(key, tuple) else 0 for key in self._labels}
        levels: list[dict[Any, list[int]]] = [
            {} for _ in range(max(lengths) * (len(lengths) == 1) if lengths else 0)
        ]
        for place, level in enumerate(levels):
            for position, key in enumerate(self._labels):
                level.setdefault(key[place], []).append(position)
        return levels

    def take(self, picks: slice | Indices) -> "Keys":
        if isinstance(picks, slice) or not isinstance(self.source, list):
            return Keys(self.source[picks])
        return Keys([self.source[k] for k in picks.tolist()])

    def text(self, position: int) -> str:
        return spelled(self.source[position])

    def find(self, key: Any, owner: str) -> tuple[int | slice | Indices, "Keys | None"]:
        """The position of a label; or the positions of several, and their keys."""
        with suppress(KeyError, TypeError):
            return self.positions[key], None
        picks: int | slice | Indices
        if isinstance(key, slice):
            picks = self._between(key, owner)
        elif isinstance(key, Iterable) and not isinstance(key, str | bytes | tuple):
            picks = self._listed(key, owner)
        elif self.levels:
            return self._matching(key, owner)
        else:
            picks = self._parsed(key, owner)
        return picks, None if isinstance(picks, int) else self.take(picks)

    def _parsed(self, key: Any, owner: str) -> int | slice | Indices:
        """pandas also knows a date by its text, and a month's dates by the month's."""
        with suppress(KeyError, TypeError):
            return self.positions[key]
        if is_index(self.source) and not isinstance(key, tuple):
            with suppress(KeyError, TypeError):
                found = self.source.get_loc(key)
                return int(found) if np.isscalar(found) else np.arange(len(self))[found]  # type: ignore[arg-type]
        raise self.unknown(key, owner)

    def _between(self, key: slice, owner: str) -> slice:
        """As in pandas, both ends are included."""
        if key.start is None and key.stop is None:
            return key
        if is_index(self.source) and self.source.is_monotonic_increasing:
            return self.source.slice_indexer(key.start, key.stop, key.step)
        start, stop = (
            None if end is None else self._one(end, owner) for end in (key.start, key.stop)
        )
        if stop is not None:
            stop = stop + 1 if key.step is None or key.step > 0 else (stop - 1 if stop else None)
        return slice(start, stop, key.step)

    def _one(self, key: Any, owner: str) -> int:
        if not isinstance(found := self._parsed(key, owner), int):
            raise self.unknown(key, owner)
        return found

    def _listed(self, keys: Any, owner: str) -> Indices:
        items = _as_list(keys)
        if not items or not all(isinstance(item, bool | np.bool_) for item in items):
            return np.array([self._one(item, owner) for item in items], np.int64)
        if len(items) != len(self):
            raise IndexError(f"the mask has {len(items)} entries, and {owner} has {len(self)} keys")
        if is_labelled(keys):
            require_same_labels(self, owner, keys.index, "the mask")
        return np.flatnonzero(items)

    def _matching(self, key: Any, owner: str) -> tuple[Indices, "Keys"]:
        """The tuples that agree with `key` where it has no `:`, and what is left of them.

        A node with no edge out is no mistake, so a label need only occur in some place.
        """
        parts = key if isinstance(key, tuple) else (key,)
        fixed = {
            k: part
            for k, part in enumerate(parts)
            if not (isinstance(part, slice) and part == slice(None))
        }
        if len(parts) > len(self.levels) or len(fixed) == len(self.levels):
            raise self.unknown(key, owner)
        for part in fixed.values():
            if isinstance(part, Iterable | slice) and not isinstance(part, str | bytes | tuple):
                raise TypeError(
                    f"each part of a key of {owner} must be one label or `:`, not {part!r}; "
                    f"for several keys, pass a list of tuples"
                )
            if not any(part in level for level in self.levels):
                raise self.unknown(part, owner)
        runs = [self.levels[k].get(part, []) for k, part in fixed.items()]
        labels, shortest = self._labels, min(runs, key=len) if runs else range(len(self))
        found = [p for p in shortest if all(labels[p][k] == part for k, part in fixed.items())]
        free = [k for k in range(len(self.levels)) if k not in fixed]
        rest = [
            labels[p][free[0]] if len(free) == 1 else tuple(labels[p][k] for k in free)
            for p in found
        ]
        return np.array(found, np.int64), Keys(rest)

    def unknown(self, key: Any, owner: str) -> KeyError:
        shown = [*map(repr, self._labels[:_SHOWN]), *["..."] * (len(self) > _SHOWN)]
        message = f"{owner} has no key {key!r}; its keys are {', '.join(shown) or 'none'}"
        if isinstance(key, int | np.integer) and not any(type(k) is int for k in self._labels[:1]):
            return KeyError(f"{message}. For a position, use [...] without .loc")
        return KeyError(message + suggestion(key, self._labels))


def suggestion(key: Any, known: list[Any]) -> str:
    """The end of an error for a key that may be misspelt."""
    if not isinstance(key, str) or len(known) > _MOST_SUGGESTED_FROM:
        return ""
    close = difflib.get_close_matches(key, [k for k in known if isinstance(k, str)], 1)
    return f". Did you mean {close[0]!r}?" if close else ""


def spelled(key: Any) -> str:
    """A key as it stands between brackets in a name."""
    return ",".join(map(spelled, key)) if isinstance(key, tuple) else str(key)


def is_dict(value: object) -> bool:
    """SciPy's DOK matrices are dicts too, and are not meant."""
    return isinstance(value, dict) and not hasattr(value, "tocoo")


def is_index(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "Index", ()))


def keys_of_index(index: Any) -> tuple[Keys, ...]:
    """The keys of each axis, from one sequence of labels or a tuple of such sequences."""
    if isinstance(index, tuple) and any(map(_is_sequence, index)):
        return tuple(_checked(labels, f"index[{k}]") for k, labels in enumerate(index))
    return (_checked(index, "index"),)


def by_key(values: Mapping[Any, Any], keys: tuple[Keys | None, ...], what: str) -> Any:
    """A dict's values in the keys' order. For several axes it is nested, or keyed by tuples."""
    axes = [axis.tolist() for axis in keys if axis is not None]
    if not keys or len(axes) < len(keys):
        raise TypeError(
            f"{what} is a dict, which needs keys on every axis; use index= in Model.var"
        )

    def below(table: Any, path: tuple[Any, ...]) -> Any:
        if len(path) == len(axes):
            return table
        rows = []
        for label in axes[len(path)]:
            key = (*path, label)
            if table is values and len(key) > 1 and len(key) == len(axes) and key in values:
                rows.append(values[key])
            elif isinstance(table, Mapping) and label in table and not (path and table is values):
                rows.append(below(table[label], key))
            elif table is values and len(key) < len(axes):
                rows.append(below(values, key))
            else:
                raise KeyError(f"{what} has no value for the key {key if path else label!r}")
        return rows

    return below(values, ())


def _is_sequence(value: object) -> bool:
    return np.iterable(value) and not isinstance(value, str | bytes)


def _as_list(labels: Any) -> list[Any]:
    if isinstance(labels, np.ndarray) and labels.dtype.kind not in "mM":
        return list(map(tuple, labels.tolist())) if labels.ndim == 2 else labels.tolist()
    if isinstance(labels, set | frozenset):  # whose order would differ from run to run
        with suppress(TypeError):
            return sorted(labels)
        return sorted(labels, key=repr)
    return list(labels)


def _checked(labels: Any, what: str) -> Keys:
    if not _is_sequence(labels):
        raise TypeError(
            f"{what} must be a sequence of labels, not {labels!r}; for a length, use shape or range"
        )
    if is_labelled(labels):
        if labels.ndim > 1:
            raise TypeError(f"{what} is a DataFrame; pass (table.index, table.columns)")
        labels = sys.modules["pandas"].Index(labels)
    keys = Keys(labels if is_index(labels) else _as_list(labels))
    try:
        distinct = labels.is_unique if is_index(labels) else len(keys.positions) == len(keys)
    except TypeError as error:
        raise TypeError(f"the labels of {what} must be hashable, as tuples are: {error}") from None
    if not distinct:
        twice = next(
            (key for k, key in enumerate(keys.tolist()) if keys.positions[key] != k), np.nan
        )
        raise ValueError(f"{what} has the label {twice!r} more than once; labels must be distinct")
    return keys

"""The axes of array expressions, and the pandas labels that they acquire.

Axes whose entries are matched one to one form a group, which has at most one set of labels. So
`table @ x` and `prices @ x` are compared through the axis of x, whichever comes first. An axis that
is sliced, picked from, reshaped or concatenated starts without labels, so `x[1:] - x[:-1]` is fine.
If it had keys, it still shows those that were picked, and they bind nothing that it meets later.
"""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from lpnet.core.inputs import Labels, is_labelled, require_same_labels
from lpnet.core.stored import stored
from lpnet.modeling.constants import Shape
from lpnet.modeling.keys import Keys, is_index


@stored
class Axis:
    """A node of a union-find forest. A root holds its group's labels and says whose they are."""

    __slots__ = ("depth", "labels", "parent", "source")

    def __init__(self, labels: Labels = None, source: str = "") -> None:
        self.labels = labels
        self.source = source
        self.parent: Axis | None = None
        self.depth = 0

    def root(self) -> "Axis":
        axis = self
        while axis.parent is not None:
            axis = axis.parent
        return axis


@stored
class Picked(Axis):
    """Part of an axis with keys. If `strict`, they must agree with the labels of a whole axis."""

    __slots__ = ("keys", "strict")

    def __init__(self, keys: Keys, *, strict: bool = False) -> None:
        super().__init__()
        self.keys, self.strict = keys, strict


Axes: TypeAlias = tuple[Axis, ...]


def keys_of(axis: Axis, *, acquired: bool = False) -> Keys | None:
    """The keys that go back to an `index=`, or also the labels `acquired` from pandas."""
    if isinstance(axis, Picked):
        return axis.keys
    labels = axis.root().labels
    if labels is None or isinstance(labels, Keys):
        return labels
    return Keys(labels) if acquired else None


def labels_of(axes: Axes) -> tuple[Keys | None, ...]:
    """The keys of each axis, or else the labels that it has acquired."""
    return tuple(keys_of(axis, acquired=True) for axis in axes)


def fresh(ndim: int) -> Axes:
    return tuple([Axis() for _ in range(ndim)])


def axes_of(value: Any, what: str) -> Axes:
    """The axes of a Series or DataFrame, and none for any other constant."""
    if not is_labelled(value):
        return ()
    if value.ndim == 1:
        return (Axis(value.index, what if value.name is None else f"{what} ({value.name!r})"),)
    return Axis(value.index, f"the rows of {what}"), Axis(value.columns, f"the columns of {what}")


def match(pairs: Iterable[tuple[Axis, Axis]]) -> None:
    """Put each pair in one group. If their labels disagree, raise and leave all as they were."""
    before = []
    try:
        for first, second in pairs:
            upper, lower = first.root(), second.root()
            if type(first) is not type(second):
                picked, root = (first, lower) if type(first) is Picked else (second, upper)
                if isinstance(picked, Picked) and picked.strict:
                    _require_same(picked.keys, "what .loc picked", root.labels, root.source)
            if upper is lower:
                continue
            _require_same(lower.labels, lower.source, upper.labels, upper.source)
            named = lower if upper.labels is None or isinstance(lower.labels, Keys) else upper
            if upper.depth < lower.depth:
                upper, lower = lower, upper
            before.append((lower, upper, upper.labels, upper.source, upper.depth))
            upper.labels, upper.source = named.labels, named.source
            lower.parent, upper.depth = upper, max(upper.depth, lower.depth + 1)
    except ValueError:
        for lower, upper, labels, source, depth in reversed(before):
            lower.parent, upper.labels, upper.source, upper.depth = None, labels, source, depth
        raise


def _require_same(first: Labels, first_what: str, second: Labels, second_what: str) -> None:
    if first is not None and second is not None:
        require_same_labels(_plain(first), first_what, _plain(second), second_what)


def _plain(labels: Labels) -> Labels:
    """pandas compares two of its own indexes much faster than their lists."""
    return labels.source if isinstance(labels, Keys) and is_index(labels.source) else labels


def _shown(first: Axis, second: Axis) -> Axis:
    """Which of two matched axes a result takes. Picked keys that disagree are dropped."""
    picked, other = (first, second) if type(first) is Picked else (second, first)
    if first is second or type(picked) is not Picked:
        return first
    keys = keys_of(other, acquired=True)
    if keys is None or picked.keys.equals(keys):
        return picked
    if type(other) is not Picked:
        return other
    plain = Axis()
    plain.parent = first.root()
    return plain


def broadcast(shape: Shape, *operands: tuple[Axes, Shape]) -> Axes:
    """The axes of a result of this shape. An operand's axis that is stretched matches nothing."""
    found: list[Axis | None] = [None] * len(shape)
    pairs = []
    for axes, lengths in operands:
        for k in range(-len(axes), 0):
            if lengths[k] == shape[k]:
                if (first := found[k]) is None:
                    found[k] = axes[k]
                else:
                    pairs.append((first, axes[k]))
                    found[k] = _shown(first, axes[k])
    if pairs:
        match(pairs)
    return tuple([axis or Axis() for axis in found])


def constant_operand(value: Any, what: str, shape: Shape) -> tuple[Axes, Shape]:
    """A constant as an operand of `broadcast`. One label cannot stand for several entries."""
    axes = axes_of(value, what)
    if axes and value.shape != shape[-len(axes) :]:
        raise ValueError(
            f"{what} has labels for shape {value.shape}, which cannot be stretched to {shape}; "
            "pass .to_numpy() to broadcast it"
        )
    return axes, shape


def matched(axes: Axes, shape: Shape, *constants: tuple[str, Any]) -> Axes:
    """The axes of an array, matched with the labels of its bounds or its right-hand side."""
    if not shape:
        return ()
    operands = [constant_operand(value, what, shape) for what, value in constants]
    return broadcast(shape, (axes, shape), *operands)


def inner_axis(ndim: int, matrix_first: bool) -> int:
    """The axis of e that `matrix @ e` or `e @ matrix` sums over."""
    return max(ndim - 1 - matrix_first, 0)


def product(axes: Axes, matrix: Any, ndim: int, *, matrix_first: bool) -> Axes:
    """The axes of `matrix @ e` or `e @ matrix`, which has `ndim` of them."""
    theirs = axes_of(matrix, f"the {type(matrix).__name__} in @") or fresh(ndim + 2 - len(axes))
    inner = inner_axis(len(axes), matrix_first)
    match([(axes[inner], theirs[-1 if matrix_first else 0])])
    return axes[:inner] + (theirs[:-1] if matrix_first else theirs[1:]) + axes[inner + 1 :]


def indexed(axes: Axes, key: Any, ndim: int) -> Axes:
    """The `ndim` axes of `e[key]`. Only an axis that is taken whole stays the same one."""
    if type(key) is int:
        return axes[1:]
    keys = key if type(key) is tuple else (key,)
    widths = [_width(item) for item in keys]
    skipped = len(axes) - sum(widths)
    result: list[Axis] = []
    masks: list[tuple[Axis, Axis]] = []
    picks: list[int] = []
    listed: list[tuple[Axis, Any]] = []
    position = place = 0
    for k, (item, width) in enumerate(zip(keys, widths, strict=True)):
        if item is Ellipsis:
            result += axes[position : position + skipped]
            position += skipped
        elif item is None or type(item) is slice:
            if item is None:
                result.append(Axis())
            else:
                result.append(axes[position] if item == slice(None) else part(axes[position], item))
        else:
            if type(item) is not int and np.ndim(item) == 1:
                listed.append((axes[position], item))
            place = len(result)
            picks.append(k)
            if is_labelled(item) and np.asarray(item).dtype == bool:
                masks += zip(axes[position:], axes_of(item, "the mask"), strict=False)
        position += width
    if masks:
        match(masks)
    result += axes[position:]
    # NumPy puts the axes of index arrays in their place if they are adjacent, and else first.
    if picks and picks[-1] - picks[0] >= len(picks):
        place = 0
    alone = len(listed) == 1 and ndim - len(result) == 1
    result[place:place] = [part(*listed[0])] if alone else fresh(ndim - len(result))
    return tuple(result)


def part(axis: Axis, picks: Any) -> Axis:
    """What a slice, a mask or a list of positions leaves of an axis."""
    keys = keys_of(axis)
    if keys is None:
        return Axis()
    if not isinstance(picks, slice):
        picks = np.asarray(picks)
        picks = np.flatnonzero(picks) if picks.dtype == bool else picks.astype(np.int64)
    return Picked(keys.take(picks))


def joined(parts: Sequence[Axes], ndim: int, axis: int | None, *, stacked: bool) -> Axes:
    """The axes of a stack or concatenation. The parts are matched along all but `axis`."""
    if axis is None:
        return fresh(ndim)
    axis %= ndim
    others = [axes if stacked else axes[:axis] + axes[axis + 1 :] for axes in parts if axes]
    first = others[0] if others else ()
    match(pair for axes in others[1:] for pair in zip(first, axes, strict=True))
    return (*first[:axis], Axis(), *first[axis:])


def _width(item: Any) -> int:
    """The number of axes that one part of an index consumes."""
    if item is None or item is Ellipsis:
        return 0
    if type(item) in (slice, int):
        return 1
    array = np.asarray(item)
    return array.ndim if array.dtype == bool else 1

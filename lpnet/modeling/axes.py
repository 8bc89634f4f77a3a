"""The axes of array expressions, and the pandas labels that they acquire.

Axes whose entries are matched one to one form a group, which has at most one set of labels. So
`table @ x` and `prices @ x` are compared through the axis of x, whichever comes first. An axis that
is sliced, picked from, reshaped or concatenated starts without labels, so `x[1:] - x[:-1]` is fine.
"""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from lpnet.core.inputs import Labels, is_labelled, require_same_labels
from lpnet.core.stored import stored
from lpnet.modeling.constants import Shape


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


Axes: TypeAlias = tuple[Axis, ...]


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
            if upper is lower:
                continue
            require_same_labels(lower.labels, lower.source, upper.labels, upper.source)
            named = lower if upper.labels is None else upper
            if upper.depth < lower.depth:
                upper, lower = lower, upper
            before.append((lower, upper, upper.labels, upper.source, upper.depth))
            upper.labels, upper.source = named.labels, named.source
            lower.parent, upper.depth = upper, max(upper.depth, lower.depth + 1)
    except ValueError:
        for lower, upper, labels, source, depth in reversed(before):
            lower.parent, upper.labels, upper.source, upper.depth = None, labels, source, depth
        raise


def broadcast(shape: Shape, *operands: tuple[Axes, Shape]) -> Axes:
    """The axes of a result of this shape. An operand's axis that is stretched matches nothing."""
    found: list[Axis | None] = [None] * len(shape)
    pairs = []
    for axes, lengths in operands:
        for k in range(-len(axes), 0):
            if lengths[k] == shape[k]:
                found[k] = first = found[k] or axes[k]
                pairs.append((first, axes[k]))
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


def product(axes: Axes, matrix: Any, ndim: int, *, matrix_first: bool) -> Axes:
    """The axes of `matrix @ e` or `e @ matrix`, which has `ndim` of them."""
    theirs = axes_of(matrix, f"the {type(matrix).__name__} in @") or fresh(ndim + 2 - len(axes))
    match([(axes[0], theirs[-1]) if matrix_first else (axes[-1], theirs[0])])
    return theirs[:-1] + axes[1:] if matrix_first else axes[:-1] + theirs[1:]


def indexed(axes: Axes, key: Any, ndim: int) -> Axes:
    """The `ndim` axes of `e[key]`. Only an axis that is taken whole stays the same one."""
    keys = key if type(key) is tuple else (key,)
    widths = [_width(item) for item in keys]
    skipped = len(axes) - sum(widths)
    result: list[Axis] = []
    masks: list[tuple[Axis, Axis]] = []
    picks: list[int] = []
    position = place = 0
    for k, (item, width) in enumerate(zip(keys, widths, strict=True)):
        if item is Ellipsis:
            result += axes[position : position + skipped]
            position += skipped
        elif item is None or type(item) is slice:
            whole = item is not None and item == slice(None)
            result.append(axes[position] if whole else Axis())
        else:
            place = len(result)
            picks.append(k)
            if is_labelled(item) and np.asarray(item).dtype == bool:
                masks += zip(axes[position:], axes_of(item, "the mask"), strict=False)
        position += width
    match(masks)
    result += axes[position:]
    # NumPy puts the axes of index arrays in their place if they are adjacent, and else first.
    if picks and picks[-1] - picks[0] >= len(picks):
        place = 0
    result[place:place] = fresh(ndim - len(result))
    return tuple(result)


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

"""Where a constraint lay in a solve, although the model may have changed since.

A solve is known by its `height` in rows, and by the `starts` that the layout had then. Constraints
that were added later may have lengthened that list.
"""

from typing import Any, NamedTuple

from lpnet.core.arrays import Floats
from lpnet.core.errors import NoSolutionError
from lpnet.modeling.constants import Shape
from lpnet.modeling.scope import Layout


class Rows(NamedTuple):
    span: slice
    shape: Shape
    number: int

    def shaped(self, values: Floats) -> Any:
        # Adding zero turns −0.0 into 0.0.
        return values.reshape(self.shape) + 0.0 if self.shape else float(values[0]) + 0.0


def number_named(name: str, layout: Layout, starts: list[int], height: int) -> int:
    """The constraint that had this name in the solve, or else the last to have it."""
    number = layout.index.get(name)
    if number is not None and not _came_later(number, starts, height):
        return number
    holders = [k for k, other in enumerate(layout.names) if other == name]
    if not holders:
        return layout.number(name)  # which raises
    solved = [
        k
        for k in holders
        if not _came_later(k, starts, height) and not _had_left(k, layout, starts)
    ]
    return (solved or holders)[-1]


def rows_of(number: int, layout: Layout, starts: list[int], height: int) -> Rows:
    """A constraint that was removed and added again is followed back to its place then."""
    name, shape = layout.names[number], layout.shapes[number]
    while _came_later(number, starts, height):
        if number not in layout.earlier:
            raise NoSolutionError(f"constraint {name!r} was added after this solve; solve again")
        number = layout.earlier[number]
    if _had_left(number, layout, starts):
        raise NoSolutionError(f"constraint {name!r} was removed before this solve")
    return Rows(slice(starts[number], starts[number + 1]), shape, number)


def _came_later(number: int, starts: list[int], height: int) -> bool:
    return number + 1 >= len(starts) or starts[number + 1] > height


def _had_left(number: int, layout: Layout, starts: list[int]) -> bool:
    return starts[number] == starts[number + 1] and 0 not in layout.shapes[number]

"""What a model's variables, expressions and constraints know about it."""

import itertools
import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Generic, Self, TypeAlias, TypeVar

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.errors import NoSolutionError, no_solution
from lpnet.core.status import Status
from lpnet.core.stored import stored
from lpnet.formats.spelling import printable
from lpnet.modeling.affine import Affine
from lpnet.modeling.constants import Shape, Values
from lpnet.modeling.pandas_operators import take_over_from_pandas

T = TypeVar("T")

Bounds: TypeAlias = tuple[int, int, Values, Values]
"""The start and stop of some rows or columns, and their lower and upper bounds."""


@stored
class Layout:
    """Named arrays laid end to end: variables over the columns, or constraints over the rows."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.names: list[str] = []
        self.shapes: list[Shape] = []
        self.starts = [0]
        self._generated: set[int] = set()
        self._changes: dict[int, Bounds] = {}

    @cached_property
    def index(self) -> dict[str, int]:
        """The number of each name. A file's many names are often never looked up."""
        return {name: k for k, name in enumerate(self.names)}

    @property
    def size(self) -> int:
        return self.starts[-1]

    def fill(self, names: list[str]) -> None:
        """Start with one scalar for each of these distinct names."""
        self.names = list(names)
        self.shapes = [()] * len(names)
        self.starts = list(range(len(names) + 1))
        vars(self).pop("index", None)

    def append(self, name: str | None, shape: Shape) -> int:
        """Add an array and return its number. After an error, nothing has changed."""
        number = len(self.names)
        if name is None:
            name = self._unused_name(number)
            self._generated.add(number)
        elif not isinstance(name, str):
            raise TypeError(f"the name of a {self.kind} must be a string, not {name!r}")
        elif not name:
            raise ValueError(f"the name of a {self.kind} must not be empty")
        elif name in self.index:
            holder = self.index[name]
            if holder not in self._generated:
                raise ValueError(f"the model already has a {self.kind} named {name!r}")
            # A generated name gives way to a chosen one.
            self.names[holder] = self._unused_name(holder)
            self.index[self.names[holder]] = holder
        self.index[name] = number
        self.names.append(name)
        self.shapes.append(shape)
        self.starts.append(self.starts[-1] + math.prod(shape))
        return number

    def _unused_name(self, number: int) -> str:
        name = f"{self.kind[:3]}{number}"
        while name in self.index:
            name += "_"
        return name

    def span(self, number: int) -> slice:
        return slice(self.starts[number], self.starts[number + 1])

    def change_bounds(self, number: int, lower: Values, upper: Values) -> None:
        """Note an array's new bounds, for the model to collect when it next builds a program."""
        self._changes[number] = self.starts[number], self.starts[number + 1], lower, upper

    def take_changes(self) -> list[Bounds]:
        changes, self._changes = self._changes, {}
        return list(changes.values())

    def entry_names(self) -> list[str]:
        """A name for every column or row, such as `x[2,0]`."""
        names = []
        for name, shape in zip(self.names, self.shapes, strict=True):
            if shape:
                indices = itertools.product(*(map(str, range(length)) for length in shape))
                names += [f"{name}[{index}]" for index in map(",".join, indices)]
            else:
                names.append(name)
        return names

    def entry(self, position: int) -> tuple[str, tuple[int, ...]]:
        """The name of the array that holds a column or row, and the index within it."""
        number = bisect_right(self.starts, position) - 1
        shape = self.shapes[number]
        index = np.unravel_index(position - self.starts[number], shape) if shape else ()
        return self.names[number], tuple(map(int, index))


def label(name: str, index: tuple[int, ...]) -> str:
    """An entry as people read it, such as `x[2, 0]`."""
    return f"{printable(name)}{list(index) if index else ''}"


@stored
class Scope:
    """A model's identity, its names and its latest solution.

    Expressions point here and not to the model. So there is no reference cycle, and a model's
    matrix is freed as soon as the model and its results are.
    """

    def __new__(cls) -> Self:
        take_over_from_pandas()  # Here, so that it also happens when a model is unpickled.
        return super().__new__(cls)

    def __init__(self) -> None:
        self.columns = Layout("variable")
        self.rows = Layout("constraint")
        self.latest: tuple[Status, Floats | None] | None = None

    def solution(self) -> Floats:
        """The values of the latest solve."""
        if self.latest is None:
            raise NoSolutionError("there are no values yet: the model has not been solved")
        status, x = self.latest
        if x is None:
            raise no_solution(status)
        return x

    def evaluate(self, form: Affine, x: Floats) -> Values:
        """The value at the solution `x`, which may be older than some variables."""
        try:
            return form.evaluate(x)
        except IndexError:
            last = max(int(block.columns.max(initial=0)) for block, _ in form.blocks())
            name, _ = self.columns.entry(last)
            raise NoSolutionError(
                f"variable {name!r} was made after this solve; solve again"
            ) from None


@stored
class ByName(Mapping[str, T], Generic[T]):
    """A live, read-only view of a model's variables or constraints, in the order made."""

    def __init__(self, layout: Layout, item: Callable[[int], T]) -> None:
        self._layout = layout
        self._item = item

    def __getitem__(self, name: str) -> T:
        return self._item(self._layout.index[name])

    def __contains__(self, name: object) -> bool:
        return name in self._layout.index

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.names[:])

    def __len__(self) -> int:
        return len(self._layout.names)

    def __repr__(self) -> str:
        names = [repr(name) for name in self._layout.names[:8]] + ["..."] * (len(self) > 8)
        return f"<{self._layout.kind}s: {', '.join(names) or 'none'}>"

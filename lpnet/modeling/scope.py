"""What a model's variables, expressions and constraints know about it."""

import itertools
import math
import threading
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np

from lpnet.core.arrays import Floats, Mask
from lpnet.core.errors import NoSolutionError, no_solution
from lpnet.core.status import Status
from lpnet.core.stored import FORMAT, restore, stored
from lpnet.formats.spelling import printable
from lpnet.modeling.affine import Affine
from lpnet.modeling.blocks import FIRST_CALL_COLUMN
from lpnet.modeling.calls import Calls
from lpnet.modeling.constants import Shape, Values
from lpnet.modeling.functions import Function
from lpnet.modeling.keys import Keys, spelled, suggestion
from lpnet.modeling.pandas_operators import take_over_from_pandas

T = TypeVar("T")

Bounds: TypeAlias = tuple[int, int, Values, Values]
"""The start and stop of some rows or columns, and their lower and upper bounds."""

AxisKeys: TypeAlias = tuple[Keys | None, ...]

_NUMBERING = threading.Lock()  # threads may call functions just to read a result


class Entry(tuple[int, ...]):
    """The positions of an entry of an array with keys. It prints as those keys."""

    text: str

    def __new__(cls, index: tuple[int, ...], text: str) -> Self:
        entry = super().__new__(cls, index)
        entry.text = text
        return entry

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, "Entry", tuple(self), self.text)


def entry_of(keys: AxisKeys, index: Any) -> tuple[int, ...]:
    index = tuple(map(int, index))
    if all(axis is None for axis in keys):
        return index
    texts = (str(k) if axis is None else axis.text(k) for axis, k in zip(keys, index, strict=True))
    return Entry(index, ",".join(texts))


@stored
class Layout:
    """Named arrays laid end to end: variables over the columns, or constraints over the rows.

    An array that is removed keeps its number. It keeps its span too until `compact`, which makes a
    new list of `starts`, so that the old list still describes earlier results.

    Attributes
    ----------
    keys
        Those of each array that has any, by number.
    earlier
        For an array that was removed and added again, the number that it had before.
    floors
        The constraints made by `>=`, which their bounds do not show once the right-hand side is
        −inf. Of a file's rows, only those that were read so.
    """

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.names: list[str] = []
        self.shapes: list[Shape] = []
        self.starts = [0]
        self._generated: set[int] = set()
        self._changes: dict[int, Bounds] = {}
        self.keys: dict[int, AxisKeys] = {}
        self.removed: set[int] = set()
        self.leaving: list[int] = []
        self.earlier: dict[int, int] = {}
        self.floors: set[int] = set()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Layout(state["kind"])), **state)

    def __len__(self) -> int:
        return len(self.names) - len(self.removed)

    def numbers(self) -> Iterator[int]:
        return (number for number in range(len(self.names)) if number not in self.removed)

    def number(self, name: str) -> int:
        if name not in self.index:
            hint = suggestion(name, list(self.index))
            if member := next((own for own in self.index if own.startswith(f"{name}[")), None):
                hint = f", only members such as {member!r}; for all, pass the collection itself"
            raise KeyError(f"the model has no {self.kind} named {name!r}{hint}")
        return self.index[name]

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
            name = f"{self.kind[:3]}{number}"
            if name in self.index:
                name = self._unused_name(number)
            self._generated.add(number)
        elif type(name) is not str or not name or name in self.index:
            self.require_free(name)
            if name in self.index:  # a generated name gives way to a chosen one
                holder = self.index[name]
                self.names[holder] = self._unused_name(holder)
                self.index[self.names[holder]] = holder
        self.index[name] = number
        self.names.append(name)
        self.shapes.append(shape)
        self.starts.append(self.starts[-1] + (math.prod(shape) if shape else 1))
        return number

    def require_free(self, name: object) -> None:
        if not isinstance(name, str):
            raise TypeError(f"the name of a {self.kind} must be a string, not {name!r}")
        if not name:
            raise ValueError(f"the name of a {self.kind} must not be empty")
        if name in self.index and self.index[name] not in self._generated:
            raise ValueError(f"the model already has a {self.kind} named {name!r}")

    def suggest(self, number: int, name: str) -> bool:
        """Replace a generated name if the new one is unused. It gives way just the same."""
        if number not in self._generated or not name or name in self.index:
            return False
        del self.index[self.names[number]]
        self.names[number], self.index[name] = name, number
        return True

    def remove(self, number: int) -> None:
        del self.index[self.names[number]]
        self.removed.add(number)
        self.leaving.append(number)

    def staying(self) -> Mask:
        kept = np.ones(self.size, bool)
        for number in self.leaving:
            kept[self.span(number)] = False
        return kept

    def free_floors(self, lower: Floats, upper: Floats) -> frozenset[int]:
        """The rows `>= -inf`, given the bounds of all."""
        free = np.isinf(lower) & np.isinf(upper)
        found = np.zeros_like(free)
        for number in self.floors if free.any() else ():
            found[self.span(number)] = True
        return frozenset(np.flatnonzero(found & free).tolist())

    def compact(self) -> None:
        sizes = np.diff(self.starts)
        sizes[self.leaving] = 0
        self.starts, self.leaving = [0, *sizes.cumsum().tolist()], []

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
        for number in self.numbers():
            name, shape = self.names[number], self.shapes[number]
            if shape:
                keys = self.keys.get(number, (None,) * len(shape))
                labels = (
                    range(n) if k is None else k.tolist() for k, n in zip(keys, shape, strict=True)
                )
                indices = itertools.product(*(map(spelled, axis) for axis in labels))
                names += [f"{name}[{index}]" for index in map(",".join, indices)]
            else:
                names.append(name)
        return names

    def entry(self, position: int, starts: list[int] | None = None) -> tuple[str, tuple[int, ...]]:
        """The name of the array that holds a column or row, and the index within it."""
        starts = starts or self.starts
        number = bisect_right(starts, position) - 1
        shape = self.shapes[number]
        index = np.unravel_index(position - starts[number], shape) if shape else ()
        return self.names[number], entry_of(self.keys.get(number, ()), index)


def label(name: str, index: tuple[int, ...]) -> str:
    """An entry as people read it, such as `x[2, 0]` or `ship[north,c]`."""
    if isinstance(index, Entry):
        return printable(f"{name}[{index.text}]")
    return f"{printable(name)}{list(index) if index else ''}"


@stored
class Scope:
    """A model's identity, its names and its latest solution.

    Expressions point here and not to the model. So there is no reference cycle, and a model's
    matrix is freed as soon as the model and its results are.
    """

    is_model = True  # not so for a constant, such as an empty sum, which fits every model

    def __new__(cls) -> Self:
        take_over_from_pandas()  # Here, so that it also happens when a model is unpickled.
        return super().__new__(cls)

    def __init__(self) -> None:
        self.columns = Layout("variable")
        self.rows = Layout("constraint")
        self.latest: tuple[Status, Floats | None] | None = None

    @cached_property
    def _call_starts(self) -> list[int]:
        return [FIRST_CALL_COLUMN]

    def call(self, function: Function, inner: Calls | None) -> Calls:
        """Give a function its columns. `inner` are the calls in its arguments."""
        with _NUMBERING:
            starts = self._call_starts
            function.start = starts[-1]
            starts.append(function.start + function.size + function.extra)
        if inner is not None:
            function.nested = True
        return Calls(starts, {function.start: function}).union(inner)

    def solution(self) -> Floats:
        """The values of the latest solve."""
        if not self.is_model:
            return np.zeros(0)
        if self.latest is None:
            raise NoSolutionError("there are no values yet: the model has not been solved")
        status, x = self.latest
        if x is None:
            raise no_solution(status)
        return x

    def evaluate(self, form: Affine, x: Floats, calls: Calls | None = None) -> Values:
        """The value at the solution `x`, which may be older than some variables."""
        if calls is not None:
            return calls.evaluate(form, lambda part: self.evaluate(part, x))
        try:
            return form.evaluate(x)
        except IndexError:
            last = max(int(block.columns.max(initial=0)) for block, _ in form.blocks())
            name, _ = self.columns.entry(last)
            raise NoSolutionError(
                f"variable {name!r} was made after this solve; solve again"
            ) from None


def no_model() -> Scope:
    scope = Scope()
    scope.is_model = False
    return scope


@stored
class ByName(Mapping[str, T], Generic[T]):
    """A live, read-only view of a model's variables or constraints, in the order made."""

    def __init__(self, layout: Layout, item: Callable[[int], T]) -> None:
        self._layout = layout
        self._item = item

    def __getitem__(self, name: str) -> T:
        return self._item(self._layout.number(name))

    def __contains__(self, name: object) -> bool:
        return name in self._layout.index

    def __iter__(self) -> Iterator[str]:
        return iter([self._layout.names[number] for number in self._layout.numbers()])

    def __len__(self) -> int:
        return len(self._layout)

    def __repr__(self) -> str:
        names = [repr(name) for name in itertools.islice(self, 8)] + ["..."] * (len(self) > 8)
        return f"<{self._layout.kind}s: {', '.join(names) or 'none'}>"

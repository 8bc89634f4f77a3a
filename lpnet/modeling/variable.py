"""Variables: the expressions that own columns and bounds."""

import math
import operator
import reprlib
from typing import Any

import numpy as np

from lpnet.core.arrays import Indices, Mask
from lpnet.core.errors import warn
from lpnet.core.inputs import locate
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine
from lpnet.modeling.axes import Axes, Axis, indexed, keys_of, labels_of, matched
from lpnet.modeling.blocks import Picks
from lpnet.modeling.constants import Shape, Values, fitted, read_only
from lpnet.modeling.display import numbers
from lpnet.modeling.expression import Derived, Expression
from lpnet.modeling.keys import by_key, is_dict, is_index
from lpnet.modeling.pandas_operators import Operand
from lpnet.modeling.scope import Scope, entry_of, label


@stored
class Variable(Expression):
    """An array of unknowns between bounds, made by `Model.var`.

    To change a bound, assign the whole of `lb` or `ub`: their arrays are read-only. Bounds may
    never cross, so to move both past the old upper one, set `ub` first.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(2, ub=1, name="x")
    >>> x.ub = [3, 4]
    >>> x
    <Variable 'x' of shape (2,): lb=0, ub=[3, 4]>
    >>> res = m.maximize(x.sum()).solve()
    >>> x.value.round(4)
    array([3., 4.])
    """

    __slots__ = ("_columns", "_lower", "_number", "_upper")

    def __init__(
        self,
        scope: Scope,
        number: int,
        columns: Indices,
        lower: Values,
        upper: Values,
        axes: Axes = (),
    ) -> None:
        block = Picks(columns) if columns.ndim else int(columns)
        form = Affine(columns.shape, [(block, 1.0)], weight=columns.size, heaviest=columns.size)
        Expression.__init__(self, scope, form, axes)
        self._columns = columns
        self._number = number
        self._lower = lower
        self._upper = upper

    @property
    def name(self) -> str:
        """The key in `Model.variables`."""
        return self._scope.columns.names[self._number]

    @property
    def lb(self) -> Values:
        """The lower bounds, −inf where there is none. Set them as in `Model.var`."""
        return read_only(self._lower, self.shape)

    @lb.setter
    def lb(self, value: Any) -> None:
        self._set_bounds(value, self._upper)

    @property
    def ub(self) -> Values:
        """The upper bounds, inf where there is none. Set them as in `Model.var`."""
        return read_only(self._upper, self.shape)

    @ub.setter
    def ub(self, value: Any) -> None:
        self._set_bounds(self._lower, value)

    def __getitem__(self, key: Any) -> Expression:
        try:
            columns = self._columns[key]
        except IndexError as error:
            raise self._bad_index(error) from None
        if not columns.ndim:
            return Derived(self._scope, Affine((), [(int(columns), 1.0)]))
        form = Affine.of(columns.shape, [(Picks(columns), 1.0)], 0.0, 1.0)
        return Derived(self._scope, form, indexed(self._axes, key, columns.ndim))

    def __repr__(self) -> str:
        shape = f" of shape {self.shape}" if self.shape else ""
        bounds = f"lb={numbers(self._lower)}, ub={numbers(self._upper)}"
        return f"<Variable {self.name!r}{shape}: {bounds}>"

    def _title(self) -> str:
        return f"variable {self.name!r}"

    def _entry(self, index: tuple[int, ...]) -> Expression:
        return Derived(self._scope, Affine((), [(self._columns.item(index), 1.0)]))

    def _set_bounds(self, lb: Any, ub: Any) -> None:
        self._lower, self._upper, _ = checked_bounds(lb, ub, self.shape, self.name, self._axes)
        self._scope.columns.change_bounds(self._number, self._lower, self._upper)


def variable_named(scope: Scope, name: str) -> Variable:
    """A stand-in for reading results, which lacks the bounds. Only the model has the original."""
    layout = scope.columns
    number = layout.number(name)
    span = layout.span(number)
    columns = np.arange(span.start, span.stop).reshape(layout.shapes[number])
    axes = tuple(map(Axis, layout.keys.get(number, ())))
    return Variable(scope, number, columns, -math.inf, math.inf, axes)


def checked_shape(shape: Any) -> Shape:
    """A length, or a sequence of lengths, as a tuple."""
    try:
        listed = type(shape) is not int and np.iterable(shape) and not isinstance(shape, str)
        lengths = tuple(map(operator.index, shape if listed else (shape,)))
    except TypeError:
        cure = "; for labels, use index=" * np.iterable(shape)
        raise TypeError(
            f"shape must be a whole number or a tuple of them, not {reprlib.repr(shape)}{cure}"
        ) from None
    if listed and (isinstance(shape, range) or is_index(shape)):
        warn(
            f"this {type(shape).__name__} is taken as the shape {reprlib.repr(lengths)}; "
            "for a variable with these labels, pass it as index="
        )
    if lengths and min(lengths) < 0:
        raise ValueError(f"shape must not be negative, but is {shape!r}")
    return lengths


def checked_bounds(
    lb: Any, ub: Any, shape: Shape, name: str | None, axes: Axes
) -> tuple[Values, Values, Axes]:
    """Private copies of bounds that fit `shape` and allow a value, and the matched axes."""
    if type(ub) is float and ub == math.inf and (lb is None or (type(lb) is int and lb == 0)):
        return -math.inf if lb is None else 0.0, ub, axes  # as most variables are made
    owner = "" if name is None else f" of {name!r}"
    if is_dict(lb) or is_dict(ub):
        keys = labels_of(axes)
        lb = by_key(lb, keys, "lb" + owner) if is_dict(lb) else lb
        ub = by_key(ub, keys, "ub" + owner) if is_dict(ub) else ub
    lower = -math.inf if lb is None else _bound(lb, shape, "lb" + owner, -math.inf)
    upper = math.inf if ub is None else _bound(ub, shape, "ub" + owner, math.inf)
    for faults, message in (
        (lower == math.inf, "lb{} is +inf{}, which no value can reach"),
        (upper == -math.inf, "ub{} is -inf{}, which no value can reach"),
        (lower > upper, "the bounds{} are crossed: lb exceeds ub{}"),
    ):
        if faults if isinstance(faults, bool) else faults.any():
            raise ValueError(message.format(owner, located(np.asarray(faults), name or "", axes)))
    return lower, upper, matched(axes, shape, ("lb", lb), ("ub", ub))


def located(faults: Mask, name: str, axes: Axes) -> str:
    """Where the first true entry is: by its keys, if it has any."""
    keys = tuple(map(keys_of, axes))
    if faults.ndim != len(keys) or all(axis is None for axis in keys):
        return locate(faults)
    return f" at {label(name, entry_of(keys, np.unravel_index(faults.argmax(), faults.shape)))}"


def _bound(value: Any, shape: Shape, what: str, absent: float) -> Values:
    if isinstance(value, Operand):
        raise TypeError(f"{what} must be a constant; to bound by an expression, add a constraint")
    try:
        return fitted(value, shape, what, "variable")
    except (TypeError, ValueError):
        if not isinstance(value, list | tuple):
            raise
    return fitted(_filled(value, absent), shape, what, "variable")


def _filled(value: Any, absent: float) -> Any:
    """Nested lists of bounds, with `absent` for each None."""
    if isinstance(value, list | tuple):
        return [_filled(item, absent) for item in value]
    return absent if value is None else value

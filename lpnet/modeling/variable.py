"""Variables: the expressions that own columns and bounds."""

import math
import operator
from typing import Any

import numpy as np

from lpnet.core.arrays import Indices
from lpnet.core.inputs import locate
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine
from lpnet.modeling.axes import Axes, indexed, matched
from lpnet.modeling.blocks import Picks
from lpnet.modeling.constants import Shape, Values, fitted, read_only
from lpnet.modeling.display import numbers
from lpnet.modeling.expression import Derived, Expression
from lpnet.modeling.pandas_operators import Operand
from lpnet.modeling.scope import Scope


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
        super().__init__(scope, form, axes)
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
            raise IndexError(f"variable {self.name!r} of shape {self.shape}: {error}") from None
        if not columns.ndim:
            return Derived(self._scope, Affine((), [(int(columns), 1.0)]))
        form = Affine.of(columns.shape, [(Picks(columns), 1.0)], 0.0, 1.0)
        return Derived(self._scope, form, indexed(self._axes, key, columns.ndim))

    def __repr__(self) -> str:
        shape = f" of shape {self.shape}" if self.shape else ""
        bounds = f"lb={numbers(self._lower)}, ub={numbers(self._upper)}"
        return f"<Variable {self.name!r}{shape}: {bounds}>"

    def _set_bounds(self, lb: Any, ub: Any) -> None:
        self._lower, self._upper, _ = checked_bounds(lb, ub, self.shape, self.name, self._axes)
        self._scope.columns.change_bounds(self._number, self._lower, self._upper)


def checked_shape(shape: Any) -> Shape:
    """A length, or a sequence of lengths, as a tuple."""
    try:
        listed = type(shape) is not int and np.iterable(shape) and not isinstance(shape, str)
        lengths = tuple(map(operator.index, shape if listed else (shape,)))
    except TypeError:
        raise TypeError(f"shape must be a whole number or a tuple of them, not {shape!r}") from None
    if lengths and min(lengths) < 0:
        raise ValueError(f"shape must not be negative, but is {shape!r}")
    return lengths


def checked_bounds(
    lb: Any, ub: Any, shape: Shape, name: str | None, axes: Axes
) -> tuple[Values, Values, Axes]:
    """Private copies of bounds that fit `shape` and allow a value, and the matched axes."""
    owner = "" if name is None else f" of {name!r}"
    lower = -math.inf if lb is None else _bound(lb, shape, "lb" + owner)
    upper = math.inf if ub is None else _bound(ub, shape, "ub" + owner)
    for faults, message in (
        (lower == math.inf, "lb{} is +inf{}, which no value can reach"),
        (upper == -math.inf, "ub{} is -inf{}, which no value can reach"),
        (lower > upper, "the bounds{} are crossed: lb exceeds ub{}"),
    ):
        if faults if isinstance(faults, bool) else faults.any():
            raise ValueError(message.format(owner, locate(np.asarray(faults))))
    return lower, upper, matched(axes, shape, ("lb", lb), ("ub", ub))


def _bound(value: Any, shape: Shape, what: str) -> Values:
    if isinstance(value, Operand):
        raise TypeError(f"{what} must be a constant; to bound by an expression, add a constraint")
    return fitted(value, shape, what, "variable")

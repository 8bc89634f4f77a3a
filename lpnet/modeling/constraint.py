"""Constraints: what comparing expressions gives."""

import math
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np

from lpnet.core.inputs import locate
from lpnet.core.stored import stored, stored_class
from lpnet.modeling.affine import Affine, is_zero, quietly
from lpnet.modeling.axes import Axes, labels_of, matched
from lpnet.modeling.calls import Calls
from lpnet.modeling.constants import (
    Shape,
    Values,
    common_shape,
    fitted,
    read_only,
    spread,
)
from lpnet.modeling.display import counted, formula, numbers
from lpnet.modeling.keys import by_key, is_dict
from lpnet.modeling.pandas_operators import Operand
from lpnet.modeling.scope import Scope
from lpnet.modeling.upgrade import with_norms

__getattr__ = stored_class

Relation: TypeAlias = Literal["==", "<=", ">=", "range"]


@stored
class Constraint:
    """An array of linear constraints, made by `==`, `<=` or `>=` and given to `Model.add`.

    It is kept as left − right, with the constants moved to the right. Its `rhs`, its duals and
    rays refer to that form. Python hands `b >= A @ x` over as `A @ x <= b`, so a side without
    variables always counts as the right one.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(name="x")
    >>> cap = m.add(x + 1 <= 5, name="cap")
    >>> cap
    <Constraint 'cap': x <= 4>
    >>> cap.rhs = 6
    >>> round(m.maximize(x).solve().objective, 4)
    6.0
    """

    __slots__ = ("_axes", "_left", "_lower", "_number", "_relation", "_scope", "_shape", "_upper")

    _calls: Calls | None = None

    def __init__(
        self,
        scope: Scope,
        shape: Shape,
        left: Affine | None,
        relation: Relation,
        lower: Values,
        upper: Values,
        number: int | None = None,
    ) -> None:
        self._scope = scope
        self._shape = shape
        # The model takes a large left side away, so that its numbers are held only once.
        self._left = left
        self._relation = relation
        self._lower = lower
        self._upper = upper
        self._number = number
        self._axes: Axes = ()

    @property
    def name(self) -> str | None:
        """The key in `Model.constraints`, or None while the constraint is not in the model."""
        return None if self._place is None else self._scope.rows.names[self._place]

    @property
    def _place(self) -> int | None:
        """Its number while it is in the model. `_number` stays, for earlier results."""
        return None if self._number in self._scope.rows.removed else self._number

    @property
    def shape(self) -> Shape:
        """The shape of both sides, after broadcasting."""
        return self._shape

    @property
    def lower(self) -> Values:
        """The least value allowed for the left side; −inf under `<=`."""
        return read_only(self._lower, self._shape)

    @property
    def upper(self) -> Values:
        """The greatest value allowed for the left side; inf under `>=`."""
        return read_only(self._upper, self._shape)

    @property
    def rhs(self) -> Values:
        """The right-hand side, which may be set. A ranged constraint has none."""
        self._require_one_side()
        return self.upper if self._relation == "<=" else self.lower

    @rhs.setter
    def rhs(self, value: Any) -> None:
        self._require_one_side()
        what = "the right-hand side"
        if isinstance(value, Operand):
            raise TypeError(f"{what} must be a constant; for an expression, add a constraint")
        if is_dict(value):
            value = by_key(value, labels_of(self._axes), what)
        rhs = fitted(value, self._shape, what, "constraint")
        _check_infinities(0.0, self._relation, rhs)
        matched(self._axes, self._shape, (what, value))
        self._lower, self._upper = _sides(self._relation, rhs)
        if self._place is not None:
            self._scope.rows.change_bounds(self._place, self._lower, self._upper)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a constraint has no truth value: for a chain such as 0 <= x <= 1, write "
            "lpnet.between(0, x, 1); for `and`, add a list of constraints; for `min` or `max`, "
            "write lpnet.minimum or lpnet.maximum; and use no `or`, `if` or `in` on expressions"
        )

    def __repr__(self) -> str:
        left = self._left_text()
        if self._relation == "range":
            text = f"{numbers(self._lower)} <= {left} <= {numbers(self._upper)}"
        else:
            right = self._upper if self._relation == "<=" else self._lower
            text = f"{left} {self._relation} {numbers(right)}"
        return f"<Constraint{'' if self.name is None else f' {self.name!r}'}: {text}>"

    def _left_text(self) -> str:
        if self._left is None or self._shape:
            return f"shape {self._shape}" if self._shape else counted(1, "row")
        return formula(Affine((), self._left.terms()), self._scope.columns, self._calls)

    def _require_one_side(self) -> None:
        if self._relation == "range":
            raise ValueError(
                f"constraint {self.name or self!r} is a range; use its lower and upper, "
                "or to change them, remove it and add another"
            )


@stored
class PiecewiseConstraint(Constraint):
    """A constraint whose left side holds calls of functions."""

    __slots__ = ("_calls",)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        fields = dict(state[1])
        if "_norms" in fields:
            left = fields["_left"]
            form, fields["_calls"] = with_norms(fields["_scope"], left, fields.pop("_norms"))
            fields["_left"] = None if left is None else form
        for name, value in fields.items():
            setattr(self, name, value)


def constrained(
    scope: Scope,
    left: Affine,
    relation: Relation,
    lower: Values,
    upper: Values,
    calls: Calls | None,
) -> Constraint:
    if calls is None:
        return Constraint(scope, left.shape, left, relation, lower, upper)
    constraint = PiecewiseConstraint(scope, left.shape, left, relation, lower, upper)
    constraint._calls = calls
    return constraint


def compare(
    scope: Scope,
    left: Affine,
    relation: Relation,
    right: Values,
    magnitude: float,
    calls: Calls | None = None,
) -> Constraint:
    """The constraint between an expression and constants of at most that magnitude."""
    if not isinstance(right, float):
        left = left.broadcast(common_shape(left.shape, right.shape))
    if not left.magnitude + magnitude < math.inf:
        _check_infinities(left.constant, relation, right)
    rhs = spread(right, left.shape)
    if not is_zero(left.constant):
        rhs = rhs - left.constant
    lower, upper = _sides(relation, rhs)
    return constrained(scope, left, relation, lower, upper, calls)


def _sides(relation: Relation, rhs: Values) -> tuple[Values, Values]:
    return -math.inf if relation == "<=" else rhs, math.inf if relation == ">=" else rhs


def file_row(scope: Scope, number: int, lower: float, upper: float) -> Constraint:
    """The constraint for a row that is already in the model's matrix."""
    relation: Relation = "range"
    if lower == upper:
        relation = "=="
    elif lower == -math.inf and number not in scope.rows.floors:
        relation = "<="
    elif upper == math.inf:
        relation = ">="
    return Constraint(scope, (), None, relation, lower, upper, number)


@quietly
def _check_infinities(constant: Values, relation: Relation, right: Values) -> None:
    for infinity, harmless in ((math.inf, "<="), (-math.inf, ">=")):
        faults = np.asarray(right == infinity)
        if relation != harmless and faults.any():
            raise ValueError(
                f"the right-hand side is {infinity}{locate(faults)}, "
                f"and `{relation} {infinity}` can never hold"
            )
    faults = np.asarray(np.isinf(right - constant) & np.isfinite(right))
    if faults.any():
        raise ValueError(f"the right-hand side overflows to infinity{locate(faults)}")

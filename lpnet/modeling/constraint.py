"""Constraints: what comparing expressions gives."""

import math
from typing import Literal, NoReturn, TypeAlias

import numpy as np

from lpnet.core.arrays import locate
from lpnet.modeling.affine import Affine, is_zero, quietly
from lpnet.modeling.constants import Shape, Values, common_shape, read_only, shape_of, spread
from lpnet.modeling.display import counted, formula, numbers
from lpnet.modeling.scope import Scope

Relation: TypeAlias = Literal["==", "<=", ">=", "range"]


class Constraint:
    """An array of linear constraints, made by `==`, `<=` or `>=` and given to `Model.add`.

    It is kept as left − right, with the constants moved to the right. Python hands
    `b >= A @ x` over as `A @ x <= b`, so a side without variables always counts as the right.
    """

    __slots__ = ("_left", "_lower", "_number", "_relation", "_scope", "_shape", "_upper")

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

    @property
    def name(self) -> str | None:
        """The key in `Model.constraints`, or None until the constraint is added."""
        return None if self._number is None else self._scope.rows.names[self._number]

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
        """The right-hand side. A ranged row from a file has `lower` and `upper` instead."""
        if self._relation == "range":
            raise ValueError(f"constraint {self.name!r} is a range; use its lower and upper")
        return self.upper if self._relation == "<=" else self.lower

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a constraint has no truth value: add each comparison of a chain such as "
            "0 <= x <= 1 by itself, and use no `and`, `or`, `if`, `min` or `max` on expressions"
        )

    def __repr__(self) -> str:
        if self._left is None or self._shape:
            left = f"shape {self._shape}" if self._shape else counted(1, "row")
        else:
            left = formula(Affine((), self._left.terms()), self._scope.columns)
        if self._relation == "range":
            text = f"{numbers(self._lower)} <= {left} <= {numbers(self._upper)}"
        else:
            right = self._upper if self._relation == "<=" else self._lower
            text = f"{left} {self._relation} {numbers(right)}"
        return f"<Constraint{'' if self.name is None else f' {self.name!r}'}: {text}>"


def compare(
    scope: Scope, left: Affine, relation: Relation, right: Values, magnitude: float
) -> Constraint:
    """The constraint between an expression and constants of at most that magnitude."""
    left = left.broadcast(common_shape(left.shape, shape_of(right)))
    if not left.magnitude + magnitude < math.inf:
        _check_infinities(left.constant, relation, right)
    rhs = spread(right, left.shape)
    if not is_zero(left.constant):
        rhs = rhs - left.constant
    lower = -math.inf if relation == "<=" else rhs
    upper = math.inf if relation == ">=" else rhs
    return Constraint(scope, left.shape, left, relation, lower, upper)


def file_row(scope: Scope, number: int, lower: float, upper: float) -> Constraint:
    """The constraint for a row that is already in the model's matrix."""
    relation: Relation = "range"
    if lower == upper:
        relation = "=="
    elif lower == -math.inf:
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

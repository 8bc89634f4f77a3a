"""The ℓ1 norm, and the few things that may be done with it in a linear program."""

import math
from typing import Any, NoReturn

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine, extended
from lpnet.modeling.constants import constant
from lpnet.modeling.constraint import Constraint, NormConstraint, NormTerm, Relation, compare
from lpnet.modeling.display import with_norms
from lpnet.modeling.expression import Comparable, Expression, as_form
from lpnet.modeling.scope import Scope

_USES = "norm1 may only be minimised or bounded from above"  # ends each refusal


def norm1(expression: Expression) -> "Norms":
    """The ℓ1 norm ‖e‖₁ = Σ |eᵢ|, over all entries of an expression.

    It may be minimised or bounded from above, also when scaled by a number and added to other
    norms and to scalar expressions. Its negative may be maximised or bounded from below. Any other
    use is not convex, and is an error at its line.

    The model stays a linear program, through helper variables that show in no result. `reg` adds
    no entropy for them, nor for the slack of a constraint that holds a norm.

    Parameters
    ----------
    expression : Expression
        An affine expression of any shape. For weights, use `norm1(w * e)`.

    Returns
    -------
    Norms
        A scalar for an objective or a constraint. After a solve it has a `value`.

    Examples
    --------
    The median minimises the sum of the absolute deviations:

    >>> import lpnet
    >>> m = lpnet.Model()
    >>> t = m.var(lb=None)
    >>> res = m.minimize(lpnet.norm1(t - [1, 2, 9])).solve()
    >>> round(res[t], 4), round(res.objective, 4)
    (2.0, 8.0)
    """
    if not isinstance(expression, Expression):
        found = "another norm" if isinstance(expression, Norms) else type(expression).__name__
        raise TypeError(f"norm1 takes an affine expression of a model's variables, not {found}")
    return Norms(expression._scope, Affine((), [], weight=0), [(expression._form, 1.0)], 1)


@stored
class Norms(Comparable):
    """A scalar: an affine term plus multiples of ℓ1 norms, all positive or all negative."""

    __slots__ = ("_affine", "_count", "_list", "_scope")

    def __init__(self, scope: Scope, affine: Affine, terms: list[NormTerm], count: int) -> None:
        self._scope = scope
        self._affine = affine
        # As in Affine, a long list is shared with the sums that extend it.
        self._list = terms
        self._count = count

    @property
    def value(self) -> float:
        """The value in the model's latest solve."""
        return self._evaluate(self._scope, self._scope.solution())

    def __add__(self, other: Any) -> "Norms":
        if not isinstance(other, Norms):
            affine = self._affine.plus(self._scalar(other, "the term added to a norm"))
            return Norms(self._scope, affine, self._list, self._count)
        other._require_scope(self._scope)
        if self._sign * other._sign < 0:
            raise ValueError(f"a difference of norms is not convex; {_USES}")
        long, short = (self, other) if self._count >= other._count else (other, self)
        terms = extended(long._list, long._count, short._terms())
        affine = self._affine.plus(other._affine)
        return Norms(self._scope, affine, terms, self._count + other._count)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Norms":
        if isinstance(other, Norms):
            return self + -other
        affine = self._affine.plus(self._scalar(other, "the term subtracted").times(-1.0))
        return Norms(self._scope, affine, self._list, self._count)

    def __rsub__(self, other: Any) -> "Norms":
        return -self + other

    def __neg__(self) -> "Norms":
        return self * -1.0

    def __pos__(self) -> "Norms":
        return self

    def __mul__(self, other: Any) -> "Norms":
        factor = _number(other, "the factor of a norm")
        terms = [(form, weight * factor) for form, weight in self._terms() if weight * factor]
        if not all(math.isfinite(weight) for _, weight in terms):
            raise ValueError("a coefficient overflows to infinity in this operation")
        return Norms(self._scope, self._affine.times(factor), terms, len(terms))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Norms":
        divisor = _number(other, "the divisor of a norm")
        if divisor == 0:
            raise ValueError("the divisor is zero")
        return self * (1.0 / divisor)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(f"a norm cannot be used like this: {_USES}; after a solve, use its value")

    __ne__ = __bool__ = __float__ = __abs__ = __pow__ = __rpow__ = __rtruediv__ = _refuse
    __matmul__ = __rmatmul__ = __getitem__ = __array__ = __array_function__ = _refuse

    def __repr__(self) -> str:
        return f"<Expression: {with_norms(self._terms(), self._affine, self._scope.columns)}>"

    @property
    def _sign(self) -> float:
        """1 if convex, −1 if concave, and 0 if a factor of zero has left no norm."""
        return math.copysign(1.0, self._list[0][1]) if self._count else 0.0

    def _terms(self) -> list[NormTerm]:
        return self._list[: self._count]

    def _require_scope(self, scope: Scope) -> None:
        if self._scope is not scope:
            raise ValueError(f"{self!r} belongs to another model")

    def _scalar(self, other: Any, what: str) -> Affine:
        form = as_form(other, self._scope, what)
        if form.size != 1:
            raise ValueError(f"{what} must be a scalar, but has shape {form.shape}")
        return form.as_scalar()

    def _compared(self, relation: Relation, other: Any) -> Constraint:
        if isinstance(other, Comparable):
            return (self - other)._compared(relation, 0.0)
        if self._count and relation != ("<=" if self._sign > 0 else ">="):
            fault = "fixes a norm" if relation == "==" else "bounds a norm from below"
            raise ValueError(f"this {relation} {fault}, which is not convex; {_USES}")
        right = _number(other, "the bound on a norm", allow_inf=True)
        linear = compare(self._scope, self._affine, relation, right, abs(right))
        return NormConstraint(linear, self._terms()) if self._count else linear

    def _objective(self, scope: Scope, sense: float) -> tuple[Affine, list[NormTerm]]:
        self._require_scope(scope)
        if self._sign * sense < 0:
            aim = "minimising the negative of a norm" if sense > 0 else "maximising a norm"
            raise ValueError(f"{aim} is not convex; {_USES}, and its negative maximised")
        return self._affine, self._terms()

    def _evaluate(self, scope: Scope, x: Floats) -> float:
        self._require_scope(scope)
        norms = (w * float(np.abs(scope.evaluate(form, x)).sum()) for form, w in self._terms())
        return float(scope.evaluate(self._affine, x)) + sum(norms)


def _number(value: Any, what: str, *, allow_inf: bool = False) -> float:
    if isinstance(value, Comparable):
        raise TypeError(f"{what} must be a number, as the result is not linear otherwise")
    values, _ = constant(value, what, allow_inf=allow_inf)
    if isinstance(values, float):
        return values
    if values.size != 1:
        raise ValueError(f"{what} must be a scalar, but has shape {values.shape}")
    return values.item()

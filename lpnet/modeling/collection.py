"""Sums of many terms, ranges, and collections of constraints."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from lpnet.modeling import convexity
from lpnet.modeling.affine import Affine, quietly
from lpnet.modeling.axes import broadcast, constant_operand
from lpnet.modeling.blocks import Term
from lpnet.modeling.constants import Values, common_shape, constant, shape_of, spread
from lpnet.modeling.constraint import Constraint, constrained
from lpnet.modeling.expression import Derived, Expression
from lpnet.modeling.keys import is_dict
from lpnet.modeling.piecewise import argument
from lpnet.modeling.scope import no_model
from lpnet.modeling.variable import located


def sum(iterable: Iterable[Any]) -> Expression:
    """The sum of some terms: an expression even if there are none, where Python's `sum` gives 0.

    Parameters
    ----------
    iterable : iterable of Expression or array_like
        The terms, which broadcast. A dict stands for its values, and one expression for all its
        entries.

    Returns
    -------
    Expression
        The sum. If no term is an expression, it is a constant that fits any model.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> flow = m.var(index=[("a", "b"), ("a", "c")], name="flow")
    >>> lpnet.sum(flow.loc["a", v] for v in "bc")
    <Expression: flow[a,b] + flow[a,c]>
    >>> lpnet.sum([]) <= 1
    <Constraint: 0 <= 1>
    """
    if isinstance(iterable, Expression):
        return iterable.sum()
    if not isinstance(iterable, Iterable) or isinstance(iterable, str):
        raise TypeError(f"sum takes an iterable of terms, not {type(iterable).__name__}")
    # Linear scalars of one model, which most terms are, only need their own terms listed.
    scope, others = None, []
    terms: list[Term] = []
    offset, magnitude, weight = 0.0, 0.0, 0
    for item in iterable.values() if isinstance(iterable, Mapping) else iterable:
        if isinstance(item, Expression) and item._calls is None and not (form := item._form).shape:
            if scope is None and item._scope.is_model:
                scope = item._scope
            if item._scope is scope:
                terms += form.terms()
                offset += form.constant  # type: ignore[assignment]
                magnitude += form.magnitude
                weight += form.weight
                continue
        others.append(item)
    form = Affine((), terms, offset, max(1.0, magnitude), weight).finite()
    total: Expression = Derived(scope or no_model(), form)
    for item in others:
        total += item
    return total


def between(low: Any, expression: Expression, high: Any) -> Constraint:
    """The constraint low ≤ expression ≤ high, with one row and one dual for each entry.

    Parameters
    ----------
    low : array_like or None
        Constants. None or −inf is no bound.
    expression : Expression
        It must be linear wherever it has both bounds.
    high : array_like or None
        Constants. None or inf is no bound.

    Returns
    -------
    Constraint
        For `Model.add`. Its dual belongs to the side that binds.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(2, name="x")
    >>> m.add(lpnet.between(1, x[0] - x[1], 3), name="gap")
    <Constraint 'gap': 1 <= x[0] - x[1] <= 3>
    """
    if isinstance(low, Expression) or isinstance(high, Expression):
        raise TypeError(
            "low and high must be constants, as in between(0, x, 1); to bound by an expression, "
            "add two constraints"
        )
    e = argument(expression, "between")
    given = {
        what: none if side is None else e._by_key(side, what) if is_dict(side) else side
        for what, side, none in (("low", low, -math.inf), ("high", high, math.inf))
    }
    lower, upper = (constant(side, what, allow_inf=True)[0] for what, side in given.items())
    shape = common_shape(common_shape(e.shape, shape_of(lower)), shape_of(upper))
    form = e._form.broadcast(shape)
    lower, upper = spread(lower, shape), spread(upper, shape)
    for faults, fault in (
        (lower == math.inf, "low is inf"),
        (upper == -math.inf, "high is -inf"),
        (lower > upper, "low exceeds high"),
    ):
        if np.any(faults):
            raise ValueError(
                f"{fault}{located(np.asarray(faults), '', e._axes)}, so it can never hold"
            )
    if e._calls is not None:
        below, above = (np.isfinite(side).ravel() for side in (lower, upper))
        convexity.require_bounds(form, e._calls, "range", below, above)
    sides = _less(lower, form.constant, shape), _less(upper, form.constant, shape)
    constraint = constrained(e._scope, form, "range", *sides, e._calls)
    labelled = (constant_operand(side, what, shape) for what, side in given.items())
    constraint._axes = broadcast(shape, (e._axes, e.shape), *labelled)
    return constraint


@quietly
def _less(side: Values, offset: Values, shape: tuple[int, ...]) -> Values:
    moved = side - offset
    if np.any(np.isinf(moved) & np.isfinite(side)):
        raise ValueError("a side of the range overflows to infinity")
    return moved if shape else float(moved)


def is_collection(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Expression)


def mapped(
    function: Callable[[Any, tuple[Any, ...]], Any], items: Any, path: tuple[Any, ...] = ()
) -> Any:
    """Dicts and lists like `items`, of `function(item, the keys and positions that lead to it)`."""
    if isinstance(items, Constraint | Expression | str):
        return function(items, path)
    if isinstance(items, Mapping):
        return {key: mapped(function, item, (*path, key)) for key, item in items.items()}
    if is_collection(items):
        return [mapped(function, item, (*path, k)) for k, item in enumerate(items)]
    return function(items, path)

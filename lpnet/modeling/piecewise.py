"""The piecewise-linear functions that are not methods or norms."""

import math
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from lpnet.modeling.axes import broadcast, constant_operand
from lpnet.modeling.constants import Values, common_shape, constant, shape_of
from lpnet.modeling.expression import Expression, called, scope_of, stacked
from lpnet.modeling.functions import Hinge, Maximum, SumLargest
from lpnet.modeling.keys import is_dict


def pos(expression: Expression) -> Expression:
    """The positive part max(e, 0) of each entry. It is convex.

    Parameters
    ----------
    expression : Expression
        Linear or convex, of any shape.

    Returns
    -------
    Expression
        An array of the same shape.

    Examples
    --------
    Each unit beyond the first 3 costs 5 more, which is not worth it:

    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(ub=10)
    >>> round(m.maximize(2 * x - 5 * lpnet.pos(x - 3)).solve()[x], 4)
    3.0
    """
    e = argument(expression, "pos")
    e._require_convex("pos")
    return called(Hinge("pos", e._form, 0.0), [e], e.shape, e._axes)


def maximum(*operands: Any) -> Expression:
    """The largest of several arrays, entry by entry. It is convex.

    Parameters
    ----------
    *operands : Expression or array_like
        Two or more, which broadcast. At least one is an expression, and each is linear or convex.

    Returns
    -------
    Expression
        The maxima. For the largest entry of one array, use its `max`.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(lb=None)
    >>> round(m.minimize(lpnet.maximum(2 * x, 3 - x)).solve().objective, 4)
    2.0
    """
    return _extreme("maximum", operands, 1.0)


def minimum(*operands: Any) -> Expression:
    """The least of several arrays, entry by entry. It is concave.

    Parameters
    ----------
    *operands : Expression or array_like
        Two or more, which broadcast. At least one is an expression, and each is linear or concave.

    Returns
    -------
    Expression
        The minima. For the least entry of one array, use its `min`.

    Examples
    --------
    No more is sold than is wanted:

    >>> import lpnet
    >>> m = lpnet.Model()
    >>> stock = m.var(2)
    >>> profit = 3 * lpnet.minimum(stock, [4, 7]).sum() - stock.sum()
    >>> m.maximize(profit).solve()[stock].round(4)
    array([4., 7.])
    """
    return -_extreme("minimum", operands, -1.0)


def sum_largest(expression: Expression, k: float) -> Expression:
    """The sum of the k largest entries. It is convex.

    Parameters
    ----------
    expression : Expression
        Linear or convex, of any shape.
    k : float
        A positive number. A fraction takes that share of the next entry, and a `k` beyond the
        size takes all.

    Returns
    -------
    Expression
        A scalar. Divided by k, it is the conditional value at risk of equally likely losses.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(3)
    >>> total = m.add(x.sum() == 6)
    >>> round(m.minimize(lpnet.sum_largest(x, 2)).solve().objective, 4)
    4.0
    """
    e = argument(expression, "sum_largest")
    if not isinstance(k, Real) or isinstance(k, bool):
        raise TypeError(f"k must be a number, not {type(k).__name__}")
    if not 0 < k < math.inf:
        raise ValueError(f"k must be positive and finite, not {k}")
    e._require_convex("sum_largest")
    return e.sum() if k >= e.size else called(SumLargest(e._form, float(k)), [e], (), ())


def argument(value: Any, name: str) -> Expression:
    """An expression, or a list of them as one."""
    value = stacked(value)
    if not isinstance(value, Expression):
        raise TypeError(
            f"{name} takes an expression of a model's variables, not {type(value).__name__}; "
            "for numbers, use NumPy"
        )
    return value


def _extreme(name: str, operands: tuple[Any, ...], sign: float) -> Expression:
    """The maximum of the operands times `sign`."""
    if len(operands) < 2:
        raise TypeError(
            f"{name} compares two or more operands entry by entry; for one array write "
            f"x.{name[:3]}(), and for a list lpnet.{name}(*items)"
        )
    items, what = list(map(stacked, operands)), f"the constant in {name}"
    expressions = [e if sign > 0 else -e for e in items if isinstance(e, Expression)]
    if not expressions:
        argument(items[0], name)
    scope_of(expressions)
    given = [
        expressions[0]._by_key(item, what) if is_dict(item) else item
        for item in items
        if not isinstance(item, Expression)
    ]
    floors = [sign * constant(item, what, allow_inf=True)[0] for item in given]
    shape = reduce(common_shape, [*(e.shape for e in expressions), *map(shape_of, floors)])
    least: Values = -math.inf
    for floor in floors:
        least = np.maximum(least, floor)
    if np.any(least == math.inf):
        raise ValueError(f"{what} is {sign * math.inf}, which would make the result infinite")
    for e in expressions:
        e._require_convex(name)
    labelled = [constant_operand(item, what, shape) for item in given]
    axes = broadcast(shape, *((e._axes, e.shape) for e in expressions), *labelled)
    forms = [e._form.broadcast(shape) for e in expressions]
    if sign > 0 and len(forms) == 1 and not np.any(least):  # which has forms without a row
        return called(Hinge("pos", forms[0], 0.0), expressions, shape, axes)
    least = np.broadcast_to(least, shape).ravel() if np.ndim(least) else float(least)
    return called(Maximum(name, forms, math.prod(shape), least), expressions, shape, axes)

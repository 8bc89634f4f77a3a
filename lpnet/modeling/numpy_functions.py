"""NumPy's own functions on expressions, by its `__array_function__` and `__array_ufunc__`."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.lib.stride_tricks import sliding_window_view

from lpnet.core.inputs import is_labelled
from lpnet.modeling.affine import Affine, join
from lpnet.modeling.axes import Axis, part
from lpnet.modeling.constants import has_axes
from lpnet.modeling.constraint import Constraint
from lpnet.modeling.expression import Derived, Expression, concatenate, stack, stacked
from lpnet.modeling.norm import norm1, norm_inf
from lpnet.modeling.numpy_protocol import ANSWERS
from lpnet.modeling.piecewise import maximum, minimum


def _operator(name: str, reflected: str) -> Callable[[Any, Any], Any]:
    """An array's own operator would only come back here, so the expression's is called."""

    def answer(a: Any, b: Any) -> Any:
        return getattr(a, name)(b) if isinstance(a, Expression) else getattr(b, reflected)(a)

    return answer


def _reduction(
    method: Callable[..., Expression], axis_by_default: Any = None
) -> Callable[..., Any]:
    def answer(
        a: Any,
        axis: Any = axis_by_default,
        dtype: Any = None,
        *,
        keepdims: bool = False,
        **more: Any,
    ) -> Any:
        _require_defaults(method.__name__, {"dtype": dtype, **more})
        return method(a, axis, keepdims=keepdims)

    return answer


def _require_defaults(name: str, options: dict[str, Any]) -> None:
    for option, value in options.items():
        if value is not None and not (option == "dtype" and np.dtype(value) == np.float64):
            raise TypeError(f"numpy.{name} takes no {option}= with expressions")


def _cumsum(a: Expression, axis: int | None = None, dtype: Any = None, **more: Any) -> Expression:
    _require_defaults("cumsum", {"dtype": dtype, **more})
    return a.cumsum(axis)


def _moved(e: Expression, move: Callable[[Any], Any], axis: Any) -> Expression:
    """The entries in another order along some axes, which lose their labels."""
    changed = (
        range(e.ndim) if axis is None else normalize_axis_tuple(axis, e.ndim, allow_duplicate=True)
    )
    axes = tuple(Axis() if k in changed else own for k, own in enumerate(e._axes))
    return e._like(e._form.rearranged(move), axes)


def _rearranging(function: Callable[..., Any]) -> Callable[..., Expression]:
    """A function that only picks and repeats the entries of its first argument."""

    def answer(a: Expression, *args: Any, **kwargs: Any) -> Expression:
        if not isinstance(a, Expression):
            raise TypeError(
                f"numpy.{function.__name__} takes an expression only as its first argument"
            )
        return a._like(a._form.rearranged(lambda array: function(array, *args, **kwargs)))

    return answer


def _flip(m: Expression, axis: Any = None) -> Expression:
    changed = range(m.ndim) if axis is None else normalize_axis_tuple(axis, m.ndim)
    return m[tuple(slice(None, None, -1 if k in changed else None) for k in range(m.ndim))]


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if operator.index(n) < 0:
        raise ValueError(f"the order of diff must not be negative, but is {n}")
    if n == 0:
        return a
    if not np.ndim(a):
        raise ValueError("diff needs an expression of at least one dimension")
    axis = normalize_axis_index(axis, np.ndim(a))
    edge = tuple(1 if k == axis else length for k, length in enumerate(np.shape(a)))
    parts = [
        p if np.ndim(p) else np.broadcast_to(p, edge) for p in (prepend, a, append) if p is not None
    ]
    e = concatenate(parts, axis) if len(parts) > 1 else a
    before = (slice(None),) * axis
    for _ in range(n):
        e = e[(*before, slice(1, None))] - e[(*before, slice(-1))]
    lost = np.shape(a)[axis] - e.shape[axis]
    if isinstance(a, Expression) and append is None and lost >= 0:  # labelled as pandas does it
        own = a._axes[axis]
        e._axes = (*e._axes[:axis], part(own, slice(lost, None)), *e._axes[axis + 1 :])
    return e


def _diag(v: Expression, k: int = 0) -> Expression:
    if v.ndim == 2:
        return v._like(v._form.rearranged(lambda array: np.diagonal(array, k)))
    if v.ndim != 1:
        raise ValueError(f"diag takes one or two dimensions, not the shape {v.shape}")
    padded = join([Affine((1,), []), v._form], np.concatenate)
    places = np.diag(np.arange(1, v.size + 1), k)
    return v._like(padded.rearranged(lambda array: array[places]))


def _trace(a: Expression, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Expression:
    return _rearranging(np.diagonal)(a, offset, axis1, axis2).sum(-1)


def _at_least(item: Any, ndim: int) -> Any:
    item = stacked(item)
    if np.ndim(item) >= ndim:
        return item
    if is_labelled(item):
        return item.to_frame().T
    return (item if isinstance(item, Expression) else np.asarray(item))[
        (None,) * (ndim - np.ndim(item))
    ]


def _hstack(tup: Any) -> Expression:
    items = [_at_least(item, 1) for item in tup]
    return concatenate(items, 0 if np.ndim(items[0]) == 1 else 1)


def _column_stack(tup: Any) -> Expression:
    columns = [item if np.ndim(item) > 1 else np.transpose(_at_least(item, 2)) for item in tup]
    return concatenate(columns, 1)


def _where(condition: Any, *choices: Any) -> Expression:
    if isinstance(condition, Expression | Constraint) or np.asarray(condition).dtype == object:
        raise TypeError(
            "numpy.where needs a constant condition, as one on variables is not linear; "
            "use lpnet.maximum, lpnet.minimum or lpnet.pos"
        )
    if len(choices) != 2:
        raise ValueError("numpy.where needs both choices, x and y")
    chosen = condition.astype(bool) if is_labelled(condition) else np.asarray(condition, bool)
    scope = next(item._scope for item in choices if isinstance(item, Expression))
    total: Expression = Derived(scope, Affine((), []))
    for mask, item in zip((chosen, ~chosen), map(stacked, choices), strict=True):
        if isinstance(item, Expression):
            total += item * mask
        else:  # what is not chosen may be NaN
            values = np.where(mask, item, 0.0)
            total += (
                item.notna() * 0.0 + values
                if is_labelled(item) and item.shape == values.shape
                else values
            )
    return total


def _norm(x: Expression, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Expression:
    over = x._reduced(axis, keepdims)[0]
    if ord not in (1, math.inf) or len(over) not in (1, 2):
        raise TypeError(
            "of numpy.linalg.norm only ord=1 and ord=inf, over one or two axes, are piecewise "
            "linear; use lpnet.norm1 or lpnet.norm_inf"
        )
    if len(over) == 1:
        return (norm1 if ord == 1 else norm_inf)(x, axis, keepdims=keepdims)
    return norm1(x, over[ord != 1], keepdims=True).max(over, keepdims=keepdims)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low = _limit(min if a_min is None else a_min, -math.inf)
    high = _limit(max if a_max is None else a_max, math.inf)
    if low is not None and high is not None:
        raise TypeError(
            "numpy.clip with both limits is not convex; to keep an expression within them, "
            "add lpnet.between(low, e, high)"
        )
    return maximum(a, low) if low is not None else a if high is None else minimum(a, high)


def _limit(side: Any, absent: float) -> Any:
    return None if isinstance(side, float | np.floating) and side == absent else side


def _dot(a: Any, b: Any) -> Expression:
    if isinstance(a, Expression):
        return a.dot(b)
    if not (has_axes(a) and b.shape):
        return b * a
    product = b.__rmatmul__(a)
    if product.ndim == b.ndim > 2:  # dot puts the matrix's rows first, and @ last but one
        return product._transposed((b.ndim - 2, *range(b.ndim - 2), b.ndim - 1))
    return product


def _outer(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """The operation on each entry of a with each of b."""

    def answer(a: Any, b: Any) -> Any:
        a, b = (e if isinstance(e, Expression) else np.asarray(e) for e in map(stacked, (a, b)))
        return operation(a[(..., *(None,) * b.ndim)], b[(None,) * a.ndim])

    return answer


def _triangle(function: Callable[..., Any]) -> Callable[..., Expression]:
    return lambda m, k=0: m * function(np.ones(m.shape), k)


_SPELLED_OUT: dict[Any, Callable[..., Any]] = {
    np.add: _operator("__add__", "__radd__"),
    np.subtract: _operator("__sub__", "__rsub__"),
    np.multiply: _operator("__mul__", "__rmul__"),
    np.divide: _operator("__truediv__", "__rtruediv__"),
    np.power: _operator("__pow__", "__rpow__"),
    np.matmul: _operator("__matmul__", "__rmatmul__"),
    np.equal: _operator("__eq__", "__eq__"),
    np.not_equal: _operator("__ne__", "__ne__"),
    np.less_equal: _operator("__le__", "__ge__"),
    np.greater_equal: _operator("__ge__", "__le__"),
    np.less: _operator("__lt__", "__gt__"),
    np.greater: _operator("__gt__", "__lt__"),
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.absolute: abs,
    np.fabs: abs,
    np.maximum: maximum,
    np.minimum: minimum,
    (np.add, "reduce"): _reduction(Expression.sum, 0),
    (np.maximum, "reduce"): _reduction(Expression.max, 0),
    (np.minimum, "reduce"): _reduction(Expression.min, 0),
    np.sum: _reduction(Expression.sum),
    np.mean: _reduction(Expression.mean),
    **dict.fromkeys((np.max, np.amax), _reduction(Expression.max)),
    **dict.fromkeys((np.min, np.amin), _reduction(Expression.min)),
    np.cumsum: _cumsum,
    np.diff: _diff,
    np.roll: lambda a, shift, axis=None: _moved(a, lambda v: np.roll(v, shift, axis), axis),
    np.flip: _flip,
    np.flipud: lambda m: _flip(m, 0),
    np.fliplr: lambda m: _flip(m, 1),
    np.diag: _diag,
    np.trace: _trace,
    np.concatenate: concatenate,
    np.stack: stack,
    np.hstack: _hstack,
    np.vstack: lambda tup: concatenate([_at_least(item, 2) for item in tup]),
    np.column_stack: _column_stack,
    np.append: lambda arr, values, axis=None: concatenate([arr, values], axis),
    np.where: _where,
    np.clip: _clip,
    np.linalg.norm: _norm,
    np.dot: _dot,
    np.outer: lambda a, b: np.ravel(a)[:, None] * np.ravel(b)[None, :],
    **{(f, "outer"): _outer(f) for f in (np.add, np.subtract, np.multiply)},
    np.tril: _triangle(np.tril),
    np.triu: _triangle(np.triu),
    np.transpose: lambda a, axes=None: a._transposed(axes),
    np.reshape: lambda a, shape, order="C": a.reshape(shape, order=order),
    np.ravel: Expression.ravel,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: math.prod(a.shape) if axis is None else a.shape[axis],
}
ANSWERS.update(_SPELLED_OUT)
ANSWERS.update(
    (function, _rearranging(function))
    for function in (
        np.broadcast_to, np.delete, np.diagonal, np.expand_dims, np.moveaxis, np.repeat,
        np.squeeze, np.swapaxes, np.take, np.take_along_axis, np.tile, sliding_window_view,
    )
)  # fmt: skip

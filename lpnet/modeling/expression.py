"""Expressions: affine arrays with NumPy's operators."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.lib.array_utils import normalize_axis_tuple

from lpnet.core.inputs import locate
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine, join, quietly
from lpnet.modeling.axes import (
    Axes,
    Axis,
    axes_of,
    broadcast,
    constant_operand,
    fresh,
    indexed,
    joined,
    product,
)
from lpnet.modeling.constants import Shape, Values, constant, largest, shape_of
from lpnet.modeling.constraint import Constraint, Relation, compare
from lpnet.modeling.display import formula
from lpnet.modeling.pandas_operators import Operand
from lpnet.modeling.products import matrix_product, total
from lpnet.modeling.scope import Scope


class Comparable(Operand):
    """An expression, or a sum with norms in it. Comparing either gives a constraint."""

    __slots__ = ()

    _compared: Callable[..., Constraint]

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compared("==", other)

    def __le__(self, other: Any) -> Constraint:
        return self._compared("<=", other)

    def __ge__(self, other: Any) -> Constraint:
        return self._compared(">=", other)

    def __lt__(self, other: Any) -> NoReturn:
        raise TypeError("a linear program has no strict inequalities (< or >); use <= or >=")

    __gt__ = __lt__
    __hash__ = object.__hash__


@stored
class Expression(Comparable):
    """An array of affine functions of one model's variables. It never changes once made.

    It follows NumPy's rules for `+` and `-`, for `*` and `/` with constants, for `@` with a
    dense or sparse matrix, and for indexing. `==`, `<=` and `>=` give a `Constraint`. Constants
    are copied as they enter. pandas labels must agree, and nothing is reordered by them.

    Operands of different `ndim` may not broadcast into something larger than both, as `(n,)` and
    `(n, 1)` would. For all pairs, write both axes: `f[:, None] + g[None, :]`.

    Examples
    --------
    >>> import lpnet
    >>> x = lpnet.Model().var(3, name="x")
    >>> 2 * x[0] - x[1] + 1
    <Expression: 2 x[0] - x[1] + 1>
    >>> x[1:] - x[:-1]
    <Expression of shape (2,): [-x[0] + x[1], -x[1] + x[2]]>
    """

    __slots__ = ("_axes", "_form", "_scope")

    def __init__(self, scope: Scope, form: Affine, axes: Axes = ()) -> None:
        self._scope = scope
        self._form = form
        self._axes = (axes or fresh(len(form.shape))) if form.shape else ()

    @property
    def shape(self) -> Shape:
        """The length of each axis; `()` for a scalar."""
        return self._form.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self._form.shape)

    @property
    def size(self) -> int:
        """The number of entries."""
        return self._form.size

    @property
    def value(self) -> Any:
        """The value in the model's latest solve: a float for a scalar, else a new array."""
        return self._scope.evaluate(self._form, self._scope.solution())

    @property
    def T(self) -> "Expression":
        """The expression with its axes reversed."""
        return self._transposed()

    def reshape(self, *shape: Any, order: Literal["C", "F"] = "C") -> "Expression":
        """The same entries in another shape, as by `numpy.reshape`.

        Parameters
        ----------
        *shape : int or tuple of int
            The new lengths, of which one may be −1.
        order : {"C", "F"}, default "C"
            Whether the last or the first index runs fastest.

        Returns
        -------
        Expression
            An expression of that shape.
        """
        if order not in ("C", "F"):  # the others follow a memory layout, and there is none
            raise ValueError(f"order must be 'C' or 'F', not {order!r}")
        form = self._form.rearranged(lambda array: array.reshape(*shape, order=order))
        return Derived(self._scope, form, self._axes if form.shape == self.shape else ())

    def ravel(self, order: Literal["C", "F"] = "C") -> "Expression":
        """The entries along one axis.

        Parameters
        ----------
        order : {"C", "F"}, default "C"
            Whether the last or the first index runs fastest.

        Returns
        -------
        Expression
            An expression of shape `(size,)`.
        """
        return self.reshape(self.size, order=order)

    def sum(
        self, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False
    ) -> "Expression":
        """The sum of the entries, as by `numpy.sum`.

        Parameters
        ----------
        axis : int or tuple of int, optional
            The axes to sum over, by default all.
        keepdims : bool, default False
            Leaves those axes in, with length 1.

        Returns
        -------
        Expression
            The sums.
        """
        axes = range(self.ndim) if axis is None else normalize_axis_tuple(axis, self.ndim)
        kept = [
            Axis() if k in axes else own
            for k, own in enumerate(self._axes)
            if keepdims or k not in axes
        ]
        return Derived(self._scope, total(self._form, tuple(axes), keepdims), tuple(kept))

    def __getitem__(self, key: Any) -> "Expression":
        form = self._form.rearranged(lambda array: array[key])
        return Derived(
            self._scope, form, indexed(self._axes, key, len(form.shape)) if form.shape else ()
        )

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar expression has no length and cannot be iterated over")
        return self.shape[0]

    def __iter__(self) -> Iterator["Expression"]:
        return map(self.__getitem__, range(len(self)))

    def __add__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            form = self._form.plus(other._form_in(self._scope))
        elif isinstance(other, Comparable):  # a norm, which takes over
            return NotImplemented
        else:
            form = self._form.shifted(*constant(other, "the constant added"))
        if not form.shape:
            return Derived(self._scope, form)
        return Derived(self._scope, form, self._matched(other, "the constant added", form.shape))

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Expression":
        what = "the constant subtracted"
        if isinstance(other, Expression):
            form = self._form.plus(other._form_in(self._scope).times(-1.0))
        elif isinstance(other, Comparable):  # a norm, which takes over
            return NotImplemented
        else:
            values, magnitude = constant(other, what)
            form = self._form.shifted(-values, magnitude)
        if not form.shape:
            return Derived(self._scope, form)
        return Derived(self._scope, form, self._matched(other, what, form.shape))

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __neg__(self) -> "Expression":
        return Derived(self._scope, self._form.times(-1.0), self._axes)

    def __pos__(self) -> "Expression":
        return self

    def __mul__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            raise _not_linear("a product of two variables")
        if isinstance(other, _MATRIX_TYPES) and self.shape not in ((), other.shape):
            # These classes mean a matrix product by *, so broadcasting would mislead.
            raise ValueError(
                f"* multiplies entry by entry, but the {type(other).__name__} has shape "
                f"{other.shape} and the expression {self.shape}; use @ for a matrix product"
            )
        return self._times(other, "the factor", *constant(other, "the factor"))

    __rmul__ = __mul__

    @quietly
    def __truediv__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            raise _not_linear("division by a variable")
        divisor, _ = constant(other, "the divisor")
        if divisor == 0 if isinstance(divisor, float) else not divisor.all():
            raise ValueError(f"the divisor is zero{locate(np.asarray(divisor == 0))}")
        factors = 1.0 / divisor
        return self._times(other, "the divisor", factors, largest(factors))

    def __rtruediv__(self, other: Any) -> NoReturn:
        raise _not_linear("division by a variable")

    def __pow__(self, other: Any) -> NoReturn:
        raise _not_linear("a power of a variable")

    def __abs__(self) -> NoReturn:
        raise _not_linear("the absolute value of a variable (see lpnet.norm1)")

    def __matmul__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            raise _not_linear("a product of two variables")
        return self._product(other, matrix_first=False)

    def __rmatmul__(self, other: Any) -> "Expression":
        return self._product(other, matrix_first=True)

    def __ne__(self, other: Any) -> NoReturn:
        raise TypeError("!= is not a linear constraint; use ==, <= or >=")

    def __bool__(self) -> NoReturn:
        raise TypeError("an expression has no truth value; after a solve, use its value")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        # SciPy's operators give way only to what converts to a 0-d array of objects. An array
        # expression must not pose as a scalar in there, or A.dot(x) would compute A * x.
        boxed = np.empty((), dtype=object)
        boxed[()] = _Opaque() if self.shape else self
        return boxed

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function not in _NUMPY_FUNCTIONS:
            raise TypeError(
                f"numpy.{function.__name__} does not take expressions; use operators, "
                "lpnet.concatenate or lpnet.stack, or apply it to values after a solve"
            )
        return _NUMPY_FUNCTIONS[function](*args, **kwargs)

    def __repr__(self) -> str:
        shape = f" of shape {self.shape}" if self.shape else ""
        return f"<Expression{shape}: {formula(self._form, self._scope.columns)}>"

    def _form_in(self, scope: Scope) -> Affine:
        if self._scope is not scope:
            raise ValueError(f"{self!r} belongs to another model")
        return self._form

    def _matched(self, other: Any, what: str, shape: Shape) -> Axes:
        """The axes of an operation with `other` that works entry by entry and has this shape."""
        if isinstance(other, Expression):
            return broadcast(shape, (self._axes, self.shape), (other._axes, other.shape))
        return broadcast(shape, (self._axes, self.shape), constant_operand(other, what, shape))

    def _transposed(self, order: Any = None) -> "Expression":
        form = self._form.rearranged(lambda array: array.transpose(order))
        places = range(self.ndim)[::-1] if order is None else np.ravel(order)
        return Derived(self._scope, form, tuple(self._axes[k] for k in places))

    def _times(self, other: Any, what: str, factors: Values, magnitude: float) -> "Expression":
        if isinstance(factors, float):
            return Derived(self._scope, self._form.times(factors), self._axes)
        form = self._form.times_array(factors, magnitude)
        return Derived(self._scope, form, self._matched(other, what, form.shape))

    def _product(self, matrix: Any, *, matrix_first: bool) -> "Expression":
        form = matrix_product(matrix, self._form, matrix_first=matrix_first)
        axes = product(self._axes, matrix, len(form.shape), matrix_first=matrix_first)
        return Derived(self._scope, form, axes)

    def _compared(self, relation: Relation, other: Any) -> Constraint:
        if isinstance(other, Operand):
            return (self - other)._compared(relation, 0.0)
        what = "the right-hand side"
        right, magnitude = constant(other, what, allow_inf=True)
        constraint = compare(self._scope, self._form, relation, right, magnitude)
        if constraint._shape:
            constraint._axes = self._matched(other, what, constraint._shape)
        return constraint


@stored
class Derived(Expression):
    """The result of an operation.

    Python swaps the sides of a comparison if the right one is of a subclass of the left. Were
    results plain Expressions, `2 * y == x` would turn around, and its dual change sign.
    """

    __slots__ = ()


def concatenate(arrays: Iterable[Any], axis: int | None = 0) -> Expression:
    """Join expressions and constants along an axis that they have, like `numpy.concatenate`.

    Parameters
    ----------
    arrays : iterable of Expression or array_like
        Expressions of one model, and any constants between them.
    axis : int or None, default 0
        The axis to extend. None flattens everything first.

    Returns
    -------
    Expression
        The joined array.

    Examples
    --------
    >>> import lpnet
    >>> x = lpnet.Model().var(2, name="x")
    >>> lpnet.concatenate([x, [1]])
    <Expression of shape (3,): [x[0], x[1], 1]>
    """
    return _joined(arrays, np.concatenate, axis)


def stack(arrays: Iterable[Any], axis: int = 0) -> Expression:
    """Join expressions and constants of one shape along a new axis, like `numpy.stack`.

    Parameters
    ----------
    arrays : iterable of Expression or array_like
        Expressions of one model, and any constants between them.
    axis : int, default 0
        The place of the new axis in the result.

    Returns
    -------
    Expression
        The joined array, with one more axis than its parts.

    Examples
    --------
    >>> import lpnet
    >>> x = lpnet.Model().var(3)
    >>> lpnet.stack([x, 1 - x], axis=1).shape
    (3, 2)
    """
    return _joined(arrays, np.stack, axis)


def as_form(item: Any, scope: Scope, what: str) -> Affine:
    """An expression of this model, or a constant, as an affine array."""
    if isinstance(item, Expression):
        return item._form_in(scope)
    values, magnitude = constant(item, what)
    return Affine(shape_of(values), [], values, max(1.0, magnitude))


def _joined(arrays: Iterable[Any], how: Callable[..., Any], axis: int | None) -> Expression:
    items = list(arrays)
    scope = next((item._scope for item in items if isinstance(item, Expression)), None)
    if scope is None:
        raise ValueError("there must be at least one expression to join")
    parts = [as_form(item, scope, f"item {k} to join") for k, item in enumerate(items)]
    form = join(parts, lambda pieces: how(pieces, axis=axis))
    axes = [
        item._axes if isinstance(item, Expression) else axes_of(item, f"item {k} to join")
        for k, item in enumerate(items)
    ]
    return Derived(scope, form, joined(axes, len(form.shape), axis, stacked=how is np.stack))


def _not_linear(what: str) -> TypeError:
    return TypeError(f"{what} is not linear")


class _Opaque:
    """What NumPy gets for an array expression."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError("an expression is not an array of numbers; write A @ x, not A.dot(x)")

    __add__ = __radd__ = __mul__ = __rmul__ = __float__ = _refuse


# The classes for which * means a matrix product.
_MATRIX_TYPES = (np.matrix, sp.spmatrix)

# The functions of NumPy that take expressions. All others refuse them.
_NUMPY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: Expression.sum,
    np.dot: lambda a, b: a @ b if np.ndim(a) and np.ndim(b) else a * b,
    np.transpose: lambda a, axes=None: a._transposed(axes),
    np.reshape: lambda a, shape, order="C": a.reshape(shape, order=order),
    np.ravel: Expression.ravel,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: math.prod(a.shape) if axis is None else a.shape[axis],
}

"""Expressions: arrays of linear or piecewise-linear functions, with NumPy's operators."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from lpnet.core.inputs import locate
from lpnet.core.stored import stored
from lpnet.modeling import convexity
from lpnet.modeling.affine import Affine, is_zero, join, quietly
from lpnet.modeling.axes import (
    Axes,
    Axis,
    axes_of,
    broadcast,
    constant_operand,
    fresh,
    indexed,
    inner_axis,
    joined,
    keys_of,
    labels_of,
    product,
)
from lpnet.modeling.calls import Calls
from lpnet.modeling.constants import Shape, Values, constant, has_axes, largest, shape_of
from lpnet.modeling.constraint import Constraint, Relation, compare
from lpnet.modeling.display import formula
from lpnet.modeling.functions import Function, Hinge, Maximum, RunningSum
from lpnet.modeling.keys import by_key, is_dict
from lpnet.modeling.locator import Locator
from lpnet.modeling.numpy_protocol import NumpyOperand
from lpnet.modeling.pandas_operators import Operand
from lpnet.modeling.products import matrix_product, total
from lpnet.modeling.scope import Scope
from lpnet.modeling.upgrade import with_norms

Over = int | tuple[int, ...] | None
"""The axes that a reduction runs over."""


@stored
class Expression(NumpyOperand):
    """An array of linear or piecewise-linear functions of one model's variables. It never changes.

    It follows NumPy's rules for `+` and `-`, for `*` and `/` with constants, for `@` with a
    dense or sparse matrix, and for indexing. `==`, `<=` and `>=` give a `Constraint`. Constants
    are copied as they enter. pandas labels must agree, and nothing is reordered by them.

    `abs`, and those of NumPy's functions that are linear or piecewise linear, work on it too.
    A convex entry may be minimised or bounded from above, and a concave one maximised or bounded
    from below. Any other use is a `ValueError`.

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

    _calls: Calls | None = None
    _curvature = 0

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
        return self._scope.evaluate(self._form, self._scope.solution(), self._calls)

    @property
    def T(self) -> "Expression":
        """The expression with its axes reversed."""
        return self._transposed()

    @property
    def loc(self) -> Locator:
        """Picks by key, as in pandas: `ship.loc["north", "c"]`, `ship.loc[["north"], :]`.

        Each axis takes a key, a list of keys, a mask, or a slice that includes both its ends. If
        the keys of the only axis are tuples, `flow.loc[u, :]` picks those that start with `u`.
        """
        return Locator(self)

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
        return self._like(form, self._axes if form.shape == self.shape else ())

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

    def flatten(self, order: Literal["C", "F"] = "C") -> "Expression":
        """The entries along one axis, just as by `ravel`.

        Parameters
        ----------
        order : {"C", "F"}, default "C"
            Whether the last or the first index runs fastest.

        Returns
        -------
        Expression
            An expression of shape `(size,)`.
        """
        return self.ravel(order)

    def sum(self, axis: Over = None, *, keepdims: bool = False) -> "Expression":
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
        over, _, axes = self._reduced(axis, keepdims)
        return self._like(total(self._form, over, keepdims), axes)

    def mean(self, axis: Over = None, *, keepdims: bool = False) -> "Expression":
        """The mean of the entries, as by `numpy.mean`.

        Parameters
        ----------
        axis : int or tuple of int, optional
            The axes to reduce, by default all.
        keepdims : bool, default False
            Leaves those axes in, with length 1.

        Returns
        -------
        Expression
            The means.
        """
        count = math.prod(self.shape[k] for k in self._reduced(axis, keepdims)[0])
        if not count:
            raise ValueError(f"there is no mean of no entries: the shape is {self.shape}")
        return self.sum(axis, keepdims=keepdims) / count

    def max(self, axis: Over = None, *, keepdims: bool = False) -> "Expression":
        """The largest entry, as by `numpy.max`. It is convex.

        Parameters
        ----------
        axis : int or tuple of int, optional
            The axes to reduce, by default all.
        keepdims : bool, default False
            Leaves those axes in, with length 1.

        Returns
        -------
        Expression
            The maxima.
        """
        return self._largest("max", axis, keepdims)

    def min(self, axis: Over = None, *, keepdims: bool = False) -> "Expression":
        """The least entry, as by `numpy.min`. It is concave.

        Parameters
        ----------
        axis : int or tuple of int, optional
            The axes to reduce, by default all.
        keepdims : bool, default False
            Leaves those axes in, with length 1.

        Returns
        -------
        Expression
            The minima.
        """
        return -(-self)._largest("min", axis, keepdims)

    def cumsum(self, axis: int | None = None) -> "Expression":
        """The running sums, as by `numpy.cumsum`. For n entries they cost O(n) coefficients.

        Parameters
        ----------
        axis : int, optional
            The axis to sum along. By default the entries are flattened first.

        Returns
        -------
        Expression
            The running sums.
        """
        e = self.ravel() if axis is None or not self.shape else self
        axis = normalize_axis_index(axis or 0, e.ndim)
        bend = 0 if e._calls is None else convexity.curvature(e._form, e._calls)
        if bend < 0:
            return -(-e).cumsum(axis)
        if bend == convexity.MIXED:
            raise ValueError(
                "cumsum of convex and concave entries is not convex, nor concave; sum them apart"
            )
        # Constants stay outside, so that a constraint moves them to its right-hand side.
        form, drift = e._form, _running(e._form, axis)
        linear = form.shifted(-form.constant, 0.0)
        sums = called(RunningSum(linear, axis, drift, convex=bool(bend)), [e], e.shape, e._axes)
        return sums + drift

    def dot(self, other: Any) -> "Expression":
        """The product with a constant, as by `numpy.dot`.

        Parameters
        ----------
        other : array_like, dict or sparse matrix
            A number, a vector or a matrix. A dict is a vector, looked up by key.

        Returns
        -------
        Expression
            `self @ other`, or `self * other` if either is a scalar.
        """
        return self @ other if self.shape and has_axes(other) else self * other

    def __getitem__(self, key: Any) -> "Expression":
        try:
            form = self._form.rearranged(lambda array: array[key])
        except IndexError as error:
            raise self._bad_index(error) from None
        return self._like(form, indexed(self._axes, key, len(form.shape)) if form.shape else ())

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar expression has no length and cannot be iterated over")
        return self.shape[0]

    def __iter__(self) -> Iterator["Expression"]:
        return map(self.__getitem__, range(len(self)))

    def __add__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            if other._scope is self._scope and self._calls is other._calls is None:
                form = self._form.plus(other._form)
                return Derived(
                    self._scope, form, self._matched(other, "", form.shape) if form.shape else ()
                )
            return self._plus(other, other._form, other._curvature)
        return self._shifted(other, "the constant added", 1.0)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            if other._scope is self._scope and self._calls is other._calls is None:
                form = self._form.minus(other._form)
                return Derived(
                    self._scope, form, self._matched(other, "", form.shape) if form.shape else ()
                )
            return self._plus(other, other._form.times(-1.0), -other._curvature)
        return self._shifted(other, "the constant subtracted", -1.0)

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __neg__(self) -> "Expression":
        return self._scaled(-1.0)

    def __pos__(self) -> "Expression":
        return self

    def __mul__(self, other: Any) -> "Expression":
        if isinstance(other, _NUMBERS) and -_LARGE < other < _LARGE:
            if self._calls is None:
                return Derived(self._scope, self._form.times(float(other)), self._axes)
            return self._scaled(float(other))
        if isinstance(other, Expression):
            raise _not_linear("a product of two variables", self, other)
        if is_dict(other):
            other = self._by_key(other, "the factor")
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
            raise _not_linear("division by a variable", other)
        if is_dict(other):
            other = self._by_key(other, "the divisor")
        divisor, _ = constant(other, "the divisor")
        if divisor == 0 if isinstance(divisor, float) else not divisor.all():
            raise ValueError(f"the divisor is zero{locate(np.asarray(divisor == 0))}")
        factors = 1.0 / divisor
        return self._times(other, "the divisor", factors, largest(factors))

    def __rtruediv__(self, other: Any) -> NoReturn:
        raise _not_linear("division by a variable", self)

    def __pow__(self, other: Any) -> NoReturn:
        raise _not_linear(
            "a power of a variable", self, cure="to penalise size, use abs or lpnet.norm1"
        )

    __rpow__ = __pow__

    def __abs__(self) -> "Expression":
        return self._absolute("abs")

    def __matmul__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            raise _not_linear("a product of two variables", self, other)
        return self._product(other, matrix_first=False)

    def __rmatmul__(self, other: Any) -> "Expression":
        return self._product(other, matrix_first=True)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compared("==", other)

    def __le__(self, other: Any) -> Constraint:
        return self._compared("<=", other)

    def __ge__(self, other: Any) -> Constraint:
        return self._compared(">=", other)

    def __lt__(self, other: Any) -> NoReturn:
        raise TypeError(
            "a linear program has no strict inequalities (< or >); use <= or >=. If Python's max "
            "or min made this comparison, write x.max(), x.min(), lpnet.maximum(a, b) or "
            "lpnet.minimum(a, b)"
        )

    __gt__ = __lt__
    __hash__ = object.__hash__

    def __ne__(self, other: Any) -> NoReturn:
        raise TypeError("!= is not a linear constraint; use ==, <= or >=")

    def __bool__(self) -> NoReturn:
        raise TypeError("an expression has no truth value; after a solve, use its value")

    def __float__(self) -> NoReturn:
        raise TypeError("an expression is not a number; after a solve, use res[expression]")

    def __repr__(self) -> str:
        shape = f" of shape {self.shape}" if self.shape else ""
        return f"<Expression{shape}: {formula(self._form, self._scope.columns, self._calls)}>"

    def _form_in(self, scope: Scope) -> Affine:
        if self._scope is not scope and self._scope.is_model:
            raise ValueError(f"{self!r} belongs to another model")
        return self._form

    def _title(self) -> str:
        return "the expression"

    def _bad_index(self, error: IndexError) -> IndexError:
        keyed = any(keys_of(axis) is not None for axis in self._axes)
        cure = "; [...] takes positions, and .loc[...] keys" * keyed
        return IndexError(f"{self._title()} of shape {self.shape}: {error}{cure}")

    def _entry(self, index: tuple[int, ...]) -> "Expression":
        return self[index]

    def _by_key(self, values: dict[Any, Any], what: str) -> Any:
        return by_key(values, labels_of(self._axes), what)

    def _like(self, form: Affine, axes: Axes = (), sign: float | None = 1.0) -> "Expression":
        """A linear map of this expression, whose weights have that sign, or None if they vary."""
        if self._calls is None:
            return Derived(self._scope, form, axes)
        return piecewise(self._scope, form, axes, self._calls, [sign and sign * self._curvature])

    def _plus(self, other: "Expression", term: Affine, curvature: int) -> "Expression":
        scope = self._scope if other._scope is self._scope else scope_of([self, other])
        form, calls = self._form.plus(term), self._calls
        if calls is None and other._calls is None:
            return Derived(scope, form, self._matched(other, "", form.shape) if form.shape else ())
        calls = other._calls if calls is None else calls.union(other._calls)
        result = piecewise(scope, form, (), calls, (self._curvature, curvature))
        if form.shape:  # only now, so that a refusal leaves the labels as they were
            result._axes = self._matched(other, "", form.shape)
        return result

    def _shifted(self, other: Any, what: str, sign: float) -> "Expression":
        if is_dict(other):
            other = self._by_key(other, what)
        values, magnitude = constant(other, what)
        form = self._form.shifted(values if sign > 0 else -values, magnitude)
        axes = self._matched(other, what, form.shape) if form.shape else ()
        return Derived(self._scope, form, axes) if self._calls is None else self._like(form, axes)

    def _scaled(self, number: float) -> "Expression":
        form = self._form.times(number)
        if self._calls is None:
            return Derived(self._scope, form, self._axes)
        return self._like(form, self._axes, math.copysign(1.0, number) if number else None)

    def _reduced(self, axis: Over, keepdims: bool) -> tuple[tuple[int, ...], Shape, Axes]:
        """The axes that a reduction runs over, and the shape and the axes of its result."""
        if axis is None and not keepdims:
            return tuple(range(len(self._axes))), (), ()
        over = range(self.ndim) if axis is None else normalize_axis_tuple(axis, self.ndim)
        kept = [k for k in range(self.ndim) if keepdims or k not in over]
        shape = tuple([1 if k in over else self.shape[k] for k in kept])
        return tuple(over), shape, tuple([Axis() if k in over else self._axes[k] for k in kept])

    def _absolute(self, name: str) -> "Expression":
        if self._calls is None or not self._curvature:
            return called(Hinge(name, self._form, 1.0), [self], self.shape, self._axes)
        signs = convexity.known_signs(name, self._form, self._calls)
        if signs.all():
            return self * signs
        linear = self * (signs == 0)
        return self * signs + called(
            Hinge(name, linear._form, 1.0), [linear], self.shape, self._axes
        )

    def _largest(self, name: str, axis: Over, keepdims: bool) -> "Expression":
        """The maximum over some axes: of the entries, or for `norm_inf` of their sizes."""
        over, shape, axes = self._reduced(axis, keepdims)
        if not math.prod(self.shape[k] for k in over):
            if name == "norm_inf":
                return self.sum(axis, keepdims=keepdims)
            raise ValueError(f"there is no {name} of no entries: the shape is {self.shape}")
        e, least = self, 0.0 if name == "norm_inf" else -math.inf
        both = name == "norm_inf" and not self._curvature
        if name == "norm_inf" and not both:
            e = self._absolute(name)
        e._require_convex(name)
        form = e._form
        if name == "max" and (inner := e._inside_abs()) is not None:  # ±e ≤ t needs no |e|
            name, form, both, least = "norm_inf", inner, True, 0.0
        order = [k for k in range(self.ndim) if k not in over] + sorted(over)
        if order != sorted(order):
            form = form.rearranged(lambda array: array.transpose(order))
        arguments = [form, form.times(-1.0)] if both else [form]
        return called(Maximum(name, arguments, math.prod(shape), least), [e], shape, axes)

    def _inside_abs(self) -> Affine | None:
        """e, if this is just |e|."""
        if self._calls is None or not self.size or not self._form.is_selection():
            return None
        columns = self._form.blocks()[0][0].columns.ravel()
        if columns[0] not in self._calls.functions:
            return None
        function = self._calls.functions[columns[0]]
        whole = np.array_equal(columns, function.start + np.arange(function.size))
        is_abs = isinstance(function, Hinge) and function.left and whole
        return (
            function.arguments[0] if is_abs and function.arguments[0].shape == self.shape else None
        )

    def _require_convex(self, name: str) -> None:
        if self._calls is not None and self._curvature not in (0, 1):
            negated = name.startswith("min")
            convexity.require_argument(name, self._form, self._calls, negated=negated)

    def _matched(self, other: Any, what: str, shape: Shape) -> Axes:
        """The axes of an operation with `other` that works entry by entry and has this shape."""
        if isinstance(other, Expression):
            return broadcast(shape, (self._axes, self.shape), (other._axes, other.shape))
        if type(other) in _UNLABELLED and shape == self._form.shape:
            return self._axes
        return broadcast(shape, (self._axes, self.shape), constant_operand(other, what, shape))

    def _transposed(self, order: Any = None) -> "Expression":
        form = self._form.rearranged(lambda array: array.transpose(order))
        places = range(self.ndim)[::-1] if order is None else np.ravel(order)
        return self._like(form, tuple(self._axes[k] for k in places))

    def _times(self, other: Any, what: str, factors: Values, magnitude: float) -> "Expression":
        if isinstance(factors, float):
            return self._scaled(factors)
        form = self._form.times_array(factors, magnitude)
        return self._like(form, self._matched(other, what, form.shape), None)

    def _product(self, matrix: Any, *, matrix_first: bool) -> "Expression":
        if is_dict(matrix):
            inner = self._axes[inner_axis(self.ndim, matrix_first) :][:1]
            matrix = by_key(matrix, labels_of(inner), "the vector in @")
        form = matrix_product(matrix, self._form, matrix_first=matrix_first)
        axes = product(self._axes, matrix, len(form.shape), matrix_first=matrix_first)
        return self._like(form, axes, None)

    def _compared(self, relation: Relation, other: Any) -> Constraint:
        form = self._form
        plain = isinstance(other, _NUMBERS) and not form.shape and self._calls is None
        if plain and -_LARGE < other < _LARGE > form.magnitude:  # as in most loops
            rhs = float(other) - form.constant
            lower, upper = (
                -math.inf if relation == "<=" else rhs,
                math.inf if relation == ">=" else rhs,
            )
            return Constraint(self._scope, (), form, relation, lower, upper)
        if isinstance(other, Operand):
            return (self - other)._compared(relation, 0.0)
        what = "the right-hand side"
        if is_dict(other):
            other = self._by_key(other, what)
        right, magnitude = constant(other, what, allow_inf=True)
        calls = self._calls
        if calls is not None and self._curvature not in (0, _ALLOWED[relation]):
            convexity.require_bounds(
                self._form, calls, relation, relation != "<=", relation != ">="
            )
        constraint = compare(self._scope, self._form, relation, right, magnitude, calls)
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


@stored
class Piecewise(Expression):
    """An expression with calls of functions in it.

    `_curvature` is 1 if no entry is concave, −1 if none is convex, 0 if all are linear, and else
    `MIXED`. It spares most operations a look at the coefficients.
    """

    __slots__ = ("_calls", "_curvature")

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        fields = state[1]
        if "_list" in fields:
            norms, scope = fields["_list"][: fields["_count"]], fields["_scope"]
            form, calls = with_norms(scope, fields["_affine"], norms)
            bend = 0 if calls is None else convexity.curvature(form, calls)
            fields = {
                "_scope": scope,
                "_form": form,
                "_axes": (),
                "_calls": calls,
                "_curvature": bend,
            }
        for name, value in fields.items():
            setattr(self, name, value)


def piecewise(
    scope: Scope, form: Affine, axes: Axes, calls: Calls | None, bends: Iterable[float | None]
) -> Expression:
    """An expression whose parts have these curvatures, or None where that is unknown."""
    if calls is None:
        return Derived(scope, form, axes)
    kinds = {*bends, 0}
    result = Piecewise(scope, form, axes)
    result._calls = calls
    if kinds <= _CONVEX or kinds <= _CONCAVE:
        result._curvature = (1 in kinds) - (-1 in kinds)
    else:
        result._curvature = convexity.curvature(form, calls)
    return result


def called(
    function: Function, operands: Sequence[Expression], shape: Shape, axes: Axes
) -> Expression:
    """The entries of a function of these expressions."""
    scope = scope_of(operands)
    if not function.size:
        return Derived(scope, Affine(shape, []), axes)
    if not scope.is_model:
        given = (np.ravel(e.evaluate(np.zeros(0))) for e in function.arguments)
        values = function.values(*given)[: function.size].reshape(shape)
        return Derived(scope, Affine.of(shape, [], values, max(1.0, largest(values))), axes)
    calls = scope.call(function, calls_of(operands))
    return piecewise(scope, function.columns(shape), axes, calls, [function.convex])


def scope_of(expressions: Sequence[Expression]) -> Scope:
    """The one model that they all belong to."""
    scope = expressions[0]._scope
    for e in expressions:
        if not scope.is_model:
            scope = e._scope
        elif e._scope is not scope:
            e._form_in(scope)
    return scope


def calls_of(expressions: Iterable[Expression]) -> Calls | None:
    calls = None
    for e in expressions:
        if e._calls is not None:
            calls = e._calls.union(calls)
    return calls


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


def stacked(value: Any) -> Any:
    """A list with expressions in it as one expression, and anything else as it is."""
    if isinstance(value, list | tuple):
        items = [stacked(item) for item in value]
        if any(isinstance(item, Expression) for item in items):
            return stack(items)
    return value


def as_form(item: Any, scope: Scope, what: str) -> Affine:
    """An expression of this model, or a constant, as an affine array."""
    if isinstance(item, Expression):
        return item._form_in(scope)
    values, magnitude = constant(item, what)
    return Affine(shape_of(values), [], values, max(1.0, magnitude))


def _joined(arrays: Iterable[Any], how: Callable[..., Any], axis: int | None) -> Expression:
    items = list(map(stacked, arrays))
    if not any(isinstance(item, Expression) for item in items):
        raise ValueError("there must be at least one expression to join")
    expressions = [item for item in items if isinstance(item, Expression)]
    scope = scope_of(expressions)
    parts = [as_form(item, scope, f"item {k} to join") for k, item in enumerate(items)]
    form = join(parts, lambda pieces: how(pieces, axis=axis))
    axes = [
        item._axes if isinstance(item, Expression) else axes_of(item, f"item {k} to join")
        for k, item in enumerate(items)
    ]
    shared = joined(axes, len(form.shape), axis, stacked=how is np.stack)
    return piecewise(
        scope, form, shared, calls_of(expressions), (e._curvature for e in expressions)
    )


@quietly
def _running(form: Affine, axis: int) -> Values:
    return 0.0 if is_zero(form.constant) else np.full(form.shape, form.constant).cumsum(axis)


def _not_linear(
    what: str, *operands: Expression, cure: str = "one of them must be a constant"
) -> TypeError:
    rule = f"; {convexity.RULE}" if any(e._curvature for e in operands) else ""
    return TypeError(f"{what} is not linear; {cure}{rule}")


# The classes for which * means a matrix product.
_MATRIX_TYPES = (np.matrix, sp.spmatrix)

_ALLOWED = {"<=": 1, ">=": -1, "==": 0}  # the curvature of the left side
_CONVEX, _CONCAVE = {0, 1}, {0, -1}
_UNLABELLED = {np.ndarray, list, float, int}
_NUMBERS = (float, int)
_LARGE = 1e300  # a factor within this is finite as a float, and needs no other check

"""How NumPy hands its functions and ufuncs over to an expression, and what is refused."""

import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from lpnet.modeling.pandas_operators import Operand

ANSWERS: dict[Any, Callable[..., Any]] = {}
"""What answers each of NumPy's functions and ufuncs. `numpy_functions` fills it in."""

# What to write in place of some of the others, by name.
_CURES = {
    name: cure
    for names, cure in {
        "square sqrt hypot std var": "for size or spread, use abs, lpnet.norm1 or lpnet.norm_inf",
        "exp log log2 log10 log1p": "take lpnet.maximum or lpnet.minimum of a few tangents",
        "sort argmax argmin median quantile percentile": "use .max(), .min() or lpnet.sum_largest",
        "floor ceil rint round around sign": "lpnet has no integer variables, so leave it out",
        "einsum tensordot inner kron average convolve vdot vecdot matvec trapezoid bincount": (
            "write it with @, * and .sum(axis)"
        ),
        "block dstack insert pad": "use numpy.concatenate or numpy.stack",
        "split array_split hsplit vsplit unstack compress": "index the expression",
        "add.accumulate cumulative_sum": "use numpy.cumsum",
        "ptp": "write e.max() - e.min()",
        "all any": "add the comparison itself, which holds for every entry",
    }.items()
    for name in names.split()
}


class _ForTheClassOnly:
    """A method that is None on instances.

    Ufuncs look `__array_ufunc__` up on the class. Masked arrays look at the instance, and leave
    their operators to it only if they find None.
    """

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, instance: object, owner: type) -> Callable[..., Any] | None:
        return self._method if instance is None else None


class NumpyOperand(Operand):
    """The part of `Expression` that NumPy calls."""

    __slots__ = ()

    def __array__(self: Any, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        # SciPy's operators give way only to what converts to a 0-d array of objects. An array
        # expression must not pose as a scalar in there, or A.dot(x) would compute A * x.
        boxed = np.empty((), dtype=object)
        boxed[()] = _Opaque() if self.shape else self
        return boxed

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function not in ANSWERS:
            caller = sys._getframe(1).f_globals.get("__name__", "")
            if function is np.atleast_2d and caller.startswith("scipy.sparse."):
                return self.__array__().reshape(1, 1)  # how `*` of SciPy 1.13 asks for `__array__`
            raise _refusal(function.__name__)
        if kwargs.get("out") is not None:
            raise _no_output(function.__name__)
        return ANSWERS[function](*args, **kwargs)

    @_ForTheClassOnly
    def __array_ufunc__(self: Any, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if ufunc is np.multiply and method == "__call__" and inputs[1] is self and not kwargs:
            return self.__mul__(inputs[0])  # c[i] * x[i], which loops are made of
        answer = ANSWERS.get(ufunc if method == "__call__" else (ufunc, method))
        if answer is None:
            raise _refusal(ufunc.__name__ + ("" if method == "__call__" else f".{method}"))
        if not kwargs:
            return answer(*inputs)
        if "out" in kwargs:
            raise _no_output(ufunc.__name__)
        if method == "__call__":
            raise TypeError(
                f"numpy.{ufunc.__name__} takes no {next(iter(kwargs))}= with expressions"
            )
        return answer(*inputs, **kwargs)


def _refusal(name: str) -> TypeError:
    cure = _CURES.get(name, "use operators, abs, lpnet.maximum or lpnet.minimum")
    return TypeError(
        f"numpy.{name} does not take expressions, which must stay linear or piecewise linear; "
        f"{cure}, or apply it to res[expression] after a solve"
    )


def _no_output(name: str) -> TypeError:
    return TypeError(
        f"numpy.{name} cannot store an expression in an array of numbers; write a = a + x, "
        "not a += x, and leave out `out`"
    )


class _Opaque:
    """What NumPy gets for an array expression."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError(
            "an expression is not an array of numbers; write A @ x, not A.dot(x), and "
            "numpy.concatenate, not numpy.r_ or numpy.array"
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _refuse
    __le__ = __ge__ = __float__ = _refuse

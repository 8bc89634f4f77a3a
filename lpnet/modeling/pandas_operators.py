"""Makes pandas leave `@` and its in-place operators to expressions.

Its other operators give way to `__pandas_priority__`. These ignore it and wrap whatever they
compute in a Series, so no method of an expression can reach them. They are wrapped, and behave
the same for every other operand. lpnet never imports pandas: the wrapping happens when a model is
made or unpickled, and only if the user has imported pandas by then.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

# Each method of pandas that does not give way, and the method of ours that answers it.
_REFLECTED = {
    "__matmul__": "__rmatmul__",
    "dot": "__rmatmul__",
    "__iadd__": "__radd__",
    "__isub__": "__rsub__",
    "__imul__": "__rmul__",
    "__itruediv__": "__rtruediv__",
}


class Operand:
    """An operand to which arrays and pandas objects leave their operators."""

    __slots__ = ()

    __array_priority__ = 1000
    __pandas_priority__ = 5000


def take_over_from_pandas() -> None:
    """Wrap the operators, if the user has imported pandas."""
    pandas = sys.modules.get("pandas")
    if hasattr(pandas, "DataFrame") and hasattr(pandas, "Series"):
        _wrap_operators(pandas)


@functools.cache
def _wrap_operators(pandas: Any) -> None:
    for kind in (pandas.Series, pandas.DataFrame):
        for name, reflected in _REFLECTED.items():
            setattr(kind, name, _giving_way(getattr(kind, name), reflected))


def _giving_way(operator: Callable[[Any, Any], Any], reflected: str) -> Callable[[Any, Any], Any]:
    @functools.wraps(operator)
    def wrapped(self: Any, other: Any) -> Any:
        if isinstance(other, Operand):
            return getattr(other, reflected)(self)
        return operator(self, other)

    return wrapped

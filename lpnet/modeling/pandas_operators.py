"""Makes pandas leave `@` and its in-place operators to expressions.

Its other operators give way to `__pandas_priority__`. These ignore it and wrap whatever they
compute in a Series, so no method of an expression can reach them. They are wrapped, and behave
the same for every other operand. lpnet never imports pandas: the wrapping happens when a model is
made or unpickled, and only if the user has imported pandas by then.
"""

import functools
import os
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
    """Each is wrapped in the class that defines it, so it is inherited and pickled as before."""
    # pandas warns at the first frame outside its own folder, which has to be the user's.
    place = os.path.join(os.path.dirname(pandas.__file__), "<wrapped by lpnet>")
    for kind in {*pandas.Series.__mro__, *pandas.DataFrame.__mro__}:
        for name in _REFLECTED.keys() & vars(kind).keys():
            wrapped = _giving_way(vars(kind)[name], _REFLECTED[name])
            wrapped.__code__ = wrapped.__code__.replace(co_filename=place)
            setattr(kind, name, wrapped)


def _giving_way(operator: Callable[[Any, Any], Any], reflected: str) -> Callable[[Any, Any], Any]:
    @functools.wraps(operator)
    def wrapped(self: Any, other: Any) -> Any:
        if isinstance(other, Operand):
            return getattr(other, reflected)(self)
        # pandas 2 counts the references to `self` to decide on a warning, so none stays here.
        handed_on = [self]
        del self
        return operator(handed_on.pop(), other)

    return wrapped

"""Makes pandas leave `@` and its in-place operators to expressions.

Its other operators give way to `__pandas_priority__`. These ignore it and wrap whatever they
compute in a Series, so no method of an expression can reach them. They are wrapped, and behave
as before for every other operand.
"""

import functools
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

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

    __array_ufunc__ = None
    __array_priority__ = 1000
    __pandas_priority__ = 5000


@functools.cache
def take_over_from_pandas() -> None:
    """Wrap the operators now, or else as soon as the user imports pandas."""
    if sys.modules.get("pandas") is None:
        sys.meta_path.insert(0, _AfterImport())
    else:
        _wrap_operators(importlib.import_module("pandas"))


def _wrap_operators(pandas: ModuleType) -> None:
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


class _AfterImport:
    """A finder that leaves pandas to the others, and wraps its operators once it has loaded."""

    def __init__(self) -> None:
        self._asking = False

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "pandas" or self._asking:
            return None
        self._asking = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._asking = False
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _wrap_operators(module)

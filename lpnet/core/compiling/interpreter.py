"""A kernel's own source, run by Python while its machine code is being made.

That is a few hundred times slower, but on a small problem far quicker than compiling, and the
method and its answer stay the same. The run works on copies, which are written back at its end. So
it can be given up at any point: when its time is spent, and wherever Python's arithmetic parts from
the machine's, as on an overflow or a division by zero.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cache
from itertools import combinations
from numbers import Number
from types import FunctionType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lpnet.core.interrupts import uninterrupted

F = TypeVar("F", bound=Callable[..., Any])

_PER_ENTRY = 1e-7  # seconds: the least that Python spends on an entry that it reads

_equivalents: dict[int, Callable[..., Any]] = {}
# When the run ends by the thread's own time, and the earliest that this can be by the wall's.
_end = ContextVar[list[float]]("end")


class GivenUp(Exception):
    """The kernel must be compiled. Its arguments are unchanged."""


def in_python(compiled: Any) -> Callable[[F], F]:
    """Name what Python runs for an intrinsic, or for a hot kernel whose loops NumPy has."""

    def register(function: F) -> F:
        _equivalents[id(compiled)] = function
        return function

    return register


class Translation(NamedTuple):
    function: Callable[..., Any]
    sources: frozenset[Any]  # the code objects that it reaches, which the compiler would work on
    in_numpy: bool  # then it is quick and never gives up, and so needs no copies


@cache
def translation(dispatcher: Any) -> Translation:
    """A kernel or subroutine with Python's version of all that it calls."""
    source = dispatcher.py_func
    names, sources = {"range": _range}, {source.__code__}
    if id(dispatcher) in _equivalents:
        return Translation(_equivalents[id(dispatcher)], frozenset(sources), True)
    if source.__closure__:
        raise GivenUp
    for name in source.__globals__.keys() & source.__code__.co_names:
        value = source.__globals__[name]
        if hasattr(value, "py_func"):
            value, reached, _ = translation(value)
            sources |= reached
        elif id(value) in _equivalents:
            value = _equivalents[id(value)]
        elif not _means_the_same(value):
            raise GivenUp
        names[name] = value
    code = source.__code__.replace(co_consts=_ieee(source.__code__.co_consts))
    function = FunctionType(code, names, source.__name__, source.__defaults__)
    return Translation(function, frozenset(sources), False)


def _ieee(value: Any) -> Any:
    """With NumPy's floats, which may be divided by 0."""
    if type(value) is tuple:
        return tuple(map(_ieee, value))
    return np.float64(value) if isinstance(value, float) else value


def _means_the_same(value: Any) -> bool:
    if isinstance(value, type):
        return issubclass(value, np.integer | np.float64)
    return value is np or value is math or isinstance(value, Number | tuple | np.ndarray)


def _range(*limits: int) -> range:
    """Every long run begins loops all the time, so this is where it looks at the clock."""
    end = _end.get()
    if (now := time.perf_counter()) > end[1]:  # which is cheaper to read
        if (left := end[0] - time.thread_time()) < 0:
            raise GivenUp
        end[1] = now + left
    return range(*limits)


def interpret(kernel: Translation, arguments: Sequence[Any], seconds: float) -> Any:
    """What the kernel would return and write, within about `seconds`. Or else `GivenUp`.

    They are this thread's own seconds, since a busy machine would slow the compiler as much.
    """
    if kernel.in_numpy and seconds > 0:
        with np.errstate(all="ignore"):
            return _plain(kernel.function(*arguments))
    arrays = list({id(array): array for array in _arrays_in(arguments)}.values())
    if sum(array.size for array in arrays) * _PER_ENTRY > seconds or _overlap(arrays):
        raise GivenUp
    before = [array.copy("K") for array in arrays]
    after = {id(array): old.copy("K") for array, old in zip(arrays, before, strict=True)}
    token = _end.set([time.thread_time() + seconds, time.perf_counter() + seconds])
    try:
        with np.errstate(all="ignore", over="raise"):
            returned = _plain(kernel.function(*(_argument(value, after) for value in arguments)))
    except Exception as error:
        raise GivenUp from error
    finally:
        _end.reset(token)
    # Only what has changed is written, since other threads may be filling the rest.
    with uninterrupted():
        for array, old in zip(arrays, before, strict=True):
            new, raw = after[id(array)], np.dtype((np.void, array.itemsize))
            if new.tobytes() != old.tobytes():
                np.copyto(array.view(raw), new.view(raw), where=new.view(raw) != old.view(raw))
    return returned


def _arrays_in(values: Sequence[Any]) -> list[np.ndarray]:
    nested = [array for value in values if isinstance(value, tuple) for array in _arrays_in(value)]
    return nested + [value for value in values if isinstance(value, np.ndarray)]


def _overlap(arrays: list[np.ndarray]) -> bool:
    return any(np.may_share_memory(a, b) for a, b in combinations(arrays, 2))


def _argument(value: Any, copies: dict[int, np.ndarray]) -> Any:
    if getattr(value, "dtype", None) == np.float32:  # NumPy would keep its sums in single precision
        raise GivenUp
    if isinstance(value, np.ndarray):
        return _Records(copies[id(value)]) if value.dtype.names else copies[id(value)]
    if type(value) is tuple:
        return tuple(_argument(part, copies) for part in value)
    if isinstance(value, tuple):
        if not value:  # it stands for its methods, which may call compiled code
            raise GivenUp
        return type(value)(*(_argument(part, copies) for part in value))
    if not isinstance(value, Number | np.bool_ | None):
        raise GivenUp
    return _ieee(value)


def _plain(returned: Any) -> Any:
    """In Python's own types, as numba returns them."""
    if isinstance(returned, tuple):
        return tuple(map(_plain, returned))
    if isinstance(returned, np.ndarray):
        raise GivenUp
    return returned.item() if isinstance(returned, np.generic) else returned


class _Records:
    """A structured array whose elements have attributes. `np.recarray` is far slower."""

    def __init__(self, array: np.ndarray) -> None:
        self._columns = [array[name] for name in array.dtype.names or ()]
        self._record = _record_class(array.dtype.names)

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self, index: int) -> Any:
        record = self._record()
        record._columns, record._index = self._columns, index
        return record


@cache
def _record_class(names: tuple[str, ...]) -> type:
    def field(k: int) -> property:
        def write(record: Any, value: Any) -> None:
            record._columns[k][record._index] = value

        return property(lambda record: record._columns[k][record._index], write)

    fields = {name: field(k) for k, name in enumerate(names)}
    return type("Record", (), {"__slots__": ("_columns", "_index"), **fields})

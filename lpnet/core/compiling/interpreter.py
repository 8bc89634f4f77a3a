"""A kernel's own source, run by Python while its machine code is being made.

That is about a hundred times slower, but on a small problem far quicker than compiling, and the
method and its answer stay the same. The run works on copies, which are written back at its end. So
it can be given up at any point: when its time is spent, and wherever Python's arithmetic parts from
the machine's, as on an overflow.

Python's own numbers, read through memoryviews, are three times as quick as NumPy's scalars. A
kernel that fails with them, as on a division by zero or a row of a matrix, runs again with NumPy's.
"""

import builtins
import math
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import make_dataclass
from dis import opmap
from functools import cache
from itertools import combinations
from numbers import Number
from operator import attrgetter
from types import FunctionType, SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lpnet.core.interrupts import uninterrupted

F = TypeVar("F", bound=Callable[..., Any])

_PER_ENTRY = 2e-7  # seconds that Python is taken to spend on each entry of a kernel's arrays

_equivalents: dict[int, Callable[..., Any]] = {}
_need_numpy: set[Any] = set()  # the kernels that have failed with Python's numbers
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
def translation(dispatcher: Any, native: bool = False) -> Translation:
    """A kernel or subroutine with Python's version of all that it calls.

    It computes with NumPy's scalars, or with Python's `native` numbers.
    """
    source = dispatcher.py_func
    names, sources = {"__builtins__": builtins, "range": _range}, {source.__code__}
    if id(dispatcher) in _equivalents:
        return Translation(_equivalents[id(dispatcher)], frozenset(sources), True)
    # ~True is −2 in Python.
    if source.__closure__ or (native and opmap["UNARY_INVERT"] in source.__code__.co_code[::2]):
        raise GivenUp
    for name in source.__globals__.keys() & source.__code__.co_names:
        value = source.__globals__[name]
        if hasattr(value, "py_func"):
            value, reached, _ = translation(value, native)
            sources |= reached
        elif id(value) in _equivalents:
            value = _equivalents[id(value)]
        elif not _means_the_same(value):
            raise GivenUp
        names[name] = (_NATIVE if native else _IEEE).get(id(value), value)
    code = source.__code__
    if not native:
        code = code.replace(co_consts=_ieee(code.co_consts))
    function = FunctionType(code, names, source.__name__, source.__defaults__)
    return Translation(function, frozenset(sources), False)


def _unsigned(value: float) -> int:
    return int(value) & 0xFFFF_FFFF_FFFF_FFFF


# What stands in for a kernel's globals, by their ids. math.log(0) would raise an error.
_CASTS = {"uint64": _unsigned, "int64": int, "float64": float}
_NATIVE: dict[int, Any] = {id(getattr(np, name)): cast for name, cast in _CASTS.items()}
_NATIVE[id(np)] = SimpleNamespace(**vars(np) | _CASTS)
_IEEE = {id(math): SimpleNamespace(**vars(math) | {"log": np.log, "sqrt": np.sqrt})}


def _ieee(value: Any) -> Any:
    """With NumPy's floats, which may be divided by 0."""
    if type(value) is tuple:
        return tuple(map(_ieee, value))
    return np.float64(value) if isinstance(value, float) else value


def _means_the_same(value: Any) -> bool:
    if isinstance(value, type):
        return issubclass(value, np.integer | np.float64 | tuple)
    return value is np or value is math or isinstance(value, Number | tuple | np.ndarray)


def _range(*limits: int) -> range:
    """Every long run begins loops all the time, so this is where it looks at the clock."""
    end = _end.get()
    if (now := time.perf_counter()) > end[1]:  # which is cheaper to read
        if (left := end[0] - time.thread_time()) < 0:
            raise GivenUp
        end[1] = now + left
    return range(*limits)


def interpret(dispatcher: Any, arguments: Sequence[Any], seconds: float) -> Any:
    """What the kernel would return and write, within about `seconds`. Or else `GivenUp`.

    They are this thread's own seconds, since a busy machine would slow the compiler as much.
    """
    kernel, end = translation(dispatcher), time.thread_time() + seconds
    if kernel.in_numpy and seconds > 0:
        with np.errstate(all="ignore"):
            return _plain(kernel.function(*arguments))
    if dispatcher not in _need_numpy:
        try:
            return _run(dispatcher, arguments, end, native=True)
        except GivenUp:
            _need_numpy.add(dispatcher)
    return _run(dispatcher, arguments, end, native=False)


def _run(dispatcher: Any, arguments: Sequence[Any], end: float, native: bool) -> Any:
    function, seconds = translation(dispatcher, native).function, end - time.thread_time()
    arrays = list({id(array): array for array in _arrays_in(arguments)}.values())
    if sum(array.size for array in arrays) * _PER_ENTRY > seconds or _overlap(arrays):
        raise GivenUp
    before = [array.copy("K") for array in arrays]
    after = {id(array): old.copy("K") for array, old in zip(arrays, before, strict=True)}
    token = _end.set([end, time.perf_counter() + seconds])
    try:
        with np.errstate(all="ignore", over="raise"):
            views = {key: _view(copy, native) for key, copy in after.items()}
            returned = _plain(function(*(_argument(value, views, native) for value in arguments)))
        for view in views.values():
            if isinstance(view, _Records):
                view.write_back()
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


def _view(array: np.ndarray, native: bool) -> Any:
    return _Records(array, native) if array.dtype.names else array.data if native else array


def _argument(value: Any, views: dict[int, Any], native: bool) -> Any:
    if getattr(value, "dtype", None) == np.float32:  # NumPy would keep its sums in single precision
        raise GivenUp
    if isinstance(value, np.ndarray):
        return views[id(value)]
    if type(value) is tuple:
        return tuple(_argument(part, views, native) for part in value)
    if isinstance(value, tuple):
        if not value:  # it stands for its methods, which may call compiled code
            raise GivenUp
        return type(value)(*(_argument(part, views, native) for part in value))
    if not isinstance(value, Number | np.bool_ | None):
        raise GivenUp
    return _plain(value) if native else _ieee(value)


def _plain(returned: Any) -> Any:
    """In Python's own types, as numba returns them."""
    if isinstance(returned, tuple):
        return tuple(map(_plain, returned))
    if isinstance(returned, np.ndarray | memoryview):
        raise GivenUp
    return returned.item() if isinstance(returned, np.generic) else returned


class _Records(dict[int, Any]):
    """A structured array whose elements, once read, are objects. `np.recarray` is far slower."""

    __setitem__ = __iter__ = None  # type: ignore[assignment]  # a dict's would mean something else

    def __init__(self, array: np.ndarray, native: bool) -> None:
        self._array, self._record = array, _record_class(array.dtype.names)
        self._fields = array.item if native else array.__getitem__

    def __len__(self) -> int:
        return len(self._array)

    def __missing__(self, index: int) -> Any:
        if -len(self) <= index < 0:
            return self[index + len(self)]
        return self.setdefault(index, self._record(*self._fields(index)))

    def write_back(self) -> None:
        fields = attrgetter(*self._array.dtype.names or ())
        self._array[list(self.keys())] = list(map(fields, self.values()))


@cache
def _record_class(names: tuple[str, ...]) -> type:
    return make_dataclass("Record", names, slots=True, eq=False, repr=False)

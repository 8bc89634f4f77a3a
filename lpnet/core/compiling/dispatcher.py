"""What lpnet adds to numba's dispatchers: a cache, a quiet compile, and an answer in the meantime.

A kernel that is not in the cache is interpreted, while another process compiles it. Once that has
taken a share of the time that compiling would, it is compiled here. So small problems do not wait,
and large ones lose little.

Nothing here runs once a kernel has its machine code. Should numba rename what is replaced here, the
replacements go unused, and kernels are compiled in each process.
"""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

import numba

from lpnet.core.compiling import background
from lpnet.core.compiling.cache import KernelCache, writable_folder
from lpnet.core.compiling.interpreter import GivenUp, interpret, translation
from lpnet.core.compiling.notice import waiting
from lpnet.core.compiling.signatures import described
from lpnet.core.interrupts import allow_interrupt, uninterrupted
from lpnet.core.limits import off_the_clock

# The seconds for which a kernel is interpreted, and more for each byte of its code: nearly as long
# as its compile. More would spare some middling problems a compile, and cost large ones that time.
_PATIENCE, _PATIENCE_PER_BYTE = 0.25, 4e-4
_LOOK_AGAIN = 0.2  # seconds between two looks into the cache, each as dear as a small call

KERNELS: dict[str, Any] = {}
"""Those of the modules imported so far, by their full names."""
CALLED: set[tuple[str, tuple[Any, ...]]] = set()
"""The kernels that Python has called, each with its arguments' types."""

_may_interpret = ContextVar("may_interpret", default=True)


@contextmanager
def compiled_only() -> Iterator[None]:
    """For kernels that talk to each other across threads, which copies of their arrays cannot."""
    token = _may_interpret.set(False)
    try:
        yield
    finally:
        _may_interpret.reset(token)


def new_subroutine(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(function, **options)
    if hasattr(dispatcher, "compile"):
        dispatcher.compile = partial(_compile, dispatcher.compile)
    return dispatcher


def new_kernel(function: Callable[..., Any], **options: Any) -> Any:
    name, dispatcher = (
        f"{function.__module__}.{function.__name__}",
        new_subroutine(function, **options),
    )
    dispatcher._cache = KernelCache(function)
    if hasattr(dispatcher, "_compile_for_args"):
        dispatcher._compile_for_args = _Meanwhile(name, dispatcher)
    KERNELS[name] = dispatcher
    return dispatcher


def _compile(compile: Callable[[Any], Any], signature: Any) -> Any:
    """A long compile comes here for each subroutine, where numba is ready for errors of typing."""
    with uninterrupted(), off_the_clock():
        allow_interrupt()
        return compile(signature)


class _Meanwhile:
    """numba asks this for something to call, when it has no machine code for the arguments."""

    def __init__(self, name: str, dispatcher: Any) -> None:
        self._name, self._dispatcher = name, dispatcher
        self._compile_for_args = dispatcher._compile_for_args
        self._spent, self._looked = 0.0, -math.inf
        self._signature: tuple[Any, ...] = ()  # at the last look into the cache
        self._requested: set[tuple[Any, ...]] = set()

    def __call__(self, *arguments: Any) -> Callable[..., Any]:
        with off_the_clock():
            missing = self._is_missing(arguments)
            if missing and self._spent < math.inf and _need_not_wait():
                try:
                    with waiting(long=False):
                        returned = self._interpreted(arguments)
                except GivenUp:
                    self._spent = math.inf
                else:
                    self._request()
                    return lambda *_: returned
            with uninterrupted(), waiting(long=True) if missing else nullcontext():
                CALLED.add((self._name, tuple(map(numba.typeof, arguments))))
                return self._compile_for_args(*arguments)

    def _is_missing(self, arguments: tuple[Any, ...]) -> bool:
        if time.perf_counter() - self._looked > _LOOK_AGAIN:
            with uninterrupted():
                self._signature = tuple(map(numba.typeof, arguments))
                if self._dispatcher._cache.holds(self._signature, self._dispatcher):
                    return False
            self._looked = time.perf_counter()
        return True

    def _interpreted(self, arguments: tuple[Any, ...]) -> Any:
        kernel, began = translation(self._dispatcher), time.thread_time()
        patience = _PATIENCE + _PATIENCE_PER_BYTE * sum(len(c.co_code) for c in kernel.sources)
        returned = interpret(self._dispatcher, arguments, patience - self._spent)
        self._spent += time.thread_time() - began
        return returned

    def _request(self) -> None:
        if self._signature not in self._requested and (folder := writable_folder()) is not None:
            self._requested.add(self._signature)
            # If this fails, as on a full disk, the kernel is compiled here once it is worth it.
            with uninterrupted(), suppress(Exception):
                background.request(folder, self._name, described(self._signature))


def _need_not_wait() -> bool:
    """Where no other process can fill the cache, this one does, for the sake of later ones."""
    if not _may_interpret.get() or os.environ.get("LPNET_BACKGROUND") == "0":
        return False
    return background.can_start() or writable_folder() is None

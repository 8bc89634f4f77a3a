"""What lpnet adds to numba's dispatchers: its own cache, and a compile that disturbs no solve.

Nothing here runs once a kernel has its machine code. Should numba rename what is replaced here, the
replacements go unused, and kernels are compiled in each process.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from lpnet.core.compiling.cache import KernelCache
from lpnet.core.compiling.notice import tell_if_long
from lpnet.core.interrupts import allow_interrupt, uninterrupted
from lpnet.core.limits import off_the_clock

KERNELS: dict[str, Any] = {}
"""Those of the modules imported so far, by their full names."""


def new_subroutine(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(function, **options)
    if hasattr(dispatcher, "compile"):
        dispatcher.compile = partial(_compile, dispatcher.compile)
    return dispatcher


def new_kernel(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = new_subroutine(function, **options)
    dispatcher._cache = KernelCache(function)
    KERNELS[f"{function.__module__}.{function.__qualname__}"] = dispatcher
    return dispatcher


def _compile(compile: Callable[[Any], Any], signature: Any) -> Any:
    """A long compile comes here for each subroutine, where numba is ready for errors of typing."""
    with uninterrupted(), off_the_clock():
        allow_interrupt()
        entry_point = compile(signature)
        tell_if_long()
        return entry_point

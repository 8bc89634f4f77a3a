"""How kernels are compiled.

Kernels are free functions on arrays and scalars. They allocate nothing and use plain loops, which
keeps compiling short, and each has one signature: contiguous, writable arrays of fixed types.
Sparse indices are unsigned, which spares numba's test for negative subscripts.

None uses `parallel=True`, whose OpenMP layer does not survive a fork: see linalg/threads.py.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from lpnet.core.interrupts import uninterrupted

with uninterrupted():
    import numba
    from llvmlite import ir
    from numba.extending import intrinsic

    from lpnet.core.compiling.dispatcher import new_kernel, new_subroutine
    from lpnet.core.compiling.interpreter import in_python as in_python

R = TypeVar("R")

# Nothing is allocated, so no reference is counted (_nrt).
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INLINED = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}
_NO_NAN = _REORDER | {"nnan"}


def kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile a function that Python calls, with arithmetic in the order written."""
    return new_kernel(function, **_OPTIONS)


def vector_kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile a function that Python calls, and whose sums may be reordered."""
    return new_kernel(function, fastmath=_REORDER, **_OPTIONS)


def minimum_kernel(function: Callable[..., R]) -> Callable[..., R]:
    """A `vector_kernel` whose minima vectorise too. NaN must not reach it; infinities may."""
    return new_kernel(function, fastmath=_NO_NAN, **_OPTIONS)


def subroutine(function: Callable[..., R]) -> Callable[..., R]:
    """Compile a function that only kernels call, to be inlined by LLVM."""
    return new_subroutine(function, fastmath=_REORDER, **_INLINED)


def ordered_subroutine(function: Callable[..., R]) -> Callable[..., R]:
    """A `subroutine` that rounds alike in every caller, as its arithmetic is not reordered."""
    return new_subroutine(function, fastmath=False, **_INLINED)


def minimum_subroutine(function: Callable[..., R]) -> Callable[..., R]:
    """A `subroutine` with the rules of a `minimum_kernel`."""
    return new_subroutine(function, fastmath=_NO_NAN, **_INLINED)


@intrinsic
def scalar_loop(_):  # type: ignore[no-untyped-def]
    """Keep the enclosing loop scalar. Vector gathers are slower on short indexed loops."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return numba.types.void(), generate


@intrinsic
def release(_, flags, index):  # type: ignore[no-untyped-def]
    """Set flags[index]. A thread that `acquire`s it then sees all that this one has written."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(flags)(context, builder, arguments[0]).data
        builder.store_atomic(ir.IntType(64)(1), builder.gep(data, [arguments[1]]), "release", 8)

    return numba.types.void(flags, numba.types.int64), generate


@intrinsic
def acquire(_, flags, index):  # type: ignore[no-untyped-def]
    """flags[index], of 64 bits, which another thread may `release`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(flags)(context, builder, arguments[0]).data
        return builder.load_atomic(builder.gep(data, [arguments[1]]), "acquire", 8)

    return numba.types.int64(flags, numba.types.int64), generate


in_python(scalar_loop)(lambda: None)

"""SciPy's BLAS, callable from kernels that are cached on disk.

A function's address cannot be cached, but its name can: each routine is registered with LLVM
under a name of ours whenever this module is imported.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

for _name in ("dgemm", "dtrsm"):
    binding.add_symbol(
        f"lpnet_{_name}", get_cython_function_address("scipy.linalg.cython_blas", _name)
    )

_BYTE, _INT, _DOUBLE = ir.IntType(8), ir.IntType(32), ir.DoubleType()


def _call(builder: Any, name: str, arguments: list[Any]) -> None:
    """Call by reference, as Fortran does. Integers are narrowed to BLAS's 32 bits."""
    pointers = []
    for value in arguments:
        if isinstance(value, str):
            value = _BYTE(ord(value))
        elif isinstance(value.type, ir.IntType):
            value = builder.trunc(value, _INT)
        if not isinstance(value.type, ir.PointerType):
            value = cgutils.alloca_once_value(builder, value)
        pointers.append(builder.bitcast(value, cgutils.voidptr_t))
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
    builder.call(cgutils.get_or_insert_function(builder.module, signature, name), pointers)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


@intrinsic
def multiply(  # type: ignore[no-untyped-def]
    _, C, c_at, c_stride, B, b_at, b_stride, T, t_at, rows, columns, depth, kept
):
    """C ← kept · C + B Tᵀ, for column-major blocks at these offsets. T has no gaps."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        C, B, T = (
            _address(context, builder, signature.args[k], *arguments[k : k + 2]) for k in (0, 3, 6)
        )
        c_stride, b_stride, (rows, columns, depth, kept) = arguments[2], arguments[5], arguments[8:]
        operands = [rows, columns, depth, _DOUBLE(1.0), B, b_stride, T, columns, kept, C, c_stride]
        _call(builder, "lpnet_dgemm", ["N", "T", *operands])

    whole = types.int64
    return types.void(C, whole, whole, B, whole, whole, T, *[whole] * 4, types.float64), generate


@intrinsic
def divide_by_unit_triangle(_, store, at, height, width):  # type: ignore[no-untyped-def]
    """B ← B L⁻ᵀ, where [L; B] is the column-major panel at store[at], and L has a unit diagonal."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        store, at, height, width = arguments
        L = _address(context, builder, signature.args[0], store, at)
        B, rows = builder.gep(L, [width]), builder.sub(height, width)
        operands = ["R", "L", "T", "U", rows, width, _DOUBLE(1.0), L, height, B, height]
        _call(builder, "lpnet_dtrsm", operands)

    return types.void(store, *[types.int64] * 3), generate

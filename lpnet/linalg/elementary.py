"""exp and log for kernels, as straight-line code that LLVM can vectorise. libm's cannot be."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lpnet.core.jit import in_python

_DOUBLE, _LONG = ir.DoubleType(), ir.IntType(64)
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # ln 2, in two parts
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # √½


def _horner(builder: Any, x: Any, coefficients: list[float]) -> Any:
    total = _DOUBLE(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = _multiply_add(builder, total, x, _DOUBLE(coefficient))
    return total


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    signature = ir.FunctionType(_DOUBLE, [_DOUBLE] * 3)
    function = builder.module.declare_intrinsic("llvm.fmuladd", [_DOUBLE], signature)
    return builder.call(function, [a, b, c])


@intrinsic
def exp(_, x):  # type: ignore[no-untyped-def]
    """eˣ = 2ᵏ eʳ to a few units in the last place, for |x| ≤ 700."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (x,) = arguments
        # The offset makes truncation round to nearest, and is the exponent's bias as well.
        biased = _multiply_add(builder, x, _DOUBLE(1 / math.log(2)), _DOUBLE(1023.5))
        exponent = builder.fptosi(biased, ir.IntType(32))
        k = builder.sitofp(builder.sub(exponent, exponent.type(1023)), _DOUBLE)
        r = _multiply_add(builder, k, _DOUBLE(-_LN2_HIGH), x)
        r = _multiply_add(builder, k, _DOUBLE(-_LN2_LOW), r)
        series = _horner(builder, r, [1 / math.factorial(power) for power in range(13)])
        power = builder.bitcast(builder.shl(builder.zext(exponent, _LONG), _LONG(52)), _DOUBLE)
        return builder.fmul(series, power)

    return types.float64(types.float64), generate


@intrinsic
def log(_, x):  # type: ignore[no-untyped-def]
    """log x = k log 2 + 2 artanh((f − 1)/(f + 1)) for x = 2ᵏ f, which must be a normal float."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _LONG)
        k = builder.ashr(builder.sub(bits, _LONG(_ROOT_HALF_BITS)), _LONG(52))
        f = builder.bitcast(builder.sub(bits, builder.shl(k, _LONG(52))), _DOUBLE)
        s = builder.fdiv(builder.fsub(f, _DOUBLE(1.0)), builder.fadd(f, _DOUBLE(1.0)))
        series = _horner(builder, builder.fmul(s, s), [2 / (2 * power + 1) for power in range(10)])
        whole = builder.sitofp(builder.trunc(k, ir.IntType(32)), _DOUBLE)
        return _multiply_add(builder, whole, _DOUBLE(math.log(2)), builder.fmul(s, series))

    return types.float64(types.float64), generate


in_python(exp)(np.exp)
in_python(log)(np.log)

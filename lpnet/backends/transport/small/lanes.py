"""Pointers, and vectors of four floats, for kernels whose rows are short.

LLVM's own vectors pay off only from about 50 entries on, and slicing an array costs as much as a
row of 20. So these kernels pad their rows to whole vectors, and reach them through pointers.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lpnet.core.jit import in_python, subroutine

LANES = 4  # fill one register of AVX, or two of NEON

Lanes: TypeAlias = Any  # a vector, with +, −, × and ÷ lane by lane
Pointer: TypeAlias = Any  # to floats or to integers, which it indexes as an array does

_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes()


def _emitting(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, arguments: build(builder, *arguments)


def _vector_at(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), _VECTOR.as_pointer())


def _shuffled(builder: Any, x: Any, y: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(x, y, ir.VectorType(_LANE, LANES)(order))


def _lesser(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _folded(builder: Any, x: Any, combine: Callable[..., Any]) -> Any:
    for order in ([2, 3, 0, 1], [1, 0, 3, 2]):
        x = combine(builder, x, _shuffled(builder, x, x, order))
    return builder.extract_element(x, _LANE(0))


@intrinsic
def at(_, source, offset):  # type: ignore[no-untyped-def]
    """A pointer to source[offset], for a pointer or a flat view of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, step = arguments
        if isinstance(source, types.Array):
            first = context.make_array(source)(context, builder, first).data
        return builder.gep(first, [step])

    return types.CPointer(source.dtype)(source, types.int64), generate


@intrinsic
def load(_, pointer, offset):  # type: ignore[no-untyped-def]
    return _lanes(pointer, types.int64), _emitting(
        lambda builder, *place: builder.load(_vector_at(builder, *place), align=8)
    )


@intrinsic
def store(_, pointer, offset, x):  # type: ignore[no-untyped-def]
    def build(builder: Any, pointer: Any, offset: Any, x: Any) -> None:
        builder.store(x, _vector_at(builder, pointer, offset), align=8)

    return types.void(pointer, types.int64, x), _emitting(build)


@intrinsic
def repeated(_, value):  # type: ignore[no-untyped-def]
    def build(builder: Any, value: Any) -> Any:
        x = builder.insert_element(_VECTOR(None), value, _LANE(0))
        return _shuffled(builder, x, x, [0] * LANES)

    return _lanes(types.float64), _emitting(build)


def _define(functions: tuple[Any, ...], instruction: Callable[..., Any]) -> None:
    """Let an operator work on two vectors. A product may fuse with the sum that takes it."""
    for function in functions:
        type_callable(function)(lambda _: lambda x, y: _lanes if x == y == _lanes else None)
        lower_builtin(function, _Lanes, _Lanes)(_emitting(partial(instruction, flags=["contract"])))


_define((operator.add, operator.iadd), ir.IRBuilder.fadd)
_define((operator.sub,), ir.IRBuilder.fsub)
_define((operator.mul,), ir.IRBuilder.fmul)
_define((operator.truediv,), ir.IRBuilder.fdiv)


@intrinsic
def magnitude(_, x):  # type: ignore[no-untyped-def]
    def build(builder: Any, x: Any) -> Any:
        return builder.fneg(_lesser(builder, x, builder.fneg(x)))

    return _lanes(x), _emitting(build)


@intrinsic
def lane_sums(_, w, x, y, z):  # type: ignore[no-untyped-def]
    """The vector of four vectors' sums."""

    def halved(builder: Any, x: Any, y: Any, *orders: list[int]) -> Any:
        return builder.fadd(*(_shuffled(builder, x, y, order) for order in orders))

    def build(builder: Any, w: Any, x: Any, y: Any, z: Any) -> Any:
        low, high = (halved(builder, *two, [0, 4, 2, 6], [1, 5, 3, 7]) for two in ((w, x), (y, z)))
        return halved(builder, low, high, [0, 1, 4, 5], [2, 3, 6, 7])

    return _lanes(w, x, y, z), _emitting(build)


@intrinsic
def lesser(_, x, y):  # type: ignore[no-untyped-def]
    return _lanes(x, y), _emitting(_lesser)


@intrinsic
def least_lane(_, x):  # type: ignore[no-untyped-def]
    return types.float64(x), _emitting(lambda builder, x: _folded(builder, x, _lesser))


@intrinsic
def lane_sum(_, x):  # type: ignore[no-untyped-def]
    return types.float64(x), _emitting(lambda builder, x: _folded(builder, x, ir.IRBuilder.fadd))


@intrinsic
def lane_of(_, x, value):  # type: ignore[no-untyped-def]
    """The first lane in which x equals `value`, or LANES."""

    def build(builder: Any, x: Any, value: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("==", x, value), ir.IntType(LANES))
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))

    return types.int64(x, value), _emitting(build)


@subroutine
def padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@subroutine
def least_difference(row: Pointer, g: Pointer, width: int) -> float:
    """min(row − g). Two running minima hide each other's latency."""
    one = other = load(row, 0) - load(g, 0)
    j = width & LANES
    while j < width:
        one = lesser(one, load(row, j) - load(g, j))
        other = lesser(other, load(row, j + LANES) - load(g, j + LANES))
        j += 2 * LANES
    return least_lane(lesser(one, other))


# For Python, a pointer is a slice to the end, and a vector is an array.
in_python(at)(lambda source, offset: (source.ravel() if source.ndim > 1 else source)[offset:])
in_python(load)(lambda pointer, offset: np.array(pointer[offset : offset + LANES]))
in_python(store)(lambda pointer, offset, x: operator.setitem(pointer[offset:], slice(LANES), x))
in_python(repeated)(lambda value: np.array([value] * LANES, float))
in_python(magnitude)(np.abs)
in_python(lane_sums)(lambda *vectors: np.add.reduce(vectors, axis=1))
in_python(lesser)(lambda x, y: np.where(x < y, x, y))
in_python(lane_sum)(lambda x: sum(x.tolist()))
in_python(least_difference)(lambda row, g, width: np.subtract(row[:width], g[:width]).min())

"""Products with a sparse row whose entries come in runs of `RUN` consecutive columns.

Each run is one vector instruction. numba leaves such short loops scalar, so they are written in
LLVM's own terms.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

RUN = 8

_VECTOR = ir.VectorType(ir.DoubleType(), RUN)
_FUSED = ("contract",)


@contextmanager
def _runs(context: Any, builder: Any, kinds: Any, arguments: Any) -> Iterator[tuple[Any, Any]]:
    """A loop that gives each run's values, and the address of its part of the dense vector."""
    index, value, dense = (
        context.make_array(kinds[k])(context, builder, arguments[k]).data for k in range(3)
    )
    begin, end = arguments[3:5]
    with cgutils.for_range_slice(builder, begin, end, begin.type(RUN)) as (at, _):
        column = builder.zext(builder.load(builder.gep(index, [at])), at.type)
        values, part = (
            builder.bitcast(builder.gep(*place), _VECTOR.as_pointer())
            for place in ((value, [at]), (dense, [column]))
        )
        yield builder.load(values, align=8), part


@intrinsic
def dot_runs(_: Any, index: Any, value: Any, p: Any, begin: Any, end: Any) -> tuple[Any, Callable]:
    """Σ value[k] p[index[k]] over begin ≤ k < end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = cgutils.alloca_once_value(builder, _VECTOR(None))
        with _runs(context, builder, signature.args, arguments) as (values, part):
            terms = builder.fmul(values, builder.load(part, align=8), flags=_FUSED)
            builder.store(builder.fadd(builder.load(sums), terms, flags=_FUSED), sums)
        lanes = [builder.extract_element(builder.load(sums), ir.IntType(32)(k)) for k in range(RUN)]
        while len(lanes) > 1:
            lanes = [builder.fadd(*lanes[k : k + 2]) for k in range(0, len(lanes), 2)]
        return lanes[0]

    return types.float64(index, value, p, types.uint64, types.uint64), generate


@intrinsic
def add_runs(
    _: Any, index: Any, value: Any, sums: Any, begin: Any, end: Any, factor: Any
) -> tuple[Any, Callable]:
    """sums[index[k]] += factor × value[k] over begin ≤ k < end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        factors = _VECTOR(None)
        for k in range(RUN):
            factors = builder.insert_element(factors, arguments[5], ir.IntType(32)(k))
        with _runs(context, builder, signature.args, arguments) as (values, part):
            terms = builder.fmul(values, factors, flags=_FUSED)
            total = builder.fadd(builder.load(part, align=8), terms, flags=_FUSED)
            builder.store(total, part, align=8)

    return types.void(index, value, sums, types.uint64, types.uint64, types.float64), generate

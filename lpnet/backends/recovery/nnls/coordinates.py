"""Over-relaxed coordinate descent for  min ½‖Az − b‖², z ≥ 0,  with columns of norm 1.

    zⱼ ← max(0, zⱼ + ω aⱼᵀ(b − Az)),    1 ≤ ω < 2

A column at 0 is passed over for as long as its slope cannot have changed enough to lift it.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import repeat

import numpy as np

from lpnet.core.arrays import Floats, Indices, Matrix
from lpnet.core.jit import scalar_loop, subroutine, vector_kernel
from lpnet.core.products import Compressed, Unsigned, compressed, line_dot
from lpnet.core.protocol import Step, Steps
from lpnet.linalg.operator import dot

_WINDOW = 6  # sweeps over which the rate is measured
_SLOWEST = 0.25  # the fall of the steps over a window, above which another method does better
_SAFETY = 1.0  # a slope is taken to move in a sweep by this many of the last one's longest steps
_MOST_RELAXED = 0.3  # ω − 1: more is faster on smooth problems, but overshoots the bounds
_LEANING = 0.3  # the mean sign of the entries from which the order is shuffled
_RUNS = 600  # of neighbouring columns in a shuffle: more mix better, but miss the cache
# One kernel takes both forms of A, so that it is compiled once.
_NOT_DENSE = np.empty((0, 0))
_NOT_SPARSE = Compressed(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0))


def sweeps(A: Matrix, column: Floats, b: Floats, z: Floats, tol: float) -> Steps[Floats]:
    """Improve z, which starts at 0, in place, for as long as that goes fast."""
    residual, margins = b.copy(), np.zeros(len(z))
    dense, sparse = (A.T, _NOT_SPARSE) if isinstance(A, np.ndarray) else (_NOT_DENSE, compressed(A))
    sweep = partial(_sweep, dense, *sparse)
    lengths: list[float] = []
    worst, rate, aim = 0.0, 0.0, tol
    for order in _orders(A):
        relaxation = 1 + min(rate / 2, _MOST_RELAXED)  # near Young's optimum for that rate
        worst, length = sweep(column, order, z, residual, margins, _SAFETY * worst, relaxation)
        rate = min(length / lengths[-1], 1.0) if lengths else 0.0
        lengths.append(length)
        square = dot(residual, residual)
        # The slopes that are left are about the next sweep's steps.
        error = worst * (rate or 1.0) / (min(math.sqrt(square), math.sqrt(dot(z, z))) + 1e-5)
        yield Step(error, 0.5 * square, point=z.copy().view, converged=error <= aim)
        if error <= aim:  # the claim failed, perhaps for a column that was passed over
            aim = 0.4 * error
            margins[:] = 0.0
        if worst < 1e-17 or (len(lengths) > _WINDOW and length > _SLOWEST * lengths[-1 - _WINDOW]):
            break
    return None


def leans(A: Matrix) -> bool:
    """Whether most entries have one sign, which makes all the columns correlated."""
    values = A.ravel("K") if isinstance(A, np.ndarray) else A.data
    sample = np.sign(values[:: 1 + len(values) // 1000])
    return bool(abs(sample.sum()) > _LEANING * np.abs(sample).sum())


def _orders(A: Matrix) -> Iterator[Indices]:
    """Each sweep's order. A fixed one is best, unless all columns lean one way.

    Then it is several times slower than a new one each time. Short runs of neighbouring columns
    stay together, so that memory is still read in sequence.
    """
    n = A.shape[1]
    if not leans(A):
        yield from repeat(np.arange(n))
    run, rng = 1 + n // _RUNS, np.random.default_rng(0)
    whole = n // run * run
    while True:
        yield np.append(
            run * rng.permutation(n // run)[:, None] + np.arange(run), np.arange(whole, n)
        )


@subroutine
def _move(z: Floats, margins: Floats, j: int, descent: float) -> float:
    """Step along coordinate j. Its margin is how far its slope is from lifting it off 0."""
    target = z[j] + descent
    step = descent if target > 0.0 else -z[j]
    z[j], margins[j] = (target, 0.0) if target > 0.0 else (0.0, -target)
    return step


@vector_kernel
def _sweep(
    dense: Floats,
    start: Unsigned,
    index: Unsigned,
    value: Floats,
    column: Floats,
    order: Indices,
    z: Floats,
    residual: Floats,
    margins: Floats,
    drift: float,
    relaxation: float,
) -> tuple[float, float]:
    """Returns the longest step and the norm of all the steps.

    The columns are the rows of `dense`, or if it has none, are compressed.
    """
    worst = moved = 0.0
    for j in order:
        margins[j] -= drift
        if margins[j] > 0.0:
            continue
        total = 0.0
        if len(dense):
            for i in range(len(residual)):
                total += dense[j, i] * residual[i]
        else:
            begin = np.uint64(start[j])
            total = line_dot(value, begin, index, begin, np.uint64(start[j + 1]), residual)
        step = _move(z, margins, j, relaxation * total * column[j])
        if step != 0.0:
            worst, moved = max(worst, abs(step)), moved + step * step
            step *= column[j]
            if len(dense):
                for i in range(len(residual)):
                    residual[i] -= step * dense[j, i]
            else:
                for k in range(start[j], start[j + 1]):
                    scalar_loop()
                    residual[index[k]] -= step * value[k]
    return worst, math.sqrt(moved)

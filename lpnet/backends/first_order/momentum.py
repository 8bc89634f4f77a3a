"""The direction of a step: the residual, row by row in its own scale, plus the last few steps.

The network's limit depends on its start alone, as long as log x moves by Aᵀd for some d. So d may
be any mix of past residuals. The mix is that of limited-memory BFGS on the dual.
"""

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.jit import vector_kernel

_DEPTH = 20  # steps remembered


class Momentum:
    def __init__(self, rows: int) -> None:
        self._moves, self._changes = np.zeros((2, _DEPTH, rows))
        self._work = np.zeros((2, _DEPTH))  # 1 / curvature, and the share, of each step
        self._count = 0

    def forget(self) -> None:
        self._count = 0

    def direction(self, residual: Floats, scale: Floats) -> Floats:
        out = np.empty(len(residual))
        _mix(self._moves, self._changes, self._work, self._count, residual, scale, out)
        return out

    def record(self, step: float, direction: Floats, before: Floats, after: Floats) -> None:
        """Remember a step, with the residuals before and after it."""
        self._count += _record(
            self._moves, self._changes, self._work, self._count, step, direction, before, after
        )


@vector_kernel
def _record(
    moves: Floats,
    changes: Floats,
    work: Floats,
    count: int,
    step: float,
    direction: Floats,
    before: Floats,
    after: Floats,
) -> bool:
    curvature = 0.0
    for i in range(len(direction)):
        curvature += step * direction[i] * (before[i] - after[i])
    if not curvature > 1e-200:
        return False
    slot = count % len(moves)
    for i in range(len(direction)):
        moves[slot, i] = step * direction[i]
        changes[slot, i] = before[i] - after[i]
    work[0, slot] = 1.0 / curvature
    return True


@vector_kernel
def _mix(
    moves: Floats,
    changes: Floats,
    work: Floats,
    count: int,
    residual: Floats,
    scale: Floats,
    out: Floats,
) -> None:
    """The two-loop recursion, around the diagonal `scale` fitted to the last step."""
    depth, m = moves.shape
    oldest = count - depth if count > depth else 0
    for i in range(m):
        out[i] = residual[i]
    for k in range(count - 1, oldest - 1, -1):
        slot, share = k % depth, 0.0
        for i in range(m):
            share += moves[slot, i] * out[i]
        share *= work[0, slot]
        work[1, slot] = share
        for i in range(m):
            out[i] -= share * changes[slot, i]
    fit = 1.0
    if count:
        slot, size = (count - 1) % depth, 0.0
        for i in range(m):
            size += changes[slot, i] * changes[slot, i] * scale[i]
        fit = 1.0 / (work[0, slot] * size)
    for i in range(m):
        out[i] *= fit * scale[i]
    for k in range(oldest, count):
        slot, share = k % depth, 0.0
        for i in range(m):
            share += changes[slot, i] * out[i]
        share = work[1, slot] - share * work[0, slot]
        for i in range(m):
            out[i] += share * moves[slot, i]

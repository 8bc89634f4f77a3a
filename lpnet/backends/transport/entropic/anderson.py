"""Anderson's acceleration of Sinkhorn's steps.

Sinkhorn's step takes the log-scalings x to x + r(x). With the differences Δ between the last few
iterates, the accelerated step goes to

    x + r − (Δx + Δr) γ,   where γ minimises ‖Δ(w r) γ − w r‖

and w are the roots of the columns' masses. Near the optimum this is as quick as conjugate
gradients without a preconditioner, and unlike Newton's method it never starts their search anew.

Walker and Ni, "Anderson acceleration for fixed-point iterations".
"""

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Floats
from lpnet.core.jit import vector_kernel
from lpnet.core.subscripts import unsigned_index as _U

_MEMORY = 24  # iterates; more save steps at a small ε, and make each dearer
_RIDGE = 1e-10  # of the Gram matrix's diagonal; a larger one is steadier, and forgets more
_MOST_REMEMBERED = 1 << 26  # entries of all iterates, about 500 MB; more would save steps
_BLOCK = 1024  # entries of the newest vectors, which stay in the cache while the history passes


class Anderson:
    """The history of one stage. Single precision is enough for it, as it only steers."""

    def __init__(self, size: int) -> None:
        memory = min(_MEMORY, 2 + _MOST_REMEMBERED // size)
        self._history = np.empty((2, memory, size), np.float32)
        self._work = np.empty((2, memory + 2, memory))
        self._last, self._count = np.zeros((2, size)), 0

    def move(self, residual: Floats, weights: Floats, taken: Floats) -> Floats:
        """The next step, from the iterate to which the step `taken` led."""
        move = np.empty(len(residual))
        state = self._count, self._last, self._history, self._work
        _extrapolate(residual, weights, taken, *state, move)
        self._count += 1
        return move

    def is_empty(self) -> bool:
        return not self._count

    def forget(self) -> None:
        self._count = 0


@vector_kernel
def _extrapolate(
    residual: Floats,
    weights: Floats,
    taken: Floats,
    count: int,
    last: Floats,
    history: NDArray[np.float32],
    work: Floats,
    move: Floats,
) -> None:
    """Record the step `taken`, which was the `count`-th, and find the next.

    `last` holds the latest r and w r, `history` the Δx + Δr and the Δ(w r), and `work` the Gram
    matrix of those and its Cholesky factor.
    """
    memory, size = history.shape[1:]
    used, slot = min(count, memory), _U((count + memory - 1) % memory)
    moves, changes, gram, L = history[0], history[1], work[0], work[1]
    newest, right, mix = gram[memory], gram[memory + 1], L[memory]
    for j in range(size):
        weighted = weights[j] * residual[j]
        moves[slot, j] = taken[j] + (residual[j] - last[0, j])
        change = weighted - last[1, j]
        changes[slot, j] = change if abs(change) > 1e-30 else 0.0  # subnormals would be slow
        move[j], last[0, j], last[1, j] = residual[j], residual[j], weighted
    for k in range(used):
        newest[k] = right[k] = 0.0
    for begin in range(0, size, _BLOCK):
        for k in range(used):
            with_newest = with_residual = 0.0
            for j in range(_U(begin), _U(min(begin + _BLOCK, size))):
                own = np.float64(changes[k, j])
                with_newest += own * changes[slot, j]
                with_residual += own * last[1, j]
            newest[k] += with_newest
            right[k] += with_residual
    for k in range(used):
        gram[slot, k] = gram[k, slot] = newest[k]
    for i in range(used):
        for k in range(i + 1):
            left = gram[i, k]
            for t in range(k):
                left -= L[i, t] * L[k, t]
            if k < i:
                L[i, k] = left / L[k, k]
            else:
                L[i, i] = np.sqrt(max(left, 0.0) + _RIDGE * gram[i, i] + 1e-200)
        left = right[i]
        for t in range(i):
            left -= L[i, t] * mix[t]
        mix[i] = left / L[i, i]
    for i in range(used - 1, -1, -1):
        mix[i] /= L[i, i]
        for t in range(i):
            mix[t] -= L[i, t] * mix[i]
    for begin in range(0, size, _BLOCK):
        for k in range(used):
            share = mix[k]
            for j in range(_U(begin), _U(min(begin + _BLOCK, size))):
                move[j] -= share * moves[k, j]

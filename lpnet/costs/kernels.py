"""The Gibbs kernel K = exp((f ⊕ g − C) / ε), and what its whole and pruned forms share.

f is fitted so that the largest entry of each row is 1. Nothing overflows, whatever C / ε is.
"""

from typing import Any, Protocol

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import scalar_loop, subroutine, vector_kernel
from lpnet.core.products import Unsigned
from lpnet.costs.scans import Pairs

# What a product does with s = Kp: Kᵀ(w / s) for Sinkhorn, Kᵀ(w ∘ s) for Newton, or (K ∘ K)ᵀw.
DIVIDE, MULTIPLY, SQUARES = range(3)

_U: Any = np.uint64


class Kernel(Protocol):
    f: Floats
    entries: int

    def product(self, p: Floats, w: Floats, mode: int) -> tuple[Floats, Floats]:
        """Kp, and the product with Kᵀ that `mode` names. One pass gives both."""

    def thinned(self, u: Floats, v: Floats, rows: Floats, columns: Floats) -> Pairs | None:
        """A sample of the plan diag(u) K diag(v), which has these sums; None if that is dear."""

    def merged(self, u: Floats, cluster: Indices, count: int) -> Floats | None:
        """diag(u) K with each cluster's rows added up, or None if that takes many passes."""

    def drift(self, change: Floats) -> float:
        """How stale the kernel is once g has moved by ε × change. From 1 on it must be rebuilt."""


def added_up(parts: list[Floats]) -> Floats:
    return sum(parts[1:], parts[0])


@subroutine
def row_factor(w: float, total: float, mode: int) -> float:
    """What a row is multiplied by in the product with Kᵀ, where `total` is its entry of Kp."""
    return w / total if mode == DIVIDE else w * total


@vector_kernel
def merge_rows(
    start: Indices,
    offset: Indices,
    values: Floats,
    u: Floats,
    cluster: Indices,
    columns: Unsigned,
    sums: Floats,
) -> None:
    """Add u times each row to its cluster's row of `sums`."""
    for r in range(len(u)):
        at, own, target = _U(start[r]), _U(offset[r]), _U(cluster[r])
        for k in range(_U(start[r + 1] - start[r])):
            scalar_loop()
            sums[target, columns[own + k]] += u[r] * values[at + k]

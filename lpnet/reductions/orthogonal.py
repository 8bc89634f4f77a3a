"""Nearly dependent free columns, such as the powers in a polynomial fit, made orthogonal.

With B = U Σ Vᵀ for the free columns, x = V Σ⁻¹ z turns Bx into Uz. The multipliers stay the same,
and the normal equations no longer square the condition of B.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import svd

from lpnet.core.arrays import Floats, Indices
from lpnet.core.products import sized_transposed_product
from lpnet.core.program import LinearProgram, Point
from lpnet.core.remote import Remote

_FULL = 0.25  # of a column's entries; a sparser one would fill in
_MOST_FLOPS = 2e9  # for the decomposition, which cannot be interrupted
_ILL = 1e3  # the condition from which the change saves more steps than it costs
_DEPENDENT = 1e-13  # of the largest singular value; a smaller one is a zero's rounding


class Orthogonalised:
    """`program` is None unless there is a small, dense and ill-conditioned block of free columns.

    A free variable may be written as p − q, with p, q ≥ 0 and no cost.
    """

    def __init__(self, program: LinearProgram, row_scale: Floats) -> None:
        lp, (m, n) = program, program.shape
        self.program: LinearProgram | None = None
        if isinstance(lp.A, Remote) or lp.reg:
            return
        unbounded = lp.upper == np.inf
        if not isinstance(lp.A, np.ndarray):
            unbounded &= np.diff(lp.A.indptr) >= _FULL * m
        whole, halves = unbounded & (lp.lower == -np.inf), unbounded & (lp.lower == 0) & (lp.c == 0)
        if np.count_nonzero(whole | halves) < 2:
            return
        self._plus, self._minus = _opposite_columns(lp, np.flatnonzero(halves))
        self._free = free = np.append(np.flatnonzero(whole), self._plus)
        if not 1 < len(free) < m or m * len(free) ** 2 > _MOST_FLOPS:
            return
        block = lp.A[:, free]
        block = (block if isinstance(block, np.ndarray) else block.toarray()) / row_scale[:, None]
        norms = np.linalg.norm(block, axis=0)
        norms[norms == 0] = 1.0
        U, sizes, Vt = svd(block / norms, full_matrices=False)
        rank = np.count_nonzero(sizes > _DEPENDENT * sizes[0])
        if not rank or sizes[0] < _ILL * sizes[rank - 1]:
            return
        self._to_x = (Vt / norms)[:rank].T / sizes[:rank]
        self._to_z = sizes[:rank, None] * (Vt * norms)[:rank]
        self._rest = rest = np.setdiff1d(np.arange(n), np.append(free, self._minus))
        columns, endless = U[:, :rank] * row_scale[:, None], np.full(rank, np.inf)
        if isinstance(lp.A, np.ndarray):
            A = np.ascontiguousarray(np.hstack((lp.A[:, rest], columns)))
        else:
            A = sp.hstack((lp.A[:, rest], sp.csc_array(columns)), format="csc")
        c = np.append(lp.c[rest], lp.c[free] @ self._to_x)
        lower, upper = np.append(lp.lower[rest], -endless), np.append(lp.upper[rest], endless)
        self.program, self._n = (
            replace(lp, c=c, A=A, lower=lower, upper=upper, entropy_free=None),
            n,
        )

    def reduce(self, point: Point) -> Point:
        x = point.x.copy()
        x[self._plus] -= x[self._minus]
        return Point(np.append(x[self._rest], self._to_z @ x[self._free]), point.y)

    def restore(self, point: Point) -> Point:
        x, kept = np.empty(self._n), len(self._rest)
        x[self._rest], x[self._free] = point.x[:kept], self._to_x @ point.x[kept:]
        x[self._plus], x[self._minus] = np.maximum(x[self._plus], 0), np.maximum(-x[self._plus], 0)
        return Point(x, point.y)


def _opposite_columns(lp: LinearProgram, halves: Indices) -> tuple[Indices, Indices]:
    """Pairs among `halves` whose products with an irregular vector cancel exactly."""
    if len(halves) < 2:
        return halves[:0], halves[:0]
    marks = sized_transposed_product(lp.A, np.sin(np.arange(1.0, lp.shape[0] + 1) ** 2))[0][halves]
    plus, minus = marks > 0, marks < 0
    _, first, second = np.intersect1d(marks[plus], -marks[minus], return_indices=True)
    return halves[plus][first], halves[minus][second]

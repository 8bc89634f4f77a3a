"""A Newton system with a right-hand side for its columns as well as its rows.

    A Δx + δ Δy = f,    Δx / w − AᵀΔy = h

Eliminating Δx gives the normal equations, whose right-hand side f − A W h is huge where the weights
are. A sparse factor that keeps some columns takes their h as it is, and so stays accurate.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import TINY, Floats, Indices
from lpnet.core.jit import in_python, kernel, scalar_loop
from lpnet.core.limits import checkpoint
from lpnet.core.products import Unsigned, line_dot, line_sums
from lpnet.linalg.operator import NormalEquations, Operator, dot, norm
from lpnet.linalg.sparse import SparseOperator

_CORRECTIONS = 8  # of a refinement: each is a solve, and two vectors to keep
_GAIN, _IDLE = 0.25, 2  # corrections that leave more than this of the squared residual, at most
_ROUGH = 1e-3  # the accuracy of conjugate gradients, where none is asked for


class Solved(NamedTuple):
    """An approximate solution. In both vectors the rows come first, and then the columns."""

    step: Floats
    residual: Floats
    in_rows: float  # the residual's norms
    in_columns: float


class AugmentedSystem:
    """Factorised once for any number of right-hand sides. It holds until A's next factorisation."""

    def __init__(self, A: Operator, weights: Floats, damping: float) -> None:
        self._A, self._weights, self._damping = A, weights, np.full(A.shape[0], damping)
        self._normal: NormalEquations | None = None
        if isinstance(A, SparseOperator):
            A.factor.factorise(weights, self._damping)
            self._roots = np.sqrt(weights[A.structure.kept])
        else:
            self._normal = NormalEquations(A, weights, damping)

    @property
    def is_direct(self) -> bool:
        """Whether one substitution gives a nearly exact solution."""
        return self._normal is None or self._normal.is_exact

    def solve(
        self, f: Floats, h: Floats, rows: float = math.inf, columns: float = math.inf
    ) -> Solved:
        """With residuals of at most these norms, if the factor can get there."""
        if self._normal is None:
            return _least_residual(self._substitute, f, h, rows, columns)
        normal = self._normal

        def iterated(rest: Floats) -> tuple[Floats, Floats]:
            return normal.solve(rest, min(_ROUGH, rows / (norm(rest) + TINY)))

        def direct(rest: Floats) -> tuple[Floats, Floats]:
            return (dy := normal.inverse(rest)), self._A.rmatvec(dy)

        # Conjugate gradients chase what dependent rows cannot meet, and may end far off.
        if not normal.is_exact and (solved := self._by(iterated, f, h)).in_rows <= rows:
            return solved
        return _least_residual(partial(self._by, direct), f, h, rows, min(rows, 1.0))

    def _by(
        self, inverse: Callable[[Floats], tuple[Floats, Floats]], f: Floats, h: Floats
    ) -> Solved:
        """Through the normal equations, whose `inverse` gives Δy and AᵀΔy."""
        A, pushed = self._A, self._weights * h
        dy, pulled = inverse(f - A.matvec(pushed) if h.any() else f)
        dx = pushed + self._weights * pulled
        left = f - A.matvec(dx) - self._damping * dy
        residual = np.concatenate((left, np.zeros(len(h))))
        return Solved(np.concatenate((dy, dx)), residual, norm(left), 0.0)

    def _substitute(self, f: Floats, h: Floats) -> Solved:
        A = self._A
        assert isinstance(A, SparseOperator)
        kept, size = A.structure.kept, len(f) + len(h)
        nodes, step, left = np.empty(len(f) + len(kept)), np.empty(size), np.empty(size)
        given = kept, self._roots, self._weights, f, h
        _condense(*A.by_row, *given, step, nodes)
        A.factor.substitute(nodes)
        norms = _expand(*A.by_column, *A.by_row, *given, self._damping, nodes, step, left)
        return Solved(step, left, *norms)


def _least_residual(
    inverse: Callable[[Floats, Floats], Solved], f: Floats, h: Floats, rows: float, columns: float
) -> Solved:
    """Iterative refinement, with the combination of all corrections that leaves least.

    These are the conjugate residuals of Eisenstat, Elman and Schultz, "Variational iterative
    methods for nonsymmetric systems of linear equations". The residual never grows.
    """
    step, residual, in_rows, in_columns = first = inverse(f, h)
    if in_rows <= rows and in_columns <= columns:
        return first
    m, idle = len(f), 0
    earlier: list[tuple[Floats, Floats, float]] = []
    weight = np.repeat([1 / rows, 1 / columns], [m, len(h)])
    left = math.hypot(in_rows / rows, in_columns / columns)
    left *= left  # `**` would raise on an overflow
    while left > 1.0 and len(earlier) < _CORRECTIONS and idle < _IDLE:
        checkpoint()
        correction, rest, _, _ = inverse(residual[:m], residual[m:])
        image = (residual - rest) * weight
        for other, its_image, square in earlier:
            share = dot(image, its_image) / square
            image -= share * its_image
            correction -= share * other
        if not (square := dot(image, image)) > 0.0:
            break
        earlier.append((correction, image, square))
        residual *= weight
        length = dot(residual, image) / square
        step += length * correction
        residual -= length * image
        before, left = left, dot(residual, residual)
        residual /= weight
        idle += left > _GAIN * before
    return Solved(step, residual, norm(residual[:m]), norm(residual[m:]))


@kernel
def _condense(
    row_start: Unsigned,
    column_of: Unsigned,
    value: Floats,
    kept: Indices,
    roots: Floats,
    weights: Floats,
    f: Floats,
    h: Floats,
    pushed: Floats,
    nodes: Floats,
) -> None:
    """The factor's right-hand side: f − S W h for the rows, and −√W h for the kept columns."""
    for j in range(len(h)):
        pushed[j] = weights[j] * h[j]
    for k in range(len(kept)):
        scalar_loop()
        pushed[kept[k]], nodes[len(f) + k] = 0.0, -roots[k] * h[kept[k]]
    for i in range(len(f)):
        at = np.uint64(row_start[i])
        nodes[i] = f[i] - line_dot(value, at, column_of, at, np.uint64(row_start[i + 1]), pushed)


@kernel
def _expand(
    column_start: Unsigned,
    row_of: Unsigned,
    column_value: Floats,
    row_start: Unsigned,
    column_of: Unsigned,
    value: Floats,
    kept: Indices,
    roots: Floats,
    weights: Floats,
    f: Floats,
    h: Floats,
    diagonal: Floats,
    nodes: Floats,
    step: Floats,
    left: Floats,
) -> tuple[float, float]:
    """The whole step and its residual, with the norms of its two parts.

    A kept column's Δx is the factor's own: W (h + AᵀΔy) would magnify the error in Δy.
    """
    m, rows, columns = len(f), 0.0, 0.0
    dx, unpriced = step[m:], left[m:]
    for j in range(len(h)):
        at = np.uint64(column_start[j])
        dx[j] = h[j] + line_dot(column_value, at, row_of, at, np.uint64(column_start[j + 1]), nodes)
        unpriced[j] = 0.0
    for k in range(len(kept)):
        scalar_loop()
        if roots[k] > 0.0:
            j, own = kept[k], nodes[m + k] / roots[k]
            unpriced[j], dx[j] = dx[j] - own, own
            columns += unpriced[j] * unpriced[j]
    for j in range(len(h)):
        dx[j] *= weights[j]
    for i in range(m):
        at = np.uint64(row_start[i])
        total = f[i] - diagonal[i] * nodes[i]
        total -= line_dot(value, at, column_of, at, np.uint64(row_start[i + 1]), dx)
        step[i], left[i] = nodes[i], total
        rows += total * total
    return math.sqrt(rows), math.sqrt(columns)


@in_python(_condense)
def _condense_in_numpy(
    row_start: Unsigned, column_of: Unsigned, value: Floats,
    kept: Indices, roots: Floats, weights: Floats, f: Floats, h: Floats,
    _: Floats, nodes: Floats,
) -> None:  # fmt: skip
    pushed = weights * h
    pushed[kept], nodes[len(f) :] = 0.0, -roots * h[kept]
    nodes[: len(f)] = f - line_sums(row_start, value * pushed[column_of])


@in_python(_expand)
def _expand_in_numpy(
    column_start: Unsigned, row_of: Unsigned, column_value: Floats,
    row_start: Unsigned, column_of: Unsigned, value: Floats,
    kept: Indices, roots: Floats, weights: Floats, f: Floats, h: Floats,
    diagonal: Floats, nodes: Floats, step: Floats, left: Floats,
) -> tuple[float, float]:  # fmt: skip
    m, live = len(f), roots > 0.0
    dx, own = (
        h + line_sums(column_start, column_value * nodes[row_of]),
        nodes[m:][live] / roots[live],
    )
    left[m:] = 0.0
    left[m + kept[live]], dx[kept[live]] = dx[kept[live]] - own, own
    step[:m], step[m:] = nodes[:m], dx * weights
    left[:m] = f - diagonal * nodes[:m] - line_sums(row_start, value * step[m:][column_of])
    return math.sqrt(left[:m] @ left[:m]), math.sqrt(left[m:] @ left[m:])

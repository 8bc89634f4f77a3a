"""Left-looking supernodal Cholesky factorisation of A W Aᵀ + D, assembled as it goes.

Small updates are plain loops and large ones go to BLAS. With a border the factorisation is
L J Lᵀ, where J is −1 on the border's nodes and 1 elsewhere.
"""

import math
from typing import Any

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.products import Compressed, Unsigned
from lpnet.linalg.blas import divide_by_triangle, outer_product
from lpnet.linalg.operator import RIDGE
from lpnet.linalg.symbolic import IN_PRODUCT, Structure

_BLAS_FLOPS = 400  # the smallest update that repays a call to BLAS
_MOST_TERMS = 1 << 22  # 64 MB
_FLOPS_PER_CALL = 4e9  # between returns to Python, where Ctrl-C is seen

_U: Any = np.uint64  # an unsigned subscript needs no test for a negative one


class Cholesky:
    """The factor for one `Structure`. Each `factorise` overwrites the last."""

    def __init__(self, by_row: Compressed, structure: Structure) -> None:
        self._by_row, self._structure = by_row, structure
        panels = structure.panels
        width, height = np.diff(panels.first), np.diff(panels.row_start)
        self._values = np.empty(panels.at[-1])
        self._update = np.empty(height.max(initial=0) * width.max(initial=0))
        self._nodes = np.empty((2, len(panels.owner)))
        self._local = np.empty((2, len(panels.owner)), np.uint32)
        self._queues = np.empty((3, len(panels.first)), np.int64)
        self._batches = [0, len(width)]
        if structure.flops > _FLOPS_PER_CALL:
            batch = np.cumsum(width * np.square(height, dtype=float)) // _FLOPS_PER_CALL
            self._batches[1:1] = (np.flatnonzero(np.diff(batch)) + 1).tolist()
        # The first assembly lists its terms, if they are few, so that later ones need no search.
        m, lengths = len(structure.order), np.diff(structure.columns.start).astype(np.int64)
        count = int((lengths * (lengths + 1)).sum()) // 2
        plain = len(panels.owner) == m + 1 and len(self._batches) == 2
        count *= plain and max(count, len(self._values) / 100) < _MOST_TERMS
        indices = np.empty(2 * count + m, np.uint32)
        self._terms = (
            indices[:count],
            indices[count : 2 * count],
            np.empty(count),
            indices[2 * count :],
        )
        self._listed = False

    def factorise(self, weights: Floats, diagonal: Floats) -> None:
        s, queues = self._structure, self._queues
        queues[0] = -1
        for begin, end in zip(self._batches, self._batches[1:], strict=False):
            checkpoint()
            if self._listed:
                _add_terms(*self._terms, weights, diagonal, s.order, self._values, self._nodes[0])
            else:
                _assemble(
                    *self._by_row, s.place, *s.columns, s.order, s.role, weights, diagonal,
                    *s.panels[:4], self._values, self._nodes[0], self._local[0], begin, end,
                    *self._terms,
                )  # fmt: skip
                self._listed = len(self._terms[0]) > 0
            _eliminate(
                *s.panels, len(s.order), self._values, self._nodes[0], self._update,
                self._local, queues, begin, end,
            )  # fmt: skip

    def solve(self, f: Floats) -> Floats:
        s, d = self._structure, np.empty(len(f))
        _substitute(*s.panels[:4], s.order, self._values, f, d, self._nodes[1], self._update)
        return d


@vector_kernel
def _assemble(
    row_start: Unsigned,
    column_of: Unsigned,
    value: Floats,
    place: Unsigned,
    column_start: Unsigned,
    node_of: Unsigned,
    arranged: Floats,
    order: Indices,
    role: Indices,
    weights: Floats,
    diagonal: Floats,
    first: Indices,
    panel_start: Indices,
    rows: Unsigned,
    at: Indices,
    L: Floats,
    least_pivot: Floats,
    local: Unsigned,
    begin: int,
    end: int,
    targets: Unsigned,
    sources: Unsigned,
    products: Floats,
    pivots: Unsigned,
) -> None:
    """Write the matrix into the panels begin:end. The border's own block is stored negated.

    The last four arrays get what `_add_terms` needs, if there is room.
    """
    count = _U(0)
    for k in range(_U(at[begin]), _U(at[end])):
        L[k] = 0.0
    for panel in range(begin, end):
        height = panel_start[panel + 1] - panel_start[panel]
        for r in range(height):
            scalar_loop()
            local[rows[_U(panel_start[panel] + r)]] = r
        for node in range(first[panel], first[panel + 1]):
            column = _U(at[panel] + (node - first[panel]) * height)
            if node >= len(order):
                L[column + local[node]] = least_pivot[node] = 1.0
                continue
            i = order[node]
            total = 0.0
            for k in range(row_start[i], row_start[i + 1]):
                j = column_of[k]
                scaled = weights[j] * value[k]
                for entry in range(place[k], column_start[j + 1] if len(targets) else place[k]):
                    scalar_loop()
                    targets[count], sources[count] = column + local[node_of[entry]], j
                    products[count] = value[k] * arranged[entry]
                    count += _U(1)
                if scaled != 0.0:
                    total += scaled * value[k]
                    if role[j] == IN_PRODUCT:
                        for entry in range(place[k], column_start[j + 1]):
                            scalar_loop()
                            L[column + local[node_of[entry]]] += scaled * arranged[entry]
                    else:
                        L[column + local[role[j]]] = math.sqrt(weights[j]) * value[k]
            least_pivot[node] = diagonal[i] + RIDGE * total
            L[column + local[node]] += least_pivot[node]
            pivots[node] = column + local[node]


@vector_kernel
def _add_terms(
    targets: Unsigned,
    sources: Unsigned,
    products: Floats,
    pivots: Unsigned,
    weights: Floats,
    diagonal: Floats,
    order: Indices,
    L: Floats,
    least_pivot: Floats,
) -> None:
    """Write the matrix from its listed terms, with no branch to be mispredicted."""
    for k in range(len(L)):
        L[k] = 0.0
    for k in range(len(targets)):
        scalar_loop()
        L[targets[k]] += weights[sources[k]] * products[k]
    for node in range(len(order)):
        scalar_loop()
        least_pivot[node] = diagonal[_U(order[node])] + RIDGE * L[pivots[node]]
        L[pivots[node]] += least_pivot[node]


@vector_kernel
def _eliminate(
    first: Indices,
    panel_start: Indices,
    rows: Unsigned,
    at: Indices,
    owner: Indices,
    m: int,
    L: Floats,
    least_pivot: Floats,
    update: Floats,
    local: Unsigned,
    queues: Indices,
    begin: int,
    end: int,
) -> None:
    """Factorise the panels begin:end.

    queues[0, p] heads the list of earlier panels whose next unused row lies in panel p;
    queues[1] links those lists, and queues[2] counts each panel's used rows.
    """
    for panel in range(begin, end):
        width = first[panel + 1] - first[panel]
        height = panel_start[panel + 1] - panel_start[panel]
        for r in range(height):
            scalar_loop()
            local[0, rows[_U(panel_start[panel] + r)]] = r

        while queues[0, panel] >= 0:
            source = queues[0, panel]
            queues[0, panel] = queues[1, source]
            depth = first[source + 1] - first[source]
            stride = panel_start[source + 1] - panel_start[source]
            top = panel_start[source] + queues[2, source]
            block = at[source] + queues[2, source]
            below = stride - queues[2, source]
            inside = 1
            while inside < below and rows[_U(top + inside)] < first[panel + 1]:
                inside += 1
            sign = 1.0 if first[source] < m <= first[panel] else -1.0

            if depth * inside * below < _BLAS_FLOPS or depth == 1:
                for c in range(inside):
                    column = _U(at[panel] + (rows[_U(top + c)] - first[panel]) * height)
                    for k in range(depth):
                        line = block + k * stride
                        factor = sign * L[_U(line + c)]
                        for r in range(c, below):
                            scalar_loop()
                            L[column + local[0, rows[_U(top + r)]]] += factor * L[_U(line + r)]
            else:
                outer_product(L, block, stride, below, inside, depth, update)
                for r in range(below):
                    scalar_loop()
                    local[1, r] = local[0, rows[_U(top + r)]]
                for c in range(inside):
                    column = _U(at[panel] + local[1, c] * height)
                    for r in range(c, below):
                        scalar_loop()
                        L[column + local[1, _U(r)]] += sign * update[_U(c * below + r)]

            if inside < below:
                queues[2, source] += inside
                target = owner[rows[_U(top + inside)]]
                queues[1, source] = queues[0, target]
                queues[0, target] = source

        large = width * width * (height - width) > 10 * _BLAS_FLOPS
        reach = width if large else height
        for c in range(width):
            column = _U(at[panel] + c * height)
            for k in range(c):
                line = _U(at[panel] + k * height)
                factor = L[line + _U(c)]
                for t in range(_U(c), _U(reach)):
                    L[column + t] -= factor * L[line + t]
            pivot, least = L[column + _U(c)], least_pivot[first[panel] + c]
            # In exact arithmetic no pivot is below `least`. One that is holds only rounding
            # noise, and a huge stand-in keeps that out of the other rows.
            pivot = math.sqrt(pivot if pivot > 0.1 * least else least / RIDGE)
            L[column + _U(c)] = pivot
            factor = 1.0 / pivot
            for t in range(_U(c + 1), _U(reach)):
                L[column + t] *= factor
        if large:
            divide_by_triangle(L, at[panel], height, width)

        if width < height:
            queues[2, panel] = width
            target = owner[rows[_U(panel_start[panel] + width)]]
            queues[1, panel] = queues[0, target]
            queues[0, target] = panel


@vector_kernel
def _substitute(
    first: Indices,
    panel_start: Indices,
    rows: Unsigned,
    at: Indices,
    order: Indices,
    L: Floats,
    f: Floats,
    d: Floats,
    x: Floats,
    dense: Floats,
) -> None:
    """Solve L J Lᵀ x = (f, 0). A wide panel works on a dense copy of its rows of x."""
    m, panels = len(order), len(first) - 1
    for node in range(first[panels]):
        scalar_loop()
        x[node] = f[_U(order[node])] if node < m else 0.0
    for panel in range(panels):
        top, column = _U(panel_start[panel]), _U(at[panel])
        height = _U(panel_start[panel + 1] - panel_start[panel])
        if first[panel + 1] - first[panel] == 1:
            solved = x[rows[top]] = x[rows[top]] / L[column]
            for r in range(_U(1), height):
                scalar_loop()
                x[rows[top + r]] -= solved * L[column + r]
            continue
        for r in range(height):
            scalar_loop()
            dense[r] = x[rows[top + r]]
        for c in range(_U(first[panel + 1] - first[panel])):
            solved = dense[c] = dense[c] / L[column + c]
            for r in range(c + _U(1), height):
                dense[r] -= solved * L[column + r]
            column += height
        for r in range(height):
            scalar_loop()
            x[rows[top + r]] = dense[r]
    for node in range(m, first[panels]):
        x[node] = -x[node]
    for panel in range(panels - 1, -1, -1):
        top, width = _U(panel_start[panel]), first[panel + 1] - first[panel]
        height = _U(panel_start[panel + 1] - panel_start[panel])
        for r in range(height):
            scalar_loop()
            dense[r] = x[rows[top + r]]
        for back in range(width):
            c = _U(width - 1 - back)
            column = _U(at[panel]) + c * height
            total = 0.0
            for r in range(c + _U(1), height):
                total += L[column + r] * dense[r]
            x[rows[top + c]] = dense[c] = (dense[c] - total) / L[column + c]
    for node in range(m):
        scalar_loop()
        d[_U(order[node])] = x[node]

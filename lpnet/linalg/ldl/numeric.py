"""Left-looking supernodal elimination: each panel is assembled, updated and then factorised.

An update subtracts B D Tᵀ, where B holds an earlier panel's remaining rows and T those of them that
are this panel's columns. It takes the cheapest of three ways: plain loops; BLAS and a scatter of
the result; or a scatter of B into a batch, which BLAS applies together with its fellows.

A pivot is a sum that may cancel. It gets a ridge in proportion to that sum's terms, so that the
factor is the exact one of a nearby quasi-definite matrix.
"""

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import acquire, release, scalar_loop, subroutine, vector_kernel
from lpnet.core.products import Unsigned
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.linalg.blas import divide_by_unit_triangle, multiply
from lpnet.linalg.ldl.symbolic import PANEL_WIDTH

BATCH = 128  # columns: more suit BLAS, and fewer the cache

RIDGE = 1e-15  # of a pivot's terms: more is safer, and leaves more to conjugate gradients
LOST = 1e-6  # of its terms, the stand-in for a pivot that is only noise
_CALL = 250  # the cycles of a call to BLAS
_PER_CYCLE = 10  # multiplications in BLAS, where plain loops do one
_SPINS = 20_000  # looks at an unfinished source, before the core is offered to another thread


@vector_kernel
def eliminate(
    first: Indices,
    row_start: Indices,
    rows: Unsigned,
    at: Indices,
    update_start: Indices,
    sources: Unsigned,
    offsets: Unsigned,
    term_start: Indices,
    column_of: Unsigned,
    factors: Floats,
    term_begin: Unsigned,
    term_end: Unsigned,
    node_of: Unsigned,
    value: Floats,
    vertex: Indices,
    scale: Floats,
    diagonal: Floats,
    L: Floats,
    pivots: Floats,
    finished: Indices,
    local: Unsigned,
    buffer: Floats,
    progress: Indices,
    end: int,
) -> bool:
    """Factorise the panels before `end`. Returns False if it must wait for another thread.

    `progress` has the panel, the update (−1 before the assembly) and the columns in the batch.
    Until a pivot is taken, its place in `pivots` sums the magnitudes of its terms.
    """
    # The buffer holds T D, the batch's T D, the batch's B and a product.
    batch_top = PANEL_WIDTH * PANEL_WIDTH
    batch, places = batch_top + PANEL_WIDTH * BATCH, _U(len(vertex))
    for panel in range(progress[0], end):
        own, width = first[panel], first[panel + 1] - first[panel]
        height, target = row_start[panel + 1] - row_start[panel], at[panel]
        update, batched, progress[1], progress[2] = progress[1], progress[2], -1, 0
        if update < 0:
            update = update_start[panel]
            for r in range(height):
                scalar_loop()
                local[rows[_U(row_start[panel] + r)]] = r
            for k in range(_U(target), _U(target + width * height)):
                L[k] = 0.0
            for c in range(width):
                column = _U(target + c * height)
                for k in range(_U(term_start[own + c]), _U(term_start[own + c + 1])):
                    factor = scale[column_of[k]] * factors[k]
                    if factor != 0.0:
                        for e in range(term_begin[k], term_end[k]):
                            scalar_loop()
                            L[column + local[node_of[e]]] += factor * value[e]
                i = vertex[own + c]
                L[column + _U(c)] += diagonal[i] if i < len(diagonal) else -1.0
                pivots[own + c] = abs(L[column + _U(c)])

        while update < update_start[panel + 1]:
            source, spins = np.int64(sources[update]), 0
            while not acquire(finished, source):
                spins += 1
                if spins > _SPINS:
                    progress[0], progress[1], progress[2] = panel, update, batched
                    return False
            node, depth = first[source], first[source + 1] - first[source]
            stride = row_start[source + 1] - row_start[source]
            top, block = _U(row_start[source] + offsets[update]), at[source] + offsets[update]
            below, inside = stride - offsets[update], 1
            while inside < below and rows[top + _U(inside)] < own + width:
                inside += 1
            update += 1

            plain = depth * inside * (below - inside // 2 + 4)
            scattered = _CALL + inside * below * (depth + _PER_CYCLE) // _PER_CYCLE
            gathered = depth * (height * (width + 4) // _PER_CYCLE + below + 30)
            if below == height and inside == width:
                scattered -= inside * below
            if gathered < plain and gathered < scattered:
                if batched + depth > BATCH:
                    multiply(L, target, height, buffer, batch, height,
                             buffer, batch_top, height, width, batched, 1.0)  # fmt: skip
                    batched = 0
                for k in range(depth):
                    line, pivot = _U(block + k * stride), pivots[node + k]
                    full, short = _U(batch + batched * height), _U(batch_top + batched * width)
                    for r in range(_U(height)):
                        buffer[full + r] = 0.0
                    for r in range(_U(below)):
                        scalar_loop()
                        buffer[full + local[rows[top + r]]] = L[line + r]
                    for c in range(_U(width)):
                        buffer[short + c] = -pivot * buffer[full + c]
                        pivots[_U(own) + c] += abs(pivot) * buffer[full + c] ** 2
                    batched += 1
            elif plain <= scattered:
                for c in range(_U(inside)):
                    i = rows[top + c]
                    column = _U(target + (i - own) * height)
                    for k in range(depth):
                        line = _U(block + k * stride)
                        factor = L[line + c] * pivots[_U(node + k)]
                        pivots[i] += abs(factor * L[line + c])
                        for r in range(c, _U(below)):
                            scalar_loop()
                            L[column + local[rows[top + r]]] -= factor * L[line + r]
            else:
                sizes = _U(len(buffer) - PANEL_WIDTH)
                for c in range(_U(inside)):
                    buffer[sizes + c] = 0.0
                for k in range(depth):
                    line, pivot = _U(block + k * stride), pivots[node + k]
                    for c in range(_U(inside)):
                        buffer[_U(k * inside) + c] = -pivot * L[line + c]
                        buffer[sizes + c] += abs(pivot) * L[line + c] ** 2
                for c in range(_U(inside)):
                    scalar_loop()
                    pivots[rows[top + c]] += buffer[sizes + c]
                if below == height and inside == width:
                    multiply(L, target, height, L, block, stride,
                             buffer, 0, below, inside, depth, 1.0)  # fmt: skip
                    continue
                product = batch + BATCH * height
                multiply(buffer, product, below, L, block, stride,
                         buffer, 0, below, inside, depth, 0.0)  # fmt: skip
                for r in range(_U(below)):
                    scalar_loop()
                    local[places + r] = local[rows[top + r]]
                for c in range(_U(inside)):
                    column = _U(target) + local[places + c] * _U(height)
                    line = _U(product) + c * _U(below)
                    for r in range(c, _U(below)):
                        scalar_loop()
                        L[column + local[places + r]] += buffer[line + r]
        if batched:
            multiply(L, target, height, buffer, batch, height,
                     buffer, batch_top, height, width, batched, 1.0)  # fmt: skip
        _factorise_panel(L, target, height, width, own, vertex, diagonal, pivots)
        release(finished, panel)
    return True


@subroutine
def _factorise_panel(
    L: Floats,
    at: int,
    height: int,
    width: int,
    own: int,
    vertex: Indices,
    diagonal: Floats,
    pivots: Floats,
) -> None:
    large = width * width * (height - width) > 30 * _CALL
    reach = _U(width if large else height)
    for c in range(width):
        column, terms = _U(at + c * height), pivots[own + c]
        for k in range(c):
            line = _U(at + k * height)
            factor = L[line + _U(c)] * pivots[_U(own + k)]
            terms += abs(factor * L[line + _U(c)])
            for r in range(_U(c), reach):
                L[column + r] -= factor * L[line + r]
        i = vertex[own + c]
        sign, least = (1.0, diagonal[i]) if i < len(diagonal) else (-1.0, 1.0)
        # In exact arithmetic no pivot is below `least`. One that is holds only rounding noise,
        # and a large stand-in keeps that out of the other rows.
        pivot, least = sign * L[column + _U(c)] + RIDGE * terms, least + RIDGE * terms
        pivots[own + c] = sign * (pivot if pivot > 0.1 * least else least + LOST * terms)
        factor = 1.0 / pivots[own + c]
        for r in range(_U(c + 1), reach):
            L[column + r] *= factor
    if large:
        divide_by_unit_triangle(L, at, height, width)
        for c in range(width):
            column, factor = _U(at + c * height), 1.0 / pivots[own + c]
            for r in range(reach, _U(height)):
                L[column + r] *= factor

"""Forward and back substitution with the panels of L D Lᵀ."""

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Unsigned, line_dot
from lpnet.core.subscripts import unsigned_index as _U

_THIN = 3  # columns; a wider panel repays a dense copy of its rows of x


@vector_kernel
def substitute(
    first: Indices,
    row_start: Indices,
    rows: Unsigned,
    at: Indices,
    vertex: Indices,
    L: Floats,
    pivots: Floats,
    given: Floats,
    x: Floats,
    dense: Floats,
) -> None:
    """Solve with L D Lᵀ in place of `given`, which has an entry for each vertex."""
    panels, one, two = len(first) - 1, _U(1), _U(2)
    for node in range(len(x)):
        scalar_loop()
        x[node] = given[_U(vertex[node])]
    for panel in range(panels):
        top, column, own = _U(row_start[panel]), _U(at[panel]), _U(first[panel])
        height, width = _U(row_start[panel + 1]) - top, _U(first[panel + 1]) - own
        if width < _THIN:
            for c in range(width):
                solved = x[own + c]
                for r in range(c + one, height):
                    scalar_loop()
                    x[rows[top + r]] -= solved * L[column + r]
                column += height
            continue
        for r in range(height):
            scalar_loop()
            dense[r] = x[rows[top + r]]
        for c in range(_U(0), width - one, two):  # two columns in one pass over `dense`
            solved, beside = dense[c], column + height
            following = dense[c + one] = dense[c + one] - solved * L[column + c + one]
            for r in range(c + two, height):
                dense[r] -= solved * L[column + r] + following * L[beside + r]
            column = beside + height
        if width % two:
            solved = dense[width - one]
            for r in range(width, height):
                dense[r] -= solved * L[column + r]
        for r in range(height):
            scalar_loop()
            x[rows[top + r]] = dense[r]
    for node in range(len(x)):
        x[node] /= pivots[node]
    for panel in range(panels - 1, -1, -1):
        top, column, own = _U(row_start[panel]), _U(at[panel + 1]), _U(first[panel])
        height, width = _U(row_start[panel + 1]) - top, _U(first[panel + 1]) - own
        if width < _THIN:
            for back in range(width):
                below, column = width - back, column - height
                solved = line_dot(L, column + below, rows, top + below, top + height, x)
                x[own + below - one] -= solved
            continue
        for r in range(height):
            scalar_loop()
            dense[r] = x[rows[top + r]]
        for back in range(width):
            c, total = width - one - back, 0.0
            column -= height
            for r in range(c + one, height):
                total += L[column + r] * dense[r]
            x[own + c] = dense[c] = dense[c] - total
    for node in range(len(x)):
        scalar_loop()
        given[_U(vertex[node])] = x[node]

"""The factor's two kernels in NumPy, a panel at a time, for a solve that cannot have them yet.

They read and write the same panels as the compiled ones, so either may follow the other.
"""

import numpy as np
from scipy.linalg.blas import dtrsv

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import in_python
from lpnet.core.products import Unsigned
from lpnet.linalg.ldl import numeric, substitution
from lpnet.linalg.ldl.symbolic import Terms


def _panels(
    first: Indices, row_start: Indices, rows: Unsigned, at: Indices, L: Floats
) -> list[tuple[slice, Indices, Floats]]:
    """Each panel's own nodes, its rows, and its values with a line for each column."""
    nodes, tops, places, all_rows = (
        first.tolist(),
        row_start.tolist(),
        at.tolist(),
        rows.astype(int),
    )
    return [
        (
            slice(nodes[p], nodes[p + 1]),
            all_rows[tops[p] : tops[p + 1]],
            L[places[p] : places[p + 1]].reshape(nodes[p + 1] - nodes[p], -1),
        )
        for p in range(len(nodes) - 1)
    ]


@in_python(numeric.eliminate)
def eliminate(
    first: Indices, row_start: Indices, rows: Unsigned, at: Indices,
    update_start: Indices, sources: Unsigned, offsets: Unsigned,
    term_start: Indices, column_of: Unsigned, factors: Floats, term_begin: Unsigned,
    term_end: Unsigned, node_of: Unsigned, value: Floats,
    vertex: Indices, scale: Floats, diagonal: Floats, L: Floats, pivots: Floats, finished: Indices,
    local: Unsigned, buffer: Floats, progress: Indices, end: int,
) -> bool:  # fmt: skip
    """On one thread, so it never has to wait."""
    terms = Terms(term_start, column_of, factors, term_begin, term_end, node_of, value)
    panels, place = _panels(first, row_start, rows, at, L), np.empty(len(vertex), int)
    added = np.append(diagonal, -1.0)[np.minimum(vertex, len(diagonal))]
    for panel in range(progress[0], end):
        own, own_rows, block = panels[panel]
        place[own_rows] = np.arange(len(own_rows))
        _assemble(block, own, place, terms, scale)
        on_diagonal = block.reshape(-1)[:: len(own_rows) + 1]
        on_diagonal += added[own]
        pivots[own] = np.abs(on_diagonal)
        updates = slice(update_start[panel], update_start[panel + 1])
        for source, offset in zip(
            sources[updates].tolist(), offsets[updates].tolist(), strict=True
        ):
            nodes, its_rows, its_block = panels[source]
            below, B = place[its_rows[offset:]], its_block[:, offset:]
            columns = below[: below.searchsorted(len(block))]
            T = B[:, : len(columns)].T
            scaled = T * pivots[nodes]
            pivots[own][columns] += np.abs(scaled * T).sum(axis=1)
            block[columns[:, None], below] -= scaled @ B
        _factorise(block, pivots[own], added[own].tolist())
        finished[panel] = 1
    return True


def _assemble(block: Floats, own: slice, place: Indices, terms: Terms, scale: Floats) -> None:
    starts = terms.start[own.start : own.stop + 1]
    k = slice(starts[0], starts[-1])
    lengths = (terms.end[k] - terms.begin[k]).astype(int)
    entry = (terms.end[k] - lengths.cumsum()).repeat(lengths)
    entry += np.arange(len(entry))
    column = np.arange(0, block.size, block.shape[1]).repeat(starts[1:] - starts[:-1])
    values = (scale[terms.column[k]] * terms.factor[k]).repeat(lengths) * terms.value[entry]
    targets = column.repeat(lengths) + place[terms.node[entry]]
    block[:] = np.bincount(targets, values, block.size).reshape(block.shape)


def _factorise(block: Floats, pivots: Floats, added: list[float]) -> None:
    """`pivots` holds the magnitudes of their terms. `added` is negative for a kept column."""
    for c, least in enumerate(added):
        line, size = block[c, c:], pivots[c]
        if c:
            factors = block[:c, c] * pivots[:c]
            size += np.abs(factors) @ np.abs(block[:c, c])
            line -= factors @ block[:c, c:]
        sign, ridge = -1.0 if least < 0 else 1.0, numeric.RIDGE * size
        pivot, least = sign * line[0] + ridge, abs(least) + ridge
        pivots[c] = sign * (pivot if pivot > 0.1 * least else least + numeric.LOST * size)
        line[1:] /= pivots[c]


@in_python(substitution.substitute)
def substitute(
    first: Indices, row_start: Indices, rows: Unsigned, at: Indices, vertex: Indices,
    L: Floats, pivots: Floats, given: Floats, x: Floats, dense: Floats,
) -> None:  # fmt: skip
    panels, x = _panels(first, row_start, rows, at, L), given[vertex]
    for own, own_rows, block in panels:
        if (width := len(block)) > 1:
            x[own] = dtrsv(block[:, :width].T, x[own], lower=1, diag=1)
        x[own_rows[width:]] -= x[own] @ block[:, width:]
    x /= pivots
    for own, own_rows, block in reversed(panels):
        width = len(block)
        x[own] -= block[:, width:] @ x[own_rows[width:]]
        if width > 1:
            x[own] = dtrsv(block[:, :width].T, x[own], lower=1, trans=1, diag=1)
    given[vertex] = x

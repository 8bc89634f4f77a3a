"""Transport between every two of many histograms, each pair on its own occupied bins.

Consecutive histograms form groups, and two groups a block. A block's costs are computed at once,
between the bins that its groups occupy: for points in many dimensions that is one matrix product,
and a bin that several histograms share counts once. The whole cost is never formed.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.backends.transport.small.lanes import at
from lpnet.backends.transport.small.packing import Packed, blank_answers, layout_of, passes
from lpnet.backends.transport.small.solve import as_matrix, solve_some
from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import kernel, scalar_loop
from lpnet.costs.cost import Cost, part

_GROUP = 600  # bins; a larger group shares more of them, but its block outgrows the cache
_LEAST_BINS = 8  # that a histogram counts for besides its own, for the fixed work of each pair


class Block(NamedTuple):
    """Two groups of histograms, and which of their pairs are to be solved."""

    first_source: int
    first_target: int
    wanted: Mask

    def pairs(self) -> tuple[Indices, Indices]:
        sources, targets = np.nonzero(self.wanted)
        return sources + self.first_source, targets + self.first_target


def blocks(histograms: sp.csr_array, wanted: Mask) -> list[Block]:
    """Blocks that hold each of the `wanted` pairs once."""
    edges, filled = [0], 0
    for k, bins in enumerate((np.diff(histograms.indptr) + _LEAST_BINS).tolist()):
        if filled and filled + bins > _GROUP:
            edges, filled = [*edges, k], 0
        filled += bins
    groups = product(pairwise([*edges, len(wanted)]), repeat=2)
    every = (Block(i, j, wanted[i:below, j:beyond]) for (i, below), (j, beyond) in groups)
    return [block for block in every if block.wanted.any()]


def solve_block(
    histograms: sp.csr_array, cost: Cost, reg: float, tol: float, block: Block
) -> tuple[Mask, Floats]:
    """Which of the block's `pairs` have passed the optimality test, and the figures of all."""
    starts, (sources, targets) = histograms.indptr.astype(np.int64), block.pairs()
    (rows, row_places, row_masses, row_starts), (columns, *of_targets) = (
        _group(histograms, starts, chosen) for chosen in (sources, targets)
    )
    n, m = starts[sources + 1] - starts[sources], starts[targets + 1] - starts[targets]
    packed = Packed(layout_of(n, m), np.empty((n + m).sum()), np.empty(n @ m))
    matrix = as_matrix(part(cost, rows, columns))
    _pack(*packed, matrix, row_places, row_masses, row_starts, *of_targets)
    answers = blank_answers(len(n), len(packed.masses))
    solve_some(packed, answers, reg, tol, np.arange(len(n)))
    return passes(answers.figures, tol), answers.figures


def _group(
    histograms: sp.csr_array, starts: Indices, chosen: Indices
) -> tuple[Indices, Indices, Floats, Indices]:
    """The bins that these histograms occupy; the place among them and the mass of each of their
    entries; and where each of the chosen begins among those entries."""
    own = slice(starts[chosen.min()], starts[chosen.max() + 1])
    bins, places = np.unique(histograms.indices[own], return_inverse=True)
    return bins.astype(np.int64), places, histograms.data[own].copy(), starts[chosen] - own.start


@kernel
def _pack(
    layout: Indices,
    masses: Floats,
    costs: Floats,
    matrix: Floats,
    row_places: Indices,
    row_masses: Floats,
    row_starts: Indices,
    column_places: Indices,
    column_masses: Floats,
    column_starts: Indices,
) -> None:
    for k in range(len(layout)):
        n, m, first = layout[k, 0], layout[k, 1], layout[k, 2]
        columns = at(column_places, column_starts[k])
        for j in range(m):
            scalar_loop()
            masses[first + n + j] = column_masses[column_starts[k] + j]
        for i in range(n):
            masses[first + i] = row_masses[row_starts[k] + i]
            source = at(matrix, row_places[row_starts[k] + i] * matrix.shape[1])
            row = at(costs, layout[k, 3] + i * m)
            for j in range(m):
                scalar_loop()
                row[j] = source[columns[j]]

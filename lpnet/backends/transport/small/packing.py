"""How problems of any shapes lie in flat arrays, and how a kernel takes out the occupied bins."""

from typing import NamedTuple

import numpy as np

from lpnet.backends.transport.small.lanes import LANES, Pointer, at, padded
from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import in_python, scalar_loop, subroutine

# The columns of `Answers.figures`. LISTED counts the pairs of an exact plan, and DROWNED is 1 if
# huge potentials may have hidden a better one.
COST, OBJECTIVE, PRIMAL, DUAL, GAP, LISTED, DROWNED = range(FIGURES := 7)
VECTORS = 12  # of scratch beside the matrices, each with an entry for every bin


class Packed(NamedTuple):
    """Problems, one after another.

    Attributes
    ----------
    layout
        A row for each problem: n, m, its first bin and its first cost.
    masses
        For each bin. A problem's are a and then b, with equal totals.
    costs
        Each problem's matrix, row by row.
    """

    layout: Indices
    masses: Floats
    costs: Floats

    def arrays(self, k: int) -> tuple[Floats, Floats, Floats]:
        """Views of one problem's a, b and matrix."""
        n, m, first, first_cost = self.layout[k].tolist()
        matrix = self.costs[first_cost : first_cost + n * m].reshape(n, m)
        return self.masses[first : first + n], self.masses[first + n : first + n + m], matrix


class Answers(NamedTuple):
    """What is found for `Packed` problems. All but `figures` are laid out as the masses are.

    Attributes
    ----------
    figures
        A row for each problem.
    potentials
        f and then g.
    sums
        The plan's row sums and then its column sums.
    entries, moved
        The pairs of an exact plan, as positions in the problem's own flat matrix, and their masses.
    """

    figures: Floats
    potentials: Floats
    sums: Floats
    entries: Indices
    moved: Floats


def layout_of(n: Indices, m: Indices) -> Indices:
    bins, costs = n + m, n * m
    return np.stack((n, m, np.cumsum(bins) - bins, np.cumsum(costs) - costs), axis=1)


def blank_answers(count: int, bins: int) -> Answers:
    figures, entries = np.full((count, FIGURES), np.nan), np.zeros(bins, np.int64)
    return Answers(figures, np.zeros(bins), np.zeros(bins), entries, np.zeros(bins))


def passes(figures: Floats, tol: float) -> Mask:
    """Which problems are solved. NaN, as in those never tried, does not pass."""
    within = (figures[:, PRIMAL] <= tol) & (figures[:, DUAL] <= tol) & (figures[:, GAP] <= tol)
    return within & (figures[:, DROWNED] == 0)


def scratch(bins: int, entries: int) -> tuple[Floats, Indices]:
    """Room to solve any problem within these sizes: three padded matrices, and the vectors."""
    vectors = VECTORS * (bins + 2 * LANES)
    return np.empty(3 * (entries + LANES * (bins + LANES)) + vectors), np.empty(vectors, np.int64)


@subroutine
def aligned(floats: Floats) -> Pointer:
    """The first entry from which no vector straddles two cache lines."""
    return at(floats, -np.int64(floats.ctypes.data >> 3) & (LANES - 1))


in_python(aligned)(lambda floats: floats)


@subroutine
def take_occupied(
    n: int, m: int, masses: Pointer, costs: Pointer, tall: bool, bins: Pointer, matrix: Pointer
) -> tuple[int, int]:
    """Copy the costs between occupied bins, so that the longer side is the rows if `tall` and else
    the columns. Rows are padded with inf. Returns the shape, and lists its rows' and then its
    columns' `bins`."""
    sources = targets = 0
    for k in range(n + m):
        scalar_loop()
        sources += (masses[k] > 0) & (k < n)
        targets += (masses[k] > 0) & (k >= n)
    flipped = sources < targets if tall else sources > targets
    rows, columns = (targets, sources) if flipped else (sources, targets)
    count, offsets = 0, at(bins, n + m + 1)
    for turn in range(n + m):
        k = (turn + n if turn < m else turn - m) if flipped else turn
        bins[count], offsets[count] = k, k * m if k < n else k - n
        count += masses[k] > 0
    width = padded(columns)
    for i in range(rows):
        source, row = at(costs, offsets[i]), at(matrix, i * width)
        for j in range(width):
            scalar_loop()
            row[j] = source[offsets[rows + j]] if j < columns else np.inf
    return rows, columns

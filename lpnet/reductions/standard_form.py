"""Any linear program as min cᵀx subject to Ax = b and x ≥ 0."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Matrix
from lpnet.core.program import LinearProgram, Point
from lpnet.core.stored import stored


@stored
class Standardized:
    """The standard form of a program, regularised or not, with the same objective value.

    Each new variable is one distance to a finite bound, so the entropy is kept. The exception
    is the two halves of a free variable, which are marked in `entropy_free`.

    The columns are, in order: the variables that are not fixed, the negative halves of the free
    ones, a slack per inequality, and a slack per box and per ranged row. The rows are those that
    are not free, then one per box and per ranged row.

    Attributes
    ----------
    program
        The standard form. It shares A with the given program if A needs no change.
    counts
        How often each rewriting was applied, by its description.
    """

    def __init__(self, program: LinearProgram) -> None:
        lower, upper = program.lower, program.upper
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        flipped = has_upper & ~has_lower
        kept = np.flatnonzero(lower != upper)
        free = np.flatnonzero(~has_lower & ~has_upper)
        boxes = np.flatnonzero((has_lower & has_upper)[kept])

        # x = anchor + Σ sign ∘ (new variable), summed over the new variables of each source.
        self._anchor = np.where(has_lower, lower, np.where(flipped, upper, 0.0))
        self._sources = np.concatenate([kept, free])
        self._signs = np.concatenate([np.where(flipped[kept], -1.0, 1.0), -np.ones(len(free))])
        self._row_count = program.shape[0]
        self._rows = np.flatnonzero(np.isfinite(program.row_lower) | np.isfinite(program.row_upper))

        row_lower, row_upper = program.row_lower[self._rows], program.row_upper[self._rows]
        from_below = np.isfinite(row_lower)
        inequalities = np.flatnonzero(row_lower != row_upper)
        ranged = np.flatnonzero((from_below & np.isfinite(row_upper))[inequalities])
        b = np.where(from_below, row_lower, row_upper)
        if self._anchor.any():
            b = b - (program.A @ self._anchor)[self._rows]

        # A distance with a second bound gets the row: distance + other distance = width.
        capped = np.concatenate([boxes, len(self._sources) + ranged])
        widths = (upper - lower)[kept[boxes]], (row_upper - row_lower)[inequalities[ranged]]
        b = np.concatenate([b, *widths])
        slack_signs = np.where(from_below[inequalities], -1.0, 1.0)
        A = _with_slacks(self._substituted(program.A), inequalities, slack_signs, capped)

        exempt = ~has_lower & ~has_upper
        if program.entropy_free is not None:
            exempt = exempt | program.entropy_free
        exempt = np.pad(exempt[self._sources], (0, len(inequalities)))
        exempt = np.concatenate([exempt, exempt[capped]])

        n = A.shape[1]
        self.program = LinearProgram(
            c=np.pad(self._signs * program.c[self._sources], (0, n - len(self._sources))),
            A=A,
            row_lower=b,
            row_upper=b,
            lower=np.zeros(n),
            upper=np.full(n, np.inf),
            offset=program.offset + float(program.c @ self._anchor),
            sense=program.sense,
            reg=program.reg,
            entropy_free=exempt if exempt.any() else None,
        )
        self.counts = {
            "fixed variables removed": len(lower) - len(kept),
            "lower bounds moved to 0": int(np.count_nonzero((has_lower & (lower != 0))[kept])),
            "variables with only an upper bound flipped": int(flipped.sum()),
            "free variables split in two": len(free),
            "free rows removed": self._row_count - len(self._rows),
            "inequalities given a slack": len(inequalities),
            "upper bounds given a row and a slack": len(boxes),
            "ranged rows given a second row and slack": len(ranged),
        }

    def restore(self, point: Point) -> Point:
        # The multipliers of the added rows belong to bounds, and so to the reduced costs.
        y = np.zeros(self._row_count)
        y[self._rows] = point.y[: len(self._rows)]
        return Point(self._anchor + self.restore_direction(point.x), y)

    def restore_direction(self, direction: Floats) -> Floats:
        """A change of the standard variables, such as a ray, as a change of the given ones."""
        change = np.zeros(len(self._anchor))
        np.add.at(change, self._sources, self._signs * direction[: len(self._sources)])
        return change

    def _substituted(self, A: Matrix) -> Matrix:
        """The rows that stay, in the new variables. It is A itself if nothing changes."""
        if len(self._rows) < A.shape[0]:
            A = A[self._rows]
        if len(self._sources) == A.shape[1] and (self._signs > 0).all():
            return A
        if isinstance(A, np.ndarray):
            columns = A.take(self._sources, axis=1)
            columns *= self._signs
        else:
            columns = A[:, self._sources]
            columns.data *= np.repeat(self._signs, np.diff(columns.indptr))
        return columns


def _with_slacks(A: Matrix, inequalities: Indices, signs: Floats, capped: Indices) -> Matrix:
    """A, with a column per inequality, and with a row and a column per capped column."""
    m, n = A.shape
    slacks, caps = len(inequalities), len(capped)
    shape = m + caps, n + slacks + caps
    cap_rows = m + np.arange(caps)
    rows = np.concatenate([inequalities, cap_rows, cap_rows])
    columns = np.concatenate([np.arange(n, shape[1]), capped])
    values = np.concatenate([signs, np.ones(2 * caps)])
    if isinstance(A, np.ndarray):
        if shape == A.shape:
            return A
        if 2 * (A.size + len(values)) >= shape[0] * shape[1]:
            dense = np.zeros(shape)
            dense[:m, :n] = A
            dense[rows, columns] = values
            return dense
        A = sp.csc_array(A)
    if not A.has_sorted_indices:  # Only a selection of rows, which is our own copy, can be so.
        A.sort_indices()
    if shape == A.shape:
        return A
    starts = np.pad(A.indptr, (0, shape[1] - n), mode="edge")
    padded = sp.csc_array((A.data, A.indices, starts), shape=shape)
    return padded + sp.csc_array((values, (rows, columns)), shape=shape)

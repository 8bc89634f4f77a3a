"""A model's numbers: the program assembled so far, and what has been added since."""

import numpy as np

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.program import LinearProgram
from lpnet.modeling.affine import Affine
from lpnet.modeling.assembly import Placed, assemble, coefficient_vector
from lpnet.modeling.blocks import Dense, Sparse
from lpnet.modeling.constants import Values

_NONE = np.zeros(0)
_EMPTY = LinearProgram(_NONE, np.zeros((0, 0)), _NONE, _NONE, _NONE, _NONE)

_Bounds = tuple[int, int, Values, Values]
"""The start and stop of some rows or columns, and their lower and upper bounds."""


class Builder:
    """Collects a model's parts cheaply, and assembles them when a program is asked for.

    Assembly consumes the parts, so each coefficient is held once. It makes new arrays for what
    has changed and shares the rest, so earlier programs stay as they were.
    """

    def __init__(self, assembled: LinearProgram = _EMPTY) -> None:
        self.assembled = assembled
        self.sense = assembled.sense
        self._columns: list[_Bounds] = []
        self._rows: list[_Bounds] = []
        self._pieces: list[Placed] = []
        self._objective: Affine | None = None

    def add_columns(self, span: slice, lower: Values, upper: Values) -> None:
        self._columns.append((span.start, span.stop, lower, upper))

    def add_rows(self, span: slice, left: Affine, lower: Values, upper: Values) -> None:
        self._rows.append((span.start, span.stop, lower, upper))
        self._pieces.append((span.start, left.terms()))

    def set_objective(self, objective: Affine, sense: float) -> None:
        self._objective = objective if sense > 0 else objective.times(-1.0)
        self.sense = sense

    def program(self) -> LinearProgram:
        """The model as it stands. The same object is returned until the model changes."""
        old = self.assembled
        if not self._columns and not self._rows and self._objective is None:
            return old
        lower, upper = _extended(old.lower, old.upper, self._columns)
        row_lower, row_upper = _extended(old.row_lower, old.row_upper, self._rows)
        A, shape = old.A, (len(row_lower), len(lower))
        if shape != old.shape:
            A = assemble(_as_pieces(A) + self._pieces, shape)
        if self._objective is None:
            c, offset = np.concatenate((old.c, np.zeros(len(lower) - len(old.c)))), old.offset
        else:
            c = coefficient_vector(self._objective.terms(), len(lower))
            offset = float(self._objective.constant)
        program = LinearProgram(c, A, row_lower, row_upper, lower, upper, offset, self.sense)
        self.assembled = program
        self._columns, self._rows, self._pieces, self._objective = [], [], [], None
        return program


def _extended(lower: Floats, upper: Floats, added: list[_Bounds]) -> tuple[Floats, Floats]:
    if not added:
        return lower, upper
    new_lower, new_upper = np.empty(added[-1][1]), np.empty(added[-1][1])
    if len(lower):
        new_lower[: len(lower)], new_upper[: len(upper)] = lower, upper
    for start, stop, low, high in added:
        new_lower[start:stop] = low if isinstance(low, float) else low.ravel()
        new_upper[start:stop] = high if isinstance(high, float) else high.ravel()
    return new_lower, new_upper


def _as_pieces(matrix: Matrix) -> list[Placed]:
    if 0 in matrix.shape:
        return []
    if isinstance(matrix, np.ndarray):
        return [(0, [(Dense(matrix, np.arange(matrix.shape[1])), 1.0)])]
    rows = matrix.tocsr()
    return [(0, [(Sparse(rows.indptr, rows.indices.astype(np.int64), rows.data), 1.0)])]

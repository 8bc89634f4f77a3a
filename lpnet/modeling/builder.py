"""A model's numbers: the program assembled so far, and what has been added since."""

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine
from lpnet.modeling.assembly import Placed, as_pieces, assemble, coefficient_vector
from lpnet.modeling.blocks import require_room
from lpnet.modeling.constants import Values
from lpnet.modeling.constraint import NormTerm
from lpnet.modeling.lowering import Lowered, Lowering
from lpnet.modeling.scope import Bounds, Scope

# A new model starts from the program without rows or columns.
_NONE = np.zeros(0)
_EMPTY = LinearProgram(_NONE, np.zeros((0, 0)), _NONE, _NONE, _NONE, _NONE)


@stored
class Builder:
    """Collects a model's parts cheaply, and assembles them when a program is asked for.

    Assembly consumes the parts, so each coefficient is held once. It makes new arrays for what
    has changed and shares the rest, so earlier programs stay as they were.
    """

    def __init__(self, assembled: LinearProgram = _EMPTY) -> None:
        self.assembled = assembled
        self.sense = assembled.sense
        self._columns: list[Bounds] = []
        self._rows: list[Bounds] = []
        self._pieces: list[Placed] = []
        self._objective: Affine | None = None
        self._objective_norms: list[NormTerm] = []
        self._row_norms: dict[int, list[NormTerm]] = {}
        self._lowering: Lowering | None = None

    def add_columns(self, span: slice, lower: Values, upper: Values) -> None:
        self._columns.append((span.start, span.stop, lower, upper))

    def add_rows(self, span: slice, left: Affine, lower: Values, upper: Values) -> None:
        self._rows.append((span.start, span.stop, lower, upper))
        self._pieces.append((span.start, left.terms()))

    def add_norms(self, row: int, norms: list[NormTerm]) -> None:
        self._row_norms[row], self._lowering = norms, None

    def set_objective(self, objective: Affine, norms: list[NormTerm], sense: float) -> None:
        self._objective = objective if sense > 0 else objective.times(-1.0)
        self.sense = sense
        if norms or self._objective_norms:
            self._objective_norms = [(form, sense * weight) for form, weight in norms]
            self._lowering = None

    def lowered(self, program: LinearProgram, *, split: bool = True) -> Lowered | None:
        """`program` together with the model's norms, or None if there are none."""
        if not self._objective_norms and not self._row_norms:
            return None
        if self._lowering is None:
            self._lowering = Lowering(self._objective_norms, self._row_norms)
        return self._lowering.apply(program, split=split)

    def program(self, scope: Scope) -> LinearProgram:
        """The model without its norms. The same object is returned until the model changes."""
        old = self.assembled
        self._columns += scope.columns.take_changes()
        self._rows += scope.rows.take_changes()
        if not self._columns and not self._rows and self._objective is None:
            return old
        lower, upper = _updated(old.lower, old.upper, self._columns, scope.columns.size)
        row_lower, row_upper = _updated(old.row_lower, old.row_upper, self._rows, scope.rows.size)
        A, shape = old.A, (len(row_lower), len(lower))
        if shape != old.shape:
            A = assemble(as_pieces(A) + self._pieces, shape)
        if self._objective is None:
            c, offset = np.concatenate((old.c, np.zeros(len(lower) - len(old.c)))), old.offset
        else:
            c = coefficient_vector(self._objective.terms(), len(lower))
            offset = float(self._objective.constant)
        program = LinearProgram(c, A, row_lower, row_upper, lower, upper, offset, self.sense)
        self.assembled = program
        self._columns, self._rows, self._pieces, self._objective = [], [], [], None
        return program


def _updated(lower: Floats, upper: Floats, added: list[Bounds], size: int) -> tuple[Floats, Floats]:
    if not added:
        return lower, upper
    require_room(size, "the model's bounds", 16)
    new_lower, new_upper = np.empty(size), np.empty(size)
    if len(lower):
        new_lower[: len(lower)], new_upper[: len(upper)] = lower, upper
    for start, stop, low, high in added:
        new_lower[start:stop] = low if isinstance(low, float) else low.ravel()
        new_upper[start:stop] = high if isinstance(high, float) else high.ravel()
    return new_lower, new_upper

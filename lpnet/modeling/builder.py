"""A model's numbers: the program assembled so far, and what has been added since."""

from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.program import LinearProgram
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine
from lpnet.modeling.assembly import Placed, as_pieces, assemble, coefficient_vector
from lpnet.modeling.blocks import Dense, Sparse, Term, require_room
from lpnet.modeling.calls import Calls, Use, separated
from lpnet.modeling.constants import Values
from lpnet.modeling.lowered import Lowered
from lpnet.modeling.lowering import Lowering
from lpnet.modeling.scope import Bounds, Layout, Scope
from lpnet.modeling.upgrade import with_norms

# A new model starts from the program without rows or columns.
_NONE = np.zeros(0)
_EMPTY = LinearProgram(_NONE, np.zeros((0, 0)), _NONE, _NONE, _NONE, _NONE)


@stored
class Builder:
    """Collects a model's parts cheaply, and assembles them when a program is asked for.

    Assembly consumes the parts, so each coefficient is held once. It makes new arrays for what
    has changed and shares the rest, so earlier programs stay as they were.
    """

    _by_rows: Any = None  # the assembled matrix as CSR, while constraints are being removed

    def __init__(self, assembled: LinearProgram = _EMPTY) -> None:
        self.assembled = assembled
        self.sense = assembled.sense
        self._columns: list[Bounds] = []
        self._rows: list[Bounds] = []
        self._pieces: list[Placed] = []
        self._objective: Affine | None = None
        self._objective_use: Use | None = None
        self._row_uses: dict[int, Use] = {}  # by the constraint's number
        self._lowering: Lowering | None = None

    def add_columns(self, span: slice, lower: Values, upper: Values) -> None:
        self._columns.append((span.start, span.stop, lower, upper))

    def upgrade(self, scope: Scope) -> None:
        """Turn the lists of norms that pickles had before format 3 into calls."""
        if "_row_norms" in vars(self):
            self._objective_use, self._row_uses, self._lowering = None, {}, None
            for row, norms in {
                -1: vars(self).pop("_objective_norms"),
                **vars(self).pop("_row_norms"),
            }.items():
                form, calls = with_norms(scope, None, norms)
                if row < 0:
                    self._objective_use = _parted(form, calls)[1]
                elif use := _parted(form, calls)[1]:
                    self._row_uses[bisect_left(scope.rows.starts, row + 1) - 1] = use

    def add_rows(
        self,
        layout: Layout,
        number: int,
        left: Affine,
        lower: Values,
        upper: Values,
        calls: Calls | None,
    ) -> None:
        if calls is not None:
            left, use = _parted(left, calls)
            if use is not None:
                self._row_uses[number], self._lowering = use, None
        start = layout.starts[number]
        self._rows.append((start, layout.starts[number + 1], lower, upper))
        self._pieces.append((start, left.terms()))

    def remove_rows(
        self, layout: Layout, number: int, left: Affine | None, calls: Calls | None
    ) -> tuple[Affine, Calls | None]:
        """Take a constraint out, and give back its left side, unless it still has that."""
        if left is None:
            A = self.assembled.A
            if self._by_rows is None and not isinstance(A, np.ndarray):
                self._by_rows = A.tocsr()
            span = layout.span(number)
            terms, calls = self.terms(layout, number, span.stop - span.start)
            left = Affine.of(layout.shapes[number], terms, 0.0, np.inf)
        layout.remove(number)
        self._row_uses.pop(number, None)
        self._lowering = None
        return left, calls

    def terms(self, layout: Layout, number: int, count: int) -> tuple[list[Term], Calls | None]:
        """The first rows of a constraint. Before it is assembled, `count` must be all of them."""
        start, A = layout.starts[number], self.assembled.A
        terms: list[Term] = []
        if count and start >= A.shape[0]:
            last = bisect_left(self._pieces, start + 1, key=lambda piece: piece[0]) - 1
            terms += self._pieces[last][1]
        elif count and isinstance(A, np.ndarray):
            used = np.flatnonzero(A[start : start + count].any(axis=0))
            terms.append((Dense(A[start : start + count, used], used), 1.0))
        elif count:
            rows = (A if self._by_rows is None else self._by_rows)[start : start + count]
            terms += [term for _, part in as_pieces(rows) for term in part]
        return _with_use(terms, self._row_uses.get(number), count)

    def objective(self) -> tuple[Affine, Calls | None]:
        """The user's objective, once it is assembled."""
        c = self.assembled.c
        terms, calls = _with_use([(Dense(c[None], np.arange(len(c))), 1.0)], self._objective_use, 1)
        return Affine((), terms, self.assembled.offset).times(self.sense), calls

    def set_objective(self, objective: Affine, calls: Calls | None, sense: float) -> None:
        self._objective, use = _parted(objective if sense > 0 else objective.times(-1.0), calls)
        self.sense = sense
        if use or self._objective_use:
            self._objective_use, self._lowering = use, None

    def lowered(self, program: LinearProgram, rows: Layout, *, split: bool) -> Lowered | None:
        """`program` together with the model's calls of functions, or None if there are none."""
        if not self._objective_use and not self._row_uses:
            return None
        if self._lowering is None:
            uses = {rows.starts[number]: use for number, use in self._row_uses.items()}
            self._lowering = Lowering(self._objective_use, uses)
        return Lowered(self._lowering, program, split=split)

    def program(self, scope: Scope) -> LinearProgram:
        """The model without its calls. The same object is returned until the model changes."""
        old = self.assembled
        self._columns += scope.columns.take_changes()
        self._rows += scope.rows.take_changes()
        if (
            not self._columns
            and not self._rows
            and self._objective is None
            and not scope.rows.leaving
        ):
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
        if scope.rows.leaving:
            program = _only_rows(program, np.flatnonzero(scope.rows.staying()))
            scope.rows.compact()
        self.assembled, self._by_rows = program, None
        self._columns, self._rows, self._pieces, self._objective = [], [], [], None
        return program


def _parted(form: Affine, calls: Calls | None) -> tuple[Affine, Use | None]:
    if calls is None:
        return form, None
    own, used = separated(form)
    return own, (used, calls) if len(used[2]) and (used[2][0] or used[2].any()) else None


def _with_use(terms: list[Term], use: Use | None, count: int) -> tuple[list[Term], Calls | None]:
    if use is None:
        return terms, None
    (rows, columns, weights), calls = use
    kept = rows < count
    return [
        *terms,
        (Sparse.from_triplets((rows[kept], columns[kept], weights[kept]), count), 1.0),
    ], calls


def _only_rows(program: LinearProgram, rows: Indices) -> LinearProgram:
    A = program.A[rows]
    if not isinstance(A, np.ndarray):
        A.sort_indices()
    return replace(
        program, A=A, row_lower=program.row_lower[rows], row_upper=program.row_upper[rows]
    )


def _updated(lower: Floats, upper: Floats, added: list[Bounds], size: int) -> tuple[Floats, Floats]:
    if not added:
        return lower, upper
    require_room(size, "the model's bounds", 16)
    new_lower, new_upper = np.empty(size), np.empty(size)
    if len(lower):
        new_lower[: len(lower)], new_upper[: len(upper)] = lower, upper
    for start, stop, low, high in added:
        if stop - start == 1 and type(low) is type(high) is float:  # quicker than a slice
            new_lower[start], new_upper[start] = low, high
            continue
        new_lower[start:stop] = low if isinstance(low, float) else low.ravel()
        new_upper[start:stop] = high if isinstance(high, float) else high.ravel()
    return new_lower, new_upper

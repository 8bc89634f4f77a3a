"""What an MPS or LP file says, and the named linear program that this means.

The formats have no standard, and programs read some files differently. Where they do, we take the
reading that the file's author most likely meant and record a doubt, which becomes one warning.
"""

import math
from array import array
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Mask
from lpnet.core.errors import warn
from lpnet.core.program import LinearProgram
from lpnet.formats.errors import FileFormatError, located, quote

# HiGHS and others take a bound from here on for infinite. We keep it up to 1e30, and warn.
_INFINITE_TO_SOME = 1e20


@dataclass(frozen=True, eq=False)
class NamedProgram:
    """`program`, with one distinct name per column and one per row.

    `free_floors` are the rows `>= -inf`, which `program` cannot tell from `<= inf`.
    """

    program: LinearProgram
    name: str
    column_names: list[str]
    row_names: list[str]
    free_floors: frozenset[int] = frozenset()

    def only_columns(self, kept: Mask) -> "NamedProgram":
        lp = self.program
        A = sp.csc_array(lp.A)[:, kept]
        program = replace(lp, c=lp.c[kept], A=A, lower=lp.lower[kept], upper=lp.upper[kept])
        return replace(self, program=program, column_names=list(compress(self.column_names, kept)))


@dataclass
class Draft:
    """The records of a file. Rows and columns go by position, and N rows count as rows.

    Attributes
    ----------
    other_sides
        The second bound of an L or G row, which an LP file gives in place of a range.
    row_lines
        The last line that set each row's right-hand side or range.
    bound_lines
        The last line that set a bound of each column.
    integer_lines
        The line that made each column an integer.
    doubts
        A line (or 0) and a message for each thing that readers take differently.
    repeats_are_doubtful
        Whether repeated entries may not be meant to add up.
    comments
        The text of the file's comments.
    """

    path: str
    name: str = ""
    maximize: bool = False
    objective_name: tuple[str, int] | None = None
    rows: dict[str, int] = field(default_factory=dict)
    row_types: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    entry_rows: "array[int]" = field(default_factory=lambda: array("i"))
    entry_columns: "array[int]" = field(default_factory=lambda: array("i"))
    entry_values: "array[float]" = field(default_factory=lambda: array("d"))
    rhs: dict[int, float] = field(default_factory=dict)
    ranges: dict[int, float] = field(default_factory=dict)
    other_sides: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    row_lines: dict[int, int] = field(default_factory=dict)
    bound_lines: dict[int, int] = field(default_factory=dict)
    integer_lines: dict[int, int] = field(default_factory=dict)
    doubts: dict[str, tuple[int, str]] = field(default_factory=dict)
    repeats_are_doubtful: bool = False
    comments: list[str] = field(default_factory=list)

    def doubt(self, kind: str, line: int, message: str) -> None:
        """Keep a warning for the end, if it is the first of its kind."""
        self.doubts.setdefault(kind, (line, message))

    def unused_column(self, name: str, line: int) -> int:
        """Add a column that only a bound or a list of integers names."""
        message = (
            f"unknown column {quote(name)}: it is in neither the objective nor a row, and is "
            "read as a new column; some readers skip it, so check its spelling"
        )
        self.doubt("unknown column", line, message)
        return self.columns.setdefault(name, len(self.columns))

    def bound(
        self, column: int, name: str, lower: float | None, upper: float | None, line: int
    ) -> None:
        """Set those bounds of a column that are not None."""
        self.bound_lines[column] = line
        for bounds, bound in ((self.lower, lower), (self.upper, upper)):
            if bound is None:
                continue
            if math.isfinite(earlier := bounds.get(column, bound)) and earlier != bound:
                message = f"a bound of column {quote(name)} is given twice; the last counts"
                self.doubt("repeated bound", line, message)
            bounds[column] = bound

    def finish(self, *, relax: bool) -> NamedProgram:
        """The program, after a warning for each doubt. N rows but the objective are dropped."""
        row_names, column_names = list(self.rows), list(self.columns)
        types = np.array(self.row_types, dtype="U1")
        constraints = np.flatnonzero(types != "N")
        self._relax_integers(column_names, relax)
        lower, upper = self._column_bounds(column_names)
        row_lower, row_upper = self._row_bounds(row_names, types)
        matrix = self._matrix(row_names, column_names)
        c, offset = self._objective(matrix)
        sense = -1.0 if self.maximize else 1.0
        program = LinearProgram(
            c=sense * c + 0.0,  # Adding zero turns −0 into 0.
            A=sp.csc_array(matrix[constraints]),
            row_lower=row_lower[constraints],
            row_upper=row_upper[constraints],
            lower=lower,
            upper=upper,
            offset=sense * offset + 0.0,
            sense=sense,
        )
        for line, message in sorted(self.doubts.values()):
            warn(located(self.path, line or None, message))
        kept = list(compress(row_names, (types != "N").tolist()))
        free = np.isinf(program.row_lower) & np.isinf(program.row_upper)
        floors = np.flatnonzero((types[constraints] == "G") & free)
        return NamedProgram(program, self.name, column_names, kept, frozenset(floors.tolist()))

    def _relax_integers(self, names: list[str], relax: bool) -> None:
        if self.integer_lines and not relax:
            column, line = next(iter(self.integer_lines.items()))
            raise FileFormatError(
                self.path,
                line,
                f"column {_some(names[column], len(self.integer_lines))} is an integer, and lpnet "
                "solves only continuous problems; pass relax=True to read the LP relaxation",
            )
        if bare := [column for column in self.integer_lines if column not in self.bound_lines]:
            self.upper.update(dict.fromkeys(bare, 1.0))
            self.doubt(
                "bare integer",
                self.integer_lines[bare[0]],
                f"integer column {_some(names[bare[0]], len(bare))} has no bounds and is read as "
                "0 ≤ x ≤ 1; some readers set no upper bound, so give it a PL or UP bound",
            )

    def _column_bounds(self, names: list[str]) -> tuple[Floats, Floats]:
        lower = _filled(len(names), 0.0, self.lower)
        upper = _filled(len(names), math.inf, self.upper)
        if alone := [j for j, value in self.upper.items() if value < 0 and j not in self.lower]:
            lower[alone] = -math.inf
            self.doubt(
                "negative upper",
                self.bound_lines[alone[0]],
                f"column {_some(names[alone[0]], len(alone))} has a negative upper bound and no "
                "lower bound, which is read as -inf; some readers keep 0, so state that bound",
            )
        self._check_bounds("column", names, lower, upper, self.bound_lines)
        return lower, upper

    def _row_bounds(self, names: list[str], types: np.ndarray) -> tuple[Floats, Floats]:
        """A range R makes a G row [b, b + |R|], an L row [b − |R|, b], an E row b to b + R."""
        rhs = _filled(len(names), 0.0, self.rhs)
        lower = np.where((types == "G") | (types == "E"), rhs, -math.inf)
        upper = np.where((types == "L") | (types == "E"), rhs, math.inf)
        for row, width in self.ranges.items():
            kind, side = self.row_types[row], self.rhs.get(row, 0.0)
            if kind == "G" or (kind == "E" and width > 0):
                upper[row] = side + abs(width) if math.isfinite(width) else math.inf
            elif kind != "N":
                lower[row] = side - abs(width) if math.isfinite(width) else -math.inf
        for row, side in self.other_sides.items():
            (lower if self.row_types[row] == "L" else upper)[row] = side
        self._check_bounds("row", names, lower, upper, self.row_lines)
        return lower, upper

    def _check_bounds(
        self, what: str, names: list[str], lower: Floats, upper: Floats, lines: dict[int, int]
    ) -> None:
        empty = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
        if empty.any():
            k = int(empty.argmax())
            fault = "crossed bounds" if lower[k] > upper[k] else "bounds that no number meets"
            cause = f"{what} {quote(names[k])} has {fault}: lower {lower[k]}, upper {upper[k]}"
            raise FileFormatError(self.path, lines[k], cause)
        for side in (lower, upper):
            if (huge := np.isfinite(side) & (np.abs(side) >= _INFINITE_TO_SOME)).any():
                k = int(huge.argmax())
                message = (
                    f"{what} {quote(names[k])} has the bound {side[k]:g}, which is read as it "
                    "stands; some readers take it for infinite, so if that is meant, write 1e30"
                )
                self.doubt("huge bound", lines[k], message)

    def _matrix(self, row_names: list[str], column_names: list[str]) -> sp.csr_array:
        """All rows, N rows included. The conversion adds up repeated entries."""
        positions = np.asarray(self.entry_rows), np.asarray(self.entry_columns)
        shape = len(row_names), len(column_names)
        matrix = sp.coo_array((np.asarray(self.entry_values), positions), shape=shape).tocsr()
        if self.repeats_are_doubtful and matrix.nnz < len(self.entry_values):
            keys = np.sort(np.ravel_multi_index(positions, shape))
            i, j = divmod(int(keys[np.argmin(np.diff(keys))]), shape[1])
            message = (
                f"column {quote(column_names[j])} has several entries in row "
                f"{quote(row_names[i])}, which are added up; some readers keep only the first, "
                "and if they are different columns, each needs a name of its own"
            )
            self.doubt("repeated entry", 0, message)
        matrix.eliminate_zeros()
        if not np.isfinite(matrix.data).all():
            entries = matrix.tocoo()
            k = np.isfinite(entries.data).argmin()
            column, row = quote(column_names[entries.col[k]]), quote(row_names[entries.row[k]])
            cause = f"the repeated entries of column {column} in row {row} add up to infinity"
            raise FileFormatError(self.path, None, cause)
        return matrix

    def _objective(self, matrix: sp.csr_array) -> tuple[Floats, float]:
        """The N row that OBJNAME names, or the first. Its right-hand side is minus the constant."""
        if self.objective_name is not None:
            name, line = self.objective_name
            if name not in self.rows or self.row_types[self.rows[name]] != "N":
                raise FileFormatError(self.path, line, f"OBJNAME {quote(name)} is not an N row")
            row = self.rows[name]
        elif "N" in self.row_types:
            row = self.row_types.index("N")
        else:
            return np.zeros(matrix.shape[1]), 0.0
        offset = -self.rhs.get(row, 0.0)
        if math.isinf(offset):
            cause = "the objective's constant must be finite"
            raise FileFormatError(self.path, self.row_lines[row], cause)
        return matrix[[row]].toarray().ravel(), offset


def _filled(size: int, default: float, given: dict[int, float]) -> Floats:
    values = np.full(size, default)
    values[np.fromiter(given, int, len(given))] = np.fromiter(given.values(), float, len(given))
    return values


def _some(first: str, count: int) -> str:
    return quote(first) if count == 1 else f"{quote(first)} (like {count - 1} more)"

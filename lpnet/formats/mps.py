"""The MPS reader, for the free and the fixed format.

The two differ only in how a line falls into fields. A file is split at blanks first, which
reads nearly every fixed file too. Names with spaces make that fail, and the file is then read
again by column position, and at last with fields that end at two blanks, as CPLEX and SCIP
widen them for long names. In a large file that is split at blanks, plain lines of data are read a
run at a time.
"""

import re
from collections.abc import Callable, Iterator
from typing import TypeAlias

from lpnet.formats.draft import Draft, NamedProgram
from lpnet.formats.errors import FileFormatError, LineError, quote
from lpnet.formats.mps_bulk import BOUND_TYPES, take_run
from lpnet.formats.runs import runs
from lpnet.formats.spelling import SENSES, coefficient, limit, number
from lpnet.formats.stand_ins import after, without_stand_ins
from lpnet.formats.text import TextFile
from lpnet.formats.words import NameTable

Fields: TypeAlias = list[str]

# The sections that hold one word, those that hold lines of data, and those that are refused.
_OPENING_SECTIONS = {"NAME", "OBJSENSE", "OBJNAME"}
_DATA_SECTIONS = {"ROWS", "LAZYCONS", "COLUMNS", "RHS", "RANGES", "BOUNDS"}
_UNSUPPORTED_SECTIONS = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QUADS", "HESSIAN"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets (SOS)"),
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise-linear objective",
    "USERCUTS": "cuts for an integer program",
}
# All headings. The writer keeps names clear of them.
SECTIONS = {*_OPENING_SECTIONS, *_DATA_SECTIONS, *_UNSUPPORTED_SECTIONS, "ENDATA"}
# PuLP states the sense only in this comment. An OBJSENSE section overrules it.
_SENSE_COMMENT = re.compile(r"\*\s*SENSE\s*:\s*(MAX|MIN)", re.IGNORECASE)
# What ends a field if names may hold single blanks.
_GAP = re.compile(r"\s\s+|\t")
# ENDATA is required, because half a file would otherwise read as a smaller model.
_CUT_OFF = "the file ends without ENDATA, so it is probably cut off"
_IN_RUNS_FROM = 2**14  # bytes; a smaller file is read sooner line by line


def read_mps(text: TextFile, *, relax: bool) -> NamedProgram:
    faults = []
    for split in (str.split, _split_by_position, _split_at_gaps):
        try:
            draft = _Reader(text.path, split).read(text)
        except FileFormatError as fault:
            faults.append((fault.line or 0, fault.cause))
        else:
            _turn_glpk_constant(draft)
            return without_stand_ins(draft.finish(relax=relax), draft.comments)
    # The reading that got further is the one that the file's author meant.
    line, cause = max(faults, key=lambda fault: fault[0])
    raise FileFormatError(text.path, line or None, cause)


def _split_by_position(line: str) -> Fields:
    """The non-blank fields of the fixed format, or the words of a line that is not laid out so."""
    card = line[:72].expandtabs()
    for start in (14, 39):
        if card[start : start + 2].rstrip() == "$":
            card = card[:start]
    if (card[:1] + card[3:4] + card[12:14] + card[22:24] + card[38:39] + card[47:49]).strip():
        return line.split()
    fields = card[1:3], card[4:12], card[14:22], card[24:38], card[39:47], card[49:]
    return [stripped for field in fields if (stripped := field.strip())]


def _split_at_gaps(line: str) -> Fields:
    """The fields between runs of blanks. One blank is enough after the type of a row or bound."""
    if line[:1] == line[3:4] == " " and line[1:3].strip():
        return [line[1:3].strip(), *filter(None, _GAP.split(line[4:].strip()))]
    return list(filter(None, _GAP.split(line.strip())))


def _turn_glpk_constant(draft: Draft) -> None:
    """GLPK writes the objective's constant as it is, where all others write its negative."""
    labels = ("Problem:", "Class:", "Non-zeros:", "Format:")
    if not all(after(label, draft.comments) for label in labels):
        return
    for row, kind in enumerate(draft.row_types):
        if kind == "N":
            if constant := draft.rhs.get(row):
                draft.rhs[row] = -constant
                message = (
                    f"GLPK wrote this file, so the objective's constant is read as {constant:g}; "
                    f"other readers take {-constant:g}"
                )
                draft.doubt("constant", draft.row_lines[row], message)
            return


class _Reader:
    """One pass over a file. Each section has a method that takes the fields of one line."""

    def __init__(self, path: str, split: Callable[[str], Fields]) -> None:
        self.draft = Draft(path, repeats_are_doubtful=True)
        self.split = split
        self.line = ""
        self.line_number = 0
        self.section = ""
        self.section_line = 0
        self.seen: set[str] = set()
        self.take: Callable[[Fields], None] = self._stray
        self.column = -1
        self.column_name = ""
        self.among_integers = False
        self.set_name = ""
        self.first_sets: dict[str, str] = {}
        self.row_table: NameTable | None = None

    def read(self, text: TextFile) -> Draft:
        large, wide = (
            len(text.content) >= _IN_RUNS_FROM,
            text.encoding.startswith(("utf-16", "utf-32")),
        )
        if large and not wide and self.split is str.split:
            for part, plain in runs(text):
                if plain is None or not take_run(self, plain):
                    self._take_lines(part.lines())
        else:
            self._take_lines(text.lines())
        if not self.seen:
            raise self._error(self.line_number, "the file is empty, or holds only comments")
        if "ENDATA" not in self.seen:
            raise self._error(self.line_number, _CUT_OFF)
        return self.draft

    def _take_lines(self, lines: Iterator[str]) -> None:
        split, first = self.split, self.line_number + 1
        try:
            for self.line_number, line in enumerate(lines, first):
                self.line = line
                fields = split(line)
                # Nearly all lines are plain data, and take this short way.
                if len(fields) > 2 and line[0] == " " and "$" not in line and fields[0] != "*":
                    self.take(fields)
                elif fields:
                    self._unusual(fields)
        except LineError as fault:
            cut_off = not self.line.endswith("\n") and self.seen and "ENDATA" not in self.seen
            cause = f"{_CUT_OFF} ({fault})" if cut_off else str(fault)
            raise self._error(self.line_number, cause) from None

    def _error(self, line: int, cause: str) -> FileFormatError:
        return FileFormatError(self.draft.path, line, cause)

    def _unusual(self, fields: Fields) -> None:
        """A line that may be a comment or a section's heading."""
        line, words = self.line, self.line.split()
        if line[0] == "*" or words[0] in ("*", "$"):
            if "ROWS" not in self.seen:
                self.draft.comments.append(line.strip()[1:].strip())
            if "OBJSENSE" not in self.seen and (sense := _SENSE_COMMENT.match(line)):
                self.draft.maximize = sense[1].upper() == "MAX"
        elif self._is_heading(words):
            self._begin(words)
        elif len(words) == 1 and not line[0].isspace() and self.section in _DATA_SECTIONS:
            raise LineError(f"unknown section {quote(words[0])}")
        else:
            self.take(self._without_comment(fields) if "$" in line else fields)

    def _is_heading(self, words: Fields) -> bool:
        """Columns and sets may be called RHS or RANGES, and free files need not indent them."""
        keyword = words[0].upper().rstrip("\x1a\0")
        if keyword not in SECTIONS:
            return False
        if len(words) == 1 or self.section not in _DATA_SECTIONS or words[1] in ("$", "*"):
            return True
        if self.line[0].isspace():
            return False
        return len(words) == 2 or keyword == "CSECTION"

    def _without_comment(self, fields: Fields) -> Fields:
        """A field that starts with $ opens a comment, unless it is a name."""
        names = self.draft.columns if self.section == "BOUNDS" else self.draft.rows
        first = 2 if self.section in ("ROWS", "LAZYCONS", "BOUNDS") else 1
        for k in range(first, len(fields)):
            if fields[k][0] == "$" and (fields[k] not in names or self.section == "ROWS"):
                return fields[:k]
        return fields

    def _begin(self, words: Fields) -> None:
        keyword = words[0].upper().rstrip("\x1a\0")
        self.section, self.section_line, self.set_name = keyword, self.line_number, ""
        if keyword in _UNSUPPORTED_SECTIONS:
            # Some writers put quadratic terms after ENDATA, so those count even there.
            self.take = self._unsupported
        elif "ENDATA" in self.seen or keyword == "ENDATA":
            if "ROWS" not in self.seen:
                raise LineError("the file has no ROWS section")
            self.section, self.take = "ENDATA", lambda fields: None
        else:
            self.take = {
                "NAME": self._stray,
                "OBJSENSE": self._sense,
                "OBJNAME": self._objective_name,
                "ROWS": self._row,
                "LAZYCONS": self._row,
                "COLUMNS": self._entries,
                "RHS": self._row_values,
                "RANGES": self._row_values,
                "BOUNDS": self._bound,
            }[keyword]
            rest = self.line.strip()[len(words[0]) :].strip()
            if keyword == "NAME":
                self.draft.name = re.split(r"\s\s|\t", rest, maxsplit=1)[0]
            elif keyword in _OPENING_SECTIONS and rest and words[1] not in ("$", "*"):
                self.take([rest])
        self.seen.add(keyword)

    def _stray(self, fields: Fields) -> None:
        # An indented NAME or OBJSENSE line can pass for data.
        if self._is_heading(words := self.line.split()):
            return self._begin(words)
        raise LineError(f"expected an MPS section such as ROWS, not {quote(self.line.strip())}")

    def _unsupported(self, fields: Fields) -> None:
        content = _UNSUPPORTED_SECTIONS[self.section]
        cause = f"section {self.section} holds {content}; lpnet reads only linear programs"
        raise self._error(self.section_line, cause)

    def _sense(self, fields: Fields) -> None:
        word = fields[0].split()[0]
        if word.lower() not in SENSES:
            raise LineError(f"OBJSENSE must be MAX or MIN, not {quote(word)}")
        self.draft.maximize, self.take = SENSES[word.lower()], self._stray

    def _objective_name(self, fields: Fields) -> None:
        self.draft.objective_name, self.take = (" ".join(fields), self.line_number), self._stray

    def _row(self, fields: Fields) -> None:
        if len(fields) != 2:
            raise self._malformed("a type and a name")
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise LineError(f"unknown row type {quote(fields[0])}; the types are N, L, G and E")
        if name in self.draft.rows:
            raise LineError(
                f"row {quote(name)} is declared twice, so its entries cannot be told apart; "
                "give each row a name of its own, or write the model as an LP file"
            )
        self.draft.rows[name] = len(self.draft.row_types)
        self.draft.row_types.append(kind)

    def _entries(self, fields: Fields) -> None:
        draft, count = self.draft, len(fields)
        if count > 1 and fields[-2] not in draft.rows and self._marker(fields):
            return
        if count % 2 and count > 1:
            if fields[0] != self.column_name:
                self.column_name = fields[0]
                self.column = draft.columns.setdefault(fields[0], len(draft.columns))
                if self.among_integers:
                    draft.integer_lines.setdefault(self.column, self.line_number)
        elif count == 1 or self.column < 0 or not self.line[:5].expandtabs()[:5].isspace():
            # Only a name field that is visibly blank repeats the previous column.
            raise self._malformed("a column, then pairs of a row and a value")
        for k in range(count % 2, count, 2):
            row = draft.rows.get(fields[k])
            if row is None:
                raise _unknown_row(fields[k])
            draft.entry_values.append(coefficient(fields[k + 1]))
            draft.entry_rows.append(row)
            draft.entry_columns.append(self.column)

    def _marker(self, fields: Fields) -> bool:
        marker, kind = (field.strip("'\"").upper() for field in fields[-2:])
        if marker != "MARKER":
            return False
        if kind.startswith("SOS"):
            raise LineError(
                "this marks a special ordered set (SOS); lpnet reads only linear programs"
            )
        if kind not in ("INTORG", "INTEND"):
            raise LineError(f"unknown marker {quote(fields[-1])}")
        self.among_integers = kind == "INTORG"
        return True

    def _row_values(self, fields: Fields) -> None:
        """A line of RHS or RANGES."""
        draft, count = self.draft, len(fields)
        if count == 1 or (
            count % 2 == 0 and fields[0] not in draft.rows and fields[1] in draft.rows
        ):
            raise self._malformed("a set name, then pairs of a row and a value")
        wanted = self._in_first_set(fields[0] if count % 2 else "")
        values = draft.rhs if self.section == "RHS" else draft.ranges
        for k in range(count % 2, count, 2):
            row = draft.rows.get(fields[k])
            if row is None:
                raise _unknown_row(fields[k])
            value = limit(fields[k + 1])
            if wanted:
                if values.get(row, value) != value:
                    message = f"row {quote(fields[k])} is in {self.section} twice; the last counts"
                    draft.doubt(f"repeated {self.section}", self.line_number, message)
                values[row], draft.row_lines[row] = value, self.line_number

    def _bound(self, fields: Fields) -> None:
        draft, kind = self.draft, fields[0].upper()
        set_name, name, text = self._bound_fields(kind, fields[1:])
        # Where a type takes no value, writers add one that means nothing, but it must be a number.
        value, (takes_value, lower, upper, integer) = limit(text), BOUND_TYPES[kind]
        if takes_value:
            lower, upper = (None if side is None else value for side in (lower, upper))
        if self._in_first_set(set_name):
            column = draft.columns.get(name)
            if column is None:
                column = draft.unused_column(name, self.line_number)
            draft.bound(column, name, lower, upper, self.line_number)
            if integer:
                draft.integer_lines.setdefault(column, self.line_number)

    def _bound_fields(self, kind: str, rest: Fields) -> Fields:
        """The set, the column and the value, of which the line may leave out the first and last."""
        columns = self.draft.columns
        if kind in BOUND_TYPES and BOUND_TYPES[kind].takes_value:
            if len(rest) == 3:
                return rest
            if len(rest) == 2 and (rest[0] in columns or rest[1] not in columns):
                return ["", *rest]
            raise self._malformed("a type, a set name, a column and a value")
        if kind in BOUND_TYPES:
            if len(rest) == 2 and _is_number(rest[1]):
                name_is_blank = self.line[3:12].isspace() and not self.line[:3].isspace()
                is_set = rest[0] == self.set_name and rest[0] not in columns
                if name_is_blank or not (rest[1] in columns or is_set):
                    return ["", *rest]
            if 1 <= len(rest) <= 3:
                return ["", *rest, "0"] if len(rest) == 1 else [*rest, "0"][:3]
            raise self._malformed("a type, a set name and a column")
        if kind in ("SC", "SI"):
            raise LineError(
                f"{kind} makes a column semi-continuous; lpnet reads only linear programs"
            )
        raise LineError(f"unknown bound type {quote(kind)}")

    def _in_first_set(self, name: str) -> bool:
        """A section may offer several sets, of which the first counts. No name repeats the last."""
        self.set_name = name or self.set_name
        first = self.first_sets.setdefault(self.section, self.set_name)
        if self.set_name != first and self.section not in self.draft.doubts:
            message = (
                f"{self.section} has several sets; only the first, {quote(first)}, is read, "
                f"and not {quote(self.set_name)}"
            )
            self.draft.doubt(self.section, self.line_number, message)
        return self.set_name == first

    def _malformed(self, expected: str) -> LineError:
        return LineError(f"a {self.section} line holds {expected}, not {quote(self.line.strip())}")


def _unknown_row(name: str) -> LineError:
    return LineError(f"unknown row {quote(name)}: ROWS does not declare it")


def _is_number(text: str) -> bool:
    try:
        number(text)
    except LineError:
        return False
    return True

"""The CPLEX LP reader.

A word such as `bin` or `end` may be a column too. It heads a section only where one can begin,
and if the rest of its line does not go on as a row or a bound would.
"""

import math
import re
from itertools import islice

from lpnet.formats.draft import Draft
from lpnet.formats.errors import FileFormatError, LineError, quote
from lpnet.formats.lp_ranges import RANGE_COMMENT, fold_ranges
from lpnet.formats.lp_tokens import (
    INFINITIES,
    NOT_NAME_STARTS,
    NUMBER_STARTS,
    RELATIONS,
    SECTIONS,
    SENSES,
    SIGNS,
    Tokens,
)
from lpnet.formats.named import NamedProgram
from lpnet.formats.names import distinct
from lpnet.formats.numbers import coefficient, limit
from lpnet.formats.text import TextFile

NAME_COMMENT = "Problem name:"

_CUT_OFF = "the file ends without End, so it is probably cut off"
_NOT_LINEAR = {
    **dict.fromkeys("[^*", "this is a quadratic term"),
    "->": "this is an indicator constraint",
}
_LP_SOLVE = "CPLEX LP has no semicolons or /* comments, and lp_solve's format is not read"
# Names may hold nearly anything, so x–y, or the halves of (x + y), would pass for columns.
_LOOKS_LIKE_AN_OPERATOR = re.compile("[‐-―×÷·≤≥＋－]")
_REVERSED = {"L": "G", "G": "L", "E": "E"}


def read_lp(text: TextFile, *, relax: bool) -> NamedProgram:
    tokens = Tokens(text.lines())
    reader = _Reader(Draft(text.path), tokens)
    if not tokens.token:
        line = tokens.line_number or None
        raise FileFormatError(text.path, line, "the file is empty, or holds only comments")
    try:
        reader.read()
    except LineError as fault:
        cause = str(fault)
        if _is_lp_solve(text):
            cause = f"{fault}; {_LP_SOLVE}"
        elif not tokens.token:
            cause = _CUT_OFF
        elif not tokens.line.endswith("\n") and "end" not in tokens.line.lower().split():
            cause = f"{_CUT_OFF} ({fault})"
        raise FileFormatError(text.path, tokens.line_number, cause) from None
    reader.draft.name = next(iter(_after(NAME_COMMENT, tokens.comments)), "")
    return fold_ranges(reader.draft.finish(relax=relax), _after(RANGE_COMMENT, tokens.comments))


def _is_lp_solve(text: TextFile) -> bool:
    """Whether a file opens like one in lp_solve's own format, which has the same suffix."""
    statements = (line.partition("\\")[0].strip() for line in islice(text.lines(), 100))
    return any(line.startswith("/*") or line.endswith(";") for line in statements)


def _after(opening: str, comments: list[str]) -> list[str]:
    return [text[len(opening) :].strip() for text in comments if text.startswith(opening)]


class _Reader:
    """One pass over a file. The objective is the draft's row 0."""

    def __init__(self, draft: Draft, tokens: Tokens) -> None:
        self.draft = draft
        self.tokens = tokens
        self.labels: dict[str, int] = {}
        self.binaries: list[int] = []

    def read(self) -> None:
        tokens = self.tokens
        statements = {
            "rows": self._row,
            "bounds": self._bound,
            "integers": self._integer,
            "binaries": self._binary,
        }
        self._objective()
        heading = self._heading(certain=True)
        if not heading:
            raise self._expected("+, - or a section such as Subject To")
        while heading != "end":
            section, line = SECTIONS[heading], tokens.line_number
            for _ in heading.split():
                tokens.advance()
            if tokens.token == ":":
                tokens.advance()
            while not (heading := self._heading(listing=section in ("integers", "binaries"))):
                if not tokens.token:
                    raise LineError(_CUT_OFF)
                if section not in statements:
                    cause = f"this section holds {section}; lpnet reads only linear programs"
                    raise FileFormatError(self.draft.path, line, cause)
                statements[section]()
        self._finish()

    def _heading(self, *, certain: bool = False, listing: bool = False) -> str:
        """The heading that starts here, if any. It is `certain` where no column can stand."""
        word, following = self.tokens.token.lower(), self.tokens.ahead().lower()
        if (both := f"{word} {following}") in SECTIONS:
            return both
        if word not in SECTIONS:
            return ""
        if certain:
            return word
        if listing and self.tokens.token in self.draft.columns:
            return word if word == "end" and self.tokens.starts_line and not following else ""
        goes_on = following in RELATIONS or following in SIGNS or following in (":", "free")
        return "" if goes_on else word

    def _objective(self) -> None:
        tokens, draft = self.tokens, self.draft
        if tokens.token.lower() not in SENSES:
            raise self._expected("Minimize or Maximize")
        draft.maximize = SENSES[tokens.token.lower()]
        tokens.advance()
        if tokens.token == ":":
            tokens.advance()
        draft.row_types.append("N")
        draft.row_lines[0] = tokens.line_number
        if tokens.ahead() == ":":
            tokens.advance()
            tokens.advance()
        if SECTIONS.get(self._heading()) not in ("rows", "bounds", "end"):
            draft.rhs[0] = -self._sum(0)

    def _row(self) -> None:
        tokens, draft = self.tokens, self.draft
        row = len(draft.row_types)
        draft.row_lines[row] = tokens.line_number
        if tokens.ahead() == ":":
            if self.labels.setdefault(tokens.token, row) != row:
                raise LineError(f"row {quote(tokens.token)} is declared twice")
            tokens.advance()
            tokens.advance()
        first = self._leading_limit(before_sum=True)
        constant = self._sum(row)
        kind = self._relation("+, -, <=, >= or =")
        if first is not None and (first[0] != _REVERSED[kind] or kind == "E"):
            raise LineError("a ranged row needs <= on both sides, or >= on both sides")
        draft.row_types.append(kind)
        draft.rhs[row] = self._limit() - constant
        if first is not None:
            draft.other_sides[row] = first[1] - constant
        if not (tokens.starts_line or tokens.ahead() == ":" or self._heading(certain=True)):
            raise self._expected("the row to end after one number on its right-hand side")

    def _sum(self, row: int) -> float:
        """Enter the terms of a sum in `row`, and return its constant."""
        tokens, draft = self.tokens, self.draft
        columns, constant, first = draft.columns, 0.0, True
        while tokens.token in SIGNS or (first and tokens.token not in RELATIONS):
            first, value = False, self._sign()
            if tokens.token[:1] in NUMBER_STARTS:
                value *= coefficient(tokens.token)
                tokens.advance()
                if tokens.token == "*":
                    tokens.advance()
                elif not self._at_name() or self._begins_statement():
                    constant += value
                    continue
            name = tokens.token
            column = columns.get(name)
            if column is None:
                column = columns[self._name("a number or a column")] = len(columns)
                if not name.isalnum():
                    self._doubt_if_no_name(name)
            draft.entry_rows.append(row)
            draft.entry_columns.append(column)
            draft.entry_values.append(value)
            tokens.advance()
        if not math.isfinite(constant):
            raise LineError("the constants of this sum add up to infinity")
        return constant

    def _doubt_if_no_name(self, name: str) -> None:
        unbalanced = name[0] in "()" and name.count("(") != name.count(")")
        if unbalanced or not name.isprintable() or _LOOKS_LIKE_AN_OPERATOR.search(name):
            message = (
                f"{quote(name)} is read as the name of one column; if that is not meant, multiply "
                "out brackets, write a plain + or -, and remove invisible characters"
            )
            self.draft.doubt("odd name", self.tokens.line_number, message)

    def _bound(self) -> None:
        tokens, draft = self.tokens, self.draft
        line, first = tokens.line_number, self._leading_limit(before_sum=False)
        column, limits = self._listed_column(), [] if first is None else [first]
        if first is None and tokens.token.lower() == "free":
            limits = [("G", -math.inf), ("L", math.inf)]
            tokens.advance()
        elif first is None or tokens.token in RELATIONS:
            kind = self._relation("<=, >=, = or free")
            if first is not None and (first[0] != _REVERSED[kind] or kind == "E"):
                raise LineError("two bounds need <= on both sides, or >= on both sides")
            limits.append((kind, self._limit()))
        for kind, value in limits:
            if kind != "L":
                draft.lower[column] = value
            if kind != "G":
                draft.upper[column] = value
        draft.bound_lines[column] = line

    def _integer(self) -> int:
        line, column = self.tokens.line_number, self._listed_column()
        self.draft.integer_lines.setdefault(column, line)
        self.draft.bound_lines.setdefault(column, line)
        return column

    def _binary(self) -> None:
        self.binaries.append(self._integer())

    def _finish(self) -> None:
        draft = self.draft
        for column in self.binaries:
            draft.lower[column] = max(draft.lower.get(column, 0.0), 0.0)
            draft.upper[column] = min(draft.upper.get(column, 1.0), 1.0)
        given = {row: name for name, row in self.labels.items()}
        rows = range(1, len(draft.row_types))
        names = distinct([given.get(k, f"c{k}") for k in rows], [k in given for k in rows])
        draft.rows = {name: row for row, name in enumerate(["", *names])}

    def _leading_limit(self, *, before_sum: bool) -> tuple[str, float] | None:
        """What `3 <=` says about the sum or column that follows, if the statement opens so."""
        tokens = self.tokens
        relation = self._past_number(0)
        if not relation or tokens.ahead(relation) not in RELATIONS:
            return None
        # In a row without columns, such as 0 >= 2, one number ends the line.
        end = self._past_number(relation + 1)
        if before_sum and end and not tokens.ahead(end):
            return None
        value = self._limit()
        return _REVERSED[self._relation("<=, >= or =")], value

    def _past_number(self, steps: int) -> int:
        """How far ahead the signed number ends that starts `steps` ahead, or 0 if none does."""
        while self.tokens.ahead(steps) in SIGNS:
            steps += 1
        return steps + 1 if _is_limit(self.tokens.ahead(steps)) else 0

    def _limit(self) -> float:
        sign = self._sign()
        if not _is_limit(self.tokens.token):
            raise self._expected("a number")
        value = sign * limit(self.tokens.token)
        self.tokens.advance()
        return value

    def _sign(self) -> float:
        tokens, sign = self.tokens, 1.0
        while tokens.token in SIGNS:
            sign *= SIGNS[tokens.token]
            tokens.advance()
        return sign

    def _relation(self, expected: str) -> str:
        kind = RELATIONS.get(self.tokens.token)
        if kind is None:
            raise self._expected(expected)
        self.tokens.advance()
        return kind

    def _listed_column(self) -> int:
        draft, name = self.draft, self._name("a column")
        if name not in draft.columns:
            draft.columns[name] = len(draft.columns)
            message = (
                f"unknown column {quote(name)}: it is in neither the objective nor a row, and is "
                "read as a new column; some readers skip it, so check its spelling"
            )
            draft.doubt("unknown column", self.tokens.line_number, message)
        self.tokens.advance()
        return draft.columns[name]

    def _name(self, expected: str) -> str:
        name = self.tokens.token
        if name.lower() in (*INFINITIES, "nan"):
            raise LineError(f"expected {expected}, and {quote(name)} is not a finite number")
        if not self._at_name():
            raise self._expected(expected)
        return name

    def _at_name(self) -> bool:
        token = self.tokens.token
        return token != "" and token[0] not in NOT_NAME_STARTS

    def _begins_statement(self) -> bool:
        """Whether the word after a number starts something new, and is not its column."""
        if self.tokens.token in self.draft.columns and not self.tokens.starts_line:
            return False
        heading = self._heading()
        if self.tokens.starts_line:
            return bool(heading) or self.tokens.ahead() == ":"
        return " " in heading

    def _expected(self, what: str) -> LineError:
        token = self.tokens.token
        if token in _NOT_LINEAR:
            return LineError(f"{_NOT_LINEAR[token]}; lpnet reads only linear programs")
        return LineError(f"expected {what}, not {quote(token)}")


def _is_limit(token: str) -> bool:
    return token[:1] in NUMBER_STARTS or token.lower() in INFINITIES

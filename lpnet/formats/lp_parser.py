"""The grammar of CPLEX LP: one pass over a file's tokens, which fills in a draft.

    file    sense [label:] sum, then sections, then End
    row     [label:] [limit relation] sum relation limit
    bound   [limit relation] column [relation limit], or column free

A sum may run over several lines, and its constants move to the right. Columns are numbered as they
first appear. A word such as `bin` or `end` may be a column too. It heads a section only where one
can begin, and if the rest of its line does not go on as a row or a bound would.
"""

import math
import re

from lpnet.formats.draft import Draft
from lpnet.formats.errors import FileFormatError, LineError, quote
from lpnet.formats.lp_tokens import (
    INFINITIES,
    NOT_FINITE,
    NUMBER_STARTS,
    RELATIONS,
    SECTIONS,
    SIGNS,
    Tokens,
    Words,
    is_plain_name,
)
from lpnet.formats.spelling import SENSES, coefficient, distinct, limit

# GLPK writes the objective's constant only as this comment.
_GLPK_CONSTANT = re.compile(r"\* constant term = ([-+.0-9e]+) \*\\")
# End is required, because half a file would otherwise read as a smaller model.
CUT_OFF = "the file ends without End, so it is probably cut off"
# Tokens that show more than a linear program.
_NOT_LINEAR = {
    **dict.fromkeys("[^*", "this is a quadratic term"),
    "->": "this is an indicator constraint",
}
# Names may hold nearly anything, so x–y, or the halves of (x + y), would pass for columns.
_LOOKS_LIKE_AN_OPERATOR = re.compile("[‐-―×÷·≤≥＋－]")
# A relation read from right to left.
_REVERSED = {"L": "G", "G": "L", "E": "E"}


class Parser:
    """One pass over a file. The objective is the draft's row 0."""

    def __init__(self, draft: Draft, tokens: Tokens, writer: str) -> None:
        self.draft = draft
        self.tokens = tokens
        self.writer = writer
        self.by_words = isinstance(tokens, Words)
        self.labels: dict[int, str] = {}
        self.odd_names: dict[str, int] = {}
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
            # Gurobi says how lazy the constraints are, by a number that ends the line.
            level = heading == "lazy constraints" and tokens.token.isdigit()
            if tokens.token == ":" or (level and not tokens.starts_line and not tokens.ahead()):
                tokens.advance()
            while not (heading := self._heading(listing=section in ("integers", "binaries"))):
                if not tokens.token:
                    raise LineError(CUT_OFF)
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
        self._begin_row(0)
        if SECTIONS.get(self._heading()) not in ("rows", "bounds", "end"):
            draft.rhs[0] = -self._sum(0)
        for comment in tokens.comments:
            if constant := _GLPK_CONSTANT.fullmatch(comment):
                draft.rhs[0] = draft.rhs.get(0, 0.0) - coefficient(constant[1])
                message = (
                    f"the objective's constant {constant[1]} is taken from GLPK's comment, which "
                    "other readers skip"
                )
                draft.doubt("constant", draft.row_lines[0], message)

    def _row(self) -> None:
        tokens, draft = self.tokens, self.draft
        row = len(draft.row_types)
        self._begin_row(row)
        first = self._leading_limit(before_sum=True)
        constant = self._sum(row)
        if constant and self.writer:
            message = (
                f"a number on this row's left is read as a constant, which {self.writer} "
                "does not write there; if it is a column's name, rename the column"
            )
            draft.doubt("constant on the left", draft.row_lines[row], message)
        if first is not None and tokens.starts_line and tokens.token not in RELATIONS:
            raise LineError(
                f"the row in line {draft.row_lines[row]} has its number on the left and none on "
                "the right; write the columns first, as in x + y <= 4"
            )
        kind = self._relation("+, -, <=, >= or =")
        _require_range(first, kind, "a ranged row needs")
        draft.row_types.append(kind)
        draft.rhs[row] = self._limit() - constant
        if first is not None:
            draft.other_sides[row] = first[1] - constant
        if not (tokens.starts_line or tokens.ahead() == ":" or self._heading(certain=True)):
            raise self._expected("the row to end after one number on its right-hand side")

    def _begin_row(self, row: int) -> None:
        """Note the line, and pass over a label. The objective's label names nothing."""
        tokens = self.tokens
        self.draft.row_lines[row] = tokens.line_number
        if tokens.ahead() == ":":
            if row:
                self.labels[row] = tokens.token
            tokens.advance()
            tokens.advance()

    def _sum(self, row: int) -> float:
        """Enter the terms of a sum in `row`, and return its constant."""
        tokens, draft = self.tokens, self.draft
        columns, constant, first, by_words = draft.columns, 0.0, True, self.by_words
        while tokens.token in SIGNS or (first and tokens.token not in RELATIONS):
            first, value = False, self._sign()
            if tokens.token[:1] in NUMBER_STARTS and not (
                by_words and tokens.is_name(tokens.token)
            ):
                value *= coefficient(tokens.token)
                tokens.advance()
                if tokens.token == "*":
                    tokens.advance()
                elif self._ends_term():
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
        elif name[-1] in ",;" or (
            "," in name and all(part in self.draft.columns for part in name.split(","))
        ):
            message = (
                f"{quote(name)} is read as the name of one column, as names may hold commas and "
                "semicolons; if that is not meant, leave them out, and give each row its own line"
            )
            self.draft.doubt("punctuated name", self.tokens.line_number, message)

    def _bound(self) -> None:
        tokens, draft = self.tokens, self.draft
        line, first = tokens.line_number, self._leading_limit(before_sum=False)
        name, column = tokens.token, self._listed_column()
        limits = [] if first is None else [first]
        if first is None and tokens.token.lower() == "free":
            limits = self._free(column, name, line)
            tokens.advance()
        elif first is None or tokens.token in RELATIONS:
            kind = self._relation("<=, >=, = or free")
            _require_range(first, kind, "two bounds need")
            limits.append((kind, self._limit()))
        lower = upper = None
        for kind, value in limits:
            if kind != "L":
                lower = value
            if kind != "G":
                upper = value
        # OR-Tools writes out a lower bound of 0, so there x <= 3 alone has none.
        if lower is None and self.writer == "OR-Tools" and column not in draft.lower:
            lower = -math.inf
            message = (
                f"{self.writer} wrote this file, so column {quote(name)}, which has only "
                "an upper bound, is read as unbounded below; other readers take 0"
            )
            draft.doubt("upper alone", line, message)
        draft.bound(column, name, lower, upper, line)

    def _free(self, column: int, name: str, line: int) -> list[tuple[str, float]]:
        """CBC writes -inf <= x <= 3 as x <= 3, and then x free."""
        draft = self.draft
        if column in draft.lower or draft.upper.get(column, math.inf) == math.inf:
            return [("G", -math.inf), ("L", math.inf)]
        message = (
            f"column {quote(name)} is called free after its upper bound, which is kept, as CBC "
            "means it; other readers drop that bound"
        )
        draft.doubt("free after upper", line, message)
        return [("G", -math.inf)]

    def _integer(self) -> int:
        line, column = self.tokens.line_number, self._listed_column()
        self.draft.integer_lines.setdefault(column, line)
        self.draft.bound_lines.setdefault(column, line)
        return column

    def _binary(self) -> None:
        self.binaries.append(self._integer())

    def _finish(self) -> None:
        """A binary lies within both its bounds and [0, 1]. Rows without labels are c1, c2, …."""
        draft = self.draft
        for column in self.binaries:
            draft.lower[column] = max(draft.lower.get(column, 0.0), 0.0)
            draft.upper[column] = min(draft.upper.get(column, 1.0), 1.0)
        given = self.labels
        first_rows: dict[str, int] = {}
        for row, label in given.items():
            if first_rows.setdefault(label, row) != row:
                message = (
                    f"several rows have the label {quote(label)}; all are kept, and the later "
                    "ones get _2, _3, … after it"
                )
                draft.doubt("repeated label", draft.row_lines[row], message)
                break
        rows = range(1, len(draft.row_types))
        names = distinct([given.get(k, f"c{k}") for k in rows], [k in given for k in rows])
        draft.rows = {name: row for row, name in enumerate(["", *names])}

    def _leading_limit(self, *, before_sum: bool) -> tuple[str, float] | None:
        """What `3 <=` says about the sum or column that follows, if the statement opens so."""
        tokens = self.tokens
        if tokens.token in self.draft.columns:
            return None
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
        return steps + 1 if self._is_limit(self.tokens.ahead(steps)) else 0

    def _limit(self) -> float:
        sign = self._sign()
        if not self._is_limit(self.tokens.token):
            raise self._expected("a number")
        value = sign * limit(self.tokens.token)
        self.tokens.advance()
        return value

    def _is_limit(self, token: str) -> bool:
        if token[:1] in NUMBER_STARTS:
            return not (self.by_words and self.tokens.is_name(token))
        return token.lower() in INFINITIES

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
        tokens = self.tokens
        column = self.draft.columns.get(tokens.token)
        if column is None:
            column = self.draft.unused_column(self._name("a column"), tokens.line_number)
        tokens.advance()
        return column

    def _name(self, expected: str) -> str:
        name = self.tokens.token
        if not self.by_words and name.lower() in NOT_FINITE:
            raise LineError(f"expected {expected}, and {quote(name)} is not a finite number")
        if not self.tokens.is_name(name):
            raise self._expected(expected)
        if self.by_words and not is_plain_name(name):
            self.odd_names[name] = self.tokens.line_number
        return name

    def _ends_term(self) -> bool:
        """Whether what follows a number is something new, and not its column."""
        tokens = self.tokens
        if tokens.token in self.draft.columns and not tokens.starts_line:
            return False
        if not tokens.is_name(tokens.token):
            return True
        if tokens.starts_line:
            return bool(self._heading()) or tokens.ahead() == ":"
        return tokens.ahead() not in SIGNS and " " in self._heading()

    def _expected(self, what: str) -> LineError:
        token = self.tokens.token
        if token in _NOT_LINEAR:
            return LineError(f"{_NOT_LINEAR[token]}; lpnet reads only linear programs")
        cause = f"expected {what}, not {quote(token)}"
        if self.writer and token[:1] in NUMBER_STARTS:
            cause += "; if that is a column, give it a name that is not a number"
        return LineError(cause)


def _require_range(first: tuple[str, float] | None, kind: str, subject: str) -> None:
    """After a limit on the left, the relation `kind` must give the other side."""
    if first is not None and (first[0] != _REVERSED[kind] or kind == "E"):
        raise LineError(f"{subject} <= on both sides, or >= on both sides")

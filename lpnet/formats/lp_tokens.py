"""The words, numbers and signs of a CPLEX LP file, and a cursor over them.

By the format, a name ends at an operator, so 2x-y is a formula. Many writers copy the user's
names unchecked, and to them it is one name. A `Tokens` reads the first way, `Words` the second.
"""

import re
from collections.abc import Iterator

# Each spelling of a relation, as a row type of MPS. A strict one means the same as a weak one.
RELATIONS = {"<": "L", "<=": "L", "=<": "L", ">": "G", ">=": "G", "=>": "G", "=": "E", "==": "E"}
# The factor of each sign.
SIGNS = {"+": 1.0, "-": -1.0}
# Words that are numbers in a bound, and so are no names.
INFINITIES = ("inf", "infinity")
NOT_FINITE = (*INFINITIES, "nan")
# What each heading opens. Other than rows, bounds, integers and binaries, it is refused.
SECTIONS = {
    **dict.fromkeys(("subject to", "such that", "st", "s.t.", "st.", "lazy constraints"), "rows"),
    **dict.fromkeys(("bound", "bounds"), "bounds"),
    **dict.fromkeys(("gen", "general", "generals", "int", "integer", "integers"), "integers"),
    **dict.fromkeys(("bin", "binary", "binaries"), "binaries"),
    **dict.fromkeys(("semi", "semis", "semi-continuous"), "semi-continuous columns"),
    "sos": "special ordered sets (SOS)",
    "user cuts": "cuts for an integer program",
    "general constraints": "general constraints",
    "pwlobj": "a piecewise-linear objective",
    "pwl": "piecewise-linear constraints",
    "end": "end",
}
# The first character tells a number from a name.
NUMBER_STARTS = frozenset("0123456789.")
NOT_NAME_STARTS = frozenset("+-<>=:*^[]/;,") | NUMBER_STARTS | set(map(chr, range(33)))

# By the format: any character but a blank, a control character, an operator or a square bracket.
_NAME_PART = r"[^\s\x00-\x1f+\-<>=:*^\[\]]"
# A regular expression cannot count, so nesting is spelled out to this depth.
_DEEPEST_BRACKETS = 8


def _bracketed(opening: str, closing: str, barred: str) -> str:
    """A pattern for brackets, perhaps nested, around any characters but the `barred` ones."""
    plain = f"[^{barred}{opening}{closing}]++"
    pattern = f"{opening}(?:{plain})?{closing}"
    for _ in range(_DEEPEST_BRACKETS):
        pattern = f"{opening}(?:{plain}|{pattern})*+{closing}"
    return pattern


# A name may have subscripts such as x[[1,2],a-b], within which operators mean nothing.
_SUBSCRIPT = _bracketed(r"\[", r"\]", r"\s")
_NAME = rf"(?![/;,]){_NAME_PART}++(?:{_SUBSCRIPT}{_NAME_PART}*+)*"
# A whole word that the format, too, takes for one name.
_PLAIN_NAME = re.compile(rf"(?![0-9.]|.*[\\−]){_NAME}")
# A number, an operator, the one keyword with a hyphen, a name, or else a single character.
_TOKEN = re.compile(
    r"[0-9.]+(?:,[0-9][0-9.,]*)?(?:[eE][-+]?[0-9]+)?"
    r"|->|[-+]|<=|=<|>=|=>|=="
    r"|(?i:semi-continuous)"
    rf"|{_NAME}"
    r"|\S"
)
# Writers also label rows with names that no column may have, such as 12 or a-b.
_LABEL = re.compile(rf"\s*((?:{_SUBSCRIPT}|[^\s:+<>=])++)\s*:")

# The rest is for `Words`, to which a comment, a sign or a number must be a word of its own.
_NUMBER = re.compile(r"[0-9.][0-9.,]*+(?:[eE][-+]?[0-9]+)?")
_SIGNED = re.compile(rf"[-+](?:{_NUMBER.pattern}|(?i:inf|infinity))")
_COMMENT = re.compile(r"(?<!\S)\\")
# What is no name even to `Words`.
_NOT_WORDS = {"", *SIGNS, *RELATIONS, *":*^[]/;,", "->"}
# A word goes on past the blanks within its brackets, as in x[1, 2].
_BLANK_IN_BRACKETS = re.compile(r"[\[(][^\s\])]*+\s")
_SPACED = "|".join(_bracketed(*pair, "<>=") for pair in ((r"\[", r"\]"), (r"\(", r"\)")))
_WORD = re.compile(rf"\S(?:{_SPACED}|\S)*+")
# A label may have blanks, but no word of it is a sign or a relation, or starts as one.
_WORDS_LABEL = re.compile(r"\s*+(\S+?(?: +[^\s+\-<>=]\S*?)*?) ?:(?!\S)")


class Tokens:
    """A cursor. `token` is the present one, and empty at the end of the file.

    Attributes
    ----------
    line_number
        The line of the present token.
    comments
        The comments met so far.
    """

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = enumerate(lines, 1)
        self._tokens: list[str] = []
        self._position = 0
        self.token = ""
        self.line = "\n"
        self.line_number = 0
        self.comments: list[str] = []
        self._next_line()

    @property
    def starts_line(self) -> bool:
        return self._position == 0

    def ahead(self, steps: int = 1) -> str:
        """A later token of the same line, or an empty string."""
        position = self._position + steps
        return self._tokens[position] if position < len(self._tokens) else ""

    def is_name(self, token: str) -> bool:
        return token != "" and token[0] not in NOT_NAME_STARTS

    def advance(self) -> None:
        self._position += 1
        if self._position < len(self._tokens):
            self.token = self._tokens[self._position]
        else:
            self._next_line()

    def _next_line(self) -> None:
        self._position = 0
        for number, line in self._lines:
            self.line_number, self.line = number, line
            self._tokens = self._split(line)
            if self._tokens:
                self.token = self._tokens[0]
                return
        self._tokens, self.token = [], ""

    def _split(self, line: str) -> list[str]:
        text, _, comment = line.partition("\\")
        if comment:
            self.comments.append(comment.strip())
        text = text.replace("−", "-")
        if ":" in text and (label := _LABEL.match(text)):
            return [label[1], ":", *_TOKEN.findall(text, label.end())]
        return _TOKEN.findall(text)


class Words(Tokens):
    """A cursor for which only a blank ends a name, and not even that within its brackets."""

    def is_name(self, token: str) -> bool:
        if token[:1] in NUMBER_STARTS:
            return not (token.replace(".", "").isdigit() or _NUMBER.fullmatch(token))
        return token not in _NOT_WORDS

    def _split(self, line: str) -> list[str]:
        if "\\" in line and (comment := _COMMENT.search(line)):
            self.comments.append(line[comment.end() :].strip())
            line = line[: comment.start()]
        tokens = []
        if ":" in line and (label := _WORDS_LABEL.match(line)):
            tokens, line = [label[1], ":"], line[label.end() :]
        words = line.split()
        if ", " in line or (("[" in line or "(" in line) and _BLANK_IN_BRACKETS.search(line)):
            words = _WORD.findall(line)
        if "+" not in line and "-" not in line:
            return tokens + words
        for word in words:
            if (
                word[0] in SIGNS
                and (rest := word[1:])
                and (rest.isdigit() or _SIGNED.fullmatch(word))
            ):
                tokens += word[0], rest
            else:
                tokens.append(word)
        return tokens


def is_plain_name(word: str) -> bool:
    """Whether the format, too, takes this word for one column."""
    whole = word.isidentifier() or _PLAIN_NAME.fullmatch(word)
    return bool(whole) and word.lower() not in NOT_FINITE


def pieces(word: str) -> list[str]:
    """The tokens that the format sees in a word."""
    return _TOKEN.findall(word.replace("−", "-").replace("\\", " \\ "))

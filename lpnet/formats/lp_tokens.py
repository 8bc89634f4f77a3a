"""The words, numbers and signs of a CPLEX LP file, and a cursor over them."""

import re
from collections.abc import Iterator

RELATIONS = {"<": "L", "<=": "L", "=<": "L", ">": "G", ">=": "G", "=>": "G", "=": "E", "==": "E"}
SIGNS = {"+": 1.0, "-": -1.0}
INFINITIES = ("inf", "infinity")
SENSES = {
    **dict.fromkeys(("max", "maximize", "maximise", "maximum"), True),
    **dict.fromkeys(("min", "minimize", "minimise", "minimum"), False),
}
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
NUMBER_STARTS = frozenset("0123456789.")
NOT_NAME_STARTS = frozenset("+-<>=:*^[]/;,") | NUMBER_STARTS | set(map(chr, range(33)))

_NAME_PART = r"[^\s\x00-\x1f+\-<>=:*^\[\]]"
_TOKEN = re.compile(
    r"[0-9.]+(?:,[0-9][0-9.,]*)?(?:[eE][-+]?[0-9]+)?"
    r"|->|[-+]|<=|=<|>=|=>|=="
    r"|(?i:semi-continuous)"
    rf"|(?![/;,]){_NAME_PART}+(?:\[[^\s\[\]]*\]{_NAME_PART}*)*"
    r"|\S"
)
# Writers also label rows with names that no column may have, such as 12 or a-b.
_LABEL = re.compile(r"\s*([^\s:+<>=]+)\s*:")


class Tokens:
    """A cursor. `token` is the present one, and empty at the end of the file.

    Attributes:
        line_number: The line of the present token.
        comments: The comments met so far.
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
            text, _, comment = line.partition("\\")
            if comment:
                self.comments.append(comment.strip())
            text = text.replace("−", "-")
            if ":" in text and (label := _LABEL.match(text)):
                self._tokens = [label[1], ":", *_TOKEN.findall(text, label.end())]
            else:
                self._tokens = _TOKEN.findall(text)
            if self._tokens:
                self.token = self._tokens[0]
                return
        self._tokens, self.token = [], ""

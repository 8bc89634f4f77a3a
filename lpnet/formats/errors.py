"""What is wrong with a file, and where."""

_LONGEST_QUOTE = 80  # characters of a file in a message, which must stay one short line


class FileFormatError(ValueError):
    """A file that does not hold a linear program that lpnet can read.

    Attributes
    ----------
    path
        The file.
    line
        The line at fault, from 1, or None if the fault is the whole file's.
    cause
        What is wrong.
    """

    def __init__(self, path: str, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        return located(self.path, self.line, self.cause)


class LineError(Exception):
    """A fault in the line being read. The reader's loop adds the file and the line number."""


def located(path: str, line: int | None, message: str) -> str:
    return f"{path}: {message}" if line is None else f"{path}, line {line}: {message}"


def quote(text: str) -> str:
    """Text from a file, made short and free of control characters for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")

"""Read or write a linear program, in the format that a file's content or its name shows."""

import io
import os
import re
from dataclasses import replace

from lpnet.core.arrays import Floats
from lpnet.core.errors import warn
from lpnet.formats.dimacs import read_dimacs
from lpnet.formats.draft import NamedProgram
from lpnet.formats.errors import quote
from lpnet.formats.lp import read_lp
from lpnet.formats.lp_writer import lp_lines
from lpnet.formats.mps import read_mps
from lpnet.formats.mps_writer import mps_lines
from lpnet.formats.spelling import INFINITE_FROM, limits
from lpnet.formats.text import file_name, load_text, save_text

# What a file of each format starts with, by the format's usual suffix. DIMACS has `min`.
_FIRST_WORDS = {
    "mps": "NAME|OBJSENSE|OBJNAME|ROWS",
    "lp": r"\\.*|(min|max)(imi[sz]e|imum)?([:\\].*)?",
    "min": "c|p",
}
_SUFFIXES = re.compile(r"\.(mps|lp|min)(\.gz|\.bz2)?\Z")  # the format, and the compression


def read_program(
    path: str | os.PathLike[str], *, relax: bool, source: io.BufferedIOBase | None = None
) -> NamedProgram:
    """The linear program in a file. With `relax`, integer columns are read as continuous.

    The first word decides the format. Where it says nothing, the suffix does. If a `source` is
    given, it is read instead, and `path` only names it.

    Raises
    ------
    FileFormatError
        With the file, the line and the cause.
    OSError
        If the file cannot be opened.
    """
    if isinstance(relax, str):  # "no" would count as true
        raise TypeError(f"relax must be True or False, not {relax!r}")
    text = load_text(file_name(path), source)
    starts = (line.split(maxsplit=1) for line in text.lines())
    word = next((start[0] for start in starts if start and start[0][0] != "*"), "")
    found = (kind for kind, opening in _FIRST_WORDS.items() if re.fullmatch(opening, word, re.I))
    kind = next(found, _suffixes(text.path)[0])
    if kind == "min":
        return read_dimacs(text)
    return (read_lp if kind == "lp" else read_mps)(text, relax=relax)


def _suffixes(path: str) -> tuple[str, str]:
    """The format and the compression that a file's name shows, each perhaps empty."""
    found = _SUFFIXES.search(path.lower())
    return (found[1], found[2] or "") if found else ("", "")


def write_program(named: NamedProgram, path: str | os.PathLike[str]) -> None:
    """Write in the format and the compression that the suffix names. Names need not be distinct.

    Raises
    ------
    ValueError
        If the suffix is unknown, or the format cannot hold a number.
    OSError
        If the file cannot be written.
    """
    path = file_name(path)
    kind, compression = _suffixes(path)
    if kind not in ("mps", "lp"):
        raise ValueError(
            f"cannot tell which format to write from the name {path!r}; "
            "end it in .mps or .lp, and then perhaps in .gz or .bz2"
        )
    lp = named.program
    lower, upper = _within_limits("column", named.column_names, lp.lower, lp.upper)
    row_lower, row_upper = _within_limits("row", named.row_names, lp.row_lower, lp.row_upper)
    lp = replace(lp, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    lines = (mps_lines if kind == "mps" else lp_lines)(replace(named, program=lp))
    save_text(path, lines, compression)


def _within_limits(
    what: str, names: list[str], lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """The bounds as readers will take them, for whom 1e30 is infinite."""
    reason = f"has a bound of {INFINITE_FROM:g} or beyond, which in a file means infinity"
    if (impossible := (lower >= INFINITE_FROM) | (upper <= -INFINITE_FROM)).any():
        raise ValueError(f"{what} {quote(names[impossible.argmax()])} {reason}; use other units")
    low, high = limits(lower), limits(upper)
    if (lost := (low != lower) | (high != upper)).any():
        warn(f"{what} {quote(names[lost.argmax()])} {reason}, so it is written as no bound")
    return low, high

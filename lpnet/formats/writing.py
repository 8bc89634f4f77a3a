"""Writing a linear program to a file, all of it or nothing."""

import bz2
import gzip
import io
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.errors import warn
from lpnet.formats.errors import quote
from lpnet.formats.lp_writer import lp_lines
from lpnet.formats.mps_writer import mps_lines
from lpnet.formats.named import NamedProgram
from lpnet.formats.numbers import INFINITE_FROM
from lpnet.formats.replacing import replacing
from lpnet.formats.text import file_name

_SUFFIX = re.compile(r"\.(mps|lp)(\.gz|\.bz2)?\Z")
_LINES_PER_WRITE = 4096


def write_program(named: NamedProgram, path: str | os.PathLike[str]) -> None:
    """Write in the format and the compression that the suffix names. Names need not be distinct.

    Raises:
        ValueError: If the suffix is unknown, or the format cannot hold a number.
        OSError: If the file cannot be written.
    """
    path = file_name(path)
    suffix = _SUFFIX.search(path.lower())
    if suffix is None:
        raise ValueError(
            f"cannot tell which format to write from the name {path!r}; "
            "end it in .mps or .lp, and then perhaps in .gz or .bz2"
        )
    lp = named.program
    lower, upper = _within_limits("column", named.column_names, lp.lower, lp.upper)
    row_lower, row_upper = _within_limits("row", named.row_names, lp.row_lower, lp.row_upper)
    lp = replace(lp, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    lines = (mps_lines if suffix[1] == "mps" else lp_lines)(replace(named, program=lp))
    with replacing(path) as stored:
        if suffix[2] is None:
            _write(stored, lines)
        else:
            with _packer(stored, suffix[2]) as packed:
                _write(packed, lines)


def _within_limits(
    what: str, names: list[str], lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """The bounds as readers will take them, for whom 1e30 is infinite."""
    reason = f"has a bound of {INFINITE_FROM:g} or beyond, which in a file means infinity"
    if (impossible := (lower >= INFINITE_FROM) | (upper <= -INFINITE_FROM)).any():
        raise ValueError(f"{what} {quote(names[impossible.argmax()])} {reason}; use other units")
    low = np.where(lower <= -INFINITE_FROM, -np.inf, lower)
    high = np.where(upper >= INFINITE_FROM, np.inf, upper)
    if (lost := (low != lower) | (high != upper)).any():
        warn(f"{what} {quote(names[lost.argmax()])} {reason}, so it is written as no bound")
    return low, high


def _packer(stored: io.BufferedWriter, compression: str) -> io.BufferedIOBase:
    if compression == ".bz2":
        return bz2.BZ2File(stored, "wb")
    # Without a name and a time, the same model always gives the same bytes.
    return gzip.GzipFile("", "wb", compresslevel=6, fileobj=stored, mtime=0)


def _write(stream: io.BufferedIOBase, lines: Iterator[str]) -> None:
    while batch := list(islice(lines, _LINES_PER_WRITE)):
        stream.write("".join(batch).encode())

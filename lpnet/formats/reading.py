"""Reading a linear program from a file, whatever its format."""

import os
import re

from lpnet.formats.dimacs import read_dimacs
from lpnet.formats.lp import read_lp
from lpnet.formats.mps import looks_like_mps, read_mps
from lpnet.formats.named import NamedProgram
from lpnet.formats.text import TextFile, file_name, load_text

_SUFFIX = re.compile(r"\.(\w+?)(?:\.gz|\.bz2)?$", re.IGNORECASE)
_FORMAT_BY_SUFFIX = {"lp": "CPLEX LP", "min": "DIMACS"}
_LP_OPENING = re.compile(r"\\.*|(min|max)(imi[sz]e|imum)?([:\\].*)?", re.IGNORECASE)


def read_program(path: str | os.PathLike[str], *, relax: bool) -> NamedProgram:
    """The linear program in a file. With `relax`, integer columns are read as continuous.

    Raises:
        FileFormatError: With the file, the line and the cause.
        OSError: If the file cannot be opened.
    """
    if isinstance(relax, str):  # "no" would count as true
        raise TypeError(f"relax must be True or False, not {relax!r}")
    text = load_text(file_name(path))
    kind = _format(text)
    if kind == "DIMACS":
        return read_dimacs(text)
    return (read_mps if kind == "MPS" else read_lp)(text, relax=relax)


def _format(text: TextFile) -> str:
    """The first word decides. Where it says nothing, the suffix does."""
    starts = (line.split(maxsplit=1) for line in text.lines())
    word = next((start[0] for start in starts if start and start[0][0] != "*"), "")
    if looks_like_mps(word):
        return "MPS"
    if _LP_OPENING.fullmatch(word):
        return "CPLEX LP"
    if word.lower() in ("c", "p"):
        return "DIMACS"
    suffix = _SUFFIX.search(text.path)
    return _FORMAT_BY_SUFFIX.get(suffix[1].lower(), "MPS") if suffix else "MPS"

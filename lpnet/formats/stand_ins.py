"""Stand-ins for what other readers refuse or misread, and the comments that undo them.

Any reader solves the written file rightly, and ours gets the model back as it was.

- An objective's constant is written as the cost of a column fixed at 1. Read as it stands, it is a
  column to Gurobi and an error to GLPK in an LP file, and GLPK gives it the other sign in MPS.
- Few readers take l ≤ aᵀx ≤ u in an LP file. It is written as aᵀx − r = 0 with l ≤ r ≤ u.
- A name that some reader cannot take is respelled.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lpnet.formats.draft import NamedProgram
from lpnet.formats.spelling import allowed, distinct, unused

# The openings of the comments. Files that users have written hold them, so they must not change.
_CONSTANT_COLUMN = "Constant column:"
_COLUMN_NAME = "Column name:"
_ROW_NAME = "Row name:"
RANGE_COMMENT = "Range column:"
NAME_COMMENT = "Problem name:"

# CBC takes 100 characters, which must leave room for a prefix and a repeat's suffix.
_LONGEST_PORTABLE = 88
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")  # some readers refuse these
# Lines of names that are short, and whose characters every format and reader takes.
_ORDINARY = re.compile(r"(?:[A-Za-z_][\w\[\](),.]{0,62}+\n)*+", re.ASCII)


def with_stand_ins(
    named: NamedProgram,
    mend: Callable[[str], str],
    respell: Callable[[str], str],
    mend_all: Callable[[str], str | None],
) -> tuple[NamedProgram, list[str]]:
    """The program to write, and the comments from which `without_stand_ins` gets `named` back.

    Parameters
    ----------
    named
        The program.
    mend
        Gives a name that the format allows. This is the name that comes back.
    respell
        Turns such a name, once in ASCII, into one that all readers of the format take.
    mend_all
        Does `mend` to lines of ordinary names, or gives None if one is reserved or to be respelled.
    """
    lp = named.program
    comments: list[str] = []

    def portable(name: str) -> str:
        if not name.isascii():
            name = mend(_NOT_ASCII.sub(_in_ascii, name))
        return respell(name)[:_LONGEST_PORTABLE]

    def spelled(names: list[str], opening: str) -> list[str]:
        lines = "\n".join([*names, ""])
        if _ORDINARY.fullmatch(lines) and (mended := mend_all(lines)):
            written = mended.split()
            if len(names) == len(written) == len(set(written)):
                return written
        own = allowed(names, mend)
        written = list(map(portable, own))
        if written == own:
            return written
        written = distinct(written, list(map(str.__eq__, written, own)))
        pairs = zip(written, own, strict=True)
        comments.extend(f"{opening} {new} {old}" for new, old in pairs if new != old)
        return written

    columns, rows = spelled(named.column_names, _COLUMN_NAME), spelled(named.row_names, _ROW_NAME)
    if lp.offset:
        columns.append(unused("Constant", columns))
        comments.append(f"{_CONSTANT_COLUMN} {columns[-1]}")
        lp = replace(
            lp,
            c=np.append(lp.c, lp.offset),
            A=sp.hstack((sp.csc_array(lp.A), sp.csc_array((len(rows), 1))), format="csc"),
            lower=np.append(lp.lower, 1.0),
            upper=np.append(lp.upper, 1.0),
            offset=0.0,
        )
    return replace(named, program=lp, column_names=columns, row_names=rows), comments


def without_stand_ins(named: NamedProgram, comments: list[str]) -> NamedProgram:
    """Undo the stand-ins that the comments name, unless an edit has given them another job."""
    if marked := set(after(RANGE_COMMENT, comments)):
        named = _with_ranges(named, marked)
    if marked := set(after(_CONSTANT_COLUMN, comments)):
        lp = named.program
        constant = np.array([name in marked for name in named.column_names], dtype=bool)
        constant &= (lp.lower == 1) & (lp.upper == 1) & (np.diff(sp.csc_array(lp.A).indptr) == 0)
        named = replace(named, program=replace(lp, offset=lp.offset + float(lp.c[constant].sum())))
        named = named.only_columns(~constant)
    return replace(
        named,
        column_names=_own_names(named.column_names, after(_COLUMN_NAME, comments)),
        row_names=_own_names(named.row_names, after(_ROW_NAME, comments)),
    )


def after(opening: str, comments: list[str]) -> list[str]:
    """The rest of each comment that starts with `opening`."""
    return [text[len(opening) :].strip() for text in comments if text.startswith(opening)]


def _own_names(written: list[str], pairs: list[str]) -> list[str]:
    own = {words[0]: words[1] for words in map(str.split, pairs) if len(words) == 2}
    if not own:
        return written
    return distinct([own.get(name, name) for name in written], [n not in own for n in written])


def _in_ascii(match: re.Match[str]) -> str:
    """Accents are dropped, and other characters are given by their code: é is e, and α u03b1."""
    base = unicodedata.normalize("NFD", match[0])[0]
    return base if base.isascii() else f"u{ord(match[0]):04x}"


def _with_ranges(named: NamedProgram, marked: set[str]) -> NamedProgram:
    """The program without those `marked` columns that still are nothing but a row's value."""
    lp = named.program
    A = sp.csc_array(lp.A)
    row_lower, row_upper = lp.row_lower.copy(), lp.row_upper.copy()
    kept = np.ones(len(lp.c), dtype=bool)
    for j, name in enumerate(named.column_names):
        if name in marked and lp.c[j] == 0 and A.indptr[j + 1] - A.indptr[j] == 1:
            row = A.indices[A.indptr[j]]
            if A.data[A.indptr[j]] == -1 and row_lower[row] == row_upper[row] == 0:
                row_lower[row], row_upper[row], kept[j] = lp.lower[j], lp.upper[j], False
    folded = replace(named, program=replace(lp, row_lower=row_lower, row_upper=row_upper))
    return folded.only_columns(kept)

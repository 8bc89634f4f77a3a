"""Stand-ins for what other readers refuse or misread, and the comments that undo them.

An objective's constant is written as the cost of a column fixed at 1. Read as it stands, it is a
column to Gurobi and an error to GLPK in an LP file, and GLPK gives it the other sign in MPS.
A name that some reader cannot take is respelled.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lpnet.formats.named import NamedProgram
from lpnet.formats.names import allowed, distinct, unused

_CONSTANT_COLUMN = "Constant column:"
_COLUMN_NAME = "Column name:"
_ROW_NAME = "Row name:"
# CBC takes 100 characters, which must leave room for a prefix and a repeat's suffix.
_LONGEST_PORTABLE = 88
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")


def with_stand_ins(
    named: NamedProgram, mend: Callable[[str], str], respell: Callable[[str], str]
) -> tuple[NamedProgram, list[str]]:
    """The program to write, and the comments from which `without_stand_ins` gets `named` back.

    Args:
        named: The program.
        mend: Gives a name that the format allows. This is the name that comes back.
        respell: Turns such a name, once in ASCII, into one that all readers of the format take.
    """
    lp = named.program
    comments: list[str] = []

    def portable(name: str) -> str:
        if not name.isascii():
            name = mend(_NOT_ASCII.sub(_in_ascii, name))
        return respell(name)[:_LONGEST_PORTABLE]

    def spelled(names: list[str], opening: str) -> list[str]:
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
    return NamedProgram(lp, named.name, columns, rows), comments


def without_stand_ins(named: NamedProgram, comments: list[str]) -> NamedProgram:
    """Undo the stand-ins that the comments name, unless an edit has given them another job."""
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

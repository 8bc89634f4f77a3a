"""The CPLEX LP writer. Readers number columns as they meet them, and the order is kept.

A free row is written as `<= 1e30` or `>= -1e30`. For constants, ranges and names, see `stand_ins`.
"""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.formats.draft import NamedProgram
from lpnet.formats.lp_tokens import INFINITIES, NOT_NAME_STARTS, SECTIONS
from lpnet.formats.spelling import (
    SENSES,
    all_spelled,
    allowed,
    in_blocks,
    one_line,
    spelled,
    unused,
)
from lpnet.formats.stand_ins import NAME_COMMENT, RANGE_COMMENT, with_stand_ins

_WIDTH = 100  # characters, after which a sum goes on in the next line
_BRACKETS = str.maketrans("[]", "()")  # square ones open a quadratic term
# All but the letters, digits and symbols that CPLEX allows in a name.
_FORBIDDEN = re.compile(r"""[^\w!"#$%&()/,.;?@`'{}|~]""")
# A column of such a name could be taken for a keyword.
_RESERVED = {*SENSES, *INFINITIES, *(words.split()[0] for words in SECTIONS), "free", "nan"}
# CPLEX takes these for an exponent, whatever stands before them.
_EXPONENT = re.compile(r"[eE]([0-9.eE]|$)")


def lp_lines(named: NamedProgram) -> Iterator[str]:
    named, comments = with_stand_ins(named, _mended, _respelled, _all_mended)
    lp, rows = named.program, named.row_names
    two_sided = np.isfinite(lp.row_lower) & np.isfinite(lp.row_upper)
    ranged = np.flatnonzero(two_sided & (lp.row_lower < lp.row_upper)).tolist()
    columns = named.column_names
    if ranged:
        columns = allowed([*columns, *(f"Rg{rows[i]}" for i in ranged)], _mended)
    range_columns = dict(zip(ranged, columns[len(lp.c) :], strict=True))

    if name := one_line(named.name):
        yield f"\\{NAME_COMMENT} {name}\n"
    yield from (f"\\{comment}\n" for comment in comments)
    yield "Minimize\n" if lp.sense > 0 else "Maximize\n"
    # Readers number columns as they meet them, so the objective lists them all.
    yield _wrapped(unused("obj", rows), _terms(lp.sense * lp.c, columns[: len(lp.c)]))

    yield "Subject To\n"
    sides = lp.row_lower.tolist(), lp.row_upper.tolist(), _row_terms(sp.csr_array(lp.A), columns)
    for i, (lower, upper, terms) in enumerate(zip(*sides, strict=True)):
        if i in range_columns:
            yield f"\\{RANGE_COMMENT} {range_columns[i]}\n"
            terms.append(f" - 1 {range_columns[i]}")
            lower = upper = 0.0
        elif not terms and len(lp.c):
            terms.append(f" + 0 {columns[0]}")
        ceiling = lower == -math.inf and i not in named.free_floors
        relation = "=" if lower == upper else "<=" if ceiling else ">="
        terms.append(f" {relation} {spelled(upper if relation == '<=' else lower)}")
        yield _wrapped(rows[i], terms)

    yield "Bounds\n"
    lowers = np.concatenate((lp.lower, lp.row_lower[ranged])).tolist()
    uppers = np.concatenate((lp.upper, lp.row_upper[ranged])).tolist()
    yield from map(_bounds, columns, lowers, uppers)
    yield "End\n"


def _mended(name: str) -> str:
    name = _FORBIDDEN.sub("_", name.translate(_BRACKETS))
    return f"_{name}" if name[0] in NOT_NAME_STARTS or name.lower() in _RESERVED else name


def _all_mended(lines: str) -> str | None:
    names = lines.lower().split()
    if _RESERVED.isdisjoint(names) and not any(_EXPONENT.match(n) for n in names if n[0] == "e"):
        return lines.translate(_BRACKETS)
    return None


def _respelled(name: str) -> str:
    name = name.replace("/", "_").replace("|", "_")
    return f"_{name}" if name[0] in "eE" and _EXPONENT.match(name) else name


def _terms(values: Floats, columns: list[str]) -> list[str]:
    parts = zip((values < 0).tolist(), all_spelled(np.abs(values)), columns, strict=True)
    return [f" {'-' if minus else '+'} {size} {column}" for minus, size, column in parts]


def _row_terms(A: sp.csr_array, columns: list[str]) -> Iterator[list[str]]:
    names = np.array(columns, dtype=object)
    for first, last in in_blocks(A.indptr):
        block = slice(A.indptr[first], A.indptr[last])
        terms = _terms(A.data[block], names[A.indices[block]].tolist())
        for begin, end in pairwise((A.indptr[first : last + 1] - block.start).tolist()):
            yield terms[begin:end]


def _wrapped(label: str, parts: list[str]) -> str:
    if len(whole := f" {label}:{''.join(parts)}") <= _WIDTH:
        return whole + "\n"
    lines, line = [], f" {label}:"
    for part in parts:
        if len(line) + len(part) > _WIDTH:
            lines.append(line)
            line = "  "
        line += part
    return "\n".join((*lines, line, ""))


def _bounds(column: str, lower: float, upper: float) -> str:
    if lower == upper:
        return f" {column} = {spelled(lower)}\n"
    if upper < math.inf:
        least = "-inf" if lower == -math.inf else spelled(lower)
        return f" {least} <= {column} <= {spelled(upper)}\n"
    if lower == -math.inf:
        return f" {column} free\n"
    return f" {column} >= {spelled(lower)}\n" if lower else ""

"""The CPLEX LP writer."""

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from lpnet.formats.lp import NAME_COMMENT
from lpnet.formats.lp_ranges import RANGE_COMMENT
from lpnet.formats.lp_tokens import INFINITIES, NOT_NAME_STARTS, SECTIONS, SENSES
from lpnet.formats.named import NamedProgram
from lpnet.formats.names import allowed, one_line, unused
from lpnet.formats.numbers import spelled
from lpnet.formats.stand_ins import with_stand_ins

_WIDTH = 100
_BRACKETS = str.maketrans("[]", "()")
_FORBIDDEN = re.compile(r"""[^\w!"#$%&()/,.;?@`'{}|~]""")
_RESERVED = {*SENSES, *INFINITIES, *(words.split()[0] for words in SECTIONS), "free", "nan"}
# CPLEX takes these for an exponent, whatever stands before them.
_EXPONENT = re.compile(r"[eE]([0-9.eE]|$)")


def lp_lines(named: NamedProgram) -> Iterator[str]:
    named, comments = with_stand_ins(named, _mended, _respelled)
    lp, rows = named.program, named.row_names
    two_sided = np.isfinite(lp.row_lower) & np.isfinite(lp.row_upper)
    ranged = np.flatnonzero(two_sided & (lp.row_lower < lp.row_upper)).tolist()
    columns = allowed([*named.column_names, *(f"Rg{rows[i]}" for i in ranged)], _mended)
    range_columns = dict(zip(ranged, columns[len(lp.c) :], strict=True))

    if name := one_line(named.name):
        yield f"\\{NAME_COMMENT} {name}\n"
    yield from (f"\\{comment}\n" for comment in comments)
    yield "Minimize\n" if lp.sense > 0 else "Maximize\n"
    # Readers number columns as they meet them, so the objective lists them all.
    terms = list(map(_term, (lp.sense * lp.c).tolist(), columns))
    yield from _wrapped(unused("obj", rows), terms)

    yield "Subject To\n"
    A = sp.csr_array(lp.A)
    for i, (lower, upper) in enumerate(
        zip(lp.row_lower.tolist(), lp.row_upper.tolist(), strict=True)
    ):
        span = slice(A.indptr[i], A.indptr[i + 1])
        terms = list(
            map(_term, A.data[span].tolist(), (columns[j] for j in A.indices[span].tolist()))
        )
        if i in range_columns:
            yield f"\\{RANGE_COMMENT} {range_columns[i]}\n"
            terms.append(_term(-1.0, range_columns[i]))
            lower = upper = 0.0
        elif not terms and len(lp.c):
            terms.append(_term(0.0, columns[0]))
        relation = "=" if lower == upper else "<=" if lower == -math.inf else ">="
        terms.append(f" {relation} {spelled(upper if relation == '<=' else lower)}")
        yield from _wrapped(rows[i], terms)

    yield "Bounds\n"
    lowers = np.concatenate((lp.lower, lp.row_lower[ranged])).tolist()
    uppers = np.concatenate((lp.upper, lp.row_upper[ranged])).tolist()
    yield from map(_bounds, columns, lowers, uppers)
    yield "End\n"


def _mended(name: str) -> str:
    name = _FORBIDDEN.sub("_", name.translate(_BRACKETS))
    return f"_{name}" if name[0] in NOT_NAME_STARTS or name.lower() in _RESERVED else name


def _respelled(name: str) -> str:
    name = name.replace("/", "_").replace("|", "_")
    return f"_{name}" if name[0] in "eE" and _EXPONENT.match(name) else name


def _term(value: float, column: str) -> str:
    return f" {'-' if value < 0 else '+'} {spelled(abs(value))} {column}"


def _wrapped(label: str, parts: Iterable[str]) -> Iterator[str]:
    line = f" {label}:"
    for part in parts:
        if len(line) + len(part) > _WIDTH:
            yield line + "\n"
            line = "  "
        line += part
    yield line + "\n"


def _bounds(column: str, lower: float, upper: float) -> str:
    if lower == upper:
        return f" {column} = {spelled(lower)}\n"
    if upper < math.inf:
        return (
            f" {'-inf' if lower == -math.inf else spelled(lower)} <= {column} <= {spelled(upper)}\n"
        )
    if lower == -math.inf:
        return f" {column} free\n"
    return f" {column} >= {spelled(lower)}\n" if lower else ""

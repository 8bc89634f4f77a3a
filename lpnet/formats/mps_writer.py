"""The MPS writer. It uses the free format, whose fields hold all of a number's digits."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from operator import add

import numpy as np
import scipy.sparse as sp

from lpnet.formats.draft import NamedProgram
from lpnet.formats.mps import SECTIONS
from lpnet.formats.spelling import INFINITE_FROM, all_spelled, in_blocks, one_line, spelled, unused
from lpnet.formats.stand_ins import with_stand_ins

# Blanks, control characters, and what is neither ASCII nor a letter or digit.
_FORBIDDEN = re.compile(r"[^\w!-~]")
# Some readers take these for a heading or a marker even in the middle of a section.
_RESERVED = {"NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION", "'MARKER'"}


def mps_lines(named: NamedProgram) -> Iterator[str]:
    if abs(named.program.offset) >= INFINITE_FROM:
        raise ValueError(f"MPS cannot hold an objective's constant of {INFINITE_FROM:g} or more")
    named, comments = with_stand_ins(named, _mended, _respelled, _all_mended)
    lp, rows, columns = named.program, named.row_names, named.column_names
    objective, rhs_set, range_set, bound_set = (
        unused(name, rows, columns) for name in ("OBJ", "RHS", "RNG", "BND")
    )
    records = list(map(_row, rows, lp.row_lower.tolist(), lp.row_upper.tolist()))
    for i in named.free_floors:
        records[i] = rows[i], "G", -math.inf, 0.0

    yield from (f"* {comment}\n" for comment in comments)
    yield f"NAME          {one_line(named.name)}".rstrip() + "\n"
    if lp.sense < 0:
        yield "OBJSENSE\n    MAX\n"
    yield f"ROWS\n N  {objective}\n"
    yield from (f" {kind}  {row}\n" for row, kind, _, _ in records)

    yield "COLUMNS\n"
    A = sp.csc_array(lp.A)
    fields, costs = np.array([f"{row:<8}  " for row in rows], dtype=object), lp.sense * lp.c
    for first, last in in_blocks(A.indptr):
        block = slice(A.indptr[first], A.indptr[last])
        entries = list(map(add, fields[A.indices[block]].tolist(), all_spelled(A.data[block])))
        spans = pairwise((A.indptr[first : last + 1] - block.start).tolist())
        for column, cost, (begin, end) in zip(
            columns[first:last], all_spelled(costs[first:last]), spans, strict=True
        ):
            head, own = f"    {column:<8}  ", entries[begin:end]
            if cost != "0" or not own:
                own.insert(0, f"{objective:<8}  {cost}")
            yield head + f"\n{head}".join(own) + "\n"

    yield "RHS\n"
    yield from (_line("", rhs_set, row, rhs) for row, _, rhs, _ in records if rhs)
    if any(width for *_, width in records):
        yield "RANGES\n"
        yield from (_line("", range_set, row, width) for row, _, _, width in records if width)

    yield "BOUNDS\n"
    for column, lower, upper in zip(columns, lp.lower.tolist(), lp.upper.tolist(), strict=True):
        if lower == upper:
            yield _line("FX", bound_set, column, lower)
            continue
        if lower == -math.inf:
            yield f" {'FR' if upper == math.inf else 'MI'} {bound_set:<8}  {column}\n"
        elif lower:
            yield _line("LO", bound_set, column, lower)
        if upper < math.inf:
            yield _line("UP", bound_set, column, upper)
    yield "ENDATA\n"


def _mended(name: str) -> str:
    name = _FORBIDDEN.sub("_", name)
    return f"_{name}" if name[0] in "$*" or name.upper() in _RESERVED else name


def _all_mended(lines: str) -> str | None:
    return lines if (_RESERVED | SECTIONS).isdisjoint(lines.upper().split()) else None


def _respelled(name: str) -> str:
    """PuLP takes any line that starts with a section's name for its heading."""
    return f"_{name}" if name in SECTIONS else name


def _line(kind: str, first: str, second: str, value: float) -> str:
    return f" {kind:<2} {first:<8}  {second:<8}  {spelled(value)}\n"


def _row(name: str, lower: float, upper: float) -> tuple[str, str, float, float]:
    """The name, type, right-hand side and range. A free row is an L row, as N rows get dropped."""
    if lower == upper:
        return name, "E", lower, 0.0
    if lower == -math.inf:
        return name, "L", upper, 0.0
    if upper == math.inf:
        return name, "G", lower, 0.0
    # A reader computes the other side, and rounds. Take the range that brings it closest.
    width = upper - lower
    if width >= INFINITE_FROM:
        raise ValueError(f"MPS cannot hold row {name!r}, whose range is {INFINITE_FROM:g} or more")
    options = []
    for near in (width, math.nextafter(width, math.inf), math.nextafter(width, 0.0)):
        options.append((abs(lower + near - upper) / math.ulp(upper), ("G", lower, near)))
        options.append((abs(upper - near - lower) / math.ulp(lower), ("L", upper, near)))
    return name, *min(options, key=lambda option: option[0])[1]

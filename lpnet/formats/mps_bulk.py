"""The data sections of an MPS file, a run of lines at a time.

Each function does what the reader does with those lines one by one. If they hold anything that
calls for a judgement, a warning or an error, it changes nothing and leaves them to the reader.
"""

import math
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple, Protocol

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.formats.draft import Draft
from lpnet.formats.runs import Lines
from lpnet.formats.spelling import limits
from lpnet.formats.words import NameTable, Words


class BoundType(NamedTuple):
    """What a line of BOUNDS sets. None leaves a side as it is."""

    takes_value: bool
    lower: float | None
    upper: float | None
    integer: bool = False


_GIVEN = 1.0  # stands for the line's value
BOUND_TYPES = {
    "LO": BoundType(True, _GIVEN, None),
    "UP": BoundType(True, None, _GIVEN),
    "FX": BoundType(True, _GIVEN, _GIVEN),
    "LI": BoundType(True, _GIVEN, None, integer=True),
    "UI": BoundType(True, None, _GIVEN, integer=True),
    "FR": BoundType(False, -math.inf, math.inf),
    "MI": BoundType(False, -math.inf, None),
    "PL": BoundType(False, None, math.inf),
    "BV": BoundType(False, 0.0, 1.0, integer=True),
}


class Reader(Protocol):
    """Where the reading of a file stands."""

    draft: Draft
    line_number: int
    section: str
    column: int
    column_name: str
    among_integers: bool
    set_name: str
    first_sets: dict[str, str]
    row_table: NameTable | None


class _Unusual(Exception):
    """The run is one for the reader."""


def take_run(reader: Reader, run: Lines) -> bool:
    """Read the lines that follow `reader.line_number`, if all is usual. Returns whether it was."""
    if reader.section not in _SECTIONS:
        return False
    try:
        _SECTIONS[reader.section](reader, run)
    except (_Unusual, KeyError):  # the latter is an unknown name
        return False
    reader.line_number += len(run.counts)
    return True


def _rows(reader: Reader, run: Lines) -> None:
    _require((run.counts == 2).all())
    draft, kinds, names = reader.draft, run.words[::2].strings(), run.words[1::2].strings()
    rows = dict(zip(names, count(len(draft.row_types))))
    _require(set(kinds) <= {"N", "L", "G", "E"} and len(rows) == len(names))
    _require(draft.rows.keys().isdisjoint(names))
    draft.rows.update(rows)
    draft.row_types += kinds


def _entries(reader: Reader, run: Lines) -> None:
    _require((run.counts % 2).all())
    draft, names = reader.draft, run.words[run.firsts]
    rows, values = _pairs(reader, _without_firsts(run))
    _require(np.isfinite(values).all())
    changed, known = names.changes(), draft.columns
    heads = names[changed].strings()
    met = [known.setdefault(name, len(known)) for name in heads]
    if reader.among_integers:
        skipped = int(heads[0] == reader.column_name)  # a column that began before this run
        lines = _line_numbers(reader, run)[changed]
        _keep_first(draft.integer_lines, met[skipped:], lines[skipped:])
    columns = np.array(met, np.intc)[changed.cumsum() - 1]
    draft.entry_rows.frombytes(rows.tobytes())
    draft.entry_columns.frombytes(columns.repeat(run.counts // 2).tobytes())
    draft.entry_values.frombytes(values.tobytes())
    reader.column, reader.column_name = met[-1], heads[-1]


def _row_values(reader: Reader, run: Lines) -> None:
    draft, named = reader.draft, run.counts[0] % 2
    _require((run.counts % 2 == named).all())
    set_name = _only_set(reader, run.words[run.firsts] if named else None)
    found, values = _pairs(reader, _without_firsts(run) if named else run.words)
    rows = found.tolist()
    given = draft.rhs if reader.section == "RHS" else draft.ranges
    given.update(_new(given, rows, limits(values)))
    lines = _line_numbers(reader, run).repeat(run.counts // 2)
    draft.row_lines.update(zip(rows, lines.tolist(), strict=True))
    reader.set_name = reader.first_sets[reader.section] = set_name


def _bounds(reader: Reader, run: Lines) -> None:
    draft, firsts, numbered = reader.draft, run.firsts, run.counts == 4
    kinds, places = run.words[firsts].distinct()
    types = np.array([BOUND_TYPES[kind] for kind in kinds], float)  # None becomes NaN
    takes_value, lower, upper, integer = types[places].T
    # Three words leave out the value, unless the place of the set's name is blank.
    bare = (run.counts == 3) & (takes_value == 0) & (run.second_starts < 12)
    _require((numbered | bare).all())
    set_name = _only_set(reader, run.words[firsts + 1])
    listed = list(map(draft.columns.__getitem__, run.words[firsts + 2].strings()))
    values, columns, lines = np.ones(len(firsts)), np.array(listed), _line_numbers(reader, run)
    values[numbered] = limits(_numbers(run.words[firsts[numbered] + 3]))
    updates = []
    for given, side in (draft.lower, lower), (draft.upper, upper):
        bounds, sets = np.where(takes_value > 0, values, side), ~np.isnan(side)
        updates.append(_new(given, columns[sets].tolist(), bounds[sets]))
    draft.lower.update(updates[0])
    draft.upper.update(updates[1])
    draft.bound_lines.update(zip(listed, lines.tolist(), strict=True))
    _keep_first(draft.integer_lines, columns[integer > 0].tolist(), lines[integer > 0])
    reader.set_name = reader.first_sets[reader.section] = set_name


_SECTIONS: dict[str, Callable[[Reader, Lines], None]] = {
    "ROWS": _rows,
    "LAZYCONS": _rows,
    "COLUMNS": _entries,
    "RHS": _row_values,
    "RANGES": _row_values,
    "BOUNDS": _bounds,
}


def _require(usual: Any) -> None:
    if not usual:
        raise _Unusual


def _without_firsts(run: Lines) -> Words:
    kept = np.ones(len(run.words), bool)
    kept[run.firsts] = False
    return run.words[np.flatnonzero(kept)]


def _pairs(reader: Reader, words: Words) -> tuple[np.ndarray, Floats]:
    """The rows and the values that the words name in turn."""
    if reader.row_table is None:
        reader.row_table = NameTable(reader.draft.rows, words.encoding)
    return reader.row_table.find(words[::2]), _numbers(words[1::2])


def _numbers(words: Words) -> Floats:
    texts, places = words.distinct()
    try:
        values = np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        raise _Unusual from None
    _require(not np.isnan(values).any() and "_" not in "".join(texts))
    return values[places]


def _only_set(reader: Reader, names: Words | None) -> str:
    """The one set that the lines belong to, which must be the section's first."""
    _require(names is None or not names.changes()[1:].any())
    name = reader.set_name if names is None else names[:1].strings()[0]
    _require(reader.first_sets.get(reader.section, name) == name)
    return name


def _new(given: dict[int, float], places: list[int], values: Floats) -> dict[int, float]:
    """The values by their places, none of which may have had one."""
    new = dict(zip(places, values.tolist(), strict=True))
    _require(len(new) == len(places) and given.keys().isdisjoint(places))
    return new


def _keep_first(first_lines: dict[int, int], columns: list[int], lines: Indices) -> None:
    for column, line in zip(columns, lines.tolist(), strict=True):
        first_lines.setdefault(column, line)


def _line_numbers(reader: Reader, run: Lines) -> Indices:
    return reader.line_number + 1 + np.arange(len(run.counts))

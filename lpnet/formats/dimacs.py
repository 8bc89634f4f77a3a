"""The reader of DIMACS min-cost-flow files: a row per node, and a column per arc."""

import math

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Mask
from lpnet.core.program import LinearProgram
from lpnet.formats.draft import NamedProgram
from lpnet.formats.errors import FileFormatError, LineError, quote
from lpnet.formats.spelling import limits, number
from lpnet.formats.text import TextFile

MAX_UNUSED_NODES = 10**6
"""Nodes beyond all that the file's lines could mention. They cost memory but no input."""

# The numbers on a node's line and on an arc's.
_FIELDS = {"n": ("node", "supply"), "a": ("tail", "head", "lower bound", "capacity", "cost")}


class _Records:
    """The lines of one kind, without their first letter. They are parsed all at once."""

    def __init__(self, path: str, kind: str) -> None:
        self.path, self.kind = path, kind
        self.texts: list[str] = []
        self.lines: list[int] = []

    def table(self) -> Floats:
        """An array for each field."""
        shape = len(self.texts), len(_FIELDS[self.kind])
        if self.texts and self.texts[0].strip():
            try:
                table = np.loadtxt(self.texts, comments=None, ndmin=2)
                if table.shape == shape and not np.isnan(table).any():
                    return table.T.copy()
            except ValueError:
                pass
        # Line by line, to find the fault or to read a rare spelling.
        return np.array([self._parsed(k) for k in range(shape[0])]).reshape(shape).T.copy()

    def require(self, sound: Mask, cause: str) -> None:
        """Fail at the first line that is not sound. The cause may cite its fields by position."""
        if not sound.all():
            k = int(sound.argmin())
            raise self._error(k, cause.format(*map(quote, self.texts[k].split())))

    def require_nodes(self, nodes: Floats, field: int, count: int) -> None:
        known = (nodes >= 1) & (nodes <= count) & (nodes == np.floor(nodes))
        self.require(known, f"unknown node {{{field}}}: the p line declares nodes 1 to {count}")

    def _parsed(self, k: int) -> list[float]:
        fields, expected = self.texts[k].split(), _FIELDS[self.kind]
        try:
            if len(fields) != len(expected):
                cut_off = "" if self.texts[k].endswith("\n") else "; the file is probably cut off"
                raise LineError(
                    f"an {self.kind} line holds {len(expected)} numbers ({', '.join(expected)}), "
                    f"not {len(fields)}{cut_off}"
                )
            return [number(field) for field in fields]
        except LineError as fault:
            raise self._error(k, str(fault)) from None

    def _error(self, k: int, cause: str) -> FileFormatError:
        return FileFormatError(self.path, self.lines[k], cause)


def read_dimacs(text: TextFile) -> NamedProgram:
    """Row `n3` says that node 3 sends its supply more than it gets. Arcs are `a1`, `a2`, …."""
    nodes, arcs = _Records(text.path, "n"), _Records(text.path, "a")
    (node_count, arc_count), problem_line, last_line = _scan(text, nodes, arcs)
    supplied, supplies = nodes.table()
    tails, heads, lower, upper, costs = arcs.table()
    if len(costs) != arc_count:
        cut_off = len(costs) < arc_count
        cause = f"the p line declares {arc_count} arcs, but the file has {len(costs)}"
        if cut_off:
            raise FileFormatError(text.path, last_line, f"{cause}, so it is probably cut off")
        raise FileFormatError(text.path, arcs.lines[arc_count], cause)
    if node_count > MAX_UNUSED_NODES + len(supplies) + 2 * arc_count:
        cause = f"over {MAX_UNUSED_NODES} of the nodes are in no line, which is the limit"
        raise FileFormatError(text.path, problem_line, f"{cause}; number the nodes without gaps")

    nodes.require_nodes(supplied, 0, node_count)
    is_first = np.zeros(len(supplied), dtype=bool)
    is_first[np.unique(supplied, return_index=True)[1]] = True
    nodes.require(is_first, "node {0} is given a supply twice")
    nodes.require(np.isfinite(supplies), "a supply must be finite, not {1}")
    arcs.require_nodes(tails, 0, node_count)
    arcs.require_nodes(heads, 1, node_count)
    arcs.require(np.isfinite(costs), "a cost must be finite, not {4}")
    lower, upper = limits(lower), limits(upper)
    arcs.require(lower <= upper, "crossed bounds: the lower bound {2} exceeds the capacity {3}")
    arcs.require((lower < math.inf) & (upper > -math.inf), "no flow lies between {2} and {3}")

    b = np.zeros(node_count)
    b[supplied.astype(np.int64) - 1] = supplies
    ends = np.column_stack((tails, heads)).astype(np.int64).ravel() - 1
    entries = np.tile([1.0, -1.0], arc_count), ends, np.arange(0, len(ends) + 1, 2)
    A = sp.csc_array(entries, shape=(node_count, arc_count))
    A.sum_duplicates()
    A.eliminate_zeros()  # a loop
    return NamedProgram(
        LinearProgram(costs.copy(), A, b, b, lower, upper),
        "",
        [f"a{k}" for k in range(1, arc_count + 1)],
        [f"n{k}" for k in range(1, node_count + 1)],
    )


def _scan(text: TextFile, nodes: _Records, arcs: _Records) -> tuple[tuple[int, int], int, int]:
    """Sort the lines by kind. Returns the declared sizes, the p line and the last line."""
    sizes, problem_line, line_number = None, 0, 0
    try:
        for line_number, line in enumerate(text.lines(), 1):
            if sizes and line.startswith("a "):
                arcs.texts.append(line[1:])
                arcs.lines.append(line_number)
                continue
            line = line.lstrip()
            kind = line.split(maxsplit=1)[0].lower() if line else "c"
            if kind[0] in "c\x1a":
                continue
            if kind == "p":
                if sizes:
                    raise LineError(f"this is a second p line, after that in line {problem_line}")
                sizes, problem_line = _sizes(line), line_number
            elif kind not in _FIELDS:
                raise LineError(f"a line starts with c, p, n or a, not {quote(kind)}")
            elif not sizes:
                raise LineError(f"the line 'p min NODES ARCS' must come before any {kind} line")
            else:
                records = nodes if kind == "n" else arcs
                records.texts.append(line[1:])
                records.lines.append(line_number)
        if not sizes:
            raise LineError("the file has no line 'p min NODES ARCS'")
    except LineError as fault:
        raise FileFormatError(text.path, line_number or None, str(fault)) from None
    return sizes, problem_line, line_number


def _sizes(line: str) -> tuple[int, int]:
    fields = line.split()
    if len(fields) > 1 and fields[1].lower() != "min":
        raise LineError(f"only min-cost flow ('p min') is read, not {quote('p ' + fields[1])}")
    if len(fields) != 4 or not all(size.isdecimal() and len(size) < 19 for size in fields[2:]):
        raise LineError(
            f"expected 'p min NODES ARCS' with whole numbers, not {quote(line.strip())}"
        )
    return int(fields[2]), int(fields[3])

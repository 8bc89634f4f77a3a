"""A presolved program, and the way between its points and the original's."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.products import compressed
from lpnet.core.program import LinearProgram, Point
from lpnet.reductions.presolve.loop import apply_rules
from lpnet.reductions.presolve.postsolve import redo, undo
from lpnet.reductions.presolve.rules import ALL, PLAIN
from lpnet.reductions.presolve.workspace import VALUE, load, unload

_BUDGET = 100  # steps for each entry, after which no more columns are substituted
_AMPLIFIED = 1e4  # times the largest cost; the rounding of a larger price would show in the gap


class Presolved:
    """A smaller program with the same optimum, for a sparse program without `reg`.

    If the rules meet a contradiction or an unbounded column, `suspect` is set, and `program`
    must not be used. If none applies, `program` is the one that was given.
    """

    def __init__(self, program: LinearProgram, _rules: int = ALL) -> None:
        assert isinstance(program.A, sp.csc_array)
        self._original = self.program = program
        for rules in (_rules, _rules & PLAIN):
            w = load(program, _BUDGET * (len(program.A.data) + 1000))
            apply_rules(w, program, rules)
            self._state = state = w.state[0]
            if not state["fragile"]:
                break
        self.suspect = bool(state["suspect"])
        self._records, self._log = w.records[: state["records"]], w.log[: state["entries"]]
        if len(self._records) or self.suspect:
            self.program, self._kept = unload(w, program)

    def reduce(self, point: Point) -> Point:
        if self.program is self._original:
            return point
        values = np.concatenate((point.y, point.x))
        redo(self._records, self._log, values)
        values, m = values[self._kept], self.program.shape[0]
        return Point(values[m:], values[:m])

    def restore(self, point: Point) -> Point:
        lp = self.program
        if lp is self._original:
            return point
        x = np.minimum(np.maximum(point.x, lp.lower), lp.upper)
        missing = np.where(point.y > 0, lp.row_lower == -np.inf, lp.row_upper == np.inf)
        return self._undone(np.concatenate((np.where(missing, 0.0, point.y), x)), is_ray=False)

    def farkas_ray(self) -> Floats | None:
        """If rows could not be met: their multipliers, and those of the rows that led to that."""
        state = self._state
        if not state["sign"]:
            return None
        y = np.zeros(sum(self._original.shape))
        y[state["partner"]] = state["weight"]
        y[state["row"]] = state["sign"]
        y = self._undone(y[self._kept], is_ray=True).y
        return y / np.abs(y).max() + 0.0

    def _undone(self, kept_values: Floats, is_ray: bool) -> Point:
        lp, (m, n) = self.program, self._original.shape
        values = np.zeros(m + n, VALUE)
        values["value"][self._kept] = kept_values
        ordinary = np.inf if is_ray else _AMPLIFIED * np.abs(self._original.c).max(initial=0.0)
        history = self._kept, self._records, self._log
        undo(*compressed(lp.A), lp.c, *history, values, m, ordinary, is_ray)
        return Point(values["value"][m:].copy(), values["value"][:m].copy())

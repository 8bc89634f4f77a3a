"""A point's objective and errors, which share no code with the solvers' own optimality test.

A fault in that test must not pass the check as well, so keep the two apart.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Mask
from lpnet.core.program import LinearProgram

ZERO_FLOOR = 1e-6
"""A zero bound is measured against this share of the solution's size, at the least."""

_SAME_POINT = 1e-12
"""Differences in x below this share of the solution's size count for nothing in the objective."""

_CANCELLATION = 1e-4
"""An objective is measured against this share of its terms' magnitudes, at the least."""


class Measures:
    """Relative errors for one program, which do not depend on its units.

    Attributes
    ----------
    row_unit, column_unit
        Powers of two with |aᵢⱼ| ≈ row_unit[i] / column_unit[j].
    """

    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self._magnitudes = abs(sp.csr_array(program.A))
        self.row_unit, self.column_unit = _units(self._magnitudes)

    def objective(self, x: Floats) -> float:
        """The objective in the user's terms."""
        program = self.program
        return float(program.sense * (self._objective_terms(x).sum() + program.offset))

    def objective_error(self, x: Floats, reference: Floats) -> float:
        """The difference of the objectives, relative to their size without the constant."""
        ours, theirs = self._objective_terms(x), self._objective_terms(reference)
        # An optimum of zero has no size, so first take off what rounding in x explains.
        rounding = _SAME_POINT * np.maximum(self._sizes(x), self._sizes(reference))
        noise = np.abs(self.program.c) @ np.minimum(np.abs(x - reference), rounding)
        difference = abs(ours.sum() - theirs.sum())
        size = max(abs(ours.sum()), abs(theirs.sum()), _CANCELLATION * np.abs(theirs).sum())
        return 0.0 if difference <= noise else float((difference - noise) / size)

    def feasibility_error(self, x: Floats, zero_floor: float = ZERO_FLOOR) -> float:
        """The largest violation of a row or bound, relative to the terms of that row or bound.

        A bound of zero with no terms to speak of is measured against `zero_floor` times what the
        terms would be at the solution's size. Any other bound is its own measure, down to a
        thousandth of that.
        """
        if not np.isfinite(x).all():
            return np.inf
        program, floor = self.program, zero_floor * self._sizes(x)
        terms, row_floor = self._magnitudes @ np.abs(x), self._magnitudes @ floor
        return max(
            _violation(program.A @ x, program.row_lower, program.row_upper, terms, row_floor),
            _violation(x, program.lower, program.upper, np.abs(x), floor),
        )

    def scaled_bounds(self) -> tuple[Floats, Floats]:
        """All lower and all upper bounds, of rows and columns, in their units."""
        program, units = self.program, np.concatenate((self.row_unit, self.column_unit))
        lower = np.concatenate((program.row_lower, program.lower))
        upper = np.concatenate((program.row_upper, program.upper))
        return lower / units, upper / units

    def _sizes(self, x: Floats) -> Floats:
        """The solution's largest entry in each column's unit; at least the smallest bound."""
        bounds = np.abs(np.concatenate(self.scaled_bounds()))
        bounds = bounds[(bounds > 0) & (bounds < np.inf)]
        smallest = bounds.min() if len(bounds) else 0.0
        return self.column_unit * np.abs(x / self.column_unit).max(initial=smallest)

    def _objective_terms(self, x: Floats) -> Floats:
        program = self.program
        terms = [program.c * x]
        if program.reg:
            activity = program.A @ x
            for on_rows, chosen, sign, bound in entropy_sides(program):
                distance = sign * ((activity if on_rows else x)[chosen] - bound[chosen])
                distance = distance[distance > 0]
                terms += [program.reg * distance * np.log(distance), -program.reg * distance]
        return np.concatenate(terms)


def bound_pairs(program: LinearProgram) -> list[tuple[bool, Floats, Floats]]:
    """The bounds on Ax and then those on x: (on rows, lower, upper)."""
    return [(True, program.row_lower, program.row_upper), (False, program.lower, program.upper)]


def entropy_sides(program: LinearProgram) -> Iterator[tuple[bool, Mask, float, Floats]]:
    """The distances sign · (value − bound) that carry entropy: (on rows, which, sign, bound)."""
    for on_rows, lower, upper in bound_pairs(program):
        loose = lower < upper
        if not on_rows and program.entropy_free is not None:
            loose &= ~program.entropy_free
        for sign, bound in ((1.0, lower), (-1.0, upper)):
            chosen = loose & np.isfinite(bound)
            if chosen.any():
                yield on_rows, chosen, sign, bound


def _violation(value: Floats, lower: Floats, upper: Floats, terms: Floats, floor: Floats) -> float:
    broken = (value < lower) | (value > upper)
    bound = np.where(value < lower, lower, upper)[broken]
    least = floor[broken] * np.where(bound == 0, 1.0, 1e-3)
    size = np.maximum(np.maximum(terms[broken], np.abs(bound)), least)
    return float((np.abs(value[broken] - bound) / size).max(initial=0.0))


def _units(magnitudes: sp.csr_array) -> tuple[Floats, Floats]:
    """Least squares on the logarithms of the entries, by alternating means."""
    entries = magnitudes.tocoo()
    (m, n), i, j, logs = entries.shape, entries.row, entries.col, np.log2(entries.data)
    per_row = np.maximum(np.bincount(i, minlength=m), 1)
    per_column = np.maximum(np.bincount(j, minlength=n), 1)
    rows, columns = np.zeros(m), np.zeros(n)
    for _ in range(50):
        rows = np.bincount(i, logs + columns[j], m) / per_row
        previous, columns = columns, np.bincount(j, rows[i] - logs, n) / per_column
        if np.abs(columns - previous).max(initial=0.0) < 0.05:
            break
    return np.exp2(np.round(rows)), np.exp2(np.round(columns))

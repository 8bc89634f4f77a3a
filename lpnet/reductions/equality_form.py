"""A linear program scaled, and with a slack for each inequality: what a method works on.

The scaling factors are rounded to powers of two, so both directions are exact.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.program import LinearProgram, Point, column_entropy, row_entropy
from lpnet.core.remote import Remote
from lpnet.core.scaling import ScalingFactors
from lpnet.linalg.operator import Operator
from lpnet.linalg.stored import as_operator


class Scaled:
    """Divides each row, variable and the objective by the power of two nearest to its unit."""

    def __init__(self, program: LinearProgram, units: ScalingFactors) -> None:
        self._original = program
        row, column = map(power_of_two, units[:2])
        self.scaling = ScalingFactors(row, column, float(power_of_two(units.objective)))

    @cached_property
    def program(self) -> LinearProgram:
        """Without its entropy, which does not survive a change of units."""
        lp, (row, column, objective) = self._original, self.scaling
        A: Matrix
        if isinstance(lp.A, Remote):
            A = lp.A.scaled(1 / row, column)
        elif isinstance(lp.A, np.ndarray):
            A = np.multiply(lp.A, column, order="F")
            A /= row[:, None]
        else:
            values = lp.A.data * np.repeat(column, np.diff(lp.A.indptr)) / row[lp.A.indices]
            A = sp.csc_array((values, lp.A.indices, lp.A.indptr), shape=lp.shape)
        bounds = lp.row_lower / row, lp.row_upper / row, lp.lower / column, lp.upper / column
        return LinearProgram(lp.c * column / objective, A, *bounds, lp.offset / objective, lp.sense)

    def reduce(self, point: Point) -> Point:
        row, column, objective = self.scaling
        return Point(point.x / column, point.y * row / objective)

    def restore(self, point: Point) -> Point:
        row, column, objective = self.scaling
        return Point(point.x * column, point.y * objective / row)


def power_of_two(sizes: Floats | float) -> Floats:
    """The nearest one; 1 for 0 and for inf. Scaling by it leaves a value on its bound."""
    return np.ldexp(1.0, np.frexp(sizes * 0.5**0.5)[1])


@dataclass(frozen=True, eq=False)
class System:
    """Minimise cᵀx + offset subject to Ax = b and lower ≤ x ≤ upper: what a method works on.

    Attributes
    ----------
    unit
        Each variable's unit. Entropy does not survive a change of units, so it is taken of unit ×
        distance.
    reg
        The weight of each variable's entropy, or zero.
    objective_unit
        Turns the objective into the user's, sign included.
    """

    A: Operator
    b: Floats
    c: Floats
    lower: Floats
    upper: Floats
    offset: float
    unit: Floats
    reg: Floats
    objective_unit: float

    def rescaled(self, size: float, cost: float) -> "System":
        """The same problem in x / size, with multipliers y / cost."""
        return System(
            A=self.A,
            b=self.b / size,
            c=self.c / cost,
            lower=self.lower / size,
            upper=self.upper / size,
            offset=self.offset / (size * cost),
            unit=self.unit * size,
            reg=self.reg / cost,
            objective_unit=self.objective_unit * size * cost,
        )


class EqualityForm:
    """Scales rows and columns, then writes each inequality as aᵀx − s = 0 with s in its bounds."""

    def __init__(self, program: LinearProgram, units: ScalingFactors) -> None:
        self._scaled = Scaled(program, units)
        lp, (row, column, objective) = self._scaled.program, self._scaled.scaling
        inequality = lp.row_lower < lp.row_upper
        rows = self._slack_rows = np.flatnonzero(inequality)
        unit = np.concatenate((column, row[rows]))
        reg = np.zeros(len(unit))
        if program.reg:
            columns, slacks = column_entropy(program), row_entropy(program)
            carriers = np.concatenate((columns.carriers, slacks.carriers[rows]))
            reg[carriers] = program.reg * unit[carriers] / objective
        self.system = System(
            A=as_operator(lp.A, rows),
            b=np.where(inequality, 0.0, lp.row_lower),
            c=np.concatenate((lp.c, np.zeros(len(rows)))),
            lower=np.concatenate((lp.lower, lp.row_lower[rows])),
            upper=np.concatenate((lp.upper, lp.row_upper[rows])),
            offset=lp.offset,
            unit=unit,
            reg=reg,
            objective_unit=lp.sense * objective,
        )

    def reduce(self, point: Point) -> Point:
        """A slack starts at its row's value, unless a multiplier says that it is on a bound."""
        (x, y), s, rows = self._scaled.reduce(point), self.system, self._slack_rows
        slack = s.A.matvec(np.concatenate((x, np.zeros(len(rows)))))[rows]
        bound = np.where(y[rows] > 0, s.lower[len(x) :], s.upper[len(x) :])
        held = (y[rows] != 0) & np.isfinite(bound) & (s.reg[len(x) :] == 0)
        x = np.concatenate((x, np.where(held, bound, slack)))
        return Point(np.minimum(np.maximum(x, s.lower), s.upper), y)

    def restore(self, point: Point) -> Point:
        return self._scaled.restore(Point(point.x[: len(self._scaled.scaling.column)], point.y))

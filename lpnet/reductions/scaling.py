"""A linear program in other units. They are powers of two, so both directions are exact."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.program import LinearProgram, Point
from lpnet.core.remote import Remote
from lpnet.core.units import Units


class Scaled:
    """Divides each row, variable and the objective by the power of two nearest to its unit."""

    def __init__(self, program: LinearProgram, units: Units) -> None:
        self._original = program
        row, column = map(power_of_two, units[:2])
        self.units = Units(row, column, float(power_of_two(units.objective)))

    @cached_property
    def program(self) -> LinearProgram:
        """Without its entropy, which does not survive a change of units."""
        lp, (row, column, objective) = self._original, self.units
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
        row, column, objective = self.units
        return Point(point.x / column, point.y * row / objective)

    def restore(self, point: Point) -> Point:
        row, column, objective = self.units
        return Point(point.x * column, point.y * objective / row)


def power_of_two(sizes: Floats | float) -> Floats:
    """The nearest one; 1 for 0 and for inf. Scaling by it leaves a value on its bound."""
    return np.ldexp(1.0, np.frexp(sizes * 0.5**0.5)[1])

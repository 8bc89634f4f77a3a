"""Programs whose optima are rays of a given program."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Matrix
from lpnet.core.certificates import recession_cone
from lpnet.core.program import LinearProgram, Point
from lpnet.core.remote import Remote
from lpnet.core.units import Units


class Elastic:
    """Minimise the total violation of the rows, each in its own unit.

    At the optimum either x is feasible, or y is a Farkas ray.
    """

    def __init__(self, program: LinearProgram, units: Units) -> None:
        lp, (m, self._n) = program, program.shape
        short, over = np.flatnonzero(lp.row_lower > -np.inf), np.flatnonzero(lp.row_upper < np.inf)
        rows = np.concatenate((short, over))
        entries = np.concatenate((units.row[short], -units.row[over]))
        stretch = sp.csc_array((entries, rows, np.arange(len(rows) + 1)), shape=(m, len(rows)))
        A: Matrix
        if isinstance(lp.A, Remote):
            A = lp.A.beside(stretch.toarray())
        elif isinstance(lp.A, np.ndarray) and len(rows) <= 2 * self._n:
            A = np.hstack((lp.A, stretch.toarray()))
        else:
            A = sp.hstack((sp.csc_array(lp.A), stretch), format="csc")
        self.program = LinearProgram(
            c=np.concatenate((np.zeros(self._n), np.ones(len(rows)))),
            A=A,
            row_lower=lp.row_lower,
            row_upper=lp.row_upper,
            lower=np.concatenate((lp.lower, np.zeros(len(rows)))),
            upper=np.concatenate((lp.upper, np.full(len(rows), np.inf))),
        )

    def restore(self, point: Point) -> Point:
        return Point(point.x[: self._n], point.y)


def steepest_ray(program: LinearProgram, units: Units) -> LinearProgram:
    """Minimise the cost over the recession cone, within one unit. Below zero, x is a ray."""
    cone = recession_cone(program)
    lower, upper = np.maximum(cone.lower, -units.column), np.minimum(cone.upper, units.column)
    return replace(cone, lower=lower, upper=upper)


def inner_ray(program: LinearProgram, slope: float) -> LinearProgram:
    """Any ray along which the cost falls by `slope`, which is negative, or more.

    With nothing to minimise, the network keeps to the inside of the cone, where rounding is least
    likely to spoil a ray.
    """
    cone = recession_cone(program)
    A = sp.vstack((sp.csc_array(cone.A), sp.csc_array(cone.c[None])), format="csc")
    rows = np.append(cone.row_lower, -np.inf), np.append(cone.row_upper, slope)
    return LinearProgram(np.zeros(len(cone.c)), A, *rows, cone.lower, cone.upper)

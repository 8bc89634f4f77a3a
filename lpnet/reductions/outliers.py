"""Stand-ins for infinity, such as a cost or a bound of 1e20, which would drown the other data."""

from dataclasses import replace

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram
from lpnet.core.scaling import ScalingFactors

_GAP = 1e6  # a jump this large between the sorted sizes sets the upper ones apart
_SOFT_GAP = 1e4  # what a penalty is cut to: more is avoided more surely, but costs digits


def without_outliers(program: LinearProgram, units: ScalingFactors) -> LinearProgram | None:
    """The program with huge penalties cut down and distant bounds dropped; None if it has neither.

    An optimum that avoids those penalties and stays within those bounds is optimal for the given
    program too, with the same x and y, so there is nothing to undo.
    """
    softened = _softer_penalties(program, units)
    return _without_distant_bounds(softened or program, units) or softened


def _softer_penalties(lp: LinearProgram, units: ScalingFactors) -> LinearProgram | None:
    costs = np.abs(lp.c * units.column) * (lp.lower < lp.upper)
    ordinary, jump = _widest_gap(np.append(costs, units.objective) if lp.reg else costs)
    if jump < _GAP:
        return None
    penalised = costs > ordinary
    cheap = np.where(lp.c > 0, lp.lower, lp.upper)[penalised]
    free = (lp.lower == -np.inf) & (lp.upper == np.inf)  # held by rows, as the t in t ≥ |x| is
    if not len(cheap) or (np.isinf(cheap) & ~free[penalised]).any():
        return None
    return replace(lp, c=np.where(penalised, lp.c * (_SOFT_GAP / jump), lp.c))


def _without_distant_bounds(lp: LinearProgram, units: ScalingFactors) -> LinearProgram | None:
    if lp.reg:  # a distance to a bound carries entropy, however far away that is
        return None
    m, unit = lp.shape[0], np.concatenate((units.row, units.column))
    lower = np.concatenate((lp.row_lower, lp.lower))
    upper = np.concatenate((lp.row_upper, lp.upper))
    reach = np.concatenate((-lower / unit, upper / unit))
    ordinary, jump = _widest_gap(np.abs(reach[np.isfinite(reach)]))
    if jump < _GAP or reach.min() < -ordinary:  # a huge bound that excludes zero is meant
        return None
    lower = np.where(-lower / unit > ordinary, -np.inf, lower)
    upper = np.where(upper / unit > ordinary, np.inf, upper)
    return replace(lp, row_lower=lower[:m], row_upper=upper[:m], lower=lower[m:], upper=upper[m:])


def _widest_gap(sizes: Floats) -> tuple[float, float]:
    """The size below the largest ratio between neighbours, and that ratio."""
    sizes = sizes[sizes > 0]
    if not len(sizes) or sizes.max() < _GAP * sizes.min():
        return np.inf, 1.0
    sizes.sort()
    jumps = sizes[1:] / sizes[:-1]
    widest = np.argmax(jumps)
    return sizes[widest], jumps[widest]

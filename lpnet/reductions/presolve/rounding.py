"""Sums that know their own rounding, so that what cancels becomes an exact zero."""

from typing import TypeAlias

import numpy as np

from lpnet.core.jit import ordered_subroutine

SUM_ERROR = 1e-13  # the share of a sum's terms that is put down to rounding
# The share by which bounds must conflict to make a program suspect. Less passes the optimality
# test, and is common in data that were written with twelve digits.
CONFLICT = 1e-10
# What is left of a sum below this share of its terms may be the rounding of the data themselves,
# as in single precision. A deduction from it is fragile.
BLUR = 1e-6

Sum: TypeAlias = tuple[float, float, float]
"""The largest term, the sum of the others, and the sum of their magnitudes.

With the largest kept apart, any one term can be taken out again, be it infinite or merely huge.
"""


@ordered_subroutine
def plus(total: Sum, term: float) -> Sum:
    peak, rest, size = total
    if abs(term) > abs(peak):
        peak, term = term, peak
    return peak, rest + term, size + abs(term)


@ordered_subroutine
def without(total: Sum, term: float) -> float:
    """The least that the other terms may add up to, given rounding. NaN if one is infinite."""
    peak, rest, size = total
    if term == peak:
        return rest - SUM_ERROR * size
    return rest + peak - term - SUM_ERROR * (size + abs(peak))


@ordered_subroutine
def relative(excess: float, size: float, peak: float) -> float:
    """As a share of the magnitudes of a sum's terms, which may all be 0."""
    whole = size + abs(peak)
    return excess / whole if whole else excess * np.inf


@ordered_subroutine
def cancelled(value: float, noise: float) -> float:
    return 0.0 if abs(value) < noise else value


@ordered_subroutine
def times(a: float, lower: float, upper: float) -> tuple[float, float]:
    """The range of a·x, for x between the bounds."""
    return (a * lower, a * upper) if a > 0 else (a * upper, a * lower)


@ordered_subroutine
def snapped(x: float, lower: float, upper: float, noise: float) -> float:
    """x within its bounds, and exactly on a bound or zero if it is within `noise` of one."""
    if x < lower + noise and x - lower <= upper - x:
        return lower
    return upper if x > upper - noise else 0.0 if abs(x) < noise else x

"""A linear program as plain arrays."""

from dataclasses import dataclass
from typing import NamedTuple

from lpnet.core.arrays import Floats, Mask, Matrix


class Point(NamedTuple):
    """Values x, and one multiplier per row: y is the minimum's derivative by the row's bound."""

    x: Floats
    y: Floats


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise cᵀx + offset subject to row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper.

    No array is ever written to, so programs may share them. Only bounds may be infinite, no
    lower bound is +inf and no upper bound −inf, and no pair of bounds is crossed.

    Attributes:
        A: A C-ordered array, a canonical CSC array without stored zeros, or a `Remote`.
        sense: −1 if the user maximises, in which case c and offset are the user's, negated.
        reg: λ in the added term λ Σ (s log s − s), where s runs over the distances of x and Ax
            to their finite bounds. Fixed variables and equations have no such distance.
        entropy_free: Columns that the term leaves out although they have a bound.
    """

    c: Floats
    A: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    offset: float = 0.0
    sense: float = 1.0
    reg: float = 0.0
    entropy_free: Mask | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_lower), len(self.c)

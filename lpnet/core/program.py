"""A linear program as plain arrays, and its entropy term."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import TINY, Floats, Mask, Matrix
from lpnet.core.stored import stored

_LARGEST_EXPONENT = 700.0  # just short of overflow


@stored
class Point(NamedTuple):
    """Values x, and one multiplier per row: y is the minimum's derivative by the row's bound."""

    x: Floats
    y: Floats


@stored
@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise cᵀx + offset subject to row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper.

    No array is ever written to, so programs may share them. Only bounds may be infinite, no
    lower bound is +inf and no upper bound −inf, and no pair of bounds is crossed.

    Attributes
    ----------
    A
        A C-ordered array, a canonical CSC array without stored zeros, or a `Remote`.
    sense
        −1 if the user maximises, in which case c and offset are the user's, negated.
    reg
        λ in the added term λ Σ (s log s − s), where s runs over the distances of x and Ax to their
        finite bounds. Fixed variables and equations have no such distance.
    entropy_free
        Columns that the term leaves out although they have a bound.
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

    @property
    def sides(self) -> Floats:
        """The rows' lower bounds, and then their upper ones."""
        return np.concatenate((self.row_lower, self.row_upper))


class Entropy(NamedTuple):
    """The entropy of the variables, or of the rows' values. `below` and `above` mark its terms."""

    reg: float
    lower: Floats
    upper: Floats
    below: Mask
    above: Mask

    @property
    def carriers(self) -> Mask:
        return self.below | self.above

    def total(self, values: Floats) -> float:
        distances = np.concatenate(
            ((values - self.lower)[self.below], (self.upper - values)[self.above])
        )
        distances = distances[distances > 0]
        return self.reg * float(np.sum(distances * (np.log(distances) - 1)))

    def slope(self, values: Floats) -> Floats:
        """The derivative, kept finite on a bound."""
        below = np.where(self.below, np.maximum(values - self.lower, TINY), 1.0)
        above = np.where(self.above, np.maximum(self.upper - values, TINY), 1.0)
        return self.reg * (np.log(below) - np.log(above))

    def minimiser(self, cost: Floats, values: Floats) -> Floats:
        """Where cost · v plus the entropy is least. Entries without entropy keep their `values`."""
        exponent = np.clip(cost / self.reg, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        best = np.where(self.below, self.lower + np.exp(-exponent), values)
        best = np.where(self.above, self.upper - np.exp(exponent), best)
        box = self.below & self.above
        lower, upper, exponent = self.lower[box], self.upper[box], exponent[box]
        near = (upper - lower) / (1 + np.exp(np.abs(exponent)))
        best[box] = np.where(exponent > 0, lower + near, upper - near)
        return best


def column_entropy(program: LinearProgram) -> Entropy:
    return _entropy(program.reg, program.lower, program.upper, program.entropy_free)


def row_entropy(program: LinearProgram) -> Entropy:
    return _entropy(program.reg, program.row_lower, program.row_upper, None)


def _entropy(reg: float, lower: Floats, upper: Floats, exempt: Mask | None) -> Entropy:
    moves = lower < upper if exempt is None else (lower < upper) & ~exempt
    return Entropy(reg, lower, upper, moves & (lower > -np.inf), moves & (upper < np.inf))

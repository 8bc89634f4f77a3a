"""Checks of the rays that certify a linear program infeasible or unbounded.

    infeasible (Farkas):  min { yᵀr : r within the rows' bounds } > max { yᵀAx : x within its own }
    unbounded:            cᵀd < 0, for a d in the recession cone

They have no units. A sum that must vanish, or have one sign, may miss by `RAY_ERROR` of its own
terms, and the sum that makes the proof must exceed `RAY_MARGIN` of its own.
"""

import numpy as np

from lpnet.core.arrays import Floats, Mask
from lpnet.core.products import sized_product, sized_transposed_product
from lpnet.core.program import LinearProgram

RAY_ERROR = 1e-11  # what a solve can reach; more would take a distant optimum for a ray
RAY_MARGIN = 1e-10  # above the rounding of a long sum


def proves_infeasible(
    program: LinearProgram, y: Floats, tol: float = 0.0, row_sizes: Floats | float = 0.0
) -> bool:
    """Whether the least value of yᵀ(Ax) that the rows allow exceeds the most that x can give.

    It must do so by more than the rows may be missed: `tol` of the bounds that it uses, and
    of `row_sizes`.
    """
    lp = program
    combined, size = sized_transposed_product(lp.A, y)
    bound = np.where(combined > 0, lp.upper, lp.lower)
    noise = np.abs(combined) <= RAY_ERROR * size
    counted = np.where(np.isfinite(bound), combined != 0, ~noise)
    used = y != 0
    demanded = y[used] * np.where(y > 0, lp.row_lower, lp.row_upper)[used]
    terms = np.concatenate((demanded, -combined[counted] * bound[counted]))
    margin = max(RAY_MARGIN, tol) * np.abs(terms).sum() + tol * np.abs(y * row_sizes).sum()
    return bool(terms.sum() > margin)


def proves_unbounded(program: LinearProgram, direction: Floats) -> bool:
    """Whether the objective falls along a direction that no row or bound ever stops."""
    cone = recession_cone(program)
    change, size = sized_product(program.A, direction)
    terms = program.c * direction
    return bool(
        np.all((cone.lower <= direction) & (direction <= cone.upper))
        and np.all(change >= cone.row_lower - RAY_ERROR * size)
        and np.all(change <= cone.row_upper + RAY_ERROR * size)
        and terms.sum() < -RAY_MARGIN * np.abs(terms).sum()
    )


def recession_cone(program: LinearProgram) -> LinearProgram:
    """The directions that may be followed for ever at a linear cost.

    Entropy outgrows any linear gain, so under `reg` no distance that carries it may change.
    """
    lp = program

    def cone(lower: Floats, upper: Floats, exempt: Mask | None = None) -> tuple[Floats, Floats]:
        down, up = lower == -np.inf, upper == np.inf
        if lp.reg:
            moves = down & up if exempt is None else (down & up) | exempt
            down, up = down & moves, up & moves
        return np.where(down, -np.inf, 0.0), np.where(up, np.inf, 0.0)

    rows, columns = cone(lp.row_lower, lp.row_upper), cone(lp.lower, lp.upper, lp.entropy_free)
    return LinearProgram(lp.c, lp.A, rows[0], rows[1], *columns)

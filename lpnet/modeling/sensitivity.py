"""The ranges of a vertex in the user's terms: in their sense, and without functions' helpers."""

import numpy as np

from lpnet.backends.highs.ranging import ranges
from lpnet.core.arrays import Floats, Mask
from lpnet.core.program import LinearProgram
from lpnet.core.protocol import AT_LOWER, AT_UPPER, BASIC
from lpnet.modeling.lowered import Lowered

_CLEAR_SLACK = 1e-7  # relative; less may be a vertex's rounding


class Sensitivity:
    """Ranges come in three rows: their low ends, the model's own numbers, and their high ends.

    Attributes
    ----------
    costs
        The range of each of the user's variables.
    activities
        The value of each of the user's rows.
    """

    def __init__(
        self,
        program: LinearProgram,
        lowered: Lowered | None,
        x: Floats,
        basis: np.ndarray,
        seconds: float | None = None,
    ) -> None:
        self._given = given = program if lowered is None else lowered.base
        pairs = np.empty((2, 0), int) if lowered is None else lowered.split_columns
        (down, up), self._changes = ranges(program, basis, pairs, seconds)
        n = len(given.c)
        ends = given.c + np.stack((down[:n], np.zeros(n), up[:n]))
        self.costs = (ends if given.sense > 0 else -ends[::-1]) + 0.0
        self.activities = (
            program.A @ x if lowered is None else lowered.activities(lowered.values(x))
        )
        self._statuses = basis[len(x) :].copy()
        if lowered is not None:  # a helper may fill a row's slack, which then only seems to bind
            rows = lowered.bent_rows
            room = np.minimum(given.row_upper - self.activities, self.activities - given.row_lower)
            loose = room[rows] > _CLEAR_SLACK * np.maximum(1.0, np.abs(self.activities[rows]))
            self._statuses[rows[loose]] = BASIC

    def sides(self, rows: slice, floors: bool | Mask) -> Floats:
        """A basic row is ranged by its nearer side. With none, `floors` take the lower."""
        lower, upper = self._given.row_lower[rows], self._given.row_upper[rows]
        activity, statuses = np.clip(self.activities[rows], lower, upper), self._statuses[rows]
        binds = (statuses == AT_LOWER) | (statuses == AT_UPPER)
        nearer = (activity - lower < upper - activity) | floors
        by_lower = np.where(binds, statuses == AT_LOWER, nearer)
        side, equation = np.where(by_lower, lower, upper), lower == upper
        low = np.where(by_lower & ~equation, -np.inf, activity)
        high = np.where(by_lower | equation, activity, np.inf)
        np.add(side, self._changes[0, rows], out=low, where=binds)
        np.add(side, self._changes[1, rows], out=high, where=binds)
        return np.stack((low, side, high)) + 0.0

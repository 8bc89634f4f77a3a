"""What is known of a level before it is solved, and the first shortlist that it gives."""

from typing import NamedTuple

from lpnet.backends.transport.multiscale import Level
from lpnet.core.arrays import Floats
from lpnet.costs.cost import Pairs
from lpnet.costs.shortlist import cheapest

JITTER = 0.02  # in spreads: pairs this near to each other are drawn at random

_PER_COLUMN = 4  # pairs of a first shortlist
_MOST_COLUMNS_PER_ROW = 4  # a row that serves several columns lists up to so many times the pairs


class Guess(NamedTuple):
    g: Floats
    pairs: Pairs | None = None  # a plan, or nearly
    least_spread: float = 0.0
    close: bool = False  # whether nearly every row's cheapest column is its own
    tied: bool = False  # whether rows have too many equally good pairs for a list to hold them

    def spread(self, level: Level, rank: int) -> float:
        """The level's at g. Widths, boxes and tolerances are measured in it."""
        return max(level.spread(self.g, rank), self.least_spread)

    def shortlist(self, level: Level, per_row: int, width: float) -> tuple[Pairs, Floats, float]:
        """Each bin's cheapest pairs within `width` spreads; g's c-transform; and the spread."""
        n, m = level.cost.shape
        per_row *= min(max(m // n, 1), _MOST_COLUMNS_PER_ROW)
        spread = self.spread(level, per_row)
        near = width * spread, JITTER * spread
        return *cheapest(level.cost, self.g, per_row, _PER_COLUMN, *near), spread

"""The sensitivity report of a file's model: every range at once, within the time that is left."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.settings import Settings
from lpnet.core.status import Status
from lpnet.modeling.model import Model
from lpnet.modeling.result import ModelResult


class Range(NamedTuple):
    """A variable's value and cost, or a row's activity and right-hand side, with its range."""

    value: float
    low: float
    given: float
    high: float


class Ranges(NamedTuple):
    costs: dict[str, Range]
    sides: dict[str, Range]


def ranges_of(model: Model, result: ModelResult, time_limit: float | None) -> Ranges | None:
    """None, with a warning, after Ctrl-C or the time limit. The solution is still worth having."""
    from lpnet.backends.driver import prepared

    left = None if time_limit is None else max(time_limit - result.seconds, 0.0)
    ranges, _ = prepared(lambda: result._sensitivity(left), Settings(time_limit=left))
    if not isinstance(ranges, Status):
        rows = model._scope.rows  # each of a file's constraints is one row
        sides = ranges.sides(slice(rows.size), np.isin(np.arange(rows.size), list(rows.floors)))
        return Ranges(
            _named(model.variables, result.x, ranges.costs),
            _named(model.constraints, ranges.activities, sides),
        )
    warn(f"ranging ended with status '{ranges}', so the report has no ranges", ConvergenceWarning)
    return None


def _named(names: Iterable[str], values: Floats, ends: Floats) -> dict[str, Range]:
    return dict(zip(names, map(Range, (values + 0.0).tolist(), *ends.tolist()), strict=True))

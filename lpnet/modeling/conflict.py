"""Why a model is infeasible, under the user's own names."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram
from lpnet.modeling.lowering import Lowered
from lpnet.modeling.scope import Layout, Scope


class Requirement(NamedTuple):
    """One entry of a constraint, or one bound of one entry of a variable.

    Attributes:
        kind: `"constraint"`, `"lower bound"` or `"upper bound"`.
        name: The constraint's or variable's name.
        entry: The entry's index; empty for a scalar.
    """

    kind: str
    name: str
    entry: tuple[int, ...]

    def __str__(self) -> str:
        index = f"[{', '.join(map(str, self.entry))}]" if self.entry else ""
        return f"{self.kind}{'' if self.kind == 'constraint' else ' of'} {self.name}{index}"


def named_conflict(
    program: LinearProgram, ray: Floats, scope: Scope, lowered: Lowered | None
) -> list[Requirement]:
    from lpnet.backends.conflict import smallest_conflict

    height, width = program.shape
    m, n = (lowered or program).shape
    implied = np.zeros(height + 2 * width, bool)
    implied[m:] = lowered is not None
    rows, lower, upper = np.split(
        smallest_conflict(program, ray, implied), [height, height + width]
    )
    if (
        lowered is not None
    ):  # how a norm is made linear rests on the bounds, so none is tried without
        lower, upper = lowered.bounds_behind(rows)
    return [
        _requirement(kind, layout, int(position))
        for kind, layout, members in (
            ("constraint", scope.rows, rows[:m]),
            ("lower bound", scope.columns, lower[:n]),
            ("upper bound", scope.columns, upper[:n]),
        )
        for position in np.flatnonzero(members)
    ]


def _requirement(kind: str, layout: Layout, position: int) -> Requirement:
    number = bisect_right(layout.starts, position) - 1
    shape = layout.shapes[number]
    index = np.unravel_index(position - layout.starts[number], shape) if shape else ()
    return Requirement(kind, layout.names[number], tuple(map(int, index)))

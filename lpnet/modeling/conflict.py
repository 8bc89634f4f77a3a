"""Why a model is infeasible, under the user's own names."""

from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram
from lpnet.core.stored import stored
from lpnet.modeling.lowering import Lowered
from lpnet.modeling.scope import Scope, label


@stored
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
        of = "" if self.kind == "constraint" else " of"
        return f"{self.kind}{of} {label(self.name, self.entry)}"


def named_conflict(
    program: LinearProgram, ray: Floats, scope: Scope, lowered: Lowered | None
) -> list[Requirement]:
    from lpnet.backends.dln.gauss_newton import gauss_newton
    from lpnet.backends.lp.conflict import smallest_conflict

    height, width = program.shape
    m, n = (lowered or program).shape
    implied = np.zeros(height + 2 * width, bool)
    implied[m:] = lowered is not None
    rows, lower, upper = np.split(
        smallest_conflict(program, ray, implied, gauss_newton), [height, height + width]
    )
    if lowered is not None:
        # How a norm is made linear rests on the bounds, so none is tried without.
        lower, upper = lowered.bounds_behind(rows)
    return [
        Requirement(kind, *layout.entry(int(position)))
        for kind, layout, members in (
            ("constraint", scope.rows, rows[:m]),
            ("lower bound", scope.columns, lower[:n]),
            ("upper bound", scope.columns, upper[:n]),
        )
        for position in np.flatnonzero(members)
    ]

"""What `basis_pursuit` and `lasso` share: their arguments, their solve and their results."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from lpnet.backends.recovery.lasso.design import Design
from lpnet.backends.recovery.lasso.problems import Denoising, Lasso
from lpnet.backends.recovery.lasso.solve import solve_regression
from lpnet.backends.recovery.matrix import ScaledMatrix, Source, as_source
from lpnet.backends.recovery.measurements import as_real, is_complex, joined
from lpnet.core.arrays import Floats
from lpnet.core.inputs import labels, locate, real_array, require_same_labels
from lpnet.core.matrices import real_vector
from lpnet.core.program import Point
from lpnet.core.protocol import Outcome
from lpnet.core.remote import is_dask_array
from lpnet.core.settings import Settings
from lpnet.result import Result


class Regressed:
    """The members that a `Result[Point]` with a sparse x adds."""

    _point: Any
    _split = False  # whether the rows are the real and imaginary parts of the user's
    _design: Design | None = None  # for the next solve; a pickle does without

    @property
    def x(self) -> Floats:
        """The solution, with one entry for each column of A, and exact zeros off its support."""
        return self._point().x.copy()

    def _in_users_rows(self, y: Floats) -> Any:
        return joined(y) if self._split else y.copy()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_design"}


def checked_layout(A: Any, b: Any, weights: Any, nonneg: object) -> bool:
    """Check what takes no pass over A. Returns whether A or b is complex."""
    if not isinstance(nonneg, bool | np.bool_):
        raise TypeError(f"nonneg must be True or False, not {nonneg!r}")
    require_same_labels(labels(A), "the rows of A", labels(b), "b")
    require_same_labels(labels(A, 1), "the columns of A", labels(weights), "weights")
    return is_complex(A) or is_complex(b)


def design_for(A: Any, split: bool, warm_start: object) -> Design:
    """The warm start's copy of A, if A has not changed, or else a new one."""
    earlier = warm_start._design if isinstance(warm_start, Regressed) else None
    return earlier if earlier is not None and earlier.holds(A, split) else Design(A, split)


def source_of(matrix: Any, split: bool, lifetime: ExitStack) -> Source:
    if is_dask_array(matrix):
        from lpnet.cluster.matrix import on_workers

        matrix = on_workers(matrix, "A", lifetime)
    return as_source(as_real(matrix, split))


def regress(
    design: Design,
    posed: Callable[[ScaledMatrix], Lasso | Denoising],
    warm: Point | None,
    settings: Settings,
) -> tuple[Outcome[Point], float]:
    """The outcome, and the tolerance that was applied. A Dask array's blocks last no longer."""
    with ExitStack() as lifetime:
        source = partial(source_of, design.matrix, design.split, lifetime)
        return solve_regression(design, source, posed, warm and warm.x, settings)


def own_weights(given: Any, n: int) -> Floats:
    if given is None:
        return np.ones(n)
    weights = real_array(given, "weights")
    if (weights < 0).any():
        raise ValueError(f"weights must be 0 or more, but one is negative{locate(weights < 0)}")
    return (
        real_vector(weights, "weights", n, "column of A") if weights.ndim else np.full(n, weights)
    )


def nonnegative_number(value: Any, name: str) -> float:
    if isinstance(value, bool | np.bool_) or np.ndim(value):
        found = "an array" if np.ndim(value) else repr(value)
        raise TypeError(f"{name} must be one number, not {found}")
    number = float(real_array(value, name))
    if number < 0:
        raise ValueError(f"{name} must be 0 or more, but is negative: {number:g}")
    return number


def earlier_point(warm_start: Any, n: int) -> Point | None:
    """The point of a result, if it has one, or the given x without multipliers."""
    if warm_start is None:
        return None
    if not isinstance(warm_start, Result):
        return Point(real_vector(warm_start, "warm_start", n, "column of A"), np.zeros(0))
    if not isinstance(warm_start, Regressed):
        raise TypeError(
            "warm_start must be a result of basis_pursuit or lasso, or a vector x, not "
            f"{type(warm_start).__name__}"
        )
    point: Point | None = warm_start._outcome.point
    if point is not None and len(point.x) != n:
        raise ValueError(f"warm_start is a result for {len(point.x)} columns, but A has {n}")
    return point

"""Drive basis pursuit, at the precision of its data and without rows of mere rounding."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lpnet.backends.driver import drive, no_steps, prepared
from lpnet.backends.recovery.matrix import ScaledMatrix, Source, Stored, Subsystem, as_source
from lpnet.backends.recovery.problems import OPERATOR_ROUNDINGS, BasisPursuit, norm
from lpnet.backends.recovery.pursuit.method import balanced, pursue
from lpnet.core.arrays import Floats, Mask
from lpnet.core.errors import warn
from lpnet.core.noise import ROUNDING_ROW, describe_rounding_rows, rounding_rows, tiny_rows
from lpnet.core.program import Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings
from lpnet.core.status import Status

_SPANNED = 1e-4  # a fit this near to a vector of norm 1 has reached it


class Pursued(NamedTuple):
    outcome: Outcome[Point]
    tol: float  # the one that was applied
    ignored: Mask  # rows that were taken for rounding


def solve_pursuit(
    source: Source | Status, b: Floats, weights: Floats, nonneg: bool, settings: Settings, name: str
) -> Pursued:
    """`source` is a status if the solve was stopped before A was ready.

    A row that is tiny beside the others is rounding, or a measurement in tiny units. If the other
    rows single out a sparse signal, a true measurement would agree with it.
    """

    def run(source: Source | Status, b: Floats, settings: Settings) -> "_Run":
        return _run(source, b, weights, nonneg, settings, name)

    none = np.zeros(len(b), bool)
    suspects = none
    if not isinstance(source, Status):
        found, settings = prepared(partial(_suspects, source, b), settings)
        source, suspects = (found, none) if isinstance(found, Status) else (source, found)
    if isinstance(source, Status) or not suspects.any():
        return Pursued(*run(source, b, settings)[:2], none)

    rest = as_source(without_rows(_as_given(source), suspects))
    first, tol, scaled = run(rest, np.where(suspects, 0.0, b), settings)
    if first.status is not Status.OPTIMAL or first.point is None or scaled is None:
        return Pursued(first, tol, suspects)
    activity, terms = source.sized_matvec(first.point.x)
    if not (missed := suspects & (np.abs(activity - b) > tol * (terms + np.abs(b)))).any():
        return Pursued(first, tol, suspects)
    rows = [f"row {i} of A" for i in np.flatnonzero(missed)]
    if _is_singled_out(scaled, first.point.x):
        warn(describe_rounding_rows(rows, enforced=False))
        return Pursued(first, tol, suspects)
    warn(describe_rounding_rows(rows, enforced=True))
    second, tol, _ = run(source, b, _remaining(settings, first))
    steps, seconds = first.iterations + second.iterations, first.seconds + second.seconds
    return Pursued(replace(second, iterations=steps, seconds=seconds), tol, none)


def without_rows(A: Any, rows: Mask) -> Any:
    """A matrix or operator of the same kind, with these rows set to zero."""
    if isinstance(A, np.ndarray):
        return np.where(rows[:, None], 0.0, A)
    kept = sp.diags_array(1.0 * ~rows)
    if isinstance(A, LinearOperator):
        return aslinearoperator(kept) @ A
    A = sp.csc_array(kept @ A)
    A.eliminate_zeros()
    A.sort_indices()
    return A


class _Run(NamedTuple):
    outcome: Outcome[Point]
    tol: float
    scaled: ScaledMatrix | None


def _run(
    source: Source | Status, b: Floats, weights: Floats, nonneg: bool, settings: Settings, name: str
) -> _Run:
    scaled: ScaledMatrix | Status
    if isinstance(source, Status):
        scaled = source
    else:
        scaled, settings = prepared(lambda: balanced(source), settings)
    if isinstance(scaled, Status):  # only x = 0 will be judged, which takes no entry of A
        zeros = as_source(sp.csc_array((len(b), len(weights))))
        problem = BasisPursuit(zeros, b, weights, nonneg, np.ones(len(b)), np.ones(len(weights)))
        return _Run(drive(problem, no_steps(scaled), settings, "dln", name), settings.tol, None)
    assert scaled.row is not None
    A, rough = scaled.source, scaled.entries is None
    settings = replace(settings, tol=max(settings.tol, OPERATOR_ROUNDINGS * A.rounding))
    problem = BasisPursuit(A, b, weights, nonneg, scaled.row, scaled.column, rough)
    outcome = drive(problem, pursue(problem, scaled, settings.tol), settings, "dln", name)
    return _Run(outcome, settings.tol, scaled)


def _as_given(source: Source) -> Any:
    return source.entries if isinstance(source, Stored) else source.operator


def _suspects(source: Source, b: Floats) -> Mask:
    if not isinstance(source, Stored):
        return tiny_rows(source.row_norms, b, max(ROUNDING_ROW, 10 * source.rounding))
    return rounding_rows(source.entries, b)


def _is_singled_out(A: ScaledMatrix, x: Floats) -> bool:
    """Whether x uses too few columns to explain measurements other than its own."""
    other = A.matvec(np.random.default_rng(0).standard_normal(len(x)))
    left = Subsystem(A, np.flatnonzero(x)).solve(other / (norm(other) or 1.0), floor=1e-9)[1]
    return norm(left) > _SPANNED


def _remaining(settings: Settings, spent: Outcome[Point]) -> Settings:
    seconds, steps = settings.time_limit, settings.max_iter
    return replace(
        settings,
        time_limit=seconds and max(seconds - spent.seconds, 0.0),
        max_iter=steps and max(steps - spent.iterations, 0),
    )

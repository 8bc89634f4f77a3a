"""Drive basis pursuit, at the precision of its data and without rows of mere rounding.

A row that is tiny beside the others is rounding, or a measurement in tiny units. If the other rows
single out a sparse signal, a true measurement would agree with it.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lpnet.backends.driver import drive, no_steps, prepared
from lpnet.backends.recovery.matrix import ScaledMatrix, Source, Stored, Subsystem, as_source
from lpnet.backends.recovery.problems import OPERATOR_ERRORS, BasisPursuit, norm
from lpnet.backends.recovery.pursuit.method import balanced, pursue
from lpnet.core.arrays import Floats, Mask
from lpnet.core.errors import warn
from lpnet.core.noise import TINY_ROW, describe_rounding_rows, rounding_rows, tiny_rows
from lpnet.core.program import Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings
from lpnet.core.status import Status

_SPANNED = 1e-4  # a fit this near to a vector of norm 1 has reached it


class Pursued(NamedTuple):
    outcome: Outcome[Point]
    tol: float  # the one that was applied
    scaled: ScaledMatrix | None  # None if the solve was stopped before A was ready
    ignored: Mask | None = None  # rows that were taken for rounding


def solve_pursuit(
    source: Source | Status,
    b: Floats,
    weights: Floats,
    nonneg: bool,
    settings: Settings,
    warm: Point | None = None,
    split: bool = False,
) -> Pursued:
    """`source` is a status if the solve was stopped before A was ready.

    With `split`, the rows are the real and then the imaginary parts of complex ones.
    """
    run = partial(_run, weights, nonneg, warm)
    if isinstance(source, Status):
        return run(source, b, settings)
    suspects, settings = prepared(partial(_suspects, source, b), settings)
    if isinstance(suspects, Status) or not suspects.any():
        return run(suspects if isinstance(suspects, Status) else source, b, settings)

    given = source.entries if isinstance(source, Stored) else source.operator
    first = run(as_source(without_rows(given, suspects)), np.where(suspects, 0.0, b), settings)
    outcome, tol, scaled, _ = first = first._replace(ignored=suspects)
    if outcome.status is not Status.OPTIMAL or outcome.point is None or scaled is None:
        return first
    activity, terms = source.sized_matvec(outcome.point.x)
    missed = suspects & (np.abs(activity - b) > tol * (terms + np.abs(b)))
    if split:  # both parts of a row have the same units, so one tiny part alone is rounding
        missed = np.logical_or(*np.split(missed & np.roll(suspects, len(b) // 2), 2))
    if not missed.any():
        return first
    enforced = not _is_singled_out(scaled, outcome.point.x)
    warn(describe_rounding_rows([f"row {i} of A" for i in np.flatnonzero(missed)], enforced))
    if not enforced:
        return first
    seconds, steps = settings.time_limit, settings.max_iter
    seconds = seconds and max(seconds - outcome.seconds, 0.0)
    steps = steps and max(steps - outcome.iterations, 0)
    second = run(source, b, replace(settings, time_limit=seconds, max_iter=steps))
    seconds = outcome.seconds + second.outcome.seconds
    steps = outcome.iterations + second.outcome.iterations
    return second._replace(outcome=replace(second.outcome, iterations=steps, seconds=seconds))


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


def _run(
    weights: Floats,
    nonneg: bool,
    warm: Point | None,
    source: Source | Status,
    b: Floats,
    settings: Settings,
) -> Pursued:
    guess = settings.backend == "auto" and settings.method is None
    names = ("pursuit", "greedy") if guess else ("dln", "gauss-newton")
    scaled: ScaledMatrix | Status
    if isinstance(source, Status):
        scaled = source
    else:
        scaled, settings = prepared(partial(balanced, source), settings)
    if isinstance(scaled, Status):  # only x = 0 will be judged, which takes no entry of A
        zeros = as_source(sp.csc_array((len(b), len(weights))))
        problem = BasisPursuit(zeros, b, weights, nonneg, np.ones(len(b)), np.ones(len(weights)))
        return Pursued(drive(problem, no_steps(scaled), settings, *names), settings.tol, None)
    assert scaled.row is not None
    A, rough = scaled.source, scaled.entries is None
    settings = replace(settings, tol=max(settings.tol, OPERATOR_ERRORS * A.rounding))
    problem = BasisPursuit(A, b, weights, nonneg, scaled.row, scaled.column, rough)
    steps = pursue(problem, scaled, settings.tol, (warm or problem.start()) if guess else None)
    outcome = drive(problem, steps, settings, *names)
    return Pursued(outcome, settings.tol, scaled)


def _suspects(source: Source, b: Floats) -> Mask:
    if isinstance(source, Stored):
        return rounding_rows(source.entries, b)
    return tiny_rows(source.row_norms, b, max(TINY_ROW, 10 * source.rounding))


def _is_singled_out(A: ScaledMatrix, x: Floats) -> bool:
    """Whether x uses too few columns to explain measurements other than its own."""
    other = A.matvec(np.random.default_rng(0).standard_normal(len(x)))
    left = Subsystem(A, np.flatnonzero(x)).solve(other / (norm(other) or 1.0), floor=1e-9)[1]
    return norm(left) > _SPANNED

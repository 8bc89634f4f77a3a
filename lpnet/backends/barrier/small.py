"""The whole interior point in one kernel, for programs so small that calls cost more than sums.

It has the usual steps and the projection, but no presolve and no remedies. Each row has a slack, so
the system is [A, −I] (x, s) = 0. A run that fails leaves no trace, and the usual way follows.
"""

from functools import partial

import numpy as np

from lpnet.backends.barrier.pairs import (
    SIGN,
    advance,
    aim,
    begin,
    complete,
    linearise,
    new_pairs,
    push,
)
from lpnet.backends.barrier.tuning import (
    HEADROOM,
    LEAST_WARM_MU,
    PROJECT_BELOW,
    PROXIMAL,
    SMALL_STEPS,
    SMALL_WORK,
    WARM_MU,
)
from lpnet.backends.lp.pipeline import LinearMethod
from lpnet.backends.lp.polish import ON_BOUND, errors
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import TINY, Floats, Indices
from lpnet.core.jit import vector_kernel
from lpnet.core.products import combine_dense, dot_dense
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps
from lpnet.core.remote import Remote
from lpnet.linalg.dense import factorise_small, substitute_small
from lpnet.reductions.equality_form import power_of_two

# The rows of the table with an entry for each column, and of that with one for each row.
_C, _LOWER, _UPPER, _X, _REDUCED, _SIZE, _MOVES, _WEIGHTS, _DUAL, _H, _DX, _OLD_X, _NONE = range(13)
_Y, _ACTIVITY, _TERMS, _DY, _DAMPING, _OLD_Y, _ZERO = range(7)
_EXACT = 1e-13  # the error of a projection that had the right support


def with_small_first(method: LinearMethod) -> LinearMethod:
    def steps(problem: LinearProblem, tol: float) -> Steps[Point]:
        lp, (m, n) = problem.program, problem.program.shape
        stored = m * n > 0 and not isinstance(lp.A, Remote)
        work = m * (lp.A.size / 2 + m * m / 6 + 8 * (n + m)) if stored else np.inf
        if work < SMALL_WORK and problem.denoised is None:
            yield from _steps(problem)
        return (yield from method(problem, tol))

    return steps


def _steps(problem: LinearProblem) -> Steps[Point]:
    lp, (m, n), units = problem.program, problem.program.shape, problem.scaling
    unit = power_of_two(HEADROOM * np.concatenate((units.column, units.row)))
    objective, columns = HEADROOM * units.objective, np.zeros((n + m, m))
    A = lp.A if isinstance(lp.A, np.ndarray) else lp.A.toarray()
    np.divide(A.T * unit[:n, None], unit[n:], out=columns[:n])
    columns[n:].flat[:: m + 1] = -1.0
    by_column, by_row = np.zeros((_NONE + 1, n + m)), np.zeros((_ZERO + 1, m))
    by_column[_C, :n] = lp.c * unit[:n] / objective
    bounds = np.concatenate((lp.lower, lp.row_lower, lp.upper, lp.row_upper))
    lower, upper = np.divide(bounds.reshape(2, -1), unit, out=by_column[_LOWER : _UPPER + 1])
    if (warm := problem.warm) is not None:
        by_column[_X], by_row[_Y] = (
            np.append(warm.x, A @ warm.x) / unit,
            warm.y * unit[n:] / objective,
        )
        held = np.where(warm.y > 0, lower[n:], np.where(warm.y < 0, upper[n:], np.inf))
        np.copyto(by_column[_X, n:], held, where=np.isfinite(held))
        np.clip(by_column[_X], lower, upper, out=by_column[_X])
    trail, factor = np.empty((SMALL_STEPS + 1, n + m + 2)), np.empty((m, m))
    last = _solve(columns, by_column, by_row, *new_pairs(lower, upper), factor, trail, bool(warm))

    def point(k: int) -> Point:
        x, y = trail[k, :n] * unit[:n], trail[k, n:-2] * objective / unit[n:]
        return problem.admissible(Point(x, y))

    for k in range(min(last, 1) if last >= 0 else 0, last + 1):
        error, value = trail[k, -2:].tolist()
        value, stage = (
            lp.sense * (value * objective + lp.offset),
            "projection" if k == last else None,
        )
        yield Step(error, value, min(k, 1), partial(point, k), k == last, stage=stage)
    return None


@vector_kernel
def _solve(
    columns: Floats,
    v: Floats,
    r: Floats,
    pairs: Floats,
    boxed: Indices,
    L: Floats,
    trail: Floats,
    warm: bool,
) -> int:
    """Returns the steps to an exact optimum, or −1. Each leaves x, y, its error and objective."""
    (size, m), bounded, mu = columns.shape, 0.0, 1.0
    row = len(pairs) - 2  # not a constant, for which each pass would be compiled again
    n, x, y, dx, dy, h, weights = size - m, v[_X], r[_Y], v[_DX], r[_DY], v[_H], v[_WEIGHTS]
    lower, upper, reduced = v[_LOWER], v[_UPPER], v[_REDUCED]
    for k in range(pairs.shape[1]):
        bounded += abs(pairs[SIGN, k])
    for j in range(size):
        weights[j] = v[_MOVES, j] = lower[j] < upper[j]
        x[j] = lower[j] if lower[j] > x[j] else upper[j] if upper[j] < x[j] else x[j]
    for i in range(m):
        r[_DAMPING, i] = PROXIMAL
    if not warm:
        factorise_small(columns, weights, r[_DAMPING], L)
        _settle(columns, v, r, L, v[_MOVES])

    for step in range(SMALL_STEPS + 1):
        error, value = _measure(columns, v, r)
        tries = error < 100 * PROJECT_BELOW if step else warm
        exact = tries and _project(columns, v, r, L)
        if tries:
            error, value = _measure(columns, v, r)
        for k in range(size):
            trail[step, k] = x[k] if k < n else y[k - n]
        trail[step, size], trail[step, size + 1] = error, value
        if exact:
            return step
        if not step:
            mu = WARM_MU * error + LEAST_WARM_MU if warm and error < 1.0 else 1.0
            begin(pairs, boxed, x, reduced, mu if mu < 1.0 else 0.0)

        gap = linearise(pairs, boxed, x, reduced, v[_MOVES], PROXIMAL, mu, weights, v[_DUAL])[0]
        mu, primal, dual = gap / (bounded + TINY), 0.0, 0.0
        factorise_small(columns, weights, r[_DAMPING], L)
        for corrects in range(2):
            if corrects:
                aim(pairs, row, primal, dual, gap + TINY, mu)
            push(pairs, boxed, v[_DUAL], h)
            _newton(columns, v, r, L, r[_ACTIVITY])
            primal, dual = complete(pairs, boxed, dx, row)
        primal, dual = advance(pairs, row, primal, dual)
        for j in range(size):
            x[j] += primal * dx[j]
        for i in range(m):
            y[i] += dual * dy[i]
    return -1


@vector_kernel
def _project(columns: Floats, v: Floats, r: Floats, L: Floats) -> bool:
    """Move to the optimum of the present support. If that is not exact, stay and return False."""
    x, y, lower, upper, error = v[_X], r[_Y], v[_LOWER], v[_UPPER], 0.0
    for j in range(len(x)):
        sign = 1.0 if x[j] - lower[j] <= upper[j] - x[j] else -1.0
        bound = lower[j] if sign > 0 else upper[j]
        room, v[_OLD_X, j] = sign * (x[j] - bound), x[j]
        v[_WEIGHTS, j] = room > sign * v[_REDUCED, j] and room > ON_BOUND
        x[j] = x[j] if v[_WEIGHTS, j] else bound
    for i in range(len(y)):
        r[_OLD_Y, i] = y[i]
    factorise_small(columns, v[_WEIGHTS], r[_DAMPING], L)
    for _ in range(2):
        error = _settle(columns, v, r, L, v[_WEIGHTS])[0]
    exact = error < _EXACT
    for j in range(len(x)):
        x[j] = x[j] if exact else v[_OLD_X, j]
    for i in range(len(y)):
        y[i] = r[_OLD_Y, i] if not exact else y[i] if abs(y[i]) > 0.1 * ON_BOUND else 0.0
    return exact


@vector_kernel
def _settle(columns: Floats, v: Floats, r: Floats, L: Floats, free: Floats) -> tuple[float, float]:
    """The least changes of the `free` part of x that meet the rows, and of y that price it."""
    _measure(columns, v, r)
    for j in range(len(free)):
        v[_H, j] = 0.0
    _newton(columns, v, r, L, r[_ACTIVITY])
    for j in range(len(free)):
        v[_X, j] += v[_DX, j]
        v[_H, j] = -free[j] * v[_REDUCED, j]
    _newton(columns, v, r, L, r[_ZERO])
    for i in range(r.shape[1]):
        r[_Y, i] += r[_DY, i]
    return _measure(columns, v, r)


@vector_kernel
def _newton(columns: Floats, v: Floats, r: Floats, L: Floats, activity: Floats) -> None:
    """Solve  A Δx + δ Δy = −activity,  Δx / w − AᵀΔy = h."""
    dx, dy = v[_DX], r[_DY]
    for j in range(len(dx)):
        dx[j] = -v[_WEIGHTS, j] * v[_H, j]
    for i in range(len(dy)):
        dy[i] = -activity[i]
    combine_dense(columns, dx, dy, r[_TERMS])
    substitute_small(L, dy)
    dot_dense(columns, dy, dx, v[_SIZE])
    for j in range(len(dx)):
        dx[j] = v[_WEIGHTS, j] * (v[_H, j] + dx[j])


@vector_kernel
def _measure(columns: Floats, v: Floats, r: Floats) -> tuple[float, float]:
    """Find the activity and the reduced costs. Returns the error and the objective."""
    for i in range(r.shape[1]):
        r[_ACTIVITY, i] = r[_TERMS, i] = 0.0
    combine_dense(columns, v[_X], r[_ACTIVITY], r[_TERMS])
    dot_dense(columns, r[_Y], v[_REDUCED], v[_SIZE])
    for j in range(v.shape[1]):
        v[_REDUCED, j] = v[_C, j] - v[_REDUCED, j]
    worst, gap, missed, value, largest = errors(
        r[_ACTIVITY], r[_TERMS], r[_ZERO], r[_Y], v[_X], v[_REDUCED], v[_SIZE],
        v[_C], v[_LOWER], v[_UPPER], v[_NONE], v[_NONE],
    )  # fmt: skip
    gap = (abs(gap) + missed) / (1.0 + abs(value))
    return (worst if worst > gap else gap) if largest < np.inf else np.inf, value

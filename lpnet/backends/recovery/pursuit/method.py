"""Basis pursuit: guess the support cheaply, else train the diagonal network, and certify a fit.

The problem  min Σ cⱼ|xⱼ|  subject to  Ax = b  is the linear program in x = u∘u − v∘v with the
matrix [A, −A] (Chen, Donoho and Saunders, "Atomic decomposition by basis pursuit"). That matrix is
never formed: a column's weight in the Newton matrix is the sum of its two. After each stage the
heaviest columns are fitted, which often ends training early. Operators and tall matrices try the
lasso's path in between.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lpnet.backends.dln.gauss_newton import train
from lpnet.backends.lp.rays import with_one_search
from lpnet.backends.recovery.matrix import ScaledMatrix, Source, Stored, with_unit_columns
from lpnet.backends.recovery.problems import BasisPursuit, norm
from lpnet.backends.recovery.pursuit.inconsistency import find_ray, projected_rays
from lpnet.backends.recovery.pursuit.limit import near_certificates, stages
from lpnet.backends.recovery.pursuit.support import (
    WIDEST,
    Fit,
    Pursuit,
    certificates,
    greedy_fits,
    heaviest,
    pruned,
    refit,
)
from lpnet.core.arrays import Floats, Matrix
from lpnet.core.noise import SINGLE_PRECISION, without_noise
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Handover, Step, Steps, restored
from lpnet.core.remote import Remote
from lpnet.core.scaling import ALIKE, equilibrate, scaling_factors, spread, typical_size
from lpnet.linalg.operator import Operator, dot
from lpnet.linalg.stored import as_operator
from lpnet.linalg.structured import Signed
from lpnet.reductions.equality_form import System

_EXACT = 1e-8  # a fit this near to b has the whole support
_OUTLIER = 1e5  # times the typical cost, at which costs are capped in a first attempt
_NEAR = 0.01  # a residual on the path, from which a fit is worth its products
_LASTING = 0.6  # what keeps more than this share in a stage does not vanish with the level
_SLOPING = 1e-3  # of a residual, the slope from which its fit is far from the best
_LATE = 1e-5  # the error by which the network's own polish has had its chances


def balanced(source: Source) -> ScaledMatrix:
    """Rows of like size, whatever their units, and columns of norm 1."""
    row = _row_units(source.entries) if isinstance(source, Stored) else source.row_norms
    return with_unit_columns(source, np.where(row > 0, row, 1.0))


def _row_units(A: Matrix) -> Floats:
    """If they lie far apart, the program with equal costs tells small entries from small units."""
    row, column = equilibrate(A)
    if isinstance(A, Remote) or spread(row, column) < ALIKE:
        return row
    (m, n), free = A.shape, np.full(A.shape[1], np.inf)
    program = LinearProgram(np.ones(n), A, np.zeros(m), np.zeros(m), -free, free)
    return scaling_factors(without_noise(program) or program).row


def pursue(problem: BasisPursuit, A: ScaledMatrix, tol: float, guess: Point | None) -> Steps[Point]:
    """Steps on `problem`, whose balanced matrix is A. Without a `guess`, it trains at once."""
    if not problem.b.any():
        yield Step(0.0, 0.0, 0, problem.start, converged=True)
        return None
    c = problem.weights * problem.column
    cost = typical_size(c) or 1.0
    yield from _capped(problem, A, cost, tol, guess)
    # With costs far apart, the optimum may lie among the cheapest, or need the dearest.
    if cheap := typical_size(c[c < cost / _OUTLIER]):
        yield from _capped(problem, A, cheap, tol, guess)
    if c.max(initial=0.0) > _OUTLIER * cost:
        yield from _attempt(problem, A, c / cost, cost, tol, guess)
        yield from _attempt(problem, A, c / c.max(), c.max(), tol, guess)
    return None


def _capped(
    problem: BasisPursuit, A: ScaledMatrix, cost: float, tol: float, guess: Point | None
) -> Steps[Point]:
    """Cap the costs far above `cost`. An optimum that avoids their columns is the true one."""
    c = np.minimum(problem.weights * problem.column / cost, _OUTLIER)
    capped = replace(problem, weights=c * cost / problem.column)
    for step in _attempt(problem, A, c, cost, tol, guess):
        yield step
        claim = step.point() if step.converged and step.point else None
        if claim and claim.x[c == _OUTLIER].any() and max(capped.residuals(claim)) <= tol:
            break
    return None


def _attempt(
    problem: BasisPursuit, A: ScaledMatrix, c: Floats, cost: float, tol: float, guess: Point | None
) -> Steps[Point]:
    """Steps with the costs c, which are in units of `cost`."""
    size = norm(problem.b / problem.row)
    pursuit = Pursuit(A, problem.b / problem.row / size, c, problem.nonneg)

    def restore(point: Point) -> Point:
        x = np.maximum(point.x, 0.0) if problem.nonneg else point.x
        return Point(x * problem.column * size + 0.0, point.y / problem.row * cost)

    def steps() -> Steps[Point]:
        deferred: Iterator[Step[Point]] = iter(())
        if guess and A.shape[0] >= A.shape[1]:
            yield Handover.to("pursuit", "least-squares")
            fit = refit(pursuit, np.arange(len(c)), Fit(np.zeros(len(c)), pursuit.b), share=1e-12)
            yield _report(pursuit, fit, size * cost)
            deferred = _by_best_fit(problem, pursuit, fit, size * cost)
            if not _is_unfinished(pursuit, fit):
                yield from deferred
        elif guess:
            yield Handover.to("pursuit", "greedy")
            start = Point(guess.x / problem.column / size, guess.y * problem.row / cost)
            yield from _greedy(pursuit, start, size * cost)
        if guess and (A.entries is None or A.shape[0] >= A.shape[1]) and all(A.shape):
            yield from _along_path(pursuit, size * cost, tol, deferred)
        yield from deferred
        if all(A.shape):
            yield Handover.to("dln", "gauss-newton")
            yield from _train(pursuit, size * cost, tol)
        return None

    return restored(with_one_search(steps(), partial(find_ray, problem, pursuit, tol)), restore)


def _is_unfinished(pursuit: Pursuit, fit: Fit) -> bool:
    """Whether conjugate gradients were cut short on their way to b, as they are by a blur.

    Finishing takes them thousands of steps, and the path finds a sparse signal far sooner.
    """
    if isinstance(pursuit.A.entries, np.ndarray) or _is_exact(pursuit, fit):
        return False
    slope = norm(pursuit.A.rmatvec(fit.residual))
    return fit.distance < _NEAR and slope > _SLOPING * fit.distance


def _by_best_fit(problem: BasisPursuit, pursuit: Pursuit, fit: Fit, unit: float) -> Steps[Point]:
    """A tall matrix usually leaves one solution or none, and least squares tells which."""
    yield Handover.to("pursuit", "least-squares")
    for step in _proved(pursuit, fit, np.zeros(len(pursuit.b)), unit):
        yield replace(step, at_precision=True)  # no point comes nearer than the best fit
    if not _is_exact(pursuit, fit):
        yield from projected_rays(problem, pursuit._replace(nonneg=False), fit.residual)
    return None


def _greedy(pursuit: Pursuit, start: Point, unit: float) -> Steps[Point]:
    for fit in greedy_fits(pursuit, start.x):
        yield _report(pursuit, fit, unit)
        if _is_exact(pursuit, fit):
            yield from _proved(pursuit, fit, start.y, unit)
            break
    return None


def _along_path(
    pursuit: Pursuit, unit: float, tol: float, deferred: Iterator[Step[Point]]
) -> Steps[Point]:
    """Follow the lasso's path, and try whether the entries that outlast the level explain b.

    The `deferred` steps are taken once the residual stops falling, as it does at the noise.
    """
    last, before, farther = None, np.zeros(len(pursuit.c)), 1.0
    clean = np.zeros(len(pursuit.b))  # the last y that rounding in the data cannot have inflated
    for names, path, is_done in stages(pursuit, tol):
        if names != last:
            yield Handover.to(*(last := names))
        z, y, distance = path.point.z, path.point.r / path.level, path.point.distance
        error = max(distance, path.point.error(path.costs))
        step = Step(error, unit * dot(pursuit.c, np.abs(z)), int(not is_done), partial(Point, z, y))
        if is_done:
            step.stage = f"level {path.level:.1e}, {np.count_nonzero(z)} non-zeros"
            support = np.flatnonzero(np.abs(z) > np.maximum(path.costs, _LASTING * np.abs(before)))
            if distance < _NEAR and len(support) <= WIDEST * len(y):
                fit = refit(pursuit, support, Fit(z, path.point.r))
                if _is_exact(pursuit, fit):
                    if path.point.error(path.costs) <= tol:  # y is a certificate as it stands
                        claim = partial(Point, pruned(pursuit, fit).x, y)
                        yield Step(fit.distance, step.objective, 0, claim, converged=True)
                    yield from _proved(pursuit, fit, y, unit)
            # The path's own point has entries that vanish with the level, so it is the last resort.
            is_end = distance < 10 * pursuit.rounding or distance > _LASTING * farther
            clean, before, farther = y if distance > SINGLE_PRECISION else clean, z, distance
            if is_end and tol < error <= SINGLE_PRECISION:
                step.point, step.at_precision = partial(Point, z, clean), True
            step.converged = is_end and error <= max(tol, SINGLE_PRECISION)
        yield step
        if is_done and is_end and distance < 3 * _NEAR:
            for later in deferred:
                last = None
                yield later
    return None


def _train(pursuit: Pursuit, unit: float, tol: float) -> Steps[Point]:
    """Train, and after each stage try whether the heaviest columns already explain b."""
    system = _system(pursuit, unit)
    steps, A = train(system, tol), system.A
    if isinstance(A, Signed):
        steps = restored(steps, lambda point: Point(A.difference(point.x), point.y))
    early = True
    for step in steps:
        point = step.point
        yield step
        if point is None or not early:
            continue
        x, y = point()
        fit = refit(pursuit, heaviest(pursuit, np.abs(x)), Fit(x, pursuit.b - pursuit.A.matvec(x)))
        if _is_exact(pursuit, fit):
            yield from _proved(pursuit, fit, y, unit)
        else:
            early = step.error > _LATE
    return None


def _is_exact(pursuit: Pursuit, fit: Fit) -> bool:
    return fit.distance < max(_EXACT, 10 * pursuit.rounding)


def _system(pursuit: Pursuit, unit: float) -> System:
    A, b, c, nonneg = pursuit
    n = len(c)
    operator: Operator = A.by_products() if A.entries is None else as_operator(A.whole())
    lower, upper = np.zeros(n), np.full(n, np.inf)
    if not nonneg:
        # Where there is no cost, u and v could grow together for ever. So u is free, and v is 0.
        lower = np.concatenate((np.where(c == 0, -np.inf, 0.0), lower))
        upper = np.concatenate((upper, np.where(c == 0, 0.0, np.inf)))
        operator, c = Signed(operator), np.concatenate((c, c))
    return System(operator, b, c, lower, upper, 0.0, np.ones(len(c)), np.zeros(len(c)), unit)


def _proved(
    pursuit: Pursuit, fit: Fit, near: Floats, unit: float
) -> Generator[Step[Point], None, None]:
    """Offer the fit as the optimum, if a certificate can be found near the multipliers `near`."""
    x = pruned(pursuit, fit).x
    objective = unit * float((pursuit.c * np.abs(x)).sum())
    for y in _certificates(pursuit, x, near):
        if y is None:  # no progress to report, but a chance to meet a time limit
            yield Step(math.inf, objective, 0)
        else:
            claim = partial(Point, x, y)
            yield Step(fit.distance, objective, 0, claim, converged=True, stage="certificate")


def _certificates(pursuit: Pursuit, x: Floats, near: Floats) -> Iterator[Floats | None]:
    """Without a factor, active sets change too slowly to start from afar."""
    if pursuit.A.entries is not None:
        yield from certificates(pursuit, x, near)
        return
    for y in near_certificates(pursuit, x, near):
        yield from [None] if y is None else certificates(pursuit, x, y)
    yield from certificates(pursuit, x, near)


def _report(pursuit: Pursuit, fit: Fit, unit: float) -> Step[Point]:
    """A fit has no multipliers yet, so its gap is the whole of its objective."""
    objective = unit * float((pursuit.c * np.abs(fit.x)).sum())
    point = partial(Point, fit.x, np.zeros(len(pursuit.b)))
    stage = f"fit on {np.count_nonzero(fit.x)} columns"
    return Step(1.0 + fit.distance, objective, point=point, stage=stage)

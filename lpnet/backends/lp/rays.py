"""Find a certificate of infeasibility or unboundedness, by the method itself.

It solves auxiliary programs, whose optima are rays of the given one:

    least violation:  min 1ᵀ(p + q)  subject to  Ax + p − q within the rows' bounds,  p, q ≥ 0
    steepest ray:     min cᵀd        subject to  d in the recession cone,  |d| ≤ 1

The multipliers of the first are a Farkas ray, unless its optimum is 0. Rays are found on the
original program, so a reduction needs an inverse only for points.
"""

import itertools
import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from lpnet.backends.lp.certificates import RAY_ERROR, recession_cone
from lpnet.backends.lp.pipeline import LinearMethod, SuspectedDivergence
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import Floats, Mask, Matrix
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Certificate, Handover, Step, Steps
from lpnet.core.remote import Remote, Transposed
from lpnet.core.scaling import ScalingFactors
from lpnet.core.status import Status
from lpnet.linalg.operator import NormalEquations
from lpnet.linalg.stored import as_operator

_RAY_TOL = 1e-9  # a proof is checked to rounding, whatever the user's tolerance
_WORTH_A_TRY = 1e-3  # the error from which an auxiliary point is tried as a ray
_SLOPE = 1e-6  # of its terms: a cost that falls by more is no error of the auxiliary solve
_ANSWERS = 4  # converged auxiliary points tried before the search ends
_ROUNDS = 8  # of sharpening, each a factorisation
_NOISE = 1e-12  # of the largest entry, once scaled
_NEAR = 1e-7  # a sum this small against its terms is meant to be zero
_DAMPING, _ACCURACY = 1e-14, 1e-12  # of sharpening's solves, which must reach rounding


def with_certificates(
    steps: Steps[Point], problem: LinearProblem, method: LinearMethod, tol: float
) -> Steps[Point]:
    """`steps`, with the method's own search for a ray of the program."""
    return with_one_search(steps, partial(find_certificate, problem, method, tol))


def with_one_search(steps: Steps[Point], search: Callable[[], Steps[Point]]) -> Steps[Point]:
    """`steps`, with one search for a ray when they first doubt the problem, or else give up."""
    searched, author = False, None
    for step in steps:
        author = step if isinstance(step, Handover) else author
        yield step
        if isinstance(step, SuspectedDivergence) and not searched:
            searched = True
            yield from search()
            if author is not None:  # the search may have ended in other hands
                yield author
    if not searched:
        yield from search()
    return None


def find_certificate(problem: LinearProblem, method: LinearMethod, tol: float) -> Steps[Point]:
    """Look for a Farkas ray, and then, given a feasible point, for an improving ray."""
    problem = problem.denoised or problem
    lp, units = problem.program, problem.scaling
    elastic = Elastic(lp, units)
    search = partial(_search, method=method, tol=min(tol, _RAY_TOL))

    def farkas(point: Point) -> Certificate[Point]:
        # Aᵀy may not reward a variable for going where it has no bound.
        least = np.where(lp.lower == -np.inf, 0.0, -np.inf)
        most = np.where(lp.upper == np.inf, 0.0, np.inf)
        ray = sharpened(lp.A.T, point.y, 1 / units.row, least, most)
        return Certificate(Status.INFEASIBLE, ray, elastic.restore(point))

    def unless_feasible(point: Point) -> Certificate[Point] | None:
        feasible = problem.violation(elastic.restore(point).x) <= min(tol, _RAY_TOL)
        return None if feasible else farkas(point)

    nearest = yield from search(elastic.program, unless_feasible, "least violation")
    if nearest is not None and elastic.program.c @ nearest.x > 0:
        # Feasible only within the tolerance: a ray then counts if no optimum is found.
        yield Step(math.inf, iterations=0, certificate=farkas(nearest))
    feasible = nearest and elastic.restore(nearest)
    if feasible is None or not lp.c.any() or problem.violation(feasible.x) > tol:
        return None

    def improving(point: Point) -> Certificate[Point]:
        cone = recession_cone(lp)
        ray = sharpened(lp.A, point.x, units.column, cone.row_lower, cone.row_upper)
        return Certificate(Status.UNBOUNDED, ray, feasible)

    tries = itertools.count()

    def falls(ray: Floats) -> bool:
        stored = not isinstance(lp.A, Remote)  # the inner ray's program needs one more row
        return stored and bool(lp.c @ ray < -_SLOPE * (np.abs(lp.c) @ np.abs(ray)))

    def steepest(point: Point) -> Certificate[Point] | None:
        return None if falls(point.x) and next(tries) >= _ANSWERS else improving(point)

    edge = yield from search(steepest_ray(lp, units), steepest, "steepest ray")
    if edge is not None and falls(edge.x):  # there is a ray, but that one could not be sharpened
        yield from search(inner_ray(lp, float(lp.c @ edge.x)), improving, "inner ray")
    return None


def _search(
    program: LinearProgram,
    certificate_from: Callable[[Point], Certificate[Point] | None],
    title: str,
    method: LinearMethod,
    tol: float,
) -> Generator[Step[Point], None, Point | None]:
    """Solve an auxiliary program, and offer a proof from each good point until one gives none.

    Returns the last of those points.
    """
    point, answers = None, 0
    for step in method(LinearProblem(program), tol):
        if isinstance(step, Handover):
            yield step
            continue
        stage = step.stage and f"{title}: {step.stage}"
        yield Step(step.error, math.nan, step.iterations, stage=stage)
        if step.point is not None and (step.converged or step.error < _WORTH_A_TRY):
            point = step.point()
            if (certificate := certificate_from(point)) is None:
                break
            yield Step(step.error, iterations=0, certificate=certificate)
            answers += step.converged
            if answers == _ANSWERS:
                break
    return point


class Elastic:
    """Minimise the total violation of the rows, each in its own unit.

    At the optimum either x is feasible, or y is a Farkas ray.
    """

    def __init__(self, program: LinearProgram, units: ScalingFactors) -> None:
        lp, (m, self._n) = program, program.shape
        short, over = np.flatnonzero(lp.row_lower > -np.inf), np.flatnonzero(lp.row_upper < np.inf)
        rows = np.concatenate((short, over))
        entries = np.concatenate((units.row[short], -units.row[over]))
        stretch = sp.csc_array((entries, rows, np.arange(len(rows) + 1)), shape=(m, len(rows)))
        A: Matrix
        if isinstance(lp.A, Remote):
            A = lp.A.beside(stretch.toarray())
        elif isinstance(lp.A, np.ndarray) and len(rows) <= 2 * self._n:
            A = np.hstack((lp.A, stretch.toarray()))
        else:
            A = sp.hstack((sp.csc_array(lp.A), stretch), format="csc")
        self.program = LinearProgram(
            c=np.concatenate((np.zeros(self._n), np.ones(len(rows)))),
            A=A,
            row_lower=lp.row_lower,
            row_upper=lp.row_upper,
            lower=np.concatenate((lp.lower, np.zeros(len(rows)))),
            upper=np.concatenate((lp.upper, np.full(len(rows), np.inf))),
        )

    def restore(self, point: Point) -> Point:
        return Point(point.x[: self._n], point.y)


def steepest_ray(program: LinearProgram, units: ScalingFactors) -> LinearProgram:
    """Minimise the cost over the recession cone, within one unit. Below zero, x is a ray."""
    cone = recession_cone(program)
    lower, upper = np.maximum(cone.lower, -units.column), np.minimum(cone.upper, units.column)
    return replace(cone, lower=lower, upper=upper)


def inner_ray(program: LinearProgram, slope: float) -> LinearProgram:
    """Any ray along which the cost falls by `slope`, which is negative, or more.

    With nothing to minimise, the network keeps to the inside of the cone, where rounding is least
    likely to spoil a ray.
    """
    cone = recession_cone(program)
    A = sp.vstack((sp.csc_array(cone.A), sp.csc_array(cone.c[None])), format="csc")
    rows = np.append(cone.row_lower, -np.inf), np.append(cone.row_upper, slope)
    return LinearProgram(np.zeros(len(cone.c)), A, *rows, cone.lower, cone.upper)


def sharpened(M: Matrix, ray: Floats, units: Floats, lower: Floats, upper: Floats) -> Floats:
    """A ray near `ray`, with its signs, for which M · ray is within bounds that are 0 or infinite.

    Each round changes the entries by the least shares that zero the offending sums. An entry
    that loses nearly all of itself was noise, and becomes an exact zero.
    """
    sizes, given = np.abs(ray) / units, ray
    ray = np.where(sizes > _NOISE * sizes.max(initial=0.0), ray, 0.0)
    tight = np.zeros(len(lower), bool)
    for _ in range(_ROUNDS):
        sums, terms = _sums(M, ray)
        excess = np.maximum(lower - sums, sums - upper)
        if np.all(excess <= 0.01 * RAY_ERROR * terms):
            break
        tight = (tight | (excess > -_NEAR * terms)) & (terms > 0)
        kept = 1 - _least_shares(M, ray, tight, sums, terms)
        ray[ray != 0] *= np.where(kept > 1e-4, kept, 0.0)
    else:  # ill-conditioned rounds can spoil a ray that was good enough as it came
        sums, terms = _sums(M, given)
        if np.all(np.maximum(lower - sums, sums - upper) <= RAY_ERROR * terms):
            ray = given
    return ray / (np.abs(ray).max(initial=0.0) or 1.0) + 0.0


def _sums(M: Matrix, ray: Floats) -> tuple[Floats, Floats]:
    if isinstance(M, Transposed):
        return M.T.sized_rmatvec(ray)
    return M.sized_matvec(ray) if isinstance(M, Remote) else (M @ ray, abs(M) @ np.abs(ray))


def _least_shares(M: Matrix, ray: Floats, tight: Mask, sums: Floats, terms: Floats) -> Floats:
    """The shortest d with B d = sums / terms, for B = diag(1/terms) M diag(ray) on `tight` rows.

    It has an entry for each non-zero of the ray.
    """
    used = np.flatnonzero(ray)
    if not isinstance(M, Remote | Transposed):
        block = sp.diags_array(1 / terms[tight]) @ M[tight][:, used] @ sp.diags_array(ray[used])
        operator = as_operator(block if isinstance(block, np.ndarray) else sp.csc_array(block))
        equations = NormalEquations(operator, np.ones(len(used)), _DAMPING)
        return equations.solve(sums[tight] / terms[tight], _ACCURACY)[1]
    scale = np.divide(1.0, terms, out=np.zeros(len(terms)), where=tight)
    if isinstance(M, Remote):
        wide = as_operator(M.scaled(scale, ray))
        equations = NormalEquations(wide, np.abs(np.sign(ray)), _DAMPING)
        return equations.solve(sums * scale, _ACCURACY)[1][used]
    # B is tall, so BᵀB is the small one of its two normal matrices.
    wide = as_operator(M.T.scaled(ray, scale))
    equations = NormalEquations(wide, tight.astype(float), _DAMPING)
    return equations.solve(wide.matvec(sums * scale), _ACCURACY)[0][used]

"""Proofs of infeasibility and unboundedness, found by the method itself on auxiliary programs."""

import itertools
import math
from collections.abc import Callable, Generator
from functools import partial

import numpy as np

from lpnet.backends.rays import sharpened
from lpnet.backends.search import LinearMethod, Suspicion
from lpnet.core.arrays import Floats
from lpnet.core.certificates import recession_cone
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Proof, Step, Steps
from lpnet.core.remote import Remote
from lpnet.core.status import Status
from lpnet.reductions.auxiliary import Elastic, inner_ray, steepest_ray

_RAY_TOL = 1e-9  # a proof is checked to rounding, whatever the user's tolerance
_WORTH_A_TRY = 1e-3  # the error from which an auxiliary point is tried as a ray
_ANSWERS = 4  # converged auxiliary points tried before the search ends


def with_proofs(
    steps: Steps[Point], problem: LinearProblem, method: LinearMethod, tol: float
) -> Steps[Point]:
    """`steps`, with the method's own search for a ray of the program."""
    return with_one_search(steps, partial(find_proof, problem, method, tol))


def with_one_search(steps: Steps[Point], search: Callable[[], Steps[Point]]) -> Steps[Point]:
    """`steps`, with one search for a ray when they first doubt the problem, or else give up."""
    searched = False
    for step in steps:
        yield step
        if isinstance(step, Suspicion) and not searched:
            searched = True
            yield from search()
    if not searched:
        yield from search()
    return None


def find_proof(problem: LinearProblem, method: LinearMethod, tol: float) -> Steps[Point]:
    """Look for a Farkas ray, and then, given a feasible point, for an improving ray."""
    problem = problem.denoised or problem
    lp, units = problem.program, problem.units
    elastic = Elastic(lp, units)
    search = partial(_search, method=method, tol=min(tol, _RAY_TOL))

    def farkas(point: Point) -> Proof[Point] | None:
        if problem.violation((nearest := elastic.restore(point)).x) <= min(tol, _RAY_TOL):
            return None
        # Aᵀy may not reward a variable for going where it has no bound.
        least = np.where(lp.lower == -np.inf, 0.0, -np.inf)
        most = np.where(lp.upper == np.inf, 0.0, np.inf)
        ray = sharpened(lp.A.T, point.y, 1 / units.row, least, most)
        return Proof(Status.INFEASIBLE, ray, nearest)

    nearest = yield from search(elastic.program, farkas, "least violation")
    feasible = nearest and elastic.restore(nearest)
    if feasible is None or not lp.c.any() or problem.violation(feasible.x) > tol:
        return None

    def improving(point: Point) -> Proof[Point]:
        cone = recession_cone(lp)
        ray = sharpened(lp.A, point.x, units.column, cone.row_lower, cone.row_upper)
        return Proof(Status.UNBOUNDED, ray, feasible)

    tries = itertools.count()

    def falls(ray: Floats) -> bool:
        stored = not isinstance(lp.A, Remote)  # the inner ray's program needs one more row
        return stored and bool(lp.c @ ray < -_WORTH_A_TRY * (np.abs(lp.c) @ np.abs(ray)))

    def steepest(point: Point) -> Proof[Point] | None:
        return None if falls(point.x) and next(tries) >= _ANSWERS else improving(point)

    edge = yield from search(steepest_ray(lp, units), steepest, "steepest ray")
    if edge is not None and falls(edge.x):  # there is a ray, but that one could not be sharpened
        yield from search(inner_ray(lp, float(lp.c @ edge.x)), improving, "inner ray")
    return None


def _search(
    program: LinearProgram,
    proof_from: Callable[[Point], Proof[Point] | None],
    title: str,
    method: LinearMethod,
    tol: float,
) -> Generator[Step[Point], None, Point | None]:
    """Solve an auxiliary program, and offer a proof from each good point until one gives none.

    Returns the last of those points.
    """
    point, answers = None, 0
    for step in method(LinearProblem(program), tol):
        stage = step.stage and f"{title}: {step.stage}"
        yield Step(step.error, math.nan, step.iterations, stage=stage)
        if step.point is not None and (step.converged or step.error < _WORTH_A_TRY):
            point = step.point()
            if (proof := proof_from(point)) is None:
                break
            yield Step(step.error, iterations=0, proof=proof)
            answers += step.converged
            if answers == _ANSWERS:
                break
    return point

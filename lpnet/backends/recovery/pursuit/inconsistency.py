"""Rays that prove measurements inconsistent: what is left of b after the best fit."""

import math

import numpy as np

from lpnet.backends.dln.gauss_newton import gauss_newton
from lpnet.backends.lp.problem import LinearProblem
from lpnet.backends.lp.rays import find_certificate, sharpened
from lpnet.backends.recovery.matrix import Subsystem
from lpnet.backends.recovery.nnls.method import minimise
from lpnet.backends.recovery.problems import BasisPursuit, norm
from lpnet.backends.recovery.pursuit.support import Pursuit
from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Certificate, Handover, Step, Steps
from lpnet.core.status import Status
from lpnet.linalg.matrix_free import written_out

_PROJECTIONS = 4  # each removes the rounding errors of the last
_CG_STEPS = 2000  # a ray must hold to rounding, and a restart loses what the steps had learnt
_CONSISTENT = 1e-12  # a smaller residual, for b of norm 1, proves nothing
_MOST_WRITTEN = 4e6  # entries of an operator, which take 32 MB
_NOISE = 1e-13  # of a ray's largest entry; a column that meets only such entries needs exact zeros


def projected_rays(problem: BasisPursuit, pursuit: Pursuit, residual: Floats) -> Steps[Point]:
    """The residual r of the best fit has Aᵀr = 0, or ≤ 0 under `nonneg`, and bᵀr = ‖r‖².

    Fitting the residual again removes the rounding errors of the fit before.
    """
    A = pursuit.A
    everything = None if pursuit.nonneg else Subsystem(A, np.arange(A.shape[1]))
    for _ in range(_PROJECTIONS):
        if not (distance := norm(residual)) > _CONSISTENT:
            break
        residual = residual / distance
        if everything is not None:
            residual = everything.solve(residual, floor=pursuit.rounding, steps=_CG_STEPS)[1]
        else:
            fit = np.zeros(A.shape[1])
            for step in minimise(A, residual, pursuit.rounding):
                yield Step(math.inf, iterations=step.iterations)
                fit = step.point() if step.point else fit
            residual = residual - A.matvec(fit)
        if norm(residual) > _CONSISTENT:
            certificate: Certificate[Point] = Certificate(
                Status.INFEASIBLE, _ray(problem, pursuit, residual)
            )
            yield Step(math.inf, certificate=certificate, stage="least violation")
    return None


def find_ray(problem: BasisPursuit, pursuit: Pursuit, tol: float) -> Steps[Point]:
    """The search that interrupts training."""
    entries, n = pursuit.A.entries, len(pursuit.c)
    if entries is None:
        yield Handover.to("pursuit", "least-squares")
        yield from projected_rays(problem, pursuit, pursuit.b)
        yield Handover.to("dln", "gauss-newton")
        # Telling a ray's small entries from its noise may take the matrix itself.
        if math.prod(pursuit.A.shape) > _MOST_WRITTEN:
            return None
        entries = written_out(pursuit.A.source)
    lower = np.full(n, 0.0 if pursuit.nonneg else -np.inf)
    rows = LinearProgram(np.zeros(n), entries, problem.b, problem.b, lower, np.full(n, np.inf))
    yield from find_certificate(LinearProblem(rows), gauss_newton, tol)
    return None


def _ray(problem: BasisPursuit, pursuit: Pursuit, residual: Floats) -> Floats:
    ray, entries, n = residual / problem.row, pursuit.A.entries, len(pursuit.c)
    if entries is None:
        ray[np.abs(residual) <= _NOISE * np.abs(residual).max()] = 0.0
        return ray / np.abs(ray).max()
    least = np.full(n, -np.inf if pursuit.nonneg else 0.0)
    return sharpened(entries.T, ray, 1 / problem.row, least, np.zeros(n))

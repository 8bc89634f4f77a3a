"""Entropic transport from some masses to themselves, under a symmetric cost.

The two potentials are equal, and a fixed point of the soft c-transform T. Sinkhorn's steps f ← T(f)
swing about it: T's Jacobian is −diag(1/a) P, whose eigenvalues lie in [−1, 0] if exp(−C / ε) is
positive definite. Those of the map f − T(f) then lie in [1, 2], whatever ε is. So damped steps
with Anderson's extrapolation gain a factor of about six each, and need no ε-scaling.

Knight, Ruiz and Uçar, "A symmetry preserving algorithm for matrix scaling".
"""

import math

import numpy as np

from lpnet.backends.transport.entropic.anderson import Anderson
from lpnet.backends.transport.entropic.eps_scaling import balanced_threshold, staleness
from lpnet.backends.transport.multiscale import Level
from lpnet.backends.transport.problem import Plan, claim, held
from lpnet.core.protocol import Step, Steps
from lpnet.costs.gibbs.choice import cheapest_kernel
from lpnet.costs.gibbs.kernel import DIVIDE
from lpnet.linalg.operator import dot

_LENGTH = 2 / 3  # the best step for eigenvalues in [1, 2]; a constant's is 2, and its step ½
_PATIENCE = 10  # steps that do not halve the error, after which Newton's method is the quicker
_GOAL = 0.3  # of tol, which leaves room for the pairs that the kernel lacks


def solve_symmetric(level: Level, reg: float, tol: float) -> Steps[Plan]:
    """It ends without a claim if its steps crawl."""
    a, cost, threshold = level.a, level.cost, balanced_threshold(tol)
    shares, logs = a / a.sum(), np.log(a)
    # In units of reg. The start is exact if no mass leaves its point.
    base, change, move = logs / 2, np.zeros(len(a)), np.zeros(len(a))
    anderson, roots = Anderson(len(a)), np.sqrt(shares)
    kernel, best, idle = None, math.inf, 0
    while idle < _PATIENCE:
        if kernel is None or staleness(kernel, change) > 1:
            base, change = base + change, np.zeros(len(a))
            kernel = cheapest_kernel(cost, a, reg * base, reg, threshold)
        rows = kernel.product(np.exp(change), shares, DIVIDE)[0]
        missing = kernel.f / reg + logs - np.log(rows) - (base + change)  # T(f) − f
        error = 2 * float(shares @ np.abs(np.expm1(-missing)))
        if not math.isfinite(error + missing.sum()):
            break
        plan = Plan(f := reg * (base + change), f)
        if error < _GOAL * tol:
            yield claim(plan, error, f"symmetric steps on {kernel.entries} pairs")
            return None
        yield Step(error, point=held(plan))
        best, idle = (error, 0) if error < best / 2 else (best, idle + 1)
        mean = dot(shares, missing)
        move = anderson.move(mean / 2 + _LENGTH * (missing - mean), roots, move)
        change = change + move
    return None

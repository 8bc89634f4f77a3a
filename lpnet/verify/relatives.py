"""Partial and unbalanced plans beside POT's."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy.special import kl_div

from lpnet.backends.transport.relatives import PartialProblem, UnbalancedProblem
from lpnet.core.arrays import Floats
from lpnet.verify.check import Check, compared, error_limit, peer_failed
from lpnet.verify.transport import (
    dense_cost,
    entropic_objective,
    peer_steps,
    too_large,
    typical,
    verdict,
)


def check_relative(
    problem: PartialProblem | UnbalancedProblem, plan: Callable[[], Floats] | None, tol: float
) -> Check:
    n, m = problem.cost.shape
    if too_large(n * m):
        return peer_failed("POT", f"it needs the whole {n} × {m} cost in memory", math.nan)
    C = dense_cost(problem.cost)
    with quiet():
        if isinstance(problem, UnbalancedProblem):
            assert plan is not None
            return _check_unbalanced(problem, C, plan(), tol)
        return _check_partial(problem, C, plan() if plan else None, tol)


@contextmanager
def quiet() -> Iterator[None]:
    """A peer is judged by its answer, and its warnings are not the user's."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def without_bans(C: Floats) -> Floats:
    """Costs near one, in which a ban costs more than any detour."""
    scaled = C / typical(C)
    usable = scaled < 1e9
    scaled -= scaled[usable].min(initial=0.0)
    return np.where(usable, scaled, 10 * sum(C.shape) * scaled[usable].max(initial=1.0))


def _check_partial(problem: PartialProblem, C: Floats, ours: Floats | None, tol: float) -> Check:
    import ot

    a, b, mass, reg, banned = problem.a, problem.b, problem.mass, problem.reg, np.isposinf(C)
    entropic = bool(reg) and ours is not None
    peer = f"POT ({'entropic_' if entropic else ''}partial_wasserstein)"

    def violation(P: Floats) -> float:
        over = np.maximum(P.sum(axis=1) - a, 0).sum() + np.maximum(P.sum(axis=0) - b, 0).sum()
        return (over + abs(P.sum() - mass) + np.abs(P[banned | (P < 0)]).sum()) / (mass or 1.0)

    feasibility = math.nan if ours is None else float(violation(ours))
    theirs, occupied = np.zeros(C.shape), np.ix_(a > 0, b > 0)
    if mass:
        p, q, M = a[a > 0] / mass, b[b > 0] / mass, C[occupied]
        moved = min(1.0, p.sum(), q.sum())
        try:
            if entropic:
                M = M / reg - M.min() / reg
                found = ot.partial.entropic_partial_wasserstein_logscale(
                    p, q, np.minimum(M, 1e4 + M[np.inf > M].max()), 1.0, moved,
                    numItermax=peer_steps(10 * M.size), stopThr=1e-13,
                )  # fmt: skip
            else:
                M = banned[occupied].astype(float) if ours is None else without_bans(M)
                found = ot.partial.partial_wasserstein(p, q, M + 1, moved, numItermax=10**10)
        except (ValueError, AssertionError) as error:
            return peer_failed(peer, str(error), feasibility)
        theirs[occupied] = mass * found
    if ours is None:
        return verdict(peer, bool(theirs[banned].sum() > 1e-14 * mass))
    if not violation(theirs) <= error_limit(tol) / 10:
        return peer_failed(peer, f"its marginals are {violation(theirs):.1e} off", feasibility)
    theirs[banned] = 0.0
    value, (reference, size) = (
        entropic_objective(ours, C, reg)[0],
        entropic_objective(theirs, C, reg),
    )
    size = max(abs(reference), 1e-2 * size, 1e-8 * mass * typical(C), 1e-300)
    return compared(peer, reference, abs(value - reference) / size, feasibility, tol)


def _check_unbalanced(problem: UnbalancedProblem, C: Floats, ours: Floats, tol: float) -> Check:
    import ot

    a, b, reg, penalty = problem.a, problem.b, problem.reg, problem.penalty
    peer, allowed = "POT (sinkhorn_unbalanced)", np.isfinite(C) & np.outer(a > 0, b > 0)

    def objective(P: Floats) -> float:
        marginals = kl_div(P.sum(axis=1), a).sum() + kl_div(P.sum(axis=0), b).sum()
        entropy = kl_div(P, np.outer(a, b)).sum()
        return float(P[P > 0] @ C[P > 0] + reg * entropy + penalty * marginals)

    feasibility = float(np.abs(ours[~allowed | (ours < 0)]).sum() / (ours.sum() or 1.0))
    theirs, rows, columns = np.zeros(C.shape), allowed.any(axis=1), allowed.any(axis=0)
    if allowed.any():
        # POT's kernel would underflow. A constant taken off the cost only scales the plan.
        least = C[allowed].min()
        M = (C[np.ix_(rows, columns)] - least) / reg
        found, log = ot.unbalanced.sinkhorn_unbalanced(
            a[rows], b[columns], M, 1.0, penalty / reg,
            numItermax=peer_steps(C.size), stopThr=1e-12, log=True,
        )  # fmt: skip
        if not (len(log["err"]) and log["err"][-1] < 1e-9 and np.isfinite(found).all()):
            return peer_failed(peer, "its scalings did not settle", feasibility)
        theirs[np.ix_(rows, columns)] = found * np.exp(-least / (reg + 2 * penalty))
    reference = objective(theirs)
    size = max(abs(reference), 1e-8 * (penalty + reg) * theirs.sum(), 1e-300)
    return compared(peer, reference, abs(objective(ours) - reference) / size, feasibility, tol)

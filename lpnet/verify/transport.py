"""A transport plan beside POT's: `ot.emd`, or log-domain Sinkhorn under `reg`."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from lpnet.backends.transport.problem import TransportProblem
from lpnet.core.arrays import Floats
from lpnet.core.limits import available_memory
from lpnet.core.status import Status
from lpnet.costs.scans import all_pairs
from lpnet.costs.tiles import Cost
from lpnet.verify.check import Check, compared, error_limit, peer_failed

_MOST_ENTRIES, _BYTES_PER_ENTRY = 3e8, 80  # POT holds several matrices of the plan's size
_SINKHORN_WORK = 4e9  # entries × iterations, after which POT's Sinkhorn counts as failed
_PENALTY = 1e9  # times the typical cost; `ot.emd` loses the other costs beside a larger one


def check_transport(
    problem: TransportProblem, status: Status, plan: Callable[[], Floats] | None, tol: float
) -> Check:
    a, b, reg, (n, m) = problem.a, problem.b, problem.reg, problem.cost.shape
    peer = "POT (log-domain Sinkhorn)" if reg and plan else "POT (emd)"
    if too_large(n * m):
        return peer_failed(peer, f"it needs the whole {n} × {m} cost in memory", math.nan)
    C = dense_cost(problem.cost)
    if plan is None:
        return _check_infeasible(a, b, C, peer)

    ours, mass = plan(), a.sum() or 1.0
    missed = np.abs(ours.sum(axis=1) - a).sum() + np.abs(ours.sum(axis=0) - b).sum()
    feasibility = float((missed + np.abs(ours[(ours < 0) | (np.inf == C)]).sum()) / mass)
    theirs, occupied = np.zeros((n, m)), np.ix_(a > 0, b > 0)
    value = entropic_objective(ours, C, reg)[0]
    if a.any():
        parts, accuracy = (a[a > 0] / mass, b[b > 0] / mass, C[occupied]), error_limit(tol) / 100
        # The exact plan's objective is within this of the optimum, and Sinkhorn's loop would fail.
        if reg * mass * math.log(n * m) <= accuracy * abs(value):
            peer, found = "POT (emd)", emd_plan(*parts)
        else:
            found = sinkhorn_plan(*parts, reg, accuracy)
        if isinstance(found, str):
            return peer_failed(peer, found, feasibility)
        theirs[occupied] = mass * found
    reference, size = entropic_objective(theirs, C, reg)
    # An optimum of zero has no size of its own, beyond what rounding the masses explains.
    size = max(abs(reference), 1e-2 * size, 1e-8 * mass * typical(C))
    return compared(peer, reference, abs(value - reference) / size, feasibility, tol)


def too_large(entries: float) -> bool:
    """Whether POT cannot hold a problem with so many pairs."""
    return entries > min(_MOST_ENTRIES, available_memory() / _BYTES_PER_ENTRY)


def dense_cost(cost: Cost) -> Floats:
    pairs, C = all_pairs(cost), np.full(cost.shape, np.inf)
    C[pairs.rows, pairs.columns] = pairs.values
    return C


def peer_steps(entries: int) -> int:
    """The iterations that one of POT's scaling loops is given."""
    return int(min(max(_SINKHORN_WORK / entries, 200), 200_000))


def entropic_objective(plan: Floats, C: Floats, reg: float) -> tuple[float, float]:
    """The objective, and the sum of its terms' sizes."""
    masses, costs = plan[plan > 0], C[plan > 0]
    paid, entropy = masses * costs, reg * masses * (np.log(masses) - 1)
    return float(paid.sum() + entropy.sum()), float(np.abs(paid).sum() + np.abs(entropy).sum())


def typical(C: Floats) -> float:
    sizes = np.abs(C[np.isfinite(C) & (C != 0)])
    return float(np.quantile(sizes, 0.25, method="lower")) if len(sizes) else 1.0


def emd_plan(a: Floats, b: Floats, C: Floats) -> Floats | str:
    """POT's plan, or why there is none. Its tolerances are absolute, so it gets costs near one."""
    plan = _emd_within(a, b, C, typical(C))
    if isinstance(plan, str) and (largest := np.abs(C[np.inf > C]).max(initial=0.0)):
        return _emd_within(a, b, C, largest)  # huge costs are in use, and so decide the objective
    return plan


def _emd_within(a: Floats, b: Floats, C: Floats, unit: float) -> Floats | str:
    import ot

    scaled = C / unit
    huge = scaled > _PENALTY
    ceiling = max(np.abs(scaled[~huge]).max(initial=1.0), 1.0) * 10 * sum(C.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scaled = np.where(huge, ceiling, scaled)
        plan, log = ot.emd(a, b, scaled - scaled.min(), numItermax=10**10, log=True)
    if log["warning"]:
        return str(log["warning"])
    if plan[huge].sum() > 1e-13:
        return "its plan needs pairs that are banned"
    return np.where(huge, 0.0, plan)


def sinkhorn_plan(a: Floats, b: Floats, C: Floats, reg: float, tol: float) -> Floats | str:
    import ot

    iterations = peer_steps(C.size)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for axis in (1, 0):  # a constant in a row or a column changes no plan, but costs digits
            C = C - C.min(axis, keepdims=True)
        plan = ot.sinkhorn(
            a, b, C / reg, 1.0, "sinkhorn_log", numItermax=iterations, stopThr=tol / len(b) ** 0.5
        )
    missed = np.abs(plan.sum(axis=0) - b).sum() + np.abs(plan.sum(axis=1) - a).sum()
    return (
        plan
        if missed <= 10 * tol
        else f"its marginals are {missed:.1e} off after {iterations} steps"
    )


def _check_infeasible(a: Floats, b: Floats, C: Floats, peer: str) -> Check:
    """With a cost of one on each banned pair, the optimum is the mass that has nowhere to go."""
    banned = np.isposinf(C).astype(float)
    plan = emd_plan(a / a.sum(), b / a.sum(), banned)
    if isinstance(plan, str):
        return peer_failed(peer, plan, math.nan)
    return verdict(peer, bool((plan * banned).sum() > 1e-14))


def verdict(peer: str, infeasible_there: bool) -> Check:
    remark = "infeasible there too" if infeasible_there else "the reference found a plan"
    return Check(infeasible_there, peer, math.nan, math.nan, math.nan, _remark=remark)

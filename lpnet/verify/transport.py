"""Transport, barycentres and pairwise costs beside POT's answers.

It shares no rule with the solvers, not even that for huge costs, so that no fault can hide in both.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy.special import kl_div

from lpnet.backends.transport.barycenter import BarycenterProblem
from lpnet.backends.transport.problem import PartialProblem, TransportProblem, UnbalancedProblem
from lpnet.core.arrays import Floats
from lpnet.core.errors import ignoring_warnings
from lpnet.core.limits import available_memory
from lpnet.costs.cost import Cost, all_pairs
from lpnet.costs.monge import is_line
from lpnet.costs.points import PointCost
from lpnet.verify.check import Check, compared, error_limit, peer_failed

_MOST_ENTRIES, _BYTES_PER_ENTRY = 3e8, 80  # POT holds several matrices of the plan's size
_LP_BULK = 30  # a variable of POT's linear program takes the room of this many matrix entries
_SINKHORN_WORK = 4e9  # entries × iterations, after which POT's Sinkhorn counts as failed
_PENALTY = 1e9  # times the typical cost; `ot.emd` loses the other costs beside a larger one
_SHORT_LINE = 1e6  # pairs, which `ot.emd` solves within a second
_SLIVER = 1e-14  # of the mass; the rounding of a million terms stays below it
_TOO_LARGE = "it needs the whole {} × {} cost in memory"  # why the peer did not run


@contextmanager
def _quiet() -> Iterator[None]:
    """A peer is judged by its answer, and its warnings are not the user's."""
    with ignoring_warnings(), np.errstate(all="ignore"):
        yield


@_quiet()
def check_transport(
    problem: TransportProblem, plan: Callable[[], Floats] | None, tol: float
) -> Check:
    """`plan` builds our plan, and is None if there is said to be none."""
    if type(problem) is TransportProblem and _is_long_line(problem):
        return _check_line(problem, tol)
    if _too_large(math.prod(problem.cost.shape)):
        return peer_failed("POT", _TOO_LARGE.format(*problem.cost.shape), math.nan)
    C, ours = _dense_cost(problem.cost), plan() if plan else None
    if isinstance(problem, UnbalancedProblem):
        return _check_unbalanced(problem, C, ours, tol)
    if isinstance(problem, PartialProblem):
        return _check_partial(problem, C, ours, tol)
    return _check_balanced(problem, C, ours, tol)


def _check_balanced(problem: TransportProblem, C: Floats, ours: Floats | None, tol: float) -> Check:
    a, b, reg, (n, m) = problem.a, problem.b, problem.reg, C.shape
    peer = "POT (log-domain Sinkhorn)" if reg and ours is not None else "POT (emd)"
    if ours is None:
        return _check_infeasible(a, b, C, peer)

    mass = a.sum() or 1.0
    missed = np.abs(ours.sum(axis=1) - a).sum() + np.abs(ours.sum(axis=0) - b).sum()
    feasibility = float((missed + np.abs(ours[(ours < 0) | (np.inf == C)]).sum()) / mass)
    theirs, occupied = np.zeros((n, m)), np.ix_(a > 0, b > 0)
    value = _entropic_objective(ours, C, reg)[0]
    if a.any():
        parts, accuracy = (a[a > 0] / mass, b[b > 0] / mass, C[occupied]), error_limit(tol) / 100
        # The exact plan's objective is within this of the optimum, and Sinkhorn's loop would fail.
        if reg * mass * math.log(n * m) <= accuracy * abs(value):
            peer, found = "POT (emd)", _emd_plan(*parts)
        else:
            found = _sinkhorn_plan(*parts, reg, accuracy)
        if isinstance(found, str):
            return peer_failed(peer, found, feasibility)
        theirs[occupied] = mass * found
    return compared(peer, *_objective_gap(ours, theirs, C, reg, mass), feasibility, tol)


def _is_long_line(problem: TransportProblem) -> bool:
    """A short one goes to `ot.emd`, which does not take it on trust that sorting is right."""
    return not problem.reg and problem.cost.entries > _SHORT_LINE and is_line(problem.cost)


def _check_line(problem: TransportProblem, tol: float) -> Check:
    """With no dense matrix. POT's plan is priced at the problem's own cost."""
    import ot

    a, b, cost, plan = problem.a, problem.b, problem.cost, problem.latest
    assert isinstance(cost, PointCost) and plan is not None and plan.sparse is not None
    (rows, columns, masses), mass = plan.sparse, a.sum() or 1.0
    missed = np.abs(np.bincount(rows, masses, len(a)) - a).sum() - masses[masses < 0].sum()
    missed += np.abs(np.bincount(columns, masses, len(b)) - b).sum()
    value, reference = float(masses @ cost.at(rows, columns)), 0.0
    if a.any():
        rows, columns = np.flatnonzero(a), np.flatnonzero(b)
        x, y = cost.x[rows].sum(axis=1), cost.y[columns].sum(axis=1)  # only one axis is not 0
        theirs = ot.emd_1d(x, y, a[rows] / mass, b[columns] / mass, dense=False)
        # Its running sums leave slivers, whose cost would count if they crossed a wide gap.
        shares = np.where(theirs.data > _SLIVER, theirs.data, 0.0)
        reference = float(mass * shares @ cost.at(rows[theirs.row], columns[theirs.col]))
    size = max(reference, 1e-8 * mass * _typical(cost.sample()), 1e-300)
    error = abs(value - reference) / size
    return compared("POT (emd_1d)", reference, error, float(missed / mass), tol)


def _objective_gap(P: Floats, Q: Floats, C: Floats, reg: float, mass: float) -> tuple[float, float]:
    """The objective of the peer's plan Q, and the relative distance of P's from it."""
    reference, size = _entropic_objective(Q, C, reg)
    # An optimum of zero has no size of its own, beyond what rounding the masses explains.
    size = max(abs(reference), 1e-2 * size, 1e-8 * mass * _typical(C), 1e-300)
    return reference, abs(_entropic_objective(P, C, reg)[0] - reference) / size


def _too_large(entries: float) -> bool:
    """Whether POT cannot hold a problem with so many pairs."""
    return entries > min(_MOST_ENTRIES, available_memory() / _BYTES_PER_ENTRY)


def _dense_cost(cost: Cost) -> Floats:
    pairs, C = all_pairs(cost), np.full(cost.shape, np.inf)
    C[pairs.rows, pairs.columns] = pairs.values
    return C


def _peer_steps(entries: int) -> int:
    """The iterations that one of POT's scaling loops is given."""
    return int(min(max(_SINKHORN_WORK / entries, 200), 200_000))


def _entropic_objective(plan: Floats, C: Floats, reg: float) -> tuple[float, float]:
    """The objective, and the sum of its terms' sizes."""
    masses, costs = plan[plan > 0], C[plan > 0]
    paid, entropy = masses * costs, reg * masses * (np.log(masses) - 1)
    return float(paid.sum() + entropy.sum()), float(np.abs(paid).sum() + np.abs(entropy).sum())


def _typical(C: Floats) -> float:
    sizes = np.abs(C[np.isfinite(C) & (C != 0)])
    return float(np.quantile(sizes, 0.25, method="lower")) if len(sizes) else 1.0


def _emd_plan(a: Floats, b: Floats, C: Floats) -> Floats | str:
    """POT's plan, or why there is none. Its tolerances are absolute, so it gets costs near one."""
    plan = _emd_within(a, b, C, _typical(C))
    if isinstance(plan, str) and (largest := np.abs(C[np.inf > C]).max(initial=0.0)):
        return _emd_within(a, b, C, largest)  # huge costs are in use, and so decide the objective
    return plan


def _emd_within(a: Floats, b: Floats, C: Floats, unit: float) -> Floats | str:
    import ot

    plan, log = ot.emd(a, b, _with_finite_costs(C, unit), numItermax=10**10, log=True)
    if log["warning"]:
        return str(log["warning"])
    huge = C / unit >= _PENALTY
    return "its plan needs forbidden pairs" if plan[huge].sum() > 1e-13 else np.where(huge, 0, plan)


def _sinkhorn_plan(a: Floats, b: Floats, C: Floats, reg: float, tol: float) -> Floats | str:
    import ot

    iterations = _peer_steps(C.size)
    for axis in (1, 0):  # a constant in a row or a column changes no plan, but costs digits
        C = C - C.min(axis, keepdims=True)
    plan = ot.sinkhorn(
        a, b, C / reg, 1.0, "sinkhorn_log", numItermax=iterations, stopThr=tol / len(b) ** 0.5
    )
    missed = np.abs(plan.sum(axis=0) - b).sum() + np.abs(plan.sum(axis=1) - a).sum()
    if missed <= 10 * tol:
        return plan
    return f"its marginals are {missed:.1e} off after {iterations} steps"


def _check_infeasible(a: Floats, b: Floats, C: Floats, peer: str) -> Check:
    """With a cost of one on each forbidden pair, the optimum is the mass that has nowhere to go."""
    forbidden = np.isposinf(C).astype(float)
    plan = _emd_plan(a / a.sum(), b / a.sum(), forbidden)
    if isinstance(plan, str):
        return peer_failed(peer, plan, math.nan)
    return _verdict(peer, bool((plan * forbidden).sum() > 1e-14))


def _verdict(peer: str, infeasible_there: bool) -> Check:
    remark = "infeasible there too" if infeasible_there else "the reference found a plan"
    return Check(infeasible_there, peer, math.nan, math.nan, math.nan, _remark=remark)


def _with_finite_costs(C: Floats, unit: float | None = None) -> Floats:
    """Costs near one, in which a forbidden pair costs more than any detour."""
    scaled = C / (unit or _typical(C))
    usable = scaled < _PENALTY
    scaled -= scaled[usable].min(initial=0.0)
    return np.where(usable, scaled, 10 * sum(C.shape) * scaled[usable].max(initial=1.0))


def _check_partial(problem: PartialProblem, C: Floats, ours: Floats | None, tol: float) -> Check:
    import ot

    a, b, mass, reg, forbidden = problem.a, problem.b, problem.mass, problem.reg, np.isposinf(C)
    entropic = bool(reg) and ours is not None
    peer = f"POT ({'entropic_' if entropic else ''}partial_wasserstein)"

    def violation(P: Floats) -> float:
        over = np.maximum(P.sum(axis=1) - a, 0).sum() + np.maximum(P.sum(axis=0) - b, 0).sum()
        return (over + abs(P.sum() - mass) + np.abs(P[forbidden | (P < 0)]).sum()) / (mass or 1.0)

    feasibility = math.nan if ours is None else float(violation(ours))
    theirs, occupied = np.zeros(C.shape), np.ix_(a > 0, b > 0)
    if mass:
        p, q, M = a[a > 0] / mass, b[b > 0] / mass, C[occupied]
        moved = min(1.0, p.sum(), q.sum())
        try:
            if entropic:
                M = M / reg - M.min() / reg
                # POT 0.9.5 has no logarithmic form, and fails if an entry of its kernel is 0.
                in_logs = getattr(ot.partial, "entropic_partial_wasserstein_logscale", None)
                ceiling = M[np.inf > M].max() + (1e4 if in_logs else 200.0)
                found = (in_logs or ot.partial.entropic_partial_wasserstein)(
                    p, q, np.minimum(M, ceiling), 1.0, moved,
                    numItermax=_peer_steps(10 * M.size), stopThr=1e-13,
                )  # fmt: skip
            else:
                M = forbidden[occupied].astype(float) if ours is None else _with_finite_costs(M)
                found = ot.partial.partial_wasserstein(p, q, M + 1, moved, numItermax=10**10)
        except (ValueError, AssertionError) as error:
            return peer_failed(peer, str(error), feasibility)
        theirs[occupied] = mass * found
    if ours is None:
        return _verdict(peer, bool(theirs[forbidden].sum() > 1e-14 * mass))
    if not violation(theirs) <= error_limit(tol) / 10:
        return peer_failed(peer, f"its marginals are {violation(theirs):.1e} off", feasibility)
    theirs[forbidden] = 0.0
    return compared(peer, *_objective_gap(ours, theirs, C, reg, mass), feasibility, tol)


def _check_unbalanced(
    problem: UnbalancedProblem, C: Floats, ours: Floats | None, tol: float
) -> Check:
    a, b, reg, penalties = problem.a, problem.b, problem.reg, problem.penalties
    allowed, balanced = np.isfinite(C) & np.outer(a > 0, b > 0), all(problem.fixed)
    peer = "POT (log-domain Sinkhorn)" if balanced else "POT (sinkhorn_unbalanced)"
    sides = list(zip((1, 0), (a, b), penalties, strict=True))
    fixed = [(axis, masses) for axis, masses, penalty in sides if penalty == np.inf]
    if ours is None:
        if balanced:
            return _check_infeasible(a, b, C, "POT (emd)")
        cut_off = any(masses[~allowed.any(axis)].any() for axis, masses in fixed)
        return _verdict("NumPy (a search for an allowed pair of each bin)", cut_off)

    def objective(P: Floats) -> float:
        marginals = sum(
            penalty * kl_div(P.sum(axis), masses).sum()
            for axis, masses, penalty in sides
            if penalty < np.inf
        )
        return float(P[P > 0] @ C[P > 0] + reg * kl_div(P, np.outer(a, b)).sum() + marginals)

    missed = sum(np.abs(ours.sum(axis) - masses).sum() for axis, masses in fixed)
    feasibility = float((missed + np.abs(ours[~allowed | (ours < 0)]).sum()) / (ours.sum() or 1.0))
    theirs, rows, columns = np.zeros(C.shape), allowed.any(axis=1), allowed.any(axis=0)
    if allowed.any():
        mass, part = a.sum() if balanced else 1.0, np.ix_(rows, columns)
        parts = a[rows] / mass, b[columns] / mass, C[part], reg
        found = (
            _sinkhorn_plan(*parts, error_limit(tol) / 100)
            if balanced
            else _unbalanced_plan(*parts, penalties)
        )
        if isinstance(found, str):
            return peer_failed(peer, found, feasibility)
        theirs[part] = mass * found
    reference, largest = objective(theirs), max(own for own in (0.0, *penalties) if own < np.inf)
    size = max(abs(reference), 1e-8 * (largest + reg) * theirs.sum(), 1e-300)
    return compared(peer, reference, abs(objective(ours) - reference) / size, feasibility, tol)


def _unbalanced_plan(
    a: Floats, b: Floats, C: Floats, reg: float, penalties: tuple[float, float]
) -> Floats | str:
    import ot

    # POT's kernel would underflow. A constant taken off the cost only scales the plan, and one
    # taken off a fixed bin's costs changes nothing.
    axis = 1 if penalties[0] == np.inf else 0 if penalties[1] == np.inf else None
    least = C.min(axis, keepdims=True)
    plan, log = ot.unbalanced.sinkhorn_unbalanced(
        a, b, (C - least) / reg, 1.0, [penalty / reg for penalty in penalties],
        numItermax=_peer_steps(C.size), stopThr=1e-12, log=True,
    )  # fmt: skip
    if not (len(log["err"]) and log["err"][-1] < 1e-9 and np.isfinite(plan).all()):
        return "its scalings did not settle"
    return plan * np.exp(-least / (reg + sum(penalties)))


@_quiet()
def check_barycenter(problem: BarycenterProblem, ours: Floats | None, tol: float) -> Check:
    import ot

    (n, m), weights, mass = problem.cost.shape, problem.weights, problem.rows[0].sum()
    reg = 0.0 if ours is None else problem.reg
    peer, size = "POT (barycenter)" if reg else "POT (lp.barycenter)", max(n, m)
    if _too_large(len(weights) * size**2 * (1 if reg else _LP_BULK)):
        return peer_failed(peer, _TOO_LARGE.format(n, m), math.nan)
    # POT wants a square cost, so the shorter side gets bins that are empty or forbidden.
    C, square = _dense_cost(problem.cost), np.full((size, size), np.inf)
    square[:n, :m], A = C, np.pad(problem.rows.T / mass, ((0, size - n), (0, 0)))
    if reg:
        M = np.minimum(square, C[np.inf > C].max() + 1e4 * reg) / reg
        steps = _peer_steps(10 * len(weights) * M.size)
        theirs = ot.bregman.barycenter(A, M, 1.0, weights, "sinkhorn_log", steps, 1e-11)
    else:
        M = np.isinf(square) * 1.0 if ours is None else _with_finite_costs(square)
        theirs, solution = ot.lp.barycenter(A, M, weights, log=True)
        if ours is None:
            return _verdict(peer, bool(solution.fun > 1e-12))
    assert ours is not None
    feasibility, values = float(abs(ours.sum() - mass) / mass), []
    for x in (ours, mass * theirs[:m]):
        prices = [_price(row, x, C, reg, tol) for row in problem.rows]
        for price in prices:
            if isinstance(price, str):
                return peer_failed(peer, price, feasibility)
        values.append(float(weights @ np.array(prices)[:, 1]))
    scale = max(abs(values[1]), 1e-2 * mass * reg, 1e-4 * mass * _typical(C))
    return compared(peer, values[1], abs(values[0] - values[1]) / scale, feasibility, tol)


def _price(a: Floats, b: Floats, C: Floats, reg: float, tol: float) -> tuple[float, float] | str:
    """The cost and the objective of POT's plan, or why there is none."""
    if not b.sum() > 0:
        return "there is no mass to compare"
    used = b > 1e-14 * b.sum()
    parts = a[a > 0] / a.sum(), b[used] / b[used].sum(), C[np.ix_(a > 0, used)]
    plan = _sinkhorn_plan(*parts, reg, error_limit(tol) / 1e4) if reg else _emd_plan(*parts)
    if isinstance(plan, str):
        return plan
    cost, objective = (_entropic_objective(a.sum() * plan, parts[2], r)[0] for r in (0.0, reg))
    return cost, objective

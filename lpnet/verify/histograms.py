"""Barycentres and tables of pairwise costs beside POT's."""

import math

import numpy as np

from lpnet.backends.transport.barycenter import BarycenterProblem
from lpnet.core.arrays import Floats
from lpnet.costs.tiles import Cost
from lpnet.verify import transport as pot
from lpnet.verify.check import Check, compared, error_limit, peer_failed
from lpnet.verify.relatives import quiet, without_bans

_TOO_LARGE = "it needs the whole cost in memory"
_LP_BULK = 30  # a variable of POT's linear program takes the room of this many matrix entries


def check_pairwise(rows: Floats, cost: Cost, reg: float, ours: Floats, tol: float) -> Check:
    peer = "POT (log-domain Sinkhorn)" if reg else "POT (emd)"
    if pot.too_large(math.prod(cost.shape)):
        return peer_failed(peer, _TOO_LARGE, math.nan)
    C, theirs = pot.dense_cost(cost), np.zeros(ours.shape)
    for i, j in np.ndindex(ours.shape if rows.any() else (0, 0)):
        stranded = _price(rows[i], rows[j], np.isinf(C) * 1.0, 0.0, tol) if np.inf in C else (0, 0)
        if not isinstance(stranded, str) and stranded[0] > 1e-14 * rows[i].sum():
            theirs[i, j] = np.inf
        elif isinstance(found := _price(rows[i], rows[j], C, reg, tol), str):
            return peer_failed(peer, found, math.nan)
        else:
            theirs[i, j] = found[0]
    solved, floor = theirs < np.inf, 1e-6 * (rows[0].sum() or 1.0) * pot.typical(C)
    errors = np.abs(ours[solved] - theirs[solved]) / np.maximum(np.abs(theirs[solved]), floor)
    disputed = float((np.isinf(ours) == solved).mean())
    return compared(peer, float(theirs[solved].sum()), errors.max(initial=0.0), disputed, tol)


def check_barycenter(problem: BarycenterProblem, ours: Floats | None, tol: float) -> Check:
    import ot

    (n, m), weights, mass = problem.cost.shape, problem.weights, problem.rows[0].sum()
    reg = 0.0 if ours is None else problem.reg
    peer, size = "POT (barycenter)" if reg else "POT (lp.barycenter)", max(n, m)
    if pot.too_large(len(weights) * size**2 * (1 if reg else _LP_BULK)):
        return peer_failed(peer, _TOO_LARGE, math.nan)
    # POT wants a square cost, so the shorter side gets bins that are empty or banned.
    C, square, A = (
        pot.dense_cost(problem.cost),
        np.full((size, size), np.inf),
        problem.rows.T / mass,
    )
    square[:n, :m], A = C, np.pad(A, ((0, size - n), (0, 0)))
    with quiet():
        if reg:
            M = np.minimum(square, C[np.inf > C].max() + 1e4 * reg) / reg
            steps = pot.peer_steps(10 * len(weights) * M.size)
            theirs = ot.bregman.barycenter(A, M, 1.0, weights, "sinkhorn_log", steps, 1e-11)
        else:
            M = np.isinf(square) * 1.0 if ours is None else without_bans(square)
            theirs, solution = ot.lp.barycenter(A, M, weights, log=True)
            if ours is None:
                return pot.verdict(peer, bool(solution.fun > 1e-12))
    assert ours is not None
    feasibility, values = float(abs(ours.sum() - mass) / mass), []
    for x in (ours, mass * theirs[:m]):
        prices = [_price(row, x, C, reg, tol) for row in problem.rows]
        for price in prices:
            if isinstance(price, str):
                return peer_failed(peer, price, feasibility)
        values.append(float(weights @ np.array(prices)[:, 1]))
    scale = max(abs(values[1]), 1e-2 * mass * reg, 1e-4 * mass * pot.typical(C))
    return compared(peer, values[1], abs(values[0] - values[1]) / scale, feasibility, tol)


def _price(a: Floats, b: Floats, C: Floats, reg: float, tol: float) -> tuple[float, float] | str:
    """The cost and the objective of POT's plan, or why there is none."""
    if not b.sum() > 0:
        return "there is no mass to compare"
    used = b > 1e-14 * b.sum()
    parts = a[a > 0] / a.sum(), b[used] / b[used].sum(), C[np.ix_(a > 0, used)]
    plan = pot.sinkhorn_plan(*parts, reg, error_limit(tol) / 1e4) if reg else pot.emd_plan(*parts)
    if isinstance(plan, str):
        return plan
    cost, objective = (pot.entropic_objective(a.sum() * plan, parts[2], r)[0] for r in (0.0, reg))
    return cost, objective

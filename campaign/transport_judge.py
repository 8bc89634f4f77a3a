"""A transport verdict, checked over all pairs in plain NumPy, with none of lpnet's own tests."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from campaign.transport_problems import Problem, typical_size
from lpnet.core.arrays import Floats

TOLERANCE = 1.1e-8  # lpnet's default, and a little for the different rounding of the costs
_ROUNDING = 1e-15  # of each term of f ⊕ g − C
_ROWS = 64  # that are held at a time


class Answer(NamedTuple):
    """What lpnet claims: a `ray`, or else all the rest."""

    ray: Floats | None = None
    plan: Any = None  # sparse without reg, and dense with it
    f: Any = None
    g: Any = None
    cost: float = np.nan


def fault(problem: Problem, answer: Answer) -> str | None:
    """Why the answer is wrong, or None if it is proven right."""
    if answer.ray is not None:
        return _ray_fault(problem, answer.ray)
    with np.errstate(all="ignore"):
        errors = _entropic if "reg" in problem.options else _exact
        for name, error in errors(problem, answer):
            if not error <= TOLERANCE:
                return f"{name}: {error:.1e}"
    return None


def _ray_fault(problem: Problem, ray: Floats) -> str | None:
    """Hall's condition: all that moves leaves another source, or reaches one of these targets."""
    a, b = problem.a, problem.b
    sources, targets = ray[: len(a)] > 0, ray[len(a) :] < 0
    fixed = np.isinf(np.broadcast_to(problem.options.get("penalty", np.inf), 2))
    if not fixed.any():
        return "an unbalanced problem with no fixed side always has a plan"
    if np.isfinite(problem.matrix[sources][:, ~targets]).any():
        return "the ray's sources reach other targets"
    mass = problem.options.get("mass", (a if fixed[0] else b).sum())
    a, b = (own if firm else mass * (own > 0) for own, firm in zip((a, b), fixed, strict=True))
    if not a[~sources].sum() + b[targets].sum() < mass - 1e-14:
        return "the ray's targets can take all that must move"
    return None


def _missed(problem: Problem, rows: Floats, columns: Floats) -> float:
    """By how much of the mass these sums break the constraints."""
    over = np.concatenate((rows - problem.a, columns - problem.b))
    if (mass := problem.options.get("mass")) is None:
        return np.abs(over).sum() / problem.a.sum()
    return (np.maximum(over, 0).sum() + abs(rows.sum() - mass)) / mass


def _exact(problem: Problem, answer: Answer) -> Iterator[tuple[str, float]]:
    a, b, C, plan, g = problem.a, problem.b, problem.matrix, answer.plan.tocoo(), answer.g
    mass, cost = problem.options.get("mass", a.sum()), plan.data @ C[plan.coords]
    yield "negative mass", -plan.data.min() / mass
    yield "marginals", _missed(problem, plan.sum(axis=1), plan.sum(axis=0))
    # Lowered to where f ⊕ g ≤ C holds for every pair, any potentials bound the optimum.
    least = np.concatenate([(C[k : k + _ROWS] - g).min(axis=1) for k in range(0, len(a), _ROWS)])
    f, typical = np.minimum(answer.f, least), typical_size(C)
    size = np.abs(f) + a @ np.abs(f) + b @ np.abs(g) + typical
    yield "dual feasibility", ((answer.f - f) / size).max()
    bound = a @ f + b @ g
    if "mass" in problem.options:
        top_f, top_g = f[a > 0].max(), g[b > 0].max()
        bound = mass * (top_f + top_g) - a @ (top_f - f) - b @ (top_g - g)
    scale = abs(cost) + 1e-5 * mass * typical
    yield "gap", abs(cost - bound) / scale
    yield "reported cost", abs(answer.cost - cost) / scale


def _entropic(problem: Problem, answer: Answer) -> Iterator[tuple[str, float]]:
    """A plan of the form exp((f ⊕ g − C) / reg) with the right marginals is the optimum."""
    a, b, options, (_, plan, f, g, _) = problem.a, problem.b, problem.options, answer
    reg, rows, columns = options["reg"], plan.sum(axis=1), plan.sum(axis=0)
    mass = max(rows.sum(), 1e-280)
    # A far point's potential is large, and its rounding shows in the plan. That is allowed for,
    # but an offset of f against g that could have been taken off is not. Where half of the mass
    # lies far from the rest, the two sides' medians differ, and either is as good an origin.
    medians = sorted((_median(f, rows), _median(-g, columns)))
    offset = 0.0 if "penalty" in options else np.clip(0.0, *medians)
    f_size, g_size = (np.nan_to_num(np.abs(own), posinf=0) for own in (f - offset, g + offset))
    apart = cost = 0.0
    for own in (slice(k, k + _ROWS) for k in range(0, len(a), _ROWS)):
        C, given = problem.matrix[own], plan[own]
        exponent = (f[own, None] + g - C) / reg
        near = (exponent > -700) | (given != 0)
        rounding = _ROUNDING * (f_size[own, None] + g_size + np.abs(C))[near] / reg
        low, high = np.exp(exponent[near] - rounding), np.exp(exponent[near] + rounding)
        apart += np.abs(given[near] - np.clip(given[near], low, high)).sum()
        cost += given[near] @ C[near]
    yield "plan from the potentials", apart / mass
    yield "reported cost", abs(answer.cost - cost) / (abs(cost) + reg * mass)
    sides = (a, f, rows), (b, g, columns)
    if "penalty" in options:  # the sums at which the objective's slope vanishes
        missed = 0.0
        penalties = np.broadcast_to(options["penalty"], 2)
        for (masses, own, sums), penalty in zip(sides, penalties, strict=True):
            logs = np.log(masses)
            if penalty == np.inf:
                yield "fixed marginal", np.abs(sums - masses).sum() / mass
            else:
                wanted = np.exp(logs - (own - reg * logs) / penalty)
                missed += np.abs(sums - np.where(masses > 0, wanted, 0)).sum()
        yield "marginals", missed / mass
        return
    yield "marginals", _missed(problem, rows, columns)
    if "mass" in options:  # a bin with room must have the greatest potential of its side
        forgone = 0.0
        for masses, own, sums in sides:
            free = np.maximum(sums, 1e-300) * np.exp((own[masses > 0].max() - own) / reg)
            forgone += np.maximum(np.minimum(masses, free) - sums, 0)[masses > 0].sum()
        yield "room left in bins", forgone / mass


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]

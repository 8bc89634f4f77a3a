"""Derivatives of transport's optimal value, from the optimum alone.

By the envelope theorem the plan and the potentials may be held fixed. So the derivative by the
cost is P, and that by a source point is Σⱼ Pᵢⱼ ∂Cᵢⱼ/∂xᵢ. With φ = f − reg log a, that by a is

    f, less its mean                                  in balanced transport,
    f − max f                                         in partial transport,
    ρ (1 − exp(−φ / ρ)) + reg (Σb − exp(−φ / ρ))      under the penalty ρ.

Feydy, Séjourné, Vialard, Amari, Trouvé and Peyré, "Interpolating between optimal transport and MMD
using Sinkhorn divergences".
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.backends.transport.problem import (
    PartialProblem,
    Plan,
    TransportProblem,
    UnbalancedProblem,
)
from lpnet.core.arrays import Floats
from lpnet.core.errors import NoSolutionError
from lpnet.core.status import Status
from lpnet.costs.cost import Cost, Pairs, Tile, column_c_transform, sample_pairs
from lpnet.costs.function import FunctionCost
from lpnet.costs.gibbs.plans import applied, plan_tiles
from lpnet.costs.huge import HUGE, ordinary_size
from lpnet.costs.metrics import METRICS, weighted_slopes
from lpnet.costs.points import GridCost, PointCost
from lpnet.problems.clouds import given_points, is_padding

# Of the mean mass. The optimality test hardly sees a lighter bin, so its potential is found anew.
LIGHT = 1e-4


def require_gradient(name: Any, names: tuple[str, ...], status: Status) -> None:
    if not isinstance(name, str) or name not in names:
        listed = ", ".join(map(repr, names))
        raise ValueError(f"there is no gradient by {name!r}; choose from {listed}")
    if status is not Status.OPTIMAL:
        raise NoSolutionError(
            f"a gradient needs the optimum, but the solve ended with status '{status}'. "
            "For a cheaper gradient, loosen tol instead of stopping the solve"
        )


def by_masses(problem: TransportProblem, plan: Plan, axis: int, by_total: float = 0.0) -> Floats:
    """The derivative by a, for axis 0, or by b. A free total may have a further one of its own."""
    masses, reg = (problem.a, problem.b)[axis], problem.reg
    if isinstance(problem, UnbalancedProblem):
        return _penalised(problem, plan, axis, by_total)
    with np.errstate(all="ignore"):
        f = transforms(problem, plan, axis) + (reg * np.log(masses) if reg else 0.0)
        if not isinstance(problem, PartialProblem):
            return centred(f, problem, axis)
        cap = np.max((plan.f, plan.g)[axis], where=masses > 0, initial=-np.inf)
        return _where_defined(np.minimum(f - cap, 0.0) + by_total, problem.cost, axis)


def _penalised(problem: UnbalancedProblem, plan: Plan, axis: int, by_total: float) -> Floats:
    penalty, reg, others = problem.penalties[axis], problem.reg, (problem.b, problem.a)[axis]
    phi = transforms(problem, plan, axis, 1 + reg / penalty)
    if all(problem.fixed):
        return centred(phi, problem, axis)
    if penalty == np.inf:
        return _where_defined(phi + reg * (others.sum() - 1) + by_total, problem.cost, axis)
    with np.errstate(over="ignore"):
        gradient = reg * (others.sum() - 1) - (penalty + reg) * np.expm1(-phi / penalty)
    return _where_defined(gradient + by_total, problem.cost, axis)


def transforms(problem: TransportProblem, plan: Plan, axis: int, damping: float = 1.0) -> Floats:
    """φ for one side. A light or empty bin gets the other's (soft) c-transform, over `damping`.

    That is inf for a bin that has no allowed pair with any mass.
    """
    masses, others = (problem.a, problem.b)[axis], (problem.b, problem.a)[axis]
    own, theirs = (plan.f, plan.g) if axis == 0 else (plan.g, plan.f)
    light = np.flatnonzero(masses <= LIGHT * masses.mean())
    occupied = np.flatnonzero((others > 0) & (theirs > -np.inf))
    with np.errstate(all="ignore"):
        phi = own - (problem.reg * np.log(masses) if problem.reg else 0.0)
        phi[light] = np.inf
        if len(light) and len(occupied):
            cost = (
                problem.cost.restricted(light, occupied).transposed()
                if axis == 0
                else problem.cost.restricted(occupied, light)
            )
            soft = column_c_transform(cost, np.arange(len(occupied)), theirs[occupied], problem.reg)
            phi[light] = np.where(np.isfinite(soft), soft / damping, np.inf)
    return phi


def centred(gradient: Floats, problem: TransportProblem, axis: int) -> Floats:
    """Less its mean. An empty bin's huge slope counts as infinite, or it would drown the rest."""
    occupied = (problem.a, problem.b)[axis] > 0
    counted = np.isfinite(gradient) & ~is_padding(problem.cost, axis)
    if not (counted & occupied).any():
        return np.zeros(len(gradient))
    if not occupied.all():
        rows, columns = np.flatnonzero(problem.a), np.flatnonzero(problem.b)
        i, j = sample_pairs(len(rows), len(columns))
        typical = ordinary_size(problem.cost.at(rows[i], columns[j])) or 1.0
        size = max(np.abs(gradient[counted & occupied]).max(), typical)
        counted &= np.abs(gradient) <= HUGE * size
    return np.where(counted, gradient - gradient[counted].mean(), 0.0)


def _where_defined(gradient: Floats, cost: Cost, axis: int) -> Floats:
    """0 for padding and for infinite slopes, so that a step leaves such bins empty."""
    return np.where(np.isfinite(gradient) & ~is_padding(cost, axis), gradient, 0.0)


def by_points(problem: TransportProblem, plan: Plan, axis: int) -> Floats:
    """The derivative by a cloud's x, for axis 0, or by its y, in the shape that the user gave."""
    cost, (f, g, sparse) = problem.cost, plan
    if isinstance(cost, FunctionCost):
        raise ValueError(
            "the derivative of a cost function by its points is not known; "
            "apply the chain rule to the gradient by 'cost'"
        )
    if not isinstance(cost, PointCost) or isinstance(cost, GridCost):
        raise ValueError(f"a gradient by {'xy'[axis]!r} needs a PointCloud as the cost")
    points = given_points(cost)[axis]
    shape = (len(points),) if cost.vectors[axis] else points.shape
    if axis:
        cost, f, g = cost.transposed(), g, f
        sparse = sparse and Pairs(sparse.columns, sparse.rows, sparse.values)
    listed = sparse and sp.csr_array((sparse.values, sparse[:2]), shape=cost.shape)
    squared = cost.metric in ("sqeuclidean", "cosine") and cost.power == 1
    gradient = (_of_squares if squared else _of_any_metric)(cost, f, g, problem.reg, listed)
    return METRICS[cost.metric].pulled_back(points, gradient).reshape(shape)


def _of_squares(cost: PointCost, f: Floats, g: Floats, reg: float, listed: Any) -> Floats:
    """2 Σⱼ Pᵢⱼ (xᵢ − yⱼ) is a product with the plan, taken about a point that gets mass."""
    origin = cost.y[np.argmax(g > -np.inf if listed is None else listed.sum(axis=0))]
    values = np.column_stack((cost.y - origin, np.ones(len(g))))
    sums = applied(cost, f, g, reg, values) if listed is None else listed @ values
    return 2 * (sums[:, -1:] * (cost.x - origin) - sums[:, :-1])


def _of_any_metric(cost: PointCost, f: Floats, g: Floats, reg: float, listed: Any) -> Floats:
    gradient, metric = np.zeros(cost.x.shape), METRICS[cost.metric]

    def add(tile: Tile) -> None:
        columns = np.arange(len(g)) if tile.columns is None else tile.columns
        pairs = tile.start, tile.offset, columns, tile.values
        weighted_slopes(cost.x[tile.rows], cost.y, metric, cost.power, *pairs, gradient[tile.rows])

    if listed is None:
        plan_tiles(cost, f, g, reg, add)
    else:
        start = listed.indptr.astype(np.int64)
        add(Tile(0, start, start[:-1], listed.data, listed.indices.astype(np.int64)))
    return gradient

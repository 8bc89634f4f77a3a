"""A start for entropic transport on a line with the squared distance, from a few Gauss nodes.

The entropic plan is a smooth function of x and y at the scale √ε. So the masses within a cell of
that width can give way to their Gauss quadrature: q weighted nodes with the same first 2q moments.
The problem between the nodes is small, and the soft c-transforms of its potentials fit all points,
mostly to within the tolerance. They are only a guess, which the usual steps and test take over.

Golub and Welsch, "Calculation of Gauss quadrature rules".
"""

import math
from collections.abc import Generator

import numpy as np

from lpnet.backends.transport.entropic.balanced import solve_balanced
from lpnet.backends.transport.multiscale import Level
from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Step
from lpnet.costs.cost import column_c_transform
from lpnet.costs.monge import is_line, sorted_line
from lpnet.costs.points import GridCost, PointCost

_NODES = 8  # of a cell; with fewer, a plan that stretches the line severalfold needs further steps
_WORTHWHILE = 0.05  # the largest share of the pairs for which the smaller problem pays
_EXHAUSTED = 1e-6  # of a cell's width; a smaller spread means that it has no more distinct points
_WEIGHTLESS = 1e-13  # of a cell's mass; a lighter node comes from rounding
_ACCURACY = 0.3  # of `tol`, for the nodes' problem; the rest is left for the quadrature's error


def guess_from_nodes(
    level: Level, reg: float, tol: float
) -> Generator[Step[Plan], None, Plan | None]:
    """None if the cost is another, or the nodes would not be far fewer than the points."""
    a, b, cost = level[:3]
    if isinstance(cost, GridCost) or not is_line(cost) or (line := sorted_line(cost)).exponent != 2:
        return None
    origin = line.sources.points[len(a) // 2]  # beside a huge offset, the nodes would lose digits
    (x, p), (y, q) = (
        _nodes(side.points - origin, masses[side.order], math.sqrt(reg))
        for side, masses in ((line.sources, a), (line.targets, b))
    )
    if len(p) * len(q) > _WORTHWHILE * cost.entries:
        return None
    for step in solve_balanced(Level(p, q, _squared(x, y)), reg, _ACCURACY * tol, None, True):
        if step.converged and step.point is not None:
            plan = step.point()
            break
        yield Step(1.0, iterations=step.iterations, stage=step.stage)
    else:
        return None
    f, g = (
        column_c_transform(_squared(nodes, side.given - origin), np.arange(len(nodes)), own, reg)
        for side, nodes, own in ((line.sources, y, plan.g), (line.targets, x, plan.f))
    )
    return Plan(f + reg * np.log(a), g + reg * np.log(b))


def _squared(x: Floats, y: Floats) -> PointCost:
    return PointCost(x[:, None], y[:, None], "sqeuclidean")


def _nodes(points: Floats, masses: Floats, width: float) -> tuple[Floats, Floats]:
    """And their weights, for sorted points. Lanczos's recurrence gives each cell's Jacobi matrix,
    whose eigenvalues are the nodes. A cell with few points keeps those."""
    _, first, cell = np.unique(points // width, return_index=True, return_inverse=True)
    totals = np.add.reduceat(masses, first)
    t, jacobi = (points - points[first][cell]) / width, np.zeros((len(first), _NODES, _NODES))
    basis = [np.sqrt(masses / totals[cell])]
    for k in range(_NODES):
        image = t * basis[k]
        jacobi[:, k, k] = np.add.reduceat(image * basis[k], first)
        for earlier in reversed(basis):
            image -= np.add.reduceat(image * earlier, first)[cell] * earlier
        if k + 1 < _NODES:
            norms = np.sqrt(np.add.reduceat(image * image, first))
            jacobi[:, k + 1, k] = norms * (norms > _EXHAUSTED)
            basis.append(image / np.where(norms > _EXHAUSTED, norms, np.inf)[cell])
    places, vectors = np.linalg.eigh(jacobi)
    kept = (shares := np.square(vectors[:, 0])) > _WEIGHTLESS
    return (points[first, None] + width * places)[kept], (totals[:, None] * shares)[kept]

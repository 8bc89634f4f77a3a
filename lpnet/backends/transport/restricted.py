"""Transport on a growing list of pairs, solved by the network simplex within a box."""

import math
from collections.abc import Generator
from functools import cache
from typing import NamedTuple

import numpy as np

from lpnet.backends.flow.forest import Forest
from lpnet.backends.flow.simplex import NetworkSimplex, quantum, scattered
from lpnet.backends.transport.multiscale import Level, provisional
from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Certificate, Step
from lpnet.core.status import Status
from lpnet.costs.cost import Pairs, finite
from lpnet.costs.shortlist import cheapest

# A wider box routes the mass in fewer rounds, but with longer pivots and more rounding.
_GROWTH = 5.0  # of the box, when it widens
_LEAST_GAIN = 1e-15  # of a potential; a pair that gains less is not priced in
_NEGLIGIBLE_QUANTA = 1 << 12  # about 4e-15 of the mass: what rounding the masses may leave over


class NearOptimum(NamedTuple):
    """Potentials, and the pairs that are nearly tight, with their costs and their masses."""

    f: Floats
    g: Floats
    pairs: Pairs
    masses: Floats
    weights: Floats  # far above 1 for a pair that the optimum uses, and far below for the others


class RestrictedProblem:
    """The network simplex on a growing list of one level's pairs.

    The potentials stay within `box` of f and g. Mass that they cannot move stays unrouted.
    """

    def __init__(self, level: Level, finest: Level, f: Floats, g: Floats, box: float) -> None:
        self._level, self._finest, self._n = level, finest, len(f)
        self.largest = cache(level.cost.largest)
        self._unit = quantum(level.a.sum())
        supply = np.rint(np.concatenate((level.a, -level.b)) / self._unit).astype(np.int64)
        self._supply = supply
        self._negligible = _NEGLIGIBLE_QUANTA + abs(int(supply.sum()))
        self._centre = np.concatenate((finite(f), -g))
        self._simplex = NetworkSimplex(supply, self._centre, box)
        self.box, self.count, self.bins = box, 0, len(supply)
        self.unrouted = 1.0  # as a share of the mass, and 0 if it is negligible

    def optimise(self, pairs: Pairs) -> Generator[Step[Plan], None, bool]:
        """List these pairs too, and pivot to the optimum. Returns whether that took a pivot."""
        simplex, before = self._simplex, self._simplex.pivots
        if len(pairs.rows):
            order = scattered(len(pairs.rows))
            simplex.add_arcs(pairs.rows[order], self._n + pairs.columns[order], pairs.values[order])
            self.count += len(order)
        for _ in simplex.optimise():
            yield Step(math.inf, iterations=0, point=self.so_far)
        left = simplex.unrouted()
        self.unrouted = left * self._unit / self._level.a.sum() if left > self._negligible else 0.0
        return simplex.pivots > before

    def resume(self, used: Pairs) -> Generator[Step[Plan], None, None]:
        """Alone, the pairs that an earlier plan used rebuild its tree in cheap pivots."""
        costs = self._level.cost.at(used.rows, used.columns)
        yield from self.optimise(used._replace(values=costs).where(costs < np.inf))

    def cross_over(self, point: NearOptimum) -> None:
        """Take the pairs of a plan that is nearly optimal, and a forest of them to start from."""
        order = scattered(len(point.masses))
        rows, columns, self.count = point.pairs.rows[order], point.pairs.columns[order], len(order)
        self._simplex.add_arcs(rows, self._n + columns, point.pairs.values[order])
        arcs = (rows, self._n + columns, point.masses[order], point.weights[order])
        self._simplex.plant(Forest.carrying(self._supply, *arcs))

    def gaining(
        self, per_row: int, per_column: int, width: float, jitter: float, doubt: float = 1.0
    ) -> Pairs:
        """Of all pairs, some that gain more than `doubt` times their rounding; none only if none
        does. Each row's best is among them, unless `jitter` draws others."""
        (f, g, _), rounding = self.plan(moving=False), doubt * _LEAST_GAIN
        below = f - 2 * doubt * self._simplex.noise - rounding * np.abs(f)
        lowered = g - rounding * np.abs(g)
        return cheapest(self._level.cost, lowered, per_row, per_column, width, jitter, below)[0]

    def widen(self) -> None:
        self.box *= _GROWTH
        self._simplex.confine(self.box)

    def certificate(self) -> Certificate[Plan] | None:
        """For when no pair gains. Once no path can cost as much as the box, what is still unrouted
        has nowhere to go."""
        if self.box <= 4 * (len(self._centre) * self.largest() + np.abs(self._centre).max()):
            return None
        f, g, _ = self.plan(moving=False)
        return Certificate(Status.INFEASIBLE, np.concatenate(((f > 0) * 1.0, (g < 0) * -1.0)) + 0.0)

    def plan(self, moving: bool = True) -> Plan:
        potentials, n = self._simplex.potentials, self._n
        return Plan(potentials[:n], -potentials[n:], self._sparse_plan() if moving else None)

    def so_far(self) -> Plan:
        """It reads the simplex only when asked, which costs an ordinary solve nothing."""
        return provisional(self._finest, self._level, self.plan(), 0.0, 0.0)

    def report(self, gaining: Pairs, least_error: float = 0.0) -> Step[Plan]:
        error = max(self.unrouted, len(gaining.rows) / (self.count + 1), least_error)
        stage = "simplex on {} pairs of {} × {}".format(self.count, *self._level.cost.shape)
        return Step(error, point=self.so_far, stage=stage)

    def _sparse_plan(self) -> Pairs:
        (arcs, flows), (a, b) = self._simplex.flows(), self._level[:2]
        rows, heads = self._simplex.arcs(arcs)
        columns, masses = heads - self._n, flows.astype(float) * self._unit
        real = (flows > self._negligible) | (masses > 1e-9 * np.minimum(a[rows], b[columns]))
        return Pairs(rows, columns, masses).where(real)

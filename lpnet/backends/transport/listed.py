"""The network simplex on a growing list of one level's pairs."""

import math
from collections.abc import Callable, Generator

import numpy as np

from lpnet.backends.flow.simplex import NetworkSimplex, quantum, scattered
from lpnet.backends.transport.levels import Level
from lpnet.backends.transport.problem import Plan
from lpnet.backends.transport.provisional import provisional
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Certificate, Step
from lpnet.core.status import Status
from lpnet.costs.scans import Pairs, finite
from lpnet.costs.shortlist import shortlist

_ROUNDING = 1e-15  # of a potential; a pair that gains less is not priced in
_DUST = 1 << 12  # quanta, or about 4e-15 of the mass: what rounding the masses may leave over
_GROWTH = 5.0  # of the box


class Listed:
    """The potentials stay within `box` of f and g. Mass that they cannot move stays unrouted."""

    def __init__(self, level: Level, finest: Level, f: Floats, g: Floats, box: float) -> None:
        self._level, self._finest, self._n = level, finest, len(f)
        self._unit = quantum(level.a.sum())
        supply = np.rint(np.concatenate((level.a, -level.b)) / self._unit).astype(np.int64)
        self._dust = _DUST + abs(int(supply.sum()))
        self._centre = np.concatenate((finite(f), -g))
        self._simplex = NetworkSimplex(supply, self._centre, box)
        self.box, self.count = box, 0
        self.unrouted = 1.0  # as a share of the mass, and 0 if it is only dust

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
        self.unrouted = left * self._unit / self._level.a.sum() if left > self._dust else 0.0
        return simplex.pivots > before

    def resume(self, used: Pairs) -> Generator[Step[Plan], None, None]:
        """Alone, the pairs that an earlier plan used rebuild its tree in cheap pivots."""
        costs = self._level.cost.at(used.rows, used.columns)
        allowed = costs < np.inf
        yield from self.optimise(Pairs(used.rows[allowed], used.columns[allowed], costs[allowed]))

    def gaining(
        self, per_row: int, per_column: int, width: float, jitter: float, doubt: float = 1.0
    ) -> Pairs:
        """Of all pairs, some that gain more than `doubt` times their rounding; none only if none
        does. Each row's best is among them, unless `jitter` draws others."""
        (f, g, _), rounding = self.plan(moving=False), doubt * _ROUNDING
        below = f - 2 * doubt * self._simplex.noise - rounding * np.abs(f)
        return shortlist(
            self._level.cost, g - rounding * np.abs(g), per_row, per_column,
            width=width, below=below, jitter=jitter,
        )[0]  # fmt: skip

    def widen(self) -> None:
        self.box *= _GROWTH
        self._simplex.confine(self.box)

    def certificate(self, largest: Callable[[], float]) -> Certificate[Plan] | None:
        """For when no pair gains. Once no path can cost as much as the box, what is still unrouted
        has nowhere to go."""
        if self.box <= 4 * (len(self._centre) * largest() + np.abs(self._centre).max()):
            return None
        f, g, _ = self.plan(moving=False)
        return Certificate(Status.INFEASIBLE, np.concatenate(((f > 0) * 1.0, (g < 0) * -1.0)) + 0.0)

    def plan(self, moving: bool = True) -> Plan:
        potentials = self._simplex.potentials
        return Plan(
            potentials[: self._n], -potentials[self._n :], self._moves() if moving else None
        )

    def so_far(self) -> Plan:
        """It reads the simplex only when asked, which costs an ordinary solve nothing."""
        return provisional(self._finest, self._level, self.plan(), 0.0, 0.0)

    def report(self, gaining: Pairs, least_error: float = 0.0) -> Step[Plan]:
        error = max(self.unrouted, len(gaining.rows) / (self.count + 1), least_error)
        stage = "simplex on {} pairs of {} × {}".format(self.count, *self._level.cost.shape)
        return Step(error, point=self.so_far, stage=stage)

    def _moves(self) -> Pairs:
        (arcs, flows), (a, b) = self._simplex.flows(), self._level[:2]
        rows, heads = self._simplex.arcs(arcs)
        columns, masses = heads - self._n, flows.astype(float) * self._unit
        real = (flows > self._dust) | (masses > 1e-9 * np.minimum(a[rows], b[columns]))
        return Pairs(rows[real], columns[real], masses[real])

"""Exact transport: column generation with the network simplex, on a multiscale hierarchy.

An optimal plan uses at most n + m − 1 pairs. So the simplex solves a problem that is restricted to
a shortlist, and then all pairs are priced: those with Cᵢⱼ − fᵢ − gⱼ < 0 join, until none is left.
Each level's potentials choose the next one's shortlist, and centre the box that holds its
potentials. If that stops gaining, or its plan is refused, a plain route takes over.

Schmitzer and Schnörr, "A hierarchical approach to optimal transport"; Marsten, Hogan and
Blankenship, "The boxstep method for large-scale optimization".
"""

import math
from collections.abc import Generator
from functools import cache
from itertools import count, pairwise, takewhile

import numpy as np

from lpnet.backends.flow.simplex import NetworkSimplex, quantum, scattered
from lpnet.backends.transport.multiscale import Level, centre, multiscale, provisional
from lpnet.backends.transport.problem import Plan, claim, first_claim
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Certificate, Step, Steps
from lpnet.core.status import Status
from lpnet.costs.cost import Pairs, all_pairs, c_transform, finite, typical_cost
from lpnet.costs.huge import DROWNS
from lpnet.costs.shortlist import shortlist

# More pairs mean fewer rounds of pricing, but dearer pivots.
_ALL_PAIRS = 40_000  # up to here the simplex takes every pair at once, with no coarser level
_PER_ROW, _PER_COLUMN = 12, 4  # of the first shortlist
_PRICED = 4, 2  # pairs that join it in one round, per row and per column
_FEWEST, _MOST = 8, 64  # that a row adds in a round of the plain route, at first and at last

# In units of a level's spread. The widths are generous, for rows in sparse regions.
_FIRST_WIDTH, _PRICED_WIDTH, _JITTER, _FIRST_BOX = 60.0, 30.0, 0.02, 1.0

# A wider box routes the mass in fewer rounds, but with longer pivots and more rounding.
_GROWTH = 5.0  # of the box, when it widens
_NARROW_BOX = 200.0  # spreads; up to here it widens in every round that leaves mass unrouted
_ROUTING = 0.7  # beyond, it widens when a round leaves more than this share of the unrouted mass
_PLAIN_BOX = 1e-3  # of a typical cost: the first box of the plain route

_GOOD_ENOUGH = 0.02  # pairs per bin that may still gain when a coarse level ends
_COARSE_ERROR = 0.02  # the error below which a plan is better than the coarser level's, spread out
_USUAL_ROUNDS = 8  # of one level; after them pricing looks as far as the box reaches
_PATIENCE = 40  # rounds in which neither the unrouted mass nor the pairs that gain have halved

_POTENTIAL_ERROR = 1e-14  # of the largest potential, by which any other may be off
_LEAST_GAIN = 1e-15  # of a potential; a pair that gains less is not priced in
_NEGLIGIBLE_QUANTA = 1 << 12  # about 4e-15 of the mass: what rounding the masses may leave over


def exact(finest: Level, warm: Plan | None) -> Steps[Plan]:
    if warm is not None:
        hierarchy, g = [finest], warm.g
    else:
        hierarchy = multiscale(finest, _ALL_PAIRS)
        g = hierarchy[0].first_guess()
    for coarse, finer in pairwise(hierarchy):
        plan = yield from _shortlisted(coarse, hierarchy[-1], g)
        g = finer.refined(plan.f, 0.0) if plan else finer.first_guess()
    level = hierarchy[-1]
    for route in (_shortlisted(level, level, g, warm and warm.sparse), _plain(level, None)):
        plan = yield from route
        if plan is None:
            continue
        if plan.size() <= DROWNS * typical_cost(level.cost):
            yield claim(plan)
        # A wide box may have cost it some digits.
        yield claim((yield from _plain(level, plan)) or plan)
    return None


def optimum(level: Level, warm: Plan | None = None) -> Generator[Step[Plan], None, Plan | None]:
    """The exact plan, for a method that builds on it. None if forbidden pairs leave no plan."""
    return first_claim(takewhile(lambda step: step.certificate is None, exact(level, warm)))


def _shortlisted(
    level: Level, finest: Level, g: Floats, used: Pairs | None = None
) -> Generator[Step[Plan], None, Plan | None]:
    """One level's optimum, unless there is none or it is not near. An earlier plan `used` pairs."""
    cost, (n, m) = level.cost, level.cost.shape
    per_row = _PER_ROW * min(max(m // n, 1), 4)
    complete, final = cost.entries <= _ALL_PAIRS, level is finest
    if complete:
        pairs, f = all_pairs(cost), c_transform(cost, g)
        spread = typical_cost(cost) / _FIRST_BOX
    else:
        spread = level.spread(g, per_row)
        width, jitter = _FIRST_WIDTH * spread, _JITTER * spread
        pairs, f = shortlist(cost, g, per_row, _PER_COLUMN, width=width, jitter=jitter)
    restricted = RestrictedProblem(level, finest, f, g, _FIRST_BOX * spread)
    if used is not None and not complete:
        yield from restricted.resume(used)
    least, idle = np.full(2, np.inf), 0
    for rounds in count():
        if idle == _PATIENCE:
            break
        before = restricted.unrouted
        pivoted = yield from restricted.optimise(pairs)
        stuck = len(pairs.rows) > 0 and not pivoted
        # While the box is small, hardly a pair outside the shortlist can gain.
        if complete or stuck or (restricted.unrouted and restricted.box <= spread):
            pairs = pairs.where(slice(0))
        else:
            # Where points are sparse, potentials move by far more than the spread.
            width = max(_PRICED_WIDTH * spread, restricted.box * (rounds >= _USUAL_ROUNDS))
            pairs = restricted.gaining(*_PRICED, width, _JITTER * spread)
        yield restricted.report(pairs, 0.0 if final else _COARSE_ERROR)
        gaining, box = len(pairs.rows), restricted.box
        if restricted.unrouted:
            if not gaining and box > 1e3 * spread and (certificate := restricted.certificate()):
                if final:
                    yield Step(1.0, iterations=0, certificate=certificate)
                return None
            # The simplex's rounding grows with the box, so new pairs get their chance first.
            slow = restricted.unrouted > _ROUTING * before
            if not gaining or box < _NARROW_BOX * spread or (slow and box < restricted.largest()):
                restricted.widen()
        elif not gaining or (not final and gaining < _GOOD_ENOUGH * (n + m)):
            return restricted.plan(moving=final)
        left = np.array([restricted.unrouted, gaining])
        halved = left < least / 2
        least[halved], idle = left[halved], 0 if halved.any() or not gaining else idle + 1
    return None


def _plain(level: Level, start: Plan | None) -> Generator[Step[Plan], None, Plan | None]:
    """The optimum, if there is one, with no coarser level and no pair left out of pricing.

    It always ends. A round either pivots, and so lists a new pair; or doubts the rounding more; or,
    when no pair gains, widens the box. Pairs are finite, and the other two grow to a bound.

    The box is never much wider than the way from `start` to the optimum, and the simplex's
    rounding is in proportion to it. So from a good start this also regains lost digits.
    """
    start = start or Plan(np.zeros(len(level.a)), level.first_guess())
    cost, g = level.cost, start.g - centre(start.g, level.b)
    doubt = 1.0
    box = max(_PLAIN_BOX * typical_cost(cost), _POTENTIAL_ERROR * start.size())
    restricted = RestrictedProblem(level, level, finite(c_transform(cost, g)), g, box)
    if start.sparse is not None:
        yield from restricted.resume(start.sparse)
    pairs = shortlist(cost, g, _FEWEST, _FEWEST // 2)[0]
    for rounds in count():
        pivoted = yield from restricted.optimise(pairs)
        if rounds and len(pairs.rows) and not pivoted:
            doubt *= 2
        per_row = min(_FEWEST + rounds // 4, _MOST)
        pairs = restricted.gaining(per_row, per_row // 2, np.inf, 0.0, doubt)
        yield restricted.report(pairs)
        if len(pairs.rows):
            continue
        if not restricted.unrouted:
            break
        if certificate := restricted.certificate():
            yield Step(1.0, iterations=0, certificate=certificate)
            return None
        restricted.widen()
    return restricted.plan()


class RestrictedProblem:
    """The network simplex on a growing list of one level's pairs.

    The potentials stay within `box` of f and g. Mass that they cannot move stays unrouted.
    """

    def __init__(self, level: Level, finest: Level, f: Floats, g: Floats, box: float) -> None:
        self._level, self._finest, self._n = level, finest, len(f)
        self.largest = cache(level.cost.largest)
        self._unit = quantum(level.a.sum())
        supply = np.rint(np.concatenate((level.a, -level.b)) / self._unit).astype(np.int64)
        self._negligible = _NEGLIGIBLE_QUANTA + abs(int(supply.sum()))
        self._centre = np.concatenate((finite(f), -g))
        self._simplex = NetworkSimplex(supply, self._centre, box)
        self.box, self.count = box, 0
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

    def gaining(
        self, per_row: int, per_column: int, width: float, jitter: float, doubt: float = 1.0
    ) -> Pairs:
        """Of all pairs, some that gain more than `doubt` times their rounding; none only if none
        does. Each row's best is among them, unless `jitter` draws others."""
        (f, g, _), rounding = self.plan(moving=False), doubt * _LEAST_GAIN
        below = f - 2 * doubt * self._simplex.noise - rounding * np.abs(f)
        return shortlist(
            self._level.cost, g - rounding * np.abs(g), per_row, per_column,
            width=width, below=below, jitter=jitter,
        )[0]  # fmt: skip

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

"""Minimum-cost flow, as corrections to a flow and its potentials.

The first correction starts from the flow nearest zero, and is nearly always the whole answer.
The simplex counts in about 18 digits, so where the data span more, the optimality test rejects
it, and the next correction solves for what is left, in units of its own.
"""

import math
from collections.abc import Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from lpnet.backends.flow.network import Network, adds_exactly
from lpnet.backends.flow.routing import Routing, cycles
from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import Point
from lpnet.core.protocol import Proof, Step, Steps
from lpnet.core.status import Status
from lpnet.core.units import typical_size

_ROUNDING = 2e-15  # of a sum's terms
# Of a node's flows, in turn. The last exceeds any shortfall that is too small to be proved.
_ALLOWANCES = 2e-15, 2e-15, 1e-12, 1e-9, 1e-9
_STAND_IN = 1e4  # a capacity this far above the flows is at first taken to mean "no limit"
_FIRST_BOX = 0.25  # in typical costs; a few widenings take fewer pivots than one wide box


class _State(NamedTuple):
    flow: Floats
    potential: Floats


def network_steps(network: Network, problem: LinearProblem, tol: float) -> Steps[Point]:
    cold = _State(np.clip(0.0, network.lower, network.upper), np.zeros(len(network.supply)))
    if problem.warm is not None:
        warm = _State(*network.reduce(problem.warm))
        yield from _claimed(network, problem, _Correction(network, problem, warm))
    state = yield from _claimed(network, problem, _Correction(network, problem, cold))
    for allowance in _ALLOWANCES:
        correction = _Correction(network, problem, state, min(allowance, 0.1 * tol))
        state = yield from _claimed(network, problem, correction)
    return None


def _claimed(
    network: Network, problem: LinearProblem, correction: "_Correction"
) -> Generator[Step[Point], None, _State]:
    state = yield from correction.solve()
    yield Step(0.0, iterations=0, point=partial(_point, network, problem, state), converged=True)
    return state


def _point(network: Network, problem: LinearProblem, state: _State) -> Point:
    return problem.admissible(network.restore(*state))


def _share_lost(costs: Floats) -> float:
    return math.fsum(costs) / (math.fsum(np.abs(costs)) or 1.0)


class _Correction:
    """The ways in which a flow may change: forward along an arc, or backward, at reduced costs.

    A node may also trade `allowance` times its flows with the ground. That leaves the rounding
    of the data where it is small beside the flows.
    """

    def __init__(
        self,
        network: Network,
        problem: LinearProblem,
        start: _State,
        allowance: float = 0.0,
    ) -> None:
        self._network, self._problem, self._start = network, problem, start
        net, (flow, potential) = network, start
        self._supply, size = net.excess(flow)
        noise = 0.0 * size if net.whole and adds_exactly(size) else _ROUNDING * size
        self._supply[np.abs(self._supply) <= noise] = 0.0
        self._dust = 0.0 if allowance else float(noise.sum())
        cost = net.cost
        if potential.any():
            at_tail, at_head = potential[net.tail], potential[net.head]
            cost = cost - (at_tail - at_head)
            cost[np.abs(cost) <= _ROUNDING * (np.abs(at_tail) + np.abs(at_head))] = 0.0
        ahead, back = np.flatnonzero(flow < net.upper), np.flatnonzero(flow > net.lower)
        self._arc = np.concatenate((ahead, back))
        self._sign = np.repeat((1.0, -1.0), (len(ahead), len(back)))
        cost = self._sign * cost[self._arc]
        typical = typical_size(cost) or 1.0
        self._box = _FIRST_BOX * typical
        if allowance:  # only what is wrong needs to be resolved
            self._box = -float(cost.min(initial=0.0)) or typical_size(net.cost) or 1.0
        loose = np.flatnonzero(allowance * size)
        ground, share = np.full(len(loose), net.ground), allowance * size[loose]
        self._tail = np.concatenate((net.tail[ahead], net.head[back], loose, ground))
        self._head = np.concatenate((net.head[ahead], net.tail[back], ground, loose))
        self._cost = np.concatenate((cost, np.full(2 * len(loose), self._box)))
        self._room = np.concatenate(
            ((net.upper - flow)[ahead], (flow - net.lower)[back], share, share)
        )

    def solve(self) -> Generator[Step[Point], None, _State]:
        """Capacities are cut down to a reach, so that huge ones cost no digits.

        An optimal flow is made of paths, which carry the supply, and of cycles that gain, each
        with an arc of negative cost. The reach grows only if it holds such a cycle back.
        """
        room, total = self._room, float(np.abs(self._supply).sum())
        finite = room[room < np.inf]
        believed = _STAND_IN * (total or (float(finite.min()) if len(finite) else 1.0))
        counted = (self._cost < 0) & (room <= believed)
        reach = 2 * (total + float(room[counted].sum())) or 1.0
        first = True
        while True:
            cut_down = np.minimum(room, reach)
            routing = Routing(self._tail, self._head, self._cost, cut_down, self._supply, self._box)
            yield from self._follow(routing, total or reach)
            for cut in routing.cuts:
                proof: Proof[Point] = Proof(Status.INFEASIBLE, self._network.by_row(cut))
                yield Step(math.inf, iterations=0, proof=proof)
            (arcs, flows), potential = routing.flows(), routing.simplex.potentials
            state = self._moved(arcs, flows, potential)
            held = arcs[(flows == reach) & (room[arcs] > reach)]
            gain = potential[self._tail[held]] - potential[self._head[held]] - self._cost[held]
            if not (gain > routing.simplex.noise).any():
                return state
            if first:
                yield from self._endless_cycles(state)
            elif not (finite > believed).any():
                return state
            if (finite > believed).any() and not first:
                believed = _STAND_IN * float(finite[finite > believed].min())
            first, reach = False, max(reach, 2 * (total + float(finite[finite <= believed].sum())))
            if reach == math.inf:
                return state

    def _follow(self, routing: Routing, total: float) -> Generator[Step[Point], None, None]:
        for finished in routing.run(self._dust):
            point = partial(self._point, *routing.flows(), routing.simplex.potentials)
            stage = f"{routing.simplex.pivots} pivots" if finished else None
            yield Step(routing.unrouted / total, iterations=int(finished), point=point, stage=stage)

    def _endless_cycles(self, feasible: _State) -> Generator[Step[Point], None, None]:
        """A ray, from the best circulation of at most one unit on each arc without a capacity."""
        net, free = self._network, np.flatnonzero(self._room == np.inf)
        arcs = self._tail[free], self._head[free], self._cost[free]
        routing = Routing(*arcs, np.ones(len(free)), np.zeros(len(net.supply)), self._box)
        for _ in routing.run():
            yield Step(math.inf, iterations=0)
        used = free[routing.flows()[0]]
        loops = [used[cycle] for cycle in cycles(self._tail[used], self._head[used])]
        # Beside a cycle whose huge costs cancel, another's gain would pass for rounding.
        best = min(loops, key=lambda loop: _share_lost(self._cost[loop]), default=used)
        ray = sums_by(self._arc[best], self._sign[best], len(net.cost))
        proof = Proof(Status.UNBOUNDED, ray[: net.columns], _point(net, self._problem, feasible))
        yield Step(math.inf, iterations=0, proof=proof)

    def _moved(self, arcs: Indices, flows: Floats, potential: Floats) -> _State:
        net, real = self._network, arcs < len(self._arc)
        arcs, flows = arcs[real], flows[real]
        change = sums_by(self._arc[arcs], self._sign[arcs] * flows, len(net.cost))
        flow = np.clip(self._start.flow + change, net.lower, net.upper)
        # An arc that has used all its room lies on its bound, whatever the sum's rounding.
        full = arcs[change[self._arc[arcs]] == self._sign[arcs] * self._room[arcs]]
        own = self._arc[full]
        flow[own] = np.where(self._sign[full] > 0, net.upper[own], net.lower[own])
        return _State(flow, self._start.potential + (potential - potential[-1]))

    def _point(self, arcs: Indices, flows: Floats, potential: Floats) -> Point:
        return _point(self._network, self._problem, self._moved(arcs, flows, potential))

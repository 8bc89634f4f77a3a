"""Minimum-cost flow by the network simplex, as corrections to a flow and its potentials.

    minimise cᵀx over lower ≤ x ≤ upper   subject to   outflow − inflow = supply at each node

A correction is an optimal flow in the residual network, at the reduced costs c − π[tail] + π[head].
The first starts from the flow nearest zero, and is nearly always the whole answer. The simplex
counts in about 18 digits, so where the data span more, the optimality test rejects it, and the
next correction solves for what is left, in units of its own. Huge costs: see `costs/huge.py`.

Ahuja, Magnanti and Orlin, "Network flows"; Gleixner, Steffy and Wolter, "Iterative refinement for
linear programming".
"""

import math
from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lpnet.backends.flow.network import FlowNetwork, adds_exactly, joined
from lpnet.backends.flow.routing import Routing, endless_cycles, may_hide_a_cycle
from lpnet.backends.flow.simplex import stride
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.jit import kernel, scalar_loop
from lpnet.core.noise import magnitudes
from lpnet.core.program import Point
from lpnet.core.protocol import Certificate, Step, Steps
from lpnet.core.scaling import typical_size
from lpnet.core.status import Status
from lpnet.costs.huge import HUGE, ROUNDS, ordinary_size, reduced

_SUM_ERROR = 2e-15  # the share of a sum's terms that its rounding may leave
# Of a node's flows, in turn. The last exceeds any shortfall that is too small to be proved.
_ALLOWANCES = 2e-15, 2e-15, 1e-12, 1e-9, 1e-9
_STAND_IN = 1e4  # a capacity this far above the flows is at first taken to mean "no limit"
_DROWNS = 1e10  # a potential this many times a cost leaves the simplex four digits of it
_PROGRESS = 1e-3  # of the potentials, which one round must leave at most for another to follow
_FIRST_BOX = 1.0  # in typical costs; a few widenings take fewer pivots than one wide box
_SAMPLE = 1000  # costs whose median sizes the first box; more would only take longer to sort


class _State(NamedTuple):
    flow: Floats
    potential: Floats


def network_steps(network: FlowNetwork, problem: LinearProblem, tol: float) -> Steps[Point]:
    cold = _State(np.clip(0.0, network.lower, network.upper), np.zeros(len(network.supply)))
    if problem.warm is not None:
        warm = _State(*network.reduce(problem.warm))
        yield from _claimed(network, problem, _Correction(network, problem, warm))
    state = yield from _claimed(network, problem, _Correction(network, problem, cold), tol)
    for attempt, allowance in enumerate(_ALLOWANCES):
        start = _centred(network, state) if attempt else state
        correction = _Correction(network, problem, start, min(allowance, 0.1 * tol))
        state = yield from _claimed(network, problem, correction)
    return None


def _claimed(
    network: FlowNetwork, problem: LinearProblem, correction: "_Correction", tol: float = math.inf
) -> Generator[Step[Point], None, _State]:
    """A flow that misses some node's supply by more than `tol` of its own flows is not claimed:
    beside far heavier nodes, the optimality test would take that for rounding. Nor is one that
    leaves more than `tol` of its cost to be saved on arcs too narrow for the simplex to count."""
    state = yield from correction.solve()
    if may_hide_a_cycle(network, state.potential):
        yield from _unbounded(network, problem, state)
    state = yield from _recentred(network, problem, state)
    excess, size = network.excess(state.flow)
    served = not ((np.abs(excess) > tol * size) & (network.supply != 0)).any()
    paid, forgone = _paid_and_forgone(*network[:5], *state, _SUM_ERROR * size.max())
    done = served and not forgone > tol * paid
    yield Step(0.0, iterations=0, point=partial(_point, network, problem, state), converged=done)
    return state


@kernel
def _paid_and_forgone(
    tail: Indices,
    head: Indices,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    flow: Floats,
    potential: Floats,
    narrow: float,
) -> tuple[float, float]:
    """Σ |cost × flow|, and what the arcs within `narrow` of their better bound would save there."""
    paid = forgone = 0.0
    for arc in range(len(flow)):
        scalar_loop()
        paid += abs(cost[arc] * flow[arc])
        price = cost[arc] - (potential[tail[arc]] - potential[head[arc]])
        room = flow[arc] - lower[arc] if price > 0 else upper[arc] - flow[arc]
        forgone += abs(price * room) if room < narrow else 0.0
    return paid, forgone


def _point(network: FlowNetwork, problem: LinearProblem, state: _State) -> Point:
    return problem.admissible(network.restore(*state))


def _recentred(
    network: FlowNetwork, problem: LinearProblem, state: _State
) -> Generator[Step[Point], None, _State]:
    """Potentials whose rounding hides small costs come off the costs, and the rest is solved."""
    (flow, potential), limit = state, _DROWNS * magnitudes(network.cost)[0]
    high, low, latest = network.cost, np.zeros(len(flow)), potential
    for _ in range(ROUNDS):
        if not np.abs(latest).max() > limit:
            break
        high, low = reduced(high, low, latest[network.tail], -latest[network.head])
        rest = _Correction(network._replace(cost=high), problem, _State(flow, 0.0 * latest))
        before = np.abs(latest).max()
        flow, latest = yield from rest.solve(with_points=False)
        potential = potential + latest
        if np.abs(latest).max() > _PROGRESS * before:
            break
    return _State(flow, potential)


def _centred(network: FlowNetwork, state: _State) -> _State:
    """In each part that the ground does not fix, the busiest node's potential becomes zero.

    Rounding in a node's flows counts in the gap by that node's potential.
    """
    nodes = len(network.supply)
    links = sp.coo_array((np.ones(len(network.tail)), (network.tail, network.head)), (nodes, nodes))
    parts, part = connected_components(links, directed=False)
    order, level = np.argsort(network.excess(state.flow)[1], kind="stable"), np.zeros(parts)
    level[part[order]] = state.potential[order]  # the last of each part stays
    level[part[network.ground]] = 0.0
    return _State(state.flow, state.potential - level[part])


def _unbounded(
    network: FlowNetwork, problem: LinearProblem, feasible: _State
) -> Generator[Step[Point], None, None]:
    for ray in endless_cycles(network):
        step: Step[Point] = Step(math.inf, iterations=0)
        if ray is not None:
            point = _point(network, problem, feasible)
            step.certificate = Certificate(Status.UNBOUNDED, ray[: network.columns], point)
        yield step


class _Correction:
    """The ways in which a flow may change: forward along an arc, or backward, at reduced costs.

    A node may also trade `allowance` times its flows with the ground. That leaves the rounding
    of the data where it is small beside the flows.
    """

    def __init__(
        self, network: FlowNetwork, problem: LinearProblem, start: _State, allowance: float = 0.0
    ) -> None:
        self._network, self._problem, self._start = network, problem, start
        net, (flow, potential) = network, start
        self._supply, size = net.excess(flow)
        noise = 0.0 * size if net.whole and adds_exactly(size) else _SUM_ERROR * size
        self._supply[np.abs(self._supply) <= noise] = 0.0
        self._negligible = 0.0 if allowance else float(noise.sum())
        cost = net.cost
        if potential.any():
            at_tail, at_head = potential[net.tail], potential[net.head]
            cost = cost - (at_tail - at_head)
            cost[np.abs(cost) <= _SUM_ERROR * (np.abs(at_tail) + np.abs(at_head))] = 0.0
        count = int(np.count_nonzero(flow < net.upper) + np.count_nonzero(flow > net.lower))
        (self._way, tail, head), (price, room) = (
            np.empty((3, count), np.int64),
            np.empty((2, count)),
        )
        arcs = net.tail, net.head, cost, net.lower, net.upper, flow
        _list_ways(*arcs, stride(count), self._way, tail, head, price, room)
        if allowance:  # only what is wrong needs to be resolved
            self._box = -float(price.min(initial=0.0)) or typical_size(net.cost) or 1.0
        else:
            least, most = magnitudes(price)
            sample = ordinary_size(price[:_SAMPLE]) if most <= HUGE * least else 0.0
            self._box = _FIRST_BOX * (sample or ordinary_size(price) or 1.0)
        loose = np.flatnonzero(allowance * size)
        ground, share = np.full(len(loose), net.ground), allowance * size[loose]
        self._tail = joined(tail, np.concatenate((loose, ground)))
        self._head = joined(head, np.concatenate((ground, loose)))
        self._cost = joined(price, np.full(2 * len(loose), self._box))
        self._room = joined(room, np.concatenate((share, share)))

    def solve(self, with_points: bool = True) -> Generator[Step[Point], None, _State]:
        """Capacities are cut down to a reach, so that huge ones cost no digits.

        An optimal flow is made of paths, which carry the supply, and of cycles that gain, each
        with an arc of negative cost. The reach grows only if it holds such a cycle back.
        """
        room, total = self._room, float(np.abs(self._supply).sum())
        least = float(room.min(initial=np.inf))
        believed = _STAND_IN * (total or (least if least < math.inf else 1.0))
        counted = (self._cost < 0) & (room <= believed)
        reach = 2 * (total + float(room[counted].sum())) or 1.0
        first = True
        while True:
            routing = Routing(
                self._tail, self._head, self._cost, room, reach, self._supply, self._box
            )
            yield from self._follow(routing, total or reach, with_points)
            for ray in map(self._network.by_row, routing.cuts):
                yield Step(math.inf, iterations=0, certificate=Certificate(Status.INFEASIBLE, ray))
            (arcs, flows), potential = routing.flows(), routing.simplex.potentials
            state = self._moved(arcs, flows, potential)
            held = arcs[(flows == reach) & (room[arcs] > reach)]
            gain = potential[self._tail[held]] - potential[self._head[held]] - self._cost[held]
            if not (gain > routing.simplex.noise).any():
                return state
            finite = room[room < np.inf]
            if first:
                yield from _unbounded(self._network, self._problem, state)
            elif not (finite > believed).any():
                return state
            if (finite > believed).any() and not first:
                believed = _STAND_IN * float(finite[finite > believed].min())
            first, reach = False, max(reach, 2 * (total + float(finite[finite <= believed].sum())))
            if reach == math.inf:
                return state

    def _follow(self, routing: Routing, total: float, with_points: bool) -> Iterator[Step[Point]]:
        point = partial(self._point, routing) if with_points else None
        for finished in routing.run(self._negligible):
            stage = f"{routing.simplex.pivots} pivots" if finished else None
            yield Step(routing.unrouted / total, iterations=int(finished), point=point, stage=stage)

    def _moved(self, arcs: Indices, flows: Floats, potential: Floats) -> _State:
        net, real = self._network, arcs < len(self._way)
        arcs, flows = arcs[real], flows[real]
        ahead = self._way[arcs] >= 0
        own, sign = np.where(ahead, self._way[arcs], ~self._way[arcs]), np.where(ahead, 1.0, -1.0)
        flow = sums_by(own, sign * flows, len(net.cost))
        change, lower, upper = flow[own], net.lower[own], net.upper[own]
        flow += self._start.flow
        flow[own] = np.minimum(np.maximum(flow[own], lower), upper)
        # An arc that has used all its room lies on its bound, whatever the sum's rounding.
        full = change == sign * self._room[arcs]
        flow[own[full]] = np.where(ahead, upper, lower)[full]
        return _State(flow, self._start.potential + (potential - potential[-1]))

    def _point(self, routing: Routing) -> Point:
        """It reads the simplex only when asked, which costs an ordinary solve nothing."""
        state = self._moved(*routing.flows(), routing.simplex.potentials)
        return _point(self._network, self._problem, state)


@kernel
def _list_ways(
    tail: Indices,
    head: Indices,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    flow: Floats,
    step: int,
    way: Indices,
    start: Indices,
    end: Indices,
    price: Floats,
    room: Floats,
) -> None:
    """The residual network, scattered by `step`. Way j goes along arc j, and way ~j against it."""
    k, count = 0, len(way)
    for j in range(len(flow)):
        if flow[j] < upper[j]:
            way[k], start[k], end[k] = j, tail[j], head[j]
            price[k], room[k] = cost[j], upper[j] - flow[j]
            k += step - count * (k + step >= count)
        if flow[j] > lower[j]:
            way[k], start[k], end[k] = ~j, head[j], tail[j]
            price[k], room[k] = -cost[j], flow[j] - lower[j]
            k += step - count * (k + step >= count)

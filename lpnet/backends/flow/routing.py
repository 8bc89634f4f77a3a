"""One run of the network simplex: route supplies over arcs of finite capacity, or find a cut.

A cut that supply cannot cross proves a problem infeasible. A cycle of negative cost that no bound
stops proves it unbounded, and is found as a circulation of one unit.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from lpnet.backends.flow.network import FlowNetwork, send
from lpnet.backends.flow.simplex import NetworkSimplex, quantum, scattered
from lpnet.core.arrays import Floats, Indices, Mask, sums_by
from lpnet.core.noise import magnitudes
from lpnet.core.scaling import typical_size

_GROWTH = 4.0  # of the box; a larger one takes fewer widenings, but longer pivots
_CANCELS = 0.5  # of the gaining arcs' capacity, which may be left to send if they start full
_WIDEST = 1e306  # a wider box would overflow
_HIDDEN = 1e-9  # of the largest potential; a gain below it may pass the optimality test
_TIER = 1e4  # between the largest costs of two searches for a cycle; within it none is drowned


class Routing:
    """Flows between zero and the lesser of `room` and `reach`, on arcs that come `scattered`.

    The last node's supply is whatever balances the others'.

    Attributes
    ----------
    unrouted
        The supply and demand that have found no path, so far.
    cuts
        If they never will, the nodes that the supply can reach, and minus those that can reach the
        demand, as indicators.
    """

    def __init__(
        self,
        tail: Indices,
        head: Indices,
        cost: Floats,
        room: Floats,
        reach: float,
        supply: Floats,
        box: float,
    ) -> None:
        self._tail, self._head, nodes = tail, head, len(supply)
        self._room = room = np.minimum(room, reach)
        # No arc, artificial or not, can carry more than all that may pass through one node.
        through = np.zeros(nodes)
        send(tail, head, room, np.zeros(nodes), through)
        self.unrouted = float(np.abs(supply).sum())
        self._unit = quantum(float(max(through.max(), room.max(initial=0.0))) + 2 * self.unrouted)
        self._capacity = np.empty(len(room), np.int64)
        np.rint(room / self._unit, out=self._capacity, casting="unsafe")
        counted = np.rint(supply / self._unit).astype(np.int64)
        counted[-1] -= counted.sum()
        inexact = np.count_nonzero(counted[:-1] * self._unit != supply[:-1])
        self._rounding = 2 * inexact * self._unit
        self._box = math.ldexp(0.5, math.frexp(box)[1])  # whole costs then give whole potentials
        full = self._likely_full(cost, reach, supply)
        np.subtract.at(counted, tail[full], self._capacity[full])
        np.add.at(counted, head[full], self._capacity[full])
        self.simplex = NetworkSimplex(counted, np.zeros(nodes), self._box)
        self.simplex.add_arcs(tail, head, cost, self._capacity)
        self.simplex.fill(full)
        self.cuts: list[Floats] = []

    def run(self, negligible: float = 0.0) -> Iterator[bool]:
        """Widen the box until the unrouted mass is `negligible`. Yields whether a width is done."""
        while True:
            for _ in self.simplex.optimise():
                yield False
            before, self.unrouted = self.unrouted, self.simplex.unrouted() * self._unit
            yield True
            if self.unrouted <= negligible + self._rounding or self._box > _WIDEST:
                return
            if self.unrouted >= before and self._find_cuts():
                return
            self._box *= _GROWTH
            self.simplex.confine(self._box)

    def flows(self) -> tuple[Indices, Floats]:
        """The arcs that carry flow, and their flows. A full arc carries exactly its room."""
        arcs, counts = self.simplex.flows()
        return arcs, np.where(counts == self._capacity[arcs], self._room[arcs], counts * self._unit)

    def _likely_full(self, cost: Floats, reach: float, supply: Floats) -> Indices:
        """The arcs that gain, if their flows mostly cancel at the nodes. Each saves a pivot.

        Where they do not, as in an assignment for the most profit, most would have to be emptied.
        """
        gaining = np.flatnonzero(cost < 0)
        gaining = gaining[self._room[gaining] < reach]
        left, room = supply.copy(), self._room[gaining]
        send(self._tail[gaining], self._head[gaining], room, left, np.zeros(len(left)))
        cancels = np.abs(left).sum() <= self.unrouted + _CANCELS * room.sum()
        return gaining if cancels else gaining[:0]

    def _find_cuts(self) -> bool:
        (used, counts), spare = self.simplex.flows(), self._capacity.copy()
        spare[used] -= counts
        start = np.concatenate((self._tail[spare > 0], self._head[used]))
        end = np.concatenate((self._head[spare > 0], self._tail[used]))
        left = self.simplex.left_over()
        downstream = _reached(start, end, left > 0)
        if (left[downstream] < 0).any():
            return False
        self.cuts = [downstream.astype(float), -_reached(end, start, left < 0).astype(float)]
        return True


def _reached(start: Indices, end: Indices, sources: Mask) -> Mask:
    nodes, first = len(sources), np.flatnonzero(sources)
    links = np.append(start, np.full(len(first), nodes)), np.append(end, first)
    graph = sp.csr_array((np.ones(len(links[0])), links), shape=(nodes + 1, nodes + 1))
    reached = np.zeros(nodes + 1, bool)
    reached[breadth_first_order(graph, nodes, return_predecessors=False)] = True
    return reached[:-1]


def may_hide_a_cycle(network: FlowNetwork, potential: Floats) -> bool:
    """Whether an arc gains without limit, but too little to show beside the potentials."""
    cost, hidden = network.cost, _HIDDEN * np.abs(potential).max()
    if magnitudes(cost)[0] >= hidden:
        return False
    small = np.flatnonzero(np.abs(cost) < hidden)
    limits = np.where(cost[small] < 0, network.upper[small], -network.lower[small])
    return bool(((cost[small] != 0) & (limits == np.inf)).any())


def endless_cycles(net: FlowNetwork) -> Iterator[Floats | None]:
    """Rays, each from the best circulation of at most one unit on the arcs without a limit.

    Huge costs would drown a cycle of small ones, so they are left out tier by tier.
    None is a pause.
    """
    ahead, back = np.flatnonzero(net.upper == np.inf), np.flatnonzero(net.lower == -np.inf)
    arc, sign = np.append(ahead, back), np.repeat((1.0, -1.0), (len(ahead), len(back)))
    tail = np.append(net.tail[ahead], net.head[back])
    head = np.append(net.head[ahead], net.tail[back])
    cost, tier = sign * net.cost[arc], scattered(len(arc))
    while (cost[tier] < 0).any():
        arcs, box = (tail[tier], head[tier], cost[tier]), typical_size(cost[tier])
        routing = Routing(*arcs, np.ones(len(tier)), 1.0, np.zeros(len(net.supply)), box)
        for _ in routing.run():
            yield None
        used = tier[routing.flows()[0]]
        loops = [used[cycle] for cycle in _cycles(tail[used], head[used])]
        # Beside a cycle whose huge costs cancel, another's gain would pass for rounding.
        best = min(loops, key=lambda loop: _share_lost(cost[loop]), default=used)
        yield sums_by(arc[best], sign[best], len(net.cost))
        sizes = np.abs(cost[tier])
        tier = tier[sizes < sizes.max() / _TIER]


def _share_lost(costs: Floats) -> float:
    return math.fsum(costs) / (math.fsum(np.abs(costs)) or 1.0)


def _cycles(tail: Indices, head: Indices) -> Iterator[list[int]]:
    """Split arcs that enter each node as often as they leave it into simple cycles."""
    leaving: dict[int, list[int]] = {}
    for arc, node in enumerate(tail.tolist()):
        leaving.setdefault(node, []).append(arc)
    for node in leaving:
        path: list[int] = []
        place: dict[int, int] = {}
        while leaving.get(node):
            place[node] = len(path)
            path.append(leaving[node].pop())
            node = int(head[path[-1]])
            if node in place:
                cycle, path[place[node] :] = path[place[node] :], []
                for arc in cycle:
                    del place[int(tail[arc])]
                yield cycle

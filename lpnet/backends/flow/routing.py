"""One run of the simplex: route some supplies over arcs of finite capacity, or find a cut."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from lpnet.backends.flow.simplex import NetworkSimplex, quantum, scattered
from lpnet.core.arrays import Floats, Indices, Mask, sums_by

_GROWTH = 4.0  # of the box
_WIDEST = 1e306


class Routing:
    """Flows between zero and `room`. The last node's supply is whatever balances the others'.

    Attributes:
        unrouted: The supply and demand that have found no path, so far.
        cuts: If they never will, the nodes that the supply can reach, and minus those that can
            reach the demand, as indicators.
    """

    def __init__(
        self, tail: Indices, head: Indices, cost: Floats, room: Floats, supply: Floats, box: float
    ) -> None:
        self._tail, self._head, self._room, nodes = tail, head, room, len(supply)
        # No arc, artificial or not, can carry more than all that may pass through one node.
        through = sums_by(tail, room, nodes) + sums_by(head, room, nodes)
        self.unrouted = float(np.abs(supply).sum())
        self._unit = quantum(float(through.max()) + 2 * self.unrouted)
        self._capacity = np.rint(room / self._unit).astype(np.int64)
        counted = np.rint(supply / self._unit).astype(np.int64)
        counted[-1] -= counted.sum()
        inexact = np.count_nonzero(counted[:-1] * self._unit != supply[:-1])
        self._rounding = 2 * inexact * self._unit
        self._box = math.ldexp(0.5, math.frexp(box)[1])  # whole costs then give whole potentials
        self._order = order = scattered(len(cost))
        self.simplex = NetworkSimplex(counted, np.zeros(nodes), self._box)
        self.simplex.add_arcs(tail[order], head[order], cost[order], self._capacity[order])
        self.cuts: list[Floats] = []

    def run(self, dust: float = 0.0) -> Iterator[bool]:
        """Widen the box until at most `dust` is unrouted. Yields whether a width is finished."""
        while True:
            for _ in self.simplex.optimise():
                yield False
            before, self.unrouted = self.unrouted, self.simplex.unrouted() * self._unit
            yield True
            if self.unrouted <= dust + self._rounding or self._box > _WIDEST:
                return
            if self.unrouted >= before and self._find_cuts():
                return
            self._box *= _GROWTH
            self.simplex.confine(self._box)

    def flows(self) -> tuple[Indices, Floats]:
        """The arcs that carry flow, and their flows. A full arc carries exactly its room."""
        numbers, counts = self.simplex.flows()
        arcs = self._order[numbers]
        return arcs, np.where(counts == self._capacity[arcs], self._room[arcs], counts * self._unit)

    def _find_cuts(self) -> bool:
        numbers, counts = self.simplex.flows()
        used, spare = self._order[numbers], self._capacity.copy()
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

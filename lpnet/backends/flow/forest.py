"""A forest from which the network simplex starts, and the way to one from any flow.

Arcs are taken in order of their weight. One that closes a cycle hands its flow to the rest of that
cycle, until it or another arc is empty and leaves. Where an interior point has split the flow among
equally cheap paths, that ends at a vertex of the same cost.
"""

from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel

_LEAST_WEIGHT = 1e-4  # a lighter arc is too surely empty to be worth a place in the forest


class Forest(NamedTuple):
    """Trees that hang from a root, which comes after the last node.

    Each node has an `arc` to its `parent`, and a subtree of some `size` that has `sent` this much
    over that arc. `place` is its position in preorder, for the root too.
    """

    parent: Indices
    arc: Indices
    sent: Indices
    size: Indices
    place: Indices

    @classmethod
    def of_lone_nodes(cls, supply: Indices) -> "Forest":
        n = len(supply)
        ones, place = np.ones(n, np.int64), np.arange(1, n + 2) % (n + 1)
        return cls(n * ones, -ones, supply, ones, place)

    @classmethod
    def carrying(
        cls, supply: Indices, tail: Indices, head: Indices, flow: Floats, weight: Floats
    ) -> "Forest":
        """From a flow that nearly meets the supplies. An arc of weight below 1 counts as empty."""
        n, arcs = len(supply), np.flatnonzero(weight > _LEAST_WEIGHT)
        arcs = arcs[np.argsort(-weight[arcs])]
        parent, above, group, mark = np.full((4, n), -1)
        tail, carriers = tail[arcs], np.count_nonzero(weight > 1)
        _cancel_cycles(tail, head[arcs], flow[arcs], carriers, parent, above, group, mark)
        sent, size = supply.copy(), np.ones(n, np.int64)
        place, order, waiting = np.zeros((3, n + 1), np.int64)
        _route(tail, parent, above, sent, size, place, order, waiting)
        return cls(parent, np.append(arcs, -1)[above], sent, size, place)


@kernel
def _cancel_cycles(
    tail: Indices,
    head: Indices,
    flow: Floats,
    carriers: int,
    parent: Indices,
    above: Indices,
    group: Indices,
    mark: Indices,
) -> None:
    """Only the first arcs are `carriers`. `group` leads to a node with minus its tree's size."""
    for arc in range(len(tail)):
        # In the end u hangs from v, and the path from u up to `out`, or to its top, is reversed.
        u, v, out = tail[arc], head[arc], -1
        one, two = u, v
        while group[one] >= 0:
            one = group[one]
        while group[two] >= 0:
            two = group[two]
        if one != two:
            if group[one] < group[two]:
                one, two, u, v = two, one, v, u
            group[two] += group[one]
            group[one] = two
        elif arc < carriers:
            join, other, mark[u], mark[v] = u, v, arc, arc
            while parent[join] < 0 or mark[parent[join]] != arc:  # the two ends climb in turn
                if parent[join] >= 0:
                    join = parent[join]
                    mark[join] = arc
                join, other = other, join
            join, amount, low = parent[join], flow[arc], u
            for pushing in range(2):
                for side in range(2):
                    node = v if side else u
                    while node != join:
                        against = (tail[above[node]] == node) == (side == 1)
                        if pushing:
                            flow[above[node]] += -amount if against else amount
                        elif against and flow[above[node]] < amount:
                            amount, out, low = flow[above[node]], node, v if side else u
                        node = parent[node]
            flow[arc] -= amount
            u, v = low if out >= 0 else -1, u + v - low
        else:
            u = -1
        link = arc
        while u >= 0:
            following = parent[u] if u != out else -1
            parent[u], above[u], v, link = v, link, u, above[u]
            u = following


@kernel
def _route(
    tail: Indices,
    parent: Indices,
    above: Indices,
    sent: Indices,
    size: Indices,
    place: Indices,
    order: Indices,
    waiting: Indices,
) -> None:
    """The supplies go up from the leaves. An arc that would carry nothing, or less, is cut."""
    root, count = len(parent), 0
    for node in range(root):
        waiting[parent[node] if parent[node] >= 0 else root] += 1
    for node in range(root):
        while node >= 0 and waiting[node] == 0:
            waiting[node], order[count], up = -1, node, parent[node]
            count += 1
            if up >= 0 and (sent[node] if tail[above[node]] == node else -sent[node]) > 0:
                sent[up] += sent[node]
                size[up] += size[node]
            else:
                parent[node] = root
            waiting[up if up >= 0 else root] -= 1
            node = up
    vacant = waiting  # the first place under each node that no child has taken
    vacant[root] = 1
    for k in range(root - 1, -1, -1):
        node = order[k]
        place[node] = vacant[parent[node]]
        vacant[parent[node]] += size[node]
        vacant[node] = place[node] + 1

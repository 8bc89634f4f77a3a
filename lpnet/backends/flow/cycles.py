"""Cycles of negative cost that no bound stops, which make a flow problem unbounded."""

import math
from collections.abc import Iterator

import numpy as np

from lpnet.backends.flow.network import Network
from lpnet.backends.flow.routing import Routing
from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.scaling import typical_size

_HIDDEN = 1e-9  # of the largest potential; a gain below it may pass the optimality test
_TIER = 1e4  # between one search's largest cost and the next's


def may_hide_a_cycle(network: Network, potential: Floats) -> bool:
    """Whether an arc gains without limit, but too little to show beside the potentials."""
    cost = network.cost
    small = np.flatnonzero(np.abs(cost) < _HIDDEN * np.abs(potential).max())
    limits = np.where(cost[small] < 0, network.upper[small], -network.lower[small])
    return bool(((cost[small] != 0) & (limits == np.inf)).any())


def endless_cycles(network: Network) -> Iterator[Floats | None]:
    """Rays, each from the best circulation of at most one unit on the arcs without a limit.

    Huge costs would drown a cycle of small ones, so they are left out tier by tier.
    None is a pause.
    """
    net = network
    ahead, back = np.flatnonzero(net.upper == np.inf), np.flatnonzero(net.lower == -np.inf)
    arc, sign = np.append(ahead, back), np.repeat((1.0, -1.0), (len(ahead), len(back)))
    tail, head = (
        np.append(net.tail[ahead], net.head[back]),
        np.append(net.head[ahead], net.tail[back]),
    )
    cost, tier = sign * net.cost[arc], np.arange(len(arc))
    while (cost[tier] < 0).any():
        arcs, box = (tail[tier], head[tier], cost[tier]), typical_size(cost[tier])
        routing = Routing(*arcs, np.ones(len(tier)), np.zeros(len(net.supply)), box)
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

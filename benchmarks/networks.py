"""Flow problems as arrays of whole numbers: DIMACS files, and drawn networks of four kinds."""

import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Indices


class Network(NamedTuple):
    """Nodes are numbered from zero, and arcs are sorted by their ends, as LEMON needs them."""

    supply: Indices
    tail: Indices
    head: Indices
    lower: Indices
    capacity: Indices
    cost: Indices


def _network(supply: Indices, tail: Indices, head: Indices, *numbers: Indices) -> Network:
    order = np.lexsort((head, tail))
    return Network(supply, *(values[order] for values in (tail, head, *numbers)))


def dimacs(path: Path) -> Network:
    with gzip.open(path, "rt") as file:
        lines = [fields for line in file if (fields := line.split())]
    supply = np.zeros(next(int(f[2]) for f in lines if f[0] == "p"), np.int64)
    for _, node, amount in (f for f in lines if f[0] == "n"):
        supply[int(node) - 1] = int(amount)
    tail, head, *numbers = np.array([f[1:] for f in lines if f[0] == "a"], np.int64).T
    return _network(supply, tail - 1, head - 1, *numbers)


def without_negative_costs(net: Network) -> tuple[Network, int]:
    """The same problem, with each gaining arc full and reversed, and the cost of filling them."""
    gains, supply = net.cost < 0, net.supply.copy()
    sent = net.capacity * gains
    np.subtract.at(supply, net.tail, sent)
    np.add.at(supply, net.head, sent)
    ends = np.where(gains, net.head, net.tail), np.where(gains, net.tail, net.head)
    bounds = net.lower * ~gains, net.capacity - net.lower * gains
    return _network(supply, *ends, *bounds, np.abs(net.cost)), int(net.cost @ sent)


def _terminals(rng: np.random.Generator, nodes: int, count: int, each: int) -> Indices:
    """Supplies for `count` sources and as many sinks, of about `each`."""
    supply, chosen = np.zeros(nodes, np.int64), rng.choice(nodes, (2, count), replace=False)
    supply[chosen] = rng.multinomial(each * count, np.full(count, 1 / count), 2) * [[1], [-1]]
    return supply


def roads(arcs: int) -> Network:
    """A grid of two-way streets, with a wide and fast road along every eighth line."""
    rng, side = np.random.default_rng(0), round((arcs / 4) ** 0.5)
    node = np.arange(side * side).reshape(side, side)
    one, other = np.append(node[:, :-1], node.T[:, :-1]), np.append(node[:, 1:], node.T[:, 1:])
    main = np.tile(np.arange(side).repeat(side - 1) % 8 == 0, 4)
    cost = np.tile(rng.integers(30, 300, len(one)), 2) // np.where(main, 3, 1)
    capacity = np.where(main, 200, rng.integers(40, 80, len(cost)))
    ends = np.append(one, other), np.append(other, one)
    return _network(_terminals(rng, side * side, side, 50), *ends, 0 * cost, capacity, cost)


def schedule(arcs: int) -> Network:
    """Places at each of many times. Goods wait, or travel to one of four places in a few steps."""
    rng, places = np.random.default_rng(0), round((arcs / 5) ** 0.5)
    node, goal = np.arange(places * places), rng.integers(places, size=(4, places))
    goal[0] = np.roll(node[:places], 1)  # a round trip, so that every place is served
    steps, (time, place) = rng.integers(1, 4, goal.shape), np.divmod(node, places)
    head = np.append(node + places, (time + steps[:, place]) * places + goal[:, place])
    fares = (20 * steps + rng.integers(40, size=goal.shape))[:, place]
    cost = np.append(rng.integers(1, 5, places)[place], fares + rng.integers(10, size=fares.shape))
    capacity = np.append(np.full(len(node), 10**6), rng.integers(5, 40, fares.size))
    supply, third = np.zeros(len(node), np.int64), len(node) // 3
    orders = np.abs(_terminals(rng, third, third // 20, 20))
    supply[:third], supply[-third:] = orders, -rng.permutation(orders)
    columns = np.array([np.tile(node, 5), head, 0 * cost, capacity, cost])
    return _network(supply, *columns[:, head < len(node)])


def shipping(arcs: int) -> Network:
    """From every depot to every shop in a square, by distance, with a limit on each route."""
    rng, depots = np.random.default_rng(0), round((arcs / 4) ** 0.5)
    tail, shop = np.divmod(np.arange(4 * depots**2), 4 * depots)
    where, wanted = rng.random((5 * depots, 2)), rng.integers(10, 100, 4 * depots)
    cost = (1000 * np.hypot(*(where[tail] - where[depots + shop]).T)).astype(np.int64)
    supply = np.append(rng.multinomial(wanted.sum(), np.full(depots, 1 / depots)), -wanted)
    return _network(supply, tail, depots + shop, 0 * cost, rng.integers(20, 80, len(cost)), cost)


def random_sparse(arcs: int) -> Network:
    """Four arcs to a node, one of which belongs to a dear ring that can carry everything."""
    rng, nodes = np.random.default_rng(0), arcs // 4
    ring, (tail, head) = rng.permutation(nodes), rng.integers(nodes, size=(2, 3 * nodes))
    cost = np.append(np.full(nodes, 10_000), rng.integers(1, 10_000, len(tail)))
    capacity = np.append(np.full(nodes, 100 * nodes), rng.integers(1, 1000, len(tail)))
    ends = np.append(ring, tail), np.append(np.roll(ring, 1), head)
    return _network(_terminals(rng, nodes, nodes // 20, 300), *ends, 0 * cost, capacity, cost)


KINDS = roads, schedule, shipping, random_sparse

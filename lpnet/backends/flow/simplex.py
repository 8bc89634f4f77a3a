"""The primal network simplex, which starts from guessed potentials and takes arcs as it goes.

A basis is a spanning tree, whose arcs have the reduced cost c − π[tail] + π[head] = 0. A pivot adds
an arc that gains, and pushes flow round its cycle until another leaves. Flows are whole numbers,
so ties are exact, and a strongly feasible tree rules out cycling (Cunningham, "A network simplex
method").

Every node has an artificial arc to a root and one from it. They cost the guess plus or minus a
penalty, which confines the potentials to a box around the guess. With a small penalty the tree is
a forest of small pieces and pivots are cheap. The caller widens the box until those arcs are empty.
"""

import math
from collections.abc import Generator

import numpy as np

from lpnet.backends.flow.forest import Forest
from lpnet.backends.flow.pivots import (
    AT_LOWER,
    AT_UPPER,
    FOLLOWING,
    GROUP,
    IN_TREE,
    LINKS,
    NODE,
    OPTIMAL,
    PARENT,
    PAUSED,
    PREVIOUS,
    UNBOUNDED,
    UNLIMITED,
    pivot,
    refresh_potentials,
    renumber,
)
from lpnet.core.arrays import Floats, Indices
from lpnet.core.scaling import typical_size

_LEAST_GAIN = 1e-14  # of the largest potential; a reduced cost within it is taken as zero
_WORK_PER_CALL = 50_000_000  # entries visited between returns to the driver
_WORK_PER_ARC = 80  # between renumberings; less keeps the tree in better order, at a pass each
_CACHED_NODES = 2000  # a smaller tree fits the nearest caches in any order
_BLOCK = 0.7  # arcs priced together, over the root of their number; more choose better


def quantum(largest_flow: float) -> float:
    """The power of two in which flows are counted: about 1e-18 of the largest."""
    return math.ldexp(1.0, max(math.frexp(largest_flow)[1] - 60, -1074))


def stride(count: int) -> int:
    """A step that visits each of `count` places in a ring once, and keeps neighbours far apart."""
    step = int(0.618 * count) + 1
    while math.gcd(step, count) > 1:
        step += 1
    return step


def scattered(count: int) -> Indices:
    """A permutation that puts unrelated arcs into each block that the simplex prices."""
    return np.arange(count) * stride(count) % count


class NetworkSimplex:
    """Minimum-cost flow with whole-number supplies: each node's outflow less its inflow."""

    def __init__(self, supply: Indices, guess: Floats, penalty: float) -> None:
        n = self._nodes = len(supply)
        # Arc v leads from node v to the root, n, and arc n + v leads back. Loops fill up a group.
        count = self._artificial = max(2 * n, GROUP)
        self._tail, self._head = np.full((2, count), n, np.uint32)
        self._number = np.arange(n + 1, dtype=np.uint32)  # in the tree, of the caller's nodes
        self._tail[:n] = self._head[n : 2 * n] = self._number[:n]
        self._cost, self._capacity = np.empty(count), np.full(count, UNLIMITED)
        self._state = np.empty(count, np.int8)
        self._tree, self._links = np.zeros(n + 1, NODE), np.empty((LINKS, n + 1), np.uint32)
        self.plant(Forest.of_lone_nodes(supply))
        self._potential, self._cursor = np.empty(n + 1), np.zeros(2, np.int64)
        self.noise = 0.0  # no arc gains more than this at the optimum
        # Costs are kept less the guess, so that one node's huge potential drowns no other's.
        self._guess, self._guess_size = guess, typical_size(guess)
        self.confine(penalty)

    def confine(self, penalty: float) -> None:
        """Keep each potential within `penalty` of its guess."""
        self._cost[: self._artificial] = penalty

    def add_arcs(
        self, tail: Indices, head: Indices, cost: Floats, capacity: Indices | None = None
    ) -> None:
        if capacity is None:
            capacity = np.full(len(cost), UNLIMITED)
        if self._guess_size:
            cost = cost - self._guess[tail] + self._guess[head]
        self._cursor[0] = len(self._cost)
        self._tail = np.concatenate((self._tail, self._number.take(tail)))
        self._head = np.concatenate((self._head, self._number.take(head)))
        self._cost = np.concatenate((self._cost, cost))
        self._capacity = np.concatenate((self._capacity, capacity))
        self._state = np.concatenate((self._state, np.full(len(cost), AT_LOWER, np.int8)))

    def fill(self, numbers: Indices) -> None:
        """Start with these arcs full. The supplies must be what is left to send after that."""
        own = numbers + self._artificial
        self._tail[own], self._head[own] = self._head[own], self._tail[own]
        self._cost[own], self._state[own] = -self._cost[own], AT_UPPER

    def plant(self, forest: Forest) -> None:
        """Start from this forest, whose arcs are unlimited, and numbered as they were added."""
        n, tree, gives = self._nodes, self._tree, forest.sent >= 0
        nodes, given = np.arange(n + 1), self._given().astype(np.uint32)
        self._tail, self._head, self._number[:] = given[self._tail], given[self._head], nodes
        size, place = np.append(forest.size, n + 1), forest.place
        preorder = np.empty(n + 1, np.int64)
        preorder[place] = nodes
        links, up = self._links, np.where(gives, UNLIMITED, 0) - forest.sent
        links[PARENT, :n], links[PARENT, n] = forest.parent, n + 1
        links[FOLLOWING] = preorder.take(place + 1, mode="wrap")
        links[PREVIOUS] = preorder[place - 1]
        tree["size"], tree["last"] = size, preorder[place + size - 1]
        tree["up"][:n], tree["down"][:n], tree["rises"][:n] = up, UNLIMITED - up, gives
        arc = np.where(forest.parent == n, nodes[:n] + n * ~gives, forest.arc + self._artificial)
        tree["arc"][:n] = arc
        self._state[:] = AT_LOWER
        self._state[arc] = IN_TREE

    def optimise(self) -> Generator[None, None, bool]:
        """Pivot to the optimum, pausing now and then. Returns False if a cycle gains for ever."""
        arcs = self._tail, self._head, self._cost, self._capacity, self._state
        tree = self._tree, self._links, self._potential
        listed = np.zeros(max(2, int(_BLOCK * math.sqrt(len(self._cost)) / GROUP)), np.uint32)
        large, rounding = self._nodes > _CACHED_NODES, _LEAST_GAIN
        budget = min(_WORK_PER_CALL, (_WORK_PER_ARC if large else 1000) * len(self._cost))
        while True:
            largest = refresh_potentials(self._cost, *tree)
            self.noise = rounding * (largest + 0.1 * self._guess_size)
            before = self._cursor[1]
            end = pivot(*arcs, *tree, listed, self.noise, budget, self._cursor)
            if end == PAUSED:
                if large:
                    old = self._tree.copy(), self._potential.copy()
                    renumber(self._tail, self._head, self._number, *tree, *old)
                yield
            elif end == UNBOUNDED or self._cursor[1] == before:
                return end == OPTIMAL
            else:  # fresh potentials may show more to gain, but rounding must not be chased
                rounding *= 1.5

    @property
    def pivots(self) -> int:
        return int(self._cursor[1])

    @property
    def potentials(self) -> Floats:
        """π, with cost − π[tail] + π[head] ≥ 0 on each arc that may carry more."""
        return self._guess + (self._potential[self._number[:-1]] - self._potential[-1])

    def unrouted(self) -> int:
        """The flow on the artificial arcs."""
        return int(np.abs(self.left_over()).sum(dtype=float))

    def left_over(self) -> Indices:
        """What each node sends to the root, less what it takes from there."""
        tree = self._tree[:-1]
        sent = np.where(tree["rises"], tree["down"], -tree["up"])
        return np.where(self._links[PARENT, :-1] == self._nodes, sent, 0)[self._number[:-1]]

    def flows(self) -> tuple[Indices, Indices]:
        """The arcs that carry flow, numbered in the order added, and their flows."""
        tree = self._tree[:-1]
        full = np.flatnonzero(self._state == AT_UPPER)
        arcs = np.concatenate((tree["arc"], full)) - self._artificial
        in_tree = np.where(tree["rises"], tree["down"], tree["up"])
        flows = np.concatenate((in_tree, self._capacity[full]))
        used = (arcs >= 0) & (flows > 0)
        return arcs[used], flows[used]

    def arcs(self, numbers: Indices) -> tuple[Indices, Indices]:
        """The tails and heads of some arcs that have no capacity."""
        own, node = numbers + self._artificial, self._given()
        return node[self._tail[own]], node[self._head[own]]

    def _given(self) -> Indices:
        """The caller's number for each node of the tree."""
        given = np.empty(self._nodes + 1, np.int64)
        given[self._number] = np.arange(self._nodes + 1)
        return given

"""The primal network simplex, which starts from guessed potentials and takes arcs as it goes.

A basis is a spanning tree, whose arcs have the reduced cost c − π[tail] + π[head] = 0. A pivot adds
an arc that gains, and pushes flow round its cycle until another leaves. Flows are whole numbers,
so ties are exact, and a strongly feasible tree rules out cycling (Cunningham, "A network simplex
method"). The tree is threaded in preorder: a subtree is the run from a node to its `LAST`.

Every node has an artificial arc to a root and one from it. They cost the guess plus or minus a
penalty, which confines the potentials to a box around the guess. With a small penalty the tree is
a forest of small pieces and pivots are cheap. The caller widens the box until those arcs are empty.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpnet.backends.flow.forest import Forest
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, scalar_loop
from lpnet.core.products import Unsigned
from lpnet.core.scaling import typical_size

_LEAST_GAIN = 1e-14  # of the largest potential; a reduced cost within it is taken as zero
_WORK_PER_CALL = 50_000_000  # entries visited between returns to the driver
_BLOCK = 0.3  # arcs priced together, over the root of their number; more choose better
# The columns of the tree, which has a row per node. ARC joins the node to its PARENT, and RISES
# if it points there. UP and DOWN are how much more may flow along it in either direction.
PARENT, SIZE, UP, DOWN, ARC, RISES, LAST, PREVIOUS, FIELDS = range(9)

AT_LOWER, IN_TREE, AT_UPPER = 1, 0, -1  # an arc's state, and the sign of its gain
UNLIMITED = 1 << 62  # a capacity; no flow may exceed a quarter of it
OPTIMAL, PAUSED, UNBOUNDED = range(3)  # how a call of `_pivot` ends

_U: Any = np.uint64
_I: Any = np.int64


def quantum(largest_flow: float) -> float:
    """The power of two in which flows are counted: about 1e-18 of the largest."""
    return math.ldexp(1.0, max(math.frexp(largest_flow)[1] - 60, -1074))


def scattered(count: int) -> Indices:
    """A permutation that puts unrelated arcs into each block that the simplex prices."""
    stride = int(0.618 * count) + 1
    while math.gcd(stride, count) > 1:
        stride += 1
    return np.arange(count) * stride % count


class NetworkSimplex:
    """Minimum-cost flow with whole-number supplies: each node's outflow less its inflow."""

    def __init__(self, supply: Indices, guess: Floats, penalty: float) -> None:
        n = self._nodes = len(supply)
        # Arc v leads from node v to the root, n, and arc n + v leads back.
        self._tail, self._head = np.full((2, 2 * n), n, np.uint32)
        self._tail[:n] = self._head[n:] = np.arange(n)
        self._cost, self._capacity = np.empty(2 * n), np.full(2 * n, UNLIMITED)
        self._state = np.empty(2 * n, np.int8)
        self._tree, self._following = (
            np.empty((n + 1, FIELDS), np.int64),
            np.empty(n + 1, np.uint32),
        )
        self.plant(Forest.of_lone_nodes(supply))
        self._potential, self._cursor = np.empty(n + 1), np.zeros(2, np.int64)
        self.noise = 0.0  # no arc gains more than this at the optimum
        # Costs are kept less the guess, so that one node's huge potential drowns no other's.
        self._guess, self._guess_size = guess, typical_size(guess)
        self.confine(penalty)

    def confine(self, penalty: float) -> None:
        """Keep each potential within `penalty` of its guess."""
        self._cost[: 2 * self._nodes] = penalty

    def add_arcs(
        self, tail: Indices, head: Indices, cost: Floats, capacity: Indices | None = None
    ) -> None:
        if capacity is None:
            capacity = np.full(len(cost), UNLIMITED)
        self._cursor[0] = len(self._cost)
        self._tail = np.concatenate((self._tail, tail), dtype=np.uint32, casting="unsafe")
        self._head = np.concatenate((self._head, head), dtype=np.uint32, casting="unsafe")
        self._cost = np.concatenate((self._cost, cost - self._guess[tail] + self._guess[head]))
        self._capacity = np.concatenate((self._capacity, capacity))
        self._state = np.concatenate((self._state, np.full(len(cost), AT_LOWER, np.int8)))

    def plant(self, forest: Forest) -> None:
        """Start from this forest, whose arcs are unlimited, and numbered as they were added."""
        n, tree, gives = self._nodes, self._tree, forest.sent >= 0
        nodes, size, place = np.arange(n + 1), np.append(forest.size, n + 1), forest.place
        preorder = np.empty(n + 1, np.int64)
        preorder[place] = nodes
        tree[:n, PARENT], tree[:, SIZE] = forest.parent, size
        tree[:, LAST], tree[:, PREVIOUS] = preorder[place + size - 1], preorder[place - 1]
        tree[:n, UP] = np.where(gives, UNLIMITED, 0) - forest.sent
        tree[:n, DOWN] = UNLIMITED - tree[:n, UP]
        tree[:n, ARC] = np.where(forest.parent == n, nodes[:n] + n * ~gives, forest.arc + 2 * n)
        tree[:n, RISES] = gives
        tree[n, [PARENT, UP, DOWN, ARC, RISES]] = -1, 0, 0, -1, 0
        self._following[:] = preorder.take(place + 1, mode="wrap")
        self._state[:] = AT_LOWER
        self._state[tree[:n, ARC]] = IN_TREE

    def optimise(self) -> Generator[None, None, bool]:
        """Pivot to the optimum, pausing now and then. Returns False if a cycle gains for ever."""
        arcs = self._tail, self._head, self._cost, self._capacity, self._state
        tree = self._tree, self._following, self._potential
        block = max(16, int(_BLOCK * math.sqrt(len(self._cost))))
        budget, rounding = min(_WORK_PER_CALL, 1000 * len(self._cost)), _LEAST_GAIN
        while True:
            _refresh_potentials(self._cost, *tree)
            self.noise = rounding * (float(np.abs(self._potential).max()) + 0.1 * self._guess_size)
            before = self._cursor[1]
            end = _pivot(*arcs, *tree, self.noise, block, budget, self._cursor)
            if end == PAUSED:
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
        return self._guess + (self._potential[:-1] - self._potential[-1])

    def unrouted(self) -> int:
        """The flow on the artificial arcs."""
        return int(np.abs(self.left_over()).sum(dtype=float))

    def left_over(self) -> Indices:
        """What each node sends to the root, less what it takes from there."""
        tree = self._tree[:-1]
        sent = np.where(tree[:, RISES], tree[:, DOWN], -tree[:, UP])
        return np.where(tree[:, PARENT] == self._nodes, sent, 0)

    def flows(self) -> tuple[Indices, Indices]:
        """The arcs that carry flow, numbered in the order added, and their flows."""
        tree = self._tree[:-1]
        full = np.flatnonzero(self._state == AT_UPPER)
        arcs = np.concatenate((tree[:, ARC], full)) - 2 * self._nodes
        in_tree = np.where(tree[:, RISES], tree[:, DOWN], tree[:, UP])
        flows = np.concatenate((in_tree, self._capacity[full]))
        used = (arcs >= 0) & (flows > 0)
        return arcs[used], flows[used]

    def arcs(self, numbers: Indices) -> tuple[Indices, Indices]:
        """The tails and heads of some arcs."""
        own = numbers + 2 * self._nodes
        return self._tail[own].astype(np.int64), self._head[own].astype(np.int64)


@kernel
def _pivot(
    tail: Unsigned,
    head: Unsigned,
    cost: Floats,
    capacity: Indices,
    state: NDArray[np.int8],
    tree: Indices,
    following: Unsigned,
    potential: Floats,
    noise: float,
    block: int,
    budget: int,
    cursor: Indices,
) -> int:
    """Pivot until no arc gains more than `noise`, or about `budget` entries have been visited.

    The reduced cost is cost − potential[tail] + potential[head]. `cursor` holds the arc at which
    pricing goes on and the number of pivots so far.
    """
    arcs, nodes = len(tail), len(potential)
    while budget > 0:
        # The best arc of the first block that has one.
        entering, best, seen = -1, -noise, 0
        while entering < 0 and seen < arcs:
            begin = cursor[0]
            end = min(begin + block, arcs)
            for arc in range(_U(begin), _U(end)):
                scalar_loop()
                gain = state[arc] * (cost[arc] - potential[tail[arc]] + potential[head[arc]])
                if gain < best:
                    entering, best = _I(arc), gain
            seen += end - begin
            cursor[0] = end if end < arcs else 0
        if entering < 0:
            return OPTIMAL
        budget -= seen
        cursor[1] += 1

        # Flow goes down the tree to `source`, over the arc, and up from `sink`. Of the arcs that
        # block it, the last one from the top leaves.
        source, sink = _I(tail[entering]), _I(head[entering])
        if state[entering] == AT_UPPER:
            source, sink = sink, source
        u, v, fall_node, rise_node = source, sink, -1, -1
        falling = rising = UNLIMITED + 1
        while u != v:
            if tree[_U(u), SIZE] < tree[_U(v), SIZE]:
                if tree[_U(u), DOWN] < falling:
                    falling, fall_node = tree[_U(u), DOWN], u
                u = tree[_U(u), PARENT]
            else:
                if tree[_U(v), UP] <= rising:
                    rising, rise_node = tree[_U(v), UP], v
                v = tree[_U(v), PARENT]
        join, amount = u, min(falling, rising, capacity[entering])
        if amount > UNLIMITED // 2:
            return UNBOUNDED
        if rising == amount:
            out, inside, outside = rise_node, sink, source
        elif capacity[entering] == amount:
            out, inside, outside = -1, sink, source
        else:
            out, inside, outside = fall_node, source, sink

        # The subtree under `out` moves to the other side of the cycle.
        moved = tree[out, SIZE] if out >= 0 else 0
        for side in range(2):
            node, push = (sink, amount) if side else (source, -amount)
            growth = moved if node == outside else 0
            while node != join:
                tree[_U(node), UP] -= push
                tree[_U(node), DOWN] += push
                tree[_U(node), SIZE] += growth
                if node == out:
                    growth = -moved
                node = tree[_U(node), PARENT]
                budget -= 4
        if out < 0:
            state[entering] = -state[entering]
            continue
        empty = tree[out, DOWN if tree[out, RISES] else UP] == 0
        state[tree[out, ARC]] = AT_LOWER if empty else AT_UPPER

        before, end = tree[out, PREVIOUS], tree[out, LAST]
        after = _I(following[end])
        following[before], tree[after, PREVIOUS] = after, before
        node = tree[out, PARENT]
        while node >= 0 and tree[node, LAST] == end:
            tree[node, LAST] = before
            node = tree[node, PARENT]

        # Reverse the path from `inside` up to `out`. In the new preorder each node of it comes
        # after its old child's subtree, with the two runs of its own that lay around that.
        rises = _I(inside == tail[entering])
        up, down = capacity[entering] - amount, amount
        if inside == sink:
            up, down = down, up
        state[entering] = IN_TREE
        node, parent, arc_above, size = inside, outside, entering, moved
        end, child_before, child_last, child_after = tree[inside, LAST], -1, -1, -1
        while True:
            own_before, own_last = tree[node, PREVIOUS], tree[node, LAST]
            own_after = child_after if own_last == child_last else _I(following[own_last])
            if node != inside:
                following[end], tree[node, PREVIOUS], end = node, end, child_before
                if own_last != child_last:
                    following[end], tree[child_after, PREVIOUS], end = child_after, end, own_last
            child_before, child_last, child_after = own_before, own_last, own_after
            above = tree[node, PARENT]
            tree[node, PARENT], parent = parent, node
            tree[node, ARC], arc_above = arc_above, tree[node, ARC]
            tree[node, RISES], rises = rises, 1 - tree[node, RISES]
            tree[node, UP], tree[node, DOWN], up, down = up, down, tree[node, DOWN], tree[node, UP]
            tree[node, SIZE], size = size, moved - tree[node, SIZE]
            if node == out:
                break
            node = above
        while node != outside:
            tree[node, LAST] = end
            node = tree[node, PARENT]

        after = _I(following[outside])
        following[outside], tree[inside, PREVIOUS] = inside, outside
        following[end], tree[after, PREVIOUS] = after, end
        while node >= 0 and tree[node, LAST] == outside:
            tree[node, LAST] = end
            node = tree[node, PARENT]

        # Only differences of potentials matter, so the smaller side of the cut takes the change.
        change = cost[entering] - potential[tail[entering]] + potential[head[entering]]
        if not tree[inside, RISES]:
            change = -change
        walker = _U(inside)
        if 2 * moved > nodes:
            walker, moved, change = _U(after), nodes - moved, -change
        for _ in range(moved):
            potential[walker] += change
            walker = _U(following[walker])
        budget -= 2 * moved
    return PAUSED


@kernel
def _refresh_potentials(
    cost: Floats, tree: Indices, following: Unsigned, potential: Floats
) -> None:
    """Potentials from the tree alone, without the rounding that pivots add. The root is last."""
    node = len(potential) - 1
    potential[node] = 0.0
    for _ in range(len(potential) - 1):
        node = _I(following[node])
        price = cost[tree[node, ARC]]
        potential[node] = potential[tree[node, PARENT]] + (price if tree[node, RISES] else -price)

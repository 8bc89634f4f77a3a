"""A network simplex that starts from a guess of the potentials, and takes more arcs as it goes.

Every node has an artificial arc to a root and one from it. They cost the guess plus or minus a
penalty, which confines the potentials to a box around the guess. With a small penalty the tree is
a forest of small pieces and pivots are cheap. The caller widens the box until those arcs are empty.
"""

import math
from collections.abc import Generator

import numpy as np

from lpnet.backends.flow import pivots
from lpnet.backends.flow.pivots import ARC, DOWN, PARENT, RISES, UNLIMITED, UP
from lpnet.core.arrays import Floats, Indices
from lpnet.core.scaling import typical_size

_ROUNDING = 1e-14  # of the largest potential; a reduced cost within it is taken as zero
_WORK_PER_CALL = 50_000_000  # entries visited between returns to the driver
_BLOCK = 0.3  # arcs priced together, over the root of their number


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
        nodes, gives = np.arange(n + 1), supply >= 0
        # Arc v leads from node v to the root, n, and arc n + v leads back.
        self._tail, self._head = np.full((2, 2 * n), n, np.uint32)
        self._tail[:n] = self._head[n:] = nodes[:n]
        self._cost, self._capacity = np.empty(2 * n), np.full(2 * n, UNLIMITED)
        self._state = np.concatenate((~gives, gives)).astype(np.int8)
        self._tree = tree = np.empty((n + 1, pivots.FIELDS), np.int64)
        tree[:, PARENT], tree[:, pivots.SIZE] = n, 1
        tree[:, pivots.LAST], tree[:, pivots.PREVIOUS] = nodes, nodes - 1
        tree[:n, UP] = np.where(gives, UNLIMITED, 0) - supply
        tree[:n, DOWN] = UNLIMITED - tree[:n, UP]
        tree[:n, ARC], tree[:n, RISES] = nodes[:n] + n * ~gives, gives
        tree[n] = -1, n + 1, 0, 0, -1, 0, max(n - 1, 0), max(n - 1, 0)
        tree[0, pivots.PREVIOUS] = n
        self._following = ((nodes + 1) % (n + 1)).astype(np.uint32)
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
        self._state = np.concatenate((self._state, np.full(len(cost), pivots.AT_LOWER, np.int8)))

    def optimise(self) -> Generator[None, None, bool]:
        """Pivot to the optimum, pausing now and then. Returns False if a cycle gains for ever."""
        arcs = self._tail, self._head, self._cost, self._capacity, self._state
        tree = self._tree, self._following, self._potential
        block = max(16, int(_BLOCK * math.sqrt(len(self._cost))))
        budget, rounding = min(_WORK_PER_CALL, 1000 * len(self._cost)), _ROUNDING
        while True:
            pivots.refresh_potentials(self._cost, *tree)
            self.noise = rounding * (float(np.abs(self._potential).max()) + 0.1 * self._guess_size)
            before = self._cursor[1]
            end = pivots.pivot(*arcs, *tree, self.noise, block, budget, self._cursor)
            if end == pivots.PAUSED:
                yield
            elif end == pivots.UNBOUNDED or self._cursor[1] == before:
                return end == pivots.OPTIMAL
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
        full = np.flatnonzero(self._state == pivots.AT_UPPER)
        arcs = np.concatenate((tree[:, ARC], full)) - 2 * self._nodes
        in_tree = np.where(tree[:, RISES], tree[:, DOWN], tree[:, UP])
        flows = np.concatenate((in_tree, self._capacity[full]))
        used = (arcs >= 0) & (flows > 0)
        return arcs[used], flows[used]

    def arcs(self, numbers: Indices) -> tuple[Indices, Indices]:
        """The tails and heads of some arcs."""
        own = numbers + 2 * self._nodes
        return self._tail[own].astype(np.int64), self._head[own].astype(np.int64)

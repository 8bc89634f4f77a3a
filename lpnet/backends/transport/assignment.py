"""The assignment problem, in which all bins have one mass: an auction, and shortest paths.

In the auction a row without a column takes its cheapest one, by C − g, and lowers that column's g
until its second choice is better by ε. Once every row has a column, each is within ε of its best.
ε then falls. A round takes about ten bids a row at any size, if g was good for the last ε.

Dijkstra's shortest paths then place the rows exactly. From such potentials they are short.

Bertsekas, "The auction algorithm: a distributed relaxation method for the assignment problem";
Jonker and Volgenant, "A shortest augmenting path algorithm for dense and sparse linear assignment
problems".
"""

from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from lpnet.backends.transport.guess import Guess
from lpnet.backends.transport.listed import Listed
from lpnet.backends.transport.multiscale import Level
from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, scalar_loop, subroutine
from lpnet.core.limits import checkpoint
from lpnet.core.products import Unsigned
from lpnet.core.protocol import Step
from lpnet.core.subscripts import signed_index as _I
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.costs.shortlist import shortlist

AUCTION = "flow", "auction"

# ε is in spreads. A small one gives better potentials, but takes more bids to mend bad ones.
_FIRST_EPS, _PRICED_AT, _COARSE_EPS, _LAST_EPS = 4.0, 0.05, 0.01, 0.002
_FALL, _RISE, _MOST_RISES = 4.0, 8.0, 14  # of ε: after a round, and within one that takes too long
_BIDS = 25  # a row, after which a first round takes too long; a later one may have thrice that
_LARGEST_BID = 10.0  # in a row's scale; its second choice may not be on the list
_MARGIN = 0.3  # in a row's scale: a pair that is this near to gaining is listed too
_MISSED_SHARE = 0.02  # of the rows, which may gain from pricing when the paths take over
_SCANS = 300  # columns a row, after which the paths take longer than the simplex
_CLOSE_SCANS, _CLOSE_ROUNDS = 20, 6  # after which a copy was not so near, and coarse levels pay
_FARTHEST = 100.0  # in a row's scale: the first limit of a path, as the list may hold none
_MOST_ROUNDS = 25  # of pricing, by either method; then the simplex takes over
_WORK_PER_CALL = 1 << 21  # bids or scans between two looks at the clock
_ROUNDING = 2e-15  # of a potential, by which a row's own column may miss its least
_SAMPLE, _MUTUAL = 32, 0.7  # rows, and the share of them that tell a near copy

_FROM, _SEEN, _DONE = range(3)  # a search's links: the row before a column, and two lists
_DISTANCE, _PAID, _DONE_AT = range(3)  # and its numbers


def is_assignment(level: Level) -> bool:
    a, b = level[:2]
    return len(a) == len(b) and a.min() == a.max() and b.min() == b.max()


def is_near_copy(level: Level) -> bool:
    """Whether most rows are the cheapest of their own cheapest column. Merging would hide that."""
    everyone = np.arange(len(level.a))
    rows = everyone[:: max(len(everyone) // _SAMPLE, 1)]
    nearest = shortlist(level.cost.restricted(rows, everyone), np.zeros(len(everyone)), 1, 0)[0]
    if len(np.unique(nearest.columns)) < _MUTUAL * len(rows):
        return False
    rivals = level.cost.restricted(everyone, np.unique(nearest.columns)).transposed()
    back = shortlist(rivals, np.zeros(len(everyone)), 1, 0)[0]
    return bool(np.isin(back.columns, rows).sum() >= _MUTUAL * len(rows))


class Assignment:
    """A coarse level's last cluster may be light, and is taken as full."""

    def __init__(self, level: Level, finest: Level, guess: Guess) -> None:
        self.listed, self._close = Listed(level, finest, guess, level.column_order), guess.close
        self._masses, self._n = level.a[self.listed.rows], len(level.a)
        # Each column's row and each row's column, or −1; and what the row pays for it.
        self._owner, self._mine = np.full((2, self._n), -1)
        self._paid = np.zeros(self._n)

    def approach(self, last: float = _COARSE_EPS) -> Generator[Step[Plan], None, Plan | None]:
        """A plan within ε = `last` of the optimum, but for a few rows."""
        eps = _FIRST_EPS
        if not np.diff(self.listed.start).all():
            return None
        for _ in range(_MOST_ROUNDS):
            if not (yield from self._auctions(eps, _PRICED_AT)):
                return None
            gains = self.listed.price(_MARGIN)
            eps = max(float(np.quantile(gains, 0.999)), _PRICED_AT)
            if np.count_nonzero(gains > _PRICED_AT) < _MISSED_SHARE * self._n:
                return self._plan() if (yield from self._auctions(eps, last)) else None
        return None

    def solve(self) -> Generator[Step[Plan], None, Plan | None]:
        """The optimum, unless the list is slow to gain it. A close guess needs no auction."""
        listed, farthest, close = self.listed, _FARTHEST, self._close
        if not (close or (yield from self.approach(_LAST_EPS))):
            return None
        for _ in range(_CLOSE_ROUNDS if close else _MOST_ROUNDS):
            if not self._paths(farthest, _CLOSE_SCANS if close else _SCANS):
                return None
            gaining, placed = np.count_nonzero(listed.price(0.0)), (self._mine >= 0).all()
            yield listed.report("shortest paths", gaining / self._n if placed else 1.0, self._plan)
            if placed and not gaining:
                return self._plan()
            farthest *= 1.0 if placed else _RISE
        return None

    def _auctions(self, eps: float, last: float) -> Generator[Step[Plan], None, bool]:
        """From the first ε that places all rows in good time, if one does, down to `last`."""
        self._owner[:] = self._mine[:] = -1
        for _ in range(_MOST_RISES):
            if self._bid(eps, _BIDS):
                break
            eps *= _RISE
        else:
            return False
        while True:
            plan = partial(self._plan, self._mine.copy())
            yield self.listed.report("auction", 0.1 * eps, plan)
            if eps <= last:
                self.listed.g -= np.median(self.listed.g)
                return True
            eps = max(eps / _FALL, last)
            self._owner[:] = self._mine[:] = -1
            self._bid(eps, 3 * _BIDS)

    def _bid(self, eps: float, bids: int) -> bool:
        """Whether so many bids a row place them all."""
        steps = eps * self.listed.spread, _LARGEST_BID * self.listed.scale
        for left in range(bids * self._n, 0, -_WORK_PER_CALL):
            checkpoint()
            if _auction(*self._state(), *steps, min(left, _WORK_PER_CALL)):
                return True
        return False

    def _paths(self, farthest: float, scans: int) -> bool:
        """Give each row its cheapest column, if a short path allows. False if that takes long."""
        n, pairs = self._n, len(self.listed.cost)
        _release(*self._state())
        free, limits = np.flatnonzero(self._mine < 0), farthest * self.listed.scale
        links, numbers = np.empty((3, n), np.int64), np.full((3, n), np.inf)
        work = links, numbers, np.empty(pairs + 1), np.empty(pairs + 1, np.int64)
        for left in range(scans * n, 0, -_WORK_PER_CALL):
            checkpoint()
            free = free[_augment(*self._state(), free, limits, min(left, _WORK_PER_CALL), *work) :]
            if not len(free):
                return True
        return False

    def _state(self) -> tuple[Any, ...]:
        """The first arguments of each kernel below."""
        own = self.listed
        return own.start, own.column, own.cost, own.g, self._owner, self._mine, self._paid

    def _plan(self, mine: Indices | None = None) -> Plan:
        """Rows without a column get those that are left."""
        mine = (self._mine if mine is None else mine).copy()
        left = np.ones(self._n, bool)
        left[mine[mine >= 0]] = False
        mine[mine < 0] = np.flatnonzero(left)
        return self.listed.plan(np.arange(self._n), mine, self._masses)


@kernel
def _auction(
    start: Indices,
    column: Unsigned,
    cost: Floats,
    g: Floats,
    owner: Indices,
    mine: Indices,
    paid: Floats,
    eps: float,
    largest: Floats,
    bids: int,
) -> bool:
    """A row that is outbid bids next. Returns whether the bids sufficed."""
    for first in range(len(mine)):
        i = first if mine[first] < 0 else -1
        while i >= 0:
            if not bids:
                return False
            best, second, chosen = np.inf, np.inf, _U(0)
            for k in range(_U(start[i]), _U(start[i + 1])):
                scalar_loop()
                value = cost[k] - g[column[k]]
                second = min(second, max(value, best))
                chosen = k if value < best else chosen
                best = min(best, value)
            j, bids = column[chosen], bids - 1
            g[j] -= min(second - best, largest[i]) + eps
            mine[i], paid[i] = j, cost[chosen]
            i, owner[j] = owner[j], i
            if i >= 0:
                mine[i] = -1
    return True


@subroutine
def _least(start: Indices, column: Unsigned, cost: Floats, g: Floats, i: int) -> float:
    least = np.inf
    for k in range(_U(start[i]), _U(start[i + 1])):
        least = min(least, cost[k] - g[column[k]])
    return least


@kernel
def _release(
    start: Indices,
    column: Unsigned,
    cost: Floats,
    g: Floats,
    owner: Indices,
    mine: Indices,
    paid: Floats,
) -> None:
    """Each row lets go of a column that is not its cheapest."""
    for i in range(len(mine)):
        if mine[i] >= 0:
            least, own = _least(start, column, cost, g, i), g[mine[i]]
            if paid[i] - own - least > _ROUNDING * (abs(own) + abs(least)):
                owner[mine[i]], mine[i] = -1, -1


@kernel
def _augment(
    start: Indices,
    column: Unsigned,
    cost: Floats,
    g: Floats,
    owner: Indices,
    mine: Indices,
    paid: Floats,
    free: Indices,
    limits: Floats,
    scans: int,
    links: Indices,
    numbers: Floats,
    keys: Floats,
    heap: Indices,
) -> int:
    """From each free row to the nearest free column. Returns how many rows the scans sufficed for.

    The columns that are nearer than that one, or than the row's limit, grow dearer by as much.
    """
    distance = numbers[_DISTANCE]
    for turn in range(len(free)):
        if scans <= 0:
            return turn
        i, seen, done, size, end = free[turn], 0, 0, 0, -1
        base, bound = -_least(start, column, cost, g, i), limits[i]
        while i >= 0:
            for k in range(_U(start[i]), _U(start[i + 1])):
                j = column[k]
                far = base + (cost[k] - g[j])
                if far >= distance[j] or far >= bound:
                    continue
                if distance[j] == np.inf:
                    links[_SEEN, seen] = j
                    seen += 1
                distance[j], links[_FROM, j], numbers[_PAID, j] = far, i, cost[k]
                if owner[j] < 0:
                    bound, end = far, _I(j)
                    continue
                slot, size = size, size + 1  # the heap has four children to a node
                while slot and keys[(slot - 1) >> 2] > far:
                    keys[slot], heap[slot] = keys[(slot - 1) >> 2], heap[(slot - 1) >> 2]
                    slot = (slot - 1) >> 2
                keys[slot], heap[slot] = far, j
            i = -1
            while i < 0 and size and keys[0] < bound:
                far, top, slot, size = keys[0], heap[0], 0, size - 1
                while 4 * slot + 1 < size:
                    child = 4 * slot + 1
                    for other in range(child + 1, min(child + 4, size)):
                        child = other if keys[other] < keys[child] else child
                    if keys[child] >= keys[size]:
                        break
                    keys[slot], heap[slot], slot = keys[child], heap[child], child
                keys[slot], heap[slot] = keys[size], heap[size]
                if far == distance[top]:
                    links[_DONE, done], numbers[_DONE_AT, done], distance[top] = top, far, -np.inf
                    i, done = owner[top], done + 1
                    base = far - (paid[i] - g[top])
        scans -= done
        for k in range(done):
            g[links[_DONE, k]] -= bound - numbers[_DONE_AT, k]
        for k in range(seen):
            distance[links[_SEEN, k]] = np.inf
        while end >= 0:
            i = links[_FROM, end]
            owner[end], paid[i] = i, numbers[_PAID, end]
            mine[i], end = end, mine[i]
    return len(free)

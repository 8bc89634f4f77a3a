"""The network simplex's pivots: choose an arc, find its cycle, and hang a subtree from it.

The tree is threaded in preorder: a subtree is the run from a node to its `last`. A walk along such
links waits for each load in turn, so the links have small arrays of their own, the long walks
follow two chains at once, and the nodes are renumbered as the tree changes.

A full arc is stored reversed, at minus its cost, so any arc gains if its reduced cost is negative.
A pivot prices one block of arcs, in groups. Each group's best is listed, and competes again in the
next block, so a good arc that came second is not lost.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, ordered_subroutine, scalar_loop
from lpnet.core.products import Unsigned
from lpnet.core.subscripts import signed_index as _I
from lpnet.core.subscripts import unsigned_index as _U

# A node's `arc` joins it to its parent, and `rises` if it points there. `up` and `down` are how
# much more may flow along it in either direction. `size` and `last` describe the node's subtree.
NODE = np.dtype(
    [("up", "i8"), ("down", "i8"), ("size", "u4"), ("last", "u4"), ("arc", "u4"), ("rises", "u4")],
    align=True,
)
Tree = NDArray[Any]
# The rows of the links. The root is the last node, and its parent is the number after it.
PARENT, FOLLOWING, PREVIOUS, _MARK, _FALL, _RISE, LINKS = range(7)

AT_LOWER, IN_TREE, AT_UPPER = 1, 0, -1  # an arc's state
UNLIMITED = 1 << 62  # a capacity; no flow may exceed a quarter of it
OPTIMAL, PAUSED, UNBOUNDED = range(3)  # how a call of `pivot` ends

GROUP = 8  # arcs that compete for one place in the list; fewer list more, which costs pricing


@kernel
def pivot(
    tail: Unsigned,
    head: Unsigned,
    cost: Floats,
    capacity: Indices,
    state: NDArray[np.int8],
    tree: Tree,
    links: Unsigned,
    potential: Floats,
    listed: Unsigned,
    noise: float,
    budget: int,
    cursor: Indices,
) -> int:
    """Pivot until no arc gains more than `noise`, or about `budget` entries have been visited.

    The reduced cost is cost − potential[tail] + potential[head]. `cursor` holds the arc at which
    pricing goes on and the number of pivots so far.
    """
    parent, following, previous = links[PARENT], links[FOLLOWING], links[PREVIOUS]
    mark, fall, rise = links[_MARK], links[_FALL], links[_RISE]
    arcs, nodes, clock = len(tail), len(potential), 1
    for node in range(nodes):
        mark[node] = 0
    while budget > 0:
        entering, best, seen, begin = -1, -noise, 0, cursor[0]
        while entering < 0 and seen < arcs + GROUP:
            for slot in range(len(listed)):
                chosen = _U(listed[slot])
                least = cost[chosen] - potential[tail[chosen]] + potential[head[chosen]]
                first = _U(min(begin, arcs - GROUP))
                for k in range(GROUP):
                    arc = first + _U(k)
                    reduced = cost[arc] - potential[tail[arc]] + potential[head[arc]]
                    if reduced < least:
                        chosen, least = arc, reduced
                listed[slot] = chosen
                if least < best:
                    entering, best = _I(chosen), least
                begin = begin + GROUP if begin + GROUP < arcs else 0
            seen += GROUP * len(listed)
        cursor[0] = begin
        if entering < 0:
            return OPTIMAL
        if state[entering] == IN_TREE:  # only rounding can make it gain
            return PAUSED
        budget -= seen
        cursor[1] += 1

        # Flow goes down the tree to `source`, over the arc, and up from `sink`. Both ends climb
        # until one meets the other's marks, which tell how far that one had come.
        source, sink = _I(tail[entering]), _I(head[entering])
        u, v, falls, rises = source, sink, 0, 0
        while True:
            if u < nodes:
                if mark[_U(u)] >= clock:
                    rises, clock = mark[_U(u)] - clock, clock + falls + rises
                    break
                mark[_U(u)], fall[_U(falls)] = clock + falls, u
                u, falls = _I(parent[_U(u)]), falls + 1
            if v < nodes:
                if mark[_U(v)] >= clock:
                    falls, clock = mark[_U(v)] - clock, clock + falls + rises
                    break
                mark[_U(v)], rise[_U(rises)] = clock + rises, v
                v, rises = _I(parent[_U(v)]), rises + 1
        budget -= 4 * (falls + rises)

        # Of the arcs that block the flow, the last one from the top leaves.
        amount, leaving = UNLIMITED + 1, -1
        for k in range(falls):
            scalar_loop()
            room = tree[fall[k]].down
            if room < amount:
                amount, leaving = room, k
        path, length, other, others, inside, outside = fall, falls, rise, rises, source, sink
        if capacity[entering] <= amount:
            amount, leaving = capacity[entering], -1
        blocking = -1
        for k in range(rises):
            scalar_loop()
            room = tree[rise[k]].up
            if room <= amount:
                amount, blocking = room, k
        if amount > UNLIMITED // 2:
            return UNBOUNDED
        push = -amount
        if blocking >= 0:
            path, length, other, others, inside, outside = rise, rises, fall, falls, sink, source
            leaving, push = blocking, amount

        # The subtree under `out` moves to the other side of the cycle.
        out = path[max(leaving, 0)]
        moved = _I(tree[out].size) if leaving >= 0 else 0
        ahead = path[0]  # read a step early, so that it waits for no store
        for k in range(length):
            scalar_loop()
            at, ahead = tree[ahead], path[k + 1]
            at.up -= push
            at.down += push
            at.size -= moved if k > leaving else 0
        ahead = other[0]
        for k in range(others):
            scalar_loop()
            at, ahead = tree[ahead], other[k + 1]
            at.up += push
            at.down -= push
            at.size += moved
        if leaving < 0 or state[entering] == AT_UPPER:  # it fills, or is full no more
            _reverse(entering, tail, head, cost)
        if leaving < 0:
            state[entering] = -state[entering]
            continue
        at = tree[out]
        state[at.arc] = AT_LOWER
        if (at.down if at.rises else at.up) > 0:
            state[at.arc] = AT_UPPER
            _reverse(_I(at.arc), tail, head, cost)

        before, end = previous[out], _I(at.last)
        after = following[end]
        following[before], previous[after] = after, before
        node = _I(parent[out])
        while node < nodes and tree[node].last == end:
            tree[node].last = before
            node = _I(parent[node])

        # Reverse the path from `inside` up to `out`. In the new preorder each node of it comes
        # after its old child's subtree, with the two runs of its own that lay around that.
        upward = _I(inside == tail[entering])
        up, down = capacity[entering] - amount, amount
        if blocking >= 0:
            up, down = down, up
        state[entering] = IN_TREE
        above, arc_above, size = outside, entering, moved
        end, child_before, child_last, child_after = _I(tree[inside].last), -1, -1, -1
        for k in range(leaving + 1):
            node = _I(path[k])
            at = tree[node]
            own_before, own_last = _I(previous[node]), _I(at.last)
            own_after = child_after if own_last == child_last else _I(following[own_last])
            if k:
                following[_U(end)], previous[node], end = node, end, child_before
                if own_last != child_last:
                    following[_U(end)], previous[_U(child_after)], end = child_after, end, own_last
            child_before, child_last, child_after = own_before, own_last, own_after
            parent[node], above = above, node
            at.arc, arc_above = arc_above, _I(at.arc)
            at.rises, upward = upward, 1 - _I(at.rises)
            at.up, at.down, up, down = up, down, at.down, at.up
            at.size, size = size, moved - _I(at.size)
        for k in range(leaving + 1):
            scalar_loop()
            tree[path[k]].last = end

        after = following[outside]
        following[outside], previous[inside] = inside, outside
        following[end], previous[after] = after, end
        node = outside
        while node < nodes and tree[node].last == outside:
            tree[node].last = end
            node = _I(parent[node])

        # Only differences of potentials matter, so the smaller side of the cut takes the change.
        change = cost[entering] - potential[tail[entering]] + potential[head[entering]]
        if not tree[inside].rises:
            change = -change
        front, back = _U(inside), _U(end)
        if 2 * moved > nodes:
            front, back, moved, change = _U(after), _U(outside), nodes - moved, -change
        for _ in range(moved >> 1):
            one, two, front, back = front, back, _U(following[front]), _U(previous[back])
            potential[one], potential[two] = potential[one] + change, potential[two] + change
        potential[front] += change * (moved & 1)
        budget -= moved
    return PAUSED


@ordered_subroutine
def _reverse(arc: int, tail: Unsigned, head: Unsigned, cost: Floats) -> None:
    tail[arc], head[arc], cost[arc] = head[arc], tail[arc], -cost[arc]


@kernel
def refresh_potentials(cost: Floats, tree: Tree, links: Unsigned, potential: Floats) -> float:
    """Potentials from the tree alone, without the rounding that pivots add. Returns the largest."""
    node, largest = len(potential) - 1, 0.0
    potential[node] = 0.0
    for _ in range(len(potential) - 1):
        node = _I(links[FOLLOWING, node])
        price = cost[tree[node].arc]
        potential[node] = potential[links[PARENT, node]] + (price if tree[node].rises else -price)
        largest = max(largest, abs(potential[node]))
    return largest


@kernel
def renumber(
    tail: Unsigned,
    head: Unsigned,
    number: Unsigned,
    tree: Tree,
    links: Unsigned,
    potential: Floats,
    old_tree: Tree,
    old_potential: Floats,
) -> None:
    """Number the nodes in preorder, so that walks through the tree keep to few cache lines."""
    new, above, root = links[_FALL], links[_RISE], len(tree) - 1
    node, new[root] = root, root
    for k in range(root):
        node = _I(links[FOLLOWING, node])
        new[node], above[k] = k, new[links[PARENT, node]]
        tree[k], potential[k] = old_tree[node], old_potential[node]
    for k in range(root + 1):
        scalar_loop()
        tree[k].last, number[k] = new[tree[k].last], new[number[k]]
        links[PARENT, k], links[FOLLOWING, k], links[PREVIOUS, k] = above[k], k + 1, k - 1
    links[PARENT, root], links[FOLLOWING, root], links[PREVIOUS, 0] = root + 1, 0, root
    for arc in range(len(tail)):
        scalar_loop()
        tail[arc], head[arc] = new[tail[arc]], new[head[arc]]

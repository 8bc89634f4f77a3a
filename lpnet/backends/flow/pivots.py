"""The pivots of the primal network simplex method, on a strongly feasible spanning tree.

Flows are whole numbers, so ties are exact and Cunningham's rule for the leaving arc rules out
cycling. The tree is threaded in preorder: a subtree is the run from a node to its `LAST`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, scalar_loop
from lpnet.core.products import Unsigned

# The columns of the tree, which has a row per node. ARC joins the node to its PARENT, and RISES
# if it points there. UP and DOWN are how much more may flow along it in either direction.
PARENT, SIZE, UP, DOWN, ARC, RISES, LAST, PREVIOUS, FIELDS = range(9)

AT_LOWER, IN_TREE, AT_UPPER = 1, 0, -1
UNLIMITED = 1 << 62  # a capacity; no flow may exceed a quarter of it
OPTIMAL, PAUSED, UNBOUNDED = range(3)

_U: Any = np.uint64
_I: Any = np.int64


@kernel
def pivot(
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
def refresh_potentials(cost: Floats, tree: Indices, following: Unsigned, potential: Floats) -> None:
    """Potentials from the tree alone, without the rounding that pivots add. The root is last."""
    node = len(potential) - 1
    potential[node] = 0.0
    for _ in range(len(potential) - 1):
        node = _I(following[node])
        price = cost[tree[node, ARC]]
        potential[node] = potential[tree[node, PARENT]] + (price if tree[node, RISES] else -price)

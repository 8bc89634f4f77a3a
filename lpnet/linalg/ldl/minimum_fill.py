"""A greedy order of elimination, by approximate minimum fill.

Elimination runs on a quotient graph, as in Amestoy, Davis and Duff, "An approximate minimum
degree ordering algorithm". An eliminated node becomes an *element*, which stands for the clique
of its neighbours. Nodes with equal neighbours are merged and carry a weight. The pivot is the
node of least estimated fill, after Rothberg and Eisenstat, "Node selection strategies for
bottom-up sparse matrix ordering".
"""

import math

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Indices, Mask
from lpnet.core.jit import kernel
from lpnet.core.limits import STEPS_PER_CALL, checkpoint
from lpnet.core.products import Unsigned

Table = NDArray[np.int32]  # a number for each node, and a spare one at the end

_BUSY = 8.0  # times the mean degree; such a node would come late anyway
# The hubs make a dense block. In flops of each factorisation: an entry of it, and a step of a scan.
_PER_ENTRY, _PER_SCAN = 500.0, 6.0


def minimum_fill_order(start: Indices, neighbours: Unsigned) -> Indices:
    """The order in which to eliminate a graph's nodes. `neighbours` is overwritten."""
    n = len(start) - 1
    hub = _hubs(np.diff(start))
    tables = np.full((17, n + 1), -1, np.int32)
    weights, clique_weights, last_follower = tables[:3]
    weights[:n], clique_weights[:], last_follower[:] = ~hub, 0, np.arange(n + 1)
    order = np.empty(n, np.int64)
    count = n - np.count_nonzero(hub)
    order[count:] = np.flatnonzero(hub)
    pool, progress = np.empty(2 * (start[n] + n), np.uint32), np.zeros(3, np.int64)
    while not _eliminate(start, neighbours, pool, order[:count], progress, *tables):
        checkpoint()
    return order


def _hubs(degrees: Indices) -> Mask:
    """Nodes to be put last unseen. One of degree d is scanned about d times, at a cost of d."""
    hub = degrees > max(16.0, 10 * math.sqrt(len(degrees)))
    busy = np.flatnonzero(~hub & (degrees > _BUSY * (1 + degrees.sum() / (len(degrees) or 1))))
    if len(busy):
        busy = busy[np.argsort(-degrees[busy], kind="stable")]
        saved = np.cumsum(np.append(0.0, np.square(degrees[busy], dtype=float)))
        count = np.arange(len(saved), dtype=float) + np.count_nonzero(hub)
        hub[busy[: np.argmax(saved - count**2 * (count + _PER_ENTRY) / _PER_SCAN)]] = True
    return hub


@kernel
def _eliminate(
    start: Indices,
    lists: Unsigned,
    pool: Unsigned,
    order: Indices,
    progress: Indices,
    weights: Table,  # nodes merged into this one; 0 once eliminated or merged away
    clique_weights: Table,  # 0 once the element is absorbed
    last_follower: Table,
    length: Table,  # entries in the node's list: its elements first, then its plain neighbours
    element_count: Table,  # how many of those are elements
    degrees: Table,  # a bound on the weight of its neighbours
    keys: Table,  # its bucket in the queue, or its hash while it is out of the queue
    head: Table,  # first node of each bucket
    after: Table,
    previous: Table,
    hash_head: Table,
    mark: Table,  # the last pivot whose clique held this node, or that met this element
    twin_mark: Table,
    beyond: Table,  # an element's weight outside the present clique
    clique_at: Table,  # where an element's nodes lie in the pool
    clique_length: Table,
    follower: Table,  # the chain of nodes merged into this one
) -> bool:
    """Go on from `progress`. Returns whether the order is complete."""
    n, lowest, effort = len(start) - 1, 0, 0
    done, used, twin_stamp = progress[0], progress[1], progress[2]
    for v in range(0 if done else n):
        if weights[v]:
            kept = start[v]
            for k in range(start[v], start[v + 1]):
                if lists[k] != v and weights[lists[k]]:
                    lists[kept] = lists[k]
                    kept += 1
            element_count[v] = 0
            length[v] = degrees[v] = keys[v] = kept - start[v]
            following = after[v] = head[kept - start[v]]
            previous[following] = v  # −1 lands in the spare place
            head[kept - start[v]] = v

    while done < len(order) and effort < STEPS_PER_CALL:
        while head[lowest] < 0:
            lowest += 1
        pivot = head[lowest]
        head[lowest] = after[pivot]
        previous[after[pivot]] = -1
        weights[pivot] = 0

        if used + n > len(pool):  # drop the cliques of absorbed elements
            used = 0
            for position in range(done):
                e = order[position]
                if clique_weights[e]:
                    for k in range(clique_length[e]):
                        pool[used + k] = pool[clique_at[e] + k]
                    clique_at[e] = used
                    used += clique_length[e]

        # The pivot's clique: its elements' nodes and its plain neighbours. They leave the queue.
        first, clique_weight = used, 0
        for k in range(length[pivot]):
            e = lists[start[pivot] + k]
            is_element = k < element_count[pivot]
            if is_element and not clique_weights[e]:
                continue
            for member in range(clique_length[e] if is_element else 1):
                u = pool[clique_at[e] + member] if is_element else e
                if weights[u] and mark[u] != pivot:
                    mark[u] = pivot
                    clique_weight += weights[u]
                    pool[used] = u
                    used += 1
                    before, following = previous[u], after[u]
                    previous[following] = before
                    if before < 0:
                        head[keys[u]] = following
                    else:
                        after[before] = following
            clique_weights[e] = 0

        for position in range(first, used):
            u = pool[position]
            for k in range(start[u], start[u] + element_count[u]):
                e = lists[k]
                if mark[e] != pivot:
                    mark[e] = pivot
                    beyond[e] = clique_weights[e]
                beyond[e] -= weights[u]

        # Shorten each member's list to what lies outside the clique, and weigh that.
        for position in range(first, used):
            u = pool[position]
            kept = start[u]
            outside = checksum = elements = 0
            effort += 4 + length[u]
            for k in range(length[u]):
                e = lists[start[u] + k]
                if k < element_count[u]:
                    gain = beyond[e]
                    if gain > 0:
                        elements += 1
                    else:
                        clique_weights[e] = 0
                else:
                    gain = weights[e] * (mark[e] != pivot)
                if gain > 0:
                    lists[kept] = e
                    kept += 1
                    outside += gain
                    checksum += e
            if outside == 0:  # no neighbour outside the clique: it goes with the pivot
                clique_weight -= weights[u]
                weights[u] = 0
                follower[last_follower[pivot]] = u
                last_follower[pivot] = last_follower[u]
                continue
            lists[kept] = lists[start[u] + elements]
            lists[start[u] + elements] = pivot
            element_count[u] = elements + 1
            length[u] = kept + 1 - start[u]
            if outside < degrees[u]:
                degrees[u] = outside
            keys[u] = checksum % n
            after[u] = hash_head[keys[u]]
            hash_head[keys[u]] = u

        # Merge members whose lists are equal. They share a hash.
        for position in range(first, used):
            if not weights[pool[position]]:
                continue
            v = hash_head[keys[pool[position]]]
            hash_head[keys[pool[position]]] = -1
            while v >= 0 and after[v] >= 0:
                twin_stamp += 1
                for k in range(start[v], start[v] + length[v]):
                    twin_mark[lists[k]] = twin_stamp
                before, twin = v, after[v]
                while twin >= 0:
                    k, end = start[twin], start[twin] + length[v]
                    if length[twin] == length[v]:
                        while k < end and twin_mark[lists[k]] == twin_stamp:
                            k += 1
                    if k == end:
                        weights[v] += weights[twin]
                        weights[twin] = 0
                        follower[last_follower[v]] = twin
                        last_follower[v] = last_follower[twin]
                        after[before] = after[twin]
                    else:
                        before = twin
                    twin = after[twin]
                v = after[v]

        v = pivot
        while v >= 0:
            order[done] = v
            done += 1
            v = follower[v]

        # Queue the members again, by the root of the fill that each would cause. The square
        # root of its weight is the discount for a merged node that gave the least fill on Netlib.
        kept = first
        for position in range(first, used):
            u = pool[position]
            weight = weights[u]
            if weight:
                pool[kept] = u
                kept += 1
                inside = clique_weight - weight
                degree = degrees[u] + inside
                if degree > len(order) - done - weight:
                    degree = len(order) - done - weight
                degrees[u] = degree
                key = int(math.sqrt((degree * degree - inside * inside) / math.sqrt(weight)))
                following = after[u] = head[key]
                previous[following] = u
                previous[u] = -1
                head[key] = u
                keys[u] = key
                if key < lowest:
                    lowest = key
        clique_at[pivot] = first
        clique_length[pivot] = kept - first
        clique_weights[pivot] = clique_weight
        used = kept
    progress[0], progress[1], progress[2] = done, used, twin_stamp
    return done == len(order)

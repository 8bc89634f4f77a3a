"""A fill-reducing order for the Cholesky factor of A Aᵀ.

Elimination runs on a quotient graph, as in Amestoy, Davis and Duff, "An approximate minimum
degree ordering algorithm". An eliminated node becomes an *element*, which stands for the clique
of its neighbours. Nodes with equal neighbours are merged and carry a weight. The pivot is the
node of least estimated fill, after Rothberg and Eisenstat, "Node selection strategies for
bottom-up sparse matrix ordering".
"""

import math

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Indices
from lpnet.core.deadline import STEPS_PER_CALL, checkpoint
from lpnet.core.jit import kernel
from lpnet.core.products import Unsigned

# The rows of the kernel's table, which has one column per node.
(
    _LENGTH,  # entries in the node's list: its elements first, then its plain neighbours
    _ELEMENTS,  # how many of those are elements
    _WEIGHT,  # nodes merged into this one; 0 once eliminated or merged away
    _DEGREE,  # a bound on the weight of its neighbours
    _KEY,  # its bucket in the queue, or its hash while it is out of the queue
    _HEAD,  # first node of each bucket
    _NEXT,
    _PREVIOUS,
    _HASH_HEAD,
    _MARK,  # the last pivot whose clique held this node, or that met this element
    _TWIN_MARK,
    _OUTSIDE,  # an element's weight outside the present clique
    _CLIQUE_AT,  # where an element's nodes lie in the pool
    _CLIQUE_LENGTH,
    _CLIQUE_WEIGHT,  # 0 once the element is absorbed
    _FOLLOWER,  # the chain of nodes merged into this one
    _LAST_FOLLOWER,
    _ROWS,
) = range(18)


def fill_reducing_order(start: Indices, neighbours: Unsigned) -> Indices:
    """The order in which to eliminate a graph's nodes. `neighbours` is overwritten."""
    n = len(start) - 1
    # A hub would be scanned at nearly every pivot, and would come last anyway.
    hub = np.diff(start) > max(16.0, 10 * math.sqrt(n))
    table = np.full((_ROWS, n + 1), -1, np.int32)
    table[_WEIGHT, :n] = ~hub
    table[_CLIQUE_WEIGHT] = 0
    table[_LAST_FOLLOWER] = np.arange(n + 1)
    order = np.empty(n, np.int64)
    count = n - np.count_nonzero(hub)
    order[count:] = np.flatnonzero(hub)
    pool, progress = np.empty(2 * (start[n] + n), np.uint32), np.zeros(3, np.int64)
    while not _eliminate(start, neighbours, table, pool, order[:count], progress):
        checkpoint()
    return order


@kernel
def _eliminate(
    start: Indices,
    lists: Unsigned,
    table: NDArray[np.int32],
    pool: Unsigned,
    order: Indices,
    progress: Indices,
) -> bool:
    """Go on from `progress`. Returns whether the order is complete."""
    n, lowest, effort = len(start) - 1, 0, 0
    done, used, twin_stamp = progress[0], progress[1], progress[2]
    for v in range(0 if done else n):
        if table[_WEIGHT, v]:
            kept = start[v]
            for k in range(start[v], start[v + 1]):
                if lists[k] != v and table[_WEIGHT, lists[k]]:
                    lists[kept] = lists[k]
                    kept += 1
            table[_ELEMENTS, v] = 0
            table[_LENGTH, v] = table[_DEGREE, v] = table[_KEY, v] = kept - start[v]
            following = table[_NEXT, v] = table[_HEAD, kept - start[v]]
            table[_PREVIOUS, following] = v  # −1 lands in the spare last column
            table[_HEAD, kept - start[v]] = v

    while done < len(order) and effort < STEPS_PER_CALL:
        while table[_HEAD, lowest] < 0:
            lowest += 1
        pivot = table[_HEAD, lowest]
        table[_HEAD, lowest] = table[_NEXT, pivot]
        table[_PREVIOUS, table[_NEXT, pivot]] = -1
        table[_WEIGHT, pivot] = 0

        if used + n > len(pool):  # drop the cliques of absorbed elements
            used = 0
            for position in range(done):
                e = order[position]
                if table[_CLIQUE_WEIGHT, e]:
                    for k in range(table[_CLIQUE_LENGTH, e]):
                        pool[used + k] = pool[table[_CLIQUE_AT, e] + k]
                    table[_CLIQUE_AT, e] = used
                    used += table[_CLIQUE_LENGTH, e]

        # The pivot's clique: its elements' nodes and its plain neighbours. They leave the queue.
        first, clique_weight = used, 0
        for k in range(table[_LENGTH, pivot]):
            e = lists[start[pivot] + k]
            is_element = k < table[_ELEMENTS, pivot]
            if is_element and not table[_CLIQUE_WEIGHT, e]:
                continue
            for member in range(table[_CLIQUE_LENGTH, e] if is_element else 1):
                u = pool[table[_CLIQUE_AT, e] + member] if is_element else e
                if table[_WEIGHT, u] and table[_MARK, u] != pivot:
                    table[_MARK, u] = pivot
                    clique_weight += table[_WEIGHT, u]
                    pool[used] = u
                    used += 1
                    before, following = table[_PREVIOUS, u], table[_NEXT, u]
                    table[_PREVIOUS, following] = before
                    if before < 0:
                        table[_HEAD, table[_KEY, u]] = following
                    else:
                        table[_NEXT, before] = following
            table[_CLIQUE_WEIGHT, e] = 0

        for position in range(first, used):
            u = pool[position]
            for k in range(start[u], start[u] + table[_ELEMENTS, u]):
                e = lists[k]
                if table[_MARK, e] != pivot:
                    table[_MARK, e] = pivot
                    table[_OUTSIDE, e] = table[_CLIQUE_WEIGHT, e]
                table[_OUTSIDE, e] -= table[_WEIGHT, u]

        # Shorten each member's list to what lies outside the clique, and weigh that.
        for position in range(first, used):
            u = pool[position]
            kept = start[u]
            outside = checksum = elements = 0
            effort += 4 + table[_LENGTH, u]
            for k in range(table[_LENGTH, u]):
                e = lists[start[u] + k]
                if k < table[_ELEMENTS, u]:
                    gain = table[_OUTSIDE, e]
                    if gain > 0:
                        elements += 1
                    else:
                        table[_CLIQUE_WEIGHT, e] = 0
                else:
                    gain = table[_WEIGHT, e] * (table[_MARK, e] != pivot)
                if gain > 0:
                    lists[kept] = e
                    kept += 1
                    outside += gain
                    checksum += e
            if outside == 0:  # no neighbour outside the clique: it goes with the pivot
                clique_weight -= table[_WEIGHT, u]
                table[_WEIGHT, u] = 0
                table[_FOLLOWER, table[_LAST_FOLLOWER, pivot]] = u
                table[_LAST_FOLLOWER, pivot] = table[_LAST_FOLLOWER, u]
                continue
            lists[kept] = lists[start[u] + elements]
            lists[start[u] + elements] = pivot
            table[_ELEMENTS, u] = elements + 1
            table[_LENGTH, u] = kept + 1 - start[u]
            if outside < table[_DEGREE, u]:
                table[_DEGREE, u] = outside
            table[_KEY, u] = checksum % n
            table[_NEXT, u] = table[_HASH_HEAD, table[_KEY, u]]
            table[_HASH_HEAD, table[_KEY, u]] = u

        # Merge members whose lists are equal. They share a hash.
        for position in range(first, used):
            if not table[_WEIGHT, pool[position]]:
                continue
            v = table[_HASH_HEAD, table[_KEY, pool[position]]]
            table[_HASH_HEAD, table[_KEY, pool[position]]] = -1
            while v >= 0 and table[_NEXT, v] >= 0:
                twin_stamp += 1
                for k in range(start[v], start[v] + table[_LENGTH, v]):
                    table[_TWIN_MARK, lists[k]] = twin_stamp
                before, twin = v, table[_NEXT, v]
                while twin >= 0:
                    k, end = start[twin], start[twin] + table[_LENGTH, v]
                    if table[_LENGTH, twin] == table[_LENGTH, v]:
                        while k < end and table[_TWIN_MARK, lists[k]] == twin_stamp:
                            k += 1
                    if k == end:
                        table[_WEIGHT, v] += table[_WEIGHT, twin]
                        table[_WEIGHT, twin] = 0
                        table[_FOLLOWER, table[_LAST_FOLLOWER, v]] = twin
                        table[_LAST_FOLLOWER, v] = table[_LAST_FOLLOWER, twin]
                        table[_NEXT, before] = table[_NEXT, twin]
                    else:
                        before = twin
                    twin = table[_NEXT, twin]
                v = table[_NEXT, v]

        v = pivot
        while v >= 0:
            order[done] = v
            done += 1
            v = table[_FOLLOWER, v]

        # Queue the members again, by the root of the fill that each would cause. The square
        # root of its weight is the discount for a merged node that gave the least fill on Netlib.
        kept = first
        for position in range(first, used):
            u = pool[position]
            weight = table[_WEIGHT, u]
            if weight:
                pool[kept] = u
                kept += 1
                inside = clique_weight - weight
                degree = table[_DEGREE, u] + inside
                if degree > len(order) - done - weight:
                    degree = len(order) - done - weight
                table[_DEGREE, u] = degree
                key = int(math.sqrt((degree * degree - inside * inside) / math.sqrt(weight)))
                following = table[_NEXT, u] = table[_HEAD, key]
                table[_PREVIOUS, following] = u
                table[_PREVIOUS, u] = -1
                table[_HEAD, key] = u
                table[_KEY, u] = key
                if key < lowest:
                    lowest = key
        table[_CLIQUE_AT, pivot] = first
        table[_CLIQUE_LENGTH, pivot] = kept - first
        table[_CLIQUE_WEIGHT, pivot] = clique_weight
        used = kept
    progress[0], progress[1], progress[2] = done, used, twin_stamp
    return done == len(order)

"""An approximate Cholesky factor of a graph's Laplacian plus a diagonal, with little fill.

Eliminating a node joins its neighbours in a clique. A random tree with the same expectation takes
the clique's place, so the edges never grow in number (Gao, Kyng and Spielman, "Robust and practical
solution of Laplacian equations by approximate elimination"). Nothing is subtracted, so a weak link
keeps its digits beside strong ones.

This serves a sample of pairs that changes from step to step, in a random order. The factor in
`linalg/laplacian.py` is for one fixed list, in an order and in blocks that repay their setting up.
"""

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, subroutine
from lpnet.linalg.operator import Inverse

_FILL = 12  # entries of the factor per edge, as a first guess; too few cost a second run
_GOLDEN = 0.6180339887498949  # its multiples, modulo 1, are evenly spread draws


def approximate_inverse(tails: Indices, heads: Indices, weights: Floats, ground: Floats) -> Inverse:
    """`ground` is the diagonal, which must be positive somewhere in each connected part."""
    nodes = len(ground)
    order = np.random.default_rng(0).permutation(nodes)
    rank = np.empty(nodes, np.int64)
    rank[order] = np.arange(nodes)
    early, late = np.minimum(rank[tails], rank[heads]), np.maximum(rank[tails], rank[heads])
    room, start = _FILL * len(weights) + nodes, np.zeros(nodes + 1, np.int64)
    while True:
        index, share, pivot = np.empty(room, np.int64), np.empty(room), ground[order]
        links, work = np.full(len(weights) + nodes, -1), np.zeros((2, nodes + 1))
        if _eliminate(early, late.copy(), weights.copy(), pivot, start, index, share, links, work):
            break
        room *= 2

    def inverse(r: Floats) -> Floats:
        x = r[order]
        _substitute(start, index, share, pivot, x)
        return x[rank]

    return inverse


@kernel
def _eliminate(
    early: Indices,
    late: Indices,
    weights: Floats,
    pivot: Floats,
    start: Indices,
    index: Indices,
    share: Floats,
    links: Indices,
    work: Floats,
) -> bool:
    """Each edge is on the linked list of its earlier end. Returns False if `index` is too short."""
    nodes, draw = len(pivot), 0.5
    first, following, merged, rest = links[:nodes], links[nodes:], work[0], work[1]
    for edge in range(len(early)):
        following[edge], first[early[edge]] = first[early[edge]], edge
    for node in range(nodes):
        begin = end = start[node]
        if begin + nodes > len(index):
            return False
        edge = first[node]
        while edge >= 0:
            if merged[late[edge]] == 0.0 and weights[edge] > 0.0:
                index[end] = late[edge]
                end += 1
            merged[late[edge]] += weights[edge]
            edge = following[edge]
        for k in range(begin, end):
            share[k], merged[index[k]] = merged[index[k]], 0.0
        _sort(share, index, begin, end)
        rest[0] = 0.0  # rest[k] is the weight of the k heaviest
        for k in range(end - begin):
            rest[k + 1] = rest[k] + share[end - 1 - k]
        ground, spare = pivot[node], first[node]
        start[node + 1], pivot[node] = end, ground + rest[end - begin] + 1e-300
        for k in range(begin, end):
            share[k] /= pivot[node]
            pivot[index[k]] += share[k] * ground
            heavier = end - 1 - k
            if heavier:  # one of them, drawn by weight, stands for all
                draw = (draw + _GOLDEN) % 1.0
                low, high = 0, heavier
                while high - low > 1:
                    middle = (low + high) // 2
                    if rest[middle] <= draw * rest[heavier]:
                        low = middle
                    else:
                        high = middle
                edge, spare, other = spare, following[spare], index[end - 1 - low]
                owner, late[edge] = min(index[k], other), max(index[k], other)
                weights[edge] = share[k] * rest[heavier]
                following[edge], first[owner] = first[owner], edge
    return True


@subroutine
def _sort(keys: Floats, items: Indices, begin: int, end: int) -> None:
    """Shell's sort, which needs no memory."""
    gap = 1
    while 9 * gap < end - begin:
        gap = 3 * gap + 1
    while gap:
        for k in range(begin + gap, end):
            key, item, slot = keys[k], items[k], k
            while slot - gap >= begin and keys[slot - gap] > key:
                keys[slot], items[slot] = keys[slot - gap], items[slot - gap]
                slot -= gap
            keys[slot], items[slot] = key, item
        gap //= 3


@kernel
def _substitute(start: Indices, index: Indices, share: Floats, pivot: Floats, x: Floats) -> None:
    for node in range(len(x)):
        own = x[node]
        for k in range(np.uint64(start[node]), np.uint64(start[node + 1])):
            x[np.uint64(index[k])] += share[k] * own
    for node in range(len(x) - 1, -1, -1):
        own = x[node] / pivot[node]
        for k in range(np.uint64(start[node]), np.uint64(start[node + 1])):
            own += share[k] * x[np.uint64(index[k])]
        x[node] = own

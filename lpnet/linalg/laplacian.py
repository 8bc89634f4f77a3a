"""Newton systems of transport on a list of pairs, in time that grows like the list.

    Σⱼ wᵢⱼ (uᵢ + vⱼ) = pᵢ,    Σᵢ wᵢⱼ (uᵢ + vⱼ) + δⱼ vⱼ = qⱼ

Up to signs this is a graph's Laplacian. Conjugate gradients solve for v, with u eliminated. Their
preconditioner is a Cholesky factor in which each clique of fill is replaced by a random tree with
the same mean, so that the number of edges never grows. It is as good for weights that span twenty
orders as for equal ones. Gao, Kyng and Spielman, "Robust and practical solution of Laplacian
equations by approximate elimination".
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, scalar_loop, subroutine, vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.products import Unsigned
from lpnet.linalg.operator import dot

_MOST_STEPS = 60  # of conjugate gradients, which usually gain a digit in four
_FIRST_FILL = 2  # entries of the factor for each pair, doubled whenever that is too few

_U: Any = np.uint64
_I: Any = np.int64


def elimination_order(masses: Floats) -> Indices:
    """For nodes along a curve: every other one, then every other one of the rest, and so on. Fill
    then joins near neighbours, and each sweep reads memory in order. A heavy node has many
    neighbours, and comes later."""
    places = np.arange(1, len(masses) + 1)
    turn = np.log2(places & -places) + np.rint(np.log2(masses / masses.mean()))
    return np.argsort(turn, kind="stable")


class BipartiteLaplacian:
    """Row i has the pairs start[i]:start[i + 1]. Columns are eliminated in their own order."""

    def __init__(self, start: Indices, column: Unsigned, ridge: Floats) -> None:
        (n, m), pairs = (len(start) - 1, len(ridge)), len(column)
        self._graph, self._ridge = (start, column), ridge
        self._heaviest, self._inverse = np.empty(n, np.uint32), np.empty(n + m)
        self._edges = np.empty((pairs, 2), np.int32), np.empty(pairs)
        self._work = np.empty((3, m), np.int32), np.empty((3, m))
        self._start = np.zeros(m + 1, np.int64)
        self._reserve(_FIRST_FILL * pairs)

    def _reserve(self, size: int) -> None:
        self._factor = self._start, np.empty(size, np.uint32), np.empty(size)

    def factorise(self, weights: Floats) -> None:
        self._weights = weights
        given = *self._graph, weights, self._ridge, *self._edges, *self._work
        while not _eliminate(*given, self._heaviest, self._inverse, *self._factor):
            self._reserve(2 * len(self._factor[1]))

    def solve(self, p: Floats, q: Floats, v: Floats, share: float) -> Floats:
        """Improve v until the error's energy norm is about `share` of v's own. Returns u."""
        u, image, nothing = np.empty(len(p)), np.empty(len(q)), np.zeros(len(p))
        matrix = *self._graph, self._weights, self._ridge, self._heaviest, self._inverse
        _product(*matrix, p, v, u, image)
        residual, direction, before, energy = q - image, np.zeros(len(q)), 1.0, 0.0
        for _ in range(_MOST_STEPS):
            checkpoint()
            z = residual.copy()
            _substitute(*self._factor, self._inverse[len(p) :], z)
            error = dot(residual, z)
            if not error > share**2 * energy:
                break
            direction *= error / before
            direction += z
            _product(*matrix, nothing, direction, u, image)
            length, before = error / dot(direction, image), error
            v += length * direction
            residual -= length * image
            energy += length * error
        _product(*matrix, p, v, u, image)
        return u


@kernel
def _eliminate(
    start: Indices,
    column: Unsigned,
    weights: Floats,
    ridge: Floats,
    links: NDArray[np.int32],
    strength: Floats,
    numbers: NDArray[np.int32],
    values: Floats,
    heaviest: Unsigned,
    inverse: Floats,
    factor_start: Indices,
    factor_column: Unsigned,
    factor_values: Floats,
) -> bool:
    """The rows, and then the columns. Returns False if the factor has too little room.

    An edge between columns is in a linked list at its earlier end: `links` has its other end and
    the next edge.
    """
    n, m = len(start) - 1, len(ridge)
    first, slot, near = numbers[0], numbers[1], numbers[2]
    grounded, weight, beyond = values[0], values[1], values[2]
    for j in range(m):
        first[j], slot[j], grounded[j] = -1, -1, ridge[j]
    used, free, filled, state = 0, -1, 0, _U(1)
    for node in range(n + m):
        count, own = 0, 0.0
        if node < n:
            for k in range(_U(start[node]), _U(start[node + 1])):
                near[_U(count)], weight[_U(count)] = column[k], weights[k]
                count += 1
        else:
            edge, own = _I(first[node - n]), grounded[node - n]
            while edge >= 0:
                j = _U(links[_U(edge), 0])
                if slot[j] < 0:
                    slot[j], near[_U(count)], weight[_U(count)] = count, j, 0.0
                    count += 1
                weight[_U(slot[j])] += strength[_U(edge)]
                links[_U(edge), 1], free, edge = free, edge, _I(links[_U(edge), 1])
        _sort(weight, near, count)
        total = 0.0
        for k in range(count - 1, -1, -1):
            beyond[_U(k)] = total
            total += weight[_U(k)]
        share = inverse[node] = 1.0 / (total + own)
        if node < n:
            heaviest[node] = near[count - 1]
        elif filled + count > len(factor_values):
            return False
        else:
            for k in range(_U(count)):
                j = _U(near[k])
                slot[j] = -1
                grounded[j] += weight[k] * share * own
                factor_column[_U(filled)], factor_values[_U(filled)] = j, weight[k] * share
                filled += 1
            factor_start[node - n + 1] = filled
        # Each neighbour is joined to one heavier neighbour, drawn in proportion to its weight.
        for k in range(count - 1):
            state = state * _U(6364136223846793005) + _U(1442695040888963407)
            drawn = _I(state >> _U(11)) * 2.0**-53 * beyond[_U(k)]
            other, span = k + 1, count - k - 1
            while span > 1:
                other += (span >> 1) * (beyond[_U(other + (span >> 1) - 1)] > drawn)
                span -= span >> 1
            if free < 0:
                edge, used = used, used + 1
            else:
                edge, free = free, _I(links[_U(free), 1])
            one, two = near[_U(k)], near[_U(other)]
            links[_U(edge), 0], links[_U(edge), 1] = max(one, two), first[_U(min(one, two))]
            first[_U(min(one, two))] = edge
            strength[_U(edge)] = weight[_U(k)] * beyond[_U(k)] * share
    return True


@subroutine
def _sort(keys: Floats, items: NDArray[np.int32], count: int) -> None:
    """Shell's sort, which is by insertion for the few neighbours that most nodes have."""
    gap = count // 32 + 1
    while gap:
        for k in range(gap, count):
            key, item, place = keys[_U(k)], items[_U(k)], k
            while place >= gap and keys[_U(place - gap)] > key:
                keys[_U(place)], items[_U(place)] = keys[_U(place - gap)], items[_U(place - gap)]
                place -= gap
            keys[_U(place)], items[_U(place)] = key, item
        gap = (gap + 1) // 3


@vector_kernel
def _substitute(
    start: Indices, column: Unsigned, values: Floats, inverse: Floats, z: Floats
) -> None:
    for j in range(len(z)):
        own = z[j]
        for k in range(_U(start[j]), _U(start[j + 1])):
            z[column[k]] += values[k] * own
    for j in range(len(z) - 1, -1, -1):
        own = z[_U(j)] * inverse[_U(j)]
        for k in range(_U(start[_U(j)]), _U(start[_U(j + 1)])):
            scalar_loop()
            own += values[k] * z[column[k]]
        z[_U(j)] = own


@kernel
def _product(
    start: Indices,
    column: Unsigned,
    weights: Floats,
    ridge: Floats,
    heaviest: Unsigned,
    inverse: Floats,
    p: Floats,
    v: Floats,
    u: Floats,
    image: Floats,
) -> None:
    """The u that meets the rows' equations, and the left side of the columns'.

    v is measured from the row's heaviest pair, whose huge weight would magnify any rounding.
    """
    for j in range(len(v)):
        image[j] = ridge[j] * v[j]
    for i in range(len(u)):
        origin, rest = v[heaviest[i]], p[i]
        for k in range(_U(start[i]), _U(start[i + 1])):
            scalar_loop()
            rest -= weights[k] * (v[column[k]] - origin)
        rest *= inverse[i]
        u[i] = rest - origin
        for k in range(_U(start[i]), _U(start[i + 1])):
            image[column[k]] += weights[k] * (v[column[k]] - origin + rest)

"""Newton systems of transport on a list of pairs, in time that grows like the list.

    Σⱼ wᵢⱼ (uᵢ + vⱼ) = pᵢ,    Σᵢ wᵢⱼ (uᵢ + vⱼ) + δⱼ vⱼ = qⱼ

Up to signs this is a graph's Laplacian. Conjugate gradients solve for v, with u eliminated. Their
preconditioner is a Cholesky factor in which each clique of fill is replaced by a random tree with
the same mean, so that the number of edges never grows. It is as good for weights that span twenty
orders as for equal ones. Gao, Kyng and Spielman, "Robust and practical solution of Laplacian
equations by approximate elimination".
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, scalar_loop, subroutine, vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.products import Unsigned
from lpnet.core.subscripts import signed_index as _I
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.linalg.operator import dot
from lpnet.linalg.threads import over_ranges

_MOST_STEPS = 60  # of conjugate gradients, which usually gain a digit in four
_FIRST_FILL = 2  # entries of the factor for each pair, doubled whenever that is too few
_BLOCKS, _BLOCKS_FROM = 4, 200_000  # and the pairs from which they repay the handing over
_WIDEST_BORDER = 0.2  # of the columns; in many dimensions it is wider, and one block is quicker
_WORK_PER_PAIR = 8  # in entries of a dense pass


def elimination_order(masses: Floats) -> Indices:
    """For nodes along a curve: every other one, then every other one of the rest, and so on. Fill
    then joins near neighbours, and each sweep reads memory in order. A heavy node has many
    neighbours, and comes later."""
    places = np.arange(1, len(masses) + 1)
    turn = np.log2(places & -places) + np.rint(np.log2(masses / masses.mean()))
    return np.argsort(turn, kind="stable")


class BipartiteLaplacian:
    """Row i has the pairs start[i]:start[i + 1]. Columns are eliminated in their own order.

    For the cores to share the work, runs of rows form blocks. Each has the columns that it alone
    meets, and then a copy of the border, which several meet. A v has the same value in all copies,
    and a right side is their sum, so products and inner products need no exchange.
    """

    def __init__(self, start: Indices, column: Unsigned, ridge: Floats) -> None:
        n, m, self._entries = len(start) - 1, len(ridge), _WORK_PER_PAIR * len(column)
        for count in (_BLOCKS, 1) if len(column) >= _BLOCKS_FROM else (1,):
            rows = [slice(n * k // count, n * (k + 1) // count) for k in range(count)]
            pairs = [slice(start[own.start], start[own.stop]) for own in rows]
            met = np.array([np.bincount(column[own], minlength=m) > 0 for own in pairs])
            border = np.flatnonzero(met.sum(axis=0) != 1)
            if len(border) <= _WIDEST_BORDER * m:
                break
        met[:, border] = False
        columns = [np.append(np.flatnonzero(own), border) for own in met]
        self._columns, ends = np.concatenate(columns), np.cumsum([len(own) for own in columns])
        self._copies = ends[:, None] - len(border) + np.arange(len(border))
        self._share = np.ones(len(self._columns))
        self._share[self._copies] = 1 / count
        number, self._blocks = np.empty(m, np.uint32), []
        for own_rows, own_pairs, own, end in zip(rows, pairs, columns, ends, strict=True):
            number[own], places = np.arange(len(own)), slice(end - len(own), end)
            own_start = start[own_rows.start : own_rows.stop + 1] - own_pairs.start
            graph = own_start, number[column[own_pairs]], ridge[own] * self._share[places]
            self._blocks.append((_Block(*graph, len(border)), own_rows, own_pairs, places))

    def factorise(self, weights: Floats) -> None:
        """The edges that the blocks leave on the border become rows of two pairs."""
        self._each(lambda block, _, pairs, __: block.factorise(weights[pairs]))
        ends, strengths, ridges = zip(*(own[0].rest() for own in self._blocks), strict=True)
        column = np.concatenate(ends).ravel()
        self._top = _Block(np.arange(0, len(column) + 1, 2), column, np.sum(ridges, axis=0), 0)
        self._top.factorise(np.repeat(2 * np.concatenate(strengths), 2))

    def solve(self, p: Floats, q: Floats, v: Floats, share: float) -> Floats:
        """Improve v until the error's energy norm is about `share` of the change's. Returns u."""
        own, u, nothing = v[self._columns], np.empty(len(p)), np.zeros(len(p))
        residual = q[self._columns] * self._share - self._product(p, own, u)
        direction, before, energy = np.zeros(len(own)), 1.0, 0.0
        for _ in range(_MOST_STEPS):
            checkpoint()
            z = self._preconditioned(residual)
            error = dot(residual, z)
            if not error > share**2 * energy:
                break
            direction *= error / before
            direction += z
            image = self._product(nothing, direction, u)
            length, before = error / (dot(direction, image) or np.inf), error
            own += length * direction
            residual -= length * image
            energy += length * error
        self._product(p, own, u)
        v[self._columns] = own
        return u

    def _product(self, p: Floats, v: Floats, u: Floats) -> Floats:
        image = np.empty(len(v))
        self._each(lambda block, i, _, j: _product(*block.matrix, p[i], v[j], u[i], image[j]))
        return image

    def _preconditioned(self, residual: Floats) -> Floats:
        z = residual.copy()
        self._each(lambda block, _, __, j: block.forward(z[j]))
        self._top.forward(border := z[self._copies].sum(axis=0))
        self._top.backward(border)
        z[self._copies] = border
        self._each(lambda block, _, __, j: block.backward(z[j]))
        return z

    def _each(self, work: Callable[["_Block", slice, slice, slice], object]) -> None:
        """`work` on each block, with its runs of the rows, the pairs and the columns."""
        blocks = self._blocks
        over_ranges(lambda i, j: [work(*own) for own in blocks[i:j]], len(blocks), self._entries)


class _Block:
    """A Laplacian's factor, which stops before the last `kept` columns."""

    def __init__(self, start: Indices, column: Unsigned, ridge: Floats, kept: int) -> None:
        (n, m), pairs = (len(start) - 1, len(ridge)), len(column)
        self._graph, self._ridge, self._done = (start, column), ridge, m - kept
        self._heaviest, self._inverse = np.empty(n, np.uint32), np.empty(n + m)
        self._edges = np.empty((pairs, 2), np.int32), np.empty(pairs)
        self._work = np.empty((3, m), np.int32), np.empty((3, m))
        self._reserve(_FIRST_FILL * pairs)

    def _reserve(self, size: int) -> None:
        start = np.zeros(len(self._ridge) + 1, np.int64)
        self._factor = start, np.empty(size, np.uint32), np.empty(size)

    def factorise(self, weights: Floats) -> None:
        self.matrix = *self._graph, weights, self._ridge, self._heaviest, self._inverse
        while not _eliminate(*self.matrix, self._done, *self._edges, *self._work, *self._factor):
            self._reserve(2 * len(self._factor[1]))

    def rest(self) -> tuple[Unsigned, Floats, Floats]:
        """The edges between the kept columns, with their weights; and those columns' ridge."""
        (start, column, values), done = self._factor, self._done
        own, kept = slice(start[done], start[-1]), np.arange(len(start) - 1 - done)
        ends = np.column_stack((np.repeat(kept, np.diff(start[done:])), column[own] - done))
        return ends.astype(np.uint32), values[own], self._work[1][0, done:]

    def forward(self, z: Floats) -> None:
        _forward(*self._factor, self._done, z)

    def backward(self, z: Floats) -> None:
        _backward(*self._factor, self._inverse[len(self._heaviest) :], self._done, z)


@kernel
def _eliminate(
    start: Indices,
    column: Unsigned,
    weights: Floats,
    ridge: Floats,
    heaviest: Unsigned,
    inverse: Floats,
    done: int,
    links: NDArray[np.int32],
    strength: Floats,
    numbers: NDArray[np.int32],
    values: Floats,
    factor_start: Indices,
    factor_column: Unsigned,
    factor_values: Floats,
) -> bool:
    """The rows, and then `done` columns. Returns False if the factor has too little room.

    An edge between columns is in a linked list at its earlier end: `links` has its other end and
    the next edge. For the other columns, the factor gets the edges that are left.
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
        kept = node >= n + done
        share = inverse[node] = 1.0 if kept else 1.0 / (total + own)
        if node < n:
            heaviest[node] = near[count - 1]
        elif filled + count > len(factor_values):
            return False
        else:
            for k in range(_U(count)):
                j = _U(near[k])
                slot[j] = -1
                grounded[j] += 0.0 if kept else weight[k] * share * own
                factor_column[_U(filled)], factor_values[_U(filled)] = j, weight[k] * share
                filled += 1
            factor_start[node - n + 1] = filled
        # Each neighbour is joined to one heavier neighbour, drawn in proportion to its weight.
        for k in range(0 if kept else count - 1):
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
def _forward(start: Indices, column: Unsigned, values: Floats, done: int, z: Floats) -> None:
    for j in range(_U(done)):
        own = z[j]
        for k in range(_U(start[j]), _U(start[j + _U(1)])):
            z[column[k]] += values[k] * own


@vector_kernel
def _backward(
    start: Indices, column: Unsigned, values: Floats, inverse: Floats, done: int, z: Floats
) -> None:
    for j in range(done - 1, -1, -1):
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

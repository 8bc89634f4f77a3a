"""Transport by the diagonal network: one weight per pair, and the marginals as an operator.

The plan is P = u ∘ u. Gauss–Newton's steps (`backends/dln`) solve with A diag(w) Aᵀ, where A takes
a plan to its two marginals. That is a Laplacian of the pairs, with the weights w.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from lpnet.backends.dln.gauss_newton import train
from lpnet.backends.lp.pipeline import SuspectedDivergence
from lpnet.backends.transport.multiscale import Level
from lpnet.backends.transport.problem import Plan, first_claim
from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.limits import require_memory
from lpnet.core.program import Point
from lpnet.core.protocol import Certificate, Step, Steps, restored
from lpnet.core.scaling import typical_size
from lpnet.core.status import Status
from lpnet.costs.cost import Pairs, all_pairs, c_transform, finite, typical_cost
from lpnet.costs.huge import HUGE
from lpnet.costs.matrices import SparseCost
from lpnet.linalg.operator import Inverse, Preconditioner
from lpnet.linalg.sparse import SparseOperator
from lpnet.reductions.equality_form import System

_MOST_PAIRS = 30_000_000  # more would run for hours
_BYTES_PER_PAIR = 300  # that training holds

# The preconditioner factorises the strongest pairs. More give fewer steps, but more fill.
_LINKS_PER_NODE = 4
_WEAK = 1e-4  # of the lighter end's total weight; a weaker link is left out
_WEAK_SHARE = 0.1  # of the weak links' weight goes on the diagonal
_MOST_FLOPS_PER_NODE = 2e6  # beyond it, conjugate gradients are the cheaper however many they take


def diagonal_network(level: Level, reg: float, tol: float, has_forbidden: bool) -> Steps[Plan]:
    """Once training runs off or stalls, forbidden pairs may have left no plan."""
    for step in _trained(level, reg, tol):
        yield step
        if has_forbidden and isinstance(step, SuspectedDivergence):
            has_forbidden = False
            yield from _stranded(level, tol)
    return (yield from _stranded(level, tol)) if has_forbidden else None


def _stranded(level: Level, tol: float) -> Steps[Plan]:
    """Certificates, from the potentials of the most mass that the allowed pairs can move.

    All cost the same, and a detour through a spare target and source costs more. If mass takes
    it, the sources of greatest potential hold more than all the targets that they reach.
    """
    (a, b, cost), (n, m) = level[:3], level.cost.shape
    rows, columns, _ = all_pairs(cost)
    allowed = sp.coo_array((np.ones(len(rows)), (rows, columns)), shape=(n, m))
    costs = sp.block_array([[allowed, np.full((n, 1), 2.0)], [np.full((1, m), 2.0), [[1.0]]]])
    spared = Level(np.append(a, a.sum()), np.append(b, a.sum()), SparseCost(costs.tocsr()))
    if (plan := (yield from first_claim(_trained(spared, 0.0, tol)))) is not None:
        rank, reached = np.argsort(np.argsort(-plan.f[:n])), np.full(m, n)
        np.minimum.at(reached, columns, rank[rows])
        last = np.cumsum(sums_by(rank, a, n) - sums_by(reached, b, n + 1)[:n]).argmax()
        ray = np.append(1.0 * (rank <= last), 0.0 - (reached <= last))
        yield Step(1.0, iterations=0, certificate=Certificate(Status.INFEASIBLE, ray))
    return None


def _trained(level: Level, reg: float, tol: float) -> Steps[Plan]:
    (a, b, cost), (n, m) = level[:3], level.cost.shape
    if cost.entries > _MOST_PAIRS:
        raise ValueError(
            f"backend 'dln' holds a weight for each pair, and {n} × {m} is more than its limit of "
            f"{_MOST_PAIRS:,}; use backend='entropic'"
        )
    what = f"a weight for each of {n} × {m} pairs"
    require_memory(_BYTES_PER_PAIR * cost.entries, what, "use backend='entropic'")
    g = level.first_guess()
    f = finite(c_transform(cost, g))
    rows, columns, costs = all_pairs(cost)
    reduced = costs - f[rows] - g[columns]
    size = a.sum() / (n + m)
    price = max(reg, min(typical_size(reduced) or np.inf, typical_cost(cost)))

    def attempt(kept: Pairs) -> Steps[Plan]:
        def restore(point: Point) -> Plan:
            potentials = f + price * point.y[:n], g + price * point.y[n:]
            sparse = kept._replace(values=size * point.x).where(point.x > 0)
            return Plan(*potentials, None if reg else sparse)

        count = len(kept.rows)
        system = System(
            A=Marginals(kept.rows, n + kept.columns, n + m),
            b=np.concatenate((a, b)) / size,
            c=kept.values / price,
            lower=np.zeros(count),
            upper=np.full(count, np.inf),
            offset=float(a @ f + b @ g) / (size * price),
            unit=np.full(count, size),
            reg=np.full(count, reg / price),
            objective_unit=size * price,
        )
        return restored(train(system, tol), restore)

    ordinary = reduced < HUGE * price  # the others are tried as forbidden pairs first
    if not ordinary.all():
        for step in attempt(Pairs(rows, columns, reduced).where(ordinary)):
            if isinstance(step, SuspectedDivergence):
                break
            yield step
    yield from attempt(Pairs(rows, columns, reduced))
    return None


class Marginals:
    """The constraint matrix: a column for each pair, and rows for the sources, then the targets."""

    def __init__(self, sources: Indices, targets: Indices, nodes: int) -> None:
        self._ends, self.shape = (sources, targets), (nodes, len(sources))
        self._stiff = False

    def matvec(self, x: Floats) -> Floats:
        sums = np.zeros(self.shape[0])
        _add_to_ends(*self._ends, x, sums)
        return sums

    def rmatvec(self, y: Floats) -> Floats:
        return y[self._ends[0]] + y[self._ends[1]]

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        return self.matvec(x), self.matvec(np.abs(x))

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        return self.rmatvec(y), self.rmatvec(np.abs(y))

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        across = self.rmatvec(y)
        return across, self.matvec(weights * across)

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """The diagonal while the plan is diffuse, and its strong links once it is sparse."""
        own = self.matvec(weights) + diagonal
        if not self._stiff:
            yield Preconditioner(lambda r: r / own, 60)
        self._stiff = True
        inverse = self.strong_links(weights, diagonal)
        yield Preconditioner(inverse or (lambda r: r / own), 200 if inverse else 1000)

    def strong_links(self, weights: Floats, diagonal: Floats) -> Inverse | None:
        """A factor of the Gram matrix of the strongest pairs, unless it would fill in too much."""
        (sources, targets), nodes = self._ends, self.shape[0]
        totals = self.matvec(weights) + diagonal
        strength = weights / np.minimum(totals[sources], totals[targets])
        strong, most = np.flatnonzero(strength > _WEAK), _LINKS_PER_NODE * nodes
        if len(strong) > most:
            strong = strong[np.argpartition(-strength[strong], most)[:most]]
        ends = np.column_stack((sources[strong], targets[strong])).ravel().astype(np.int32)
        parts = np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 2, dtype=np.int32)
        links = SparseOperator(sp.csc_array(parts, shape=(nodes, len(strong))), uses=0.0)
        if links.structure.flops > _MOST_FLOPS_PER_NODE * nodes:
            return None
        weak = weights.copy()
        weak[strong] = 0.0
        diagonal = diagonal + _WEAK_SHARE * self.matvec(weak)
        return next(links.preconditioners(weights[strong], diagonal)).inverse


@vector_kernel
def _add_to_ends(sources: Indices, targets: Indices, x: Floats, sums: Floats) -> None:
    for k in range(len(x)):
        scalar_loop()
        if x[k] != 0.0:
            sums[sources[k]] += x[k]
            sums[targets[k]] += x[k]

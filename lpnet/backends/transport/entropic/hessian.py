"""The Hessian of entropic transport's semi-dual, and its preconditioners.

    H = diag(c) − Pᵀ diag(1/a) P,   where c are the plan's column sums

Conjugate gradients solve with it, at one pass over the Gibbs kernel for each product. The sharper
the plan, the more help they need: first H's diagonal; then also an exact solve on clusters of
rows; and last an approximate Cholesky factor of a sample of the plan's pairs, the links.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpnet.backends.transport.entropic.elimination import approximate_inverse
from lpnet.backends.transport.multiscale import Level
from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Compressed, Unsigned, combine_sparse, dot_sparse
from lpnet.costs.cost import Pairs
from lpnet.costs.gibbs.kernel import MULTIPLY, SQUARES, DenseKernel, GibbsKernel
from lpnet.linalg.dense import factorised
from lpnet.linalg.operator import Inverse, Preconditioner, dot
from lpnet.linalg.threads import threads_for

_DIAGONAL, _CLUSTERS, LINKS = range(3)  # the preconditioners, from the cheapest

_DIAGONAL_STEPS = 3  # before clusters take over; they are cheap, and soon repay their setting up
_CLUSTER_STEPS = 25  # before links take over, whose sample and factor cost about as much
RECOMPUTED = 8  # products, after which a kernel is worth storing
_STALE = 20.0  # the factor by which two sampled masses may move apart before a new sample
_SHARP = 0.7  # the `returning` share from which it changes enough to be found at each step
_FAINT_LINK = 0.03  # of its column's damping; a weaker link is not worth its fill
_FAINT_DAMPING = 1e-3  # of the mass; less than this hardly changes a diffuse plan's Hessian

_FAINT = 1e-4  # a cluster with a smaller share of a column is not worth its links
_CLUSTERS_PER_COLUMN = 8.0  # finer clusters than this gain nothing
_FLOPS_PER_ENTRY = 20.0  # of the kernel: a factorisation may cost about as much as a product
_LINKS = 2.0  # between clusters, per entry of the kernel, likewise
_DENSE_SPEED = 6.0  # a dense kernel's entries per truncated one, in the same time
_LEAST_CLUSTERS = 64  # a factorisation of this size is always affordable
_MOST_MERGED = 4e6  # clusters × columns, which bounds the memory


@dataclass(frozen=True)
class Sums:
    """The plan diag(u) K diag(v), whose row sums are a."""

    kernel: GibbsKernel
    a: Floats
    u: Floats
    v: Floats
    columns: Floats

    @cached_property
    def weights(self) -> Floats:
        return self.u * (self.u / self.a)

    @cached_property
    def concentration(self) -> Floats:
        """Σᵢ Pᵢⱼ² / aᵢ."""
        return self.kernel.product(self.v, self.weights, SQUARES)[1] * np.square(self.v)


@dataclass
class PreconditionerState:
    """What earlier steps learnt: the preconditioner needed, and what it knows of one kernel."""

    needs: int = _DIAGONAL
    cluster_steps: int = _CLUSTER_STEPS
    kernel: GibbsKernel | None = None
    returning: Floats | None = None  # the share of a column's change that comes straight back
    coarse: "Coarse | None" = None
    correction: Inverse | None = None  # the coarse one, once it no longer changes
    recomputed: int = 0  # products that computed the kernel's entries anew
    sample: tuple[Sums, Pairs] | None = None  # a plan, and the pairs drawn from it

    def links(self, sums: Sums) -> Pairs | None:
        """A sample of the plan's pairs. One drawn from a plan nearby is weighted anew."""
        if self.sample is not None and self.sample[0].kernel is sums.kernel:
            drawn, (rows, columns, masses) = self.sample
            u, v = sums.u / drawn.u, sums.v / drawn.v
            if u.max() * v.max() < _STALE * u.min() * v.min():
                return Pairs(rows, columns, masses * u[rows] * v[columns])
        links = sums.kernel.sparsified(sums.u, sums.v, sums.a, sums.columns)
        self.sample = None if links is None else (sums, links)
        return links

    def before_product(self, kernel: GibbsKernel) -> None:
        """An easy problem holds no matrix. A hard one stores its kernel, if that is modest."""
        if isinstance(kernel, DenseKernel) and kernel.storable:
            self.recomputed += 1
            if self.recomputed > RECOMPUTED or self.needs == LINKS:
                kernel.store()


class Hessian:
    """Damped, and scaled on both sides so that a light column counts as much as a heavy one."""

    pool: Floats | None = None  # under a fixed total, the rows with room act as this one more row

    def __init__(
        self, level: Level, sums: Sums, damping: Floats, state: PreconditionerState
    ) -> None:
        self._order, self._sums, self._damping = level.row_order, sums, damping
        self._state = state
        self.shape = len(level.b), len(level.a)
        self.scale = 1 / np.sqrt(np.maximum(level.b, sums.columns))
        self._v = sums.v * self.scale
        self._diagonal = (sums.columns + damping) * self.scale * self.scale

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        self._state.before_product(self._sums.kernel)
        rows, columns = self._sums.kernel.product(self._v * y, self._sums.weights, MULTIPLY)
        image = self._diagonal * y - self._v * columns
        return rows, image if self.pool is None else image - self.pool * dot(self.pool, y)

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """The sharper the plan, the more slowly a change spreads, and the more help it needs."""
        state = self._state
        if state.needs == _DIAGONAL:
            own = self._own
            yield Preconditioner(lambda r: r / own, _DIAGONAL_STEPS)
            state.needs = _CLUSTERS
        if state.needs == _CLUSTERS:
            yield Preconditioner(self._by_clusters(), state.cluster_steps)
            state.needs = LINKS
        inverse = self._by_links()
        yield Preconditioner(inverse or self._by_clusters(), 100 if inverse else 500)

    @cached_property
    def _own(self) -> Floats:
        """The Hessian's diagonal."""
        sums, state = self._sums, self._state
        if state.kernel is not sums.kernel:
            state.kernel, state.returning, state.coarse = sums.kernel, None, None
        # In a sharp plan nearly all returns, and the little that does not changes quickly.
        if state.returning is None or state.returning.max() > _SHARP:
            state.returning = np.minimum(sums.concentration / (sums.columns + 1e-300), 1.0)
            state.correction = None
        return (sums.columns * (1 - state.returning) + self._damping) * self.scale * self.scale

    def _by_clusters(self) -> Inverse:
        """The diagonal, plus an exact solve for the moves that are constant on each cluster."""
        sums, state, scale, own = self._sums, self._state, self.scale, self._own
        if state.coarse is None and self._order is not None:
            assert state.returning is not None
            support = len(sums.a) / max(state.returning.sum(), 1.0)
            weights = sums.columns * (sums.columns / (sums.columns + self._damping))
            state.coarse = coarsened(sums.kernel, sums.u, self._order, support, weights)
        if state.coarse is None:
            return lambda r: r / own
        correction = state.correction or state.coarse.correction(sums.columns, self._damping)
        if self._damping.sum() < _FAINT_DAMPING:
            state.correction = correction
        return lambda r: r / own + correction(r / scale) / scale

    def _by_links(self) -> Inverse | None:
        """The Hessian is a Schur complement of the Laplacian of all pairs, weighted by P."""
        n, sums, scale = self.shape[1], self._sums, self.scale
        if (links := self._state.links(sums)) is None:
            return None
        # Beside a much larger damping, a link only ties its row to the ground.
        faint = links.values < _FAINT_LINK * self._damping[links.columns]
        grounded = 1e-15 * sums.a + sums_by(links.rows, links.values * faint, n)
        rows, columns, masses = links.rows[~faint], links.columns[~faint], links.values[~faint]
        inverse = approximate_inverse(rows, n + columns, masses, np.append(grounded, self._damping))
        padding = np.zeros(n)
        return lambda r: inverse(np.concatenate((padding, r / scale)))[n:] / scale


class Coarse:
    """The Hessian of a plan whose rows are merged into clusters, which is cheap to invert.

    With Q for the merged plan, it is D − Qᵀ diag(1/Q1) Q. By Woodbury's identity its inverse is D⁻¹
    plus a solve with a Laplacian on the clusters. Merging only widens each row, so this is close to
    the true Hessian for as long as a cluster is no wider than the part of the plan in one column.
    """

    def __init__(self, shares: Compressed, links: Floats) -> None:
        """`shares` lists, for each column, the share of its mass that each cluster gives."""
        self._shares, self._links = shares, links

    def correction(self, columns: Floats, damping: Floats) -> Inverse:
        """The inverse, less D⁻¹, for D = columns + damping."""
        firm, count = columns / (columns + damping), len(self._links)
        with threads_for(count**3 / 3):
            solve = factorised(self._links.copy("F"), self._merged(firm * damping))

        def apply(r: Floats) -> Floats:
            spread, size = np.empty((2, len(r)))
            dot_sparse(*self._shares, solve(self._merged(firm * r)), spread, size)
            return firm * spread

        return apply

    def _merged(self, per_column: Floats) -> Floats:
        sums, size = np.zeros((2, len(self._links)))
        combine_sparse(*self._shares, per_column, sums, size)
        return sums


def coarsened(
    kernel: GibbsKernel, u: Floats, order: Indices, support: float, weights: Floats
) -> Coarse | None:
    """For the plan with row scalings u, whose columns have this effective `support` size."""
    n, m = len(u), len(weights)
    work = kernel.entries / (_DENSE_SPEED if kernel.entries == n * m else 1)
    affordable = max((3 * _FLOPS_PER_ENTRY * work) ** (1 / 3), _LEAST_CLUSTERS)
    least = max(support / _CLUSTERS_PER_COLUMN, n / min(affordable, _MOST_MERGED / m), 1.0)
    size = 1 << math.ceil(math.log2(least))
    cluster = np.empty(n, np.int64)
    cluster[order] = np.arange(n) // size
    merged = kernel.merged(u, cluster, -(-n // size))
    if merged is None:
        return None
    totals = merged.sum(axis=0)
    # In many dimensions every cluster meets every column, and linking them all would take long.
    while len(merged) > 8 and _links_per_column(merged, totals) * m > _LINKS * work:
        merged = np.add.reduceat(merged, np.arange(0, len(merged), 2))
    start, index = np.zeros(m + 1, np.uint32), np.empty(merged.size, np.uint32)
    shares, links = Compressed(start, index, np.empty(merged.size)), np.zeros((len(merged),) * 2)
    _link(merged, totals, weights, *shares, links)
    return Coarse(shares, links.T)


def _links_per_column(merged: Floats, totals: Floats) -> float:
    some = slice(None, None, 1 + len(totals) // 16)
    return (np.count_nonzero(merged[:, some] > _FAINT * totals[some]) / len(totals[some])) ** 2 / 2


@vector_kernel
def _link(
    merged: Floats,
    totals: Floats,
    weights: Floats,
    start: Unsigned,
    index: Unsigned,
    share: Floats,
    links: Floats,
) -> None:
    """List the shares, and add up the upper triangle of the clusters' Laplacian."""
    for j in range(len(totals)):
        first = end = np.uint64(start[j])
        for cluster in range(len(merged)):
            index[end], share[end] = cluster, merged[cluster, j]
            end += np.uint64(merged[cluster, j] > _FAINT * totals[j])
        start[j + 1], kept = end, 0.0
        for k in range(first, end):
            kept += share[k]
        for k in range(first, end):
            share[k] /= kept
        for k in range(first, end):
            own = weights[j] * share[k]
            links[index[k], index[k]] += own * (1.0 - share[k])
            for other in range(k + np.uint64(1), end):
                scalar_loop()
                links[index[k], index[other]] -= own * share[other]

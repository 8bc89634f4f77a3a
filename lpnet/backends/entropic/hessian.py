"""The semi-dual's Hessian diag(c) − Pᵀ diag(1/a) P, where c are the plan's column sums."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpnet.backends.transport.levels import Level
from lpnet.core.arrays import Floats, sums_by
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Unsigned
from lpnet.costs.kernels import MULTIPLY, SQUARES, Kernel
from lpnet.linalg.definite import factorised
from lpnet.linalg.marginals import Marginals
from lpnet.linalg.operator import Inverse, Preconditioner

_DIAGONAL, _CLUSTERS, _LINKS = range(3)
_MOST_CLUSTERS = 127  # LAPACK factorises no more without waking threads that then slow our own
_MOST_MERGED = 4e6  # rows × clusters


@dataclass(frozen=True)
class Sums:
    """The plan diag(u) K diag(v), whose row sums are a."""

    kernel: Kernel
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
class Experience:
    """What earlier steps learnt: the preconditioner needed, and one kernel's coarse Hessian."""

    needs: int = _DIAGONAL
    coarse: tuple[Kernel, Floats] | None = None


class Hessian:
    """Damped, and scaled on both sides so that a light column counts as much as a heavy one."""

    def __init__(self, level: Level, sums: Sums, damping: Floats, experience: Experience) -> None:
        self._order, self._sums, self._damping = level.column_order, sums, damping
        self._experience = experience
        self.shape = len(level.b), len(level.a)
        self.scale = 1 / np.sqrt(np.maximum(level.b, sums.columns))
        self._v = sums.v * self.scale
        self._diagonal = (sums.columns + damping) * self.scale * self.scale

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        rows, columns = self._sums.kernel.product(self._v * y, self._sums.weights, MULTIPLY)
        return rows, self._diagonal * y - self._v * columns

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """The sharper the plan, the more slowly a change spreads, and the more help it needs."""
        sums, experience = self._sums, self._experience
        own = np.maximum(sums.columns - sums.concentration, 0.0) + self._damping
        own = own * self.scale * self.scale
        if experience.needs == _DIAGONAL:
            yield Preconditioner(lambda r: r / own, 8)
            experience.needs = _CLUSTERS
        if experience.needs == _CLUSTERS:
            yield Preconditioner(self._by_clusters(own), 60)
            experience.needs = _LINKS
        inverse = self._by_links()
        yield Preconditioner(inverse or self._by_clusters(own), 200 if inverse else 500)

    def _by_clusters(self, own: Floats) -> Inverse:
        """The diagonal, plus an exact solve for the moves that are constant on each cluster."""
        (m, n), sums, experience, scale = self.shape, self._sums, self._experience, self.scale
        if self._order is None:
            return lambda r: r / own
        size = 1 << max(3, math.ceil(math.log2(m / min(_MOST_CLUSTERS, _MOST_MERGED / n))))
        cluster = np.empty(m, np.int64)
        cluster[self._order] = np.arange(m) // size
        if experience.coarse is None or experience.coarse[0] is not sums.kernel:
            merged = sums.kernel.merged(sums.v, cluster, -(-m // size))
            if merged is None:
                return lambda r: r / own
            count = merged.shape[1]
            laplacian = np.zeros((count, count))
            _link_clusters(merged, sums.weights, np.empty(count, np.uint32), laplacian)
            experience.coarse = sums.kernel, laplacian
        coarse = factorised(experience.coarse[1].copy("F"), sums_by(cluster, self._damping))
        return lambda r: r / own + coarse(sums_by(cluster, r / scale))[cluster] / scale

    def _by_links(self) -> Inverse | None:
        """The Hessian is a Schur complement of the Gram matrix of the marginals, weighted by P."""
        (m, n), sums, scale = self.shape, self._sums, self.scale
        entries = sums.kernel.listed()
        if entries is None:
            return None
        rows, columns = (ends.astype(np.int64) for ends in entries.coords)
        masses = entries.data * sums.u[rows] * sums.v[columns]
        diagonal = np.concatenate((1e-15 * sums.a, self._damping))
        inverse = Marginals(rows, n + columns, n + m).strong_links(masses, diagonal)
        if inverse is None:
            return None
        padding = np.zeros(n)
        return lambda r: inverse(np.concatenate((padding, r / scale)))[n:] / scale


@vector_kernel
def _link_clusters(merged: Floats, weights: Floats, used: Unsigned, laplacian: Floats) -> None:
    """The lower triangle of the Laplacian whose links are Mᵀ diag(w) M, less the faint ones."""
    for i in range(len(merged)):
        total, count = 0.0, 0
        for p in range(merged.shape[1]):
            total += merged[i, p]
        for p in range(merged.shape[1]):
            used[count] = p
            count += merged[i, p] > 1e-6 * total
        for k in range(count):
            p = used[k]
            share = weights[i] * merged[i, p]
            laplacian[p, p] += share * (total - merged[i, p])
            for other in range(k):
                scalar_loop()
                laplacian[p, used[other]] -= share * merged[i, used[other]]

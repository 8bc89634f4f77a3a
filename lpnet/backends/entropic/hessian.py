"""The semi-dual's Hessian diag(c) − Pᵀ diag(1/a) P, where c are the plan's column sums."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpnet.backends.entropic.coarse import Coarse, coarsened
from lpnet.backends.transport.levels import Level
from lpnet.core.arrays import Floats
from lpnet.costs.kernels import MULTIPLY, SQUARES, Kernel
from lpnet.linalg.marginals import Marginals
from lpnet.linalg.operator import Inverse, Preconditioner

_DIAGONAL, _CLUSTERS, _LINKS = range(3)
_DIAGONAL_STEPS = 3  # clusters are cheap, and soon repay their setting up
_SHARP = 0.7  # the `returning` share from which it is found anew at each step
_FAINT_DAMPING = 1e-3  # of the mass; less than this hardly changes a diffuse plan's Hessian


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
    """What earlier steps learnt: the preconditioner needed, and what it knows of one kernel."""

    needs: int = _DIAGONAL
    kernel: Kernel | None = None
    returning: Floats | None = None  # the share of a column's change that comes straight back
    coarse: Coarse | None = None
    correction: Inverse | None = None  # the coarse one, once it no longer changes


class Hessian:
    """Damped, and scaled on both sides so that a light column counts as much as a heavy one."""

    def __init__(self, level: Level, sums: Sums, damping: Floats, experience: Experience) -> None:
        self._order, self._sums, self._damping = level.row_order, sums, damping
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
        if experience.kernel is not sums.kernel:
            experience.kernel, experience.returning, experience.coarse = sums.kernel, None, None
        # In a sharp plan nearly all returns, and the little that does not changes quickly.
        if experience.returning is None or experience.returning.max() > _SHARP:
            experience.returning = np.minimum(sums.concentration / (sums.columns + 1e-300), 1.0)
            experience.correction = None
        own = (sums.columns * (1 - experience.returning) + self._damping) * self.scale * self.scale
        if experience.needs == _DIAGONAL:
            yield Preconditioner(lambda r: r / own, _DIAGONAL_STEPS)
            experience.needs = _CLUSTERS
        if experience.needs == _CLUSTERS:
            yield Preconditioner(self._by_clusters(own), 60)
            experience.needs = _LINKS
        inverse = self._by_links()
        yield Preconditioner(inverse or self._by_clusters(own), 200 if inverse else 500)

    def _by_clusters(self, own: Floats) -> Inverse:
        """The diagonal, plus an exact solve for the moves that are constant on each cluster."""
        sums, experience, scale = self._sums, self._experience, self.scale
        if experience.coarse is None and self._order is not None:
            assert experience.returning is not None
            partners = len(sums.a) / max(experience.returning.sum(), 1.0)
            weights = sums.columns * (sums.columns / (sums.columns + self._damping))
            experience.coarse = coarsened(sums.kernel, sums.u, self._order, partners, weights)
        if experience.coarse is None:
            return lambda r: r / own
        correction = experience.correction or experience.coarse.correction(
            sums.columns, self._damping
        )
        if self._damping.sum() < _FAINT_DAMPING:
            experience.correction = correction
        return lambda r: r / own + correction(r / scale) / scale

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

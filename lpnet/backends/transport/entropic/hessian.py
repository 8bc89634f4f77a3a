"""The semi-dual's Hessian diag(c) − Pᵀ diag(1/a) P, where c are the plan's column sums."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpnet.backends.transport.entropic.coarse import Coarse, coarsened
from lpnet.backends.transport.entropic.elimination import approximate_inverse
from lpnet.backends.transport.levels import Level
from lpnet.core.arrays import Floats, sums_by
from lpnet.costs.kernels import MULTIPLY, SQUARES, Kernel
from lpnet.costs.scans import Pairs
from lpnet.costs.whole import WholeKernel
from lpnet.linalg.operator import Inverse, Preconditioner

_DIAGONAL, _CLUSTERS, LINKS = range(3)
_DIAGONAL_STEPS = 3  # clusters are cheap, and soon repay their setting up
_CLUSTER_STEPS = 25
RECOMPUTED = 8  # products, after which a kernel is worth storing
_STALE = 20.0  # the factor by which the masses of two pairs may have moved apart since a sample
_SHARP = 0.7  # the `returning` share from which it is found anew at each step
_FAINT_LINK = 0.03  # of its column's damping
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
    recomputed: int = 0  # products that computed the kernel's entries anew
    sample: tuple[Sums, Pairs] | None = None  # a plan, and the pairs drawn from it

    def links(self, sums: Sums) -> Pairs | None:
        """A sample of the plan's pairs. One drawn from a plan nearby is weighted anew."""
        if self.sample is not None and self.sample[0].kernel is sums.kernel:
            drawn, (rows, columns, masses) = self.sample
            u, v = sums.u / drawn.u, sums.v / drawn.v
            if u.max() * v.max() < _STALE * u.min() * v.min():
                return Pairs(rows, columns, masses * u[rows] * v[columns])
        links = sums.kernel.thinned(sums.u, sums.v, sums.a, sums.columns)
        self.sample = None if links is None else (sums, links)
        return links

    def before_product(self, kernel: Kernel) -> None:
        """An easy problem holds no matrix. A hard one stores its kernel, if that is modest."""
        if isinstance(kernel, WholeKernel) and kernel.storable:
            self.recomputed += 1
            if self.recomputed > RECOMPUTED or self.needs == LINKS:
                kernel.store()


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
        self._experience.before_product(self._sums.kernel)
        rows, columns = self._sums.kernel.product(self._v * y, self._sums.weights, MULTIPLY)
        return rows, self._diagonal * y - self._v * columns

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """The sharper the plan, the more slowly a change spreads, and the more help it needs."""
        experience = self._experience
        if experience.needs == _DIAGONAL:
            own = self._own
            yield Preconditioner(lambda r: r / own, _DIAGONAL_STEPS)
            experience.needs = _CLUSTERS
        if experience.needs == _CLUSTERS:
            yield Preconditioner(self._by_clusters(), _CLUSTER_STEPS)
            experience.needs = LINKS
        inverse = self._by_links()
        yield Preconditioner(inverse or self._by_clusters(), 100 if inverse else 500)

    @cached_property
    def _own(self) -> Floats:
        """The Hessian's diagonal."""
        sums, experience = self._sums, self._experience
        if experience.kernel is not sums.kernel:
            experience.kernel, experience.returning, experience.coarse = sums.kernel, None, None
        # In a sharp plan nearly all returns, and the little that does not changes quickly.
        if experience.returning is None or experience.returning.max() > _SHARP:
            experience.returning = np.minimum(sums.concentration / (sums.columns + 1e-300), 1.0)
            experience.correction = None
        return (sums.columns * (1 - experience.returning) + self._damping) * self.scale * self.scale

    def _by_clusters(self) -> Inverse:
        """The diagonal, plus an exact solve for the moves that are constant on each cluster."""
        sums, experience, scale, own = self._sums, self._experience, self.scale, self._own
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
        """The Hessian is a Schur complement of the Laplacian of all pairs, weighted by P."""
        n, sums, scale = self.shape[1], self._sums, self.scale
        if (links := self._experience.links(sums)) is None:
            return None
        # Beside a much larger damping, a link only ties its row to the ground.
        faint = links.values < _FAINT_LINK * self._damping[links.columns]
        grounded = 1e-15 * sums.a + sums_by(links.rows, links.values * faint, n)
        rows, columns, masses = links.rows[~faint], links.columns[~faint], links.values[~faint]
        inverse = approximate_inverse(rows, n + columns, masses, np.append(grounded, self._damping))
        padding = np.zeros(n)
        return lambda r: inverse(np.concatenate((padding, r / scale)))[n:] / scale

"""The diagonal network z = u∘u − v∘v, trained with weight decay, pruning and regrowth.

    L(u, v) = ½‖A(u∘u − v∘v) − b‖² + Σ cⱼ(uⱼ² + vⱼ²)

For a given z the decay is least when one weight of each pair is 0, and is then Σ cⱼ|zⱼ|. So L has
the lasso's minima (Poon and Peyré, "Smooth bilevel programming for sparse regularization"), and
only the live weight w of each pair is kept, with its sign s. With J = 2A diag(s∘w), and p the
lasso's steepest descent, the gradient is −2s∘w∘p, and the Hessian JᵀJ − 2 diag(s∘p). A step solves

    (JᵀJ + 4θ diag|p|) Δw = 2s∘w∘p,

which is Gauss–Newton's, damped by the size of the curvature that it leaves out, so that it leaves
saddles. The new weights are √(w² + 2w∘Δw): to first order w + Δw, but with the very output that the
step predicted. A weight whose square would be negative is pruned.

A weight at 0 has no gradient, and never returns by itself. Before each step, those with |gⱼ| > cⱼ
are regrown, and those that the decay is about to finish are pruned.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, qr, svd

from lpnet.backends.recovery.lasso.iterate import Iterate, Names, Patience, largest, search
from lpnet.backends.recovery.lasso.working_set import WorkingSet
from lpnet.backends.recovery.matrix import Subsystem
from lpnet.backends.recovery.problems import norm
from lpnet.core.arrays import EPSILON, Floats, Indices, sums_by
from lpnet.linalg.definite import factorised
from lpnet.linalg.operator import dot

NAMES = "dln", "gauss-newton"

_FEWEST_REGROWN = 16  # weights in a step: more find the support sooner, but most are pruned again
_REGROWN = 0.5  # the same, for each live weight
_LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1.0  # θ: less is nearer to Newton's step, but overshoots 0
_FORCING = 0.03  # of the gradient, at which conjugate gradients stop
_CG_STEPS = 100  # in a step; if they fall short, a factor is made
_EXACT = 1e-4  # the same with a factor, where a second step is seldom needed for it
_BLUNTED = 0.3  # of the gradient; a ridge that takes up more hides the curvature that matters
_LARGEST_SVD = 4e6  # entries, which take some seconds
_SMALL_GRAM = 1000  # live weights; more are factorised only once conjugate gradients fall short
_LARGEST_GRAM = 6000  # live weights, whose Gram matrix and its factor take about 1 GB
_PATIENCE = 12  # steps without a gain


class Network:
    is_direct = False

    def __init__(self, working: WorkingSet) -> None:
        self._working, self._damping = working, 1.0
        self.needs_factor, self._has_sparse_factor = False, sp.issparse(working.A.entries)
        self._is_near_singular = False

    def descend(self, point: Iterate, c: Floats, accuracy: float) -> Iterator[Names]:
        patience, is_settled = Patience(_PATIENCE), True
        while point.error(c) > accuracy and patience.lasts(point, c):
            # Regrowth while other weights are still on their way out makes the steps zigzag.
            _prune_and_regrow(point, c, 0.1 * accuracy if is_settled else math.inf)
            length = self._train(point, c, accuracy)
            is_settled = not 0 < length < 1
            self._damping *= 0.5 if length == 1 else 3.0
            self._damping = min(max(self._damping, _LEAST_DAMPING), _MOST_DAMPING)
            yield NAMES

    def sensitivity(self, point: Iterate, c: Floats) -> None:
        return None

    def _train(self, point: Iterate, c: Floats, accuracy: float) -> float:
        """Take a step, and return its length. It is solved for the output's change, 2s∘w∘Δw."""
        live = point.support
        if not len(live):
            return 1.0
        sign, squares, p = np.sign(point.z[live]), np.abs(point.z[live]), point.descent(c)[live]
        # Without decay or a bound, nothing happens to a pair as its output passes 0.
        damping = self._damping * np.abs(p) / squares * (point.nonneg | (c[live] > 0))
        entries = len(live) * (len(point.r) + np.count_nonzero(damping))
        if self._is_near_singular and entries <= _LARGEST_SVD:
            negligible = point.allowed(c, 0.2 * accuracy, live).min()
            change = _by_singular_values(point, live, damping, p, negligible)
        else:
            decay = c[live] * sign
            change = self._by_normal_equations(
                point, live, damping + self._working.ridge, decay, norm(p)
            )
        return search(point, c, sums_by(live, change, len(c)), 1.0)

    def _by_normal_equations(
        self, point: Iterate, live: Indices, damping: Floats, decay: Floats, slope: float
    ) -> Floats:
        system = self._system(live, damping)
        floor = (_EXACT if system.is_factorised else _FORCING) * slope
        floor = max(floor, 0.25 * point.noise * point.distance)
        change, left = system.solve(point.r, target=-decay, floor=floor, steps=_CG_STEPS)
        if not (system.is_factorised or self.needs_factor):
            self.needs_factor = norm(system.rmatvec(left) - decay - damping * change) > 2 * floor
        self._is_near_singular |= self._working.ridge * norm(change) > _BLUNTED * slope
        return change

    def _system(self, live: Indices, damping: Floats) -> Subsystem:
        working, A = self._working, self._working.A
        is_small = A.entries is not None and len(live) <= _SMALL_GRAM
        if not is_small and not isinstance(A.entries, np.ndarray):
            system = Subsystem(A, live, damping)
            if self.needs_factor and self._has_sparse_factor:
                self._has_sparse_factor = system.factorise()
            if system.is_factorised or not self.needs_factor or len(live) > _LARGEST_GRAM:
                return system
        places = working.place[live]
        if len(working.columns) > 2 * len(live) + _SMALL_GRAM:
            working.keep(places[places >= 0])
        working.admit(live[places < 0])
        inverse = factorised(working.block(working.place[live]), damping, 0.0)
        return Subsystem(A, live, damping, inverse)


def _by_singular_values(
    point: Iterate, live: Indices, damping: Floats, p: Floats, negligible: float
) -> Floats:
    """The step from [B; √D] itself, whose square BᵀB + D has lost the small singular values.

    Directions with a `negligible` slope are left alone, as the way along them may be vast.
    """
    A = point.A
    B = np.column_stack([A.vector(j) for j in live]) if A.entries is None else A.block(live)
    B = B if isinstance(B, np.ndarray) else B.toarray()
    B[np.abs(B) < EPSILON**2] = 0.0  # a blur's tails would fill the work with slow subnormals
    scale = 1 / np.sqrt(1 + damping)
    damped = np.flatnonzero(damping)
    diagonal = np.zeros((len(damped), len(live)))
    diagonal[np.arange(len(damped)), damped] = np.sqrt(damping[damped])
    stacked = np.vstack((B, diagonal)) * scale
    triangle = qr(stacked, mode="r")[0][: len(live)]
    try:
        _, values, V = svd(triangle, full_matrices=False)
    except LinAlgError:  # the faster driver may not converge
        _, values, V = svd(triangle, full_matrices=False, lapack_driver="gesvd")
    slopes = V @ (scale * p)
    kept = (values > point.noise * values[0]) & (
        np.abs(slopes) > negligible * np.linalg.norm(V * scale, axis=1)
    )
    return scale * ((slopes[kept] / values[kept] ** 2) @ V[kept])


def _prune_and_regrow(point: Iterate, c: Floats, accuracy: float) -> None:
    """A gradient step in the output, for the pruned weights that pull most and the dying ones."""
    z, p, live = point.z, point.descent(c), point.support
    pull = np.where((z == 0) & (p != 0), np.abs(p), -np.inf)
    regrown = largest(pull, max(int(_REGROWN * len(live)), _FEWEST_REGROWN))
    regrown = regrown[pull[regrown] > point.allowed(c, accuracy, regrown)]
    dying = live[(z[live] + p[live]) * z[live] <= 0]
    direction = np.zeros(len(z))
    direction[regrown], direction[dying] = p[regrown], -z[dying]
    if len(regrown):
        image = point.A.matvec(sums_by(regrown, p[regrown], len(z)))
        direction[regrown] *= norm(p[regrown]) ** 2 / max(dot(image, image), 1e-300)
    if direction.any():
        search(point, c, direction, 1.0)

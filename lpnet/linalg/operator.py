"""The one way in which a method sees its matrix, and the normal equations that it solves with it.

    (A diag(w) Aᵀ + diag(δ)) d = f

They are solved by conjugate gradients, with the best preconditioner that the operator has had to
offer so far (Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems").
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from lpnet.core.arrays import Floats, Mask
from lpnet.core.jit import in_python, vector_kernel
from lpnet.core.limits import checkpoint

Inverse: TypeAlias = Callable[[Floats], Floats]

FACTOR_ADVICE = "use backend='entropic', whose method 'mirror' needs only products with A"

RIDGE = 1e-12
"""The share of its own diagonal added to a matrix, so that rounding leaves it positive."""
_EXACT_STEPS = 5  # on a factor of the whole matrix, which then only undo its ridge


class Preconditioner(NamedTuple):
    inverse: Inverse
    # Of conjugate gradients, after which a better one is worth its price. None for an exact factor.
    steps: int | None = None


class Gram(Protocol):
    """What the normal equations need of a matrix A. Every call returns arrays of its own."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Aᵀy and A diag(weights) Aᵀy, which one pass over A can give."""

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """Ever better and dearer inverses of A diag(weights) Aᵀ + diag(diagonal).

        The next is asked for only if the last fell short, and the operator may learn from that.
        The weights are non-negative, and mostly negligible once the network has pruned itself.
        The diagonal is positive. Each inverse holds until the next is made.
        """


class Operator(Gram, Protocol):
    """A matrix that need not be stored."""

    def matvec(self, x: Floats) -> Floats:
        """Ax. Pruned columns, where x is 0, should cost nothing."""

    def rmatvec(self, y: Floats) -> Floats:
        """Aᵀy."""

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        """Ax, and |A||x| or an estimate of it."""

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        """Aᵀy, and |A|ᵀ|y| or an estimate of it."""


class Prunable(ABC):
    """An `Operator` whose columns are in general position, so that a few times m span the rest."""

    @abstractmethod
    def narrowed(self, kept: Mask) -> Operator | None:
        """The kept columns alone, or None if they would be no cheaper to work with."""


class NormalEquations:
    """(A diag(weights) Aᵀ + diag(damping)) d = f, factorised once for any number of f."""

    def __init__(self, A: Gram, weights: Floats, damping: Floats | float) -> None:
        self._A, self._weights, self._damping = A, weights, np.full(A.shape[0], damping)
        self._better = A.preconditioners(weights, self._damping)
        self._preconditioner = next(self._better)

    @property
    def inverse(self) -> Inverse:
        """The best preconditioner so far."""
        return self._preconditioner.inverse

    @property
    def is_exact(self) -> bool:
        return self._preconditioner.steps is None

    def solve(self, f: Floats, accuracy: float) -> tuple[Floats, Floats]:
        """d and Aᵀd, with a residual below `accuracy` times f if the operator can get there."""
        while True:
            d, pulled, reached = self._iterate(f, accuracy)
            better = None if reached else next(self._better, None)
            if better is None:
                return d, pulled
            self._preconditioner = better

    def _iterate(self, f: Floats, accuracy: float) -> tuple[Floats, Floats, bool]:
        A, (inverse, steps) = self._A, self._preconditioner
        d, pulled, residual = np.zeros(A.shape[0]), np.zeros(A.shape[1]), f.copy()
        left = dot(f, f)
        goal, search, last = accuracy**2 * left, d, 0.0
        for _ in range(_EXACT_STEPS if steps is None else steps):
            checkpoint()
            z = inverse(residual)
            size = dot(residual, z)
            if not size > 0:
                break
            search, last = z + size / last * search if last else z, size
            across, image = A.gram_product(self._weights, search)
            left = _advance(d, pulled, residual, search, across, image, self._damping, size)
            if not left > goal:
                break
        return d, pulled, left <= goal


@vector_kernel
def dot(u: Floats, v: Floats) -> float:
    """uᵀv without waking NumPy's BLAS threads, which would then compete with SciPy's."""
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


in_python(dot)(lambda u, v: np.dot(u, v[: len(u)]))


def norm(v: Floats) -> float:
    return math.sqrt(dot(v, v))


@vector_kernel
def _advance(
    d: Floats,
    pulled: Floats,
    residual: Floats,
    search: Floats,
    across: Floats,
    image: Floats,
    damping: Floats,
    size: float,
) -> float:
    """One step along `search`. Returns the squared residual, or NaN if there is no step."""
    curvature = 0.0
    for i in range(len(d)):
        image[i] += damping[i] * search[i]
        curvature += image[i] * search[i]
    if not curvature > 0.0:
        return np.nan
    step, left = size / curvature, 0.0
    for i in range(len(d)):
        d[i] += step * search[i]
        residual[i] -= step * image[i]
        left += residual[i] * residual[i]
    for j in range(len(pulled)):
        pulled[j] += step * across[j]
    return left

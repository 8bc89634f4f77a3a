"""The one way in which a method sees its matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeAlias

from lpnet.core.arrays import Floats, Mask

Inverse: TypeAlias = Callable[[Floats], Floats]

FACTOR_ADVICE = "use backend='entropic', whose method 'mirror' needs only products with A"

RIDGE = 1e-12
"""The share of its own diagonal added to a matrix, so that rounding leaves it positive."""


class Preconditioner(NamedTuple):
    inverse: Inverse
    steps: int = 5  # of conjugate gradients, after which a better one is worth its price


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

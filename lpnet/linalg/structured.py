"""Operators with columns that are never stored: slacks, and the negated half of x = u − v."""

from collections.abc import Iterator

import numpy as np

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.linalg.operator import Operator, Preconditioner, Prunable

# Terms of either sign mostly cancel. Measured against all of |A||x|, a stage ends so early that
# the later ones take twice the steps in all.
_CANCELLED = 0.1


class WithSlacks(Prunable):
    """[A, −E], where E holds the unit vectors of some distinct rows."""

    def __init__(self, A: Operator, rows: Indices) -> None:
        self._A, self._rows, self._n = A, rows, A.shape[1]
        self.shape = A.shape[0], self._n + len(rows)

    def matvec(self, x: Floats) -> Floats:
        product = self._A.matvec(x[: self._n])
        product[self._rows] -= x[self._n :]
        return product

    def rmatvec(self, y: Floats) -> Floats:
        return np.concatenate((self._A.rmatvec(y), -y[self._rows]))

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        product, size = self._A.sized_matvec(x[: self._n])
        product[self._rows] -= x[self._n :]
        size[self._rows] += np.abs(x[self._n :])
        return product, size

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        product, size = self._A.sized_rmatvec(y)
        own = y[self._rows]
        return np.concatenate((product, -own)), np.concatenate((size, np.abs(own)))

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        across, image = self._A.gram_product(weights[: self._n], y)
        own = y[self._rows]
        image[self._rows] += weights[self._n :] * own
        return np.concatenate((across, -own)), image

    def narrowed(self, kept: Mask) -> Operator | None:
        part = self._A.narrowed(kept[: self._n]) if isinstance(self._A, Prunable) else None
        return part and WithSlacks(part, self._rows[kept[self._n :]])

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        diagonal = diagonal.copy()
        diagonal[self._rows] += weights[self._n :]
        return self._A.preconditioners(weights[: self._n], diagonal)


class Signed:
    """[A, −A]. Each product costs one with A, and the two weights of a column add up."""

    def __init__(self, A: Operator) -> None:
        self._A, self._n = A, A.shape[1]
        self.shape = A.shape[0], 2 * self._n

    def matvec(self, x: Floats) -> Floats:
        return self._A.matvec(self.difference(x))

    def rmatvec(self, y: Floats) -> Floats:
        return _mirrored(self._A.rmatvec(y))

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        product, size = self._A.sized_matvec(self.difference(x))
        return product, np.maximum(np.abs(product), _CANCELLED * size)

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        product, size = self._A.sized_rmatvec(y)
        return _mirrored(product), np.concatenate((size, size))

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        across, image = self._A.gram_product(self._sum(weights), y)
        return _mirrored(across), image

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        return self._A.preconditioners(self._sum(weights), diagonal)

    def difference(self, x: Floats) -> Floats:
        """u − v."""
        return x[: self._n] - x[self._n :]

    def _sum(self, weights: Floats) -> Floats:
        return weights[: self._n] + weights[self._n :]


def _mirrored(product: Floats) -> Floats:
    return np.concatenate((product, -product))

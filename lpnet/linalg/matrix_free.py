"""A SciPy `LinearOperator` as an operator: a matrix known only by its products."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lpnet.core.arrays import Floats
from lpnet.core.inputs import real_array
from lpnet.core.limits import checkpoint
from lpnet.linalg.definite import factorised
from lpnet.linalg.operator import Preconditioner, dot

_PROBES = 12  # products for the norms: more are surer, but may cost as much as an easy solve
_SIZE_PROBES = 3  # products for a lower bound on |A||x|, in each test
_ALIKE = 4.0  # chance alone leaves an estimate within this factor of the norm
_SCATTER = 0.28  # and gives the estimates' logarithms a standard deviation below this
_DOUBLE, _SINGLE, _NOT_LINEAR = 1e-10, 1e-7, 1e-5  # relative errors of a product
_CG_STEPS = 1000  # without a factor, in one solve
_FEW_ROWS = 2000  # up to here, the m × m normal matrix may be built from products


class MatrixFree:
    """The user's functions get arrays of their own, and what they return is checked and copied."""

    def __init__(self, A: LinearOperator, what: str = "A") -> None:
        self.operator, self._what = A, what
        self.shape: tuple[int, int] = int(A.shape[0]), int(A.shape[1])
        self._needs_factor = False

    def matvec(self, x: Floats) -> Floats:
        checkpoint()
        return self._checked(self.operator.matvec(x.copy()), x, "matvec")

    def rmatvec(self, y: Floats) -> Floats:
        checkpoint()
        try:
            product = self.operator.rmatvec(y.copy())
        except NotImplementedError:
            raise TypeError(
                f"{self._what} is a LinearOperator without rmatvec; products with its transpose "
                "are needed too"
            ) from None
        return self._checked(product, y, "rmatvec")

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        return _sized(self.matvec(x), self.row_norms, x)

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        return _sized(self.rmatvec(y), self.column_norms, y)

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        across = self.rmatvec(y)
        return across, self.matvec(weights * across)

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """The diagonal that the matrix would have if each row were spread evenly.

        If that takes more products than the normal matrix itself would, that is built instead.
        """
        m = self.shape[0]
        if not self._needs_factor:
            spread = diagonal + weights.mean() * self.row_norms**2
            yield Preconditioner(lambda f: f / spread, min(m, _CG_STEPS))
        if m <= _FEW_ROWS:
            self._needs_factor = True
            gram = np.empty((m, m), order="F")
            for i in range(m):
                gram[:, i] = self.gram_product(weights, np.eye(1, m, i)[0])[1]
            yield Preconditioner(factorised(gram, diagonal))

    @cached_property
    def row_norms(self) -> Floats:
        """Each row's 2-norm, to within a small factor. It is 0 only for a row of zeros."""
        return _probed_norms(self.matvec, *self.shape)

    @cached_property
    def column_norms(self) -> Floats:
        """The same for each column."""
        return _probed_norms(self.rmatvec, *self.shape[::-1])

    @cached_property
    def rounding(self) -> float:
        """The relative error of a product, or 0 if it is computed in double precision.

        It is measured, as A(u + v) − Au − Av, since a dtype does not say how an operator computes.
        """
        u, v = np.random.default_rng(0).standard_normal((2, self.shape[1]))
        whole = self.matvec(u + v)
        size = np.abs(whole).max(initial=0.0) or 1.0
        error = np.abs(whole - self.matvec(u) - self.matvec(v)).max(initial=0.0) / size
        return max(float(error), _SINGLE) if _DOUBLE < error < _NOT_LINEAR else 0.0

    def _checked(self, product: object, argument: Floats, name: str) -> Floats:
        if not np.isfinite(argument).all():  # a method has diverged, and will see that itself
            return np.full(np.size(product), np.nan)  # type: ignore[arg-type]
        return real_array(product, f"the result of {self._what}.{name}").ravel()


class UnbalancedMatrixFree(MatrixFree):
    """In unknown units, where a large entry may meet only small numbers, and norms say nothing of
    a product's terms. The sizes cost more products, but are never too large, so tests can use them.
    """

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        return _sized_from_below(self.matvec, x)

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        return _sized_from_below(self.rmatvec, y)


def written_out(A: LinearOperator | MatrixFree) -> Floats:
    """The entries, from a product for each row or each column, whichever are fewer."""
    m, n = A.shape
    if m < n:
        return np.array([A.rmatvec(e) for e in np.eye(m)], dtype=float).reshape(m, n)
    return np.array([A.matvec(e) for e in np.eye(n)], dtype=float).reshape(n, m).T


def _sized_from_below(multiply: Callable[[Floats], Floats], v: Floats) -> tuple[Floats, Floats]:
    """|Σ gⱼaⱼvⱼ| ≤ Σ |aⱼvⱼ| whenever |g| ≤ 1, and terms seldom cancel under a random g."""
    rng, product = np.random.default_rng(0), multiply(v)
    size = np.abs(product)
    for _ in range(_SIZE_PROBES):
        size = np.maximum(size, np.abs(multiply(rng.uniform(-1, 1, len(v)) * v)))
    return product, size


def _sized(product: Floats, norms: Floats, v: Floats) -> tuple[Floats, Floats]:
    """The terms' magnitudes add up to no less than their sum, or about a sum with random signs."""
    return product, np.maximum(np.abs(product), norms * math.sqrt(dot(v, v) / max(len(v), 1)))


def _probed_norms(product: Callable[[Floats], Floats], lines: int, length: int) -> Floats:
    """E (aᵀg)² = ‖a‖² for Gaussian g. Norms that seem alike are pooled, to remove the noise."""
    rng, norms = np.random.default_rng(0), np.zeros(lines)
    for _ in range(_PROBES):
        norms = np.hypot(norms, product(rng.standard_normal(length)) / math.sqrt(_PROBES))
    if norms.any():
        middle = np.quantile(norms[norms > 0], 0.5, method="lower")
        alike = (norms > middle / _ALIKE) & (norms < middle * _ALIKE)
        if np.log(norms[alike]).std() < _SCATTER:
            norms[alike] = middle * math.sqrt(np.mean((norms[alike] / middle) ** 2))
    return norms

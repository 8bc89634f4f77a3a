"""A dense matrix as an operator, whose Newton matrix is made from its heaviest columns alone.

    A W Aᵀ = Σ wⱼ aⱼ aⱼᵀ ≈ Σ over about 1.5 m heavy columns + (the light ones' weight) · I

That preconditions conjugate gradients, in single precision while its pivots allow. All BLAS calls
go to SciPy's copy, and so to one pool of threads.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import in_python, vector_kernel
from lpnet.core.limits import checkpoint, require_memory
from lpnet.core.products import combine_dense, sized_product, sized_transposed_product
from lpnet.linalg.definite import factorised, factorised_in_single
from lpnet.linalg.operator import FACTOR_ADVICE, RIDGE, Inverse, Preconditioner, Prunable
from lpnet.linalg.threads import threads_for

_BLOCK_ENTRIES = 1 << 18  # columns are gathered in blocks that stay in the cache
_THREADED_ENTRIES = 1 << 22  # a smaller product is over before another thread could help
_NEGLIGIBLE = 1e-9  # of the weight of the m-th heaviest column
_LIGHT = 1e-6  # likewise, for a factorisation that conjugate gradients will correct
_FIRST_KEPT = 1.5  # columns per row
_WORTH_PRUNING = 0.9  # the largest share of the columns that is worth keeping apart
_FEW_ROWS = 80  # up to here, factorising with all columns costs no more than a few products
_CG_STEPS = 20  # on a factor of few columns; more cost as much as a better factor
_LEAST_SINGLE, _LEAST_DOUBLE = 1e-18, 1e-150  # products of less would be subnormal, and slow
SMALL_FLOPS = 1e5  # in the Newton matrix


@dataclass
class _Learnt:
    """What earlier factorisations showed to be enough."""

    columns: int
    single_precision: bool = True


class DenseOperator(Prunable):
    def __init__(self, columns: Floats) -> None:
        """`columns` is Aᵀ in C order, so that each column is contiguous."""
        self._columns = columns
        self.shape = m, _ = columns.shape[1], columns.shape[0]
        self._learnt = _Learnt(int(_FIRST_KEPT * m))

    @cached_property
    def _mean_square(self) -> float:
        return float(np.square(self._columns[:: 1 + len(self._columns) // 64]).mean())

    def matvec(self, x: Floats) -> Floats:
        if 2 * np.count_nonzero(x) <= len(x) or self._columns.size < _THREADED_ENTRIES:
            return self.sized_matvec(x)[0]
        return blas.dgemv(1.0, self._columns.T, x)

    def rmatvec(self, y: Floats) -> Floats:
        return blas.dgemv(1.0, self._columns.T, y, trans=1)

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        return sized_transposed_product(self._columns, x)

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        return sized_product(self._columns, y)

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        across, image = np.empty(self.shape[1]), np.zeros(self.shape[0])
        _gram_product(self._columns, weights, y, across, image)
        return across, image

    def narrowed(self, kept: Mask) -> "DenseOperator | None":
        if not kept.any():
            return None
        part = DenseOperator(self._columns[kept])
        part._learnt = self._learnt
        return part

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """Factorise with the heaviest columns alone, and twice as many if that falls short.

        Many light columns in general position add up to nearly a multiple of the identity.
        """
        m, n = self.shape
        # Beside m far heavier columns, those of the diagonal among them, a column changes nothing.
        heavy = float(np.partition(np.concatenate((weights, diagonal)), n)[n])
        active = np.flatnonzero(weights > _NEGLIGIBLE * heavy)
        while m > _FEW_ROWS and 4 * len(active) >= 3 * m:
            own = weights[active]
            count = min(self._learnt.columns, int(np.count_nonzero(own > _LIGHT * heavy)))
            kept = np.argpartition(-own, count - 1)[:count] if count else active[:0]
            own[kept] = 0.0
            padded = diagonal + own.sum() * self._mean_square
            inverse = self._single_inverse(active[kept], weights, padded, heavy)
            rough = inverse is not None
            if not rough and count > _WORTH_PRUNING * len(active):
                break
            yield Preconditioner(inverse or self._inverse(active[kept], weights, padded), _CG_STEPS)
            if count < self._learnt.columns:  # it was not for want of columns
                self._learnt.single_precision &= not rough
                break
            self._learnt.columns *= 2
        yield Preconditioner(self._inverse(active, weights, diagonal))

    def _single_inverse(
        self, kept: Indices, weights: Floats, diagonal: Floats, unit: float
    ) -> Inverse | None:
        """Weights only drift further apart, so single precision is not tried after it fails."""
        if not self._learnt.single_precision:
            return None
        with threads_for(self.shape[0] ** 2 * len(kept) / 2):
            gram = self._gram(kept, weights / unit, np.float32)
            inverse = factorised_in_single(gram, diagonal / unit)
        self._learnt.single_precision = inverse is not None
        return inverse and (lambda f: inverse(f) / unit)

    def _inverse(self, active: Indices, weights: Floats, diagonal: Floats) -> Inverse:
        m = self.shape[0]
        with threads_for(m * len(active) * min(m, len(active))):
            if 4 * len(active) < 3 * m:
                return self._low_rank_inverse(active, weights, diagonal)
            return factorised(self._gram(active, weights, np.float64), diagonal)

    def _gram(self, active: Indices, weights: Floats, precision: type) -> NDArray[Any]:
        m, syrk = self.shape[0], blas.ssyrk if precision is np.float32 else blas.dsyrk
        require_memory(16 * m * m, f"a dense Newton matrix of order {m}", FACTOR_ADVICE)
        gram: NDArray[Any] = np.zeros((m, m), precision, order="F")
        block: NDArray[Any] = np.empty(
            (min(len(active), max(256, _BLOCK_ENTRIES // m)), m), precision
        )
        for begin in range(0, len(active), max(len(block), 1)):
            checkpoint()
            chosen = active[begin : begin + len(block)]
            _gather(self._columns, chosen, weights, block)
            syrk(1.0, block[: len(chosen)].T, 1.0, gram, lower=1, overwrite_c=1)
        return gram

    def _low_rank_inverse(self, active: Indices, weights: Floats, diagonal: Floats) -> Inverse:
        """Woodbury's identity, for few active columns: (D + B Bᵀ)⁻¹ through I + Bᵀ D⁻¹ B."""
        if not len(active):
            return lambda f: f / diagonal
        block = np.empty((len(active), self.shape[0]))
        _gather(self._columns, active, weights, block)
        scale = 1 / np.sqrt(diagonal + RIDGE * np.einsum("ji,ji->i", block, block))
        block *= scale
        B = block.T
        inner = factorised(blas.dsyrk(1.0, B, trans=1, lower=1), np.ones(len(active)), ridge=0.0)

        def inverse(f: Floats) -> Floats:
            f = scale * f
            return scale * (f - blas.dgemv(1.0, B, inner(blas.dgemv(1.0, B, f, trans=1))))

        return inverse


@vector_kernel
def _gather(columns: Floats, chosen: Indices, weights: Floats, block: NDArray[Any]) -> None:
    """The chosen columns, each times the root of its weight."""
    least = _LEAST_SINGLE if block.itemsize == 4 else _LEAST_DOUBLE
    for k in range(len(chosen)):
        j = chosen[k]
        root = np.sqrt(weights[j])
        for i in range(columns.shape[1]):
            entry = root * columns[j, i]
            block[k, i] = entry if abs(entry) > least else 0.0


@vector_kernel
def _gram_product(
    columns: Floats, weights: Floats, y: Floats, across: Floats, image: Floats
) -> None:
    """Each column stays in the cache from its first use to its second, if it has one."""
    for j in range(len(weights)):
        total = 0.0
        for i in range(len(y)):
            total += columns[j, i] * y[i]
        across[j] = total
        if weights[j] > 0.0:
            total *= weights[j]
            for i in range(len(y)):
                image[i] += total * columns[j, i]


class SmallOperator(DenseOperator):
    """A matrix so small that calls cost more than arithmetic. Each job is one kernel."""

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        product, size = np.zeros(self.shape[0]), np.zeros(self.shape[0])
        combine_dense(self._columns, x, product, size)
        return product, size

    def matvec(self, x: Floats) -> Floats:
        return self.sized_matvec(x)[0]

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        factor = np.empty((len(diagonal), len(diagonal)))
        factorise_small(self._columns, weights, diagonal, factor)

        def inverse(f: Floats) -> Floats:
            substitute_small(factor, d := f.copy())
            return d

        yield Preconditioner(inverse)


@vector_kernel
def factorise_small(columns: Floats, weights: Floats, diagonal: Floats, L: Floats) -> None:
    """Row by row, with the sparse factor's rule for a pivot that is only rounding noise."""
    for i in range(len(L)):
        for k in range(i + 1):
            L[i, k] = 0.0
    for j in range(len(weights)):
        for i in range(len(L)):
            scaled = weights[j] * columns[j, i]
            for k in range(i + 1 if scaled != 0.0 else 0):
                L[i, k] += scaled * columns[j, k]
    for i in range(len(L)):
        least = diagonal[i] + RIDGE * L[i, i]
        L[i, i] += least
        for k in range(i + 1):
            left = L[i, k]
            for t in range(k):
                left -= L[i, t] * L[k, t]
            if k < i:
                L[i, k] = left / L[k, k]
            else:
                L[i, i] = math.sqrt(left if left > 0.1 * least else least / RIDGE)


@vector_kernel
def substitute_small(L: Floats, d: Floats) -> None:
    for i in range(len(d)):
        left = d[i]
        for k in range(i):
            left -= L[i, k] * d[k]
        d[i] = left / L[i, i]
    for i in range(len(d) - 1, -1, -1):
        solved = d[i] = d[i] / L[i, i]
        for k in range(i):
            d[k] -= L[i, k] * solved


@in_python(_gather)
def _gather_in_numpy(
    columns: Floats, chosen: Indices, weights: Floats, block: NDArray[Any]
) -> None:
    entries = np.sqrt(weights[chosen])[:, None] * columns[chosen]
    least = _LEAST_SINGLE if block.itemsize == 4 else _LEAST_DOUBLE
    block[: len(chosen)] = np.where(np.abs(entries) > least, entries, 0.0)


@in_python(_gram_product)
def _gram_product_in_numpy(
    columns: Floats, weights: Floats, y: Floats, across: Floats, image: Floats
) -> None:
    across[:] = columns @ y
    image += (weights * across) @ columns


@in_python(factorise_small)
def _factorise_small(columns: Floats, weights: Floats, diagonal: Floats, L: Floats) -> None:
    gram = (columns.T * weights) @ columns
    for i, least in enumerate(diagonal + RIDGE * gram.diagonal()):
        left = gram[i:, i] - L[i:, :i] @ L[i, :i]
        pivot = left[0] + least
        L[i, i] = np.sqrt(pivot if pivot > 0.1 * least else least / RIDGE)
        L[i + 1 :, i] = left[1:] / L[i, i]


@in_python(substitute_small)
def _substitute_small(L: Floats, d: Floats) -> None:
    d[:] = blas.dtrsv(L.T, blas.dtrsv(L.T, d, trans=1))

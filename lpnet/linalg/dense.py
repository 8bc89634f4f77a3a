"""A dense matrix as an operator. All its BLAS calls go to SciPy's copy, and so to one pool."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import vector_kernel
from lpnet.core.limits import require_memory
from lpnet.core.products import sized_product, sized_transposed_product
from lpnet.linalg.blas_threads import threads_for
from lpnet.linalg.operator import FACTOR_ADVICE, RIDGE, Inverse, Preconditioner

_BLOCK_ENTRIES = 1 << 18  # columns are gathered in blocks that stay in the cache
_THREADED_ENTRIES = 1 << 22  # a smaller product is over before another thread could help
_NEGLIGIBLE = 1e-9  # of the weight of the m-th heaviest column
_FIRST_KEPT = 1.5  # columns per row
_WORTH_PRUNING = 0.9  # the largest share of the columns that is worth keeping apart
_FEW_ROWS = 80  # up to here, factorising with all columns costs no more than a few products
_CG_STEPS = 20


class DenseOperator:
    def __init__(self, columns: Floats) -> None:
        """`columns` is Aᵀ in C order, so that each column is contiguous."""
        self._columns = columns
        self.shape = m, n = columns.shape[1], columns.shape[0]
        self._kept = int(_FIRST_KEPT * m)
        self._mean_square = float(np.square(columns[:: 1 + n // 64]).mean())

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

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """Factorise with the heaviest columns alone, and twice as many if that falls short.

        Many light columns in general position add up to nearly a multiple of the identity.
        """
        m, n = self.shape
        # Beside m heavier columns, or a heavier diagonal, a column changes nothing.
        heavy = np.partition(weights, n - m)[n - m] if n >= m else 0.0
        active = np.flatnonzero(weights > _NEGLIGIBLE * max(heavy, diagonal.min()))
        while self._kept < _WORTH_PRUNING * len(active) and m > _FEW_ROWS:
            order = np.argpartition(-weights[active], self._kept)
            rest = weights[active[order[self._kept :]]].sum() * self._mean_square
            inverse = self._inverse(active[order[: self._kept]], weights, diagonal + rest)
            yield Preconditioner(inverse, _CG_STEPS)
            self._kept *= 2
        yield Preconditioner(self._inverse(active, weights, diagonal))

    def _inverse(self, active: Indices, weights: Floats, diagonal: Floats) -> Inverse:
        m = self.shape[0]
        inverse = self._low_rank_inverse if 4 * len(active) < 3 * m else self._gram_inverse
        with threads_for(m * len(active) * min(m, len(active))):
            return inverse(active, weights, diagonal)

    def _gram_inverse(self, active: Indices, weights: Floats, diagonal: Floats) -> Inverse:
        m = self.shape[0]
        require_memory(16 * m * m, f"a dense Newton matrix of order {m}", FACTOR_ADVICE)
        gram = np.zeros((m, m), order="F")
        block = np.empty((min(len(active), max(256, _BLOCK_ENTRIES // m)), m))
        for begin in range(0, len(active), len(block)):
            chosen = active[begin : begin + len(block)]
            _gather(self._columns, chosen, weights, block)
            blas.dsyrk(1.0, block[: len(chosen)].T, 1.0, gram, lower=1, overwrite_c=1)
        return factorised(gram, diagonal)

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


def factorised(gram: Floats, diagonal: Floats, ridge: float = RIDGE) -> Inverse:
    """Factorise gram + diag(diagonal), with more of a ridge for as long as rounding defeats it."""
    own = gram.diagonal().copy()
    while True:
        np.fill_diagonal(gram, diagonal + (1 + ridge) * own)
        factor, failed = lapack.dpotrf(gram, lower=1, clean=0)
        if not failed or ridge > 1:
            return lambda f: blas.dtrsv(factor, blas.dtrsv(factor, f, lower=1), lower=1, trans=1)
        ridge = max(100 * ridge, 1e-15)


@vector_kernel
def _gather(columns: Floats, chosen: Indices, weights: Floats, block: Floats) -> None:
    """The chosen columns, each times the root of its weight."""
    for k in range(len(chosen)):
        j = chosen[k]
        root = np.sqrt(weights[j])
        for i in range(columns.shape[1]):
            block[k, i] = root * columns[j, i]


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

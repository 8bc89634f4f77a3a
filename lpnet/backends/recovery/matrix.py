"""A user's matrix with columns of norm 1, never copied, and least squares on some of them."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator

from lpnet.backends.recovery.problems import norm
from lpnet.core.arrays import Floats, Indices, Matrix
from lpnet.core.jit import vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.products import (
    Unsigned,
    compressed,
    sized_product,
    sized_transposed_product,
    unsigned,
)
from lpnet.core.remote import Remote, Transposed
from lpnet.linalg.definite import factorised
from lpnet.linalg.ldl.factor import Factor
from lpnet.linalg.ldl.symbolic import analyse
from lpnet.linalg.matrix_free import MatrixFree, UnbalancedMatrixFree
from lpnet.linalg.operator import Inverse, dot

_SAFE = 1e140  # the squares of norms beyond this factor from 1 may have left the range of floats
_LARGE = 200_000  # entries, from which it pays to look for the columns that a product uses
_FEW_USED = 0.03, 0.15  # the share of them that is worth gathering, from rows and from columns
_GATHERED = 2  # columns per row, which take about the memory of a Newton matrix
_FULL = 0.5  # of its entries, from which a sparse block is no smaller than an array, and slower
_RIDGE = 1e-13  # keeps BᵀB definite for repeated columns; refinement removes its effect
_REFINEMENTS = 10  # steps with a factor, which is exact but for the ridge
_CG_STEPS = 200  # without a factor: more fit better, but a rough fit often serves
_AFFORDABLE_FLOPS = 2e10  # of a sparse factor, beyond which conjugate gradients are cheaper
_FLOPS_AT_ONCE = 1e10  # between two looks at the time limit


class Stored:
    """The products of an array, a CSC matrix or a `Remote`, with no set-up for factorising it.

    An array may be in float32 if no sizes are asked for. Its sums are in float64 all the same.
    """

    rounding = 0.0  # beyond that of double precision

    def __init__(self, entries: Matrix) -> None:
        self.entries = entries
        self.shape: tuple[int, int] = entries.shape
        self._transposed = entries.T

    def matvec(self, x: Floats) -> Floats:
        return _product(self.entries, x)

    def rmatvec(self, y: Floats) -> Floats:
        return _product(self._transposed, y)

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        return sized_product(self.entries, x)

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        return sized_transposed_product(self.entries, y)


Source: TypeAlias = Stored | MatrixFree


def as_source(A: Matrix | LinearOperator) -> Source:
    return UnbalancedMatrixFree(A) if isinstance(A, LinearOperator) else Stored(A)


@dataclass(frozen=True, eq=False)
class ScaledMatrix:
    """diag(1/row) A diag(column). Without `row`, the rows stay as they are."""

    source: Source
    column: Floats
    row: Floats | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def entries(self) -> Matrix | None:
        """The unscaled matrix, if it is stored."""
        return self.source.entries if isinstance(self.source, Stored) else None

    def matvec(self, x: Floats) -> Floats:
        product = self.source.matvec(self.column * x)
        return product if self.row is None else product / self.row

    def rmatvec(self, y: Floats) -> Floats:
        return self.column * self.source.rmatvec(y if self.row is None else y / self.row)

    def block(self, chosen: Indices) -> Matrix:
        """A scaled copy of the chosen columns of a stored matrix."""
        assert self.entries is not None
        entries = self.entries
        block = entries.columns(chosen) if isinstance(entries, Remote) else entries[:, chosen]
        if isinstance(block, np.ndarray):
            block = block.astype(np.float64, copy=False)
            block *= self.column[chosen]
            if self.row is not None:
                block /= self.row[:, None]
        else:
            block.data *= np.repeat(self.column[chosen], np.diff(block.indptr))
            if self.row is not None:
                block.data /= self.row[block.indices]
        return block

    def whole(self) -> Matrix:
        """The scaled matrix, where the stored one is."""
        if not isinstance(self.entries, Remote):
            return self.block(np.arange(self.shape[1]))
        row = np.ones(self.shape[0]) if self.row is None else 1 / self.row
        return self.entries.scaled(row, self.column)

    def gathers(self, count: int) -> bool:
        """Whether a `block` of so many columns can be had. Remote ones come only a few at once."""
        few = count <= _GATHERED * self.shape[0]
        return few if isinstance(self.entries, Remote) else self.entries is not None

    def vector(self, j: int) -> Floats:
        """Column j."""
        if isinstance(self.entries, np.ndarray) and self.row is None:
            return self.entries[:, j] * self.column[j]
        return self.matvec(np.eye(1, self.shape[1], j)[0])

    def by_products(self) -> MatrixFree:
        return MatrixFree(LinearOperator(self.shape, self.matvec, self.rmatvec, dtype=np.float64))


def with_unit_columns(source: Source, row: Floats | None = None) -> ScaledMatrix:
    """diag(1/row) A, with each column that is not zero divided by its norm."""
    A = ScaledMatrix(source, np.ones(source.shape[1]), row)
    if A.entries is None:
        norms = A.by_products().column_norms
    elif isinstance(A.entries, Remote):
        norms = A.whole().column_norms()  # type: ignore[union-attr]
    elif row is None:
        norms = _column_norms(A.entries)
    elif isinstance(A.entries, np.ndarray):
        norms = _column_norms(A.entries / row[:, None])
    else:
        norms = _column_norms(A.whole())
    return ScaledMatrix(source, 1 / np.where(norms > 0, norms, 1.0), row)


def _product(A: Matrix | sp.csr_array, v: Floats) -> Floats:
    if not isinstance(A, np.ndarray):
        if isinstance(A, Transposed):
            return A.T.rmatvec(v)
        return A.matvec(v) if isinstance(A, Remote) else A @ v
    if not A.size:
        return np.zeros(len(A))
    by_column = A.flags.f_contiguous
    if A.size >= _LARGE and np.count_nonzero(used := v != 0) < _FEW_USED[by_column] * len(v):
        A, v = A.T[used].T if by_column else A.compress(used, axis=1), v[used]
        return _product(A, v)
    if A.dtype == np.float32:
        product = np.zeros(len(A))
        _single_product(A.T if by_column else A, np.ascontiguousarray(v), by_column, product)
        return product
    return blas.dgemv(1.0, A, v) if by_column else blas.dgemv(1.0, A.T, v, trans=1)


@vector_kernel
def _single_product(lines: Floats, v: Floats, are_columns: bool, product: Floats) -> None:
    """Reads half the bytes of a product in float64, and is as exact."""
    for i in range(len(lines)):
        line = lines[i]
        if are_columns:
            weight = v[i]
            for k in range(len(line)):
                product[k] += weight * line[k]
        else:
            total = 0.0
            for k in range(len(line)):
                total += line[k] * v[k]
            product[i] = total


def _column_norms(A: Matrix) -> Floats:
    if isinstance(A, np.ndarray):
        with np.errstate(over="ignore"):
            norms = np.sqrt(np.einsum("ij,ij->j", A, A, dtype=np.float64))
        for j in np.flatnonzero((norms < 1 / _SAFE) | (norms > _SAFE)):
            norms[j] = norm(A[:, j])
        return norms
    norms = np.empty(A.shape[1])
    _sparse_norms(unsigned(A.indptr), A.data, norms)
    for j in np.flatnonzero(((norms < 1 / _SAFE) | (norms > _SAFE)) & (np.diff(A.indptr) > 0)):
        norms[j] = norm(A.data[A.indptr[j] : A.indptr[j + 1]])
    return norms


@vector_kernel
def _sparse_norms(start: Unsigned, value: Floats, norms: Floats) -> None:
    for j in range(len(norms)):
        total = 0.0
        for k in range(start[j], start[j + 1]):
            total += value[k] * value[k]
        norms[j] = np.sqrt(total)


class Subsystem:
    """The chosen columns B. Dense ones are gathered and factorised; others are only multiplied.

    `damping` is a diagonal D that is added to BᵀB, and `inverse` that of the sum, if it is known.
    """

    def __init__(
        self,
        A: ScaledMatrix,
        chosen: Indices,
        damping: Floats | None = None,
        inverse: Inverse | None = None,
    ) -> None:
        self._A, self._chosen = A, chosen
        self._damping = np.zeros(len(chosen)) if damping is None else damping
        B = A.block(chosen) if A.gathers(len(chosen)) else None
        if isinstance(B, sp.csc_array) and B.nnz > _FULL * B.shape[0] * B.shape[1]:
            B = B.toarray()
        self._block, self._inverse = None if B is None else Stored(B), inverse
        if inverse is None and isinstance(B, np.ndarray) and B.size:
            self._inverse = factorised(_gram(B), self._damping + _RIDGE, 0.0)

    @property
    def is_factorised(self) -> bool:
        return self._inverse is not None

    def factorise(self, most_flops: float = _AFFORDABLE_FLOPS) -> bool:
        """Factorise a sparse BᵀB, if its fill allows. Returns whether there is a factor."""
        B = self._block and self._block.entries
        if isinstance(B, sp.csc_array) and B.nnz:
            structure = analyse(compressed(B.tocsr()), compressed(B), uses=0.0)
            if structure.flops <= most_flops:
                factor = Factor(structure)
                factor.factorise(np.ones(B.shape[0]), self._damping + _RIDGE)
                self._inverse = factor.solve
        return self.is_factorised

    def matvec(self, z: Floats) -> Floats:
        if self._block is not None:
            return self._block.matvec(z)
        x = np.zeros(self._A.shape[1])
        x[self._chosen] = z
        return self._A.matvec(x)

    def rmatvec(self, y: Floats) -> Floats:
        if self._block is not None:
            return self._block.rmatvec(y)
        return self._A.rmatvec(y)[self._chosen]

    def solve(
        self,
        b: Floats,
        *,
        target: Floats | float = 0.0,
        floor: float,
        share: float = 0.0,
        steps: int = _CG_STEPS,
    ) -> tuple[Floats, Floats]:
        """z and r = b − Bz, such that ‖Bᵀr + target − Dz‖ is at most `floor`, or `share` of ‖r‖.

        Without a target, z is the least-squares fit. With b = 0, −r is the shortest y that has
        Bᵀy = target. If the `steps` without a factor run out, the last one is returned.
        """
        z, r = np.zeros(len(self._chosen)), b.copy()
        search, last, damping = z, 0.0, self._damping
        for _ in range(_REFINEMENTS if self._inverse else steps):
            checkpoint()
            slope = self.rmatvec(r) + target - damping * z
            if not norm(slope) > max(floor, share * norm(r)):
                break
            downhill = self._inverse(slope) if self._inverse else slope / (1 + damping)
            size = dot(slope, downhill)
            search, last = downhill + size / last * search if last else downhill, size
            image = self.matvec(search)
            curvature = dot(image, image) + dot(search, damping * search)
            # Without curvature, the search has run into the columns' null space.
            if not (size > 0 and curvature > 1e-28 * dot(search, search)):
                break
            step = dot(slope, search) / curvature
            z += step * search
            r -= step * image
        return z, r


def _gram(B: Floats) -> Floats:
    """The lower triangle of BᵀB, from runs of rows."""
    m, k = B.shape
    gram, run = np.zeros((k, k), order="F"), max(256, int(_FLOPS_AT_ONCE / k**2))
    for begin in range(0, m, run):
        checkpoint()
        rows = B[begin : begin + run]
        by_column = rows.strides[0] < rows.strides[1]
        rows = rows if by_column else rows.T
        blas.dsyrk(1.0, rows, 1.0, gram, trans=by_column, lower=1, overwrite_c=1)
    return gram

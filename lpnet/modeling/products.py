"""Operations that mix the entries of an affine array: matrix products and sums."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, sums_by
from lpnet.modeling.affine import Affine, is_zero, quietly
from lpnet.modeling.axes import inner_axis
from lpnet.modeling.blocks import (
    FIRST_CALL_COLUMN,
    HARMLESS,
    Block,
    Dense,
    Picks,
    Sparse,
    Term,
    require_dense_room,
    require_room,
)
from lpnet.modeling.constants import Shape, Values, dense_copy, sparse_copy

_SMALL_PRODUCT = 4096
"""Up to this many products, NumPy is done before SciPy has built its operands."""

_PRODUCT = "the matrix of this product"  # in the error for one that is too large


def matrix_product(matrix: Any, form: Affine, *, matrix_first: bool) -> Affine:
    """`matrix @ form` or `form @ matrix`, under NumPy's rules, for a matrix or a vector."""
    what = "the matrix in @"
    # E @ M is (Mᵀ @ Eᵀ)ᵀ.
    transpose = not matrix_first
    rows: Floats | Sparse
    if type(matrix) is not np.ndarray and sp.issparse(matrix):
        shape = matrix.shape[::-1] if transpose else matrix.shape
        _check_shapes(shape, form.shape, transpose)
        rows, magnitude = sparse_copy(matrix, what, transpose=transpose)
    else:
        rows, magnitude = dense_copy(matrix, what, transpose=transpose)
        shape = rows.shape
        _check_shapes(shape, form.shape, transpose)
        if len(shape) == 1:
            rows = rows[None]
    ndim = len(form.shape)
    if inner := inner_axis(ndim, matrix_first):
        order = inner, *range(inner), *range(inner + 1, ndim)
        form = form.rearranged(lambda array: array.transpose(order))
    if (width := math.prod(form.shape[1:])) != 1:
        rows = _for_each_column(rows, width)
    product = _mixed(rows, form, shape[:-1] + form.shape[1:], max(1.0, magnitude * shape[-1]))
    if inner and len(shape) == 2:
        back = *range(1, inner + 1), 0, *range(inner + 1, ndim)
        return product.rearranged(lambda array: array.transpose(back))
    return product


def total(form: Affine, axes: tuple[int, ...], keepdims: bool) -> Affine:
    """The sum over the given axes, which are distinct and not negative."""
    kept = [axis for axis in range(len(form.shape)) if axis not in axes]
    shape = tuple(form.shape[axis] for axis in kept)
    count = math.prod(form.shape[axis] for axis in axes)
    order, starts = (*kept, *sorted(axes)), np.arange(math.prod(shape) + 1) * count
    if keepdims:
        shape = tuple(1 if axis in axes else length for axis, length in enumerate(form.shape))
    blocks = form.blocks()
    if len(blocks) == 1 and isinstance(picks := blocks[0][0], Picks) and is_zero(form.constant):
        # Each entry is one column, so a sum only lists them.
        weights = np.ones(form.size) if picks.weights is None else picks.weights.transpose(order)
        block = Sparse(starts, picks.columns.transpose(order).ravel(), weights.ravel())
        return Affine.of(shape, [(block, blocks[0][1])], 0.0, form.magnitude * max(1.0, count))
    entries = np.arange(form.size).reshape(form.shape).transpose(order).ravel()
    return _mixed(Sparse(starts, entries, np.ones(len(entries))), form, shape, max(1.0, count))


def _check_shapes(matrix: Shape, form: Shape, transposed: bool) -> None:
    if not (matrix and form):
        fault = "@ needs operands of at least one dimension; for a scalar, use *"
    elif len(matrix) > 2:
        fault = "@ needs a constant of one or two dimensions; for more, use * and .sum(axis)"
    elif matrix[-1] != form[inner_axis(len(form), not transposed)]:
        fault = "the inner sizes differ"
    else:
        return
    left, right = (form, matrix[::-1]) if transposed else (matrix, form)
    raise ValueError(f"shapes {left} @ {right} do not match: {fault}")


def _for_each_column(rows: Floats | Sparse, width: int) -> Sparse:
    """M ⊗ I: the map from the flat entries of E, which has `width` columns, to those of ME."""
    if not isinstance(rows, Sparse):
        i, k = np.nonzero(rows)
        rows = Sparse(np.searchsorted(i, np.arange(len(rows) + 1)), k, rows[i, k])
    height = len(rows.starts) - 1
    require_room(max(height, rows.stored()) * width, _PRODUCT)
    copies = rows.take(np.arange(height).repeat(width))
    offsets = np.tile(np.arange(width), height).repeat(copies.lengths())
    return Sparse(copies.starts, copies.columns * width + offsets, copies.weights)


@quietly
def _mixed(rows: Floats | Sparse, form: Affine, shape: Shape, gain: float) -> Affine:
    """The matrix `rows`, which enlarges by at most `gain`, applied to the flat entries."""
    terms: list[Term] = [
        (_sparse_times(rows, block) if isinstance(rows, Sparse) else _dense_times(rows, block), f)
        for block, f in form.blocks()
    ]
    constant: Values = 0.0
    if not is_zero(form.constant):
        # Unlike ravel, reshape does not copy, so one sparse row costs only what it selects.
        flat = np.broadcast_to(form.constant, form.shape).reshape(-1)
        constant = (rows.apply(flat) if isinstance(rows, Sparse) else rows @ flat).reshape(shape)
    return Affine.of(shape, terms, constant, form.magnitude * gain)


def _dense_times(matrix: Floats, block: Block) -> Dense:
    if isinstance(block, Picks):
        scaled = matrix if block.weights is None else matrix * block.weights.ravel()
        return Dense(scaled, block.columns.ravel())
    if isinstance(block, Dense):
        require_dense_room(len(matrix) * len(block.columns), _PRODUCT)
        scaled = matrix if block.scale is None else matrix * block.scale
        return Dense(scaled @ block.matrix, block.columns)
    used, places = np.unique(block.columns, return_inverse=True)
    if len(matrix) == 1:
        weights = matrix[0].repeat(block.lengths()) * block.weights
        return Dense(sums_by(places, weights, len(used))[None], used)
    require_dense_room(len(matrix) * len(used), _PRODUCT)
    compact = _scipy(Sparse(block.starts, places, block.weights), len(used))
    return Dense(np.ascontiguousarray(matrix @ compact), used)


def _sparse_times(rows: Sparse, block: Block) -> Block:
    height = len(rows.starts) - 1
    if isinstance(block, Picks):
        weights = rows.weights
        if block.weights is not None:
            weights = weights * block.weights.reshape(-1)[rows.columns]
        return Sparse(rows.starts, block.columns.reshape(-1)[rows.columns], weights)
    if isinstance(block, Dense):
        require_dense_room(height * len(block.columns), _PRODUCT)
        if block.scale is not None:
            rows = Sparse(rows.starts, rows.columns, rows.weights * block.scale[rows.columns])
        return Dense(_scipy(rows, len(block.matrix)) @ block.matrix, block.columns)
    lengths = block.starts[rows.columns + 1] - block.starts[rows.columns]
    products = int(lengths.sum())
    if products <= max(_SMALL_PRODUCT, block.stored() // 16):  # SciPy passes over all of the block
        taken = block.take(rows.columns)
        weights = taken.weights * rows.weights.repeat(lengths)
        return Sparse.from_triplets((rows.rows().repeat(lengths), taken.columns, weights), height)
    if products > HARMLESS:  # a row of the product has at least the entries of its longest part
        firsts = rows.starts[:-1][rows.lengths() > 0]
        require_room(int(np.maximum.reduceat(lengths, firsts).sum()), _PRODUCT)
    used = None
    if block.columns.max() >= FIRST_CALL_COLUMN:  # SciPy takes memory for every column number
        used, places = np.unique(block.columns, return_inverse=True)
        block = Sparse(block.starts, places, block.weights)
    product = _scipy(rows, len(block.starts) - 1) @ _scipy(block, block.columns.max() + 1)
    columns = product.indices.astype(np.int64) if used is None else used[product.indices]
    return Sparse(product.indptr.astype(np.int64), columns, product.data)


def _scipy(block: Sparse, width: int) -> sp.csr_array:
    shape = len(block.starts) - 1, width
    return sp.csr_array((block.weights, block.columns, block.starts), shape=shape)

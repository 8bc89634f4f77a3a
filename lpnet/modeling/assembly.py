"""Many terms, put together in one pass: as one block, or as a program's matrix.

A dense operand stays dense. For `A @ x == b` alone, the copy that `@` made is the very matrix that
the solver gets.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Matrix
from lpnet.modeling.blocks import (
    HARMLESS,
    Dense,
    Picks,
    Sparse,
    Term,
    Triplets,
    as_slice,
    require_dense_room,
    require_room,
)

Placed: TypeAlias = tuple[int, Sequence[Term]]
"""A first row, and the terms whose sum starts there."""

_PlacedDense: TypeAlias = tuple[int, Dense, float]

_DENSE_FILL = 0.25
"""The share of a matrix that dense blocks must cover for it to be stored dense."""

_FEW = 16
"""Entries of a block that are listed sooner than NumPy has made its triplets."""

_CHUNK = 1 << 15
"""Entries of a dense block that are copied at a time, which bounds the temporaries."""


def assemble(pieces: Iterable[Placed], shape: tuple[int, int]) -> Matrix:
    """The matrix of the pieces: C-ordered if dense blocks fill enough of it, else CSC."""
    triplets, dense = _gather(pieces)
    if len(dense) == 1 and not triplets:
        _, block, factor = dense[0]
        untouched = factor == 1.0 and block.scale is None and block.matrix.shape == shape
        if untouched and as_slice(block.columns) == slice(0, shape[1]):
            return np.ascontiguousarray(block.matrix)
    if _fills(dense, shape):
        require_dense_room(shape[0] * shape[1], "the model's matrix")
        return _dense_matrix(triplets, dense, shape)
    rows, columns, weights = _all_triplets(triplets, dense)
    matrix = sp.csc_array((weights, (rows, columns)), shape=shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def as_pieces(matrix: Matrix) -> list[Placed]:
    """An assembled matrix, as a part of a larger one."""
    if 0 in matrix.shape:
        return []
    if isinstance(matrix, np.ndarray):
        return [(0, [(Dense(matrix, np.arange(matrix.shape[1])), 1.0)])]
    rows = matrix.tocsr()
    return [(0, [(Sparse(rows.indptr, rows.indices.astype(np.int64), rows.data), 1.0)])]


def coefficient_vector(terms: Sequence[Term], width: int) -> Floats:
    """The coefficient of every column in a scalar expression."""
    return _dense_matrix(*_gather([(0, terms)]), (1, width))[0]


def merge(pieces: Iterable[Placed], height: int) -> Sparse | Dense:
    """One block for the pieces, in which no row holds a column twice."""
    triplets, dense = _gather(pieces)
    if dense:
        listed = [part[1] for part in triplets] + [block.columns for _, block, _ in dense]
        used = np.unique(np.concatenate(listed))
        shape = height, len(used)
        if _fills(dense, shape):
            triplets = [(rows, used.searchsorted(old), w) for rows, old, w in triplets]
            dense = [
                (row, Dense(block.matrix, used.searchsorted(block.columns), block.scale), factor)
                for row, block, factor in dense
            ]
            return Dense(_dense_matrix(triplets, dense, shape), used)
    return Sparse.from_triplets(_all_triplets(triplets, dense), height)


def _gather(pieces: Iterable[Placed]) -> tuple[list[Triplets], list[_PlacedDense]]:
    """The dense blocks as they are, and everything else as triplets."""
    triplets: list[Triplets] = []
    dense: list[_PlacedDense] = []
    rows: list[int] = []
    columns: list[int] = []
    weights: list[float] = []
    count, checked = 0, HARMLESS
    for row, terms in pieces:
        for block, factor in terms:
            if isinstance(block, int):
                rows.append(row)
                columns.append(block)
                weights.append(factor)
            elif isinstance(block, Dense):
                dense.append((row, block, factor))
            elif isinstance(block, Picks) and block.weights is None and block.columns.size <= _FEW:
                used = block.columns.ravel().tolist()
                rows += range(row, row + len(used))
                columns += used
                weights += [factor] * len(used)
            else:
                # Blocks may be shared or broadcast, and take their memory only here.
                if (count := count + block.stored()) > checked:
                    require_room(count, "the model's matrix")
                    checked = count + count // 8
                triplets.append(_moved(block.triplets(), row, factor))
    if rows:
        triplets.append((np.array(rows), np.array(columns), np.array(weights)))
    return triplets, dense


def _moved(triplets: Triplets, row: int, factor: float) -> Triplets:
    rows, columns, weights = triplets
    return rows + row if row else rows, columns, weights if factor == 1.0 else weights * factor


def _fills(dense: list[_PlacedDense], shape: tuple[int, int]) -> bool:
    covered = sum(block.matrix.size for _, block, _ in dense)
    return covered > 0 and covered >= _DENSE_FILL * shape[0] * shape[1]


def _all_triplets(triplets: list[Triplets], dense: list[_PlacedDense]) -> Triplets:
    parts = triplets + [_moved(block.triplets(), row, factor) for row, block, factor in dense]
    if not parts:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    if len(parts) == 1:
        return parts[0]
    require_room(sum(len(part[0]) for part in parts), "the model's matrix")
    rows, columns, weights = zip(*parts, strict=True)
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(weights)


def _dense_matrix(
    triplets: list[Triplets], dense: list[_PlacedDense], shape: tuple[int, int]
) -> Floats:
    matrix = np.zeros(shape)
    for row, block, factor in dense:
        _add_dense(matrix[row : row + len(block.matrix)], block, factor)
    if triplets:
        rows, columns, weights = _all_triplets(triplets, [])
        np.add.at(matrix.reshape(-1), rows * shape[1] + columns, weights)
    return matrix


def _add_dense(target: Floats, block: Dense, factor: float) -> None:
    run = as_slice(block.columns)
    step = _CHUNK // (target.shape[1] + len(block.columns) + 1) + 1
    for first in range(0, len(target), step):
        rows = slice(first, first + step)
        values = block.matrix[rows]
        if block.scale is not None:
            values = values * block.scale[rows, None]
        if factor != 1.0:
            values = values * factor
        if run is not None:
            target[rows, run] += values
        else:
            # Columns may repeat, which a plain `+=` would miss.
            places: Indices = np.arange(len(values))[:, None] * target.shape[1] + block.columns
            np.add.at(target[rows].reshape(-1), places.ravel(), values.ravel())

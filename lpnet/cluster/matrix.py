"""A wide matrix as an operator. Its columns stay on the workers, but for a few active ones.

With A = [A₁ … Aₖ] in blocks of columns, the workers return their parts of

    Ax = Σ Aⱼxⱼ,    Aᵀy = (A₁ᵀy, …, Aₖᵀy),    A diag(w) Aᵀ = Σ Aⱼ diag(wⱼ) Aⱼᵀ.

The client holds the vectors, and factorises the last, the m × m Newton matrix. While many columns
are active, that is built from a weighted sample and corrected by conjugate gradients. Once few
are, the client keeps copies of them and takes a stage of Newton steps alone.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from lpnet.cluster import block_passes as passes
from lpnet.cluster.blocks import Block, Workers, column_blocks, extra_block
from lpnet.core.arrays import Floats, Indices, Mask, Matrix
from lpnet.core.limits import require_memory
from lpnet.core.remote import Remote
from lpnet.linalg.definite import factorised
from lpnet.linalg.dense import DenseOperator
from lpnet.linalg.operator import Inverse, Preconditioner, Prunable

_NEAR_PER_ROW = 8  # columns that the client may keep: more save round trips, and cost it memory
_NEAR_ENTRIES = 1 << 24  # and in all at most 128 MB
_NEGLIGIBLE = 1e-9  # of the m-th heaviest weight; lighter columns stay out of the Newton matrix
_SAMPLED_PER_ROW = 100  # columns in general position, which give the Newton matrix to about 20%
_FEW_ROWS = 80  # up to here, the whole Newton matrix costs no more than a few products
_CG_STEPS = 8  # round trips that a sampled matrix gets, before the whole one is built after all


def on_workers(array: Any, what: str, lifetime: ExitStack, top: Matrix | None = None) -> Remote:
    """A Dask array with entries and a known shape, below the rows of `top`, until `lifetime` ends.

    Errors call the array `what`.
    """
    m = array.shape[0] + (0 if top is None else top.shape[0])
    advice = f"a Dask array suits a wide {what}, with some thousands of rows at most"
    require_memory(24 * m * m, f"a dense Newton matrix of order {m}", advice)
    workers = lifetime.enter_context(closing(Workers(array)))
    blocks = column_blocks(workers, array, what, top)
    in_row, in_column = zip(
        *workers.results([workers.task(passes.counts, block.columns) for block in blocks]),
        strict=True,
    )
    entries = _Entries(workers, blocks, np.sum(in_row, axis=0), np.concatenate(in_column))
    return WideMatrix(entries, np.ones(m), np.ones(array.shape[1]))


class _Entries:
    """The unscaled blocks, and copies of the columns that were last needed here."""

    def __init__(
        self, workers: Workers, blocks: list[Block], in_row: Indices, in_column: Indices
    ) -> None:
        self.workers, self.blocks, self.in_row, self.in_column = workers, blocks, in_row, in_column
        m, n = len(in_row), len(in_column)
        self.room = min(_NEAR_PER_ROW * m, _NEAR_ENTRIES // m, n // 2)
        self._near: dict[int, Floats] = {}

    def each(self, function: Callable[..., Any], y: Floats) -> Sequence[Any]:
        """Every block's `function` of a vector with an entry for each row."""
        workers = self.workers
        return workers.results([workers.task(function, block.columns, y) for block in self.blocks])

    def total(self, function: Callable[..., Floats], x: Floats, *more: Floats) -> Floats:
        """The sum over the blocks of a `function` that ignores the columns where x is 0."""
        if np.count_nonzero(x) <= self.room:
            chosen = np.flatnonzero(x)
            return function(self.take(chosen), passes.Packed(x[chosen], None), *more)
        workers = self.workers
        parts = [
            workers.task(function, columns, passes.packed(x[begin:end]), *more)
            for begin, end, columns in self.blocks
            if x[begin:end].any()
        ]
        return workers.results([workers.total(parts)])[0]

    def take(self, chosen: Indices) -> Floats:
        """A copy of the chosen columns, transposed. Only those that are not here yet travel."""
        wanted, workers = chosen.tolist(), self.workers
        missing = np.array(sorted(set(wanted).difference(self._near)), np.int64)
        if len(missing):
            if len(self._near) + len(missing) > self.room:
                self._near = {j: self._near[j] for j in wanted if j in self._near}
            tasks = [
                workers.task(passes.take, columns, own - begin)
                for begin, end, columns in self.blocks
                if len(own := missing[(begin <= missing) & (missing < end)])
            ]
            arrived = (column.copy() for part in workers.results(tasks) for column in part)
            self._near.update(zip(missing.tolist(), arrived, strict=True))
        return np.array([self._near[j] for j in wanted]).reshape(len(wanted), len(self.in_row))


class WideMatrix(Remote, Prunable):
    """diag(row) A diag(column). The scaling is applied to the vectors, so A is held only once."""

    def __init__(self, entries: _Entries, row: Floats, column: Floats) -> None:
        self._entries, self._row, self._column = entries, row, column
        self.shape = len(row), len(column)
        self.in_row, self.in_column = entries.in_row, entries.in_column
        self._may_sample = len(row) > _FEW_ROWS

    def matvec(self, x: Floats) -> Floats:
        return self.sized_matvec(x)[0]

    def rmatvec(self, y: Floats) -> Floats:
        return self._column * np.concatenate(self._entries.each(passes.rmatvec, self._row * y))

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        product, size = self._entries.total(passes.sized_matvec, self._column * x)
        return self._row * product, np.abs(self._row) * size

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        parts = self._entries.each(passes.sized_rmatvec, self._row * y)
        product, size = map(np.concatenate, zip(*parts, strict=True))
        return self._column * product, np.abs(self._column) * size

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        workers, weights, y = self._entries.workers, weights * self._column**2, self._row * y
        tasks = [
            workers.task(passes.gram_product, columns, passes.packed(weights[begin:end]), y)
            for begin, end, columns in self._entries.blocks
        ]
        across, images = zip(*workers.results(tasks), strict=True)
        return self._column * np.concatenate(across), self._row * sum(images)

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """Factorise with a sample of the active columns if they are many, and then with all."""
        m, n = self.shape
        heavy = np.partition(weights, n - m)[n - m] if n >= m else 0.0
        weights = np.where(weights > _NEGLIGIBLE * max(heavy, diagonal.min()), weights, 0.0)
        if self._may_sample and np.count_nonzero(weights) > 2 * _SAMPLED_PER_ROW * m:
            sample = _sampled(weights, _SAMPLED_PER_ROW * m)
            yield Preconditioner(self._inverse(sample, diagonal), _CG_STEPS)
            self._may_sample = False
        yield Preconditioner(self._inverse(weights, diagonal))

    def narrowed(self, kept: Mask) -> DenseOperator | None:
        """Few enough columns come to the client, and a stage then takes no round trip."""
        if not 0 < np.count_nonzero(kept) <= self._entries.room:
            return None
        return DenseOperator(self.columns(np.flatnonzero(kept)).T)

    def column_norms(self) -> Floats:
        return np.abs(self._column) * np.concatenate(self._entries.each(passes.norms, self._row))

    def columns(self, chosen: Indices) -> Floats:
        return (self._entries.take(chosen) * self._row * self._column[chosen, None]).T

    def scaled(self, row: Floats, column: Floats) -> "WideMatrix":
        return WideMatrix(self._entries, self._row * row, self._column * column)

    def beside(self, columns: Floats) -> "WideMatrix":
        own, (in_row, in_column) = self._entries, passes.counts(columns.T)
        blocks = list(own.blocks)
        if columns.size:
            blocks.append(extra_block(own.workers, self.shape[1], columns / self._row[:, None]))
        counts = self.in_row + in_row, np.append(self.in_column, in_column)
        column = np.append(self._column, np.ones(len(in_column)))
        return WideMatrix(_Entries(own.workers, blocks, *counts), self._row, column)

    def _inverse(self, weights: Floats, diagonal: Floats) -> Inverse:
        m, roots = self.shape[0], np.sqrt(weights) * self._column
        gram = np.zeros((m, m), order="F")
        gram[np.tri(m, dtype=bool)] = self._entries.total(passes.gram, roots, self._row)
        return factorised(gram, diagonal)


def _sampled(weights: Floats, count: int) -> Floats:
    """`count` non-zero weights whose expectations are the given ones, with the heavy ones as given.

    Duffield, Lund and Thorup's priority sampling.
    """
    priority = weights / (1.0 - np.random.default_rng(0).random(len(weights)))
    threshold = np.partition(priority, -count - 1)[-count - 1]
    return np.where(priority > threshold, np.maximum(weights, threshold), 0.0)

"""A design matrix that one solve hands on to the next, with what it has learnt of it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.backends.recovery.lasso.path import Start
from lpnet.backends.recovery.lasso.working_set import WorkingSet
from lpnet.backends.recovery.matrix import ScaledMatrix, Source, with_unit_columns
from lpnet.backends.recovery.measurements import as_real, own_matrix
from lpnet.core.inputs import unlabelled

_AT_ONCE = 1 << 17  # entries in a comparison, whose temporary then stays in the cache


class Design:
    """`matrix` is our copy of the user's A, or their operator. `split` says if it was complex."""

    def __init__(self, A: Any, split: bool) -> None:
        self.matrix, self.split = own_matrix(A, split, compact=True), split
        self.shape: tuple[int, int] = as_real(self.matrix, split).shape
        self._scaled: ScaledMatrix | None = None
        self._idle: list[WorkingSet] = []
        self.start: Start | None = None  # of the last solve that ended well
        self._sparse: list[Any] = []  # the user's own arrays, for `holds`
        if sp.issparse(A) and A.format in ("csc", "csr", "coo"):
            self._format = A.format, A.shape
            self._sparse = [
                ours if _equal(theirs, ours) else theirs.copy()
                for theirs, ours in zip(_arrays(A), _arrays(self.matrix), strict=True)
            ]

    def holds(self, A: Any, split: bool) -> bool:
        """Whether A still has these very entries. That takes one pass, and no memory."""
        if split != self.split:
            return False
        if sp.issparse(A):
            same = self._sparse and self._format == (A.format, A.shape)
            return bool(same) and all(map(_equal, _arrays(A), self._sparse))
        array, ours = unlabelled(A), self.matrix
        if type(array) is not np.ndarray or array.dtype.kind not in "biufc":
            return False
        if not isinstance(ours, np.ndarray):
            return False
        if not split:
            return array.dtype.kind != "c" and _equal(array, ours)
        return all(map(_equal, (array.real, array.imag), np.split(ours, 2)))

    def scaled(self, source: Callable[[], Source]) -> ScaledMatrix:
        """The matrix with columns of norm 1. `source` makes its products."""
        scaled = self._scaled or with_unit_columns(source())
        if isinstance(self.matrix, np.ndarray | sp.csc_array):  # nothing else is known to last
            self._scaled = scaled
        return scaled

    def lend(self, A: ScaledMatrix) -> WorkingSet:
        """The last solve's working set, unless another thread has it."""
        try:
            return self._idle.pop()
        except IndexError:
            return WorkingSet(A)

    def take_back(self, working: WorkingSet, start: Start) -> None:
        if working.A is self._scaled:
            self._idle[:], self.start = [working], start


def _arrays(A: Any) -> tuple[Any, ...]:
    return (A.data, *A.coords) if A.format == "coo" else (A.data, A.indices, A.indptr)


def _equal(theirs: np.ndarray, ours: np.ndarray) -> bool:
    if theirs.shape != ours.shape:
        return False
    if ours.flags.f_contiguous:
        theirs, ours = theirs.T, ours.T
    run = max(_AT_ONCE * len(ours) // max(ours.size, 1), 1)
    return all((theirs[i : i + run] == ours[i : i + run]).all() for i in range(0, len(ours), run))

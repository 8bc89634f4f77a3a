"""A matrix whose columns are held by other processes, and the Dask arrays that stand for one."""

import math
import sys
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from lpnet.core.arrays import Floats, Indices
from lpnet.core.errors import warn
from lpnet.core.limits import available_memory

_QUIET_BYTES = 1 << 27  # a smaller Dask array is gathered without a word
COMFORTABLE = 0.25  # of the memory: an array is made in chunks, joined, converted and scaled


class Remote(ABC):
    """A dense matrix that can take a stored one's place in a program. It is an `Operator` too."""

    shape: tuple[int, int]
    in_row: Indices  # the number of non-zeros in each row
    in_column: Indices

    @property
    def T(self) -> "Transposed":
        return Transposed(self)

    @abstractmethod
    def matvec(self, x: Floats) -> Floats:
        """Ax."""

    @abstractmethod
    def rmatvec(self, y: Floats) -> Floats:
        """Aᵀy."""

    @abstractmethod
    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        """Ax and |A||x|."""

    @abstractmethod
    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        """Aᵀy and |A|ᵀ|y|."""

    @abstractmethod
    def column_norms(self) -> Floats:
        """Each column's 2-norm."""

    @abstractmethod
    def columns(self, chosen: Indices) -> Floats:
        """A copy, in this process, of a few columns."""

    @abstractmethod
    def scaled(self, row: Floats, column: Floats) -> "Remote":
        """diag(row) A diag(column), which shares A's entries."""

    @abstractmethod
    def beside(self, columns: Floats) -> "Remote":
        """A, followed by a few more columns."""


class Transposed(NamedTuple):
    T: Remote


def is_dask_array(value: object) -> bool:
    """This never imports Dask."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def with_known_shape(array: Any) -> Any:
    """A Dask array whose chunk sizes are known. Finding them leaves the caller's array alone."""
    return array.copy().compute_chunk_sizes() if math.isnan(array.size) else array


def guard_gathering(value: Any, what: str) -> None:
    """Before a Dask matrix is computed whole: warn if it is large, and refuse if it is huge."""
    if not is_dask_array(value) or value.ndim < 2:
        return
    size = 8 * with_known_shape(value).size
    if size <= _QUIET_BYTES:
        return
    fault = (
        f"{what} is a Dask array of {size / 1e9:.3g} GB, which would have to be held in this "
        "process: only basis_pursuit's A and linprog's A_eq stay on the workers"
    )
    if size > COMFORTABLE * available_memory():
        raise TypeError(f"{fault}. If it does fit, call its .compute() first")
    warn(f"{fault}. Computing it now; call its .compute() first to avoid this warning")

"""Array types, and the one conversion that every number from a user goes through."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lpnet.core.remote import guard_gathering

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Floats | sp.csc_array


def real_array(value: Any, what: str, *, allow_inf: bool = False, copy: bool = True) -> Floats:
    """`value` as a float64 array, or an error that calls it `what` and locates the bad entry.

    With `copy=False` the result may be the caller's own memory, and must be neither changed
    nor kept.
    """
    guard_gathering(value, what)
    if np.ma.is_masked(value):
        raise ValueError(f"{what} has masked entries; fill them first")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{what} is not a rectangular array: {error}") from None
    if array.dtype.kind not in "biufO" or value is None:
        found = type(value).__name__ if array.ndim == 0 else array.dtype.name
        raise TypeError(f"{what} must hold real numbers, not {found}")
    if array.dtype.kind == "O" and any(isinstance(entry, str | bytes) for entry in array.flat):
        raise TypeError(f"{what} must hold real numbers, not text")
    try:
        array = array.astype(np.float64, copy=copy)
    except OverflowError:
        raise ValueError(f"{what} holds a number too large for a float") from None
    except (TypeError, ValueError):
        raise TypeError(f"{what} must hold real numbers, not {type(value).__name__}") from None
    if array.size:
        # min and max carry NaN along and need no temporary of the array's size.
        low, high = array.min(), array.max()
        if np.isnan(low):
            raise ValueError(f"{what} contains NaN{locate(np.isnan(array))}")
        if not allow_inf and (np.isinf(low) or np.isinf(high)):
            raise ValueError(f"{what} must be finite, but is infinite{locate(np.isinf(array))}")
    return array


def locate(faults: Mask) -> str:
    """' at index …' for the first true entry, or nothing for a scalar."""
    if faults.ndim == 0:
        return ""
    index = tuple(int(k) for k in np.unravel_index(np.argmax(faults), faults.shape))
    return f" at index {index[0] if len(index) == 1 else index}"


def sums_by(group: Indices, values: Floats, groups: int = 0) -> Floats:
    """The sum of the values in each group, for at least `groups` of them."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def is_fuller_than(A: Floats, share: float) -> bool:
    """Whether over `share` of the entries are not 0. A full array is told by just that many."""
    lines = A.T if A.flags.f_contiguous else A
    return bool(
        lines[: int(share * len(lines)) + 1].all() or np.count_nonzero(A != 0) > share * A.size
    )

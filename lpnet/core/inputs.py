"""What every number and label from a user goes through: conversion, and errors that locate."""

import sys
from typing import Any, TypeAlias

import numpy as np

from lpnet.core.arrays import Floats, Mask
from lpnet.core.remote import guard_gathering

Labels: TypeAlias = Any
"""A pandas Index, or None for an axis without labels."""


def is_labelled(value: object) -> bool:
    """Whether `value` is a Series or a DataFrame. This never imports pandas."""
    pandas = sys.modules.get("pandas")
    # Another thread may be half way through importing it.
    return isinstance(value, (getattr(pandas, "Series", ()), getattr(pandas, "DataFrame", ())))


def labels(value: Any, axis: int = 0) -> Labels:
    """The labels along an `axis` of a Series or DataFrame. None for any other value or axis."""
    return value.axes[axis] if is_labelled(value) and -value.ndim <= axis < value.ndim else None


def unlabelled(A: Any) -> Any:
    """The array of a DataFrame, or any other A as it is.

    NumPy would turn mixed columns, such as numbers beside dummies, into one object for each entry.
    """
    if not (is_labelled(A) and A.ndim == 2):
        return A
    types = set(A.dtypes)
    is_plain = len(types) == 1 and all(isinstance(dtype, np.dtype) for dtype in types)
    if is_plain or any(dtype.kind not in "biuf" for dtype in types):
        return A.to_numpy()
    return A.to_numpy(np.float64, na_value=np.nan)


def require_same_labels(first: Labels, first_what: str, second: Labels, second_what: str) -> None:
    """Raise a ValueError unless the labels are the same and in the same order, or one is None.

    Parameters
    ----------
    first, second
        What `labels` returns.
    first_what, second_what
        Whose labels they are, such as "a" and "the rows of cost".
    """
    if first is None or second is None or first is second or first.equals(second):
        return
    ours, theirs = first.tolist(), second.tolist()
    # pandas also tells some indexes apart by their types, which is no disagreement.
    if len(ours) != len(theirs):
        difference = f"there are {len(ours)} against {len(theirs)}"
    elif (k := _first_difference(ours, theirs)) is None:
        return
    else:
        difference = f"position {k} has {ours[k]!r} against {theirs[k]!r}"
        if set(ours) == set(theirs):
            difference = f"they are in another order, and {difference}"
    raise ValueError(
        f"the labels of {first_what} and of {second_what} disagree: {difference}; "
        "align them with .reindex or .loc, or pass .to_numpy() to match by position"
    )


def _first_difference(ours: list[Any], theirs: list[Any]) -> int | None:
    # Sets compare by identity and hash first, which spares pd.NA from giving a truth value.
    return next((k for k, label in enumerate(ours) if label not in {theirs[k]}), None)


def real_array(value: Any, what: str, *, allow_inf: bool = False, copy: bool = True) -> Floats:
    """`value` as a float64 array, or an error that calls it `what` and locates the bad entry.

    With `copy=False` the result may be the caller's own memory, and must be neither changed
    nor kept.
    """
    guard_gathering(value, what)
    if np.ma.is_masked(value):
        raise ValueError(f"{what} has masked entries; fill them first")
    try:
        array = np.asarray(unlabelled(value))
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

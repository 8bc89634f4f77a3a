"""The labels of pandas objects, which must agree wherever entries are matched by position."""

import sys
from typing import Any, TypeAlias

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


def require_same_labels(first: Labels, first_what: str, second: Labels, second_what: str) -> None:
    """Raise a ValueError unless the labels are the same and in the same order, or one is None.

    Args:
        first, second: What `labels` returns.
        first_what, second_what: Whose labels they are, such as "a" and "the rows of cost".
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

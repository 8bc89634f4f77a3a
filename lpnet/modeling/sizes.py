"""Refuse, before anything is allocated, a model that no solver could index or hold."""

from lpnet.core.limits import MOST_ENTRIES, require_memory

HARMLESS = 1 << 20
"""Up to this many entries, callers on a hot path need not ask."""

_SMALLER = (
    "index only the entries that you need and pass matrices as SciPy-sparse ones; "
    "for all pairs of two sets, see lpnet.transport with a PointCloud or a Grid"
)


def require_room(count: int, what: str, bytes_each: int = 24) -> None:
    """Raise unless `count` entries can be indexed and stored, by default as triplets."""
    if count > MOST_ENTRIES:
        raise ValueError(
            f"{what} would have {count:,} entries, and the limit is {MOST_ENTRIES:,}; {_SMALLER}"
        )
    require_memory(bytes_each * count, f"{what}, with {count:,} entries,", _SMALLER)


def require_dense_room(count: int, what: str) -> None:
    """Raise unless an array of `count` floats can be stored. It needs no indices."""
    require_memory(8 * count, f"{what}, as a dense array of {count:,} entries,", _SMALLER)

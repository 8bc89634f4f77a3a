"""How precise a user's numbers are, told from the numbers themselves."""

import numpy as np

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.remote import Remote

SINGLE_PRECISION = 1e-6
"""The relative residual that float32 can promise: a few of its roundings, of 6e-8 each."""

_SAMPLE = 10_000


def precision_of(*arrays: Matrix) -> float:
    """`SINGLE_PRECISION` if one of the arrays was rounded to float32, and else 0."""
    stored = (A for A in arrays if not isinstance(A, Remote))
    values = (A.ravel("K") if isinstance(A, np.ndarray) else A.data for A in stored)
    return SINGLE_PRECISION if any(map(_is_single, values)) else 0.0


def _is_single(values: Floats) -> bool:
    """Each is a float32, and some need most of its digits, as no count or short fraction does."""
    values = values[(values != 0) & np.isfinite(values)]
    values = values[:: 1 + len(values) // _SAMPLE]
    digits = np.frexp(values)[0]
    long = (np.ldexp(digits, 18) % 1 != 0) & (values % 2.0**-8 != 0)
    return bool(long.any() and not (np.ldexp(digits, 24) % 1).any())

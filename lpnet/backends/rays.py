"""Turn an approximate ray into one that holds to rounding, entry by entry."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.certificates import ROUNDING
from lpnet.linalg.normal import NormalEquations
from lpnet.linalg.stored import as_operator

_ROUNDS = 8
_NOISE = 1e-12  # of the largest entry, in natural units
_NEAR = 1e-7  # a sum this small against its terms is meant to be zero


def sharpened(M: Matrix, ray: Floats, units: Floats, lower: Floats, upper: Floats) -> Floats:
    """A ray near `ray`, with its signs, for which M · ray is within bounds that are 0 or infinite.

    Each round changes the entries by the least shares that zero the offending sums. An entry
    that loses nearly all of itself was noise, and becomes an exact zero.
    """
    sizes = np.abs(ray) / units
    ray = np.where(sizes > _NOISE * sizes.max(initial=0.0), ray, 0.0)
    magnitudes, tight = abs(M), np.zeros(len(lower), bool)
    for _ in range(_ROUNDS):
        sums, terms = M @ ray, magnitudes @ np.abs(ray)
        excess = np.maximum(lower - sums, sums - upper)
        if np.all(excess <= 0.01 * ROUNDING * terms):
            break
        tight = (tight | (excess > -_NEAR * terms)) & (terms > 0)
        used = np.flatnonzero(ray)
        block = sp.diags_array(1 / terms[tight]) @ M[tight][:, used] @ sp.diags_array(ray[used])
        operator = as_operator(block if isinstance(block, np.ndarray) else sp.csc_array(block))
        equations = NormalEquations(operator, np.ones(len(used)), 1e-14)
        kept = 1 - equations.solve(sums[tight] / terms[tight], 1e-12)[1]
        ray[used] *= np.where(kept > 1e-4, kept, 0.0)
    return ray / (np.abs(ray).max(initial=0.0) or 1.0) + 0.0

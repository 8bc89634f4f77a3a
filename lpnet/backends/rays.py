"""Turn an approximate ray into one that holds to rounding, entry by entry."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Mask, Matrix
from lpnet.core.certificates import ROUNDING
from lpnet.core.remote import Remote, Transposed
from lpnet.linalg.normal import NormalEquations
from lpnet.linalg.stored import as_operator

_ROUNDS = 8
_NOISE = 1e-12  # of the largest entry, in natural units
_NEAR = 1e-7  # a sum this small against its terms is meant to be zero
_DAMPING, _ACCURACY = 1e-14, 1e-12


def sharpened(M: Matrix, ray: Floats, units: Floats, lower: Floats, upper: Floats) -> Floats:
    """A ray near `ray`, with its signs, for which M · ray is within bounds that are 0 or infinite.

    Each round changes the entries by the least shares that zero the offending sums. An entry
    that loses nearly all of itself was noise, and becomes an exact zero.
    """
    sizes, given = np.abs(ray) / units, ray
    ray = np.where(sizes > _NOISE * sizes.max(initial=0.0), ray, 0.0)
    tight = np.zeros(len(lower), bool)
    for _ in range(_ROUNDS):
        sums, terms = _sums(M, ray)
        excess = np.maximum(lower - sums, sums - upper)
        if np.all(excess <= 0.01 * ROUNDING * terms):
            break
        tight = (tight | (excess > -_NEAR * terms)) & (terms > 0)
        kept = 1 - _least_shares(M, ray, tight, sums, terms)
        ray[ray != 0] *= np.where(kept > 1e-4, kept, 0.0)
    else:  # ill-conditioned rounds can spoil a ray that was good enough as it came
        sums, terms = _sums(M, given)
        if np.all(np.maximum(lower - sums, sums - upper) <= ROUNDING * terms):
            ray = given
    return ray / (np.abs(ray).max(initial=0.0) or 1.0) + 0.0


def _sums(M: Matrix, ray: Floats) -> tuple[Floats, Floats]:
    if isinstance(M, Transposed):
        return M.T.sized_rmatvec(ray)
    return M.sized_matvec(ray) if isinstance(M, Remote) else (M @ ray, abs(M) @ np.abs(ray))


def _least_shares(M: Matrix, ray: Floats, tight: Mask, sums: Floats, terms: Floats) -> Floats:
    """The shortest d with B d = sums / terms, for B = diag(1/terms) M diag(ray) on `tight` rows.

    It has an entry for each non-zero of the ray.
    """
    used = np.flatnonzero(ray)
    if not isinstance(M, Remote | Transposed):
        block = sp.diags_array(1 / terms[tight]) @ M[tight][:, used] @ sp.diags_array(ray[used])
        operator = as_operator(block if isinstance(block, np.ndarray) else sp.csc_array(block))
        equations = NormalEquations(operator, np.ones(len(used)), _DAMPING)
        return equations.solve(sums[tight] / terms[tight], _ACCURACY)[1]
    scale = np.divide(1.0, terms, out=np.zeros(len(terms)), where=tight)
    if isinstance(M, Remote):
        wide = as_operator(M.scaled(scale, ray))
        equations = NormalEquations(wide, np.abs(np.sign(ray)), _DAMPING)
        return equations.solve(sums * scale, _ACCURACY)[1][used]
    # B is tall, so BᵀB is the small one of its two normal matrices.
    wide = as_operator(M.T.scaled(ray, scale))
    equations = NormalEquations(wide, tight.astype(float), _DAMPING)
    return equations.solve(wide.matvec(sums * scale), _ACCURACY)[0][used]

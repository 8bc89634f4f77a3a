"""A sparse point's certificate: y with Aᵀy = c sign(x) on its support, |Aᵀy| ≤ c off it."""

from collections.abc import Iterator

import numpy as np

from lpnet.backends.nnls.subsystem import Subsystem
from lpnet.backends.pursuit.support import Pursuit
from lpnet.core.arrays import Floats
from lpnet.core.recovery import norm

_INSIDE = 0.97  # a column that breaks its bound is pinned at this share of it
_LOOSE, _TIGHT = 1e-2, 1e-13  # of the targets' norm
_SLACK = 1e-11
_ROUNDS = 12


def certificates(pursuit: Pursuit, x: Floats, near: Floats) -> Iterator[Floats | None]:
    """Project `near` onto the certificates of x, by a primal–dual active-set method.

    Each round yields None, and the last yields y if it has found one. That is only a candidate.
    """
    A, c = pursuit.A, pursuit.c
    fixed = (x != 0) | ((c == 0) & (not pursuit.nonneg))
    active, sign, y, multipliers = fixed, np.sign(x), near, np.zeros(len(x))
    accuracy, tight = _LOOSE, max(_TIGHT, 3 * pursuit.rounding)
    slack = max(_SLACK, 10 * pursuit.rounding)
    for _ in range(_ROUNDS):
        chosen = np.flatnonzero(active)
        target = (sign * c * np.where(fixed, 1.0, _INSIDE))[chosen]
        subsystem = Subsystem(A, chosen)
        y = near + subsystem.matvec(multipliers[chosen])
        # With y for −r, the slope Bᵀr + target is what Bᵀy still lacks.
        change, r = subsystem.solve(-y, pull=target, floor=accuracy * norm(target))
        y = -r
        multipliers[chosen] += change
        priced = A.rmatvec(y)
        broken = ~active & (pursuit.reward(priced) > c + slack * (c + 1e-3 * norm(y)))
        if not broken.any():
            if accuracy == tight or norm(priced[chosen] - target) <= tight * norm(target):
                yield y
                return
            accuracy = tight
        else:
            active = fixed | broken | (active & (sign * multipliers < 0))
            sign = np.where(broken, np.sign(priced), sign)
            multipliers[~active] = 0.0
            if np.count_nonzero(active) > len(y):
                return
        yield None

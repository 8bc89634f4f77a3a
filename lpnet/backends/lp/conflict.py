"""From a Farkas ray to a small set of rows and bounds that cannot hold together.

This is the deletion filter of Chinneck and Dravnieks, "Locating minimal infeasible constraint sets
in linear programs", where each ray also drops the members that it does not use.
"""

from itertools import islice

import numpy as np

from lpnet.backends.lp.certificates import RAY_ERROR, proves_infeasible
from lpnet.backends.lp.pipeline import LinearMethod
from lpnet.backends.lp.problem import LinearProblem
from lpnet.backends.lp.rays import find_certificate
from lpnet.core.arrays import Floats, Mask
from lpnet.core.products import sized_transposed_product
from lpnet.core.program import LinearProgram

_MOST_TRIALS = 300  # solves; past them a conflict is still true, but may not be minimal
_MOST_WORK = 300_000  # members, summed over the trials
_STEPS_PER_TRIAL = 300  # after which a member is kept, unproved
_TOL = 1e-9  # of each trial


def smallest_conflict(
    program: LinearProgram, ray: Floats, implied: Mask, method: LinearMethod
) -> Mask:
    """Marks the rows, then the lower bounds, then the upper bounds, of an infeasible subsystem.

    The ray names the first members. Each is then tried without: if the rest is still infeasible,
    its own ray names the next. Within the budget, no member of the result can be dropped.
    Those marked `implied` always hold, and are not listed.
    """
    members = _used(program, ray) & ~implied
    untried, trials, work = members.copy(), 0, 0
    while (members & untried).any() and trials < _MOST_TRIALS and work < _MOST_WORK:
        member = np.argmax(members & untried)
        untried[member] = False
        rest = members | implied
        rest[member] = False
        smaller = _ray_of(program, rest, method)
        if smaller is not None:
            members &= rest & _used(program, smaller)
        trials, work = trials + 1, work + int(np.count_nonzero(rest))
    return members


def _used(lp: LinearProgram, y: Floats) -> Mask:
    combined, size = sized_transposed_product(lp.A, y)
    return np.concatenate((y != 0, combined < -RAY_ERROR * size, combined > RAY_ERROR * size))


def _ray_of(lp: LinearProgram, members: Mask, method: LinearMethod) -> Floats | None:
    """A Farkas ray of the members alone, over all of the program's rows, if one is found."""
    m, n = lp.shape
    rows = np.flatnonzero(members[:m])
    A = lp.A[rows]
    columns = np.flatnonzero(abs(A).sum(axis=0))
    lower = np.where(members[m : m + n], lp.lower, -np.inf)[columns]
    upper = np.where(members[m + n :], lp.upper, np.inf)[columns]
    A = np.ascontiguousarray(A[:, columns]) if isinstance(A, np.ndarray) else A[:, columns]
    part = LinearProgram(
        np.zeros(len(columns)), A, lp.row_lower[rows], lp.row_upper[rows], lower, upper
    )
    with np.errstate(all="ignore"):
        steps = find_certificate(LinearProblem(part), method, _TOL)
        for step in islice(steps, _STEPS_PER_TRIAL):
            if step.certificate is not None and proves_infeasible(part, step.certificate.ray):
                ray = np.zeros(m)
                ray[rows] = step.certificate.ray
                return ray
    return None

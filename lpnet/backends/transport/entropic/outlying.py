"""The plan of a cloud with a few points so far out that their potentials cannot describe it."""

import numpy as np

from lpnet.backends.transport.levels import Level, centre
from lpnet.backends.transport.problem import ROUNDING, Plan
from lpnet.backends.transport.recentred import DROWNS, can_list
from lpnet.core.arrays import Floats
from lpnet.costs.pruned import pruned
from lpnet.costs.scans import Pairs
from lpnet.linalg.operator import dot

_BLUR = 1e-3  # the share of the mass in doubt, beyond which more than a few points are far out
_CUT = 37.0  # exp(−37) is about 1e-16


def with_moves(
    level: Level, plan: Plan, base: Floats, u: Floats, v: Floats, reg: float, tol: float
) -> Plan | None:
    """`plan` with the masses diag(u) K diag(v), for the kernel of the column potentials `base`.

    None if rounding is not what `plan` lacks, or if it spoils more than the costs' own would.
    """
    (a, b, cost), f, g = level[:3], np.abs(plan.f), np.abs(plan.g)
    blur = ROUNDING * (dot(a, f) / a.sum() + dot(b, g) / b.sum()) / reg
    usual = ROUNDING * (centre(f, a) + centre(g, b)) / reg
    if not (usual < 0.01 * tol < blur < _BLUR and can_list(level)):
        return None
    kernel = pruned(cost, base, np.log(np.maximum(v / np.median(v), 1.0)), reg, _CUT, cost.entries)
    if kernel is None:
        return None
    entries = kernel.listed()
    rows, columns = (ends.astype(np.int64) for ends in entries.coords)
    masses, sizes = u[rows] * entries.data * v[columns], f[rows] + g[columns]
    huge = np.flatnonzero(sizes > DROWNS * reg)
    drowned = huge[sizes[huge] > DROWNS * np.abs(cost.at(rows[huge], columns[huge]))]
    if ROUNDING * dot(masses[drowned], sizes[drowned]) > tol * reg * masses.sum():
        return None
    return Plan(plan.f, plan.g, Pairs(rows[masses > 0], columns[masses > 0], masses[masses > 0]))

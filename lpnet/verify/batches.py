"""Batches of transport problems beside POT's answers, one problem at a time."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.costs.cost import Cost, part
from lpnet.verify.check import Check, compared, peer_failed
from lpnet.verify.transport import _TOO_LARGE, _dense_cost, _price, _quiet, _too_large, _typical


def check_all(checks: Iterable[Check]) -> Check:
    """The first check that fails, with its position; or else the worst errors of all, beside the
    sum of the reference objectives."""
    passed = []
    for k, check in enumerate(checks):
        if not check:
            named = check._remark.startswith(name := f"problem {k}")
            return check if named else replace(check, _remark=f"{name}: {check._remark}")
        passed.append(check)
    peers = ", ".join(sorted({check.reference for check in passed})) or "none"
    return Check(
        True,
        peers,
        float(np.nansum([check.reference_objective for check in passed])),
        float(np.nanmax([0.0, *(check.objective_error for check in passed)])),
        float(np.nanmax([0.0, *(check.feasibility_error for check in passed)])),
    )


@_quiet()
def check_pairs(rows: sp.csr_array, cost: Cost, reg: float, ours: Floats, tol: float) -> Check:
    """The table of costs between histograms. POT gets each pair's occupied bins alone."""
    peer = "POT (log-domain Sinkhorn)" if reg else "POT (emd)"
    theirs, floors = np.zeros(ours.shape), np.ones(ours.shape)
    bins = np.split(rows.indices.astype(np.int64), rows.indptr[1:-1])
    masses = np.split(rows.data, rows.indptr[1:-1])
    for i, j in np.ndindex(ours.shape if rows.data.any() else (0, 0)):
        a, b = masses[i], masses[j]
        if _too_large(len(a) * len(b)):
            return peer_failed(peer, _TOO_LARGE.format(len(a), len(b)), math.nan)
        C = _dense_cost(part(cost, bins[i], bins[j]))
        floors[i, j] = 1e-6 * a.sum() * _typical(C)
        stranded = _price(a, b, np.isinf(C) * 1.0, 0.0, tol) if np.inf in C else (0, 0)
        if not isinstance(stranded, str) and stranded[0] > 1e-14 * a.sum():
            theirs[i, j] = np.inf
        elif isinstance(found := _price(a, b, C, reg, tol), str):
            return peer_failed(peer, found, math.nan)
        else:
            theirs[i, j] = found[0]
    solved = theirs < np.inf
    errors = (np.abs(ours - theirs) / np.maximum(np.abs(theirs), floors))[solved]
    disputed = float((np.isinf(ours) == solved).mean())
    return compared(peer, float(theirs[solved].sum()), errors.max(initial=0.0), disputed, tol)

"""The form of the Gibbs kernel that is cheapest to multiply with, among those that fit."""

import numpy as np

from lpnet.backends.transport.levels import Level
from lpnet.core.arrays import Floats
from lpnet.core.limits import available_memory, require_memory
from lpnet.costs.grid import GridCost, GridKernel
from lpnet.costs.kernels import Kernel
from lpnet.costs.matrices import DenseCost, SparseCost
from lpnet.costs.pruned import pruned
from lpnet.costs.runs import RUN
from lpnet.costs.tiles import sample_pairs
from lpnet.costs.whole import whole

_PRUNED_SHARE = 0.2  # of the pairs; above it, a dense product is the faster
_RUNS_SHARE = 0.5  # the same, for pairs that come in runs
_UNSTORED_SHARE = 0.1  # the same, where a dense product would compute each cost anew
_MOST_PAIRS = 5e7  # 600 MB, for a cost that is not stored
_BYTES = 100  # per pair, for two kernels and a preconditioner
_SMALL = 1 << 20  # entries of a kernel that is stored even where its cost is not
_WORTH_SAMPLING = 1 << 17  # entries, from which a pruning that fails costs more than a sample
_SAMPLED_ROWS = 12
_LEEWAY = 1.5  # for the rows that the sample missed


def cheapest_kernel(level: Level, g: Floats, eps: float, cut: float) -> Kernel:
    """Entries below exp(−cut) of their row's largest may be left out."""
    cost, store = level.cost, level.cost.stored or level.cost.entries <= _SMALL
    # A light column's pairs are small beside their rows, but they are all that it has.
    favour = np.maximum(-np.log(level.b * len(level.b)), 0.0)
    in_runs = False
    if isinstance(cost, SparseCost):
        budget = float(cost.entries * cost.shape[0])  # enough for any part of the rows
    elif isinstance(cost, DenseCost) and cost.entries > _WORTH_SAMPLING:
        budget, in_runs = _sampled_budget(cost, g, favour, eps, cut)
    elif store:
        budget = _PRUNED_SHARE * cost.entries
    else:
        budget = min(_UNSTORED_SHARE * cost.entries, _MOST_PAIRS, available_memory() / _BYTES)
    if isinstance(cost, GridCost) and not store and 2 * cost.separable_entries < cost.entries:
        budget = min(budget, cost.separable_entries)
        return pruned(cost, g, favour, eps, cut, budget) or GridKernel(cost, g, eps)
    if budget and (kernel := pruned(cost, g, favour, eps, cut, budget, in_runs)):
        return kernel
    if store:
        advice = "use a PointCloud, a Grid or a sparse cost, or leave reg out"
        require_memory(8 * cost.entries, "a dense {} × {} kernel".format(*cost.shape), advice)
    return whole(cost, g, eps, store)


def _sampled_budget(
    cost: DenseCost, g: Floats, favour: Floats, eps: float, cut: float
) -> tuple[float, bool]:
    """The pairs that are worth keeping, or 0 if pruning is not; and whether to keep runs."""
    n, m = cost.shape
    reduced = cost.matrix[sample_pairs(n, n)[1][:_SAMPLED_ROWS]] - g
    kept = reduced - eps * favour <= reduced.min(axis=1, keepdims=True) + eps * cut
    runs = kept[:, : m - m % RUN].reshape(len(kept), -1, RUN).any(axis=2)
    singly = np.count_nonzero(kept) / _PRUNED_SHARE
    by_runs = (RUN * np.count_nonzero(runs) + len(kept) * (m % RUN)) / _RUNS_SHARE
    if min(singly, by_runs) > kept.size:
        return 0.0, False
    in_runs = bool(by_runs < singly)
    return _LEEWAY * (_RUNS_SHARE if in_runs else _PRUNED_SHARE) * cost.entries, in_runs

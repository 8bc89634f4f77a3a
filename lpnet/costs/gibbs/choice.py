"""The form of the Gibbs kernel that is cheapest to multiply with, among those that fit."""

import numpy as np

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.limits import available_memory, require_memory
from lpnet.costs.cost import Cost, all_pairs, sample_pairs
from lpnet.costs.gibbs.kernel import GibbsKernel, dense_kernel
from lpnet.costs.gibbs.lattice import Lattice
from lpnet.costs.gibbs.separable import SeparableKernel
from lpnet.costs.gibbs.truncated import RUN, truncated_kernel
from lpnet.costs.matrices import DenseCost, SparseCost
from lpnet.costs.points import GridCost, PointCost

_TRUNCATED_SHARE = 0.2  # of the pairs; above it, a dense product is the faster
_RUNS_SHARE = 0.5  # the same, for pairs that come in runs
_UNSTORED_SHARE = 0.1  # what an attempt may hold of a cost that is not stored, unless a sample fits
_MOST_PAIRS = 5e7  # 600 MB, for a cost that is not stored
_BYTES = 100  # per pair, for two kernels and a preconditioner
_SMALL = 1 << 20  # entries of a kernel that is stored even where its cost is not
_SMALL_CLOUD = 1 << 24  # the same (134 MB) for points on this machine; it saves 8 passes of 10
_WORTH_SAMPLING = 1 << 17  # entries, from which a truncation that fails costs more than a sample
_SAMPLED_ROWS = 12  # more would judge the share better, at a cost to every stage
_LEEWAY = 1.5  # of the budget, for the rows that the sample missed


def cheapest_kernel(cost: Cost, b: Floats, g: Floats, eps: float, threshold: float) -> GibbsKernel:
    """For the column masses b. It may lack entries below exp(−threshold) of their row's largest."""
    store = cost.stored or cost.entries <= (_SMALL_CLOUD if isinstance(cost, PointCost) else _SMALL)
    # A light column's pairs are small beside their rows, but they are all that it has.
    favour = np.maximum(-np.log(b / b.sum() * len(b)), 0.0)
    in_runs = False
    if isinstance(cost, SparseCost):
        budget = float(cost.entries * cost.shape[0])  # enough for any part of the rows
    elif isinstance(cost, DenseCost) and cost.entries > _WORTH_SAMPLING:
        budget, in_runs = _sampled_budget(cost, g, favour, eps, threshold)
    elif store:
        budget = _TRUNCATED_SHARE * cost.entries
    else:
        budget, most = _UNSTORED_SHARE * cost.entries, min(_MOST_PAIRS, available_memory() / _BYTES)
        if budget < most and isinstance(cost, PointCost):
            few = cost.restricted(_sampled_rows(cost), np.arange(cost.shape[1]))
            if _kept(all_pairs(few).values, g, favour, eps, threshold).mean() < _TRUNCATED_SHARE:
                budget = _LEEWAY * _TRUNCATED_SHARE * cost.entries
        budget = min(budget, most)
    if isinstance(cost, GridCost) and max(2 * cost.separable_entries, _SMALL) < cost.entries:
        budget = min(budget, cost.separable_entries)
        return truncated_kernel(cost, g, favour, eps, threshold, budget) or SeparableKernel(
            Lattice.of_grid(cost), g, eps
        )
    if budget and (kernel := truncated_kernel(cost, g, favour, eps, threshold, budget, in_runs)):
        return kernel
    if store:
        advice = "use a PointCloud, a Grid or a sparse cost, or leave reg out"
        require_memory(8 * cost.entries, "a dense {} × {} kernel".format(*cost.shape), advice)
    return dense_kernel(cost, g, eps, store)


def _sampled_rows(cost: Cost) -> Indices:
    return sample_pairs(cost.shape[0], cost.shape[0])[1][:_SAMPLED_ROWS]


def _kept(costs: Floats, g: Floats, favour: Floats, eps: float, threshold: float) -> Mask:
    """Which of some whole rows' pairs a truncated kernel would hold."""
    reduced = costs.reshape(-1, len(g)) - g
    return reduced - eps * favour <= reduced.min(axis=1, keepdims=True) + eps * threshold


def _sampled_budget(
    cost: DenseCost, g: Floats, favour: Floats, eps: float, threshold: float
) -> tuple[float, bool]:
    """The pairs that are worth keeping, or 0 if truncation is not; and whether to keep runs."""
    m, kept = len(g), _kept(cost.matrix[_sampled_rows(cost)], g, favour, eps, threshold)
    runs = kept[:, : m - m % RUN].reshape(len(kept), -1, RUN).any(axis=2)
    singly = np.count_nonzero(kept) / _TRUNCATED_SHARE
    by_runs = (RUN * np.count_nonzero(runs) + len(kept) * (m % RUN)) / _RUNS_SHARE
    if min(singly, by_runs) > kept.size:
        return 0.0, False
    in_runs = bool(by_runs < singly)
    return _LEEWAY * (_RUNS_SHARE if in_runs else _TRUNCATED_SHARE) * cost.entries, in_runs

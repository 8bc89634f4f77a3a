"""The Hessian of a plan whose rows are merged into clusters, which is cheap to invert.

With Q for the merged plan, it is D − Qᵀ diag(1/Q1) Q. By Woodbury's identity its inverse is D⁻¹
plus a solve with a Laplacian on the clusters. Merging only widens each row, so this is close to
the true Hessian for as long as a cluster is no wider than the part of the plan in one column.
"""

import math

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Compressed, Unsigned, combine_sparse, dot_sparse
from lpnet.costs.kernels import Kernel
from lpnet.linalg.dense import factorised
from lpnet.linalg.operator import Inverse
from lpnet.linalg.threads import threads_for

_FAINT = 1e-4  # a cluster with a smaller share of a column is left out of it
_CLUSTERS_PER_COLUMN = 8.0  # finer clusters than this gain nothing
_FLOPS_PER_ENTRY = 20.0  # of the kernel: a factorisation may cost about as much as a product
_LINKS = 2.0  # per entry of the kernel, likewise
_WHOLE_SPEED = 6.0  # a whole kernel's entries per pruned one, in the same time
_LEAST_CLUSTERS = 64
_MOST_MERGED = 4e6  # clusters × columns


class Coarse:
    def __init__(self, shares: Compressed, links: Floats) -> None:
        """`shares` lists, for each column, the share of its mass that each cluster gives."""
        self._shares, self._links = shares, links

    def correction(self, columns: Floats, damping: Floats) -> Inverse:
        """The inverse, less D⁻¹, for D = columns + damping."""
        firm, count = columns / (columns + damping), len(self._links)
        with threads_for(count**3 / 3):
            solve = factorised(self._links.copy("F"), self._merged(firm * damping))

        def apply(r: Floats) -> Floats:
            spread, size = np.empty((2, len(r)))
            dot_sparse(*self._shares, solve(self._merged(firm * r)), spread, size)
            return firm * spread

        return apply

    def _merged(self, per_column: Floats) -> Floats:
        sums, size = np.zeros((2, len(self._links)))
        combine_sparse(*self._shares, per_column, sums, size)
        return sums


def coarsened(
    kernel: Kernel, u: Floats, order: Indices, partners: float, weights: Floats
) -> Coarse | None:
    """For the plan with row scalings u, in which `partners` rows share a column."""
    n, m = len(u), len(weights)
    work = kernel.entries / (_WHOLE_SPEED if kernel.entries == n * m else 1)
    affordable = max((3 * _FLOPS_PER_ENTRY * work) ** (1 / 3), _LEAST_CLUSTERS)
    least = max(partners / _CLUSTERS_PER_COLUMN, n / min(affordable, _MOST_MERGED / m), 1.0)
    size = 1 << math.ceil(math.log2(least))
    cluster = np.empty(n, np.int64)
    cluster[order] = np.arange(n) // size
    merged = kernel.merged(u, cluster, -(-n // size))
    if merged is None:
        return None
    totals = merged.sum(axis=0)
    # In many dimensions every cluster meets every column, and linking them all would take long.
    while len(merged) > 8 and _links_per_column(merged, totals) * m > _LINKS * work:
        merged = np.add.reduceat(merged, np.arange(0, len(merged), 2))
    start, index = np.zeros(m + 1, np.uint32), np.empty(merged.size, np.uint32)
    shares, links = Compressed(start, index, np.empty(merged.size)), np.zeros((len(merged),) * 2)
    _link(merged, totals, weights, *shares, links)
    return Coarse(shares, links.T)


def _links_per_column(merged: Floats, totals: Floats) -> float:
    some = slice(None, None, 1 + len(totals) // 16)
    return (np.count_nonzero(merged[:, some] > _FAINT * totals[some]) / len(totals[some])) ** 2 / 2


@vector_kernel
def _link(
    merged: Floats,
    totals: Floats,
    weights: Floats,
    start: Unsigned,
    index: Unsigned,
    share: Floats,
    links: Floats,
) -> None:
    """List the shares, and add up the upper triangle of the clusters' Laplacian."""
    for j in range(len(totals)):
        first = end = np.uint64(start[j])
        for cluster in range(len(merged)):
            index[end], share[end] = cluster, merged[cluster, j]
            end += np.uint64(merged[cluster, j] > _FAINT * totals[j])
        start[j + 1], kept = end, 0.0
        for k in range(first, end):
            kept += share[k]
        for k in range(first, end):
            share[k] /= kept
        for k in range(first, end):
            own = weights[j] * share[k]
            links[index[k], index[k]] += own * (1.0 - share[k])
            for other in range(k + np.uint64(1), end):
                scalar_loop()
                links[index[k], index[other]] -= own * share[other]

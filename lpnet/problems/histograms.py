"""Many histograms on one set of bins, dense or sparse, cut down to the bins that they occupy."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices
from lpnet.core.inputs import labels, real_array, require_same_labels
from lpnet.core.limits import require_memory
from lpnet.costs.cost import Cost
from lpnet.costs.matrices import DenseCost
from lpnet.problems.clouds import require_empty
from lpnet.problems.costs import PointCloud, as_cost, cost_labels, histogram_rows


def occupied_histograms(histograms: Any, cost: Any) -> tuple[sp.csr_array, Cost, bool]:
    """The histograms and their square cost, both without the bins that all leave empty; and whether
    that cost may forbid a pair. A function is left for each pair of histograms to survey."""
    own, has_forbidden = as_cost(cost, keep=False, survey=False)
    if own.shape[0] != own.shape[1]:
        raise ValueError(f"cost must be square, but has the shape {own.shape}")
    require_same_labels(labels(histograms, 1), "histograms", cost_labels(cost)[1], "cost's columns")
    if sp.issparse(histograms):
        masses, columns, starts = _sparse_rows(histograms, cost, own.shape)
    else:
        dense = histogram_rows(histograms, cost, own.shape, as_targets=True)
        filled = np.flatnonzero(dense > 0)
        masses, columns = dense.ravel()[filled], filled % dense.shape[1]
        starts = np.searchsorted(filled, dense.shape[1] * np.arange(len(dense) + 1))
    count = len(starts) - 1
    if not len(masses):  # each histogram keeps one bin, so that each pair is still a problem
        masses, columns, starts = np.zeros(count), np.zeros(count, np.int64), np.arange(count + 1)
    bins, places = np.unique(columns, return_inverse=True)
    rows = sp.csr_array((masses, places, starts), shape=(count, len(bins)))
    if isinstance(own, DenseCost):
        require_memory(8 * len(bins) ** 2, "a copy of cost", "use a PointCloud or a Grid")
    own = own.restricted(bins, bins)  # a copy, which the caller cannot change
    if isinstance(own, DenseCost):
        has_forbidden = has_forbidden and own.matrix.max() == np.inf
    return rows, own, has_forbidden


def _sparse_rows(
    histograms: Any, cost: Any, shape: tuple[int, int]
) -> tuple[Floats, Indices, Indices]:
    """What `histogram_rows` does for dense ones. Returns the three arrays of CSR."""
    if histograms.ndim != 2 or histograms.shape[1] != shape[0] or not all(histograms.shape):
        raise ValueError(
            f"histograms must be rows that fit a cost of shape {shape}, not of shape "
            f"{histograms.shape}"
        )
    rows = sp.csr_array(histograms, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if rows.dtype.kind != "c" and len(
        bad := np.flatnonzero(~np.isfinite(rows.data) | (rows.data < 0))
    ):
        k = np.searchsorted(rows.indptr, bad[0], side="right") - 1
        raise ValueError(
            f"histogram {k} has the mass {rows.data[bad[0]]:g} at index {rows.indices[bad[0]]}; a "
            "mass must be finite and not negative"
        )
    if isinstance(cost, PointCloud) and any(cost._cost.padding):
        for faults, what in zip(cost._cost.padding, "xy", strict=True):
            require_empty(faults, rows.astype(bool).sum(axis=0), what)
    # The totals do not depend on where the masses lie, so each row's move up to its left end.
    counts = np.diff(rows.indptr)
    filled = np.arange(max(counts.max(), 1)) < counts[:, None]
    masses = np.zeros(filled.shape)
    masses[filled] = real_array(rows.data, "histograms")
    masses = histogram_rows(masses, None, (filled.shape[1], filled.shape[1]))
    return masses[filled], rows.indices.astype(np.int64), rows.indptr.astype(np.int64)

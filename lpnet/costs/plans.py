"""The entropic plan exp((f ⊕ g − C) / ε), in the forms that users ask for."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.limits import available_memory
from lpnet.costs.pruned import pruned
from lpnet.costs.scans import NEGLIGIBLE, exponentials, scan
from lpnet.costs.tiles import Cost, Tile

_SPARSE_CUT = 37.0  # exp(−37) is about 1e-16
_BYTES_PER_ENTRY = 40


def dense_plan(cost: Cost, f: Floats, g: Floats, eps: float) -> Floats:
    plan = np.empty(cost.shape)

    def fill(tile: Tile) -> None:
        block = _block(tile, f, g, eps)
        plan[tile.rows] = block if isinstance(block, np.ndarray) else block.toarray()

    scan(cost, g, np.inf, fill)
    return plan


def applied(cost: Cost, f: Floats, g: Floats, eps: float, values: Floats) -> Floats:
    return np.concatenate(scan(cost, g, NEGLIGIBLE * eps, lambda t: _block(t, f, g, eps) @ values))


def sparse_plan(cost: Cost, f: Floats, g: Floats, eps: float) -> sp.csr_array:
    (n, m), rows, columns = cost.shape, np.flatnonzero(f > -np.inf), np.flatnonzero(g > -np.inf)
    if not (len(rows) and len(columns)):
        return sp.csr_array(cost.shape)
    if (len(rows), len(columns)) != cost.shape:
        cost = cost.restricted(rows, columns)
    budget = min(available_memory() / _BYTES_PER_ENTRY, 2e9)
    kernel = pruned(cost, g[columns], np.zeros(len(columns)), eps, _SPARSE_CUT, budget)
    if kernel is None:
        raise MemoryError(
            f"this {n} × {m} plan is too diffuse to store; use apply, or a smaller reg"
        )
    entries = kernel.listed()
    masses = entries.data * np.exp((f[rows] - kernel.f) / eps)[entries.row]
    return sp.csr_array((masses, (rows[entries.row], columns[entries.col])), shape=(n, m))


def _block(tile: Tile, f: Floats, g: Floats, eps: float) -> Floats | sp.csr_array:
    masses, shape = np.empty(len(tile.values)), (len(tile.offset), len(g))
    exponentials(tile, f, g, eps, masses, False)
    if tile.columns is None:
        return masses.reshape(shape)
    return sp.csr_array((masses, tile.columns, tile.start), shape=shape)

"""The entropic plan exp((f ⊕ g − C) / ε), in the forms that users ask for."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.limits import available_memory
from lpnet.costs.cost import NEGLIGIBLE, Cost, Tile, exponentials, part, scan
from lpnet.costs.gibbs.truncated import LOSSLESS, truncated_kernel

_BYTES_PER_ENTRY = 40  # of a sparse plan, while it is built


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
    cost, budget = part(cost, rows, columns), min(available_memory() / _BYTES_PER_ENTRY, 2e9)
    kernel = truncated_kernel(cost, g[columns], np.zeros(len(columns)), eps, LOSSLESS, budget)
    if kernel is None:
        raise MemoryError(
            f"this {n} × {m} plan is too diffuse to store; use apply, or a smaller reg"
        )
    i, j, entries = kernel.listed()
    masses = entries * np.exp((f[rows] - kernel.f) / eps)[i]
    return sp.csr_array((masses, (rows[i], columns[j])), shape=(n, m))


def _block(tile: Tile, f: Floats, g: Floats, eps: float) -> Floats | sp.csr_array:
    masses, shape = np.empty(len(tile.values)), (len(tile.offset), len(g))
    exponentials(tile, f, g, eps, masses, False)
    if tile.columns is None:
        return masses.reshape(shape)
    return sp.csr_array((masses, tile.columns, tile.start), shape=shape)

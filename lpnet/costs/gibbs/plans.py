"""The entropic plan exp((f ⊕ g − C) / ε), in the forms that users ask for."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.limits import available_memory
from lpnet.costs.cost import NEGLIGIBLE, Cost, R, Tile, exponentials, part, scan
from lpnet.costs.gibbs.truncated import LOSSLESS, truncated_kernel
from lpnet.linalg.threads import over_ranges

_BYTES_PER_ENTRY = 40  # of a sparse plan, while it is built


def dense_plan(cost: Cost, f: Floats, g: Floats, eps: float) -> Floats:
    plan = np.empty(cost.shape)

    def fill(tile: Tile) -> None:
        block = _matrix(_masses(tile, f, g, eps), len(g))
        plan[tile.rows] = block if isinstance(block, np.ndarray) else block.toarray()

    scan(cost, g, np.inf, fill)
    return plan


def plan_tiles(cost: Cost, f: Floats, g: Floats, eps: float, visit: Callable[[Tile], R]) -> list[R]:
    """`visit` of each tile of the plan, whose values are masses. Negligible ones may be absent."""
    return scan(cost, g, NEGLIGIBLE * eps, lambda tile: visit(_masses(tile, f, g, eps)))


def applied(cost: Cost, f: Floats, g: Floats, eps: float, values: Floats) -> Floats:
    """P @ values."""
    if not cost.stored and 0 < len(columns := np.flatnonzero(g > -np.inf)) < len(g):
        # With empty targets among them, no block of points could be skipped.
        cost, g, values = cost.restricted(np.arange(len(f)), columns), g[columns], values[columns]
    return np.concatenate(plan_tiles(cost, f, g, eps, lambda t: _matrix(t, len(g)) @ values))


def applied_transposed(cost: Cost, f: Floats, g: Floats, eps: float, values: Floats) -> Floats:
    """Pᵀ @ values. A stored cost is read by rows, since its transpose would be a copy."""
    if not cost.stored:
        return applied(cost.transposed(), g, f, eps, values)

    def work(begin: int, end: int) -> Floats:
        total = np.zeros((len(g), values.shape[1]))
        for tile in cost.tiles(begin, end, g, np.inf):
            total += _matrix(_masses(tile, f, g, eps), len(g)).T @ values[tile.rows]
        return total

    return np.sum(over_ranges(work, len(f), cost.entries), axis=0)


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


def _masses(tile: Tile, f: Floats, g: Floats, eps: float) -> Tile:
    exponentials(tile, f, g, eps, masses := np.empty(len(tile.values)), False)
    return tile._replace(values=masses)


def _matrix(tile: Tile, m: int) -> Floats | sp.csr_array:
    shape = len(tile.offset), m
    if tile.columns is None:
        return tile.values.reshape(shape)
    return sp.csr_array((tile.values, tile.columns, tile.start), shape=shape)

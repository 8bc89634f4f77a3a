"""The constraint matrix of transport as an operator: it takes a plan to its two marginals."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.linalg.operator import Inverse, Preconditioner
from lpnet.linalg.stored import SparseOperator

_LINKS_PER_NODE = 4
_WEAK = 1e-4  # of the lighter end's total weight
_WEAK_SHARE = 0.1  # of the weak links' weight goes on the diagonal
_MOST_FLOPS_PER_NODE = 2e6  # beyond it, conjugate gradients are the cheaper however many they take


class Marginals:
    """One column for each of some pairs, and the nodes as rows: the sources, then the targets."""

    def __init__(self, sources: Indices, targets: Indices, nodes: int) -> None:
        self._ends, self.shape = (sources, targets), (nodes, len(sources))
        self._stiff = False

    def matvec(self, x: Floats) -> Floats:
        sums = np.zeros(self.shape[0])
        _add_to_ends(*self._ends, x, sums)
        return sums

    def rmatvec(self, y: Floats) -> Floats:
        return y[self._ends[0]] + y[self._ends[1]]

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        return self.matvec(x), self.matvec(np.abs(x))

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        return self.rmatvec(y), self.rmatvec(np.abs(y))

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        across = self.rmatvec(y)
        return across, self.matvec(weights * across)

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """The diagonal while the plan is diffuse, and its strong links once it is pruned."""
        own = self.matvec(weights) + diagonal
        if not self._stiff:
            yield Preconditioner(lambda r: r / own, 60)
        self._stiff = True
        inverse = self.strong_links(weights, diagonal)
        yield Preconditioner(inverse or (lambda r: r / own), 200 if inverse else 1000)

    def strong_links(self, weights: Floats, diagonal: Floats) -> Inverse | None:
        """A factor of the Gram matrix of the strongest pairs, unless it would fill in too much."""
        (sources, targets), nodes = self._ends, self.shape[0]
        totals = self.matvec(weights) + diagonal
        strength = weights / np.minimum(totals[sources], totals[targets])
        strong, most = np.flatnonzero(strength > _WEAK), _LINKS_PER_NODE * nodes
        if len(strong) > most:
            strong = strong[np.argpartition(-strength[strong], most)[:most]]
        ends = np.column_stack((sources[strong], targets[strong])).ravel().astype(np.int32)
        parts = np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 2, dtype=np.int32)
        links = SparseOperator(sp.csc_array(parts, shape=(nodes, len(strong))))
        if links.flops > _MOST_FLOPS_PER_NODE * nodes:
            return None
        weak = weights.copy()
        weak[strong] = 0.0
        diagonal = diagonal + _WEAK_SHARE * self.matvec(weak)
        return next(links.preconditioners(weights[strong], diagonal)).inverse


@vector_kernel
def _add_to_ends(sources: Indices, targets: Indices, x: Floats, sums: Floats) -> None:
    for k in range(len(x)):
        scalar_loop()
        if x[k] != 0.0:
            sums[sources[k]] += x[k]
            sums[targets[k]] += x[k]

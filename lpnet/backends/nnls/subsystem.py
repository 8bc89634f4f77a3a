"""Least squares on some of a matrix's columns, by conjugate gradients."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from lpnet.backends.nnls.scaled import ScaledMatrix, Stored
from lpnet.core.arrays import Floats, Indices
from lpnet.core.deadline import checkpoint
from lpnet.core.products import compressed
from lpnet.core.recovery import norm
from lpnet.linalg.cholesky import Cholesky
from lpnet.linalg.definite import factorised
from lpnet.linalg.normal import dot
from lpnet.linalg.operator import Inverse
from lpnet.linalg.symbolic import analyse

_RIDGE = 1e-13
_REFINEMENTS = 10  # steps with a factor, which is exact but for the ridge
_CG_STEPS = 200
_AFFORDABLE_FLOPS = 2e10
_FLOPS_AT_ONCE = 1e10  # between two looks at the time limit


class Subsystem:
    """The chosen columns B. Dense ones are gathered and factorised; others are only multiplied."""

    def __init__(self, A: ScaledMatrix, chosen: Indices) -> None:
        self._A, self._chosen = A, chosen
        self._block = Stored(A.block(chosen)) if A.gathers(len(chosen)) else None
        self._inverse: Inverse | None = None
        B = self._block and self._block.entries
        if isinstance(B, np.ndarray) and B.size:
            self._inverse = factorised(_gram(B), np.full(len(chosen), _RIDGE), 0.0)

    def factorise(self) -> bool:
        """Factorise a sparse BᵀB, if its fill allows. Returns whether there is a factor."""
        B = self._block and self._block.entries
        if isinstance(B, sp.csc_array) and B.nnz:
            by_column = compressed(B)
            structure = analyse(compressed(B.tocsr()), by_column)
            if structure.flops <= _AFFORDABLE_FLOPS:
                factor = Cholesky(by_column, structure)
                factor.factorise(np.ones(B.shape[0]), np.full(B.shape[1], _RIDGE))
                self._inverse = factor.solve
        return self._inverse is not None

    def matvec(self, z: Floats) -> Floats:
        if self._block is not None:
            return self._block.matvec(z)
        x = np.zeros(self._A.shape[1])
        x[self._chosen] = z
        return self._A.matvec(x)

    def rmatvec(self, y: Floats) -> Floats:
        if self._block is not None:
            return self._block.rmatvec(y)
        return self._A.rmatvec(y)[self._chosen]

    def solve(
        self,
        b: Floats,
        *,
        pull: Floats | float = 0.0,
        floor: float,
        share: float = 0.0,
        steps: int = _CG_STEPS,
    ) -> tuple[Floats, Floats]:
        """z and r = b − Bz, such that ‖Bᵀr + pull‖ is at most `floor`, or `share` of ‖r‖.

        Without a pull, z is the least-squares fit. With b = 0, −r is the shortest y that has
        Bᵀy = pull. If the `steps` without a factor run out, the last one is returned.
        """
        z, r = np.zeros(len(self._chosen)), b.copy()
        search, last = z, 0.0
        for _ in range(_REFINEMENTS if self._inverse else steps):
            checkpoint()
            slope = self.rmatvec(r) + pull
            if not norm(slope) > max(floor, share * norm(r)):
                break
            downhill = self._inverse(slope) if self._inverse else slope
            size = dot(slope, downhill)
            search, last = downhill + size / last * search if last else downhill, size
            image = self.matvec(search)
            curvature = dot(image, image)
            # Without curvature, the search has run into the columns' null space.
            if not (size > 0 and curvature > 1e-28 * dot(search, search)):
                break
            step = dot(slope, search) / curvature
            z += step * search
            r -= step * image
        return z, r


def _gram(B: Floats) -> Floats:
    """The lower triangle of BᵀB, from runs of rows."""
    m, k = B.shape
    gram, run = np.zeros((k, k), order="F"), max(256, int(_FLOPS_AT_ONCE / k**2))
    for begin in range(0, m, run):
        checkpoint()
        rows = B[begin : begin + run]
        by_column = rows.strides[0] < rows.strides[1]
        rows = rows if by_column else rows.T
        blas.dsyrk(1.0, rows, 1.0, gram, trans=by_column, lower=1, overwrite_c=1)
    return gram

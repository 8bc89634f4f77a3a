"""A program with network structure, as the driver's `Problem`."""

import numpy as np

from lpnet.backends.flow.network import adds_exactly
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Certificate
from lpnet.core.status import Status

_SPARE_DIGITS = 32.0  # nearer to 2⁵³ than this, a float may be whole by rounding alone


class FlowProblem(LinearProblem):
    """Whole numbers carry no rounding, so a cut that is short by one unit proves as much as any."""

    def accepts(self, proof: Certificate[Point], tol: float) -> bool:
        if super().accepts(proof, tol):
            return True
        return proof.status is Status.INFEASIBLE and _proves_exactly(self.program, proof.ray)

    def doubts(self, proof: Certificate[Point], tol: float) -> bool:
        return super().doubts(proof, tol) and not _proves_exactly(self.program, proof.ray)


def _proves_exactly(lp: LinearProgram, y: Floats) -> bool:
    combined = lp.A.T @ y
    rows, columns = y != 0, combined != 0
    factors = np.concatenate((y[rows], -combined[columns]))
    demanded = np.where(y > 0, lp.row_lower, lp.row_upper)[rows]
    bounds = np.concatenate((demanded, np.where(combined > 0, lp.upper, lp.lower)[columns]))
    terms = factors * bounds
    return (
        all(np.array_equal(v, np.rint(v)) for v in (factors, bounds))
        and adds_exactly(_SPARE_DIGITS * np.abs(terms).sum(keepdims=True))
        and bool(terms.sum() > 0)
    )

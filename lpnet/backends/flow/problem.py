"""A flow as the driver's `Problem`: a linear program's test, which also takes exact proofs."""

import numpy as np
import scipy.sparse as sp

from lpnet.backends.flow.network import adds_exactly, is_whole
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import Floats
from lpnet.core.jit import kernel, ordered_subroutine, scalar_loop
from lpnet.core.products import Unsigned, compressed
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Certificate
from lpnet.core.status import Residuals, Status

_SPARE_DIGITS = 32.0  # nearer to 2⁵³ than this, a float may be whole by rounding alone


class FlowProblem(LinearProblem):
    """Whole numbers carry no rounding, so a cut that is short by one unit proves as much as any."""

    def residuals(self, point: Point) -> Residuals:
        """An error of zero is zero in any units, which take several passes to find."""
        A = self.program.A
        if isinstance(A, sp.csc_array):
            activity = np.zeros(len(point.y))
            if _is_exact(*compressed(A), *self._data, *point, activity):
                return Residuals(0.0, 0.0, 0.0)
        return super().residuals(point)

    def accepts(self, certificate: Certificate[Point], tol: float) -> bool:
        if super().accepts(certificate, tol):
            return True
        return certificate.status is Status.INFEASIBLE and _proves_exactly(
            self.program, certificate.ray
        )

    def doubts(self, certificate: Certificate[Point], tol: float) -> bool:
        return super().doubts(certificate, tol) and not _proves_exactly(
            self.program, certificate.ray
        )


@kernel
def _is_exact(
    start: Unsigned,
    index: Unsigned,
    value: Floats,
    c: Floats,
    lower: Floats,
    upper: Floats,
    row_lower: Floats,
    row_upper: Floats,
    x: Floats,
    y: Floats,
    activity: Floats,
) -> bool:
    """Whether the point meets every condition for an optimum with no error at all."""
    exact, paid = True, 0.0
    for j in range(len(x)):
        priced = 0.0
        for k in range(start[j], start[j + 1]):
            scalar_loop()
            priced += value[k] * y[index[k]]
            if x[j] != 0.0:
                activity[index[k]] += value[k] * x[j]
        exact &= _complementary(x[j], lower[j], upper[j], c[j] - priced)
        paid += abs(c[j] * x[j])
    for i in range(len(y)):
        scalar_loop()
        exact &= _complementary(activity[i], row_lower[i], row_upper[i], y[i])
    return exact and paid < np.inf


@ordered_subroutine
def _complementary(value: float, lower: float, upper: float, multiplier: float) -> bool:
    """Within the bounds, and on the one to which the multiplier's sign points."""
    above = (value == lower) | ((value > lower) & (multiplier <= 0.0))
    below = (value == upper) | ((value < upper) & (multiplier >= 0.0))
    return above & below & (abs(value) + abs(multiplier) < np.inf)


def _proves_exactly(lp: LinearProgram, y: Floats) -> bool:
    combined = lp.A.T @ y
    rows, columns = y != 0, combined != 0
    factors = np.concatenate((y[rows], -combined[columns]))
    demanded = np.where(y > 0, lp.row_lower, lp.row_upper)[rows]
    bounds = np.concatenate((demanded, np.where(combined > 0, lp.upper, lp.lower)[columns]))
    terms = factors * bounds
    return (
        is_whole(np.append(factors, bounds))
        and adds_exactly(_SPARE_DIGITS * np.abs(terms).sum(keepdims=True))
        and bool(terms.sum() > 0)
    )

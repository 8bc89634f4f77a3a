"""What a transport solve returns."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.backends.transport.problem import (
    Plan,
    TransportProblem,
)
from lpnet.core.arrays import Floats
from lpnet.core.inputs import Labels, labels, real_array, require_same_labels
from lpnet.core.limits import require_memory
from lpnet.core.protocol import Outcome
from lpnet.core.stored import stored
from lpnet.costs.gibbs.plans import applied, dense_plan, sparse_plan
from lpnet.costs.points import GridCost
from lpnet.result import Result
from lpnet.verify.check import Check


@stored
class TransportResult(Result[Plan]):
    """What `transport` returns: a plan, its cost and its potentials.

    Under `infeasible`, `ray` is 1 on some sources, followed by −1 on the only targets that they may
    reach, which take less than those hold. With `mass`, those targets and the other sources
    together have less than that.

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.transport([0.6, 0.4], [0.3, 0.7], [[1, 3], [4, 2]])
    >>> f, g = res.potentials
    >>> round(float(f @ [0.6, 0.4] + g @ [0.3, 0.7]), 6), round(res.cost, 6)
    (2.0, 2.0)
    >>> res.sparse_plan.nnz
    3
    """

    def __init__(
        self, outcome: Outcome[Plan], tol: float, problem: TransportProblem, targets: Labels
    ) -> None:
        super().__init__(outcome, tol)
        self._problem, self._targets = problem, targets
        self._cost = np.nan if outcome.point is None else problem.totals(outcome.point).cost

    @property
    def cost(self) -> float:
        """⟨C, P⟩. Under `reg`, `objective` adds the entropy to it."""
        self._point()
        return float(self._cost)

    @property
    def potentials(self) -> tuple[Floats, Floats]:
        """(f, g). Without `reg`, f ⊕ g ≤ C; with it, P = exp((f ⊕ g − C) / reg)."""
        f, g, _ = self._point()
        return f.copy(), g.copy()

    @property
    def plan(self) -> Floats:
        """The n × m plan, built anew each time."""
        (f, g, sparse), (n, m) = self._point(), self._problem.cost.shape
        require_memory(8 * n * m, f"a dense {n} × {m} plan", "use sparse_plan or apply")
        if sparse is None:
            return dense_plan(self._problem.cost, f, g, self._problem.reg)
        return self.sparse_plan.toarray()

    @property
    def sparse_plan(self) -> sp.csr_array:
        """The plan in CSR. Under `reg` it lacks entries below 1e-16 of their row's largest."""
        f, g, sparse = self._point()
        if sparse is None:
            return sparse_plan(self._problem.cost, f, g, self._problem.reg)
        return sp.csr_array((sparse.values, sparse[:2]), shape=self._problem.cost.shape)

    @property
    def x(self) -> Floats:
        """The plan, flat."""
        return self.plan.ravel()

    def apply(self, values: Any) -> Floats:
        """P @ values, without building P.

        Parameters
        ----------
        values : array_like
            One entry or row for each target. On a `Grid` its first axes may be the grid's, and
            then so are the answer's.

        Returns
        -------
        ndarray
            One entry or row for each source.

        Examples
        --------
        Where the mass of each source goes, on average:

        >>> import lpnet
        >>> x, y = [0.0, 1.0], [5.0, 3.0]
        >>> res = lpnet.transport([1, 1], [1, 1], lpnet.PointCloud(x, y))
        >>> res.apply(y).round(6).tolist()
        [3.0, 5.0]
        """
        (f, g, sparse), cost = self._point(), self._problem.cost
        require_same_labels(labels(values), "values", self._targets, "the targets")
        array, (n, m) = real_array(values, "values", copy=False), cost.shape
        if isinstance(cost, GridCost) and array.shape[: len(cost.grid)] == cost.grid:
            shape = array.shape
        elif array.shape[:1] == (m,):
            shape = (n, *array.shape[1:])
        else:
            raise ValueError(
                f"values must have {m} rows, one per target, but has shape {array.shape}"
            )
        array = array.reshape(m, array.size // m)
        if sparse is None:
            return applied(cost, f, g, self._problem.reg, array).reshape(shape)
        return (self.sparse_plan @ array).reshape(shape)

    def check(self) -> Check:
        """Solve the problem again with POT, and compare objective and marginals.

        Returns
        -------
        Check
            True if the two agree.
        """
        from lpnet.verify.transport import check_transport

        plan = None if self._outcome.point is None else lambda: self.plan
        return check_transport(self._problem, plan, self._tol)

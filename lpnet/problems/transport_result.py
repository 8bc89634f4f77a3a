"""What a transport solve returns."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.backends.transport.problem import Plan, TransportProblem
from lpnet.core.arrays import Floats
from lpnet.core.inputs import Labels, labels, locate, real_array, require_same_labels
from lpnet.core.limits import require_memory
from lpnet.core.protocol import Outcome
from lpnet.core.stored import stored
from lpnet.costs.cost import c_transform
from lpnet.costs.gibbs.plans import applied, applied_transposed, dense_plan, sparse_plan
from lpnet.costs.matrices import SparseCost
from lpnet.costs.points import GridCost, PointCost
from lpnet.problems.clouds import CloudCost, from_other_sources, given_points, in_degrees
from lpnet.problems.gradients import by_masses, by_points, require_gradient
from lpnet.result import Result
from lpnet.verify.check import Check


def dense(problem: TransportProblem, plan: Plan) -> Floats:
    (f, g, sparse), (n, m) = plan, problem.cost.shape
    require_memory(8 * n * m, f"a dense {n} × {m} plan", "use sparse_plan or apply")
    if sparse is None:
        return dense_plan(problem.cost, f, g, problem.reg)
    return sp.coo_array((sparse.values, sparse[:2]), shape=(n, m)).toarray()


@stored
class TransportResult(Result[Plan]):
    """What `transport` returns: a plan, its cost and its potentials.

    Under `infeasible`, `ray` is 1 on some sources, followed by −1 on the only targets that they may
    reach, which take less than those hold. With `mass`, those targets and the other sources
    together have less than that. If `penalty` fixes only one side, a bin of the other takes or
    gives any amount unless it is empty: the ray's targets are then all empty for fixed sources, and
    the sources outside it for fixed targets.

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

    _sources: Labels = None
    _follower: int | None = None  # the side that was None, and so has the other's total

    def __init__(
        self,
        outcome: Outcome[Plan],
        tol: float,
        problem: TransportProblem,
        names: tuple[Labels, Labels],
        follower: int | None = None,
    ) -> None:
        super().__init__(outcome, tol)
        self._follower = follower
        self._problem, (self._sources, self._targets) = problem, names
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
        return dense(self._problem, self._point())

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

    def apply(self, values: Any, transpose: bool = False) -> Floats:
        """P @ values, or Pᵀ @ values, without building P.

        Parameters
        ----------
        values : array_like
            One entry or row for each target. On a `Grid` its first axes may be the grid's, and
            then so are the answer's.
        transpose : bool
            Multiplies by Pᵀ, so that sources and targets change places here.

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
        >>> res.apply(x, transpose=True).round(6).tolist()
        [1.0, 0.0]
        """
        (f, g, sparse), cost = self._point(), self._problem.cost
        side, names = ("source", self._sources) if transpose else ("target", self._targets)
        require_same_labels(labels(values), "values", names, f"the {side}s")
        array = real_array(values, "values", copy=False)
        n, m = cost.shape[::-1] if transpose else cost.shape
        if isinstance(cost, GridCost) and array.shape[: len(cost.grid)] == cost.grid:
            shape = array.shape
        elif array.shape[:1] == (m,):
            shape = (n, *array.shape[1:])
        else:
            raise ValueError(
                f"values must have {m} rows, one per {side}, but has shape {array.shape}"
            )
        array = array.reshape(m, array.size // m)
        if sparse is None:
            product = applied_transposed if transpose else applied
            return product(cost, f, g, self._problem.reg, array).reshape(shape)
        return ((self.sparse_plan.T if transpose else self.sparse_plan) @ array).reshape(shape)

    def map(self, points: Any) -> Floats:
        """Where an entropic solution on a `PointCloud` sends new source points.

        A point p goes to the mean of the targets, with the weights exp((g − C(p, y)) / reg). For a
        source of the problem itself, that is where its mass goes on average. Under `"haversine"`
        the mean is taken on the sphere.

        Parameters
        ----------
        points : array_like
            Rows of coordinates like those of x, or a vector of points on a line.

        Returns
        -------
        ndarray
            Their images, in the same shape.

        Raises
        ------
        ValueError
            Without `reg` or a `PointCloud`, or if a point may reach no target that has mass.

        References
        ----------
        Pooladian and Niles-Weed, "Entropic estimation of optimal transport maps".

        Examples
        --------
        >>> import lpnet
        >>> res = lpnet.transport(None, None, lpnet.PointCloud([0, 1], [5, 7]), reg=0.1)
        >>> res.map([-0.2, 1.1]).round(3).tolist()
        [5.0, 7.0]
        """
        g, cost, reg = self._point().g, self._problem.cost, self._problem.reg
        if not isinstance(cost, CloudCost) or isinstance(cost, GridCost):
            raise ValueError("map needs a PointCloud as the cost, to measure the new points")
        if not reg:
            raise ValueError("map needs a solve with reg; for the sources themselves, use apply")
        if not len(targets := np.flatnonzero(g > -np.inf)):
            raise ValueError(
                f"this solve, with status '{self.status}', has no potentials to map by"
            )
        onward, g = from_other_sources(cost, points, targets), g[targets]
        if (stranded := (f := c_transform(onward, g)) == np.inf).any():
            raise ValueError(f"the point{locate(stranded)} may reach no target that has mass")
        on_sphere = isinstance(cost, PointCost) and cost.metric == "haversine"
        y = (cost.y if on_sphere else given_points(cost)[1])[targets]
        sums = applied(onward, f, g, reg, np.column_stack((y, np.ones(len(y)))))
        means = sums[:, :-1] / sums[:, -1:]
        return (in_degrees(means) if on_sphere else means).reshape(np.shape(points))

    def gradient(self, name: str) -> Floats | sp.csr_array:
        """The derivative of `objective`, from the optimal plan and potentials.

        Where an exact optimum is not unique, it is a subgradient.

        Parameters
        ----------
        name : str
            `"a"` or `"b"`, for a flat vector. In balanced transport it is centred, since the totals
            must stay equal. Under `reg` the entropy's slope at an empty bin is −inf, and is given
            as 0. `"cost"`, for the plan, which is sparse if the cost is. `"x"` or `"y"`, for those
            points of a `PointCloud` with a named metric; these need no dense matrix.

        Returns
        -------
        ndarray or sparse array
            The derivative by each entry of that argument.

        Raises
        ------
        NoSolutionError
            Unless the status is `optimal`.

        Examples
        --------
        >>> import lpnet
        >>> res = lpnet.transport([0.6, 0.4], [0.3, 0.7], [[1, 3], [4, 2]])
        >>> res.gradient("a").round(6).tolist()
        [0.5, -0.5]
        >>> res = lpnet.transport(None, None, lpnet.PointCloud([0.0, 1.0], [5.0, 3.0]))
        >>> res.gradient("x").round(6).tolist()
        [-3.0, -4.0]
        """
        plan, problem = self._point(), self._problem
        require_gradient(name, ("a", "b", "cost", "x", "y"), self.status)
        axis = int(name in "by")
        if name in "xy":
            return by_points(problem, plan, axis)
        if name in "ab":
            followed = self._follower == 1 - axis
            by_total = by_masses(problem, plan, 1 - axis).mean() if followed else 0.0
            return by_masses(problem, plan, axis, by_total)
        if not isinstance(problem.cost, SparseCost):
            return self.plan
        gradient = problem.cost.matrix.copy()  # with an entry for each of the cost's
        if gradient.nnz:
            gradient.data = self.sparse_plan[gradient.tocoo().coords]
        return gradient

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

"""The histogram that is nearest, by transport cost, to several others."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lpnet.backends.dispatch import solve_general
from lpnet.backends.driver import drive
from lpnet.backends.transport.barycenter import Barycenter, BarycenterProblem
from lpnet.core.arrays import Floats
from lpnet.core.inputs import labels, real_array, require_same_labels
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings, choose
from lpnet.core.status import Progress
from lpnet.core.stored import stored
from lpnet.problems.costs import Grid, as_cost
from lpnet.problems.pairwise import histogram_rows
from lpnet.result import Result
from lpnet.verify.check import Check


@stored
class BarycenterResult(Result[Barycenter]):
    """A barycentre. `objective` is the weighted mean of the transport objectives."""

    def __init__(
        self, outcome: Outcome[Any], tol: float, problem: BarycenterProblem, shape: tuple[int, ...]
    ) -> None:
        super().__init__(outcome, tol)
        self._problem, self._shape = problem, shape

    @property
    def x(self) -> Floats:
        """The barycentre's masses. It is an image if the histograms are."""
        return self._point().x.reshape(self._shape).copy()

    def check(self) -> Check:
        """Find the barycentre again with POT, which then also prices both."""
        from lpnet.verify.histograms import check_barycenter

        point = self._outcome.point
        return check_barycenter(self._problem, None if point is None else point.x, self._tol)


def barycenter(
    histograms: Any,
    cost: Any,
    *,
    weights: Any = None,
    reg: float | None = None,
    backend: str = "auto",
    method: str | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> BarycenterResult:
    """The x that minimises Σ weights[k] × transport(histograms[k], x, cost, reg=reg).objective.

    Args:
        histograms: Rows of n masses with equal totals, or images on a `Grid`.
        cost: An n × m cost of any kind that `transport` takes. x has m masses.
        weights: One number ≥ 0 per histogram, scaled to a total of one. By default all are equal.
        reg: As in `transport`. Without it, the barycentre is a linear program's optimum.
        backend, method: As in `Model.solve`; with `reg`, `"entropic"` and its methods.
        tol, max_iter, time_limit, verbose, callback: As in `Model.solve`.
    """
    settings = Settings(backend, method, reg, None, tol, max_iter, time_limit, verbose, callback)
    own, has_bans = as_cost(cost, keep=True)
    rows = histogram_rows(histograms, cost, own.shape)
    if not rows.any():
        raise ValueError("the histograms hold no mass")
    require_same_labels(labels(weights), "weights", labels(histograms), "histograms")
    w = np.ones(len(rows)) if weights is None else real_array(weights, "weights")
    if w.shape != (len(rows),) or w.min() < 0 or not w.any():
        raise ValueError(
            f"weights must be {len(rows)} numbers ≥ 0, one per histogram, not all zero"
        )
    w /= w.max()
    problem = BarycenterProblem(rows[w > 0], w[w > 0] / w.sum(), own, settings.reg or 0.0, has_bans)
    outcome: Outcome[Any]
    if problem.reg:
        backend, name = choose({"entropic": ("newton", "sinkhorn")}, settings, "entropic")
        steps = problem.steps(settings.tol, name == "newton")
        outcome = drive(problem, steps, settings, backend, name)
    else:
        outcome = solve_general(problem.program(), settings)
        if outcome.point is not None:
            x = np.maximum(outcome.point.x[: own.shape[1]], 0.0)
            point: Any = Barycenter(x, [])
            outcome = replace(outcome, point=point)
    images = isinstance(cost, Grid) and np.shape(histograms)[1:] == cost.shape
    return BarycenterResult(outcome, settings.tol, problem, cost.shape if images else (-1,))

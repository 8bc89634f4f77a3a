"""The histogram that is nearest, by transport cost, to several others."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.backends.dispatch import solve_general
from lpnet.backends.driver import drive
from lpnet.backends.transport.barycenter import Barycenter, BarycenterProblem
from lpnet.core.arrays import Floats
from lpnet.core.inputs import labels, real_array, require_same_labels
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings, choose
from lpnet.core.status import Progress
from lpnet.core.stored import stored
from lpnet.problems.costs import Grid, as_cost, histogram_rows
from lpnet.result import Result
from lpnet.verify.check import Check


@stored
class BarycenterResult(Result[Barycenter]):
    """What `barycenter` returns. `objective` is the weighted mean of the transport objectives.

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.barycenter([[1, 0, 0], [0, 0, 1]], lpnet.Grid(3), reg=1.0)
    >>> res.x.round(2).tolist(), res.method
    ([0.21, 0.58, 0.21], 'newton')
    """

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
        """Find the barycentre again with POT, which then also prices both.

        Returns
        -------
        Check
            True if the two agree.
        """
        from lpnet.verify.transport import check_barycenter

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
    """The histogram that is nearest, by transport cost, to several others.

        minimise Σₖ weights[k] × transport(histograms[k], x, cost, reg=reg).objective   over x

    Parameters
    ----------
    histograms : array_like or sparse matrix
        Rows of n masses with equal totals, or images on a `Grid`.
    cost : array_like, sparse matrix, PointCloud or Grid
        An n × m cost, as in `transport`. x has m masses.
    weights : array_like, optional
        One number ≥ 0 per histogram, scaled to a total of one. By default all are equal.
    reg : float, optional
        As in `transport`. Without it, the barycentre is a linear program's optimum.
    backend : str
        As in `Model.solve`. With `reg`, `"auto"` or `"entropic"`.
    method : str, optional
        As in `Model.solve`. With `reg`, `"newton"` (the default) or `"sinkhorn"`.
    tol : float
        The largest relative residual that counts as optimal.
    max_iter : int, optional
        The most iterations.
    time_limit : float, optional
        The most seconds.
    verbose : bool, optional
        `True` prints a line per stage, and `False` nothing. By default, long solves get a bar.
    callback : callable, optional
        Gets a `Progress` after each iteration, and stops the solve by returning true.

    Returns
    -------
    BarycenterResult
        The barycentre, as `x`.

    Raises
    ------
    ValueError
        If the totals differ, or the linear program would have over 10 million variables.

    Warns
    -----
    ConvergenceWarning
        If the solve ends without a verdict.

    References
    ----------
    Agueh and Carlier, "Barycenters in the Wasserstein space".

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.barycenter([[1, 0, 0], [0, 0, 1]], lpnet.Grid(3))
    >>> res.x.round(6).tolist()
    [0.0, 1.0, 0.0]
    """
    settings = Settings(backend, method, reg, None, tol, max_iter, time_limit, verbose, callback)
    own, has_forbidden = as_cost(cost, keep=True)
    if sp.issparse(histograms):  # the barycentre is dense, so this costs little
        histograms = histograms.toarray()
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
    problem = BarycenterProblem(
        rows[w > 0], w[w > 0] / w.sum(), own, settings.reg or 0.0, has_forbidden
    )
    outcome: Outcome[Any]
    if problem.reg:
        backend, name = choose({"entropic": ("newton", "sinkhorn")}, settings, "entropic")
        outcome = drive(problem, problem.steps(settings.tol, name), settings, backend, name)
    else:
        outcome = solve_general(problem.program(), settings)
        if outcome.point is not None:
            x = np.maximum(outcome.point.x[: own.shape[1]], 0.0)
            point: Any = Barycenter(x, [])
            outcome = replace(outcome, point=point)
    images = isinstance(cost, Grid) and np.shape(histograms)[1:] == cost.shape
    return BarycenterResult(outcome, settings.tol, problem, cost.shape if images else (-1,))

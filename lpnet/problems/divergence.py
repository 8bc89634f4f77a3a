"""The Sinkhorn divergence between two clouds of points."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from lpnet.backends.driver import drive, no_steps
from lpnet.backends.transport.entropic.symmetric import solve_symmetric
from lpnet.backends.transport.occupied import Occupied
from lpnet.backends.transport.problem import Plan, TransportProblem, held, paid
from lpnet.backends.transport.small.solve import NEWTON, solve_small
from lpnet.backends.transport.solve import suits_one_call, transport_steps
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Certificate, Outcome, Step, Steps, restored
from lpnet.core.settings import Settings, positive_number
from lpnet.core.status import Progress, Residuals, worst
from lpnet.core.stored import stored
from lpnet.costs.points import PointCost
from lpnet.problems.clouds import survey, to_itself, without_far_padding
from lpnet.problems.costs import PointCloud, as_cost, balanced, masses
from lpnet.problems.gradients import by_points, centred, require_gradient, transforms
from lpnet.problems.transport_result import dense
from lpnet.result import Result
from lpnet.verify.check import Check, compared

Terms: TypeAlias = tuple[TransportProblem, ...]  # from x to x, from y to y, and from x to y
Plans: TypeAlias = tuple[Plan, ...]  # of the terms that have been begun

_WEIGHTS = -0.5, -0.5, 1.0
_TINY = 40_000  # pairs; up to here one compiled call beats the Python of the symmetric steps


class _Divergence:
    """The terms as one `Problem`. Each must pass its own optimality test."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.present = terms, terms[0]

    def start(self) -> Plans:
        return ()

    def objective(self, point: Plans) -> float:
        if len(point) < len(self.terms):
            return math.nan
        return float(np.dot(_WEIGHTS, list(map(_value, self.terms, point))))

    def residuals(self, point: Plans) -> Residuals:
        if len(point) < len(self.terms):
            return Residuals(1.0, 0.0, 0.0)  # a term has moved none of its mass
        each = [term.residuals(plan) for term, plan in zip(self.terms, point, strict=True)]
        return Residuals(*np.max(each, axis=0).tolist())

    def accepts(self, certificate: Certificate[Any], tol: float) -> bool:
        return self.present.accepts(certificate, tol)

    def steps(self, tol: float) -> Steps[Plans]:
        """Until the last term is begun, there is no point to offer."""
        solved: Plans = ()
        for term in self.terms[:-1]:
            self.present = term
            for step in _attempts(term, tol, symmetric=isinstance(term.cost, PointCost)):
                plan = step.point() if step.converged and step.point else None
                yield replace(step, point=None, converged=False)
                if plan is not None and worst(term.residuals(plan)) <= tol:
                    solved = (*solved, plan)
                    break
            else:
                return None
        self.present = self.terms[-1]
        across = _attempts(self.present, tol, symmetric=False)
        return (yield from restored(across, lambda plan: (*solved, plan)))


def _attempts(term: TransportProblem, tol: float, symmetric: bool) -> Steps[Any]:
    """The methods for one term, from the quickest to the most careful."""
    if suits_one_call(term, NEWTON) and not (symmetric and term.cost.entries > _TINY):
        found = solve_small(term, tol)
        if found is not None:
            yield Step(worst(found.residuals), point=held(found.point), converged=True)
    if symmetric and term.a.any():
        occupied = Occupied(term, rows := np.flatnonzero(term.a), rows)
        yield from restored(solve_symmetric(occupied.level, term.reg, tol), occupied.restore)
    return (yield from transport_steps(term, NEWTON, tol, None))


def _value(term: TransportProblem, plan: Plan) -> float:
    """The dual's value, whose error is the square of the marginals'. The terms nearly cancel."""
    value = term.objective(plan)
    if plan.sparse is None and plan.f.max() > -np.inf:
        row_sums, column_sums, _ = term.totals(plan)
        value += paid(term.a, plan.f) - paid(row_sums, plan.f)
        value += paid(term.b, plan.g) - paid(column_sums, plan.g)
    return value


@stored
class DivergenceResult(Result[Plans]):
    """What `sinkhorn_divergence` returns. `objective` is the divergence.

    It is `optimal` once all three terms are. If a solve is stopped before the term from x to y has
    a plan, `objective` is NaN.

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.sinkhorn_divergence([0.0, 1.0], [3.0, 4.0], reg=0.5)
    >>> res.status == "optimal", round(res.objective, 6)
    (True, 9.0)
    """

    def __init__(self, outcome: Outcome[Plans], tol: float, terms: Terms) -> None:
        super().__init__(outcome, tol)
        self._terms = terms

    def gradient(self, name: str) -> Floats:
        """The derivative of the divergence, without a dense matrix.

        Parameters
        ----------
        name : str
            `"x"`, `"y"`, `"a"` or `"b"`. Those by the masses are centred, and are finite for an
            empty bin too.

        Returns
        -------
        ndarray
            It has the shape of that argument.

        Raises
        ------
        NoSolutionError
            Unless the status is `optimal`.

        Examples
        --------
        >>> import lpnet
        >>> res = lpnet.sinkhorn_divergence([0.0, 1.0], [3.0, 4.0], reg=0.5)
        >>> res.gradient("x").round(6).tolist()
        [-3.0, -3.0]
        """
        require_gradient(name, ("a", "b", "x", "y"), self.status)
        axis, plans = int(name in "by"), self._point()
        across, within = (self._terms[-1], plans[-1]), (self._terms[axis], plans[axis])
        if name in "xy":  # by symmetry, both ends of a pair within a cloud give the same
            return by_points(*across, axis) - by_points(*within, 0)
        with np.errstate(invalid="ignore"):
            own = (transforms(*within, 0) + transforms(*within, 1)) / 2
            return centred(transforms(*across, axis) - own, self._terms[-1], axis)

    def check(self) -> Check:
        """Solve the three terms again with POT, and compare each, and the divergence.

        Returns
        -------
        Check
            True if the two agree.
        """
        from lpnet.verify.transport import check_transport

        plans, tol, checks = self._outcome.point, self._tol, []
        if plans is None:  # the peer must find some term infeasible too
            return max((check_transport(term, None, tol) for term in self._terms), key=bool)
        for k, term in enumerate(self._terms):
            plan = plans[k] if k < len(plans) else term.start()
            checks.append(check_transport(term, lambda: dense(term, plan), tol))  # noqa: B023
            if math.isnan(checks[-1].reference_objective):
                return checks[-1]
        values = np.multiply(_WEIGHTS, [check.reference_objective for check in checks])
        size = np.abs(values).sum() + self._terms[0].reg * self._terms[0].a.sum()
        errors = [abs(self.objective - values.sum()) / (size or 1.0)]
        errors += [check.objective_error for check in checks]
        missed = max(check.feasibility_error for check in checks)
        return compared(
            checks[-1].reference, float(values.sum()), float(np.max(errors)), missed, tol
        )


def sinkhorn_divergence(
    x: Any,
    y: Any,
    a: Any = None,
    b: Any = None,
    *,
    reg: float,
    metric: str | Callable[[Floats, Floats], Any] = "sqeuclidean",
    power: float = 1,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> DivergenceResult:
    """Entropic transport between two clouds, less the part that the entropy alone causes.

        OT(x, y) − ½ OT(x, x) − ½ OT(y, y)

    OT is the `objective` of `transport` with `reg`. The divergence is zero between a cloud and
    itself, so a cloud that is fitted with it does not shrink.

    Parameters
    ----------
    x : array_like
        The n sources, as in `PointCloud`.
    y : array_like
        The m targets, likewise.
    a : array_like, optional
        The masses of x, as in `transport`. By default they are uniform.
    b : array_like, optional
        The masses of y, with the same total.
    reg : float
        The weight of the entropy, in the cost's units.
    metric : str or callable
        As in `PointCloud`.
    power : float
        Likewise.
    tol : float
        Bounds the marginals' L1 error in each term, as a share of the mass.
    max_iter : int, optional
        The most iterations, for the three terms together.
    time_limit : float, optional
        The most seconds, likewise.
    verbose : bool, optional
        `True` prints a line per stage, and `False` nothing. By default, long solves get a bar.
    callback : callable, optional
        Gets a `Progress` after each iteration, and stops the solve by returning true.

    Returns
    -------
    DivergenceResult
        The divergence, as `objective`, and its `gradient`.

    Raises
    ------
    ValueError
        If a mass is negative, a shape does not fit, or the totals differ.

    Warns
    -----
    ConvergenceWarning
        If the solve ends without a verdict.

    References
    ----------
    Feydy, Séjourné, Vialard, Amari, Trouvé and Peyré, "Interpolating between optimal transport and
    MMD using Sinkhorn divergences".

    Examples
    --------
    >>> import lpnet
    >>> x = [[0, 0], [1, 0], [0, 1]]
    >>> abs(lpnet.sinkhorn_divergence(x, x, reg=1.0).objective) < 1e-12
    True
    >>> round(lpnet.sinkhorn_divergence(x, [[2, 0], [3, 0], [2, 1]], reg=1.0).objective, 6)
    4.0
    """
    reg = positive_number(reg, "reg")
    settings = Settings("auto", None, reg, None, tol, max_iter, time_limit, verbose, callback)
    cloud = PointCloud(x, y, metric, power)
    across, has_forbidden = as_cost(cloud, keep=True, survey=False)
    sources, targets = masses(a, b, cloud, across.shape)
    targets = balanced(sources, targets)
    across = without_far_padding(across, sources, targets)
    terms = []
    for axis, own in enumerate((sources, targets)):
        within, forbids = to_itself(across, axis)
        terms.append(TransportProblem(own, own, within, reg, forbids))
    problem = _Divergence((*terms, TransportProblem(sources, targets, across, reg, has_forbidden)))
    stopped, settings = survey(problem.terms, settings)
    steps = no_steps(stopped) if stopped else problem.steps(settings.tol)
    outcome = drive(problem, steps, settings, *NEWTON)
    return DivergenceResult(outcome, settings.tol, problem.terms)

"""Optimal transport between two sets of masses."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

from lpnet.backends.driver import drive, no_steps
from lpnet.backends.transport.problem import (
    PartialProblem,
    TransportProblem,
    UnbalancedProblem,
)
from lpnet.backends.transport.small.solve import is_small
from lpnet.backends.transport.solve import SORTING, choose_method, solve_transport
from lpnet.core.noise import SINGLE_PRECISION
from lpnet.core.settings import Settings, positive_number
from lpnet.core.status import Progress
from lpnet.costs.cost import Cost
from lpnet.problems.clouds import survey, without_far_padding
from lpnet.problems.costs import PointCloud, as_cost, balanced, bin_labels, masses
from lpnet.problems.transport_result import TransportResult


def transport(
    a: Any,
    b: Any,
    cost: Any,
    *,
    reg: float | None = None,
    mass: float | None = None,
    penalty: float | tuple[float, float] | None = None,
    backend: str = "auto",
    method: str | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: TransportResult | None = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
    client: Any = None,
) -> TransportResult:
    """The cheapest way to move the masses `a` onto the masses `b`.

        minimise ⟨C, P⟩ over plans P ≥ 0   subject to   P1 = a,  Pᵀ1 = b

    The network simplex finds the exact plan, or sorting does for points on a line with a convex
    cost. A large problem with equal masses goes to an auction, and any other large one starts the
    simplex from an interior point. With `reg`, Newton's method with ε-scaling finds the entropic
    plan.

    Parameters
    ----------
    a : array_like or None
        The n masses to move, which may hold zeros. None is uniform, with b's total or 1.
    b : array_like or None
        The m masses to receive, likewise. A total that differs from a's only by rounding, such as
        that of float32, is scaled to it.
    cost : array_like, sparse matrix, PointCloud or Grid
        The n × m costs C. A pair is forbidden if it costs inf, or is absent from a sparse matrix.
    reg : float, optional
        Adds reg Σ (P log P − P), which gives Sinkhorn's plan. By default the plan is exact.
    mass : float, optional
        Partial transport: moves only this much. The rows then add up to at most `a`, the columns
        to at most `b`, and the totals may differ.
    penalty : float or (float, float), optional
        Unbalanced transport, which needs `reg`: frees the marginals, and minimises
        ⟨C, P⟩ + reg KL(P | a ⊗ b) + penalty (KL(P1 | a) + KL(Pᵀ1 | b)). The totals may differ.
        A pair gives the sources and the targets a penalty each, and inf in it holds that side's
        marginal fixed.
    backend : str
        `"auto"` chooses as above, and so does `"entropic"`, but it never sorts. `"flow"` is the
        network simplex, and refuses `reg`. `"dln"` is the diagonal network, and refuses `reg` with
        `mass` or `penalty`.
    method : str, optional
        With `reg`, `"newton"` (the default) or `"sinkhorn"`.
    tol : float
        Bounds the marginals' L1 error as a share of the mass, and without `reg` the gap too.
    max_iter : int, optional
        The most iterations.
    time_limit : float, optional
        The most seconds.
    warm_start : TransportResult, optional
        The result for a similar problem of the same shape, to start from.
    verbose : bool, optional
        `True` prints a line per stage, and `False` nothing. By default, long solves get a bar.
    callback : callable, optional
        Gets a `Progress` after each iteration, and stops the solve by returning true.
    client : dask.distributed.Client, optional
        Its workers do the passes over a `PointCloud`. The result does not need it. A long
        line is sorted on this machine.

    Returns
    -------
    TransportResult
        The plan, its cost and its potentials. `backend` and `method` name what found them.

    Raises
    ------
    ValueError
        If a mass is negative, a shape does not fit, or the totals differ without `mass` or
        `penalty`.

    Warns
    -----
    ConvergenceWarning
        If the solve ends without a verdict.

    References
    ----------
    Peyré and Cuturi, "Computational optimal transport".

    Examples
    --------
    >>> import lpnet
    >>> a, b, cost = [0.6, 0.4], [0.3, 0.7], [[1, 3], [4, 2]]
    >>> res = lpnet.transport(a, b, cost)
    >>> res.plan.round(3).tolist(), round(res.cost, 3), res.method
    ([[0.3, 0.3], [0.0, 0.4]], 2.0, 'network-simplex')
    >>> lpnet.transport(a, b, cost, reg=2.0).plan.round(2).tolist()
    [[0.26, 0.34], [0.04, 0.36]]
    >>> lpnet.transport(a, b, cost, mass=0.5).plan.round(3).tolist()
    [[0.3, 0.0], [0.0, 0.2]]
    """
    settings = Settings(backend, method, reg, None, tol, max_iter, time_limit, verbose, callback)
    own, has_forbidden = as_cost(cost, keep=reg is not None, survey=False)
    sources, targets = masses(a, b, cost, own.shape)
    penalties = None if penalty is None else _penalties(penalty)
    follower = None
    if mass is None and penalties in (None, (math.inf, math.inf)):
        targets = balanced(sources, targets)
    elif (a is None) != (b is None):
        follower = int(b is None)
    sorts = choose_method(settings, own if mass is None else None) == SORTING
    if not sorts:  # which takes any coordinates as they are
        own = without_far_padding(own, sources, targets)
    problem = TransportProblem(sources, targets, own, settings.reg or 0.0, has_forbidden)
    if mass is not None or penalty is not None:
        problem = _partial_or_unbalanced(problem, mass, penalties)
    warm = _earlier_plan(warm_start, own.shape)
    names = bin_labels(a, b, cost)
    stopped, settings = survey([problem], settings)
    if stopped:
        outcome = drive(problem, no_steps(stopped), settings, *choose_method(settings))
        return TransportResult(outcome, settings.tol, problem, names)
    # The workers' methods would take hours on a long line, which sorting solves in a moment.
    with _on_workers(problem, cost, client, needed=not sorts or is_small(*own.shape, 0.0)):
        outcome = solve_transport(problem, settings, warm, on_workers=client is not None)
        return TransportResult(outcome, settings.tol, problem, names, follower)


@contextmanager
def _on_workers(problem: TransportProblem, cost: Any, client: Any, needed: bool) -> Iterator[None]:
    """Lend the problem a cost that lies on the client's workers, if there is a client."""
    if client is None:
        yield
        return
    from lpnet.cluster.cost import on_cluster
    from lpnet.cluster.tasks import checked_client

    checked_client(client)
    if not isinstance(cost, PointCloud):
        raise ValueError(
            f"client= needs a PointCloud as the cost, not {type(cost).__name__}: a matrix or a "
            "Grid is solved on this machine. For many such problems, use pairwise"
        )
    if not needed:
        yield
        return
    own: Cost = problem.cost
    try:
        with on_cluster(own, client) as problem.cost:
            yield
    finally:
        problem.cost = own


def _penalties(penalty: Any) -> tuple[float, float]:
    """That of the sources and that of the targets."""
    if not (isinstance(penalty, tuple | list) or getattr(penalty, "ndim", 0) > 0):
        both = positive_number(penalty, "penalty")
        return both, both
    if len(penalty) != 2:
        raise ValueError(
            f"penalty must be a number or a pair (source, target), but has {len(penalty)} entries"
        )
    source, target = (
        math.inf
        if isinstance(own, Real) and own == math.inf
        else positive_number(own, f"the {side}' penalty, unless it is inf,")
        for own, side in zip(penalty, ("sources", "targets"), strict=True)
    )
    return source, target


def _partial_or_unbalanced(
    data: TransportProblem, mass: float | None, penalties: tuple[float, float] | None
) -> PartialProblem | UnbalancedProblem:
    if penalties is not None:
        if mass is not None:
            raise ValueError("give mass= or penalty=, not both")
        if not data.reg:
            raise ValueError("penalty= needs reg=; for an exact plan of unequal totals, use mass=")
        return UnbalancedProblem(data, penalties)
    nothing = isinstance(mass, Real) and not isinstance(mass, bool) and mass == 0
    moved, most = 0.0 if nothing else positive_number(mass, "mass"), min(data.a.sum(), data.b.sum())
    if moved > most * (1 + SINGLE_PRECISION):
        raise ValueError(f"mass is {moved:.10g}, but the lesser total of a and b is {most:.10g}")
    return PartialProblem(data, min(moved, most))


def _earlier_plan(warm_start: Any, shape: tuple[int, int]) -> Any:
    if warm_start is None:
        return None
    if not isinstance(warm_start, TransportResult):
        raise TypeError(
            f"warm_start must be a result of transport, not {type(warm_start).__name__}"
        )
    if warm_start._problem.cost.shape != shape:
        raise ValueError(
            f"warm_start is a plan of shape {warm_start._problem.cost.shape}, but cost has {shape}"
        )
    return warm_start._outcome.point

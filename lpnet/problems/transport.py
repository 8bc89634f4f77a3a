"""Optimal transport between two sets of masses."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from lpnet.backends.transport.problem import TransportProblem
from lpnet.backends.transport.relatives import PartialProblem, UnbalancedProblem
from lpnet.backends.transport.solve import solve_transport
from lpnet.backends.transport.solve_relatives import solve_relative
from lpnet.core.arrays import Floats
from lpnet.core.inputs import Labels, labels, locate, real_array, require_same_labels
from lpnet.core.settings import Settings, positive_number
from lpnet.core.status import Progress
from lpnet.costs.tiles import Cost
from lpnet.problems.costs import Grid, PointCloud, as_cost, cost_labels
from lpnet.problems.transport_result import TransportResult

_ROUNDING = 1e-6  # totals that differ by less than this share are taken as equal


def transport(
    a: Any,
    b: Any,
    cost: Any,
    *,
    reg: float | None = None,
    mass: float | None = None,
    penalty: float | None = None,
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
    """The cheapest plan P ≥ 0 whose rows add up to `a` and whose columns add up to `b`.

    Args:
        a: The n masses to move, which may hold zeros. None is uniform, with b's total or 1.
        b: The m masses to receive, likewise. A total within 1e-6 of a's is scaled to that.
        cost: An n × m array, where inf bans a pair; a SciPy sparse matrix, where an absent pair
            is banned; a `PointCloud`; or a `Grid`.
        reg: Adds reg Σ (P log P − P), which gives Sinkhorn's plan. By default the plan is exact.
        mass: Moves only this much. The rows then add up to at most `a`, the columns to at most
            `b`, and the totals may differ.
        penalty: Needs `reg`. Frees the marginals, and minimises ⟨C, P⟩ + reg KL(P | a ⊗ b) +
            penalty (KL(P1 | a) + KL(Pᵀ1 | b)). The totals may differ.
        backend: `"auto"` or `"entropic"`; `"flow"`, which refuses `reg`; or `"dln"`.
        method: For `"entropic"` with `reg`, `"newton"` (the default) or `"sinkhorn"`.
        tol: Bounds the marginals' L1 error as a share of the mass, and without `reg` the gap too.
        warm_start: The result for a similar problem of the same shape, to start from.
        max_iter, time_limit, verbose, callback: As in `Model.solve`.
        client: A `dask.distributed.Client`, whose workers then do the passes over a `PointCloud`.
            The result does not need it.
    """
    settings = Settings(
        backend=backend,
        method=method,
        reg=reg,
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        verbose=verbose,
        callback=callback,
    )
    own, has_bans = as_cost(cost, keep=reg is not None)
    sources, targets = masses(a, b, cost, own.shape)
    related = mass is not None or penalty is not None
    problem = TransportProblem(
        sources, targets if related else balanced(sources, targets), own, settings.reg or 0.0,
        has_bans,
    )  # fmt: skip
    if related:
        problem = _relative(problem, mass, penalty)
    warm = _earlier_plan(warm_start, own.shape)
    with _on_workers(problem, cost, client):
        if isinstance(problem, PartialProblem | UnbalancedProblem):
            outcome = solve_relative(problem, settings, warm)
        else:
            outcome = solve_transport(problem, settings, warm)
        return TransportResult(outcome, settings.tol, problem, _target_labels(b, cost))


@contextmanager
def _on_workers(problem: TransportProblem, cost: Any, client: Any) -> Iterator[None]:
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
    own: Cost = problem.cost
    try:
        with on_cluster(own, client) as problem.cost:
            yield
    finally:
        problem.cost = own


def masses(a: Any, b: Any, cost: Any, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Flat copies of a and b, checked against the cost, with None made uniform."""
    if not all(shape):
        raise ValueError(f"cost has the shape {shape}, but each side needs at least one point")
    grid = cost.shape if isinstance(cost, Grid) else None
    for value, what, side, theirs in zip(
        (a, b), "ab", ("rows", "columns"), cost_labels(cost), strict=True
    ):
        if grid is None:
            require_same_labels(labels(value), what, theirs, f"the {side} of cost")
    sources, targets = (
        None if value is None else histogram(value, what, count, shape, grid)
        for value, what, count in ((a, "a", shape[0]), (b, "b", shape[1]))
    )
    if sources is None:
        sources = np.full(shape[0], (1.0 if targets is None else targets.sum()) / shape[0])
    if targets is None:
        targets = np.full(shape[1], (1.0 if a is None else sources.sum()) / shape[1])
    return sources, targets


def balanced(a: Floats, b: Floats) -> Floats:
    """b, scaled to a's total if only rounding parts them."""
    held, taken = a.sum(), b.sum()
    if abs(held - taken) > _ROUNDING * max(held, taken):
        raise ValueError(
            f"the totals of a and b differ: they sum to {held:.10g} and {taken:.10g}. Normalise "
            "them, move only a part with mass=, or relax the marginals with penalty="
        )
    return b if abs(held - taken) <= 1e-15 * held else b * (held / taken)


def _relative(
    data: TransportProblem, mass: float | None, penalty: float | None
) -> PartialProblem | UnbalancedProblem:
    if penalty is not None:
        if mass is not None:
            raise ValueError("give mass= or penalty=, not both")
        if not data.reg:
            raise ValueError("penalty= needs reg=; for an exact plan of unequal totals, use mass=")
        return UnbalancedProblem(data, positive_number(penalty, "penalty"))
    nothing = isinstance(mass, Real) and not isinstance(mass, bool) and mass == 0
    moved, most = 0.0 if nothing else positive_number(mass, "mass"), min(data.a.sum(), data.b.sum())
    if moved > most * (1 + _ROUNDING):
        raise ValueError(f"mass is {moved:.10g}, but the lesser total of a and b is {most:.10g}")
    return PartialProblem(data, min(moved, most))


def histogram(
    value: Any, what: str, count: int, shape: tuple[int, int], grid: tuple[int, ...] | None
) -> Floats:
    array = real_array(value, what)
    if array.shape not in ((count,), (count, 1), grid):
        fits = f"the grid {grid}" if grid else f"a cost of shape {shape}"
        raise ValueError(f"{what} has the shape {array.shape}, but {fits} needs {count} masses")
    if array.min() < 0:
        raise ValueError(
            f"{what} has a negative mass, {array.min():g}{locate(array == array.min())}"
        )
    if array.max() > 1e300 / count:
        raise ValueError(f"the total of {what} is too large for a float")
    return array.ravel()


def _target_labels(b: Any, cost: Any) -> Labels:
    own = cost_labels(cost)[1]
    return labels(b) if own is None and not isinstance(cost, Grid) else own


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

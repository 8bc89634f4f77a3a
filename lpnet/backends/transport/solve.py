"""Solve transport: choose the method, and reduce the problem to one that the method takes.

- Empty bins come out.
- Exact partial transport is balanced transport with a spare source and a spare target (Chapel,
  Alaya and Gasso, "Partial optimal transport with applications on positive-unlabeled learning").
- Unbalanced transport with both marginals fixed has the plan of balanced transport.
"""

from collections.abc import Generator

import numpy as np

from lpnet.backends.driver import drive
from lpnet.backends.transport.entropic.balanced import solve_balanced
from lpnet.backends.transport.entropic.eps_scaling import EpsScaling, relaxed_threshold
from lpnet.backends.transport.entropic.relaxed import (
    Capacity,
    KullbackLeibler,
    MarginalPenalty,
    solve_relaxed,
)
from lpnet.backends.transport.exact import exact
from lpnet.backends.transport.line import by_sorting
from lpnet.backends.transport.multiscale import Level
from lpnet.backends.transport.problem import (
    MARGIN,
    PartialProblem,
    Plan,
    TransportProblem,
    UnbalancedProblem,
    claim,
    first_claim,
    lifted,
)
from lpnet.backends.transport.recentring import with_recentring
from lpnet.core.arrays import Floats, Indices
from lpnet.core.protocol import Certificate, Handover, Outcome, Step, Steps, restored
from lpnet.core.settings import Settings, choose
from lpnet.core.status import Status
from lpnet.costs.cost import (
    Cost,
    Pairs,
    c_transform,
    column_c_transform,
    columns_reached,
    finite,
    part,
    rows_reaching,
)
from lpnet.costs.matrices import bordered
from lpnet.costs.monge import is_line

Names = tuple[str, str]  # a backend and its method

# The methods of each backend, with its default first.
_SIMPLEX = "flow", "network-simplex"
SORTING = "flow", "sorting"  # which only "auto" chooses
_METHODS = {"entropic": ("newton", "sinkhorn"), "flow": _SIMPLEX[1:], "dln": ("gauss-newton",)}

_LEFT_OVER = 1e-15  # of a total; less than this is rounding, and needs no spare bin
_FULL = 1e-13  # of a total; under reg, a side with less room than this is full


def choose_method(settings: Settings, cost: Cost | None = None) -> Names:
    """What will run. Without `reg`, that is the network simplex unless "dln" is asked for, or
    nothing is asked for and the `cost` is that of a line."""
    names = choose(_METHODS, settings, "entropic")
    free = settings.backend == "auto" and settings.method is None
    if free and not settings.reg and cost is not None and is_line(cost):
        return SORTING
    return names if settings.reg or names[0] == "dln" else _SIMPLEX


def solve_transport(
    problem: TransportProblem, settings: Settings, warm: Plan | None
) -> Outcome[Plan]:
    is_partial, tol = isinstance(problem, PartialProblem), settings.tol
    names = choose_method(settings, None if is_partial else problem.cost)
    if not isinstance(problem, PartialProblem | UnbalancedProblem):
        steps = transport_steps(problem, names, tol, warm)
    elif problem.reg and names[0] != "entropic":
        raise ValueError(
            f"backend {names[0]!r} cannot solve with reg and mass or penalty; "
            "use backend='entropic'"
        )
    elif isinstance(problem, UnbalancedProblem) and all(problem.fixed):
        steps = transport_steps(problem, names, tol, warm)
    elif isinstance(problem, PartialProblem) and not problem.reg:
        steps = _with_spares(problem, names, tol, warm)
    elif isinstance(problem, PartialProblem) and 0 < problem.b.sum() <= problem.mass * (1 + _FULL):
        steps = _with_full_targets(problem, names, tol, warm)
    else:
        steps = _relaxed(problem, names, tol, warm)
    return drive(problem, steps, settings, *names)


def transport_steps(
    problem: TransportProblem, names: Names, tol: float, warm: Plan | None
) -> Steps[Plan]:
    """Balanced transport."""
    (backend, name), reg = names, problem.reg
    if backend == "flow" and reg:
        raise ValueError("backend 'flow' cannot solve with reg; use backend='entropic'")
    if not problem.a.any():
        yield claim(problem.start())
        return None
    if names == SORTING:
        return (yield from by_sorting(problem))

    def method(level: Level, start: Plan | None) -> Steps[Plan]:
        if backend == "dln":
            from lpnet.backends.transport.dln import diagonal_network

            return diagonal_network(level, reg, tol, problem.has_forbidden)
        return (
            solve_balanced(level, reg, tol, start, name == "newton") if reg else exact(level, start)
        )

    occupied = Occupied(problem, np.flatnonzero(problem.a), np.flatnonzero(problem.b))
    if problem.has_forbidden and reg and backend == "entropic":
        # Potentials that run off prove nothing. The simplex says whether there is a plan at all.
        yield Handover.to(*_SIMPLEX)
        for step in lifted(exact(occupied.level, None), occupied.restore, occupied.restore_ray):
            yield Step(1.0, iterations=0, point=step.point, certificate=step.certificate)
            if step.converged and step.point is not None:
                warm = warm or step.point()
                break
        yield Handover.to(*names)
    if problem.has_forbidden and reg:
        occupied = occupied.without_stranded_bins()
    warm = warm and occupied.reduce(warm)
    steps = with_recentring(method, occupied.level, warm, reg, lambda: problem.typical)
    return (yield from lifted(steps, occupied.restore, occupied.restore_ray))


def _with_spares(
    problem: PartialProblem, names: Names, tol: float, warm: Plan | None
) -> Steps[Plan]:
    """Balanced transport, in which a spare target and a spare source take what does not move."""
    (n, m), a, b = problem.cost.shape, problem.a, problem.b
    if not problem.mass:
        least = c_transform(problem.cost, np.zeros(m))
        yield claim(problem.start()._replace(f=np.minimum(least, 0.0)))
        return None
    unsent, unmet = a.sum() - problem.mass, b.sum() - problem.mass
    spare_row, spare_column = (
        bool(unmet > _LEFT_OVER * b.sum()),
        bool(unsent > _LEFT_OVER * a.sum()),
    )
    rows, columns = n + spare_row, m + spare_column
    cost = bordered(problem.cost, spare_row, spare_column)
    balanced = TransportProblem(
        np.append(a, unmet)[:rows], np.append(b, unsent)[:columns], cost, 0.0, problem.has_forbidden
    )
    if warm is not None:
        f, g = np.append(warm.f, -warm.g[b > 0].max()), np.append(warm.g, -warm.f[a > 0].max())
        warm = Plan(f[:rows], g[:columns], warm.sparse)

    def restore(plan: Plan) -> Plan:
        assert plan.sparse is not None
        real = (plan.sparse.rows < n) & (plan.sparse.columns < m)
        return Plan(plan.f[:n], plan.g[:m], plan.sparse.where(real))

    steps = transport_steps(balanced, names, tol, warm)
    return (yield from lifted(steps, restore, lambda y: np.append(y[:n], y[rows : rows + m])))


def _with_full_targets(
    problem: PartialProblem, names: Names, tol: float, warm: Plan | None
) -> Steps[Plan]:
    """The semi-dual measures g from that of the targets with room. Without any it would measure
    from the farthest one's, and lose the others' digits. So the sides swap, unless both are full.
    """
    a, b, cost, rest = problem.a, problem.b, problem.cost, (problem.reg, problem.has_forbidden)
    if a.sum() <= problem.mass * (1 + _FULL):
        balanced = TransportProblem(a, b * (a.sum() / b.sum()), cost, *rest)
        return transport_steps(balanced, names, tol, warm)

    def swapped(plan: Plan) -> Plan:
        f, g, sparse = plan
        return Plan(g, f, sparse and Pairs(sparse.columns, sparse.rows, sparse.values))

    flipped = PartialProblem(TransportProblem(b, a, cost.transposed(), *rest), problem.mass)
    steps = _relaxed(flipped, names, tol, warm and swapped(warm))
    # The ray becomes the sources that its targets do not reach, and the other targets.
    return lifted(steps, swapped, lambda ray: np.append(ray[len(b) :] + 1, ray[: len(b)] - 1))


def _relaxed(
    problem: PartialProblem | UnbalancedProblem, names: Names, tol: float, warm: Plan | None
) -> Steps[Plan]:
    """ε-scaling, on the bins that hold mass and have an allowed pair with another that does."""
    a, b, cost, reg = problem.a, problem.b, problem.cost, problem.reg
    rows, columns = np.flatnonzero(a), np.flatnonzero(b)
    if isinstance(problem, UnbalancedProblem) and any(problem.fixed):
        yield Step(1.0, iterations=0, certificate=_cut_off_bins(problem))
    if not (len(rows) and len(columns)):
        yield claim(problem.start())
        return None
    is_partial, sharp = isinstance(problem, PartialProblem), None

    def exact_columns() -> Generator[Step[Plan], None, Floats | None]:
        nonlocal sharp
        assert isinstance(problem, PartialProblem)
        sharp = sharp or (yield from first_claim(_with_spares(problem, _SIMPLEX, tol, None)))
        return None if sharp is None else sharp.g[columns]

    if problem.has_forbidden:
        if is_partial:
            yield Handover.to(*_SIMPLEX)
            yield from exact_columns()
            yield Handover.to(*names)
        columns = columns[columns_reached(cost, rows)[columns]]
        rows = rows[rows_reaching(cost, b > 0)[rows]]
    penalty: MarginalPenalty = (
        Capacity(problem.mass)
        if isinstance(problem, PartialProblem)
        else KullbackLeibler(*problem.penalties)
    )

    def restore(plan: Plan) -> Plan:
        f, g = penalty.cut_off(0, a, plan.f, reg), penalty.cut_off(1, b, plan.g, reg)
        f[rows], g[columns] = plan.f, plan.g
        return Plan(f, g, plan.sparse and plan.sparse.renumbered(rows, columns))

    if not len(rows):
        yield claim(restore(Plan(np.empty(0), np.empty(0))))
        return None
    start = warm.g[columns] if warm is not None and np.isfinite(warm.g[columns]).all() else None
    level = Level(a[rows], b[columns], part(cost, rows, columns))
    run = EpsScaling(reg, tol, relaxed_threshold(tol), names[1] == "newton")
    steps = solve_relaxed(level, penalty, run, start, exact_columns if is_partial else None)
    return (yield from restored(steps, restore))


def _cut_off_bins(problem: UnbalancedProblem) -> Certificate[Plan] | None:
    """The other side takes any amount, so a bin of the fixed side needs only one allowed pair
    with a bin that holds mass. This is the ray for those that have none."""
    sources, targets = problem.a > 0, problem.b > 0
    if sources.any() and targets.any():
        if not problem.has_forbidden:
            return None
        if problem.fixed[0]:
            sources, targets = sources & ~rows_reaching(problem.cost, targets), ~targets
        else:
            targets = columns_reached(problem.cost, np.flatnonzero(sources))
    else:
        targets = ~targets
    return Certificate(Status.INFEASIBLE, np.concatenate((sources * 1.0, 0.0 - targets)))


class Occupied:
    """A problem on some of its bins, which hold all but a negligible mass, and the way back."""

    def __init__(self, problem: TransportProblem, rows: Indices, columns: Indices) -> None:
        self._problem, self._rows, self._columns = problem, rows, columns
        self.level = Level(problem.a[rows], problem.b[columns], part(problem.cost, rows, columns))
        self._all_occupied = self.level.cost is problem.cost

    def without_stranded_bins(self) -> "Occupied":
        """Bins too light for a certificate count as empty if forbidden pairs cut them off from
        all heavier ones. Under `reg` no finite potential would fit them."""
        a, b, cost = self.level[:3]
        rows, columns = a > MARGIN * a.sum(), b > MARGIN * a.sum()
        rows, columns = (
            rows if rows.all() else rows | rows_reaching(cost, columns),
            columns if columns.all() else columns | columns_reached(cost, np.flatnonzero(rows)),
        )
        if rows.all() and columns.all():
            return self
        return Occupied(self._problem, self._rows[rows], self._columns[columns])

    def reduce(self, plan: Plan) -> Plan | None:
        """An earlier plan as a start, unless its potentials say nothing of some occupied bin."""
        f, g, sparse = plan.f[self._rows], plan.g[self._columns], plan.sparse
        if not (np.isfinite(f).all() and np.isfinite(g).all() and (f.any() or g.any())):
            return None
        if sparse is not None and not self._all_occupied:
            kept = (self._problem.a[sparse.rows] > 0) & (self._problem.b[sparse.columns] > 0)
            rows = np.searchsorted(self._rows, sparse.rows[kept])
            columns = np.searchsorted(self._columns, sparse.columns[kept])
            sparse = Pairs(rows, columns, sparse.values[kept])
        return Plan(f, g, sparse)

    def restore(self, plan: Plan) -> Plan:
        """An empty bin's potential is −inf under `reg`, and else the greatest that is feasible."""
        if self._all_occupied:
            return plan
        cost, (n, m) = self._problem.cost, self._problem.cost.shape
        f, g = np.full(n, -np.inf), np.full(m, -np.inf)
        f[self._rows], g[self._columns] = plan.f, plan.g
        sparse = plan.sparse and plan.sparse.renumbered(self._rows, self._columns)
        if self._problem.reg:
            return Plan(f, g, sparse)
        rows, columns = np.flatnonzero(self._problem.a == 0), np.flatnonzero(self._problem.b == 0)
        everyone = np.arange(n)
        if cost.stored:  # a pass over all of it is cheaper than a copy of a part
            f[rows] = finite(c_transform(cost, g)[rows]) if len(rows) else 0.0
            if len(columns):
                g[columns] = finite(column_c_transform(cost, everyone, f, 0.0)[columns])
        elif not (plan.f.any() or plan.g.any()):  # no distance is below zero
            f[rows], g[columns] = 0.0, 0.0
        else:
            f[rows] = c_transform(cost.restricted(rows, self._columns), plan.g)
            g[columns] = column_c_transform(cost.restricted(everyone, columns), everyone, f, 0.0)
        return Plan(f, g, sparse)

    def restore_ray(self, ray: Floats) -> Floats:
        """An empty target takes nothing, so it may always join those of the certificate."""
        n, m = self._problem.cost.shape
        restored = np.concatenate((np.zeros(n), np.full(m, -1.0)))
        restored[np.concatenate((self._rows, n + self._columns))] = ray
        return restored

"""Solve transport: choose the method, and reduce the problem to one that the method takes.

- A small problem is solved and tested by one compiled call, unless that fails the test.
- Empty bins come out.
- Exact partial transport is balanced transport with a spare source and a spare target (Chapel,
  Alaya and Gasso, "Partial optimal transport with applications on positive-unlabeled learning").
- Unbalanced transport with both marginals fixed has the plan of balanced transport. Otherwise the
  side with the larger penalty becomes the rows: its potentials have further to go, and the rows'
  get there in closed form.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from lpnet.backends.driver import drive, no_steps, repeats_interrupt
from lpnet.backends.reporting import explaining_compiles
from lpnet.backends.transport.entropic.balanced import solve_balanced
from lpnet.backends.transport.entropic.eps_scaling import EpsScaling, relaxed_threshold
from lpnet.backends.transport.entropic.relaxed import (
    Capacity,
    KullbackLeibler,
    MarginalPenalty,
    solve_relaxed,
)
from lpnet.backends.transport.entropic.tuning import LEAST_ENTRIES
from lpnet.backends.transport.exact import exact
from lpnet.backends.transport.line import by_sorting
from lpnet.backends.transport.multiscale import Level
from lpnet.backends.transport.occupied import Occupied
from lpnet.backends.transport.partial_line import by_shortest_paths, sample_mass
from lpnet.backends.transport.problem import (
    PartialProblem,
    Plan,
    TransportProblem,
    UnbalancedProblem,
    claim,
    first_claim,
    held,
    lifted,
)
from lpnet.backends.transport.quadrature import guess_from_nodes
from lpnet.backends.transport.recentring import with_recentring
from lpnet.backends.transport.small.solve import NEWTON, SIMPLEX, is_narrow, is_small, solve_small
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Certificate, Handover, Outcome, Step, Steps, restored
from lpnet.core.settings import Settings, choose
from lpnet.core.status import Status, worst
from lpnet.costs.cost import (
    Cost,
    Pairs,
    c_transform,
    columns_reached,
    part,
    rows_reaching,
)
from lpnet.costs.matrices import bordered
from lpnet.costs.monge import is_line

Names = tuple[str, str]  # a backend and its method

# Only "auto" chooses these two, and only on a line.
SORTING, _SHORTEST_PATHS = ("flow", "sorting"), ("flow", "shortest-paths")
# The methods of each backend, with its default first.
_METHODS = {"entropic": ("newton", "sinkhorn"), "flow": SIMPLEX[1:], "dln": ("gauss-newton",)}

_COLD_PAIRS = 200_000  # of an exact problem; beyond, coarse levels or a warm start are as quick
_LEFT_OVER = 1e-15  # of a total; less than this is rounding, and needs no spare bin
_FULL = 1e-13  # of a total; under reg, a side with less room than this is full


def choose_method(settings: Settings, cost: Cost | None = None) -> Names:
    """What will run. Without `reg`, that is the network simplex unless "dln" is asked for, or
    nothing is asked for and the `cost` is that of a line."""
    names = choose(_METHODS, settings, "entropic")
    if _is_free(settings) and not settings.reg and cost is not None and is_line(cost):
        return SORTING
    return names if settings.reg or names[0] == "dln" else SIMPLEX


def _is_free(settings: Settings) -> bool:
    return settings.backend == "auto" and settings.method is None


def solve_transport(
    problem: TransportProblem, settings: Settings, warm: Plan | None, on_workers: bool = False
) -> Outcome[Plan]:
    is_partial, tol = isinstance(problem, PartialProblem), settings.tol
    names = choose_method(settings, None if is_partial else problem.cost)
    if not on_workers and suits_one_call(problem, names):
        if warm is not None and _still_optimal(problem, warm, tol):
            return drive(problem, (step for step in [claim(warm)]), settings, *names)
        try:
            with explaining_compiles(settings.verbose):
                found = solve_small(problem, tol)
        except KeyboardInterrupt:
            if repeats_interrupt():
                raise
            return drive(problem, no_steps(Status.INTERRUPTED), settings, *names)
        if found:
            return _as_one_step(problem, found, settings)
    if not isinstance(problem, PartialProblem | UnbalancedProblem):
        steps = transport_steps(problem, names, tol, warm, _is_free(settings))
    elif problem.reg and names[0] != "entropic":
        raise ValueError(
            f"backend {names[0]!r} cannot solve with reg and mass or penalty; "
            "use backend='entropic'"
        )
    elif isinstance(problem, UnbalancedProblem) and all(problem.fixed):
        steps = transport_steps(problem, names, tol, warm)
    elif isinstance(problem, UnbalancedProblem) and problem.penalties[0] < problem.penalties[1]:
        steps = _with_sides_swapped(problem, names, tol, warm)
    elif isinstance(problem, PartialProblem) and not problem.reg:
        if _is_free(settings) and (unit := sample_mass(problem)):
            steps, names = _on_line(problem, unit, tol), _SHORTEST_PATHS
        else:
            steps = _with_spares(problem, names, tol, warm)
    elif isinstance(problem, PartialProblem) and 0 < problem.b.sum() <= problem.mass * (1 + _FULL):
        steps = _with_full_targets(problem, names, tol, warm)
    else:
        steps = _relaxed(problem, names, tol, warm)
    return drive(problem, steps, settings, *names)


def suits_one_call(problem: TransportProblem, names: Names) -> bool:
    """Under `reg`, only the general route looks after the bins that forbidden pairs cut off.
    It also takes points as soon as their coarser levels pay."""
    cost, reg = problem.cost, problem.reg
    if type(problem) is not TransportProblem or names != (NEWTON if reg else SIMPLEX):
        return False
    has_levels = not cost.stored and cost.entries > LEAST_ENTRIES and not is_narrow(*cost.shape)
    if reg and (problem.has_forbidden or has_levels):
        return False
    return bool(is_small(*cost.shape, reg)) and bool(reg or cost.entries <= _COLD_PAIRS)


def _still_optimal(problem: TransportProblem, warm: Plan, tol: float) -> bool:
    """Whether an entropic start needs no step. Any other is slower than one call from nothing."""
    with np.errstate(all="ignore"):
        return bool(problem.reg) and warm.sparse is None and worst(problem.residuals(warm)) <= tol


def _as_one_step(
    problem: TransportProblem, found: Outcome[Plan], settings: Settings
) -> Outcome[Plan]:
    """Show a small problem's compiled solve to the driver, if anyone watches or limits it."""
    unwatched = settings.callback is settings.max_iter is settings.time_limit is None
    if unwatched and not settings.verbose:
        return found
    plan, error = found.point, max(found.residuals)
    assert plan is not None

    def steps() -> Steps[Plan]:
        stage = "all pairs of {} × {}".format(*problem.cost.shape)
        yield Step(error, found.objective, point=held(plan), stage=stage)
        yield claim(plan)
        return None

    shown = drive(problem, steps(), settings, found.backend, found.method)
    if shown.status is not Status.OPTIMAL:
        return shown
    return replace(found, seconds=found.seconds + shown.seconds, history=shown.history)


def transport_steps(
    problem: TransportProblem, names: Names, tol: float, warm: Plan | None, free: bool = False
) -> Steps[Plan]:
    """Balanced transport. If the user left the method `free`, an auction may answer."""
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
        if reg:
            return solve_balanced(level, reg, tol, start, name == "newton")
        return exact(level, start, may_bid=free)

    occupied = Occupied(problem, np.flatnonzero(problem.a), np.flatnonzero(problem.b))
    if problem.has_forbidden and reg and backend == "entropic":
        # Potentials that run off prove nothing. The simplex says whether there is a plan at all.
        yield Handover.to(*SIMPLEX)
        for step in lifted(exact(occupied.level, None), occupied.restore, occupied.restore_ray):
            yield Step(1.0, iterations=0, point=step.point, certificate=step.certificate)
            if step.converged and step.point is not None:
                warm = warm or step.point()
                break
        yield Handover.to(*names)
    if problem.has_forbidden and reg:
        occupied = occupied.without_stranded_bins()
    warm = warm and occupied.reduce(warm)
    if warm is None and names == NEWTON:
        warm = yield from guess_from_nodes(occupied.level, reg, tol)
    steps = with_recentring(method, occupied.level, warm, reg, lambda: problem.typical)
    return (yield from lifted(steps, occupied.restore, occupied.restore_ray))


def _on_line(problem: PartialProblem, unit: float, tol: float) -> Steps[Plan]:
    """Its potentials are measured from the last price. If that drowns them, the simplex follows."""
    yield from by_shortest_paths(problem, unit)
    yield Handover.to(*SIMPLEX)
    return (yield from _with_spares(problem, SIMPLEX, tol, None))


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
    return _with_sides_swapped(problem, names, tol, warm)


def _with_sides_swapped(
    problem: PartialProblem | UnbalancedProblem, names: Names, tol: float, warm: Plan | None
) -> Steps[Plan]:
    a, b, m = problem.a, problem.b, len(problem.b)
    data = TransportProblem(b, a, problem.cost.transposed(), problem.reg, problem.has_forbidden)
    flipped = (
        PartialProblem(data, problem.mass)
        if isinstance(problem, PartialProblem)
        else UnbalancedProblem(data, problem.penalties[::-1])
    )

    def swapped(plan: Plan) -> Plan:
        f, g, sparse = plan
        return Plan(g, f, sparse and Pairs(sparse.columns, sparse.rows, sparse.values))

    steps = _relaxed(flipped, names, tol, warm and swapped(warm))
    # The ray becomes the sources that its targets do not reach, and the other targets.
    return lifted(steps, swapped, lambda ray: np.append(ray[m:] + 1, ray[:m] - 1))


def _relaxed(
    problem: PartialProblem | UnbalancedProblem, names: Names, tol: float, warm: Plan | None
) -> Steps[Plan]:
    """ε-scaling, on the bins that hold mass and have an allowed pair with another that does."""
    a, b, cost, reg = problem.a, problem.b, problem.cost, problem.reg
    rows, columns = np.flatnonzero(a), np.flatnonzero(b)
    may_be_cut_off = problem.has_forbidden or not len(columns)
    if isinstance(problem, UnbalancedProblem) and problem.fixed[0] and may_be_cut_off:
        yield Step(1.0, iterations=0, certificate=_cut_off_sources(problem))
    if not (len(rows) and len(columns)):
        yield claim(problem.start())
        return None
    is_partial, sharp = isinstance(problem, PartialProblem), None

    def exact_columns() -> Generator[Step[Plan], None, Floats | None]:
        nonlocal sharp
        assert isinstance(problem, PartialProblem)
        if unit := sample_mass(problem):
            steps = by_shortest_paths(problem, unit)
        else:
            steps = _with_spares(problem, SIMPLEX, tol, None)
        sharp = sharp or (yield from first_claim(steps))
        return None if sharp is None else sharp.g[columns]

    if problem.has_forbidden:
        if is_partial:
            yield Handover.to(*SIMPLEX)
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


def _cut_off_sources(problem: UnbalancedProblem) -> Certificate[Plan]:
    """Free targets take any amount, so a fixed source needs only one allowed pair with a target
    that is not empty. This is the ray for those that have none."""
    sources, targets = problem.a > 0, problem.b > 0
    if targets.any():
        sources &= ~rows_reaching(problem.cost, targets)
    return Certificate(Status.INFEASIBLE, np.concatenate((sources * 1.0, targets - 1.0)))

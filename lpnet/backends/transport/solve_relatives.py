"""Solve partial or unbalanced transport."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from lpnet.backends.driver import drive
from lpnet.backends.transport.entropic.marginal_laws import Capped, Law, Penalised
from lpnet.backends.transport.entropic.relaxed import anneal_relaxed
from lpnet.backends.transport.levels import Level
from lpnet.backends.transport.problem import Plan, TransportProblem
from lpnet.backends.transport.relatives import PartialProblem, UnbalancedProblem
from lpnet.backends.transport.solve import METHODS, transport_steps
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Outcome, Step, Steps, restored
from lpnet.core.settings import Settings, choose
from lpnet.costs.bordered import bordered
from lpnet.costs.scans import Pairs, columns_reached, minima, rows_reaching

Relative = PartialProblem | UnbalancedProblem

_ROUNDING = 1e-15  # of a total; less than this is not left over
_FULL = 1e-13  # of a total; under reg, a side with less room than this is full


def solve_relative(problem: Relative, settings: Settings, warm: Plan | None) -> Outcome[Plan]:
    backend, name = choose(METHODS, settings, "entropic")
    if problem.reg and backend != "entropic":
        raise ValueError(
            f"backend {backend!r} cannot solve with reg and mass or penalty; use backend='entropic'"
        )
    if isinstance(problem, PartialProblem) and not problem.reg:
        steps = _with_spares(problem, backend, name, settings.tol, warm)
    elif isinstance(problem, PartialProblem) and 0 < problem.b.sum() <= problem.mass * (1 + _FULL):
        steps = _with_full_targets(problem, name, settings.tol, warm)
    else:
        steps = _scaled(problem, name == "newton", settings.tol, warm)
    return drive(problem, steps, settings, backend, name)


def _with_spares(
    problem: PartialProblem, backend: str, name: str, tol: float, warm: Plan | None
) -> Steps[Plan]:
    """Balanced transport, in which a spare target and a spare source take what does not move."""
    (n, m), a, b = problem.cost.shape, problem.a, problem.b
    if not problem.mass:
        least = minima(problem.cost, np.zeros(m))
        idle = problem.start()._replace(f=np.minimum(least, 0.0))
        yield Step(0.0, iterations=0, point=lambda: idle, converged=True)
        return None
    unsent, unmet = a.sum() - problem.mass, b.sum() - problem.mass
    spare_row, spare_column = bool(unmet > _ROUNDING * b.sum()), bool(unsent > _ROUNDING * a.sum())
    rows, columns = n + spare_row, m + spare_column
    cost = bordered(problem.cost, spare_row, spare_column)
    whole = TransportProblem(
        np.append(a, unmet)[:rows], np.append(b, unsent)[:columns], cost, 0.0, problem.has_bans
    )
    if warm is not None:
        f, g = np.append(warm.f, -warm.g[b > 0].max()), np.append(warm.g, -warm.f[a > 0].max())
        warm = Plan(f[:rows], g[:columns], warm.moves)

    def restore(plan: Plan) -> Plan:
        assert plan.moves is not None
        i, j, masses = plan.moves
        real = (i < n) & (j < m)
        return Plan(plan.f[:n], plan.g[:m], Pairs(i[real], j[real], masses[real]))

    for step in restored(transport_steps(whole, backend, name, tol, warm), restore):
        if step.certificate is not None:
            ray = step.certificate.ray
            step.certificate = replace(
                step.certificate, ray=np.concatenate((ray[:n], ray[rows : rows + m]))
            )
        yield step
    return None


def _with_full_targets(
    problem: PartialProblem, name: str, tol: float, warm: Plan | None
) -> Steps[Plan]:
    """Scaling measures g from that of the targets with room. Without any it would measure from the
    farthest target's, and lose the others' digits. So the sides swap, unless both are full."""
    a, b, cost, reg, bans = problem.a, problem.b, problem.cost, problem.reg, problem.has_bans
    if a.sum() <= problem.mass * (1 + _FULL):
        balanced = TransportProblem(a, b * (a.sum() / b.sum()), cost, reg, bans)
        return (yield from transport_steps(balanced, "entropic", name, tol, warm))

    def swapped(plan: Plan) -> Plan:
        f, g, moves = plan
        return Plan(g, f, moves and Pairs(moves.columns, moves.rows, moves.values))

    flipped = PartialProblem(TransportProblem(b, a, cost.transposed(), reg, bans), problem.mass)
    for step in restored(_scaled(flipped, name == "newton", tol, warm and swapped(warm)), swapped):
        if (
            step.certificate is not None
        ):  # the sources that those targets do not reach, and the others
            targets, sources = np.split(step.certificate.ray, [len(b)])
            step.certificate = replace(
                step.certificate, ray=np.concatenate((sources + 1, targets - 1))
            )
        yield step
    return None


def _scaled(problem: Relative, newton: bool, tol: float, warm: Plan | None) -> Steps[Plan]:
    """Scaling, on the bins that hold mass and have an allowed pair with another that does."""
    a, b, cost, reg = problem.a, problem.b, problem.cost, problem.reg
    rows, columns = np.flatnonzero(a), np.flatnonzero(b)
    if not (len(rows) and len(columns)):
        yield Step(0.0, iterations=0, point=problem.start, converged=True)
        return None
    law: Law = (
        Capped(problem.mass) if isinstance(problem, PartialProblem) else Penalised(problem.penalty)
    )
    sharp: Plan | None = None

    def exact() -> Generator[Step[Plan], None, Floats | None]:
        nonlocal sharp
        assert isinstance(problem, PartialProblem)
        if sharp is None:
            for step in _with_spares(problem, "flow", "network-simplex", tol, None):
                yield Step(math.inf, iterations=0, certificate=step.certificate)
                if step.converged and step.point is not None:
                    sharp = step.point()
                    break
        return None if sharp is None else sharp.g[columns]

    if problem.has_bans:
        if isinstance(problem, PartialProblem):
            yield from exact()
        columns = columns[columns_reached(cost, rows)[columns]]
        rows = rows[rows_reaching(cost, b > 0)[rows]]

    def restore(plan: Plan) -> Plan:
        f, g = law.cut_off(a, plan.f, reg), law.cut_off(b, plan.g, reg)
        f[rows], g[columns] = plan.f, plan.g
        moves = plan.moves
        return Plan(f, g, moves and Pairs(rows[moves.rows], columns[moves.columns], moves.values))

    if not len(rows):
        nothing = Plan(np.empty(0), np.empty(0))
        yield Step(0.0, iterations=0, point=lambda: restore(nothing), converged=True)
        return None
    if (len(rows), len(columns)) != cost.shape:
        cost = cost.restricted(rows, columns)
    start = warm.g[columns] if warm is not None and np.isfinite(warm.g[columns]).all() else None
    level = Level(a[rows], b[columns], cost)
    steps = anneal_relaxed(
        level, law, reg, tol, start, newton, exact if isinstance(law, Capped) else None
    )
    yield from restored(steps, restore)
    return None

"""Balanced entropic transport: the starts that are tried, from the quickest to the surest.

    minimise ⟨C, P⟩ + ε Σ (P log P − P)   subject to   P1 = a,  Pᵀ1 = b

1. On a lattice, accelerated Sinkhorn steps, unless `reg` is far below a pixel's cost.
2. Newton's steps from a guess: a warm start, or the symmetric solution for a near copy.
3. ε-scaling from the coarsest level.
4. Where that crawls, as in the sparse tails of a cloud, the exact plan's potentials.
5. ε-scaling on the finest level alone, with each stage solved in full.
"""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from lpnet.backends.transport.entropic import tuning
from lpnet.backends.transport.entropic.balanced_dual import BalancedDual, LatticeDual
from lpnet.backends.transport.entropic.eps_scaling import (
    Crawling,
    EpsScaling,
    Stages,
    balanced_threshold,
    first_blur,
)
from lpnet.backends.transport.entropic.hessian import LINKS, PreconditionerState
from lpnet.backends.transport.entropic.symmetric import solve_symmetric
from lpnet.backends.transport.entropic.tuning import Schedule
from lpnet.backends.transport.exact import optimum
from lpnet.backends.transport.multiscale import Level, is_quick, multiscale, provisional
from lpnet.backends.transport.problem import MARGIN, Plan
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Step, Steps, restored
from lpnet.costs.cost import column_c_transform, typical_cost
from lpnet.costs.gibbs.lattice import Lattice, lattice_of


def solve_balanced(
    given: Level, reg: float, tol: float, warm: Plan | None, newton: bool
) -> Steps[Plan]:
    """Newton's steps, or else Sinkhorn's, on masses that are scaled to a total of one."""
    a, b, mass = given.a, given.b, given.a.sum()
    negligible = tuning.NEGLIGIBLE_MASS * min(max(tol, 1e-13), 1e-8) * mass
    padded_a, padded_b = np.maximum(a, negligible / len(a)), np.maximum(b, negligible / len(b))
    finest = given._replace(a=padded_a / padded_a.sum(), b=padded_b / padded_b.sum())
    to_f = reg * (math.log(mass) + np.log(a) - np.log(padded_a))
    to_g = reg * (np.log(b) - np.log(padded_b))
    patient = EpsScaling(reg, tol, balanced_threshold(tol), newton, chances=1)
    hasty = patient.watching(finest)
    sparse_start = warm if warm is not None and warm.sparse is not None else None
    guess = None if warm is None else warm.g - to_g - reg * np.log(finest.b)

    def restore(plan: Plan) -> Plan:
        if (sparse := plan.sparse) is not None:
            shares = (a / padded_a)[sparse.rows] * (b / padded_b)[sparse.columns]
            sparse = sparse._replace(values=mass * shares * sparse.values)
        return Plan(plan.f + to_f, plan.g + to_g, sparse)

    def cold(run: EpsScaling, schedule: Schedule, levels: list[Level]) -> Stages[BalancedDual]:
        """From an ε at which the first guess gives each row a few dozen columns."""
        (level, *finer), so_far = levels, partial(_so_far, levels[-1], reg)
        g = level.first_guess()
        first = partial(BalancedDual, level, g, PreconditionerState())
        eps = 0.5 * level.spread(g, min(1 + len(g) // 4, 32))
        return run.solve(schedule, first, eps, finer, so_far, is_quick)

    def on_lattice(lattice: Lattice) -> Stages[BalancedDual]:
        def so_far(dual: BalancedDual) -> Plan:
            return _so_far(finest, reg, dual) if is_quick(finest) else dual.at(reg, 0.0).point()

        run = patient.watching(finest, tuning.LATTICE_LEEWAY)
        if guess is not None:
            start = LatticeDual(finest, lattice, guess, reg, run.threshold)
            if start.error < tuning.NEAR_ENOUGH:
                return (yield from run.finish(start))
        first = partial(LatticeDual, finest, lattice, np.zeros(len(b)))
        return (yield from run.solve(tuning.LATTICE, first, first_blur(lattice, reg), [], so_far))

    def from_guess(g: Floats, f: Floats | None) -> Stages[BalancedDual | None]:
        """None if g is too poor a guess. With its f, a poor one gets two more chances."""
        state = PreconditionerState(cluster_steps=tuning.WARM_CLUSTER_STEPS)
        run = patient.watching(finest, tuning.WARM_LEEWAY)
        start = BalancedDual(finest, g, state, reg, run.threshold)
        # If the targets have moved and the sources have not, it is f that still fits.
        if f is not None and start.error > tuning.NEAR_ENOUGH and start.prefers(f):
            g = column_c_transform(finest.cost, np.arange(len(a)), f, reg)
            start = BalancedDual(finest, g, state, reg, run.threshold)
        if start.error < tuning.NEAR_ENOUGH:
            return (yield from run.finish(start))
        if f is None or not (start.kernel.truncated and start.error < tuning.TOO_FAR):
            return None
        first, so_far = partial(BalancedDual, finest, g, state), partial(_so_far, finest, reg)
        schedule = tuning.BALANCED._replace(retries=0)
        return (yield from run.solve(schedule, first, tuning.REHEAT * reg, [], so_far, is_quick))

    def from_symmetry(apart: float) -> Stages[BalancedDual | None]:
        """The symmetric steps solve a copy, and give a guess for one that is a little `apart`."""
        for step in solve_symmetric(finest, reg, tuning.COPY_GOAL if apart else tol):
            if not step.converged:
                yield Step(1.0, point=step.point)
            elif step.point is not None:
                if not apart:
                    yield step
                return (yield from from_guess(step.point().g - reg * np.log(finest.b), None))
        return None

    def quickly() -> Stages[BalancedDual | None]:
        lattice = lattice_of(given.cost) if newton else None
        if lattice and reg > tuning.LEAST_BLUR * max(lattice.rates):
            with suppress(Crawling):
                return (yield from on_lattice(lattice))
        if warm is not None and guess is not None:
            exact_is_near = newton and sparse_start is not None and finest.cost.stored
            dual = yield from from_guess(guess, None if exact_is_near else warm.f - to_f)
            if dual or exact_is_near:
                return dual
        elif newton and (apart := _apart_from_copy(finest, reg)) is not None:
            with suppress(Crawling):
                if dual := (yield from from_symmetry(apart)):
                    return dual
        return (yield from cold(hasty, tuning.BALANCED, multiscale(finest, tuning.LEAST_ENTRIES)))

    def steps() -> Steps[Plan]:
        dual = None
        with suppress(Crawling):
            dual = yield from quickly()
        # The exact plan's potentials are within a few ε of these, however far out a bin lies.
        if dual is None and (exact := (yield from optimum(given, sparse_start))) is not None:
            g = finest.tightened(exact.g, reg)[1]
            start = BalancedDual(finest, g, PreconditionerState(LINKS), reg, patient.threshold)
            dual = yield from patient.finish(start)
        if dual is not None:
            rounding = tuning.LEAST_ERROR * (1 + np.abs(dual.potentials()[1]).max() / reg)
            if not (newton and dual.error > max(tol, 100 * rounding)):
                return None
        # Light bins that the rough stages overlooked may be left with too far to go at this ε.
        goal, threshold = tuning.CAREFUL_GOAL, patient.threshold
        careful = tuning.BALANCED._replace(goal=goal, threshold=threshold, tightest=1.0)
        yield from cold(patient, careful, multiscale(finest, tuning.LEAST_ENTRIES)[-1:])
        return None

    return restored(steps(), restore)


def _so_far(finest: Level, reg: float, dual: BalancedDual) -> Plan:
    return provisional(finest, dual.level, dual.point(), dual.eps, reg)


def _apart_from_copy(level: Level, reg: float) -> float | None:
    """The mean cost from a source to the target with its number, if those are near copies."""
    a, b, cost = level[:3]
    if len(a) != len(b) or np.abs(a - b).sum() > MARGIN:
        return None
    some = np.arange(0, len(a), 1 + len(a) // tuning.COPIES_SEEN)
    apart = float(np.abs(cost.at(some, some)).mean())
    return apart if apart < reg and apart < tuning.COPIED_COST * typical_cost(cost) else None

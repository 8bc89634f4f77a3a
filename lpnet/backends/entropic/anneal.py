"""Lower ε stage by stage to `reg`, each on the coarsest level that still resolves its plan."""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import TypeVar

import numpy as np

from lpnet.backends.entropic.ascent import Ascent
from lpnet.backends.entropic.hessian import Experience
from lpnet.backends.entropic.scaling import Scaling
from lpnet.backends.transport.levels import Level, levels
from lpnet.backends.transport.problem import Plan
from lpnet.backends.transport.provisional import is_quick, provisional
from lpnet.core.protocol import P, Step, Steps
from lpnet.costs.kernels import Kernel

S = TypeVar("S", bound=Scaling | Ascent)

_SHRINK = 4.0  # of ε, from one stage to the next
_NEARLY = 2.0  # an ε within this factor of `reg` gets no stage
_ROUGH = 2e-2  # the error at which a stage ends, while many columns share each row
_CAREFUL = 1e-8  # the same, in a second descent after the first has failed
_MANY_PARTNERS, FEW_PARTNERS = 16.0, 8.0  # with few, the next finer level takes over
_TIED = 0.7  # the share of its partners that a row keeps from one stage to the next
_LEAST_CUT, _LARGEST_CUT = 8.0, 60.0
_CHEAP_ENTRIES = 30  # per row; a kernel this thin keeps its width, and so is seldom rebuilt
_CHEAP_PRODUCT = 1 << 17  # entries; Sinkhorn's step then costs a tenth of Newton's
LEAST_ENTRIES = 1 << 16  # a problem with no more pairs gets no coarser level
NEAR_ENOUGH = 0.3  # a warm start with a larger error is dropped
_ROUNDING = 4e-16  # no error falls below this
_DUST = 1e-3  # of the tolerance
_RETRIES = 20  # of the first stage, each with a larger ε


def anneal(finest: Level, reg: float, tol: float, warm: Plan | None, newton: bool) -> Steps[Plan]:
    """Newton steps, or else Sinkhorn's, on masses scaled to a total of one."""
    mass, a, b = finest.a.sum(), finest.a, finest.b
    # Bins too light to show in the error are made up to a weight that the kernel can follow.
    dust = _DUST * min(max(tol, 1e-13), 1e-8) * mass
    padded_a, padded_b = np.maximum(a, dust / len(a)), np.maximum(b, dust / len(b))
    finest = finest._replace(a=padded_a / padded_a.sum(), b=padded_b / padded_b.sum())
    to_f = reg * (math.log(mass) + np.log(a) - np.log(padded_a))
    to_g = reg * (np.log(b) - np.log(padded_b))

    def plan(scaling: Scaling) -> Callable[[], Plan]:
        f, g = scaling.potentials()
        return partial(Plan, f + to_f, g + to_g)

    def early_plan(ordered: Level, scaling: Scaling) -> Plan:
        stage = Plan(*scaling.potentials())
        f, g, moves = provisional(ordered, scaling.level, stage, scaling.eps, reg)
        assert moves is not None
        return Plan(f + to_f, g + to_g, moves._replace(values=mass * moves.values))

    def descend(careful: bool) -> Generator[Step[Plan], None, Scaling]:
        ladder = levels(finest, LEAST_ENTRIES)[-1 if careful else 0 :]
        return _descend(ladder, reg, final_cut, newton, careful, partial(early_plan, ladder[-1]))

    def finish(scaling: Scaling, cut: float) -> Generator[Step[Plan], None, Scaling]:
        # The driver's test may be stricter than this error, as it is for a model's rows.
        for goal in (0.7 * tol, 1e-2 * tol, 1e-4 * tol):
            reached = yield from converge(scaling, goal, newton, plan)
            stage = stage_name(finest, scaling.kernel, reg)
            yield Step(
                scaling.error, iterations=0, point=plan(scaling), converged=True, stage=stage
            )
            if not reached:
                break
            cut += 5
            scaling = Scaling(finest, scaling.potentials()[1], reg, cut, scaling.experience)
        return scaling

    final_cut = 4 - math.log(min(max(tol, 1e-16), 1e-2))
    if warm is not None:
        scaling = Scaling(finest, warm.g - to_g, reg, final_cut, Experience())
    if warm is None or not scaling.error < NEAR_ENOUGH:
        scaling = yield from descend(careful=False)
    scaling = yield from finish(scaling, final_cut)
    # Light bins that the rough stages overlooked may be left with too far to go at this ε.
    rounding = _ROUNDING * (1 + np.abs(scaling.potentials()[1]).max() / reg)
    if newton and scaling.error > max(tol, 100 * rounding):
        yield from finish((yield from descend(careful=True)), final_cut)
    return None


def _descend(
    ladder: list[Level],
    reg: float,
    final_cut: float,
    newton: bool,
    careful: bool,
    so_far: Callable[[Scaling], Plan],
) -> Generator[Step[Plan], None, Scaling]:
    """The stages before the last. Returns the start of that."""
    level = ladder.pop(0)
    # g is kept without its term ε log b, which does not carry over to another ε or level.
    g = level.first_guess()
    eps = _or_reg(0.5 * level.spread(g, min(1 + len(g) // 4, 32)), reg)
    experience, width, partners = Experience(), 0.0, _MANY_PARTNERS
    retries, wider, tied = _RETRIES, math.inf, False
    while True:
        last = not ladder and eps == reg and not retries
        cut = max(final_cut if last or careful else _LEAST_CUT, min(width / eps, _LARGEST_CUT))
        scaling = Scaling(level, g + eps * np.log(level.b), eps, cut, experience)
        if last:
            scaling.smooth()
            return scaling
        # With few partners, a small error can hide a shift of many ε across the whole plan.
        goal = _ROUGH * min(max(partners / _MANY_PARTNERS, 0.1), 1.0) ** 2
        goal = _CAREFUL if careful else goal
        point = partial(so_far, scaling) if is_quick(level) else None
        if retries == _RETRIES:
            yield Step(1.0, iterations=0, point=point)
        if newton and scaling.kernel.entries < _CHEAP_PRODUCT:
            scaling.relax(goal)
            yield Step(1.0)  # they count as one
        settled = yield from converge(scaling, goal, newton, None)
        yield Step(1.0, iterations=0, point=point, stage=stage_name(level, scaling.kernel, eps))
        # The first ε may have been too small for how far g has to go.
        if retries and not settled and scaling.error > 1e-2 * _ROUGH:
            eps, retries = eps * _SHRINK**2, retries - 1
            continue
        retries = 0
        (f, g), partners = scaling.potentials(), scaling.partners()
        # Partners that a smaller ε does not thin out are ties, and resolve nothing.
        tied = tied or partners > _TIED * wider
        width = cut * eps * min(1.0, _CHEAP_ENTRIES * len(f) / scaling.kernel.entries)
        if ladder and (eps == reg or tied or partners < FEW_PARTNERS):
            level = ladder.pop(0)
            finer = len(level.b) / len(g)
            g, partners, width = level.refined(f, eps), partners * finer, width / finer
            wider = math.inf
        else:
            g, eps = g - eps * np.log(level.b), _or_reg(eps / _SHRINK, reg)
            wider = partners


def _or_reg(eps: float, reg: float) -> float:
    return eps if eps > _NEARLY * reg else reg


def converge(
    scaling: S,
    goal: float,
    newton: bool,
    plan: Callable[[S], Callable[[], P]] | None,
) -> Generator[Step[P], None, bool]:
    """Steps until the error is below `goal` on a fresh kernel, or stops falling."""
    patience = (60 if plan else 15) * (1 if newton else 100)
    best, idle = math.inf, 0
    while idle < patience:
        if scaling.drift() > (0.7 if scaling.error < goal else 1):
            scaling.rebuild(scaling.potentials()[1])
        if scaling.error < max(goal, _ROUNDING):
            return scaling.error < goal
        if newton:
            scaling.newton_step(goal)
        else:
            scaling.sinkhorn_step()
        best, idle = (scaling.error, 0) if scaling.error < 0.9 * best else (best, idle + 1)
        yield Step(scaling.error, point=plan(scaling)) if plan else Step(1.0)
    return False


def stage_name(level: Level, kernel: Kernel, eps: float) -> str:
    n, m = level.cost.shape
    return f"ε = {eps:.1e} on {kernel.entries} pairs of {n} × {m}"

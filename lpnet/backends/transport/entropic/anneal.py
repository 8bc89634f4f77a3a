"""Lower ε stage by stage to `reg`, each on the coarsest level that still resolves its plan.

Where that crawls, as in the sparse tails of a cloud, the exact plan's potentials are the start.
"""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import TypeVar

import numpy as np

from lpnet.backends.transport.entropic.ascent import Ascent
from lpnet.backends.transport.entropic.hessian import LINKS, Experience
from lpnet.backends.transport.entropic.outlying import with_moves
from lpnet.backends.transport.entropic.scaling import Scaling
from lpnet.backends.transport.exact import optimum
from lpnet.backends.transport.levels import Level, levels
from lpnet.backends.transport.problem import Plan
from lpnet.backends.transport.provisional import is_quick, provisional
from lpnet.core.protocol import P, Step, Steps
from lpnet.costs.kernels import Kernel
from lpnet.costs.scans import column_potentials, finite, minima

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
_SLOW_STEPS = 5  # for up to 10,000 bins
_RETRIES = 20  # of the first stage, each with a larger ε


class Crawling(Exception):
    """Some potentials have far to go, and a step moves them by only a few ε."""


def allowance(level: Level, newton: bool) -> float:
    """The slow steps in one stage that cost about as much as an exact plan."""
    return _SLOW_STEPS * max(sum(level.cost.shape) / 1e4, 1.0) ** 0.5 if newton else math.inf


def anneal(finest: Level, reg: float, tol: float, warm: Plan | None, newton: bool) -> Steps[Plan]:
    """Newton steps, or else Sinkhorn's, on masses scaled to a total of one."""
    given, mass, a, b = finest, finest.a.sum(), finest.a, finest.b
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

    def descend(careful: bool, slow_steps: float) -> Generator[Step[Plan], None, Scaling]:
        ladder = levels(finest, LEAST_ENTRIES)[-1 if careful else 0 :]
        so_far = partial(early_plan, ladder[-1])
        return _descend(ladder, reg, final_cut, newton, careful, slow_steps, so_far)

    def finish(scaling: Scaling, slow_steps: float) -> Generator[Step[Plan], None, Scaling]:
        # The driver's test may be stricter than this error, as it is for a model's rows.
        for turn, goal in enumerate((0.7 * tol, 1e-2 * tol, 1e-4 * tol), start=1):
            reached = yield from converge(scaling, goal, newton, plan, slow_steps)
            stage = stage_name(finest, scaling.kernel, reg)
            yield Step(
                scaling.error, iterations=0, point=plan(scaling), converged=True, stage=stage
            )
            if reached and turn == 1:
                (base, u, v), found = scaling.factors(), plan(scaling)()
                u, v = u * np.exp(to_f / reg), v * np.exp(to_g / reg)
                if listed := with_moves(finest, found, base, u, v, reg, tol):
                    yield Step(0.0, iterations=0, point=partial(Plan, *listed), converged=True)
            if not reached:
                break
            cut, slow_steps = final_cut + 5 * turn, math.inf
            scaling = Scaling(finest, scaling.potentials()[1], reg, cut, scaling.experience)
        return scaling

    def quickly() -> Generator[Step[Plan], None, Scaling | None]:
        if warm is not None:
            start = Scaling(finest, warm.g - to_g, reg, final_cut, Experience())
            if start.error < NEAR_ENOUGH:
                return (yield from finish(start, slow_steps))
            if newton and moved is not None and finest.cost.stored:
                return None
        return (yield from finish((yield from descend(False, slow_steps)), slow_steps))

    def from_exact() -> Generator[Step[Plan], None, Scaling | None]:
        """The exact plan's potentials are within a few ε of these, however far out a bin lies."""
        if (sharp := (yield from optimum(given, moved))) is None:
            return None
        g = column_potentials(
            finest.cost, np.arange(len(a)), finite(minima(finest.cost, sharp.g)), reg
        )
        start = Scaling(
            finest, finite(g) + reg * np.log(finest.b), reg, final_cut, Experience(LINKS)
        )
        return (yield from finish(start, math.inf))

    final_cut, slow_steps = 4 - math.log(min(max(tol, 1e-16), 1e-2)), allowance(finest, newton)
    moved = warm if warm is not None and warm.moves is not None else None
    try:
        scaling = (yield from quickly()) or (yield from from_exact())
    except Crawling:
        scaling = yield from from_exact()
    # Light bins that the rough stages overlooked may be left with too far to go at this ε.
    if scaling is not None:
        rounding = _ROUNDING * (1 + np.abs(scaling.potentials()[1]).max() / reg)
        if not (newton and scaling.error > max(tol, 100 * rounding)):
            return None
    yield from finish((yield from descend(True, math.inf)), math.inf)
    return None


def _descend(
    ladder: list[Level],
    reg: float,
    final_cut: float,
    newton: bool,
    careful: bool,
    slow_steps: float,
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
        settled = yield from converge(scaling, goal, newton, None, slow_steps)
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
    slow_steps: float = math.inf,
) -> Generator[Step[P], None, bool]:
    """Steps until the error is below `goal` on a fresh kernel, or stops falling. Raises
    `Crawling` once more than `slow_steps` have failed to halve it."""
    patience = (60 if plan else 15) * (1 if newton else 100)
    best, idle = math.inf, 0
    while idle < patience:
        if scaling.drift() > (0.7 if scaling.error < goal else 1):
            scaling.rebuild(scaling.potentials()[1])
        if scaling.error < max(goal, _ROUNDING):
            return scaling.error < goal
        if slow_steps < 0:
            raise Crawling
        before = scaling.error
        if newton:
            scaling.newton_step(goal)
        else:
            scaling.sinkhorn_step()
        slow_steps -= not scaling.error < before / 2
        best, idle = (scaling.error, 0) if scaling.error < 0.9 * best else (best, idle + 1)
        yield Step(scaling.error, point=plan(scaling)) if plan else Step(1.0)
    return False


def stage_name(level: Level, kernel: Kernel, eps: float) -> str:
    n, m = level.cost.shape
    return f"ε = {eps:.1e} on {kernel.entries} pairs of {n} × {m}"

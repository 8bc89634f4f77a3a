"""Partial and unbalanced entropic transport: Newton steps on the semi-dual, as ε is lowered."""

import math
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import partial

import numpy as np

from lpnet.backends.transport.entropic.anneal import (
    FEW_PARTNERS,
    LEAST_ENTRIES,
    NEAR_ENOUGH,
    Crawling,
    allowance,
    converge,
    stage_name,
)
from lpnet.backends.transport.entropic.ascent import ROUGH, ROUGH_CUT, SHRINK, Ascent, final_cut
from lpnet.backends.transport.entropic.hessian import LINKS, RECOMPUTED, Experience, Hessian, Sums
from lpnet.backends.transport.entropic.marginal_laws import HELD, Capped, Law
from lpnet.backends.transport.entropic.outlying import with_moves
from lpnet.backends.transport.entropic.scaling import LARGEST_MOVE
from lpnet.backends.transport.levels import Level, levels
from lpnet.backends.transport.problem import Plan
from lpnet.backends.transport.provisional import finest_columns, is_quick
from lpnet.core.arrays import Floats, Mask
from lpnet.core.protocol import Step, Steps
from lpnet.costs.kernels import DIVIDE, MULTIPLY
from lpnet.costs.tiles import typical_cost
from lpnet.linalg.operator import NormalEquations, dot

_NEARLY = 1.5  # an ε within this factor of `reg` gets no stage
_LOOKS_AHEAD = 4  # further solves for one step
_SLIGHT = 1e-9  # in units of ε
_POOL = 1e-9  # of the mass; rows with room that hold less are no pool
_TINY = 1e-100


def anneal_relaxed(
    finest: Level,
    law: Law,
    reg: float,
    tol: float,
    warm: Floats | None,
    newton: bool,
    exact: Callable[[], Generator[Step[Plan], None, Floats | None]] | None,
) -> Steps[Plan]:
    """`exact` finds the column potentials without entropy, where the law has such a method."""

    def plan(state: Relaxed) -> Callable[[], Plan]:
        return partial(Plan, *state.plan())

    cut, experience = final_cut(tol), Experience()

    def finish(state: Relaxed, slow_steps: float = math.inf) -> Steps[Plan]:
        for goal in (0.5 * tol, 1e-2 * tol):
            reached = yield from converge(state, goal, newton, plan, slow_steps)
            stage = state.name()
            yield Step(state.error, iterations=0, point=plan(state), converged=True, stage=stage)
            if reached and isinstance(law, Capped):
                base, u, v = state.factors()
                if listed := with_moves(finest, plan(state)(), base, law.mass * u, v, reg, tol):
                    yield Step(0.0, iterations=0, point=partial(Plan, *listed), converged=True)
            state.rebuild(state.potentials()[1])
        return None

    def annealed(ladder: list[Level], eps: float, goal: float, slow_steps: float) -> Steps[Plan]:
        g = yield from _descend(
            ladder, law, max(eps, reg), reg, goal, newton, slow_steps, experience
        )
        return (yield from finish(Relaxed(finest, law, g, reg, cut, experience), slow_steps))

    typical, slow_steps = typical_cost(finest.cost), allowance(finest, newton)
    slow_steps *= 1 if exact else 1.5  # the way round is longer without an exact plan
    if warm is not None:
        state = Relaxed(finest, law, warm - law.excess(warm), reg, cut, experience)
        if state.error < NEAR_ENOUGH:
            with suppress(Crawling):
                yield from finish(state, slow_steps)
    ladder = levels(finest, LEAST_ENTRIES)
    with suppress(Crawling):
        yield from annealed(ladder, typical, ROUGH, slow_steps)
    if newton and exact is not None and (g := (yield from exact())) is not None:
        yield from finish(Relaxed(finest, law, g - g.max(), reg, cut, Experience(LINKS)))
    # Light bins that a rough stage overlooks, and far ones that a coarse level merges, may have far
    # to go. So ε falls from where no potential is far off, and each stage is solved for every bin.
    for eps, goal in ((law.reach / LARGEST_MOVE, tol), (law.reach, 0.1 * tol)):
        experience = Experience(recomputed=RECOMPUTED)
        yield from annealed(ladder[-1:], max(typical, eps), goal, math.inf)
    return None


def _descend(
    ladder: list[Level],
    law: Law,
    eps: float,
    reg: float,
    goal: float,
    newton: bool,
    slow_steps: float,
    experience: Experience,
) -> Generator[Step[Plan], None, Floats]:
    """The stages before the last, each on the coarsest level that resolves it. Returns g."""

    def so_far(level: Level, state: Relaxed) -> Plan:
        """The plan at `reg` whose rows obey the law, with a stage's column potentials."""
        g, eps = state.potentials()[1], state.eps
        if level.origins is not None:
            g = law.fitted(finest.b, finest_columns(finest, level, Plan(*state.plan()), eps), eps)
        g = law.cooled(finest.b, g, reg - eps)
        return Plan(*Relaxed(finest, law, g, reg, ROUGH_CUT, experience).plan())

    finest, (level, *ladder) = ladder[-1], ladder
    quick, cut = is_quick(finest), ROUGH_CUT if goal >= ROUGH else final_cut(goal)
    g = law.cooled(level.b, np.zeros(len(level.b)), eps)
    while ladder or eps > reg:
        state = Relaxed(level, law, g, eps, cut, experience)
        if quick:
            yield Step(1.0, iterations=0, point=partial(so_far, level, state))
        yield from converge(state, goal, newton, None, slow_steps)
        yield Step(1.0, iterations=0, stage=state.name())
        if ladder and (eps == reg or state.partners() < FEW_PARTNERS):
            level = ladder.pop(0)
            g = law.fitted(level.b, level.refined(state.plan()[0], eps), eps)
        else:
            cooler = eps / SHRINK if eps > _NEARLY * SHRINK * reg else reg
            g, eps = law.cooled(level.b, state.potentials()[1], cooler - eps), cooler
    return g


class Relaxed(Ascent):
    """One plan, whose rows always obey the law."""

    def __init__(
        self, level: Level, law: Law, g: Floats, eps: float, cut: float, experience: Experience
    ) -> None:
        self._level, self._law, self._experience = level, law, experience
        super().__init__([level._replace(b=level.b / level.b.sum())], g, eps, cut)

    def potentials(self) -> tuple[Floats, Floats]:
        """g lacks its common shift, which may be so large that it would cost digits."""
        return self._rows.f, self._g[0] + self.eps * self._change[0]

    def plan(self) -> tuple[Floats, Floats]:
        f, g = self.potentials()
        return f, g + self._rows.shift

    def factors(self) -> tuple[Floats, Floats, Floats]:
        """The kernel's column potentials, and its scalings u and v for a total of one."""
        return self._g[0], self._rows.sums / self._totals, self._v

    def partners(self) -> float:
        """How many columns share a row's mass, in effect."""
        return 1 / self._part(np.ones(len(self._totals))).concentration.sum()

    def name(self) -> str:
        return stage_name(self._level, self._kernels[0], self.eps)

    def _allowed(self, change: Floats) -> Floats:
        return change - self._law.excess(self._g + self.eps * change) / self.eps

    def _evaluate(self) -> None:
        (a, b), kernel, eps = self._level[:2], self._kernels[0], self.eps
        self._v, g = np.exp(self._change[0]), self._g[0] + eps * self._change[0]
        self._experience.before_product(kernel)
        self._totals = kernel.product(self._v, np.zeros(len(a)), MULTIPLY)[0]
        rows = self._rows = self._law.rows(a, b, kernel.f - eps * np.log(self._totals), g, eps)
        self._columns = kernel.product(self._v, rows.sums, DIVIDE)[1] * self._v
        self._missed = self._law.missed(rows.demand, self._columns, g, eps)
        self._value, self._noise = rows.value, 2e-15 * rows.size
        self._gradient, self.error = rows.demand - self._columns, float(np.abs(self._missed).sum())

    def _scaling_move(self) -> Floats:
        # A column too light to show in the error is not worth a new kernel.
        floor = 1e-6 * self.error / len(self._columns) + _TINY
        gap = np.log((self._rows.demand + floor) / (self._columns + floor))
        return np.minimum(
            self._law.scaling_move(gap, self.potentials()[1], self.eps), self._cut / 3
        )

    def _newton_move(self, accuracy: float) -> Floats:
        rows, columns, g = self._rows, self._columns, self.potentials()[1]
        curvature = self._law.curvature(rows.demand, columns, g, self.eps)
        if isinstance(self._law, Capped):
            d = self._capped_move(curvature > 0, accuracy)
        else:
            d = self._solved(self._gradient, rows.give, curvature, 0.0, accuracy)
            d -= dot(columns, d)
        return np.clip(d, -LARGEST_MOVE, LARGEST_MOVE)

    def _capped_move(self, held: Mask, accuracy: float) -> Floats:
        """Once a step has been cut short, each looks ahead: a full row that it would take past the
        cap gives from there on, and a column stops at the cap."""
        rows, gradient, eps = self._rows, self._gradient * ~held, self.eps
        stiff, roomy = HELD * rows.demand, rows.give > 0
        first = self._solved(gradient, rows.give, stiff * held, 0.0, accuracy) * ~held
        row_gap, column_gap = (rows.f.max() - rows.f) / eps, -self.potentials()[1] / eps
        d, giving, stopped = first, roomy, held
        for _ in range(_LOOKS_AHEAD if self._cut_short else 0):
            past, reached = roomy, stopped | (d > column_gap + _SLIGHT)
            if (pooled := dot(rows.sums, giving * 1.0)) > _POOL:
                totals = self._kernels[0].product(self._v * d, np.zeros(len(roomy)), MULTIPLY)[0]
                growth = totals / self._totals + row_gap
                past = giving | (growth - dot(rows.sums * giving, growth) / pooled < -_SLIGHT)
            if (past == giving).all() and (reached == stopped).all():
                break
            giving, stopped = past, reached
            # Those rows join the pool as if they had been giving all along, from above their limit.
            surplus = row_gap * (giving & ~roomy)
            if surplus.any():
                surplus = (
                    surplus - dot(rows.sums, surplus) / dot(rows.sums, giving * 1.0)
                ) * giving
            push = stiff * column_gap * (stopped & ~held)
            push -= self._kernels[0].product(self._v, rows.sums * surplus, DIVIDE)[1] * self._v
            d = (
                self._solved(gradient, giving.astype(float), stiff * stopped, push, accuracy)
                * ~held
            )
        return d if dot(gradient, d) > 0 else first

    def _solved(
        self,
        gradient: Floats,
        give: Floats,
        curvature: Floats,
        push: Floats | float,
        accuracy: float,
    ) -> Floats:
        """The Hessian is that of balanced transport for the part of each row that does not give,
        plus a diagonal for the rest. `push` adds to the gradient, but not to the damping."""
        columns, firm = self._columns, self._part(np.maximum(1 - give, 1e-12))
        leak = np.maximum(columns - firm.columns, 0.0)
        sizes = columns + np.abs(gradient) + 1e-3 * self.error / len(columns)
        damping = self._damping(gradient, sizes) + leak + curvature
        capped = isinstance(self._law, Capped)
        level = self._level._replace(b=sizes + curvature * capped)
        hessian = _PooledHessian(level, firm, damping, self._experience)
        if capped and (pooled := dot(self._rows.sums, give)) > _POOL:
            hessian.pool = leak * hessian.scale / np.sqrt(max(pooled, leak.sum()))
        own, pushed = gradient * hessian.scale, (gradient + push) * hessian.scale
        accuracy *= min(1.0, dot(own, own) / (dot(pushed, pushed) + _TINY)) ** 0.5
        return NormalEquations(hessian, damping, 0.0).solve(pushed, accuracy)[0] * hessian.scale

    def _part(self, shares: Floats) -> Sums:
        kernel, sums = self._kernels[0], np.maximum(self._rows.sums * shares, _TINY)
        columns = kernel.product(self._v, sums, DIVIDE)[1] * self._v
        return Sums(kernel, sums, sums / self._totals, self._v, columns)


class _PooledHessian(Hessian):
    """Under a fixed total, the rows that have room act as one more row, which is `pool`."""

    pool: Floats | None = None

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        rows, image = super().gram_product(weights, y)
        return rows, image if self.pool is None else image - self.pool * dot(self.pool, y)

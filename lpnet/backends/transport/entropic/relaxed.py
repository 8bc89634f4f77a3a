"""Partial and unbalanced entropic transport, by Newton's or Sinkhorn's steps on the semi-dual.

    minimise ⟨C, P⟩ + ε Σ (P log P − P) + F(P1) + G(Pᵀ1)

F and G are a marginal penalty. With the soft c-transform s = −ε log Σ exp((g − C) / ε), a row's
sum is exp((f − s) / ε), and the penalty gives the best f in closed form. The gradient by g is the
column sums that G asks for, less the actual ones. The Hessian is that of balanced transport for
the part of each row that F holds firm, plus a diagonal. Masses are shares of the plan's total.

Chizat, Peyré, Schmitzer and Vialard, "Scaling algorithms for unbalanced optimal transport
problems".
"""

from collections.abc import Callable, Generator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from lpnet.backends.transport.entropic import tuning
from lpnet.backends.transport.entropic.ascent import Ascent
from lpnet.backends.transport.entropic.eps_scaling import (
    Crawling,
    EpsScaling,
    Lost,
    Stages,
    relaxed_threshold,
    with_masses,
)
from lpnet.backends.transport.entropic.hessian import (
    LINKS,
    RECOMPUTED,
    Hessian,
    PreconditionerState,
    Sums,
)
from lpnet.backends.transport.entropic.tuning import Schedule
from lpnet.backends.transport.multiscale import Level, finest_columns, is_quick, multiscale
from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats, Mask
from lpnet.core.protocol import Step, Steps
from lpnet.costs.cost import typical_cost
from lpnet.costs.gibbs.kernel import DIVIDE, MULTIPLY
from lpnet.linalg.operator import NormalEquations, dot

_AT_THE_CAP = 1e-9  # in units of ε: a column this near to g = 0 has room
_HELD = 1e8  # a curvature that keeps a column where it is
_SLIGHT = 1e-9  # in units of ε: a bin that passes its capacity by less has not reached it
_POOL = 1e-9  # of the mass; rows with room that hold less are no pool
_LEAST_MASS = 1e-100  # keeps logarithms finite, and its square does not underflow


class Rows(NamedTuple):
    f: Floats
    shift: float  # f belongs with g + shift
    sums: Floats
    give: Floats  # −ε d(log sum)/ds: 0 for a fixed marginal, 1 for a free one
    demand: Floats  # the semi-dual's gradient is this, less the column sums
    value: float
    size: float  # of the value's terms


class MarginalPenalty(Protocol):
    reach: float  # how far apart the penalty itself may hold two potentials

    def rows(self, a: Floats, b: Floats, s: Floats, g: Floats, eps: float) -> Rows: ...

    def excess(self, g: Floats) -> Floats:
        """What must come off g to make it allowed."""

    def scaling_move(self, gap: Floats, g: Floats, eps: float) -> Floats:
        """Each column's best move in units of ε, from gap = log(demand / sum)."""

    def missed(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        """The part of the gradient that a step can remove."""

    def curvature(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        """−ε d(demand)/dg."""

    def fitted(self, b: Floats, soft: Floats, eps: float) -> Floats:
        """The best g for columns whose soft c-transforms are `soft`."""

    def cooled(self, b: Floats, g: Floats, change: float) -> Floats:
        """g, for an ε that differs by `change`."""

    def cut_off(self, axis: int, masses: Floats, others: Floats, eps: float) -> Floats:
        """Potentials for bins that can move nothing, beside the `others` along their `axis`."""


class Capacity:
    """Sums of at most a and b, and `mass` in all. g ≤ 0, with equality where a column has room."""

    def __init__(self, mass: float) -> None:
        self.mass, self.reach = mass, 0.0

    def rows(self, a: Floats, b: Floats, s: Floats, g: Floats, eps: float) -> Rows:
        a, b, log_a = a / self.mass, b / self.mass, np.log(a) - np.log(self.mass)
        full = s + eps * log_a  # the f at which a row is full
        order = np.argsort(full)
        # With the first k rows full and the others at a common f, the total is at least one, and
        # for the right k exactly. So the true common f is the greatest of those that give one.
        left = 1 - np.concatenate(([0.0], np.cumsum(a[order])[:-1]))
        free = np.logaddexp.accumulate((s.min() - s[order])[::-1] / eps)[::-1]
        cap = s.min() + eps * (np.log(left[left > 1e-14]) - free[left > 1e-14]).max()
        f = np.minimum(full, cap)
        sums, roomy = a * np.exp((f - full) / eps), full > cap
        if (pooled := dot(sums, roomy * 1.0)) > _POOL:  # the cap's rounding must not move the total
            sums[roomy] *= 1 + (1 - sums.sum()) / pooled
        value = cap + dot(a, f - cap) + dot(b, g)
        size = abs(cap) + dot(a, cap - f) + dot(b, np.abs(g)) + eps
        return Rows(f + eps * np.log(self.mass), 0.0, sums, roomy * 1.0, b, value, size)

    def excess(self, g: Floats) -> Floats:
        # f absorbs a common shift, and the semi-dual gains by it until some column is at the cap.
        return np.maximum(g, 0.0) + min(g.max(), 0.0)

    def scaling_move(self, gap: Floats, g: Floats, eps: float) -> Floats:
        return np.minimum(gap, -g / eps)

    def missed(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        return np.minimum(demand, np.maximum(sums, 1e-300) * np.exp(-g / eps)) - sums

    def curvature(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        return _HELD * demand * ((g > -_AT_THE_CAP * eps) & (sums < demand))

    def fitted(self, b: Floats, soft: Floats, eps: float) -> Floats:
        g = np.minimum(soft + eps * np.log(b), 0.0)
        return g - g.max()

    def cooled(self, b: Floats, g: Floats, change: float) -> Floats:
        return g

    def cut_off(self, axis: int, masses: Floats, others: Floats, eps: float) -> Floats:
        return np.where(masses > 0, others.max(initial=-np.inf), -np.inf)


class KullbackLeibler:
    """Sums of a exp(−(f − ε log a) / penalty), and likewise for b. a's penalty may be inf.

    g is always taken with its best common shift, at which both sides have the same total. That
    shift is what plain scaling finds most slowly (Séjourné, Vialard and Peyré, "Faster unbalanced
    optimal transport: translation invariant Sinkhorn and 1-D Frank-Wolfe").
    """

    def __init__(self, source: float, target: float) -> None:
        self._source, self._target = source, target
        self.reach = max(source, target) if source < np.inf else target

    def rows(self, a: Floats, b: Floats, s: Floats, g: Floats, eps: float) -> Rows:
        penalty, soft = self._target, self._source + eps
        sums, row_value, row_size = _tilted(a, s, soft)
        demand, column_value, column_size = _tilted(b, g - eps * np.log(b), penalty)
        imbalance = np.log(b.sum() / a.sum()) - column_value / penalty + row_value / soft
        shift = imbalance / (1 / penalty + 1 / soft)
        f = eps * np.log(a) + (s - shift) / (1 + eps / self._source)
        value, size = row_value + column_value, row_size + column_size + eps
        return Rows(f, shift, sums, np.full(len(a), eps / soft), demand, value, size)

    def excess(self, g: Floats) -> Floats:
        return np.zeros(g.shape)

    def scaling_move(self, gap: Floats, g: Floats, eps: float) -> Floats:
        return gap / (1 + eps / self._target)

    def missed(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        return demand - sums

    def curvature(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        return demand * (eps / self._target)

    def fitted(self, b: Floats, soft: Floats, eps: float) -> Floats:
        g = soft / (1 + eps / self._target)
        return g - g.min() + eps * np.log(b)

    def cooled(self, b: Floats, g: Floats, change: float) -> Floats:
        return g + change * np.log(b)

    def cut_off(self, axis: int, masses: Floats, others: Floats, eps: float) -> Floats:
        """The optimum is at infinity, and exp(−1500) of any mass is zero. On a fixed side such
        bins are too light to count, and are taken as empty."""
        penalty = (self._source, self._target)[axis]
        return eps * np.log(masses) + (1500 * penalty if penalty < np.inf else -np.inf)


def _tilted(masses: Floats, x: Floats, scale: float) -> tuple[Floats, float, float]:
    """Shares in proportion to masses exp(−x / scale), the soft mean of x, and that one's size."""
    shares, least = masses / masses.sum(), x.min()
    if scale == np.inf:
        return shares, dot(shares, x), dot(shares, np.abs(x))
    exponents = (least - x) / scale
    if exponents.min() > -1:  # a large scale would magnify the logarithm's rounding
        log_total = np.log1p(dot(shares, np.expm1(exponents)))
    else:
        log_total = np.logaddexp.reduce(np.log(shares) + exponents)
    tilted = np.exp(np.log(shares) + exponents - log_total)
    return tilted / tilted.sum(), least - scale * log_total, abs(least) - scale * log_total


def solve_relaxed(
    finest: Level,
    penalty: MarginalPenalty,
    patient: EpsScaling,
    warm: Floats | None,
    exact: Callable[[], Generator[Step[Plan], None, Floats | None]] | None,
) -> Steps[Plan]:
    """`warm` is a guess of g. `exact` finds g without entropy, where there is such a method."""
    reg, tol, state = patient.reg, patient.tol, PreconditionerState()
    hasty = patient.watching(finest, 1 if exact else 1.5)  # without it the way round is longer
    if patient.newton and exact is None:
        hasty = hasty._replace(lost=tuning.LOST)

    def so_far(dual: RelaxedDual) -> Plan:
        """The plan at `reg` with a stage's column potentials, and the best rows for them."""
        g, eps = dual.potentials()[1], dual.eps
        if dual.level.origins is not None:
            g = penalty.fitted(finest.b, finest_columns(finest, dual.level, dual.point(), eps), eps)
        g = penalty.cooled(finest.b, g, reg - eps)
        return RelaxedDual(finest, penalty, g, state, reg, tuning.RELAXED.threshold).point()

    def cold(run: EpsScaling, schedule: Schedule, levels: list[Level], eps: float) -> Stages[Any]:
        level, *finer = levels
        g = penalty.cooled(level.b, np.zeros(len(level.b)), max(eps, reg))
        first = partial(RelaxedDual, level, penalty, g, state)
        return run.solve(schedule, first, eps, finer, so_far, lambda _: is_quick(finest))

    if warm is not None:
        g = warm - penalty.excess(warm)
        dual = RelaxedDual(finest, penalty, g, state, reg, hasty.threshold)
        if dual.error < tuning.NEAR_ENOUGH:
            with suppress(Crawling):
                yield from hasty.finish(dual)
    hierarchy, typical = multiscale(finest, tuning.LEAST_ENTRIES), typical_cost(finest.cost)
    with suppress(Crawling):
        try:
            yield from cold(hasty, tuning.RELAXED, hierarchy, typical)
        except Lost:
            # A penalty turns the error in a far point's potential into a huge mass. So such points
            # stay apart, and find their places on the coarsest level, where a close solve is cheap.
            levels = multiscale(finest, tuning.LEAST_ENTRIES, widest=tuning.WIDEST)
            if len(levels) > 1:
                run = hasty.watching(finest, tuning.OUTLYING_LEEWAY)
                state = PreconditionerState(recomputed=RECOMPUTED)
                eps = max(typical, penalty.reach / tuning.LARGEST_MOVE)
                yield from cold(run, tuning.OUTLYING._replace(first_goal=tol), levels, eps)
    if patient.newton and exact is not None and (sharp := (yield from exact())) is not None:
        g, state = sharp - sharp.max(), PreconditionerState(LINKS)
        yield from patient.finish(RelaxedDual(finest, penalty, g, state, reg, hasty.threshold))
    # Light bins that a rough stage overlooks, and far ones that a coarse level merges, may have far
    # to go. So ε falls from where no potential is far off, and each stage is solved for every bin.
    for eps, goal in ((penalty.reach / tuning.LARGEST_MOVE, tol), (penalty.reach, 0.1 * tol)):
        state = PreconditionerState(recomputed=RECOMPUTED)
        careful = tuning.RELAXED._replace(goal=goal, threshold=relaxed_threshold(goal))
        yield from cold(patient, careful, hierarchy[-1:], max(typical, eps))
    return None


class RelaxedDual(Ascent):
    """One plan, whose f is always the best for its g."""

    def __init__(
        self, level: Level, penalty: MarginalPenalty, g: Floats, state: PreconditionerState,
        eps: float, threshold: float,
    ) -> None:  # fmt: skip
        self._penalty, self._state = penalty, state
        super().__init__([level], g, eps, threshold)

    def potentials(self) -> tuple[Floats, Floats]:
        """g lacks its common shift, which may be so large that it would cost digits."""
        return self._rows.f, self._g[0] + self.eps * self._change[0]

    def point(self) -> Plan:
        f, g = self.potentials()
        return Plan(f, g + self._rows.shift)

    def sparse_plan(self, tol: float) -> Plan | None:
        if not isinstance(self._penalty, Capacity):
            return None
        u = self._penalty.mass * (self._rows.sums / self._totals)
        return with_masses(self, self._g[0], u, self._v, tol, final=True)

    def support(self) -> float:
        return 1 / self._part(np.ones(len(self._totals))).concentration.sum()

    def at(self, eps: float, threshold: float) -> "RelaxedDual":
        g = self._penalty.cooled(self.level.b, self.potentials()[1], eps - self.eps)
        return RelaxedDual(self.level, self._penalty, g, self._state, eps, threshold)

    def refined(self, finer: Level, threshold: float) -> "RelaxedDual":
        g = self._penalty.fitted(finer.b, finer.refined(self._rows.f, self.eps), self.eps)
        return RelaxedDual(finer, self._penalty, g, self._state, self.eps, threshold)

    def _allowed(self, change: Floats) -> Floats:
        return change - self._penalty.excess(self._g + self.eps * change) / self.eps

    def _evaluate(self) -> None:
        (a, b), kernel, eps = self.level[:2], self.kernel, self.eps
        self._v, g = np.exp(self._change[0]), self._g[0] + eps * self._change[0]
        self._state.before_product(kernel)
        self._totals = kernel.product(self._v, np.zeros(len(a)), MULTIPLY)[0]
        rows = self._rows = self._penalty.rows(a, b, kernel.f - eps * np.log(self._totals), g, eps)
        self._columns = kernel.product(self._v, rows.sums, DIVIDE)[1] * self._v
        self._missed = self._penalty.missed(rows.demand, self._columns, g, eps)
        self._value, self._noise = rows.value, 2e-15 * rows.size
        self._gradient, self.error = rows.demand - self._columns, float(np.abs(self._missed).sum())

    def _scaling_move(self) -> Floats:
        # A column too light to show in the error is not worth a new kernel.
        floor = 1e-6 * self.error / len(self._columns) + _LEAST_MASS
        gap = np.log((self._rows.demand + floor) / (self._columns + floor))
        return np.minimum(
            self._penalty.scaling_move(gap, self.potentials()[1], self.eps), self.threshold / 3
        )

    def _newton_move(self, accuracy: float) -> Floats:
        rows, columns, g = self._rows, self._columns, self.potentials()[1]
        curvature = self._penalty.curvature(rows.demand, columns, g, self.eps)
        if isinstance(self._penalty, Capacity):
            d = self._capped_move(curvature > 0, accuracy)
        else:
            d = self._solved(self._gradient, rows.give, curvature, 0.0, accuracy)
            d -= dot(columns, d)
        return np.clip(d, -tuning.LARGEST_MOVE, tuning.LARGEST_MOVE)

    def _capped_move(self, held: Mask, accuracy: float) -> Floats:
        """Once a step has been cut short, each looks ahead: a full row that it would take past the
        cap gives from there on, and a column stops at the cap."""
        rows, gradient, eps = self._rows, self._gradient * ~held, self.eps
        stiff, roomy = _HELD * rows.demand, rows.give > 0
        first = self._solved(gradient, rows.give, stiff * held, 0.0, accuracy) * ~held
        row_gap, column_gap = (rows.f.max() - rows.f) / eps, -self.potentials()[1] / eps
        d, giving, stopped = first, roomy, held
        for _ in range(tuning.LOOKS_AHEAD if self._cut_short else 0):
            past, reached = roomy, stopped | (d > column_gap + _SLIGHT)
            if (pooled := dot(rows.sums, giving * 1.0)) > _POOL:
                totals = self.kernel.product(self._v * d, np.zeros(len(roomy)), MULTIPLY)[0]
                growth = totals / self._totals + row_gap
                past = giving | (growth - dot(rows.sums * giving, growth) / pooled < -_SLIGHT)
            if (past == giving).all() and (reached == stopped).all():
                break
            giving, stopped = past, reached
            # Those rows join the pool as if they had been giving all along, from above their limit.
            surplus = row_gap * (giving & ~roomy)
            if surplus.any():
                surplus -= giving * (dot(rows.sums, surplus) / dot(rows.sums, giving * 1.0))
            push = stiff * column_gap * (stopped & ~held)
            push -= self.kernel.product(self._v, rows.sums * surplus, DIVIDE)[1] * self._v
            d = self._solved(gradient, giving.astype(float), stiff * stopped, push, accuracy)
            d *= ~held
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
        capped = isinstance(self._penalty, Capacity)
        level = self.level._replace(b=sizes + curvature * capped)
        hessian = Hessian(level, firm, damping, self._state)
        if capped and (pooled := dot(self._rows.sums, give)) > _POOL:
            hessian.pool = leak * hessian.scale / np.sqrt(max(pooled, leak.sum()))
        own, pushed = gradient * hessian.scale, (gradient + push) * hessian.scale
        accuracy *= min(1.0, dot(own, own) / (dot(pushed, pushed) + _LEAST_MASS)) ** 0.5
        return NormalEquations(hessian, damping, 0.0).solve(pushed, accuracy)[0] * hessian.scale

    def _part(self, shares: Floats) -> Sums:
        kernel, sums = self.kernel, np.maximum(self._rows.sums * shares, _LEAST_MASS)
        columns = kernel.product(self._v, sums, DIVIDE)[1] * self._v
        return Sums(kernel, sums, sums / self._totals, self._v, columns)

"""ε-scaling on a multiscale hierarchy: the one loop of all entropic transport.

The entropic plan is P = exp((f ⊕ g − C) / ε). With the best f for each g put in, the dual becomes
a smooth concave function of g alone, the semi-dual. A step moves g by only a few ε, so a small ε
needs a good start. The loop solves each stage roughly, and starts the next from it:

    maximise the semi-dual at (level, ε) until the marginals' error is below a goal;
    if the level still resolves the plan, ε ← max(ε / shrink, reg), and else go a level finer.

A level resolves the plan while each row's mass is spread over several columns. Their number is
the effective support size, 1 / Σᵢⱼ (Pᵢⱼ² / aᵢ).

Schmitzer, "Stabilized sparse scaling algorithms for entropy regularized transport problems".
"""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from lpnet.backends.transport.entropic import tuning
from lpnet.backends.transport.entropic.tuning import Schedule
from lpnet.backends.transport.multiscale import Level, centre
from lpnet.backends.transport.problem import RESOLUTION, Plan, claim, held
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Step
from lpnet.costs.cost import Pairs, can_list
from lpnet.costs.gibbs.kernel import GibbsKernel
from lpnet.costs.gibbs.lattice import Lattice
from lpnet.costs.gibbs.truncated import LOSSLESS, truncated_kernel
from lpnet.costs.huge import DROWNS
from lpnet.linalg.operator import dot


class SemiDual(Protocol):
    """An iterate g of one problem at one ε. `error` is the L1 norm of the marginals' residual."""

    level: Level
    kernel: GibbsKernel
    eps: float
    threshold: float
    error: float

    def potentials(self) -> tuple[Floats, Floats]:
        """f and g."""

    def point(self) -> Any:
        """The present solution, which later steps leave as it is."""

    def drift(self) -> float:
        """How stale the Gibbs kernel is. From 1 on it must be rebuilt."""

    def rebuild(self, g: Floats) -> None:
        """Move to g, with a kernel that has absorbed it."""

    def sinkhorn_step(self) -> None:
        """Give each column its best potential for the present f."""

    def newton_step(self, goal: float) -> None:
        """A damped step, accurate enough for an error of `goal` but no more."""

    def at(self, eps: float, threshold: float) -> Self:
        """The start that this iterate gives for another ε."""

    def refined(self, finer: Level, threshold: float) -> Self:
        """The start that it gives for the next level, if the problem has a hierarchy."""
        return self

    def support(self) -> float:
        """The effective support size, if the problem has a hierarchy."""
        return math.inf

    def presolve(self, goal: float) -> bool:
        """Take any steps that are much cheaper than Newton's. Returns whether there are such."""
        return False

    def smooth(self) -> None:
        """Prepare the start of the last stage."""
        return None

    def sparse_plan(self, tol: float) -> Plan | None:
        """The plan with its masses, if its potentials lack the digits to give them."""
        return None

    def stage(self) -> str:
        n, m = self.level.cost.shape
        return f"ε = {self.eps:.1e} on {self.kernel.entries} pairs of {n} × {m}"


S = TypeVar("S", bound=SemiDual)
R = TypeVar("R")
Stages = Generator[Step[Any], None, R]  # steps that end with a result


class Crawling(Exception):
    """Some potentials have far to go, and a step moves them by only a few ε."""


class Lost(Crawling):
    """Those potentials have drawn most of the mass."""


class EpsScaling(NamedTuple):
    """One run down to `reg`, whose last stage has the truncation `threshold`.

    It raises `Crawling` once more than `slow_steps` of a stage have failed to halve the error, and
    `Lost` once the error stays above `lost`.
    """

    reg: float
    tol: float
    threshold: float
    newton: bool
    chances: int = 2  # of the last stage to reach its goal
    slow_steps: float = math.inf
    lost: float = math.inf

    def solve(
        self,
        schedule: Schedule,
        first: Callable[[float, float], S],
        eps: float,
        finer: list[Level],
        so_far: Callable[[S], Any],
        has_time: Callable[[Level], bool] = lambda level: True,
    ) -> Stages[S]:
        """All stages. Returns the last iterate.

        Parameters
        ----------
        first
            Makes the first iterate, from ε and a truncation threshold.
        eps
            The first stage's.
        finer
            The levels above that of the first iterate. They are used up.
        so_far
            Makes the point that a solve returns if it is stopped at this iterate.
        has_time
            Whether a stopped solve can afford that on this level.
        """

        def or_reg(eps: float) -> float:
            return eps if eps > schedule.nearly * self.reg else self.reg

        eps = or_reg(eps) if schedule.retries else max(eps, self.reg)  # only a guess is rounded
        start, retries, tied = partial(first, eps), schedule.retries, False
        width, support, wider = 0.0, tuning.WIDE_SUPPORT, math.inf
        loosest = schedule.first_goal
        while True:
            last = not finer and eps == self.reg and not retries
            least = self.threshold if last else schedule.threshold
            dual = start(max(least, min(width / eps, schedule.widest)))
            if last:
                dual.smooth()
                return (yield from self.finish(dual))
            # With a narrow support, a small error can hide a shift of many ε across the plan.
            narrow = min(max(support / tuning.WIDE_SUPPORT, schedule.tightest), 1.0)
            goal, loosest = min(schedule.goal * narrow**2, loosest), math.inf
            point = partial(so_far, dual) if has_time(dual.level) else None
            if retries == schedule.retries:  # after a retry, only finished stages are offered
                yield Step(1.0, iterations=0, point=point)
            if self.newton and dual.presolve(goal):
                yield Step(1.0)  # they count as one
            settled = yield from self._converge(dual, goal, last=False)
            yield Step(1.0, iterations=0, point=point, stage=dual.stage())
            if retries and not settled and dual.error > tuning.UNSETTLED:
                eps, retries = eps * schedule.shrink**2, retries - 1
                start = partial(first, eps)
                continue
            if finer or schedule.tightest < 1:
                support = dual.support()
            # A support that a smaller ε does not thin out is of ties, and resolves nothing.
            retries, tied = 0, tied or support > schedule.tied * wider
            sparsity = tuning.CHEAP_ROW * len(dual.level.a) / dual.kernel.entries
            width = dual.threshold * eps * min(1.0, sparsity)
            if finer and (eps == self.reg or tied or support < tuning.NARROW_SUPPORT):
                ratio = len(finer[0].b) / len(dual.level.b)
                start = partial(dual.refined, finer.pop(0))
                support, width, wider = support * ratio, width / ratio, math.inf
            else:
                eps, wider = or_reg(eps / schedule.shrink), support
                start = partial(dual.at, eps)

    def finish(self, dual: S) -> Stages[S]:
        """The last stage, which claims optima until it has missed its goal `chances` times.

        The optimality test may be stricter than `error`, as it is for a model's rows. So each
        refusal brings a smaller goal and a wider kernel.
        """
        chances = self.chances
        for turn, goal in enumerate(tuning.LAST_GOALS):
            run = self._replace(slow_steps=math.inf) if turn else self
            dual = dual.at(self.reg, self.threshold + 5 * turn) if turn else dual
            reached = yield from run._converge(dual, goal * self.tol, last=True)
            yield claim(dual.point(), dual.error, dual.stage())
            if reached and (plan := dual.sparse_plan(self.tol)):
                yield claim(plan)
            if not (chances := chances - (not reached)):
                break
        return dual

    def watching(self, level: Level, leeway: float = 1.0) -> Self:
        """This run, but one that gives up once a stage has cost `leeway` exact plans."""
        steps = leeway * tuning.SLOW_STEPS * max(sum(level.cost.shape) / 1e4, 1.0) ** 0.5
        return self._replace(slow_steps=steps) if self.newton else self

    def _converge(self, dual: SemiDual, goal: float, last: bool) -> Stages[bool]:
        """Steps until the error is below `goal` on a fresh kernel, or stops falling."""
        patience = (60 if last else 15) * (1 if self.newton else 100)
        best, idle, slow_steps = math.inf, 0, self.slow_steps
        while idle < patience:
            if dual.drift() > (0.7 if dual.error < goal else 1):
                dual.rebuild(dual.potentials()[1])
            if dual.error < max(goal, tuning.LEAST_ERROR):
                return dual.error < goal
            if idle and dual.error > self.lost:
                raise Lost
            if slow_steps < 0:
                raise Crawling
            before = dual.error
            if self.newton:
                dual.newton_step(goal)
            else:
                dual.sinkhorn_step()
            slow_steps -= not dual.error < before / 2
            best, idle = (dual.error, 0) if dual.error < 0.9 * best else (best, idle + 1)
            yield Step(dual.error, point=held(dual.point())) if last else Step(1.0)
        return False


def with_masses(
    dual: SemiDual, base: Floats, u: Floats, v: Floats, tol: float, final: bool = False
) -> Plan | None:
    """The plan of a cloud with a few points so far out that their potentials cannot describe it.

    Its masses are diag(u) K diag(v), for the kernel of the column potentials `base`. None if
    rounding is not what the plan lacks, or if it spoils more than the costs' own would. Where
    most points lack digits, recentring does better, unless this plan is `final` for want of it.
    """
    (a, b, cost), plan, reg = dual.level[:3], dual.point(), dual.eps
    f, g = np.abs(plan.f), np.abs(plan.g)
    blur = RESOLUTION * (dot(a, f) / a.sum() + dot(b, g) / b.sum()) / reg
    usual = RESOLUTION * (centre(f, a) + centre(g, b)) / reg
    if not (final or usual < 0.01 * tol):
        return None
    if not (0.01 * tol < blur < tuning.FEW_IN_DOUBT and can_list(cost)):
        return None
    favour = np.log(np.maximum(v / np.median(v), 1.0))
    if (kernel := truncated_kernel(cost, base, favour, reg, LOSSLESS, cost.entries)) is None:
        return None
    rows, columns, entries = kernel.listed()
    masses, sizes = u[rows] * entries * v[columns], f[rows] + g[columns]
    huge = np.flatnonzero(sizes > DROWNS * reg)
    drowned = huge[sizes[huge] > DROWNS * np.abs(cost.at(rows[huge], columns[huge]))]
    if RESOLUTION * dot(masses[drowned], sizes[drowned]) > tol * reg * masses.sum():
        return None
    return Plan(plan.f, plan.g, Pairs(rows, columns, masses).where(masses > 0))


def staleness(kernel: GibbsKernel, change: Floats) -> float:
    """The kernel's drift at these log-scalings, which also reaches 1 before they can overflow."""
    return max(kernel.drift(change), np.abs(change).max() / tuning.LARGEST_SCALING)


def first_blur(lattice: Lattice, reg: float) -> float:
    """The first ε on a lattice, at which its rounds of steps need no guess."""
    eps = tuning.FIRST_BLUR * lattice.largest()
    return eps if eps > tuning.LATTICE.nearly * reg else reg


def balanced_threshold(tol: float) -> float:
    """The truncation threshold at which what a kernel leaves out stays below `tol`."""
    return 4 - math.log(min(max(tol, 1e-16), 1e-2))


def relaxed_threshold(tol: float) -> float:
    """The same, with room for the drift that free marginals allow."""
    return 10 + 1.3 * (balanced_threshold(tol) - 4)

"""The entropic barycentre: plans whose column sums all agree, and potentials with Σ wₖ gₖ = 0."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lpnet.backends.transport.entropic.anneal import converge
from lpnet.backends.transport.entropic.ascent import ROUGH, ROUGH_CUT, SHRINK, Ascent, final_cut
from lpnet.backends.transport.entropic.hessian import Sums
from lpnet.backends.transport.entropic.scaling import LARGEST_MOVE
from lpnet.backends.transport.levels import Level
from lpnet.backends.transport.provisional import is_quick
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Step, Steps
from lpnet.costs.kernels import DIVIDE, MULTIPLY
from lpnet.costs.tiles import typical_cost
from lpnet.linalg.operator import NormalEquations, Preconditioner, dot

_SOLVE_WORK = 2e9  # kernel entries that conjugate gradients may visit in one Newton step

Joint = tuple[Floats, Floats, Floats]
"""The barycentre, all the plans' f, joined, and their g as rows."""


def anneal_barycenter(
    plans: list[Level], weights: Floats, reg: float, tol: float, newton: bool
) -> Steps[Joint]:
    """Each level has a mass of one."""

    def point(state: Agreement) -> Callable[[], Joint]:
        joint = state.barycenter(), *state.potentials()
        return lambda: joint

    def so_far(state: Agreement) -> Joint:
        """A stage's barycentre, with plans at `reg` if there is time to fit them."""
        f, g = state.potentials()
        if not all(map(is_quick, plans)):
            return state.barycenter(), np.full(len(f), -np.inf), g
        return state.barycenter(), *Agreement(plans, weights, g, reg, ROUGH_CUT).potentials()

    g, eps = np.zeros((len(plans), len(plans[0].b))), typical_cost(plans[0].cost)
    while eps > reg:
        state = Agreement(plans, weights, g, eps, ROUGH_CUT)
        yield Step(1.0, iterations=0, point=partial(so_far, state))
        yield from converge(state, ROUGH, newton, None)
        yield Step(1.0, iterations=0, stage=f"ε = {eps:.1e}")
        g, eps = state.potentials()[1], eps / SHRINK
    for goal in (0.5 * tol, 1e-2 * tol):
        state = Agreement(plans, weights, g, reg, final_cut(tol))
        yield from converge(state, goal, newton, point)
        yield Step(state.error, iterations=0, point=point(state), converged=True)
        g = state.potentials()[1]
    return None


class Agreement(Ascent):
    """It is also the Hessian of its own Newton step, scaled by the columns' masses."""

    def __init__(
        self, plans: list[Level], weights: Floats, g: Floats, eps: float, cut: float
    ) -> None:
        self._w, self.shape = weights[:, None], (g.size, 1)
        super().__init__(plans, g, eps, cut)

    def potentials(self) -> tuple[Floats, Floats]:
        return np.concatenate(self._f), self._g + self.eps * self._change

    def barycenter(self) -> Floats:
        return self._mean(self._columns)

    def _mean(self, rows: Floats) -> Floats:
        return (self._w * rows).sum(axis=0)

    def _evaluate(self) -> None:
        self._sums = []
        for level, kernel, v in zip(self._plans, self._kernels, np.exp(self._change), strict=True):
            rows, columns = kernel.product(v, level.a, DIVIDE)
            self._sums.append(Sums(kernel, level.a, level.a / rows, v, columns * v))
        self._f = [s.kernel.f + self.eps * np.log(s.u) for s in self._sums]
        self._columns = np.array([s.columns for s in self._sums])
        self._missed = self._mean(self._columns) - self._columns
        self._gradient = self._w * self._missed
        self.error = float(np.abs(self._missed).sum(axis=1).max())
        terms = [(dot(s.a, f), dot(s.a, abs(f))) for s, f in zip(self._sums, self._f, strict=True)]
        self._value, size = self._mean(np.array(terms))
        self._noise = 1e-14 * (size + self.eps)

    def _scaling_move(self) -> Floats:
        logs = np.log(self._columns + 1e-6 * self.error / self._columns.shape[1] + 1e-100)
        return _within(self._mean(logs) - logs, self._cut / 3)

    def _newton_move(self, accuracy: float) -> Floats:
        sizes = self._columns.max(axis=0) + 1e-2 * self.error / self._columns.shape[1]
        self._scale, self._damped = sizes**-0.5, self._damping(self._missed, sizes)
        right = (self._gradient * self._scale).ravel()
        d = NormalEquations(self, sizes, 0.0).solve(right, accuracy)[0]
        d = d.reshape(self._columns.shape) * self._scale
        return _within(d - self._mean(d), LARGEST_MOVE)

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        d = y.reshape(self._columns.shape) * self._scale
        image = (self._columns + self._damped) * d
        for own, move, s in zip(image, d, self._sums, strict=True):
            own -= s.v * s.kernel.product(s.v * move, s.weights, MULTIPLY)[1]
        return np.zeros(1), (self._w * (image - self._mean(image)) * self._scale).ravel()

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """Each plan's diagonal, solved under the constraint on the potentials' mean."""
        own = np.array([np.maximum(s.columns - s.concentration, 0.0) for s in self._sums])
        ease = 1 / ((own + self._damped) * self._scale**2)
        shares = ease / self._mean(ease)

        def inverse(r: Floats) -> Floats:
            free = ease * r.reshape(ease.shape) / self._w
            return (free - shares * self._mean(free)).ravel()

        entries = sum(kernel.entries for kernel in self._kernels)
        yield Preconditioner(inverse, int(np.clip(_SOLVE_WORK / entries, 60, 1000)))


def _within(moves: Floats, reach: float) -> Floats:
    """Each column's moves are shortened together, which keeps their mean at zero."""
    return moves * (reach / np.maximum(np.abs(moves).max(axis=0), reach))

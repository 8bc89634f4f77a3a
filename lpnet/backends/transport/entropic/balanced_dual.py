"""The semi-dual of balanced entropic transport, and its steps.

The plan is diag(u) K diag(v), for the Gibbs kernel K. u = a / Kv makes the row sums exact, which
leaves the concave semi-dual bᵀ log v − aᵀ log Kv. With the column sums c, its steps are

    Sinkhorn:  log v += log(b / c)
    Newton:    log v += (diag(c) − Pᵀ diag(1/a) P + damping)⁻¹ (b − c)

The scalings are absorbed into the kernel before it goes stale.

Cuturi, "Sinkhorn distances: lightspeed computation of optimal transport"; Brauer, Clason, Lorenz
and Wirth, "A Sinkhorn–Newton method for entropic optimal transport".
"""

import numpy as np

from lpnet.backends.transport.entropic import tuning
from lpnet.backends.transport.entropic.eps_scaling import SemiDual, staleness, with_masses
from lpnet.backends.transport.entropic.hessian import LINKS, Hessian, PreconditionerState, Sums
from lpnet.backends.transport.entropic.rounds import Rounds
from lpnet.backends.transport.multiscale import Level, centre
from lpnet.backends.transport.problem import Plan
from lpnet.core.arrays import Floats
from lpnet.costs.cost import column_c_transform
from lpnet.costs.gibbs.choice import cheapest_kernel
from lpnet.costs.gibbs.kernel import DIVIDE, GibbsKernel
from lpnet.costs.gibbs.lattice import Lattice
from lpnet.costs.gibbs.separable import SeparableKernel
from lpnet.linalg.operator import NormalEquations, dot


class BalancedDual(SemiDual):
    def __init__(
        self, level: Level, g: Floats, state: PreconditionerState, eps: float, threshold: float
    ) -> None:
        """g lacks its term ε log b, which does not carry over to another ε or level."""
        self.level, self.eps, self.threshold, self._state = level, eps, threshold, state
        self._damping_factor = 1.0
        self._kept = 1.0  # the share of the error that the last of Newton's steps left
        self._drift: float | None = None
        self.rebuild(g + eps * np.log(level.b))

    def rebuild(self, g: Floats) -> None:
        g = g - centre(g, self.level.b)  # f takes up the shift, and neither drifts off
        self._g = g
        self.kernel = self._new_kernel(g)
        self._move_to(np.zeros(len(g)))

    def _new_kernel(self, g: Floats) -> GibbsKernel:
        return cheapest_kernel(self.level.cost, self.level.b, g, self.eps, self.threshold)

    def potentials(self) -> tuple[Floats, Floats]:
        return self.kernel.f + self.eps * np.log(self._sums.u), self._g + self.eps * self._change

    def point(self) -> Plan:
        return Plan(*self.potentials())

    def sparse_plan(self, tol: float) -> Plan | None:
        return with_masses(self, self._g, self._sums.u, self._sums.v, tol)

    def at(self, eps: float, threshold: float) -> "BalancedDual":
        g = self.potentials()[1] - self.eps * np.log(self.level.b)
        return BalancedDual(self.level, g, self._state, eps, threshold)

    def refined(self, finer: Level, threshold: float) -> "BalancedDual":
        g = finer.refined(self.potentials()[0], self.eps)
        return BalancedDual(finer, g, self._state, self.eps, threshold)

    def drift(self) -> float:
        if self._drift is None:
            self._drift = staleness(self.kernel, self._change)
        return self._drift

    def support(self) -> float:
        return 1 / self._sums.concentration.sum()

    def prefers(self, f: Floats) -> bool:
        """Whether f's c-transform is nearer the optimum than g is, as far as the kernel knows."""
        (a, b), sums, reach = self.level[:2], self._sums, tuning.LARGEST_SCALING
        u = np.exp(np.clip((f - self.kernel.f) / self.eps, -reach, reach))
        v = b / (self.kernel.product(sums.v, u * (a / sums.u), DIVIDE)[1] + 1e-100)
        return bool(np.abs(self.kernel.product(v, a, DIVIDE)[1] * v - b).sum() < self.error)

    def sinkhorn_step(self) -> None:
        b = self.level.b
        move = np.log(b / (self._sums.columns + 1e-300))
        # A column that must rise far would meet pairs that the kernel has left out.
        reach = self.threshold / 2 if self.kernel.truncated else tuning.LARGEST_MOVE
        if b[move > reach].sum() > 0.1 * self.error:
            f, rows = self.potentials()[0], np.arange(len(self.level.a))
            g = column_c_transform(self.level.cost, rows, f, self.eps)
            self.rebuild(g + self.eps * np.log(b))
        else:
            self._move_to(self._change + np.minimum(move, reach) * (self._sums.columns > 0))

    def smooth(self) -> None:
        """A coarser level's guess is rough from column to column, which Sinkhorn's steps mend."""
        for _ in range(tuning.SMOOTHING if self.kernel.truncated else 0):
            if self.drift() < 1:
                self.sinkhorn_step()

    def presolve(self, goal: float) -> bool:
        """Over-relaxed Sinkhorn steps, for as long as they are quick, to well below `goal`."""
        if self.kernel.entries >= tuning.CHEAP_PRODUCT:
            return False
        b, before = self.level.b, np.inf
        while goal / 2 < self.error < tuning.WORTHWHILE * before and self.drift() < 1:
            before = self.error
            if (self._sums.columns < b / 3).any():
                self.sinkhorn_step()
            else:
                self._move_to(self._change + tuning.OVERSHOOT * np.log(b / self._sums.columns))
        return True

    def newton_step(self, goal: float) -> None:
        a, b = self.level[:2]
        if (b - self._sums.columns)[self._sums.columns < b / 3].sum() > 0.01 * self.error:
            self.sinkhorn_step()  # starved columns, which Newton's method feeds too slowly
            if self.drift() > 1:
                self.rebuild(self.potentials()[1])
        gradient, error, (f, g) = b - self._sums.columns, self.error, self.potentials()
        value = dot(a, f) + dot(b, g)
        noise = 1e-15 * (dot(a, np.abs(f)) + dot(b, np.abs(g)))
        # The first term holds a cluster that is cut off from the rest to a move of about ten.
        damping = self._damping_factor * (0.1 * np.abs(gradient) + 1e-3 * error * b) + 1e-15 * b
        hessian = Hessian(self.level, self._sums, damping, self._state)
        accuracy = max(min(0.1, error**0.5), 0.3 * goal / max(error, goal))
        if self._state.needs == LINKS:  # while the error falls slowly, more would be wasted
            accuracy = max(accuracy, min(0.1, self._kept**2))
        d = NormalEquations(hessian, damping, 0.0).solve(gradient * hessian.scale, accuracy)[0]
        d *= hessian.scale
        longest = tuning.LARGEST_MOVE * max(tuning.DAMPING / self._damping_factor, 1.0)
        d = np.clip(d - dot(b, d), -longest, longest)
        d[self._sums.columns == 0] = 0.0  # nothing in the kernel would hold such a column back

        g, kernel, change = self._g, self.kernel, self._change
        wanted, length = tuning.ARMIJO * self.eps * dot(d, gradient), 1.0
        for _ in range(12):
            # A stale kernel would flatter the step, since it lacks the pairs that resist it.
            if (drift := staleness(kernel, change + length * d)) > 1.5:
                self.rebuild(g + self.eps * (change + length * d))
            else:
                self._g, self.kernel = g, kernel
                self._move_to(change + length * d)
                self._drift = drift
            # Near the end, the gain is lost in the value's rounding, and the error must decide.
            nearer = self.error < error * (1.0 if wanted < 10 * noise else 0.5)
            if nearer or self._value() - value > length * wanted + noise:
                break
            length /= 3
        self._kept = self.error / error
        # Along a chain of bins, small moves of each against the next add up to long ones.
        chain = self._kept > 0.25 and np.abs(d).max() > tuning.CHAIN_MOVE
        factor, least = self._damping_factor, tuning.CHAIN_DAMPING if chain else tuning.DAMPING
        self._damping_factor = max(factor / 2, least) if length == 1 else min(factor * 4, 1e4)

    def _move_to(self, change: Floats) -> None:
        a, v = self.level.a, np.exp(change)
        self._state.before_product(self.kernel)
        rows, columns = self.kernel.product(v, a, DIVIDE)
        self._change, self._sums = change, Sums(self.kernel, a, a / rows, v, columns * v)
        self._drift = None
        self.error = float(np.abs(self._sums.columns - self.level.b).sum())

    def _value(self) -> float:
        f, g = self.potentials()
        return dot(self.level.a, f) + dot(self.level.b, g)


class LatticeDual(BalancedDual):
    """On a lattice a product is so cheap that accelerated Sinkhorn steps beat Newton's."""

    def __init__(
        self, level: Level, lattice: Lattice, g: Floats, eps: float, threshold: float
    ) -> None:
        self._lattice, self._rounds = lattice, Rounds(lattice, np.ones(1))
        super().__init__(level, g, PreconditionerState(), eps, threshold)

    def at(self, eps: float, threshold: float) -> "LatticeDual":
        g = self._g + self.eps * (self._change - np.log(self.level.b))
        return LatticeDual(self.level, self._lattice, g, eps, threshold)

    def newton_step(self, goal: float) -> None:
        self._rounds.run(self, goal)

    def residual(self) -> tuple[Floats, Floats]:
        return np.log(self.level.b / (self._sums.columns + 1e-300)), self.level.b

    def missed(self) -> Floats:
        return self.level.b - self._sums.columns

    def advance(self, move: Floats) -> Floats:
        move = np.maximum(np.minimum(move, tuning.LARGEST_MOVE), -tuning.LARGEST_MOVE)
        change = self._change + move
        if np.abs(change).max() > tuning.LARGEST_SCALING / 2:
            self.rebuild(self._g + self.eps * change)
        else:
            self._move_to(change)
        return move

    def _new_kernel(self, g: Floats) -> GibbsKernel:
        return SeparableKernel(self._lattice, g, self.eps)

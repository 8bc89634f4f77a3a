"""One level at one ε: scale the kernel until its sums are the marginals.

The plan is diag(u) K diag(v). u = a / Kv always makes the row sums exact, which leaves the
concave semi-dual bᵀ log v − aᵀ log Kv, whose gradient is b less the column sums. The scalings are
absorbed into the kernel before it goes stale.
"""

import numpy as np

from lpnet.backends.transport.entropic.choice import cheapest_kernel
from lpnet.backends.transport.entropic.hessian import LINKS, Experience, Hessian, Sums
from lpnet.backends.transport.levels import Level, centre
from lpnet.core.arrays import Floats
from lpnet.costs.kernels import DIVIDE, Kernel
from lpnet.costs.pruned import PrunedKernel
from lpnet.costs.scans import column_potentials
from lpnet.linalg.operator import NormalEquations, dot

LARGEST_MOVE = 30.0  # of a log-scaling, in one step
LARGEST_SCALING = 100.0  # of a log-scaling in all; its square must not overflow
ARMIJO = 0.1  # the share of its first-order gain that a step must keep
_CAUTION, _LEAST_CAUTION = 0.3, 1e-5  # the least damping, and the same while long moves gain little
_LONG_MOVE = 5.0
_QUICK = 0.93  # the share of the error that a worthwhile Sinkhorn step leaves
_OVERSHOOT = 1.5  # of Sinkhorn's step
_SMOOTHING = 2  # steps; they save one of Newton's, which is dearer only on a pruned kernel
_TINY = 1e-300


class Scaling:
    def __init__(
        self, level: Level, g: Floats, eps: float, cut: float, experience: Experience
    ) -> None:
        """Entries below exp(−cut) of their row's largest may be left out."""
        self.level, self.eps, self._cut, self.experience = level, eps, cut, experience
        self._caution = 1.0
        self._kept = 1.0  # the share of the error that the last of Newton's steps left
        self._drift: float | None = None
        self.rebuild(g)

    def rebuild(self, g: Floats) -> None:
        g = g - centre(g, self.level.b)  # f takes up the shift, and neither drifts off
        self._g, self.kernel = g, cheapest_kernel(self.level, g, self.eps, self._cut)
        self._move_to(np.zeros(len(g)))

    def potentials(self) -> tuple[Floats, Floats]:
        """f and g, with P = exp((f ⊕ g − C) / ε)."""
        return self.kernel.f + self.eps * np.log(self._sums.u), self._g + self.eps * self._change

    def factors(self) -> tuple[Floats, Floats, Floats]:
        """The kernel's column potentials, u and v."""
        return self._g, self._sums.u, self._sums.v

    def drift(self) -> float:
        if self._drift is None:
            self._drift = _drift(self.kernel, self._change)
        return self._drift

    def partners(self) -> float:
        """How many columns share a row's mass, in effect."""
        return 1 / self._sums.concentration.sum()

    def sinkhorn_step(self) -> None:
        b = self.level.b
        move = np.log(b / (self._sums.columns + _TINY))
        # A column that must rise far would meet pairs that the kernel has left out.
        reach = self._cut / 2 if isinstance(self.kernel, PrunedKernel) else LARGEST_MOVE
        if b[move > reach].sum() > 0.1 * self.error:
            f, rows = self.potentials()[0], np.arange(len(self.level.a))
            g = column_potentials(self.level.cost, rows, f, self.eps)
            self.rebuild(g + self.eps * np.log(b))
        else:
            self._move_to(self._change + np.minimum(move, reach) * (self._sums.columns > 0))

    def smooth(self) -> None:
        """A coarser level's guess is rough from column to column, which Sinkhorn's steps mend."""
        for _ in range(_SMOOTHING if isinstance(self.kernel, PrunedKernel) else 0):
            if self.drift() < 1:
                self.sinkhorn_step()

    def relax(self, goal: float) -> None:
        """Over-relaxed Sinkhorn steps, for as long as they are quick, to well below `goal`."""
        b, before = self.level.b, np.inf
        while goal / 2 < self.error < _QUICK * before and self.drift() < 1:
            before = self.error
            if (self._sums.columns < b / 3).any():
                self.sinkhorn_step()
            else:
                self._move_to(self._change + _OVERSHOOT * np.log(b / self._sums.columns))

    def newton_step(self, goal: float) -> None:
        """A damped step, accurate enough for an error of `goal` but no more."""
        a, b = self.level[:2]
        if (b - self._sums.columns)[self._sums.columns < b / 3].sum() > 0.01 * self.error:
            self.sinkhorn_step()  # starved columns, which Newton's method feeds too slowly
            if self.drift() > 1:
                self.rebuild(self.potentials()[1])
        gradient, error, (f, g) = b - self._sums.columns, self.error, self.potentials()
        value = dot(a, f) + dot(b, g)
        noise = 1e-15 * (dot(a, np.abs(f)) + dot(b, np.abs(g)))
        # The first term holds a cluster that is cut off from the rest to a move of about ten.
        damping = self._caution * (0.1 * np.abs(gradient) + 1e-3 * error * b) + 1e-15 * b
        hessian = Hessian(self.level, self._sums, damping, self.experience)
        accuracy = max(min(0.1, error**0.5), 0.3 * goal / max(error, goal))
        if self.experience.needs == LINKS:  # while the error falls slowly, more would be wasted
            accuracy = max(accuracy, min(0.1, self._kept**2))
        d = NormalEquations(hessian, damping, 0.0).solve(gradient * hessian.scale, accuracy)[0]
        d *= hessian.scale
        longest = LARGEST_MOVE * max(_CAUTION / self._caution, 1.0)
        d = np.clip(d - dot(b, d), -longest, longest)
        d[self._sums.columns == 0] = 0.0  # nothing in the kernel would hold such a column back

        g, kernel, change = self._g, self.kernel, self._change
        wanted, length = ARMIJO * self.eps * dot(d, gradient), 1.0
        for _ in range(12):
            # A stale kernel would flatter the step, since it lacks the pairs that resist it.
            if (drift := _drift(kernel, change + length * d)) > 1.5:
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
        least = _LEAST_CAUTION if self._kept > 0.25 and np.abs(d).max() > _LONG_MOVE else _CAUTION
        self._caution = (
            max(self._caution / 2, least) if length == 1 else min(self._caution * 4, 1e4)
        )

    def _move_to(self, change: Floats) -> None:
        a, v = self.level.a, np.exp(change)
        self.experience.before_product(self.kernel)
        rows, columns = self.kernel.product(v, a, DIVIDE)
        self._change, self._sums = change, Sums(self.kernel, a, a / rows, v, columns * v)
        self._drift = None
        self.error = float(np.abs(self._sums.columns - self.level.b).sum())

    def _value(self) -> float:
        f, g = self.potentials()
        return dot(self.level.a, f) + dot(self.level.b, g)


def _drift(kernel: Kernel, change: Floats) -> float:
    return max(kernel.drift(change), np.abs(change).max() / LARGEST_SCALING)

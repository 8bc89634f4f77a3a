"""One level at one ε: scale the kernel until its sums are the marginals.

The plan is diag(u) K diag(v). u = a / Kv always makes the row sums exact, which leaves the
concave semi-dual bᵀ log v − aᵀ log Kv, whose gradient is b less the column sums. The scalings are
absorbed into the kernel before it goes stale.
"""

import numpy as np

from lpnet.backends.entropic.hessian import Experience, Hessian, Sums
from lpnet.backends.transport.levels import Level
from lpnet.core.arrays import Floats
from lpnet.core.limits import available_memory, require_memory
from lpnet.costs.grid import GridCost, GridKernel
from lpnet.costs.kernels import DIVIDE, Kernel, PrunedKernel, pruned, whole
from lpnet.costs.matrices import SparseCost
from lpnet.costs.scans import column_potentials
from lpnet.linalg.normal import NormalEquations, dot

_PRUNED_SHARE = 0.2  # of the pairs; above it, a dense product is the faster
_UNSTORED_SHARE = 0.1  # the same, where a dense product would compute each cost anew
_MOST_PAIRS = 5e7  # 600 MB, for a cost that is not stored
_BYTES = 100  # per pair, for two kernels and a preconditioner
_SMALL = 1 << 20  # entries of a kernel that is stored even where its cost is not
LARGEST_MOVE = 30.0  # of a log-scaling, in one step
LARGEST_SCALING = 100.0  # of a log-scaling in all; its square must not overflow
ARMIJO = 0.1  # the share of its first-order gain that a step must keep
_TINY = 1e-300


class Scaling:
    def __init__(
        self, level: Level, g: Floats, eps: float, cut: float, experience: Experience
    ) -> None:
        """Entries below exp(−cut) of their row's largest may be left out."""
        self.level, self.eps, self._cut, self.experience = level, eps, cut, experience
        self._caution = 1.0
        self.rebuild(g)

    def rebuild(self, g: Floats) -> None:
        self._g, self.kernel = g, cheapest_kernel(self.level, g, self.eps, self._cut)
        self._move_to(np.zeros(len(g)))

    def potentials(self) -> tuple[Floats, Floats]:
        """f and g, with P = exp((f ⊕ g − C) / ε)."""
        return self.kernel.f + self.eps * np.log(self._sums.u), self._g + self.eps * self._change

    def drift(self) -> float:
        return _drift(self.kernel, self._change)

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

    def newton_step(self, goal: float) -> None:
        """A damped step, accurate enough for an error of `goal` but no more."""
        b = self.level.b
        if (b - self._sums.columns)[self._sums.columns < b / 3].sum() > 0.01 * self.error:
            self.sinkhorn_step()  # starved columns, which Newton's method feeds too slowly
            if self.drift() > 1:
                self.rebuild(self.potentials()[1])
        gradient, error, value = b - self._sums.columns, self.error, self._value()
        # The first term holds a cluster that is cut off from the rest to a move of about ten.
        damping = self._caution * (0.1 * np.abs(gradient) + 1e-3 * error * b) + 1e-15 * b
        hessian = Hessian(self.level, self._sums, damping, self.experience)
        accuracy = max(min(0.1, error**0.5), 0.3 * goal / max(error, goal))
        d = NormalEquations(hessian, damping, 0.0).solve(gradient * hessian.scale, accuracy)[0]
        d *= hessian.scale
        d = np.clip(d - dot(b, d), -LARGEST_MOVE, LARGEST_MOVE)
        d[self._sums.columns == 0] = 0.0  # nothing in the kernel would hold such a column back

        g, kernel, change = self._g, self.kernel, self._change
        wanted, length = ARMIJO * self.eps * dot(d, gradient), 1.0
        noise = 1e-15 * sum(map(dot, self.level[:2], map(np.abs, self.potentials())))
        for _ in range(12):
            # A stale kernel would flatter the step, since it lacks the pairs that resist it.
            if _drift(kernel, change + length * d) > 1.5:
                self.rebuild(g + self.eps * (change + length * d))
            else:
                self._g, self.kernel = g, kernel
                self._move_to(change + length * d)
            # Near the end, the gain is lost in the value's rounding, and the error must decide.
            gained = self._value() - value > length * wanted + noise
            if gained or self.error < error * (1.0 if wanted < 10 * noise else 0.5):
                break
            length /= 3
        self._caution = max(self._caution / 2, 0.3) if length == 1 else min(self._caution * 4, 1e4)

    def _move_to(self, change: Floats) -> None:
        a, v = self.level.a, np.exp(change)
        rows, columns = self.kernel.product(v, a, DIVIDE)
        self._change, self._sums = change, Sums(self.kernel, a, a / rows, v, columns * v)
        self.error = float(np.abs(self._sums.columns - self.level.b).sum())

    def _value(self) -> float:
        f, g = self.potentials()
        return dot(self.level.a, f) + dot(self.level.b, g)


def _drift(kernel: Kernel, change: Floats) -> float:
    return max(kernel.drift(change), np.abs(change).max() / LARGEST_SCALING)


def cheapest_kernel(level: Level, g: Floats, eps: float, cut: float) -> Kernel:
    """The cheapest kernel to multiply with, among those that fit in memory."""
    cost, store = level.cost, level.cost.stored or level.cost.entries <= _SMALL
    # A light column's pairs are small beside their rows, but they are all that it has.
    favour = np.maximum(-np.log(level.b * len(level.b)), 0.0)
    if isinstance(cost, SparseCost):
        budget = float(cost.entries * cost.shape[0])  # enough for any part of the rows
    elif store:
        budget = _PRUNED_SHARE * cost.entries
    else:
        budget = min(_UNSTORED_SHARE * cost.entries, _MOST_PAIRS, available_memory() / _BYTES)
    if isinstance(cost, GridCost) and not store and 2 * cost.separable_entries < cost.entries:
        budget = min(budget, cost.separable_entries)
        return pruned(cost, g, favour, eps, cut, budget) or GridKernel(cost, g, eps)
    if kernel := pruned(cost, g, favour, eps, cut, budget):
        return kernel
    if store:
        advice = "use a PointCloud, a Grid or a sparse cost, or leave reg out"
        require_memory(8 * cost.entries, "a dense {} × {} kernel".format(*cost.shape), advice)
    return whole(cost, g, eps, store)

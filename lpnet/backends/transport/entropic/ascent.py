"""Damped Newton ascent on a concave semi-dual, for the problems whose marginals are not fixed.

A step is Sinkhorn's, then g += t ε (H + damping)⁻¹ gradient, projected onto the allowed g. The
length t = 1, 1/3, 1/9, … is the first that passes Armijo's test, and the damping factors follow
its success as in Levenberg and Marquardt's method.
"""

from abc import abstractmethod

import numpy as np

from lpnet.backends.transport.entropic import tuning
from lpnet.backends.transport.entropic.eps_scaling import SemiDual
from lpnet.backends.transport.multiscale import Level
from lpnet.core.arrays import Floats
from lpnet.costs.gibbs.choice import cheapest_kernel
from lpnet.costs.gibbs.kernel import GibbsKernel


class Ascent(SemiDual):
    """Column potentials g + ε × change, with one row for each plan.

    `_evaluate` sets `error`, and the semi-dual's `_value`, its `_noise` and its `_gradient`.
    """

    _value: float
    _noise: float
    _gradient: Floats

    def __init__(self, plans: list[Level], g: Floats, eps: float, threshold: float) -> None:
        self._plans, self.level, self.eps, self.threshold = plans, plans[0], eps, threshold
        self._damping_factor = 1.0
        self._far_damping_factor = 1.0  # raised only by long moves that fail
        self._cut_short = False  # whether any step has been
        self.rebuild(g)

    @abstractmethod
    def _evaluate(self) -> None: ...

    @abstractmethod
    def _scaling_move(self) -> Floats:
        """Sinkhorn's step, no longer than the kernels can follow."""

    @abstractmethod
    def _newton_move(self, accuracy: float) -> Floats: ...

    def _allowed(self, change: Floats) -> Floats:
        return change

    def _new_kernels(self) -> list[GibbsKernel]:
        """One for each plan, or one for them all."""
        return [
            cheapest_kernel(level.cost, level.b, own, self.eps, self.threshold)
            for level, own in zip(self._plans, self._g, strict=True)
        ]

    def _by_kernel(self, per_plan: Floats) -> Floats:
        return per_plan.reshape(len(self._kernels), -1)

    def rebuild(self, g: Floats) -> None:
        self._g = g.reshape(len(self._plans), -1)
        self._kernels = self._new_kernels()
        self.kernel, self._change = self._kernels[0], self._allowed(np.zeros(self._g.shape))
        self._evaluate()

    def drift(self) -> float:
        """Columns that share no row may come to do so, so a truncated kernel counts every move."""
        drifts = (
            np.ptp(own) / (self.threshold / 3) if kernel.truncated else kernel.drift(own)
            for kernel, own in zip(self._kernels, self._by_kernel(self._change), strict=True)
        )
        return max(np.abs(self._change).max() / tuning.LARGEST_SCALING, *drifts)

    def sinkhorn_step(self) -> None:
        self._move_to(self._allowed(self._change + self._scaling_move()))

    def newton_step(self, goal: float) -> None:
        """Sinkhorn's step, which feeds starved columns, and then a damped one of Newton's."""
        self.sinkhorn_step()
        error, value, noise, gradient = self.error, self._value, self._noise, self._gradient
        if error < goal:
            return
        d = self._newton_move(max(min(0.1, 10 * error**0.5), 0.3 * goal / error))
        g, kernels, change = self._g, self._kernels, self._change
        for length in (*3.0 ** -np.arange(10), 0.0):
            self._g, self._kernels, self.kernel = g, kernels, kernels[0]
            trial = self._allowed(change + length * d)
            wanted = tuning.ARMIJO * self.eps * max(float((gradient * (trial - change)).sum()), 0.0)
            self._move_to(trial)
            # Near the end, the gain is lost in the value's rounding, and the error must decide.
            gain = self._value - value
            if gain > wanted + noise or (gain > -noise and self.error < error):
                break
        self._damping_factor = _adapted(self._damping_factor, length == 1)
        self._cut_short = self._cut_short or length < 1
        # A short step fails at a kink of the penalty, where damping long moves would not help.
        short = length == 1 or np.abs(d).max() < tuning.LONG_MOVE
        self._far_damping_factor = _adapted(self._far_damping_factor, short)

    def _damping(self, gradient: Floats, sizes: Floats) -> Floats:
        """The first term holds a cluster that is cut off from the rest to a bounded move."""
        even = 1e-3 * self._damping_factor * self.error + 1e-15
        return 0.1 * self._far_damping_factor * np.abs(gradient) + even * sizes

    def _move_to(self, change: Floats) -> None:
        self._change = change
        if self.drift() > 1.5:
            self.rebuild(self._g + self.eps * change)
        else:
            self._evaluate()


def _adapted(damping_factor: float, success: bool) -> float:
    return max(damping_factor / 3, 0.03) if success else min(damping_factor * 4, 1e4)

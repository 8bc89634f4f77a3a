"""Ascent on a concave semi-dual at one ε, for the problems whose marginals are not fixed."""

from abc import ABC, abstractmethod

import numpy as np

from lpnet.backends.transport.entropic.choice import cheapest_kernel
from lpnet.backends.transport.entropic.scaling import ARMIJO, LARGEST_SCALING
from lpnet.backends.transport.levels import Level
from lpnet.core.arrays import Floats
from lpnet.costs.pruned import PrunedKernel

SHRINK = 3.0  # of ε, from one stage to the next
ROUGH, ROUGH_CUT = 2e-3, 14.0  # the error at which a stage before the last ends, and its cut
_LONG_MOVE = 2.0  # in units of ε


def final_cut(tol: float) -> float:
    """The cut at which what a kernel leaves out stays below `tol`, even once it has drifted."""
    return 10 - 1.3 * float(np.log(min(max(tol, 1e-16), 1e-2)))


class Ascent(ABC):
    """Column potentials g + ε × change, with one row and one kernel for each plan.

    `_evaluate` sets `error`, and the semi-dual's `_value`, its `_noise` and its `_gradient`.
    """

    error: float
    _value: float
    _noise: float
    _gradient: Floats

    def __init__(self, plans: list[Level], g: Floats, eps: float, cut: float) -> None:
        self._plans, self.eps, self._cut, self._caution = plans, eps, cut, 1.0
        self._far_caution = 1.0  # as `_caution`, but raised only by long moves that fail
        self._cut_short = False  # whether any step has been
        self.rebuild(g)

    @abstractmethod
    def potentials(self) -> tuple[Floats, Floats]:
        """f and g, with P = exp((f ⊕ g − C) / ε)."""

    @abstractmethod
    def _evaluate(self) -> None: ...

    @abstractmethod
    def _scaling_move(self) -> Floats:
        """Sinkhorn's step, no longer than the kernels can follow."""

    @abstractmethod
    def _newton_move(self, accuracy: float) -> Floats: ...

    def _allowed(self, change: Floats) -> Floats:
        return change

    def rebuild(self, g: Floats) -> None:
        self._g = g.reshape(len(self._plans), -1)
        self._kernels = [
            cheapest_kernel(level, own, self.eps, self._cut)
            for level, own in zip(self._plans, self._g, strict=True)
        ]
        self._change = self._allowed(np.zeros(self._g.shape))
        self._evaluate()

    def drift(self) -> float:
        """Columns that share no row may come to do so, so a pruned kernel counts every move."""
        return max(
            np.abs(self._change).max() / LARGEST_SCALING,
            *(
                np.ptp(own) / (self._cut / 3) if isinstance(k, PrunedKernel) else k.drift(own)
                for k, own in zip(self._kernels, self._change, strict=True)
            ),
        )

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
            self._g, self._kernels = g, kernels
            trial = self._allowed(change + length * d)
            wanted = ARMIJO * self.eps * max(float((gradient * (trial - change)).sum()), 0.0)
            self._move_to(trial)
            # Near the end, the gain is lost in the value's rounding, and the error must decide.
            gain = self._value - value
            if gain > wanted + noise or (gain > -noise and self.error < error):
                break
        self._caution = max(self._caution / 3, 0.03) if length == 1 else min(self._caution * 4, 1e4)
        self._cut_short = self._cut_short or length < 1
        # A short step fails at a kink of the law, and holding back the long moves would not help.
        short = length == 1 or np.abs(d).max() < _LONG_MOVE
        self._far_caution = (
            max(self._far_caution / 3, 0.03) if short else min(self._far_caution * 4, 1e4)
        )

    def _damping(self, gradient: Floats, sizes: Floats) -> Floats:
        """The first term holds a cluster that is cut off from the rest to a bounded move."""
        even = 1e-3 * self._caution * self.error + 1e-15
        return 0.1 * self._far_caution * np.abs(gradient) + even * sizes

    def _move_to(self, change: Floats) -> None:
        self._change = change
        if self.drift() > 1.5:
            self.rebuild(self._g + self.eps * change)
        else:
            self._evaluate()

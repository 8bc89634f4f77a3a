"""The entropic barycentre's semi-dual, for ε-scaling.

The dual asks for Σ wₖ gₖ = 0. For the column sums cₖ, its gradient by gₖ is wₖ (Σ wₗ cₗ − cₖ),
and Sinkhorn's step is gₖ += ε (Σ wₗ log cₗ − log cₖ). On a lattice, rounds of such steps,
accelerated, take the place of Newton's for as long as they make headway.

Benamou, Carlier, Cuturi, Nenna and Peyré, "Iterative Bregman projections for regularized
transportation problems".
"""

from collections.abc import Iterator

import numpy as np

from lpnet.backends.transport.entropic import tuning
from lpnet.backends.transport.entropic.ascent import Ascent
from lpnet.backends.transport.entropic.hessian import Sums
from lpnet.backends.transport.entropic.rounds import Rounds
from lpnet.backends.transport.multiscale import Level
from lpnet.core.arrays import Floats
from lpnet.core.jit import vector_kernel
from lpnet.costs.gibbs.kernel import DIVIDE, MULTIPLY, GibbsKernel
from lpnet.costs.gibbs.lattice import Lattice
from lpnet.costs.gibbs.separable import SeparableKernel
from lpnet.linalg.operator import NormalEquations, Preconditioner, dot

Joint = tuple[Floats, Floats, Floats]
"""The barycentre, all the plans' f, joined, and their g as rows."""


class BarycenterDual(Ascent):
    """It is also the Hessian of its own Newton step, scaled by the columns' masses."""

    def __init__(
        self,
        plans: list[Level],
        weights: Floats,
        lattice: Lattice | None,
        g: Floats,
        eps: float,
        threshold: float,
    ) -> None:
        """`lattice` has a copy for each plan."""
        if lattice and eps < tuning.LEAST_BARYCENTER_BLUR * max(lattice.rates):
            lattice = None
        self._w, self._lattice, self.shape = weights, lattice, (g.size, 1)
        self._rounds, self._slow_rounds = Rounds(lattice, weights) if lattice else None, 0
        super().__init__(plans, g, eps, threshold)

    def potentials(self) -> tuple[Floats, Floats]:
        f = np.concatenate([s.kernel.f + self.eps * np.log(s.u) for s in self._sums])
        return f, self._g + self.eps * self._change

    def point(self) -> Joint:
        return self._x, *self.potentials()

    def at(self, eps: float, threshold: float) -> "BarycenterDual":
        g = self._g + self.eps * self._change
        return BarycenterDual(self._plans, self._w, self._lattice, g, eps, threshold)

    def newton_step(self, goal: float) -> None:
        if self._rounds is None:
            super().newton_step(goal)
            return
        before = self.error
        self._rounds.run(self, goal)
        self._slow_rounds += not self.error < max(goal, tuning.HEADWAY * before)
        if self._slow_rounds > tuning.SLOW_ROUNDS:
            self._lattice = self._rounds = None
            self.rebuild(self._g + self.eps * self._change)

    def residual(self) -> tuple[Floats, Floats]:
        return self._scaling_move().ravel(), self._x

    def missed(self) -> Floats:
        return self._missed.ravel()

    def advance(self, move: Floats) -> Floats:
        self._move_to(self._change + self._centred(move, self._reach()))
        return move

    def _reach(self) -> float:
        return self.threshold / 3 if self._lattice is None else tuning.LARGEST_MOVE

    def _new_kernels(self) -> list[GibbsKernel]:
        self._masses = [level.a for level in self._plans]  # of each kernel's rows
        if self._lattice is None:
            return super()._new_kernels()
        self._masses = [np.concatenate(self._masses)]
        return [SeparableKernel(self._lattice, self._g.ravel(), self.eps)]

    def _mean(self, rows: Floats) -> Floats:
        return np.einsum("k,kj->j", self._w, rows)

    def _centred(self, moves: Floats, reach: float) -> Floats:
        """In place, and as rows: moves with a mean of zero, and none longer than `reach`."""
        moves = moves.reshape(self._g.shape)
        _centre(self._w, reach, moves, np.zeros((2, moves.shape[1])))
        return moves

    def _evaluate(self) -> None:
        sums, scalings = [], self._by_kernel(np.exp(self._change))
        for a, kernel, v in zip(self._masses, self._kernels, scalings, strict=True):
            rows, columns = kernel.product(v, a, DIVIDE)
            sums.append(Sums(kernel, a, a / rows, v, columns * v))
        self._sums = sums  # only when whole, as a product may be stopped
        self._columns = np.concatenate([s.columns for s in self._sums]).reshape(self._g.shape)
        self._x = self._mean(self._columns)
        self._missed = self._x - self._columns
        self.error = float(np.abs(self._missed).sum(axis=1).max())
        if self._lattice is None:  # only Newton's steps need the rest
            self._gradient, f = self._w[:, None] * self._missed, self.potentials()[0]
            masses = np.concatenate(
                [w * level.a for w, level in zip(self._w, self._plans, strict=True)]
            )
            self._value, self._noise = dot(masses, f), 1e-14 * (dot(masses, np.abs(f)) + self.eps)

    def _scaling_move(self) -> Floats:
        logs = np.log(self._columns + (1e-6 * self.error / len(self._x) + 1e-100))
        return self._centred(-logs, self._reach())

    def _newton_move(self, accuracy: float) -> Floats:
        sizes = self._columns.max(axis=0) + 1e-2 * self.error / self._columns.shape[1]
        self._scale, self._damped = sizes**-0.5, self._damping(self._missed, sizes)
        right = (self._gradient * self._scale).ravel()
        d = NormalEquations(self, sizes, 0.0).solve(right, accuracy)[0]
        return self._centred(d.reshape(self._g.shape) * self._scale, tuning.LARGEST_MOVE)

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        d = y.reshape(self._columns.shape) * self._scale
        image = (self._columns + self._damped) * d
        for own, move, s in zip(image, d, self._sums, strict=True):
            own -= s.v * s.kernel.product(s.v * move, s.weights, MULTIPLY)[1]
        return np.zeros(1), (self._w[:, None] * (image - self._mean(image)) * self._scale).ravel()

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """Each plan's diagonal, solved under the constraint on the potentials' mean."""
        own = np.array([np.maximum(s.columns - s.concentration, 0.0) for s in self._sums])
        ease = 1 / ((own + self._damped) * self._scale**2)
        shares = ease / self._mean(ease)

        def inverse(r: Floats) -> Floats:
            free = ease * r.reshape(ease.shape) / self._w[:, None]
            return (free - shares * self._mean(free)).ravel()

        entries = sum(kernel.entries for kernel in self._kernels)
        yield Preconditioner(inverse, int(np.clip(tuning.SOLVE_WORK / entries, 60, 1000)))


@vector_kernel
def _centre(w: Floats, reach: float, moves: Floats, work: Floats) -> None:
    """Each column's moves are shortened together, which keeps their mean at zero."""
    mean, longest = work[0], work[1]
    for k in range(len(w)):
        for j in range(len(mean)):
            mean[j] += w[k] * moves[k, j]
    for k in range(len(w)):
        for j in range(len(mean)):
            moves[k, j] -= mean[j]
            longest[j] = abs(moves[k, j]) if abs(moves[k, j]) > longest[j] else longest[j]
    for k in range(len(w)):
        for j in range(len(mean)):
            moves[k, j] *= reach / longest[j] if longest[j] > reach else 1.0

"""Rounds of accelerated Sinkhorn steps, which take the place of Newton's on a lattice.

Sinkhorn's step mends what is finer than the kernel's width √ε, and hardly moves what is smooth.
For a smooth change d of the log-scalings, and the columns' masses b, the Hessian is about

    dᵀ H d ≈ (ε / 2) Σⱼ bⱼ ‖∇dⱼ‖².

So each step also solves with that form on the grid's lowest cosines, as a coarse level would.
Anderson's extrapolation makes up for the rest, such as the stretching of the transport map. A step
that raises the error and lowers the dual is undone, and the extrapolation starts anew.
"""

import math
from typing import Protocol

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotrf, dpotrs

from lpnet.backends.transport.entropic.anderson import Anderson
from lpnet.core.arrays import Floats
from lpnet.costs.gibbs.lattice import Lattice
from lpnet.linalg.threads import threads_for

_ROUND = 25  # steps that count as one of Newton's, and after which their progress is judged
_SETBACK = 3.0  # a step that multiplies the error by this is undone, even if the dual gains
_NEAR = 0.3  # the error from which the cosines join in; further off, the form above is wrong
_STRENGTH = 0.6  # of their step; the full one overshoots where the map shrinks
_LONGEST = 8.0  # of their moves, in units of ε; a longer one outruns the form
_FLOOR = 0.1  # of the mean mass, added to every pixel; with less, light regions run off
_WIDTHS = 3.0  # of the kernel, in the shortest half wave; shorter ones save few steps
_LEAST_WAVES = 4  # along the longest axis; fewer save less than they cost
_MOST_WAVES = 40  # along any axis, whose pixels each hold a product for every two of them
_MOST_MODES = 1000  # their factorisation and its solves would outweigh the products


class Scaling(Protocol):
    """An iterate of Sinkhorn's method, with one plan or several that share their column masses."""

    eps: float
    error: float

    def residual(self) -> tuple[Floats, Floats]:
        """Sinkhorn's step, plan after plan, and the columns' masses."""

    def missed(self) -> Floats:
        """The mass that each column lacks, plan after plan."""

    def advance(self, move: Floats) -> Floats:
        """Add to the log-scalings as much of `move` as is safe, and return that."""


class Rounds:
    """Those of one stage. `lattice` has a copy for each plan, and each plan has a weight."""

    def __init__(self, lattice: Lattice, weights: Floats) -> None:
        self._lattice, self._weights = lattice, weights[:, None]
        self._anderson, self._taken = Anderson(len(lattice.columns)), np.zeros(len(lattice.columns))
        self._cosines: Cosines | None = None
        self._flops = 2 * len(lattice.columns) * sum(lattice.shape)  # of a product, about
        self._near, self._strength = False, _STRENGTH

    def run(self, iterate: Scaling, goal: float) -> None:
        """One round, which ends early if it reaches the goal."""
        for _ in range(_ROUND):
            if (before := iterate.error) < goal:
                return
            (step, masses), missed = iterate.residual(), iterate.missed()
            if not self._near and before < _NEAR:
                self._near, waves = True, _waves(self._lattice, iterate.eps)
                if max(waves) >= _LEAST_WAVES:
                    with threads_for(self._flops):
                        self._cosines = Cosines(self._lattice, waves, masses, iterate.eps)
                    self._anderson.forget()
            if self._cosines is not None:
                with threads_for(self._flops):
                    smooth = self._cosines.solve(missed)
                step += smooth * (self._strength / max(np.abs(smooth).max() / _LONGEST, 1.0))
            roots, plain = np.sqrt(self._weights * masses).ravel(), self._anderson.is_empty()
            self._taken = iterate.advance(self._anderson.move(step, roots, self._taken))
            if iterate.error <= before:
                continue
            # The dual's gain, by the trapezoid rule, has none of the rounding of its two values.
            slopes = (self._taken * (missed + iterate.missed())).reshape(len(self._weights), -1)
            if not (iterate.error < _SETBACK * before and (self._weights * slopes).sum() > 0):
                iterate.advance(-self._taken)
                self._anderson.forget()
                self._strength /= 2 if plain else 1


class Cosines:
    """The Hessian's form on the products of each axis's lowest cosines, factorised."""

    def __init__(self, lattice: Lattice, waves: list[int], masses: Floats, eps: float) -> None:
        self._lattice, self._pixels = lattice, math.prod(lattice.shape)
        self._bases, values, slopes = [], [], []
        for side, count, rate in zip(lattice.shape, waves, lattice.rates, strict=True):
            frequencies = np.arange(count) * (np.pi / side)
            angles = (np.arange(side)[:, None] + 0.5) * frequencies
            self._bases.append(np.cos(angles))
            values.append(_pairs(self._bases[-1]))
            slopes.append(_pairs(np.sin(angles) * (frequencies * math.sqrt(eps / rate / 2))))
        density = np.full(self._pixels, _FLOOR / self._pixels)
        density[lattice.columns[: len(masses)] // lattice.copies] += masses
        axes, size = len(waves), math.prod(waves)
        form = sum(
            _analysed(density, [*values[:k], slopes[k], *values[k + 1 :]]) for k in range(axes)
        )
        order = *range(0, 2 * axes, 2), *range(1, 2 * axes, 2)
        form = np.reshape(form, np.repeat(waves, 2)).transpose(order).reshape(size, size)
        form[0, 0] = 1.0  # the constant has no slope, and no part in what the columns lack
        self._factor = dpotrf(form.T, overwrite_a=True)[0]

    def solve(self, missed: Floats) -> Floats:
        image = np.zeros(self._lattice.copies * self._pixels)
        image[self._lattice.columns] = missed
        amplitudes = _analysed(image, self._bases).reshape(self._lattice.copies, -1)
        image = dpotrs(self._factor, amplitudes.T)[0].T
        for basis in reversed(self._bases):
            image = dgemm(1.0, image.reshape(-1, basis.shape[1]).T, basis.T, trans_a=True).T
        return image.ravel()[self._lattice.columns]


def _waves(lattice: Lattice, eps: float) -> list[int]:
    """The number of cosines along each axis. A smaller grid affords fewer."""
    sides = np.array(lattice.shape)
    wanted = sides * np.sqrt(np.array(lattice.rates) / eps) / _WIDTHS
    waves = np.clip(wanted, 1, np.minimum(sides / 2 + 0.5, _MOST_WAVES))
    most = min(2 * math.sqrt(lattice.copies * sides.prod()), _MOST_MODES)
    waves *= min(most / waves.prod(), 1.0) ** (1 / max(int((waves > 2).sum()), 1))
    return [max(round(count), 1) for count in waves.tolist()]


def _pairs(basis: Floats) -> Floats:
    return (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)


def _analysed(image: Floats, bases: list[Floats]) -> Floats:
    """The image's inner products with the bases. Each takes its first axis, and adds a last."""
    for basis in bases:
        image = dgemm(1.0, basis.T, image.reshape(len(basis), -1).T, trans_b=True).T
    return image

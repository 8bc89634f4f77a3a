"""Conjugate gradients that stay in an orthant, for operators and for supports too large to factor.

Each direction is d = p + βs, for the steepest descent p and the last step s, with dᵀAᵀAs = 0.
Entries that would cross 0 stop there, and others leave 0 as soon as p tells them to, so the support
changes in bulk and with no restart. Once it has settled, this is the linear method.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from lpnet.backends.recovery.lasso.iterate import (
    Iterate,
    Names,
    Patience,
    largest,
    within_orthant,
)
from lpnet.backends.recovery.matrix import ScaledMatrix, Stored
from lpnet.core.arrays import Floats, Indices, Mask, sums_by
from lpnet.core.jit import vector_kernel
from lpnet.linalg.operator import dot

NAMES = "lasso", "conjugate-gradient"

STEPS = 8
"""In a round. Fewer give more reports, each of which costs about a step."""
_PATIENCE = 30  # rounds without a gain
_OVERSHOOT = 0.6  # a step is cut back if the lowest point of its line is nearer than this share
_NARROWED = 0.4  # of the columns; a larger working set saves too little to be worth a copy
_SPARE, _FEWEST_SPARE = 0.6, 200  # columns at 0 in a working set, for each in the support
_ROUNDS_PER_LOOK = 4  # on a working set, between two products with all of A
_FORCING = 0.01  # of the error, at which a working set is chosen anew

_Narrowed: TypeAlias = tuple[Indices, ScaledMatrix]


class ConjugateGradients:
    def __init__(self) -> None:
        self._length = 1.0  # of the last step, as a multiple of its direction
        self._narrowed: _Narrowed | None = None

    def descend(self, point: Iterate, c: Floats, accuracy: float) -> Iterator[Names]:
        patience = Patience(2)
        while point.error(c) > accuracy and patience.lasts(point, c):
            wanted = (point.z != 0) | (point.descent(c) != 0)
            if (narrowed := self._narrow(point, c, wanted)) is None:
                yield from self._rounds(point, c, accuracy)
                return
            W, B = narrowed
            wanted[W] = False
            aim = max(accuracy, _FORCING * point.error(c)) if wanted.any() else accuracy
            part = Iterate(B, point.z[W], point.r, point.nonneg, point.strict)
            for rounds, names in enumerate(self._rounds(part, c[W], 0.5 * aim), 1):
                if not rounds % _ROUNDS_PER_LOOK:
                    point.move_to(sums_by(W, part.z, len(c)), part.r)
                yield names
            point.move_to(sums_by(W, part.z, len(c)), part.r)

    def _narrow(self, point: Iterate, c: Floats, wanted: Mask) -> _Narrowed | None:
        """A working set with its columns, or None if A is better used whole."""
        A, support = point.A, point.support
        count = len(support) + max(int(_SPARE * len(support)), _FEWEST_SPARE)
        if not A.gathers(count) or count > _NARROWED * len(c):
            return None
        last, self._narrowed = self._narrowed, None
        if last and np.count_nonzero(wanted[last[0]]) == np.count_nonzero(wanted):
            self._narrowed = last
        else:
            scores, last = point.reward - c, None  # the old copy goes before the new one comes
            scores[support] = np.inf
            W = np.sort(largest(scores, count))
            self._narrowed = W, ScaledMatrix(Stored(A.block(W)), np.ones(len(W)))
        return self._narrowed

    def _rounds(self, point: Iterate, c: Floats, accuracy: float) -> Iterator[Names]:
        patience, direction = Patience(_PATIENCE), point.descent(c)
        while point.error(c) > accuracy and patience.lasts(point, c):
            for _ in range(STEPS):
                direction = self._step(point, c, direction)
                if point.error(c) <= accuracy:
                    break
            yield NAMES

    def _step(self, point: Iterate, c: Floats, direction: Floats) -> Floats:
        """Take a step, and return the next direction.

        Its length is guessed from the last, so that one product serves although entries stop at 0.
        """
        z, g, p = point.z, point.g, point.descent(c)
        step, stopped = within_orthant(z, direction, self._length, c, point.nonneg)
        if not (slope := dot(p, step)) > 0:
            step, stopped = within_orthant(z, p, self._length, c, point.nonneg)
            slope = dot(p, step)
        image = point.A.matvec(step)
        if not (curvature := dot(image, image)) > 0:
            self._length *= 2
            point.move_to(z + step, point.r)
            return point.descent(c)
        lowest = share = slope / curvature
        if lowest > 1 and not stopped:
            stopped = within_orthant(z, step, lowest, c, point.nonneg)[1]
        if stopped and lowest > _OVERSHOOT:
            share = 1.0
        self._length *= min(max(lowest, 0.1), 4.0) ** 0.5
        moved = z + step if share == 1 else z + share * step
        point.move_to(moved, point.r - share * image)
        p = point.descent(c)
        _conjugate(p, max((dot(p, point.g) - dot(p, g)) / (share * curvature), 0.0), moved, step)
        return step


@vector_kernel
def _conjugate(p: Floats, beta: float, z: Floats, step: Floats) -> None:
    """step ← p + β step, where entries that have stopped at 0 lose their momentum."""
    for j in range(len(p)):
        step[j] = p[j] + (beta * step[j] if z[j] != 0.0 else 0.0)

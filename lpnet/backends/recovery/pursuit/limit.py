"""Basis pursuit as the limit of the lasso for a vanishing penalty λc, where y = r / λ.

This serves operators, for which the lasso's methods take far fewer products than a Newton matrix,
and tall matrices, whose dependent rows they do not mind.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from lpnet.backends.recovery.lasso import conjugate, network
from lpnet.backends.recovery.lasso.automatic import Automatic
from lpnet.backends.recovery.lasso.conjugate import ConjugateGradients
from lpnet.backends.recovery.lasso.iterate import Iterate, Names
from lpnet.backends.recovery.lasso.path import Path
from lpnet.backends.recovery.lasso.working_set import WorkingSet
from lpnet.backends.recovery.pursuit.support import Pursuit
from lpnet.core.arrays import Floats

_VANISHING = 1e-18  # a level at which no entry of a fit can change its sign
_MARGINS = 0.04, 0.004  # kept clear of the bounds: more is found sooner, but may not exist
_ROUNDS = 20  # of conjugate gradients for the first margin, and twice as many for each further one
_ROUGH = 0.05  # the error of a stage on the path, after which its large entries can be trusted
_FLAT = 1e-6  # slopes below this share of ‖r‖ mean that b is out of reach, or nearly so


def near_certificates(pursuit: Pursuit, x: Floats, near: Floats) -> Iterator[Floats | None]:
    """Vectors y that nearly prove x optimal, with room to spare. None marks a round without one.

    They are residuals of the lasso at x, with the costs off the support lowered by a margin.
    """
    point = Iterate(pursuit.A, x, _VANISHING * near, pursuit.nonneg, strict=True)
    method = ConjugateGradients()
    for attempt, margin in enumerate(_MARGINS):
        costs = _VANISHING * pursuit.c * np.where(x != 0, 1.0, 1 - margin)
        for _ in islice(method.descend(point, costs, 0.4 * margin), _ROUNDS << attempt):
            yield None
        if point.error(costs) < margin:
            yield point.r / _VANISHING


def stages(pursuit: Pursuit, tol: float) -> Iterator[tuple[Names, Path, bool]]:
    """After each round, what ran, the path, and whether its stage is done."""
    A, c = pursuit.A, pursuit.c
    point = Iterate(A, np.zeros(len(c)), pursuit.b, pursuit.nonneg, strict=True)
    path = Path(point, c, Automatic(WorkingSet(A)))
    names = conjugate.NAMES
    while (level := path.below()) and point.reward.max() > _FLAT * point.distance:
        path.go_to(level)
        is_last = point.distance < 10 * pursuit.rounding
        accuracy = min(path.rough, 0.1 * tol if point.distance < tol else _ROUGH)
        for names in path.method.descend(point, path.costs, accuracy):
            if names == network.NAMES:  # with weight decay, it has no edge over the one for Ax = b
                return
            yield names, path, False
        yield names, path, True
        if is_last:
            return

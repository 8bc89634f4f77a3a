"""Huge costs, in transport and flow: how to tell them, and how to keep the other costs' digits.

Users write 1e9 or 1e30 for a pair that should stay empty. Two rules deal with that.

1. Every box, first ε and tolerance is sized by `ordinary_size`, which ignores such stand-ins. As
   long as no mass needs them, they then do no harm.
2. If mass does need them, the potentials become huge, and their rounding drowns the other costs.
   Costs less potentials have the same optimum. So the potentials come off (`reduced`), in twice a
   float's precision, and what is left is solved again, until its potentials are ordinary.

Dekker, "A floating-point technique for extending the available precision".
"""

import numpy as np

from lpnet.core.arrays import Floats

HUGE = 1e8  # a cost this many times the next stands in for infinity; real data seldom leap so far
DROWNS = 1e6  # a potential this many times a cost, or reg, leaves that only ten digits
ROUNDS = 50  # of taking potentials off; each removes about twelve digits, and floats span 600
_FEW = 0.03  # of the costs above them; fewer tiny ones may be those of near copies
_ALIKE = 1.01  # stand-ins lie within this factor of each other


def ordinary_size(costs: Floats) -> float:
    """The median size of the costs that are no stand-ins for infinity, or 0 if all are 0 or inf."""
    sizes = np.abs(costs)
    sizes = np.sort(sizes[(sizes > 0) & (sizes < np.inf)])
    least, *others = np.split(sizes, np.flatnonzero(sizes[1:] > HUGE * sizes[:-1]) + 1)
    # Stand-ins are alike. A few costs far below a range of others are those of near copies.
    if others and len(least) < _FEW * len(others[0]) and others[0][-1] > _ALIKE * others[0][0]:
        least = others[0]
    return float(least[(len(least) - 1) // 2]) if len(least) else 0.0


def has_stand_ins(sizes: Floats, ordinary: float) -> bool:
    """A heavy tail may reach as high as a stand-in for infinity does, but without a leap."""
    if sizes.max() < HUGE * ordinary:
        return False
    sizes = np.sort(np.append(sizes[sizes > ordinary], ordinary))
    return bool((sizes[1:] > DROWNS * sizes[:-1]).any())


def reduced(high: Floats, low: Floats, *potentials: Floats) -> tuple[Floats, Floats]:
    """high + low less each of the potentials, as its nearest float and the rest."""
    for taken in potentials:
        high, error = _two_sum(high, -taken)
        low = low + error
    return _two_sum(high, low)


def _two_sum(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """x + y and its rounding error, by Knuth's rule."""
    total = x + y
    part = total - x
    return total, (x - (total - part)) + (y - part)

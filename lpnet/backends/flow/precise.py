"""Costs in twice a float's precision, from which huge potentials come off without loss."""

from lpnet.core.arrays import Floats

ROUNDS = 50  # of taking potentials off; each removes about twelve digits, and floats span 600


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

"""Bounds that cvxpy and SciPy take for an infeasible problem, and a `LinearProgram` forbids."""

import numpy as np

from lpnet.core.arrays import Floats, Mask


def unmeetable(lower: Floats, upper: Floats) -> Mask:
    """Where no finite number lies between the bounds."""
    return (lower > upper) | (lower == np.inf) | (upper == -np.inf)

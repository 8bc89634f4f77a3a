"""Bounds as cvxpy and SciPy give them: perhaps crossed, or stated as rows."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Mask

_CLEAR_CROSSING = 1e-4  # of the data's size: bounds that cross by less may do so by rounding


def unmeetable(lower: Floats, upper: Floats) -> Mask:
    """Where no finite number lies between the bounds. A `LinearProgram` must have no such pair."""
    return (lower > upper) | (lower == np.inf) | (upper == -np.inf)


class BoundRows:
    """Takes the rows ±xⱼ ≤ bᵢ out of Ax ≤ b, and the empty rows that hold.

    Bounds that barely cross stay rows, so that the solver judges them with its tolerance.

    Attributes
    ----------
    height
        The number of all rows.
    kept
        The numbers of the other rows, which include the first `equations`.
    A, b
        Those rows.
    lower, upper
        The tightest bounds on each variable.
    """

    def __init__(self, A: sp.csc_array, b: Floats, equations: int) -> None:
        m, n = A.shape
        inequality = np.arange(m) >= equations
        counts = np.bincount(A.indices[A.data != 0], minlength=m)
        single = inequality & (counts == 1) & (b > -np.inf)
        entries = np.flatnonzero(single[A.indices])
        entries = entries[np.abs(A.data[entries]) == 1]
        rows, signs = A.indices[entries], A.data[entries]
        columns = np.searchsorted(A.indptr, entries, side="right") - 1

        # The limits on x, followed by those on −x.
        sides, limits = np.where(signs > 0, columns, n + columns), np.full(2 * n, np.inf)
        np.minimum.at(limits, sides, b[rows])
        doubtful = _barely_crossed(-limits[n:], limits[:n], b)
        limits[np.concatenate((doubtful, n + doubtful))] = np.inf
        self.lower, self.upper = 0.0 - limits[n:], limits[:n]

        # Of equal bounds the last gets the multiplier: cvxpy puts the user's constraints last.
        tightest = (b[rows] == limits[sides]) & (b[rows] < np.inf)
        self._sources = np.full(2 * n, -1)
        np.maximum.at(self._sources, sides[tightest], rows[tightest])

        dropped = inequality & (counts == 0) & (b >= 0)
        dropped[rows[~np.isin(columns, doubtful)]] = True
        self.kept, self.height = np.flatnonzero(~dropped), m
        self.A, self.b = (A[self.kept], b[self.kept]) if dropped.any() else (A, b)

    def multipliers(self, y: Floats, c: Floats | float) -> Floats:
        """The marginals of all rows from those of the kept ones; with c = 0, a Farkas ray.

        A bound's row takes the part of the reduced cost c − Aᵀy that has its sign.
        """
        reduced = c - self.A.T @ y
        by_side, stated = np.minimum(np.concatenate((reduced, -reduced)), 0.0), self._sources >= 0
        full = np.zeros(self.height)
        full[self.kept] = y
        full[self._sources[stated]] = by_side[stated]
        return full

    def crossing(self) -> Floats | None:
        """The Farkas ray of the first pair of bounds that cross, if any do."""
        crossed = np.flatnonzero(self.lower > self.upper)
        if not len(crossed):
            return None
        ray = np.zeros(self.height)
        ray[self._sources.reshape(2, -1)[:, crossed[0]]] = -1.0
        return ray


def _barely_crossed(lower: Floats, upper: Floats, b: Floats) -> Indices:
    crossed = np.flatnonzero(lower > upper)
    if not len(crossed):
        return crossed
    lower, upper = lower[crossed], upper[crossed]
    size = np.abs(lower) + np.abs(upper) + np.median(np.abs(b[np.isfinite(b) & (b != 0)]))
    return crossed[lower - upper <= _CLEAR_CROSSING * size]

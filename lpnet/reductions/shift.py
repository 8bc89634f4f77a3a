"""Making every cost of a standard form positive, by adding multiples of its rows."""

from dataclasses import replace

import numpy as np

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.program import LinearProgram, Point
from lpnet.reductions.big_m import RowSides, lacks_single_signed_row

_ROUNDS = 8  # of the search, each a few passes over A; big-M serves if it fails
# A cost counts as positive once it is this share of the terms that were summed to give it.
_CLEARLY_POSITIVE = 1e-9


class Shifted:
    """A standard form with the costs c + Aᵀy.

    On Ax = b this adds the constant bᵀy, which the offset takes back. So the optimum and its
    value are unchanged, with or without entropy.

    Attributes
    ----------
    shift
        Aᵀy.
    """

    def __init__(self, program: LinearProgram, y: Floats) -> None:
        self._y = y
        self.shift: Floats = program.A.T @ y
        offset = program.offset - float(program.row_lower @ y)
        self.program = replace(program, c=program.c + self.shift, offset=offset)

    def restore(self, point: Point) -> Point:
        return Point(point.x, point.y - self._y)


def shift_along_total(program: LinearProgram) -> Shifted:
    """Positive costs for a program whose last row is the big-M row, which covers every column."""
    deficit = -float(program.c.min(initial=0.0))
    y = np.zeros(program.shape[0])
    y[-1] = deficit + max(_margin(program.c), 2 * _CLEARLY_POSITIVE * deficit)
    return Shifted(program, y)


def find_shift(program: LinearProgram) -> Shifted | None:
    """Positive costs from the program's own rows, or None if a cheap search finds none.

    Adding a multiple of a row raises the costs on one of its sides and lowers those on the
    other. That is harmless if the other side is empty, if its columns can be raised in turn, or,
    for a small multiple, if their costs are positive.

    So it succeeds on transport, where all variables are boxed, where rows of one sign cover the
    costs ≤ 0, and on Ax ≥ b with c > 0. With a free variable no shift exists.
    """
    c, m = program.c, program.shape[0]
    if (c > 0).all():
        return Shifted(program, np.zeros(m))
    if (c < 0).any() and lacks_single_signed_row(program.A):
        return None
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        search = _Search(program)
        layers, raisable = search.layers()
        if (c[~raisable] < 0).any() or not search.lift_zeros(~raisable):
            return None
        for entries in reversed(layers):
            search.lift(entries)
        shifted = Shifted(program, search.multiples[:m] - search.multiples[m:])
    costs = shifted.program.c
    return shifted if ((costs > 0) & np.isfinite(costs)).all() else None


def _margin(c: Floats) -> float:
    """The cost to aim for: small among the others, and never so large as to round one away."""
    sizes = np.abs(c[c != 0])
    if not len(sizes):
        return 1.0
    return min(0.1 * float(np.quantile(sizes, 0.5, method="lower")), 1e6 * float(sizes.min()))


class _Search:
    """One multiple ≥ 0 per side of a row, grown until the costs are positive."""

    def __init__(self, program: LinearProgram) -> None:
        self.c = program.c
        self.margin = _margin(program.c)
        self.rows = RowSides(program.A)
        self.side_sums: Floats = self.rows.matrix @ np.ones(len(self.c))
        self.multiples = np.zeros(2 * program.shape[0])

    def layers(self) -> tuple[list[Indices], Mask]:
        """The columns that can be raised at will, and in layers the entry that raises each.

        A layer's entries lower only columns of earlier layers.
        """
        rows = self.rows
        # Of its sides, a column takes the one that adds the least to all costs together.
        spill = self.side_sums[rows.sides] / rows.sizes
        raisable = np.zeros(len(self.c), dtype=bool)
        layers: list[Indices] = []
        while len(layers) < _ROUNDS and (self.c[~raisable] <= 0).any():
            usable = self._sides_that_spare(~raisable)[rows.sides] & ~raisable[rows.columns]
            if not usable.any():
                break
            layers.append(rows.least(np.where(usable, spill, np.inf))[1])
            raisable[rows.columns[layers[-1]]] = True
        return layers, raisable

    def lift(self, entries: Indices) -> None:
        """Make the costs of these entries' columns positive."""
        rows, columns = self.rows, self.rows.columns[entries]
        costs, noise = (values[columns] for values in self._costs())
        lack = np.where(costs > noise, 0.0, np.maximum(self.margin, 2 * noise) - costs)
        step = np.zeros(len(self.multiples))
        np.maximum.at(step, rows.sides[entries], lack / rows.sizes[entries])
        self.multiples += step

    def lift_zeros(self, rigid: Mask) -> bool:
        """Make the zero costs among `rigid` columns positive, at the expense of the others.

        This is what the slacks of Ax ≥ b need when c > 0. Returns whether it succeeded.
        """
        rows = self.rows
        costs = self.c
        for _ in range(_ROUNDS):
            zero = rigid & (costs <= 0)
            if not zero.any():
                break
            useful = self._sides_that_spare(zero) & (rows.matrix @ zero > 0)
            if not useful.any():
                break
            step = np.where(useful, self.margin / self.side_sums, 0.0)
            # Scale each step back until no rigid column loses more than half of its cost.
            loss = rows.matrix.T @ rows.opposite(step)
            bearable = np.where(rigid & (loss > 0), 0.5 * costs / loss, 1.0)
            share = np.ones(len(step))
            np.minimum.at(share, rows.sides, bearable[rows.columns])
            self.multiples += step * rows.opposite(share)
            costs = self._costs()[0]
        return bool((costs[rigid] > 0).all())

    def _sides_that_spare(self, columns: Mask) -> Mask:
        """The sides whose multiples lower none of these columns."""
        return self.rows.opposite(self.rows.matrix @ columns) == 0

    def _costs(self) -> tuple[Floats, Floats]:
        """The shifted costs, and the level below which rounding could undo them."""
        gain = self.rows.matrix.T @ self.multiples
        loss = self.rows.matrix.T @ self.rows.opposite(self.multiples)
        return self.c + gain - loss, _CLEARLY_POSITIVE * (np.abs(self.c) + gain + loss)

"""A program with calls of functions as a linear program, and the way back to the user's variables.

`lowering` describes the three forms of a hinge, and their parts u, p and q.

The columns are the user's, each q of a split, each p, each q, those of the other functions, and
under `reg` a slack for each inequality with a convex function. The rows are the user's, those of
the third form, and those of the other functions.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Mask, Matrix
from lpnet.core.program import LinearProgram
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine
from lpnet.modeling.assembly import Placed, as_pieces, assemble
from lpnet.modeling.blocks import Block, Dense, Sparse, Term, Triplets
from lpnet.modeling.functions import Function, Hinge
from lpnet.modeling.lowering import Choice, Lowering


@stored
class Lowered:
    """A linear `program` with helper columns and rows after the user's `shape`."""

    def __init__(self, calls: Lowering, base: LinearProgram, *, split: bool) -> None:
        """The linear program for `base` plus the calls. Without `split`, x keeps its columns."""
        choice = calls.choose(base, split)
        self._calls, self._base = calls, base
        self.shape = m, n = base.shape
        self._split, first = np.unique(calls.columns[choice.splits], return_index=True)
        self._kinks = calls.kinks[choice.splits][first]
        self._general = general = np.flatnonzero(choice.signs == 0)
        self._first_p = n + len(self._split)
        self._first_other = self._first_p + 2 * len(general)
        self._first_slack = self._first_other + len(calls.lower)
        first_defining = m + len(general)
        bent = calls.slack_signs != 0
        self._slack_rows = np.concatenate((calls.rows[bent], first_defining + calls.inequalities))
        self._slack_signs = np.append(calls.slack_signs[bent], np.ones(len(calls.inequalities)))
        width = self._first_slack + (len(self._slack_rows) if base.reg else 0)
        self._mirror = np.full(width, -1)
        self._mirror[self._split] = np.arange(n, self._first_p)

        height = first_defining + len(calls.sides)
        weights, rows = calls.weights, calls.rows
        if calls.inner is not None:
            helpers = np.concatenate((general, np.arange(len(choice.signs), calls.inner.shape[0])))
            weights = sp.vstack((weights, calls.inner[helpers]), format="csr")
            rows = np.concatenate((rows, np.arange(m, height)))
        sums = weights @ self._linear_values(choice, width)
        slopes = np.where(choice.signs < 0, -calls.left, choice.signs)
        constants = weights @ np.concatenate((slopes * calls.constants, calls.origin))
        c = np.pad(base.c, (0, width - n))
        c[n : self._first_p] = -base.c[self._split]
        costs = slice(sums.indptr[1])
        c[sums.indices[costs]] += sums.data[costs]
        if not all(np.isfinite(part).all() for part in (c, sums.data, constants)):
            raise ValueError("a coefficient overflows to infinity in a multiple of a function")

        lower = np.pad(base.lower, (0, width - n))
        upper = np.pad(base.upper, (0, width - n), constant_values=np.inf)
        upper[n : self._first_p] = self._kinks - lower[self._split]
        lower[self._split] = self._kinks
        lower[self._first_other : self._first_slack] = calls.lower
        row_lower, row_upper = (
            np.concatenate((side, 0.0 - calls.constants[general], calls.sides))
            for side in (base.row_lower, base.row_upper)
        )
        row_lower[first_defining + calls.inequalities] = -np.inf
        row_lower[rows] -= constants[1:]
        row_upper[rows] -= constants[1:]
        exempt = None
        if base.reg:
            # The entropy of t − ‖e‖₁ is not convex, so that slack is a column without any.
            slacks = self._slack_rows
            sides = np.where(self._slack_signs > 0, row_upper[slacks], row_lower[slacks])
            held = np.isfinite(sides)
            row_lower[slacks[held]] = row_upper[slacks[held]] = sides[held]
            exempt = (np.arange(width) >= n) | (self._mirror >= 0)
        rest = slice(sums.indptr[1], None)
        in_rows = rows.repeat(np.diff(sums.indptr[1:])), sums.indices[rest], sums.data[rest]
        A = calls.kept_matrix(base, choice)
        self.program = replace(
            base,
            c=c,
            A=self._matrix(in_rows, (height, width)) if A is None else A,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            offset=base.offset + float(constants[0]),
            entropy_free=exempt,
        )
        if split:
            calls.keep_matrix(base, choice, self.program.A)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_first_other" not in state:  # before format 3, every function was an ℓ1 norm
            calls = self._calls = state.pop("_norms")
            self._first_other = state["_first_slack"]
            self._slack_rows, self._slack_signs = calls.rows, calls.slack_signs
        vars(self).update(state)

    @property
    def base(self) -> LinearProgram:
        """The user's program without its calls."""
        return self._base

    @property
    def split_columns(self) -> Indices:
        """The columns of each u, and below them those of its q."""
        return np.stack((self._split, self._mirror[self._split]))

    @property
    def functions(self) -> list[Function]:
        return self._calls.numbering.functions

    @property
    def bent_rows(self) -> Indices:
        """The user's rows that hold a convex or a concave function."""
        return self._slack_rows[self._slack_rows < self.shape[0]]

    def activities(self, x: Floats) -> Floats:
        """The left sides of the user's rows, calls included, at the user's `x`."""
        calls, values = self._calls, self._base.A @ x
        values[calls.rows] += (calls.weights @ calls.evaluate(x)[1])[1:]
        return values

    def implied(self) -> Mask:
        """The rows, lower bounds and upper bounds of the program that no conflict is tried without.

        They are the helpers', and those on which the form of a hinge in a constraint rests.
        """
        (m, n), (height, width) = self.shape, self.program.shape
        lower, upper = np.ones((2, width), bool)
        lower[:n] = upper[:n] = self._in_hinges(np.ones(m, bool))
        upper[self._mirror[self._split]] = lower[self._split]
        lower[self._split] = True
        return np.concatenate((np.arange(height) >= m, lower, upper))

    def conflict(self, members: Mask) -> tuple[Mask, Mask, Mask]:
        """The user's rows and bounds for a conflict of the program that lacks those `implied`."""
        (m, n), (height, width) = self.shape, self.program.shape
        rows, lower, upper = np.split(members.copy(), [height, height + width])
        lower[self._split] = upper[self._mirror[self._split]]
        touched = (abs(self.program.A).T @ (rows | (np.arange(height) >= m)) > 0)[:n]
        held = self._in_hinges(np.ones(m, bool)) & touched | self._in_hinges(rows[:m])
        return (
            rows[:m],
            (lower[:n] | held) & np.isfinite(self._base.lower),
            (upper[:n] | held) & np.isfinite(self._base.upper),
        )

    def _in_hinges(self, rows: Mask) -> Mask:
        """The variables that stand alone in a hinge of these rows, or of another function."""
        calls = self._calls
        used = abs(calls.weights).T @ np.append(False, rows[calls.rows]) > 0
        if calls.inner is not None:
            used[calls.inner.indices] = True
        found = np.zeros(self.shape[1], bool)
        found[calls.columns[used[calls.singles]]] = True
        return found

    def direction(self, change: Floats) -> Floats:
        """A change of the program's variables, such as a ray, as one of the user's."""
        n = self.shape[1]
        restored = change[:n].copy()
        restored[self._split] -= change[n : self._first_p]
        return restored

    def values(self, point: Floats) -> Floats:
        """The user's variables, which rounding in u − q may not take past a lower bound."""
        x, split = self.direction(point), self._split
        x[split] = np.maximum(x[split], self._base.lower[split])
        return x

    def lift(self, x: Floats) -> Floats:
        """The program's variables for the user's `x`, with no function overstated."""
        program, calls = self.program, self._calls
        point = np.pad(x, (0, len(program.c) - len(x)))
        point[self._split] = np.maximum(x[self._split], self._kinks)
        entries, values = calls.evaluate(x)
        parts = self._kinks - x[self._split], entries[self._general], -entries[self._general]
        point[len(x) : self._first_other] = np.maximum(np.concatenate(parts), 0.0)
        point[self._first_other : self._first_slack] = values[len(entries) :] - calls.origin
        if program.reg:
            room = self._slack_signs * (program.row_upper - program.A @ point)[self._slack_rows]
            point[self._first_slack :] = np.where(np.isfinite(room), np.maximum(room, 0.0), 0.0)
        return point

    def tightened(self, x: Floats, found: Floats) -> Floats:
        """`lift(x)`, with no function above the solver's. What it misses is then a violation.

        An exact fit has the optimum 0, against which no rounding in e could be measured. As a
        violation it is measured against the terms of e.
        """
        calls, general = self._calls, self._general
        point, parts = self.lift(x), np.arange(self._first_p, self._first_other)
        if calls.inner is not None:  # the solver's q falls where it overstates a call within e
            plain = np.diff(calls.inner.indptr)[general] == 0
            values = [
                np.arange(f.size) + calls.numbering.span(f).start
                for f in calls.in_turn
                if f.convex and not isinstance(f, Hinge)
            ]
            shift = self._first_other - len(calls.constants)
            kept = parts[np.append(np.ones(len(general), bool), plain)]
            parts = np.concatenate([kept, *(columns + shift for columns in values)])
        point[parts] = np.minimum(point[parts], found[parts])
        return point

    def reduced_costs(self, of_program: Floats) -> Floats:
        """A split variable's upper bound is that of u, and its lower bound the upper one of q."""
        costs = self.direction(np.minimum(of_program, 0.0))
        return np.where(self._mirror[: len(costs)] >= 0, costs, of_program[: len(costs)])

    def _linear_values(self, choice: Choice, width: int) -> sp.csr_array:
        """Each column of a call as linear in the program's variables, less a constant."""
        calls, general = self._calls, self._general
        lefts = np.broadcast_to(calls.left, len(choice.signs))
        left, signs = lefts[calls.singles], choice.signs[calls.singles]
        slopes = np.where(signs < 0, -left, signs) * calls.slopes
        mirrored = self._mirror[calls.columns] >= 0
        # x = u − q gives q minus the slope, but where x splits, q has the other side's slope.
        q_slopes = np.where(choice.splits, np.where(signs < 0, -1.0, left) * calls.slopes, -slopes)
        others = len(choice.signs) + np.arange(len(calls.lower))
        rows = calls.singles, calls.singles[mirrored], general, general, others
        helpers = np.arange(self._first_p, self._first_slack)
        columns = calls.columns, self._mirror[calls.columns[mirrored]], helpers
        parts = np.ones(len(general)), lefts[general], np.ones(len(others))
        values = np.concatenate((slopes, q_slopes[mirrored], *parts))
        places = np.concatenate(rows), np.concatenate(columns)
        return sp.csr_array((values, places), shape=(calls.weights.shape[1], width))

    def _matrix(self, sums: Triplets, shape: tuple[int, int]) -> Matrix:
        calls, base, m = self._calls, self._base, self.shape[0]
        if shape == base.shape and not len(sums[0]):
            return base.A
        listed = self._general[self._general < len(calls.listed.starts) - 1]
        pieces: list[Placed] = [*as_pieces(base.A), (m, [(calls.listed.take(listed), 1.0)])]
        row = m + len(listed)
        for form in calls.dense:
            pieces.append((row, form.terms()))
            row += form.size
        pieces += [(row + first, terms) for first, terms in calls.defining]
        if len(self._split):
            pieces += [(first, self._mirrored(terms)) for first, terms in pieces]
        new_rows, ones = np.arange(m, row), np.ones(row - m)
        slacks = slice(None if base.reg else 0)
        parts = np.arange(self._first_p, self._first_other), np.arange(self._first_slack, shape[1])
        triplets = (
            np.concatenate((sums[0], new_rows, new_rows, self._slack_rows[slacks])),
            np.concatenate((sums[1], *parts)),
            np.concatenate((sums[2], -ones, ones, self._slack_signs[slacks])),
        )
        pieces.append((0, [(Sparse.from_triplets(triplets, shape[0]), 1.0)]))
        return assemble(pieces, shape)

    def _mirrored(self, terms: Sequence[Term]) -> list[Term]:
        """What the terms ask of each q: the negative of what they ask of its variable."""
        blocks = Affine((), list(terms)).blocks()
        return [(_moved(block, self._mirror), -factor) for block, factor in blocks]


def _moved(block: Block, targets: Indices) -> Block:
    """The block with each column j moved to `targets[j]`, or dropped if that is negative."""
    if isinstance(block, Dense):
        kept = targets[block.columns] >= 0
        matrix = block.matrix if kept.all() else block.matrix[:, kept]
        return Dense(matrix, targets[block.columns[kept]], block.scale)
    rows, columns, weights = block.triplets()
    kept = targets[columns] >= 0
    starts = np.searchsorted(rows[kept], np.arange(rows.max(initial=0) + 2))
    return Sparse(starts, targets[columns[kept]], weights[kept])

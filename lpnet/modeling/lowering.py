"""A program with ℓ1 norms as a linear program, and the way back to the user's variables.

Each entry e of a norm takes the cheapest of three forms:

- e = a (x − t) for one variable, which its bounds keep on one side of t. Then |e| is linear.
- The same, but x may lie on both sides. Then x = u − q with u ≥ t and q ≥ 0, where u takes the
  column of x, and |e| = |a| (x − t + 2q). So ‖x‖₁ under Ax = b gives [A, −A] and no new row.
- Any other entry gets the row e − p + q = 0 with p, q ≥ 0, and |e| = p + q.

The last two overstate |e| if both parts are positive, which never pays in a convex use.

The columns are the user's, each q of a split, each p, each q, and under `reg` a slack for each
constraint with a norm. The rows are the user's, then those of the third form.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Mask, Matrix
from lpnet.core.program import LinearProgram
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine, quietly
from lpnet.modeling.assembly import Placed, as_pieces, assemble, merge
from lpnet.modeling.blocks import Block, Dense, Sparse, Term
from lpnet.modeling.constraint import NormTerm


@stored
class _Choice(NamedTuple):
    """The form of each entry: the sign in |e| = ±e, or 0 if it gets a row; and if it splits."""

    signs: Floats
    splits: Mask


@stored
class Lowering:
    """The entries of a model's norms. It keeps its last matrix for as long as that still fits.

    Attributes
    ----------
    rows
        The user's rows that hold a norm.
    listed
        The entries of the norms without a dense block, which come first.
    dense
        The other norms' arguments. All their entries get rows.
    weights
        The factor of each |entry|, in the objective and then in each of `rows`.
    """

    def __init__(self, objective: list[NormTerm], rows: dict[int, list[NormTerm]]) -> None:
        self.rows = np.array(list(rows), dtype=np.int64)
        sums = [objective, *rows.values()]
        distinct = {id(form): form for terms in sums for form, _ in terms}.values()
        self.dense = [form for form in distinct if _is_dense(form)]
        sparse = [form for form in distinct if not _is_dense(form)]
        forms = sparse + self.dense
        sizes = np.array([form.size for form in forms])
        starts = np.concatenate(([0], sizes.cumsum())).tolist()
        placed = [(start, form.terms()) for start, form in zip(starts, sparse, strict=False)]
        listed = merge(placed, starts[len(sparse)])
        assert isinstance(listed, Sparse)
        self.listed = listed
        self.constants = np.concatenate([np.full(f.shape, f.constant).ravel() for f in forms])

        number = {id(form): k for k, form in enumerate(forms)}
        uses = [(k, number[id(form)], w) for k, terms in enumerate(sums) for form, w in terms]
        users, used, factors = zip(*uses, strict=True)
        by_norm = sp.csr_array((factors, (users, used)), shape=(len(sums), len(forms)))
        entries = np.ones(starts[-1]), np.arange(starts[-1]), starts
        self.weights = by_norm @ sp.csr_array(entries, shape=(len(forms), starts[-1]))
        self.slack_signs = np.array([np.sign(terms[0][1]) for terms in rows.values()])

        self.singles = np.flatnonzero(listed.lengths() == 1)
        self.columns = listed.columns[listed.starts[self.singles]]
        self.slopes = listed.weights[listed.starts[self.singles]]
        self.kinks = quietly(np.divide)(-self.constants[self.singles], self.slopes) + 0.0
        self._last: tuple[Matrix, bool, _Choice, Matrix] | None = None

    def apply(self, base: LinearProgram, *, split: bool = True) -> "Lowered":
        """The linear program for `base` plus the norms. Without `split`, x keeps its columns."""
        choice, entropic = self._choose(base, split), bool(base.reg)
        A = None
        if self._last is not None:
            source, was_entropic, earlier, matrix = self._last
            same = source is base.A and was_entropic == entropic
            if same and all(map(np.array_equal, choice, earlier)):
                A = matrix
        lowered = Lowered(self, base, choice, A)
        if split:
            self._last = base.A, entropic, choice, lowered.program.A
        return lowered

    def entries(self, x: Floats) -> Floats:
        linear = [self.listed.apply(x)]
        linear += [np.ravel(Affine(form.shape, form.terms()).evaluate(x)) for form in self.dense]
        return np.concatenate(linear) + self.constants

    def _choose(self, base: LinearProgram, split: bool) -> _Choice:
        lower, upper, kinks = base.lower[self.columns], base.upper[self.columns], self.kinks
        sides = np.where(lower >= kinks, 1.0, np.where(upper <= kinks, -1.0, 0.0))
        wanted = (sides == 0) & split
        if base.reg:  # A split would lose the entropy of the variable's own bounds.
            wanted &= np.isinf(lower) & np.isinf(upper)
        # A variable can be split at one point only, and the first is taken.
        columns, first = np.unique(self.columns[wanted], return_index=True)
        points = np.zeros(len(base.c))
        points[columns] = kinks[wanted][first]
        splits = wanted & (kinks == points[self.columns])
        signs = np.zeros(len(self.constants))
        empty = np.flatnonzero(self.listed.lengths() == 0)
        signs[empty] = np.where(self.constants[empty] < 0, -1.0, 1.0)
        signs[self.singles] = np.where(splits, 1.0, sides) * np.sign(self.slopes)
        return _Choice(signs, splits)


@stored
class Lowered:
    """A linear `program` with helper columns and rows after the user's `shape`."""

    def __init__(
        self, norms: Lowering, base: LinearProgram, choice: _Choice, A: Matrix | None
    ) -> None:
        self._norms, self._base = norms, base
        self.shape = m, n = base.shape
        self._split, first = np.unique(norms.columns[choice.splits], return_index=True)
        self._kinks = norms.kinks[choice.splits][first]
        self._general = general = np.flatnonzero(choice.signs == 0)
        self._first_p = n + len(self._split)
        self._first_slack = self._first_p + 2 * len(general)
        width = self._first_slack + (len(norms.rows) if base.reg else 0)
        self._mirror = np.full(width, -1)
        self._mirror[self._split] = np.arange(n, self._first_p)

        sums = norms.weights @ self._absolute_values(choice, width)
        constants = norms.weights @ (choice.signs * norms.constants)
        c = np.pad(base.c, (0, width - n))
        c[n : self._first_p] = -base.c[self._split]
        c += sums[[0]].toarray().ravel()
        if not all(np.isfinite(part).all() for part in (c, sums.data, constants)):
            raise ValueError("a coefficient overflows to infinity in a multiple of a norm")

        lower = np.pad(base.lower, (0, width - n))
        upper = np.pad(base.upper, (0, width - n), constant_values=np.inf)
        upper[n : self._first_p] = self._kinks - lower[self._split]
        lower[self._split] = self._kinks
        row_lower, row_upper = (
            np.concatenate((side, 0.0 - norms.constants[general]))
            for side in (base.row_lower, base.row_upper)
        )
        row_lower[norms.rows] -= constants[1:]
        row_upper[norms.rows] -= constants[1:]
        self._row_constants = constants[1:]
        exempt = None
        if base.reg:
            # The entropy of t − ‖e‖₁ is not convex, so that slack is a column without any.
            sides = np.where(norms.slack_signs > 0, row_upper[norms.rows], row_lower[norms.rows])
            held = np.isfinite(sides)
            row_lower[norms.rows[held]] = row_upper[norms.rows[held]] = sides[held]
            exempt = (np.arange(width) >= n) | (self._mirror >= 0)
        self.program = replace(
            base,
            c=c,
            A=self._matrix(sums[1:].tocoo(), (m + len(general), width)) if A is None else A,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            offset=base.offset + float(constants[0]),
            entropy_free=exempt,
        )

    @property
    def base(self) -> LinearProgram:
        """The user's program without its norms."""
        return self._base

    @property
    def split_columns(self) -> Indices:
        """The columns of each u, and below them those of its q."""
        return np.stack((self._split, self._mirror[self._split]))

    def activities(self, point: Floats) -> Floats:
        """The left sides of the user's rows, norms included, at a point of the program."""
        values = (self.program.A @ point)[: self.shape[0]]
        values[self._norms.rows] += self._row_constants
        return values

    def bounds_behind(self, rows: Mask) -> tuple[Mask, Mask]:
        """The finite lower and upper bounds of the user's variables in these rows or in a norm."""
        n, rows = self.shape[1], rows | (np.arange(len(rows)) >= self.shape[0])
        used = abs(self.program.A).T @ rows > 0
        return used[:n] & np.isfinite(self._base.lower), used[:n] & np.isfinite(self._base.upper)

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
        """The program's variables for the user's `x`, with no norm overstated."""
        program, norms = self.program, self._norms
        point = np.pad(x, (0, len(program.c) - len(x)))
        point[self._split] = np.maximum(x[self._split], self._kinks)
        entries = norms.entries(x)[self._general]
        parts = self._kinks - x[self._split], entries, -entries
        point[len(x) : self._first_slack] = np.maximum(np.concatenate(parts), 0.0)
        if program.reg:
            room = norms.slack_signs * (program.row_upper - program.A @ point)[norms.rows]
            point[self._first_slack :] = np.where(np.isfinite(room), np.maximum(room, 0.0), 0.0)
        return point

    def tightened(self, x: Floats, found: Floats) -> Floats:
        """`lift(x)`, with no p or q above the solver's. What they miss is then a row's violation.

        An exact fit has the optimum 0, against which no rounding in e could be measured. As a
        violation it is measured against the terms of e.
        """
        point, parts = self.lift(x), slice(self._first_p, self._first_slack)
        point[parts] = np.minimum(point[parts], found[parts])
        return point

    def reduced_costs(self, of_program: Floats) -> Floats:
        """A split variable's upper bound is that of u, and its lower bound the upper one of q."""
        costs = self.direction(np.minimum(of_program, 0.0))
        return np.where(self._mirror[: len(costs)] >= 0, costs, of_program[: len(costs)])

    def _absolute_values(self, choice: _Choice, width: int) -> sp.csr_array:
        """Each |entry| as a linear function of the program's variables, less its constant."""
        norms, general = self._norms, self._general
        slopes = choice.signs[norms.singles] * norms.slopes
        mirrored = self._mirror[norms.columns] >= 0
        # x = u − q gives q minus the slope, and the entry that splits x adds twice the slope.
        q_slopes = np.where(choice.splits, slopes, -slopes)[mirrored]
        rows = norms.singles, norms.singles[mirrored], general, general
        helpers = np.arange(self._first_p, self._first_slack)
        columns = norms.columns, self._mirror[norms.columns[mirrored]], helpers
        values = np.concatenate((slopes, q_slopes, np.ones(len(helpers))))
        places = np.concatenate(rows), np.concatenate(columns)
        return sp.csr_array((values, places), shape=(len(choice.signs), width))

    def _matrix(self, sums: sp.coo_array, shape: tuple[int, int]) -> Matrix:
        norms, base, m = self._norms, self._base, self.shape[0]
        if shape == base.shape and not sums.nnz:
            return base.A
        listed = self._general[self._general < len(norms.listed.starts) - 1]
        pieces: list[Placed] = [*as_pieces(base.A), (m, [(norms.listed.take(listed), 1.0)])]
        row = m + len(listed)
        for form in norms.dense:
            pieces.append((row, form.terms()))
            row += form.size
        if len(self._split):
            pieces += [(first, self._mirrored(terms)) for first, terms in pieces]
        new_rows, ones = np.arange(m, shape[0]), np.ones(shape[0] - m)
        slacks = slice(None if base.reg else 0)
        triplets = (
            np.concatenate((norms.rows[sums.row], new_rows, new_rows, norms.rows[slacks])),
            np.concatenate((sums.col, np.arange(self._first_p, shape[1]))),
            np.concatenate((sums.data, -ones, ones, norms.slack_signs[slacks])),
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


def _is_dense(form: Affine) -> bool:
    return any(isinstance(block, Dense) for block, _ in form.terms())

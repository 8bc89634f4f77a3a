"""The calls of functions in a model, laid out, and the linear form that each entry takes.

Each entry of a hinge, such as |e|, takes the cheapest of three forms:

- e = a (x − t) for one variable, which its bounds keep on one side of t. Then |e| is linear.
- The same, but x may lie on both sides. Then x = u − q with u ≥ t and q ≥ 0, where u takes the
  column of x, and |e| = |a| (x − t + 2q). So ‖x‖₁ under Ax = b gives [A, −A] and no new row.
- Any other entry gets the row e − p + q = 0 with p, q ≥ 0, and |e| = p + q.

The positive part is (|e| + e) / 2. The last two forms overstate a hinge if both parts are positive,
which never pays in a convex use. Every other function brings its own columns and rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Mask, Matrix
from lpnet.core.program import LinearProgram
from lpnet.core.stored import stored, stored_class
from lpnet.modeling.affine import Affine, is_zero, quietly
from lpnet.modeling.assembly import Placed, merge
from lpnet.modeling.blocks import Sparse, Triplets
from lpnet.modeling.calls import Calls, Numbering, Use, gathered, separated
from lpnet.modeling.constants import Values
from lpnet.modeling.functions import Function, Hinge

__getattr__ = stored_class


@stored
class Choice(NamedTuple):
    """The form of each entry: the sign in |e| = ±e, or 0 if it gets a row; and if it splits."""

    signs: Floats
    splits: Mask


@stored
class Lowering:
    """The columns of a model's calls. It keeps its last matrix for as long as that still fits.

    Attributes
    ----------
    rows
        The user's rows that hold a call.
    listed
        The variables in the hinges without a dense block, whose entries come first.
    dense
        Those in the other hinges, which come next. All their entries get rows.
    constants, left
        For each entry of a hinge, the constant in e, and the slope's size where e < 0.
    defining
        The variables in the other functions' rows. These are at most, or equal to, `sides`.
    weights
        The factor of each column, in the objective and then in each of `rows`.
    inner
        The same in each hinge's e and then in each defining row, if any has one.
    in_turn
        The calls that are evaluated one by one: all but the hinges of variables alone.
    """

    left: Values = 1.0
    inner: sp.csr_array | None = None
    in_turn: Sequence[Function] = ()
    defining: Sequence[Placed] = ()
    sides = lower = origin = np.zeros(0)
    inequalities = np.zeros(0, np.int64)

    def __init__(self, objective: Use | None, rows: dict[int, Use]) -> None:
        """`rows` has each constraint under its first row."""
        uses = rows if objective is None else {-1: objective, **rows}
        tables = {id(calls): calls for _, calls in uses.values()}.values()
        calls = Calls(next(iter(tables)).starts, {})
        for table in tables:
            calls.functions.update(table.functions)
        users, used, factors = gathered([triplets for triplets, _ in uses.values()])
        users = users + np.repeat(list(uses), [len(triplets[0]) for triplets, _ in uses.values()])
        functions = calls.behind(used)
        hinges = [f for f in functions if isinstance(f, Hinge)]
        hinges.sort(key=lambda hinge: hinge.arguments[0].is_dense())
        others = [f for f in functions if not isinstance(f, Hinge)]
        self.numbering = numbering = Numbering([*hinges, *others])
        self.in_turn = [f for f in functions if f.nested or not isinstance(f, Hinge)]

        # The column for the sum of a hinge is spelled out, and is then an entry that nothing uses.
        self.counts = np.zeros(numbering.size, np.int64)
        ends = np.cumsum([hinge.size + hinge.extra for hinge in hinges], dtype=np.int64)
        self.counts[ends - 1] = [hinge.size * hinge.extra for hinge in hinges]

        def matrix(triplets: Triplets, height: int) -> sp.csr_array:
            rows, places, weights = triplets[0], numbering.places(triplets[1]), triplets[2]
            if (counts := self.counts[places]).any():
                runs = np.maximum(counts, 1)
                places = np.arange(runs.sum()) + (places - counts - runs.cumsum() + runs).repeat(
                    runs
                )
                rows, weights = rows.repeat(runs), weights.repeat(runs)
            summed = sp.csr_array((weights, (rows, places)), shape=(height, numbering.size))
            summed.eliminate_zeros()
            return summed

        self.rows = np.unique(users[users >= 0])
        places = self.rows.searchsorted(users, "right")
        self.weights = matrix((places, used, factors), 1 + len(self.rows))
        self.slack_signs = np.sign(self.weights @ numbering.convex())[1:]
        inner = self._list_hinges(hinges) + self._list_rows(others)
        if inner:
            self.inner = matrix(gathered(inner), len(self.constants) + len(self.sides))

        # An entry that nothing uses needs no helper, and one with a call inside needs a row.
        listed, count = self.listed, len(self.listed.starts) - 1
        self.idle, self.plain = np.ones((2, count), bool)
        self.idle[self.weights.indices[self.weights.indices < count]] = False
        if self.inner is not None:
            self.idle[self.inner.indices[self.inner.indices < count]] = False
            self.plain = np.diff(self.inner.indptr[: count + 1]) == 0
        self.singles = np.flatnonzero((listed.lengths() == 1) & self.plain & ~self.idle)
        self.columns = listed.columns[listed.starts[self.singles]]
        self.slopes = listed.weights[listed.starts[self.singles]]
        self.kinks = quietly(np.divide)(-self.constants[self.singles], self.slopes) + 0.0
        self._last: tuple[Matrix, bool, Choice, Matrix] | None = None

    def _list_hinges(self, hinges: list[Hinge]) -> list[Triplets]:
        """Lay out their arguments, and return the coefficients of the calls in those."""
        sizes = [hinge.size + hinge.extra for hinge in hinges]
        self.left = np.repeat([hinge.left for hinge in hinges], sizes)
        self.constants = np.zeros(sum(sizes))
        self.dense: list[Affine] = []
        placed, inner, row, count = [], [], 0, 0
        for hinge, size in zip(hinges, sizes, strict=True):
            form = hinge.arguments[0]
            is_dense = form.is_dense()
            if hinge.nested:
                form, (rows, columns, weights) = separated(form)
                inner.append((rows + row, columns, weights))
            if not is_zero(form.constant):
                self.constants[row : row + hinge.size] = _flat(form.constant)
            if is_dense:
                self.dense.append(form)
            else:
                placed.append((row, form.terms()))
                count += size
            row += size
        listed = merge(placed, count)
        assert isinstance(listed, Sparse)
        self.listed = listed
        return inner

    def _list_rows(self, functions: list[Function]) -> list[Triplets]:
        """Lay out their rows, and return the coefficients of the calls in those."""
        defining, inner, sides, unequal, row = [], [], [], [], 0
        for function in functions:
            for whole, relation in function.rows():
                form, (rows, columns, weights) = separated(whole)
                defining.append((row, form.terms()))
                inner.append((rows + (len(self.constants) + row), columns, weights))
                sides.append(np.full(form.size, 0.0 - _flat(form.constant)))
                unequal.append(relation == "<=")
                row += form.size
        if functions:
            self.defining, self.sides = defining, np.concatenate(sides)
            self.inequalities = np.flatnonzero(np.repeat(unequal, list(map(len, sides))))
            self.lower = np.concatenate([function.lower() for function in functions])
            self.origin = np.concatenate([function.origin() for function in functions])
        return inner

    def kept_matrix(self, base: LinearProgram, choice: Choice) -> Matrix | None:
        """The matrix last given to `keep_matrix`, if it still fits."""
        if self._last is None:
            return None
        source, was_entropic, earlier, matrix = self._last
        same = source is base.A and was_entropic == bool(base.reg)
        return matrix if same and all(map(np.array_equal, choice, earlier)) else None

    def keep_matrix(self, base: LinearProgram, choice: Choice, matrix: Matrix) -> None:
        self._last = base.A, bool(base.reg), choice, matrix

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        """The e of each hinge, and the value of each column, with nothing overstated."""
        linear = [self.listed.apply(x)]
        linear += [np.ravel(Affine(form.shape, form.terms()).evaluate(x)) for form in self.dense]
        entries = np.concatenate(linear) + self.constants
        values = np.concatenate((np.maximum(entries, -self.left * entries), self.lower))
        if self.inner is not None:
            for place in np.flatnonzero(self.counts):
                values[place] = values[place - self.counts[place] : place].sum()
            self.numbering.fill(values, self.in_turn, lambda form: form.evaluate(x))
            entries += (self.inner @ values)[: len(entries)]
        return entries, values

    def choose(self, base: LinearProgram, split: bool) -> Choice:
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
        empty = np.flatnonzero((self.listed.lengths() == 0) & self.plain | self.idle)
        signs[empty] = np.where(self.constants[empty] < 0, -1.0, 1.0)
        signs[self.singles] = np.where(splits, 1.0, sides) * np.sign(self.slopes)
        return Choice(signs, splits)


def _flat(values: Values) -> Values:
    return values if isinstance(values, float) else values.ravel()

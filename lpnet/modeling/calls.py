"""The calls of functions behind an expression: whose its columns are, their values and bends."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from lpnet.core.arrays import Floats, Indices, Mask, sums_by
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine, quietly
from lpnet.modeling.assembly import merge
from lpnet.modeling.blocks import FIRST_CALL_COLUMN, Dense, Picks, Sparse, Term, Triplets
from lpnet.modeling.constants import Values
from lpnet.modeling.functions import Function

_SHORTEST_SHARED = 16  # fewer calls are copied, so that a sum keeps none alive that it lacks
_LOOKUP_COST = 16  # of finding one column's call, in sorted calls
_NOTHING: Triplets = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)

Evaluate: TypeAlias = Callable[[Affine], Values]
"""Gives the value of an array that holds variables only."""


@stored
class Calls:
    """At least the calls that an expression uses, at any depth, by their first columns.

    Expressions hold them and the model does not, so a call is freed with its last use.
    `starts` is the model's list of the first columns of all calls ever made, and of the next.
    """

    __slots__ = ("functions", "starts")

    def __init__(self, starts: list[int], functions: dict[int, Function]) -> None:
        self.starts, self.functions = starts, functions

    def union(self, other: "Calls | None") -> "Calls":
        """A long table grows in place, so that a sum of n calls costs O(n)."""
        if other is None or other is self:
            return self
        long, short = (
            (self, other) if len(self.functions) >= len(other.functions) else (other, self)
        )
        if len(long.functions) < _SHORTEST_SHARED:
            return Calls(self.starts, long.functions | short.functions)
        long.functions.update(short.functions)
        return long

    def owner(self, column: int) -> Function:
        return self.functions[self.starts[bisect_right(self.starts, column) - 1]]

    def owners(self, columns: Indices) -> list[Function]:
        """The calls to which these columns belong, in the order made."""
        if _LOOKUP_COST * len(columns) < len(
            self.functions
        ):  # one by one, in place of sorting them all
            starts = {self.owner(column).start for column in columns.tolist()}
            return [self.functions[start] for start in sorted(starts)]
        known = np.sort(np.fromiter(self.functions, np.int64, len(self.functions)))
        counts = np.bincount(known.searchsorted(columns, "right") - 1, minlength=len(known))
        return [self.functions[start] for start in known[counts > 0].tolist()]

    def behind(self, columns: Indices) -> list[Function]:
        """The `owners`, and the calls in their arguments. Each comes after those that it uses."""
        found: dict[int, Function] = {}
        while len(columns):
            new = [f for f in self.owners(columns) if f.start not in found]
            found.update((f.start, f) for f in new)
            inner = [separated(e)[1][1] for f in new if f.nested for e in f.arguments]
            columns = np.concatenate([_NOTHING[1], *inner])
        return [found[start] for start in sorted(found)]

    def evaluate(self, form: Affine, affine: Evaluate) -> Values:
        numbering = Numbering(self.behind(separated(form)[1][1]))
        values = np.zeros(numbering.size)
        numbering.fill(values, numbering.functions, affine)
        flat = numbering.evaluate(form, values, affine)
        return flat.reshape(form.shape) if form.shape else float(flat[0])

    def bent(self, form: Affine) -> Triplets:
        """The coefficients of the columns of convex functions."""
        rows, columns, weights = Sparse.from_triplets(separated(form)[1], form.size).triplets()
        numbering = Numbering(self.owners(columns))
        kept = numbering.convex()[numbering.places(columns)]
        return rows[kept], columns[kept], weights[kept]

    def bends(self, form: Affine) -> tuple[Mask, Mask]:
        """Which flat entries have a convex term, and which a concave one."""
        rows, _, weights = self.bent(form)
        masks = np.zeros((2, form.size), bool)
        masks[(weights < 0).astype(int), rows] = True
        return masks[0], masks[1]

    @quietly
    def floor(self, form: Affine) -> Floats:
        """Numbers that the flat entries never go below, whatever the variables and their bounds."""
        numbering = Numbering(self.behind(separated(form)[1][1]))
        floors = np.zeros(numbering.size)

        def least(e: Affine) -> Floats:
            rows, columns, weights = merge([(0, e.terms())], e.size).triplets()
            known, terms = (
                (columns >= FIRST_CALL_COLUMN) & (weights > 0),
                np.full(len(rows), -np.inf),
            )
            terms[known] = weights[known] * floors[numbering.places(columns[known])]
            return sums_by(rows, terms, e.size) + np.ravel(np.broadcast_to(e.constant, e.shape))

        for function in numbering.functions:
            floors[numbering.span(function)] = function.floor(*map(least, function.arguments))
        return least(form)


Use: TypeAlias = tuple[Triplets, Calls]
"""The coefficients that an objective or a constraint has on the columns of calls."""


@stored
class Numbering:
    """The columns of some calls, laid end to end in the order given."""

    def __init__(self, functions: list[Function]) -> None:
        self.functions = functions
        self._widths = np.array([f.size + f.extra for f in functions], np.int64)
        starts = np.array([f.start for f in functions], np.int64)
        order = starts.argsort()
        self._starts = starts[order]
        self._shifts = (self._widths.cumsum() - self._widths - starts)[order]
        self.size = int(self._widths.sum())

    def places(self, columns: Indices) -> Indices:
        return columns + self._shifts[self._starts.searchsorted(columns, "right") - 1]

    def span(self, function: Function) -> slice:
        first = function.start + int(self._shifts[self._starts.searchsorted(function.start)])
        return slice(first, first + function.size + function.extra)

    def convex(self) -> Mask:
        return np.array([f.convex for f in self.functions], bool).repeat(self._widths)

    def evaluate(self, form: Affine, values: Floats, affine: Evaluate) -> Floats:
        """The flat entries, given the `values` of these columns."""
        own, (rows, columns, weights) = separated(form)
        called = sums_by(rows, weights * values[self.places(columns)], form.size)
        return np.ravel(affine(own)) + called

    def fill(self, values: Floats, functions: Iterable[Function], affine: Evaluate) -> None:
        """Work out the `values` of these calls, each of which comes after those that it uses."""
        for function in functions:
            arguments = (self.evaluate(e, values, affine) for e in function.arguments)
            values[self.span(function)] = function.values(*arguments)


def separated(form: Affine) -> tuple[Affine, Triplets]:
    """The part in variables, with the constant; and the coefficients of the columns of calls."""
    own: list[Term] = []
    parts: list[Triplets] = []
    terms = form.terms()
    bare = [(block, factor) for block, factor in terms if isinstance(block, int)]
    if bare:
        used, factors = [], []
        for column, factor in bare:
            if column < FIRST_CALL_COLUMN:
                own.append((column, factor))
            else:
                used.append(column)
                factors.append(factor)
        if used:
            parts.append((np.zeros(len(used), np.int64), np.array(used), np.array(factors)))
    for block, factor in terms:
        if isinstance(block, int):
            continue
        called = block.columns >= FIRST_CALL_COLUMN
        if not called.any():
            own.append((block, factor))
            continue
        if not called.all():
            if isinstance(block, Dense):
                kept = Dense(block.matrix[:, ~called], block.columns[~called], block.scale)
                own.append((kept, factor))
                block = Dense(block.matrix[:, called], block.columns[called], block.scale)
            else:
                own.append((_part(block, ~called.ravel(), form.size), factor))
                block = _part(block, called.ravel(), form.size)
        rows, columns, weights = block.triplets()
        parts.append((rows, columns, weights * factor))
    if not parts:
        return form, _NOTHING
    rest = Affine(form.shape, own, form.constant, form.magnitude, form.weight, form.heaviest)
    return rest, gathered(parts)


def gathered(parts: list[Triplets]) -> Triplets:
    if len(parts) == 1:
        return parts[0]
    rows, columns, weights = zip(_NOTHING, *parts, strict=True)
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(weights)


def _part(block: Picks | Sparse, kept: Mask, height: int) -> Sparse:
    rows, columns, weights = block.triplets()
    return Sparse(np.searchsorted(rows[kept], np.arange(height + 1)), columns[kept], weights[kept])

"""Affine arrays as sums of terms, and the operations that work entry by entry."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.stored import stored
from lpnet.modeling.assembly import merge
from lpnet.modeling.blocks import HARMLESS, Block, Dense, Picks, Sparse, Term, require_room
from lpnet.modeling.constants import Shape, Values, common_shape, largest, spread

quietly = np.errstate(over="ignore", invalid="ignore", divide="ignore")
"""Silences NumPy in operations whose overflow `Affine.finite` reports as an error."""

# Entering `quietly` costs more than a scalar operation, so only arrays go through these.
_quiet_add, _quiet_multiply = quietly(operator.add), quietly(operator.mul)

T = TypeVar("T")

_SAFE_MAGNITUDE = 1e300  # below this bound nothing has overflowed, and no number is looked at
_SHORTEST_SHARED_LIST = 16  # copying fewer terms is cheaper than sharing them
_MOST_TERMS_SCALED = 128  # one by one; more are merged first, and then scaled as one


@stored
class Affine:
    """An immutable array of affine functions: the sum of some terms and a constant.

    A sum only lists its terms, so long sums are cheap; a long list is shared with the sums
    that extend it, each of which knows how many of the terms are its own. Terms are merged
    once they outweigh their heaviest block four times, so that the merges cost linear time in
    all and repeated terms cannot pile up.

    Attributes
    ----------
    constant
        A float for every entry, or an array of this shape.
    magnitude
        A bound on the factors, the coefficients and the constant. Only when it nears the largest
        float must they be looked at.
    weight
        The numbers stored in all terms.
    heaviest
        The numbers stored in the largest one.
    """

    __slots__ = (
        "_count",
        "_positions",
        "_terms",
        "constant",
        "heaviest",
        "magnitude",
        "shape",
        "weight",
    )

    def __init__(
        self,
        shape: Shape,
        terms: list[Term],
        constant: Values = 0.0,
        magnitude: float = 1.0,
        weight: int = 1,
        heaviest: int = 1,
        count: int | None = None,
    ) -> None:
        self.shape = shape
        self._terms = terms
        self._count = len(terms) if count is None else count
        self.constant = constant
        self.magnitude = magnitude
        self.weight = weight
        self.heaviest = heaviest
        self._positions: Indices | None = None

    @staticmethod
    def of(shape: Shape, terms: list[Term], constant: Values, magnitude: float) -> "Affine":
        """A checked array, for terms whose weights are not known yet."""
        weight = heaviest = 0
        for block, _ in terms:
            stored = 1 if isinstance(block, int) else block.stored() + 1
            weight += stored
            heaviest = max(heaviest, stored)
        if not shape:
            constant = float(constant)
        return Affine(shape, terms, constant, magnitude, weight, heaviest).finite()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def terms(self) -> list[Term]:
        """A list that must not be changed. Only a long one may be shared, and needs a copy."""
        terms = self._terms
        return terms if len(terms) < _SHORTEST_SHARED_LIST else terms[: self._count]

    def blocks(self) -> list[tuple[Block, float]]:
        """The terms, with bare columns made into one block."""
        blocks: list[tuple[Block, float]] = []
        columns, factors = [], []
        for block, factor in self.terms():
            if isinstance(block, int):
                columns.append(block)
                factors.append(factor)
            else:
                blocks.append((block, factor))
        if len(columns) == 1:
            blocks.append((Picks(np.array(columns[0])), factors[0]))
        elif columns:
            starts = np.array([0, len(columns)])
            blocks.append((Sparse(starts, np.array(columns), np.array(factors)), 1.0))
        return blocks

    def is_selection(self) -> bool:
        """Whether every entry is just one column."""
        if self._count != 1 or not is_zero(self.constant):
            return False
        block, factor = self.blocks()[0]
        return isinstance(block, Picks) and block.weights is None and factor == 1.0

    def is_dense(self) -> bool:
        if self._count == 1:
            return type(self._terms[0][0]) is Dense
        return any(type(block) is Dense for block, _ in self.terms())

    def positions(self) -> Indices:
        """Each entry's flat index. Kept, so that indexing costs only what it selects."""
        if self._positions is None:
            self._positions = np.arange(self.size).reshape(self.shape)
        return self._positions

    def finite(self) -> "Affine":
        """The same array, or an error if one of its numbers has overflowed."""
        return self if self.magnitude < _SAFE_MAGNITUDE else self.merged()

    @quietly
    def merged(self) -> "Affine":
        """The same array as a single block."""
        block = merge([(0, self.terms())], self.size)
        magnitude = largest(block.matrix if isinstance(block, Dense) else block.weights)
        if not magnitude < math.inf:
            raise ValueError("a coefficient overflows to infinity in this operation")
        if not largest(self.constant) < math.inf:
            raise ValueError("a constant overflows to infinity in this operation")
        magnitude = max(1.0, magnitude, largest(self.constant))
        weight = block.stored() + 1
        return Affine(self.shape, [(block, 1.0)], self.constant, magnitude, weight, weight)

    def plus(self, other: "Affine") -> "Affine":
        weight, magnitude = self.weight + other.weight, self.magnitude + other.magnitude
        if weight < _SHORTEST_SHARED_LIST and not (self.shape or other.shape):  # as in most loops
            terms = self.terms() + other.terms()
            total = Affine((), terms, self.constant + other.constant, magnitude, weight, weight)
            return total if magnitude < _SAFE_MAGNITUDE else total.merged()
        if self.shape != other.shape:
            shape = common_shape(self.shape, other.shape)
            return self.broadcast(shape).plus(other.broadcast(shape))
        long, short = (self, other) if self._count >= other._count else (other, self)
        total = Affine(
            self.shape,
            extended(long._terms, long._count, short.terms()),
            _add(self.constant, other.constant),
            magnitude,
            weight,
            max(self.heaviest, other.heaviest),
            self._count + other._count,
        )
        return total.merged() if total.weight > 4 * total.heaviest + 256 else total.finite()

    def minus(self, other: "Affine") -> "Affine":
        weight, magnitude = self.weight + other.weight, self.magnitude + other.magnitude
        if other._count != 1 or weight >= _SHORTEST_SHARED_LIST or self.shape or other.shape:
            return self.plus(other.times(-1.0))
        block, factor = other._terms[0]
        terms = [*self.terms(), (block, -factor)]
        total = Affine((), terms, self.constant - other.constant, magnitude, weight, weight)
        return total if magnitude < _SAFE_MAGNITUDE else total.merged()

    def shifted(self, values: Values, magnitude: float) -> "Affine":
        """The array plus constants of at most that magnitude."""
        base = self
        if not isinstance(values, float):
            base = self.broadcast(common_shape(self.shape, values.shape))
            values = spread(values, base.shape)
        return Affine(
            base.shape,
            base._terms,
            _add(base.constant, values),
            base.magnitude + magnitude,
            base.weight,
            base.heaviest,
            base._count,
        ).finite()

    def times(self, number: float) -> "Affine":
        if self._count == 1 and not self.shape:  # as in most loops
            block, factor = self._terms[0]
            magnitude = self.magnitude * abs(number) if abs(number) > 1.0 else self.magnitude
            terms, weight = [(block, factor * number)], self.weight
            scaled = Affine((), terms, self.constant * number, magnitude, weight, weight)
            return scaled if magnitude < _SAFE_MAGNITUDE else scaled.merged()
        # Merging keeps a recurrence such as e = 0.9 * e + x[i] from rescaling term by term.
        base = self.merged() if self._count > _MOST_TERMS_SCALED else self
        constant = base.constant
        return Affine(
            base.shape,
            [(block, factor * number) for block, factor in base.terms()],
            constant * number if isinstance(constant, float) else _quiet_multiply(constant, number),
            base.magnitude * max(1.0, abs(number)),
            base.weight,
            base.heaviest,
        ).finite()

    @quietly
    def times_array(self, factors: Floats, magnitude: float) -> "Affine":
        """The product, entry by entry, with constants of at most that magnitude."""
        base = self.broadcast(common_shape(self.shape, factors.shape))
        if factors.shape != base.shape:
            factors = np.broadcast_to(factors, base.shape)
        terms: list[Term] = [(block.scaled(factors), factor) for block, factor in base.blocks()]
        constant = 0.0 if is_zero(base.constant) else base.constant * factors
        return Affine.of(base.shape, terms, constant, base.magnitude * max(1.0, magnitude))

    def broadcast(self, shape: Shape) -> "Affine":
        if shape == self.shape:
            return self
        count = math.prod(shape) * max(1, self.weight // max(1, self.size))
        if count > HARMLESS:  # the message would cost more than the broadcast
            require_room(count, f"the broadcast from shape {self.shape} to {shape}")
        return self.rearranged(lambda array: np.broadcast_to(array, shape))

    def as_scalar(self) -> "Affine":
        """An array of one entry, without its axes."""
        return self.rearranged(lambda array: array.reshape(())) if self.shape else self

    def rearranged(self, move: Callable[[Any], Any]) -> "Affine":
        """The entries selected or reordered as `move` does it to an array of this shape."""
        blocks = self.blocks()
        shape: Shape = ()
        if not blocks or not all(isinstance(block, Picks) for block, _ in blocks):
            rows = move(self.positions())
            shape, rows = rows.shape, rows.ravel()
        terms: list[Term] = []
        for block, factor in blocks:
            if not isinstance(block, Picks):
                terms.append((block.take(rows), factor))
                continue
            columns = move(block.columns)
            weights = None if block.weights is None else move(block.weights)
            shape = columns.shape
            if shape:
                terms.append((Picks(columns, weights), factor))
            else:
                terms.append((int(columns), factor * (1.0 if weights is None else float(weights))))
        constant = self.constant if isinstance(self.constant, float) else move(self.constant)
        return Affine.of(shape, terms, constant, self.magnitude)

    def evaluate(self, x: Floats) -> Values:
        """The value at `x`, as a float or a new array. An IndexError if `x` is too short."""
        total = np.zeros(self.size)
        for block, factor in self.blocks():
            total += factor * block.apply(x)
        values = total.reshape(self.shape) + self.constant
        return values if self.shape else float(values)


def extended(terms: list[T], count: int, more: list[T]) -> list[T]:
    """The first `count` terms and then `more`: in the same list, if it is long and ends there."""
    if _SHORTEST_SHARED_LIST <= count == len(terms):
        terms.extend(more)
        # Another thread may have extended the list first.
        if len(terms) == count + len(more):
            return terms
    return terms[:count] + more


def is_zero(values: Values) -> bool:
    return isinstance(values, float) and values == 0.0


def _add(left: Values, right: Values) -> Values:
    if isinstance(left, float) and isinstance(right, float):
        return left + right
    return _quiet_add(left, right)


@quietly
def join(parts: Sequence[Affine], how: Callable[[list[Any]], Any]) -> Affine:
    """The parts put together as `how` does it to a list of arrays of their shapes."""
    require_room(sum(part.size for part in parts), "the joined expression", 16)
    magnitude = max(part.magnitude for part in parts)
    constant = how([np.broadcast_to(part.constant, part.shape) for part in parts])
    shape = constant.shape
    if not constant.any():
        constant = 0.0
    blocks = [part.blocks() for part in parts]
    picks = [
        (terms[0][0], terms[0][1])
        for terms in blocks
        if len(terms) == 1 and isinstance(terms[0][0], Picks)
    ]
    if len(picks) == len(parts):
        # Still one column per entry, so that A @ concatenate([x, y]) need not touch A.
        columns = how([block.columns for block, _ in picks])
        weights = None
        if any(block.weights is not None or factor != 1.0 for block, factor in picks):
            weights = how([f * b.flat_weights().reshape(b.columns.shape) for b, f in picks])
        return Affine.of(shape, [(Picks(columns, weights), 1.0)], constant, magnitude)
    starts = np.cumsum([0] + [part.size for part in parts]).tolist()
    placed = list(zip(starts, parts, strict=False))
    stacked = merge([(start, part.terms()) for start, part in placed], starts[-1])
    order = how([part.positions() + start for start, part in placed])
    return Affine.of(shape, [(stacked.take(order.ravel()), 1.0)], constant, magnitude)

"""Functions of affine arrays that a linear program can hold, one small class for each.

A call takes column numbers of its own, beyond those of any variable. An expression is affine in
those columns, so indexing, sums and products need to know nothing of functions. Each function is
convex or linear, and a concave one is written −f(−e). The sign of a coefficient thus says which way
an entry bends.

A class says how to evaluate its columns, and which rows tie them to its arguments. The rows may
let a convex function's value be overstated, which never pays in a convex use.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.stored import stored
from lpnet.modeling.affine import Affine, quietly
from lpnet.modeling.blocks import Picks
from lpnet.modeling.constants import Shape, Values
from lpnet.modeling.products import total

Show: TypeAlias = Callable[[Affine], str]

Rows: TypeAlias = list[tuple[Affine, str]]
"""Arrays that are `"<="` or `"=="` zero."""


class Function(ABC):
    """A call, whose `size` entries and then `extra` working values have columns from `start`.

    Attributes
    ----------
    name
        What the user called.
    nested
        Whether the arguments may hold other functions.
    negated
        Whether the user's function is the concave −f(−e).
    """

    convex = True
    nested = negated = False
    start = extra = 0
    noun: str

    def __init__(self, name: str, arguments: list[Affine], size: int) -> None:
        self.name, self.arguments, self.size = name, arguments, size

    @abstractmethod
    def values(self, *arguments: Floats) -> Floats:
        """The values of all its columns, from those of its flat arguments."""

    def rows(self) -> Rows:
        return []

    def lower(self) -> Floats:
        """The lower bounds of its columns."""
        return np.full(self.size + self.extra, -np.inf)

    def origin(self) -> Floats:
        """The values from which the program's helpers measure its columns, where these are free."""
        return np.zeros(self.size + self.extra)

    def floor(self, *arguments: Floats) -> Floats:
        """Numbers that its values never go below, from such numbers for its arguments."""
        return self.values(*arguments)  # it never falls when an argument rises

    def text(self, entry: int, show: Show) -> str:
        """One entry, for people to read."""
        return f"{self.name}({show(self.arguments[0])})"

    def columns(self, shape: Shape, picks: Indices | None = None) -> Affine:
        """Its entries, or some of its columns, as an array of that shape."""
        if picks is None and not shape:
            return Affine((), [(self.start, 1.0)])
        columns = self.start + (np.arange(self.size) if picks is None else picks)
        return Affine.of(shape, [(Picks(columns.reshape(shape)), 1.0)], 0.0, 1.0)


@stored
class Hinge(Function):
    """e where it is positive, and else −`left` e: |e| for 1, and the positive part for 0.

    It has no rows of its own, because `lowering` picks the cheapest of three forms for each entry.
    An `extra` column stands for the sum of the entries, so that a norm is one term of a sum.
    """

    def __init__(self, name: str, argument: Affine, left: float, extra: int = 0) -> None:
        self.name, self.arguments, self.size, self.left = name, [argument], argument.size, left
        self.extra = extra

    @property
    def noun(self) -> str:  # type: ignore[override]
        if self.name == "norm1":
            return "a norm"
        return "an absolute value" if self.left else "a positive part"

    def values(self, *arguments: Floats) -> Floats:
        return self._with_sum(np.maximum(arguments[0], -self.left * arguments[0]))

    def floor(self, *arguments: Floats) -> Floats:
        return self._with_sum(np.maximum(arguments[0], 0.0))

    def _with_sum(self, entries: Floats) -> Floats:
        return np.append(entries, entries.sum()) if self.extra else entries

    def text(self, entry: int, show: Show) -> str:
        if entry == self.size:
            return f"{self.name}({show(self.arguments[0])})"
        return f"{'abs' if self.left else 'pos'}({show(_entries(self.arguments[0], entry))})"


@stored
class Maximum(Function):
    """The largest of `least` and of a run of entries from each argument: t ≥ e for each of them."""

    def __init__(self, name: str, arguments: list[Affine], size: int, least: Values) -> None:
        super().__init__(name, arguments, size)
        self.least = least
        self.negated = name.startswith("min")
        self.noun = "a norm" if name == "norm_inf" else f"a {name[:3]}imum"

    def values(self, *arguments: Floats) -> Floats:
        largest = [values.reshape(self.size, -1).max(axis=1) for values in arguments]
        return np.max([self.lower(), *largest], axis=0)

    def lower(self) -> Floats:
        return np.full(self.size, self.least)

    def rows(self) -> Rows:
        entries = np.arange(self.size)
        return [
            (e.plus(self.columns(e.shape, entries.repeat(e.size // self.size)).times(-1.0)), "<=")
            for e in self.arguments
        ]

    def text(self, entry: int, show: Show) -> str:
        sign, parts = -1.0 if self.negated else 1.0, []
        for form in self.arguments[: 1 if self.name == "norm_inf" else None]:
            run = form.size // self.size
            picks = entry if run == 1 else slice(entry * run, (entry + 1) * run)
            parts.append(show(_entries(form, picks).times(sign)))
        if self.name != "norm_inf" and (least := self.lower()[entry]) > -np.inf:
            parts.append(f"{sign * least + 0.0:g}")
        return f"{self.name}({', '.join(parts)})"


@stored
class SumLargest(Function):
    """The least k t + Σ u with u ≥ e − t and u ≥ 0. Its columns are that value, t, and u."""

    noun = "a sum of the largest entries"

    def __init__(self, argument: Affine, k: float) -> None:
        super().__init__("sum_largest", [argument], 1)
        self.k, self.extra = k, 1 + argument.size

    @quietly
    def values(self, *arguments: Floats) -> Floats:
        count = math.ceil(self.k)
        top = np.partition(arguments[0], -count)[-count:]
        value = top[1:].sum() + (self.k - count + 1) * top[0]
        return np.concatenate(([value, top[0]], np.maximum(arguments[0] - top[0], 0.0)))

    def lower(self) -> Floats:
        return np.concatenate(([-np.inf, -np.inf], np.zeros(self.extra - 1)))

    def rows(self) -> Rows:
        e = self.arguments[0]
        t, u = Affine((), [(self.start + 1, 1.0)]), self.columns(e.shape, 2 + np.arange(e.size))
        value = total(u, tuple(range(len(e.shape))), False).plus(t.times(self.k))
        return [
            (e.plus(u.plus(t).times(-1.0)), "<="),
            (value.plus(self.columns(()).times(-1.0)), "=="),
        ]

    def text(self, entry: int, show: Show) -> str:
        return f"sum_largest({show(self.arguments[0])}, {self.k:g})"


@stored
class RunningSum(Function):
    """sᵢ = sᵢ₋₁ + eᵢ along an axis: three coefficients an entry, where a triangle has n / 2."""

    noun = "a running sum of piecewise-linear functions"

    def __init__(self, argument: Affine, axis: int, drift: Values, *, convex: bool) -> None:
        super().__init__("cumsum", [argument], argument.size)
        self.axis, self.drift, self.convex = axis, drift, convex

    def origin(self) -> Floats:
        # With the `drift` of the constants, a helper is a stock, not all that was ever made.
        return np.full(self.size, -np.ravel(self.drift))

    def values(self, *arguments: Floats) -> Floats:
        return arguments[0].reshape(self.arguments[0].shape).cumsum(self.axis).ravel()

    def rows(self) -> Rows:
        e = self.arguments[0]
        before = self.columns(e.shape, np.roll(e.positions(), 1, self.axis))
        exists = np.ones(e.shape)
        np.moveaxis(exists, self.axis, 0)[0] = 0.0
        steps = before.times_array(exists, 1.0).plus(self.columns(e.shape).times(-1.0))
        return [(e.plus(steps), "==")]

    def text(self, entry: int, show: Show) -> str:
        e = self.arguments[0]
        index = np.unravel_index(entry, e.shape)
        run = tuple(slice(k + 1) if axis == self.axis else k for axis, k in enumerate(index))
        return f"({show(total(e.rearranged(lambda array: array[run]), (0,), False))})"


def _entries(form: Affine, picks: int | slice) -> Affine:
    return form.rearranged(lambda array: array.reshape(-1)[picks]) if form.shape else form

"""Rounding in the user's data: noise for zeros, rows of nothing else, and single precision.

A number is faint if it is tiny beside both its row and its column, as the user wrote them, such as
1e-17 beside 1. So a whole row or column in tiny units is never faint, and neither is the 1 beside a
big-M. A whole row of rounding, such as sin(πj), looks like one in tiny units, and is only named.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Mask, Matrix
from lpnet.core.errors import warn
from lpnet.core.jit import minimum_kernel
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.remote import Remote
from lpnet.core.scaling import equilibrate, scaling_factors, typical_size
from lpnet.core.status import Status

FAINT = 1e-12
"""The share of its neighbours below which a number may be the rounding of a computed zero."""
_TOO_FAINT = 1e-19  # smaller numbers are a decaying tail, or data beside a 1e20
_ORDINARY = 1e4  # times the largest coefficient; a larger cost may be a stand-in for infinity
_PLENTY = 20  # faint entries that show computed data; a few may be real ones in odd units
_UNFELT = 1e-9  # the most that a number which is dropped may be, once the rest is scaled
SINGLE_PRECISION = 1e-6
"""The relative residual that float32 can promise: a few of its roundings, of 6e-8 each."""

_SAMPLE = 10_000  # entries that are looked at to tell float32
TINY_ROW = 1e-11
"""The share of the other rows' size that sin(πj) stays below, up to j in the tens of thousands."""
_FELT = 1e-6  # of the largest multiplier, with every row scaled to size 1
_NAMED = 3  # rows in a warning


def without_noise(program: LinearProgram) -> LinearProgram | None:
    """The program with its rounding noise set to zero, or None if it has none."""
    lp = program
    if isinstance(lp.A, Remote):
        return None
    least, most = magnitudes(lp.A)
    if min(least, magnitudes(sides := lp.sides)[0], magnitudes(lp.c)[0]) > FAINT * most:
        return None
    A = sp.csc_array(lp.A)
    in_row, in_column = (np.where(sizes > 0, sizes, most) for sizes in largest_entries(A))
    lengths, reach = np.diff(A.indptr), np.abs([lp.lower, lp.upper])
    widest = reach[FAINT * reach < 1].max(initial=0.0)
    # A column in tiny units has bounds to match, so ordinary bounds stand for ordinary entries.
    bounded = np.maximum(in_column, 1 / reach.max(axis=0, initial=1.0))
    entries = np.abs(A.data) <= FAINT * np.minimum(in_row[A.indices], np.repeat(bounded, lengths))
    # Costs that decay past rounding are nothing, unless a stand-in such as 1e20 dwarfs them. But a
    # light row holds to its own size.
    dearest = magnitudes(lp.c)[1]
    costs = _faint(lp.c, in_column, 0.0, dearest if dearest > _ORDINARY * most else 0.0)
    bounds = _faint(sides, np.tile(in_row, 2), widest, min(most, magnitudes(sides)[1]))
    if (clean := _zeroed(lp, A, entries, costs, bounds)) is None:
        return None
    if np.count_nonzero(entries) >= _PLENTY:  # then look again, as mixed units can hide more
        entries |= _faint_in_other_units(A, in_row, in_column)
        row, column = equilibrate((_zeroed(lp, A, entries, costs, bounds) or clean).A)
        limits = np.abs(np.concatenate((sides / np.tile(row, 2), (reach / column).ravel())))
        bounds |= _far_below_the_largest(limits)[: len(sides)]
        costs |= _far_below_the_largest(np.abs(lp.c) * column)
        clean = _zeroed(lp, A, entries, costs, bounds) or clean
    # Odd units can make any number faint. It then counts once the others are scaled.
    row, column, objective = scaling_factors(clean)
    entries &= np.abs(A.data) * np.repeat(column, lengths) <= _UNFELT * row[A.indices]
    costs &= np.abs(lp.c) * column <= _UNFELT * objective
    bounds &= np.abs(sides) <= _UNFELT * np.tile(row, 2)
    return _zeroed(lp, A, entries, costs, bounds)


def _faint_in_other_units(A: sp.csc_array, in_row: Floats, in_column: Floats) -> Mask:
    """The entries that are faint once each column, or else each row, has a largest entry of 1."""
    faint, lengths = np.zeros(A.nnz, bool), np.diff(A.indptr)
    for unit in np.repeat(in_column, lengths), in_row[A.indices]:
        scaled = sp.csc_array((np.abs(A.data) / unit, A.indices, A.indptr), shape=A.shape)
        row, column = largest_entries(scaled)
        faint |= scaled.data <= FAINT * np.minimum(row[A.indices], np.repeat(column, lengths))
    return faint


def _far_below_the_largest(sizes: Floats) -> Mask:
    """A stand-in for infinity does not count as the largest."""
    return (sizes > 0) & (sizes <= FAINT * sizes[FAINT * sizes < 1].max(initial=0.0))


def magnitudes(values: Matrix) -> tuple[float, float]:
    """The least and the greatest size of the finite entries that are not zero."""
    return _magnitudes(values.ravel("K") if isinstance(values, np.ndarray) else values.data)


def largest_entries(A: sp.csc_array) -> tuple[Floats, Floats]:
    """The size of the largest entry in each row, and in each column."""
    sizes, in_row, in_column = np.abs(A.data), np.zeros(A.shape[0]), np.zeros(A.shape[1])
    np.maximum.at(in_row, A.indices, sizes)
    filled = np.diff(A.indptr) > 0
    in_column[filled] = np.maximum.reduceat(sizes, A.indptr[:-1][filled])
    return in_row, in_column


def _faint(values: Floats, coefficients: Floats, otherwise: float, source: float) -> Mask:
    """The costs or sides that are tiny beside their line of A, and beside others of their kind.

    A stand-in for infinity is no such other. Without any, `otherwise` takes its place. None
    is faint if most are too small to be the rounding errors of a number of the size `source`.
    """
    sizes = np.abs(values)
    small = sizes <= FAINT * coefficients
    beside = sizes[~small & (FAINT * sizes < coefficients)].max(initial=0.0) or otherwise
    faint = small & (sizes > 0) & (sizes <= FAINT * beside)
    return faint & (typical_size(sizes[faint]) > _TOO_FAINT * source)


def _zeroed(
    lp: LinearProgram, A: sp.csc_array, entries: Mask, costs: Mask, bounds: Mask
) -> LinearProgram | None:
    if not (entries.any() or costs.any() or bounds.any()):
        return None
    if entries.any():
        A = A.copy()
        A.data[entries] = 0.0
        A.eliminate_zeros()
        lp = replace(lp, A=A)
    low, high = np.where(bounds.reshape(2, -1), 0.0, (lp.row_lower, lp.row_upper))
    return replace(lp, c=np.where(costs, 0.0, lp.c), row_lower=low, row_upper=high)


@minimum_kernel
def _magnitudes(values: Floats) -> tuple[float, float]:
    least, most = np.inf, 0.0
    for k in range(len(values)):
        size = abs(values[k])
        low, high = size if size > 0.0 else np.inf, size if size < np.inf else 0.0
        least, most = low if low < least else least, high if high > most else most
    return least, most


def precision_of(*arrays: Matrix) -> float:
    """`SINGLE_PRECISION` if one of the arrays was rounded to float32, and else 0."""
    stored = (A for A in arrays if not isinstance(A, Remote))
    values = (A.ravel("K") if isinstance(A, np.ndarray) else A.data for A in stored)
    return SINGLE_PRECISION if any(map(_is_single, values)) else 0.0


def _is_single(values: Floats) -> bool:
    """Each is a float32, and some need most of its digits, as no count or short fraction does."""
    values = values[(values != 0) & np.isfinite(values)]
    values = values[:: 1 + len(values) // _SAMPLE]
    digits = np.frexp(values)[0]
    long = (np.ldexp(digits, 18) % 1 != 0) & (values % 2.0**-8 != 0)
    return bool(long.any() and not (np.ldexp(digits, 24) % 1).any())


def rounding_rows(A: Matrix, b: Floats) -> Mask:
    """The rows that are tiny beside the others, and whose b is too, without both being zero."""
    if not isinstance(A, Remote):
        least, most = magnitudes(A)
        if min(least, magnitudes(b)[0]) <= TINY_ROW * most:
            return tiny_rows(_row_sizes(A), b, TINY_ROW)
    return np.zeros(len(b), bool)


def _row_sizes(A: Matrix) -> Floats:
    if isinstance(A, np.ndarray):
        return np.maximum(A.max(axis=1), -A.min(axis=1))
    return largest_entries(A)[0]


def tiny_rows(sizes: Floats, b: Floats, share: float) -> Mask:
    """The same, from the rows' `sizes`."""
    filled = sizes[sizes > 0]
    ordinary = np.quantile(filled, 0.5, method="higher") if len(filled) else 0.0
    beside = max(magnitudes(b)[1], ordinary)
    return (sizes <= share * ordinary) & (np.abs(b) <= share * beside) & ((sizes > 0) | (b != 0))


def warn_of_rounding_rows(
    program: LinearProgram, outcome: Outcome[Point], name: Callable[[int], str]
) -> None:
    """A program's rows all count as given. Name the tiny ones on which its verdict rests."""
    y = outcome.ray if outcome.status is Status.INFEASIBLE else outcome.point and outcome.point.y
    if y is None or isinstance(program.A, Remote):
        return
    least, most = magnitudes(program.A)
    if least > TINY_ROW * most:
        return
    side = np.where(y > 0, program.row_lower, np.where(y < 0, program.row_upper, 0.0))
    if (suspects := rounding_rows(program.A, side)).any():
        force = np.abs(y) * _row_sizes(program.A)
        if len(rows := np.flatnonzero(suspects & (force > _FELT * force.max()))):
            warn(describe_rounding_rows([name(int(i)) for i in rows], enforced=True))


def describe_rounding_rows(names: list[str], enforced: bool) -> str:
    rows = ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    found = f"{rows}: tiny beside the other rows, as rounding errors such as sin(πj) are. "
    if enforced:
        return found + (
            "Such a row counts as given, and the answer rests on it. If it is rounding, set it "
            "to zero; if it is in tiny units, scale it up to silence this warning"
        )
    return found + (
        "Such a row was left out, as it contradicts the sparse signal that the others determine. "
        "If it is a measurement in tiny units, scale it up"
    )

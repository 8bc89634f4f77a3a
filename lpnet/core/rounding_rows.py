"""Rows that hold nothing but rounding, such as sin(πj), and so look like rows in tiny units."""

from collections.abc import Callable

import numpy as np

from lpnet.core.arrays import Floats, Mask, Matrix
from lpnet.core.errors import warn
from lpnet.core.noise import largest_entries, magnitudes
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.remote import Remote
from lpnet.core.status import Status

ROUNDING_ROW = 1e-11
"""The share of the other rows' size that sin(πj) stays below, up to j in the tens of thousands."""
_FELT = 1e-6  # of the largest multiplier, with every row scaled to size 1
_NAMED = 3


def rounding_rows(A: Matrix, b: Floats) -> Mask:
    """The rows that are tiny beside the others, and whose b is too, without both being zero."""
    if not isinstance(A, Remote):
        least, most = magnitudes(A)
        if min(least, magnitudes(b)[0]) <= ROUNDING_ROW * most:
            return tiny_rows(_row_sizes(A), b, ROUNDING_ROW)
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
    if y is None:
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

"""Remove the rows and columns whose part in the optimum is plain, and put them back afterwards.

Each rule that has something to undo pushes a record, and `_undo` pops them in reverse:

| Rule | Applies to | Undone by |
|---|---|---|
| redundant row | a row that the bounds already satisfy, empty rows too | y = 0 |
| singleton row | a row with one entry, which becomes a bound | y takes the reduced cost |
| forcing row | a row met only with every column at a bound | the least y that prices them |
| fixed column | equal bounds, or nothing resists the cheaper one; empty columns too | x is kept |
| slack column | one entry and no cost: it widens its row | x takes up the slack |
| free column | one entry and bounds that its row implies: both go | x solves the row |

No rule changes an entry of A, and none passes a verdict: only the original program judges a proof.
The rules are those of Andersen and Andersen, "Presolving in linear programming".
"""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import kernel, ordered_subroutine
from lpnet.core.products import Unsigned, compressed
from lpnet.core.program import LinearProgram, Point

_SINGLETON_ROW, _FORCING_ROW, _SLACK_COLUMN = range(3)  # the kinds of record
# The rows of the two tables of numbers. _SIZE sums the terms that went into a row's bounds or a
# column's cost, _VALUE is its y or x once removed, and _TERM is what it then adds to the objective.
_LOWER, _UPPER, _SIZE, _VALUE, _TERM, _COST = range(6)
# The rows of the two tables of integers. _REMOVED is the number of records at the time of removal.
_REMOVED, _DIRTY, _DEGREE = range(3)
_NEXT = _DEGREE  # for a row: the one that waits behind it, or _LIVE if it does not wait
_LIVE = 1 << 62  # later than any record
_SUM_ERROR = 1e-13  # the share of a sum's terms that is put down to rounding
_MAX_SWEEPS = 30  # each is a pass over what changed; few programs gain after ten
_FOLLOWED = 100  # entries; a longer row is looked at once in a sweep, and not after each change
_AMPLIFIED = 1e4  # times the largest cost; the rounding of a larger price would show in the gap


class Presolved:
    """A smaller program with the same optimum, for a sparse program without `reg`.

    If the rules meet a contradiction or an unbounded column, `suspect` is set, and `program`
    must not be used.
    """

    def __init__(self, program: LinearProgram) -> None:
        lp, (m, n) = program, program.shape
        assert not isinstance(lp.A, np.ndarray)
        self._c = lp.c
        self._matrix = (*compressed(lp.A), *compressed(lp.A.tocsr()))
        self._rows, self._columns = rows, columns = np.zeros((5, m)), np.zeros((6, n))
        rows[_LOWER], rows[_UPPER] = lp.row_lower, lp.row_upper
        columns[_LOWER], columns[_UPPER], columns[_COST] = lp.lower, lp.upper, lp.c
        row_state, state = np.full((3, m), _LIVE), np.full((3, n), _LIVE)
        state[_DEGREE] = np.diff(lp.A.indptr)
        tables = (rows, columns, row_state, state)
        records, self._numbers = np.empty((m + n, 3), np.int64), np.empty((m + n, 5))
        count = 0
        for _ in range(_MAX_SWEEPS):
            count, self.suspect = _sweep(*self._matrix, *tables, records, self._numbers, count)
            if self.suspect or not row_state[_DIRTY].any():
                break
        self._contradiction = records[~count, :2] if count < 0 else None
        self._records, self._removed = records[: max(count, ~count)], state[_REMOVED]

        self._kept_rows, self._kept = row_state[_REMOVED] == _LIVE, self._removed == _LIVE
        self.program = LinearProgram(
            columns[_COST][self._kept],
            _submatrix(lp.A, self._kept_rows, self._kept),
            rows[_LOWER][self._kept_rows],
            rows[_UPPER][self._kept_rows],
            columns[_LOWER][self._kept],
            columns[_UPPER][self._kept],
            offset=lp.offset + rows[_TERM].sum() + columns[_TERM].sum(),
            sense=lp.sense,
        )

    def reduce(self, point: Point) -> Point:
        return Point(point.x[self._kept], point.y[self._kept_rows])

    def restore(self, point: Point) -> Point:
        x, y = self._columns[_VALUE].copy(), self._rows[_VALUE].copy()
        x[self._kept], y[self._kept_rows] = point
        _undo(*self._matrix, self._c, self._removed, self._records, self._numbers, x, y)
        return Point(x, y)

    def farkas_ray(self) -> Floats | None:
        """If a row could not be met: its multiplier, and those of the rows that led up to that."""
        if self._contradiction is None:
            return None
        sign, row = self._contradiction
        y = np.zeros(len(self._kept_rows))
        y[row] = sign
        no_cost, no_x = np.zeros(len(self._c)), np.empty(0)
        _undo(*self._matrix, no_cost, self._removed, self._records, self._numbers, no_x, y)
        return y / np.abs(y).max() + 0.0


def _submatrix(A: sp.csc_array, rows: Mask, columns: Mask) -> sp.csc_array:
    kept = rows[A.indices] & np.repeat(columns, np.diff(A.indptr))
    before = np.concatenate(([0], np.cumsum(kept)), dtype=np.int32)[A.indptr]
    renumbered = np.cumsum(rows, dtype=np.int32) - 1
    parts = A.data[kept], renumbered[A.indices[kept]], np.append(before[:-1][columns], before[-1])
    return sp.csc_array(parts, shape=(np.count_nonzero(rows), np.count_nonzero(columns)))


@kernel
def _sweep(
    column_start: Unsigned,
    row_of: Unsigned,
    column_value: Floats,
    row_start: Unsigned,
    column_of: Unsigned,
    value: Floats,
    rows: Floats,
    columns: Floats,
    row_state: Indices,
    state: Indices,
    records: Indices,
    numbers: Floats,
    count: int,
) -> tuple[int, bool]:
    """Try the rules on all that has changed. Returns the number of records, and `suspect`.

    A row that tightens bounds is followed at once into the rows already passed, so that a chain
    of implications takes one sweep in whatever order it was written.
    """
    for first in range(rows.shape[1]):
        waiting, row_state[_NEXT, first] = first, -1  # a stack, linked through _NEXT
        while waiting >= 0:
            i, before = waiting, count
            waiting, row_state[_NEXT, i] = row_state[_NEXT, i], _LIVE
            count = _reduce_row(
                i, column_start, row_of, row_start, column_of, value,
                rows, columns, row_state, state, records, numbers, count,
            )  # fmt: skip
            if count < 0:
                return count, True
            if count == before or records[count - 1, 0] == _SLACK_COLUMN:
                continue
            for k in range(row_start[i], row_start[i + 1]):
                j = column_of[k]
                if state[_REMOVED, j] != _LIVE:
                    continue
                if columns[_LOWER, j] == columns[_UPPER, j]:
                    _fix_column(
                        j, column_start, row_of, column_value,
                        rows, columns, row_state, state, count,
                    )  # fmt: skip
                for entry in range(column_start[j], column_start[j + 1]):
                    other = int(np.int64(row_of[entry]))
                    short = row_start[other + 1] - row_start[other] <= _FOLLOWED
                    if other < first and short and row_state[_NEXT, other] == _LIVE:
                        waiting, row_state[_NEXT, other] = other, waiting
    for j in range(columns.shape[1]):
        if not _fix_column(
            j, column_start, row_of, column_value, rows, columns, row_state, state, count
        ):
            return count, True
    return count, False


@ordered_subroutine
def _reduce_row(
    i: int,
    column_start: Unsigned,
    row_of: Unsigned,
    row_start: Unsigned,
    column_of: Unsigned,
    value: Floats,
    rows: Floats,
    columns: Floats,
    row_state: Indices,
    state: Indices,
    records: Indices,
    numbers: Floats,
    count: int,
) -> int:
    """Try the rules on row i, if it has changed. Returns the number of records.

    A row that cannot be met is noted after them, and the number is then complemented.
    """
    dirty, row_state[_DIRTY, i] = row_state[_DIRTY, i], 0
    if not dirty or row_state[_REMOVED, i] != _LIVE:
        return count
    floor, ceiling = rows[_LOWER, i], rows[_UPPER, i]
    # The row's least and greatest value: a finite part, its size, and the infinite terms.
    least = most = 0.0
    least_size = most_size = rows[_SIZE, i]
    entries = least_infinite = most_infinite = 0
    for k in range(row_start[i], row_start[i + 1]):
        j, a = column_of[k], value[k]
        if state[_REMOVED, j] == _LIVE:
            entries += 1
            low, high = a * columns[int(a < 0), j], a * columns[int(a > 0), j]
            if low == -np.inf:
                least_infinite += 1
            else:
                least, least_size = least + low, least_size + abs(low)
            if high == np.inf:
                most_infinite += 1
            else:
                most, most_size = most + high, most_size + abs(high)
    lowest = -np.inf if least_infinite else least
    highest = np.inf if most_infinite else most
    below, above = _SUM_ERROR * least_size, _SUM_ERROR * most_size
    if lowest > ceiling + below or highest < floor - above:
        records[count, 0], records[count, 1] = -1 if lowest > ceiling + below else 1, i
        return ~count

    removed = lowest >= floor - below and highest <= ceiling + above
    forced_down = lowest >= ceiling - below
    forcing = entries > 0 and not removed and (forced_down or highest <= floor + above)
    widened = False
    for k in range(row_start[i], row_start[i + 1]):
        j, a = column_of[k], value[k]
        if removed or state[_REMOVED, j] != _LIVE:
            continue
        lower, upper = columns[_LOWER, j], columns[_UPPER, j]
        if forcing:
            columns[_LOWER, j] = columns[_UPPER, j] = lower if (a > 0) == forced_down else upper
            continue
        if entries == 1:
            low, high = (floor / a, ceiling / a) if a > 0 else (ceiling / a, floor / a)
            if low > lower:
                columns[_LOWER, j] = low if low < upper else upper
            if high < upper:
                columns[_UPPER, j] = high if high > lower else lower
            for entry in range(column_start[j], column_start[j + 1]):
                row_state[_DIRTY, row_of[entry]] = 1
            rule, removed = _SINGLETON_ROW, True
            lower = low if low > lower else np.nan  # NaN: the bound was not the row's
            upper = high if high < upper else np.nan
        elif state[_DEGREE, j] == 1 and lower < upper:
            low, high = (a * lower, a * upper) if a > 0 else (a * upper, a * lower)
            y = columns[_COST, j] / a
            if y == 0.0:
                floor, ceiling = rows[_LOWER, i], rows[_UPPER, i]
                rows[_LOWER, i], rows[_UPPER, i] = floor - high, ceiling - low
                rows[_SIZE, i] += low if low > 0 else -high if high < 0 else 0.0
                widened = True
            else:
                bound = floor if y > 0 else ceiling
                others_least, others_most = lowest - low, highest - high
                if low == -np.inf:
                    others_least = least if least_infinite == 1 else -np.inf
                if high == np.inf:
                    others_most = most if most_infinite == 1 else np.inf
                implied = bound - others_most >= low and bound - others_least <= high
                if widened or not implied or abs(bound) == np.inf:
                    continue
                for entry in range(row_start[i], row_start[i + 1]):
                    columns[_COST, column_of[entry]] -= y * value[entry]
                    columns[_SIZE, column_of[entry]] += abs(y * value[entry])
                rows[_VALUE, i], rows[_TERM, i] = y, y * bound
                floor = ceiling = bound
                removed = True
            rule, state[_REMOVED, j] = _SLACK_COLUMN, count
        else:
            continue
        records[count, 0], records[count, 1], records[count, 2] = rule, i, j
        numbers[count, 0], numbers[count, 1], numbers[count, 2] = a, lower, upper
        numbers[count, 3], numbers[count, 4] = floor, ceiling
        count += 1

    if forcing:
        records[count, 0], records[count, 1] = _FORCING_ROW, i
        numbers[count, 0] = -1.0 if forced_down else 1.0
        count += 1
    if removed or forcing or widened:
        row_state[_DIRTY, i] = 1
        if removed or forcing:
            row_state[_REMOVED, i] = count
        for k in range(row_start[i], row_start[i + 1]):
            state[_DIRTY, column_of[k]] = 1
            state[_DEGREE, column_of[k]] -= removed or forcing
    return count


@ordered_subroutine
def _fix_column(
    j: int,
    column_start: Unsigned,
    row_of: Unsigned,
    value: Floats,
    rows: Floats,
    columns: Floats,
    row_state: Indices,
    state: Indices,
    count: int,
) -> bool:
    """Fix column j, if it has changed and its value is plain. False if it has no bound to go to."""
    dirty, state[_DIRTY, j] = state[_DIRTY, j], 0
    if not dirty or state[_REMOVED, j] != _LIVE:
        return True
    if abs(columns[_COST, j]) <= _SUM_ERROR * columns[_SIZE, j]:
        columns[_COST, j] = 0.0
    cost, lower, upper = columns[_COST, j], columns[_LOWER, j], columns[_UPPER, j]
    may_fall, may_rise = cost >= 0.0, cost <= 0.0
    for k in range(column_start[j], column_start[j + 1]):
        if row_state[_REMOVED, row_of[k]] == _LIVE:
            may_fall &= abs(rows[int(value[k] < 0), row_of[k]]) == np.inf
            may_rise &= abs(rows[int(value[k] > 0), row_of[k]]) == np.inf
    if lower == upper or (may_fall and may_rise):
        x = lower if lower > 0 else upper if upper < 0 else 0.0
    elif may_fall and (cost != 0.0 or (abs(lower) <= abs(upper) and lower > -np.inf)):
        x = lower
    elif may_rise and (cost != 0.0 or abs(upper) < abs(lower)):
        x = upper
    else:
        if state[_DEGREE, j] == 1:  # the rules of its row may apply
            for k in range(column_start[j], column_start[j + 1]):
                row_state[_DIRTY, row_of[k]] = 1
        return True
    if abs(x) == np.inf:
        return False
    state[_REMOVED, j] = count
    columns[_VALUE, j], columns[_TERM, j] = x, cost * x
    for k in range(column_start[j], column_start[j + 1]):
        i = row_of[k]
        row_state[_DIRTY, i] = 1
        rows[_SIZE, i] += abs(value[k] * x)
        for side in range(2):
            rows[side, i] -= value[k] * x
            if abs(rows[side, i]) <= 0.01 * _SUM_ERROR * rows[_SIZE, i]:
                rows[side, i] = 0.0
    return True


@kernel
def _undo(
    column_start: Unsigned,
    row_of: Unsigned,
    column_value: Floats,
    row_start: Unsigned,
    column_of: Unsigned,
    value: Floats,
    c: Floats,
    removed: Indices,
    records: Indices,
    numbers: Floats,
    x: Floats,
    y: Floats,
) -> None:
    """Pop the records. Each sees only the columns that were in its row when it was pushed.

    Without x, only y is restored.
    """
    ordinary = 0.0 if len(x) else np.inf
    for j in range(len(x)):
        ordinary = ordinary if ordinary > _AMPLIFIED * abs(c[j]) else _AMPLIFIED * abs(c[j])
    for record in range(len(records) - 1, -1, -1):
        rule, i = records[record, 0], records[record, 1]
        a, lower, upper = numbers[record, 0], numbers[record, 1], numbers[record, 2]
        if rule == _SLACK_COLUMN:
            if not len(x):
                continue
            others = size = 0.0
            for k in range(row_start[i], row_start[i + 1]):
                if removed[column_of[k]] > record:
                    others += value[k] * x[column_of[k]]
                    size += abs(value[k] * x[column_of[k]])
            best = lower if lower > 0 else upper if upper < 0 else 0.0
            if others + a * best < numbers[record, 3]:
                best = (numbers[record, 3] - others) / a
            elif others + a * best > numbers[record, 4]:
                best = (numbers[record, 4] - others) / a
            noise = _SUM_ERROR * size / abs(a)
            best = lower if best < lower + noise else upper if best > upper - noise else best
            x[records[record, 2]] = best
            continue
        multiplier = 0.0
        for k in range(row_start[i], row_start[i + 1]):
            j = column_of[k]
            if removed[j] <= record:
                continue
            reduced, size = c[j], 0.0
            for entry in range(column_start[j], column_start[j + 1]):
                reduced -= column_value[entry] * y[row_of[entry]]
                size += abs(column_value[entry] * y[row_of[entry]])
            if rule == _FORCING_ROW and size > ordinary:
                # Prices can double with each link of a chain, so round them to the safe side.
                reduced += a * np.sign(value[k]) * _SUM_ERROR * size
            elif abs(reduced) <= _SUM_ERROR * size:
                continue
            if rule == _FORCING_ROW:  # here `a` is the sign that y must have
                if a * reduced / value[k] > a * multiplier:
                    multiplier = reduced / value[k]
            else:  # the row takes over the reduced cost of a bound that was its own, if x is near
                bound = lower if reduced > 0 else upper
                if abs(x[j] - bound) <= abs(x[j]) if len(x) else bound == bound:
                    multiplier = reduced / value[k]
        y[i] = multiplier

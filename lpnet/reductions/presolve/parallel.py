"""Find the lines that are multiples of each other, by a hash that no factor changes."""

import math

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Floats
from lpnet.core.jit import kernel, ordered_subroutine
from lpnet.reductions.presolve.parallel_column import excess_cost, fix_if_dominated, merge_columns
from lpnet.reductions.presolve.parallel_row import merge_rows, rows_agree
from lpnet.reductions.presolve.rules import PARALLEL_COLUMN, PARALLEL_ROW
from lpnet.reductions.presolve.workspace import Item, Table, Workspace, remove

_MISMATCH = 1e-14  # between the ratios of two lines' entries: their rounding, and no more
_TRIED = 8  # earlier lines that each is compared with; many columns may differ in cost alone
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which scatters neighbours


def merge_parallel(w: Workspace, rules: int) -> None:
    heads, keys = np.zeros(len(w.queue), np.uint32), np.empty(len(w.lines), np.uint32)
    _merge_parallel(w, rules, heads, keys, np.zeros(len(w.lines)))


@kernel
def _merge_parallel(
    w: Workspace, rules: int, heads: NDArray[np.uint32], keys: NDArray[np.uint32], dense: Floats
) -> None:
    """Each bucket is a list through the lines' `place`, which like `heads` counts from 1."""
    state, lines = w.state[0], w.lines
    for i in range(len(lines)):
        line, rule = lines[i], PARALLEL_ROW if i < len(w.spans) else PARALLEL_COLUMN
        if line.gone or not line.length or not rules & rule:
            continue
        keys[i] = _key(w.nodes, line)
        bucket = keys[i] & (len(heads) - 1)
        place = line.place = heads[bucket]
        stays = True
        for _ in range(_TRIED):
            if not (place and stays):
                break
            kept = lines[place - 1]
            place = kept.place
            if keys[kept.index] != keys[i] or kept.length != line.length:
                continue
            ratio = _ratio(w.nodes, line, kept, dense)
            if not ratio:
                continue
            if rule == PARALLEL_ROW and not rows_agree(state, line, kept, ratio):
                return
            excess = excess_cost(line, kept, ratio)  # rows have no cost
            if excess != 0.0:
                if fix_if_dominated(line, kept, ratio, excess):
                    line.dirty, stays = True, False
                elif fix_if_dominated(kept, line, 1 / ratio, -excess / ratio):
                    kept.dirty = True
                continue
            record = remove(w, line, rule)
            record.a, kept.dirty, stays = ratio, True, False
            if rule == PARALLEL_ROW:
                merge_rows(line, kept, record)
            else:
                merge_columns(kept, record)
        if stays:
            heads[bucket] = i + 1


@ordered_subroutine
def _key(nodes: Table, line: Item) -> np.uint64:
    """A hash of the pattern, and of a weighted sum of the entries over the one of least index.

    NumPy's functions wrap around in Python too, where its operators would report an overflow.
    """
    pattern, total, k = np.uint64(0), 0.0, line.first
    lead = nodes[k]
    while k:
        node = nodes[k]
        mixed = np.multiply(node.line + np.uint64(1), _MIXER)
        mixed = np.multiply(mixed ^ (mixed >> np.uint64(32)), _MIXER)
        pattern = np.add(pattern, mixed)
        total += node.value * np.int64(mixed >> np.uint64(11))
        lead, k = node if node.line < lead.line else lead, node.next
    rounded = np.uint64(abs(math.frexp(total / lead.value)[0]) * 2.0**24)
    return np.multiply(np.add(pattern, rounded), _MIXER) >> np.uint64(32)


@ordered_subroutine
def _ratio(nodes: Table, line: Item, other: Item, dense: Floats) -> float:
    """What multiple a line is of another as long, or 0. `dense` is all zeros before and after."""
    k = other.first
    while k:
        dense[nodes[k].line], k = nodes[k].value, nodes[k].next
    k = line.first
    ratio = nodes[k].value / dense[nodes[k].line]
    while k and abs(nodes[k].value - ratio * dense[nodes[k].line]) <= _MISMATCH * abs(
        nodes[k].value
    ):
        k = nodes[k].next
    ratio, k = 0.0 if k else ratio, other.first
    while k:
        dense[nodes[k].line], k = 0.0, nodes[k].next
    return float(ratio)

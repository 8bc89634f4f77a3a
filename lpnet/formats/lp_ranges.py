"""Ranged rows in LP files.

Few readers take l ≤ aᵀx ≤ u. So such a row is written as aᵀx − r = 0 with l ≤ r ≤ u, which any
reader solves rightly, and a comment names r so that ours can make it a ranged row again.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lpnet.formats.named import NamedProgram

RANGE_COMMENT = "Range column:"


def fold_ranges(named: NamedProgram, marked: list[str]) -> NamedProgram:
    """The program without those `marked` columns that still are nothing but a row's value."""
    if not marked:
        return named
    lp, names = named.program, set(marked)
    A = sp.csc_array(lp.A)
    row_lower, row_upper = lp.row_lower.copy(), lp.row_upper.copy()
    kept = np.ones(len(lp.c), dtype=bool)
    for j, name in enumerate(named.column_names):
        if name in names and lp.c[j] == 0 and A.indptr[j + 1] - A.indptr[j] == 1:
            row = A.indices[A.indptr[j]]
            if A.data[A.indptr[j]] == -1 and row_lower[row] == row_upper[row] == 0:
                row_lower[row], row_upper[row], kept[j] = lp.lower[j], lp.upper[j], False
    folded = replace(named, program=replace(lp, row_lower=row_lower, row_upper=row_upper))
    return folded.only_columns(kept)

"""A linear program with the names that its file gave it."""

from dataclasses import dataclass, replace
from itertools import compress

import scipy.sparse as sp

from lpnet.core.arrays import Mask
from lpnet.core.program import LinearProgram


@dataclass(frozen=True, eq=False)
class NamedProgram:
    """`program`, with one distinct name per column and one per row."""

    program: LinearProgram
    name: str
    column_names: list[str]
    row_names: list[str]

    def only_columns(self, kept: Mask) -> "NamedProgram":
        lp = self.program
        A = sp.csc_array(lp.A)[:, kept]
        program = replace(lp, c=lp.c[kept], A=A, lower=lp.lower[kept], upper=lp.upper[kept])
        return replace(self, program=program, column_names=list(compress(self.column_names, kept)))

"""A linear program with the names that its file gave it."""

from dataclasses import dataclass

from lpnet.core.program import LinearProgram


@dataclass(frozen=True, eq=False)
class NamedProgram:
    """`program`, with one distinct name per column and one per row."""

    program: LinearProgram
    name: str
    column_names: list[str]
    row_names: list[str]

"""A conflict's members, and how they read when there are many."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from lpnet.core.stored import FORMAT, restore, stored
from lpnet.formats.tables import html_table
from lpnet.modeling.scope import label

_SHOWN = 4  # members of a group, of which the last is the group's last
_SHOWN_GROUPS = 20  # so that a conflict fits a screen
# What tells the scalars of a family apart: con12, or demand[north] from a file or a collection.
_SUBSCRIPT = re.compile(r"[\[(].*[\])]$|\d+$")


@stored
class Requirement(NamedTuple):
    """One entry of a constraint, or one bound of one entry of a variable.

    Attributes
    ----------
    kind
        `"constraint"`, `"lower bound"` or `"upper bound"`.
    name
        The constraint's or variable's name.
    entry
        The entry's positions; empty for a scalar. A requirement prints with keys in their place.
    """

    kind: str
    name: str
    entry: tuple[int, ...]

    def __str__(self) -> str:
        of = "" if self.kind == "constraint" else " of"
        return f"{self.kind}{of} {label(self.name, self.entry)}"


class Conflict(list[Requirement]):
    """A list that prints in groups, by constraint or variable. A long one has a line for each."""

    def __str__(self) -> str:
        return ("\n" if len(self) > _SHOWN else "; ").join(grouped(self, _SHOWN_GROUPS))

    def __repr__(self) -> str:
        return f"<Conflict: {'; '.join(grouped(self, _SHOWN_GROUPS))}>"

    def _repr_html_(self) -> str:
        lines = grouped(self, _SHOWN_GROUPS)
        return html_table("These cannot all hold", ([line] for line in lines))

    def __reduce__(self) -> tuple[object, ...]:
        return restore, (FORMAT, "Conflict", list(self))


def grouped(members: Iterable[Requirement], most: int | None = None) -> list[str]:
    groups: dict[tuple[str, str], list[Requirement]] = {}
    for member in members:
        family = member.name if member.entry else _SUBSCRIPT.sub("", member.name)
        groups.setdefault((member.kind, family), []).append(member)
    lines = []
    for group in groups.values():
        names = [label(member.name, member.entry) for member in group]
        if len(names) > _SHOWN:
            names = [*names[: _SHOWN - 1], "...", f"{names[-1]} ({len(names)} in all)"]
        lines.append(", ".join([str(group[0]), *names[1:]]))
    if most is not None and len(lines) > most:
        lines[most:] = [f"and {len(lines) - most} more lines; iterate over the conflict for all"]
    return lines

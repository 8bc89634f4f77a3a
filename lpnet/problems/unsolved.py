"""What the batches say of their members that have no verdict."""

import math
from collections.abc import Callable, Container, Sequence
from typing import Any

from lpnet.core.status import Residuals, Status
from lpnet.result import Result
from lpnet.verify.check import Check

UNKNOWN = Residuals(math.nan, math.nan, math.nan)

_LISTED = 5  # members that a warning names


def never_reached(stopped: Status) -> str:
    return f"its batch ended first, with status '{stopped}'"


def nothing_to_compare(cause: str) -> Check:
    return Check(False, "none", math.nan, math.nan, math.nan, _remark=cause)


def unfinished(result: Result[Any]) -> str:
    return f"ended with status '{result.status}' and a residual of {max(result.residuals):.1e}"


def complaint(
    noun: str, count: int, left: Sequence[int], failed: Container[int], fate: Callable[[int], str]
) -> str | None:
    """The warning on those `left` of `count`. The `failed` come first, having a cause to tell."""
    if not left:
        return None
    lines = [fate(k) for k in sorted(left, key=lambda k: k not in failed)[:_LISTED]]
    named = "; ".join(lines + ["…"] * (len(left) > _LISTED))
    return f"{len(left)} of {count} {noun} have no verdict: {named}"

"""Short text for the reprs of expressions, constraints and models."""

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.modeling.affine import Affine
from lpnet.modeling.assembly import merge
from lpnet.modeling.blocks import FIRST_CALL_COLUMN
from lpnet.modeling.calls import Calls
from lpnet.modeling.constants import Values
from lpnet.modeling.functions import Hinge
from lpnet.modeling.scope import Layout, label

SHOWN_TERMS = 6  # of a sum
_SHOWN_ENTRIES = 3  # of an array, and functions of a sum
_DEEPEST = 2  # functions within functions


def formula(form: Affine, columns: Layout, calls: Calls | None = None, depth: int = 0) -> str:
    """The first terms of a scalar, or the first entries of an array."""
    if form.shape:
        entries = [
            formula(form.rearranged(lambda array, k=k: array.flat[k]), columns, calls, depth)  # type: ignore[misc]
            for k in range(min(form.size, _SHOWN_ENTRIES))
        ]
        return _listed(entries, form.size)
    _, used, weights = merge([(0, form.terms())], 1).triplets()
    count = int(np.searchsorted(used, FIRST_CALL_COLUMN))
    parts = [] if calls is None else _called(used[count:], weights[count:], columns, calls, depth)
    parts += [
        _signed(weight, label(*columns.entry(column)))
        for column, weight in zip(used[: min(count, SHOWN_TERMS)], weights, strict=False)
    ]
    if count > SHOWN_TERMS:
        parts.append(f"+ ... ({count} terms)")
    if form.constant or not parts:
        parts.append(_signed(float(form.constant), ""))
    return _summed(parts)


def _called(used: Indices, weights: Floats, columns: Layout, calls: Calls, depth: int) -> list[str]:
    """The first functions of a sum. All entries of an `abs` or a `pos` count as one."""

    def show(form: Affine) -> str:
        return formula(form, columns, calls, depth + 1) if depth < _DEEPEST else "..."

    parts: list[str] = []
    k = 0
    while k < len(used) and len(parts) < _SHOWN_ENTRIES:
        function, weight = calls.owner(int(used[k])), weights[k]
        stop = int(np.searchsorted(used, function.start + function.size))
        whole = 0 < stop - k == function.size and (weights[k:stop] == weight).all()
        if (
            whole
            and isinstance(function, Hinge)
            and (function.size > 1 or function.name == "norm1")
        ):
            text, k = f"{function.name}({show(function.arguments[0])})", stop
            text += "" if function.name == "norm1" else ".sum()"
        else:
            text, k = function.text(int(used[k]) - function.start, show), k + 1
        parts.append(_signed(-weight if function.negated else weight, text))
    return parts + [f"+ ... ({len(used) - k} more)"] * (k < len(used))


def numbers(values: Values) -> str:
    """A number, or the first entries of an array."""
    if np.ndim(values) == 0:
        return f"{values:g}"
    array = np.asarray(values)
    return _listed([f"{value:g}" for value in array.flat[:_SHOWN_ENTRIES]], array.size)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _listed(entries: list[str], size: int) -> str:
    return f"[{', '.join(entries + ['...'] * (size > len(entries)))}]"


def _summed(parts: list[str]) -> str:
    text = " ".join(parts)
    return text[2:] if text[0] == "+" else "-" + text[2:]


def _signed(weight: float, name: str) -> str:
    size = "" if name and abs(weight) == 1 else f"{abs(weight):g} "
    return f"{'-' if weight < 0 else '+'} {size}{name}".rstrip()

"""Short text for the reprs of expressions, constraints and models."""

import numpy as np

from lpnet.modeling.affine import Affine
from lpnet.modeling.assembly import merge
from lpnet.modeling.constants import Values
from lpnet.modeling.scope import Layout, label

SHOWN_TERMS = 6  # of a sum
_SHOWN_ENTRIES = 3  # of an array, and norms of a sum


def formula(form: Affine, columns: Layout) -> str:
    """The first terms of a scalar, or the first entries of an array."""
    if form.shape:
        entries = [
            formula(form.rearranged(lambda array, k=k: array.flat[k]), columns)  # type: ignore[misc]
            for k in range(min(form.size, _SHOWN_ENTRIES))
        ]
        return _listed(entries, form.size)
    _, used, weights = merge([(0, form.terms())], 1).triplets()
    parts = [
        _signed(weight, label(*columns.entry(column)))
        for column, weight in zip(used[:SHOWN_TERMS], weights, strict=False)
    ]
    if len(used) > SHOWN_TERMS:
        parts.append(f"+ ... ({len(used)} terms)")
    if form.constant or not parts:
        parts.append(_signed(float(form.constant), ""))
    return _summed(parts)


def with_norms(norms: list[tuple[Affine, float]], affine: Affine, columns: Layout) -> str:
    """The first multiples of norms in a sum, and its affine part."""
    parts = [_signed(w, f"norm1({formula(form, columns)})") for form, w in norms[:_SHOWN_ENTRIES]]
    if len(norms) > _SHOWN_ENTRIES:
        parts.append(f"+ ... ({len(norms)} norms)")
    rest = formula(affine, columns)
    if rest != "0" or not parts:
        parts.append(f"- {rest[1:]}" if rest[0] == "-" else f"+ {rest}")
    return _summed(parts)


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

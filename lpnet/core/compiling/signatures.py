"""A kernel's argument types as a line of text, for the table of all and for another process.

`f8` is a scalar and `f8:2` a matrix, with `F` or `A` after it for another layout than C's, and `r`
if it is read-only. A tuple is `( f8 i8 )`. Named tuples and records go by their full names.
"""

import re
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numba import from_dtype, types


def described(signature: Sequence[Any]) -> str:
    return " ".join(map(_word, signature))


def _word(kind: Any) -> str:
    if isinstance(kind, types.Array):
        layout = kind.layout.replace("C", "") + ("" if kind.mutable else "r")
        return f"{_word(kind.dtype)}:{kind.ndim}{layout}"
    if isinstance(kind, types.BaseTuple):
        named = getattr(kind, "instance_class", None)
        opening = "(" if named is None else f"{named.__module__}.{named.__name__}("
        return " ".join([opening, *map(_word, kind), ")"])
    if isinstance(kind, types.Record):
        return _name_of(kind.dtype)
    return "None" if kind == types.none else np.dtype(str(kind)).str[1:]


def _name_of(record: np.dtype[Any]) -> str:
    """The last in the alphabet, so that it hardly depends on which modules have been imported."""
    return max(
        f"{home}.{name}"
        for home, module in list(sys.modules.items())
        if home.startswith("lpnet.")
        for name, value in list(vars(module).items())
        if isinstance(value, np.dtype) and value == record
    )


def parsed(text: str) -> tuple[Any, ...]:
    return tuple(_kinds(iter(text.split())))


def _kinds(words: Iterator[str]) -> Iterator[Any]:
    for word in words:
        if word == ")":
            return
        if word.endswith("("):
            named = None if word == "(" else found(word[:-1])
            yield types.BaseTuple.from_types(list(_kinds(words)), named)
        elif array := re.fullmatch(r"(.+):(\d)([FA]?)(r?)", word):
            entry, axes, layout, read_only = array.groups()
            yield types.Array(_scalar(entry), int(axes), layout or "C", readonly=bool(read_only))
        else:
            yield types.none if word == "None" else _scalar(word)


def _scalar(word: str) -> Any:
    return from_dtype(found(word) if "." in word else np.dtype(word))


def found(full_name: str) -> Any:
    home, name = full_name.rsplit(".", 1)
    return getattr(import_module(home), name)

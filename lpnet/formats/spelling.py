"""Names, numbers and senses as model files spell them.

A name is kept as close to the user's as a format or a terminal allows. A number that is written
reads back the same to the last bit.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.formats.errors import LineError, quote

_LONGEST = 255  # bytes of a written name, the most that the LP format allows
_ROOM_FOR_SUFFIX = 12  # bytes for the _2, _3, … of a repeat
_BLOCK = 2**14  # coefficients spelled at a time: more finds more repeats, but takes memory
INFINITE_FROM = 1e30  # the convention of both formats, for bounds and right-hand sides

# The words for the sense of an objective, and whether each maximises.
SENSES = {
    **dict.fromkeys(("max", "maximize", "maximise", "maximum"), True),
    **dict.fromkeys(("min", "minimize", "minimise", "minimum"), False),
}

# Fortran's exponent, and the minus sign of word processors.
_OTHER_SPELLINGS = str.maketrans("dD−", "ee-")
# A decimal comma or a thousands separator, which gets an error of its own.
_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d.,]*([eEdD][-+]?\d+)?")


def allowed(names: Sequence[str], mend: Callable[[str], str]) -> list[str]:
    """Distinct names, each mended for a format. Those that need no mending come first."""
    mended = [_shortened(mend(name)) for name in names]
    return distinct(mended, [new == old for new, old in zip(mended, names, strict=True)])


def distinct(names: list[str], preferred: list[bool]) -> list[str]:
    """The names, with _2, _3, … after each repeat. A `preferred` one keeps its name if it can."""
    taken = set(names)
    if len(taken) == len(names):
        return names
    result, seen, last_suffix = list(names), set(), dict[str, int]()
    for k in sorted(range(len(names)), key=lambda k: not preferred[k]):
        name = names[k]
        if name not in seen:
            seen.add(name)
            continue
        stem = _cut(name, _LONGEST - _ROOM_FOR_SUFFIX)
        while result[k] in taken:
            last_suffix[stem] = last_suffix.get(stem, 1) + 1
            result[k] = f"{stem}_{last_suffix[stem]}"
        taken.add(result[k])
    return result


def unused(name: str, *lists: Sequence[str]) -> str:
    """`name`, lengthened until none of the lists has it."""
    while any(name in names for names in lists):
        name += "_"
    return name


def printable(text: str) -> str:
    """`text` with Python's escapes for control characters, which a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def one_line(text: str) -> str:
    """A model's name, with single blanks and no control characters."""
    words = "".join(letter if letter.isprintable() else " " for letter in text).split()
    return _shortened(" ".join(words))


def _shortened(name: str) -> str:
    return name if 4 * len(name) <= _LONGEST else _cut(name, _LONGEST)


def _cut(name: str, size: int) -> str:
    return name.encode()[:size].decode(errors="ignore")


def number(text: str) -> float:
    """The value of `text`, which may be infinite or have a Fortran exponent, but is not NaN."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.translate(_OTHER_SPELLINGS))
        except ValueError:
            raise _not_a_number(text) from None
    if math.isnan(value):
        raise LineError(f"{quote(text)} is NaN, not a number")
    if "_" in text:  # Python alone reads 1_0 as ten.
        raise _not_a_number(text)
    return value


def coefficient(text: str) -> float:
    """A finite number."""
    value = number(text)
    if math.isinf(value):
        raise LineError(f"a coefficient must be finite, not {quote(text)}")
    return value


def limit(text: str) -> float:
    """A bound or a right-hand side, where 1e30 and beyond stand for infinity."""
    value = number(text)
    return value if abs(value) < INFINITE_FROM else math.copysign(math.inf, value)


def limits(values: Floats) -> Floats:
    """The same rule, for numbers that are read already."""
    return np.where(np.abs(values) < INFINITE_FROM, values, np.copysign(np.inf, values))


def spelled(value: float) -> str:
    """The shortest text that is read as `value` again."""
    if math.isinf(value):
        value = math.copysign(INFINITE_FROM, value)
    return repr(float(value) + 0.0).removesuffix(".0")


def all_spelled(values: Floats) -> list[str]:
    """Each of them `spelled`. A model's numbers repeat, and each is worked out once."""
    finite = np.where(np.isinf(values), np.copysign(INFINITE_FROM, values), values + 0.0)
    numbers, places = np.unique(finite, return_inverse=True)
    texts = [text.removesuffix(".0") for text in map(repr, numbers.tolist())]
    return np.array(texts, dtype=object)[places].tolist()


def in_blocks(starts: np.ndarray) -> Iterator[tuple[int, int]]:
    """The lines of a compressed matrix in ranges, whose text is small enough to hold."""
    marks = np.searchsorted(starts, np.arange(_BLOCK, starts[-1], _BLOCK))
    return pairwise(sorted({0, *marks.tolist(), len(starts) - 1}))


def _not_a_number(text: str) -> LineError:
    if _WITH_COMMA.fullmatch(text):
        return LineError(
            f"{quote(text)} has a comma; write a decimal point, not a decimal comma, "
            "and no thousands separator"
        )
    return LineError(f"{quote(text)} is not a number")

"""Names that a file format or a terminal allows, as close to the user's as they can be."""

from collections.abc import Callable, Sequence

_LONGEST = 255
_ROOM_FOR_SUFFIX = 12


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

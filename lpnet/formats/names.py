"""Names that a file format allows, as close to the user's as they can be."""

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
    result, last_suffix = list(names), {}
    for k in sorted(range(len(names)), key=lambda k: not preferred[k]):
        name = names[k]
        if name not in last_suffix:
            last_suffix[name] = 1
            continue
        while result[k] in taken:
            last_suffix[name] += 1
            result[k] = f"{_cut(name, _LONGEST - _ROOM_FOR_SUFFIX)}_{last_suffix[name]}"
        taken.add(result[k])
    return result


def unused(name: str, *lists: Sequence[str]) -> str:
    """`name`, lengthened until none of the lists has it."""
    while any(name in names for names in lists):
        name += "_"
    return name


def one_line(text: str) -> str:
    """A model's name, with single blanks and no control characters."""
    words = "".join(letter if letter.isprintable() else " " for letter in text).split()
    return _shortened(" ".join(words))


def _shortened(name: str) -> str:
    return name if 4 * len(name) <= _LONGEST else _cut(name, _LONGEST)


def _cut(name: str, size: int) -> str:
    return name.encode()[:size].decode(errors="ignore")

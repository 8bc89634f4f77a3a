"""Many words of a text at once, as rows of 64-bit integers, so that few become Python strings.

A hash only proposes a match. The bytes decide, and a word without a match takes the slow way.
"""

from functools import cache

import numpy as np

from lpnet.core.arrays import Indices, Mask

LONGEST = 256  # bytes of a word, which is just above what the formats allow
_SPARSENESS = 3  # a table has 2 to this power slots for each entry, so that few share one
# Odd multipliers with well-mixed bits: the powers of 2⁶⁴ over the golden ratio.
_MULTIPLIERS = np.array(
    [pow(0x9E3779B97F4A7C15, k + 1, 2**64) for k in range(LONGEST // 8)], np.uint64
)


class Words:
    """Some words of `content`, which must go on for `LONGEST` bytes after the last."""

    def __init__(self, content: bytes, encoding: str, starts: Indices, lengths: Indices) -> None:
        self._content, self.encoding, self._starts, self.lengths = (
            content,
            encoding,
            starts,
            lengths,
        )

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, chosen: Indices | Mask | slice) -> "Words":
        return Words(self._content, self.encoding, self._starts[chosen], self.lengths[chosen])

    def keys(self, width: int | None = None) -> np.ndarray:
        """A row for each word: its bytes, cut or filled with zeros to `width` integers."""
        width = width or _width(self.lengths)
        places = len(self._content) - LONGEST + 1
        windows = np.ndarray(places, f"V{8 * width}", self._content, strides=(1,))
        keys = windows[self._starts].view(np.uint64).reshape(-1, width)
        keys &= _masks(width).take(self.lengths, axis=0)
        return keys

    def strings(self) -> list[str]:
        keys = self.keys()
        spelled = np.full((len(keys), 8 * keys.shape[1] + 1), ord(" "), np.uint8)
        spelled[:, :-1] = keys.view(np.uint8)
        return spelled.tobytes().replace(b"\0", b" ").decode(self.encoding).split()

    def changes(self) -> Mask:
        """Whether each word differs from the one before. The first does."""
        keys = self.keys()
        return np.append(True, _differ(keys[1:], keys[:-1]))

    def distinct(self) -> tuple[list[str], Indices]:
        """Strings with few repeats, and the place of each word among them."""
        keys, own = self.keys(), np.arange(len(self))
        slots, size = _slots(keys, len(keys))
        table = np.empty(size, np.int32)
        table[slots] = own
        twins = table[slots]
        twins = np.where(_differ(keys, keys.take(twins, axis=0)), own, twins)
        kept = twins == own
        return self[kept].strings(), (kept.cumsum() - 1)[twins]


class NameTable:
    """Finds words in a dict that numbers its names in order, and that may still grow."""

    def __init__(self, numbers: dict[str, int], encoding: str) -> None:
        self._numbers = numbers
        names = "\n".join(numbers).encode(encoding) + b"\n"
        ends = np.flatnonzero(np.frombuffer(names, np.uint8) == ord("\n"))
        self._lengths = np.diff(ends, prepend=-1) - 1
        content, cut = names + bytes(LONGEST), np.minimum(self._lengths, LONGEST)
        self._keys = Words(content, encoding, ends - self._lengths, cut).keys()
        slots, size = _slots(self._keys, len(ends))
        self._table = np.zeros(size, np.intc)
        self._table[slots] = np.arange(len(ends))

    def find(self, words: Words) -> np.ndarray:
        """The number of each word, or a KeyError."""
        keys = words.keys(self._keys.shape[1])
        found = self._table[_slots(keys, len(self._keys))[0]]
        missed = _differ(keys, self._keys.take(found, axis=0))
        missed |= words.lengths != self._lengths[found]
        found[missed] = list(map(self._numbers.__getitem__, words[missed].strings()))
        return found


def _width(lengths: Indices) -> int:
    return (int(lengths.max(initial=1)) + 7) // 8


@cache
def _masks(width: int) -> np.ndarray:
    """For each length, the bits that a word of that length fills."""
    filled = np.arange(8 * width) < np.arange(LONGEST + 1)[:, None]
    return (filled * np.uint8(255)).view(np.uint64)


def _slots(keys: np.ndarray, entries: int) -> tuple[Indices, int]:
    """Each key's slot in a table for so many entries, and the size of that table."""
    bits, mixed = entries.bit_length() + _SPARSENESS, keys[:, 0] * _MULTIPLIERS[0]
    for k in range(1, keys.shape[1]):
        mixed += keys[:, k] * _MULTIPLIERS[k]
    mixed = (mixed ^ (mixed >> np.uint64(32))) * _MULTIPLIERS[0]
    return (mixed >> np.uint64(64 - bits)).view(np.int64), 1 << bits


def _differ(keys: np.ndarray, others: np.ndarray) -> Mask:
    differ = keys[:, 0] != others[:, 0]
    for k in range(1, keys.shape[1]):
        differ |= keys[:, k] != others[:, k]
    return differ

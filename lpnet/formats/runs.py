"""A large MPS file as runs of plain data lines, whose words are found with no loop over the lines.

A line is plain if it can be neither a heading, a comment nor a marker, and if its words are the
same for NumPy, which looks at bytes, as for `str.split`.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Indices, Mask
from lpnet.formats.text import TextFile
from lpnet.formats.words import LONGEST, Words

_BLOCK = 2**19  # bytes at a time: more saves calls, but takes the words out of the cache
_SHORTEST = 150  # lines; fewer are read sooner one by one
_OTHER_BLANK = re.compile(r"[^\S\x00-\x7f]")


class Lines(NamedTuple):
    """Plain lines.

    Attributes
    ----------
    words
        Those of all lines.
    counts
        The number of words in each line.
    firsts
        The place in `words` of each line's first.
    second_starts
        Where each line's second word starts in it, in bytes.
    """

    words: Words
    counts: Indices
    firsts: Indices
    second_starts: Indices


def runs(text: TextFile) -> Iterator[tuple[TextFile, Lines | None]]:
    """A text whose encoding keeps ASCII as it is, in parts, with the `Lines` of each plain one."""
    content, start = text.content, 0
    while start < len(content):
        stop = content.find(b"\n", start + _BLOCK) + 1 or len(content)
        block, start = TextFile(text.path, content[start:stop], text.encoding), stop
        if len(block.content) > 2 * _BLOCK or _has_other_blanks(block):
            yield block, None
        else:
            yield from _runs_of(block)


def _has_other_blanks(text: TextFile) -> bool:
    return not text.content.isascii() and bool(
        _OTHER_BLANK.search(text.content.decode(text.encoding))
    )


def _runs_of(block: TextFile) -> Iterator[tuple[TextFile, Lines | None]]:
    """The last line is what follows the last line feed, and is never plain."""
    padded = block.content + b"\n" + b" " * LONGEST
    codes = np.frombuffer(padded, np.uint8)
    ink, controls = codes > ord(" "), np.flatnonzero(codes < ord(" "))
    kinds = codes[controls]
    edges = np.append(0, controls[kinds == ord("\n")] + 1)
    turns = ink.copy()
    turns[1:] ^= ink[:-1]
    starts, ends = np.flatnonzero(turns).reshape(-1, 2).T
    starts, lengths = starts.copy(), ends - starts
    before = np.searchsorted(starts, edges)
    counts, heads = np.diff(before), edges[:-1]
    second_starts = np.append(starts, [0, 0])[before[:-1] + 1] - heads

    # Without an indent, two words may be a heading, and so may any number after CSECTION.
    may_be_cone = (codes[heads] | 32 == ord("c")) & (codes[heads + 1] | 32 == ord("s"))
    plain = (counts > 1) & (~ink[heads] | ~ink[heads + 1] | ((counts > 2) & ~may_be_cone))
    ends_line = (kinds == ord("\n")) | ((kinds == ord("\r")) & (codes[controls + 1] == ord("\n")))
    initials = codes[starts]
    odd = (
        controls[~ends_line & (kinds != ord("\t"))],
        starts[(initials == ord("$")) | (initials == ord("*")) | (initials == ord("'"))],
        starts[lengths > LONGEST],
    )
    plain[np.searchsorted(edges, np.concatenate(odd), side="right") - 1] = False
    plain[-1] = False

    words = Words(padded, block.encoding, starts, lengths)
    for first, last in pairwise(_changes(plain := _long_stretches(plain))):
        part = TextFile(block.path, block.content[edges[first] : edges[last]], block.encoding)
        span, own = slice(first, last), words[before[first] : before[last]]
        lines = Lines(own, counts[span], before[span] - before[first], second_starts[span])
        yield part, lines if plain[first] else None


def _changes(flags: Mask) -> list[int]:
    """Where each stretch of equal flags starts, and where the last ends."""
    return [0, *(np.flatnonzero(flags[1:] != flags[:-1]) + 1).tolist(), len(flags)]


def _long_stretches(plain: Mask) -> Mask:
    lengths = np.diff(_changes(plain))
    return plain & np.repeat(lengths >= _SHORTEST, lengths)

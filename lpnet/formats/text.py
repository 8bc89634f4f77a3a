"""Text to and from disk: compression, encodings, and replacing a file all at once.

The bytes alone say how a file is stored, so a wrong suffix does no harm. Text that is neither
UTF-8 nor a wide Unicode encoding is read as Windows-1252, which changes no number.
"""

import bz2
import codecs
import errno
import gzip
import io
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from lpnet.core.limits import require_memory
from lpnet.formats.errors import FileFormatError

MAX_BYTES = 4 * 2**30  # of a file, once unpacked
# Models pack about tenfold, and the most regular ones some fifty-fold. Only mere repetition
# goes far beyond, and the ratio exposes it long before MAX_BYTES would.
MAX_RATIO = 200
RATIO_APPLIES_FROM = 128 * 2**20  # bytes unpacked; less does no harm at any ratio

_CHUNK = 2**20  # bytes read between two looks at those limits
_LINES_PER_WRITE = 4096  # a compressor is slow on single lines
# Bytes of memory for each byte of text, below which reading cannot succeed. The text is held beside
# all that is read from it: MPS and LP files take about 5 in all, and DIMACS files about 15.
_LEAST_MEMORY = 3
_INSTEAD = "build a model of this size from sparse matrices"  # the advice past a limit

# The first bytes of the compressed files that are read, and of those that are refused by name.
_GZIP = b"\x1f\x8b"
_PACKED = (_GZIP, *(b"BZh%d" % level for level in range(1, 10)))
_OTHER_ARCHIVES = {b"PK\x03\x04": "zip", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True, eq=False)
class TextFile:
    """A file's unpacked bytes, which are known to be valid in `encoding`."""

    path: str
    content: bytes
    encoding: str

    def lines(self) -> Iterator[str]:
        """The lines from the start. Each but perhaps the last ends in a line feed."""
        return io.TextIOWrapper(io.BytesIO(self.content), self.encoding)


def file_name(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name or a Path, not {type(path).__name__}")
    return os.fsdecode(path)


def load_text(path: str, source: io.BufferedIOBase | None = None) -> TextFile:
    """Read a file, judging its compression and encoding by its bytes alone.

    If a `source` is given, it is read instead, and `path` only names it in errors.
    """
    with open(path, "rb") if source is None else nullcontext(source) as stream:
        content = _read_stored(path, stream)
    if content.startswith(_PACKED):
        content = _unpack(path, content)
        _require_text(path, content[:_CHUNK])
    content = content.removeprefix(codecs.BOM_UTF8)
    return TextFile(path, content, _encoding(path, content))


def _read_stored(path: str, stream: io.BufferedIOBase) -> bytes:
    content = io.BytesIO()
    chunk = stream.read(_CHUNK)
    if not chunk.startswith(_PACKED):
        _require_text(path, chunk)
    with suppress(io.UnsupportedOperation):  # a stream in memory has no descriptor
        _require_size(path, os.fstat(stream.fileno()).st_size)
    while chunk:
        content.write(chunk)
        _require_size(path, content.tell())
        chunk = stream.read(_CHUNK)
    return content.getvalue()


def _unpack(path: str, packed: bytes) -> bytes:
    source, content = io.BytesIO(packed), io.BytesIO()
    try:
        with gzip.open(source) if packed.startswith(_GZIP) else bz2.open(source) as stream:
            while chunk := stream.read1(_CHUNK):
                content.write(chunk)
                _require_size(path, content.tell())
                if content.tell() > max(RATIO_APPLIES_FROM, MAX_RATIO * source.tell()):
                    raise FileFormatError(
                        path,
                        None,
                        f"the file unpacks to over {RATIO_APPLIES_FROM // 2**20} MiB and over "
                        f"{MAX_RATIO} times its packed size, which is the limit; if it really "
                        "holds a model, unpack it first",
                    )
    except (EOFError, OSError, zlib.error) as error:
        fault = "cut off" if isinstance(error, EOFError) else f"damaged ({error})"
        line = content.getvalue().count(b"\n") + 1
        raise FileFormatError(path, line, f"the compressed data is {fault}") from None
    return content.getvalue()


def _require_size(path: str, size: int) -> None:
    if size > MAX_BYTES:
        cause = f"the file holds over {MAX_BYTES / 2**30:g} GiB, which is the limit; {_INSTEAD}"
        raise FileFormatError(path, None, cause)
    require_memory(_LEAST_MEMORY * size, f"reading {path}", _INSTEAD)


def _require_text(path: str, start: bytes) -> None:
    for magic, kind in _OTHER_ARCHIVES.items():
        if start.startswith(magic):
            cause = f"this is a {kind} archive; unpack it first (gzip and bzip2 are read directly)"
            raise FileFormatError(path, None, cause)
    if start.startswith(_PACKED):
        raise FileFormatError(path, None, "the file is compressed twice; unpack it first")
    if b"\0" in start[:16] and _wide_encoding(start) is None:
        raise FileFormatError(path, None, "this is not a text file")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    zeros = [byte == 0 for byte in content[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    if zeros == [True, False, True, False]:
        return "utf-16-be"
    return None


def _encoding(path: str, content: bytes) -> str:
    if wide := _wide_encoding(content):
        try:
            content.decode(wide)
        except UnicodeDecodeError as error:
            line = content[: error.start].decode(wide, "replace").count("\n") + 1
            cause = f"the {wide.upper()} text is damaged or cut off"
            raise FileFormatError(path, line, cause) from None
        return wide
    if content.isascii():
        return "utf-8"
    # A wrong guess at a code page can misspell a name, but keeps distinct names distinct.
    for encoding in ("utf-8", "cp1252"):
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def save_text(path: str, lines: Iterator[str], compression: str) -> None:
    """Write UTF-8, packed if `compression` is `.gz` or `.bz2`, all of it or nothing."""
    with replacing(path) as stored, _packer(stored, compression) as stream:
        while batch := list(islice(lines, _LINES_PER_WRITE)):
            stream.write("".join(batch).encode())


def _packer(stored: io.BufferedWriter, compression: str) -> AbstractContextManager[Any]:
    if compression == ".gz":
        # Without a name and a time, the same model always gives the same bytes.
        return gzip.GzipFile("", "wb", compresslevel=6, fileobj=stored, mtime=0)
    return bz2.BZ2File(stored, "wb") if compression else nullcontext(stored)


@contextmanager
def replacing(path: str) -> Iterator[io.BufferedWriter]:
    """A new file that takes the place of `path`, or of what it links to, once it is complete."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".lpnet-{uuid.uuid4().hex}.tmp")
    try:
        exists = os.path.exists(target)
        if exists and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        with open(draft, "xb") as stored:
            if exists:
                shutil.copymode(target, draft)
            yield stored
            stored.flush()
            os.fsync(stored.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, path) from None  # not the draft's name
    finally:
        with suppress(OSError):
            os.remove(draft)

"""Writing a file so that a failure leaves the old one as it was."""

import errno
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress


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

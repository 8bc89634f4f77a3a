"""Machine code on disk: one file for each kernel, signature and platform.

A kernel holds the code of subroutines and constants from other files, so a file is valid only for
the very sources of the whole package. It opens with a digest of those and of its own contents, and
so a stale file and a damaged one are both just missing. Files appear by renaming, and there is no
index, so processes need no lock. An upgrade overwrites them.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

PACKAGE = Path(__file__).absolute().parents[2]


def sources(folder: str = str(PACKAGE)) -> Iterator[str]:
    """The package's modules, in a fixed order."""
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")) and entry.is_file():
            yield entry.path
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from sources(entry.path)


def _digest_of_sources() -> bytes | None:
    """By content, as installers and images do not keep files' times. None inside an archive."""
    digest = hashlib.sha256()
    try:
        for path in sources():
            with open(path, "rb", buffering=0) as file:
                digest.update(os.fsencode(os.path.basename(path)) + file.read())
    except OSError:
        return None
    return digest.digest()


_SOURCES = _digest_of_sources()


def _users_folder() -> str:
    if sys.platform == "win32":
        return os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)


def _candidates() -> list[Path]:
    """The user's choice, the package's own folder and the user's. Installs share no files."""
    install = "lpnet-" + hashlib.sha256(os.fsencode(PACKAGE)).hexdigest()[:12]
    chosen = numba.config.CACHE_DIR
    folders = [Path(chosen, install).absolute()] if chosen else []
    folders += [PACKAGE / "__pycache__" / "kernels", Path(_users_folder(), "lpnet", install)]
    return [folder for folder in folders if folder.is_absolute() and _SOURCES is not None]


@cache
def _folders() -> tuple[list[Path], Path | None]:
    """Those to read, which end with the first that can be written, and that one."""
    candidates = _candidates()
    for k, folder in enumerate(candidates):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return candidates[: k + 1], folder
    return candidates, None


def writable_folder() -> Path | None:
    return _folders()[1]


def write_whole(path: Path, contents: bytes) -> None:
    """No reader sees a part of the file. Its permissions are the usual ones, for other users."""
    draft = path.with_name(f"{os.urandom(8).hex()}.tmp")
    try:
        draft.write_bytes(contents)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _seal(payload: bytes) -> bytes:
    return hashlib.sha256((_SOURCES or b"") + payload).digest()


class KernelCache:
    """Takes the place of a dispatcher's cache. Whatever fails here, numba compiles instead."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._label = function.__name__

    @property
    def cache_path(self) -> str | None:
        return None if (folder := writable_folder()) is None else str(folder)

    def holds(self, signature: Any, dispatcher: Any) -> bool:
        return self._read(signature, getattr(dispatcher, "targetctx", None)) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            if (payload := self._read(signature, context)) is not None:
                # Machine code needs only the runtime. numba's own cache loads the whole compiler.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            # After an upgrade under a running process, its code is of neither version.
            folder, unchanged = writable_folder(), _digest_of_sources() == _SOURCES
            if folder and unchanged and not compiled.library.has_dynamic_globals:
                payload = dumps(compiled._reduce())
                path = folder / self._file(signature, compiled.target_context)
                write_whole(path, _seal(payload) + payload)

    def flush(self) -> None:
        """numba's `recompile` calls this. No file can be stale, so none is removed."""

    def _read(self, signature: Any, context: Any) -> bytes | None:
        for folder in _folders()[0]:
            with suppress(Exception):
                contents = (folder / self._file(signature, context)).read_bytes()
                if contents[:32] == _seal(payload := contents[32:]):
                    return payload
        return None

    def _file(self, signature: Any, context: Any) -> str:
        classes = [getattr(kind, "instance_class", None) for kind in signature]
        versions = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), np.__version__
        compiler = numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK
        key = self._name, signature, classes, versions, compiler, context.codegen().magic_tuple()
        return f"{self._label}-{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}.nbc"

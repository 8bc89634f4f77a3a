"""A process that compiles into the cache what others have had to interpret.

It outlives a short script, which a thread could not, and ends when nothing is left to do. Requests
are files in the cache's folder, so one process serves all, and its successor finishes its work.
"""

import hashlib
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from lpnet.core.compiling.cache import write_whole
from lpnet.core.compiling.signatures import found, parsed

_LINGER = 1.0  # seconds without a request before it ends: fewer would start it more often
_SILENCE = 60.0  # seconds without a sign of life, after which it is taken to have been killed
_LOCK = "compiler.lock"
_CODE = "import sys; from lpnet.core.compiling.background import serve; serve(sys.argv[1])"


def can_start() -> bool:
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


def request(folder: Path, kernel: str, signature: str) -> None:
    """Have a kernel compiled into the cache at `folder`."""
    line = f"{kernel} {signature}".encode()
    write_whole(folder / f"{hashlib.sha256(line).hexdigest()[:20]}.wanted", line)
    if _claim(folder / _LOCK):
        try:
            _start(folder)
        except BaseException:
            (folder / _LOCK).unlink(missing_ok=True)
            raise


def _claim(lock: Path) -> bool:
    """Should two both succeed, they only do the work twice."""
    with suppress(FileNotFoundError):
        if abs(time.time() - lock.stat().st_mtime) > _SILENCE:
            lock.unlink()
    try:
        lock.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def _start(folder: Path) -> None:
    """It holds none of this process's streams, nor its folder, and hears no Ctrl-C."""
    variables = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    variables |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if os.environ.get("NUMBA_CACHE_DIR"):
        variables["NUMBA_CACHE_DIR"] = str(folder.parent)
    on_windows = ("CREATE_NO_WINDOW", "CREATE_NEW_PROCESS_GROUP", "BELOW_NORMAL_PRIORITY_CLASS")
    process = subprocess.Popen(
        [sys.executable, "-B", "-P", "-c", _CODE, str(folder)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=folder.anchor,
        env=os.environ | variables,
        start_new_session=True,
        creationflags=sum(getattr(subprocess, flag, 0) for flag in on_windows),
    )
    with suppress(AttributeError, OSError):
        os.setpriority(os.PRIO_PROCESS, process.pid, 10)
    threading.Thread(target=process.wait, name="lpnet-compiler", daemon=True).start()


def serve(place: str) -> None:
    """The process's life. Removing its lock, or the whole folder, ends it early."""
    folder, lock, last = Path(place), Path(place, _LOCK), time.monotonic()
    try:
        while time.monotonic() - last < _LINGER:
            for wanted in sorted(folder.glob("*.wanted"), key=os.path.getmtime):
                os.utime(lock)
                with suppress(Exception):  # it may be an older version's
                    kernel, _, signature = wanted.read_text().partition(" ")
                    found(kernel).compile(parsed(signature))
                wanted.unlink()
                last = time.monotonic()
            time.sleep(_LINGER / 20)
    finally:
        lock.unlink(missing_ok=True)

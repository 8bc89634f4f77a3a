"""Work in fresh interpreters on this machine: a batch without Dask, or one call that can be ended.

Small solves spend much of their time in Python, so threads would queue for the GIL. A fork is
unsafe beside threads, and `multiprocessing`'s other ways run the user's script again. So the
helpers are fresh interpreters that import only lpnet. They take a second or two to start: the
caller works through the items meanwhile, and a short batch never starts any. A helper adds up long
sums on fewer threads, so a large problem's last digits can depend on where it ran.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext, suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, NamedTuple, TypeVar

from lpnet.cluster.batch import Arrivals, Failure, Job, attempt, on_workers
from lpnet.cluster.tasks import PATIENCE, packed
from lpnet.core.compiling.background import can_start
from lpnet.core.limits import available_memory, clock, off_the_clock
from lpnet.linalg.threads import usable_cores

T = TypeVar("T")

YOURS = object()
"""Arrives in place of an answer: the caller is to do this item itself, before it asks for more."""

_ALONE = 1.0  # seconds before the first helper starts: a shorter batch would not repay it
_STAGGER = 0.02  # seconds before each further one, which starts only if work is left for it
_INTERPRETER = 3e8  # bytes, with NumPy, SciPy and numba loaded
_WORKING_COPIES = 10  # of a problem's data, roughly, that its solve holds
# The variables by which the libraries of a helper are held to its share of the cores.
_THREAD_LIMITS = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")]
_THREAD_LIMITS.append("VECLIB_MAXIMUM_THREADS")

# The program of `in_own_process`. What a solver prints must not end up in the answer, so standard
# output is moved aside first.
_CHILD = """
import os, pickle, sys
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
function, arguments = pickle.load(sys.stdin.buffer)
try:
    answer = function(*arguments), None
except Exception as error:
    answer = None, error
with answers:
    pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
"""


def arrivals(client: Any, job: Job, shared: Any, items: Sequence[Any], entries: int) -> Arrivals:
    """The answers, from the client's workers or this machine. No problem stores more `entries`."""
    if client is not None and items:
        yield from on_workers(client, job, shared, items)
        return
    with closing(_Helpers(job, shared, items)) as helpers:
        helpers.start(_affordable(len(items), 8 * _WORKING_COPIES * entries))
        for _ in items:
            while (arrival := helpers.next()) is None:
                yield None
            yield arrival


def _affordable(items: int, footprint: float) -> int:
    """The helpers for items of `footprint` bytes each. A process that is in a pool gets none."""
    if not can_start() or multiprocessing.parent_process():
        return 0
    count = int(min(usable_cores(), items, available_memory() / 2 / (_INTERPRETER + footprint)))
    return count if count > 1 else 0


class _Pulse(NamedTuple):
    """Whether a helper's clock stands, as it does while compiling. The caller's then stands too."""

    stands: bool


class _Helpers:
    """Each has a thread here, which hands it one item at a time."""

    def __init__(self, job: Job, shared: Any, items: Sequence[Any]) -> None:
        self._job, self._shared, self._items = job, shared, items
        self._waiting = deque(range(len(items)))
        self._arrived = SimpleQueue[tuple[int, Any]]()
        self._closing, self._lock = threading.Event(), threading.Lock()
        self._threads: list[threading.Thread] = []
        self._processes: list[subprocess.Popen[bytes]] = []
        self._up_to_speed: set[int] = set()

    def start(self, count: int) -> None:
        for rank in range(count):
            thread = threading.Thread(target=self._attend, args=(rank, count), daemon=True)
            thread.start()
            self._threads.append(thread)

    def next(self) -> tuple[int, Any] | None:
        """The caller works only until a helper has, since its own solves take all the cores."""
        if not self._up_to_speed and self._arrived.empty() and (index := self._take()) is not None:
            return index, YOURS
        try:
            return self._arrived.get(timeout=PATIENCE)
        except Empty:
            return None

    def close(self) -> None:
        with self._lock:
            self._closing.set()
            for process in self._processes:
                process.kill()
        for thread in self._threads:
            thread.join()

    def _take(self) -> int | None:
        try:
            return self._waiting.popleft()
        except IndexError:
            return None

    def _attend(self, rank: int, count: int) -> None:
        if self._closing.wait(_ALONE + rank * _STAGGER) or len(self._waiting) <= rank:
            return
        # What a helper that cannot start would have done is left to the others and the caller.
        with suppress(Exception):
            with self._lock:
                if self._closing.is_set():
                    return
                process = _helper(threads=usable_cores() // count)
                self._processes.append(process)
            with process:
                try:
                    self._feed(process, rank)
                finally:
                    self._up_to_speed.discard(rank)
                    process.kill()

    def _feed(self, process: subprocess.Popen[bytes], rank: int) -> None:
        def ask(question: Any) -> Any:
            assert process.stdin is not None and process.stdout is not None
            _send(question, process.stdin)
            reply = pickle.load(process.stdout)
            while isinstance(reply, _Pulse):
                with off_the_clock() if reply.stands else nullcontext():
                    reply = pickle.load(process.stdout)
            return reply

        ask(self._job)
        ask(self._shared)
        while (index := self._take()) is not None:
            try:
                answer = ask(self._items[index])
            except Exception as error:
                self._arrived.put((index, Failure("lost its process", repr(error))))
                raise
            self._up_to_speed.add(rank)
            self._arrived.put((index, answer))


def _helper(threads: int) -> subprocess.Popen[bytes]:
    """In a session of its own, since Ctrl-C is the caller's to answer."""
    limits = dict.fromkeys(_THREAD_LIMITS, str(threads))
    code = f"from {__name__} import serve; serve()"
    return _interpreter(code, limits, stderr=subprocess.DEVNULL, start_new_session=True)


def _interpreter(code: str, variables: dict[str, str], **options: Any) -> subprocess.Popen[bytes]:
    """A fresh Python that finds the modules which this one finds, with pipes to and from it."""
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    environment, pipe = os.environ | variables | {"PYTHONPATH": path}, subprocess.PIPE
    command = [sys.executable, "-P", "-c", code]
    # On Windows a child without a console opens no window, and does not get the caller's Ctrl-C.
    options["creationflags"] = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, **options)


def serve() -> None:
    """A helper's life: a job, what its items share, and then items until the caller has gone."""
    answers, questions = os.fdopen(os.dup(1), "wb"), SimpleQueue[Any]()
    os.dup2(2, 1)  # nothing that a library prints may get among the answers
    # On Windows, loading a library can wait for a read of standard input that is under way.
    incoming = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        try:
            while True:
                questions.put(pickle.load(incoming))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    job = questions.get()
    _send(None, answers)
    shared = questions.get()
    _send(None, answers)
    threading.Thread(target=_send_pulses, args=(answers,), daemon=True).start()
    while True:
        _send(attempt(job, shared, questions.get()), answers)


def _send_pulses(pipe: IO[bytes]) -> None:
    stands = False
    while True:
        stood, before = stands, clock()
        time.sleep(PATIENCE)
        if (stands := clock() - before < PATIENCE / 2) or stood:
            _send(_Pulse(stands), pipe)


def _send(value: Any, pipe: IO[bytes]) -> None:
    """In one write, so that the values of two threads do not mix."""
    pipe.write(packed(value))
    pipe.flush()


def in_own_process(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, all of which must pickle. Ctrl-C ends the process and is passed on.

    A process is the only way to stop another library's solver while it runs.

    Raises
    ------
    ChildProcessError
        If the process dies, as it does when memory runs out.
    """
    if not can_start():
        return function(*arguments)
    task = packed((function, arguments))
    with _interpreter(_CHILD, {}, stderr=subprocess.PIPE) as child:
        try:
            answer, complaints = child.communicate(task)
        finally:
            child.kill()
            child.wait()
    if child.returncode:
        last_line = complaints.decode(errors="replace").strip().splitlines()[-1:]
        raise ChildProcessError(
            ": ".join((f"its process ended with code {child.returncode}", *last_line))
        )
    value, error = pickle.loads(answer)
    if error is not None:
        raise error
    return value

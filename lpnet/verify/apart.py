"""A peer in a process of its own, since that is the only way to stop one that is under way."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

# What a solver prints must not end up in the answer, so standard output is moved aside first.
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


def in_own_process(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, all of which must pickle. Ctrl-C ends the process and is passed on.

    Raises:
        ChildProcessError: If the process dies, as it does when memory runs out.
    """
    if not sys.executable or getattr(sys, "frozen", False):  # there is no interpreter to start
        return function(*arguments)
    task = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
    pipe, path = subprocess.PIPE, os.pathsep.join(map(os.path.abspath, sys.path))
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _CHILD],
        stdin=pipe,
        stdout=pipe,
        stderr=pipe,
        env=os.environ | {"PYTHONPATH": path},
    ) as child:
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

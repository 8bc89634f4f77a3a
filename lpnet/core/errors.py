"""The exceptions and warnings of lpnet."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from types import FrameType

from lpnet.core.status import Status

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep

_held_back = ContextVar[tuple[type[Warning], ...]]("held_back", default=())


class ConvergenceWarning(UserWarning):
    """A solve ended without a verdict. Its result holds the best point found."""


class NoSolutionError(ValueError):
    """Values were asked of a problem that is infeasible, unbounded or not yet solved."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    if category in _held_back.get():
        return
    frame: FrameType | None = currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def holding_back(category: type[Warning]) -> Iterator[None]:
    """Silence `warn` in this thread alone. `warnings.catch_warnings` would upset the others."""
    token = _held_back.set((*_held_back.get(), category))
    try:
        yield
    finally:
        _held_back.reset(token)


def no_solution(status: Status) -> NoSolutionError:
    return NoSolutionError(
        f"the problem is {status}, so there are no values; the result's ray holds the proof"
    )

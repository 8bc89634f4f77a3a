"""The exceptions and warnings of lpnet."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from inspect import currentframe
from types import FrameType
from typing import Any

from lpnet.core.status import Status

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep  # its frames are not the user's

_held_back = ContextVar[tuple[type[Warning], ...]]("held_back", default=())


class ConvergenceWarning(UserWarning):
    """A solve ended without a verdict. Its result holds the best point found.

    Examples
    --------
    To make an unfinished solve an error:

    >>> import warnings
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(2)
    >>> stock = m.add([[2, 1], [3, 1]] @ x <= [30, 42])
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", lpnet.ConvergenceWarning)
    ...     try:
    ...         m.maximize([11, 4] @ x).solve(max_iter=0)
    ...     except lpnet.ConvergenceWarning:
    ...         print("unfinished")
    unfinished
    """


class NoSolutionError(ValueError):
    """Values were asked of a problem that is infeasible, unbounded or not yet solved.

    Examples
    --------
    >>> import lpnet
    >>> x = lpnet.Model().var()
    >>> try:
    ...     x.value
    ... except lpnet.NoSolutionError as error:
    ...     print(error)
    there are no values yet: the model has not been solved
    """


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


class _WhileHeldBack:
    """Takes the place of a filter's pattern, and matches only where all warnings are held back."""

    def match(self, _: object) -> bool:
        return Warning in _held_back.get()


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    """Silence other libraries, in this thread alone.

    Threads that overlap in `warnings.catch_warnings` would leave every warning off for good.
    """
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", None, Warning, _WhileHeldBack(), 0))
    try:
        with holding_back(Warning):
            yield
    finally:
        with suppress(ValueError):  # the user has reset the filters
            filters.remove(entry)


def no_solution(status: Status) -> NoSolutionError:
    return NoSolutionError(
        f"the problem is {status}, so there are no values; the result's ray holds the proof"
    )

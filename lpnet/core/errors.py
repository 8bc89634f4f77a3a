"""The exceptions and warnings of lpnet."""

import os
import warnings
from inspect import currentframe
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ConvergenceWarning(UserWarning):
    """A solve ended without a verdict. Its result holds the best point found."""


class NoSolutionError(ValueError):
    """Values were asked of a problem that is infeasible, unbounded or not yet solved."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    frame: FrameType | None = currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

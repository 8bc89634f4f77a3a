"""Linear programs and optimal transport, solved by diagonal linear networks."""

from importlib import import_module
from typing import Any

from lpnet.core.errors import ConvergenceWarning, NoSolutionError
from lpnet.core.status import Progress, Residuals, Status
from lpnet.modeling.constraint import Constraint
from lpnet.modeling.expression import Expression, concatenate, stack
from lpnet.modeling.model import Model, read
from lpnet.modeling.result import ModelResult, Result
from lpnet.modeling.variable import Variable
from lpnet.verify.check import Check

__all__ = [
    "Check",
    "Constraint",
    "ConvergenceWarning",
    "Expression",
    "Model",
    "ModelResult",
    "NoSolutionError",
    "Progress",
    "Residuals",
    "Result",
    "Status",
    "Variable",
    "concatenate",
    "read",
    "stack",
]


# Names whose modules are slow to import, and are loaded on first use.
_LAZY = {
    "CvxpySolver": "lpnet.interop.cvxpy_solver",
    "Grid": "lpnet.problems.costs",
    "PointCloud": "lpnet.problems.costs",
    "transport": "lpnet.problems.transport",
    "basis_pursuit": "lpnet.problems.basis_pursuit",
    "linprog": "lpnet.interop.scipy_linprog",
    "nnls": "lpnet.problems.nnls",
    "norm1": "lpnet.modeling.norm",
}
_SUBMODULES = ("descent", "plot")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"lpnet.{name}")
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'lpnet' has no attribute {name!r}")

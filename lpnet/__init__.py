"""Linear programs and optimal transport, solved by diagonal linear networks."""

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

"""Linear programs, optimal transport and sparse recovery, with a proof for every verdict.

| Problem | Call | Default method |
|---|---|---|
| A linear program | `Model`, `read`, `linprog` | An interior point, or a diagonal linear network |
| Exact transport | `transport`, `transport_batch` | The network simplex, an auction, or sorting |
| Flows | `min_cost_flow` | The network simplex |
| Entropic transport | `transport` with `reg` | Newton's method with ε-scaling |
| Basis pursuit | `basis_pursuit` | A greedy or least-squares fit, then the diagonal network |
| The lasso | `lasso` | Working sets |
| Non-negative least squares | `nnls` | Coordinate descent, projected Newton, or an active set |

A result's `backend` and `method` name what produced its answer.
"""

import sys
from contextlib import nullcontext
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lpnet.core.errors import ConvergenceWarning, NoSolutionError
from lpnet.core.interrupts import uninterrupted
from lpnet.core.status import Progress, Residuals, Status
from lpnet.modeling.collection import between
from lpnet.modeling.collection import sum as sum
from lpnet.modeling.constraint import Constraint
from lpnet.modeling.expression import Expression, concatenate, stack
from lpnet.modeling.model import Model, read
from lpnet.modeling.norm import norm1, norm_inf
from lpnet.modeling.piecewise import maximum, minimum, pos, sum_largest
from lpnet.modeling.result import ModelResult
from lpnet.modeling.variable import Variable
from lpnet.result import Result
from lpnet.verify.check import Check

if TYPE_CHECKING:
    from lpnet import descent, plot
    from lpnet import torch as torch
    from lpnet.interop.cvxpy_solver import CvxpySolver
    from lpnet.interop.scipy_linprog import linprog
    from lpnet.precompiling import precompile
    from lpnet.problems.barycenter import barycenter
    from lpnet.problems.basis_pursuit import basis_pursuit
    from lpnet.problems.costs import Grid, PointCloud
    from lpnet.problems.divergence import sinkhorn_divergence
    from lpnet.problems.flow import min_cost_flow
    from lpnet.problems.lasso import lasso
    from lpnet.problems.nnls import nnls
    from lpnet.problems.pairwise import pairwise
    from lpnet.problems.solve_many import solve_many
    from lpnet.problems.transport import transport
    from lpnet.problems.transport_batch import transport_batch

__version__ = "0.1.0"  # pyproject.toml reads it from here

# `sum` and `torch` are left out, so that `from lpnet import *` hides neither of their namesakes.
__all__ = [
    "Check",
    "Constraint",
    "ConvergenceWarning",
    "CvxpySolver",
    "Expression",
    "Grid",
    "Model",
    "ModelResult",
    "NoSolutionError",
    "PointCloud",
    "Progress",
    "Residuals",
    "Result",
    "Status",
    "Variable",
    "barycenter",
    "basis_pursuit",
    "between",
    "concatenate",
    "descent",
    "lasso",
    "linprog",
    "maximum",
    "min_cost_flow",
    "minimum",
    "nnls",
    "norm1",
    "norm_inf",
    "pairwise",
    "plot",
    "pos",
    "precompile",
    "read",
    "sinkhorn_divergence",
    "solve_many",
    "stack",
    "sum_largest",
    "transport",
    "transport_batch",
]


# Names whose modules are slow to import, and are loaded on first use.
_LAZY = {
    "CvxpySolver": "lpnet.interop.cvxpy_solver",
    "Grid": "lpnet.problems.costs",
    "PointCloud": "lpnet.problems.costs",
    "transport": "lpnet.problems.transport",
    "basis_pursuit": "lpnet.problems.basis_pursuit",
    "barycenter": "lpnet.problems.barycenter",
    "min_cost_flow": "lpnet.problems.flow",
    "pairwise": "lpnet.problems.pairwise",
    "solve_many": "lpnet.problems.solve_many",
    "linprog": "lpnet.interop.scipy_linprog",
    "precompile": "lpnet.precompiling",
    "nnls": "lpnet.problems.nnls",
    "lasso": "lpnet.problems.lasso",
    "sinkhorn_divergence": "lpnet.problems.divergence",
    "transport_batch": "lpnet.problems.transport_batch",
}
# These load on first use too, so that `import lpnet` needs no numba.
_SUBMODULES = ("descent", "plot", "torch")


def __getattr__(name: str) -> Any:
    if name not in _SUBMODULES and name not in _LAZY:
        raise AttributeError(f"module 'lpnet' has no attribute {name!r}")
    home = _LAZY.get(name, f"lpnet.{name}")
    with nullcontext() if home in sys.modules else uninterrupted():
        module = import_module(home)
    return getattr(module, name) if name in _LAZY else module


def __dir__() -> list[str]:
    return [*__all__, "sum", "torch"]

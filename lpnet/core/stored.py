"""Pickles that outlive a move or a new name of the classes that they hold.

| Format | How a pickle names a class |
|---|---|
| 1 | By its module and name, as Python does |
| 2 | As `restore(format, key)`, where the key never changes |
| 3 | The same. A norm is a call of a function, and `modeling.upgrade` converts older ones |
| 4 | The same. A cost may have a power, a penalty is a pair, and `pairwise` holds sparse rows |

To move a `@stored` class, change its line in `_HOMES`. To rename it, write `Key=NewName` there.
If a module of format 1 goes away, list it in `_GONE`; if it stays but loses a class, give it
`__getattr__ = stored_class`. A new attribute needs a default on its class, and any other change of
attributes a `__setstate__` and a new format.
"""

import copyreg
import sys
from enum import Enum
from importlib import import_module
from importlib.machinery import ModuleSpec
from pickle import UnpicklingError
from types import ModuleType
from typing import Any, TypeVar

FORMAT = 4  # the one that is written

# The keys of the classes in each module.
_HOMES = {
    "backends.transport.barycenter": "Barycenter BarycenterProblem",
    "backends.transport.problem": "PartialProblem Plan Totals TransportProblem UnbalancedProblem",
    "core.program": "LinearProgram Point",
    "core.protocol": "Outcome",
    "core.status": "Progress Residuals Status",
    "costs.cost": "Pairs",
    "costs.function": "FunctionCost",
    "costs.matrices": "DenseCost SparseCost",
    "costs.points": "GridCost PointCost _Leaves",
    "descent": "Run",
    "interop.cvxpy_solver": "CvxpySolver",
    "modeling.affine": "Affine",
    "modeling.axes": "Axis Picked",
    "modeling.blocks": "Dense Picks Sparse",
    "modeling.builder": "Builder",
    "modeling.calls": "Calls Numbering",
    "modeling.compiled": "LoweredStandardForm",
    "modeling.conflicts": "Conflict Requirement",
    "modeling.constraint": "Constraint NormConstraint=PiecewiseConstraint",
    "modeling.expression": "Derived Expression Norms=Piecewise",
    "modeling.functions": "Hinge Maximum RunningSum SumLargest",
    "modeling.keys": "Keys",
    "modeling.lowered": "Lowered",
    "modeling.lowering": "Lowering _Choice=Choice",
    "modeling.model": "Model",
    "modeling.result": "ModelResult",
    "modeling.scope": "ByName Entry Layout Scope",
    "modeling.variable": "Variable",
    "problems.barycenter": "BarycenterResult",
    "problems.basis_pursuit": "PursuitResult",
    "problems.costs": "Grid PointCloud",
    "problems.divergence": "DivergenceResult",
    "problems.flow": "FlowResult _Layout",
    "problems.lasso": "LassoResult",
    "problems.nnls": "NnlsResult",
    "problems.pairwise": "PairwiseResult _Batch",
    "problems.transport_batch": "BatchResult UnsolvedTransport=_Unsolved",
    "problems.transport_result": "TransportResult",
    "reductions.compile": "StandardForm",
    "reductions.standard_form": "Standardized",
    "result": "Result",
    "verify.check": "Check",
}
_GONE = {
    "modeling.conflict",
    "backends.transport.relatives",
    "costs.grid",
    "costs.scans",
}

# From a key to its module and name, and back.
_PLACES = {
    entry.split("=")[0]: (f"lpnet.{module}", entry.split("=")[-1])
    for module, entries in _HOMES.items()
    for entry in entries.split()
}
_KEYS = {place: key for key, place in _PLACES.items()}

T = TypeVar("T", bound=type)


def stored(kind: T) -> T:
    """Pickle the instances of a class in `_HOMES` under its key."""
    head = FORMAT, _KEYS[kind.__module__, kind.__name__]

    def reduce(item: Any) -> tuple[Any, ...]:
        if isinstance(item, tuple | Enum):
            return restore, (*head, *(item if isinstance(item, tuple) else [item.value]))
        return restore, head, item.__getstate__()

    copyreg.pickle(kind, reduce)
    return kind


def restore(version: int, key: str, *fields: Any) -> Any:
    """An instance for pickle to fill in. Stored files name this function, so it must not move."""
    if version > FORMAT:
        raise UnpicklingError(
            f"this pickle has lpnet's format {version}, and this lpnet reads up to {FORMAT}; "
            "upgrade lpnet"
        )
    kind = stored_class(key)
    return kind(*fields) if fields else object.__new__(kind)


def stored_class(key: str) -> Any:
    if key not in _PLACES:
        raise AttributeError(key)
    module, name = _PLACES[key]
    return getattr(import_module(module), name)


class _GoneModules:
    """Lets pickles of format 1 import a module in `_GONE`, which then finds classes by key."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        ours = name.startswith("lpnet.") and name.removeprefix("lpnet.") in _GONE
        return ModuleSpec(name, self) if ours else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = stored_class


sys.meta_path.append(_GoneModules())

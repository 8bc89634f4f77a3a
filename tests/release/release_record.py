"""What a user can see of lpnet, as plain data: a release records it, and later code must match.

Only public names appear here, so that modules can move.
"""

import contextlib
import csv
import inspect
import io
import json
import pickle
import re
import runpy
import sys
import zipfile
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import lpnet

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))

# Their constructors take private objects, so only lpnet can call them.
MADE_BY_LPNET = ("Constraint", "Expression", "ModelResult", "Result", "Status", "Variable")
_ARITHMETIC = ("add", "sub", "mul", "truediv", "matmul")
_OPERATORS = [
    f"__{name}__"
    for name in (
        *_ARITHMETIC,
        *(f"r{name}" for name in _ARITHMETIC),
        *("neg", "pos", "le", "ge", "getitem", "iter", "len", "contains", "bool"),
    )
]
_LISTED = 64  # a larger array is recorded by a few projections


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def pickles(release):
    """Each pickle's bytes, by its name."""
    with zipfile.ZipFile(release / "pickles.zip") as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def names_in(stream):
    """The classes and functions of lpnet that a pickle names, as `module:name`."""
    names = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}:{name}")
            return super().find_class(module, name)

    Reader(io.BytesIO(stream)).load()
    return {name for name in names if name.startswith("lpnet")}


def run_command(*arguments):
    """The exit code and the output of `python -m lpnet`, run in this process."""
    printed, code = io.StringIO(), 0
    with mock.patch.object(sys, "argv", ["lpnet", *arguments]), contextlib.redirect_stdout(printed):
        try:
            runpy.run_module("lpnet", run_name="__main__")
        except SystemExit as end:
            code = int(end.code or 0)
    return code, printed.getvalue()


def command_flags(*subcommand):
    code, text = run_command(*subcommand, "--help")
    assert code == 0
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text)))


def solution_file(path):
    """A solution in JSON without the figures of its run, or in CSV by header and row."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".json":
        answer = json.loads(text)
        for key in ("iterations", "seconds", "backend", "method"):
            answer[key] = type(answer[key]).__name__
        if answer["check"] is not None:
            answer["check"]["reference"] = type(answer["check"]["reference"]).__name__
        ray = answer["ray"] and {name: float(np.sign(v)) for name, v in answer["ray"].items()}
        return answer | {"ray": ray}
    header, *rows = csv.reader(text.splitlines())
    read = (lambda cell: float(np.sign(float(cell)))) if "ray" in header else float
    return [header, *([*row[:2], *(cell and read(cell) for cell in row[2:])] for row in rows)]


def arguments(function):
    """The name and kind of each argument, and its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def broken_calls(old, new):
    """Why a call that the `old` arguments took may fail, or mean something else, under `new`."""
    faults, now = [], {name: (k, kind, default) for k, (name, kind, *default) in enumerate(new)}
    for k, (name, kind, *default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in (other[1] for other in new):
                faults.append(f"*{name} is gone")
        elif name not in now:
            faults.append(f"{name} is gone")
        else:
            place, new_kind, new_default = now[name]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
                faults.append(f"{name} is {new_kind}")
            elif kind != "KEYWORD_ONLY" and place != k:
                faults.append(f"{name} has moved")
            if default and default != new_default:
                faults.append(f"{name} has another default")
    known = {name for name, *_ in old}
    return faults + [
        f"{name} is required"
        for name, kind, *default in new
        if name not in known and not default and not kind.startswith("VAR_")
    ]


def _members(item):
    """The public names that lpnet gives to a class or an instance, less those it only inherits."""
    cls = item if inspect.isclass(item) else type(item)
    names = set(getattr(item, "__dict__", ()))
    for base in cls.__mro__:
        if base.__module__.startswith("lpnet"):
            names |= {*vars(base), *inspect.get_annotations(base)}
    return sorted(name for name in names if not name.startswith("_"))


def _described(item):
    cls = item if inspect.isclass(item) else type(item)
    described = {}
    for name in _members(item):
        member = inspect.getattr_static(item, name, None)
        if inspect.isfunction(member):
            described[f".{name}"] = arguments(member)[1:]
        else:
            described[f".{name}"] = True
            if getattr(member, "fset", None):
                described[f".{name} can be set"] = True
    for name in _OPERATORS:
        if (getattr(getattr(cls, name, None), "__module__", None) or "").startswith("lpnet"):
            described[f".{name}"] = True
    bases = (lpnet.Result, lpnet.Expression, lpnet.Constraint, Mapping, tuple, str, ValueError)
    for base in (*bases, UserWarning):
        if issubclass(cls, base):
            described[f" is a {base.__name__}"] = True
    if hasattr(cls, "_fields"):
        described[" unpacks as"] = ", ".join(cls._fields)
    if issubclass(cls, Enum):
        described |= {f".{member.name}": member.value for member in cls}
    return described


def _returned():
    """An instance of each class that lpnet returns and does not export."""
    m = lpnet.Model()
    x = m.var(2, ub=3)
    m.add(x.sum() >= 1)
    form = m.minimize(x.sum()).compile()
    m.add(x.sum() <= 0)
    conflict = m.solve().conflict()
    masses, cost = np.array([[0.5, 0.5], [0.2, 0.8]]), 1 - np.eye(2)
    return {
        "Model.compile()": form,
        "Model.variables": m.variables,
        "Model.constraints": m.constraints,
        "ModelResult.conflict()[0]": conflict[0],
        "norm1()": lpnet.norm1(x),
        "transport()": lpnet.transport(*masses, cost),
        "barycenter()": lpnet.barycenter(masses, cost),
        "pairwise()": lpnet.pairwise(masses, cost),
        "min_cost_flow()": lpnet.min_cost_flow(nx.DiGraph([(0, 1)])),
        "basis_pursuit()": lpnet.basis_pursuit(cost, [1, 2]),
        "nnls()": lpnet.nnls(cost, [1, 2]),
    }


def interface():
    """Each public name: a list of arguments if it is called, and else a fact about it."""
    found = {}
    for module in (lpnet, lpnet.descent, lpnet.plot):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            is_class = inspect.isclass(item)
            opaque = name in MADE_BY_LPNET or (is_class and issubclass(item, Exception))
            found[path] = arguments(item) if callable(item) and not opaque else True
            if is_class:
                found |= {path + key: value for key, value in _described(item).items()}
    for path, item in _returned().items():
        found |= {path + key: value for key, value in _described(item).items()}
    return found


def seen(item):
    """The values that `item` shows through its public attributes, in JSON's terms."""
    if isinstance(item, Enum):
        return item.value
    if item is None or isinstance(item, str | bool | int | float):
        return item
    if sp.issparse(item) or isinstance(item, np.ndarray | np.generic):
        array = item.toarray() if sp.issparse(item) else item
        if array.size <= _LISTED:
            return array.tolist()
        waves = 2 + np.sin(np.outer([1, 2, 3], np.arange(array.size)))
        return {"shape": list(array.shape), "projections": (waves @ array.ravel()).tolist()}
    if isinstance(item, Mapping):
        return {str(key): seen(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [seen(value) for value in item]
    if inspect.isfunction(item):
        return item.__name__
    if not any(base.__module__.startswith("lpnet") for base in type(item).__mro__):
        return None
    if isinstance(item, lpnet.CvxpySolver):
        return item.name()
    shown = {name: attempt(getattr, item, name) for name in _members(item) if _is_value(item, name)}
    if isinstance(item, Exception):
        shown["message"] = str(item)
    if isinstance(item, lpnet.Model):
        shown["order"] = [list(item.variables), list(item.constraints)]
    if hasattr(item, "apply") and item.status == "optimal":
        shown["apply"] = seen(item.apply(np.arange(item.plan.shape[1])))
    if hasattr(item, "recover"):
        point = np.linspace(1, 2, len(item.c))
        shown["calls"] = seen([item.recover(point), item.objective(point), item.init(2.0)])
    return shown


def _is_value(item, name):
    # An expression's T is another expression, without end.
    return name != "T" and not inspect.isfunction(inspect.getattr_static(item, name, None))


def attempt(function, *given):
    """What a call shows, or the public class of its error."""
    try:
        return seen(function(*given))
    except lpnet.NoSolutionError:
        return "raises NoSolutionError"
    except ValueError:
        return "raises ValueError"


def seen_together(case):
    """`seen` for a pickled dict, and what its result says of its model's parts."""
    shown = seen({key: item for key, item in case.items() if key != "call"})
    if "model" in case and "result" in case:
        m, res = case["model"], case["result"]
        shown["answers"] = [
            [attempt(res.__getitem__, x) for x in (*m.variables.values(), *case.get("terms", ()))],
            [attempt(res.reduced_cost, x) for x in m.variables.values()],
            [attempt(res.dual, row) for row in m.constraints.values()],
        ]
    return shown


def differences(old, new, tolerance, where=""):
    """Where `new` departs from the record `old`. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(value, new.get(key, "missing"), tolerance, f"{where}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for k, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, tolerance, f"{where}/{k}")
    else:
        near = pytest.approx(old, tolerance, tolerance, True) if isinstance(old, float) else old
        if new != near:
            yield f"{where}: {old!r} became {new!r}"

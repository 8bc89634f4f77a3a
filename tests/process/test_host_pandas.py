"""Making a model changes nothing that pandas does with other operands."""

import subprocess
import sys

import pytest

pytest.importorskip("pandas")

SCRIPT = """
import inspect, pickle, warnings
import numpy as np, pandas as pd
import lpnet

def observed():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        dates = pd.Series(pd.date_range("2020", periods=2))
        dates += np.array([pd.offsets.MonthEnd(), pd.offsets.Day()])
        table = pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 4.0]})
        if pd.__version__.startswith("2."):  # which warns by counting references
            with pd.option_context("mode.copy_on_write", "warn"):
                copy = table.copy()
                copy["a"] += 1
                column = copy["b"]
                column += 1
        product = table.dot(other=table.T) @ table["a"]
    names = "dot", "__matmul__", "__iadd__", "__isub__", "__imul__", "__itruediv__"
    kinds = pd.Series, pd.DataFrame
    methods = [(kind, name, getattr(kind, name)) for kind in kinds for name in names]
    return (
        [(w.category, w.filename, w.lineno) for w in seen],
        product.tolist(),
        [(name in vars(kind), f.__doc__, inspect.signature(f)) for kind, name, f in methods],
        [pickle.loads(pickle.dumps(f)) is f for _, _, f in methods],
    )

before = observed()
x = lpnet.Model().var(2)
after = observed()
assert before[0] and before == after, (before[0], after[0])
total = pd.Series([1, 2])
total += x
assert isinstance(total, lpnet.Expression)
"""


def test_warnings_signatures_and_pickles_are_as_before():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

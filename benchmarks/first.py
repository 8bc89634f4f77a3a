"""The first run: a whole script from an empty cache, beside the same script for a peer."""

import math
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import SpeedUp, Table, duration, in_new_process, verify

_RUNS = "A whole script, first run ever", "A whole script, later runs"
_START = "import numpy as np\nrng = np.random.default_rng(0)\nm, n = {m}, {n}\n"
_SPARSE = """
import scipy.sparse as sp
places = rng.integers(m, size=4 * n), np.arange(4 * n) // 4
A = sp.csr_array((rng.normal(size=4 * n), places), shape=(m, n))
b, c = A @ rng.random(n), rng.random(n)
"""
_DENSE = "A = rng.normal(size=(m, n))\nb, c = A @ rng.random(n), rng.random(n)\n"
_COSTS = "a, b, C = np.full(m, 1 / m), rng.dirichlet(np.ones(n)), rng.random((m, n))\n"
_MEASUREMENTS = "A = rng.normal(size=(m, n))\nb = A[:, : m // 10] @ rng.normal(size=m // 10)\n"

# lpnet's script, the peer's name, and its script. Each prints the optimal value.
_LP = (
    "import lpnet\nmodel = lpnet.Model()\nx = model.var(n)\nmodel.add(A @ x == b)\n"
    "print(model.minimize(c @ x).solve().objective)",
    "cvxpy",
    "import cvxpy as cp\nx = cp.Variable(n, nonneg=True)\n"
    "print(cp.Problem(cp.Minimize(c @ x), [A @ x == b]).solve())",
)
_TRANSPORT = (
    "import lpnet\nprint(lpnet.transport(a, b, C).cost)",
    "POT",
    "import ot\nprint(ot.emd2(a, b, C, numItermax=10**8))",
)
_RECOVERY = (
    "import lpnet\nprint(lpnet.basis_pursuit(A, b).objective)",
    "cvxpy",
    "import cvxpy as cp\nx = cp.Variable(n)\n"
    "print(cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == b]).solve())",
)
_CASES = (
    ("Sparse LP", 100, 300, _SPARSE, _LP),
    ("Sparse LP", 500, 1500, _SPARSE, _LP),
    ("Sparse LP", 2000, 6000, _SPARSE, _LP),
    ("Dense LP", 100, 300, _DENSE, _LP),
    ("Transport", 100, 100, _COSTS, _TRANSPORT),
    ("Transport", 1000, 1000, _COSTS, _TRANSPORT),
    ("Basis pursuit", 100, 300, _MEASUREMENTS, _RECOVERY),
)


def _run(code: str, **environment: str) -> tuple[float, float]:
    began = time.perf_counter()
    (value,) = in_new_process(code, **environment)
    return time.perf_counter() - began, value


def _await_compiler(cache: str) -> None:
    end = time.monotonic() + 300
    while any(Path(cache).glob("*/*.lock")) and time.monotonic() < end:
        time.sleep(0.2)


def first() -> Iterator[Table]:
    rows = []
    for name, m, n, data, (ours, peer, theirs) in _CASES:
        start = _START.format(m=m, n=n) + data
        # POT would import PyTorch, if that is installed.
        other, expected = min(_run(start + theirs, POT_BACKEND_DISABLE_PYTORCH="1") for _ in _RUNS)
        seconds = []
        with tempfile.TemporaryDirectory() as cache:
            for _ in _RUNS:
                taken, value = _run(start + ours, NUMBA_CACHE_DIR=cache, LPNET_BACKGROUND="1")
                verify(math.isclose(value, expected, rel_tol=1e-5), name)
                seconds.append(taken)
                _await_compiler(cache)
        row = [f"{name}, {m:,} × {n:,}", f"{peer}, {duration(other)}"]
        for work, taken in zip(_RUNS, seconds, strict=True):
            row += [duration(taken), SpeedUp(work, "cvxpy or POT", other / taken)]
        rows.append(row)
    header = "Whole script", "Peer", "First run ever", "Speed-up", "A later run", "Speed-up"
    yield Table("The first run", header, rows)


SUITES = {"first": first}

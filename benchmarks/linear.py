"""General linear programs beside HiGHS, and the modelling layer beside cvxpy."""

import csv
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import lpnet
from benchmarks.measure import (
    Table,
    data_folder,
    duration,
    in_new_process,
    mean_times,
    timed,
    times,
    verify,
)

_TIME_LIMIT = 60.0
_SHOWN = 5


def _highs(path: Path, solver: str, limit: float) -> tuple[float, highspy.Highs]:
    """The time of `run` alone, or inf if it finds no optimum within the limit."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", solver)
    highs.readModel(str(path))

    def run() -> None:
        highs.clearSolver()
        highs.setOptionValue("time_limit", highs.getRunTime() + limit)
        highs.run()

    seconds, _ = timed(run)
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return seconds if solved else np.inf, highs


def _violation(highs: highspy.Highs, x: np.ndarray) -> float:
    """The worst violation over 1 + |bound|, on the program as HiGHS's own reader has it."""
    lp = highs.getLp()
    parts = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    values = np.concatenate((sp.csc_array(parts, shape=(lp.num_row_, lp.num_col_)) @ x, x))
    lower, upper = np.r_[lp.row_lower_, lp.col_lower_], np.r_[lp.row_upper_, lp.col_upper_]
    nearest = np.clip(values, lower, upper)
    return float(np.max(np.abs(values - nearest) / (1 + np.abs(nearest))))


def _files(name: str) -> Iterator[Table]:
    folder = data_folder(name)
    with open(folder / "optima.csv") as file:
        optima = {row["name"]: float(row["objective"]) for row in csv.DictReader(file)}
    lpnet.read(folder / f"{next(iter(optima))}.mps.gz").solve("dln")
    rows, failed = [], []
    for problem, optimum in optima.items():
        path = folder / f"{problem}.mps.gz"
        ours, res = timed(partial(lpnet.read(path).solve, "dln", time_limit=_TIME_LIMIT))
        default, highs = _highs(path, "choose", _TIME_LIMIT)
        fastest = min(default, _highs(path, "ipm", min(default, _TIME_LIMIT))[0])
        right = res.status == "optimal" and abs(res.objective / optimum - 1) <= 1e-6
        if right and _violation(highs, res.x) <= 1e-6:
            rows.append((problem, res.iterations, ours, min(default, _TIME_LIMIT), fastest))
        else:
            failed.append(problem)
    rows.sort(key=lambda row: row[2] / row[4])
    shown = rows if len(rows) <= 2 * _SHOWN else rows[:_SHOWN] + rows[-_SHOWN:]
    yield Table(
        f"{name}: {len(rows)} of {len(optima)} solved",
        ("Problem", "Steps", "lpnet", "HiGHS, default", "HiGHS, fastest", "Time / fastest"),
        [(*row[:2], *map(duration, row[2:]), times(row[2] / row[4])) for row in shown],
        f"Geometric mean of lpnet's time: {mean_times(r[2] / r[3] for r in rows)} HiGHS's default, "
        f"{mean_times(r[2] / r[4] for r in rows)} its fastest. lpnet is the fastest on "
        f"{sum(r[2] < r[4] for r in rows)}." + (f" Failed: {', '.join(failed)}." if failed else ""),
    )


def gaussian(m: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n))
    return A, A @ rng.random(n), rng.random(n) + 0.1


def _build_and_solve(A: np.ndarray, b: np.ndarray, c: np.ndarray) -> lpnet.ModelResult:
    m = lpnet.Model()
    x = m.var(len(c))
    m.add(A @ x == b)
    return m.minimize(c @ x).solve(backend="dln")


def dense() -> Iterator[Table]:
    _build_and_solve(*gaussian(100, 400))
    rows, ratios = [], []
    for shape in ((300, 3000), (200, 8000), (500, 2000), (10, 20)):
        A, b, c = gaussian(*shape)
        ours, res = timed(partial(_build_and_solve, A, b, c), repeats=5)
        runs = [
            timed(partial(linprog, c, A_eq=A, b_eq=b, method=method), repeats=5)
            for method in ("highs-ds", "highs-ipm")
        ]
        theirs, reference = min(runs, key=lambda run: run[0])
        verify(abs(c @ res.x / reference.fun - 1) <= 1e-8, f"objective at {shape}")
        verify(res.x.min() >= 0 and np.abs(A @ res.x - b).max() <= 1e-8, f"feasibility at {shape}")
        ratios.append(theirs / ours)
        size = "{} × {}".format(*shape)
        rows.append((size, res.iterations, duration(ours), duration(theirs), times(ratios[-1])))
    yield Table(
        "Dense Gaussian LPs, built and solved",
        ("Size", "Steps", "lpnet", "HiGHS, fastest", "Speed-up"),
        rows,
        f"Geometric mean of the three large ones: {mean_times(ratios[:3])}.",
    )


def modelling() -> Iterator[Table]:
    n = 2000
    b = np.random.default_rng(0).random(n)

    def ours() -> int:
        m = lpnet.Model()
        x = m.var(n + 1)
        for i in range(n):
            m.add(x[i] + 2 * x[i + 1] >= b[i])
        return m.minimize(x.sum()).compile().A.shape[0]

    def theirs() -> int:
        x = cp.Variable(n + 1, nonneg=True)
        rows = [x[i] + 2 * x[i + 1] >= b[i] for i in range(n)]
        return cp.Problem(cp.Minimize(cp.sum(x)), rows).get_problem_data(cp.HIGHS)[0]["A"].shape[0]

    ours()
    (our_time, our_rows), (their_time, their_rows) = timed(ours), timed(theirs)
    verify(min(our_rows, their_rows) >= n, "rows compiled")
    row = duration(our_time), duration(their_time), times(their_time / our_time)
    yield Table(
        "2,000 scalar constraints, built and compiled", ("lpnet", "cvxpy", "Speed-up"), [row]
    )


_FIRST_SOLVE = """
import time
began = time.perf_counter()
import lpnet
imported = time.perf_counter()
import numpy as np
rng = np.random.default_rng(0)
A = rng.standard_normal((40, 120)) * (rng.random((40, 120)) < {density})
m = lpnet.Model()
x = m.var(120)
m.add(A @ x == A @ rng.random(120))
assert m.minimize(rng.random(120) @ x).solve().status == "optimal"
print(imported - began, time.perf_counter() - imported)
"""

_MEMORY = """
import numpy as np, lpnet
def solve(m, n):
    before = peak()
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n))
    model = lpnet.Model()
    x = model.var(n)
    model.add(A @ x == A @ rng.random(n))
    assert model.minimize((rng.random(n) + 0.1) @ x).solve().status == "optimal"
    return (peak() - before) / A.nbytes
solve(100, 400)
print(solve({m}, {n}))
"""


def overheads() -> Iterator[Table]:
    rows = []
    for kind, density in (("dense", 1.0), ("sparse", 0.1)):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(in_new_process, _FIRST_SOLVE.format(density=density))
            (_, first), (load, later) = run(NUMBA_CACHE_DIR=cache), run(NUMBA_CACHE_DIR=cache)
        rows.append((kind, duration(load), duration(first), duration(later)))
    header = "LP", "`import lpnet`", "First solve ever", "First solve of a later process"
    yield Table("Starting up", header, rows)
    shapes = (500, 20000), (1500, 6000)
    peaks = [in_new_process(_MEMORY.format(m=m, n=n))[0] for m, n in shapes]
    yield Table(
        "Peak memory for a dense LP, the caller's own matrix included",
        ("Size", "Memory / matrix"),
        [(f"{m} × {n}", times(peak)) for (m, n), peak in zip(shapes, peaks, strict=True)],
    )


SUITES = {
    "netlib": partial(_files, "netlib"),
    "large": partial(_files, "large"),
    "dense": dense,
    "modelling": modelling,
    "overheads": overheads,
}

"""Dense and small linear programs beside HiGHS and Clarabel, and modelling beside cvxpy."""

from collections.abc import Iterator
from functools import partial

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import lpnet
from benchmarks.measure import (
    SpeedUp,
    Table,
    duration,
    in_new_process,
    only_for_summary,
    timed,
    times,
    verify,
)
from benchmarks.sparse import Program

_CLARABEL_LIMIT = 20.0


def _clarabel(lp: Program, optimum: float) -> float:
    """The time of its set-up and solve, or inf if it has no right answer within its limit."""
    equal = lp.lower == lp.upper
    capped, floored = ~equal & (lp.upper < np.inf), ~equal & (lp.lower > -np.inf)
    A = sp.vstack((lp.M[equal], lp.M[capped], -lp.M[floored]), format="csc")
    b = np.r_[lp.upper[equal], lp.upper[capped], -lp.lower[floored]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(b) - equal.sum())]
    settings, P = clarabel.DefaultSettings(), sp.csc_array((len(lp.c), len(lp.c)))
    settings.verbose, settings.time_limit = False, _CLARABEL_LIMIT
    seconds, found = timed(lambda: clarabel.DefaultSolver(P, lp.c, A, b, cones, settings).solve())
    return seconds if lp.is_solved_by(np.array(found.x), optimum) else np.inf


def _or_failed(seconds: float) -> str:
    return duration(seconds) if seconds < np.inf else "failed"


def gaussian(m: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n))
    return A, A @ rng.random(n), rng.random(n) + 0.1


def _build_and_solve(A: np.ndarray, b: np.ndarray, c: np.ndarray) -> lpnet.ModelResult:
    m = lpnet.Model()
    x = m.var(len(c))
    m.add(A @ x == b)
    return m.minimize(c @ x).solve()


def dense() -> Iterator[Table]:
    for shape in ((100, 1000), (5, 10)):
        _build_and_solve(*gaussian(*shape))
    rows = []
    for shape in ((300, 3000), (200, 8000), (500, 2000)):
        A, b, c = gaussian(*shape)
        ours, res = timed(partial(_build_and_solve, A, b, c), repeats=30)
        runs = [
            timed(partial(linprog, c, A_eq=A, b_eq=b, method=method), repeats=30)
            for method in ("highs-ds", "highs-ipm")
        ]
        theirs, reference = min(runs, key=lambda run: run[0])
        verify(abs(c @ res.x / reference.fun - 1) <= 1e-8, f"objective at {shape}")
        verify(res.x.min() >= 0 and np.abs(A @ res.x - b).max() <= 1e-8, f"feasibility at {shape}")
        speed_up = SpeedUp("Dense LPs", "HiGHS, by `linprog`", theirs / ours)
        size = "{} × {}".format(*shape)
        M = sp.vstack((sp.csr_array(A), sp.eye_array(len(c))), format="csr")
        lp = Program(c, 0.0, M, np.r_[b, 0 * c], np.r_[b, c + np.inf])
        seconds = map(_or_failed, (ours, theirs, _clarabel(lp, reference.fun)))
        rows.append((size, res.iterations, *seconds, speed_up))
    yield Table(
        "Dense Gaussian LPs, built and solved",
        ("Size", "Steps", "lpnet", "`linprog`, fastest", "Clarabel", "Speed-up over `linprog`"),
        rows,
    )


def small() -> Iterator[Table]:
    rng, rows = np.random.default_rng(1), []
    draws = [(rng.standard_normal((10, 20)), rng.random(20), rng.random(20)) for _ in range(50)]
    kinds = {
        "Equations": [{"c": c, "A_eq": A, "b_eq": A @ x} for A, x, c in draws],
        "Inequalities": [{"c": -c, "A_ub": abs(A), "b_ub": abs(A) @ x} for A, x, c in draws],
        "Inequalities, mostly zeros, with bounds": [
            {"c": c - 0.5, "A_ub": A * (A > 0.5), "b_ub": x[:10], "bounds": (0, 3)}
            for A, x, c in draws
        ],
    }
    for kind, problems in kinds.items():
        lpnet.linprog(**problems[0])
        (ours, found), (theirs, expected) = (
            timed(lambda f=solver, problems=problems: [f(**p).fun for p in problems], repeats=20)
            for solver in (lpnet.linprog, linprog)
        )
        verify(np.allclose(found, expected, rtol=1e-9, atol=1e-12), kind)
        each = (duration(seconds / len(draws)) for seconds in (ours, theirs))
        rows.append((kind, *each, SpeedUp("10 × 20 LPs", "HiGHS, by `linprog`", theirs / ours)))
    yield Table("10 × 20 LPs in a loop", ("Rows", "`lpnet.linprog`", "SciPy's", "Speed-up"), rows)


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
    work = f"Compiling {n:,} scalar constraints"
    yield only_for_summary([SpeedUp(work, "cvxpy", their_time / our_time)])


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
    shapes = (500, 20000), (1500, 6000)
    peaks = [in_new_process(_MEMORY.format(m=m, n=n))[0] for m, n in shapes]
    yield Table(
        "Peak memory for a dense LP, the caller's own matrix included",
        ("Size", "Memory / matrix"),
        [(f"{m} × {n}", times(peak)) for (m, n), peak in zip(shapes, peaks, strict=True)],
    )


SUITES = {
    "small": small,
    "dense": dense,
    "modelling": modelling,
    "overheads": overheads,
}

"""The first-order methods: an iteration beside its two products, and their reach on Netlib."""

import csv
import warnings
from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np

import lpnet
from benchmarks.measure import Table, data_folder, duration, timed, verify
from lpnet import descent

_METHODS = {"gd": "dln", "hadamard": "dln", "hadamard+": "dln", "mirror": "entropic"}


def iteration(m: int = 300, n: int = 3000, steps: int = 1000) -> Iterator[Table]:
    """The network paper's problem. Each time includes the call's checks and its setup."""
    rng = np.random.default_rng(0)
    A, x, y = rng.standard_normal((m, n)), rng.random(n), rng.random(m)
    b, model = A @ x, lpnet.Model()
    variables = model.var(n)
    model.add(A @ variables == b)
    model.minimize(variables.sum())

    def multiply() -> None:
        for _ in range(steps):
            A @ x, y @ A

    rows = []
    for method, backend in _METHODS.items():
        step = "safe" if method == "gd" else "polyak"
        printed = partial(descent.solve_system, A, b, 1e-6, method=method, step=step)
        printed(max_iter=1)
        products = timed(multiply)[0] / steps  # anew for each method, as the machine's speed drifts
        seconds, run = timed(partial(printed, max_iter=steps))
        verify(run.loss[-1] < 0.1 * run.loss[0], f"descent with {method}")
        model.solve(backend, method=method, tol=0.1)
        whole, res = timed(partial(model.solve, backend, method=method))
        verify(res.status == "optimal", f"backend with {method}")
        ratios = seconds / run.iterations / products, whole / res.iterations / products
        rows.append([method, *(f"{r:.2f}×" for r in ratios), res.iterations, duration(whole)])
    yield Table(
        f"One first-order iteration at {m} × {n}, over its two products",
        ["Method", "`descent`", "Backend", "Backend's iterations", "Backend's time"],
        rows,
        f"The two products take {duration(products)}.",
    )


def netlib(count: int = 40, tol: float = 1e-6, max_iter: int = 100_000) -> Iterator[Table]:
    """Only the `count` smallest, which keeps the suite to a few minutes."""
    folder = data_folder("netlib")
    with open(folder / "optima.csv") as file:
        problems = sorted(csv.DictReader(file), key=lambda row: int(row["nonzeros"]))[:count]
    rows = []
    for method, backend in _METHODS.items():
        solved = []
        for problem in problems:
            model = lpnet.read(folder / f"{problem['name']}.mps.gz")
            with warnings.catch_warnings(action="ignore", category=lpnet.ConvergenceWarning):
                res = model.solve(backend, method=method, tol=tol, max_iter=max_iter)
            verify(res.ray is None, problem["name"])
            if res.status == "optimal":
                error = abs(res.objective / float(problem["objective"]) - 1)
                verify(error <= 10 * tol, problem["name"])
                solved.append(res)
        steps = median(r.iterations for r in solved)
        rows.append([method, f"{len(solved)} of {len(problems)}", f"{steps:.0f}"])
    yield Table(
        f"The {count} smallest Netlib LPs, to {tol:g} within {max_iter:,} iterations",
        ["Method", "Solved", "Median iterations"],
        rows,
    )


SUITES = {"first-order": iteration, "first-order-netlib": netlib}

"""Solving again after each right-hand side or source mass has changed by up to 1%."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np

import lpnet
from benchmarks.linear import gaussian
from benchmarks.measure import Table, data_folder, timed, verify
from benchmarks.sparse import workload_model
from benchmarks.transport import cloud, dotmark
from campaign.workloads import WORKLOADS

_LARGEST_FILE = 150_000  # bytes


def _share(solve: Callable[..., lpnet.Result], earlier: lpnet.Result) -> float | None:
    """The warm solve's share of the cold one's time; None if the change left no optimum."""
    cold, fresh = timed(solve)
    if fresh.status != "optimal":
        return None
    warm, res = timed(partial(solve, warm_start=earlier))
    verify(res.status == "optimal" and abs(res.objective / fresh.objective - 1) <= 1e-7, "warm")
    return warm / cold


def _changed_model(model: lpnet.Model, rng: np.random.Generator) -> float | None:
    earlier = model.solve()
    for row in model.constraints.values():
        if np.any(row.lower == row.upper) or np.any(np.isinf(row.lower) | np.isinf(row.upper)):
            row.rhs = row.rhs * rng.uniform(0.99, 1.01, row.shape)
    return _share(model.solve, earlier)


def _swept(data: dict[str, Any], rng: np.random.Generator) -> float:
    """The warm solves' share of the cold ones' time, each starting from the last one's answer."""
    model = workload_model(data)
    (x,), c, last = model.variables.values(), data["c"].copy(), model.solve()
    cold = warm = 0.0
    chosen = (rng.random(len(c)) < 0.1) & (c > 0)
    for _ in range(5):
        c[chosen] *= 1.2
        seconds, fresh = timed(model.minimize(c @ x).solve)
        again, last = timed(partial(model.solve, warm_start=last))
        verify(
            last.status == "optimal" and np.isclose(last.objective, fresh.objective, 1e-7), "sweep"
        )
        cold, warm = cold + seconds, warm + again
    return warm / cold


def _dense_model(m: int, n: int) -> lpnet.Model:
    A, b, c = gaussian(m, n)
    model = lpnet.Model()
    x = model.var(n)
    model.add(A @ x == b)
    return model.minimize(c @ x)


def again() -> Iterator[Table]:
    rng = np.random.default_rng(0)
    files = sorted(data_folder("netlib").glob("*.mps.gz"))
    small = [path for path in files if path.stat().st_size < _LARGEST_FILE]
    shapes = (300, 3000), (200, 8000), (500, 2000)
    shares = {
        "Netlib, files under 150 kB": [_changed_model(lpnet.read(path), rng) for path in small],
        "Dense Gaussian LPs": [_changed_model(_dense_model(*shape), rng) for shape in shapes],
    }
    shares["Everyday models"] = [
        _changed_model(workload_model(generator(0.5, 41)), rng) for generator in WORKLOADS.values()
    ]
    shares["The same, in a sweep of five rises of 20% in a tenth of the costs"] = [
        _swept(generator(0.25, 41), rng) for generator in WORKLOADS.values()
    ]
    problems = [dotmark(kind, 64) for kind in ("ClassicImages", "GRFrough", "LogGRF")]
    problems += [cloud(2000, "2-D"), cloud(2000, "30-D")]
    for name, reg in (("Exact transport", None), ("Entropic transport at 1e-3", 1e-3)):
        shares[name] = []
        for a, b, C in problems:
            solve = partial(lpnet.transport, cost=C / C.max(), reg=reg)
            changed = a * rng.uniform(0.99, 1.01, len(a))
            shares[name].append(_share(partial(solve, changed / changed.sum(), b), solve(a, b)))
    solved = {name: [s for s in found if s is not None] for name, found in shares.items()}
    yield Table(
        "Solving again after a change of up to 1%, as a share of a cold solve's time",
        ("Problems", "Count", "Median", "Least", "Most"),
        [
            (name, len(s), *(f"{f(s):.2f}" for f in (median, min, max)))
            for name, s in solved.items()
        ],
        "Problems that the change leaves infeasible are not counted.",
    )


SUITES = {"again": again}

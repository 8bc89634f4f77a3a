"""How long after its time limit a large solve returns."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import lpnet
from benchmarks.linear import gaussian
from benchmarks.measure import Table, duration, verify
from benchmarks.transport import points

_LIMITS = 0.2, 1.0, 2.0


def _model(A: Any, b: np.ndarray, c: np.ndarray) -> lpnet.Model:
    m = lpnet.Model()
    x = m.var(len(c))
    m.add(A @ x == b)
    return m.minimize(c @ x)


def _dense(m: int) -> lpnet.Model:
    return _model(*gaussian(m, 2 * m))


def _heavy_fill(m: int) -> lpnet.Model:
    rng = np.random.default_rng(0)
    A = sp.random_array((m, 3 * m), density=4 / m, rng=rng)
    return _model(A, A @ rng.random(3 * m), rng.random(3 * m))


def _recovery(solve: Callable[..., Any], m: int) -> Callable[..., Any]:
    return partial(solve, *gaussian(m, 2 * m)[:2])


def _cloud(n: int, dimension: int, **options: float) -> Callable[..., Any]:
    return partial(lpnet.transport, None, None, lpnet.PointCloud(*points(n, dimension)), **options)


# Each makes a solve of a given size.
_JOBS: dict[str, tuple[Callable[[int], Callable[..., Any]], int]] = {
    "An LP, dense, 5,000 rows": (lambda m: _dense(m).solve, 5000),
    "An LP, sparse with heavy fill, 30,000 rows": (lambda m: _heavy_fill(m).solve, 30_000),
    "`mirror`, the same": (lambda m: partial(_heavy_fill(m).solve, "entropic"), 30_000),
    "`highs`, the same": (lambda m: partial(_heavy_fill(m).solve, "highs"), 30_000),
    "Basis pursuit, dense, 4,000 rows": (partial(_recovery, lpnet.basis_pursuit), 4000),
    "NNLS, the same": (partial(_recovery, lpnet.nnls), 4000),
    "Exact transport, 50,000 points in 2-D": (partial(_cloud, dimension=2), 50_000),
    "Entropic transport, 30,000 points in 20-D": (partial(_cloud, dimension=20, reg=10), 30_000),
}


def stopping() -> Iterator[Table]:
    rows = []
    for name, (job, size) in _JOBS.items():
        with warnings.catch_warnings(action="ignore", category=lpnet.ConvergenceWarning):
            job(size // 20)(max_iter=40)
            solve, row = job(size), [name]
            for limit in _LIMITS:
                began = time.perf_counter()
                status = solve(time_limit=limit).status
                row.append(duration(max(time.perf_counter() - began - limit, 0.0)))
                verify(status in ("time_limit", "optimal"), name)
        rows.append(row)
    header = "Solve", *(f"After {limit:g} s" for limit in _LIMITS)
    yield Table("Time past `time_limit`", header, rows)


SUITES = {"stopping": stopping}

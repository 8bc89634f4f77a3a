"""What ten times the size costs in time and in memory, for reading, writing, building, solving."""

import ctypes
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import lpnet
from benchmarks.measure import Skip, Table, duration, in_new_process, times, verify

Work = Callable[[], object]

_WARM_UP = 20  # the share of the smaller size, 1 in so many, on which imports and kernels load


def _band(n: int) -> sp.csr_array:
    rng = np.random.default_rng(0)
    return sp.diags_array(rng.random((4, n)) + 1, offsets=range(4), shape=(n, n + 3)).tocsr()


def _covering(A: sp.csr_array) -> lpnet.Model:
    m = lpnet.Model()
    x = m.var(A.shape[1])
    m.add(A @ x >= 1)
    return m.minimize(x.sum())


def _assemble(m: lpnet.Model, shape: tuple[int, int]) -> None:
    verify(m._program().shape == shape, "the model's shape")


def _read(suffix: str, n: int, folder: Path) -> Work:
    path = folder / f"model.{suffix}"
    if suffix == "min":
        arcs = (f"a {k % n + 1} {(7 * k + 1) % n + 1} 0 9 {k % 99}\n" for k in range(4 * n))
        path.write_text(f"p min {n} {4 * n}\n" + "".join(arcs))
    else:
        _covering(_band(n)).write(path)
    return lambda: verify(len(lpnet.read(path).constraints) == n, "the rows read")


def _write(suffix: str, n: int, folder: Path) -> Work:
    return partial(_covering(_band(n)).write, folder / f"model.{suffix}")


def _build_at_once(n: int, folder: Path) -> Work:
    A = _band(n)
    return lambda: _assemble(_covering(A), A.shape)


def _build_by_rows(n: int, folder: Path) -> Work:
    def work() -> None:
        m = lpnet.Model()
        x = m.var(n + 1)
        for k in range(n):
            m.add(x[k] + 2 * x[k + 1] >= 1)
        _assemble(m, (n, n + 1))

    return work


def _build_by_sum(n: int, folder: Path) -> Work:
    def work() -> None:
        m = lpnet.Model()
        x = m.var(n)
        _assemble(m.minimize(sum((k + 1) * x[k] for k in range(n))), (0, n))

    return work


def _solving(solve: Callable[[], lpnet.Result]) -> Work:
    return lambda: verify(solve().status == "optimal", "the status")


def _solve_banded(n: int, folder: Path) -> Work:
    return _solving(_covering(_band(n)).solve)


def _solve_dense(n: int, folder: Path) -> Work:
    rng, m = np.random.default_rng(0), lpnet.Model()
    A, x = rng.standard_normal((100, n)), m.var(n)
    m.add(A @ x == A @ rng.random(n))
    return _solving(m.minimize((rng.random(n) + 0.1) @ x).solve)


def _solve_transport(reg: float | None, pairs: int, folder: Path) -> Work:
    x, y = np.random.default_rng(0).random((2, round(pairs**0.5), 2))
    cost = ((x[:, None] - y) ** 2).sum(axis=2)
    return _solving(partial(lpnet.transport, None, None, cost, reg=reg))


# What each job's size counts, its smaller size, and what prepares the work to be measured.
JOBS: dict[str, tuple[str, int, Callable[[int, Path], Work]]] = {
    "Read MPS": ("rows", 10_000, partial(_read, "mps")),
    "Read LP": ("rows", 10_000, partial(_read, "lp")),
    "Read DIMACS": ("nodes", 20_000, partial(_read, "min")),
    "Write MPS": ("rows", 10_000, partial(_write, "mps")),
    "Write LP": ("rows", 10_000, partial(_write, "lp")),
    "Build from a sparse matrix": ("rows", 200_000, _build_at_once),
    "Build from scalar constraints": ("rows", 10_000, _build_by_rows),
    "Build with Python's sum": ("terms", 30_000, _build_by_sum),
    "Solve a banded LP": ("rows", 10_000, _solve_banded),
    "Solve a dense LP of 100 rows": ("columns", 5000, _solve_dense),
    "Solve exact transport": ("pairs", 1_000_000, partial(_solve_transport, None)),
    "Solve entropic transport": ("pairs", 1_000_000, partial(_solve_transport, 0.01)),
}


def measure(job: str, size: int, peak: Callable[[], int]) -> tuple[float, int]:
    """The seconds that a job takes, and the bytes that it adds at its peak to those of its data."""
    _, smaller, prepare = JOBS[job]
    with tempfile.TemporaryDirectory() as folder:
        prepare(smaller // _WARM_UP, Path(folder))()
        work = prepare(size, Path(folder))
        # Memory that was freed goes back to the system, and the peak starts again from there.
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before, began = peak(), time.perf_counter()
        work()
        return time.perf_counter() - began, peak() - before


def _row(job: str, size: int) -> tuple[str, ...]:
    code = "from benchmarks.growth import measure\nprint(*measure({!r}, {}, peak))"
    (seconds, memory), (more_seconds, more_memory) = (
        in_new_process(code.format(job, count)) for count in (size, 10 * size)
    )
    return (
        job,
        f"{size:,} {JOBS[job][0]}",
        f"{duration(seconds)} → {duration(more_seconds)}",
        times(more_seconds / seconds),
        f"{memory / 1e6:.1f} → {more_memory / 1e6:.1f} MB",
        times(more_memory / memory) if memory else "",
    )


def growth() -> Iterator[Table]:
    if sys.platform != "linux":
        raise Skip("peak memory is read from /proc")
    yield Table(
        "Ten times the size",
        ("Job", "Smaller size", "Time", "Growth", "Peak memory", "Growth"),
        [_row(job, size) for job, (_, size, _) in JOBS.items()],
        "Each figure is one run in a new process, after a small one. Memory is what the job adds "
        "to its data. Sparse matrices have four entries a row, and networks four arcs a node.",
    )


SUITES = {"growth": growth}

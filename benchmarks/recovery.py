"""Basis pursuit beside spgl1 and HiGHS, and NNLS beside scikit-learn and SciPy."""

import csv
import warnings
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import scipy.io
import scipy.optimize
import scipy.sparse as sp
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import lpnet
from benchmarks.measure import (
    SpeedUp,
    Table,
    data_folder,
    duration,
    in_new_process,
    timed,
    verify,
)

THROUGH_A_TRANSFORM = "Recovery through a transform", "spgl1"
_SAME_OBJECTIVE = 1e-9


def spikes(n: int, k: int, rng: np.random.Generator) -> np.ndarray:
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    return x


def _spgl1(A: np.ndarray | LinearOperator, b: np.ndarray) -> np.ndarray:
    from spgl1 import spg_bp

    return spg_bp(A, b, opt_tol=1e-8, bp_tol=1e-8)[0]


def pursuit(
    m: int = 300, n: int = 1500, counts: Sequence[int] = (25, 40, 55, 70, 85, 100, 115, 130)
) -> Iterator[Table]:
    rows = []
    for k in counts:
        rng = np.random.default_rng(k)
        A = rng.standard_normal((m, n))
        b = A @ spikes(n, k, rng)
        lpnet.basis_pursuit(A, b)
        ours, res = timed(partial(lpnet.basis_pursuit, A, b))
        spgl1, x = timed(partial(_spgl1, A, b))
        lp = partial(scipy.optimize.linprog, np.ones(2 * n), A_eq=np.hstack((A, -A)), b_eq=b)
        highs, exact = timed(lp)
        verify(abs(np.abs(res.x).sum() / exact.fun - 1) <= 1e-7, f"objective with {k} non-zeros")
        verify(np.abs(A @ res.x - b).max() <= 1e-7, f"feasibility with {k} non-zeros")
        missed = f"{abs(np.abs(x).sum() / exact.fun - 1):.0e}"
        beside_spgl1 = duration(spgl1), missed, SpeedUp("Basis pursuit", "spgl1", spgl1 / ours)
        beside_highs = duration(highs), SpeedUp("Basis pursuit", "HiGHS", highs / ours)
        rows.append((k, res.iterations, duration(ours), *beside_spgl1, *beside_highs))
    yield Table(
        f"Basis pursuit, Gaussian {m} × {n}",
        ("Non-zeros", "Steps", "lpnet", "spgl1", "Its error", "Speed-up", "HiGHS", "Speed-up"),
        rows,
    )


def subsampled_dct(n: int, k: int) -> tuple[LinearOperator, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    seen, x = rng.choice(n, n // 4, replace=False), spikes(n, k, rng)
    A = LinearOperator(
        (len(seen), n),
        lambda v: fft.dct(v, norm="ortho")[seen],
        lambda y: fft.idct(np.bincount(seen, y, n), norm="ortho"),
        dtype=float,
    )
    return A, A @ x, x


_MEMORY = """
import lpnet
from benchmarks.recovery import subsampled_dct
assert lpnet.basis_pursuit(*subsampled_dct({n}, {k})[:2]).status == "optimal"
print(peak())
"""


def matrix_free(n: int = 65536) -> Iterator[Table]:
    lpnet.basis_pursuit(*subsampled_dct(256, 4)[:2])
    rows = []
    for k in (n // 64, n // 32, n // 20):
        A, b, truth = subsampled_dct(n, k)
        ours, res = timed(partial(lpnet.basis_pursuit, A, b))
        theirs, x = timed(partial(_spgl1, A, b))
        error, missed = np.abs(res.x - truth).max(), np.abs(x - truth).max()
        verify(error <= 1e-9, f"recovery of {k} non-zeros")
        memory = f"{in_new_process(_MEMORY.format(n=n, k=k))[0] / 1e6:.0f} MB"
        speed_up = SpeedUp(*THROUGH_A_TRANSFORM, theirs / ours)
        peer = duration(theirs), f"{missed:.0e}", speed_up
        rows.append((k, duration(ours), f"{error:.0e}", memory, *peer))
    yield Table(
        f"Basis pursuit through a quarter of a DCT, {n:,} unknowns",
        ("Non-zeros", "lpnet", "Error", "Process memory", "spgl1", "Its error", "Speed-up"),
        rows,
    )


def _loss(A: sp.csc_array, b: np.ndarray, x: np.ndarray) -> float:
    return 0.5 * float(np.sum((A @ x - b) ** 2))


def _coordinate_descent(A: sp.csc_array, b: np.ndarray, sweeps: int) -> np.ndarray:
    from sklearn.linear_model import ElasticNet

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ElasticNet(alpha=0, positive=True, fit_intercept=False, max_iter=sweeps, tol=0)
        return model.fit(A, b).coef_


def sparse_nnls(m: int = 50000, n: int = 20000, entries: int = 10**6) -> Iterator[Table]:
    rows = []
    for kind in ("uniform", "Gaussian"):
        rng = np.random.default_rng(0)
        sampler = rng.standard_normal if kind == "Gaussian" else None
        A = sp.random_array(
            (m, n), density=entries / (m * n), rng=rng, data_sampler=sampler
        ).tocsc()
        noise = rng.standard_normal(m)
        planted = A @ np.maximum(rng.standard_normal(n), 0) + 0.1 * noise
        for target, b in (("planted", planted), ("noise", noise)):
            lpnet.nnls(A, b)
            ours, res = timed(partial(lpnet.nnls, A, b), repeats=5)
            goal, sweeps = _loss(A, b, res.x), 4
            while _loss(A, b, _coordinate_descent(A, b, sweeps)) > (1 + _SAME_OBJECTIVE) * goal:
                sweeps += 1 + sweeps // 16
            theirs, _ = timed(partial(_coordinate_descent, A, b, sweeps), repeats=5)
            best = _loss(A, b, _coordinate_descent(A, b, 2 * sweeps))
            verify(res.x.min() >= 0 and goal <= (1 + _SAME_OBJECTIVE) * best, f"{kind}, {target}")
            speed_up = SpeedUp("Large sparse NNLS", "scikit-learn", theirs / ours)
            figures = res.iterations, duration(ours), sweeps, duration(theirs), speed_up
            rows.append((kind, target, *figures))
    yield Table(
        f"NNLS, sparse {m:,} × {n:,} with {entries:,} entries",
        ("Entries", "b", "Steps", "lpnet", "Sweeps", "scikit-learn", "Speed-up"),
        rows,
        f"scikit-learn is given the sweeps that it needs to come within {_SAME_OBJECTIVE:g} of "
        "lpnet's objective.",
    )


def public_nnls() -> Iterator[Table]:
    folder, rows = data_folder("nnls"), []
    with open(folder / "optima.csv") as file:
        optima = {row["name"]: float(row["objective"]) for row in csv.DictReader(file)}
    for problem, optimum in optima.items():
        name, _, pixel = problem.partition("-")
        A = scipy.io.mmread(folder / f"{name}.mtx.gz")
        b = scipy.io.mmread(folder / f"{name}_rhs{pixel or 1}.mtx.gz").ravel()
        lpnet.nnls(A, b)
        ours, res = timed(partial(lpnet.nnls, A, b))
        theirs, _ = timed(partial(scipy.optimize.nnls, A.toarray() if sp.issparse(A) else A, b))
        verify(res.x.min() >= 0 and abs(_loss(A, b, res.x) / optimum - 1) <= 1e-6, problem)
        speed_up = SpeedUp("NNLS, public data", "SciPy", theirs / ours)
        rows.append((problem, res.iterations, duration(ours), duration(theirs), speed_up))
    yield Table(
        "NNLS, surveying and hyperspectral data",
        ("Problem", "Steps", "lpnet", "scipy.optimize.nnls", "Speed-up"),
        rows,
    )


def tiny_nnls() -> Iterator[Table]:
    rng, rows = np.random.default_rng(0), []
    for m, n in (10, 5), (50, 20), (200, 100), (500, 300):
        A, b = rng.standard_normal((m, n)), rng.standard_normal(m)
        ours, res = timed(partial(lpnet.nnls, A, b), repeats=50)
        theirs, (x, _) = timed(partial(scipy.optimize.nnls, A, b), repeats=50)
        verify(res.x.min() >= 0 and np.isclose(_loss(A, b, res.x), _loss(A, b, x), 1e-8, 0), m)
        speed_up = SpeedUp("Small NNLS", "SciPy", theirs / ours)
        rows.append((f"{m} × {n}", duration(ours), duration(theirs), speed_up))
    yield Table("Small NNLS, Gaussian", ("Size", "lpnet", "scipy.optimize.nnls", "Speed-up"), rows)


SUITES = {
    "pursuit": pursuit,
    "pursuit-dct": matrix_free,
    "nnls-sparse": sparse_nnls,
    "nnls": public_nnls,
    "nnls-small": tiny_nnls,
}

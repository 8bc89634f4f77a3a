"""Basis pursuit and non-negative least squares on computed, rounded and float32 measurements.

Every other run of seeds goes to `campaign.regression`, whose measurements are noisy.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator

import lpnet
from campaign import regression
from campaign.programs import Floats
from campaign.trial import Trial
from lpnet.verify.recovery import fit_by_scipy

_TIME_LIMIT = 60.0
# Without a sparse signal, a row of rounding cannot be told from data, and a blur cannot be undone.
_SPARSE_ONLY = "Fourier", "decaying"
Measured = tuple[Any, Floats, Floats]  # A and b as given, and A as it would be without rounding


def _stored(rng: Generator, A: Floats) -> Any:
    return sp.csr_array(A) if rng.random() < 0.4 else A


def single_precision_operator(A: Floats, dtype: Any = np.float32) -> LinearOperator:
    entries = A.astype(np.float32)
    return LinearOperator(
        A.shape,
        lambda v: (entries @ v.astype(np.float32)).astype(dtype),
        lambda v: (entries.T @ v.astype(np.float32)).astype(dtype),
        dtype=dtype,
    )


def _fourier(rng: Generator, m: int, x: Floats) -> Measured:
    """Real and imaginary parts, with the frequencies 0 and n/2, whose sines are mere rounding."""
    n = len(x)
    seen = np.r_[0, n // 2, rng.choice(np.arange(1, n // 2), min(m // 2, n // 2 - 1), False)]
    F, z = np.exp(-2j * np.pi * np.outer(seen, np.arange(n)) / n), np.fft.fft(x)[seen]
    A = np.r_[F.real, F.imag]
    return _stored(rng, A), np.r_[z.real, z.imag], np.where(np.abs(A) < 1e-9, 0.0, A)


def _noise(rng: Generator, m: int, x: Floats) -> Measured:
    n = len(x)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < rng.choice([min(1, 4 / m), 0.3]))
    A[np.arange(m), rng.integers(n, size=m)] = A[rng.integers(m, size=n), np.arange(n)] = 1
    noise = 1e-16 * rng.standard_normal((m, n)) * (rng.random((m, n)) < rng.choice([0.02, 0.3, 1]))
    return _stored(rng, A + noise), A @ x, A


def _decaying(rng: Generator, m: int, x: Floats) -> Measured:
    lag = np.subtract.outer(np.linspace(0, m, m), np.linspace(0, m, len(x)))
    A = [np.exp(-(lag**2) / rng.choice([0.5, 2])), (lag >= 0) * 0.5 ** np.abs(lag)][rng.integers(2)]
    return _stored(rng, A), A @ x, A


def _dependent(rng: Generator, m: int, x: Floats) -> Measured:
    """Repeated combinations of measurements, kept to nine digits or in float32."""
    A = rng.standard_normal((m, len(x)))
    A = np.r_[A, rng.standard_normal((rng.choice([1, m, 2 * len(x)]), m)) @ A / np.sqrt(m)]
    cut: Callable[[Floats], Floats] = np.vectorize(lambda value: float(f"{value:.9g}"))
    if rng.random() < 0.5:
        cut = np.float32
    return _stored(rng, cut(A)), cut(A @ x), A


def _single(rng: Generator, m: int, x: Floats) -> Measured:
    A = rng.standard_normal((m, len(x))).astype(np.float32)
    operator = single_precision_operator(A, rng.choice([np.float32, np.float64]))
    return operator, operator @ x, A.astype(float)


MEASUREMENTS = {
    "Fourier": _fourier,
    "rounding noise": _noise,
    "decaying": _decaying,
    "dependent": _dependent,
    "float32 operator": _single,
}


def trial(seed: int, most_rows: int = 150) -> Trial:
    if seed // len(MEASUREMENTS) % 2:
        return regression.trial(seed, most_rows)
    rng, kind = np.random.default_rng(seed), list(MEASUREMENTS)[seed % len(MEASUREMENTS)]
    m = int(8 * (most_rows / 8) ** rng.random())
    n, fits = 2 * int(m * rng.choice([0.4, 1, 2])), rng.random() < 0.25
    spikes = 1 + int(min(m, n) * rng.choice([0.05, 0.1] + [0.6] * (kind not in _SPARSE_ONLY)))
    x, nonneg = np.zeros(n), rng.random() < 0.3
    x[rng.choice(n, spikes, replace=False)] = rng.standard_normal(spikes)
    x = np.abs(x) if nonneg else x
    A, b, clean = MEASUREMENTS[kind](rng, m, x)
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        options = {"time_limit": _TIME_LIMIT, "verbose": False}
        res = (
            lpnet.nnls(A, b, **options)
            if fits
            else lpnet.basis_pursuit(A, b, nonneg=nonneg, **options)
        )
    seconds = time.perf_counter() - began
    if any("as given" in str(warning.message) for warning in warned):
        fault = None if res.status in ("optimal", "infeasible") else "no verdict"
    elif res.status != "optimal":
        fault = f"no optimum; residuals {max(res.residuals):.0e}"
    else:
        fault = _fault(
            clean,
            clean @ x,
            res.x,
            fits,
            nonneg,
            1e-4 if kind in ("dependent", "float32 operator") else 1e-6,
        )
    name = "nnls" if fits else "basis pursuit"
    description = f"{type(A).__name__} {A.shape}, {spikes} spikes{', nonneg' * nonneg}"
    return Trial(f"{name}, {kind}", description, str(res.status), seconds, fault)


def _fault(
    A: Floats, b: Floats, x: Floats, fits: bool, nonneg: bool, accuracy: float
) -> str | None:
    """Compare with SciPy's optimum for the clean measurements."""
    missed, size = np.linalg.norm(A @ x - b), np.linalg.norm(b)
    if (fits or nonneg) and x.min() < 0:
        return "x is negative"
    least = np.linalg.norm(A @ fit_by_scipy(A, b) - b) if fits else 0.0
    if missed > least + accuracy * size:
        return f"b is missed by {missed / size:.1e}"
    if not fits:
        columns = A if nonneg else np.c_[A, -A]
        peer = linprog(np.ones(columns.shape[1]), A_eq=columns, b_eq=b)
        if peer.success and abs(np.abs(x).sum() / peer.fun - 1) > 10 * accuracy:
            return f"objective {np.abs(x).sum()!r}, but HiGHS has {peer.fun!r}"
    return None

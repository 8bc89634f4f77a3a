"""The lasso and denoising on noisy, correlated and badly scaled data, judged by weak duality.

The judge works in extended precision on the written-out matrix, from the textbook's two objectives.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.sparse.linalg import aslinearoperator

import lpnet
from campaign.programs import Floats
from campaign.trial import Trial
from lpnet.verify.recovery import fit_by_scipy

_TIME_LIMIT = 60.0
_ACCURACY = 2e-8  # of the gap and the constraints, for tol = 1e-8
_ROUNDING = 1e-14  # of the terms of a sum
_COSINE = 1e-12  # of y with a column, by which the dual constraint may be missed
_VAST = 1e6  # times ‖b‖, for columns of norm 1
_RAY_COSINE = 1e-11  # the same for a ray


def _gaussian(rng: Generator, m: int, n: int) -> Floats:
    return rng.standard_normal((m, n))


def _correlated(rng: Generator, m: int, n: int) -> Floats:
    """Neighbours alike as in a time series, or all alike through a few factors."""
    A, rho = rng.standard_normal((m, n)), rng.choice([0.5, 0.9, 0.99, 0.9999])
    if rng.random() < 0.5:
        factors = rng.choice([1, 5])
        return np.sqrt(1 - rho) * A + rng.standard_normal((m, factors)) @ rng.random((factors, n))
    for j in range(1, n):
        A[:, j] = rho * A[:, j - 1] + np.sqrt(1 - rho**2) * A[:, j]
    return A


def _repeated(rng: Generator, m: int, n: int) -> Floats:
    """Small whole numbers, so ties, with copied, negated, summed and empty columns."""
    A = rng.integers(rng.choice([-2, 0]), 2, (m, n)).astype(float)
    for i, j, k in rng.integers(n, size=(n // 3, 3)):
        A[:, i] = rng.integers(-1, 2) * A[:, j] + rng.integers(2) * A[:, k] * (j < 0.3 * n)
    return A


def _counts(rng: Generator, m: int, n: int) -> Floats:
    """Words in documents: a few are everywhere, and most are rare."""
    return rng.poisson(3 / (1 + np.arange(n)) ** 0.7, (m, n)).astype(float)


def _blur(rng: Generator, m: int, n: int) -> Floats:
    lag = np.subtract.outer(np.linspace(0, m, m), np.linspace(0, m, n))
    return np.exp(-0.5 * (lag / rng.choice([0.7, 2, 6])) ** 2)


def _fourier(rng: Generator, m: int, n: int) -> Any:
    seen = rng.choice(n, min(m // 2 + 1, n), replace=False)
    return np.exp(-2j * np.pi * np.outer(seen, np.arange(n)) / n)


DESIGNS: dict[str, Callable[[Generator, int, int], Any]] = {
    "Gaussian": _gaussian,
    "correlated": _correlated,
    "repeated": _repeated,
    "counts": _counts,
    "blur": _blur,
    "complex": _fourier,
}


class Drawn(NamedTuple):
    kind: str
    A: Any
    b: Any
    weights: Floats
    nonneg: bool
    penalty: float | None  # None for denoising
    sigma: float | None


def draw(rng: Generator, most_rows: int) -> Drawn:
    kind, m = rng.choice(list(DESIGNS)), int(4 * (most_rows / 4) ** rng.random())
    A = DESIGNS[kind](rng, m, max(int(m * rng.choice([0.3, 1, 2, 5])), 2))
    (m, n), nonneg = A.shape, bool(rng.random() < 0.3)
    x = rng.standard_normal(n) * 10 ** rng.uniform(0, rng.choice([0, 3]), n)
    x[rng.permutation(n)[1 + int(min(m, n) * rng.choice([0.05, 0.2, 0.6])) :]] = 0
    clean = A @ (np.abs(x) if nonneg else x)
    noise = rng.standard_t(rng.choice([2, 30]), m) * (1 + 1j if kind == "complex" else 1)
    level = rng.choice([0.5, 0.1, 1e-2, 1e-4] + [1e-9] * (kind != "blur"))
    noise *= level * (np.linalg.norm(clean) or 1.0) / np.linalg.norm(noise)
    weights = [np.ones(n), 10 ** rng.uniform(-1, 1, n), 1.0 * (rng.random(n) > 2 / n)][
        rng.integers(3)
    ]
    # Columns in units of their own, with weights that follow them or not; and b in any units.
    units = 10 ** (rng.uniform(-3, 3, n) * (rng.random() < 0.4))
    size = 10 ** (rng.uniform(-9, 9) * rng.integers(2))
    A, b = A * units, (clean + noise) * size
    weights = weights * units ** rng.integers(2)
    if rng.random() < 0.15:
        A = A.astype(np.complex64 if kind == "complex" else np.float32)
    if rng.random() < 0.5:
        sigma = rng.choice([0.5, 1, 1, 2]) * np.linalg.norm(noise) * size
        return Drawn(kind, A, b, weights, nonneg, None, sigma)
    largest = (np.abs((A.conj().T @ b).real) / np.where(weights > 0, weights, np.inf)).max()
    share = rng.choice([1.1, 0.3, 0.1, 1e-2, 1e-3, 1e-5] + [1e-11, 0] * (kind != "blur"))
    return Drawn(kind, A, b, weights, nonneg, share * largest, None)


def solve(drawn: Drawn, A: Any, **options: Any) -> Any:
    options |= {"weights": drawn.weights, "nonneg": drawn.nonneg}
    if drawn.sigma is None:
        return lpnet.lasso(A, drawn.b, drawn.penalty, **options)
    return lpnet.basis_pursuit(A, drawn.b, sigma=drawn.sigma, **options)


def _neighbour(rng: Generator, drawn: Drawn) -> Drawn:
    """The problem with other measurements, or another penalty or sigma, or both."""
    b = drawn.b * (1 + rng.choice([0, 0.01, 1]) * rng.standard_normal(len(drawn.b)))
    factor = rng.choice([0.01, 0.5, 1, 2, 100])
    if drawn.sigma is None:
        return drawn._replace(b=b, penalty=factor * drawn.penalty)
    return drawn._replace(b=b, sigma=factor * drawn.sigma)


def trial(seed: int, most_rows: int = 150, backend: str | None = None) -> Trial:
    rng = np.random.default_rng(seed)
    drawn, own_backend = draw(rng, most_rows), rng.choice(["auto", "dln"])
    A = rng.choice([np.asarray, np.asfortranarray, sp.csr_array, aslinearoperator])(drawn.A)
    options = {"backend": backend or str(own_backend), "time_limit": _TIME_LIMIT, "verbose": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpnet.ConvergenceWarning)
        if rng.random() < 0.25:
            options["warm_start"] = solve(_neighbour(rng, drawn), A, **options)
        began = time.perf_counter()
        res = solve(drawn, A, **options)
    seconds = time.perf_counter() - began
    if res.status == "optimal":
        fault = fault_in_optimum(drawn, res.x, res.dual)
    elif res.status == "infeasible":
        fault = fault_in_ray(drawn, res.ray)
    elif res.status == "stalled" and _is_beyond_double_precision(drawn):
        fault = None
    else:
        fault = f"no verdict; residuals {max(res.residuals):.0e}"
    name = "lasso" if drawn.sigma is None else "denoising"
    description = f"{type(A).__name__} {A.shape}, {options['backend']}{', nonneg' * drawn.nonneg}"
    return Trial(f"{name}, {drawn.kind}", description, str(res.status), seconds, fault)


def _real(*arrays: Any) -> list[Any]:
    """In extended precision, with any imaginary parts as further rows."""
    if np.iscomplexobj(arrays[0]):
        arrays = tuple(np.concatenate((array.real, array.imag)) for array in arrays)
    return [array.astype(np.longdouble) for array in arrays]


def _is_beyond_double_precision(drawn: Drawn) -> bool:
    """Whether every x within sigma is so long that the rounding in Ax hides the tolerance.

    A ridge fit is the shortest x with its residual, and the residual falls as it gets longer.
    """
    A, b = (array.astype(float) for array in _real(drawn.A, drawn.b))
    U, values, _ = np.linalg.svd(A / np.where(A.any(axis=0), np.linalg.norm(A, axis=0), 1.0), False)
    for ridge in np.geomspace(1, 1e-26, 100):
        fit = values / (values**2 + ridge) * (b @ U)
        if np.linalg.norm(fit) > _VAST * np.linalg.norm(b):
            return drawn.sigma is not None and np.linalg.norm(U @ (values * fit) - b) > drawn.sigma
    return False


def fault_in_optimum(drawn: Drawn, x: Floats, y: Any) -> str | None:
    A, b, y = _real(drawn.A, drawn.b, y)
    costs = drawn.weights * (1.0 if drawn.penalty is None else drawn.penalty)
    priced, length, norms = A.T @ y, np.linalg.norm(y), np.linalg.norm(A, axis=0)
    excess = (priced if drawn.nonneg else np.abs(priced)) - costs
    if drawn.nonneg and x.min() < 0:
        return "x is negative"
    if (excess > 1e-12 * costs + _COSINE * norms * length).any():
        return "y is not feasible"
    distance, penalty = np.linalg.norm(A @ x - b), costs @ np.abs(x)
    blur = _ROUNDING * (np.linalg.norm(b) + np.linalg.norm(norms * x))
    if drawn.sigma is None:
        primal, dual = distance**2 / 2 + penalty, b @ y - length**2 / 2
        rounding = blur * (distance + blur)
    elif distance > drawn.sigma * (1 + _ACCURACY) + blur:
        return f"the residual is {distance / drawn.sigma:.9f} of sigma"
    else:
        primal, dual, rounding = penalty, b @ y - drawn.sigma * length, blur * length
    if primal - dual > _ACCURACY * primal + rounding:
        return f"the gap is {(primal - dual) / primal:.1e}"
    slack = -excess > 1e-3 * costs + 1e-6 * norms * length
    return "a zero is not exact" if primal > rounding and x[slack].any() and length else None


def fault_in_ray(drawn: Drawn, y: Any) -> str | None:
    """The ray must prove a least residual above sigma, and the one that SciPy finds."""
    A, b, y = (array.astype(float) for array in _real(drawn.A, drawn.b, y))
    A /= np.where(A.any(axis=0), np.linalg.norm(A, axis=0), 1.0)
    y, size = y / np.linalg.norm(y), np.linalg.norm(b)
    if (A.T @ y if drawn.nonneg else np.abs(A.T @ y)).max() > _RAY_COSINE or b @ y <= drawn.sigma:
        return "the ray proves nothing"
    fit = fit_by_scipy(A, b) if drawn.nonneg else np.linalg.lstsq(A, b)[0]
    least = np.linalg.norm(A @ fit - b)
    # A huge fit lives on the rounding in A, and gains at most the cosine for each unit of it.
    if abs(b @ y - least) > 1e-6 * least + _RAY_COSINE * (size + np.abs(fit).sum()):
        return f"the least residual is {least:.6g}, not {b @ y:.6g}"
    return None

"""The lasso beside celer, skglm and scikit-learn, and denoising beside spgl1, at the same gap.

The duality gap is computed here, from x alone, in the same way for every solver. A peer's
tolerances mean other things, so it is timed at the loosest one that reaches the gap.
"""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.io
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
from benchmarks.recovery import THROUGH_A_TRANSFORM, spikes, subsampled_dct

_DENOISING = "Basis pursuit with noise", "spgl1"
_LARGE, _FASTEST = "Large lasso and denoising", "The fastest peer"
_GAP = 1e-6
_TOL = 0.5 * _GAP  # lpnet's, whose own dual vector may be a little better than the one made here
_TOLERANCES = 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-12
_LONG = 10.0  # seconds, after which a peer is not asked to try harder
_NOISE = 0.01  # of the measurements' norm


def lasso_gap(A: Any, b: np.ndarray, penalty: float, x: np.ndarray) -> float:
    r = b - A @ x
    y = r / max(1.0, np.abs(A.T @ r).max() / penalty)
    primal = r @ r / 2 + penalty * np.abs(x).sum()
    return float((primal - (b @ y - y @ y / 2)) / primal)


def denoising_gap(A: Any, b: np.ndarray, sigma: float, x: np.ndarray) -> float:
    """The larger of the relative gap and the relative excess over sigma."""
    r = b - A @ x
    y = r / np.abs((A.T @ r.conj()).real).max()
    dual = np.vdot(b, y).real - sigma * np.linalg.norm(y)
    return float(max(1 - dual / np.abs(x).sum(), np.linalg.norm(r) / sigma - 1))


def _at_the_gap(
    solve: Callable[[float], Any], gap: Callable[[Any], float], loosest: float = 1.0
) -> tuple[float, str]:
    """A peer's time, and how to print it: with its gap, if it never came near enough."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for tol in (tol for tol in _TOLERANCES if tol <= loosest):
            seconds, x = timed(partial(solve, tol), repeats=1)
            if (reached := gap(x)) <= _GAP or seconds > _LONG:
                break
        if seconds < 1:
            seconds = min(seconds, timed(partial(solve, tol))[0])
    return seconds, duration(seconds) + (f" (gap {reached:.0e})" if reached > _GAP else "")


def _ours(solve: Callable[[], Any], gap: Callable[[Any], float], what: str) -> tuple[float, Any]:
    solve()  # the first call loads the kernels
    seconds, x = timed(solve, repeats=5)
    verify(gap(x) <= _GAP, what)
    return seconds, x


def _celer(A: Any, b: np.ndarray, penalties: Sequence[float], tol: float) -> np.ndarray:
    from celer import celer_path

    alphas = np.array(penalties) / len(b)
    return celer_path(A, b, "lasso", alphas=alphas, tol=tol, max_iter=200, prune=True)[1].T


def _skglm(A: Any, b: np.ndarray, penalties: Sequence[float], tol: float) -> list[np.ndarray]:
    from skglm import Lasso

    model, path = Lasso(fit_intercept=False, max_iter=200, warm_start=True), []
    for penalty in penalties:
        model.alpha, model.tol = penalty / len(b), tol * penalty / len(b)
        path.append(model.fit(A, b).coef_.copy())
    return path


def _scikit_learn(A: Any, b: np.ndarray, penalties: Sequence[float], tol: float) -> np.ndarray:
    from sklearn.linear_model import lasso_path

    return lasso_path(A, b, alphas=np.array(penalties) / len(b), tol=tol, max_iter=10**5)[1].T


def _lpnet(A: Any, b: np.ndarray, penalties: Sequence[float], backend: str) -> list[np.ndarray]:
    res, path = None, []
    for penalty in penalties:
        res = lpnet.lasso(A, b, penalty, warm_start=res, backend=backend, tol=_TOL)
        path.append(res.x)
    return path


def _spgl1(A: Any, b: np.ndarray, sigma: float, tol: float) -> np.ndarray:
    """spgl1 takes x to be complex if A is, so it gets the real and imaginary parts."""
    from spgl1 import spg_bpdn

    logging.getLogger("spgl1").setLevel(logging.ERROR)
    if np.iscomplexobj(b):
        m, whole = len(b), A
        A = LinearOperator(
            (2 * m, A.shape[1]),
            lambda v: whole.matvec(v).view(float),
            lambda y: whole.rmatvec(np.ascontiguousarray(y).view(complex)).real,
            dtype=float,
        )
    return spg_bpdn(A, b.view(float), sigma, opt_tol=tol, bp_tol=tol, iter_lim=3000)[0]


def _lasso_row(
    work: str, A: Any, b: np.ndarray, shares: Sequence[float], peers: Sequence[Callable[..., Any]]
) -> list[object]:
    """The support at the last penalty, every solver's time and the speed-up."""
    largest = np.abs(A.T @ b).max()
    penalties = [share * largest for share in shares]

    def gap(path: Any) -> float:
        return max(map(partial(lasso_gap, A, b), penalties, path))

    ours, path = _ours(partial(_lpnet, A, b, penalties, "auto"), gap, "lasso")
    network, _ = _ours(partial(_lpnet, A, b, penalties, "dln"), gap, "lasso by the network")
    theirs = []
    for peer in peers:
        peer(A, b, [0.9 * largest], 1e-2)  # which compiles it
        theirs.append(_at_the_gap(partial(peer, A, b, penalties), gap))
    figures = duration(ours), duration(network), *(text for _, text in theirs)
    return [np.count_nonzero(path[-1]), *figures, SpeedUp(work, _FASTEST, min(theirs)[0] / ours)]


def _public_data() -> Iterator[tuple[str, Any, np.ndarray]]:
    """Each matrix in the form that suits the peers best, and its labels as ±1."""
    for name in ("colon", "ALLAML", "PCMAC"):
        data = scipy.io.loadmat(data_folder("regression") / f"{name}.mat")
        A, labels = np.asfortranarray(data["X"], float), data["Y"].ravel()
        A = sp.csc_matrix(A) if np.count_nonzero(A) < 0.1 * A.size else A
        yield f"{name}, {A.shape[0]:,} × {A.shape[1]:,}", A, np.where(labels == 1, 1.0, -1.0)


def _table(title: str, header: Sequence[str], rows: list[Any]) -> Table:
    return Table(f"{title}, to a duality gap of {_GAP:g}", (*header, "Speed-up"), rows)


def public_lasso() -> Iterator[Table]:
    rows = []
    for name, A, b in _public_data():
        for share in (0.1, 0.02, 0.005):
            rows.append((name, share, *_lasso_row("The lasso", A, b, [share], (_celer, _skglm))))
    header = "Data", "Of the largest penalty", "Non-zeros", "lpnet", "`dln`", "celer", "skglm"
    yield _table("Lasso", header, rows)


def lasso_paths() -> Iterator[Table]:
    shares, peers = np.geomspace(1, 0.01, 50).tolist(), (_celer, _skglm, _scikit_learn)
    A, b, _ = gaussian(10_000, 500, 100)
    problems = *_public_data(), ("Gaussian, 10,000 × 500", np.asfortranarray(A), b)
    rows = [(name, *_lasso_row("A lasso path", A, b, shares, peers)) for name, A, b in problems]
    header = "Data", "Non-zeros", "lpnet", "`dln`", "celer", "skglm", "scikit-learn"
    yield _table("A path of 50 penalties, down to 0.01 of the largest", header, rows)


def _noisy(A: Any, x: np.ndarray) -> tuple[Any, np.ndarray, float]:
    b, rng = A @ x, np.random.default_rng(1)
    noise = rng.standard_normal(b.view(float).shape).view(b.dtype)
    sigma = _NOISE * float(np.linalg.norm(b))
    return A, b + sigma / np.linalg.norm(noise) * noise, sigma


def gaussian(m: int, n: int, k: int) -> tuple[Any, np.ndarray, float]:
    rng = np.random.default_rng(k)
    A = rng.standard_normal((m, n))
    A /= np.sqrt(m)
    return _noisy(A, spikes(n, k, rng))


def noisy_dct(n: int, k: int) -> tuple[Any, np.ndarray, float]:
    A, _, x = subsampled_dct(n, k)
    return _noisy(A, x)


def subsampled_fourier(n: int, k: int) -> tuple[LinearOperator, np.ndarray]:
    """An eighth of the complex coefficients, which are a quarter as many numbers as x has."""
    rng = np.random.default_rng(0)
    seen = rng.choice(n, n // 8, replace=False)

    def back(y: np.ndarray) -> np.ndarray:
        spectrum = np.zeros(n, complex)
        spectrum[seen] = y
        return fft.ifft(spectrum, norm="ortho")

    A = LinearOperator(
        (len(seen), n), lambda v: fft.fft(v, norm="ortho")[seen], back, dtype=complex
    )
    return A, spikes(n, k, rng)


def _denoising_row(
    comparison: tuple[str, str], A: Any, b: np.ndarray, sigma: float
) -> list[object]:
    gap = partial(denoising_gap, A, b, sigma)
    ours, x = _ours(lambda: lpnet.basis_pursuit(A, b, sigma=sigma, tol=_TOL).x, gap, "denoising")
    theirs, text = _at_the_gap(partial(_spgl1, A, b, sigma), gap, loosest=_GAP)
    return [np.count_nonzero(x), duration(ours), text, SpeedUp(*comparison, theirs / ours)]


def denoising() -> Iterator[Table]:
    rows = []
    lpnet.basis_pursuit(*gaussian(20, 50, 2)[:2], sigma=0.01)
    for k in (20, 30, 40, 50, 60):
        rows.append((k, *_denoising_row(_DENOISING, *gaussian(300, 1500, k))))
    header = "True non-zeros", "Non-zeros", "lpnet", "spgl1"
    yield _table("Denoising, Gaussian 300 × 1500 with 1% noise", header, rows)


def transforms(n: int = 16384) -> Iterator[Table]:
    rows = []
    lpnet.basis_pursuit(*noisy_dct(256, 4)[:2], sigma=0.01)
    for k in (n // 64, n // 32, n // 20):
        fourier, truth = subsampled_fourier(n, k)
        for name, problem in (("DCT", noisy_dct(n, k)), ("Fourier", _noisy(fourier, truth))):
            rows.append((name, "1%", k, *_denoising_row(THROUGH_A_TRANSFORM, *problem)))

        def error(x: np.ndarray, truth: np.ndarray = truth) -> float:
            return float(np.abs(x - truth).sum() / np.abs(truth).sum())

        b = fourier @ truth
        ours, _ = _ours(lambda A=fourier, b=b: lpnet.basis_pursuit(A, b).x, error, "recovery")
        theirs, text = _at_the_gap(partial(_spgl1, fourier, b, 0.0), error)
        speed_up = SpeedUp(*THROUGH_A_TRANSFORM, theirs / ours)
        rows.append(("Fourier", "none", k, k, duration(ours), text, speed_up))
    header = "Transform", "Noise", "True non-zeros", "Non-zeros", "lpnet", "spgl1"
    yield _table(f"A quarter of a transform of {n:,} unknowns", header, rows)


def word_counts(m: int, n: int, entries: int) -> tuple[sp.csc_matrix, np.ndarray]:
    """Like PCMAC: a word's frequency falls with its rank, and some words decide the label."""
    rng = np.random.default_rng(0)
    words = (n * rng.random(entries) ** 2).astype(np.int32)
    places = rng.integers(m, size=entries, dtype=np.int32), words
    A = sp.csc_matrix((np.ones(entries), places), shape=(m, n))
    A.data = np.minimum(A.data, 2.0)
    return A, np.sign(A @ spikes(n, n // 30, rng) + rng.standard_normal(m))


def expression(m: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Like ALLAML: columns that share a few factors, and two classes."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((n, m)).T
    for factor in rng.standard_normal((5, m)):
        A[:, rng.choice(n, n // 5, replace=False)] += 0.5 * factor[:, None]
    return A, np.sign(A @ spikes(n, 50, rng))


_MEMORY = """
import numpy as np, lpnet
from benchmarks.lasso import *
lpnet.basis_pursuit(*gaussian(20, 50, 2)[:2], sigma=0.01)
A, b, *sigma = {problem}
before = peak()
if sigma:
    res = lpnet.basis_pursuit(A, b, sigma=sigma[0])
else:
    res = lpnet.lasso(A, b, {share} * np.abs(A.T @ b).max())
assert res.status == "optimal"
print(peak() - before)
"""


def ten_times(share: float = 0.02) -> Iterator[Table]:
    problems = {
        "Denoising, Gaussian 3,000 × 15,000": (gaussian, 3000, 15000, 400),
        "Denoising, a quarter of a DCT of 163,840": (noisy_dct, 163840, 2560),
        "Lasso, dense 720 × 71,290": (expression, 720, 71290),
        "Lasso, sparse 19,430 × 32,890": (word_counts, 19430, 32890, 10**6),
    }
    rows = []
    for name, (make, *sizes) in problems.items():
        code = _MEMORY.format(problem=f"{make.__name__}{tuple(sizes)}", share=share)
        memory, (A, b, *sigma) = in_new_process(code)[0], make(*sizes)
        if sigma:
            count, ours, theirs, ratio = _denoising_row((_LARGE, _FASTEST), A, b, *sigma)
        else:
            count, ours, _, theirs, ratio = _lasso_row(_LARGE, A, b, [share], [_celer])
        stored = A.data.nbytes + A.indices.nbytes if sp.issparse(A) else getattr(A, "nbytes", 0)
        sizes = f"{stored / 1e6:.0f} MB", f"{memory / 1e6:.0f} MB"
        rows.append((name, count, *sizes, ours, theirs, ratio))
    yield Table(
        f"Ten times the rows and columns, to a duality gap of {_GAP:g}",
        ("Problem", "Non-zeros", "A", "Added memory", "lpnet", "spgl1 or celer", "Speed-up"),
        rows,
        f"The noise is 1%, and the penalty {share:g} of the largest. The memory includes a copy of "
        "A, which the result keeps.",
    )


SUITES = {
    "denoising": denoising,
    "denoising-transforms": transforms,
    "lasso": public_lasso,
    "lasso-path": lasso_paths,
    "lasso-large": ten_times,
}

"""Many small transport problems, and word mover's distances, beside POT."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import ot
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import lpnet
from benchmarks.measure import SpeedUp, Table, duration, timed, verify

Stack = tuple[np.ndarray, np.ndarray, np.ndarray]

_TOL = 1e-8  # of the marginals, in L1
_MOST_STEPS = 20_000  # of POT's Sinkhorn


def stack(kind: str, count: int, n: int, m: int) -> Stack:
    """Squared distances in the unit square; for "ties", steps on a grid of 5 × 5."""
    rng = np.random.default_rng(0)
    x, y = rng.random((count, n, 1, 2)), rng.random((count, 1, m, 2))
    if kind == "ties":
        costs = np.abs(np.floor(5 * x) - np.floor(5 * y)).sum(axis=3) / 8
    else:
        costs = np.square(x - y).sum(axis=3)
    a, b = (rng.lognormal(0, 2.0 * (kind == "skewed"), (count, size)) for size in (n, m))
    return a / a.sum(axis=1, keepdims=True), b / b.sum(axis=1, keepdims=True), costs


def _loop_of_emd2(a: np.ndarray, b: np.ndarray, costs: np.ndarray) -> list[float]:
    return [ot.emd2(*own, numItermax=10**8) for own in zip(a, b, costs, strict=True)]


def exact_batches() -> Iterator[Table]:
    lpnet.transport_batch(*stack("uniform", 2, 600, 600))
    lpnet.transport_batch(*stack("uniform", 2, 4, 4))
    rows = []
    sizes = (2000, 4, 4), (2000, 16, 20), (500, 50, 50), (100, 10, 500), (100, 100, 100)
    for count, n, m in *sizes, (20, 300, 300), (6, 600, 600):
        for kind in "uniform", "skewed", "ties":
            problems = stack(kind, count, n, m)
            ours, res = timed(partial(lpnet.transport_batch, *problems))
            theirs, costs = timed(partial(_loop_of_emd2, *problems))
            verify(res.status == "optimal" and np.allclose(res.costs, costs, 1e-8, 1e-12), kind)
            if kind == "uniform":
                rows.append([f"{count:,} of {n} × {m}", duration(ours), duration(theirs)])
            rows[-1].append(SpeedUp("Exact batches", "A loop of `ot.emd2`", theirs / ours))
    header = (
        "Problems",
        "`transport_batch`",
        "A loop of `ot.emd2`",
        "Speed-up",
        "If skewed",
        "If tied",
    )
    yield Table("Exact batches", header, rows)


def _solve_batch(a: np.ndarray, b: np.ndarray, costs: np.ndarray, reg: float) -> np.ndarray:
    """The plans, by the quicker of POT's methods. Its `tol` bounds the L2 norm, which is less."""
    options = {"max_iter": _MOST_STEPS, "tol": _TOL, "method": "sinkhorn"}
    return ot.solve_batch(costs, reg=reg, a=a, b=b, **options).plan


def entropic_batches() -> Iterator[Table]:
    lpnet.transport_batch(*stack("uniform", 2, 20, 20), reg=1e-4)
    rows = []
    for kind, count, n, m, reg in (
        ("uniform", 2000, 4, 4, 0.1),
        ("uniform", 2000, 16, 20, 1.0),
        ("uniform", 2000, 16, 20, 0.1),
        ("skewed", 2000, 16, 20, 0.1),
        ("ties", 2000, 16, 20, 0.1),
        ("uniform", 200, 16, 20, 0.02),
        ("skewed", 200, 16, 20, 0.005),
        ("uniform", 100, 100, 100, 0.1),
        ("skewed", 100, 100, 100, 0.01),
        ("uniform", 20, 300, 300, 0.1),
        ("skewed", 20, 300, 300, 0.01),
        ("ties", 20, 300, 300, 0.05),
    ):
        a, b, costs = stack(kind, count, n, m)
        ours, res = timed(partial(lpnet.transport_batch, a, b, costs, reg, tol=_TOL))
        theirs, plans = timed(partial(_solve_batch, a, b, costs, reg))
        missed = np.abs(plans.sum(axis=2) - a).sum(axis=1) + np.abs(plans.sum(axis=1) - b).sum(1)
        close = np.abs(res.costs - (plans * costs).sum(axis=(1, 2))) <= 1e-6 + 10 * missed
        verify(res.status == "optimal" and close.all(), kind)
        speed_up = SpeedUp("Entropic batches", "`ot.solve_batch`", theirs / ours)
        figures = duration(ours), duration(theirs), f"{missed.max():.0e}", speed_up
        rows.append([f"{count:,} of {n} × {m}, {kind}", reg, *figures])
    header = (
        "Problems",
        "`reg`",
        "`transport_batch`",
        "`ot.solve_batch`",
        "Its worst error",
        "Speed-up",
    )
    note = f"lpnet's errors are below {_TOL:g}."
    yield Table("Entropic batches", header, rows, note)


def documents(count: int, shortest: int, longest: int, vocabulary: int) -> sp.csr_array:
    """Lengths that are uniform in their logarithm, and words by Zipf's law without stop words."""
    rng, odds = np.random.default_rng(0), 1 / (50 + np.arange(vocabulary))
    lengths = np.rint(np.exp(rng.uniform(np.log(shortest), np.log(longest), count))).astype(int)
    words = rng.choice(vocabulary, lengths.sum(), p=odds / odds.sum())
    entries = np.repeat(1 / lengths, lengths), (np.repeat(np.arange(count), lengths), words)
    return sp.csr_array(entries, shape=(count, vocabulary))


def _our_distances(texts: sp.csr_array, vectors: np.ndarray) -> np.ndarray:
    return lpnet.pairwise(texts, lpnet.PointCloud(vectors, vectors, "euclidean")).costs


def _their_distances(texts: sp.csr_array, vectors: np.ndarray) -> np.ndarray:
    """Each pair once, on its own words."""
    masses, words = (np.split(own, texts.indptr[1:-1]) for own in (texts.data, texts.indices))
    points, table = [vectors[own] for own in words], np.zeros((len(words), len(words)))
    for i, j in zip(*np.triu_indices(len(words), 1), strict=True):
        table[i, j] = table[j, i] = ot.emd2(masses[i], masses[j], cdist(points[i], points[j]))
    return table


def word_movers() -> Iterator[Table]:
    rng, rows = np.random.default_rng(1), []
    _our_distances(documents(3, 5, 5, 20), rng.normal(size=(20, 300)))
    for count, shortest, longest, vocabulary, dimension in (
        (30, 30, 30, 2000, 300),
        (200, 5, 20, 20_000, 300),
        (150, 10, 300, 20_000, 300),
        (100, 10, 300, 50_000, 50),
        (12, 300, 1000, 20_000, 300),
    ):
        texts = documents(count, shortest, longest, vocabulary)
        vectors = rng.normal(size=(vocabulary, dimension))
        ours, table = timed(partial(_our_distances, texts, vectors))
        theirs, expected = timed(partial(_their_distances, texts, vectors))
        verify(np.allclose(table, expected, 1e-8, 1e-9), f"{count} documents")
        lengths = f"{shortest} to {longest:,}" if longest > shortest else shortest
        names = f"{count} of {lengths} words", f"{vocabulary:,} in {dimension}-D"
        speed_up = SpeedUp("Word mover's distances", "A loop of `ot.emd2`", theirs / ours)
        rows.append([*names, duration(ours), duration(theirs), speed_up])
    header = "Documents", "Vocabulary", "`pairwise`", "`cdist` and `ot.emd2`", "Speed-up"
    yield Table(
        "Word mover's distances", header, rows, "POT solves each pair once, on its own words."
    )


SUITES = {
    "batches": exact_batches,
    "entropic-batches": entropic_batches,
    "word-movers": word_movers,
}

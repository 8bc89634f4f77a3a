"""Seeded transport problems of every kind, on the sorts of data that people have."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.spatial.distance import cdist

import lpnet
from campaign.transport_costs import drawn_cost, padded
from lpnet.core.arrays import Floats

KINDS = "exact", "entropic", "partial", "partial entropic", "unbalanced"
SMALLEST, LARGEST = 1000, 5000
# Points a side at which a solver changes its route. Exact plans gain a level at 200, 800 and 3,200,
# and entropic ones at 256, 1,024 and 4,096. A side is merged from 100, a dense kernel is sampled
# from 362, leaves are searched from 512, a cloud's kernel is stored up to 4,096, and a matrix is
# copied and read in one tile up to 2,048. Up to 500, one compiled call solves a problem.
THRESHOLDS = 100, 200, 256, 362, 500, 512, 800, 1024, 2048, 3200, 4096
_DIMENSIONS = 1, 1, 2, 2, 2, 2, 3, 3, 5, 6, 11, 12, 30  # the route changes after 5 and at 12
_FORMS = "cloud", "cloud", "cloud", "cloud", "dense", "dense", "grid", "sparse", "banned"


class Problem(NamedTuple):
    kind: str
    description: str
    a: Floats
    b: Floats
    cost: Any  # as lpnet is given it
    matrix: Floats  # the same, computed by SciPy, with inf for a banned pair
    options: dict[str, Any]
    given: tuple[Any, Any] | None = None  # a and b as lpnet gets them, if that is in float32


Clouds = tuple[Floats, Floats]


def _independent(sample: Callable[[Generator, tuple[int, int]], Floats]) -> Callable[..., Clouds]:
    def clouds(rng: Generator, n: int, m: int, d: int) -> Clouds:
        stretch, shift = (rng.uniform(0.5, 2), rng.normal(size=d)) if rng.integers(2) else (1, 0)
        return sample(rng, (n, d)), stretch * sample(rng, (m, d)) + shift

    return clouds


def _elongated(rng: Generator, n: int, m: int, d: int) -> Clouds:
    scales = np.geomspace(1, 10 ** -rng.uniform(1, 4), d)
    return rng.exponential(size=(n, d)) * scales, rng.exponential(size=(m, d)) * scales


def _clustered(rng: Generator, n: int, m: int, d: int) -> Clouds:
    count = rng.integers(2, 20)
    centres = rng.normal(size=(count, d)) * 10 ** rng.uniform(0.5, 3)
    widths = 10 ** rng.uniform(-rng.choice([0, 2]), 0, (count, 1))
    x, y = (rng.integers(count, size=size) for size in (n, m))
    x, y = (centres[own] + widths[own] * rng.normal(size=(len(own), d)) for own in (x, y))
    return x, y


def _with_outliers(rng: Generator, n: int, m: int, d: int) -> Clouds:
    x, y = _clustered(rng, n, m, d) if rng.integers(2) else DATA["normal"](rng, n, m, d)
    share, far = rng.choice([0.002, 0.02, 0.2]), x.std() * 10 ** rng.uniform(0.5, 2)
    for points, side in ((x, 1), (y, rng.choice([-1, 1]))):
        stray = rng.random(len(points)) < share
        points[stray] = side * far * rng.uniform(1, 2, (stray.sum(), d))
    return x, y


def _lattice(rng: Generator, n: int, m: int, d: int) -> Clouds:
    side = 2 + int((n * 10 ** rng.uniform(-2, 0.5)) ** (1 / d))
    return 1.0 + rng.integers(side, size=(n, d)), 1.0 + rng.integers(side, size=(m, d))


def _duplicated(rng: Generator, n: int, m: int, d: int) -> Clouds:
    distinct = rng.lognormal(size=(2 + int(n * 10 ** rng.uniform(-2.5, -0.3)), d))
    shares = rng.dirichlet(np.ones(len(distinct)))
    return rng.choice(distinct, n, p=shares), rng.choice(distinct, m, p=shares)


def _near_copy(rng: Generator, n: int, m: int, d: int) -> Clouds:
    x = rng.lognormal(size=(n, d))
    copy = x[rng.permutation(max(n, m))[:m] % n]
    return x, copy + 10 ** rng.uniform(-8, -1) * rng.normal(size=(m, d))


DATA: dict[str, Callable[..., Clouds]] = {
    "normal": _independent(lambda rng, shape: rng.normal(size=shape)),
    "exponential": _independent(lambda rng, shape: rng.exponential(size=shape)),
    "lognormal": _independent(lambda rng, shape: rng.lognormal(0, 1.5, shape)),
    "Student": _independent(lambda rng, shape: rng.standard_t(2, shape)),
    "Cauchy": _independent(lambda rng, shape: rng.standard_cauchy(shape)),
    "elongated": _elongated,
    "clustered": _clustered,
    "outliers": _with_outliers,
    "lattice": _lattice,
    "duplicated": _duplicated,
    "near-copy": _near_copy,
}
WEIGHTS: dict[str, Callable[[Generator, int], Floats]] = {
    "uniform": lambda rng, n: np.ones(n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "lognormal": lambda rng, n: rng.lognormal(0, 2, n),
    "counts": lambda rng, n: rng.poisson(2, n) + (np.arange(n) == 0),
}


def draw(seed: int, size: int | None = None) -> Problem:
    """The problem of this seed, with `size` points a side, or else 1,000 to 5,000."""
    rng = np.random.default_rng(seed)
    kind, form = KINDS[seed % len(KINDS)], str(rng.choice(_FORMS))
    n, m = _sides(rng) if size is None else (size, size)
    description, a, b, cost, matrix = (
        _images(rng, n) if form == "grid" else _points(rng, n, m, kind, form)
    )
    typical = typical_size(matrix)
    if form in ("sparse", "banned"):
        matrix = _with_bans(rng, a, b, matrix, few=form == "sparse")
    if form == "sparse":
        allowed = np.nonzero(matrix < np.inf)
        cost = sp.csr_array((matrix[allowed], allowed), shape=matrix.shape)
    elif form in ("dense", "banned"):
        cost = matrix

    options: dict[str, Any] = {}
    if kind not in ("exact", "partial"):
        options["reg"] = typical * 10 ** rng.uniform(-3.5, 0)
    if kind not in ("exact", "entropic"):
        b = b * rng.choice([1, 1, 0.7, 2])
    if kind == "unbalanced":
        pair = typical * 10 ** rng.uniform(-2, 2, 2)
        pair[rng.random(2) < 0.3] = np.inf
        options["penalty"] = pair[0] if pair[0] < np.inf and rng.integers(2) else tuple(pair)
    given = None
    if rng.random() < 0.1:
        given = tuple(own / own.sum() for own in (a.astype(np.float32), b.astype(np.float32)))
        a, b, description = *(own.astype(float) for own in given), f"{description} in float32"
    if kind in ("exact", "entropic") or np.isinf(options.get("penalty", 0)).all():
        b = b * (a.sum() / b.sum())
    if kind.startswith("partial"):
        options["mass"] = min(a.sum(), b.sum()) * rng.choice([0.1, 0.5, 0.8, 0.9, 0.99, 1])
    settings = "".join(
        f", {name}={'/'.join(f'{own:.3g}' for own in np.ravel(value))}"
        for name, value in options.items()
    )
    description = f"{len(a)} × {len(b)} {form}, {description}{settings}"
    return Problem(kind, description, a, b, cost, matrix, options, given)


def typical_size(matrix: Floats) -> float:
    sizes = np.abs(matrix[::7, ::7] if matrix.size > 2500 else matrix)
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(np.median(sizes)) if len(sizes) else 1.0


def _sides(rng: Generator) -> tuple[int, int]:
    if rng.random() < 0.25:
        size = rng.choice([size for size in THRESHOLDS if size > SMALLEST]) + rng.integers(2)
        return int(size), int(size)
    n, m = np.exp(rng.uniform(np.log(SMALLEST), np.log(LARGEST), 2)).round()
    return int(n), int(m if rng.integers(2) else n)


def _points(
    rng: Generator, n: int, m: int, kind: str, form: str
) -> tuple[str, Floats, Floats, Any, Floats]:
    data, weights = rng.choice(list(DATA)), rng.choice(["uniform", "uniform", *WEIGHTS])
    d = int(rng.choice(_DIMENSIONS))
    unit = 10 ** rng.uniform(-2, 3) if rng.random() < 0.3 else 1
    x, y = (unit * points for points in DATA[data](rng, n, m, d))
    a, b = (WEIGHTS[weights](rng, count) for count in (n, m))
    # Under a penalty, a cost far below zero would draw more mass than a float holds.
    metric, arguments, matrix = drawn_cost(rng, x, y, signed=kind != "unbalanced")
    description = f"{data} in {d}-D, {metric}, {weights} weights"
    if form == "cloud" and rng.random() < 0.15:
        description += f", padded with {padded(rng, a, b, *arguments[:2], matrix)}"
    return description, a / a.sum(), b / b.sum(), lpnet.PointCloud(*arguments), matrix


def _images(rng: Generator, n: int) -> tuple[str, Floats, Floats, Any, Floats]:
    axes = int(rng.choice([1, 2, 2, 3]))
    across = [int(n ** (1 / axes) * rng.choice([1, 1, 0.5]))] * (axes - 1)
    shape = (*across, n // int(np.prod(across)))
    pixels = np.indices(shape).reshape(axes, -1).T
    style = rng.choice(["noise", "blobs", "shapes", "spikes"])

    def image() -> Floats:
        if style == "noise":
            return rng.lognormal(size=len(pixels))
        if style == "spikes":
            return 1e-4 + (rng.random(len(pixels)) < 0.02)
        apart = cdist(pixels / shape, rng.random((3, axes))) / rng.uniform(0.03, 0.3, 3)
        if style == "blobs":
            return np.exp(-np.square(apart) / 2).sum(axis=1)
        return 1.0 * (apart.min(axis=1) <= np.quantile(apart.min(axis=1), 0.4))

    a, b, matrix = image(), image(), cdist(pixels, pixels, "sqeuclidean")
    return f"{style} on {shape}", a / a.sum(), b / b.sum(), lpnet.Grid(shape), matrix


def _with_bans(rng: Generator, a: Floats, b: Floats, matrix: Floats, few: bool) -> Floats:
    """Each point keeps its nearest partners. Mostly the pairs of some plan are allowed too."""
    n, m = matrix.shape
    count = min(rng.integers(5, 60), n // 2) if few else int(min(n, m) * rng.uniform(0.1, 0.9))
    allowed = matrix <= np.partition(matrix, count, axis=1)[:, [count]]
    allowed |= matrix <= np.partition(matrix, count, axis=0)[count]
    if rng.random() < 0.7:
        rows, columns = np.argsort(matrix[:, 0]), np.argsort(matrix[matrix[:, 0].argmin()])
        a_ends, b_ends = np.cumsum(a[rows]), np.cumsum(b[columns])
        ends = np.sort(np.concatenate(([0], a_ends, b_ends)))
        middles = (ends[1:] + ends[:-1]) / 2
        allowed[
            rows[np.searchsorted(a_ends[:-1], middles)],
            columns[np.searchsorted(b_ends[:-1], middles)],
        ] = True
    return np.where(allowed, matrix, np.inf)

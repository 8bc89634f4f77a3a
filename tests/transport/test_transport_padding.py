"""Points with no mass, and totals that differ by their own rounding."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import lpnet
from lpnet.costs.cost import scan


def cosine(x, y):
    return 1 - x @ y.T / np.outer(np.linalg.norm(x, axis=1), np.linalg.norm(y, axis=1))


UNUSABLE = [
    ("cosine", 0.0, "zero point"),
    ("sqeuclidean", np.nan, "NaN"),
    ("euclidean", -np.inf, "infinite"),
    ("sqeuclidean", 1e300, "overflow"),
    ("haversine", 999.0, "latitude"),
    (cosine, 0.0, "function gives NaN"),
    (cdist, np.nan, "NaN"),
]
FAR = [("sqeuclidean", 1e30, ""), ("euclidean", -1e9, "")]


def padded(filler, count=12, extra=20):
    """Points, and the same with some padding before and after them, and its masses."""
    points = 1 + np.random.default_rng(count).random((count, 2))
    widths = 1, extra - 1
    more = np.pad(points, (widths, (0, 0)), constant_values=filler)
    return points, more, np.pad(np.full(count, 1 / count), widths)


@pytest.mark.parametrize(
    "options", [{}, {"reg": 0.01}, {"mass": 0.5}, {"reg": 0.01, "penalty": 1.0}], ids=str
)
@pytest.mark.parametrize(("metric", "filler", "_"), UNUSABLE + FAR)
def test_padding_changes_nothing(metric, filler, _, options):
    (x, more_x, a), (y, more_y, b) = padded(filler), padded(filler, 13)
    for masses, sources, unpadded in (a, more_x, a[a > 0]), (None, x, None):
        plain = lpnet.transport(unpadded, b[b > 0], lpnet.PointCloud(x, y, metric), **options)
        res = lpnet.transport(masses, b, lpnet.PointCloud(sources, more_y, metric), **options)
        res = pickle.loads(pickle.dumps(res))
        assert res.status == "optimal" and res.objective == pytest.approx(plain.objective, 1e-7)
        for name in "b" if callable(metric) else "by":
            assert_allclose(res.gradient(name)[b > 0], plain.gradient(name), atol=1e-6)
            assert not res.gradient(name)[b == 0].any()
    assert "reg" in options or res.check()


@pytest.mark.parametrize(("metric", "filler", "_"), UNUSABLE + FAR)
def test_padding_in_a_divergence(metric, filler, _):
    (x, more_x, a), (y, more_y, b) = padded(filler), padded(filler, 13)
    plain = lpnet.sinkhorn_divergence(x, y, reg=0.01, metric=metric)
    res = lpnet.sinkhorn_divergence(more_x, more_y, a, b, reg=0.01, metric=metric)
    assert res.objective == pytest.approx(plain.objective, 1e-7)
    for name in "a" if callable(metric) else "ax":
        assert_allclose(res.gradient(name)[a > 0], plain.gradient(name), atol=1e-6)
        assert not res.gradient(name)[a == 0].any()


@pytest.mark.parametrize(("metric", "filler", "_"), UNUSABLE + FAR)
def test_padding_in_a_table(metric, filler, _):
    x, more, a = padded(filler)
    rows = np.random.default_rng(0).dirichlet(np.ones(len(x)), 3)
    wider = np.zeros((3, len(a)))
    wider[:, a > 0] = rows
    res = lpnet.pairwise(wider, lpnet.PointCloud(more, more, metric))
    assert_allclose(
        res.costs, lpnet.pairwise(rows, lpnet.PointCloud(x, x, metric)).costs, atol=1e-7
    )


@pytest.mark.parametrize(("metric", "filler", "words"), UNUSABLE)
def test_such_a_point_may_not_have_mass(metric, filler, words):
    x, more, a = padded(filler)
    cloud, heavy = lpnet.PointCloud(more, more, metric), np.roll(a, 1)
    for call, what in (
        (lambda: lpnet.transport(heavy, a, cloud), "x has .* at index 13"),
        (lambda: lpnet.transport(a, None, cloud), "y has .* at index 0"),
        (lambda: lpnet.pairwise([a, heavy], cloud), "at index 13"),
        (lambda: lpnet.barycenter([a, a], cloud), "y has .* at index 0"),
    ):
        with pytest.raises(ValueError, match=what) as caught:
            call()
        assert words in str(caught.value)
    assert lpnet.barycenter([a], lpnet.PointCloud(more, x, metric)).objective < 1e-7


@pytest.mark.parametrize("filler", [np.nan, 1e30, -9999.0])
def test_padding_does_not_stop_the_skipping_of_blocks(filler):
    (x, _, _), (_, y, b) = padded(filler, 2000), padded(filler, 2001, 3000)
    res = lpnet.transport(None, b, lpnet.PointCloud(x, y))
    visited = sum(scan(res._problem.cost, res.potentials[1], 0.0, lambda tile: len(tile.values)))
    assert res.status == "optimal" and visited < 0.1 * len(x) * len(y)


@pytest.mark.parametrize("form", [lpnet.PointCloud, lambda x, y: np.subtract.outer(x, y) ** 2])
def test_a_huge_slope_does_not_drown_the_others(form):
    (x, more_x, a), (y, more_y, b) = padded(1e30), padded(1e30, 13)
    gradient = lpnet.transport(a, b, form(more_x[:, 0], more_y[:, 0])).gradient("b")
    assert_allclose(
        gradient[b > 0], lpnet.transport(None, None, form(x[:, 0], y[:, 0])).gradient("b")
    )
    assert not gradient[b == 0].any()


def test_an_empty_bin_at_an_ordinary_place_keeps_its_potential():
    x = np.column_stack((np.arange(500.0), np.zeros(500)))
    res = lpnet.transport(np.eye(500)[0], np.eye(500)[1], lpnet.PointCloud(x, x))
    assert_allclose(np.diff(res.gradient("a")), np.diff((x[:, 0] - 1) ** 2))


@pytest.mark.parametrize(
    ("dtype", "size", "floor"),
    [
        (np.float32, 4096, 0),
        (np.float32, 4096, 1e-3),
        (np.float32, 70_000, 0),
        (np.float16, 300, 0),
    ],
)
def test_histograms_that_were_normalised_in_their_own_type(dtype, size, floor):
    A = np.random.default_rng(0).random((size, 20))
    A = (floor + A**40 if floor else A).astype(dtype)
    A /= A.sum(axis=0, dtype=np.float32).astype(dtype)
    totals = A.sum(axis=0, dtype=float)
    a, b, line = A[:, totals.argmin()], A[:, totals.argmax()], lpnet.Grid(size)
    expected = lpnet.transport(a / totals.min(), b / totals.max(), line).cost
    assert np.ptp(totals) > 1e-6
    assert lpnet.transport(a, b, line).cost == pytest.approx(expected * totals.min(), 1e-6)
    if size < 1000:
        assert lpnet.pairwise([a, b], line).costs[0, 1] == pytest.approx(expected, 1e-2)


@pytest.mark.parametrize(
    ("masses", "factor"),
    [
        (np.random.default_rng(0).random(4096), 1 + 1e-5),
        (np.random.default_rng(0).random(4096, np.float32), 1 + 2e-4),
        (np.random.default_rng(0).random(50, np.float32), 1 + 1e-5),
        (np.random.default_rng(0).random(50).astype(np.float16), 1.01),
        (np.full(1 << 16, 2.0**-16), 1.001),
    ],
)
def test_a_true_difference_is_still_refused(masses, factor):
    with pytest.raises(ValueError, match="totals"):
        lpnet.transport(masses, masses * factor, lpnet.Grid(len(masses)))


@pytest.mark.parametrize("dtype", [np.float16, np.float32, float])
@pytest.mark.parametrize("unit", [1, 0.5, 0.25])
def test_counts_are_exact_in_any_type(unit, dtype):
    a, b = (unit * np.array([1001, last], dtype) for last in (1003, 1004))
    with pytest.raises(ValueError, match="totals"):
        lpnet.transport(a, b, np.eye(2))


def test_huge_costs_to_empty_targets_do_not_stall():
    x, y = np.random.default_rng(1).random((2, 700, 2))
    C = np.pad(cdist(x, y - 1, "sqeuclidean"), ((0, 0), (0, 5)), constant_values=2e60)
    res = lpnet.transport(None, np.r_[np.ones(700), np.zeros(5)], C)
    assert res.cost == pytest.approx(700 * lpnet.transport(None, None, C[:, :700]).cost)


def test_the_transposed_product_checks_the_sources_labels():
    res = lpnet.transport(pd.Series([1, 2], ["p", "q"]), None, np.eye(2))
    with pytest.raises(ValueError, match="another order"):
        res.apply(pd.Series([1, 2], ["q", "p"]), transpose=True)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("metric", ["euclidean", "cosine", lambda p, q: 1 + (p @ q.T) ** 2])
def test_a_cloud_within_one_array_is_that_between_two_copies(metric, dtype):
    rng = np.random.default_rng(0)
    x, (a, b) = rng.normal(size=(9, 20)).astype(dtype), rng.dirichlet(np.ones(8), 2)
    x[8], a, b = np.nan, np.append(a, 0), np.append(b, 0)
    shared, apart = lpnet.PointCloud(x, x, metric), lpnet.PointCloud(x, x.copy(), metric)
    assert np.isnan(x[8]).all()
    x[:] = 0
    assert lpnet.transport(a, b, shared).cost == lpnet.transport(a, b, apart).cost > 0
    assert lpnet.pairwise([a, b], shared).costs == pytest.approx(
        lpnet.pairwise([a, b], apart).costs
    )
    with pytest.raises(ValueError, match="y has NaN at index 8"):
        lpnet.transport(a, None, shared)

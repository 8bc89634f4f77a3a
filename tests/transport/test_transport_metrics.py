"""Metrics, their powers, and a user's own function."""

import pickle

import numpy as np
import pandas as pd
import pytest
import transport_reference as ref
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import lpnet
from lpnet.costs import function
from lpnet.costs.cost import c_transform
from lpnet.problems.costs import as_cost

POWERS = [
    ("chebyshev", 1),
    ("haversine", 1),
    ("haversine", 2),
    ("haversine", 0.5),
    ("euclidean", 0.3),
    ("euclidean", 3),
    ("sqeuclidean", 0.75),
]


def arcs(x, y):
    """By Vincenty's formula, which is accurate at any distance."""
    (p, u), (q, v) = np.radians(x).T[:, :, None], np.radians(y).T[:, None, :]
    across = np.cos(p) * np.sin(q) - np.sin(p) * np.cos(q) * np.cos(v - u)
    along = np.sin(p) * np.sin(q) + np.cos(p) * np.cos(q) * np.cos(v - u)
    return np.arctan2(np.hypot(np.cos(q) * np.sin(v - u), across), along)


def matrix(x, y, metric, power=1):
    return (arcs(x, y) if metric == "haversine" else cdist(x, y, metric)) ** power


def places(layout, rng, count):
    spread = rng.uniform(-1, 1, (count, 2)) * [90, 180]
    return {
        "spread": spread,
        "lattice": (spread / 15).round() * 15,  # with ties, poles and antipodes
        "towns": spread[rng.integers(5, size=count)] * 0.9 + rng.standard_cauchy((count, 2)) % 2,
        "street": [48, 2] + 1e-4 * spread,
    }[layout]


@pytest.mark.parametrize("layout", ["spread", "lattice", "towns", "street"])
@pytest.mark.parametrize(("metric", "power"), POWERS)
def test_no_pair_near_its_rows_best_is_left_out(metric, power, layout):
    points = places(layout, np.random.default_rng(0), 860)
    x, y = points[:60], points[60:]
    cost, C = as_cost(lpnet.PointCloud(x, y, metric, power), False)[0], matrix(x, y, metric, power)
    rows, columns = np.divmod(np.arange(C.size), len(y))
    own = cost.at(rows, columns).reshape(C.shape)
    assert_allclose(own ** (1 / power), C ** (1 / power), rtol=1e-10, atol=1e-14)
    assert own.max() <= cost.largest() * (1 + 1e-14)
    for g in (np.zeros(800), 0.9 * own[0], 2 * own[1], own[2] - own[3], own[4, ::-1] / 9):
        least, width, seen = (own - g).min(axis=1), 0.003 * C.max(), np.full(C.shape, np.nan)
        for tile in cost.tiles(0, 60, g, width):
            pairs = tile.pairs()
            seen[pairs.rows, pairs.columns] = pairs.values
        near = own - g <= least[:, None] + 0.999 * width
        assert_allclose(seen[near], own[near], rtol=1e-12)
        assert_allclose(c_transform(cost, g), least, rtol=0, atol=1e-12 * C.max())


@pytest.mark.parametrize(("metric", "power"), POWERS)
def test_far_blocks_are_skipped(metric, power):
    x, y = places("spread", np.random.default_rng(0), 8000).reshape(2, -1, 2)
    cost = as_cost(lpnet.PointCloud(x, y, metric, power), False)[0]
    visited = sum(len(tile.values) for tile in cost.tiles(0, 4000, np.zeros(4000), 0.0))
    assert 4000 <= visited < 0.1 * 4000**2


@pytest.mark.parametrize("share", [None, 1e-2])
@pytest.mark.parametrize(("metric", "power"), POWERS)
def test_a_cloud_has_the_plan_of_its_matrix(metric, power, share):
    rng = np.random.default_rng(1)
    x, y = places("spread", rng, 330), places("towns", rng, 600)
    a, b = ref.histogram(rng, 330, 0.05), ref.histogram(rng, 600, 0.05)
    C = matrix(x, y, metric, power)
    reg = share and share * C.max()
    res = lpnet.transport(a, b, lpnet.PointCloud(x, y, metric, power), reg=reg)
    ref.assert_solved(res, a, b, C, reg)


@pytest.mark.parametrize(("metric", "power"), [("euclidean", 1.5), ("cosine", 0.5)])
def test_a_power_in_many_dimensions(metric, power):
    x, y = np.random.default_rng(2).standard_normal((2, 40, 20))
    res = lpnet.transport(None, None, lpnet.PointCloud(x, y, metric, power))
    assert res.cost == pytest.approx(lpnet.transport(None, None, matrix(x, y, metric, power)).cost)


def test_known_arcs():
    def arc(p, q):
        return lpnet.transport(None, None, lpnet.PointCloud([p], [q], "haversine")).cost

    assert arc([30, 40], [-30, -140]) == arc([90, 0], [-90, 7]) == np.pi
    assert arc([0, 179], [0, -179]) == pytest.approx(np.radians(2), rel=1e-13)
    assert arc([10, 350], [10, -10]) < 1e-15


@pytest.mark.parametrize(
    ("metric", "power", "named", "convex"),
    [
        ("euclidean", 2, ("sqeuclidean", 1), True),
        ("sqeuclidean", 0.5, ("euclidean", 1), True),
        ("sqeuclidean", 0.4, ("euclidean", 0.8), False),
        ("cityblock", 1.5, ("cityblock", 1.5), True),
        ("chebyshev", 0.9, ("chebyshev", 0.9), False),
        ("haversine", 2, ("haversine", 2), False),
    ],
)
def test_a_cost_has_one_name_and_knows_if_it_is_convex(metric, power, named, convex):
    cost = as_cost(lpnet.PointCloud([[0, 1]], [[2, 3]], metric, power), False)[0]
    assert ((cost.metric, cost.power), cost.convex) == (named, convex)


def uphill(x, y):
    return cdist(x, y) + 2 * np.maximum(y[:, 0] - x[:, :1], 0)


def reward(x, y):
    return -5 - x @ y.T


def within_reach(x, y):
    return np.where(cdist(x, y) < 0.6, cdist(x, y), np.inf)


@pytest.fixture(params=["kept", "called"])
def either_size(request, monkeypatch):
    if request.param == "called":
        monkeypatch.setattr(function, "KEPT_PAIRS", 50)
        monkeypatch.setattr(function, "_CALL", 4000)


@pytest.mark.parametrize(
    "options",
    [{}, {"reg": 0.02}, {"mass": 0.6}, {"mass": 0.6, "reg": 0.05}, {"penalty": 2.0, "reg": 0.05}],
    ids=str,
)
@pytest.mark.parametrize("cost", [uphill, reward, within_reach])
def test_a_function_has_the_plan_of_its_matrix(cost, options, either_size):
    rng = np.random.default_rng(3)
    x, y = rng.random((210, 2)), rng.random((230, 2))
    a, b = ref.histogram(rng, 210, 0.05), ref.histogram(rng, 230, 0.05)
    res = lpnet.transport(a, b, lpnet.PointCloud(x, y, cost), **options)
    expected = lpnet.transport(a, b, cost(x, y), **options)
    assert res.status == "optimal" and res.objective == pytest.approx(expected.objective, rel=1e-7)
    if not options:
        f, g = res.potentials
        assert (f[:, None] + g <= cost(x, y) + 1e-12).all() and res.check()


def test_the_test_of_optimality_sees_negative_costs(either_size):
    x, y = np.random.default_rng(4).random((2, 20, 2))
    res = lpnet.transport(None, None, lpnet.PointCloud(x, y, reward))
    assert (res._problem.excess(np.full(20, -1.0), np.full(20, -1.0)) > 3).all()


@pytest.mark.parametrize("reg", [None, 0.1])
def test_a_function_may_leave_no_plan(reg, either_size):
    x = np.linspace(0, 1, 12)
    res = lpnet.transport(None, None, lpnet.PointCloud(x, x + 0.9, within_reach), reg=reg)
    assert res.status == "infeasible" and res.check()


@pytest.mark.parametrize("reg", [None, 0.1])
@pytest.mark.parametrize(("metric", "power"), [(uphill, 2), (reward, 1), ("haversine", 0.5)])
def test_tables_and_barycentres(metric, power, reg, either_size):
    rng = np.random.default_rng(5)
    x, rows = rng.random((12, 2)), np.array([ref.histogram(rng, 12, 0.2) for _ in range(3)])
    cloud = lpnet.PointCloud(x, x, metric, power)
    C = metric(x, x) ** power if callable(metric) else matrix(x, x, metric, power)
    table, expected = (lpnet.pairwise(rows, cost, reg=reg).costs for cost in (cloud, C))
    assert_allclose(table, expected, rtol=1e-6, atol=1e-7)
    centre, expected = (lpnet.barycenter(rows, cost, reg=reg).objective for cost in (cloud, C))
    assert centre == pytest.approx(expected, rel=1e-6)


def test_a_lambda_is_pickled_with_its_result(either_size):
    x, y = np.random.default_rng(6).random((2, 15, 2))
    cloud = pickle.loads(pickle.dumps(lpnet.PointCloud(x, y, lambda p, q: 3 * uphill(p, q))))
    res = pickle.loads(pickle.dumps(lpnet.transport(None, None, cloud, reg=0.1)))
    assert_allclose(res.plan, lpnet.transport(None, None, 3 * uphill(x, y), reg=0.1).plan, 1e-6)


def test_a_function_may_change_its_arguments(either_size):
    def careless(x, y):
        x += 1
        return cdist(x, y)

    x, y = np.random.default_rng(7).random((2, 15, 2))
    res = lpnet.transport(None, None, lpnet.PointCloud(x, y, careless))
    assert res.cost == pytest.approx(lpnet.transport(None, None, cdist(x + 1, y)).cost)


@pytest.mark.parametrize(
    ("metric", "power", "words"),
    [
        (lambda x, y: cdist(y, x), 1, "must return the shape"),
        (lambda x, y: 1.0, 1, r"returned the shape \(\)"),
        (lambda x, y: None, 1, "real numbers, not NoneType"),
        (lambda x, y: cdist(x, y) * np.nan, 1, "gives NaN from"),
        (lambda x, y: np.where(x + y.T == 19, np.nan, 1), 1, r"NaN from \[8.\] to \[11.\]"),
        (lambda x, y: np.log(cdist(x, y)), 1, "gives -inf"),
        (reward, 0.5, "to the power 0.5 gives NaN"),
        ("haversine", 1, "latitude and longitude"),
        ("euclidean", 0, "power must be a positive"),
        ("euclidean", "2", "power must be a number"),
        ("euclidean", 400, "overflow"),
        (2, 1, "or give a function"),
    ],
)
def test_a_bad_metric_names_its_cause(metric, power, words, either_size):
    with pytest.raises((ValueError, TypeError), match=words):
        lpnet.transport(None, None, lpnet.PointCloud(range(9), range(12), metric, power))


def test_a_function_of_one_pair_is_told_that_it_gets_blocks():
    with pytest.raises(ValueError, match=r"broadcast(?s:.*)blocks of points.*3 × 2 costs"):
        lpnet.PointCloud(np.ones((3, 2)), np.ones((2, 2)), lambda p, q: np.abs(p - q).sum())


def test_the_map_compares_the_labels_of_the_coordinates():
    x = pd.DataFrame([[0.0, 1.0], [5.0, 2.0]], columns=["u", "v"])
    res = lpnet.transport(None, None, lpnet.PointCloud(x, x.to_numpy() + 1), reg=0.1)
    assert res.map(x) == pytest.approx(x.to_numpy() + 1)
    with pytest.raises(ValueError, match="another order"):
        res.map(x[["v", "u"]])


@pytest.mark.parametrize("options", [{}, {"reg": 0.1}, {"mass": 0.5}, None], ids=str)
@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
def test_a_stop_cuts_short_the_look_at_every_pair(status, options, monkeypatch):
    """None stands for the divergence."""
    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
    (x, y), pairs = np.random.default_rng(0).random((2, 3000, 2)), []

    def cost(p, q):
        pairs.append(len(p) * len(q))
        if status == "interrupted" and pairs[-1] > 100_000:
            raise KeyboardInterrupt
        return cdist(p, q)

    limit = 0 if status == "time_limit" else None
    with pytest.warns(lpnet.ConvergenceWarning):
        if options is None:
            res = lpnet.sinkhorn_divergence(x, y, reg=0.1, metric=cost, time_limit=limit)
        else:
            cloud = lpnet.PointCloud(x, y, cost)
            res = lpnet.transport(None, None, cloud, time_limit=limit, **options)
    assert res.status == status and res.residuals.primal >= 1 and sum(pairs) < 3000**2 / 2

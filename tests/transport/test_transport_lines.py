"""Points on a line, which are solved by sorting and tested by Monge's property."""

import pickle
from fractions import Fraction

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist

import lpnet
from lpnet.backends.transport.problem import Plan
from lpnet.backends.transport.quadrature import _nodes
from lpnet.costs.monge import sorted_line

POINTS = {
    "normal": lambda rng, n: rng.normal(rng.normal(), 1, n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "ties": lambda rng, n: rng.integers(6, size=n) * 1.0,
    "timestamps": lambda rng, n: 1.7e9 + rng.exponential(size=n),
    "timestamps and a zero": lambda rng, n: np.append(1.7e9 + rng.random(n - 1), 0.0),
    "clusters": lambda rng, n: rng.normal(size=n) + 1e4 * rng.integers(3, size=n),
}
WEIGHTS = [
    lambda rng, n: np.ones(n),
    lambda rng, n: rng.lognormal(0, 3, n),
    lambda rng, n: rng.poisson(0.7, n) + (np.arange(n) == n // 2),
]
COSTS = [("sqeuclidean", 1), ("cityblock", 1), ("euclidean", 1.5), ("chebyshev", 3)]


def drawn(kind, seed, n, m):
    rng = np.random.default_rng(seed)
    a, b = (WEIGHTS[seed % 3](rng, size) for size in (n, m))
    return a / a.sum(), b / b.sum(), POINTS[kind](rng, n), POINTS[kind](rng, m)


def matrix(x, y, metric="sqeuclidean", power=1):
    return cdist(x[:, None], y[:, None], metric) ** power


@pytest.mark.parametrize(
    ("metric", "power"), [*COSTS, *(("sqeuclidean", p) for p in (0.5, 0.85, 1.25, 2))]
)
@pytest.mark.parametrize("kind", POINTS)
def test_the_potentials_prove_the_plan_over_all_pairs(kind, metric, power):
    for seed, (n, m) in enumerate([(60, 60), (40, 90), (70, 30), (1, 9), (9, 1), (1, 1), (50, 75)]):
        a, b, x, y = drawn(kind, seed, n, m)
        res, C = (
            lpnet.transport(a, b, lpnet.PointCloud(x, y, metric, power)),
            matrix(x, y, metric, power),
        )
        assert (res.status, res.backend, res.method) == ("optimal", "flow", "sorting")
        P, (f, g) = res.plan, res.potentials
        assert P.min() >= 0 and np.abs(np.r_[P.sum(1) - a, P.sum(0) - b]).sum() < 1e-14
        assert (f[:, None] + g - C <= 1e-13 * (np.abs(f)[:, None] + np.abs(g) + res.cost)).all()
        assert res.cost == pytest.approx((P * C).sum(), rel=1e-12)
        assert res.cost == pytest.approx(a @ f + b @ g, rel=1e-9, abs=1e-14 * C.max())


@pytest.mark.parametrize(("metric", "power"), COSTS)
@pytest.mark.parametrize("kind", POINTS)
def test_the_quick_c_transform_is_the_least_of_all_pairs_for_any_potentials(kind, metric, power):
    for seed in range(6):
        a, b, x, y = drawn(kind, seed, 150, 120)
        res, rng = (
            lpnet.transport(a, b, lpnet.PointCloud(x, y, metric, power)),
            np.random.default_rng(seed),
        )
        line = sorted_line(res._problem.cost)
        C = matrix(np.sort(x), np.sort(y), metric, power)
        g = res.potentials[1][line.targets.order] * (seed % 2)
        g += rng.normal(size=120) * np.median(C) * 10.0 ** -(2 * seed)
        g[rng.random(120) < 0.1] = -np.inf
        least, best = (C - g).min(axis=1), (C - g).argmin(axis=1)
        assert (np.abs(line.c_transform(g) - least) <= 1e-13 * (abs(least) + abs(g[best]))).all()


@pytest.mark.parametrize(("metric", "power"), COSTS)
def test_wrong_potentials_and_plans_are_refused(metric, power):
    x, y = np.random.default_rng(0).normal(size=(2, 5000))
    res = lpnet.transport(None, None, lpnet.PointCloud(x, y, metric, power))
    problem, (f, g, sparse) = res._problem, res._outcome.point
    # This keeps every pair in use tight, and the dual objective, so only other pairs can tell.
    lifted, lowered = f.copy(), g.copy()
    lifted[sparse.rows[2000]] += 0.01
    lowered[sparse.columns[2000]] -= 0.01
    assert problem.residuals(Plan(lifted, lowered, sparse)).dual > 1e-4
    crossed = sparse._replace(columns=sparse.columns[::-1].copy())
    assert problem.residuals(Plan(f, g, crossed)).gap > 0.1
    assert problem.residuals(Plan(f, g, sparse.where(slice(1, None)))).primal > 1e-4


def test_rounded_masses_send_nothing_across_a_wide_gap():
    rng = np.random.default_rng(0)
    for n, m in ((30, 70), (10, 100_000)):
        x, y = rng.normal(size=n), rng.normal(size=m)
        near = 0.3 * ot.emd2_1d(x[: n * 3 // 10], y[: m * 3 // 10])
        near += 0.7 * ot.emd2_1d(x[n * 3 // 10 :], y[m * 3 // 10 :])
        x[: n * 3 // 10] += 1e8
        y[: m * 3 // 10] += 1e8
        res = lpnet.transport(None, None, lpnet.PointCloud(x, y))
        assert res.status == "optimal" and res.cost == pytest.approx(near, rel=1e-6)


def test_equal_samples_cost_nothing_and_have_no_potentials():
    a, _, x, _ = drawn("Cauchy", 1, 3000, 1)
    res = lpnet.transport(a, a[::-1], lpnet.PointCloud(x, x[::-1]))
    assert (res.status, res.cost) == ("optimal", 0) and not np.any(res.potentials)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize("far", [0.0, 1e5, -1e30])
def test_empty_bins_get_the_greatest_feasible_potentials_wherever_they_lie(far, metric):
    a, b, x, y = drawn("normal", 2, 80, 90)
    x[np.flatnonzero(a == 0)[::2]], y[np.flatnonzero(b == 0)[::2]] = far, far
    res = lpnet.transport(a, b, lpnet.PointCloud(x, y, metric))
    assert res.status == "optimal"
    assert res.cost == pytest.approx(ot.emd2_1d(x[a > 0], y[b > 0], a[a > 0], b[b > 0], metric))
    (f, g), near = res.potentials, np.abs(x) < 10
    assert f[near] == pytest.approx((matrix(x, y, metric) - g)[near][:, b > 0].min(axis=1))


@pytest.mark.parametrize("shape", [3000, (1, 3000), (3000, 1, 1)])
def test_a_grid_along_one_axis_with_tails_that_underflow(shape):
    bins = np.arange(3000.0)
    a, b = (np.exp(-(((bins - mean) / 30) ** 2)) for mean in (1000, 1700))
    res = lpnet.transport(a / a.sum(), b / b.sum(), lpnet.Grid(shape))
    assert (res.status, res.method) == ("optimal", "sorting")
    assert res.cost == pytest.approx(700**2, rel=1e-12) and res.check()


def test_a_million_weighted_points_with_heavy_tails():
    a, b, x, y = drawn("Cauchy", 1, 1_000_000, 900_000)
    res = lpnet.transport(a, b, lpnet.PointCloud(x, y), tol=1e-11)
    check = res.check()
    assert res.status == "optimal" and check and check.reference == "POT (emd_1d)"
    pairs, (f, g) = res._outcome.point.sparse, res.potentials
    for i, j in zip(pairs.rows[::50_000], pairs.columns[::50_000], strict=True):
        slack = (Fraction(x[i]) - Fraction(y[j])) ** 2 - Fraction(f[i]) - Fraction(g[j])
        assert abs(slack) <= 1e-15 * (abs(f[i]) + abs(g[j]))


def test_the_check_of_a_long_line_can_fail():
    res = lpnet.transport(None, None, lpnet.PointCloud(*np.random.default_rng(0).random((2, 2000))))
    assert res.check() and pickle.loads(pickle.dumps(res)).check()
    columns = res._outcome.point.sparse.columns
    columns[[0, -1]] = columns[[-1, 0]]
    assert not res.check()


def test_what_is_asked_for_by_name_or_is_not_convex_is_not_sorted():
    a, b, x, y = drawn("normal", 1, 30, 40)
    cloud, best = lpnet.PointCloud(x, y), ot.emd2(a, b, matrix(x, y))
    for options in ({"backend": "flow"}, {"backend": "entropic"}, {"method": "network-simplex"}):
        res = lpnet.transport(a, b, cloud, **options)
        assert res.method == "network-simplex" and res.cost == pytest.approx(best)
    assert lpnet.transport(a, b, cloud, backend="dln").backend == "dln"
    res = lpnet.transport(a, b, lpnet.PointCloud(x, y, "euclidean", power=0.5))
    assert res.method == "network-simplex"
    assert res.cost == pytest.approx(ot.emd2(a, b, matrix(x, y, "euclidean", 0.5)))


def test_limits_reports_and_warm_starts(capsys):
    a, b, x, y = drawn("normal", 1, 30, 40)
    cloud, seen = lpnet.PointCloud(x, y), []
    res = lpnet.transport(a, b, cloud, verbose=True, callback=seen.append)
    assert tuple(seen) == res.history and res.iterations == 1
    assert "flow/sorting" in capsys.readouterr().out
    for options, status in (
        ({"max_iter": 0}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
    ):
        with pytest.warns(lpnet.ConvergenceWarning):
            assert lpnet.transport(a, b, cloud, **options).status == status
    for options in ({}, {"backend": "flow"}, {"reg": 0.1}):
        assert lpnet.transport(a, b, cloud, warm_start=res, **options).status == "optimal"
    assert lpnet.transport(0 * a, 0 * b, cloud).cost == 0
    assert "line" not in vars(pickle.loads(pickle.dumps(res))._problem)


@pytest.mark.parametrize("kind", POINTS)
def test_entropic_transport_starts_from_gauss_nodes(kind):
    a, b, x, y = drawn(kind, 1, 1500, 1200)
    x, y = (np.clip(points, np.median(x) - 30, np.median(x) + 30) for points in (x, y))
    res = lpnet.transport(3 * a, 3 * b, lpnet.PointCloud(x, y), reg=0.3)
    f, g = res.potentials
    P = np.exp((f[:, None] + g - matrix(x, y)) / 0.3)
    assert res.status == "optimal"
    assert np.abs(np.r_[P.sum(1) - 3 * a, P.sum(0) - 3 * b]).sum() < 4e-8


def test_gauss_nodes_keep_the_moments_of_each_cell():
    rng = np.random.default_rng(0)
    x = np.sort(np.r_[rng.random(500), [1.5] * 40, 2.1, 2.2, 2.2, 7.0])
    masses = rng.lognormal(0, 2, len(x))
    nodes, weights = _nodes(x, masses, 1.0)
    assert np.sort(nodes)[8:] == pytest.approx([1.5, 2.1, 2.2, 7.0])
    for power in range(16):
        moment = masses[:500] @ x[:500] ** power
        assert weights[:8] @ nodes[:8] ** power == pytest.approx(moment, rel=1e-11)


@pytest.mark.parametrize(("metric", "power"), COSTS[:3])
@pytest.mark.parametrize("kind", [kind for kind in POINTS if "zero" not in kind])
def test_partial_transport_of_equal_samples(kind, metric, power):
    for seed, (n, m, mass) in enumerate(
        [
            (40, 40, 20),
            (50, 30, 17.3),
            (30, 45, 30),
            (25, 25, 25),
            (9, 9, 0.2),
            (1, 5, 1),
            (60, 60, 31),
        ]
    ):
        x, y = drawn(kind, seed, n, m)[2:]
        a, b = (0.1 * (np.arange(size) % 3 < (2 if seed == 6 else 3)) for size in (n, m))
        cloud, C = lpnet.PointCloud(x, y, metric, power), matrix(x, y, metric, power)
        res, general = (lpnet.transport(a, b, own, mass=0.1 * mass) for own in (cloud, C))
        assert (res.status, res.method) == ("optimal", "shortest-paths")
        assert res.cost == pytest.approx(general.cost, rel=1e-7, abs=1e-14)
        P, (f, g) = res.plan, res.potentials
        assert P.sum() == pytest.approx(0.1 * mass) and max(*P.sum(0), *P.sum(1)) < 0.1 + 1e-15
        assert (f[:, None] + g - C).max() <= 1e-13 * np.abs(g).max()


def test_a_long_partial_solve_takes_steps_and_other_masses_take_the_simplex():
    x, y = np.random.default_rng(0).normal([[0], [2]], 1, (2, 60_000))
    cloud = lpnet.PointCloud(x, y)
    res = lpnet.transport(None, None, cloud, mass=0.95)
    assert (res.status, res.method) == ("optimal", "shortest-paths") and res.iterations > 1
    with pytest.warns(lpnet.ConvergenceWarning):
        assert lpnet.transport(None, None, cloud, mass=0.95, max_iter=1).status == "iteration_limit"
    counts, few = np.arange(30) % 4, lpnet.PointCloud(x[:30], y[:40])
    for a, options, method in (
        (None, {}, "shortest-paths"),
        (counts / 80, {}, "shortest-paths"),
        (np.sqrt(counts) / 30, {}, "network-simplex"),
        (None, {"backend": "flow"}, "network-simplex"),
    ):
        res = lpnet.transport(a, np.full(40, 1 / 40), few, mass=0.51, **options)
        assert (res.status, res.method) == ("optimal", method) and res.check()

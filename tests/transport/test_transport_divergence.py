"""The Sinkhorn divergence."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import lpnet
from lpnet.backends.transport.entropic.symmetric import solve_symmetric
from lpnet.backends.transport.multiscale import Level
from lpnet.backends.transport.problem import TransportProblem
from lpnet.costs.points import PointCost


def drawn(n=9, m=12, skew=1.0):
    rng = np.random.default_rng(0)
    a, b = (np.exp(skew * rng.standard_normal(count)) for count in (n, m))
    return {"x": rng.random((n, 2)), "y": rng.random((m, 2)), "a": a / a.sum(), "b": b / b.sum()}


def uphill(x, y):
    return cdist(x, y) + 2 * np.maximum(y[:, 0] - x[:, :1], 0)


@pytest.mark.parametrize("reg", [1e-4, 0.03, 100.0])
@pytest.mark.parametrize(
    ("metric", "power"), [("sqeuclidean", 1), ("chebyshev", 1), ("euclidean", 3), (uphill, 1)]
)
def test_it_is_its_three_terms(metric, power, reg):
    x, y, a, b = drawn(40, 210, skew=4).values()
    a, b = 7 * a, 7 * b

    def term(p, q, u, v):
        cloud = lpnet.PointCloud(p, q, metric, power)
        return lpnet.transport(u, v, cloud, reg=reg, tol=1e-11).objective

    res = lpnet.sinkhorn_divergence(x, y, a, b, reg=reg, metric=metric, power=power)
    expected = term(x, y, a, b) - (term(x, x, a, a) + term(y, y, b, b)) / 2
    assert res.status == "optimal" and res.objective == pytest.approx(expected, rel=1e-7)


def test_a_shift_costs_its_square_and_nothing_else():
    x = drawn(700)["x"]
    assert abs(lpnet.sinkhorn_divergence(x, x, reg=0.01).objective) < 1e-13
    res = lpnet.sinkhorn_divergence(x, x + 1e-4, reg=0.01)
    assert res.objective == pytest.approx(2e-8, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "metric"),
    [*((n, m) for n in "xyab" for m in ("sqeuclidean", "haversine")), ("a", uphill), ("b", uphill)],
)
def test_gradients(name, metric):
    data, options = drawn(), {"reg": 0.05, "metric": metric, "tol": 1e-11}
    data |= {side: data[side] * (60 if metric == "haversine" else 1) for side in "xy"}
    direction = np.random.default_rng(1).standard_normal(data[name].shape)
    direction -= direction.mean() * (name in "ab")
    ahead, behind = (
        lpnet.sinkhorn_divergence(**data | {name: data[name] + step * direction}, **options)
        for step in (1e-6, -1e-6)
    )
    slope = (lpnet.sinkhorn_divergence(**data, **options).gradient(name) * direction).sum()
    assert slope == pytest.approx((ahead.objective - behind.objective) / 2e-6, rel=1e-5, abs=1e-9)


def test_an_empty_bin_gets_the_slope_of_its_first_mass():
    data = drawn()
    data["a"] = np.r_[0, np.full(8, 1 / 8)]
    res, direction = lpnet.sinkhorn_divergence(**data, reg=0.1), np.eye(9)[0] - data["a"]
    ahead = lpnet.sinkhorn_divergence(**data | {"a": data["a"] + 1e-7 * direction}, reg=0.1)
    slope = (ahead.objective - res.objective) / 1e-7
    assert res.gradient("a") @ direction == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("reg", [1e-7, 1e-3, 1.0, 1e4])
@pytest.mark.parametrize("skew", [0, 30])
@pytest.mark.parametrize("layout", ["uniform", "tails", "repeated"])
def test_a_cloud_to_itself_takes_few_steps_at_any_reg(layout, skew, reg):
    x, _, a, _ = drawn(600, skew=skew).values()
    x = {"uniform": x, "tails": np.tan(3.1 * (x - 0.5)), "repeated": x.round(1)}[layout]
    cost = PointCost(x, x, "sqeuclidean")
    *steps, last = solve_symmetric(Level(a, a, cost), reg, 1e-8)
    assert last.converged and len(steps) <= 20
    assert max(TransportProblem(a, a, cost, reg, False).residuals(last.point())) <= 1e-8


def test_check_agrees_and_can_fail():
    res = pickle.loads(pickle.dumps(lpnet.sinkhorn_divergence(**drawn(), reg=0.1)))
    assert (check := res.check()) and check.reference_objective == pytest.approx(res.objective)
    assert_allclose(res.gradient("x"), lpnet.sinkhorn_divergence(**drawn(), reg=0.1).gradient("x"))
    res._outcome = replace(res._outcome, objective=res.objective + 1e-4)
    assert not res.check()


def interrupt(progress):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iter": 2}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": interrupt}, "interrupted"),
    ],
)
def test_a_stopped_solve_says_so_and_gives_no_gradient(limit, status, monkeypatch):
    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
    with pytest.warns(lpnet.ConvergenceWarning):
        res = lpnet.sinkhorn_divergence(**drawn(), reg=0.1, **limit)
    assert res.status == status and np.isnan(res.objective) and not res.check()
    with pytest.raises(lpnet.NoSolutionError, match=status):
        res.gradient("x")


def test_a_solve_that_is_stopped_late_has_an_estimate():
    full = lpnet.sinkhorn_divergence(**drawn(400, 400), reg=0.01)
    with pytest.warns(lpnet.ConvergenceWarning):
        res = lpnet.sinkhorn_divergence(**drawn(400, 400), reg=0.01, max_iter=full.iterations - 1)
    assert res.objective == pytest.approx(full.objective, rel=0.05)


def test_forbidden_pairs_may_leave_no_divergence():
    def near(x, y):
        return np.where(cdist(x, y) < 2, cdist(x, y), np.inf)

    res = lpnet.sinkhorn_divergence([0, 1], [1, 5], reg=1.0, metric=near)
    assert res.status == "infeasible" and res.check()


@pytest.mark.parametrize(
    ("change", "words"),
    [({"reg": None}, "reg"), ({"a": np.ones(9)}, "totals"), ({"y": np.ones((12, 3))}, "dimension")],
)
def test_bad_input_names_its_cause(change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lpnet.sinkhorn_divergence(**drawn() | {"reg": 1.0} | change)

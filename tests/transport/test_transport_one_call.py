"""A single small problem goes through the compiled solvers, and its result is the usual one."""

import pickle

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist

import lpnet
from lpnet.backends.transport.small.solve import is_small
from lpnet.backends.transport.solve import _COLD_PAIRS

both = pytest.mark.parametrize("reg", [None, 0.05])


def problem(n=16, m=20):
    rng = np.random.default_rng(n)
    a, b = rng.poisson(2, n) + (np.arange(n) == 0), rng.lognormal(size=m)
    return a / a.sum(), b / b.sum(), cdist(rng.random((n, 2)), rng.random((m, 2)), "sqeuclidean")


@both
def test_both_sides_of_the_size_at_which_the_route_changes(reg):
    largest = max(
        n for n in range(1, 2000) if is_small(n, n, reg) and (reg or n * n <= _COLD_PAIRS)
    )
    for n in (largest, largest + 1):
        a, b, C = problem(n, n)
        res = lpnet.transport(a, b, C, reg=reg)
        assert res.status == "optimal" and (res.iterations == 1) == (n == largest)
        with np.errstate(divide="ignore"):
            theirs = ot.sinkhorn2(a, b, C, reg, stopThr=1e-11) if reg else ot.emd2(a, b, C)
        assert res.cost == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize("shape", [(20, 12_600), (3000, 100), (3000, 101)])
def test_a_short_side_keeps_a_larger_entropic_problem_in_one_call(shape):
    x, y = (np.random.default_rng(n).lognormal(size=(n, 2)) for n in shape)
    C, (a, b) = cdist(x, y), (np.full(n, 1 / n) for n in shape)
    expected = ot.sinkhorn2(a, b, C, 0.5, stopThr=1e-12)
    for cost in C, lpnet.PointCloud(x, y, "euclidean"):
        res = lpnet.transport(a, b, cost, reg=0.5)
        assert res.status == "optimal" and (res.iterations == 1) == (min(shape) <= 100)
        assert res.cost == pytest.approx(expected, rel=1e-6)


def test_ctrl_c_gives_a_status(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
    monkeypatch.setattr("lpnet.backends.transport.small.solve.solve_packed", interrupted)
    with pytest.warns(lpnet.ConvergenceWarning):
        assert lpnet.transport(*problem()).status == "interrupted"
    with pytest.raises(KeyboardInterrupt):  # a second one at once is passed on
        lpnet.transport(*problem())


@both
def test_watching_or_a_generous_limit_changes_nothing(reg, capsys):
    plain, seen = lpnet.transport(*problem(), reg=reg), []
    ways = {"verbose": True}, {"callback": seen.append}, {"max_iter": 2}, {"time_limit": 60}
    for options in ways:
        res = lpnet.transport(*problem(), reg=reg, **options)
        assert (res.status, res.objective, res.residuals) == (
            "optimal",
            plain.objective,
            plain.residuals,
        )
        assert np.array_equal(res.plan, plain.plan) and len(res.history) == res.iterations == 1
    assert [progress.objective for progress in seen] == [plain.objective]
    printed = capsys.readouterr().out
    assert all(part in printed for part in (plain.method, "16 × 20", "optimal after 1 steps"))


@both
def test_the_result_is_whole_and_starts_other_solves(reg):
    a, b, C = problem()
    res = pickle.loads(pickle.dumps(lpnet.transport(a, b, C, reg=reg)))
    assert res.check() and res.apply(np.ones(20)) == pytest.approx(a, abs=1e-8)
    assert lpnet.transport(a, b, C, reg=reg, warm_start=res).iterations == (0 if reg else 1)
    for options in ({}, {"mass": 0.9}, {"method": "sinkhorn"}):
        warm = lpnet.transport(a, b, 1.1 * C, reg=reg, warm_start=res, **options)
        assert warm.cost == pytest.approx(lpnet.transport(a, b, 1.1 * C, reg=reg, **options).cost)


@both
@pytest.mark.parametrize("size", [30, 2100])
def test_a_function_with_negative_costs_and_empty_bins(reg, size):
    """−2 x·y has the plan of the squared distance. From 2,049 points a side it is not kept."""
    rng = np.random.default_rng(0)
    (x, y), (a, b) = rng.random((2, size, 2)), rng.random((2, size)) < 20 / size
    a, b = a / a.sum(), b / b.sum()
    cloud = lpnet.PointCloud(x, y, lambda p, q: -2 * p @ q.T)
    res, plain = (lpnet.transport(a, b, own, reg=reg) for own in (cloud, lpnet.PointCloud(x, y)))
    assert res.status == "optimal"
    assert res.cost + a @ (x * x).sum(1) + b @ (y * y).sum(1) == pytest.approx(plain.cost, rel=1e-5)
    for own in () if reg else (res, lpnet.transport(0 * a, 0 * b, cloud)):
        f, g = own.potentials
        assert (f[:, None] + g + 2 * x @ y.T).max() < 1e-12

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet


def gaussian_model(storage=np.asarray):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 200)) * (rng.random((30, 200)) < 0.6)
    m = lpnet.Model()
    x = m.var(200, ub=2)
    rows = m.add(storage(A) @ x >= A @ rng.random(200))
    return m.minimize((rng.random(200) + 0.1) @ x), x, rows


@pytest.mark.parametrize("reg", [None, 0.05])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_a_small_change_takes_fewer_steps_to_the_same_optimum(storage, reg):
    m, _, rows = gaussian_model(storage)
    earlier = m.solve(reg=reg)
    rows.rhs = rows.rhs * np.random.default_rng(1).uniform(0.99, 1.01, 30)
    warm, cold = m.solve(reg=reg, warm_start=earlier), m.solve(reg=reg)
    assert warm.status == "optimal" and warm.objective == pytest.approx(cold.objective, rel=1e-8)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("change", ["bounds", "objective", "growth", "norm", "infeasible"])
def test_any_change_gives_the_cold_answer(change):
    m, x, _ = gaussian_model()
    earlier = m.solve()
    if change == "bounds":
        x.ub = 0.9
    elif change == "objective":
        m.maximize(x[::2].sum())
    elif change == "growth":
        m.add(m.var(3, ub=1).sum() + x[:9].sum() >= 8)
    elif change == "norm":
        m.minimize(lpnet.norm1(x[1:] - x[:-1]))
    else:
        m.add(x.sum() <= -1)
    warm, cold = m.solve(warm_start=earlier), m.solve("highs")
    assert warm.status == cold.status
    if cold.status == "optimal":
        assert warm.objective == pytest.approx(cold.objective, rel=1e-8, abs=1e-10)
    assert m.solve(warm_start=warm).status == cold.status


def test_a_start_that_does_not_fit_is_named():
    m, other = gaussian_model()[0], lpnet.Model()
    other.var(2)
    with pytest.raises(ValueError, match="warm_start comes from another model"):
        m.solve(warm_start=other.solve())
    with pytest.raises(TypeError, match="warm_start"):
        m.solve(warm_start=np.zeros(200))
    with pytest.raises(ValueError, match="warm_start"):
        lpnet.transport(None, None, np.eye(3), warm_start=lpnet.transport(None, None, np.eye(2)))


@pytest.mark.parametrize("reg", [None, 0.01])
@pytest.mark.parametrize("refill", [False, True])
def test_transport_starts_from_an_earlier_plan(reg, refill):
    rng = np.random.default_rng(0)
    cost = lpnet.PointCloud(*rng.random((2, 500, 2)))
    a = rng.random(500) * (rng.random(500) < 0.9)
    earlier = lpnet.transport(a, None, cost, reg=reg)
    a = a * rng.uniform(0.99, 1.01, 500) + 1e-3 * refill
    warm, cold = (lpnet.transport(a, None, cost, reg=reg, warm_start=w) for w in (earlier, None))
    assert warm.status == "optimal" and warm.cost == pytest.approx(cold.cost, rel=1e-7)
    assert refill or warm.iterations < cold.iterations

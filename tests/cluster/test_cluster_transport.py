import _thread
import os
import pickle
import sys
import threading
import time

import numpy as np
import pytest

import lpnet


def cloud(n, m, dimension, metric="sqeuclidean"):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(n, dimension)), rng.normal(size=(m, dimension))
    return lpnet.PointCloud(x, y + 0.5, metric)


def masses(count, seed):
    """Uneven, and with some empty bins."""
    rng = np.random.default_rng(seed)
    weights = rng.random(count) * (rng.random(count) < 0.9)
    weights[0] = 1
    return weights / weights.sum()


def assert_same(ours, alone):
    assert (ours.status, alone.status) == ("optimal", "optimal")
    assert ours.objective == pytest.approx(alone.objective, rel=1e-7)
    assert ours.cost == pytest.approx(alone.cost, rel=1e-6)


def tasks_done(client):
    """How many tasks of each name the scheduler has seen finish."""
    prefixes = client.cluster.scheduler.task_prefixes.copy()
    return {name: prefix.state_counts["memory"] for name, prefix in prefixes.items()}


def held(client):
    for _ in range(100):
        if not (keys := [key for key in client.cluster.scheduler.tasks.copy() if "lpnet" in key]):
            break
        time.sleep(0.02)
    return keys


@pytest.mark.parametrize("reg", [None, 0.05])
def test_every_kind_of_metric_reaches_the_workers(client, reg):
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 520, 2))
    toll = 0.3

    def downhill(x, y):
        """Asymmetric, negative in places, and forbidding."""
        along = x[:, :1] - y[:, 0]
        return np.where(along > 1.5, np.inf, np.square(x[:, 1:] - y[:, 1]) + toll * along**3)

    for points in (
        lpnet.PointCloud(x, y, "chebyshev", power=1.5),
        lpnet.PointCloud(80 * x, 80 * y, "haversine"),
        lpnet.PointCloud(x, y, downhill),
    ):
        a, before = masses(520, 1), sum(tasks_done(client).values())
        ours, alone = (lpnet.transport(a, None, points, reg=reg, client=c) for c in (client, None))
        assert_same(ours, alone)
        assert sum(tasks_done(client).values()) > before + 1


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((900, 700, 2, "euclidean"), {}),
        ((1300, 1200, 20), {"reg": 10.0}),
        ((700, 800, 3, "cityblock"), {"reg": 0.02}),
        ((300, 200, 3, "cosine"), {"reg": 0.1, "method": "sinkhorn"}),
        ((400, 300, 2), {"mass": 0.6}),
        ((200, 300, 2), {"mass": 0.6, "reg": 0.1}),
        ((200, 300, 2), {"penalty": 2.0, "reg": 0.1}),
        ((20, 30, 2), {"backend": "dln"}),
        ((1, 3, 1), {}),
    ],
)
def test_the_answer_is_that_of_one_machine(client, shape, options):
    problem = masses(shape[0], 1), masses(shape[1], 2), cloud(*shape)
    before = sum(tasks_done(client).values())
    ours = lpnet.transport(*problem, client=client, **options)
    assert_same(ours, lpnet.transport(*problem, **options))
    assert sum(tasks_done(client).values()) > before
    assert held(client) == []


def test_every_pass_agrees_when_the_workers_merge_among_themselves(client, monkeypatch):
    from lpnet.cluster import cost as cluster
    from lpnet.costs.cost import column_c_transform
    from lpnet.costs.gibbs.kernel import DIVIDE, MULTIPLY, SQUARES, dense_kernel
    from lpnet.costs.gibbs.truncated import truncated_kernel
    from lpnet.costs.shortlist import shortlist

    monkeypatch.setattr(cluster, "_FETCHED", 0)
    monkeypatch.setattr(cluster, "seats", lambda client: [*client.nthreads()] * 5)
    rng, local = np.random.default_rng(0), cloud(90, 70, 4)._cost
    g, p, w, groups = rng.normal(size=70), rng.random(70), rng.random(90), np.arange(90) % 3

    def passes(cost):
        sparse = truncated_kernel(cost, g, np.zeros(70), 0.3, 8.0, 1e6)
        assert truncated_kernel(cost, g, np.zeros(70), 30.0, 8.0, 10) is None
        pairs, f = shortlist(cost, g, 3, 2, jitter=0.1)
        yield from (*pairs, f, column_c_transform(cost, np.arange(0, 90, 2), w[::2].copy(), 0.5))
        yield from (*sparse.listed(), sparse.drift(g / 99), sparse.drift(9 * g))
        for kernel in (sparse, dense_kernel(cost, g, 0.3, False)):
            yield from (kernel.f, kernel.entries, kernel.merged(w, groups, 3))
            yield from (*kernel.product(p, w, DIVIDE), *kernel.product(p, w, MULTIPLY))
            yield kernel.product(p, w, SQUARES)[1]

    with cluster.on_cluster(local, client) as remote:
        for ours, alone in zip(passes(remote), passes(local), strict=True):
            np.testing.assert_allclose(ours, alone, rtol=1e-12)
    assert tasks_done(client)["lpnet-merge"] > 0


def test_a_pruned_kernel_may_stay_on_the_workers(client, monkeypatch):
    monkeypatch.setattr("lpnet.cluster.cost._FETCHED", 0)
    problem, before = (None, None, cloud(300, 300, 20)), tasks_done(client).get("lpnet-product", 0)
    ours = lpnet.transport(*problem, reg=0.2, tol=1e-3, client=client)
    assert ours.cost == pytest.approx(lpnet.transport(*problem, reg=0.2, tol=1e-3).cost, rel=1e-6)
    assert tasks_done(client)["lpnet-product"] > before


def test_the_client_computes_no_pass_over_the_finest_cost(client, monkeypatch):
    from lpnet.costs.points import PointCost

    seen, tiles = [], PointCost.tiles

    def counted(self, begin, end, g, width):
        seen.append(self.entries)
        return tiles(self, begin, end, g, width)

    monkeypatch.setattr(PointCost, "tiles", counted)
    for reg in (None, 20.0):
        res = lpnet.transport(None, None, cloud(1200, 1200, 20), reg=reg, client=client)
        assert res.status == "optimal"
    assert max(seen) <= 1200**2 / 16


def test_a_worker_is_lost_and_the_result_outlives_the_cluster(private_client):
    client, cost = private_client, cloud(1300, 1200, 20)
    alone, ended = lpnet.transport(None, None, cost, reg=10.0), []

    def end_a_worker(progress):
        if progress.error < 1e-2 and not ended:  # on the finest level, whose kernel it holds
            nanny = client.cluster.workers[0]
            assert any("block-dense" in key for key in client.has_what()[nanny.worker_address])
            ended.append(nanny.pid)
            os.kill(nanny.pid, 9)

    ours = lpnet.transport(None, None, cost, reg=10.0, client=client, callback=end_a_worker)
    assert ended
    client.close()
    for res in (ours, pickle.loads(pickle.dumps(ours))):
        assert_same(res, alone)
        np.testing.assert_allclose(res.apply(np.arange(1200)), alone.apply(np.arange(1200)), 1e-6)
    assert lpnet.transport(None, None, cost, reg=10.0, warm_start=ours).iterations <= 1
    with pytest.raises(ValueError, match="closed"):
        lpnet.transport(None, None, cost, client=client)


@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
def test_stopping_leaves_no_tasks(client, monkeypatch, status):
    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
    timer = threading.Timer(0.4, _thread.interrupt_main)
    options = {"time_limit": 0.4} if status == "time_limit" else {}
    cost = cloud(5000, 5000, 20)
    with pytest.warns(lpnet.ConvergenceWarning):
        if not options:
            timer.start()
        res = lpnet.transport(None, None, cost, reg=2.0, client=client, **options)
    assert res.status == status
    assert 1e-8 < max(res.residuals) < np.inf
    assert held(client) == []


def test_a_cancelled_pass_ends_on_the_workers(client):
    from lpnet.cluster.cost import on_cluster
    from lpnet.core.limits import OutOfTime, within
    from lpnet.costs.cost import c_transform

    endless = cloud(1_000_000, 1_000_000, 1)._cost  # 10¹² pairs
    with pytest.raises(OutOfTime), on_cluster(endless, client) as cost:
        cost.blocks().merged(np.shape, list)
        with within(0.5):
            c_transform(cost, np.append(np.zeros(999_999), -np.inf))
    for worker in client.nthreads():
        assert client.submit(abs, -1, workers=worker, pure=False).result(timeout=30) == 1


def test_refusals_name_their_cause(client, monkeypatch):
    for cost in (np.ones((2, 2)), lpnet.Grid(2)):
        with pytest.raises(ValueError, match="needs a PointCloud"):
            lpnet.transport(None, None, cost, client=client)
    with pytest.raises(TypeError, match="Client"):
        lpnet.transport(None, None, cloud(2, 2, 1), client=2)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"pip install 'lpnet\[dask\]'"):
        lpnet.transport(None, None, cloud(2, 2, 1), client=client)

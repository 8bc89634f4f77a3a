import _thread
import io
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from importlib import import_module
from queue import Empty

import numpy as np
import pytest

import lpnet
from lpnet.cluster import processes
from lpnet.cluster.batch import Failure, chunks
from lpnet.core.limits import off_the_clock

ENDLESS = {"backend": "dln", "method": "gd", "tol": 1e-300}
H = np.random.default_rng(0).dirichlet(np.ones(36), size=6)


@pytest.fixture(params=["here", "cluster"])
def where(request):
    return {"client": request.getfixturevalue("client")} if request.param == "cluster" else {}


@pytest.fixture
def first_interrupt(monkeypatch):
    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)


def random_model(seed, m=4, n=9):
    rng, model = np.random.default_rng(seed), lpnet.Model()
    A, x = rng.random((m, n)), model.var(n, name="x")
    model.add(A @ x == A @ rng.random(n), name="rows")
    return model.minimize(rng.random(n) @ x + lpnet.norm1(x[:2] - 1))


def one_variable(lower, upper, sense=1):
    model = lpnet.Model()
    x = model.var(name="x")
    model.add(x >= lower, name="floor")
    model.add(x <= upper, name="ceiling")
    return model.minimize(sense * x)


def test_results_belong_to_the_callers_models(where):
    models = [random_model(seed) for seed in range(20)]
    results = lpnet.solve_many(iter(models), **where)
    for seed, (model, res) in enumerate(zip(models, results, strict=True)):
        x, rows, twin = model.variables["x"], model.constraints["rows"], random_model(seed)
        alone = twin.solve()
        assert (res.status, res.objective) == ("optimal", pytest.approx(alone.objective))
        assert res[x] == pytest.approx(alone.x, abs=1e-6)
        assert np.array_equal(x.value, res[x])
        assert res.dual(rows) == pytest.approx(alone.dual(twin.constraints["rows"]), abs=1e-6)
    assert results[0].check().ok
    assert pickle.loads(pickle.dumps(results))[3].objective == results[3].objective
    assert models[0].solve(warm_start=results[0]).iterations < results[0].iterations
    again = lpnet.solve_many(models, warm_start=results, **where)
    assert sum(r.iterations for r in again) < sum(r.iterations for r in results) / 2
    assert lpnet.solve_many([], **where) == []


def test_a_bad_model_costs_only_its_own_result(where):
    models = [one_variable(1, 2), one_variable(2, 1), random_model(0), one_variable(0, np.inf, -1)]
    models[2].solve()
    with pytest.warns(lpnet.ConvergenceWarning, match="1 of 4.*model 2.*network structure") as seen:
        good, infeasible, bad, unbounded = lpnet.solve_many(models, backend="flow", **where)
    assert [warning.filename for warning in seen] == [__file__]
    assert (good.objective, unbounded.status, bad.status) == (1, "unbounded", "stalled")
    assert len(infeasible.conflict()) == 2
    assert isinstance(bad, lpnet.ModelResult)
    assert not bad.check().ok
    for value in (lambda: bad.x, lambda: bad.objective, lambda: bad[models[2].variables["x"]]):
        with pytest.raises(lpnet.NoSolutionError, match="network structure"):
            value()
    with pytest.raises(lpnet.NoSolutionError):
        _ = models[2].variables["x"].value


def test_unfinished_models_keep_their_points_and_warn_once(where):
    filters = list(warnings.filters)
    with pytest.warns(lpnet.ConvergenceWarning, match="3 of 3.*iteration_limit") as seen:
        results = lpnet.solve_many(map(random_model, range(3)), max_iter=1, **where)
    assert len(seen) == 1
    assert all(res.iterations == 1 and np.isfinite(res.x).all() for res in results)
    assert warnings.filters == filters


@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
def test_a_batch_of_models_stops_as_a_whole(where, outstanding, first_interrupt, status):
    models = [random_model(seed, 60, 150) for seed in range(30)]
    lpnet.solve_many(models[:4], **ENDLESS | {"tol": 0.5}, **where)  # loads the kernels
    options = {"time_limit": 0.5} if status == "time_limit" else {}
    with pytest.warns(lpnet.ConvergenceWarning, match="30 of 30"):
        if not options:
            threading.Timer(0.5, _thread.interrupt_main).start()
        results = lpnet.solve_many(models, **ENDLESS, **options, **where)
    assert results[-1].status == status
    if options:
        assert any(res.iterations and np.isfinite(res.x).all() for res in results)
    with pytest.raises(lpnet.NoSolutionError, match=status):
        _ = results[-1].x
    if client := where.get("client"):
        assert outstanding(client) == []
        for worker in client.nthreads():
            assert client.submit(abs, -1, workers=worker, pure=False).result(timeout=30) == 1


def test_a_callback_counts_models_and_may_stop(where, capsys):
    seen = []

    def watch(progress):
        seen.append(progress.iteration)
        return len(seen) == 2

    with pytest.warns(lpnet.ConvergenceWarning, match="3 of 5"):
        results = lpnet.solve_many(
            map(random_model, range(5)), callback=watch, verbose=True, **where
        )
    assert seen == [1, 2]
    assert sorted(res.status for res in results) == ["interrupted"] * 3 + ["optimal"] * 2
    assert capsys.readouterr().out.count("optimal") == 2


@pytest.mark.parametrize("reg", [None, 0.5])
def test_pairwise_on_a_cluster_is_pairwise_here(client, reg):
    lopsided = np.random.default_rng(1).random((36, 36))
    lopsided[0, 1:] = np.inf  # so a pair has a plan only if the first bin does not shrink
    for cost in (lpnet.Grid((6, 6)), lopsided):
        ours, alone = (lpnet.pairwise(H, cost, reg=reg, client=c) for c in (client, None))
        assert (ours.status, ours.iterations) == ("optimal", alone.iterations)
        np.testing.assert_allclose(ours.costs, alone.costs, rtol=1e-12)
    assert np.isinf(ours.costs).sum() == 15


def test_pairwise_limits_on_a_cluster(client, outstanding, first_interrupt):
    grid, many = lpnet.Grid((6, 6)), np.tile(H, (90, 1))
    with pytest.warns(lpnet.ConvergenceWarning):
        ours, alone = (lpnet.pairwise(H, grid, max_iter=7, client=c) for c in (client, None))
    np.testing.assert_array_equal(ours.costs, alone.costs)
    with pytest.warns(lpnet.ConvergenceWarning):
        assert lpnet.pairwise(many, grid, time_limit=0.3, client=client).status == "time_limit"
    assert outstanding(client) == []

    def interrupt(progress):
        if progress.iteration == 5:
            _thread.interrupt_main()

    with pytest.warns(lpnet.ConvergenceWarning):
        res = lpnet.pairwise(many, grid, callback=interrupt, client=client)
    assert res.status == "interrupted"
    assert 0 < np.isfinite(res.costs).sum() < res.costs.size
    assert outstanding(client) == []
    with pytest.raises(ValueError, match="cannot solve with reg"):
        lpnet.pairwise(H, grid, reg=1, backend="flow", client=client)


def test_a_shared_cost_is_sent_once(client, monkeypatch):
    from lpnet.costs.matrices import DenseCost

    copies = []
    monkeypatch.setattr(
        DenseCost, "__getstate__", lambda self: copies.append(1) or vars(self), raising=False
    )
    assert lpnet.pairwise(H, 1 - np.eye(36), client=client).status == "optimal"
    assert len(copies) == 1


def test_documents_under_a_users_function_on_a_cluster(client):
    rng = np.random.default_rng(0)
    words, counts = rng.normal(size=(9000, 2)), np.zeros((4, 9000))
    for row, length in zip(counts, (5, 40, 550, 520), strict=True):
        row[rng.choice(9000, length, replace=False)] = 1 / length
    slope = 0.5
    for metric in "chebyshev", lambda x, y: abs(x[:, :1] - y[:, 0]) + slope * (y[:, 1] > x[:, 1:]):
        cloud = lpnet.PointCloud(words, words, metric, power=1.5)
        ours, alone = (lpnet.pairwise(counts, cloud, client=c) for c in (client, None))
        assert ours.status == "optimal"
        np.testing.assert_allclose(ours.costs, alone.costs, rtol=1e-9)


def test_a_pair_that_fails_costs_only_its_own_entry(monkeypatch):
    from lpnet.problems.pairwise import _Batch

    def pair(self, i, j, whole=_Batch.pair):
        if (i, j) == (0, 1):
            raise MemoryError("too large")
        return whole(self, i, j)

    monkeypatch.setattr(_Batch, "pair", pair)
    with pytest.warns(lpnet.ConvergenceWarning) as seen:
        res = lpnet.pairwise(H, lpnet.Grid((6, 6)), reg=2, method="sinkhorn")  # pair by pair
    assert "(0, 1) (MemoryError: too large)" in str(seen[-1].message)
    assert (res.status, np.isnan(res.costs).sum()) == ("stalled", 2)


def test_chunks_cover_all_items_and_end_small():
    for count, threads in ((1, 2), (820, 2), (100_000, 64)):
        parts = chunks(count, threads)
        assert [k for part in parts for k in part] == list(range(count))
        assert len(parts[-1]) == 1
    assert len(chunks(820, 2)) < 82


SCRIPT = """
import time, numpy as np, lpnet
from lpnet.cluster import processes
from lpnet.backends.transport.small import solve
from lpnet.problems.pairwise import _Batch
print("started")
H, grid = np.random.default_rng(0).dirichlet(np.ones(9), size=40), lpnet.Grid(9)
processes._ALONE, processes.usable_cores, here, pair = 0.0, lambda: 2, [], _Batch.pair
_Batch.pair = lambda *args: here.append(time.sleep(0.2)) or pair(*args)  # slow, but only here
solve._MOST_PAIRS = 0  # as for large pairs
costs = lpnet.pairwise(H, grid).costs
print(len(here) < 820, np.allclose(costs[7], [lpnet.transport(H[7], h, grid).cost for h in H]))
"""


def test_an_unguarded_script_gets_helpers_and_runs_once(tmp_path):
    (script := tmp_path / "unguarded.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=170)
    assert (done.stdout.split(), done.stderr) == (["started", "True", "True"], "")


def where_it_ran(shared, item):
    if item == shared:
        os._exit(1)
    return os.getpid(), os.environ["OMP_NUM_THREADS"], 1 / item


def test_helpers_report_errors_and_deaths_and_are_gone_afterwards(monkeypatch):
    monkeypatch.setattr(processes, "_ALONE", 0.0)
    monkeypatch.setattr(processes, "usable_cores", lambda: 2)
    helpers = processes._Helpers(where_it_ran, 3, range(6))
    try:
        helpers.start(2)
        answers = dict(helpers._arrived.get(timeout=60) for _ in range(6))
    finally:
        helpers.close()
    assert answers[0] == Failure("ZeroDivisionError", "division by zero")
    assert isinstance(answers[3], Failure)
    assert [answers[k][1:] for k in (1, 2, 4, 5)] == [("1", 1 / k) for k in (1, 2, 4, 5)]
    assert all(process.poll() is not None for process in helpers._processes)


def solve_after_compiling(terms, item):
    with off_the_clock():
        time.sleep(0.0 if COMPILED else 2.0)
    COMPILED.append(True)
    return SOLVE(terms, item)


SOLVE, COMPILED = import_module("lpnet.problems.solve_many")._solve, []


def test_compiling_in_a_helper_is_off_the_batchs_clock(monkeypatch):
    def only_helpers(self):
        with suppress(Empty):
            return self._arrived.get(timeout=0.05)

    def once_started(self, count, start=processes._Helpers.start):
        with off_the_clock():  # the caller would work meanwhile
            start(self, count)
            while len(self._waiting) == 2 and self._threads[0].is_alive():
                time.sleep(0.01)

    monkeypatch.setattr(processes, "_ALONE", 0.0)
    monkeypatch.setattr(processes, "_affordable", lambda *_: 1)
    monkeypatch.setattr(processes._Helpers, "next", only_helpers)
    monkeypatch.setattr(processes._Helpers, "start", once_started)
    monkeypatch.setattr(sys.modules[SOLVE.__module__], "_solve", solve_after_compiling)
    results = lpnet.solve_many([one_variable(1, 2), one_variable(3, 4)], time_limit=1)
    assert [res.objective for res in results] == pytest.approx([1, 3])


@pytest.mark.parametrize("verbose", [None, False])
def test_the_bar_counts_problems_on_a_terminal(monkeypatch, verbose):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("lpnet.backends.reporting._BAR_DELAY", 0.0)
    lpnet.solve_many(map(random_model, range(3)), verbose=verbose)
    lpnet.pairwise(H, lpnet.Grid((6, 6)), verbose=verbose)
    shown = screen.getvalue()
    assert (
        ("/3" in shown and "/21" in shown and "digits" not in shown)
        if verbose is None
        else not shown
    )


def test_bad_arguments_are_refused_before_any_solve(monkeypatch):
    model = random_model(0)
    for error, message, models, options in (
        (TypeError, "list of models", model, {}),
        (TypeError, r"models\[1\]", [model, None], {}),
        (TypeError, "Client", [model], {"client": "local"}),
        (TypeError, "warm_start", [model], {"warm_start": 1}),
        (ValueError, "2 results", [model], {"warm_start": [None, None]}),
        (ValueError, "unknown backend", [model], {"backend": "simplex"}),
        (ValueError, "with reg", [model], {"backend": "highs", "reg": 1}),
    ):
        with pytest.raises(error, match=message):
            lpnet.solve_many(models, **options)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert lpnet.solve_many([model])[0].status == "optimal"
    for call in (lambda **o: lpnet.solve_many([model], **o), lambda **o: lpnet.pairwise(H, 1, **o)):
        with pytest.raises(ImportError, match=r"pip install 'lpnet\[dask\]'"):
            call(client=object())

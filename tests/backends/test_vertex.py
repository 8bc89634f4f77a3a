"""`vertex=True` gives a basic optimum from every backend, and can be stopped."""

import os
import pickle
import signal
import threading
import warnings

import cvxpy as cp
import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet.backends import driver
from lpnet.backends.dispatch import METHODS
from lpnet.backends.highs import crossover
from lpnet.core.settings import Settings

GENERAL = ["auto", "concurrent", *(name for name in METHODS if name != "entropic")]


def is_vertex(res):
    """Whether the constraints that hold with equality leave no direction free."""
    lp, x = res._program, res._outcome.point.x
    A = sp.csr_array(lp.A).toarray()
    rows = np.minimum(abs(A @ x - lp.row_lower), abs(A @ x - lp.row_upper)) <= 1e-9
    inside = (lp.lower < x) & (x < lp.upper)
    return not inside.any() or np.linalg.matrix_rank(A[rows][:, inside]) == inside.sum()


def flat_model(m, n, seed=0, form=sp.csr_array):
    """A face of many dimensions is optimal. It has every kind of bound and of row."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.7) * 1.0
    A[0] = 0
    inner, model = rng.random(n), lpnet.Model()
    lb, ub = np.zeros(n), np.where(rng.random(n) < 0.5, 2, np.inf)
    lb[0], ub[0], lb[1], ub[1] = -np.inf, np.inf, inner[1], inner[1]
    x = model.var(n, lb=lb, ub=ub)
    model.add(form(A[:3]) @ x == A[:3] @ inner)
    model.add(form(A[3:]) @ x <= np.append(A[3:-1] @ inner + rng.random(m - 4), np.inf))
    model.add(x.sum() <= n)
    model.add(x[0] >= -5)
    return model.maximize(A[3] @ x + 7)


def slow_crossover(m=2500):
    """Any feasible point is optimal and soon found. Crossover takes many seconds from there."""
    rng = np.random.default_rng(0)
    A = sp.random_array((m, 3 * m), density=6 / m, random_state=rng, format="csr")
    model = lpnet.Model()
    model.add(A @ model.var(3 * m) == (b := A @ rng.random(3 * m)))
    return model, A, b


def nothing_runs():
    return not any("highs" in thread.name for thread in threading.enumerate())


@pytest.mark.parametrize("backend", GENERAL)
@pytest.mark.parametrize("shape", [(6, 15), (60, 8)])
@pytest.mark.parametrize("form", [sp.csr_array, np.asarray])
def test_every_backend_ends_at_a_vertex(backend, shape, form):
    for seed in range(4):
        model = flat_model(*shape, seed, form)
        plain, res = model.solve("highs"), model.solve(backend, vertex=True)
        assert res.status == "optimal" and max(res.residuals) <= 1e-8 and is_vertex(res)
        assert res.objective == pytest.approx(plain.objective) and nothing_runs()
        assert res.method.endswith("+crossover") and res.method.count("+") == 1


def test_without_it_a_tie_stays_inside():
    assert not is_vertex(flat_model(6, 15).solve("dln"))


@pytest.mark.parametrize("options", [{}, {"backend": "flow"}, {"backend": "dln"}, {"big_m": 50}])
def test_an_assignment_with_ties_is_whole(options):
    m = lpnet.Model()
    x = m.var((5, 5))
    m.add(x.sum(axis=0) == 1), m.add(x.sum(axis=1) == 1)
    res = m.minimize((np.eye(5) * x).sum()).solve(vertex=True, **options)
    assert res.method == m.solve(**options).method + "+crossover"
    assert res.objective == 0 and set(res.x) == {0, 1}


def test_models_without_rows_or_without_variables():
    m = lpnet.Model()
    assert m.solve(vertex=True).method.endswith("+crossover")
    x = m.var(4, lb=[1, -np.inf, -np.inf, 1], ub=[2, 3, np.inf, 4])
    res = m.maximize(x[3]).solve("dln", vertex=True)
    assert res[x[0]] in (1, 2) and res[x[1:]].tolist() == [3, 0, 4]
    m.add(0 * x[0] <= 1), m.add(x.sum() <= np.inf)
    assert m.solve("dln", vertex=True)[x[[1, 3]]].tolist() == [3, 4]


def test_rays_are_as_without_it():
    m = lpnet.Model()
    x = m.var(2)
    m.add(x[0] - 2 * x[1] <= 1)
    assert m.maximize(x[0]).solve(vertex=True).status == "unbounded"
    m.add(x.sum() <= -1)
    res = m.solve(vertex=True)
    assert res.status == "infeasible" and "crossover" not in res.method and res.conflict()


@pytest.mark.parametrize("broken", ["start", "crossover"])
def test_the_simplex_cleans_up(monkeypatch, broken):
    model = flat_model(8, 15)
    best, real = model.solve().objective, crossover._complementary
    if broken == "start":
        wrong = lambda lp, point: real(lp, point._replace(x=0 * point.x, y=0 * point.y))  # noqa: E731
        monkeypatch.setattr(crossover, "_complementary", wrong)
    else:
        monkeypatch.setattr(crossover._Search, "_cross", lambda *_: None)
    res = model.solve(vertex=True)
    assert res.objective == pytest.approx(best) and is_vertex(res)


@pytest.mark.parametrize("seed", [3, 6, 7, 8, 9])
def test_masses_that_span_many_orders(seed):
    rng, n, m = np.random.default_rng(seed), 10 + 3 * seed, lpnet.Model()
    (a, b), x = np.exp(8 * rng.normal(size=(2, n))), m.var((n, n))
    m.add(x.sum(axis=1) == a / a.sum()), m.add(x.sum(axis=0) == b / b.sum())
    res = m.minimize((rng.random((n, n)) * x).sum()).solve(vertex=True)
    assert res.status == "optimal" and np.count_nonzero(res.x) < 2 * n


@pytest.mark.parametrize("backend", ["auto", "barrier"])
@pytest.mark.parametrize("seed", [13, 15, 20])
def test_histograms_with_thin_tails(backend, seed):
    t, m = np.linspace(0, 1, n := 10 + 3 * seed), lpnet.Model()
    a, b = np.exp(-(((t - np.random.default_rng(seed).random((2, 1))) / 0.1) ** 2))
    x = m.var((n, n))
    m.add(x.sum(axis=1) == a / a.sum()), m.add(x.sum(axis=0) == b / b.sum())
    res = m.minimize(((t[:, None] - t) ** 2 * x).sum()).solve(backend, vertex=True)
    assert res.status == "optimal" and np.count_nonzero(res.x) < 2 * n


@pytest.mark.parametrize("seed", range(6))
def test_dependent_rows_in_nine_digits(seed):
    rng, m = np.random.default_rng(seed), lpnet.Model()
    A, printed = (
        rng.normal(size=(15, 10)) @ rng.normal(size=(10, 30)),
        np.vectorize("{:.9g}".format),
    )
    x, b = m.var(30), A @ rng.random(30)
    m.add(printed(A).astype(float) @ x == printed(b).astype(float))
    plain, res = m.minimize(rng.random(30) @ x).solve(), m.solve(vertex=True)
    assert res.objective == pytest.approx(plain.objective) and np.count_nonzero(res.x) <= 15


def test_a_vertex_that_fails_the_test_is_not_optimal(monkeypatch):
    monkeypatch.setattr(crossover, "_basic", lambda lp, point, _: point._replace(x=point.x + 1))
    model = flat_model(8, 15)
    with pytest.warns(lpnet.ConvergenceWarning, match="may not be a vertex"):
        res = model.solve(vertex=True)
    assert res.status == "stalled" and np.array_equal(res.x, model.solve().x)
    assert "crossover" not in res.method


def test_bad_options():
    model = flat_model(6, 15)
    for solve in model.solve, lambda **options: lpnet.solve_many([model], **options):
        with pytest.raises(ValueError, match="vertex cannot be asked for with reg"):
            solve(vertex=True, reg=1.0)
        with pytest.raises(TypeError, match="vertex must be True or False"):
            solve(vertex="yes")


def test_a_limit_before_the_optimum_warns_once():
    with pytest.warns(lpnet.ConvergenceWarning) as caught:
        res = flat_model(6, 15).solve("dln", vertex=True, max_iter=1)
    assert res.status == "iteration_limit" and len(caught) == 1 and caught[0].filename == __file__


@pytest.fixture(scope="module")
def slow():
    """A model whose crossover is long, and a `solve_program` that has its optimum at once."""
    model, A, b = slow_crossover()
    found = model.solve()._outcome
    return model, A, b, lambda *_: type(found)(**vars(found) | {"seconds": 0.0})


def ctrl_c(_):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"time_limit": 0.2}, "time_limit"),
        ({"callback": lambda _: True}, "interrupted"),
        ({"callback": ctrl_c}, "interrupted"),
    ],
)
def test_a_stopped_crossover_keeps_the_optimum(monkeypatch, slow, options, status):
    monkeypatch.setattr(driver, "_last_interrupt", -np.inf)
    settings = Settings(vertex=True, **options)
    with pytest.warns(lpnet.ConvergenceWarning, match="may not be a vertex") as caught:
        outcome = crossover.solve_at_vertex(slow[3], slow[0]._program(), settings)
    assert outcome.status == status and len(caught) == 1 and nothing_runs()
    assert outcome.basis is None and max(outcome.residuals) <= 1e-8


def test_a_large_crossover_is_the_same_in_its_own_process(monkeypatch):
    model = flat_model(8, 15)
    here = model.solve(vertex=True)
    monkeypatch.setattr(crossover, "_LARGE_BASIS", 0)
    monkeypatch.setattr(crossover, "_LONG_SOLVE", 0)
    monkeypatch.setattr(crossover, "_on_thread", None)
    there = model.solve(vertex=True)
    assert np.array_equal(here.x, there.x) and there.method == here.method


@pytest.mark.parametrize("route", ["_on_thread", "_in_process"])
def test_a_real_ctrl_c_or_the_time_limit_ends_either_route(monkeypatch, slow, route):
    monkeypatch.setattr(driver, "_last_interrupt", -np.inf)
    found, run = slow[3](), getattr(crossover, route)
    search = lambda: crossover._Search(slow[0]._program(), found, 1e-8)  # noqa: E731
    assert run(search(), found, Settings(time_limit=0.1)) == "time_limit"
    main = threading.main_thread().ident
    threading.Timer(0.2, signal.pthread_kill, (main, signal.SIGINT)).start()
    assert run(search(), found, Settings()) == "interrupted" and nothing_runs()


def test_linprog_keeps_its_status_when_the_time_ends_in_crossover(monkeypatch, slow):
    monkeypatch.setattr("lpnet.interop.scipy_linprog.solve_program", slow[3])
    _, A, b, _ = slow
    options = {"time_limit": 0.2}
    res = lpnet.linprog(np.zeros(A.shape[1]), A_eq=A, b_eq=b, method="highs-ds", options=options)
    assert res.status == 0 and "may not be a vertex" in res.message and nothing_runs()


@pytest.mark.parametrize("method", ["highs-ds", "simplex", "Revised Simplex"])
def test_the_simplex_names_of_linprog(method):
    problem = [-1, -1, -1], [[1, 1, 1], [1, 2, 3]], [1, 9]
    plain = lpnet.linprog(*problem)
    res = lpnet.linprog(*problem, method=method, options={"maxiter": plain.nit + 1})
    assert res.status == 0 and sorted(res.x) == [0, 0, 1] and res.message == plain.message
    assert res.nit == plain.nit and res.ineqlin.marginals.tolist() == [-1, 0]
    assert lpnet.linprog([-1], method=method).status == 3
    assert lpnet.linprog([1], [[1]], [-1], method=method).status == 2


def test_linprog_on_a_dask_array_says_that_there_is_no_vertex():
    A = pytest.importorskip("dask.array").ones((1, 6), chunks=3)
    res = lpnet.linprog(np.arange(1, 7), A_eq=A, b_eq=[2], method="highs-ds")
    assert res.status == 0 and res.fun == pytest.approx(2) and "may not be a vertex" in res.message


def test_batches_cvxpy_and_pickles():
    models = [flat_model(6, 15, seed) for seed in range(3)]
    assert all(map(is_vertex, pickle.loads(pickle.dumps(lpnet.solve_many(models, vertex=True)))))
    x = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.sum(x) <= 1, x[0] + 2 * x[1] <= 9])
    problem.solve(solver=lpnet.CvxpySolver(backend="dln"), vertex=True)
    assert sorted(x.value) == [0, 0, 1]


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="it counts Linux's threads")
def test_highs_keeps_no_thread_and_leaves_the_users_own_alone():
    model = flat_model(8, 15)
    model.solve()
    before = set(os.listdir("/proc/self/task"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = model.solve("concurrent", vertex=True)
        res.ranging(model.variables["var0"])
    for _ in range(1000):  # a thread that has been joined takes a moment to leave the list
        if set(os.listdir("/proc/self/task")) <= before or threading.Event().wait(0.01):
            break
    assert set(os.listdir("/proc/self/task")) <= before
    own = highspy.Highs()
    own.silent()
    own.maximize(own.addVariable(ub=2))
    assert own.getObjectiveValue() == 2


@pytest.mark.parametrize("seed", range(4))
def test_entries_that_highs_drops_still_count_at_the_vertex(seed):
    """A Markov decision process, whose long horizon magnifies probabilities below 1e-12."""
    rng, n = np.random.default_rng(seed), 30
    A = np.vstack(np.eye(n) - 0.99999 * rng.dirichlet(np.full(n, 0.1), (2, n)))
    rewards, policy = rng.random(2 * n), np.arange(n)
    for _ in range(20):
        values = np.linalg.solve(A[policy], rewards[policy])
        policy = (rewards - A @ values).reshape(2, n).argmax(0) * n + np.arange(n)
    m = lpnet.Model()
    x = m.var(n, lb=None)
    rows = m.add(A @ x >= rewards)
    res = m.minimize(x.sum()).solve(vertex=True)
    assert res.status == "optimal" and res[x] == pytest.approx(values, rel=1e-8)
    assert np.flatnonzero(res.dual(rows)).tolist() == sorted(policy)

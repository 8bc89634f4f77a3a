"""`backend="concurrent"`: the first verdict wins, and the loser stops without a word."""

import math
import signal
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet.backends import dispatch, driver
from lpnet.backends.highs.backend import Highs
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.limits import checkpoint
from lpnet.core.protocol import Step


def random_model(m=10):
    """It takes HiGHS a minute or so at 3000 rows."""
    rng = np.random.default_rng(0)
    A = sp.random_array((m, 3 * m), density=6 / m, random_state=rng, format="csr")
    model = lpnet.Model()
    x = model.var(3 * m)
    model.add(A @ x == A @ rng.random(3 * m))
    return model.minimize(rng.random(3 * m) @ x)


@pytest.fixture(autouse=True)
def nothing_is_left_running(monkeypatch):
    monkeypatch.setattr(driver, "_last_interrupt", -np.inf)
    yield
    assert not any("highs" in thread.name for thread in threading.enumerate())


def one_endless_step(problem):
    while True:
        checkpoint()
        time.sleep(0.001)
    yield


def endless_steps(problem):
    while True:
        time.sleep(0.001)
        yield Step(math.inf)


def false_claim(problem):
    yield Step(0.0, point=problem.start, converged=True)


def make_ours(monkeypatch, steps):
    real = dispatch.solve_program

    def solve(program, settings, warm=None):
        if settings.backend != "auto":
            return real(program, settings, warm)
        problem = LinearProblem(program)
        return driver.drive(problem, steps(problem), settings, "dln", "gauss-newton")

    monkeypatch.setattr(dispatch, "solve_program", solve)


def make_theirs(monkeypatch, steps):
    monkeypatch.setattr(Highs, "__call__", lambda _, problem, tol: steps(problem))


@pytest.mark.parametrize("loser", [one_endless_step, endless_steps, false_claim])
@pytest.mark.parametrize("make", [make_ours, make_theirs])
@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
def test_the_side_with_a_verdict_wins(monkeypatch, recwarn, make, loser, status):
    model = random_model()
    best, x = model.solve().objective, model.variables["var0"]
    if status == "infeasible":
        model.add(x.sum() <= 0.1)
    elif status == "unbounded":
        model.maximize(x.sum() + model.var())
    make(monkeypatch, loser)
    res = model.solve("concurrent")
    assert res.status == status and (res.backend == "highs") == (make is make_ours)
    assert res.backend != "concurrent" and not recwarn.list
    assert res.objective == pytest.approx(best) if status == "optimal" else res.ray.any()


def test_a_long_simplex_run_is_stopped_when_we_win(monkeypatch):
    model, free = random_model(3000), lpnet.Model()
    lp, ends, real = model._program(), [], Highs._attempt
    x = np.linspace(1, 2, 9000)
    free.add(lp.A @ free.var(9000) == lp.A @ x)

    def soon(problem):
        time.sleep(0.2)
        yield Step(0.0, point=lambda: problem.start()._replace(x=x), converged=True)

    def watched(*arguments):
        for step in real(*arguments):
            ends.append(step.converged)
            yield step

    make_ours(monkeypatch, soon)
    monkeypatch.setattr(Highs, "_attempt", watched)
    assert free.solve("concurrent").backend == "dln" and not any(ends)


def ctrl_c(_):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("ours", [endless_steps, false_claim])
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"time_limit": 0.2}, "time_limit"),
        ({"max_iter": 3}, "iteration_limit"),
        ({"callback": lambda progress: progress.seconds > 0.05}, "interrupted"),
        ({"callback": lambda progress: progress.seconds > 0.05 and ctrl_c(0)}, "interrupted"),
    ],
)
def test_limits_stop_both_with_one_warning(monkeypatch, ours, options, status):
    make_ours(monkeypatch, ours)
    with pytest.warns(lpnet.ConvergenceWarning) as caught:
        res = random_model(3000).solve("concurrent", **options)
    assert res.status == status and np.isfinite(res.x).all()
    assert len(caught) == 1 and caught[0].filename == __file__


def test_the_callback_runs_on_the_callers_thread_and_may_fail(monkeypatch):
    make_ours(monkeypatch, endless_steps)
    threads = []
    with pytest.raises(ZeroDivisionError):
        callback = lambda _: threads.append(threading.get_ident()) or 1 / 0  # noqa: E731
        random_model(3000).solve("concurrent", callback=callback)
    assert threads == [threading.get_ident()]


def test_verbose_names_the_winner(monkeypatch, capsys):
    make_ours(monkeypatch, endless_steps)
    random_model().solve("concurrent", verbose=True)
    printed = capsys.readouterr().out
    assert printed.count(" after ") == 1 and "highs/highs: optimal after" in printed


def test_options_and_other_entry_points():
    model = random_model()
    best = model.solve()
    for solve in model.solve, lambda **options: lpnet.solve_many([model], **options)[0]:
        res = solve(backend="concurrent", warm_start=best, big_m=100)
        assert res.objective == pytest.approx(best.objective)
        with pytest.raises(ValueError, match="'concurrent' cannot solve with reg"):
            solve(backend="concurrent", reg=1)
        with pytest.raises(ValueError, match="no method 'dual'"):
            solve(backend="concurrent", method="dual")
    with pytest.raises(ValueError, match="'concurrent'; choose from"):
        lpnet.transport(None, None, np.eye(2), backend="concurrent")
    with pytest.raises(ValueError, match="'concurrent'; choose from"):
        lpnet.basis_pursuit(np.eye(2), [1, 2], backend="concurrent")

"""The check passes right answers in any units, and fails wrong ones."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.metadata import version

import cvxpy
import numpy as np
import pytest

from lpnet import Model, Status
from lpnet.cluster import processes
from lpnet.verify import linear
from lpnet.verify.linear import check_program

UNITS = [1e-15, 1e-9, 1.0, 1e12]


def check(model, x, reg=0.0, tol=1e-8):
    program = replace(model._program(), reg=reg)
    return check_program(program, Status.OPTIMAL, np.array(x, dtype=float), tol)


def diet(mass=1.0, price=1.0):
    """The optimum is (1, 2, 0) times `mass`."""
    m = Model()
    x = m.var(3)
    m.add(x.sum() == 3 * mass)
    m.add(x[0] <= mass)
    return m.minimize(price * ([1, 2, 4] @ x))


@pytest.mark.parametrize("mass", UNITS)
@pytest.mark.parametrize("price", UNITS)
def test_units_change_no_verdict(mass, price):
    m = diet(mass, price)
    right = check(m, mass * np.array([1, 2, 0]))
    assert right.ok is True
    assert right.reference_objective == pytest.approx(5 * mass * price, rel=1e-9, abs=0)
    costly = check(m, mass * np.array([1, 1.999, 0.001]))
    assert not costly
    assert costly.feasibility_error < 1e-12
    assert costly.objective_error == pytest.approx(0.002 / 5.002)
    assert check(m, [0, 0, 0]).feasibility_error == 1


def test_an_infeasible_point_with_the_right_objective_fails():
    for x in ([3, 1, 0], [0.998, 2.003, -0.001]):
        result = check(diet(), x)
        assert result.objective_error < 1e-12
        assert not result
    assert not check(diet(), [np.nan, 2, 0])


def test_the_limit_follows_the_tolerance():
    assert not check(diet(), [1, 2.0001, 0])
    assert check(diet(), [1, 2.0001, 0], tol=1e-4)


@pytest.mark.skipif(version("highspy").startswith("1.8."), reason="it fails on a cost of 1e20")
def test_large_numbers_elsewhere_hide_nothing():
    m = Model()
    x = m.var(3, ub=1e30)
    m.add(x[0] + x[2] == 1)
    m.add(x[1] == 1e-9)
    m.minimize(x[0] + 1e20 * x[2] + 1e9)
    assert check(m, [1, 1e-9, 0])
    assert not check(m, [1, 0, 0])
    assert not check(diet().minimize(1e9), [1, 1, 0])
    m = diet()
    x = m.variables["var0"]
    assert not check(m.minimize([1, 2, 1e20] @ x + 1e9), [0, 3, 0])


def test_an_optimum_of_zero_survives_rounding():
    m = Model()
    x = m.var(3)
    m.add(x.sum() == 1)
    m.add(x[2] <= 0.5 * x[0])
    m.minimize(x[0] + x[2])
    assert check(m, [1e-17, 1, 1e-16])
    assert not check(m, [1e-5, 1 - 1e-5, 0])


@pytest.mark.parametrize("mass", [1e-9, 1.0, 1e6])
@pytest.mark.parametrize("sense", [1, -1])
def test_entropy_on_a_simplex_gives_softmax(mass, sense):
    cost = np.array([1.0, 2.0, 3.0])
    m = Model()
    x = m.var(3)
    m.add(x.sum() == mass)
    m.minimize(cost @ x) if sense > 0 else m.maximize(-cost @ x)
    best = mass * np.exp(-2 * cost) / np.exp(-2 * cost).sum()
    result = check(m, best, reg=0.5)
    assert result
    optimum = cost @ best + 0.5 * (best * np.log(best) - best).sum()
    assert result.reference_objective == pytest.approx(sense * optimum, rel=1e-7, abs=0)
    assert not check(m, [mass, 0, 0], reg=0.5)


def test_entropy_counts_every_finite_side_and_nothing_fixed():
    m = Model()
    m.var(lb=1, ub=5)
    m.var(lb=2, ub=2)
    m.add(2 * m.var(lb=None) <= 6)
    m.add(m.var(lb=None) <= 7)
    program = replace(m._program(), row_lower=np.array([0, -np.inf]), reg=1.0)
    result = check_program(program, Status.OPTIMAL, np.array([3, 2, 1.5, 6]), 1e-8)
    assert result
    assert result.reference_objective == pytest.approx(4 * np.log(2) - 4 + 6 * np.log(3) - 6 - 1)


@pytest.mark.parametrize("reg", [0.0, 1.0])
@pytest.mark.parametrize("unit", [1e-12, 1.0])
@pytest.mark.parametrize("truth", [Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED])
def test_a_verdict_must_be_the_peers(truth, unit, reg):
    m = Model()
    x, free = m.var(2), m.var(lb=None)
    m.add(x.sum() == (-unit if truth == Status.INFEASIBLE else unit))
    m.minimize(x[0] if truth == Status.OPTIMAL else unit * free)
    program = replace(m._program(), reg=reg)
    for claim in (Status.INFEASIBLE, Status.UNBOUNDED):
        assert check_program(program, claim, None, 1e-8).ok == (claim == truth)
    if truth != Status.OPTIMAL:
        assert f"reference says {truth}" in str(check(m, [unit, 0, 0], reg))


def test_models_without_rows_or_columns():
    m = Model()
    assert check(m, [])
    m.maximize(m.var(ub=2))
    assert check(m, [2])
    assert not check(m, [1])


def test_a_failing_peer_is_no_agreement(monkeypatch):
    def fail(*args, **kwargs):
        raise cvxpy.SolverError("out of order")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    claimed = check_program(diet()._program(), Status.INFEASIBLE, None, 1e-8)
    for result in (check(diet(), [1, 2, 0]), claimed):
        assert not result
        assert "failed: SolverError: out of order" in result.reference
        assert np.isnan(result.reference_objective)


@pytest.mark.parametrize("quick", [linear._QUICK, 0])
def test_the_peer_says_the_same_in_a_process_of_its_own(monkeypatch, quick):
    monkeypatch.setattr(linear, "_QUICK", quick)
    assert str(check(diet(1e-9), [1e-9, 2e-9, 0])).splitlines()[:3] == [
        "check                ok",
        "reference            cvxpy (HIGHS)",
        "reference objective  5e-09",
    ]


def test_a_peer_that_dies_is_no_agreement(monkeypatch):
    monkeypatch.setattr(linear, "_QUICK", 0)
    monkeypatch.setattr(processes, "_CHILD", "raise SystemExit('out of order')")
    result = check(diet(), [1, 2, 0])
    assert not result and "ended with code 1: out of order" in result.reference


def test_another_process_passes_on_errors_and_may_print():
    assert processes.in_own_process(print, "noise") is None
    with pytest.raises(ValueError, match="invalid literal"):
        processes.in_own_process(int, "x")


def test_checks_that_overlap_silence_their_peers_and_nobody_else(monkeypatch):
    assert check(diet(), [1, 2, 0])  # imports may add filters
    solve = cvxpy.Problem.solve
    entered, may_leave = threading.Semaphore(0), [threading.Event(), threading.Event()]
    turns = iter(may_leave)

    def noisy(problem, **options):
        turn = next(turns)
        entered.release()
        turn.wait(10)
        warnings.warn("the peer's", stacklevel=1)
        return solve(problem, **options)

    monkeypatch.setattr(cvxpy.Problem, "solve", noisy)
    with ThreadPoolExecutor(2) as pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before, checks = list(warnings.filters), []
        for _ in may_leave:
            checks.append(pool.submit(check, diet(), [1, 2, 0]))
            assert entered.acquire(timeout=10)
        warnings.warn("the user's", stacklevel=1)
        for turn, running in zip(may_leave, checks, strict=True):
            turn.set()
            assert running.result()
        assert warnings.filters == before
    assert [str(warning.message) for warning in caught] == ["the user's"]

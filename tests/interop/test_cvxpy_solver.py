import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as suite

from lpnet import ConvergenceWarning, CvxpySolver, Residuals, Status
from lpnet.interop import cvxpy_solver


@pytest.mark.parametrize(
    "name", [*range(7), *["bound_attr"] * hasattr(suite.StandardTestLPs, "test_lp_bound_attr")]
)
def test_cvxpy_standard_lps(name):
    getattr(suite.StandardTestLPs, f"test_lp_{name}")(solver=CvxpySolver())


@pytest.mark.parametrize("name", ["ineq", "eq"])
@pytest.mark.skipif(not hasattr(suite, "StandardTestInfeasibleProblems"), reason="an old cvxpy")
def test_cvxpy_infeasible_lps(name):
    getattr(suite.StandardTestInfeasibleProblems, f"test_lp_{name}_constraints")(CvxpySolver())


def fit(seed=0):
    rng = np.random.default_rng(seed)
    X = cp.Variable((4, 3), bounds=[-2, 3])
    misfit = cp.sum(cp.abs(rng.normal(size=(9, 4)) @ X - rng.normal(size=(9, 3))))
    constraints = [cp.sum(X, axis=0) == 1, X[:2] <= rng.normal(size=(2, 3)) / 4]
    return cp.Problem(cp.Maximize(7 - misfit), constraints)


@pytest.mark.parametrize("seed", range(4))
def test_values_and_duals_are_those_of_cvxpys_own_solver(seed):
    ours, theirs = fit(seed), fit(seed)
    assert ours.solve(solver=CvxpySolver()) == pytest.approx(theirs.solve(solver=cp.SCIPY))
    assert ours.solution.opt_val == pytest.approx(ours.value)
    np.testing.assert_allclose(ours.variables()[0].value, theirs.variables()[0].value, atol=1e-7)
    for mine, peer in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(mine.dual_value, peer.dual_value, atol=1e-7)


def test_statistics():
    problem = fit()
    problem.solve(solver=CvxpySolver())
    stats = problem.solver_stats
    assert stats.solver_name == "LPNET" and stats.solve_time > 0
    assert stats.num_iters == stats.extra_stats["history"][-1].iteration > 0
    assert stats.extra_stats["backend"] == "barrier"
    assert max(stats.extra_stats["residuals"]) <= 1e-8


def test_parameters_change_between_solves():
    x, cap, solver = cp.Variable(nonneg=True), cp.Parameter(), CvxpySolver()
    problem = cp.Problem(cp.Maximize(x), [2 * x <= cap])
    for cap.value, best in ((4, 2), (-1, -np.inf), (10, 5)):
        assert problem.solve(solver=solver) == pytest.approx(best)


def test_warm_start_begins_at_the_last_optimum():
    rng = np.random.default_rng(0)
    A, x, b = rng.normal(size=(20, 80)), cp.Variable(80, nonneg=True), cp.Parameter(20)
    problem, solver = cp.Problem(cp.Minimize(rng.random(80) @ x), [A @ x == b]), CvxpySolver()
    b.value = A @ rng.random(80)
    problem.solve(solver=solver)
    x.value[:] = np.nan
    b.value = b.value * 1.001
    warm, steps = problem.solve(solver=solver), problem.solver_stats.num_iters
    assert warm == pytest.approx(problem.solve(solver=solver, warm_start=False), rel=1e-7)
    assert steps < problem.solver_stats.num_iters


def test_bounds_alone():
    x = cp.Variable(2, bounds=[np.array([1, -np.inf]), np.array([2, 5])])
    assert cp.Problem(cp.Minimize(x[0] - x[1])).solve(solver=CvxpySolver()) == pytest.approx(-4)


@pytest.mark.skipif(cp.__version__.startswith("1.6."), reason="it refuses nonneg with bounds")
def test_crossed_bounds_are_infeasible():
    x = cp.Variable(nonneg=True, bounds=[-2, -1])
    problem = cp.Problem(cp.Minimize(x))
    assert problem.solve(solver=CvxpySolver()) == np.inf and problem.status == "infeasible"


@pytest.mark.parametrize(("cap", "best"), [(np.inf, 1), (-np.inf, np.inf)])
def test_infinite_right_hand_sides(cap, best):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 1, x <= cap])
    assert problem.solve(solver=CvxpySolver()) == pytest.approx(best)


def test_an_unbounded_problem_keeps_its_ray():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(x[0]), [x[0] == 2 * x[1]])
    assert problem.solve(solver=CvxpySolver()) == np.inf
    ray = problem.solver_stats.extra_stats["ray"]
    assert ray[0] == pytest.approx(2 * ray[1]) and ray[0] > 0


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 2}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda progress: True}, "interrupted"),
    ],
)
def test_limits_keep_the_best_point(options, status):
    problem = fit()
    with pytest.warns(ConvergenceWarning, match=status):
        problem.solve(solver=CvxpySolver(), **options)
    assert problem.status == "user_limit" and np.isfinite(problem.value)
    assert problem.solver_stats.extra_stats["status"] == status


def test_a_stalled_solve_is_inaccurate_only_if_it_is_near(monkeypatch):
    solve = cvxpy_solver.solve_program

    def stall_at(gap):
        ending = {"status": Status.STALLED, "residuals": Residuals(0.0, 0.0, gap)}
        monkeypatch.setattr(cvxpy_solver, "solve_program", lambda *a: replace(solve(*a), **ending))
        problem = fit()
        problem.solve(solver=CvxpySolver())
        return problem.status

    with pytest.warns(UserWarning, match="inaccurate"):
        assert stall_at(1e-6) == "optimal_inaccurate"
    for gap in (1e-2, np.nan):
        with pytest.raises(cp.SolverError):
            stall_at(gap)


def test_options_of_solve_override_those_of_the_solver():
    problem = fit()
    solver = pickle.loads(pickle.dumps(CvxpySolver(backend="highs", max_iter=0)))
    problem.solve(solver=solver, max_iter=1000, use_quad_obj=False)
    assert problem.status == "optimal" and problem.solver_stats.extra_stats["backend"] == "highs"
    with pytest.raises(ValueError, match="no method 'simplex'"):
        fit().solve(solver=CvxpySolver(method="simplex"))


@pytest.mark.skipif(cp.__version__.startswith("1.6."), reason="it has no bibtex=")
def test_it_prints_only_when_verbose(capsys):
    fit().solve(solver=CvxpySolver())
    assert capsys.readouterr().out == ""
    fit().solve(solver=CvxpySolver(), verbose=True, bibtex=True)
    printed = capsys.readouterr().out
    assert "optimal after" in printed and "@misc{lpnet" in printed


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_iters": 5}, TypeError, "unknown option 'max_iters'.*max_iter"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"reg": 0.1}, ValueError, "lpnet.Model"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        CvxpySolver(**options)
    with pytest.raises(error, match=message):
        fit().solve(solver=CvxpySolver(), **options)


@pytest.mark.parametrize(
    ("attributes", "objective"),
    [
        ({"integer": True}, cp.sum),
        ({"boolean": True}, cp.sum),
        ({}, cp.norm2),
        ({}, cp.sum_squares),
        ({}, cp.log_sum_exp),
    ],
)
def test_integers_and_other_cones_are_refused(attributes, objective):
    x = cp.Variable(2, **attributes)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(objective(x)), [x >= 0.5]).solve(solver=CvxpySolver())

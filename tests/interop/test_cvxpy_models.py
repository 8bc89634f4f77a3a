"""Piecewise-linear cvxpy models get the right optimum, and their bounds stay bounds."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy_compositions import judge

from lpnet import CvxpySolver

newer_cvxpy = pytest.mark.skipif(
    cp.__version__.startswith("1.6."),
    reason="it drops a ray's duals, and refuses a parameter of inf",
)


@pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore::RuntimeWarning:cvxpy")
@pytest.mark.parametrize("first", range(0, 60, 20))
@newer_cvxpy
def test_random_compositions_agree_with_clarabel(first):
    verdicts = {verdict for seed in range(first, first + 20) for verdict in judge(seed)}
    assert verdicts == {"optimal", "infeasible", "unbounded"}


def test_hinge_loss():
    X, y = np.array([[1.0, 2], [2, -1], [-1, -1], [-2, 1]]), np.array([1.0, 1, -1, -1])
    w = cp.Variable(2)
    loss = cp.sum(cp.pos(1 - cp.multiply(y, X @ w))) + 0.1 * cp.norm1(w)
    assert cp.Problem(cp.Minimize(loss)).solve(solver=CvxpySolver()) == pytest.approx(0.1)


def test_abs_of_a_product_with_a_sparse_constant():
    X = cp.Variable((2, 2))
    gaps = cp.multiply(sp.csr_array([[1.0, 0], [0, 2]]), X)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(gaps))), [X >= 1])
    assert problem.solve(solver=CvxpySolver()) == pytest.approx(3)


@pytest.mark.filterwarnings("ignore:Reading from a sparse CVXPY expression")
@newer_cvxpy
def test_bounds_reach_the_solver_as_bounds():
    cap = cp.Parameter(3, value=[4, np.inf, 6])
    x, S = cp.Variable(3, bounds=[-1, cap]), cp.Variable((3, 3), sparsity=([0], [1]), nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x[0] >= 2, x[2] <= 7, x.sum() + S.sum() <= 9])
    data, _, _ = problem.get_problem_data(CvxpySolver())
    assert data["A"].shape == (1, 4) and data["dims"].nonneg == 1
    assert data["lower_bounds"].tolist() == [2, -1, -1, 0]
    assert data["upper_bounds"].tolist() == [4, np.inf, 6, np.inf]


@pytest.mark.parametrize("backend", ["auto", "dln", "entropic", "flow", "highs"])
def test_transport_keeps_its_structure_and_its_bounds_have_duals(backend):
    P, C = cp.Variable((2, 2)), np.array([[1.0, 3], [4, 2]])
    rows = [P >= 0, P.sum(axis=1) == [0.6, 0.4], P.sum(axis=0) == [0.3, 0.7]]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, P))), rows)
    assert problem.solve(solver=CvxpySolver(backend=backend)) == pytest.approx(2)
    assert problem.solver_stats.extra_stats["backend"] == (
        "flow" if backend in ("auto", "entropic") else backend
    )
    np.testing.assert_allclose(rows[0].dual_value, [[0, 0], [4, 0]], atol=1e-6)


@newer_cvxpy
def test_the_tightest_bound_has_the_dual():
    x, cap, solver = cp.Variable(bounds=[0, 3]), cp.Parameter(), CvxpySolver()
    rows = [x <= 5, x <= cap, x >= -1]
    problem = cp.Problem(cp.Maximize(2 * x), rows)
    for cap.value, best, dual in ((1, 2, 2), (4, 6, 0), (3, 6, 2), (np.inf, 6, 0), (0, 0, 2)):
        assert problem.solve(solver=solver) == pytest.approx(best)
        assert [row.dual_value for row in rows] == pytest.approx([0, dual, 0])


@pytest.mark.parametrize("backend", ["auto", "flow"])
@newer_cvxpy
def test_crossed_constraints_have_a_ray(backend):
    x = cp.Variable(2)
    rows = [x >= [0, 2], x <= 1, x[0] == x[1]]
    problem = cp.Problem(cp.Minimize(x[0]), rows)
    assert problem.solve(solver=CvxpySolver(backend=backend)) == np.inf
    assert [np.ravel(row.dual_value).tolist() for row in rows] == [[0, 1], [0, 1], [0]]


@newer_cvxpy
def test_a_ray_has_multipliers_for_the_bounds_that_it_needs():
    x = cp.Variable(2)
    rows = [x <= 1, x[0] + 2 * x[1] >= 4]
    assert cp.Problem(cp.Minimize(0), rows).solve(solver=CvxpySolver()) == np.inf
    assert rows[0].dual_value / rows[1].dual_value == pytest.approx([1, 2])


@pytest.mark.parametrize(("floor", "best"), [(0.1 + 0.2, 0.3), (0.30001, np.inf)])
def test_bounds_may_cross_by_rounding_and_no_more(floor, best):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= floor, x <= 0.3])
    assert problem.solve(solver=CvxpySolver()) == pytest.approx(best)


def test_a_parameter_can_turn_a_row_into_a_bound_and_back():
    x, a, solver = cp.Variable(2, bounds=[0, 4]), cp.Parameter(2), CvxpySolver()
    row = a @ x <= 2
    problem = cp.Problem(cp.Maximize(3 * x[0] + x[1]), [row])
    for a.value, best, dual in (([1, 1], 6, 3), ([1, 0], 10, 3), ([0, 0], 16, 0), ([2, 1], 3, 1.5)):
        assert problem.solve(solver=solver) == pytest.approx(best)
        assert row.dual_value == pytest.approx(dual, abs=1e-7)

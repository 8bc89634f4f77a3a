"""The simplex's renumbered trees and full starts, and the test of an exact optimum."""

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet.backends.flow import simplex
from lpnet.backends.flow.forest import Forest
from lpnet.backends.flow.problem import FlowProblem
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.program import LinearProgram, Point


def network(nodes, arcs, least_cost, seed=0):
    """The supplies are those of some flow."""
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(nodes, size=(2, arcs))
    capacity = rng.integers(1, 30, arcs)
    places = np.append(tail, head), np.tile(np.arange(arcs), 2)
    A = sp.csc_array((np.repeat([1.0, -1.0], arcs), places), shape=(nodes, arcs))
    A.eliminate_zeros()
    supply = A @ (capacity * (rng.random(arcs) < 0.1))
    return tail, head, rng.integers(least_cost, 100, arcs) * 1.0, capacity, A, supply


def assert_optimal(A, supply, cost, capacity, x, y):
    reduced = cost - A.T @ y
    assert np.array_equal(A @ x, supply) and (x >= 0).all() and (x <= capacity).all()
    assert not x[reduced > 1e-9].any() and (x == capacity)[reduced < -1e-9].all()


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize("least_cost", [0, -100])
@pytest.mark.parametrize("nodes", [1, 3, simplex._CACHED_NODES - 9, simplex._CACHED_NODES + 9])
def test_small_and_large_trees(nodes, least_cost, unit):
    _, _, cost, capacity, A, supply = network(nodes, 6 * nodes, least_cost)
    bounds = np.column_stack((0 * capacity, capacity))
    res = lpnet.linprog(unit * cost, A_eq=A, b_eq=supply, bounds=bounds)
    assert_optimal(A, supply, unit * cost, capacity, res.x, res.eqlin.marginals)


def test_the_callers_numbers_outlast_renumbering(monkeypatch):
    monkeypatch.setattr(simplex, "_CACHED_NODES", 0)
    monkeypatch.setattr(simplex, "_WORK_PER_ARC", 1)
    tail, head, cost, _, A, supply = network(60, 600, 1)
    whole, pauses = supply.astype(np.int64), 0
    solver = simplex.NetworkSimplex(whole, np.arange(60.0), 1e5)
    for part in np.split(np.arange(600), 3):
        solver.add_arcs(tail[part], head[part], cost[part])
        if part[0] == 200:
            solver.plant(Forest.of_lone_nodes(whole))
        for _ in solver.optimise():
            (arcs, flows), pauses = solver.flows(), pauses + 1
            assert np.array_equal(solver.arcs(arcs), (tail[arcs], head[arcs]))
            assert np.array_equal(A[:, arcs] @ flows + solver.left_over(), supply)
            assert np.array_equal(A[:, arcs].T @ solver.potentials, cost[arcs])
    assert pauses > 10
    assert_optimal(A, supply, cost, np.inf, np.bincount(*solver.flows(), 600), solver.potentials)


def test_a_shortfall_is_proved_when_gaining_arcs_start_full():
    _, _, cost, capacity, A, supply = network(30, 900, -300)
    supply[:2] += [2000, -2000]
    m = lpnet.Model()
    x = m.var(900, lb=0, ub=capacity)
    m.add(A @ x == supply)
    res = m.minimize(cost @ x).solve("flow")
    assert res.status == "infeasible" and res.check().ok


def test_only_an_exact_optimum_has_no_residuals():
    _, _, cost, capacity, A, supply = network(8, 30, -20)
    lower, upper = np.zeros(30), capacity * 1.0
    res = lpnet.linprog(cost, A_eq=A, b_eq=supply, bounds=np.column_stack((lower, upper)))
    best, verdicts = np.append(res.x, res.eqlin.marginals), set()
    for slack in (0, 1):
        lp = LinearProgram(cost, A, supply - slack * (best[30:] < 0), supply, lower, upper)
        for k, change in np.ndindex(38, 5):
            moved = best.copy()
            moved[k] += [0, 1, -1, 1e-9, np.nan][change]
            point = Point(moved[:30], moved[30:])
            found = FlowProblem(lp).residuals(point)
            assert np.array_equal(found, LinearProblem(lp).residuals(point), equal_nan=True)
            verdicts.add(any(found))
    assert verdicts == {True, False}

"""The optimality test and the proofs must reject wrong answers, in any units."""

from dataclasses import replace

import numpy as np
import pytest

from lpnet.backends.lp.certificates import proves_infeasible, proves_unbounded
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.program import LinearProgram, Point

INF = np.inf


def program(c, A, low, high, lower, upper):
    return LinearProgram(*(np.array(v, float) for v in (c, A, low, high, lower, upper)))


@pytest.mark.parametrize("cost", [1e-15, 1.0, 1e15])
@pytest.mark.parametrize("size", [1e-15, 1.0, 1e15])
def test_each_kind_of_error_shows_in_its_own_residual(cost, size):
    lp = program([cost, 2 * cost], [[1, 1]], [size], [INF], [0, 0], [INF, INF])

    def failing(x, y):
        point = Point(size * np.array(x), cost * np.array([y]))
        residuals = LinearProblem(lp).residuals(point)._asdict()
        return {name for name, value in residuals.items() if value > 1e-8}

    assert failing([1.0, 0.0], 1.0) == set()
    assert failing([0.0, 0.0], 0.0) == {"primal"}
    assert failing([1 - 1e-6, 1e-6], 1.0) == {"gap"}
    assert "dual" in failing([0.0, 1.0], 2.0)
    assert "primal" in failing([2.0, -1.0], 1.0)


def test_huge_costs_and_bounds_excuse_nothing():
    lp = program([1, 2, 1e20, 1e20, 1e20], [[1] * 5], [1], [1], [0] * 5, [1e20] * 5)
    problem = LinearProblem(lp)
    assert max(problem.residuals(Point(np.eye(5)[0], np.array([1.0])))) == 0
    assert max(problem.residuals(Point(np.eye(5)[1], np.array([2.0])))) > 0.1
    assert max(problem.residuals(Point(np.zeros(5), np.array([0.0])))) > 0.1


def test_a_large_constant_does_not_hide_the_gap():
    lp = replace(program([1, 2], [[1, 1]], [1], [1], [0, 0], [INF, INF]), offset=1e12)
    assert LinearProblem(lp).residuals(Point(np.array([0.5, 0.5]), np.array([1.0]))).gap > 0.1


def test_under_reg_only_the_entropic_optimum_passes():
    lp = replace(program([1, 2], [[1, 1]], [1], [1], [0, 0], [INF, INF]), reg=0.5)
    weights, problem = np.exp(-lp.c / 0.5), LinearProblem(lp)
    y = np.array([-0.5 * np.log(weights.sum())])
    assert max(problem.residuals(Point(weights / weights.sum(), y))) < 1e-14
    assert max(problem.residuals(Point(np.array([1.0, 0.0]), y))) > 0.01


def test_a_farkas_ray_must_hold_in_every_column():
    lp = program([0, 0], [[1, 1], [1, 1]], [-INF, 2], [1, INF], [0, 0], [INF, INF])
    assert proves_infeasible(lp, np.array([-1.0, 1.0]))
    for wrong in ([1.0, -1.0], [-1.0, 1.001], [0.0, 0.0], [np.nan, 1.0]):
        assert not proves_infeasible(lp, np.array(wrong))
    # Feasible, though only at x₂ = 1e19: the ray's error is tiny, but is all of its column.
    chain = program([0, 0], [[1, 0], [1, -1e-19]], [1, 0], [1, 0], [0, 0], [INF, INF])
    assert not proves_infeasible(chain, np.array([1.0, -1.0]))


def test_an_improving_ray_must_never_be_stopped():
    lp = program([-1, 0], [[1, -1]], [-INF], [1], [0, 0], [INF, INF])
    assert proves_unbounded(lp, np.array([1.0, 1.0]))
    for wrong in ([1.0, 0.999], [0.0, 1.0], [-1.0, -1.0]):
        assert not proves_unbounded(lp, np.array(wrong))
    assert not proves_unbounded(replace(lp, reg=1.0), np.array([1.0, 1.0]))


def test_mostly_huge_costs_hide_no_better_point(lps):
    # x₀ costs twice what x₁ does. The last row is idle, and may have a huge multiplier.
    A = [[1, 1, 1, 1, 0], [0, 0, 1, 1, 1]]
    problem = LinearProblem(lps.standard([2, 1, 1e20, 1e20, 1e20], A, [1, 0]))
    dear, cheap = np.eye(5)[:2]
    assert max(problem.residuals(Point(dear, np.array([2, 1e19])))) > 0.01
    assert max(problem.residuals(Point(cheap, np.array([1, 1e19])))) < 1e-15

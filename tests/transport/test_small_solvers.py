"""The compiled solvers for small dense problems, and their form of the optimality test."""

import numpy as np
import ot
import pytest
import scipy.sparse as sp

from lpnet.backends.transport.problem import Plan, TransportProblem
from lpnet.backends.transport.small.optimality import judge_entropic, judge_exact
from lpnet.backends.transport.small.packing import (
    LISTED,
    Packed,
    blank_answers,
    layout_of,
    passes,
    scratch,
)
from lpnet.backends.transport.small.solve import solve_packed, solve_small
from lpnet.costs.cost import Pairs
from lpnet.costs.matrices import DenseCost, SparseCost

COSTS = "points", "ties", "line", "clusters", "tails", "negative", "forbidden", "huge", "copies"
MASSES = "uniform", "skewed", "counts", "tails"


def drawn(rng, n, m, costs, masses):
    """A feasible problem."""
    x, y = rng.random((n, 1, 2)), rng.random((m, 2))
    if costs == "clusters":
        x, y = (p / 20 + rng.integers(3, size=p.shape) / 2 for p in (x, y))
    if costs == "tails":
        x, y = (np.exp(1.5 * rng.normal(size=p.shape)) / 5 for p in (x, y))
    if costs == "copies":
        y = np.resize(x[:, 0], y.shape) + 1e-7 * y
    C = {
        "ties": rng.integers(3, size=(n, m)) / 2,
        "line": np.abs(np.linspace(0, 1, n)[:, None] - np.linspace(0, 1, m)),
        "negative": -5 - rng.random((n, m)),
    }.get(costs, np.square(x - y).sum(axis=2))
    a, b = (
        {
            "uniform": np.ones(k),
            "skewed": np.exp(5 * rng.normal(size=k)),
            "counts": rng.integers(3, size=k) + (np.arange(k) == 0) * 1.0,
            "tails": np.exp(-300 * (np.linspace(0, 1, k) - rng.random()) ** 2),
        }[masses]
        for k in (n, m)
    )
    a, b = a / a.sum(), b / b.sum()
    if costs in ("forbidden", "huge"):
        held, taken = np.cumsum(a)[:, None], np.cumsum(b)
        needed = (held - a[:, None] <= taken + 1e-9) & (taken - b <= held + 1e-9)
        C[~needed & (rng.random((n, m)) < 0.4)] = np.inf if costs == "forbidden" else 1e30
    return a, b, C


def problem_of(a, b, C, reg=0.0):
    return TransportProblem(a, b, DenseCost(C), reg, np.inf in C)


def packed(problems):
    n, m = np.array([C.shape for _, _, C in problems]).T
    masses = np.concatenate([side for own in problems for side in own[:2]])
    return Packed(layout_of(n, m), masses, np.concatenate([C.ravel() for _, _, C in problems]))


@pytest.mark.parametrize("reg", [0.0, 0.2, 1e-2, 1e-4])
@pytest.mark.parametrize("costs", COSTS)
def test_ordinary_problems_need_no_other_route(costs, reg):
    rng = np.random.default_rng(0)
    for masses in MASSES:
        for n, m in (1, 1), (1, 6), (5, 1), (4, 4), (16, 20), (23, 9), (33, 33):
            a, b, C = drawn(rng, n, m, costs, masses)
            outcome = solve_small(problem_of(a, b, C, reg), 1e-8)
            assert outcome is not None, (masses, n, m)
            assert max(problem_of(a, b, C, reg).residuals(outcome.point)) <= 1e-8
            if not reg:
                expected = ot.emd2(a, b, np.minimum(C, 1e3) + 6) - 6
                assert outcome.objective == pytest.approx(expected, rel=1e-9, abs=1e-9)
                assert len(outcome.point.sparse.values) < n + m


def test_an_assignment_has_one_pair_in_each_row_whatever_the_ties():
    rng = np.random.default_rng(1)
    for levels in 1, 2, 5:
        C = rng.integers(levels, size=(120, 120)) + np.add.outer(np.arange(120), np.arange(120.0))
        outcome = solve_small(problem_of(np.ones(120), np.ones(120), C), 1e-12)
        assert outcome.point.sparse.values.tolist() == [1.0] * 120
        assert outcome.objective == ot.emd2(np.ones(120), np.ones(120), C)


@pytest.mark.parametrize("reg", [0.0, 0.1])
def test_what_has_no_plan_is_left_to_the_general_route(reg):
    a, b = np.array([0.75, 0.25]), np.array([0.25, 0.75])
    for C in [[0, np.inf], [np.inf, 0]], [[np.inf, np.inf], [1, 2]], np.full((2, 2), np.inf):
        assert solve_small(problem_of(a, b, np.array(C), reg), 1e-8) is None
    stay = SparseCost(sp.eye_array(2, format="csr"))
    assert solve_small(TransportProblem(a, b, stay, reg, True), 1e-8) is None
    assert solve_small(TransportProblem(a, a, stay, reg, True), 1e-8) is not None


def spoilt(rng, plan, kind):
    f, g, sparse = plan.f.copy(), plan.g.copy(), plan.sparse
    size = 10.0 ** rng.integers(-7, 0)
    if kind == "potentials":
        f += size * rng.normal(size=len(f))
    if kind == "shifted":
        f, g = f + 1e6, g - 1e6
    if kind == "masses" and sparse:
        sparse = sparse._replace(values=sparse.values * (1 + size * rng.random(len(sparse.rows))))
    if kind == "pairs" and sparse:
        sparse = Pairs(sparse.rows, rng.permutation(sparse.columns), sparse.values)
    return Plan(f, g, sparse)


def judged(a, b, C, reg, plan):
    problems, answers = packed([(a, b, C)]), blank_answers(1, len(a) + len(b))
    answers.potentials[:], room = np.append(plan.f, plan.g), scratch(len(a) + len(b), C.size)[0]
    if reg:
        judge_entropic(*problems, reg, *answers[:3], room)
    else:
        rows, columns, values = plan.sparse
        answers.figures[0, LISTED] = count = len(values)
        answers.entries[:count], answers.moved[:count] = rows * len(b) + columns, values
        judge_exact(*problems, *answers, room)
    return answers


@pytest.mark.parametrize("reg", [0.0, 0.05])
@pytest.mark.parametrize("kind", ["right", "potentials", "shifted", "masses", "pairs"])
def test_the_compiled_test_is_the_problems_own(kind, reg):
    rng, refused = np.random.default_rng(2), 0
    for costs in COSTS:
        for masses, (n, m) in zip(MASSES, [(40, 40), (3, 5), (20, 20), (21, 30)], strict=True):
            a, b, C = drawn(rng, n, m, costs, masses)
            a, b = 7 * a, 7 * b
            plan = spoilt(rng, solve_small(problem_of(a, b, C, reg), 1e-8).point, kind)
            problem, answers = problem_of(a, b, C, reg), judged(a, b, C, reg, plan)
            with np.errstate(invalid="ignore"):
                totals, residuals = problem.totals(plan), problem.residuals(plan)
            expected = totals.cost, problem.objective(plan), *residuals
            # The gap is a difference of sums, whose order is each one's own.
            noise = 1e-15 * (a @ np.abs(plan.f) + b @ np.abs(plan.g)) if not reg else 0.0
            noise /= abs(totals.cost) + 1e-5 * 7 * problem.typical
            found = answers.figures[0, :LISTED]
            np.testing.assert_allclose(found[2:4], expected[2:4], rtol=1e-9, atol=1e-14)
            np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-7, atol=1e-14)
            if residuals.gap < np.inf:
                assert found[4] == pytest.approx(residuals.gap, rel=1e-9, abs=1e-15 + noise)
            else:
                assert not found[4] < np.inf
            np.testing.assert_allclose(answers.sums, np.append(*totals[:2]), rtol=1e-12)
            refused += not passes(answers.figures, 1e-8)[0]
    assert bool(refused) == (kind == "potentials" if reg else kind != "right")


@pytest.mark.parametrize("shape", [(3, 4), (20, 20), (37, 53)])
def test_the_compiled_test_finds_the_same_typical_cost(shape):
    """With nothing moved and potentials of one, the gap is a multiple of 1 / typical."""
    rng, (n, m) = np.random.default_rng(3), shape
    nothing = Pairs(np.empty(0, int), np.empty(0, int), np.empty(0))
    a, b, plan = np.ones(n) / n, np.ones(m) / m, Plan(-np.ones(n), np.zeros(m), nothing)
    scales = [0.0, 1e-25, 1e-12, 1.0, 1e12, np.inf]
    for _ in range(150):
        C = rng.choice(scales, shape, p=rng.dirichlet(np.full(len(scales), 0.15)))
        C *= 1 + rng.choice([0, 1e-3, 5]) * rng.random(shape)
        expected = problem_of(a, b, C).residuals(plan).gap
        assert judged(a, b, C, 0.0, plan).figures[0, 4] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("reg", [0.0, 1e-3])
def test_kernels_stay_within_their_arrays(reg):
    rng, margin = np.random.default_rng(4), 64
    for n, m in (1, 1), (1, 2), (1, 41), (41, 1), (5, 5), (9, 9), (2, 70), (21, 21), (25, 17):
        problems = packed([drawn(rng, n, m, "points", "uniform")])
        arrays = [*blank_answers(1, n + m)[1:], *scratch(n + m, n * m)]
        fenced = [np.full(len(own) + 2 * margin + 1, 77, own.dtype) for own in arrays]
        *found, floats, integers = (own[margin + 1 : -margin] for own in fenced)
        answers = type(blank := blank_answers(1, 0))(blank.figures, *found)
        solve_packed(problems, answers, reg, 1e-8, (floats, integers))
        assert passes(answers.figures, 1e-8).all()
        assert all((np.append(own[: margin + 1], own[-margin:]) == 77).all() for own in fenced)


def test_many_sources_and_few_targets_need_no_exact_start(monkeypatch):
    monkeypatch.setattr("lpnet.backends.transport.small.solve.solve_exact", None)
    for costs in "points", "clusters", "ties":
        problem = problem_of(*drawn(np.random.default_rng(5), 6, 3000, costs, "uniform"), 5e-3)
        assert solve_small(problem, 1e-8) is not None

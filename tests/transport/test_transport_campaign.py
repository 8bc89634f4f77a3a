"""A seeded slice of the transport campaign, and its judge."""

import numpy as np
import pytest

import lpnet
from campaign import transport_lines
from campaign.transport import answer, batch_trial, trial
from campaign.transport_judge import Answer, fault
from campaign.transport_problems import KINDS, SMALLEST, THRESHOLDS, Problem, draw, typical_size


@pytest.mark.parametrize("size", [t + k for t in THRESHOLDS if t < SMALLEST for k in (0, 1)])
def test_both_sides_of_each_threshold(size):
    for seed in range(10 * size, 10 * size + 2 * len(KINDS)):
        result = trial(seed, size)
        assert result.fault is None, (seed, result)


@pytest.mark.parametrize("seed", [6, 17, 41, 59, 67, 73, 76, 87, 105, 257])
def test_trials_of_full_size(seed):
    result = trial(seed)
    assert result.fault is None, result


@pytest.mark.parametrize("seed, size", [(561, 40), (566, 120), (1871, 40)])
def test_potentials_keep_the_digits_of_the_plan_at_a_tiny_reg(seed, size):
    problem = draw(seed, size)
    problem.options["reg"] = 3e-9 * typical_size(problem.matrix)
    res = lpnet.transport(problem.a, problem.b, problem.matrix, **problem.options)
    assert res.status == "optimal" and fault(problem, answer(problem, res)) is None


def test_lines_and_batches():
    lines = [transport_lines.trial(seed, 10_000) for seed in range(60)]
    for result in (*lines, *(batch_trial(seed, 15) for seed in range(6))):
        assert result.fault is None, result


def test_the_judge_of_lines_rejects_the_optimum_of_another_problem():
    (x, y), a = np.random.default_rng(0).random((2, 500)), np.full(500, 1 / 500)
    res = lpnet.transport(a, a, lpnet.PointCloud(x, y))
    assert max(error for _, error in transport_lines.errors(res, a, a, x, y, 2)) < 1e-10
    wrong = {name for name, error in transport_lines.errors(res, a, a, y, x, 2) if error > 1e-8}
    assert wrong == {"cost", "dual feasibility"}


def _solved(**options):
    rng = np.random.default_rng(0)
    a, b, C = rng.dirichlet(np.ones(30)), rng.dirichlet(np.ones(40)), rng.random((30, 40))
    problem = Problem("", "", a, b, C, C, options)
    return problem, answer(problem, lpnet.transport(a, b, C, **options))


WAYS = [{}, {"mass": 0.7}, {"reg": 0.1}, {"reg": 0.1, "mass": 0.7}, {"reg": 0.1, "penalty": 1.0}]
WAYS += [{"reg": 0.1, "penalty": (1.0, np.inf)}]


@pytest.mark.parametrize("options", WAYS, ids=str)
def test_the_judge_rejects_spoiled_answers(options):
    problem, right = _solved(**options)
    assert fault(problem, right) is None
    raised = right.f + 1e-4 * (np.arange(30) == right.plan.sum(axis=1).argmax())
    for spoiled in (
        right._replace(plan=right.plan * (1 - 1e-6)),
        right._replace(f=raised),
        right._replace(f=right.f * np.nan),
        right._replace(cost=right.cost * (1 + 1e-6)),
        right._replace(f=right.f + 1e11, g=right.g - 1e11),
        Answer(ray=np.r_[np.ones(30), -np.ones(40)]),
        Answer(ray=np.r_[np.ones(30), np.zeros(40)]),
    ):
        assert fault(problem, spoiled)


@pytest.mark.parametrize("options", WAYS, ids=str)
def test_the_judge_rejects_the_optimum_of_another_problem(options):
    problem, right = _solved(**options)
    C = problem.matrix + 1e-2 * np.random.default_rng(1).random((30, 40))
    cost = (right.plan * C).sum()
    assert fault(problem._replace(matrix=C), right._replace(cost=cost))
    assert fault(problem._replace(a=np.roll(problem.a, 1)), right)


def test_the_judge_rejects_a_partial_plan_that_leaves_cheap_room():
    problem, right = _solved(reg=0.1, mass=0.7)
    assert "room" in fault(problem._replace(b=2 * problem.b), right)


def test_a_seed_gives_one_problem():
    first, second = draw(3, 50), draw(3, 50)
    assert first.description == second.description != draw(8, 50).description
    np.testing.assert_array_equal(first.matrix, second.matrix)

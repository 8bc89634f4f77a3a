"""A seeded slice of `make campaign`, and proof that its judge can fail."""

import numpy as np
import pytest

from campaign import linear, recovery
from campaign.programs import FAMILIES


@pytest.mark.parametrize("seed", range(20 * len(FAMILIES)))
def test_linear_programs(seed):
    trial = linear.trial(seed, most_rows=120)
    assert trial.fault is None, trial


@pytest.mark.parametrize("seed", range(60))
def test_recovery(seed):
    trial = recovery.trial(seed, most_rows=60)
    assert trial.fault is None, trial


@pytest.mark.parametrize("seed", [1, 3, 6, 7])
def test_the_judge_rejects_a_spoiled_answer(seed):
    _, lp = linear.draw(seed, 40)
    res, y = linear.solve(lp, sparse=False, backend="auto")
    assert linear.fault_in_optimum(lp, res.x, y) is None
    assert linear.fault_in_optimum(lp, np.clip(res.x + 1e-3, lp.lb, lp.ub), y)
    assert linear.fault_in_optimum(lp, res.x, y * 1.001 + 1e-3)


@pytest.mark.filterwarnings("ignore:.*tiny beside")
@pytest.mark.parametrize("kind", ["rounding noise", "printed", "decaying"])
def test_check_agrees_on_rounded_data(kind):
    for seed in range(list(FAMILIES).index(kind), 12 * len(FAMILIES), len(FAMILIES)):
        assert linear.solve(linear.draw(seed, 30)[1], False, "auto")[0].check(), seed

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from lpnet.backends.dispatch import solve_program
from lpnet.core.program import LinearProgram
from lpnet.core.scaling import scaling_factors
from lpnet.core.settings import Settings
from lpnet.reductions.equality_form import Scaled
from lpnet.reductions.presolve import Presolved

INF = np.inf


def program(c, A, low, high, lower, upper):
    low, high, lower, upper, c = (np.array(v, float) for v in (low, high, lower, upper, c))
    return LinearProgram(c, sp.csc_array(np.array(A, float)), low, high, lower, upper)


def assert_inverts(original, reduction, lps):
    """An optimum of the reduced program, from HiGHS, is restored to one of the original."""
    outcome = solve_program(reduction.program, Settings("highs"))
    point = reduction.restore(outcome.point)
    lps.assert_optimal(original, point)
    return outcome.objective, original.sense * (original.c @ point.x + original.offset)


@pytest.mark.parametrize("seed", range(150))
def test_presolve_is_undone(seed, lps):
    lp = lps.random(seed)
    presolved = Presolved(lp)
    assert not presolved.suspect
    reduced, restored = assert_inverts(lp, presolved, lps)
    assert reduced == pytest.approx(restored)


@pytest.mark.parametrize("seed", range(20))
def test_scaling_is_undone(seed, lps):
    lp = lps.random(seed)
    lp = replace(lp, c=1e3 * lp.c)
    scaled = Scaled(lp, scaling_factors(lp))
    reduced, restored = assert_inverts(lp, scaled, lps)
    assert reduced * scaled.scaling.objective == pytest.approx(restored)


RULES = {
    "empty row and column": program([1, 2], [[0, 0]], [-1], [1], [0, 1], [1, 3]),
    "singleton row": program([1], [[-2]], [-INF], [-6], [0], [INF]),
    "forcing row": program([-1, -3], [[1, 2]], [-INF], [0], [0, 0], [INF, INF]),
    "fixed column": program([1, 1], [[1, 1]], [5], [5], [2, 0], [2, INF]),
    "slack column": program([-1, 0], [[1, 2]], [4], [4], [0, 1], [INF, INF]),
    "free column": program([2, 3, 1], [[1, 1, 1]], [1], [INF], [0, 0, -INF], [INF] * 3),
}


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_solves_its_own_case(rule, lps):
    presolved = Presolved(RULES[rule])
    assert presolved.program.shape == (0, 0)
    reduced, restored = assert_inverts(RULES[rule], presolved, lps)
    assert reduced == pytest.approx(restored)


def test_a_contradiction_or_an_endless_column_is_suspect():
    assert Presolved(program([1, 1], [[1, 1]], [3], [INF], [0, 0], [1, 1])).suspect
    assert Presolved(program([-1, 1], [[1, 1]], [3], [INF], [0, 0], [INF, 1])).suspect

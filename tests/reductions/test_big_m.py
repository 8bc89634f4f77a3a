from dataclasses import replace

import numpy as np
import pytest

from lpnet.reductions.big_m import BigM, derive_total, guess_total
from lpnet.reductions.standard_form import Standardized


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_loose_row_leaves_the_optimum(lps, seed, dense):
    program = Standardized(lps.random(seed, dense)).program
    total = 10 * lps.solve_standard(program).x.sum() + 1
    reduction = BigM(program, total)
    point = lps.solve_standard(reduction.program)
    lps.assert_optimal(program, reduction.restore(point))
    assert point.x[-1] == pytest.approx(total - point.x[:-1].sum())
    assert point.y[-1] == pytest.approx(0, abs=1e-7)


def test_binding_row_shows_in_slack_and_multiplier(lps):
    reduction = BigM(lps.standard([-3, 0], [[1, -1]], [0]), 10.0)
    point = lps.solve_standard(reduction.program)
    assert point.x[-1] == pytest.approx(0)
    assert point.y[-1] == pytest.approx(-1.5)


def test_slack_joins_the_columns_without_entropy(lps):
    program = replace(lps.standard([1, 1], [], []), entropy_free=np.array([True, False]), reg=0.5)
    bounded = BigM(program, 1.0).program
    assert bounded.entropy_free.tolist() == [True, False, True] and bounded.reg == 0.5


@pytest.mark.parametrize("dense", [False, True])
def test_derived_total_is_above_every_feasible_total(lps, dense):
    derived = 0
    for seed in range(150):
        program = Standardized(lps.random(seed, dense)).program
        if (total := derive_total(program)) is not None:
            derived += 1
            largest = lps.solve_standard(replace(program, c=-np.ones(len(program.c)))).x.sum()
            assert largest < total < np.inf
    assert derived >= 15


def test_single_signed_row_bounds_the_sum_not_each_term(lps):
    assert 5 < derive_total(lps.standard(np.ones(100), -np.ones(100), [-5])) < 11


def test_bounds_propagate_along_a_chain(lps):
    A = [[1, 0, 0], [-10, 1, 0], [0, -10, 1]]
    assert derive_total(lps.standard([1, 1, 1], A, [1, 0, 0])) == pytest.approx(2 * 111)


@pytest.mark.parametrize(
    ("A", "b"), [([[1, -1]], [1]), ([[1, 0]], [1]), ([], []), ([[1e-300, 1]], [1e300])]
)
@pytest.mark.parametrize("dense", [False, True])
def test_no_total_without_a_finite_bound(lps, A, b, dense):
    assert derive_total(lps.standard([1, 1], A, b, dense)) is None


@pytest.mark.parametrize("b", [0, -1])
def test_total_is_positive_when_only_zero_or_nothing_is_feasible(lps, b):
    program = lps.standard([1, 1], [[1, 1]], [b])
    assert derive_total(program) > 0 and guess_total(program) > 0


@pytest.mark.parametrize("total", [derive_total, guess_total])
@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_totals_follow_the_units(lps, total, unit):
    A, b = [[1, 2, 0], [1, -1, 3]], np.array([4, 1])
    scaled = total(lps.standard([1, 1, 1], A, unit * b)) / unit
    assert scaled == pytest.approx(total(lps.standard([1, 1, 1], A, b, dense=True)))

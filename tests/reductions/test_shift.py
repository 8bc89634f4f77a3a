from dataclasses import replace

import numpy as np
import pytest

from lpnet.reductions.big_m import BigM
from lpnet.reductions.shift import find_shift, shift_along_total
from lpnet.reductions.standard_form import Standardized


def assert_equivalent(lps, program, shifted):
    assert (shifted.program.c > 0).all()
    point = lps.solve_standard(shifted.program)
    lps.assert_optimal(program, shifted.restore(point))
    value = program.c @ point.x + program.offset
    assert shifted.program.c @ point.x + shifted.program.offset == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("dense", [False, True])
def test_shift_along_own_rows_is_undone(lps, dense):
    found = 0
    for seed in range(120):
        program = Standardized(lps.random(seed, dense)).program
        if shifted := find_shift(program):
            found += 1
            assert_equivalent(lps, program, shifted)
    assert found >= 20


@pytest.mark.parametrize("seed", range(25))
def test_shift_along_the_big_m_row_is_undone(lps, seed):
    program = BigM(Standardized(lps.random(seed)).program, 1e3).program
    assert_equivalent(lps, program, shift_along_total(program))


@pytest.mark.parametrize("seed", range(25))
def test_boxes_always_give_a_shift(lps, seed):
    program = lps.random(seed)
    boxed = replace(program, lower=program.lower.clip(-9), upper=program.upper.clip(None, 9))
    standard = Standardized(boxed).program
    assert_equivalent(lps, standard, find_shift(standard))


def test_positive_costs_are_left_alone(lps):
    program = lps.standard([1e-30, 2], [[1, -1]], [1])
    assert np.array_equal(find_shift(program).program.c, program.c)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_transport_needs_no_new_row(lps, sign, dense):
    A = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    cost = np.subtract.outer(np.arange(4), np.arange(4)).ravel() ** 2
    program = lps.standard(sign * cost, sign * A, sign * np.ones(8), dense)
    assert_equivalent(lps, program, find_shift(program))


@pytest.mark.parametrize("dense", [False, True])
def test_covering_rows_borrow_from_positive_costs(lps, dense):
    program = lps.standard([1e-3, 5, 0, 0], [[1, 2, -1, 0], [30, 1, 0, -1]], [1, 1], dense)
    assert_equivalent(lps, program, find_shift(program))


@pytest.mark.parametrize(
    ("c", "A"), [([1, -1], [[1, -1]]), ([0, 0], [[1, -1]]), ([1, 0], [[1, 0]]), ([-1, 1], [[0, 0]])]
)
@pytest.mark.parametrize("dense", [False, True])
def test_no_shift_where_a_ray_costs_nothing(lps, c, A, dense):
    assert find_shift(lps.standard(c, A, [0], dense)) is None


@pytest.mark.parametrize("seed", range(25))
def test_positivity_survives_costs_of_very_mixed_size(lps, seed):
    rng = np.random.default_rng(seed)
    c = rng.choice([-1, 0, 1], 8) * 10.0 ** rng.integers(-20, 21, 8)
    A = [[*rng.uniform(0.1, 9, 4), 0, 0, 0, 0], [*-rng.random(4), *rng.uniform(0.1, 9, 4)]]
    program = lps.standard(c, A, [1, 1])
    assert (find_shift(program).program.c > 0).all()
    assert (shift_along_total(BigM(program, 1.0).program).program.c > 0).all()


def test_huge_positive_costs_do_not_drown_the_others(lps):
    shifted = find_shift(lps.standard([1e20, 1e20, 1e20, -1, 2], np.ones(5), [1]))
    assert shifted.program.c[4] - shifted.program.c[3] == pytest.approx(3)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_shift_follows_the_units_of_the_costs(lps, unit):
    c = np.array([-2, 0, 3])
    plain, scaled = (lps.standard(k * c, [1, 2, 1], [1]) for k in (1, unit))
    for shift in (find_shift, lambda program: shift_along_total(BigM(program, 9.0).program)):
        np.testing.assert_allclose(shift(scaled).program.c, unit * shift(plain).program.c)

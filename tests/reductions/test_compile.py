import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from lpnet.reductions.compile import compile_program


@pytest.mark.parametrize("big_m", [None, 1e4])
@pytest.mark.parametrize("seed", range(40))
def test_optimum_of_the_form_is_the_users(lps, seed, big_m):
    program = lps.random(seed, dense=seed % 2)
    form = compile_program(program, big_m)
    assert (form.c > 0).all() and form.A.shape == (len(form.b), len(form.c))
    x = lps.solve_standard(replace(lps.standard(form.c, [], []), A=form.A, row_lower=form.b)).x
    rows = LinearConstraint(program.A, program.row_lower, program.row_upper)
    reference = milp(program.c, constraints=rows, bounds=Bounds(program.lower, program.upper))
    expected = program.sense * (reference.fun + program.offset)
    assert form.objective(x) == pytest.approx(expected, abs=1e-6)
    assert min(residual.min(initial=0) for residual in rows.residual(form.recover(x))) > -1e-6


def test_given_big_m_gives_the_papers_problem(lps):
    form = compile_program(lps.standard([-1, 2], [[1, -1]], [3], dense=True), 10)
    assert form.A.tolist() == [[1, -1, 0], [1, 1, 1]] and form.b.tolist() == [3, 10]
    assert form.big_m == 10 and np.ptp(form.shift) == 0
    np.testing.assert_allclose(form.c - form.shift, [-1, 2, 0])
    np.testing.assert_allclose(form.init(0.5), np.exp(-form.c))


def test_printing_lists_the_steps(lps):
    positive = lps.standard([1, 2], [[1, -1]], [3])
    assert compile_program(positive, None).big_m is None
    assert "already positive" in str(compile_program(positive, None))
    assert "as given" in str(compile_program(positive, 5))
    assert "guess" in str(compile_program(replace(positive, c=np.array([1.0, -1.0])), None))
    boxed = replace(positive, upper=np.array([4, np.inf]), sense=-1.0)
    text = str(compile_program(boxed, None))
    assert "negated" in text and "upper bounds given a row and a slack: 1" in text


def test_total_is_derived_where_the_shift_is_out_of_reach(lps):
    chain = np.eye(12) - np.eye(12, k=-1)
    form = compile_program(lps.standard(-np.ones(12), chain, np.ones(12)), None)
    assert "derived" in str(form) and form.big_m > sum(range(13))


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("big_m", [None, 3])
@pytest.mark.parametrize(("m", "n"), [(0, 0), (0, 2), (2, 0)])
def test_empty_programs(lps, m, n, big_m, dense):
    program = replace(lps.standard(np.zeros(n), [], np.zeros(m), dense), offset=4.0)
    form = compile_program(program, big_m)
    assert (form.c > 0).all() and form.A.shape == (len(form.b), len(form.c))
    assert form.recover(form.init(1)).shape == (n,) and form.objective(form.init(1)) == 4


@pytest.mark.parametrize("dense", [False, True])
def test_form_cannot_corrupt_the_program(lps, dense):
    program = lps.standard([1, 2], [[1, 1]], [3], dense)
    form = compile_program(program, None)
    for array in (form.b, form.c, form.shift, *([form.A] if dense else [])):
        with pytest.raises(ValueError, match="read-only"):
            array[...] = 0
    if not dense:
        form.A.data[:] = 0
    assert program.A.sum() == 2
    x = np.ones(2)
    assert not np.shares_memory(form.recover(x), x)


def test_public_members_and_copies(lps):
    form = compile_program(lps.random(3), None)
    public = {name for name in dir(form) if not name.startswith("_")}
    assert public == {"A", "b", "c", "big_m", "shift", "init", "recover", "objective"}
    for twin in (pickle.loads(pickle.dumps(form)), copy.deepcopy(form)):
        assert twin.objective(form.c) == form.objective(form.c) and str(twin) == str(form)


@pytest.mark.parametrize("value", [0, -1, np.inf, np.nan, "1", True])
def test_bad_options_are_named(lps, value):
    program = lps.standard([1], [[1]], [1])
    with pytest.raises((ValueError, TypeError), match="big_m"):
        compile_program(program, value)
    with pytest.raises((ValueError, TypeError), match="reg"):
        compile_program(program, None).init(value)


@pytest.mark.parametrize("x", [[1.0], [[1.0], [2.0]], [1.0, np.nan]])
def test_bad_points_are_refused(lps, x):
    form = compile_program(lps.standard([1, 2], [[1, 1]], [1]), None)
    for method in (form.recover, form.objective):
        with pytest.raises(ValueError, match=r"x (must have shape \(2,\)|contains NaN)"):
            method(x)


def test_start_that_underflows_warns(lps):
    form = compile_program(lps.standard([1e-3, 1], [[1, 1]], [1]), None)
    with pytest.warns(UserWarning, match="underflows to 0 for 1 of 2"):
        form.init(1e-3)

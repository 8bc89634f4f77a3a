"""The dual and the orthogonal basis have the program's optimum, and lead back to it."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import lpnet
from campaign.workloads import fir_filter
from lpnet.backends.dispatch import solve_program
from lpnet.core.settings import Settings
from lpnet.reductions.dual import Dualised
from lpnet.reductions.orthogonal import Orthogonalised


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_the_duals_optimum_is_the_programs_both_ways(lps, seed, dense):
    lp = lps.random(seed, dense)
    dual, own = Dualised(lp), solve_program(lp, Settings("highs"))
    outcome = solve_program(dual.program, Settings("highs"))
    assert outcome.objective == pytest.approx(own.objective, abs=1e-9)
    lps.assert_optimal(lp, dual.restore(outcome.point))
    lps.assert_optimal(dual.program, dual.reduce(own.point))


@pytest.mark.parametrize("rows", [9, 11, 400])
def test_tall_programs_get_every_verdict(rows):
    angles = np.linspace(0, 2 * np.pi, rows, endpoint=False)
    A, free = np.c_[np.cos(angles), np.sin(angles)], (None, None)
    assert lpnet.linprog([-1, 0], A, np.ones(rows), bounds=free).fun == pytest.approx(-1)
    assert lpnet.linprog([-1, 0], A, -np.ones(rows), bounds=free).status == 2
    assert lpnet.linprog([1, 0], np.abs(A), np.ones(rows), bounds=free).status == 3


def test_a_filter_design():
    arguments = fir_filter(0.4)
    assert lpnet.linprog(**arguments).fun == pytest.approx(linprog(**arguments).fun, rel=1e-5)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("split", [False, True])
def test_a_fit_in_powers_is_that_in_chebyshev_polynomials(split, storage):
    t, eye = np.linspace(0, 1, 160), np.eye(160)
    powers, y = np.vander(t, 10), np.abs(t - 0.3)
    bounds = [(None, None)] * 10 + [(0, None)] * 320
    A = np.c_[np.polynomial.chebyshev.chebvander(2 * t - 1, 9), eye, -eye]
    truth = linprog(np.repeat([0, 1], [10, 320]), A_eq=A, b_eq=y, bounds=bounds).fun
    A = np.c_[powers, -powers, eye, -eye] if split else np.c_[powers, eye, -eye]
    c = np.repeat([0, 1], [A.shape[1] - 320, 320])
    res = lpnet.linprog(c, A_eq=storage(A), b_eq=y, bounds=(0, None) if split else bounds)
    assert res.status == 0 and res.fun == pytest.approx(truth, rel=1e-7) and res.nit < 100


def test_the_basis_keeps_each_row_and_the_cost(lps):
    A = np.c_[np.vander(np.linspace(0, 1, 30), 8), np.ones(30)]
    lp = replace(lps.standard(A.T @ np.ones(30), A, np.ones(30), True), lower=np.full(9, -np.inf))
    basis, point = Orthogonalised(lp, np.ones(30)), lps.solve_standard(lps.standard([], [], []))
    z = basis.reduce(point._replace(x=np.arange(9.0)))
    assert basis.program.shape == (30, 8)  # the repeated constant is gone
    assert basis.program.A @ z.x == pytest.approx(A @ np.arange(9.0))
    assert basis.program.c @ z.x == pytest.approx(lp.c @ np.arange(9.0))
    assert A @ basis.restore(z).x == pytest.approx(A @ np.arange(9.0))

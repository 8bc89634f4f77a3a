import csv
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import lpnet
from lpnet.linalg.dense import DenseOperator


def standard(A, b, c, **bounds):
    m = lpnet.Model()
    x = m.var(len(c), **bounds)
    m.add(A @ x == b)
    return m.minimize(c @ x)


def gaussian(m, n, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    return A, A @ rng.random(n), rng.random(n) + 0.1


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_the_polish_gives_the_vertex_with_exact_zeros(storage):
    A, b, c = gaussian(90, 400)
    res, vertex = standard(storage(A), b, c).solve("dln"), linprog(c, A_eq=A, b_eq=b).x
    assert np.array_equal(res.x != 0, vertex != 0)
    assert res.x == pytest.approx(vertex, abs=1e-9)


def test_correlated_columns_defeat_the_pruned_factor_but_not_the_solve():
    rng = np.random.default_rng(1)
    A = rng.random((100, 5)) @ rng.random((5, 600)) + 0.01 * rng.random((100, 600))
    b, c = A @ rng.random(600), rng.random(600)
    assert standard(A, b, c).solve("dln").objective == pytest.approx(
        linprog(c, None, None, A, b).fun
    )


def test_a_tall_dense_program():
    rng = np.random.default_rng(2)
    A, c = rng.standard_normal((1500, 12)), rng.standard_normal(12)
    m = lpnet.Model()
    x = m.var(12, lb=None)
    m.add(A @ x <= 1)
    reference = linprog(c, A, np.ones(1500), bounds=(None, None))
    assert m.minimize(c @ x).solve("dln").x == pytest.approx(reference.x, abs=1e-9)


@pytest.mark.parametrize("huge", [1e9, 1e20])
def test_stand_ins_for_infinity_do_not_drown_the_rest(huge):
    A, b, c = gaussian(6, 14)
    exact = linprog(c, A_eq=A, b_eq=b)
    assert standard(A, b, c, ub=huge).solve("dln").x == pytest.approx(exact.x, abs=1e-10)
    penalised = standard(np.c_[A, np.eye(6)[:, :2]], b, np.r_[c, huge, huge]).solve("dln")
    assert penalised.x == pytest.approx(np.r_[exact.x, 0, 0], abs=1e-10)


def test_a_huge_bound_or_penalty_still_counts_where_it_binds():
    m = lpnet.Model()
    x = m.var(3, ub=[1e12, 1, 1e12])
    m.add(x[0] - x[1] >= 1)
    assert m.maximize(x[0] + x[1]).solve("dln").objective == pytest.approx(1e12 + 1, rel=1e-13)
    m.add(x[1] + x[2] >= 3)
    assert m.minimize(x[0] + x[1] + 1e12 * x[2]).solve("dln").x[2] == pytest.approx(2)


def test_a_small_reg_does_not_underflow():
    A, b, c = gaussian(10, 40)
    res = standard(A, b, c).solve("dln", reg=1e-9)
    assert res.status == "optimal"
    assert res.x == pytest.approx(linprog(c, A_eq=A, b_eq=b).x, abs=1e-6)


def test_under_reg_the_answer_lies_on_the_networks_surface():
    A, b, c = gaussian(10, 40)
    m = standard(A, b, c)
    res = m.solve("dln", reg=0.2)
    y = res.dual(next(iter(m.constraints.values())))
    assert res.x == pytest.approx(np.exp((A.T @ y - c) / 0.2), rel=1e-7)


def test_a_tolerance_below_rounding_stalls_with_a_good_point():
    with pytest.warns(lpnet.ConvergenceWarning, match="stalled"):
        res = standard(*gaussian(5, 12)).solve("dln", tol=1e-30)
    assert res.status == "stalled" and max(res.residuals) < 1e-12


def test_a_solve_loads_no_peer():
    code = """
import sys, lpnet
assert not {"numba", "cvxpy", "scipy.optimize"} & set(sys.modules)
m = lpnet.Model(); x = m.var(2); m.add(x.sum() <= -1)
assert m.solve("dln").status == "infeasible"
assert not {"cvxpy", "ot", "highspy", "networkx", "scipy.optimize"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_netlib(data):
    with open(data / "netlib" / "optima.csv") as file:
        problems = [row for row in csv.DictReader(file) if row["name"] not in ("dfl001", "qap12")]
    for problem in problems:
        res = lpnet.read(data / "netlib" / f"{problem['name']}.mps.gz").solve("dln")
        assert res.status == "optimal", problem["name"]
        assert res.objective == pytest.approx(float(problem["objective"]), rel=1e-7)


def test_a_reg_far_above_the_costs_leaves_only_the_entropy():
    res = standard(np.ones((1, 4)), np.array([8.0]), np.arange(4.0)).solve("dln", reg=1e15)
    assert res.status == "optimal" and res.x == pytest.approx(2)


@pytest.mark.parametrize("kind", ["equations", "inequalities", "boxes"])
def test_stages_on_the_heaviest_columns_reach_the_whole_optimum(kind, monkeypatch):
    widths, narrowed = [], DenseOperator.narrowed
    monkeypatch.setattr(
        DenseOperator, "narrowed", lambda A, kept: widths.append(kept.sum()) or narrowed(A, kept)
    )
    rng = np.random.default_rng(0)
    A, c = rng.random((30, 2000)), rng.standard_normal(2000)
    b, most = A @ rng.random(2000), 1 if kind == "boxes" else None
    m = lpnet.Model()
    x = m.var(2000, ub=most)
    m.add(A @ x <= b if kind == "inequalities" else A @ x == b)
    rows = (A, b) if kind == "inequalities" else (None, None, A, b)
    optimum = linprog(c, *rows, bounds=(0, most)).fun
    assert m.minimize(c @ x).solve("dln").objective == pytest.approx(optimum, rel=1e-9)
    assert 0 < min(widths) <= 200

"""The first-order backends, beyond what the conformance suite asks of every method."""

import csv
import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import lpnet
from lpnet.backends.dln.first_order.form import PaperForm
from lpnet.backends.dln.first_order.stage import Rule, Stage
from lpnet.backends.dln.first_order.updates import HADAMARD, HADAMARD_PLUS, MIRROR
from lpnet.core.program import Point

METHODS = [("dln", "gd"), ("dln", "hadamard"), ("dln", "hadamard+"), ("entropic", "mirror")]
every = pytest.mark.parametrize(("backend", "method"), METHODS)


def problem(m=30, n=90, sparse=False):
    """An LP with an optimum, and costs of both signs."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < (0.15 if sparse else 1))
    return A.T @ rng.standard_normal(m) + rng.random(n), A, A @ rng.random(n)


def model_of(c, A, b):
    model = lpnet.Model()
    x = model.var(len(c))
    model.add(A @ x == b)
    return model.minimize(c @ x)


@every
@pytest.mark.parametrize("sparse", [False, True])
def test_the_optimum_takes_no_factorisation(backend, method, sparse, monkeypatch):
    c, A, b = problem(sparse=sparse)
    for operator in ("dense.DenseOperator", "sparse.SparseOperator"):
        monkeypatch.delattr(f"lpnet.linalg.{operator}.preconditioners")
    res = model_of(c, sp.csr_array(A) if sparse else A, b).solve(backend, method=method)
    assert res.status == "optimal"
    assert res.objective == pytest.approx(linprog(c, A_eq=A, b_eq=b).fun, rel=1e-7)


@every
@pytest.mark.parametrize("reg", [1.0, 0.01])
def test_reg_leaves_no_bias_from_the_step(backend, method, reg):
    model = model_of(*problem())
    res = model.solve(backend, method=method, reg=reg)
    assert res.status == "optimal" and res.check().ok
    assert res.x == pytest.approx(model.solve("dln", reg=reg, tol=1e-11).x, abs=1e-5)


@pytest.mark.parametrize("update", [MIRROR, HADAMARD, HADAMARD_PLUS])
def test_a_stage_starts_at_the_papers_alpha_and_keeps_to_its_surface(update, lps):
    c, A, b = problem()
    form, t = PaperForm(lps.standard(np.abs(c), A, b, dense=True)), 0.5
    stage = Stage(form, Rule(update, 1.79), Point(np.ones(90), np.zeros(30)), form.c, t, 0.01)
    assert stage.point().x == pytest.approx(np.exp(-t * form.c))
    first = stage.error
    stage.train(10, 0.0)
    biased = stage.error
    stage.remove_bias()
    x, y = stage.point()
    assert np.log(x) == pytest.approx(t * (form.A.rmatvec(y) - form.c), abs=1e-10)
    assert stage.error < 0.1 * first
    assert (stage.error == pytest.approx(biased, rel=1e-6)) == (update == MIRROR)


def test_negative_costs_are_shifted_along_a_big_m_row(lps):
    form = PaperForm(lps.standard(*problem()))
    assert form.A.shape == (31, 91) and form.b[-1] == form.total and form.c.min() > 0


@every
def test_a_guessed_m_that_is_too_small_grows(backend, method):
    model = lpnet.Model()
    x = model.var(2)
    model.add(np.array([[1, -1], [-1, 1.0001]]) @ x <= [1, 1])
    res = model.maximize(x.sum()).solve(backend, method=method)
    assert res.status == "optimal" and res.x == pytest.approx([20_001, 20_000], rel=1e-3)


@every
@pytest.mark.parametrize("max_iter", [0, 1, 49, 51, 137])
def test_max_iter_is_exact(backend, method, max_iter):
    with pytest.warns(lpnet.ConvergenceWarning, match="iteration_limit"):
        res = model_of(*problem()).solve(backend, method=method, max_iter=max_iter)
    assert res.iterations == max_iter and np.isfinite(res.x).all()


def test_max_iter_counts_the_search_for_a_ray():
    c, A, b = problem()
    model = model_of(-np.abs(c), A, b)
    whole = model.solve("entropic", method="mirror")
    assert whole.status == "unbounded"
    searching = [p.iteration for p in whole.history if math.isnan(p.objective)]
    with pytest.warns(lpnet.ConvergenceWarning):
        res = model.solve("entropic", method="mirror", max_iter=searching[0] + 1)
    assert res.iterations == searching[0] + 1


def test_a_callback_is_heard_within_a_few_steps():
    with pytest.warns(lpnet.ConvergenceWarning, match="interrupted"):
        res = model_of(*problem()).solve("entropic", callback=lambda p: p.iteration >= 100)
    assert 100 <= res.iterations < 150


def test_a_tolerance_out_of_reach_ends_stalled_with_the_best_point():
    with pytest.warns(lpnet.ConvergenceWarning, match="stalled"):
        res = model_of(*problem(5, 12)).solve("dln", method="gd", tol=1e-30)
    assert res.status == "stalled" and max(res.residuals) < 1e-11


@every
@pytest.mark.parametrize("name", ["afiro", "adlittle", "blend", "recipe", "boeing2"])
def test_netlib(backend, method, name, data):
    with open(data / "netlib" / "optima.csv") as file:
        optimum = next(float(r["objective"]) for r in csv.DictReader(file) if r["name"] == name)
    res = lpnet.read(data / "netlib" / f"{name}.mps.gz").solve(backend, method=method)
    assert res.status == "optimal" and res.objective == pytest.approx(optimum, rel=1e-7)


@every
@pytest.mark.parametrize(("cost", "optimum"), [(-1e12, -1.06e13), (1e20, -126.0)])
def test_one_huge_cost_does_not_derail_training(backend, method, cost, optimum):
    model = lpnet.Model()
    x = model.var(4)
    model.add(np.array([[3, 2, 1, 4], [1, 4, 2, 1], [2, 1, 5, 3]]) @ x <= [41, 37, 53])
    res = model.minimize(np.array([-7, -9, cost, -6]) @ x).solve(backend, method=method)
    assert res.status == "optimal" and res.objective == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("name", ["bgprtr", "forest6"])
def test_infeasibility_is_proved_long_before_patience_runs_out(name, data):
    res = lpnet.read(data / "netlib-infeasible" / f"{name}.mps.gz").solve("dln", method="gd")
    assert res.status == "infeasible" and res.iterations < 20_000

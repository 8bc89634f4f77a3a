"""Computed, rounded and badly weighted programs have the answers of the clean ones."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog as highs

import lpnet
from campaign import linear

STORAGES = pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
printed = np.vectorize(lambda value: float(f"{value:.9g}"))


def solved(optimum, *args, rel=1e-7, **data):
    res = lpnet.linprog(*args, **data)
    assert res.status == 0 and res.fun == pytest.approx(optimum, rel=rel, abs=0)
    return res


@STORAGES
@pytest.mark.parametrize("noise", [1e-17, -3e-15, 1e-11, 1e-9])
def test_two_entries_of_noise(storage, noise):
    A = storage(np.array([[noise, 3, 0], [noise, -2, 1], [1, 0, 0]]))
    solved(-12, [-1, -3, 2], A, [8, 6, 4], bounds=(0, 10))


@STORAGES
def test_noise_forces_no_variable_and_stops_no_ray(storage):
    A = storage(np.array([[1, 1e-17], [1, 1]]))
    solved(-5, [0, -1], A, [0, 5])
    assert lpnet.linprog([0, -1], storage(np.array([[1, 1e-17], [1, -1]])), [1, 5]).status == 3
    assert lpnet.linprog([1, 1], storage(np.array([[1, -1e-17], [1, -1]])), [-1, 5]).status == 2


def test_noise_in_a_side_or_a_cost_is_no_verdict():
    solved(-5, [1, -1], [[1, 0], [1, 1]], [-1e-17, 5])
    solved(-5, [-1, -1e-17], [[1, 0], [1, -1]], [5, 9])


@STORAGES
def test_the_one_beside_a_big_m_is_no_noise(storage):
    A = storage(np.array([[1, -1e13, 0], [1, 0, 1]]))
    solved(-7, [-2, 0, -1], A, [0, 7], bounds=[(0, None), (0, 0), (0, None)])


@STORAGES
def test_a_column_of_noise_with_bounds_is_solved(storage):
    A = storage(np.array([[1, 2, 1e-17], [3, 1, -2e-17]]))
    solved(-14, [-1, -1, -1], A, [6, 8], bounds=(0, 10))
    assert lpnet.linprog([-1, -1, -1], A, [6, 8], bounds=(0, 10)).x == pytest.approx([2, 2, 10])
    solved(-10, [1, 1, -1], abs(A), [0, 8], bounds=(0, 10))


@STORAGES
@pytest.mark.parametrize("rate", [0.1, 0.7])
def test_leaky_store(storage, rate):
    steps = np.arange(96)
    kept = np.tril(rate ** np.abs(steps[:, None] - steps))
    price = 2 + np.sin(steps / 4) + np.random.default_rng(0).random(96)
    c, A = np.r_[price, -0.9 * price], np.block([[kept, -kept], [-kept, kept]])
    b = np.repeat([5.0, 0.0], 96)
    solved(highs(c, A, b, bounds=(0, 2)).fun, c, storage(A), b, bounds=(0, 2))


@pytest.mark.parametrize("rate", [0.5, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_costs_that_decay_far_below_rounding(seed, rate):
    eye, income = np.eye(100), np.random.default_rng(seed).random(100)
    c, A = np.r_[-(rate ** np.arange(100)), 0 * income], np.c_[eye, eye - 1.05 * np.eye(100, k=-1)]
    # Saving never pays, so each income is consumed at once.
    solved(c[:100] @ income, c, A_eq=A, b_eq=income, bounds=[(0, 2)] * 100 + [(0, None)] * 100)


def test_the_tails_of_a_blurred_signal_are_not_infeasible():
    A = np.exp(-(np.subtract.outer(np.arange(22), np.arange(22)) ** 2) / 2)
    x = np.zeros(22)
    x[[3, 9]] = 0.7, 0.4
    solved(1.1, np.ones(22), A_eq=A, b_eq=A @ x)


@pytest.mark.parametrize("cut", [printed, np.float32])
@pytest.mark.parametrize("seed", range(4))
def test_dependent_equations_have_the_precision_they_came_with(seed, cut):
    rng = np.random.default_rng(seed)
    exact, x = rng.standard_normal((20, 6)) @ rng.standard_normal((6, 30)), rng.random(30)
    c, m = rng.random(30), lpnet.Model()
    z = m.var(30, 0, 1)
    m.add(cut(exact) @ z == cut(exact @ x))
    res = m.minimize(c @ z).solve("dln")
    assert res.status == "optimal" and res.check()
    assert max(res.residuals) <= (1e-8 if cut is printed else 1e-6)
    truth = highs(c, A_eq=exact, b_eq=exact @ x, bounds=(0, 1)).fun
    assert res.objective == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(
    ("third", "tol", "status"),
    [(0.333333333, 1e-8, 0), (0.333333, 1e-8, 2), (0.333333, 1e-5, 0), (0.333, 1e-5, 2)],
)
def test_infeasible_needs_a_margin_above_the_tolerance(third, tol, status):
    for A in ([[-1, -1, -1]], [[-1, -1, -1], [1, 2, 3]]):  # a network, and no network
        b, options = [-1, 9][: len(A)], {"tol": tol}
        assert lpnet.linprog([1, 2, 3], A, b, bounds=(0, third), options=options).status == status


def test_the_result_names_the_method_that_took_over():
    m = lpnet.Model()
    x = m.var((3, 3))
    m.add(x.sum(axis=0) >= np.float32(1 / 3))
    m.add(x.sum(axis=1) <= np.float32([0.1, 0.2, 0.6999999]))
    res = m.minimize(x[0].sum() + 2 * x[1:].sum()).solve()
    assert (res.status, res.backend, res.method) == ("optimal", "barrier", "predictor-corrector")
    assert res.objective == pytest.approx(1.9, rel=1e-6)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("gates", "inputs"), [(200, 2), (1500, 2), (20_000, 1)])
def test_chains_of_implications(gates, inputs, order):
    k, n = np.arange(gates), gates + inputs
    columns = np.c_[(k // inputs * inputs)[:, None] + np.arange(inputs), k + inputs]
    entries = np.tile([1.0] * inputs + [-1.0], gates)
    A = sp.csr_array((entries, (np.repeat(k, inputs + 1), columns.ravel())))[::order]
    bounds = [(1, 1)] * inputs + [(0, 1)] * gates
    solved(n, np.ones(n), A, np.full(gates, inputs - 1), bounds=bounds)


@pytest.mark.parametrize("seed", range(8))
def test_weights_that_span_eight_orders(seed):
    rng = np.random.default_rng(seed)
    A, signal = rng.standard_normal((40, (20, 80)[seed % 2])), rng.standard_normal(80)
    signal = (signal * (rng.random(80) < 0.15))[: A.shape[1]]
    weights = 1 / (1e-8 + np.abs(signal + 1e-10 * rng.standard_normal(len(signal))))
    x = cp.Variable(len(signal))
    problem = cp.Problem(cp.Minimize(weights @ cp.abs(x)), [A @ x == A @ signal])
    problem.solve(solver=lpnet.CvxpySolver())
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(weights @ np.abs(signal), rel=1e-7)


def test_reweighted_l1_under_inequalities():
    rng = np.random.RandomState(1)
    A = rng.randn(100, 50)
    b, x, w = A @ rng.randn(50) + rng.random_sample(100), cp.Variable(50), np.ones(50)
    for _ in range(9):
        problem = cp.Problem(cp.Minimize(w @ cp.abs(x)), [A @ x <= b])
        problem.solve(solver=lpnet.CvxpySolver())
        assert problem.status == "optimal"
        assert problem.value == pytest.approx(highs(np.tile(w, 2), np.c_[A, -A], b).fun, rel=1e-5)
        problem.solve(solver=cp.CLARABEL)
        w = 1 / (1e-8 + np.abs(x.value))


def test_a_row_of_rounding_counts_and_is_named():
    A, b = np.array([[1, 1, 1], np.sin(np.pi * np.arange(1, 4))]), np.array([1.0, 0.0])
    with pytest.warns(UserWarning, match="row 1 of A_eq: tiny"):
        assert lpnet.linprog([1, 2, 3], A_eq=A, b_eq=b).fun == pytest.approx(4 / 3)
    m = lpnet.Model()
    x = m.var(3)
    m.add(A @ x == b, name="seen")
    with pytest.warns(UserWarning, match=r"constraint seen\[1\]: tiny"):
        m.minimize(np.array([1, 2, 3]) @ x).solve()


def test_a_tiny_row_that_is_idle_or_merely_small_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solved(-2, [-1, -2], [[1, 1], [1e-16, 1e-16]], [1, 5e-16])
        solved(-1.5, [-1, -2], [[1, 1], [0, 2e-10]], [1, 1e-10])


def test_a_stall_says_what_was_reached_and_what_to_try():
    rng = np.random.default_rng(0)
    A, m = rng.standard_normal((10, 30)), lpnet.Model()
    x = m.var(30)
    m.add(A @ x == A @ rng.random(30))
    m.minimize(rng.random(30) @ x)
    with pytest.warns(lpnet.ConvergenceWarning, match="'stalled'.*objective.*Try tol=") as caught:
        res = m.solve(tol=1e-20)
    message = str(caught[0].message)
    assert f"{res.objective:.10g}" in message
    assert m.solve(tol=float(message.split("Try tol=")[1].split(",")[0])).status == "optimal"


def test_a_check_without_the_rounding_still_fails_a_wrong_answer():
    m = lpnet.Model()
    x = m.var(3, 0, 10)
    m.add(np.array([[1e-17, 3, 0], [1e-17, -2, 1], [1, 0, 0]]) @ x <= [8, 6, 4])
    m.minimize(np.array([-1, -3, 2]) @ x)
    assert m.solve().check()
    with pytest.warns(lpnet.ConvergenceWarning):
        assert not m.solve(max_iter=0).check()


@pytest.mark.parametrize(
    ("seed", "rows", "backend"),
    [
        *((seed, 150, "auto") for seed in (89, 1841, 1937, 2741, 11417)),  # noise in mixed units
        (405, 150, "dln"),  # rounded rows, one of them nearly dependent
        (200315, 400, "dln"),  # weights of 1e8 on degenerate rows
        (301429, 400, "barrier"),  # masses far below the others' rounding
    ],
)
def test_hard_draws_of_the_campaign(seed, rows, backend):
    _, lp = linear.draw(seed, rows)
    assert linear.fault(lp, *linear.solve(lp, seed % 2 == 1, backend)) is None

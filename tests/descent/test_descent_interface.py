"""Each update and step rule against its formula, and how a descent starts, ends and refuses."""

import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import kl_div

from lpnet import ConvergenceWarning
from lpnet.descent import minimize, solve_system

RNG = np.random.default_rng(0)
A = RNG.standard_normal((5, 12))
B, X0 = A @ RNG.random(12), RNG.uniform(0.1, 1, 12)
FACTORS = {
    "gd": lambda s: (1 - s / 2) ** 2,
    "mirror": lambda s: np.exp(-s),
    "hadamard": lambda s: (1 - s / 2) ** 2,
    "hadamard+": lambda s: 1 - s + s**2,
}


def loss(x):
    return np.sum((A @ x - B) ** 2) / 2


def gradient(x):
    return A.T @ (A @ x - B)


@pytest.mark.parametrize("method", FACTORS)
@pytest.mark.parametrize("step", ["polyak", "safe", "backtracking", 0.003])
@pytest.mark.parametrize("size", [1e-4, 1.0])
def test_steps_follow_their_formulas(method, step, size):
    x, losses, alpha, factor = size * X0, [], math.inf, FACTORS[method]
    for _ in range(8):
        losses.append(loss(x))
        g = gradient(x)
        top = np.abs(g).max()
        if step == "polyak":
            alpha = min(loss(x) / (x @ g**2), 1.79 / top)
        elif step == "safe":
            alpha = 4 * min(1 / (4 * top), 1 / (5 * np.linalg.norm(A, 2) ** 2 * x.max()))
        elif step == "backtracking":
            alpha = min(2 * alpha, 1.79 / top)
            while True:
                new = x * factor(alpha * g)
                if alpha * np.sum((A @ (new - x)) ** 2) / 2 <= kl_div(x, new).sum():
                    break
                alpha /= 2
        else:
            alpha = 4 * step if method == "gd" else step
        x = x * factor(alpha * g)
    run = solve_system(A, B, size * X0, method=method, step=step, max_iter=8)
    assert run.x == pytest.approx(x, rel=1e-9, abs=0)
    assert run.loss == pytest.approx([*losses, loss(x)], rel=1e-9)
    assert (run.iterations, run.status) == (8, "iteration_limit")


@pytest.mark.parametrize("shape", [(40, 90), (90, 40), (1, 3)])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("unit", [1e-20, 1.0])
def test_the_safe_step_knows_the_norm_and_scales_only_its_second_term(shape, signed, unit):
    M, x = unit * np.random.default_rng(1).standard_normal(shape), np.ones(shape[1])
    b = M @ (0.01 * x if signed else 1.01 * x)
    g = M.T @ ((0 if signed else M @ x) - b)
    for scale in (2.0, 1e9):
        L = (1 + signed) * np.linalg.norm(M, 2) ** 2
        eta = min(1 / (4 * np.abs(g).max()), scale / (5 * L))
        moved = (1 - 2 * eta * g) ** 2 - ((1 + 2 * eta * g) ** 2 if signed else 1)
        run = solve_system(
            M, b, x, method="gd", step="safe", step_scale=scale, signed=signed, max_iter=1
        )
        assert run.x - (not signed) == pytest.approx(moved, rel=1e-5)


def test_minimize_takes_half_of_polyaks_step_and_keeps_the_shape():
    g = gradient(X0)
    run = minimize(
        lambda x: loss(x.ravel()) + 2,
        lambda x: gradient(x.ravel()).reshape(3, 4),
        X0.reshape(3, 4),
        f_star=2,
        max_iter=1,
    )
    assert run.x == pytest.approx((X0 * np.exp(-loss(X0) / (2 * X0 @ g**2) * g)).reshape(3, 4))
    assert run.loss[0] == loss(X0) + 2


@pytest.mark.parametrize(
    "form", [sp.csr_matrix, sp.coo_array, sp.lil_array, aslinearoperator, np.asfortranarray, list]
)
@pytest.mark.parametrize("step", ["polyak", "safe"])
def test_every_kind_of_matrix_gives_the_same_run(form, step):
    expected = solve_system(A, B, X0, step=step, max_iter=15).x
    assert solve_system(form(A), B, X0, step=step, max_iter=15).x == pytest.approx(expected)


@pytest.mark.parametrize("method", FACTORS)
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("x0", [1e-32, 1e-250])
def test_tiny_starts_work(method, signed, x0):
    M = np.random.default_rng(2).standard_normal((12, 16))
    z = np.zeros(16)
    z[[2, 7]] = 1.0, -2.0 if signed else 2.0
    run = solve_system(M, M @ z, x0, method=method, signed=signed, max_iter=20_000, tol=1e-4)
    assert run.status == "optimal" and run.x == pytest.approx(z, abs=2e-3)


def test_a_step_costs_one_product_each_way():
    calls = []
    counted = LinearOperator(
        A.shape,
        lambda x: calls.append("A") or A @ x,
        lambda y: calls.append("T") or y @ A,
        dtype=float,
    )
    solve_system(counted, B, X0, max_iter=7)
    assert (calls.count("A"), calls.count("T")) == (8, 7)


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e15])
def test_tol_is_relative_and_stops_at_once(unit):
    run = solve_system(A, unit * B, unit * X0, tol=1e-6)
    goal = (1e-6 * unit) ** 2 * (B @ B) / 2
    assert run.status == "optimal" and run.loss[-1] <= goal < run.loss[:-1].min()


def test_zeros_stay_and_inputs_are_neither_changed_nor_kept():
    x0 = np.r_[0.0, X0[1:]]
    before = [v.copy() for v in (A, B, x0)]
    assert solve_system(A, B, x0, max_iter=5).x[0] == 0
    assert all(map(np.array_equal, before, (A, B, x0)))
    run = solve_system(A, B, x0, max_iter=0)
    assert not np.shares_memory(run.x, x0)
    assert np.array_equal(pickle.loads(pickle.dumps(run)).x, x0)


def test_unfinished_runs_say_why():
    with pytest.warns(ConvergenceWarning, match="iteration_limit"):
        assert solve_system(A, B, X0, max_iter=3, tol=1e-9).iterations == 3
    for method in FACTORS:
        with pytest.warns(ConvergenceWarning, match="diverged"):
            run = solve_system(A, B, X0, method=method, step=50)
        assert run.status == "stalled" and np.isfinite(run.x).all() and np.isfinite(run.loss).all()
    with pytest.warns(ConvergenceWarning, match="gradient vanished"):
        assert solve_system([[1], [1]], [0, 2], 1.0).status == "stalled"


def test_ctrl_c_keeps_the_last_iterate(monkeypatch):
    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -math.inf)
    seen = []

    def impatient(x):
        seen.append(x)
        if len(seen) == 4:
            raise KeyboardInterrupt
        return gradient(x)

    with pytest.warns(ConvergenceWarning, match="interrupted"):
        run = minimize(loss, impatient, X0)
    assert (run.status, run.iterations) == ("interrupted", 3) and np.array_equal(run.x, seen[-1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": A[0]}, "A must be a matrix"),
        ({"A": A * np.nan}, "A contains NaN"),
        ({"b": B[1:]}, "one entry for each row"),
        ({"x0": X0[1:]}, "one entry for each column"),
        ({"x0": -X0}, "x0 must not be negative"),
        ({"x0": 0}, "all zero"),
        ({"x0": 1e300}, "loss at x0 is not finite"),
        ({"method": "adam"}, "method must be one of"),
        ({"step": "big"}, "step must be"),
        ({"step": 0}, "step must be a positive"),
        ({"step_scale": 30}, "only to step='safe'"),
        ({"signed": "no"}, "signed must be"),
        ({"max_iter": -1}, "max_iter must be"),
        ({"max_iter": None}, "max_iter must be"),
        ({"tol": -1}, "tol must be"),
    ],
)
def test_solve_system_names_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve_system(**{"A": A, "b": B, "x0": X0, **change})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": 3}, "f must be a function"),
        ({"f": gradient}, "must be one number"),
        ({"f": lambda x: np.nan}, "contains NaN"),
        ({"gradient": lambda x: x[1:]}, "shape of x0"),
        ({"f_star": 1e6}, "not the least value"),
    ],
)
def test_minimize_names_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(**{"f": loss, "gradient": gradient, "x0": X0, **change})


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_a_loss_that_no_float_holds_is_not_taken_for_zero(unit):
    with pytest.raises(ValueError, match="scale A and b"):
        solve_system([[unit, unit]], [3 * unit], 1.0, tol=1e-6)

"""Random hard problems, units, stopping and side effects, for `basis_pursuit` and `nnls`."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from recovery_trials import FORMS, nnls_trial, pursuit_trial
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from threadpoolctl import threadpool_info

import lpnet
from lpnet.backends.recovery import matrix as subsystem
from lpnet.backends.recovery.matrix import as_source

both = pytest.mark.parametrize("solve", [lpnet.basis_pursuit, lpnet.nnls])
forms = pytest.mark.parametrize("form", FORMS)


def system(solve):
    """A problem with one optimum, which takes many steps."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 120) if solve is lpnet.basis_pursuit else (120, 100))
    return A, rng.standard_normal(len(A))


@pytest.mark.parametrize("trial", [pursuit_trial, nnls_trial])
def test_random_hard_problems(trial):
    assert {trial(seed) for seed in range(90)} <= {"optimal", "infeasible"}


def test_an_ill_conditioned_operator_is_proved_inconsistent():
    assert pursuit_trial(6994) == "infeasible"


@pytest.mark.parametrize("seed", [500632, 500914, 500980, 600634, 600776, 602371, 602447])
def test_an_operator_in_mixed_units_is_proved_inconsistent(seed):
    assert pursuit_trial(seed, aslinearoperator) == "infeasible"


@forms
def test_a_huge_column_excuses_no_error_in_a_row(form):
    A, b = np.array([[1e4, 1e-4], [1e4, 0], [0, 1e-4]]), np.array([2.001, 1, 1])
    res = lpnet.basis_pursuit(form(A), b)
    assert res.status == "infeasible"
    np.testing.assert_allclose(res.ray, [1, -1, -1])


def test_an_operators_terms_are_never_overrated():
    rng = np.random.default_rng(0)
    row, column = 10 ** rng.uniform(-4, 4, (2, 30))
    A = rng.standard_normal((30, 30)) * row[:, None] * column
    source = as_source(aslinearoperator(A))
    for sized, M, v in ((source.sized_matvec, A, 1 / column), (source.sized_rmatvec, A.T, 1 / row)):
        share = sized(v)[1] / (np.abs(M) @ v)
        assert share.min() > 0.01 and share.max() <= 1


@both
@forms
@pytest.mark.parametrize("size", [1e-15, 1.0, 1e15])
def test_order_and_units_change_nothing(solve, form, size):
    (A, b), rng = system(solve), np.random.default_rng(1)
    rows, columns = map(rng.permutation, A.shape)
    row, column = (10 ** rng.uniform(-4, 4, count) for count in A.shape)
    if solve is lpnet.nnls:
        row, options = np.ones(len(b)), {}
    else:
        column, options = np.ones(len(column)), {"weights": 1 / size}
    changed = A[rows][:, columns] * row[:, None] * column
    res = solve(form(changed), b[rows] * row * size, **options)
    assert res.status == "optimal"
    np.testing.assert_allclose(res.x * column / size, solve(A, b).x[columns], atol=1e-6)


def watched(A, on_product):
    def product(M):
        return lambda v: on_product() or M @ v

    return LinearOperator(A.shape, product(A), product(A.T), dtype=float)


@both
@pytest.mark.parametrize("limit", [30, 60, 100])
def test_a_time_limit_is_met_within_a_few_products(solve, limit, monkeypatch):
    """The clock counts products. Beyond the limit, they only size up A and judge the last point."""
    (A, b), products = system(solve), []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(products)))
    with pytest.warns(lpnet.ConvergenceWarning):
        res = solve(watched(A, lambda: products.append(None)), b, time_limit=limit)
    assert res.status == "time_limit" and len(products) <= limit + 16
    assert 1e-8 < max(res.residuals) < np.inf


@both
def test_ctrl_c_inside_a_step_keeps_the_best_point(solve, monkeypatch):
    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
    (A, b), countdown = system(solve), iter(range(80, -100, -1))

    def interrupt():
        if not next(countdown):
            raise KeyboardInterrupt

    with pytest.warns(lpnet.ConvergenceWarning):
        res = solve(watched(A, interrupt), b)
    assert res.status == "interrupted" and np.linalg.norm(A @ res.x - b) < np.linalg.norm(b)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_gram_matrix_made_in_interruptible_runs_is_whole(order, monkeypatch):
    monkeypatch.setattr(subsystem, "_FLOPS_AT_ONCE", 1)
    B = np.array(np.random.default_rng(0).random((700, 5)), order=order)
    np.testing.assert_allclose(subsystem._gram(B), np.tril(B.T @ B))


@both
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_threads_give_the_same_answer_and_settings_are_left_as_found(solve, form):
    def settings():
        pools = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        return pools, np.geterr(), np.random.get_state()[1].tolist()  # noqa: NPY002

    A, b = system(solve)
    alone, before = solve(form(A), b).x, settings()
    with ThreadPoolExecutor(3) as pool:
        for res in pool.map(solve, [form(A)] * 6, [b] * 6):
            np.testing.assert_array_equal(res.x, alone)
    assert settings() == before


@both
def test_an_operator_that_writes_to_its_argument_or_reuses_its_result_does_no_harm(solve):
    A, b = system(solve)

    def careless(M):
        out = np.empty(len(M))

        def product(v):
            out[:], v[:] = M @ v, np.nan
            return out

        return product

    res = solve(LinearOperator(A.shape, careless(A), careless(A.T), dtype=float), b)
    np.testing.assert_allclose(res.x, solve(A, b).x, atol=1e-6)

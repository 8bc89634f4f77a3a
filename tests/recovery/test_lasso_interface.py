"""Arguments, warm starts, stopping and results of `lasso`, and of `basis_pursuit` with `sigma`."""

import copy
import pickle
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lpnet
from lpnet.backends.recovery.lasso.path import Start

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 80)), RNG.standard_normal(30)


def lasso(A=A, b=B, level=0.5, **options):
    return lpnet.lasso(A, b, level, **options)


def denoise(A=A, b=B, level=0.5, **options):
    return lpnet.basis_pursuit(A, b, sigma=level, **options)


both = pytest.mark.parametrize("solve", [lasso, denoise])
STORED = np.array, np.asfortranarray, np.float32, sp.csc_array, sp.csr_matrix, sp.coo_array


@both
@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"level": -1}, ValueError, "(penalty|sigma) must be 0 or more"),
        ({"level": np.nan}, ValueError, "(penalty|sigma) contains NaN"),
        ({"level": np.inf}, ValueError, "(penalty|sigma) must be finite"),
        ({"level": [1, 2]}, TypeError, "(penalty|sigma) must be one number"),
        ({"level": None}, TypeError, "(penalty|sigma) must hold real numbers"),
        ({"weights": [1, -1]}, ValueError, "negative at index 1"),
        ({"weights": [1, 1, 1]}, ValueError, "each column of A"),
        ({"nonneg": "yes"}, TypeError, "nonneg"),
        ({"A": np.array([[1, np.nan], [0, 1]])}, ValueError, r"A contains NaN at index \(0, 1\)"),
        ({"A": np.float32([[1, 0], [np.inf, 1]])}, ValueError, r"infinite at index \(1, 0\)"),
        ({"A": [[1j, complex(0, np.nan)], [0, 1]]}, ValueError, r"NaN at index \(0, 1\)"),
        ({"A": LinearOperator((2, 2), lambda v: v)}, TypeError, "without rmatvec"),
        ({"b": [1j, 2, 3]}, ValueError, r"b must have shape \(2,\)"),
        ({"b": pd.Series([1, 1], ["s", "r"])}, ValueError, "another order"),
        ({"warm_start": [1, np.nan]}, ValueError, "warm_start contains NaN"),
        ({"warm_start": lpnet.Model().solve()}, TypeError, "warm_start must be a result of"),
        ({"backend": "flow"}, ValueError, "no backend 'flow'"),
        ({"reg": 0.1}, ValueError, "does not take reg"),
    ],
)
def test_bad_input_is_named(solve, changes, error, words):
    with pytest.raises(error, match=words):
        solve(**{"A": pd.DataFrame(np.eye(2), ["r", "s"]), "b": [1, 1]} | changes)


@both
@pytest.mark.parametrize(
    ("form", "options", "names"),
    [
        (np.array, {}, ("lasso", "active-set")),
        (aslinearoperator, {"level": 4}, ("lasso", "conjugate-gradient")),
        (np.array, {"backend": "dln"}, ("dln", "gauss-newton")),
        (aslinearoperator, {"method": "gauss-newton"}, ("dln", "gauss-newton")),
    ],
)
def test_the_result_names_what_ran(solve, form, options, names, capsys):
    res = solve(form(A), verbose=True, **options)
    assert (res.status, res.backend, res.method) == ("optimal", *names)
    assert "/".join(names) in capsys.readouterr().out


@both
@pytest.mark.parametrize("form", [*STORED, lambda A: A + 0.5j * A[:, ::-1]])
def test_results_own_their_data_and_survive_copying(solve, form):
    given, b = form(A), B.copy()
    res = solve(given, b)
    given *= 2
    b[:], res.x[:], res.dual[:] = 0, -1, -1
    for twin in (copy.deepcopy(res), pickle.loads(pickle.dumps(res))):
        assert twin.x.tolist() == solve(form(A)).x.tolist()
        assert twin.dual.tolist() == res.dual.tolist()
    assert twin.check().ok and solve(form(A), warm_start=twin).iterations <= 1


@both
@pytest.mark.parametrize("backend", ["auto", "dln"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_path_by_warm_starts_is_right_and_shorter(solve, backend, form):
    res, given, steps = None, form(A), np.zeros(2)
    for level in [*np.geomspace(3, 0.3, 8), 1, 2]:
        res, cold = (solve(given, B, level, backend=backend, warm_start=w) for w in (res, None))
        np.testing.assert_allclose(res.x, cold.x, atol=1e-5)
        steps += res.iterations, cold.iterations
    assert steps[0] < steps[1]


@both
@pytest.mark.parametrize("form", [*STORED, pd.DataFrame, lambda A: A + 0.5j * A[:, ::-1]])
def test_a_warm_start_shares_the_copy_of_a_only_while_it_is_unchanged(solve, form):
    given = form(A.copy())
    first = solve(given)
    assert solve(given, level=0.4, warm_start=first)._data[0] is first._data[0]
    j = np.flatnonzero(first.x)[0]
    if sp.issparse(given):
        given.data[given.data == A[3, j]] += 1
    else:
        getattr(given, "iloc", given)[3, j] += 1
    second = solve(given, warm_start=first)
    np.testing.assert_allclose(second.x, solve(given).x, atol=1e-8)
    assert np.abs(second.x - first.x).max() > 1e-3 and first.check().ok


@both
def test_any_start_leads_to_the_optimum(solve):
    infeasible = lpnet.basis_pursuit(np.zeros((30, 80)), B, sigma=1)
    starts = [1e9 * np.ones(80), np.linalg.lstsq(A, B)[0], -solve().x, solve().x, infeasible]
    starts += [lasso(b=-B), denoise(A[:9], B[:9]), lpnet.basis_pursuit(A, B)]
    for start in starts:
        res = solve(nonneg=True, warm_start=start, level=2)
        np.testing.assert_allclose(res.x, solve(nonneg=True, level=2).x, atol=1e-8)
    with pytest.raises(ValueError, match="80 columns, but A has 5"):
        solve(A[:, :5], warm_start=res)


@pytest.mark.parametrize(("form", "b"), [(np.array, B), (aslinearoperator, A[:, :6].sum(axis=1))])
def test_a_warm_start_without_noise(form, b):
    cold = lpnet.basis_pursuit(form(A), b)
    warm = lpnet.basis_pursuit(form(A), 1.5 * b, warm_start=cold)
    assert warm.iterations == 1 < cold.iterations
    np.testing.assert_allclose(warm.x, 1.5 * cold.x, atol=1e-8)
    other = lpnet.basis_pursuit(form(A), B[::-1], warm_start=cold)
    assert other.objective == pytest.approx(lpnet.basis_pursuit(A, B[::-1]).objective)


def test_threads_may_share_a_warm_start():
    first, levels = lasso(level=3), np.geomspace(2, 0.01, 12)
    with ThreadPoolExecutor(3) as pool:
        results = pool.map(lambda level: lasso(level=level, warm_start=first), levels)
    for res, level in zip(results, levels, strict=True):
        np.testing.assert_allclose(res.x, lasso(level=level).x, atol=1e-8)


@both
@pytest.mark.parametrize("backend", ["auto", "dln"])
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 0}, "iteration_limit"),
        ({"max_iter": 1}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda progress: True}, "interrupted"),
    ],
)
def test_a_stopped_solve_keeps_a_point_and_says_so(solve, backend, options, status):
    with pytest.warns(lpnet.ConvergenceWarning):
        res = solve(level=0.1, backend=backend, **options)
    assert res.status == status and res.x.shape == (80,) and 1e-8 < max(res.residuals) < np.inf
    assert solve(level=0.1, warm_start=res).status == "optimal"


def watched(on_product):
    def product(M):
        return lambda v: on_product() or M @ v

    return LinearOperator(A.shape, product(A), product(A.T), dtype=float)


@both
@pytest.mark.parametrize("limit", [5, 60, 150])
def test_a_time_limit_is_met_within_a_few_products(solve, limit, monkeypatch):
    products = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(products)))
    with pytest.warns(lpnet.ConvergenceWarning):
        res = solve(watched(lambda: products.append(None)), level=0.1, time_limit=limit)
    assert res.status == "time_limit" and len(products) <= limit + 4


@both
def test_ctrl_c_inside_a_step_keeps_the_best_point(solve, monkeypatch):
    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
    countdown = iter(range(100, -100, -1))

    def interrupt():
        if not next(countdown):
            raise KeyboardInterrupt

    with pytest.warns(lpnet.ConvergenceWarning):
        res = solve(watched(interrupt), level=0.1)
    assert res.status == "interrupted" and np.linalg.norm(A @ res.x - B) < np.linalg.norm(B)


def test_memory_is_one_copy_of_the_data():
    wide = np.random.default_rng(0).standard_normal((200, 30000), np.float32)
    lasso(wide[:30, :80])
    tracemalloc.start()
    res = lpnet.lasso(wide, wide[:, :5].sum(axis=1), 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert res.status == "optimal" and peak < 1.5 * wide.nbytes


@both
def test_a_dask_array(solve):
    array = pytest.importorskip("dask.array")
    res = solve(array.from_array(A, chunks=(30, 40)))
    np.testing.assert_allclose(res.x, solve().x, atol=1e-8)
    assert res.check().ok


@both
def test_a_warm_start_brings_its_residual_only_to_the_same_fit(solve, monkeypatch):
    fresh, made = Start._fresh, []
    monkeypatch.setattr(Start, "_fresh", lambda self: made.append(None) or fresh(self))
    for options, is_same in [
        ({"level": 0.4, "weights": np.linspace(1, 2, 80)}, True),
        ({"b": B[::-1]}, False),
        ({"nonneg": True, "level": 2}, False),
    ]:
        first = solve()
        made.clear()
        warm = solve(warm_start=first, **options)
        assert len(made) == (not is_same)
        np.testing.assert_allclose(warm.x, solve(**options).x, atol=1e-7)


@pytest.mark.parametrize("solve", [lasso, denoise, lambda A: lpnet.nnls(A, B)])
def test_a_frame_of_numbers_and_dummies_is_a_matrix(solve):
    mixed = pd.get_dummies(pd.DataFrame(A).assign(age=np.arange(30), city=list("abc") * 10))
    for frame in mixed, mixed.convert_dtypes():
        np.testing.assert_allclose(solve(frame).x, solve(mixed.to_numpy(float)).x, atol=1e-8)
    frame.loc[4, "age"] = pd.NA
    with pytest.raises(ValueError, match=r"A contains NaN at index \(4, 80\)"):
        solve(frame)


def test_a_path_on_a_frame_with_dummies_shares_one_copy():
    frame = pd.DataFrame(A).assign(flag=B > 0)
    first = lasso(frame)
    assert lasso(frame, level=0.4, warm_start=first)._data[0] is first._data[0]

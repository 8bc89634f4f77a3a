"""Bad input, limits, and what a solve leaves behind."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import transport_reference as ref
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import lpnet

both = pytest.mark.parametrize("reg", [None, 0.1])
WAYS = [{}, {"reg": 0.003}, {"reg": 0.003, "method": "sinkhorn"}, {"backend": "dln"}]


@pytest.mark.parametrize(
    "change, words",
    [
        ({"b": [1, 1.00001]}, "mass=.*penalty="),
        ({"a": [3, -1]}, "a has a negative"),
        ({"b": [np.nan, 1]}, "(?i)nan"),
        ({"a": [np.inf, 1]}, "inf"),
        ({"a": [1, 1, 0]}, "shape"),
        ({"a": [1j, 1]}, "real|complex"),
        ({"cost": [1, 2]}, "two axes"),
        ({"cost": np.ones((2, 0))}, "at least one"),
        ({"cost": np.array([[1, np.nan], [1, 1]])}, "(?i)nan"),
        ({"cost": np.array([[1, -np.inf], [1, 1]])}, "-inf"),
        ({"cost": np.full((2, 2), 1e308)}, "below"),
        ({"cost": sp.csr_array([[1, np.nan], [1, 1]])}, "(?i)nan"),
        ({"cost": np.ma.masked_equal([[1.0, 2], [3, 4]], 2)}, "mask"),
        ({"cost": "euclidean"}, "cost"),
        ({"cost": None}, "cost"),
        ({"cost": lpnet.Grid((2, 2))}, "grid"),
        ({"reg": -1}, "reg"),
        ({"tol": 0}, "tol"),
        ({"backend": "flow", "reg": 1}, "reg"),
        ({"backend": "simplex"}, "entropic"),
        ({"method": "greenkhorn"}, "sinkhorn"),
        ({"warm_start": 1}, "warm_start"),
    ],
)
def test_bad_input_names_its_cause(change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lpnet.transport(**{"a": [1, 1], "b": [1, 1], "cost": np.eye(2), **change})


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: lpnet.PointCloud([[1, 2]], [[1]]), "dimension"),
        (lambda: lpnet.PointCloud([1], [1], "minkowski"), "cityblock"),
        (lambda: lpnet.PointCloud([np.nan], [1]), "(?i)nan"),
        (lambda: lpnet.PointCloud([], [1]), "points"),
        (lambda: lpnet.PointCloud([1e200], [1]), "overflow"),
        (lambda: lpnet.PointCloud([[0, 0]], [[1, 1]], "cosine"), "zero point"),
        (lambda: lpnet.Grid((2, 2, 2, 2)), "1 to 3"),
        (lambda: lpnet.Grid((2, 0)), "positive"),
        (lambda: lpnet.Grid((2.5, 2)), "whole"),
        (lambda: lpnet.transport(np.ones((3, 2)), None, lpnet.Grid((2, 3))), "shape"),
        (lambda: lpnet.transport(None, None, np.eye(2)).apply([1, 2, 3]), "2 rows"),
        (lambda: lpnet.transport(None, None, np.eye(2), 0.1), "positional"),
        (lambda: lpnet.transport(None, None, lpnet.Grid((99, 99)), backend="dln"), "entropic"),
    ],
)
def test_bad_costs_and_calls(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


def test_pandas_labels_must_agree():
    a, b = pd.Series([1, 2], ["p", "q"]), pd.Series([2, 1], ["u", "v"])
    C = pd.DataFrame([[1, 5], [2, 3]], a.index, b.index)
    x, y = (pd.DataFrame([[0, 0], [1, 1]], side.index, ["lat", "lon"]) for side in (a, b))
    assert lpnet.transport(a, b, C).cost == pytest.approx(6)
    assert lpnet.transport(a, b, lpnet.PointCloud(x, y)).cost == pytest.approx(2)
    for cost in (C, lpnet.PointCloud(x, y)):
        for masses in ((a[::-1], b), (a, b[::-1])):
            with pytest.raises(ValueError, match="another order"):
                lpnet.transport(*masses, cost)
    with pytest.raises(ValueError, match="another order"):
        lpnet.PointCloud(x, y[["lon", "lat"]])


def test_apply_refuses_labels_in_another_order():
    b = pd.Series([2, 1], ["u", "v"])
    res = lpnet.transport([1, 2], b, pd.DataFrame([[1, 5], [2, 3]], columns=b.index))
    with pytest.raises(ValueError, match="another order"):
        res.apply(b[::-1])


@both
@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        lambda v: np.broadcast_to(v, v.shape),
        lambda v: np.repeat(v, 2, axis=-1)[..., ::2],
        lambda v: v.astype(np.float32),
        lambda v: v.astype(np.uint8),
        lambda v: v.astype(">f8"),
    ],
)
def test_any_form_of_array(form, reg):
    a, b = np.array([200.0, 100, 0]), np.array([150.0, 150])
    x, y = np.array([[0.0, 1], [2, 0], [3, 3]]), np.array([[1.0, 1], [0, 2]])
    C = np.square(x[:, None] - y).sum(axis=2)
    for cost in (form(C), lpnet.PointCloud(form(x), form(y))):
        res = lpnet.transport(form(a), form(b), cost, reg=reg)
        ref.assert_solved(res, a, b, C, reg)
        assert_allclose(res.apply(form(y)), res.plan @ y)


@both
@pytest.mark.parametrize("kind", ["dense", "sparse", "cosine", "euclidean"])
def test_the_callers_arrays_are_neither_changed_nor_kept(kind, reg):
    a, b, _, C = ref.problem()
    x, y, sparse = C[:, :2].copy(), C[:2].T.copy(), sp.csr_array(C)
    arrays = [a, b, C, x, y, sparse.data]
    before = copy.deepcopy(arrays)
    cost = lpnet.PointCloud(x, y, kind) if kind in ref.METRICS else C if kind == "dense" else sparse
    res = lpnet.transport(a, b, cost, reg=reg)
    plan = res.plan.copy()
    for array, original in zip(arrays, before, strict=True):
        assert_array_equal(array, original)
    for array in (*arrays, res.plan, res.sparse_plan.data, *res.potentials):
        array[:] = 7
    assert_array_equal(res.plan, plan)
    assert res.check().ok


@both
@pytest.mark.parametrize("kind", ref.KINDS)
def test_pickle_and_deepcopy(kind, reg):
    a, b, cost, _ = ref.problem(kind)
    res = lpnet.transport(a, b, cost, reg=reg, callback=lambda progress: None)
    again = lpnet.transport(a, b, pickle.loads(pickle.dumps(cost)), reg=reg)
    for other in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res), again):
        assert (other.status, other.cost, other.residuals) == (res.status, res.cost, res.residuals)
        assert_array_equal(other.plan, res.plan)


def _interrupt(progress):
    raise KeyboardInterrupt


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize(
    "limit, status",
    [
        ({"max_iter": 1}, "iteration_limit"),
        ({"time_limit": 1e-9}, "time_limit"),
        ({"callback": lambda progress: True}, "interrupted"),
        ({"callback": _interrupt}, "interrupted"),
    ],
)
def test_a_stopped_solve_reports_its_true_residuals(limit, status, options, monkeypatch):
    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
    a, b, cost, _ = ref.problem("cloud", 260, 280, empty=0.1)
    with pytest.warns(lpnet.ConvergenceWarning, match=status):
        res = lpnet.transport(a, b, cost, **limit, **options)
    assert res.status == status and res.iterations <= 1
    assert res.residuals.primal == pytest.approx(ref.missed(res.plan, a, b), abs=1e-12)
    assert_allclose(res.sparse_plan.toarray(), res.plan, atol=1e-14)


@pytest.mark.parametrize("options", WAYS, ids=str)
def test_callbacks_see_the_history_and_may_raise(options):
    (a, b, cost, _), seen = ref.problem("cloud"), []
    with pytest.raises(ZeroDivisionError):
        lpnet.transport(a, b, cost, callback=lambda progress: 1 / 0, **options)
    res = lpnet.transport(a, b, cost, callback=seen.append, **options)
    assert seen == list(res.history) and seen[-1].iteration == res.iterations


def test_a_reg_below_the_rounding_of_the_costs():
    a, b, _, C = ref.problem()
    res = lpnet.transport(a, b, C, reg=1e-12)
    assert res.status == "optimal" and res.check().ok
    assert_allclose(res.plan, ref.emd(a, b, C), atol=1e-8)


def test_only_verbose_prints(capsys):
    lpnet.transport(*ref.problem()[:3], reg=0.1)
    assert not any(capsys.readouterr())
    lpnet.transport(*ref.problem()[:3], reg=0.1, verbose=True)
    assert "optimal" in "".join(capsys.readouterr())


def _cost_on_all_cores(reg):
    return lpnet.transport(*ref.problem("cloud", 950, 950)[:3], reg=reg).cost


def test_threads_give_the_same_answers():
    expected = [_cost_on_all_cores(reg) for reg in (None, 0.05)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(_cost_on_all_cores, [None, 0.05] * 2)) == expected * 2


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_solves():
    expected = [_cost_on_all_cores(reg) for reg in (None, 0.05)]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(_cost_on_all_cores, [None, 0.05]).get(60) == expected


@both
def test_the_plan_is_drawn(reg):
    res = lpnet.transport(*ref.problem("cloud")[:3], reg=reg)
    ax = lpnet.plot.plan(res, ax=Figure().subplots())
    assert_allclose(ax.images[0].get_array(), res.plan, atol=1e-15)

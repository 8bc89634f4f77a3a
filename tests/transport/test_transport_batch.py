"""Many transport problems in one call, and pairs of histograms over a large vocabulary."""

import pickle
import threading

import numpy as np
import ot
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import lpnet
from lpnet.backends.transport.small import solve as small
from lpnet.cluster import batch as threads
from lpnet.problems import transport_batch as module

regs = pytest.mark.parametrize("reg", [None, 0.05])


def stack(k=6, n=5, m=7, seed=0):
    rng = np.random.default_rng(seed)
    return rng.dirichlet(np.ones(n), k), rng.dirichlet(np.ones(m), k), rng.random((k, n, m))


def alone(a, b, costs, reg=None):
    return [lpnet.transport(*own, reg=reg) for own in zip(a, b, costs, strict=True)]


def assert_same(res, expected):
    assert res.status == "optimal" and (res.statuses == "optimal").all()
    np.testing.assert_allclose(res.costs, [own.cost for own in expected], rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(res.objectives, [own.objective for own in expected], 1e-6, 1e-12)


@pytest.fixture
def first_interrupt(monkeypatch):
    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)


@regs
def test_a_stack_agrees_with_pot_and_gives_full_results(reg):
    a, b, C = stack()
    res = lpnet.transport_batch(a, b, C, reg)
    assert len(res) == 6 and res.check().ok and "6 optimal" in repr(res)
    assert res.objective == pytest.approx(res.check().reference_objective)
    for k, own in enumerate(res):
        plan = ot.emd(a[k], b[k], C[k]) if reg is None else ot.sinkhorn(a[k], b[k], C[k], reg)
        np.testing.assert_allclose(own.plan, plan, atol=1e-7)
        assert (own.cost, own.objective) == (res.costs[k], res.objectives[k])
    assert res[-1].cost == res.costs[5]
    assert lpnet.transport(a[0], b[0], C[0], reg=reg, warm_start=res[0]).status == "optimal"
    with pytest.raises(IndexError, match="no problem 6"):
        res[6]


def test_masses_are_none_shared_or_one_for_each():
    a, b, C = stack(k=5, n=5, m=5)
    none = [None] * 5
    for given, each in (
        ((None, None), (none, none)),
        ((3 * a[0], None), ([3 * a[0]] * 5, none)),
        ((None, (3 * b).tolist()), (none, 3 * b)),
        ((a[0].tolist(), pd.Series(b[0])), ([a[0]] * 5, [b[0]] * 5)),
        (([None, *a[1:]], pd.DataFrame(b)), ([None, *a[1:]], b)),
        ((sp.csr_array(a), b[:, :, None]), (a, b)),
    ):
        for costs in C, list(C), C.tolist(), iter(C):
            assert_same(lpnet.transport_batch(*given, costs), alone(*each, C))


@regs
def test_costs_of_any_shape_and_kind(reg):
    rng = np.random.default_rng(1)
    x, y = rng.random((2, 510, 2))
    costs = [
        rng.random((3, 9)),
        rng.integers(5, size=(6, 2)),
        lpnet.PointCloud(x[:8], y[:5], "euclidean", power=1.5),
        lpnet.PointCloud(x[:8], y[:5], lambda p, q: cdist(p, q) + p[:, :1]),
        lpnet.PointCloud(x[:, 0], y[:, 0]),
        lpnet.Grid((2, 3)),
        sp.csr_array(np.triu(1 + rng.random((4, 4)), -1)),
        pd.DataFrame(rng.random((2, 2)), columns=["u", "v"]),
        lpnet.PointCloud(x, y),
        cdist(x, y),
    ]
    a, b = [None] * len(costs), [None] * len(costs)
    a[5], b[5] = rng.dirichlet(np.ones(6), 2).reshape(2, 2, 3)
    res, expected = lpnet.transport_batch(a, b, costs, reg), alone(a, b, costs, reg)
    assert_same(res, expected)
    assert_same(pickle.loads(pickle.dumps(res)), expected)
    np.testing.assert_allclose(res[2].apply(y[:5]), expected[2].apply(y[:5]), atol=1e-7)
    with pytest.raises(ValueError, match="labels"):
        res[7].apply(pd.Series([1, 2], ["v", "u"]))
    with pytest.raises(ValueError, match="labels"):
        res[7].apply(pd.Series([1, 2], [1, 0]), transpose=True)


@regs
@pytest.mark.parametrize("form", [np.array, list])
def test_a_bad_problem_is_named_and_costs_the_others_nothing(form, reg):
    a, b, C = stack(k=8)
    expected = lpnet.transport_batch(a, b, C, reg).costs
    a[1, 2], C[2, 1, 3], b[3], C[4, 0], b[5, 0], C[6, 0, 0] = (
        -1,
        np.nan,
        2 * b[3],
        np.inf,
        np.nan,
        -np.inf,
    )
    with pytest.warns(lpnet.ConvergenceWarning) as caught:
        res = lpnet.transport_batch(form(a), form(b), form(C), reg)
    (message,) = (str(warning.message) for warning in caught)
    assert message.startswith("5 of 8 problems")
    for k, cause in (
        (1, "negative"),
        (2, r"NaN at index \(1, 3\)"),
        (3, "totals"),
        (5, "b contains"),
    ):
        assert f"problem {k} was not solved" in message
        for value in lambda own: own.plan, lambda own: own.cost, lambda own: own.gradient("a"):
            with pytest.raises(lpnet.NoSolutionError, match=f"problem {k} .*{cause}"):
                value(pickle.loads(pickle.dumps(res[k])))
    assert res.statuses.tolist() == [
        "optimal",
        *["stalled"] * 3,
        "infeasible",
        *["stalled"] * 2,
        "optimal",
    ]
    assert res.status == "stalled" and res[4].ray is not None and res[4].check().ok
    expected[1:7] = np.nan, np.nan, np.nan, np.inf, np.nan, np.nan
    np.testing.assert_array_equal(res.costs, expected)
    assert not res.check() and "problem 1" in str(res.check())
    with pytest.raises(lpnet.NoSolutionError, match="problem 1"):
        res._plans()


def test_a_misfit_in_a_list_is_one_bad_problem():
    costs = [np.eye(2), np.eye(3), "far", np.empty((0, 2)), [[1, 2], [3]], np.eye(2) * 1j]
    with pytest.warns(lpnet.ConvergenceWarning, match=r"problem 1 .*needs 3 masses.*problem 2"):
        res = lpnet.transport_batch([1, 1], None, costs)
    assert res.statuses.tolist() == ["optimal"] + ["stalled"] * 5


def test_arguments_that_fit_no_batch_are_refused():
    a, b, C = stack()
    for error, message, given in (
        (ValueError, "three axes", (a, b, C[0])),
        (ValueError, "for 5 problems, but there are 6", (a[:5], b, C)),
        (ValueError, "need 7 masses", (a, a, C)),
        (ValueError, "need 5 masses", (b[0], b, C)),
        (TypeError, "list of costs, not Grid", (a, b, lpnet.Grid(5))),
        (TypeError, "a must be None", (1.0, b, C)),
        (ValueError, "reg must be", (a, b, C, 0)),
    ):
        with pytest.raises(error, match=message):
            lpnet.transport_batch(*given)
    for nothing in [], C[:0]:
        res = lpnet.transport_batch(None, None, nothing)
        assert (len(res), res.status, res.costs.shape) == (0, "optimal", (0,))


@regs
@pytest.mark.parametrize("padding", [0.0, np.nan, np.inf, -np.inf, 1e9, -1e30, 1e308])
def test_padding_may_cost_anything(padding, reg, monkeypatch):
    a, b, C = stack()
    expected = alone(a, b, C, reg)
    a, b = np.pad(a, ((0, 0), (1, 2))), np.pad(b, ((0, 0), (0, 3)))
    C = np.pad(C, ((0, 0), (1, 2), (0, 3)), constant_values=padding)
    monkeypatch.delattr(module, "solve_transport")
    for costs in C, list(C), [pd.DataFrame(own) for own in C]:
        res = lpnet.transport_batch(a, b, costs, reg)
        assert_same(res, expected)
        np.testing.assert_allclose(res[0].plan[1:-2, :-3], expected[0].plan, atol=1e-7)
    assert lpnet.transport_batch(0 * a, 0 * b, C, reg).objectives.tolist() == [0.0] * 6


@regs
def test_single_precision_and_the_callers_arrays(reg):
    a, b, C = stack()
    expected = lpnet.transport_batch(a, b, C, reg).costs
    for kind, error in (np.float64, 0), (np.float32, 1e-5), (np.float16, 1e-2):
        given = [own.astype(kind) for own in (a, b, np.asfortranarray(C))]
        copies = [own.copy() for own in given]
        res = lpnet.transport_batch(*given, reg)
        np.testing.assert_allclose(res.costs, expected, rtol=error)
        plan = res[3].plan
        for own, copy in zip(given, copies, strict=True):
            np.testing.assert_array_equal(own, copy)
            own[:] = np.nan
        res.costs[:] = 0
        assert (res[3].plan == plan).all() and res[3].check().ok and res.costs.all()


@regs
def test_potentials_and_plans_come_stacked_from_either_route(reg, monkeypatch):
    a, b, C = stack()
    a[:, 0], a[:, 1] = 0, a[:, :2].sum(axis=1)
    monkeypatch.setattr(module.Problems, "small", lambda self: np.array([0, 2, 3]))
    res = lpnet.transport_batch(a, b, C, reg)
    np.testing.assert_allclose(res._plans(), [own.plan for own in res], rtol=1e-14)
    for side, stacked in enumerate(res._potentials()):
        np.testing.assert_array_equal(stacked, [own.potentials[side] for own in res])


def test_threads_share_the_work_and_change_no_digit(monkeypatch):
    a, b, C = stack(k=300, n=30, m=30)
    monkeypatch.setattr(threads, "usable_cores", lambda: 1)
    expected, meeting, met = lpnet.transport_batch(a, b, C).costs, threading.Barrier(2), set()

    def solve_some(*arguments):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            meeting.wait(60)
        small.solve_some(*arguments)

    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    monkeypatch.setattr(threads, "_WAVE", 600)
    monkeypatch.setattr(module, "solve_some", solve_some)
    np.testing.assert_array_equal(lpnet.transport_batch(a, b, C).costs, expected)
    assert len(met) == 2


def test_limits_keep_what_has_ended(monkeypatch, first_interrupt):
    a, b, C = stack(k=300, n=30, m=30)
    for costs in C, [lpnet.Grid(30)] * 300:
        with pytest.warns(lpnet.ConvergenceWarning, match="300 of 300 .* 'time_limit'"):
            res = lpnet.transport_batch(a, b, costs, time_limit=0)
        assert res.status == res[0].status == "time_limit" and np.isnan(res.costs).all()

    def solve_some(*arguments):
        if arguments[-1][0] > 0:
            raise KeyboardInterrupt
        small.solve_some(*arguments)

    monkeypatch.setattr(threads, "usable_cores", lambda: 1)
    monkeypatch.setattr(module, "solve_some", solve_some)
    with pytest.warns(lpnet.ConvergenceWarning, match="interrupted"):
        res = lpnet.transport_batch(a, b, C)
    assert (res.status, res.statuses[0], res.statuses[-1]) == (
        "interrupted",
        "optimal",
        "interrupted",
    )
    assert res[0].check().ok


def documents(lengths, vocabulary, seed=0):
    rng = np.random.default_rng(seed)
    rows = [np.bincount(rng.choice(vocabulary, n), minlength=vocabulary) / n for n in lengths]
    return np.array(rows), rng.normal(size=(vocabulary, 16))


def on_own_words(H, cost):
    def pair(a, b):
        return ot.emd2(a[a > 0], b[b > 0], cost(a > 0, b > 0))

    return np.array([[pair(a, b) for b in H] for a in H])


def test_documents_of_any_length_never_form_the_whole_cost():
    H, words = documents([1, 30, 300, 7, 520, 250, 12], 30_000)
    asked = []

    def uphill(x, y):
        asked.append(len(x) * len(y))
        return cdist(x, y) + np.maximum(y[:, 0] - x[:, :1], 0)

    for metric, power, cost in (
        ("euclidean", 1, cdist),
        ("chebyshev", 2, lambda x, y: cdist(x, y, "chebyshev") ** 2),
        (uphill, 1, uphill),
    ):
        expected = on_own_words(H, lambda i, j, cost=cost: cost(words[i], words[j]))
        asked.clear()
        res = lpnet.pairwise(sp.csr_array(H), lpnet.PointCloud(words, words, metric, power=power))
        np.testing.assert_allclose(res.costs, expected, rtol=1e-9, atol=1e-12)
    assert res.status == "optimal" and sum(asked) < 30_000**2 / 100


@regs
def test_sparse_and_dense_histograms_give_one_table(reg):
    H, words = documents([3, 9, 20, 5], 30_000)
    cloud = lpnet.PointCloud(words / 40, words / 40)
    res = lpnet.pairwise(H, cloud, reg=reg)
    assert res.check().ok and len(pickle.dumps(res)) < 50_000
    for kind in sp.csr_matrix, sp.coo_array, sp.csc_array:
        np.testing.assert_allclose(lpnet.pairwise(kind(H), cloud, reg=reg).costs, res.costs, 1e-9)
    res._outcome.point[1, 2, 0] *= 1.001
    assert not res.check()
    assert not lpnet.pairwise(sp.csr_array((2, 30_000)), cloud, reg=reg).costs.any()


def test_bad_sparse_histograms_are_named():
    for message, rows in (
        ("histogram 1 has the mass -1 at index 2", [[1, 0, 0], [0, 2, -1]]),
        ("histogram 1 has the mass nan at index 0", [[0, 0, 0], [np.nan, 1, 0]]),
        ("totals of histograms 1 and 0", [[1, 0, 0], [0, 0, 0]]),
        (r"not of shape \(1, 2\)", [[1, 0]]),
    ):
        with pytest.raises(ValueError, match=message):
            lpnet.pairwise(sp.csr_array(np.array(rows)), lpnet.Grid(3))


def test_a_word_with_no_vector_may_stay_unused():
    words = np.array([[1.0, 0], [0, 0], [0, 1]])
    cloud = lpnet.PointCloud(words, words, "cosine")
    for kind in np.array, sp.csr_array:
        assert lpnet.pairwise(kind(np.eye(3)[::2]), cloud).costs[0, 1] == pytest.approx(1)
        with pytest.raises(ValueError, match="at index 1"):
            lpnet.pairwise(kind(np.eye(3)), cloud)


@pytest.mark.parametrize("count", [2, 4])
def test_one_image_serves_all_problems(count):
    images = np.random.default_rng(0).dirichlet(np.ones(12), count + 1).reshape(-1, 4, 3)
    grid = lpnet.Grid((4, 3))
    res = lpnet.transport_batch(images[1:], images[0], [grid] * count)
    assert res.costs == pytest.approx(
        [lpnet.transport(a, images[0], grid).cost for a in images[1:]]
    )

"""Dask arrays in `basis_pursuit` and `linprog`, on Dask's local schedulers."""

import copy
import pickle
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize

import lpnet
from lpnet.cluster import blocks, matrix
from lpnet.core import remote
from lpnet.core.program import Point
from lpnet.linalg.operator import NormalEquations
from lpnet.verify.recovery import check_by_duality

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def program(m=6, n=60, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.integers(-4, 5, (m, n)).astype(float)
    return rng.random(n), A, A @ rng.random(n)


def by_linprog(A, b):
    return lpnet.linprog(np.ones(60), A_eq=A, b_eq=b)


both = pytest.mark.parametrize("solve", [lpnet.basis_pursuit, by_linprog])


def of_unknown_shape(A):
    rows, columns = (da.ones(count, chunks=4) > 0 for count in A.shape)
    return da.from_array(A, chunks=4)[rows][:, columns]


LAYOUTS = {
    "one chunk": da.from_array,
    "rows split": lambda A: da.from_array(A, chunks=(2, -1)),
    "ragged": lambda A: da.from_array(A, chunks=((1, 0, 5), (7, 0, 50, 3))),
    "transposed": lambda A: da.from_array(A.T, chunks=11).T,
    "unknown sizes": of_unknown_shape,
    "int8": lambda A: da.from_array(A.astype(np.int8), chunks=30),
    "float32": lambda A: da.from_array(A.astype(np.float32), chunks=30),
    "sparse chunks": lambda A: da.from_array(A, chunks=(4, 7)).map_blocks(sp.csr_array),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_single_machine_answer(layout):
    c, A, b = program()
    lazy = layout(A)
    name, chunks = lazy.name, str(lazy.chunks)
    res = lpnet.linprog(c, A_eq=lazy, b_eq=b)
    np.testing.assert_allclose(res.x, lpnet.linprog(c, A_eq=A, b_eq=b).x, atol=1e-9)
    res = lpnet.basis_pursuit(lazy, b, weights=c)
    np.testing.assert_allclose(res.x, lpnet.basis_pursuit(A, b, weights=c).x, atol=1e-9)
    assert res.check().ok and (lazy.name, str(lazy.chunks)) == (name, chunks)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_bounds_inequalities_marginals_and_callback_in_bad_units(form):
    (c, A, b), rng = program(), np.random.default_rng(1)
    row, column = (10 ** rng.uniform(-4, 4, count) for count in A.shape)
    bounds = np.array([(0, 1.0)] * 57 + [(-np.inf, np.inf), (0.5, 0.5), (-np.inf, 2)])
    G, h = -rng.random((3, 60)), np.array([-14.0, -12.0, 0.0])
    peer, reports = optimize.linprog(c, G, h, A, b, bounds), []
    lazy = da.from_array(A * row[:, None] * column, chunks=25)
    scaled = c * column, form(G * column), h, lazy, b * row, bounds / column[:, None]
    res = lpnet.linprog(*scaled, callback=reports.append)
    assert res.success and len(reports) == res.nit + 1 and peer.ineqlin.marginals.any()
    for ours, theirs in [
        (res.x * column, peer.x),
        (res.slack, peer.slack),
        (res.eqlin.marginals * row, peer.eqlin.marginals),
        (res.ineqlin.marginals, peer.ineqlin.marginals),
        (res.lower.marginals / column, peer.lower.marginals),
        (res.upper.marginals / column, peer.upper.marginals),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=1e-7)


def test_infeasible_and_unbounded_are_proved():
    c, A, b = program()
    twice, other = da.from_array(np.vstack((A, A[0] + A[1]))), np.append(b, b[0] + b[1] + 0.1)
    assert lpnet.linprog(c, A_eq=twice, b_eq=other, bounds=(None, None)).status == 2
    assert lpnet.linprog(c, A_eq=da.from_array(A), b_eq=b, bounds=(0, 1e-3)).status == 2
    assert lpnet.linprog(c - 0.6, A_eq=da.from_array(A), b_eq=b).status == 3
    res = lpnet.basis_pursuit(twice, other)
    np.testing.assert_allclose(res.ray, [-1, -1, 0, 0, 0, 0, 1], atol=1e-9)
    assert res.status == "infeasible" and res.check().ok


def test_matrices_without_entries_or_with_zeros_alone():
    assert lpnet.linprog([1, 2], A_eq=da.zeros((0, 2)), b_eq=[], bounds=(1, 2)).fun == 3
    assert lpnet.linprog([1, 2], A_eq=da.zeros((1, 2)), b_eq=[0], bounds=(1, 2)).fun == 3
    assert lpnet.basis_pursuit(da.zeros((2, 3)), [0, 1]).status == "infeasible"


@both
@pytest.mark.parametrize(
    ("spoil", "error", "words"),
    [
        (lambda A: da.where(A == 9, np.nan, A), ValueError, r"contains NaN at index \(4, 41\)"),
        (lambda A: da.where(A == 9, np.inf, A), ValueError, r"infinite at index \(4, 41\)"),
        (lambda A: da.ma.masked_equal(A, 9), ValueError, "masked"),
        (lambda A: A.map_blocks(lambda a: a * 1j, meta=A._meta), TypeError, "real numbers"),
        (lambda A: A.map_blocks(lambda a: a[1:], meta=A._meta), ValueError, "declares a chunk"),
        (lambda A: A[0], ValueError, "two axes"),
        (lambda A: A[1:], ValueError, "each (of the 5 )?row"),
    ],
)
def test_bad_input_is_named(solve, spoil, error, words):
    _, A, b = program()
    A[4, 41] = 9
    with pytest.raises(error, match=words):
        solve(spoil(da.from_array(A, chunks=(3, 30))), b)


def test_a_complex_program_is_refused():
    c, A, b = program()
    with pytest.raises(TypeError, match="real numbers"):
        lpnet.linprog(c, A_eq=da.from_array(A * 1j, chunks=(3, 30)), b_eq=b)


def test_too_many_rows_are_refused_before_anything_is_computed():
    with pytest.raises(MemoryError, match="Newton matrix of order 1000000"):
        lpnet.basis_pursuit(da.ones((10**6, 10**6), chunks=10**5), np.ones(10**6))


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"lpnet\[dask\]"):
        lpnet.basis_pursuit(da.ones((1, 2)), [1])


@pytest.mark.parametrize(
    "use",
    [
        lambda A, v: lpnet.nnls(A, v),
        lambda A, v: lpnet.linprog(v, A_ub=A, b_ub=v),
        lambda A, v: lpnet.transport(v, v, A),
        lambda A, v: lpnet.Model().var(len(v)) @ A,
        lambda A, v: A @ lpnet.Model().var(len(v)),
        lambda A, v: lpnet.barycenter(A, lpnet.Grid((1000, 1000))),
        lambda A, v: lpnet.pairwise(A, lpnet.Grid((1000, 1000))),
    ],
)
def test_elsewhere_a_huge_dask_matrix_is_refused(use):
    with pytest.raises(TypeError, match=r"Dask array of 8e\+03 GB"):
        use(da.ones((10**6, 10**6), chunks=10**5), np.ones(10**6))


def test_elsewhere_a_large_dask_matrix_is_computed_with_a_warning(monkeypatch):
    _, A, b = program()
    monkeypatch.setattr(remote, "_QUIET_BYTES", 100)
    with pytest.warns(UserWarning, match="Computing it now"):
        assert lpnet.nnls(of_unknown_shape(A), b).status == "optimal"


def test_a_matrix_too_large_for_this_machine_is_made_again_for_each_pass(monkeypatch):
    (_, A, _), made = program(), []
    lazy = da.from_array(A).map_blocks(lambda a: made.append(None) or a, meta=A[:0, :0])
    kept = lpnet.basis_pursuit(lazy, A[:, 3])
    assert len(made) == 1
    monkeypatch.setattr(blocks, "available_memory", lambda: 100)
    assert lpnet.basis_pursuit(lazy, A[:, 3]).x.tolist() == kept.x.tolist() and len(made) > 3


def test_a_sample_of_the_columns_preconditions_the_whole(monkeypatch):
    monkeypatch.setattr(matrix, "_FEW_ROWS", 0)
    rng = np.random.default_rng(0)
    A, weights, f = rng.standard_normal((10, 8000)), rng.random(8000) ** 4, rng.random(10)
    weights[:3] = 1e6
    exact = np.linalg.solve(A * weights @ A.T + 1e-9 * np.eye(10), f)
    with ExitStack() as lifetime:
        wide = matrix.on_workers(da.from_array(A), "A", lifetime)
        sample, _ = wide.preconditioners(weights, np.full(10, 1e-9))
        assert 1e-6 < np.linalg.norm(sample.inverse(f) - exact) / np.linalg.norm(exact) < 0.3
        np.testing.assert_allclose(NormalEquations(wide, weights, 1e-9).solve(f, 1e-11)[0], exact)


def test_a_large_result_is_checked_by_duality_and_survives_copying():
    A = da.random.default_rng(0).standard_normal((30, 40_000), chunks=(30, 20_000))
    res = lpnet.basis_pursuit(A, 2 * A[:, 7])
    A[:] = 0
    for twin in (res, copy.deepcopy(res), pickle.loads(pickle.dumps(res))):
        check = twin.check()
        assert check.ok and "duality" in check.reference
        assert check.reference_objective == pytest.approx(2)


@pytest.mark.parametrize(
    ("answer", "right"),
    [
        (Point(np.array([0, 1.0]), np.array([0.5])), True),
        (Point(np.array([2.0, 0]), np.array([0.5])), False),  # a gap
        (Point(np.array([2.0, 0]), np.array([1.0])), False),  # y is not feasible
        (Point(np.array([1.0, 0]), np.array([0.5])), False),  # x is not
        (np.array([1.0]), False),
    ],
)
def test_the_check_by_duality_refuses_each_kind_of_error(answer, right):
    A = da.from_array(np.array([[1, 2]]))
    assert check_by_duality(A, np.array([2.0]), np.ones(2), False, answer, 1e-8).ok is right

"""What a model assembles to, and what building it costs in memory and in work."""

import copy
import pickle
import subprocess
import sys
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet import Model
from lpnet.modeling import affine

inf = np.inf


def allocated(work):
    """What `work` returns, the bytes still held after it, and the most held at any time."""
    tracemalloc.start()
    try:
        return work(), *tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


def test_program_of_a_small_model():
    m = Model()
    x, t = m.var(2, lb=[1, -inf], ub=5), m.var(lb=None)
    m.add(x + 1 <= [3, inf])
    m.add(2 * t - 1 == x[0] + t + 2)
    m.add(t - t + x[1] >= -4)
    program = m.maximize(3 * t - x[1] + 7)._program()
    assert isinstance(program.A, sp.csc_array)
    assert program.A.has_canonical_format
    assert program.A.nnz == 5
    assert program.A.toarray().tolist() == [[1, 0, 0], [0, 1, 0], [-1, 0, 1], [0, 1, 0]]
    assert program.row_lower.tolist() == [-inf, -inf, 3, -4]
    assert program.row_upper.tolist() == [2, inf, 3, inf]
    assert (program.lower.tolist(), program.upper.tolist()) == ([1, -inf, -inf], [5, 5, inf])
    assert (program.c.tolist(), program.offset, program.sense) == ([0, 1, -3], -7, -1)


def test_a_variable_on_the_right_stays_on_the_right():
    m = Model()
    x, y = m.var(), m.var()
    constraint = m.add(2 * y + 1 <= x)
    assert m._program().A.toarray().tolist() == [[-1, 2]]
    assert (constraint.lower, constraint.rhs, constraint.upper) == (-inf, -1, -1)


def test_growing_a_model_leaves_the_earlier_program_alone():
    m = Model()
    x = m.var(2)
    m.add(np.array([[1.0, 2]]) @ x == 3)
    first = m.minimize(x[1])._program()
    assert m.minimize(x[0])._program().A is first.A
    y = m.var()
    assert m._program().A.tolist() == [[1, 2, 0]]
    m.add(y >= x[0])
    assert m._program().A.tolist() == [[1, 2, 0], [-1, 0, 1]]
    assert m._program().c.tolist() == [1, 0, 0]
    assert (first.A.tolist(), first.c.tolist()) == ([[1, 2]], [0, 1])


def test_callers_arrays_are_copied_and_ours_are_read_only():
    A, b, ub, order = np.eye(2), np.ones(2), np.full(2, 4.0), np.array([0, 1])
    S = sp.csr_array(A)
    m = Model()
    x = m.var(2, ub=ub)
    constraint = m.add(A @ x[order] + S @ x + b * x + b <= b)
    m.minimize(b @ x)
    for array in (A, b, ub, order, S.data, S.indices):
        array[:] = 0
    for ours in (x.lb, x.ub, constraint.rhs, constraint.lower):
        with pytest.raises(ValueError, match="read-only"):
            ours[0] = 9
    program = m._program()
    assert program.A.tolist() == [[3, 0], [0, 3]]
    assert (program.c.tolist(), program.upper.tolist()) == ([1, 1], [4, 4])


def test_generated_names_give_way():
    m = Model()
    m.var(name="var1")
    unnamed = m.var()
    chosen = m.var(name=unnamed.name)
    assert len(m.variables) == 3
    assert m.variables[chosen.name] is chosen
    assert m.variables[unnamed.name] is unnamed
    with pytest.raises(TypeError):
        m.variables["y"] = chosen


def test_adding_a_constraint_twice_adds_it_once():
    m = Model()
    constraint = m.var(2) <= 1
    assert constraint.name is None
    assert m.add(constraint) is m.add(constraint) is m.constraints[constraint.name]
    assert m._program().shape == (2, 2)


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, np.float32])
@pytest.mark.parametrize(
    "product",
    [lambda A, x: A @ x, lambda A, x: x @ A.T, lambda A, x: A @ lpnet.concatenate([x[:9], x[9:]])],
)
def test_a_dense_matrix_is_copied_once(layout, product):
    A = layout(np.random.default_rng(0).normal(size=(400, 1000)))

    def build():
        m = Model()
        m.add(product(A, m.var(1000)) == np.ones(400))
        return m._program()

    program, _, peak = allocated(build)
    assert peak < 1.1 * 8 * A.size
    assert program.A.flags.c_contiguous
    np.testing.assert_array_equal(program.A, A)


@pytest.mark.parametrize(
    "left",
    [
        lambda A, x, t: -2 * (A @ x),
        lambda A, x, t: np.arange(400) * (A @ x) - t,
        lambda A, x, t: A[:, :500] @ x[:500] + A[:, 500:] @ x[500:],
        lambda A, x, t: A @ x[np.arange(1000) // 2 * 2],
    ],
)
def test_dense_products_stay_dense_and_are_held_once(left):
    rng = np.random.default_rng(0)
    A, point = rng.normal(size=(400, 1000)), rng.normal(size=1001)

    def build():
        m = Model()
        m.add(left(A, m.var(1000), m.var()) <= 1)
        return m, m._program()

    (_, program), held, peak = allocated(build)
    assert held < 1.1 * A.nbytes
    assert peak < 2.4 * A.nbytes
    assert isinstance(program.A, np.ndarray)
    np.testing.assert_allclose(program.A @ point, left(A, point[:-1], point[-1]), atol=1e-8)


def test_a_small_dense_block_does_not_make_the_matrix_dense():
    m = Model()
    x = m.var(100)
    m.add(np.tri(3, 100) @ x <= 1)
    m.add(x[1:] >= x[:-1])
    A = m._program().A
    assert isinstance(A, sp.csc_array)
    assert A.nnz == 6 + 198


def test_a_dropped_model_frees_its_matrix_at_once():
    m = Model()
    x = m.var(2)
    m.add(np.eye(2) @ x == 1)
    matrix = weakref.ref(m._program().A)
    del m
    assert matrix() is None


def test_indexing_costs_only_what_it_selects():
    x = Model().var(200_000)
    differences = sp.eye_array(200_000) @ x - x[::-1] + np.ones(200_000)
    differences[0]
    _, _, peak = allocated(lambda: (x[7], x[5:][3], differences[7], differences[[9, 2]]))
    assert peak < 20_000


def test_scalar_constraints_use_neither_scipy_nor_merging(monkeypatch):
    m = Model()
    x = m.var(100)
    with monkeypatch.context() as patch:
        for layout in (sp.csr_array, sp.csc_array, sp.coo_array):
            patch.setattr(layout, "__init__", None)
        patch.setattr(affine, "merge", None)
        for i in range(99):
            m.add(x[i] + 2 * x[i + 1] - x[0] <= i)
    assert m._program().A.sum() == 2 * 99


@pytest.mark.parametrize("add", [lambda e, term: e + term, lambda e, term: term + e])
def test_a_long_sum_takes_linear_work_and_survives_copying(add, monkeypatch):
    merged, lists, merge = [], 0, affine.merge

    def counting(pieces, height):
        block = merge(pieces, height)
        merged.append(block.stored())
        return block

    monkeypatch.setattr(affine, "merge", counting)
    m = Model()
    x, total = m.var(100_000), 0
    for term in x:
        previous, total = total, add(total, term)
        lists += isinstance(previous, int) or total._form._terms is not previous._form._terms
    assert sum(merged) < 2 * x.size
    assert lists < 200
    twin, twin_total = pickle.loads(pickle.dumps(copy.deepcopy((m, total))))
    assert (twin.minimize(twin_total)._program().c == 1).all()


@pytest.mark.parametrize(
    "step",
    [
        lambda e: (e + e) / 2,
        lambda e: (e + e[::-1]) / 2,
        lambda e: e - e.sum() / 4 + e[0],
        lambda e: np.eye(4) @ e / 2 + sp.eye_array(4) @ e / 2,
    ],
)
def test_recurrences_do_not_blow_up(step):
    expected = point = np.array([1.0, 2, 3, 5])
    e = Model().var(4)
    for _ in range(100):
        e, expected = step(e), step(expected)
        assert e._form.weight < 1000
    np.testing.assert_allclose(e._form.evaluate(point), expected)


def test_a_large_transport_model():
    n = 1000
    cost = np.arange(n * n, dtype=float).reshape(n, n)
    m = Model()
    X = m.var((n, n))
    m.add(X.sum(axis=1) == 1)
    m.add(X.sum(axis=0) == 1)
    program = m.minimize((cost * X).sum())._program()
    assert program.A.nnz == 2 * n * n
    assert program.A[:, [3 * n + 5]].indices.tolist() == [3, n + 5]
    np.testing.assert_array_equal(program.c, cost.ravel())


def test_importing_loads_nothing_heavy():
    heavy = "numba", "cvxpy", "scipy.optimize", "scipy.linalg", "tqdm"
    script = (  # an old scipy.sparse loads scipy.linalg by itself
        "import sys, scipy.sparse; before = set(sys.modules); import lpnet; "
        f"print([name for name in {heavy} if name in sys.modules.keys() - before])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"

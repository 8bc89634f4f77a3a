"""Copies, the caller's arrays, threads and forks, and names that look like something else."""

import copy
import multiprocessing
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet


def through_read_only_buffers(item):
    """As Dask and joblib send arrays."""
    buffers = []
    stream = pickle.dumps(item, 5, buffer_callback=buffers.append)
    return pickle.loads(stream, buffers=[bytes(buffer.raw()) for buffer in buffers])


CLONES = [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item)), through_read_only_buffers]


@pytest.mark.parametrize("clone", CLONES)
@pytest.mark.parametrize("matrix", [np.array, sp.csr_array])
@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
def test_a_copied_result_has_everything(clone, matrix, status):
    m = lpnet.Model()
    x = m.var(3, name="x")
    m.add(matrix([[1.0, 2, -1], [3, 1, -2]]) @ x >= [4, 1], name="need")
    if status == "infeasible":
        m.add(lpnet.norm1(x) <= 1, name="cap")
    res = m.minimize([2, 3, -9 if status == "unbounded" else 1] @ x).solve()
    twin, twin_x, again = clone((m, x, res))
    assert res.status == again.status == twin.solve(warm_start=again).status == status
    assert repr(again.history) == repr(res.history) and again.check()
    if status == "optimal":
        assert np.array_equal(again[twin_x], res[x])
        assert np.array_equal(again.dual(twin.constraints["need"]), res.dual(m.constraints["need"]))
    else:
        assert np.array_equal(again.ray, res.ray) and again.ray.flags.writeable
        with pytest.raises(lpnet.NoSolutionError):
            again[twin_x]
    if status == "infeasible":
        assert again.conflict() == res.conflict()


@pytest.mark.parametrize("clone", CLONES)
def test_chains_far_deeper_than_the_stack(clone):
    depth, m = 3 * sys.getrecursionlimit(), lpnet.Model()
    x = m.var((depth, 2), lb=1)
    alternating = x[0, 0]
    for k in range(1, depth):
        alternating = x[k, 0] - alternating
    chains = sum(x.ravel()), sum(x), sum(map(lpnet.norm1, x)), alternating
    twin, (scalars, rows, norms, alternating) = clone((m, chains))
    res = twin.minimize(scalars + norms).solve()
    assert res.objective == pytest.approx(4 * depth)
    assert res[rows] == pytest.approx([depth, depth]) and res[alternating] == depth % 2


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("dtype", [np.int8, np.float32, np.float64])
def test_sparse_operands_are_copied_and_left_alone(form, dtype):
    A = sp.coo_array(np.array([[1, 0, 2], [0, 3, 1]], dtype)).asformat(form)
    dense, m = A.toarray(), lpnet.Model()
    x, y = m.var(3, 2, 2), m.var(2, 5, 5)
    left, right = A @ x, y @ A
    assert np.array_equal(A.toarray(), dense)
    A *= 0
    res = m.solve()
    assert res[left].tolist() == [6, 8] and res[right].tolist() == [5, 15, 15]


@pytest.mark.parametrize(
    ("form", "places"), [(sp.coo_array, [([0, 0], [0, 0])]), (sp.csr_array, [[0, 0], [0, 2]])]
)
def test_repeated_small_integers_do_not_overflow(form, places):
    A = form((np.int8([100, 100]), *places), shape=(1, 1))
    m = lpnet.Model()
    x = m.var(1, 1, 1)
    products = A @ x, x @ A, A * x
    assert [m.solve()[product].item() for product in products] == [200] * 3 and A.nnz == 2


def test_one_sparse_row_costs_only_what_it_selects():
    n = 200_000
    x = lpnet.Model().var(2 * n)
    row = sp.csr_array(([1.0], [7], [0, 1]), shape=(1, n))
    for operand in (x[::2], x[:n] + 1, sp.eye_array(n, 2 * n) @ x):
        row @ operand
        tracemalloc.start()
        row @ operand
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < n


def solved(backend):
    rng, m = np.random.default_rng(0), lpnet.Model()
    A, x = rng.normal(size=(10, 30)), m.var(30)
    m.add(A @ x == A @ rng.random(30))
    return m.minimize(rng.random(30) @ x).solve(backend).x.tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.parametrize("backend", ["auto", "highs"])
def test_threads_and_forks_give_the_same_answer(backend):
    expected = solved(backend)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(solved, [backend] * 8)) == [expected] * 8
    with multiprocessing.get_context("fork").Pool(1) as child:
        assert child.apply_async(solved, (backend,)).get(120) == expected


NAMES = [
    "<script>&amp;", "{0.__class__}{}", "%s%(n)d", "$\\frac{$", "\x1b[2J\x07", "a\nEnd\nENDATA",
    "\u202eevil", "=1+1", "[bold]x[/]", "\\1\\g<0>", "\ud800",
]  # fmt: skip


@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_a_name_stays_plain_text(tmp_path, name):
    m = lpnet.Model()
    x = m.var(2, ub=1, name=name)
    row = m.add(x.sum() >= 3, name=name)
    res = m.solve()
    members = res.conflict()
    assert [member.name for member in members] == [name] * 3
    with pytest.raises(ValueError) as crossed:
        x.lb = 2
    shown = x, 2 * x, lpnet.norm1(x), row, m.variables, members, *members, crossed.value
    for text in map(str, shown):
        assert text.isprintable()
        assert not name.isprintable() or name in text or repr(name) in text
    for suffix in ("lp", "mps"):
        m.write(path := tmp_path / f"model.{suffix}")
        assert path.read_text("utf-8").replace("\n", "").isprintable()
        assert len(lpnet.read(path).solve().conflict()) == 3
    figure = pytest.importorskip("matplotlib.figure").Figure()
    lpnet.plot.convergence(res, ax=figure.subplots())
    figure.savefig(tmp_path / "plot.svg")  # bad mathtext would raise here
    assert "script" not in (tmp_path / "plot.svg").read_text("utf-8")

"""The sparse factor: its orders, its counts, its threads and its augmented solves."""

import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp

from lpnet.core.limits import OutOfTime, within
from lpnet.core.products import compressed
from lpnet.linalg.augmented import AugmentedSystem
from lpnet.linalg.ldl import elimination, factor
from lpnet.linalg.ldl.symbolic import analyse
from lpnet.linalg.sparse import SparseOperator
from lpnet.linalg.stored import as_operator


def scattered(m, n, per_column, seed=0):
    A = sp.random_array((m, n), density=per_column / m, random_state=seed, format="csc")
    A.data -= 0.5
    return A


def cube(k):
    """Nodes by edges of a three-dimensional grid, where nested dissection is far ahead."""
    step, same = sp.eye_array(k, k - 1) - sp.eye_array(k, k - 1, k=-1), sp.eye_array(k)
    axes = [(step, same, same), (same, step, same), (same, same, step)]
    A = sp.hstack([sp.kron(sp.kron(a, b), c) for a, b, c in axes], format="csc")
    A.eliminate_zeros()
    return A


def facility(sites, clients):
    """xᵢⱼ ≤ yᵢ and Σᵢ xᵢⱼ = 1, with slacks. The normal equations of this fill in completely."""
    pairs, ones = sp.eye_array(sites * clients), np.ones((clients, 1))
    served = sp.kron(ones[:sites].T, sp.eye_array(clients))
    blocks = [[pairs, -sp.kron(sp.eye_array(sites), ones), pairs], [served, None, None]]
    A = sp.block_array(blocks, format="csc")
    A.eliminate_zeros()
    return A


def structure(A, uses=1.0):
    return analyse(compressed(A), compressed(A.tocsr()), uses)


@pytest.mark.parametrize("seed", range(12))
def test_any_order_and_any_kept_columns_give_the_exact_pattern_and_solution(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(5, 200, size=2)
    A = scattered(m, n, rng.uniform(0.5, 4.5), seed)
    by_column, by_row, counts = compressed(A), compressed(A.tocsr()), np.diff(A.indptr) * 1.0
    kept = np.flatnonzero(rng.random(n) < (0, 0.3, 1)[seed % 3])
    graph = elimination._graph(by_column, by_row, counts, kept)
    size = m + len(kept)
    chosen = elimination._eliminated(graph, rng.permutation(size), by_row, counts)

    links = np.ones(len(graph.neighbours)), graph.neighbours, graph.start
    filled = sp.csr_array(links, shape=(size, size)).toarray()[chosen.vertex][:, chosen.vertex] > 0
    for j in range(size):
        below = j + 1 + np.flatnonzero(filled[j + 1 :, j])
        filled[np.ix_(below, below)] = True
        assert chosen.height[j] == 1 + len(below)
        assert chosen.parent[j] == (below[0] if len(below) else size)

    monkeypatch.setattr("lpnet.linalg.ldl.symbolic.cheapest_elimination", lambda *_: chosen)
    weights, f, h = rng.random(n) * (rng.random(n) < 0.9), rng.normal(size=m), rng.normal(size=n)
    dy, dx = np.split(AugmentedSystem(SparseOperator(A), weights, 0.1).solve(f, h).step, [m])
    np.testing.assert_allclose(A @ dx + 0.1 * dy, f, atol=1e-10)
    np.testing.assert_allclose(dx, weights * (h + A.T @ dy), atol=1e-10)


def test_the_augmented_system_is_chosen_where_the_product_fills():
    A = facility(30, 100)
    assert structure(A).flops < 1e7


def test_a_mesh_is_dissected_if_there_is_metis_and_solved_either_way(monkeypatch):
    pytest.importorskip("pymetis")
    A = cube(20)
    dissected = structure(A, uses=100).flops
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert dissected < 0.9 * structure(A, uses=100).flops


@pytest.fixture
def shared(monkeypatch):
    monkeypatch.setattr(factor, "_LEAST_SHARED", 0.0)
    monkeypatch.setattr(factor, "usable_cores", lambda: 3)


@pytest.mark.parametrize("A", [cube(11), facility(20, 60), scattered(500, 1500, 6), cube(2)])
def test_threads_give_the_same_factor_to_the_last_bit(A, shared, monkeypatch):
    rng, (m, n), s = np.random.default_rng(0), A.shape, structure(A)
    weights, diagonal, f = rng.random(n), rng.random(m), rng.normal(size=m)
    together = factor.Factor(s)
    monkeypatch.setattr(factor, "usable_cores", lambda: 1)
    alone = factor.Factor(s)
    alone.factorise(weights, diagonal)
    d = alone.solve(f)
    np.testing.assert_allclose(A @ (weights * (A.T @ d)) + diagonal * d, f, atol=1e-8)
    together.factorise(weights, diagonal)
    first = together.solve(f)
    np.testing.assert_allclose(first, d, rtol=1e-9, atol=1e-12)
    for _ in range(5):
        together.factorise(weights, diagonal)
        np.testing.assert_array_equal(together.solve(f), first)


def test_a_stopped_factorisation_frees_its_threads_and_can_be_repeated(shared, monkeypatch):
    A = cube(11)
    (m, n), calls = A.shape, iter(range(5))
    shared_factor, threads = factor.Factor(structure(A)), threading.active_count()

    def checkpoint():
        if next(calls, None) is None and threading.current_thread() is threading.main_thread():
            raise OutOfTime

    with monkeypatch.context() as patch, pytest.raises(OutOfTime), within(None):
        patch.setattr(factor, "checkpoint", checkpoint)
        for _ in range(50):
            shared_factor.factorise(np.ones(n), np.ones(m))
    assert threading.active_count() == threads
    shared_factor.factorise(np.ones(n), np.ones(m))
    d = shared_factor.solve(f := np.sin(np.arange(m)))
    np.testing.assert_allclose(A @ (A.T @ d) + d, f, atol=1e-10)


@pytest.mark.parametrize("dense", [False, True])
def test_a_step_stays_accurate_when_the_weights_span_twenty_orders(dense):
    rng = np.random.default_rng(0)
    A = sp.hstack([rng.normal(size=(150, 8)), sp.eye_array(150)], format="csc")
    basic = np.r_[np.ones(8), np.zeros(8), np.ones(142)] > 0
    weights, h = np.where(basic, 1e10, 1e-10), np.where(basic, 1e-10, 1.0) * rng.normal(size=158)
    operator = as_operator(A.toarray() + 1e-300 if dense else A)
    f = 1e-6 * rng.normal(size=150)
    solved = AugmentedSystem(operator, weights, 1e-12).solve(f, h, 1e-10, 1e-10)
    dy, dx = np.split(solved.step, [150])
    missed = np.linalg.norm(A @ dx + 1e-12 * dy - f)
    assert missed == pytest.approx(solved.in_rows, abs=1e-12)
    assert dense or missed < 1e-10
    assert np.abs(dx / weights - A.T @ dy - h).max() < 1e-8

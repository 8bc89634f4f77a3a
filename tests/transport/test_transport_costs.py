"""Costs that are never stored agree with their matrices, at sizes where they take short cuts."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import transport_reference as ref
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import lpnet
from lpnet.costs.cost import c_transform
from lpnet.costs.gibbs.kernel import DIVIDE, MULTIPLY, SQUARES, DenseKernel
from lpnet.costs.gibbs.lattice import Lattice
from lpnet.costs.gibbs.separable import SeparableKernel
from lpnet.costs.gibbs.truncated import truncated_kernel
from lpnet.problems.costs import as_cost

GRIDS = [(1300,), (31, 43), (9, 13, 11), (1, 36, 36)]


def _points(layout, rng, count, dimension):
    points = rng.standard_normal((count, dimension))
    return {
        "normal": points,
        "repeated": points.round() + 0.5,
        "line": points[:, :1] * np.arange(1, dimension + 1),
        "clumps": 1e-4 * points + rng.integers(1, 4, (count, dimension)),
        "far": points + 1e6,
        "tiny": points * 1e-12,
    }[layout]


@pytest.mark.parametrize("layout", ["normal", "repeated", "line", "clumps", "far", "tiny"])
@pytest.mark.parametrize("metric", ref.METRICS[:3])
@pytest.mark.parametrize("dimension", [1, 2, 5, 20])
def test_tiles_hold_every_pair_near_its_rows_best(dimension, metric, layout):
    rng = np.random.default_rng(0)
    x, y = _points(layout, rng, 60, dimension), _points(layout, rng, 777, dimension)
    cost, C = as_cost(lpnet.PointCloud(x, y, metric), False)[0], cdist(x, y, metric)
    for g in (np.zeros(777), 0.9 * C[0], 0.1 * C.max() * rng.random(777)):
        least, width, seen = (C - g).min(axis=1), 0.01 * C.max(), np.full(C.shape, np.nan)
        for tile in cost.tiles(0, 60, g, width):
            for r, offset in enumerate(tile.offset):
                values = tile.values[tile.start[r] : tile.start[r + 1]]
                seen[tile.first + r, tile.column(offset + np.arange(len(values)))] = values
        near = C - g <= least[:, None] + 0.999 * width
        assert_allclose(seen[near], C[near], rtol=1e-10)
        assert_allclose(c_transform(cost, g), least, rtol=0, atol=1e-12 * C.max())


@pytest.mark.parametrize("metric", ref.METRICS)
def test_far_blocks_are_skipped(metric):
    x, y = np.random.default_rng(0).standard_normal((2, 4000, 2))
    cost = as_cost(lpnet.PointCloud(x, y, metric), False)[0]
    visited = sum(len(tile.values) for tile in cost.tiles(0, 4000, np.zeros(4000), 1e-3))
    assert 4000 <= visited < 0.1 * 4000**2


@pytest.mark.parametrize("share", [None, 1e-1, 1e-4])
@pytest.mark.parametrize("metric", ref.METRICS)
@pytest.mark.parametrize("dimension", [2, 14])
def test_large_clouds(dimension, metric, share):
    rng = np.random.default_rng(1)
    x, y = rng.standard_normal((1100, dimension)), rng.random((1250, dimension)) - 0.3
    a, b, C = ref.histogram(rng, 1100, 0.05), ref.histogram(rng, 1250, 0.05), cdist(x, y, metric)
    reg = share and share * C.max()
    ref.assert_solved(lpnet.transport(a, b, lpnet.PointCloud(x, y, metric), reg=reg), a, b, C, reg)


@pytest.mark.parametrize("share", [None, 1e-1, 3e-3, 1e-4])
@pytest.mark.parametrize("shape", GRIDS, ids=str)
def test_large_grids_with_empty_pixels(shape, share):
    rng, C = np.random.default_rng(2), ref.grid_matrix(shape)
    a, b = (ref.histogram(rng, len(C), 0.04).reshape(shape) for _ in "ab")
    a[..., 3] = b[..., -1] = 0  # whole lines, too
    a, b, reg = a / a.sum(), b / b.sum(), share and share * C.max()
    res = lpnet.transport(a, b, lpnet.Grid(shape), reg=reg)
    ref.assert_solved(res, a.ravel(), b.ravel(), C, reg)


@pytest.mark.parametrize("kind", ["cloud", "grid"])
def test_sinkhorn_on_a_kernel_that_is_not_stored(kind):
    a, b, cost, C = ref.problem(kind, 1101, 1200)
    res = lpnet.transport(a, b, cost, reg=0.03 * C.max(), method="sinkhorn")
    ref.assert_entropic(res, a, b, C, 0.03 * C.max())


@pytest.mark.parametrize("eps", [0.01, 5.0])
@pytest.mark.parametrize("shape", [(30,), (7, 9), (4, 5, 3)], ids=str)
def test_kernel_products(shape, eps):
    rng, C = np.random.default_rng(3), ref.grid_matrix(shape)
    rows, columns = (np.flatnonzero(rng.random(len(C)) < 0.4) for _ in "ab")
    cost = as_cost(lpnet.Grid(shape), False)[0].restricted(rows, columns)
    g, p, w = 9 * rng.random(len(columns)), rng.random(len(columns)), rng.random(len(rows))
    for kernel in (
        SeparableKernel(Lattice.of_grid(cost), g, eps),
        DenseKernel(cost, g, eps, False),
    ):
        exponent = (kernel.f[:, None] + g - C[np.ix_(rows, columns)]) / eps
        assert_allclose(exponent.max(axis=1), 0, atol=1e-9)
        K, sums = np.exp(exponent), np.exp(logsumexp(exponent, axis=1, b=p))
        assert_allclose(kernel.product(p, w, DIVIDE)[0], sums, rtol=1e-9)
        expected = {DIVIDE: (w / sums) @ K, MULTIPLY: (w * sums) @ K, SQUARES: w @ K**2}
        for mode, product in expected.items():
            assert_allclose(kernel.product(p, w, mode)[1], product, rtol=1e-9, atol=1e-18)


@pytest.mark.parametrize("kind", ["cloud", "grid"])
@pytest.mark.parametrize("share", [None, 0.2, 1e-4])
def test_no_matrix_is_held(kind, share):
    def solve(side):
        rng, n = np.random.default_rng(0), side**2
        cloud = lpnet.PointCloud(*side * rng.random((2, n, 2)))
        cost = cloud if kind == "cloud" else lpnet.Grid((side, side))
        a, b = ref.histogram(rng, n), ref.histogram(rng, n)
        res = lpnet.transport(a, b, cost, reg=share and share * n, tol=1e-6)
        assert np.abs(res.apply(np.ones(n)) - a).sum() < 1e-6

    solve(34)  # loading the kernels takes memory too
    tracemalloc.start()
    try:
        solve(72)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.25 * 8 * 72**4


@pytest.mark.parametrize("reg", [None, 0.7])
@pytest.mark.parametrize("shape", [(7,), (4, 5), (2, 3, 4)], ids=str)
def test_apply_keeps_the_shape_of_images(shape, reg):
    rng, n = np.random.default_rng(0), np.prod(shape)
    a, b = (ref.histogram(rng, n, 0.2).reshape(shape) for _ in "ab")
    res = lpnet.transport(a, b, lpnet.Grid(shape), reg=reg)
    for given in (shape, (*shape, 3), (n,), (n, 2, 2)):
        values = rng.random(given)
        expected = (res.plan @ values.reshape(n, -1)).reshape(given)
        assert_allclose(res.apply(values), expected, strict=True)


@pytest.mark.parametrize("container", [sp.coo_array, sp.coo_matrix])
@pytest.mark.parametrize("form", ["coo", "csr", "csc", "bsr", "lil", "dok", "dia"])
def test_stored_zeros_are_allowed_and_absent_pairs_banned(form, container):
    cost = container(([0.0, 0.0, 5.0], ([0, 1, 0], [0, 1, 1])), shape=(2, 2))
    cost = cost.tobsr((1, 1)) if form == "bsr" else cost.asformat(form)
    assert cost.nnz == 3
    assert_allclose(lpnet.transport([3, 1], [2, 2], cost).plan, [[2, 1], [0, 1]])
    assert lpnet.transport([1, 3], [2, 2], cost).status == "infeasible"


def test_a_vector_is_points_on_a_line():
    x, y = np.random.default_rng(0).random((2, 600))
    res = lpnet.transport(None, None, lpnet.PointCloud(x, y))
    assert res.cost == pytest.approx(np.mean((np.sort(x) - np.sort(y)) ** 2), rel=1e-9)


@pytest.mark.parametrize("n", range(1, 10))
def test_a_stored_kernel_multiplies_whatever_its_height(n):
    rng = np.random.default_rng(n)
    C, (g, p), w = rng.random((n, 11)), rng.random((2, 11)), rng.random(n)
    kernel = DenseKernel(as_cost(C, False)[0], g, 0.3, True)
    K = np.exp((kernel.f[:, None] + g - C) / 0.3)
    for mode, factors in ((DIVIDE, w / (K @ p)), (MULTIPLY, w * (K @ p))):
        rows, columns = kernel.product(p, w, mode)
        assert_allclose(rows, K @ p, rtol=1e-12)
        assert_allclose(columns, factors @ K, rtol=1e-12)


@pytest.mark.parametrize("in_runs", [False, True])
@pytest.mark.parametrize("m", [5, 64, 77])
def test_pruned_products_and_merged_rows(m, in_runs):
    rng = np.random.default_rng(4)
    C = np.square(np.linspace(0, 1, 40)[:, None] - np.linspace(0, 1, m))
    g, p, w, cluster = 0.01 * rng.random(m), rng.random(m), rng.random(40), np.arange(40) % 3
    cost = as_cost(C, False)[0]
    sparse = truncated_kernel(cost, g, np.zeros(m), 1e-3, 35.0, C.size, in_runs)
    assert sparse.entries < 0.6 * C.size
    for kernel in (sparse, DenseKernel(cost, g, 1e-3, True)):
        K = np.exp((kernel.f[:, None] + g - C) / 1e-3)
        assert_allclose(kernel.product(p, w, MULTIPLY)[1], (w * (K @ p)) @ K, rtol=1e-9)
        merged = (np.eye(3)[cluster].T * w) @ K
        assert_allclose(kernel.merged(w, cluster, 3), merged, rtol=1e-9, atol=1e-14)

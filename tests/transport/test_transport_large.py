"""The routes for large exact problems, brought down to sizes that POT can confirm."""

import numpy as np
import pytest
import scipy.sparse as sp
import transport_reference as ref
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import lpnet
from lpnet.backends.flow.forest import Forest
from lpnet.backends.transport import assignment, exact, interior, solve
from lpnet.backends.transport.restricted import RestrictedProblem
from lpnet.costs import nearest
from lpnet.costs.cost import c_transform
from lpnet.costs.matrices import BorderedCost
from lpnet.costs.points import PointCost
from lpnet.linalg import laplacian

KINDS = "normal", "heavy tails", "clusters", "elongated", "repeated", "far away", "3-D"


def points(kind, n, m, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n + m, 3 if kind == "3-D" else 2))
    z[n:] += 0.5
    if kind == "heavy tails":
        z /= np.abs(rng.normal(size=(n + m, 1)))
    elif kind == "clusters":
        z += 30 * rng.normal(size=(5, 2))[rng.integers(5, size=n + m)]
    elif kind == "elongated":
        z = np.exp(z) * [1, 0.01]
    elif kind == "repeated":
        z = np.rint(4 * z)
    elif kind == "far away":
        z += 1e6
    return z[:n], z[n:]


@pytest.fixture(autouse=True)
def small_sizes_count_as_large(monkeypatch):
    monkeypatch.setattr(exact, "_AUCTION_FROM", 250)
    monkeypatch.setattr(exact, "_INTERIOR_FROM", 200)
    monkeypatch.setattr(nearest, "_FEWEST_PAIRS", 0)
    monkeypatch.setattr(laplacian, "_BLOCKS_FROM", 0)
    monkeypatch.setattr(laplacian, "_WIDEST_BORDER", 0.5)


@pytest.fixture
def crossings(monkeypatch):
    """One entry for each time that the simplex starts from an interior point."""
    seen, cross_over = [], RestrictedProblem.cross_over
    monkeypatch.setattr(RestrictedProblem, "cross_over", lambda *a: seen.append(cross_over(*a)))
    return seen


def solved(x, y, a=None, b=None, metric="sqeuclidean", **options):
    res = lpnet.transport(a, b, lpnet.PointCloud(x, y, metric), **options)
    a, b = (np.full(len(p), 1 / len(p)) if w is None else w for w, p in ((a, x), (b, y)))
    ref.assert_exact(res, a, b, cdist(x, y, metric))
    assert res.sparse_plan.nnz < len(x) + len(y)
    return res


@pytest.mark.parametrize("kind", KINDS)
def test_the_tree_finds_each_rows_cheapest_pairs(kind):
    x, y = points(kind, 300, 1100)
    C, cost = cdist(x, y, "sqeuclidean"), PointCost(x, y, "sqeuclidean")
    g = np.random.default_rng(1).normal(size=1100) + 3 * (y[:, 0] - y[0, 0])
    assert_allclose(c_transform(cost, g), (C - g).min(axis=1), rtol=1e-13, atol=1e-13)
    limit = np.where(np.arange(300) % 2, np.inf, (C - g).min(axis=1) + 0.5)
    pairs, _ = nearest.nearest(*nearest.trees(cost), g, 5, limit)
    assert_allclose(pairs.values, C[pairs.rows, pairs.columns], rtol=1e-14)
    for row, best in enumerate(np.sort(C - g, axis=1)[:, :5]):
        found = (pairs.values - g[pairs.columns])[pairs.rows == row]
        assert_allclose(found, best[best < limit[row]], rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [701, 1003])
def test_the_auction_answers_an_assignment(kind, n):
    res = solved(*points(kind, n, n))
    assert res.method == "auction" or kind == "repeated"  # where it may leave ties to the simplex


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine"])
def test_an_assignment_under_other_metrics(metric):
    solved(*points("3-D", 700, 700), metric=metric)


@pytest.mark.parametrize("named", [{"backend": "flow"}, {"backend": "entropic"}])
def test_a_backend_that_is_named_keeps_the_simplex(named):
    assert solved(*points("normal", 600, 600), **named).method == "network-simplex"


@pytest.mark.parametrize("noise", [0.0, 1e-4, 0.02, 0.3])
def test_a_near_copy(noise):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(800, 2))
    res = solved(x, rng.permutation(x + noise * rng.normal(size=x.shape)))
    assert res.method == "auction" and (res.iterations <= 2) == (noise < 0.1)


@pytest.mark.parametrize("moved", [0.0, 1e-3, 1.0])
def test_an_assignment_from_a_warm_start(moved):
    x, y = points("normal", 600, 600)
    first = solved(x, y)
    again = solved(x + moved * np.sin(y), y, warm_start=first)
    assert again.iterations < first.iterations or moved == 1.0


@pytest.mark.parametrize("feasible", [True, False])
def test_an_assignment_with_forbidden_pairs(feasible):
    rng = np.random.default_rng(0)
    C = np.where(rng.random((600, 600)) < 0.02, rng.random((600, 600)), np.inf)
    np.fill_diagonal(C, 5.0)
    C[:3, 3 if feasible else 2 :] = np.inf
    res, a = lpnet.transport(None, None, C), np.full(600, 1 / 600)
    assert res.status == ("optimal" if feasible else "infeasible")
    if feasible:
        ref.assert_exact(res, a, a, C)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("skew", [0.0, 2.0])
def test_the_simplex_finishes_from_an_interior_point(kind, skew, crossings):
    rng = np.random.default_rng(2)
    a, b = (w / w.sum() for w in (rng.lognormal(0, skew, 1000), rng.lognormal(0, skew, 870)))
    res = solved(*points(kind, 1000, 870), a, b)
    assert res.method == "network-simplex" and (crossings or kind == "repeated")


class Wrapped:
    """Another class with a cost's methods, as that of a cost on a cluster is."""

    def __init__(self, cost):
        self.cost = cost

    def __getattr__(self, name):
        return getattr(self.cost, name)


@pytest.mark.parametrize("wrap", [lambda cost: cost, Wrapped])
def test_a_spare_bin_keeps_the_simplex_whatever_holds_the_cost(wrap, crossings, monkeypatch):
    monkeypatch.setattr(solve, "bordered", lambda *given: wrap(BorderedCost(*given)))
    monkeypatch.setattr(exact, "_LOOSEST", np.inf)
    res = lpnet.transport(None, None, lpnet.PointCloud(*points("normal", 900, 800)), mass=0.999)
    assert res.status == "optimal" and not crossings


def test_a_grid_ends_at_a_vertex_though_its_costs_tie(crossings):
    a, b = (ref.histogram(np.random.default_rng(seed), 32 * 32) for seed in (0, 1))
    res = lpnet.transport(a, b, lpnet.Grid((32, 32)))
    ref.assert_exact(res, a, b, ref.grid_matrix((32, 32)))
    assert crossings and res.sparse_plan.nnz < 2 * 32 * 32


@pytest.mark.parametrize("module, name", [(assignment, "_SCANS"), (interior, "_MOST_STEPS")])
def test_the_simplex_takes_over_from_a_method_that_gives_up(module, name, monkeypatch):
    monkeypatch.setattr(module, name, 0)
    res = solved(*points("normal", 900, 900 if module is assignment else 800))
    assert res.method == "network-simplex"


@pytest.mark.parametrize("m", [900, 800])
def test_a_solve_that_is_stopped_has_a_plan_near_the_optimum(m):
    cloud = lpnet.PointCloud(*points("normal", 900, m))
    whole = lpnet.transport(None, None, cloud)
    for steps in (whole.iterations // 2, whole.iterations - 4):
        with pytest.warns(lpnet.ConvergenceWarning):
            res = lpnet.transport(None, None, cloud, max_iter=steps)
        assert ref.missed(res.plan, np.full(900, 1 / 900), np.full(m, 1 / m)) < 1e-9
        assert whole.cost * (1 - 1e-9) <= res.cost <= 1.2 * whole.cost


@pytest.mark.parametrize("border", [0.0, 1.0])
@pytest.mark.parametrize("orders", [0, 12])
def test_the_laplacian_solve_for_weights_of_any_range(orders, border, monkeypatch):
    monkeypatch.setattr(laplacian, "_WIDEST_BORDER", border)
    rng, n = np.random.default_rng(0), 300
    W = sp.csr_array(sp.random(n, n, 0.02, random_state=0) + sp.eye(n) + sp.eye(n, k=1))
    W = sp.csr_array(sp.vstack([W, np.ones((1, n))]))  # one row meets every column
    W.data = 10.0 ** rng.uniform(-orders / 2, orders / 2, W.nnz)
    u, v, ridge = rng.normal(size=n + 1), rng.normal(size=n), np.full(n, 1e-3)
    p, q = W.sum(axis=1) * u + W @ v, W.T @ u + (W.sum(axis=0) + ridge) * v
    system = laplacian.BipartiteLaplacian(
        W.indptr.astype(np.int64), W.indices.astype(np.uint32), ridge
    )
    system.factorise(W.data)
    found = np.zeros(n)
    assert_allclose(system.solve(p, q, found, 1e-10), u, atol=1e-5)
    assert_allclose(found, v, atol=1e-5)


def test_a_flow_with_cycles_becomes_a_forest_with_the_same_supplies():
    rng = np.random.default_rng(0)
    tail, head = np.nonzero(rng.random((30, 40)) < 0.3)
    flow, head = rng.integers(1, 1000, len(tail)), head + 30
    supply = (np.bincount(tail, flow, 70) - np.bincount(head, flow, 70)).astype(np.int64)
    forest = Forest.carrying(supply, tail, head, flow.astype(float), 1.0 + flow)
    hung = forest.parent < 70
    arcs, moved = forest.arc[hung], np.abs(forest.sent[hung])
    assert not forest.sent[~hung].any() and sorted(forest.place) == list(range(71))
    assert (np.bincount(tail[arcs], moved, 70) - np.bincount(head[arcs], moved, 70) == supply).all()

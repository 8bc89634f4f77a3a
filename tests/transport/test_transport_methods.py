"""A result names what found its answer, and a metric is one small class."""

import networkx as nx
import numba
import numpy as np
import pytest
import transport_reference as ref
from scipy.spatial.distance import cdist

import lpnet
from lpnet.backends.flow.simplex import NetworkSimplex
from lpnet.costs import metrics

SIMPLEX, NETWORK = ("flow", "network-simplex"), ("dln", "gauss-newton")
NEWTON, SINKHORN = ("entropic", "newton"), ("entropic", "sinkhorn")
CHOICES = [
    ({}, SIMPLEX),
    ({"backend": "entropic"}, SIMPLEX),
    ({"method": "sinkhorn"}, SIMPLEX),
    ({"backend": "flow"}, SIMPLEX),
    ({"backend": "dln"}, NETWORK),
    ({"reg": 0.1}, NEWTON),
    ({"reg": 0.1, "method": "sinkhorn"}, SINKHORN),
    ({"reg": 0.1, "backend": "dln"}, NETWORK),
]
LIMITS = [{}, {"max_iter": 0}, {"max_iter": 1}, {"time_limit": 1e-9}]

pytestmark = pytest.mark.filterwarnings("ignore::lpnet.ConvergenceWarning")


def names(res):
    return res.backend, res.method


def in_a_model(a, b, C, **options):
    m = lpnet.Model()
    P = m.var(C.shape)
    m.add(P.sum(axis=1) == a)
    m.add(P.sum(axis=0) == b)
    return m.minimize((C * P).sum()).solve(**options)


def in_pairwise(a, b, C, **options):
    return lpnet.pairwise([a, a[::-1]], C[:, : len(a)], **options)


@pytest.mark.parametrize("limit", LIMITS, ids=str)
@pytest.mark.parametrize(("options", "expected"), CHOICES, ids=str)
@pytest.mark.parametrize("solve", [lpnet.transport, in_a_model, in_pairwise])
def test_balanced_transport(solve, options, expected, limit):
    a, b, _, C = ref.problem()
    res = solve(a, b, C, **options, **limit)
    assert names(res) == expected and (limit or res.status == "optimal")


@pytest.mark.parametrize("limit", LIMITS, ids=str)
@pytest.mark.parametrize(("options", "expected"), CHOICES[:-1], ids=str)
def test_partial_transport(options, expected, limit):
    a, b, _, C = ref.problem()
    assert names(lpnet.transport(a, b, C, mass=0.5, **options, **limit)) == expected


@pytest.mark.parametrize("limit", LIMITS, ids=str)
def test_unbalanced_transport_barycentres_and_flows(limit):
    a, b, _, C = ref.problem()
    assert names(lpnet.transport(a, b, C, reg=0.1, penalty=1.0, **limit)) == NEWTON
    for options, expected in [({}, ("barrier", "predictor-corrector")), *CHOICES[4:7]]:
        assert names(lpnet.barycenter([a, a[::-1]], C, **options, **limit)) == expected
    G = nx.DiGraph([(0, 1, {"weight": 3}), (0, 2, {"weight": 1}), (2, 1, {"capacity": 1})])
    G.add_nodes_from([(0, {"demand": -2}), (1, {"demand": 2})])
    for backend, expected in ("auto", SIMPLEX), ("dln", NETWORK):
        assert names(lpnet.min_cost_flow(G, backend=backend, **limit)) == expected


@pytest.mark.parametrize("mass", [None, 0.8])
def test_the_method_that_rules_out_a_plan_is_named(mass):
    C = np.array([[0, np.inf], [1, 2]])
    for a, status, expected in ([0.2, 0.8], "optimal", NEWTON), ([0.9, 0.1], "infeasible", SIMPLEX):
        res = lpnet.transport(a, [0.5, 0.5], C, reg=0.1, mass=mass)
        assert (res.status, names(res)) == (status, expected)


def test_the_method_that_rules_out_a_barycentre_is_named():
    C = np.where(np.eye(2), 0.0, np.inf)
    apart, alike = (lpnet.barycenter(rows, C, reg=0.1) for rows in (np.eye(2), np.ones((2, 2))))
    assert (apart.status, names(apart)) == ("infeasible", NETWORK)
    assert (alike.status, names(alike)) == ("optimal", NEWTON)


@pytest.mark.parametrize("options", [{}, {"reg": 0.05}, {"mass": 0.9}], ids=str)
@pytest.mark.parametrize("seed", range(12))
def test_dln_needs_no_simplex_for_forbidden_pairs(seed, options, monkeypatch):
    rng = np.random.default_rng(seed)
    a, b, C = rng.dirichlet(np.ones(15)), rng.dirichlet(np.ones(20)), rng.random((15, 20))
    C[rng.random(C.shape) > 0.1 + 0.05 * seed] = np.inf
    expected = lpnet.transport(a, b, C, **options)
    monkeypatch.delattr(NetworkSimplex, "optimise")
    res = lpnet.transport(a, b, C, backend="dln", **options)
    assert (res.status, names(res)) == (expected.status, NETWORK)
    assert res.status == "infeasible" or res.cost == pytest.approx(expected.cost, rel=1e-6)


class Chebyshev(metrics.Metric):
    def accumulate(self, total, apart):
        return max(total, apart)

    def slope(self, apart, cost):
        return 0.0 if cost == 0 or abs(apart) < cost else apart / cost


def test_a_class_is_all_that_a_metric_needs(monkeypatch):
    monkeypatch.setitem(metrics.METRICS, "chebyshev", Chebyshev())
    for name in "paired", "all_costs", "nearby_costs":  # no class of a test's may reach the cache
        loop = getattr(metrics, name)
        fresh = numba.jit(loop.py_func, **loop.targetoptions)
        monkeypatch.setattr(f"lpnet.costs.points.{name}", fresh)
    x, y = np.random.default_rng(0).standard_normal((2, 600, 2))
    res = lpnet.transport(None, None, lpnet.PointCloud(x, y, "chebyshev"))
    assert res.cost == pytest.approx(lpnet.transport(None, None, cdist(x, y, "chebyshev")).cost)

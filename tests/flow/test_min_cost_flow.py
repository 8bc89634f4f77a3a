"""Flows on graphs, against networkx and known optima."""

import csv
import gzip
import json
import pickle
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import lpnet
from lpnet import min_cost_flow

CASES = json.loads((Path(__file__).parent / "cases.json").read_text())


def graph(demands, edges, kind=nx.MultiDiGraph):
    """An edge is u, v and as many as it needs of weight, capacity and lower."""
    G = kind()
    G.add_nodes_from((node, {"demand": demand}) for node, demand in demands.items())
    for u, v, *numbers in edges:
        G.add_edge(u, v, **dict(zip(("weight", "capacity", "lower"), numbers, strict=False)))
    return G


def assert_exact_flow(G, res):
    """Conservation, bounds and complementary slackness, in whole numbers."""
    left, p, flow = dict(G.nodes(data="demand", default=0)), res.potentials, res.flow
    for u, v, key, data in G.edges(keys=True, data=True):
        amount, reduced = flow[u][v][key], data["weight"] + p[u] - p[v]
        low, high = data.get("lower", 0), data.get("capacity", np.inf)
        assert type(amount) is int and low <= amount <= high
        assert reduced == 0 or amount == (low if reduced > 0 else high)
        left[u] += amount
        left[v] -= amount
    assert not any(left.values())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_cases(case):
    G = nx.MultiDiGraph()
    G.add_nodes_from((node["id"], node) for node in case["input"]["nodes"])
    G.add_edges_from((edge["u"], edge["v"], edge) for edge in case["input"]["edges"])
    res = min_cost_flow(G)
    assert res.status == "optimal" and res.check().ok
    assert res.objective == pytest.approx(case["expect"]["objective"], rel=1e-12)


@pytest.mark.parametrize("number", range(11))
def test_dimacs_files(data, number):
    row = list(csv.DictReader((data / "flow/optima.csv").read_text().splitlines()))[number]
    path = data / f"flow/{row['name']}.min.gz"
    res = lpnet.read(path).solve("flow")
    assert (res.status, res.objective) == ("optimal", int(row["cost"]))
    lines = [line.split() for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
    nodes, arcs = ([[*map(int, f[1:])] for f in lines if f[:1] == [kind]] for kind in "na")
    G = graph({v: -s for v, s in nodes}, [(u, v, c, high, low) for u, v, low, high, c in arcs])
    res = min_cost_flow(G)
    assert (res.status, res.objective) == ("optimal", int(row["cost"]))
    assert_exact_flow(G, res)


def test_random_graphs_agree_with_networkx():
    seen = set()
    for seed in range(300):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 25))
        demands = rng.multinomial(n, np.ones(n) / n) - 1
        edges = rng.integers([0, 0, -3, 0], [n, n, 9, 5], (rng.integers(1, 8 * n), 4)).tolist()
        G = graph(dict(enumerate(demands.tolist())), edges)
        res = min_cost_flow(G)
        seen.add(res.status)
        try:
            cost, flow = nx.network_simplex(G)
        except nx.NetworkXUnfeasible:
            y = res.ray
            assert demands @ y > sum(max(y[v] - y[u], 0) * room for u, v, _, room in edges)
        else:
            assert res.objective == cost and res.flow.keys() == flow.keys()
            assert_exact_flow(G, res)
    assert seen == {"optimal", "infeasible"}


def test_any_hashable_node_and_the_shape_of_networkx():
    a, b, c = (0, 1), frozenset("b"), 2.5
    G = graph({a: -2, b: 2, c: 0}, [(a, b, 3), (b, a, 1), (b, b, -1, 4)], nx.DiGraph)
    expected, res = nx.min_cost_flow(G), min_cost_flow(G)
    G.clear()
    assert pickle.loads(pickle.dumps(res)).flow == res.flow == expected
    assert res.potentials[b] - res.potentials[a] == 3
    assert min_cost_flow(G).flow == {}


def test_a_negative_cycle_is_unbounded_only_if_there_is_a_flow():
    edges = [(0, 1, -2), (1, 0, 1), (1, 2, 1, 1)]
    res = min_cost_flow(graph({0: -1, 1: 0, 2: 1}, edges))
    assert res.status == "unbounded" and res.ray.tolist() == [1, 1, 0] and res.check().ok
    with pytest.raises(lpnet.NoSolutionError):
        _ = res.flow
    assert min_cost_flow(graph({0: -2, 1: 0, 2: 2}, edges)).status == "infeasible"


@pytest.mark.parametrize("huge", [10**12, sys.maxsize, 1e30, 1e308, 10**400])
def test_stand_in_capacities(huge):
    edges = [(0, 1, -2, huge), (1, 0, 1, 7), (1, 2, 1, huge)]
    G = graph({0: -3, 1: 0, 2: 3}, edges)
    assert_exact_flow(G, min_cost_flow(G))
    res = min_cost_flow(graph({0: -3e-9, 1: 0, 2: 3e-9}, edges))
    assert res.status == "optimal" and res.x == pytest.approx([7 + 3e-9, 7, 3e-9], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("demands", "status"),
    [
        ((-0.3, 0.1, 0.2), "optimal"),
        ((-1, 0.5, 0.5 + 1e-12), "optimal"),
        ((-1, 0.5, 0.5 + 1e-7), "infeasible"),
        ((-1e-20, 0.5e-20, 0.4e-20), "infeasible"),
        ((-(10**12), 10**12, 1), "infeasible"),
    ],
)
def test_demands_that_miss_zero(demands, status):
    res = min_cost_flow(graph(dict(enumerate(demands)), [(0, 1, 1), (0, 2, 1)]))
    assert res.status == status and (res.ray is None or res.ray @ demands > 0)


def test_huge_numbers_do_not_drown_small_ones():
    edges = [(0, 1, 1e20), (0, 2, 5), (0, 2, 3), (3, 4, 2e-9), (3, 4, 1e-9)]
    res = min_cost_flow(graph({0: -1e15, 1: 1e15, 2: 1e-9, 3: -1e-9, 4: 1e-9}, edges))
    assert res.status == "optimal"
    assert res.x == pytest.approx([1e15, 0, 1e-9, 0, 1e-9], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("G", "error", "words"),
    [
        (nx.path_graph(2), TypeError, "undirected"),
        ({0: {1: {}}}, TypeError, "networkx"),
        (graph({"a": np.nan}, []), ValueError, "demand of node 'a' is NaN"),
        (graph({}, [(0, 1, 1, np.nan)]), ValueError, r"capacity of edge \(0, 1, 0\) is NaN"),
        (graph({}, [(0, 1, np.inf)]), ValueError, "weight .* finite"),
        (graph({}, [(0, 1, "3")]), TypeError, "weight .* real number"),
        (graph({}, [(0, 1, 1, 2, 3)]), ValueError, "below its lower bound"),
    ],
)
def test_bad_graphs(G, error, words):
    with pytest.raises(error, match=words):
        min_cost_flow(G)


def test_options():
    G = graph({0: -2, 1: 2}, [(0, 1, 1, 1), (0, 1, 100)])
    first = min_cost_flow(G)
    assert min_cost_flow(G, backend="dln").objective == pytest.approx(101)
    assert min_cost_flow(G, reg=50.0).check().ok
    with pytest.raises(ValueError, match="reg"):
        min_cost_flow(G, backend="flow", reg=1.0)
    with pytest.warns(lpnet.ConvergenceWarning):
        assert min_cost_flow(G, max_iter=1).status == "iteration_limit"
    G[0][1][0]["capacity"] = 5
    assert min_cost_flow(G, warm_start=first).flow == {0: {1: {0: 2, 1: 0}}, 1: {}}
    with pytest.raises(ValueError, match="other nodes or edges"):
        min_cost_flow(G.reverse(), warm_start=first)


def test_a_negative_cycle_beside_huge_costs_that_cancel():
    edges = [(0, 1, 1e20), (1, 0, -1e20), (2, 3, -2), (3, 2, 1)]
    res = min_cost_flow(graph({}, edges))
    assert res.status == "unbounded" and res.ray.tolist() == [0, 0, 1, 1]

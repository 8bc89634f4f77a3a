"""Flows on graphs, against networkx and known optima."""

import copy
import csv
import gzip
import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import flow_trials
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


@pytest.mark.parametrize("kind", flow_trials.TRIALS)
def test_awkward_graphs(kind):
    statuses = {flow_trials.TRIALS[kind](seed) for seed in range(150)}
    assert statuses == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("seed", [226, 228, 491, 494, 553, 1073, 1182, 1555])
def test_numbers_that_span_24_digits(seed):
    assert flow_trials.trial(seed, 24) != "stalled"


@pytest.mark.parametrize("cycle", [[(1, 1, -4)], [(1, 2, -4), (2, 1, 3)]])
def test_a_forced_huge_cost_hides_no_negative_cycle(cycle):
    res = min_cost_flow(graph({0: -1, 1: 1, 2: 0}, [(0, 1, 1e20), *cycle]))
    assert res.status == "unbounded" and res.ray.tolist() == [0] + [1] * len(cycle)


def test_demands_that_miss_zero_by_single_precision():
    demands = np.float32([-0.3, 0.1, 0.2])
    assert demands.sum(dtype=float) != 0
    res = min_cost_flow(graph(dict(enumerate(demands)), [(0, 1, 1), (0, 2, 1)]))
    assert res.objective == pytest.approx(0.3, rel=1e-6)


def _shipping(amount=1.0, price=1.0, order=range(12)):
    rng = np.random.default_rng(0)
    edges = [
        (u, v, price * (1e20 if rng.random() < 0.1 else rng.random()), amount * (1 + rng.random()))
        for u, v in np.ndindex(12, 12)
    ]
    return graph({v: amount * (v - 5.5) for v in order}, edges, nx.DiGraph)


@pytest.mark.parametrize("amount", [1e-15, 1, 1e15])
@pytest.mark.parametrize("price", [1e-15, 1, 1e15])
def test_units_and_order_do_not_matter(amount, price):
    plain, res = (
        min_cost_flow(_shipping()),
        min_cost_flow(_shipping(amount, price, range(12)[::-1])),
    )
    assert plain.objective < 100
    for u, row in plain.flow.items():
        assert {v: x / amount for v, x in res.flow[u].items()} == pytest.approx(row, abs=1e-9)


def test_threads_copies_and_a_failed_callback_leave_the_same_answer():
    G = _shipping()
    before = copy.deepcopy(G)
    with pytest.raises(ZeroDivisionError):
        min_cost_flow(G, callback=lambda progress: 1 / 0)
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(min_cost_flow, [G] * 4)
    assert all(other.flow == first.flow for other in (*others, copy.deepcopy(first)))
    assert nx.utils.graphs_equal(G, before)


def test_a_light_node_beside_heavy_ones_is_served():
    heavy = {v: (-1) ** v * 1e23 / 3 for v in range(6)}
    edges = [(1, 0, 1), (3, 2, 1), (5, 4, 1), (6, 7, 1e9)]
    res = min_cost_flow(graph({**heavy, 6: -3e7, 7: 3e7}, edges))
    assert res.x[-1] == pytest.approx(3e7)


def test_a_narrow_saving_is_made_beside_vast_free_flows():
    assert flow_trials.trial(1006911, 24) == "optimal"


def test_mostly_huge_costs_do_not_drown_the_others():
    assert flow_trials.trial(976) == "optimal"

"""Minimum-cost flow from a graph, beside networkx's network simplex."""

import csv
import gzip
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import networkx as nx

import lpnet
from benchmarks.measure import Table, data_folder, duration, mean_times, timed, times, verify


def _graph(path: Path) -> nx.DiGraph:
    """networkx has no lower bounds, so only a file without them suits both solvers."""
    with gzip.open(path, "rt") as file:
        lines = [line.split() for line in file]
    nodes, arcs = ([[*map(int, f[1:])] for f in lines if f[:1] == [kind]] for kind in "na")
    G = nx.DiGraph() if len({(u, v) for u, v, *_ in arcs}) == len(arcs) else nx.MultiDiGraph()
    G.add_nodes_from((node, {"demand": -supply}) for node, supply in nodes)
    for u, v, lower, capacity, weight in arcs:
        G.add_edge(u, v, capacity=capacity, weight=weight, **({"lower": lower} if lower else {}))
    return G


def _with_flow(G: nx.DiGraph) -> dict:
    return lpnet.min_cost_flow(G).flow


def flow(most_arcs: float = float("inf")) -> Iterator[Table]:
    folder = data_folder("flow")
    with open(folder / "optima.csv") as file:
        problems = [row for row in csv.DictReader(file) if int(row["arcs"]) <= most_arcs]
    _with_flow(_graph(folder / f"{problems[0]['name']}.min.gz"))
    rows, ratios = [], []
    for problem in problems:
        name, optimum = problem["name"], int(problem["cost"])
        G = _graph(folder / f"{name}.min.gz")
        ours, res = timed(partial(lpnet.min_cost_flow, G))
        verify(res.status == "optimal" and res.objective == optimum, name)
        with_flow, _ = timed(partial(_with_flow, G))
        peer = "no lower bounds", ""
        if not nx.get_edge_attributes(G, "lower"):
            theirs, (cost, _) = timed(partial(nx.network_simplex, G))
            verify(cost == optimum, f"networkx on {name}")
            ratios.append(theirs / with_flow)
            peer = duration(theirs), times(ratios[-1])
        rows.append((name, problem["arcs"], duration(ours), duration(with_flow), *peer))
    yield Table(
        "Minimum-cost flow, from the graph",
        ("Problem", "Arcs", "lpnet", "lpnet with `.flow`", "networkx", "Speed-up with `.flow`"),
        rows,
        f"Geometric mean: {mean_times(ratios)}.",
    )


SUITES = {"flow": flow}

"""Minimum-cost flow beside LEMON's network simplex (pylmcf) and networkx's."""

import csv
from collections.abc import Iterator
from functools import partial, reduce
from operator import getitem

import networkx as nx
import numpy as np
import pylmcf
import scipy.sparse as sp

import lpnet
from benchmarks.measure import (
    SpeedUp,
    Table,
    data_folder,
    duration,
    only_for_summary,
    timed,
    verify,
)
from benchmarks.networks import KINDS, Network, dimacs, without_negative_costs
from lpnet.core.arrays import Indices

_DRAWN_ARCS = 1_000, 10_000, 100_000
_REVERSED = (
    "pylmcf refuses negative costs, so it gets those arcs reversed, outside the time that is taken."
)
_Problem = tuple[str, Network, int | None]  # with its name, and its optimum if that is known


def _graph(net: Network) -> nx.DiGraph:
    parallel = ((np.diff(net.tail) == 0) & (np.diff(net.head) == 0)).any()
    G = nx.MultiDiGraph() if parallel else nx.DiGraph()
    G.add_nodes_from((node, {"demand": -supply}) for node, supply in enumerate(net.supply.tolist()))
    for u, v, lower, capacity, weight in np.transpose(net[1:]).tolist():
        G.add_edge(u, v, capacity=capacity, weight=weight, **({"lower": lower} if lower else {}))
    return G


def _incidence(net: Network) -> sp.csc_array:
    """Each node's outflow less its inflow."""
    arcs = len(net.cost)
    places = np.append(net.tail, net.head), np.tile(np.arange(arcs), 2)
    A = sp.csc_array((np.repeat([1.0, -1.0], arcs), places), shape=(len(net.supply), arcs))
    A.eliminate_zeros()
    return A


def _with_flow(G: nx.DiGraph) -> dict:
    return lpnet.min_cost_flow(G).flow


def _lemon_flow(graph: pylmcf.Graph) -> Indices:
    graph.solve()
    return graph.result()


def _lemon_from_arrays(net: Network) -> Indices:
    graph = pylmcf.Graph(len(net.supply), net.tail.astype(np.int32), net.head.astype(np.int32))
    graph.set_node_supply(net.supply)
    graph.set_edge_capacities(net.capacity)
    graph.set_edge_costs(net.cost)
    if net.lower.any():
        graph.set_edge_minimums(net.lower)
    return _lemon_flow(graph)


def _lemon_from_graph(G: nx.DiGraph) -> Indices:
    return _lemon_flow(pylmcf.Graph.FromNX(G, lower_bound="lower"))


def _cost(net: Network, x: np.ndarray, what: str) -> float:
    """Of a flow that must be feasible."""
    within = ((net.lower <= x) & (x <= net.capacity)).all()
    verify(within and np.array_equal(_incidence(net) @ x, net.supply), what)
    return net.cost @ x


def _beside_lemon(name: str, net: Network, optimum: int | None) -> tuple[float, ...]:
    """The times of lpnet and LEMON from arrays, and then from the graph."""
    A, bounds = _incidence(net), np.column_stack((net.lower, net.capacity))
    positive, offset = without_negative_costs(net)
    ours, res = timed(partial(lpnet.linprog, net.cost, A_eq=A, b_eq=net.supply, bounds=bounds))
    theirs, x = timed(partial(_lemon_from_arrays, positive))
    ours_graph, res_graph = timed(partial(lpnet.min_cost_flow, _graph(net)))
    theirs_graph, x_graph = timed(partial(_lemon_from_graph, _graph(positive)))
    verify(res.success and res_graph.status == "optimal", name)
    costs = {_cost(net, found, name) for found in (res.x, res_graph.x)}
    costs |= {_cost(positive, found, f"LEMON on {name}") + offset for found in (x, x_graph)}
    verify(len(costs) == 1 and optimum in (None, *costs), f"the costs of {name}")
    return ours, theirs, ours_graph, theirs_graph


def _lemon_table(title: str, problems: list[_Problem]) -> Table:
    rows = []
    for name, net, optimum in problems:
        row, seconds = [name, f"{len(net.cost):,}"], _beside_lemon(name, net, optimum)
        for source, (ours, theirs) in ("arrays", seconds[:2]), ("a graph", seconds[2:]):
            speed_up = SpeedUp(f"Flows from {source}", "LEMON", theirs / ours)
            row += [duration(ours), duration(theirs), speed_up]
        rows.append(row)
    from_arrays = "`linprog`", "LEMON, arrays", "Speed-up"
    from_graph = "`min_cost_flow`", "LEMON, graph", "Speed-up"
    note = _REVERSED if any((net.cost < 0).any() for _, net, _ in problems) else ""
    return Table(title, ("Problem", "Arcs", *from_arrays, *from_graph), rows, note)


def _beside_networkx(name: str, net: Network, optimum: int | None) -> SpeedUp:
    """Both sides end with the dict of flows."""
    G = _graph(net)
    ours, flows = timed(partial(_with_flow, G))
    theirs, (cost, _) = timed(partial(nx.network_simplex, G))
    keyed = G.edges(keys=True, data="weight") if G.is_multigraph() else G.edges(data="weight")
    paid = sum(reduce(getitem, arc, flows) * weight for *arc, weight in keyed)
    verify(cost == paid == optimum, f"networkx on {name}")
    return SpeedUp("Flows from a graph", "networkx", theirs / ours)


def flow(most_arcs: float = float("inf")) -> Iterator[Table]:
    folder = data_folder("flow")
    with open(folder / "optima.csv") as file:
        listed = [row for row in csv.DictReader(file) if int(row["arcs"]) <= most_arcs]
    files: list[_Problem] = [
        (row["name"], dimacs(folder / f"{row['name']}.min.gz"), int(row["cost"])) for row in listed
    ]
    drawn: list[_Problem] = [
        (kind.__name__, kind(arcs), None)
        for kind in KINDS
        for arcs in _DRAWN_ARCS
        if arcs <= most_arcs
    ]
    for problem in files[:1] + drawn[-1:]:  # loads the kernels, and a large tree has one more
        _beside_lemon(*problem)
    yield _lemon_table("DIMACS files", files)
    yield _lemon_table("Drawn networks", drawn)
    # networkx has no lower bounds.
    yield only_for_summary([_beside_networkx(*own) for own in files if not own[1].lower.any()])


SUITES = {"flow": flow}

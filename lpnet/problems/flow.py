"""Minimum-cost flow on a networkx graph."""

import math
from array import array
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.backends.dispatch import require_flow_options, solve_flow, solve_program
from lpnet.backends.flow.network import adds_exactly, with_ground
from lpnet.core.arrays import Floats, Indices
from lpnet.core.noise import SINGLE_PRECISION
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings
from lpnet.core.status import Progress
from lpnet.core.stored import stored
from lpnet.result import Result
from lpnet.verify.check import Check
from lpnet.verify.linear import check_program


@stored
class _Layout(NamedTuple):
    """A graph's nodes and edges, in its own order. Only a multigraph has `keys`."""

    nodes: list[Hashable]
    tail: Indices
    head: Indices
    keys: list[Hashable] | None

    def node(self, k: int) -> str:
        return f"node {self.nodes[k]!r}"

    def edge(self, k: int) -> str:
        ends = self.nodes[self.tail[k]], self.nodes[self.head[k]]
        return f"edge {ends if self.keys is None else (*ends, self.keys[k])!r}"


@stored
class FlowResult(Result[Point]):
    """What `min_cost_flow` returns. Later changes to the graph do not affect it.

    Its `ray` follows `G.nodes` under `infeasible`, and `G.edges` under `unbounded`.

    Examples
    --------
    >>> import networkx as nx, lpnet
    >>> G = nx.DiGraph([("s", "t", {"weight": 3})])
    >>> G.add_nodes_from([("s", {"demand": -2}), ("t", {"demand": 2})])
    >>> res = lpnet.min_cost_flow(G)
    >>> res.x.tolist(), res.potentials["t"] - res.potentials["s"]
    ([2.0], 3.0)
    """

    def __init__(
        self, outcome: Outcome[Point], tol: float, program: LinearProgram, layout: _Layout
    ) -> None:
        super().__init__(outcome, tol)
        self._program, self._layout = program, layout
        self._flow: dict[Any, dict[Any, Any]] | None = None

    @property
    def x(self) -> Floats:
        """The flows as an array, in the order of `G.edges`."""
        return self._point().x.copy()

    @property
    def flow(self) -> dict[Any, dict[Any, Any]]:
        """`flow[u][v]`, or `flow[u][v][key]` for a multigraph. It is built once, on first use.

        The flows are ints if the demands, the bounds and the flows are all whole numbers.
        """
        if self._flow is None:
            nodes, tail, head, keys = self._layout
            rows: list[dict[Any, Any]] = [{} for _ in nodes]
            edges = zip(tail.tolist(), head.tolist(), self._amounts(), strict=True)
            if keys is None:
                for u, v, amount in edges:
                    rows[u][nodes[v]] = amount
            else:
                for (u, v, amount), key in zip(edges, keys, strict=True):
                    rows[u].setdefault(nodes[v], {})[key] = amount
            self._flow = dict(zip(nodes, rows, strict=True))
        return self._flow

    @property
    def potentials(self) -> dict[Any, float]:
        """A price p for each node: p[v] − p[u] is the cost of one more unit from u to v."""
        return dict(zip(self._layout.nodes, self._point().y.tolist(), strict=True))

    def check(self) -> Check:
        """Solve the problem again with cvxpy, and compare objective and feasibility.

        Returns
        -------
        Check
            True if the two agree.
        """
        point = self._outcome.point
        return check_program(self._program, self.status, point and point.x, self._tol)

    def _amounts(self) -> list[Any]:
        lp, x = self._program, self._point().x
        whole = all(np.array_equal(v, np.rint(v)) for v in (x, lp.row_lower, lp.lower, lp.upper))
        return (x.astype(np.int64) if whole and adds_exactly(np.abs(x)) else x).tolist()


def min_cost_flow(
    G: Any,
    *,
    backend: str = "auto",
    method: str | None = None,
    reg: float | None = None,
    big_m: float | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: FlowResult | None = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> FlowResult:
    """The cheapest flow in which each node receives its demand more than it sends.

        minimise Σ weight × flow   subject to   inflow − outflow = demand,  lower ≤ flow ≤ capacity

    Parameters
    ----------
    G : networkx.DiGraph or networkx.MultiDiGraph
        Nodes may have a `demand` (0 if absent; negative for a supply), and edges a `weight` (0), a
        `capacity` (inf) and a `lower` bound (0).
    backend : str
        As in `Model.solve`. The default is the network simplex, `"flow"`.
    method : str, optional
        As in `Model.solve`.
    reg : float, optional
        The weight of an entropy term, as in `Model.solve`. The network simplex refuses it.
    big_m : float, optional
        A bound on the variables' total, as in `Model.solve`. The network simplex refuses it.
    tol : float
        The largest relative residual that counts as optimal.
    max_iter : int, optional
        The most iterations.
    time_limit : float, optional
        The most seconds.
    warm_start : FlowResult, optional
        An earlier result for a graph with the same nodes and edges.
    verbose : bool, optional
        `True` prints a line per stage, and `False` nothing. By default, long solves get a bar.
    callback : callable, optional
        Gets a `Progress` after each iteration, and stops the solve by returning true.

    Returns
    -------
    FlowResult
        The flow on each edge, and a potential for each node.

    Raises
    ------
    TypeError
        If `G` is not a directed graph, or an attribute is not a number.
    ValueError
        If an attribute is NaN, or a capacity is below its lower bound.

    Warns
    -----
    ConvergenceWarning
        If the solve ends without a verdict.

    References
    ----------
    Ahuja, Magnanti and Orlin, "Network flows".

    Examples
    --------
    >>> import networkx as nx, lpnet
    >>> G = nx.DiGraph()
    >>> G.add_nodes_from([("s", {"demand": -5}), ("t", {"demand": 5})])
    >>> G.add_edge("s", "t", weight=1, capacity=3)
    >>> G.add_weighted_edges_from([("s", "via", 2), ("via", "t", 2)])
    >>> res = lpnet.min_cost_flow(G)
    >>> res.objective, res.flow["s"]
    (11.0, {'t': 3, 'via': 2})
    """
    settings = Settings(backend, method, reg, big_m, tol, max_iter, time_limit, verbose, callback)
    layout, edges = _read(G)
    program = _program(layout, [data for _, data in G.nodes(data=True)], edges)
    warm = _earlier_point(warm_start, layout)
    if backend == "flow" or (backend == "auto" and method is reg is big_m is None):
        require_flow_options(settings)
        network = with_ground(program, layout.tail, layout.head, np.full(len(layout.nodes), -1.0))
        outcome = solve_flow(program, network, settings, warm)
    else:
        program = replace(program, reg=settings.reg or 0.0)
        outcome = solve_program(program, settings, warm)
    return FlowResult(outcome, settings.tol, program, layout)


def _read(G: Any) -> tuple[_Layout, list[Mapping[str, Any]]]:
    """The layout and each edge's attributes, with no Python loop over the edges."""
    if not all(hasattr(G, name) for name in ("adjacency", "is_directed", "is_multigraph")):
        raise TypeError(f"G must be a networkx DiGraph or MultiDiGraph, not {type(G).__name__}")
    if not G.is_directed():
        raise TypeError("G is undirected; G.to_directed() gives each edge an arc in each direction")
    nodes, adjacency = list(G), dict(G.adjacency())
    rows = [adjacency[node] for node in nodes]
    number = dict(zip(nodes, range(len(nodes)), strict=True))
    tail = np.repeat(np.arange(len(nodes)), np.fromiter(map(len, rows), np.int64, len(rows)))
    head = np.fromiter(map(number.__getitem__, chain.from_iterable(rows)), np.int64, len(tail))
    edges = list(chain.from_iterable(row.values() for row in rows))
    if not G.is_multigraph():
        return _Layout(nodes, tail, head, None), edges
    counts = np.fromiter(map(len, edges), np.int64, len(edges))
    keys = list(chain.from_iterable(edges))
    edges = list(chain.from_iterable(bundle.values() for bundle in edges))
    return _Layout(nodes, tail.repeat(counts), head.repeat(counts), keys), edges


def _program(
    layout: _Layout, nodes: list[Mapping[str, Any]], edges: list[Mapping[str, Any]]
) -> LinearProgram:
    """Row v says that node v's inflow less its outflow is its demand."""
    demand = _balanced(_attribute(nodes, "demand", 0.0, layout.node), nodes)
    weight = _attribute(edges, "weight", 0.0, layout.edge)
    upper = _attribute(edges, "capacity", math.inf, layout.edge, math.inf)
    lower = _attribute(edges, "lower", 0.0, layout.edge, -math.inf)
    if (crossed := lower > upper).any():
        k = int(crossed.argmax())
        raise ValueError(
            f"the capacity of {layout.edge(k)}, {upper[k]:g}, is below its lower bound {lower[k]:g}"
        )
    proper = layout.tail != layout.head  # a loop's column is empty
    tail, head = layout.tail[proper], layout.head[proper]
    rows = np.column_stack((np.minimum(tail, head), np.maximum(tail, head))).ravel()
    sign = np.where(head < tail, 1.0, -1.0)
    entries = np.column_stack((sign, -sign)).ravel(), rows, np.append(0, 2 * np.cumsum(proper))
    A = sp.csc_array(entries, shape=(len(nodes), len(edges)))
    return LinearProgram(weight, A, demand, demand, lower, upper)


def _balanced(demand: Floats, nodes: list[Mapping[str, Any]]) -> Floats:
    """Demands in single precision are scaled to the supplies, if only their rounding parts them."""
    taken, given = demand[demand > 0].sum(), -demand[demand < 0].sum()
    if not 0 < abs(taken - given) <= SINGLE_PRECISION * given or not (demand % 1).any():
        return demand
    if not any(isinstance(node.get("demand"), np.float32) for node in nodes):
        return demand
    return np.where(demand > 0, demand * (given / taken), demand)


def _attribute(
    items: list[Mapping[str, Any]],
    name: str,
    default: float,
    owner: Callable[[int], str],
    no_limit: float = math.nan,
) -> Floats:
    """Each item's attribute `name`, which must be finite or `no_limit`."""
    given = [item.get(name, default) for item in items]
    with suppress(TypeError, ValueError, OverflowError):
        values = np.array(array("d", given))  # unlike NumPy, this refuses text and None
        if (np.isfinite(values) | (values == no_limit)).all():
            return values
    return np.array(
        [_number(v, f"the {name} of {owner(k)}", no_limit) for k, v in enumerate(given)]
    )


def _number(value: Any, what: str, no_limit: float) -> float:
    try:
        number = array("d", [value])[0]
    except OverflowError:
        number = math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be a real number, not {value!r}") from None
    if math.isnan(number):
        raise ValueError(f"{what} is NaN")
    if math.isinf(number) and number != no_limit:
        raise ValueError(f"{what} must be finite, not {number}")
    return number


def _earlier_point(warm_start: Any, layout: _Layout) -> Point | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, FlowResult):
        raise TypeError(
            f"warm_start must be a result of min_cost_flow, not {type(warm_start).__name__}"
        )
    earlier = warm_start._layout
    if earlier.nodes != layout.nodes or not np.array_equal(earlier[1:3], layout[1:3]):
        raise ValueError("warm_start is the result for a graph with other nodes or edges")
    return warm_start._outcome.point

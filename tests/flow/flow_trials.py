"""Random awkward graphs, judged by networkx in exact rational arithmetic."""

import warnings
from fractions import Fraction

import networkx as nx
import numpy as np

import lpnet


def draw(seed, digits):
    """Edges as (u, v, weight, lower, capacity). The demands are those of some flow, or nearly."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, rng.choice([4, 10, 25]) + 1))
    m = int(rng.integers(0, 5 * n + 1))
    u, v = rng.integers(n, size=(2, m))
    unit, price = 2.0 ** np.where(rng.random(2) < 0.4, rng.integers(-50, 50, 2), 0)

    def numbers(low, high, spread):
        return rng.integers(low, high, m) * 2.0 ** rng.integers(0, 1 + 3.32 * spread, m)

    wide = rng.integers(3)  # the costs, the flows, or both
    weight = numbers(rng.choice([0, -1, -5]), 9, digits * (wide != 0)) * rng.choice([1, 0.1])
    if not digits and rng.random() < 0.2:
        weight[rng.random(m) < 0.15] = 1e20
    flow = numbers(0, 4, digits * (wide != 1))
    lower = np.where(rng.random(m) < 0.2, flow - numbers(0, 4, 0), 0.0)
    upper = np.where(rng.random(m) < 0.7, flow + numbers(0, 4, digits * (wide != 1)), np.inf)
    demand = np.zeros(n, object)
    for tail, head, amount in zip(u, v, flow, strict=True):
        demand[tail] -= int(amount)
        demand[head] += int(amount)
    if rng.random() < 0.2:
        demand[rng.integers(n)] += 3
        demand[rng.integers(n)] -= 3
    edges = zip(u.tolist(), v.tolist(), price * weight, unit * lower, unit * upper, strict=True)
    return [d * Fraction(unit) for d in demand], list(edges)


def exact_optimum(demand, edges):
    """networkx knows no lower bounds, so they are sent first."""
    G, demand, sent = nx.MultiDiGraph(), list(demand), 0
    endless = 2**700  # beyond any finite cost, in these units
    for u, v, weight, lower, upper in edges:
        weight, lower = Fraction(weight), Fraction(lower)
        room = endless if upper == np.inf else (Fraction(upper) - lower) * 2**50
        G.add_edge(u, v, weight=int(weight * 2**120), capacity=int(room))
        demand[u] += lower
        demand[v] -= lower
        sent += weight * lower
    G.add_nodes_from((node, {"demand": int(d * 2**50)}) for node, d in enumerate(demand))
    try:
        cost = nx.network_simplex(G)[0]
    except nx.NetworkXUnfeasible:
        return "infeasible"
    return "unbounded" if cost < -endless // 2 else sent + Fraction(cost, 2**170)


def trial(seed, digits=0):
    demand, edges = draw(seed, digits)
    G = nx.MultiDiGraph()
    G.add_nodes_from((node, {"demand": float(d)}) for node, d in enumerate(demand))
    for u, v, weight, lower, upper in edges:
        G.add_edge(u, v, weight=weight, lower=lower, capacity=upper)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpnet.ConvergenceWarning)
        res = lpnet.min_cost_flow(G)
    best, n, demand = exact_optimum(demand, edges), len(demand), np.array(demand, float)
    table = [(u, v, d["weight"], d["lower"], d["capacity"]) for u, v, d in G.edges(data=True)]
    u, v, weight, lower, upper = np.reshape(table, (-1, 5)).T
    u, v = u.astype(int), v.astype(int)
    if res.status == "infeasible":
        across = res.ray[v] - res.ray[u]
        most = across[across > 0] @ upper[across > 0] + across[across < 0] @ lower[across < 0]
        assert best == "infeasible" and demand @ res.ray > most
    elif res.status == "unbounded":
        assert np.array_equal(np.bincount(u, res.ray, n), np.bincount(v, res.ray, n))
        assert weight @ res.ray < 0 <= res.ray.min() and np.isinf(upper[res.ray > 0]).all()
        assert best == "unbounded" or (digits and best == "infeasible")
    elif res.status == "optimal":
        x = res.x
        size = np.bincount(u, abs(x), n) + np.bincount(v, abs(x), n) + np.abs(demand)
        left = np.bincount(v, x * (u != v), n) - np.bincount(u, x * (u != v), n) - demand
        assert (lower <= x).all() and (x <= upper).all()
        assert (np.abs(left) <= 1e-8 * size + 1e-11 * size.max()).all()
        # Where flows span more digits than a float has, a shortfall may be within `tol`.
        assert digits or best != "infeasible"
        if best == "unbounded":  # only by the rounding of the weights
            dearer = [(*e[:2], e[2] + 1e-9 * abs(e[2]), *e[3:]) for e in edges]
            assert exact_optimum(draw(seed, digits)[0], dearer) != "unbounded"
        elif best != "infeasible":
            blur = 1e-12 * np.abs(weight * x).sum()
            if digits:  # the demands are rounded, and rows hold only to `tol`
                dearest = np.abs(
                    weight if res.objective < best else [*res.potentials.values()]
                ).max(initial=0)
                blur += n * dearest * (1e-15 * size + np.abs(left)).sum()
            assert abs(res.objective - best) <= 1e-8 * abs(best) + blur
            if not digits:  # costs of 1e20 do not drown the others
                exact = sum(
                    Fraction(w) * Fraction(amount) for w, amount in zip(weight, x, strict=True)
                )
                sizes = np.abs(weight[weight != 0])
                assert exact - best <= 1e-8 * sizes.min(initial=1e100) * np.abs(x).sum()
    return res.status


TRIALS = {"flow": trial, "wide flow": lambda seed: trial(seed, 24)}

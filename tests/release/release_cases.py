"""What a release stores. Each case is a dict that is pickled whole.

Its `call`, if any, is the function's name, the arguments and the options that gave its `result`.
"""

import tempfile
from functools import partial
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import lpnet

# Every kind of row and bound, a constant, and an optimum that is unique with its duals.
SHOP = """\
NAME SHOP
OBJSENSE MAX
ROWS
 N PROFIT
 L WOOD
 G HOURS
 E BALANCE
 L FLOOR
 L SPARE
COLUMNS
 DESK PROFIT 11 WOOD 2
 DESK HOURS -3 FLOOR 1
 STOOL PROFIT 4 WOOD 1
 STOOL HOURS -1 BALANCE 1
 =CASH PROFIT 0.1 BALANCE -1
 RENT PROFIT -1 SPARE 1
 DEBT PROFIT 0.5 FLOOR 1
 TOOL PROFIT -2 FLOOR 0.5
RHS
 RHS WOOD 30 HOURS -42
 RHS BALANCE 8 FLOOR 20
 RHS PROFIT -7.5 SPARE 1e30
RANGES
 RNG FLOOR 15
BOUNDS
 UP BND DESK 40
 FR BND =CASH
 FX BND RENT 2
 MI BND DEBT
 UP BND DEBT -1
 LO BND TOOL 1.25
ENDATA
"""


def shop():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shop.mps")
        path.write_text(SHOP)
        return {"model": lpnet.read(path)}


def _standard(convert):
    rng, m = np.random.default_rng(0), lpnet.Model()
    A, x = rng.normal(size=(5, 12)) * (rng.random((5, 12)) < 0.8), m.var(12, name="x")
    rows = m.add(convert(A) @ x == A @ rng.random(12), name="rows")
    m.minimize(rng.random(12) @ x + 1.5)
    return {"model": m, "terms": [x, convert(A) @ x, 2 * x[3] - x[0]], "rows": [rows]}


def dense():
    return _standard(np.asarray)


def sparse():
    return _standard(sp.csr_array)


def mixed():
    """Arrays and scalars under awkward names, with changes that no solve has taken in."""
    m, weights = lpnet.Model(), np.array([[3, 1 / 3, 2], [1.5, 4, 0.7]])
    X, free = m.var((2, 3), ub=[4, 5, 6], name="X"), m.var(lb=None, name="e1")
    ratio, unnamed = m.var(lb=-1, ub=2, name="q/r"), m.var(ub=1)
    rows = [
        m.add(X.sum(axis=1) <= [7, 8], name="größe"),
        m.add(free == X[0, 0] - 2 * ratio + 0.25, name="two words"),
        m.add(lpnet.concatenate([X[1, :2], unnamed.reshape(1)]) @ np.array([1, 2, 1]) >= 1),
    ]
    m.maximize((weights * X).sum() - 0.3 * free + unnamed - 2)
    rows[0].rhs, ratio.ub = [6.5, 8.5], 3
    terms = [X.T, lpnet.stack([X[0], X[1] + 1]), free + ratio]
    return {"model": m, "terms": terms, "rows": rows, "spare": X.sum() <= 9}


def norms():
    rng, m = np.random.default_rng(1), lpnet.Model()
    x = m.var(3, lb=None, name="x")
    misfit = lpnet.norm1(rng.normal(size=(6, 3)) @ x - rng.normal(size=6))
    budget = m.add(lpnet.norm1(x[1:] - x[:-1]) + 0.1 * x[0] <= 0.3, name="budget")
    m.minimize(misfit + 0.1 * lpnet.norm1(x))
    return {"model": m, "terms": [x, misfit], "rows": [budget]}


def _index(letters):
    return pd.Index(list(letters), dtype=object)


def labelled():
    m, goods = lpnet.Model(), _index("abc")
    table = pd.DataFrame([[2.0, 1, 1], [3, 1, 2]], _index("uv"), goods)
    x = m.var(3, name="x")
    stock = m.add(table @ x <= pd.Series([30.0, 42], table.index), name="stock")
    m.maximize(pd.Series([11.0, 4, 1], goods) @ x)
    return {"model": m, "terms": [x], "rows": [stock], "labels": list(goods)}


def transport_model():
    m = lpnet.Model()
    P = m.var((2, 3), name="P")
    m.add(P.sum(axis=1) == [0.45, 0.55])
    m.add(P.sum(axis=0) == [0.2, 0.3, 0.5])
    return {"model": m.minimize((np.array([[1, 2, 4], [3, 1, 2]]) * P).sum())}


def network_model():
    m = lpnet.Model()
    x = m.var(3, ub=[2, 5, 5], name="x")
    m.add(np.array([[1, 1, 0], [0, -1, 1]]) @ x == [3, 0])
    return {"model": m.minimize(x.sum())}


def infeasible():
    m = lpnet.Model()
    x = m.var(2, ub=1, name="x")
    m.add(x[0] + 2 * x[1] >= 4, name="need")
    return {"model": m.minimize(x.sum())}


def unbounded():
    m = lpnet.Model()
    x = m.var(2, name="x")
    m.add(x[0] == 2 * x[1], name="tie")
    return {"model": m.maximize(x.sum())}


def _solved(build, **options):
    case = build()
    return case | {"result": case["model"].solve(**options), "options": options}


def _models():
    for build in (dense, sparse, mixed, norms, labelled, shop, infeasible, unbounded):
        yield f"model-{build.__name__}-unsolved", build()
        yield f"model-{build.__name__}", _solved(build)
    for build in (transport_model, network_model):
        yield f"model-{build.__name__}", _solved(build)
    for build in (dense, norms, transport_model):
        yield f"model-{build.__name__}-reg", _solved(build, reg=0.5)
    yield "model-highs", _solved(mixed, backend="highs")
    yield "model-big_m", _solved(dense, big_m=100)
    yield "model-iteration_limit", _solved(dense, max_iter=1) | {"options": {}}
    yield "model-time_limit", _solved(dense, time_limit=0) | {"options": {}}
    yield "model-interrupted", _solved(dense, callback=lambda _: True) | {"options": {}}
    yield "model-stalled", _solved(dense, tol=1e-30) | {"options": {}}
    grown = _solved(dense)
    grown["model"].add(grown["model"].var(name="late") + grown["terms"][0][0] >= 2)
    yield "model-grown", grown
    for name, options in (("solve_many", {}), ("solve_many-unreached", {"time_limit": 0})):
        models = [build()["model"] for build in (dense, norms, infeasible)]
        yield name, {"models": models, "results": lpnet.solve_many(models, **options)}
    for build in (dense, sparse, mixed, norms):
        yield f"compile-{build.__name__}", {"form": build()["model"].compile()}
    yield "compile-big_m", {"form": shop()["model"].compile(big_m=500)}
    m = mixed()["model"]
    yield "mappings", {"variables": m.variables, "constraints": m.constraints}


def _called(function, *given, **options):
    result = getattr(lpnet, function)(*given, **options)
    return {"call": (function, given, options), "result": result}


def _transports():
    rng = np.random.default_rng(2)
    x, y, C = rng.random((4, 2)), rng.random((4, 2)), rng.random((4, 4))
    a, b, c = histograms = rng.dirichlet(np.full(4, 8), 3)
    banned = np.where(np.eye(4)[::-1] > 0, np.inf, C)
    costs = {
        "dense": C,
        "banned": banned,
        "sparse": sp.csr_array(C * np.isfinite(banned)),
        "cloud": lpnet.PointCloud(x, y),
        "grid": lpnet.Grid((2, 2)),
    }
    kinds = {
        "exact": {},
        "entropic": {"reg": 0.2},
        "partial": {"mass": 0.6},
        "partial-entropic": {"mass": 0.6, "reg": 0.2},
        "unbalanced": {"reg": 0.2, "penalty": 1.0},
    }
    for name, cost in costs.items():
        for kind, options in kinds.items():
            yield f"transport-{kind}-{name}", _called("transport", a, b, cost, **options)
        for kind in ("exact", "entropic"):
            for function in ("barycenter", "pairwise"):
                yield (
                    f"{function}-{kind}-{name}",
                    _called(function, histograms, cost, **kinds[kind]),
                )
    for metric in ("euclidean", "cityblock", "cosine"):
        yield f"transport-{metric}", _called("transport", a, b, lpnet.PointCloud(x, y, metric))
    # Many targets, and many dimensions, each make a cost keep more.
    many = lpnet.PointCloud(x, np.indices((26, 20)).reshape(2, -1).T / 32)
    yield "transport-many-targets", _called("transport", a, None, many, reg=0.002)
    high = lpnet.PointCloud(*rng.random((2, 4, 40)))
    yield "transport-many-dimensions", _called("transport", a, b, high, reg=0.5)
    yield "transport-empty-bin", _called("transport", [0, 0.5, 0.2, 0.3], c, C, reg=0.2)
    yield "transport-infeasible", _called("transport", a, b, sp.csr_array(np.eye(4)))
    stopped = _called("transport", a, b, C, reg=0.01, max_iter=1)
    yield "transport-stopped", stopped | {"call": ("transport", (a, b, C), {"reg": 0.01})}
    yield "barycenter-images", _called("barycenter", histograms.reshape(3, 2, 2), costs["grid"])
    sources, targets = _index("abcd"), _index("wxyz")
    frames = pd.DataFrame(x, sources), pd.DataFrame(y, targets)
    for name, cost in (
        ("table", pd.DataFrame(C, sources, targets)),
        ("cloud", lpnet.PointCloud(*frames)),
    ):
        case = _called("transport", pd.Series(a, sources), pd.Series(b, targets), cost)
        yield f"transport-labelled-{name}", case | {"labels": list(targets)}
    yield "costs", {"cloud": lpnet.PointCloud(x, y[:3]), "grid": lpnet.Grid((2, 3, 2))}


def graph(kind=nx.DiGraph, demand=3):
    G = kind()
    G.add_nodes_from([("s", {"demand": -demand}), (1, {}), (("t", 0), {"demand": demand})])
    G.add_edge("s", ("t", 0), weight=1, capacity=2)
    G.add_edge("s", 1, weight=1, capacity=5)
    G.add_edge(1, ("t", 0), weight=2, lower=0.5)
    return G


def _others():
    rng = np.random.default_rng(3)
    yield "flow", _called("min_cost_flow", graph())
    yield "flow-multigraph", _called("min_cost_flow", graph(nx.MultiDiGraph))
    yield "flow-reg", _called("min_cost_flow", graph(), reg=0.5)
    yield "flow-infeasible", _called("min_cost_flow", graph(demand=9))
    A, b = rng.normal(size=(4, 8)), rng.normal(size=4)
    for name, convert in (
        ("dense", np.asarray),
        ("sparse", sp.csr_array),
        ("operator", aslinearoperator),
    ):
        yield f"basis_pursuit-{name}", _called("basis_pursuit", convert(A), b)
        yield f"nnls-{name}", _called("nnls", convert(A.T), np.cos(np.arange(8)))
    weighted = {"weights": 1 + rng.random(8), "nonneg": True}
    yield "basis_pursuit-weighted", _called("basis_pursuit", A, A[:, 2] + A[:, 5], **weighted)
    yield "basis_pursuit-infeasible", _called("basis_pursuit", [[1, 2, 3], [1, 2, 3]], [1, 2])
    yield "linprog", _called("linprog", [-11, -4, 1], [[2, 1, 0]], [30], [[3, 1, 1]], [42])
    yield "linprog-infeasible", _called("linprog", [1, 1], [[1, 2]], [-1])
    yield "linprog-unbounded", _called("linprog", [-1, -1], [[1, -2]], [1])
    yield "descent", {"run": lpnet.descent.solve_system(A, A @ rng.random(8), 0.5, max_iter=5)}
    res, impossible = dense()["model"].solve(), infeasible()["model"].solve()
    yield "check", {"passed": res.check(), "verdict": impossible.check()}
    yield "conflict", {"conflict": impossible.conflict()}
    yield "progress", {"last": res.history[-1], "residuals": res.residuals, "all": [*lpnet.Status]}
    yield "cvxpy", {"solver": lpnet.CvxpySolver(backend="highs", tol=1e-7)}
    yield "errors", {"errors": _errors()}
    modules = lpnet, lpnet.descent, lpnet.plot
    public = [getattr(module, name) for module in modules for name in module.__all__]
    # A task list or a `functools.partial` names a function or a class without an instance.
    yield "references", {"call": [item for item in public if callable(item)]}


def _errors():
    errors = [lpnet.NoSolutionError("no values"), lpnet.ConvergenceWarning("stopped")]
    Path("broken.mps").write_text(SHOP.replace("WOOD 30", "WOOD 30,5"))
    try:
        lpnet.read("broken.mps")
    except ValueError as error:
        errors.append(error)
    Path("broken.mps").unlink()
    return errors


def cases():
    for group in (_models, _transports, _others):
        yield from group()


def _through_cvxpy(network, **options):
    P = cp.Variable((2, 2), bounds=[0, 0.9 if network else np.inf])
    rows = [P.sum(axis=0) == [0.3, 0.7], P.sum(axis=1) == [0.6, 0.4]]
    cp.Problem(cp.Minimize(P[0, 1] + P[1, 0]), rows).solve(solver=lpnet.CvxpySolver(**options))


def _model(build, **options):
    return build()["model"].solve(**options)


def _batch(build, **options):
    lpnet.solve_many([build()["model"]], **options)


_MASSES, _COST = np.array([[0.5, 0.5], [0.2, 0.8]]), np.array([[0.0, 1], [2, 0]])
_transport = partial(lpnet.transport, *_MASSES, _COST)

# Everything that takes backend= and method=, on each structure that changes what it takes.
SOLVERS = {
    "Model.solve": partial(_model, dense),
    "Model.solve with reg": partial(_model, dense, reg=0.5),
    "Model.solve on transport": partial(_model, transport_model),
    "Model.solve on a network": partial(_model, network_model),
    "solve_many": partial(_batch, transport_model),
    "CvxpySolver on transport": partial(_through_cvxpy, False),
    "CvxpySolver on a network": partial(_through_cvxpy, True),
    "transport": _transport,
    "transport with reg": partial(_transport, reg=0.5),
    "transport with mass": partial(_transport, mass=0.5),
    "transport with mass and reg": partial(_transport, mass=0.5, reg=0.5),
    "transport with penalty": partial(_transport, penalty=1, reg=0.5),
    "barycenter": partial(lpnet.barycenter, _MASSES, _COST),
    "barycenter with reg": partial(lpnet.barycenter, _MASSES, _COST, reg=0.5),
    "pairwise": partial(lpnet.pairwise, _MASSES, _COST),
    "pairwise with reg": partial(lpnet.pairwise, _MASSES, _COST, reg=0.5),
    "min_cost_flow": partial(lpnet.min_cost_flow, graph()),
    "basis_pursuit": partial(lpnet.basis_pursuit, _MASSES, [1, 2]),
    "nnls": partial(lpnet.nnls, _MASSES, [1, 2]),
}

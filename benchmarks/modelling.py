"""Writing models: the gallery beside cvxpy, and keyed models beside linopy and PuLP."""

import runpy
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import lpnet
from benchmarks.measure import (
    Skip,
    SpeedUp,
    Table,
    duration,
    in_new_process,
    timed,
    times,
    verify,
)

_EXAMPLES = Path(__file__).parent.parent / "examples" / "lp"


def _least(objective: Any, *constraints: Any) -> float:
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve("HIGHS")


def _diet(price: Any, content: Any, low: Any, high: Any) -> float:
    eat = cp.Variable(len(price), bounds=[0, 4])
    eaten = content.to_numpy() @ eat
    return _least(price.to_numpy() @ eat, eaten >= low.to_numpy(), eaten <= high.to_numpy())


def _shipping(cost: Any, supply: Any, demand: Any) -> float:
    ship = cp.Variable(cost.shape, nonneg=True)
    rows = ship.sum(axis=1) <= supply.to_numpy(), ship.sum(axis=0) >= demand.to_numpy()
    return _least(cp.multiply(cost.to_numpy(), ship).sum(), *rows)


def _battery(demand: Any, price: Any) -> float:
    charge, draw = cp.Variable(len(price), bounds=[0, 3]), cp.Variable(len(price), bounds=[0, 3])
    stored, grid = cp.cumsum(0.95 * charge - draw / 0.95), demand + charge - draw
    bill = cp.maximum(cp.multiply(price, grid), 0.05 * grid).sum()
    return _least(bill, stored >= 0, stored <= 10)


def _portfolio(returns: Any) -> float:
    weights, worst = cp.Variable(returns.shape[1], bounds=[0, 0.2]), len(returns) // 20
    rows = weights.sum() == 1, returns.mean(axis=0) @ weights >= 0.5
    return _least(cp.sum_largest(-returns @ weights, worst) / worst, *rows)


def _quantile_regression(X: Any, y: Any) -> float:
    error = y - X @ cp.Variable(X.shape[1])
    return _least((cp.pos(error) - 0.1 * error).sum())


def _filter_design(passing: Any, stopping: Any) -> float:
    taps = cp.Variable(passing.shape[1])
    return _least(cp.norm_inf(stopping @ taps), passing @ taps >= 0.99, passing @ taps <= 1.01)


def _denoising(noisy: Any) -> float:
    u = cp.Variable(noisy.shape)
    variation = cp.abs(cp.diff(u, axis=0)).sum() + cp.abs(cp.diff(u, axis=1)).sum()
    return _least(cp.abs(u - noisy).sum() + 0.7 * variation)


def _infeasible_plan(orders: Any, effort: Any, hours: float) -> float:
    make = cp.Variable(orders.shape, nonneg=True)
    deliver, used = cp.cumsum(make - orders.to_numpy(), axis=1) >= 0, effort.to_numpy() @ make
    verify(_least(0, deliver, used <= hours) == np.inf, "cvxpy's first plan")
    overtime = cp.pos(used - hours)
    return _least(overtime.sum() + overtime.max(), deliver)


def _many_foods() -> tuple[Any, ...]:
    rng = np.random.default_rng(0)
    content = pd.DataFrame(rng.gamma(0.5, 1, (30, 2000)))
    low = 15 * content.mean(axis=1)
    return pd.Series(rng.uniform(0.1, 2, 2000)), content, low, 2 * low


def _many_markets() -> tuple[Any, ...]:
    rng = np.random.default_rng(0)
    plants, markets = rng.random((100, 1, 2)), rng.random((500, 2))
    cost = pd.DataFrame(np.linalg.norm(plants - markets, axis=2))
    return cost, pd.Series(rng.uniform(40, 80, 100)), pd.Series(rng.uniform(5, 15, 500))


def _many_orders() -> tuple[Any, ...]:
    rng = np.random.default_rng(0)
    season = 1 + 0.5 * np.sin(np.linspace(0, 2 * np.pi, 52))
    orders, effort = pd.DataFrame(rng.gamma(4, 5, (100, 52)) * season), rng.uniform(1, 3, 100)
    return orders, pd.Series(effort), 1.1 * (effort @ orders).mean()


# Each example in cvxpy, and its data at a realistic size: a function, or the arguments of its own.
GALLERY: dict[str, tuple[Callable[..., float], Any, str]] = {
    "diet": (_diet, _many_foods, "2,000 foods, 30 nutrients"),
    "shipping": (_shipping, _many_markets, "100 plants, 500 markets"),
    "battery": (_battery, (8760,), "8,760 hours"),
    "portfolio": (_portfolio, (5000, 100), "5,000 scenarios, 100 assets"),
    "quantile_regression": (_quantile_regression, (5000, 20), "5,000 points, 21 terms"),
    "filter_design": (_filter_design, (100,), "201 taps"),
    "denoising": (_denoising, (128,), "128 × 128 pixels"),
    "infeasible_plan": (_infeasible_plan, _many_orders, "100 products, 52 weeks"),
}


def example(name: str) -> dict[str, Any]:
    return runpy.run_path(str(_EXAMPLES / f"{name}.py"))


def optimum(script: dict[str, Any], *data: Any) -> float:
    """An example's own model, from its first line to its answer."""
    if "repair" in script:
        m, make = script["model"](*data)
        verify(m.solve().status == "infeasible", "the first plan")
        found = script["repair"](m, make, *data[1:])
    else:
        found = script["solve"](*data)
    res = found[0] if isinstance(found, tuple) else found
    verify(res.status == "optimal", res)
    return res.objective


def gallery() -> Iterator[Table]:
    rows = []
    for name, (peer, size, words) in GALLERY.items():
        script = example(name)
        optimum(script, *script["data"]())  # loads the kernels
        data = size() if callable(size) else script["data"](*size)
        ours, found = timed(partial(optimum, script, *data))
        theirs, expected = timed(partial(peer, *data))
        verify(abs(found - expected) <= 1e-6 * (1 + abs(expected)), name)
        speed_up = SpeedUp("A model, written and solved", "cvxpy with HiGHS", theirs / ours)
        title = name.replace("_", " ").capitalize()
        rows.append((title, words, duration(ours), duration(theirs), speed_up))
    yield Table(
        "The gallery, from a model's first line to its answer",
        ("Model", "Size", "lpnet", "cvxpy with HiGHS", "Speed-up"),
        rows,
    )


def _table(plants: int) -> pd.DataFrame:
    rows = pd.Index([f"p{k}" for k in range(plants)], name="plant")
    columns = pd.Index([f"m{k}" for k in range(1000)], name="market")
    return pd.DataFrame(np.random.default_rng(0).random((plants, 1000)), rows, columns)


def _keyed(cost: pd.DataFrame) -> int:
    m = lpnet.Model()
    ship = m.var(index=(cost.index, cost.columns), name="ship")
    m.add(ship.sum(axis=1) <= 9)
    m.add(ship.sum(axis=0) >= 1)
    return m.minimize((cost * ship).sum())._program().A.nnz


def _keyed_in_linopy(cost: pd.DataFrame) -> int:
    import linopy

    m = linopy.Model()
    ship = m.add_variables(lower=0, coords=[cost.index, cost.columns], name="ship")
    m.add_constraints(ship.sum("market") <= 9)
    m.add_constraints(ship.sum("plant") >= 1)
    m.add_objective((ship * cost).sum())
    return m.matrices.A.nnz


def _scalars(cost: pd.DataFrame) -> int:
    m, plants, markets = lpnet.Model(), list(cost.index), list(cost.columns)
    ship, size = m.var(index=(plants, markets)), m.var(index=plants)
    for p in plants:
        for k in markets:
            m.add(ship.loc[p, k] - 2 * size.loc[p] <= 1)
    return m._program().A.nnz


def _scalars_in_pulp(cost: pd.DataFrame) -> int:
    import pulp

    m, plants, markets = pulp.LpProblem(), list(cost.index), list(cost.columns)
    ship = pulp.LpVariable.dicts("ship", (plants, markets), 0)
    size = pulp.LpVariable.dicts("size", plants, 0)
    for p in plants:
        for k in markets:
            m += ship[p][k] - 2 * size[p] <= 1
    return 2 * m.numConstraints()


def _growth(build: Callable[[pd.DataFrame], int], plants: int) -> list[float]:
    """The seconds and the extra bytes of one build, in a process of its own."""
    return in_new_process(
        "from benchmarks import modelling as suite\n"
        f"cost = suite._table({plants}); before = peak()\n"
        f"print(suite.timed(lambda: suite.{build.__name__}(cost), 1)[0], peak() - before)"
    )


def building() -> Iterator[Table]:
    if not (find_spec("linopy") and find_spec("pulp")):
        raise Skip("install linopy and PuLP, with the extra `bench`")
    rows = []
    for title, build, name, peer, plants in (
        ("1,000,000 keyed coefficients", _keyed, "linopy", _keyed_in_linopy, 500),
        ("100,000 scalar constraints", _scalars, "PuLP", _scalars_in_pulp, 100),
    ):
        cost = _table(plants)
        peer(cost[:2])  # loads the library
        ours, count = timed(partial(build, cost))
        theirs, expected = timed(partial(peer, cost))
        verify(count == expected == 2 * cost.size, title)
        growth = np.divide(_growth(build, 10 * plants), _growth(build, plants))
        beside = f"{name}, {duration(theirs)}", SpeedUp(f"Building {title}", name, theirs / ours)
        rows.append((title, duration(ours), *beside, *map(times, growth)))
    yield Table(
        "Building a model",
        ("Model", "lpnet", "Peer", "Speed-up", "Time at 10× the size", "Memory at 10× the size"),
        rows,
        "lpnet and linopy go on to the sparse matrix. PuLP stops at its own objects.",
    )


SUITES = {"gallery": gallery, "building": building}

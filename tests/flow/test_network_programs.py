"""Network structure in models, against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import lpnet
from lpnet.backends.dispatch import solve_program
from lpnet.core.program import LinearProgram
from lpnet.core.settings import Settings

SEEDS = 400


def bounds_around(values, rng, step):
    kind = rng.choice(5, len(values), p=rng.dirichlet(np.ones(5)))
    below, above = rng.integers(0, 6, (2, len(values))) * step * (kind != 0)
    lower = np.where((kind == 1) | (kind == 2), -np.inf, values - below)
    return lower, np.where((kind == 2) | (kind == 3), np.inf, values + above)


def random_program(seed):
    """Every kind of row, bound and column, with many ties. Even seeds have whole numbers."""
    rng = np.random.default_rng(seed)
    m, step = rng.integers(1, 30 if seed % 5 == 0 else 7), 0.1 if seed % 2 else 1.0
    n, grounded = rng.integers(1, 4 * m + 1), rng.integers(2)
    A = np.zeros((m + 1, n))
    for sign in (1, -1):
        A[rng.integers(0, m + grounded, n), np.arange(n)] += sign
    A = A[:m] * rng.choice([-1, 1, 1, 2], (m, 1))
    x = rng.integers(-3, 8, n) * step
    rows = A @ x + (seed % 3 == 0) * rng.integers(-2, 3, m) * np.abs(A).max(axis=1)
    rows = np.round(rows, 6)
    ranges = bounds_around(rows, rng, 2 * step) if rng.random() < 0.5 else (rows, rows)
    c = rng.integers(-4, 9, n) * step
    return LinearProgram(
        c, A if seed % 7 else sp.csc_array(A), *ranges, *bounds_around(x, rng, step)
    )


def reference(lp):
    def run(c, lower, upper):
        rows = LinearConstraint(lp.A, lp.row_lower, lp.row_upper)
        return milp(c, constraints=rows, bounds=Bounds(lower, upper))

    if run(0 * lp.c, lp.lower, lp.upper).status == 2:
        return "infeasible", None
    near, far = (
        run(lp.c, np.maximum(lp.lower, -r), np.minimum(lp.upper, r)).fun for r in (1e4, 2e4)
    )
    return ("unbounded", None) if far < near - 1 else ("optimal", near)


def scaled(lp, mass, price):
    names = "row_lower", "row_upper", "lower", "upper"
    return replace(lp, c=price * lp.c, **{name: mass * getattr(lp, name) for name in names})


@pytest.mark.parametrize("first", range(0, SEEDS, 100))
def test_random_networks_agree_with_highs(first, lps):
    seen = set()
    for seed in range(first, first + 100):
        lp = random_program(seed)
        status, objective = reference(lp)
        seen.add(status)
        out = solve_program(lp, Settings("flow"))
        assert out.status == status, seed
        mass, price = 10.0 ** np.random.default_rng(seed).integers(-15, 16, 2)
        other = solve_program(scaled(lp, mass, price), Settings("flow"))
        assert other.status == status, seed
        if status == "optimal":
            lps.assert_optimal(lp, out.point)
            assert seed % 2 or np.array_equal(out.point.x, np.rint(out.point.x)), seed
            huge = replace(lp, lower=np.maximum(lp.lower, -1e18), upper=np.minimum(lp.upper, 1e30))
            elsewhere = out.point._replace(x=out.point.x[::-1].copy(), y=out.point.y[::-1].copy())
            values = (
                out.objective,
                other.objective / mass / price,
                solve_program(huge, Settings("flow")).objective,
                solve_program(lp, Settings("flow"), elsewhere).objective,
            )
            assert values == pytest.approx([objective] * 4, abs=1e-7), seed
        elif status == "unbounded":
            boxed = replace(lp, lower=np.maximum(lp.lower, -1e18), upper=np.minimum(lp.upper, 1e18))
            if np.isfinite([lp.row_lower, lp.row_upper]).all():
                out = solve_program(boxed, Settings("flow"))
                assert out.status == "optimal" and out.objective < -1e16, seed
    assert len(seen) == 3


def shipping():
    m = lpnet.Model()
    x = m.var((2, 2))
    stock, orders = m.add(x.sum(axis=1) <= [5, 10]), m.add(x.sum(axis=0) >= [4, 4])
    return m.minimize((np.array([[1, 2], [4, 3]]) * x).sum()), x, stock, orders


def test_auto_finds_a_network_and_restores_its_duals():
    m, x, stock, orders = shipping()
    res = m.solve()
    assert (res.backend, res.method, res.objective) == ("flow", "network-simplex", 15)
    assert res.dual(stock).tolist() == [-1, 0] and res.dual(orders).tolist() == [2, 3]
    assert res.reduced_cost(x).tolist() == [[0, 0], [2, 0]] and res.check().ok


@pytest.mark.parametrize("option", [{"reg": 0.1}, {"big_m": 100}, {"method": "gauss-newton"}])
def test_options_of_other_backends(option):
    m = shipping()[0]
    assert m.solve(**option).backend == "dln"
    with pytest.raises(ValueError, match=next(iter(option))):
        m.solve("flow", **option)


@pytest.mark.parametrize("A", [[[1, 1, 0], [0, 1, 1], [1, 0, 1]], [[1, 2, 0]], np.ones((3, 3))])
def test_other_programs_are_no_networks(A):
    m = lpnet.Model()
    x = m.var(3)
    m.add(np.array(A) @ x >= 1)
    assert m.minimize(x.sum()).solve().backend == "barrier"
    with pytest.raises(ValueError, match="network structure"):
        m.solve("flow")


def test_transport_structure():
    m = lpnet.Model()
    x = m.var((2, 2))
    m.add(x.sum(axis=1) == [5, 3])
    m.add(x.sum(axis=0) == [4, 4])
    res = m.minimize((np.array([[1, 2], [4, 3]]) * x).sum()).solve(method="network-simplex")
    assert (res.status, res.backend, res.objective) == ("optimal", "flow", 15)


def test_flows_that_span_more_digits_than_the_simplex_counts():
    for seed in range(800, 900):
        lp, rng = random_program(seed), np.random.default_rng(seed)
        n = len(lp.c)
        x = 10 ** rng.uniform(-12, 12, n) * (rng.random(n) < 0.7)
        b, upper = lp.A @ x, x * rng.choice([1, 2, 1e9], n)
        out = solve_program(LinearProgram(lp.c, lp.A, b, b, 0 * x, upper), Settings("flow"))
        assert out.status == "optimal", seed
        assert out.objective <= lp.c @ x + 1e-8 * np.abs(lp.c) @ x, seed

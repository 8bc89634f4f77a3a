"""Piecewise-linear functions, against cvxpy's atoms and NumPy's values."""

import gc
import pickle
import weakref

import cvxpy as cp
import numpy as np
import pytest

import lpnet
from lpnet import Model, maximum, minimum, norm1, norm_inf, pos, sum_largest

inf, N = np.inf, 4

# Each function for lpnet, cvxpy and NumPy.
LIBRARIES = {
    "abs": (abs, cp.abs, np.abs),
    "pos": (pos, cp.pos, lambda e: np.maximum(e, 0)),
    "maximum": (maximum, cp.maximum, np.maximum),
    "minimum": (minimum, cp.minimum, np.minimum),
    "max": (np.max, cp.max, np.max),
    "min": (np.min, cp.min, np.min),
    "cumsum": (np.cumsum, cp.cumsum, np.cumsum),
    "vstack": (np.vstack, cp.vstack, np.vstack),
    "norm1": (norm1, cp.norm1, lambda e, axis=None: np.abs(e).sum(axis)),
    "norm_inf": (norm_inf, cp.norm_inf, lambda e, axis=None: np.abs(e).max(axis)),
    "largest": (sum_largest, cp.sum_largest, lambda e, k: np.sort(e)[-k:].sum()),
}


def convex(rng, x, library, depth):
    """A random convex vector. The same seed gives the same one in each library."""
    f = {name: versions[library] for name, versions in LIBRARIES.items()}

    def affine():
        shift, weights = rng.normal(size=N), rng.normal(size=N)
        return [
            lambda: x,
            lambda: -2 * x + shift,
            lambda: x - x[::-1] + shift,
            lambda: rng.normal(size=(N, N)) @ x - shift,
            lambda: f["cumsum"](x - shift),
            lambda: weights * x[0] + shift,
        ][rng.integers(6)]()

    def inner():
        return convex(rng, x, library, depth - 1) if depth else affine()

    return [
        lambda: f["abs"](affine()),
        lambda: f["pos"](inner()),
        lambda: f["maximum"](inner(), inner()),
        lambda: f["maximum"](rng.normal(size=N), inner()),
        lambda: -f["minimum"](-inner(), rng.normal()),
        lambda: f["max"](f["vstack"]([inner(), affine()]), axis=0),
        lambda: affine() - f["min"](-inner()),
        lambda: f["norm1"](f["vstack"]([f["abs"](affine()), f["pos"](inner())]), axis=0),
        lambda: f["norm_inf"](f["vstack"]([affine(), affine()]), axis=0),
        lambda: f["norm_inf"](f["minimum"](-inner(), 0)) + affine(),
        lambda: f["largest"](inner(), int(rng.integers(1, N))) + affine(),
        lambda: f["max"](f["abs"](affine())) + affine(),
        lambda: f["cumsum"](inner()),
        lambda: (rng.random((N, N)) * (rng.random(N) < 0.7)) @ inner(),
        lambda: 0.5 * inner()[rng.integers(0, N, N)] + inner(),
    ][rng.integers(15)]()


def parts(seed, x, library):
    rng = np.random.default_rng(seed)
    goal, left = convex(rng, x, library, 2), convex(rng, x, library, 1)
    return goal, left + 0.1 * LIBRARIES["abs"][library](x)  # a linear row's slack has entropy


@pytest.mark.parametrize("seed", range(80))
def test_random_nested_models_agree_with_clarabel(seed, tmp_path):
    rng, reg = np.random.default_rng([seed, 1]), 0.3 if seed % 4 == 3 else None
    kinds = rng.integers(0, 4, N)
    lb, ub = np.array([-inf, 0, -2, -inf])[kinds], np.array([inf, inf, 3, -0.5])[kinds]
    inside, sense = np.clip(rng.normal(size=N), lb + 0.1, ub - 0.1), (-1) ** (seed // 4)
    limit = parts(seed, inside, 2)[1] + rng.random(N)

    y = cp.Variable(N)
    goal, left = parts(seed, y, 1)
    room = [y[j] - lb[j] for j in np.flatnonzero(lb > -inf)]
    room += [ub[j] - y[j] for j in np.flatnonzero(ub < inf)]
    entropy = sum(cp.entr(s) + s for s in room) * reg if reg else 0

    def optimum(right):
        rows = [left <= right, cp.norm_inf(y) <= 5, *(s >= 0 for s in room)]
        problem = cp.Problem(cp.Minimize(cp.sum(goal) - entropy), rows)
        problem.solve("CLARABEL")
        return problem.solution.opt_val  # its `value` is inf a rounding beyond a bound

    m = Model()
    x = m.var(N, lb, ub)
    ours, size = parts(seed, x, 0)
    cap = m.add(size <= limit)
    m.add(norm_inf(x) <= 5)
    res = (m.minimize(ours.sum()) if sense > 0 else m.maximize(-ours.sum())).solve(reg=reg)
    assert res.status == "optimal" and res.x.shape == (N,)
    assert sense * res.objective == pytest.approx(optimum(limit), rel=1e-5, abs=1e-5)
    for got, expected in zip(res[[ours, size]], parts(seed, res.x, 2), strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-9)
    np.testing.assert_allclose(res.slack(cap), limit - res[size], atol=1e-9)
    assert res.slack(cap).min() > -1e-6

    # The duals are a subgradient of the optimum, which holds at degenerate points too.
    step = -0.3 * (limit - parts(seed, inside, 2)[1]) if seed % 2 else 0.05 * rng.random(N)
    assert optimum(limit + step) >= sense * (res.objective + res.dual(cap) @ step) - 1e-4
    assert str(m) and repr(ours)
    if seed % 8 == 0:
        assert res.check()
        twin, earlier = pickle.loads(pickle.dumps((m, res)))
        assert twin.solve(warm_start=earlier, vertex=True).objective == pytest.approx(res.objective)
        m.write(tmp_path / "a.lp")
        assert lpnet.read(tmp_path / "a.lp").solve().objective == pytest.approx(res.objective)


def fixed(values):
    m = Model()
    x = m.var(values.shape, values, values)
    return x, m.solve()


X = np.random.default_rng(0).normal(size=(3, 4))
USES = [
    np.abs, np.negative, np.mean, np.max, np.min, np.cumsum, np.diff, np.flip, np.diag, np.trace,
    lambda e: np.maximum(e, X[0]), lambda e: np.minimum(0.2, e), lambda e: np.maximum(e, e[::-1]),
    lambda e: np.max(e, 0), lambda e: e.min(axis=-1, keepdims=True), lambda e: abs(e).max(0),
    lambda e: np.add(X, e), lambda e: np.subtract(X, e), lambda e: np.multiply(X[0], e),
    lambda e: np.matmul(X.T, e), lambda e: np.matmul(e, X[0]), lambda e: np.divide(e, 2),
    lambda e: np.mean(e, axis=0), lambda e: e.mean((0, 1), keepdims=True), lambda e: e.dot(X.T),
    lambda e: e.cumsum(0), lambda e: np.cumsum(-abs(e), axis=-1), lambda e: e.flatten("F"),
    lambda e: np.diff(e, 2, axis=0), lambda e: np.diff(e, prepend=1, append=e[:, :1]),
    lambda e: np.diff(e[0], prepend=e[1, 1]), lambda e: np.diff(e, 7),
    lambda e: np.roll(e + X, 1), lambda e: np.roll(e, (1, -1), (0, 1)), lambda e: np.flip(e, 1),
    lambda e: np.diag(e[0] + 1, -1), lambda e: np.diag(e, 1), lambda e: np.trace(X.T @ e, 1),
    lambda e: np.concatenate([e, X, abs(e)], axis=1), lambda e: np.stack([abs(e), -abs(e)], -1),
    lambda e: np.hstack([e[0], 1, e[0, 0]]), lambda e: np.hstack((e, X)),
    lambda e: np.vstack([e[0], X, e]), lambda e: np.column_stack([e[0], X[0], e.T]),
    lambda e: np.where(X > 0, e, -2 * e), lambda e: np.where(X[0] > 0, 3, abs(e)),
    lambda e: np.where(X > 0, e, np.where(X > 0, np.nan, 1)), lambda e: np.append(e, 3),
    lambda e: X * abs(e), lambda e: abs(X * abs(e)), lambda e: np.clip(e, None, 0.1),
    lambda e: np.linalg.norm(e, 1), lambda e: np.linalg.norm(e, inf), lambda e: np.tile(e, 2),
    lambda e: np.linalg.norm(e[0], inf), lambda e: np.outer(e[0], X[1]),
    lambda e: np.ma.array(X) * e, lambda e: np.ma.array(X) - e,
    lambda e: np.maximum.reduce(e), lambda e: np.float64(2) * e[0, 0] - np.int64(1),
]  # fmt: skip


@pytest.mark.parametrize("use", USES)
def test_numpy_gives_the_same_values(use):
    x, res = fixed(2 * X[::-1])
    assert use(x).shape == np.shape(use(res[x]))
    np.testing.assert_allclose(res[use(x)], use(res[x]), atol=1e-12)


@pytest.mark.parametrize(
    ("use", "expected"),
    [
        (lambda x: lpnet.concatenate([x, [x[0], 7]]), [-1, 2, -1, 7]),
        (lambda x: lpnet.stack([[x[0], 0], [0, x[1]]]), [[-1, 0], [0, 2]]),
        (lambda x: np.append([x[1]], x), [2, -1, 2]),
        (lambda x: np.where([True, False], x, [0, x[0]]), [-1, -1]),
        (lambda x: np.clip(x, 0, np.inf), [0, 2]),
        (lambda x: np.clip(x, -np.inf, 1), [-1, 1]),
        (lambda x: np.cumsum(x, 0, float), [-1, 1]),
    ],
)
def test_lists_of_expressions_and_infinite_limits(use, expected):
    m = Model()
    x = m.var(2, lb=[-1, 2], ub=[-1, 2])
    assert m.solve()[use(x)] == pytest.approx(np.array(expected))


def test_a_fraction_of_an_entry_and_more_than_all():
    x, res = fixed(np.array([1.0, 5, -2, 3]))
    assert res[[sum_largest(x, k) for k in (0.5, 2.5, 9)]] == pytest.approx([2.5, 8.5, 7])


def test_running_sums_and_hinges_stay_small():
    m = Model()
    x = m.var(2000, lb=None)
    m.add(x.cumsum() <= 1)
    assert m._program().A.nnz <= 4 * 2000
    m = Model()
    x = m.var(2000, lb=None)
    assert m.minimize(pos(x - 1).sum() + abs(x + x[::-1])[0])._program().shape == (1, 4002)


def test_a_long_recurrence_of_functions():
    m = Model()
    serve, queue = m.var(1500, ub=1), 0
    for t in range(1500):
        queue = pos(queue + 2 - serve[t])
    twin, last = pickle.loads(pickle.dumps((m.minimize(queue), queue)))
    assert twin.solve()[last] == pytest.approx(1500)


def test_large_products_of_functions():
    x, res = fixed(np.random.default_rng(0).normal(size=(90, 90)))
    assert res[(abs(x) + x).sum(0).sum()] == pytest.approx((abs(res[x]) + res[x]).sum())


def test_a_function_that_is_no_longer_used_is_freed():
    m = Model()
    x = m.var(3)
    e = norm1(np.ones((2, 3)) @ x)
    (watched,) = map(weakref.ref, e._calls.functions.values())
    m.minimize(e).solve()
    del e
    m.minimize(x[0]).solve()
    gc.collect()
    assert watched() is None


def test_a_row_with_slack_is_ranged_from_its_true_activity():
    m = Model()
    x = m.var(2, ub=[1, 2])
    loose = m.add(x.max() + norm1(x[0] - x[1]) <= 10)
    res = m.maximize(x.sum()).solve(vertex=True)
    assert res.ranging(loose) == pytest.approx((3, inf)) and res.slack(loose) == pytest.approx(7)


def test_a_conflict_through_functions_is_minimal():
    m = Model()
    x = m.var(4, lb=-1, ub=1, name="x")
    m.add(x.cumsum() >= [-9, 3, -9, -9], name="stock")
    m.add(x.max() <= 7, name="idle")
    assert list(map(str, m.minimize(norm1(x)).solve().conflict())) == [
        "constraint stock[1]",
        "upper bound of x[0]",
        "upper bound of x[1]",
    ]


def test_the_constants_of_a_running_sum_move_to_the_right():
    m = Model()
    x = m.var(3)
    stock = m.add((x - [1, 2, 3]).cumsum() >= 0)
    res = m.minimize([1, 5, 2] @ x).solve(vertex=True)
    assert stock.rhs.tolist() == [1, 3, 6] and res.slack(stock) == pytest.approx([5, 3, 0])
    assert res.dual(stock) == pytest.approx([0, 0, 1])
    assert res.ranging(stock)[0] == pytest.approx([-inf, -inf, 3])


def test_a_running_sum_is_linear_under_reg():
    def optimum(running):
        m = Model()
        x = m.var(3)
        m.add(running(x) <= [1, 2, 2])
        return m.maximize([1, 2, 3] @ x).solve(reg=0.5).objective

    assert optimum(np.cumsum) == pytest.approx(optimum(lambda x: np.tri(3) @ x), rel=1e-6)


@pytest.mark.parametrize(
    ("mistake", "error", "words"),
    [
        (lambda m, x: m.maximize(abs(x).sum()), ValueError, "maximising an absolute value"),
        (lambda m, x: m.minimize(x.min()), ValueError, "minimising a minimum"),
        (lambda m, x: x.min() <= 1, ValueError, "bounds a minimum from above"),
        (lambda m, x: pos(x) == 1, ValueError, "fixes a positive part"),
        (lambda m, x: abs(x) * [1, -1, 1] <= 1, ValueError, "from below"),
        (lambda m, x: [1, -1, 1] @ abs(x), ValueError, "not convex"),
        (lambda m, x: x.max() + x.min(), ValueError, "a maximum to a minimum"),
        (lambda m, x: abs(abs(x) - 1), ValueError, "may change sign"),
        (lambda m, x: norm_inf(maximum(x, -1)), ValueError, "may change sign"),
        (lambda m, x: pos(minimum(x, 1)), ValueError, "pos of a minimum"),
        (lambda m, x: minimum(abs(x), 1), ValueError, "minimum of an absolute value"),
        (lambda m, x: abs(x).min(), ValueError, "linear or concave"),
        (lambda m, x: sum_largest(-abs(x), 2), ValueError, "linear or convex"),
        (lambda m, x: abs(x).cumsum() >= 1, ValueError, "from below"),
        (lambda m, x: lpnet.between(1, abs(x), 2), ValueError, "from below"),
        (lambda m, x: sum_largest(x, 0), ValueError, "positive"),
        (lambda m, x: sum_largest(x, x[0]), TypeError, "k must be a number"),
        (lambda m, x: maximum(x), TypeError, r"x\.max\(\)"),
        (lambda m, x: maximum(x, np.nan), ValueError, "NaN"),
        (lambda m, x: maximum(x, inf), ValueError, "infinite"),
        (lambda m, x: maximum(x, Model().var()), ValueError, "another model"),
        (lambda m, x: x[:0].max(), ValueError, "no entries"),
        (lambda m, x: max(x), TypeError, r"x\.max\(\)"),
        (lambda m, x: min(x[0], 0), TypeError, "lpnet.minimum"),
        (lambda m, x: 0 <= x <= 1, TypeError, "lpnet.between"),
        (lambda m, x: np.square(x), TypeError, "numpy.square.*norm1"),
        (lambda m, x: np.sort(x), TypeError, "sum_largest"),
        (lambda m, x: np.linalg.norm(x), TypeError, "norm1"),
        (lambda m, x: np.clip(x, 0, 1), TypeError, "between"),
        (lambda m, x: np.where(x >= 0, x, 0), TypeError, "constant condition"),
        (lambda m, x: np.ones(3).__iadd__(x), TypeError, r"a = a \+ x"),
    ],
)
def test_mistake(mistake, error, words):
    m = Model()
    x = m.var(3, lb=None)
    before = m._program()
    with pytest.raises(error, match=words):
        mistake(m, x)
    assert m._program() is before


@pytest.mark.parametrize("seed", range(25))
def test_the_members_of_a_conflict_cannot_hold_together(seed):
    rng = np.random.default_rng(seed)
    lb = rng.choice([-2, -1, 0.5], N)
    ub = lb + rng.choice([0.5, 3], N)

    def solve(lower, upper, limit):
        m = Model()
        x = m.var(N, lower, upper)
        goal, left = parts(seed, x, 0)
        m.add(left <= limit)
        return m.minimize(goal.sum() + norm1(x - 0.7)).solve()

    m = Model()
    least = m.minimize(parts(seed, m.var(N, lb, ub), 0)[1].max()).solve().objective
    members = solve(lb, ub, np.full(N, least - 0.05)).conflict()
    lower, upper, rows = (
        np.isin(range(N), [member.entry[0] for member in members if member.kind == kind])
        for kind in ("lower bound", "upper bound", "constraint")
    )
    kept = np.where(lower, lb, -inf), np.where(upper, ub, inf), np.where(rows, least - 0.05, inf)
    assert solve(*kept).status == "infeasible"

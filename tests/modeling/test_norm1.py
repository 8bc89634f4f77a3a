"""norm1, against cvxpy's own atom."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest

import lpnet
from lpnet import Model, norm1

inf = np.inf


def random_problem(seed):
    """Bounds, and a function that gives the objective and constraints with any library's norm."""
    rng = np.random.default_rng(seed)
    n = 6
    kinds = rng.integers(0, 5, n)
    lb, ub = np.array([-inf, 0, -2, -inf, -1])[kinds], np.array([inf, inf, 3, -0.5, inf])[kinds]
    inside = np.clip(rng.normal(size=n), lb + 0.1, ub - 0.1)
    A, B = rng.normal(size=(2, n)), rng.normal(size=(4, n))
    c, centre, d = rng.uniform(-0.9, 0.9, n), rng.normal(size=n), rng.normal(size=4)
    weights, used = rng.uniform(0.1, 1, 5), rng.random((2, 5)) < 0.5
    picks = np.array([0, 0, 3, 5])

    def build(x, norm):
        parts = [-2 * (x - centre), B @ x - d, x[1:] - x[:-1], x[picks] + d, x[2] + x[4] - 1]
        goal, cap = (
            sum(w * norm(e) for w, e, u in zip(weights, parts, row, strict=True) if u)
            for row in used
        )
        return norm(x) + goal + c @ x, A @ x, cap + 0.5 * norm(x[:2]) + x[0]

    _, b, size = build(inside, lambda e: np.abs(e).sum())
    return lb, ub, build, b, size + 0.5


def reference(lb, ub, build, b, limit, reg=0.0):
    x = cp.Variable(len(lb))
    objective, left, size = build(x, cp.norm1)
    distances = [x[j] - lb[j] for j in np.flatnonzero(lb > -inf)]
    distances += [ub[j] - x[j] for j in np.flatnonzero(ub < inf)]
    if reg:
        objective -= reg * sum(cp.entr(s) + s for s in distances)
    rows = [left == b, size <= limit, *(s >= 0 for s in distances)]
    return cp.Problem(cp.Minimize(objective), rows).solve("CLARABEL"), rows[1].dual_value


@pytest.mark.parametrize("reg", [None, 0.3])
@pytest.mark.parametrize("seed", range(20))
def test_random_models_agree_with_cvxpy(seed, reg):
    lb, ub, build, b, limit = random_problem(seed)
    m, sense = Model(), (-1) ** seed
    x = m.var(6, lb, ub, name="x")
    objective, left, size = build(x, norm1)
    m.add(left == b, name="rows")
    cap = m.add(size <= limit if seed % 3 else -size >= -limit, name="cap")
    res = (m.minimize(objective) if sense > 0 else m.maximize(-objective)).solve(reg=reg)
    optimum, price = reference(lb, ub, build, b, limit, reg)
    assert res.status == "optimal" and res.check()
    assert sense * res.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert sense * res.dual(cap) == pytest.approx(-price if seed % 3 else price, abs=1e-3)
    expected, _, _ = build(res.x, lambda e: np.abs(e).sum())
    assert res[objective] == objective.value == pytest.approx(expected)
    assert reg or sense * res.objective == pytest.approx(expected, rel=1e-12)
    assert size.value <= limit + 1e-6
    assert (list(m.variables), list(m.constraints)) == (["x"], ["rows", "cap"])


def test_basis_pursuit_is_a_dense_matrix_beside_its_negative():
    rng = np.random.default_rng(0)
    A, truth = rng.normal(size=(30, 80)), np.zeros(80)
    truth[:4] = [1, -2, 3, -4]
    m = Model()
    x = m.var(80, lb=None)
    rows = m.add(A @ x == A @ truth)
    res = m.minimize(norm1(x)).solve()
    np.testing.assert_allclose(res.x, truth, atol=1e-7)
    matrix = m._program().A
    np.testing.assert_array_equal(matrix, np.hstack((A, -A)))
    rows.rhs, x.ub = 2 * rows.rhs, 100
    assert m.solve().objective == pytest.approx(20) and m._program().A is matrix
    x.lb = 0
    assert m._program().A.shape == A.shape
    assert m.minimize(x[0])._program().shape == A.shape


@pytest.mark.parametrize("noise", [0, 1])
def test_least_absolute_deviations(noise):
    rng = np.random.default_rng(1)
    A, truth = rng.normal(size=(40, 3)), np.array([1.0, -2, 3])
    b = A @ truth + noise * 10 * (np.arange(40) < 4)
    m = Model()
    x = m.var(3, lb=None)
    res = m.minimize(norm1(A @ x - b)).solve()
    assert res.x == pytest.approx(truth) and res.objective == pytest.approx(40 * noise, abs=1e-8)
    assert res.check()


def test_reduced_costs_are_derivatives_by_the_bounds():
    m = Model()
    x = m.var(4, lb=[-2, -2, -2, 1], ub=5)
    res = m.minimize(norm1(x - 0.5) + [3, -4, 0.5, 0] @ x).solve()
    assert res.x == pytest.approx([-2, 5, 0.5, 1])
    assert res.reduced_cost(x) == pytest.approx([2, -3, 0, 1])


def test_a_constraint_keeps_its_sides_and_takes_a_new_rhs():
    m = Model()
    x, t = m.var(2, lb=None, name="x"), m.var(ub=1, name="t")
    ball = m.add(t + 1 >= norm1(x))
    assert repr(ball) == "<Constraint 'con0': -norm1([x[0], x[1]]) + t >= -1>"
    res = m.maximize([1, -3] @ x).solve()
    assert (res.objective, res.dual(ball)) == pytest.approx((6, -3))
    ball.rhs = -4
    assert m.solve().objective == pytest.approx(15)
    ball.rhs = -inf
    assert m.solve().status == "unbounded"


def test_rays_hold_no_helpers():
    m = Model()
    x = m.var(2, lb=None)
    res = m.minimize(norm1(x) + norm1(x[0] - x[1]) + 3 * x.sum()).solve()
    assert res.status == "unbounded" and res.ray.shape == (2,)
    assert np.abs([*res.ray, res.ray[0] - res.ray[1]]).sum() + 3 * res.ray.sum() < 0
    m.add(x.sum() >= 3)
    m.add(norm1(x) <= 1)
    res = m.solve()
    assert res.status == "infeasible" and np.sign(res.ray).tolist() == [1, -1] and res.check()


def test_later_parts_do_not_read_the_helpers():
    m = Model()
    x = m.var(2, lb=None)
    res = m.minimize(norm1(x[0] + x[1] - 1) + norm1(x)).solve()
    y, late = m.var(), m.add(x[0] <= 0)
    for ask in (lambda: res[y], lambda: norm1(y).value, lambda: res.dual(late)):
        with pytest.raises(lpnet.NoSolutionError, match="after this solve"):
            ask()
    assert m.solve().x.shape == (3,)


def small():
    m = Model()
    x = m.var(2, lb=None, name="x")
    m.add(x[0] - x[1] == 3)
    return m.maximize(1 - norm1(x - [0, 1]) / 2 - 2 * norm1(x.sum() + 1)), x


def test_compile_recovers_the_users_variables(lps):
    form = small()[0].compile()
    point = lps.solve_standard(lps.standard(form.c, form.A.toarray(), form.b)).x
    assert form.recover(point) == pytest.approx([1, -2])
    assert form.objective(point) == pytest.approx(-1) and "norm1" in repr(form)


@pytest.mark.parametrize("name", ["a.lp", "a.mps"])
def test_a_written_model_keeps_the_meaning_of_its_columns(tmp_path, name):
    small()[0].write(tmp_path / name)
    res = lpnet.read(tmp_path / name).solve()
    assert res.objective == pytest.approx(-1) and res.x[:2] == pytest.approx([1, -2])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_copies(clone):
    m, x = small()
    twin, size, res = clone((m, norm1(x), m.solve()))
    assert res[size] == pytest.approx(3) and twin.solve().objective == pytest.approx(-1)


def test_long_sums_zero_factors_and_empty_norms():
    m = Model()
    x = m.var(lb=None)
    total = sum(norm1(x - k) for k in range(41))
    assert m.minimize(
        total + norm1(x - x + 2) + norm1(m.var(0))
    ).solve().objective == pytest.approx(422)
    assert m.maximize(0 * total + 1).solve().objective == 1
    assert m.minimize(norm1(m.var(0))).solve().objective == 0


@pytest.mark.parametrize(
    ("mistake", "error", "words"),
    [
        (lambda m, x: m.maximize(norm1(x)), ValueError, "maximising a norm"),
        (lambda m, x: m.minimize(x[0] - norm1(x)), ValueError, "negative of a norm"),
        (lambda m, x: norm1(x) >= 1, ValueError, "from below"),
        (lambda m, x: x[0] <= norm1(x), ValueError, "from below"),
        (lambda m, x: -2 * norm1(x) <= 1, ValueError, "from below"),
        (lambda m, x: norm1(x) == 1, ValueError, "fixes a norm"),
        (lambda m, x: norm1(x) - norm1(x[0]), ValueError, "difference of norms"),
        (lambda m, x: norm1(x) <= norm1(x[0]), ValueError, "difference of norms"),
        (lambda m, x: norm1(x) <= np.nan, ValueError, "NaN"),
        (lambda m, x: norm1(x) / 0, ValueError, "zero"),
        (lambda m, x: norm1(x) * 1e200 * 1e200, ValueError, "overflows"),
        (lambda m, x: norm1(x) + norm1(Model().var()), ValueError, "another model"),
        (lambda m, x: Model().minimize(norm1(x)), ValueError, "another model"),
        (lambda m, x: norm1(x) * x[0], TypeError, "not linear"),
        (lambda m, x: x * norm1(x), TypeError, "only be minimised"),
        (lambda m, x: 1 / norm1(x), TypeError, "only be minimised"),
        (lambda m, x: norm1(x) ** 2, TypeError, "only be minimised"),
        (lambda m, x: m.var(ub=norm1(x)), TypeError, "add a constraint"),
        (lambda m, x: norm1(x) < 1, TypeError, "strict"),
        (lambda m, x: norm1(np.ones(2)), TypeError, "ndarray"),
    ],
)
def test_any_other_use_is_an_error(mistake, error, words):
    m = Model()
    x = m.var(3)
    before = m._program()
    with pytest.raises(error, match=words):
        mistake(m, x)
    assert m._program() is before

"""What every backend and method must do on linear programs, judged by SciPy's HiGHS and cvxpy."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import lpnet
from lpnet.backends.dispatch import METHODS

# The tolerance asked of each method that cannot reach the default one.
TOLERANCES = {}

ALL = [(backend, method) for backend, methods in METHODS.items() for method in methods]
REGULARISING = [pair for pair in ALL if pair[0] not in ("highs", "barrier")]
INF = np.inf


def every(pairs):
    return pytest.mark.parametrize("solver", [Solver(*pair) for pair in pairs], ids=str)


@dataclass
class Solver:
    backend: str
    method: str

    def __post_init__(self):
        self.tol = TOLERANCES.get(self.method, 1e-8)
        self.slack = 30 * self.tol

    def __call__(self, model, **options):
        return model.solve(self.backend, method=self.method, **{"tol": self.tol, **options})

    def __str__(self):
        return f"{self.backend}-{self.method}"


@dataclass
class Case:
    """min cᵀx with low ≤ Ax ≤ high and lb ≤ x ≤ ub; each row has one finite side, or equal ones."""

    c: np.ndarray
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lb: np.ndarray
    ub: np.ndarray

    def __post_init__(self):
        for name, value in vars(self).items():
            setattr(self, name, np.array(value, float))

    def model(self, sparse=False, maximize=False):
        m = lpnet.Model()
        x = m.var(len(self.c), self.lb, self.ub, name="x")
        for i, (row, low, high) in enumerate(zip(self.A, self.low, self.high, strict=True)):
            left = (sp.csr_array(row[None]) @ x)[0] if sparse else row @ x
            m.add(
                left == low if low == high else left >= low if low > -INF else left <= high, f"{i}"
            )
        return m.maximize(-self.c @ x) if maximize else m.minimize(self.c @ x)

    def reference(self):
        rows = [LinearConstraint(self.A, self.low, self.high)] if len(self.A) else []
        run = partial(milp, constraints=rows, bounds=Bounds(self.lb, self.ub))
        if not run(0 * self.c).success:
            return "infeasible", None
        best = run(self.c)
        return ("optimal", best.fun) if best.success else ("unbounded", None)


def random_case(seed, solvable=True):
    """Every kind of bound and row. Whole numbers bring ties, and some rows are redundant."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(0, 7), rng.integers(1, 9)

    def draw(*shape):
        return rng.integers(-3, 4, shape) * 1.0 if seed % 2 else rng.standard_normal(shape)

    def around(values, kinds):
        kind = rng.choice(kinds, len(values))
        low, high = values - np.abs(draw(len(values))), values + np.abs(draw(len(values)))
        low = np.select([kind == "fixed", np.isin(kind, ["lower", "box"])], [values, low], -INF)
        high = np.select([kind == "fixed", np.isin(kind, ["upper", "box"])], [values, high], INF)
        dual = draw(len(values)) * (rng.random(len(values)) < 0.7)
        return low, high, np.where(np.isinf(np.where(dual > 0, low, high)), 0.0, dual)

    A, x = draw(m, n) * (rng.random((m, n)) < rng.choice([0.4, 1.0])), draw(n)
    if m > 2 and seed % 3 == 0:
        A[-1] = A[0] + 2 * A[1]
    lb, ub, reduced = around(x, ["lower", "lower", "upper", "box", "free", "fixed"])
    low, high, y = around(A @ x, ["fixed", "fixed", "lower", "upper", "free"])
    if solvable:
        return Case(A.T @ y + reduced, A, low, high, lb, ub)
    shift = draw(m) * (rng.random() < 0.5)
    return Case(draw(n), A, low + shift, high + shift, lb, ub)


def assert_optimal(case, model, res, optimum, slack, sign=1):
    """The objective is HiGHS's, x is feasible, and the duals' own bound meets the objective."""
    assert res.status == "optimal"
    x, scale = res.x, 1 + np.abs(case.c) @ np.abs(res.x)
    assert sign * res.objective == pytest.approx(optimum, abs=slack * scale)
    assert np.all((case.lb <= x) & (x <= case.ub))
    room = slack * (1 + np.abs(case.A) @ np.abs(x))
    assert np.all((case.low - room <= case.A @ x) & (case.A @ x <= case.high + room))
    y = sign * np.array([res.dual(row) for row in model.constraints.values()])
    reduced = sign * res.reduced_cost(model.variables["x"])
    assert reduced == pytest.approx(case.c - case.A.T @ y, abs=1e-9)
    noise = slack * (1 + np.abs(case.c) + np.abs(case.A.T) @ np.abs(y))
    bound = np.where(np.abs(reduced) <= noise, x, np.where(reduced > 0, case.lb, case.ub))
    side = np.where(y > 0, case.low, np.where(y < 0, case.high, 0.0))
    assert y @ side + reduced @ bound == pytest.approx(optimum, abs=slack * scale)


def assert_proof(case, res):
    ray = res.ray
    if res.status == "infeasible":
        combined = case.A.T @ ray
        combined[np.abs(combined) <= 1e-10 * (np.abs(case.A.T) @ np.abs(ray))] = 0
        most = combined @ np.where(combined > 0, case.ub, np.where(combined < 0, case.lb, 0))
        assert ray @ np.where(ray > 0, case.low, np.where(ray < 0, case.high, 0)) > most
    else:
        change, noise = case.A @ ray, 1e-10 * (np.abs(case.A) @ np.abs(ray))
        assert case.c @ ray < 0
        assert np.all(np.isinf(case.ub[ray > 0])) and np.all(np.isinf(case.lb[ray < 0]))
        assert np.all(np.isinf(case.high[change > noise]))
        assert np.all(np.isinf(case.low[change < -noise]))
    with pytest.raises(lpnet.NoSolutionError):
        _ = res.x


@every(ALL)
@pytest.mark.parametrize("seed", range(30))
def test_random_programs_reach_the_optimum(solver, seed):
    case, maximize = random_case(seed), seed % 4 == 1
    model = case.model(sparse=seed % 5 < 2, maximize=maximize)
    res = solver(model)
    assert (res.backend, res.method) == (solver.backend, solver.method)
    assert max(res.residuals) <= solver.tol
    assert_optimal(case, model, res, case.reference()[1], solver.slack, -1 if maximize else 1)


@every(ALL)
@pytest.mark.parametrize("seed", range(100, 124))
def test_any_program_gets_the_right_verdict(solver, seed):
    case = random_case(seed, solvable=False)
    (status, optimum), model = case.reference(), case.model()
    res = solver(model)
    assert res.status == status
    if status == "optimal":
        assert_optimal(case, model, res, optimum, solver.slack)
    else:
        assert_proof(case, res)


def test_the_seeds_bring_every_verdict():
    verdicts = {random_case(seed, solvable=False).reference()[0] for seed in range(100, 124)}
    assert verdicts == {"optimal", "infeasible", "unbounded"}


NAMED = {
    "no rows": Case([1, -2, 0], np.zeros((0, 3)), [], [], [-1, 0, -INF], [INF, 3, INF]),
    "no objective": Case([0, 0], [[1, 2]], [4], [4], [0, 0], [INF, INF]),
    "all tied": Case([1, 1, 1], [[1, 1, 1]], [3], [3], [0, 0, 0], [INF] * 3),
    "repeated row": Case([1, 2], [[1, 1], [1, 1], [2, 2]], [1, 1, 2], [1, 1, 2], [0, 0], [INF] * 2),
    "no interior": Case([-1, -1, 1], [[1, 1, 0], [0, 1, 1]], [-INF, 2], [0, 2], [0] * 3, [INF] * 3),
    "all fixed": Case([2, 3], [[1, 1]], [3], [3], [1, 2], [1, 2]),
    "all free": Case([1, 3], [[1, 1], [1, -1]], [2, 0], [2, 0], [-INF] * 2, [INF] * 2),
    "empty row": Case([1, 1], [[0, 0], [1, 2]], [-INF, 2], [5, INF], [0, 0], [INF] * 2),
}


@every(ALL)
@pytest.mark.parametrize("name", NAMED)
def test_degenerate_programs(solver, name):
    case = NAMED[name]
    model = case.model()
    assert_optimal(case, model, solver(model), case.reference()[1], solver.slack)


@every(ALL)
def test_an_empty_model_is_optimal(solver):
    res = solver(lpnet.Model().minimize(2.5))
    assert (res.status, res.objective, res.x.shape) == ("optimal", 2.5, (0,))


PLAN = Case([-7, -9, -8, -6], [[3, 2, 1, 4], [1, 4, 2, 1], [2, 1, 5, 3]],
            [-INF] * 3, [41, 37, 53], [0] * 4, [INF] * 4)  # fmt: skip


@every(ALL)
@pytest.mark.parametrize("big_m", [1e-3, 50.0, 1e4])
def test_the_answer_does_not_depend_on_big_m(solver, big_m):
    model = PLAN.model()
    assert_optimal(PLAN, model, solver(model, big_m=big_m), PLAN.reference()[1], solver.slack)


@every(ALL)
def test_big_m_hides_neither_verdict(solver):
    unbounded = Case([-1, -1], [[1, -1]], [1], [1], [0, 0], [INF] * 2)
    infeasible = Case([-1, 1], [[1, 1], [1, 1]], [-INF, 3], [1, INF], [0, 0], [INF] * 2)
    for case in (unbounded, infeasible):
        res = solver(case.model(), big_m=10)
        assert res.status == case.reference()[0]
        assert_proof(case, res)


@every(ALL)
@pytest.mark.parametrize(("cost", "size"), [(1e-12, 1), (1, 1e-12), (1e12, 1e9)])
def test_units_do_not_matter(solver, cost, size):
    rows, columns = np.array([1e-4, 1, 1e4]), np.array([1e3, 1e-4, 1, 20])
    A, high = PLAN.A * rows[:, None] * columns, size * rows * PLAN.high
    res = solver(Case(cost * columns * PLAN.c, A, PLAN.low, high, PLAN.lb, PLAN.ub).model())
    assert res.status == "optimal"
    assert res.objective / (cost * size) == pytest.approx(PLAN.reference()[1], rel=solver.slack)


@every(REGULARISING)
@pytest.mark.parametrize("big_m", [None, 5.0])
@pytest.mark.parametrize("reg", [0.3, 2.0])
def test_reg_gives_the_entropic_optimum(solver, reg, big_m):
    case = Case(
        [1, -2, 0.5, 1, 3],
        [[1, 1, 1, 1, 1], [1, -1, 2, 0, 0], [0, 1, 0, -1, 1]],
        [4, -INF, -1],
        [4, 3, INF],
        [0, -1, -INF, -INF, 1],
        [INF, 2, 3, INF, 1],
    )
    res = solver(case.model(maximize=reg > 1), reg=reg, big_m=big_m)
    check = res.check()
    assert res.status == "optimal" and check.ok
    assert res.objective == pytest.approx(check.reference_objective, rel=max(solver.slack, 1e-6))


@every(REGULARISING)
def test_reg_on_the_simplex_is_the_softmin(solver):
    c, reg = np.array([0.3, 0.1, 0.7, 0.2]), 0.1
    res = solver(Case(c, [[1] * 4], [1], [1], [0] * 4, [INF] * 4).model(), reg=reg)
    weights = np.exp(-c / reg)
    assert res.x == pytest.approx(weights / weights.sum(), abs=solver.slack)


def larger_model():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((20, 60))
    b = A @ rng.random(60)
    return Case(rng.random(60), A, b, b, np.zeros(60), np.full(60, INF)).model()


@every(ALL)
@pytest.mark.parametrize(
    ("options", "status"), [({"max_iter": 2}, "iteration_limit"), ({"time_limit": 0}, "time_limit")]
)
def test_a_limit_is_reported_with_a_warning_and_a_point(solver, options, status):
    with pytest.warns(lpnet.ConvergenceWarning, match=status):
        res = solver(larger_model(), **options)
    assert res.status == status and res.iterations <= 2
    assert np.isfinite(res.x).all() and max(res.residuals) > solver.tol


@every(ALL)
def test_the_same_input_gives_the_same_answer(solver):
    model = PLAN.model()
    assert np.array_equal(solver(model).x, solver(model).x)

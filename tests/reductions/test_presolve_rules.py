"""Each rule keeps the verdict, the objective and valid multipliers, alone and among the others."""

from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp

from lpnet.backends.dispatch import solve_program
from lpnet.backends.lp import pipeline
from lpnet.backends.lp.certificates import proves_infeasible, proves_unbounded
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.settings import Settings
from lpnet.reductions.presolve import Presolved, rules

INF = np.inf
RULES = [
    "REDUNDANT_ROW",
    "IMPLIED_ROW",
    "SINGLETON_ROW",
    "FORCING_ROW",
    "PARALLEL_ROW",
    "FIXED_COLUMN",
    "DUAL_FIXING",
    "DOMINATED_COLUMN",
    "PARALLEL_COLUMN",
    "SLACK_COLUMN",
    "EQUATION_SLACK",
    "DOUBLETON_EQUATION",
    "FREE_COLUMN",
]


def program(c, A, low, high, lower, upper):
    A = sp.csc_array(A if sp.issparse(A) else np.array(A, float))
    m, n = A.shape
    vectors = (c, n), (low, m), (high, m), (lower, n), (upper, n)
    c, *bounds = (np.full(size, v, float) for v, size in vectors)
    return LinearProgram(c, A, *bounds)


@cache
def drawn(seed, verdict="optimal"):
    """A sparse program with ties and parallel lines. Unless `optimal`, it may have any verdict."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 14), rng.integers(2, 18)

    def draw(*shape):
        return rng.integers(-3, 4, shape) * 1.0 if seed % 2 else rng.standard_normal(shape)

    def around(values, kinds):
        size = len(values)
        kind, price = rng.choice(list(kinds), size), draw(size) * (rng.random(size) < 0.5)
        room = np.abs(draw(2, size)) * rng.choice([0, 1, 10], (2, size)) * (kind != "e")
        low = np.where(np.isin(kind, list("elb")), values - room[0] * (price <= 0), -INF)
        high = np.where(np.isin(kind, list("eub")), values + room[1] * (price >= 0), INF)
        return low, high, np.where(np.isinf(np.where(price > 0, low, high)), 0.0, price)

    A = draw(m, n) * (rng.random((m, n)) < rng.choice([0.15, 0.25, 0.4]))
    for _ in range(rng.integers(3)):
        A[rng.integers(m)] = A[rng.integers(m)] * draw(1)
        A[:, rng.integers(n)] = A[:, rng.integers(n)] * draw(1)
    x = draw(n)
    lower, upper, reduced = around(x, "llllubbfe")  # lower, upper, both, free or equal
    low, high, y = around(A @ x, "eeelluubf")
    c = draw(n) if verdict == "unbounded" else A.T @ y + reduced
    shift = draw(m) * (rng.random(m) < 0.3) * (verdict == "infeasible")
    row, column = (10 ** rng.uniform(-1, 1, size) if seed % 3 == 0 else 1.0 for size in (m, n))
    A = (A.T * row).T * column
    sides = (low + shift) * row, (high + shift) * row
    return program(c * column, A, *sides, lower / column, upper / column)


def by_highs(lp):
    return solve_program(lp, Settings("highs"))


def alone(name):
    """The rule with those that clear up after it, and the same set without it."""
    rule = getattr(rules, name)
    helpers = rules.REDUNDANT_ROW | rules.FIXED_COLUMN
    if rule == rules.DOMINATED_COLUMN:
        helpers |= rules.DUAL_FIXING
    return helpers | rule, helpers & ~rule


def where_it_fires(name, verdict, count):
    """Programs that the rule makes smaller, or suspect."""

    def size(lp, chosen):
        presolved = Presolved(lp, chosen)
        return -1 if presolved.suspect else sum(presolved.program.shape)

    on, off = alone(name)
    programs = (drawn(seed, verdict) for seed in range(3000))
    programs = (lp for lp in programs if size(lp, on) < size(lp, off))
    if verdict != "optimal":
        programs = (lp for lp in programs if by_highs(lp).status == verdict)
    found = list(islice(programs, count))
    assert len(found) == count
    return found


def assert_restores(lp, presolved, optimum):
    assert not presolved.suspect
    outcome, problem = by_highs(presolved.program), LinearProblem(lp)
    point = presolved.restore(outcome.point)
    assert np.all((lp.lower <= point.x) & (point.x <= lp.upper))
    assert max(problem.residuals(problem.admissible(point))) <= 1e-9
    assert outcome.objective == pytest.approx(optimum, abs=1e-9)
    assert problem.objective(point) == pytest.approx(optimum, abs=1e-9)


@pytest.mark.parametrize("name", RULES)
def test_a_rule_keeps_the_optimum(name):
    for lp in where_it_fires(name, "optimal", 20):
        optimum = by_highs(lp).objective
        for chosen in (*alone(name), rules.ALL, rules.ALL & ~getattr(rules, name)):
            assert_restores(lp, Presolved(lp, chosen), optimum)


@pytest.mark.parametrize("verdict", ["infeasible", "unbounded"])
@pytest.mark.parametrize("name", RULES)
def test_a_rule_keeps_the_verdict(name, verdict, monkeypatch):
    proves = proves_infeasible if verdict == "infeasible" else proves_unbounded
    for lp in where_it_fires(name, verdict, 4):
        for chosen in (*alone(name), rules.ALL):
            ray = Presolved(lp, chosen).farkas_ray()
            assert ray is None or proves_infeasible(lp, ray)
            monkeypatch.setattr(pipeline, "Presolved", partial(Presolved, _rules=chosen))
            outcome = solve_program(lp, Settings("dln"))
            assert outcome.status == verdict
            assert proves(lp, outcome.ray)


def test_most_contradictions_come_with_their_ray():
    rays = [(lp, Presolved(lp).farkas_ray()) for lp in (drawn(s, "infeasible") for s in range(400))]
    proved = [proves_infeasible(lp, ray) for lp, ray in rays if ray is not None]
    assert len(proved) > 100 and all(proved)


@pytest.mark.parametrize("name", RULES)
def test_a_point_inside_the_optimal_face_is_restored(name):
    """Midway between two vertices, as an interior method ends."""
    for lp in where_it_fires(name, "optimal", 10):
        presolved, problem = Presolved(lp, alone(name)[0]), LinearProblem(lp)
        first = by_highs(presolved.program).point
        second = solve_program(presolved.program, Settings("dln", tol=1e-10)).point
        point = presolved.restore(Point((first.x + second.x) / 2, (first.y + second.y) / 2))
        assert max(problem.residuals(problem.admissible(point))) <= 1e-8


@pytest.mark.parametrize("name", RULES)
def test_an_optimum_is_reduced_to_an_optimum(name):
    for lp in where_it_fires(name, "optimal", 10):
        presolved = Presolved(lp, alone(name)[0])
        small = LinearProblem(presolved.program)
        optimum = presolved.restore(by_highs(presolved.program).point)
        assert max(small.residuals(small.admissible(presolved.reduce(optimum)))) <= 1e-9


def planar_transport(seed, noise=0.0):
    """A cube with the sums along each axis given: 3k² equations, of which 3k − 1 are dependent."""
    rng, k = np.random.default_rng(seed), 6
    eye, ones = sp.eye_array(k), np.ones((1, k))
    axes = (ones, eye, eye), (eye, ones, eye), (eye, eye, ones)
    A = sp.vstack([sp.kron(a, sp.kron(b, c)) for a, b, c in axes]).tocsc()
    A.eliminate_zeros()
    b = (A @ rng.random(k**3)) * (1 + noise * rng.standard_normal(3 * k**2))
    return program(rng.random(k**3), A, b, b, 0, INF)


@pytest.mark.parametrize("seed", range(3))
def test_dependent_equations_go(seed):
    lp = planar_transport(seed)
    on, off = Presolved(lp), Presolved(lp, rules.ALL & ~rules.DEPENDENT_EQUATION)
    assert off.program.shape[0] == 108
    assert on.program.shape[0] == np.linalg.matrix_rank(lp.A.toarray()) == 91
    assert_restores(lp, on, by_highs(lp).objective)


@pytest.mark.parametrize(
    ("noise", "verdict"),
    [(1e-15, "optimal"), (1e-12, "optimal"), (1e-9, "optimal"), (1e-2, "infeasible")],
)
def test_dependent_equations_that_disagree(noise, verdict):
    lp = planar_transport(0, noise)
    assert not Presolved(lp).suspect
    assert solve_program(lp, Settings("dln")).status == verdict


@pytest.mark.parametrize("error", [1e-15, 1e-12, 1e-9])
def test_parallel_equations_that_differ_by_rounding_have_an_optimum(error):
    b = np.array([1.0, 3.0 + error])
    lp = program([1, 2, 3], [[1, 1, 1], [3, 3, 3]], b, b, 0, 0.6)
    outcome = solve_program(lp, Settings("dln"))
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(1.4)


def test_a_huge_bound_hides_no_small_term():
    """x₀ = x₁ − x₂ may be negative, however far its upper bound is."""
    lp = program([1, 0.5, 0.25], [[1, -1, 1]], 0, 0, 0, [1e20, 5, 5])
    assert_restores(lp, Presolved(lp), 0.0)
    lp = replace(lp, c=np.array([1.0, 0.5, -0.25]))
    assert_restores(lp, Presolved(lp), 0.0)


def test_a_program_that_no_rule_fits_is_handed_on():
    lp = program([1, 1, 1], [[2, 1, 1], [1, 2, 1], [1, 1, 2]], 1, INF, 0, INF)
    presolved, point = Presolved(lp), Point(np.ones(3), np.ones(3))
    assert presolved.program is lp
    assert presolved.restore(point) is presolved.reduce(point) is point


@pytest.mark.parametrize("order", ["forward", "backward", "shuffled"])
@pytest.mark.parametrize("low", [0.0, -INF], ids=["equations", "implications"])
def test_a_long_chain_through_a_dense_row_goes_whole(low, order):
    """x₀ ≤ x₁ ≤ … ≤ 0, or the same with equations."""
    n, rng = 5000, np.random.default_rng(0)
    rows = {"forward": np.arange(n), "backward": np.arange(n)[::-1], "shuffled": rng.permutation(n)}
    chain = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n, n)).tocsr()[rows[order]]
    A = sp.vstack((chain, sp.csr_array(rng.random((1, n)))))
    lp = program(-rng.random(n), A, np.r_[np.full(n, low), -INF], np.r_[np.zeros(n), 1], 0, 1)
    presolved = Presolved(lp)
    assert presolved.program.shape == (0, 0)
    assert_restores(lp, presolved, 0.0)


@pytest.mark.parametrize("seed", range(5))
def test_rows_that_are_dependent_to_nine_digits_prove_nothing(seed):
    """What elimination leaves of such a row is the data's rounding."""
    rng = np.random.default_rng(seed)
    A = np.repeat(rng.standard_normal((6, 8)) * (rng.random((6, 8)) < 0.3), 2, axis=0)
    A *= rng.uniform(1, 2, (12, 1))
    b = (A @ rng.random(8)).round(9)
    lp = program(rng.random(8), A.round(9), b, b, -10, 10)
    plain, presolved = Presolved(lp, rules.PLAIN), Presolved(lp)
    assert presolved.suspect == plain.suspect
    assert presolved.program.shape == plain.program.shape
    assert solve_program(lp, Settings("dln")).status == "optimal"

"""What the two papers prove, checked on lpnet.descent."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import ot
import pytest
from scipy.optimize import linprog
from scipy.special import kl_div, lambertw

import lpnet
from lpnet.descent import minimize, solve_system


def system(seed, m=4, n=10):
    rng = np.random.default_rng(seed)
    A, z = rng.standard_normal((m, n)), rng.uniform(0.2, 1, n)
    return A, A @ z, z


def iterates(A, b, x0, count, **options):
    """The safe and Polyak rules have no memory, so single steps chain into the whole run."""
    xs = [np.broadcast_to(x0, A.shape[1])]
    for _ in range(count):
        xs.append(solve_system(A, b, xs[-1], max_iter=1, **options).x)
    return xs


def distance(x, y):
    return kl_div(x, y).sum()


def entropic_optimum(A, b, c, reg):
    x = cp.Variable(len(c))
    problem = cp.Problem(cp.Minimize(c @ x - reg * cp.sum(cp.entr(x) + x)), [A @ x == b])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return x.value


@pytest.mark.parametrize("x0", [1e-6, 1.0, 50.0])
@pytest.mark.parametrize("seed", range(3))
def test_lemma_2_1_decrease_and_band(seed, x0):
    A, b, _ = system(seed)
    xs = iterates(A, b, x0, 60, method="gd", step="safe")
    L = np.linalg.norm(A, 2) ** 2
    for x, new in pairwise(xs):
        r, g = A @ x - b, A.T @ (A @ x - b)
        eta = min(1 / (4 * np.abs(g).max()), 1 / (5 * L * x.max()))
        assert np.all(np.abs(np.sqrt(new / x) - 1) <= 0.5 + 1e-12)
        assert np.sum((A @ new - b) ** 2) / 2 - r @ r / 2 <= -eta * (x @ g**2)


def test_theorem_2_2_the_limit_is_the_entropic_optimum():
    (A, b, _), c, reg = system(0), np.linspace(0.5, 2, 10), 0.7
    best = entropic_optimum(A, b, c, reg)
    # Mirror descent stays on the flow's surface at any step. Algorithm 1 needs a small one.
    assert solve_system(A, b, np.exp(-c / reg), tol=1e-12).x == pytest.approx(best, abs=1e-5)
    run = solve_system(A, b, np.exp(-c / reg), method="gd", step=2e-4, max_iter=10**5, tol=1e-6)
    assert run.x == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "error"), [({}, 1e-10), ({"method": "gd", "step": 0.005}, 2e-4)]
)
def test_on_transport_the_limit_is_sinkhorns_plan(options, error):
    rng = np.random.default_rng(1)
    a, b, cost = rng.dirichlet([5] * 4), rng.dirichlet([5] * 5), 1 + rng.random((4, 5))
    A = np.vstack((np.kron(np.eye(4), np.ones(5)), np.kron(np.ones(4), np.eye(5))))
    start = np.exp(-cost / 0.5).ravel()
    run = solve_system(A, np.r_[a, b], start, max_iter=10**5, tol=1e-11, **options)
    assert run.x.reshape(4, 5) == pytest.approx(
        ot.sinkhorn(a, b, cost, 0.5, stopThr=1e-14), abs=error
    )


def test_theorem_3_4_of_the_network_paper_linear_convergence():
    A, b, _ = system(0)
    run = solve_system(A, b, 0.1, method="gd", step=2e-3, max_iter=4000)
    assert np.all(np.diff(run.loss) < 0)
    # Near the limit, each step multiplies the residual by I − 4η A diag(x) Aᵀ.
    rate = 2 * np.log1p(-4 * 2e-3 * np.linalg.eigvalsh((A * run.x) @ A.T)[0])
    assert np.diff(np.log(run.loss[2000:])) == pytest.approx(rate, rel=0.02)


def test_theorem_3_5_the_bias_is_in_proportion_to_the_step():
    (A, b, _), x0 = system(0), np.exp(-np.linspace(1.5, 3, 10))
    flow = solve_system(A, b, x0, tol=1e-13).x
    bias = [
        np.abs(
            solve_system(A, b, x0, method="gd", step=eta, max_iter=10**5, tol=1e-10).x - flow
        ).max()
        for eta in (2e-3, 1e-3, 5e-4)
    ]
    assert bias[0] > 1e-5
    assert [bias[0] / bias[1], bias[1] / bias[2]] == pytest.approx([2, 2], rel=0.1)


@pytest.mark.parametrize("method", ["mirror", "hadamard+"])
@pytest.mark.parametrize("x0", [1e-32, 1e-3, 5.0])
def test_the_bregman_distance_falls_by_step_times_loss(method, x0):
    A, b, z = system(2)
    xs = iterates(A, b, x0, 90 if x0 < 1e-9 else 25, method=method)
    for x, new in pairwise(xs):
        loss, g = np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
        alpha = min(loss / (x @ g**2), 1.79 / np.abs(g).max())
        assert distance(z, new) - distance(z, x) <= -alpha * loss + 1e-12


@pytest.mark.parametrize("method", ["mirror", "hadamard+"])
@pytest.mark.parametrize("x0", [1e-8, 0.5])
def test_theorems_3_4_and_4_2_the_one_over_k_bound(method, x0):
    A, b, _ = system(3)
    run = solve_system(A, b, x0, method=method, max_iter=10**5, tol=1e-10)
    R = distance(run.x, x0)
    bound = 4 * R * (R + run.x.sum()) * (A**2).sum(axis=0).max() / np.arange(1, len(run.loss) + 1)
    assert run.status == "optimal" and np.all(np.minimum.accumulate(run.loss) <= bound)


def test_corollary_4_1_eg_is_mirror_descent_on_both_signs():
    A, b, _ = system(4)
    signed = solve_system(A, -b, 1e-3, signed=True, max_iter=30)
    halves = solve_system(np.hstack((A, -A)), -b, 1e-3, max_iter=30)
    assert signed.x == pytest.approx(halves.x[:10] - halves.x[10:], abs=1e-9)
    assert signed.x.min() < 0 and signed.loss == pytest.approx(halves.loss, rel=1e-6)


def test_theorem_3_10_linear_rate_inside_the_orthant():
    A, b, _ = system(5)
    z = solve_system(A, b, 0.5, tol=1e-14).x
    smallest, column = np.linalg.eigvalsh(A @ A.T)[0], (A**2).sum(axis=0).max()
    distances = np.array([distance(z, x) for x in iterates(A, b, 0.5, 15)])
    D = distances[:-1]
    gain = -smallest * z.min() * lambertw(-np.exp(-1 - D / z.min())).real
    assert np.all(distances[1:] <= D * (1 - gain / (8 * column * (z.sum() + D))))


@pytest.mark.parametrize("step", ["polyak", "backtracking", "safe", 0.02])
def test_proposition_3_1_the_limit_is_the_bregman_projection(step):
    (A, b, _), x0 = system(6), np.linspace(0.05, 1, 10)
    run = solve_system(A, b, x0, step=step, max_iter=10**5, tol=1e-12)
    assert run.x == pytest.approx(entropic_optimum(A, b, -np.log(x0), 1.0), abs=1e-5)


def test_propositions_3_2_and_3_3_bound_the_l1_gap():
    A, b, _ = system(7)
    n, least, gaps = 10, linprog(np.ones(10), A_eq=A, b_eq=b).fun, []
    for eta in (4.0, 8.0, 16.0):
        total = solve_system(A, b, np.exp(-eta), max_iter=10**5, tol=1e-11).x.sum()
        gaps.append(total - least)
        assert 0 < gaps[-1] <= least * np.log(n) / (eta + np.log(least / n))
        assert gaps[-1] <= least * lambertw((n - 1) / np.e).real / (eta + np.log(total / n))
    assert gaps[0] > gaps[1] > gaps[2]


@pytest.mark.parametrize("alpha", [1e-3, 1.0])
def test_proposition_2_1_a_constant_step_is_unstable_for_some_b(alpha):
    A, _, z = system(8, m=6, n=4)
    z = z / (alpha * np.linalg.norm(A * np.sqrt(z), 2) ** 2)  # α λmax(diag(z) AᵀA) = 1

    def error(size, step):
        x = solve_system(A, A @ (size * z), size * z * (1 + 1e-8), step=step, max_iter=25).x
        return np.abs(x / (size * z) - 1).max()

    assert error(3, alpha) > 1e-3
    assert error(1, alpha) < 1e-8 and error(3, "polyak") < 1e-8


@pytest.mark.parametrize("method", ["mirror", "hadamard+"])
def test_section_4_3_any_smooth_convex_function(method):
    A, b, z = system(9, m=8, n=5)

    def f(x):
        return 3 + np.sum(np.sqrt(1 + (A @ x - b) ** 2))

    def gradient(x):
        return A.T @ ((A @ x - b) / np.sqrt(1 + (A @ x - b) ** 2))

    x0 = np.full(5, 1e-32)
    run = minimize(f, gradient, x0, f_star=11.0, method=method, tol=1e-12)
    R, L = distance(z, x0), np.linalg.norm(A, 2) ** 2
    bound = 16 * L * R * (R + z.sum()) / np.arange(1, len(run.loss) + 1)
    assert np.all(np.minimum.accumulate(run.loss) - 11 <= bound)
    assert run.status == "optimal" and run.x == pytest.approx(z, abs=1e-4)


def test_remark_1_1_negative_costs_through_compile_and_recover():
    m = lpnet.Model()
    x = m.var(2, ub=[3, np.inf])
    m.add(x.sum() <= 4)
    form = m.minimize(-2 * x[0] - x[1]).compile(big_m=10)
    run = solve_system(form.A, form.b, form.init(0.05) ** 2, max_iter=10**5, tol=1e-4)
    assert form.recover(run.x) == pytest.approx([3, 1], abs=0.01)

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import fft
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lpnet
from lpnet.backends.driver import drive
from lpnet.backends.recovery.matrix import as_source
from lpnet.backends.recovery.problems import BasisPursuit
from lpnet.backends.recovery.pursuit.method import balanced, pursue
from lpnet.core.program import Point
from lpnet.core.protocol import Certificate
from lpnet.core.settings import Settings
from lpnet.linalg.stored import as_operator
from lpnet.linalg.structured import Signed

forms = pytest.mark.parametrize("form", [np.array, sp.csc_array, aslinearoperator])


def planted(m, n, k, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)), np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    return A, A @ x, x


def optimum(A, b, weights, nonneg=False):
    """HiGHS's optimum, or None if there is none."""
    if not nonneg:
        A, weights = np.hstack((A, -A)), np.tile(weights, 2)
    return linprog(weights, A_eq=A, b_eq=b).fun


def judged(A, b, nonneg=False):
    scaled = balanced(as_source(A))
    weights = np.ones(A.shape[1])
    return BasisPursuit(scaled.source, b, weights, nonneg, scaled.row, scaled.column), scaled


@forms
def test_an_easy_instance_ends_in_a_few_steps_with_exact_zeros(form):
    A, b, x = planted(120, 600, 12)
    res = lpnet.basis_pursuit(form(A), b)
    assert res.status == "optimal" and res.iterations <= 6
    np.testing.assert_allclose(res.x, x, rtol=1e-11)
    assert res.objective == pytest.approx(np.abs(x).sum(), rel=1e-12)


@forms
def test_past_the_transition_the_optimum_is_not_the_planted_signal(form):
    A, b, x = planted(40, 200, 22)
    res = lpnet.basis_pursuit(form(A), b)
    assert res.objective == pytest.approx(optimum(A, b, np.ones(200)), rel=1e-8)
    assert res.objective < 0.99 * np.abs(x).sum()
    assert res.check().ok and res.iterations < 60


def test_a_sparse_exact_fit_that_is_not_least_in_l1_is_passed_over():
    A, _, _ = planted(30, 90, 1)
    A[:, 0] *= 1e-3
    res = lpnet.basis_pursuit(A, A[:, 0])
    assert res.x[0] == 0
    assert res.objective == pytest.approx(optimum(A, 1e3 * A[:, 0], np.ones(90)) / 1e3, rel=1e-8)


@forms
def test_the_network_alone_is_polished_early(form):
    A, b, x = planted(120, 600, 12)
    problem, scaled = judged(form(A), b)
    outcome = drive(problem, pursue(problem, scaled, 1e-8, guess=None), Settings(), "", "")
    assert outcome.status == "optimal" and outcome.iterations <= 8
    np.testing.assert_allclose(outcome.point.x, x, rtol=1e-10)


@pytest.mark.parametrize("seed", range(90))
def test_random_shapes_ranks_weights_and_row_units_against_highs(seed):
    rng = np.random.default_rng(seed)
    m, n, nonneg = rng.integers(1, 20), rng.integers(1, 40), bool(rng.random() < 0.3)
    rank = rng.integers(1, 20)
    A = [
        rng.standard_normal((m, n)),
        rng.integers(-1, 2, (m, n)) * (rng.random((m, n)) < 0.4),
        rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n)),
    ][rng.integers(3)]
    x = rng.standard_normal(n) * (rng.random(n) < 0.4)
    b = A @ (np.abs(x) if nonneg else x) + (rng.random() < 0.3) * rng.standard_normal(m)
    weights = rng.uniform(0.1, 2, n) * (rng.random(n) < rng.choice([0.8, 1]))
    expected, rows = optimum(A, b, weights, nonneg), 10 ** rng.uniform(-4, 4, m)
    A, b = rows[:, None] * A, rows * b
    form = [np.array, sp.coo_array, aslinearoperator][seed % 3]
    res = lpnet.basis_pursuit(form(A), b, weights=weights, nonneg=nonneg)
    if expected is None:
        assert res.status == "infeasible" and b @ res.ray > 0
        priced = A.T @ res.ray
        assert (priced if nonneg else abs(priced)).max() <= 1e-10 * (abs(res.ray) @ rows)
    else:
        assert res.objective == pytest.approx(expected, rel=1e-7, abs=1e-12)
        assert np.abs((A @ res.x - b) / rows).max() < 1e-7
        assert not nonneg or res.x.min() >= 0


@pytest.mark.parametrize("scale", [1e-15, 1e15])
@pytest.mark.parametrize("k", [4, 20])
def test_units_do_not_matter(scale, k):
    A, b, _ = planted(30, 100, k)
    x = lpnet.basis_pursuit(A, b).x
    np.testing.assert_allclose(lpnet.basis_pursuit(A, scale * b).x, scale * x, rtol=1e-7)
    np.testing.assert_allclose(lpnet.basis_pursuit(scale * A, b).x, x / scale, rtol=1e-7)
    np.testing.assert_allclose(lpnet.basis_pursuit(A, b, weights=scale).x, x, rtol=1e-7)


def test_a_few_huge_weights_ban_their_columns_and_drown_no_others():
    A, b, x = planted(30, 100, 8)
    weights = np.ones(100)
    weights[np.flatnonzero(x)[:3]] = 1e20
    expected = optimum(A[:, weights == 1], b, np.ones(97))
    assert lpnet.basis_pursuit(A, b, weights=weights).objective == pytest.approx(expected, rel=1e-7)


@forms
def test_nothing_to_explain_or_nothing_to_pay(form):
    A, b, _ = planted(10, 30, 8)
    assert not lpnet.basis_pursuit(form(A), 0 * b).x.any()
    free = lpnet.basis_pursuit(form(A), b[:, None], weights=0)
    assert free.objective == 0
    np.testing.assert_allclose(A @ free.x, b, atol=1e-8)
    assert lpnet.basis_pursuit(form(0 * A), b).status == "infeasible"


def test_empty_matrices():
    assert lpnet.basis_pursuit(np.zeros((0, 3)), []).x.tolist() == [0, 0, 0]
    assert lpnet.basis_pursuit(np.zeros((2, 0)), [0, 0]).x.shape == (0,)
    assert lpnet.basis_pursuit(np.zeros((2, 0)), [0, 1]).status == "infeasible"


def test_a_tall_noisy_system_is_refuted_by_least_squares_alone():
    A, b, x = planted(3000, 20, 20)
    np.testing.assert_allclose(lpnet.basis_pursuit(A, b).x, x, rtol=1e-10)
    res = lpnet.basis_pursuit(A, b + 1e-4 * np.cos(np.arange(3000)))
    assert res.status == "infeasible" and res.iterations <= 3
    with pytest.raises(lpnet.NoSolutionError):
        _ = res.x


def test_a_subsampled_dct_is_inverted_exactly_with_few_products_and_little_memory():
    n, m, k = 65536, 16384, 1500
    rng, calls = np.random.default_rng(0), []
    rows, x = rng.choice(n, m, replace=False), np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.standard_normal(k)

    def measure(v):
        calls.append(1)
        return fft.dct(v, norm="ortho")[rows]

    def spread(y):
        calls.append(1)
        return fft.idct(np.bincount(rows, y, n), norm="ortho")

    tracemalloc.start()
    res = lpnet.basis_pursuit(LinearOperator((m, n), measure, spread, dtype=float), measure(x))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(res.x, x, rtol=1e-8)
    assert len(calls) < 300 and peak < 100e6
    assert "too large" in res.check().reference and not res.check().ok


def test_the_optimality_test_refuses_each_kind_of_error():
    problem, _ = judged(np.array([[1.0, 2.0]]), np.array([2.0]))

    def errors(x, y):
        return [e > 1e-3 for e in problem.residuals(Point(np.array(x), np.array([y])))]

    assert errors([0.0, 1.0], 0.5) == [False, False, False]
    assert errors([0.0, -1.0], 0.5) == [True, False, False]
    assert errors([2.0, 0.0], 1.0) == [False, True, False]
    assert errors([2.0, 0.0], 0.5) == [False, False, True]
    assert not problem.accepts(Certificate(lpnet.Status.INFEASIBLE, np.ones(1)), 1e-8)


def test_huge_multipliers_on_repeated_rows_hide_no_error():
    problem, _ = judged(np.array([[1.0, 2.0], [1.0, 2.0]]), np.array([2.0, 2.0]))
    assert problem.residuals(Point(np.array([2.0, 0.0]), np.array([1e13 + 1, -1e13]))).dual > 0.1


def test_an_optimum_among_a_few_tiny_weights():
    A, b, _ = planted(5, 50, 5)
    res = lpnet.basis_pursuit(A, b, weights=np.where(np.arange(50) < 10, 1e-15, 1.0))
    assert 1e15 * res.objective == pytest.approx(optimum(A[:, :10], b, np.ones(10)), rel=1e-7)


def test_a_huge_weight_is_paid_if_its_column_is_needed():
    res = lpnet.basis_pursuit([[1, 0, 0, 0], [0, 1, 2, 3]], [1, 3], weights=[1e20, 1, 1, 1])
    assert res.objective == pytest.approx(1e20, rel=1e-8)


def test_the_signed_operator_is_a_beside_minus_a():
    rng = np.random.default_rng(0)
    A, x, y = rng.standard_normal((4, 6)), rng.random(12), rng.random(4)
    signed, both = Signed(as_operator(A)), np.hstack((A, -A))
    gram = both * x @ both.T
    np.testing.assert_allclose([signed.matvec(x), signed.sized_matvec(x)[0]], [both @ x] * 2)
    np.testing.assert_allclose([signed.rmatvec(y), signed.sized_rmatvec(y)[0]], [y @ both] * 2)
    np.testing.assert_allclose(signed.gram_product(x, y)[1], gram @ y)
    inverse = next(signed.preconditioners(x, np.ones(4))).inverse
    np.testing.assert_allclose(inverse(gram @ y + y), y)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"weights": [1, -1]}, ValueError, "negative at index 1"),
        ({"weights": [1, 1, 1]}, ValueError, "each column of A"),
        ({"weights": [1, np.nan]}, ValueError, "weights contains NaN"),
        ({"nonneg": "no"}, TypeError, "True or False"),
    ],
)
def test_bad_options(options, error, words):
    with pytest.raises(error, match=words):
        lpnet.basis_pursuit(np.eye(2), [1, 1], **options)


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_spikes_under_a_blur_are_found_before_any_search_for_a_ray(form, monkeypatch):
    lag, x = np.subtract.outer(np.arange(200), np.arange(200)), np.zeros(200)
    A, x[[30, 70, 82, 150]] = np.exp(-0.5 * (lag / 3) ** 2) * (abs(lag) <= 12), (1, 2, 1.5, -1)
    monkeypatch.delattr("lpnet.backends.recovery.pursuit.method.projected_rays")
    res = lpnet.basis_pursuit(form(A), A @ x)
    assert res.status == "optimal"
    np.testing.assert_allclose(res.x, x, atol=1e-8)


def test_noise_on_a_tall_sparse_blur_is_still_infeasible():
    lag = np.subtract.outer(np.arange(300), np.arange(0, 300, 2))
    A = np.exp(-0.5 * (lag / 3) ** 2) * (abs(lag) <= 12)
    b = A[:, 20] + A[:, 90] + 1e-4 * np.random.default_rng(0).standard_normal(300)
    res = lpnet.basis_pursuit(sp.csr_array(A), b)
    assert (res.status, res.method) == ("infeasible", "least-squares")

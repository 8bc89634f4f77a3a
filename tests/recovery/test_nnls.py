import csv

import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import lpnet
from lpnet.backends.recovery.nnls.scale_invariant import _Run
from lpnet.backends.recovery.problems import fit_residuals
from lpnet.verify.recovery import check_fit, fit_by_scipy

forms = pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])


def optimum(A, b):
    return 0.5 * np.sum((A @ fit_by_scipy(A, b) - b) ** 2)


def nonnegative(m, n, density, seed=0):
    rng = np.random.default_rng(seed)
    A = sp.random_array((m, n), density=density, random_state=rng, format="csc")
    return A, A @ np.maximum(rng.standard_normal(n), 0) + 0.3 * rng.standard_normal(m)


def test_the_fourteen_public_problems(data):
    with open(data / "nnls" / "optima.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 14
    for row in rows:
        name, _, pixel = row["name"].partition("-")
        A = scipy.io.mmread(data / "nnls" / f"{name}.mtx.gz")
        b = scipy.io.mmread(data / "nnls" / f"{name}_rhs{pixel or 1}.mtx.gz")
        res = lpnet.nnls(A, b)
        assert res.status == "optimal" and res.x.min() >= 0 and res.iterations < 80
        assert res.objective == pytest.approx(float(row["objective"]), rel=1e-10)


@forms
@pytest.mark.parametrize("shape", [(7, 3), (5, 20), (300, 120), (120, 300)])
@pytest.mark.parametrize("decades", [0, 4, 9])
def test_tall_wide_and_ill_conditioned_in_any_column_units(form, shape, decades):
    rng = np.random.default_rng(decades)
    U, _, V = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
    A, b = U * np.logspace(0, -decades, len(V)) @ V, rng.standard_normal(shape[0])
    A[0] = np.abs(A[0]) + 0.1  # so that b lies outside the cone
    b[0] = -1
    b += A @ rng.random(shape[1])
    res = lpnet.nnls(form(A * 10 ** rng.uniform(-4, 4, shape[1])), b)
    assert res.status == "optimal" and res.x.min() >= 0
    assert res.objective == pytest.approx(optimum(A, b), rel=1e-6, abs=1e-20 * (b @ b))


@forms
def test_repeated_and_empty_columns_and_an_exact_fit(form):
    A, _ = nonnegative(150, 200, 0.2)
    A = A.toarray()
    A[:, :20], A[:, 20:25] = A[:, 40:60], 0
    b = A @ (np.arange(200) % 7 == 0)
    res = lpnet.nnls(form(A), b)
    np.testing.assert_allclose(A @ res.x, b, atol=1e-9)
    assert not res.x[20:25].any() and res.check().ok


@pytest.mark.parametrize("centred", [False, True])
def test_a_large_sparse_matrix_takes_a_few_dozen_sweeps(centred):
    A, b = nonnegative(10000, 4000, 5e-3)
    A.data -= 0.5 * centred
    res = lpnet.nnls(A, b)
    gradient = A.T @ (A @ res.x - b)
    assert res.iterations <= 35 and np.abs(np.minimum(res.x, gradient)).max() < 1e-5
    assert res.check().ok and "L-BFGS-B" in res.check().reference


@pytest.mark.parametrize("method", ["active-set", "si-nnls"])
def test_zeros_and_empty_matrices(method):
    for A, b in [
        (np.ones((2, 3)), [0, 0]),
        (np.ones((2, 3)), [-1, -2]),
        (np.zeros((2, 3)), [1, 2]),
        (sp.csr_array((2, 3)), [1, 2]),
        (np.zeros((2, 0)), [1, 2]),
        (np.zeros((0, 3)), []),
    ]:
        res = lpnet.nnls(A, b, method=method)
        assert res.status == "optimal" and res.x.tolist() == [0] * A.shape[1]
        assert res.objective == pytest.approx(0.5 * np.dot(b, b)) and res.check().ok


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
@pytest.mark.parametrize("scale", [1e-200, 1e-15, 1e15, 1e200])
def test_extreme_units(form, scale):
    A, b = nonnegative(12, 6, 0.8)
    x = lpnet.nnls(A, b).x
    np.testing.assert_allclose(lpnet.nnls(form(scale * A.toarray()), b).x, x / scale, rtol=1e-10)
    np.testing.assert_allclose(lpnet.nnls(A, scale**0.5 * b).x, x * scale**0.5, rtol=1e-10)


def test_the_optimality_test_and_the_check_refuse_wrong_points():
    assert max(fit_residuals(np.array([0.5, 0.0]), np.array([0.0, 0.1]), 0.5)) == 0
    assert fit_residuals(np.array([0.5, 0.0]), np.array([0.0, -0.1]), 0.5).dual > 0.1
    assert fit_residuals(np.array([0.5, -0.1]), np.zeros(2), 0.5).primal == 0.1
    A, b = np.eye(2), np.array([1.0, -1.0])
    assert check_fit(A, b, np.array([1.0, 0.0]), 1e-8).ok
    assert not check_fit(A, b, np.array([0.9, 0.0]), 1e-8).ok
    assert not check_fit(A, b, b, 1e-8).ok


@pytest.mark.parametrize("n", [1, 2, 3, 4, 60])
def test_si_nnls_reaches_the_optimum(n):
    A, b = nonnegative(150, n, 0.2)
    res = lpnet.nnls(A, b, method="si-nnls")
    assert res.status == "optimal" and res.method == "si-nnls" and res.iterations < 600
    np.testing.assert_allclose(res.x, scipy.optimize.nnls(A.toarray(), b)[0], atol=1e-6)


@pytest.mark.filterwarnings("ignore::lpnet.ConvergenceWarning")
@pytest.mark.parametrize("epochs", [3, 25, None])
def test_si_nnls_is_unchanged_by_column_scaling(epochs):
    A, b = nonnegative(150, 60, 0.2)
    units = 10 ** np.random.default_rng(1).uniform(-8, 8, 60)
    plain, scaled = (
        lpnet.nnls(B, b, method="si-nnls", max_iter=epochs) for B in (A, A.toarray() * units)
    )
    assert plain.iterations == scaled.iterations
    np.testing.assert_allclose(scaled.x * units, plain.x, atol=1e-11)
    losses = [[line.objective for line in res.history] for res in (plain, scaled)]
    np.testing.assert_allclose(*losses, rtol=1e-11)


def test_si_nnls_follows_its_seed():
    A, b = nonnegative(150, 60, 0.2)
    first, again, other = (lpnet.nnls(A, b, method="si-nnls", seed=s).x for s in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_the_lazy_steps_are_those_of_the_eager_algorithm():
    A, b = nonnegative(30, 8, 0.4)
    A, n = A.toarray() / sp.linalg.norm(A, axis=0), 8
    c, draws = A.T @ np.abs(b), np.random.default_rng(0).integers(8, size=200)
    total = last_weight = 1 / (2**0.5 * n**1.5)
    weight, p = total / (n - 1), -total * c
    x = average = np.clip(-p, 0, c)
    y, last_y = A @ x, np.zeros(30)
    for j in draws:
        p[j] += n * weight * (A[:, j] @ (y + last_weight / weight * (y - last_y)) - c[j])
        x, last_x = np.clip(-p, 0, c), x
        average = (total * average + weight * (n * x - (n - 1) * last_x)) / (total + weight)
        y, last_y, total = A @ average, y, total + weight
        weight, last_weight = min(n * weight / (n - 1), total**0.5 / (2 * n)), weight
    run = _Run(sp.csc_array(A), c, np.zeros(n), np.zeros(30), -c)
    run.epoch(draws[:77])
    np.testing.assert_allclose(run.epoch(draws[77:]), average, atol=1e-12)


def test_si_nnls_refuses_what_it_cannot_take():
    A = np.array([[1.0, 2.0], [-3.0, 4.0]])
    for form in (np.array, sp.csr_array):
        with pytest.raises(ValueError, match=r"A\[1, 0\] = -3 is negative"):
            lpnet.nnls(form(A), [1, 1], method="si-nnls")
    with pytest.raises(TypeError, match="LinearOperator"):
        lpnet.nnls(aslinearoperator(A), [1, 1], method="si-nnls")
    with pytest.raises(TypeError, match="seed"):
        lpnet.nnls(A, [1, 1], seed=0.5)


@pytest.mark.parametrize("shape", [(198, 529), (260, 240), (150, 1200)])
def test_correlated_arrays_take_a_few_rounds(shape):
    rng = np.random.default_rng(0)
    A = rng.random(shape)
    b = A @ np.maximum(rng.standard_normal(shape[1]), 0) + rng.standard_normal(shape[0])
    res = lpnet.nnls(A, b)
    assert (res.status, res.method) == ("optimal", "active-set") and res.iterations < 15
    assert res.objective == pytest.approx(optimum(A, b), rel=1e-9, abs=1e-20 * (b @ b))

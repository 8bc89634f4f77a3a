import numba
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lpnet.core.products import compressed
from lpnet.linalg import definite, elementary
from lpnet.linalg.ldl import factor
from lpnet.linalg.ldl.symbolic import analyse
from lpnet.linalg.operator import NormalEquations
from lpnet.linalg.stored import as_operator


def scattered(m, n, density, seed=0):
    return sp.random_array((m, n), density=density, format="csc", random_state=seed)


def grid(side):
    line = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side, side - 1))
    eye = sp.eye_array(side)
    return sp.hstack([sp.kron(line, eye), sp.kron(eye, line)], format="csr").tocsc()


MATRICES = {
    "very sparse": scattered(60, 90, 0.02),
    "heavy fill": scattered(400, 900, 0.015),
    "grid": grid(25),
    "dense columns": sp.hstack([scattered(500, 700, 0.002), scattered(500, 6, 0.9)], format="csc"),
    "dense row": sp.vstack([scattered(300, 500, 0.004), np.ones((1, 500))], format="csc"),
    "no rows": sp.csc_array((0, 4)),
    "no columns": sp.csc_array((4, 0)),
    "dense": np.random.default_rng(0).standard_normal((100, 900)),
    "dense and tall": np.random.default_rng(0).standard_normal((200, 15)),
}


@pytest.mark.parametrize("with_slacks", [False, True])
@pytest.mark.parametrize("name", MATRICES)
def test_an_operator_acts_as_its_matrix(name, with_slacks):
    A, rng = MATRICES[name], np.random.default_rng(1)
    m = A.shape[0]
    slacks = np.arange(0, m * with_slacks, 3)
    operator = as_operator(A, slacks)
    full = np.c_[A.toarray() if sp.issparse(A) else A, -np.eye(m)[:, slacks]]
    n = full.shape[1]
    x, y = rng.standard_normal(n) * (rng.random(n) < 0.4), rng.standard_normal(m)
    assert operator.shape == full.shape
    np.testing.assert_allclose(operator.matvec(x), full @ x, atol=1e-10)
    np.testing.assert_allclose(operator.rmatvec(y), full.T @ y, atol=1e-10)
    np.testing.assert_allclose(operator.sized_matvec(x)[1], abs(full) @ abs(x))
    np.testing.assert_allclose(operator.sized_rmatvec(y)[1], abs(full.T) @ abs(y))

    weights = 10 ** rng.uniform(-6, 1, n) * (rng.random(n) < 0.8)
    d, pulled = NormalEquations(operator, weights, 1e-3).solve(y, 1e-10)
    np.testing.assert_allclose(full @ (weights * (full.T @ d)) + 1e-3 * d, y, atol=1e-7)
    np.testing.assert_allclose(pulled, full.T @ d, atol=1e-7)


@pytest.mark.parametrize("name", list(MATRICES)[:5])
def test_the_sparse_factor_is_exact_without_conjugate_gradients(name, monkeypatch):
    monkeypatch.setattr(factor, "_MOST_PER_TASK", 1e5)
    A, rng = MATRICES[name], np.random.default_rng(2)
    operator, f = as_operator(A), rng.standard_normal(A.shape[0])
    for _ in range(2):
        weights, diagonal = rng.random(A.shape[1]), 0.1 + rng.random(A.shape[0])
        d = next(operator.preconditioners(weights, diagonal)).inverse(f)
        np.testing.assert_allclose(A @ (weights * (A.T @ d)) + diagonal * d, f, atol=1e-7)


def structure(A):
    return analyse(compressed(A), compressed(A.tocsr()))


def test_the_order_fills_about_as_little_as_superlus_minimum_degree():
    A = MATRICES["grid"]
    gram = (A @ A.T + sp.eye_array(A.shape[0])).tocsc()
    L = splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).L
    assert structure(A).flops <= 1.25 * np.square(np.diff(L.indptr)).sum()


def test_dense_columns_do_not_fill_the_factor():
    assert structure(MATRICES["dense columns"]).panels.at[-1] < 500**2 / 20


def test_a_tall_matrix_is_factorised_through_its_columns():
    A = sp.hstack([scattered(3000, 300, 0.008), sp.eye_array(3000)], format="csc")
    assert structure(A).flops < 300**3
    f, ones = np.sin(np.arange(3000)), np.ones(3300)
    d = next(as_operator(A).preconditioners(ones, np.ones(3000))).inverse(f)
    np.testing.assert_allclose(A @ (A.T @ d) + d, f, atol=1e-9)


def test_the_columns_of_a_tall_matrix_are_ordered_too():
    rng, n = np.random.default_rng(0), 2000
    columns = (np.arange(8 * n)[:, None] // 8 + rng.integers(40, size=(8 * n, 4))) % n
    columns = rng.permutation(n)[columns]
    entries = rng.random(columns.size), (np.arange(columns.size) // 4, columns.ravel())
    A = sp.hstack([sp.csc_array(entries), sp.eye_array(8 * n)], format="csc")
    assert structure(A).flops < n * 100**2
    f = np.sin(np.arange(8 * n))
    d = next(as_operator(A).preconditioners(np.ones(9 * n), np.ones(8 * n))).inverse(f)
    np.testing.assert_allclose(A @ (A.T @ d) + d, f, atol=1e-9)


def test_redundant_rows_are_absorbed():
    A = scattered(30, 80, 0.1)
    A = sp.vstack([A, A[:5]], format="csc")
    b = A @ np.ones(80)
    _, x = NormalEquations(as_operator(A), np.ones(80), 1e-20).solve(b, 1e-12)
    np.testing.assert_allclose(A @ x, b, atol=1e-10)


def test_exp_and_log_match_numpys():
    exp, log = elementary.exp, elementary.log
    both = numba.njit(lambda z: (exp(z), log(exp(z))))
    z = np.r_[np.linspace(-700, 700, 1001), np.linspace(-1, 1, 1001)]
    powers, logs = np.array([both(value) for value in z]).T
    np.testing.assert_allclose(powers, np.exp(z), rtol=1e-15)
    np.testing.assert_allclose(logs, np.log(powers), rtol=1e-15, atol=1e-16)


@pytest.mark.parametrize("single", [False, True])
def test_a_large_dense_matrix_is_factorised_by_panels(single, monkeypatch):
    monkeypatch.setattr(definite, "_ONE_CALL", 10)
    monkeypatch.setattr(definite, "_PANEL", 16)
    B, f = np.random.default_rng(0).standard_normal((50, 120)), np.ones(50)
    lower = np.asfortranarray(np.tril(B @ B.T), np.float32 if single else float)
    d = (definite.factorised_in_single if single else definite.factorised)(lower, f)(f)
    np.testing.assert_allclose(B @ (B.T @ d) + d, f, atol=1e-4 if single else 1e-9)


def test_single_precision_gives_way_where_the_weights_are_far_apart():
    rng = np.random.default_rng(0)
    A, weights = rng.standard_normal((100, 400)), np.r_[np.full(60, 1e8), np.ones(340)]
    operator, f = as_operator(A), rng.standard_normal(100)
    d, _ = NormalEquations(operator, weights, 1e-9).solve(f, 1e-6)
    np.testing.assert_allclose(A @ (weights * (A.T @ d)), f, atol=1e-4)

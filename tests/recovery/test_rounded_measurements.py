"""Rows of mere rounding, and measurements in single precision."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog, nnls
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lpnet
from campaign.recovery import single_precision_operator

FORMS = pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])


def spikes(n):
    signal = np.zeros(n)
    signal[[3, 40, 77]] = 1, -2, 0.5
    return signal


@FORMS
def test_the_sine_of_the_nyquist_frequency_is_left_out_and_named(form):
    signal = spikes(128)
    seen = np.r_[0, 64, np.random.default_rng(0).choice(np.arange(1, 64), 20, replace=False)]
    F, z = np.exp(-2j * np.pi * np.outer(seen, np.arange(128)) / 128), np.fft.fft(signal)[seen]
    with pytest.warns(UserWarning, match="row 23 of A.*left out"):
        res = lpnet.basis_pursuit(form(np.r_[F.real, F.imag]), np.r_[z.real, z.imag])
    assert res.status == "optimal" and res.x == pytest.approx(signal, abs=1e-9)
    assert res.check() and pickle.loads(pickle.dumps(res)).check()


@FORMS
def test_a_tiny_row_that_agrees_with_the_signal_is_silent(form):
    A = np.random.default_rng(0).standard_normal((30, 100))
    A[7] *= 1e-15
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert lpnet.basis_pursuit(form(A), A @ spikes(100)).x == pytest.approx(spikes(100))


@FORMS
def test_a_tiny_row_counts_where_no_sparse_signal_speaks_against_it(form):
    rng = np.random.default_rng(0)
    A, b, units = rng.standard_normal((10, 30)), rng.standard_normal(10), np.ones(10)
    units[7] = 1e-15
    with pytest.warns(UserWarning, match="row 7 of A.*counts as given"):
        res = lpnet.basis_pursuit(form(A * units[:, None]), b * units)
    assert res.objective == pytest.approx(linprog(np.ones(60), A_eq=np.c_[A, -A], b_eq=b).fun)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_operator_that_computes_in_single_precision(dtype):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 200)).astype(np.float32)
    res = lpnet.basis_pursuit(single_precision_operator(A, dtype), A @ spikes(200).astype("f4"))
    assert res.status == "optimal" and res.x == pytest.approx(spikes(200), abs=1e-5)
    assert np.count_nonzero(res.x) == 3 and res.iterations < 20
    b = rng.standard_normal(200)
    fit = lpnet.nnls(single_precision_operator(A.T, dtype), b)
    assert fit.status == "optimal" and fit.x == pytest.approx(nnls(A.T, b)[0], abs=1e-5)


def test_an_operator_that_is_not_linear_earns_no_tolerance():
    A = np.random.default_rng(0).standard_normal((10, 100))
    bent = LinearOperator(A.shape, lambda v: A @ v + 1e-3 * np.abs(v[:10]), lambda y: A.T @ y)
    with pytest.warns(lpnet.ConvergenceWarning):
        assert lpnet.basis_pursuit(bent, A[:, :10].sum(axis=1), max_iter=60).status != "optimal"


def test_tall_float32_measurements_are_consistent_unless_they_are_not():
    A = np.random.default_rng(0).standard_normal((150, 100)).astype(np.float32)
    b = A @ spikes(100).astype(np.float32)
    assert lpnet.basis_pursuit(A, b).x == pytest.approx(spikes(100), abs=1e-5)
    b[0] += 1e-2
    assert lpnet.basis_pursuit(A, b).status == "infeasible"


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_many_dependent_rows_in_float32_end_on_the_lassos_path(form):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((20, 80)), rng.standard_normal(80)
    tall = np.r_[A, rng.standard_normal((160, 20)) @ A / 5]
    res = lpnet.basis_pursuit(form(tall.astype(np.float32)), (tall @ x).astype(np.float32))
    assert (res.status, res.backend) == ("optimal", "lasso")
    assert res.objective == pytest.approx(lpnet.basis_pursuit(A, A @ x).objective, rel=1e-5)

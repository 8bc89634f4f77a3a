"""The answers of `lasso` and of `basis_pursuit` with `sigma`, by every method."""

import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lpnet
from benchmarks.lasso import denoising_gap, lasso_gap, noisy_dct, subsampled_fourier
from benchmarks.recovery import subsampled_dct
from campaign import regression
from campaign.recovery import single_precision_operator
from lpnet.backends.recovery.lasso.problems import Denoising, Lasso
from lpnet.backends.recovery.matrix import as_source, with_unit_columns
from lpnet.core.program import Point
from lpnet.core.protocol import Certificate
from lpnet.verify.regression import check_denoising, check_lasso

forms = pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])
backends = pytest.mark.parametrize("backend", ["auto", "dln"])


def noisy(m=30, n=80, k=4, seed=0):
    rng = np.random.default_rng(seed)
    A, noise = rng.standard_normal((m, n)), 0.1 * rng.standard_normal(m)
    return A, A[:, :k] @ rng.uniform(1, 2, k) + noise, np.linalg.norm(noise)


def fault(res, A, b, penalty=None, sigma=None, weights=1.0, nonneg=False):
    drawn = regression.Drawn("", A, b, weights * np.ones(A.shape[1]), nonneg, penalty, sigma)
    assert res.status == "optimal"
    return regression.fault_in_optimum(drawn, res.x, res.dual)


def counted(A, products):
    def counting(product):
        return lambda v: products.append(None) or product(v)

    return LinearOperator(A.shape, counting(A.matvec), counting(A.rmatvec), dtype=A.dtype)


@backends
def test_drawn_problems_are_proved(backend):
    trials = [regression.trial(seed, 40, backend) for seed in range(100)]
    assert not [trial for trial in trials if trial.fault]
    assert {trial.status for trial in trials} == {"optimal", "infeasible"}


def test_rough_stages_do_not_send_the_search_for_sigma_in_circles():
    trial = regression.trial(11145, backend="auto")
    assert (trial.status, trial.fault) == ("optimal", None)


@forms
@backends
def test_orthogonal_columns_are_soft_thresholded(form, backend):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 5)))[0]
    b, weights = Q @ [3, -2, 0.5, -0.5, -0.25], [1, 1, 1, 0, 2]
    res = lpnet.lasso(form(Q), b, 1, weights=weights, backend=backend)
    assert res.x == pytest.approx([2, -1, 0, -0.5, 0]) and not res.x[[2, 4]].any()
    assert res.objective == pytest.approx(3 + 0.5 * (2 + 0.25 + 0.0625))
    res = lpnet.lasso(form(Q), b, 1, weights=weights, nonneg=True, backend=backend)
    assert res.x == pytest.approx([2, 0, 0, 0, 0]) and not res.x[1:].any()


@forms
@pytest.mark.parametrize("nonneg", [False, True])
def test_both_problems_meet_on_the_path_and_agree_with_cvxpy(form, nonneg):
    A, b, sigma = noisy()
    pursued = lpnet.basis_pursuit(form(A), b, sigma=sigma, nonneg=nonneg)
    fitted = lpnet.lasso(form(A), b, sigma / np.linalg.norm(pursued.dual), nonneg=nonneg)
    np.testing.assert_allclose(fitted.x, pursued.x, atol=1e-6)
    assert pursued.check().ok and fitted.check().ok


@backends
@pytest.mark.parametrize("size", [1e-100, 1e-9, 1e9, 1e100])
def test_units_change_nothing(backend, size):
    (A, b, sigma), units = noisy(), 10 ** np.random.default_rng(1).uniform(-6, 6, 80)
    options = {"weights": units, "backend": backend}
    x = lpnet.lasso(A * units, b * size, size, **options).x
    np.testing.assert_allclose(x * units / size, lpnet.lasso(A, b, 1).x, atol=1e-7)
    x = lpnet.basis_pursuit(A * units, b * size, sigma=sigma * size, **options).x
    plain = lpnet.basis_pursuit(A, b, sigma=sigma).x
    np.testing.assert_allclose(x * units / size, plain, atol=1e-7)


@forms
@backends
def test_a_large_penalty_or_sigma_gives_zero(form, backend):
    A, b, _ = noisy()
    for factor in (1, 1.001, 1e30):
        for res in (
            lpnet.lasso(form(A), b, factor * np.abs(A.T @ b).max(), backend=backend),
            lpnet.basis_pursuit(form(A), b, sigma=factor * np.linalg.norm(b), backend=backend),
        ):
            assert res.status == "optimal" and not res.x.any()


@forms
@backends
@pytest.mark.parametrize("shape", [(30, 80), (80, 30)])
@pytest.mark.parametrize("penalty", [1e-7, 1e-13, 0])
def test_tiny_penalties(form, backend, shape, penalty):
    A, b, _ = noisy(*shape)
    res = lpnet.lasso(form(A), b, penalty, backend=backend)
    assert fault(res, A, b, penalty) is None
    if shape[0] > shape[1]:
        np.testing.assert_allclose(res.x, np.linalg.lstsq(A, b)[0], atol=1e-7)
    elif penalty:
        np.testing.assert_allclose(res.x, lpnet.basis_pursuit(A, b).x, atol=1e-5)


@forms
@backends
@pytest.mark.parametrize("sigma", [1e-7, 1e-13, 1e-20])
def test_a_tiny_sigma_is_nearly_basis_pursuit(form, backend, sigma):
    A, b, _ = noisy()
    res = lpnet.basis_pursuit(form(A), b, sigma=sigma, backend=backend)
    assert fault(res, A, b, sigma=sigma) is None
    assert res.objective == pytest.approx(lpnet.basis_pursuit(A, b).objective, rel=1e-6)


@backends
def test_unpenalised_columns_may_be_enough(backend):
    A, b, sigma = noisy()
    weights = 1.0 * (np.arange(80) >= 4)
    res = lpnet.basis_pursuit(A, b, sigma=sigma, weights=weights, backend=backend)
    assert (res.status, res.objective) == ("optimal", 0) and res.check().ok
    res = lpnet.lasso(A, b, 1e6, weights=weights, backend=backend)
    np.testing.assert_allclose(res.x, np.r_[np.linalg.lstsq(A[:, :4], b)[0], np.zeros(76)])


@forms
@backends
@pytest.mark.parametrize("difference", [0, 1e-12, 1e-6])
def test_repeated_and_empty_columns(form, backend, difference):
    A, b, _ = noisy(n=40)
    twins = np.c_[A, -A + difference * noisy(n=40, seed=1)[0], np.zeros(30)]
    res = lpnet.lasso(form(twins), b, 0.1, backend=backend)
    assert fault(res, twins, b, 0.1) is None and res.x[-1] == 0
    assert res.objective == pytest.approx(lpnet.lasso(A, b, 0.1).objective, rel=1e-5)


@backends
def test_least_squares_in_powers_beyond_the_gram_matrix(backend):
    t = np.linspace(0, 1, 200)
    b = np.sin(6 * t) + 0.1 * np.random.default_rng(0).standard_normal(200)
    best = np.polynomial.Chebyshev.fit(t, b, 12)(t)
    res = lpnet.lasso(np.vander(t, 13), b, 0, backend=backend)
    assert res.status == "optimal"
    assert res.objective == pytest.approx(0.5 * np.sum((best - b) ** 2), rel=1e-8)


@forms
@backends
@pytest.mark.parametrize("nonneg", [False, True])
def test_a_sigma_below_the_least_residual_is_infeasible_and_says_so(form, backend, nonneg):
    A, b, _ = noisy(80, 30)
    fit = scipy.optimize.nnls(A, b)[0] if nonneg else np.linalg.lstsq(A, b)[0]
    least, options = np.linalg.norm(A @ fit - b), {"nonneg": nonneg, "backend": backend}
    res = lpnet.basis_pursuit(form(A), b, sigma=0.999 * least, **options)
    assert res.status == "infeasible" and res.check().ok and f"{least:.10f}"[:8] in repr(res)
    with pytest.raises(lpnet.NoSolutionError, match=f"least residual.* is {f'{least:.10f}'[:8]}"):
        _ = res.x
    for sigma in (least, 1.000001 * least):
        res = lpnet.basis_pursuit(form(A), b, sigma=sigma, **options)
        assert fault(res, A, b, sigma=sigma, nonneg=nonneg) is None


def test_a_wide_blur_gets_a_verdict_for_any_sigma():
    rng, lag = np.random.default_rng(0), np.subtract.outer(np.arange(100), np.arange(100))
    A, noise = np.exp(-0.5 * (lag / 5) ** 2), 1e-3 * rng.standard_normal(100)
    b, sigma = A[:, 20] - A[:, 60] + noise, np.linalg.norm(noise)
    assert fault(lpnet.basis_pursuit(A, b, sigma=sigma), A, b, sigma=sigma) is None
    assert lpnet.basis_pursuit(A, b, sigma=0.3 * sigma).status == "infeasible"


@backends
def test_empty_problems(backend):
    for A, b in [
        (np.ones((2, 3)), [0, 0]),
        (np.zeros((2, 3)), [3, 4]),
        (sp.csr_array((2, 3)), [3, 4]),
        (np.zeros((2, 0)), [3, 4]),
        (np.zeros((0, 3)), []),
    ]:
        res = lpnet.lasso(A, b, 1, backend=backend)
        assert res.status == "optimal" and not res.x.any() and res.check().ok
        res = lpnet.basis_pursuit(A, b, sigma=1, backend=backend)
        assert res.status == ("infeasible" if any(b) else "optimal") and res.check().ok


@forms
@pytest.mark.parametrize("sigma", [0, 0.3])
def test_complex_measurements_are_their_real_and_imaginary_parts(form, sigma):
    seen, x = np.r_[0, 32, 3, 61, 5, 11, 12, 17, 23, 29], np.zeros(64)
    x[[4, 40]] = 1, -2
    A, b = np.exp(-2j * np.pi * np.outer(seen, np.arange(64)) / 64), np.fft.fft(x)[seen]
    res = lpnet.basis_pursuit(form(A), b, sigma=sigma)
    assert res.x.dtype == float and np.abs(res.x - x).max() <= 1e-12 + sigma and res.check().ok
    assert np.abs((A.conj().T @ res.dual).real).max() <= 1 + 1e-9
    bound = np.vdot(b, res.dual).real - sigma * np.linalg.norm(res.dual)
    assert bound == pytest.approx(res.objective)
    stacked = lpnet.lasso(np.r_[A.real, A.imag], np.r_[b.real, b.imag], 1)
    assert lpnet.lasso(form(A), b, 1).objective == pytest.approx(stacked.objective)


@forms
def test_only_one_of_a_and_b_need_be_complex(form):
    res = lpnet.basis_pursuit(form(np.eye(2)), [4 + 3j, 0], sigma=1)
    assert res.status == "infeasible" and res.ray == pytest.approx([1j, 0], abs=1e-9)
    assert lpnet.lasso(form(np.eye(2)), [4 + 3j, 0], 1).objective == pytest.approx(8)
    assert lpnet.lasso(form((1 + 1j) * np.eye(2)), [3, 0], 1).x == pytest.approx([1, 0])


@pytest.mark.parametrize("order", ["C", "F"])
def test_float32_is_kept_and_proved_in_double_precision(order):
    A, b, _ = noisy(60, 4000)
    A = A.astype(np.float32, order=order)
    res = lpnet.lasso(A, b, 1)
    assert fault(res, A, b, 1) is None and res._data[0].dtype == np.float32


@backends
def test_an_operator_that_computes_in_single_precision(backend):
    A, b, sigma = noisy()
    operator = single_precision_operator(A)
    for solve in (
        lambda A: lpnet.lasso(A, b, 1, backend=backend),
        lambda A: lpnet.basis_pursuit(A, b, sigma=sigma, backend=backend),
    ):
        res = solve(operator)
        assert res.status == "optimal"
        np.testing.assert_allclose(res.x, solve(A).x, atol=1e-3)


def test_single_precision_products_keep_the_verdict_on_drawn_problems():
    for seed in range(60):
        drawn = regression.draw(np.random.default_rng(seed), 25)
        if drawn.kind not in ("complex", "blur") and (drawn.sigma or 1) > 1e-5 * abs(drawn.b).max():
            res = regression.solve(drawn, single_precision_operator(drawn.A))
            assert res.status == regression.solve(drawn, drawn.A).status, seed


def test_a_transform_takes_a_few_hundred_products():
    (A, b, sigma), products = noisy_dct(4096, 200), []
    res = lpnet.basis_pursuit(counted(A, products), b, sigma=sigma)
    assert (res.method, len(products) < 350) == ("conjugate-gradient", True)
    assert denoising_gap(A, b, sigma, res.x) < 2e-8
    cold = len(products)
    res = lpnet.basis_pursuit(counted(A, products), b, sigma=0.99 * sigma, warm_start=res)
    assert len(products) < 1.8 * cold and denoising_gap(A, b, 0.99 * sigma, res.x) < 2e-8
    for A, x in (subsampled_dct(4096, 220)[::2], subsampled_fourier(4096, 200)):
        products.clear()
        res = lpnet.basis_pursuit(counted(A, products), A @ x)
        assert len(products) < 600 and np.abs(res.x - x).max() < 1e-12


def test_an_operator_beyond_the_threshold_reaches_the_vertex():
    A, b, _ = subsampled_dct(256, 40)
    res = lpnet.basis_pursuit(A, b)
    assert res.backend == "lasso" and np.count_nonzero(res.x) == 64 and res.check().ok


def test_large_sparse_supports_take_conjugate_gradients_or_a_sparse_factor():
    rng = np.random.default_rng(0)
    A = sp.random_array(
        (3000, 12000), density=2e-3, random_state=rng, data_sampler=rng.standard_normal
    )
    taps = np.exp(-0.5 * (np.arange(-8, 9) / 2) ** 2)
    band = sp.diags_array(taps, offsets=range(-8, 9), shape=(9000, 9000))
    for B, share, method in ((A, 0.1, "conjugate-gradient"), (band, 0.02, "gauss-newton")):
        b = rng.standard_normal(B.shape[0])
        penalty = share * np.abs(B.T @ b).max()
        res = lpnet.lasso(B, b, penalty)
        assert res.method == method and lasso_gap(B, b, penalty, res.x) < 2e-8


@backends
@pytest.mark.parametrize("name", ["colon", "ALLAML", "PCMAC"])
def test_public_data(data, name, backend):
    stored = scipy.io.loadmat(data / "regression" / f"{name}.mat")
    A, b = stored["X"], np.where(stored["Y"].ravel() == 1, 1.0, -1.0)
    A = sp.csc_array(A) if name == "PCMAC" else A
    penalty = 0.005 * np.abs(A.T @ b).max()
    res = lpnet.lasso(A, b, penalty, backend=backend)
    assert lasso_gap(A, b, penalty, res.x) < 2e-8 and res.iterations < 90


def test_the_tests_and_the_judges_refuse_wrong_answers():
    A, b, sigma = noisy()
    scaled, ones = with_unit_columns(as_source(A)), np.ones(80)
    fitted, pursued = lpnet.lasso(A, b, 1), lpnet.basis_pursuit(A, b, sigma=sigma)
    for problem, res, given in (
        (Lasso(scaled, b, ones, False), fitted, (1, None)),
        (Denoising(scaled, b, ones, False, sigma), pursued, (None, sigma)),
    ):
        x, y, drawn = res.x, res.dual, regression.Drawn("", A, b, ones, False, *given)
        assert max(problem.residuals(Point(x, y))) < 1e-8
        for wrong in (x * 1.001, y), (x * 0.999, y), (x, y * 1.000001), (x, y * 0.99999):
            assert max(problem.residuals(Point(*wrong))) > 1e-8
            assert regression.fault_in_optimum(drawn, *wrong)
        assert not problem.accepts(Certificate(lpnet.Status.INFEASIBLE, b), 1e-8)
    assert not check_lasso(A, b, ones, False, 0.99 * fitted.x, 1e-8).ok
    for x in (0.99 * pursued.x, lpnet.basis_pursuit(A, b).x, None):
        assert not check_denoising(A, b, ones, False, sigma, x, 1e-8).ok


def test_check_copes_with_columns_that_all_but_vanish():
    """Bumps far from every sample are tiny, and so very costly at norm 1."""
    samples = np.linspace(0, 0.5, 8)
    A = np.exp(-0.5 * (np.subtract.outer(samples, np.linspace(0, 1, 40)) / 0.03) ** 2)
    for res in lpnet.lasso(A, 1 + samples, 0.1), lpnet.basis_pursuit(A, 1 + samples, sigma=0.1):
        assert res.check().ok


@pytest.mark.parametrize("seed", [50, 158, 245, 593])
def test_check_asks_again_when_the_peer_falls_short(seed):
    drawn = regression.draw(np.random.default_rng(seed), 40)
    assert regression.solve(drawn, drawn.A).check().ok


def test_a_peer_outside_sigma_refutes_nothing(monkeypatch):
    A, b, sigma = noisy()
    monkeypatch.setattr("lpnet.verify.regression._solve", lambda *posed: np.zeros(80))
    assert "exceeds sigma" in lpnet.basis_pursuit(A, b, sigma=sigma).check().reference

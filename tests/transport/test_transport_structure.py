"""A model whose row and column sums are fixed is solved as transport, and no other is."""

import numpy as np
import pytest
import scipy.sparse as sp
import transport_reference as ref
from numpy.testing import assert_allclose

import lpnet

both = pytest.mark.parametrize("reg", [None, 0.1])


def _model(a, b, C, **bounds):
    m = lpnet.Model()
    P = m.var(C.shape, **bounds)
    rows, columns = m.add(P.sum(axis=1) == a), m.add(P.sum(axis=0) == b)
    return m.minimize((C * P).sum()), P, rows, columns


def _plan(a, b, C, reg):
    return ref.sinkhorn(a, b, C, reg) if reg else ref.emd(a, b, C)


def _assert_duals(f, g, plan, C, reg):
    if reg:
        assert_allclose(np.exp((f[:, None] + g - C) / reg), plan, atol=1e-8)
    else:
        slack = C - f[:, None] - g
        assert slack.min() > -1e-9 and slack[plan > 1e-12].max() < 1e-9


@both
@pytest.mark.parametrize("empty", [0, 0.3])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("options", [{}, {"backend": "entropic"}, {"method": "sinkhorn"}], ids=str)
def test_plans_and_duals(options, sense, empty, reg):
    a, b, _, C = ref.problem(empty=empty)
    m, P, rows, columns = _model(a, b, C)
    (m.minimize if sense == 1 else m.maximize)((sense * C * P).sum() + 3)
    res, plan = m.solve(reg=reg, **options), _plan(a, b, C, reg)
    assert (res.status, res.backend) == ("optimal", "entropic" if reg else "flow")
    assert res.method == (options.get("method", "newton") if reg else "network-simplex")
    assert_allclose(res[P], plan, atol=1e-8)
    value = ref.paid(plan, C) + (reg or 0) * ref.entropy(plan)
    assert res.objective == pytest.approx(3 + sense * value, rel=1e-7)
    _assert_duals(sense * res.dual(rows), sense * res.dual(columns), plan, C, reg)


@both
def test_scaled_rows_in_any_order(reg):
    a, b, _, C = ref.problem()
    s, t = np.geomspace(1e-3, 1e3, 12) * (-1) ** np.arange(12), -np.arange(1.0, 18)
    m = lpnet.Model()
    P = m.var(C.T.shape).T
    first = m.add(s[:5] * P[:5].sum(axis=1) == (s * a)[:5])
    columns = m.add(t * P.sum(axis=0) == t * b)
    rest = m.add(s[5:] * P[5:].sum(axis=1) == (s * a)[5:])
    res, plan = m.minimize((C * P).sum()).solve(reg=reg), _plan(a, b, C, reg)
    assert res.backend == ("entropic" if reg else "flow") and res.check().ok
    assert_allclose(res[P], plan, atol=1e-8)
    f = s * np.concatenate((res.dual(first), res.dual(rest)))
    _assert_duals(f, t * res.dual(columns), plan, C, reg)


@both
@pytest.mark.parametrize("empty", [0, 0.2])
def test_an_upper_bound_of_zero_bans_a_pair(empty, reg):
    a, b, _, C = ref.problem("banned", empty=empty)
    allowed = np.isfinite(C)
    m, P, rows, columns = _model(a, b, np.where(allowed, C, -5), ub=np.where(allowed, np.inf, 0))
    res, plan = m.solve(reg=reg), _plan(a, b, C, reg)
    assert res.backend == ("entropic" if reg else "flow")
    assert_allclose(res[P], plan, atol=1e-8)
    _assert_duals(res.dual(rows), res.dual(columns), plan, C, reg)


@both
@pytest.mark.parametrize("dense", [False, True])
def test_a_flat_variable_with_a_matrix(dense, reg):
    a, b, _, C = ref.problem()
    A = sp.vstack((sp.kron(sp.eye(12), np.ones((1, 17))), sp.kron(np.ones((1, 12)), sp.eye(17))))
    m = lpnet.Model()
    x = m.var(C.size)
    m.add((A.toarray() if dense else A) @ x == np.concatenate((a, b)))
    res = m.minimize(C.ravel() @ x).solve(reg=reg)
    assert res.backend == ("entropic" if reg else "flow")
    assert_allclose(res.x, _plan(a, b, C, reg).ravel(), atol=1e-8)


@both
def test_two_problems_in_one_model(reg):
    (a, b, _, C), (c, d, _, D) = ref.problem(), ref.problem(n=5, m=3, seed=1)
    m, P, *_ = _model(a, b, C)
    Q = m.var(D.shape)
    m.add(Q.sum(axis=0) == d)
    m.add(Q.sum(axis=1) == c)
    res = m.minimize((C * P).sum() + (D * Q).sum()).solve(reg=reg)
    assert_allclose(res[P], _plan(a, b, C, reg), atol=1e-8)
    assert_allclose(res[Q], _plan(c, d, D, reg), atol=1e-8)


@both
@pytest.mark.parametrize("spread", [0, 30, 300, 1000])
def test_masses_of_many_sizes(spread, reg):
    t = np.linspace(0, 1, 40)
    a, b = (np.exp(-spread * (t - centre) ** 2) for centre in (0.3, 0.6))
    a, b, C = a / a.sum(), b / b.sum(), (t[:, None] - t) ** 2
    m, P, *_ = _model(a, b, C)
    assert_allclose(m.solve(reg=reg)[P], _plan(a, b, C, reg), atol=1e-8)


@pytest.mark.parametrize("reg", [None, 0.05, 0.002])
@pytest.mark.parametrize("seed", range(6))
def test_light_rows_hold_to_their_own_size(seed, reg):
    a, b = (np.exp(-k * np.linspace(-1, 2, n) ** 2) for n, k in ((7, 30), (16, 100)))
    m, P, *_ = _model(a / a.sum(), b / b.sum(), np.random.default_rng(seed).random((7, 16)))
    res = m.solve(reg=reg)
    assert res.status == "optimal"
    assert_allclose(res[P].sum(axis=1), a / a.sum(), rtol=1e-7, atol=1e-24)


@pytest.mark.parametrize("seed", range(4))
def test_an_optimum_of_zero_with_masses_of_many_sizes(seed):
    t, order = np.linspace(0, 1, 40), np.random.default_rng(seed).permutation(40)
    a = np.exp(-300 * (t - 0.3) ** 2)
    res = _model(a, a[order], (t[:, None] - t[order]) ** 2)[0].solve()
    assert res.status == "optimal" and res.objective < 1e-25


@both
@pytest.mark.parametrize("s, t", [(1, 1.1), (1.001, 1), (0, 1), (1, 0)])
def test_unequal_totals_are_infeasible(s, t, reg):
    a, b, _, C = ref.problem()
    res = _model(s * a, t * b, C)[0].solve(reg=reg)
    assert (res.status, res.backend) == ("infeasible", "entropic" if reg else "flow")
    f, g = res.ray[:12], res.ray[12:]
    assert (f[:, None] + g).max() <= 0 < s * a @ f + t * b @ g


@both
@pytest.mark.parametrize("excess", [1e-15, 1e-12, 1e-10, 1e-9, 1e-8, 3e-8, 1e-7, 1e-6])
def test_nearly_equal_totals_get_a_verdict(excess, reg):
    a, b, _, C = ref.problem()
    status = _model(a, b * (1 + excess), C)[0].solve(reg=reg).status
    assert status == "optimal" or (status == "infeasible" and excess > 1e-13)


@both
@pytest.mark.parametrize("banned", [np.s_[:9, 3:], np.s_[0], np.s_[:]], ids=str)
def test_bans_that_leave_no_plan(banned, reg):
    a, b, _, C = ref.problem()
    upper = np.full(C.shape, np.inf)
    upper[banned] = 0
    res = _model(a, b, C, ub=upper)[0].solve(reg=reg)
    assert res.status == "infeasible" and res.conflict()
    f, g = res.ray[:12], res.ray[12:]
    assert (f[:, None] + g)[upper > 0].max(initial=0) <= 0 < a @ f + b @ g


@pytest.mark.parametrize("reg", [None, 0.1])
def test_no_mass(reg):
    res = _model(np.zeros(2), np.zeros(3), np.arange(6.0).reshape(2, 3) - 3)[0].solve(reg=reg)
    assert res.status == "optimal" and not res.x.any()


@both
def test_a_changed_model_starts_from_its_last_result(reg):
    (a, b, _, C), (c, *_) = ref.problem(empty=0.3), ref.problem(seed=1)
    m, P, rows, _ = _model(a, b, C)
    before, rows.rhs = m.solve(reg=reg), c
    assert_allclose(m.solve(reg=reg, warm_start=before)[P], _plan(c, b, C, reg), atol=1e-8)


@pytest.mark.parametrize(
    "change", ["ub", "lb", "row", "inequality", "weight", "twins", "triangle", "negative", "spare"]
)
def test_near_misses_are_solved_as_what_they_are(change):
    a, b, _, C = ref.problem(n=4, m=5)
    m = lpnet.Model()
    P = m.var(C.shape, lb=0.004 * (change == "lb"), ub=0.12 if change == "ub" else np.inf)
    moved, objective, weights = P, (C * P).sum(), np.ones(C.shape)
    if change == "weight":
        weights[0] = [0.5, 2, 1, 1, 1]
    if change == "twins":
        twin = m.var(C.shape)
        moved, objective = P + twin, objective + 0.3 * twin.sum()
    if change == "negative":
        a[:2] = -0.1, a[0] + a[1] + 0.1
    sent = (weights * moved).sum(axis=1)
    m.add(sent <= 1.2 * a if change == "inequality" else sent == a)
    m.add(moved.sum(axis=0) == b)
    if change == "row":
        m.add(P[0, 0] + P[1, 1] == 0.05)
    if change == "triangle":
        z = m.var(3)
        m.add(z + z[[1, 2, 0]] == 1)
    if change == "spare":
        objective = objective + m.var()
    res = m.minimize(objective).solve()
    assert res.backend != "entropic" and res.check().ok
    assert res.status == ("infeasible" if change == "negative" else "optimal")
    with pytest.raises(ValueError, match="transport structure"):
        m.solve(backend="entropic", method="sinkhorn")


def test_dln_is_used_when_asked_for():
    a, b, _, C = ref.problem()
    m, P, *_ = _model(a, b, C)
    res = m.solve(backend="dln")
    assert res.backend == "dln"
    assert_allclose(res[P], ref.emd(a, b, C), atol=1e-7)

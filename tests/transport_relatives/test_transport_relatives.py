import numpy as np
import pytest
import scipy.sparse as sp

import lpnet

X = np.indices((4, 3), float).reshape(2, -1).T
C = np.square(X[:, None] - X).sum(axis=2)
H = np.random.default_rng(0).random((3, 12))
H[0, 2] = H[1, 7] = 0
H /= H.sum(axis=1, keepdims=True)
SPARSE = sp.csr_array((C + 1 + np.tri(12)) * (C < 9))
costs = pytest.mark.parametrize("cost", [C, SPARSE, lpnet.PointCloud(X, X), lpnet.Grid((4, 3))])
regs = pytest.mark.parametrize("reg", [None, 1.0])


@costs
@regs
def test_relatives_agree_with_pot(cost, reg):
    for res in (
        lpnet.transport(H[0], 2 * H[1], cost, mass=0.8, reg=reg),
        lpnet.transport(H[0], 2 * H[1], cost, penalty=3, reg=reg or 0.3),
        lpnet.pairwise(H, cost, reg=reg),
        lpnet.barycenter(H, cost, weights=[1, 2, 3], reg=reg),
    ):
        assert res.status == "optimal"
        assert res.check().ok, res.check()


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_small_reg_nears_the_exact_answer_in_any_units(unit):
    exact = lpnet.transport(H[0], H[1], C, mass=0.9).cost
    for reg in (None, 1e-3 * unit):
        res = lpnet.transport(H[0] / unit, H[1] / unit, C * unit, mass=0.9 / unit, reg=reg)
        assert res.cost == pytest.approx(exact, rel=1e-5)
    res = lpnet.barycenter(H / unit, C * unit, reg=1e-3 * unit)
    assert res.status == "optimal"
    assert res.objective == pytest.approx(lpnet.barycenter(H, C).objective, abs=0.04)


@regs
def test_bans_that_leave_no_plan(reg):
    stay = sp.eye_array(2)
    res = lpnet.pairwise(np.eye(2), [[0, 1], [np.inf, 0]], reg=reg)
    assert res.costs == pytest.approx(np.array([[0, 1], [np.inf, 0]]))
    assert res.check().ok
    for res in (
        lpnet.transport([3, 1], [1, 3], stay, mass=3, reg=reg),
        lpnet.barycenter([[3, 1], [1, 3]], stay, reg=reg),
    ):
        assert res.status == "infeasible"
        assert res.check().ok


def test_a_batch_stops_as_a_whole_with_one_warning():
    with pytest.warns(lpnet.ConvergenceWarning) as caught:
        res = lpnet.pairwise(H, C, max_iter=2)
    assert (len(caught), res.status) == (1, "iteration_limit")
    assert np.isnan(res.costs[2, 2])
    assert res.costs[0, 0] == 0


def test_refusals_name_their_cause():
    with pytest.raises(ValueError, match="needs reg"):
        lpnet.transport(H[0], H[1], C, penalty=1)
    with pytest.raises(ValueError, match="lesser total"):
        lpnet.transport(H[0], H[1], C, mass=2)
    with pytest.raises(ValueError, match="use reg="):
        lpnet.barycenter(np.ones((2, 80, 80)), lpnet.Grid((80, 80)))


def test_ctrl_c_ends_the_batch():
    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.warns(lpnet.ConvergenceWarning):
        patch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
        res = lpnet.pairwise(H, C, callback=interrupt)
    assert res.status == "interrupted"
    assert np.isnan(res.costs[1:]).all()


@pytest.mark.parametrize(
    "options", [{"mass": 0.8}, {"mass": 0.8, "reg": 0.01}, {"penalty": 1e4, "reg": 0.01}]
)
def test_a_warm_start_gives_the_same_answer(options):
    cold = lpnet.transport(H[0], H[1], C, **options)
    warm = lpnet.transport(H[0], H[1], C, warm_start=cold, **options)
    assert cold.iterations < 100
    assert warm.iterations <= 2
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)


def test_a_barycentre_of_sparse_histograms():
    res = lpnet.barycenter(sp.csr_array([[1, 0, 0], [0, 0, 1]]), lpnet.Grid(3))
    assert res.x == pytest.approx([0, 1, 0], abs=1e-7)

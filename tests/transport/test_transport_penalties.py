"""A penalty for each side, of which either or both may hold its marginal fixed."""

import pickle

import numpy as np
import ot
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from scipy.special import kl_div

import lpnet
from lpnet.backends.transport.entropic import relaxed
from lpnet.backends.transport.multiscale import multiscale
from lpnet.backends.transport.problem import Plan, UnbalancedProblem

INF = np.inf
PAIRS = [(1, 50), (50, 1), (0.02, 3), (INF, 0.5), (0.5, INF), (INF, 1e4), (INF, INF)]


def problem(n=30, m=40, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.random((n, 3)), rng.random((m, 3))
    a, b = rng.lognormal(size=n), rng.lognormal(size=m)
    return 2 * a / a.sum(), 2 * b / b.sum(), cdist(x, y, "sqeuclidean"), lpnet.PointCloud(x, y)


@pytest.mark.parametrize("method", ["newton", "sinkhorn"])
@pytest.mark.parametrize("penalty", PAIRS)
def test_the_plan_and_objective_are_those_of_pot(penalty, method):
    a, b, C, cloud = problem()
    b = b if min(penalty) == INF else 1.001 * b
    res = lpnet.transport(a, b, cloud, reg=0.05, penalty=penalty, method=method)
    assert res.status == "optimal"
    P = res.plan
    if penalty == (INF, 1e4):  # plain scaling is too slow, so the optimality conditions judge
        assert P.sum(1) == pytest.approx(a, rel=1e-7)
        slope = C + 0.05 * np.log(P / np.outer(a, b)) + 1e4 * np.log(P.sum(0) / b)
        assert np.ptp(slope, axis=1).max() < 1e4 * 1e-6
    else:
        options = {"stopThr": 1e-13, "numItermax": 10**5}
        theirs = ot.unbalanced.sinkhorn_unbalanced(a, b, C, 0.05, penalty, **options)
        assert np.abs(P - theirs).sum() < 1e-6
        assert res.check()
    value = (P * C).sum() + 0.05 * kl_div(P, np.outer(a, b)).sum()
    for own, sums, masses in zip(penalty, (P.sum(1), P.sum(0)), (a, b), strict=True):
        value += own * kl_div(sums, masses).sum() if own < INF else 0
    assert res.objective == pytest.approx(value, rel=1e-9)


def test_the_forms_of_a_pair_and_its_limits():
    a, b, C, _ = problem()

    def solved(penalty):
        return lpnet.transport(a, b, C, reg=0.05, penalty=penalty)

    for same in ([2, 2], np.array([2.0, 2.0]), (np.float32(2), 2), np.array(2.0)):
        assert solved(same).objective == solved(2).objective
    assert solved((INF, INF)).plan == pytest.approx(solved(None).plan, abs=1e-8)
    assert solved((INF, INF)).objective == pytest.approx(solved(1e9).objective, rel=1e-6)
    assert solved((INF, 1)).objective == pytest.approx(solved((1e9, 1)).objective, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"penalty": (1, 2, 3)}, ValueError, r"pair \(source, target\), but has 3"),
        ({"penalty": (0, 1)}, ValueError, "sources' penalty.*positive"),
        ({"penalty": (1, -INF)}, ValueError, "targets' penalty.*positive"),
        ({"penalty": (1, np.nan)}, ValueError, "targets' penalty"),
        ({"penalty": (1, None)}, TypeError, "targets' penalty.*number"),
        ({"penalty": "12"}, TypeError, "penalty must be a number"),
        ({"penalty": (INF, INF)}, ValueError, "totals of a and b differ"),
        ({"penalty": (1, INF), "mass": 1}, ValueError, "not both"),
        ({"penalty": (1, INF), "reg": None}, ValueError, "needs reg"),
    ],
)
def test_bad_penalties(options, error, message):
    with pytest.raises(error, match=message):
        lpnet.transport([1, 1], [1, 2], np.eye(2), **{"reg": 1.0} | options)


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_fixed_bin_needs_an_allowed_pair_with_one_that_holds_mass(flip, sparse):
    C = np.array([[1, 2, INF, INF], [INF, INF, 1, INF], [3, 1, 2, INF]])

    def solved(a, b, penalty=(INF, 1.0)):
        cost = sp.csr_array(np.where(C < INF, C, 0)) if sparse else C
        args = (b, a, cost.T) if flip else (a, b, cost)
        res = lpnet.transport(*args, reg=0.3, penalty=penalty[::-1] if flip else penalty)
        assert res.check()
        return res

    res = solved([1, 1, 1], [1, 1, 0, 1])
    assert res.status == "infeasible"
    assert res.ray.tolist() == ([1, 1, 0, 1, -1, 0, -1] if flip else [0, 1, 0, 0, 0, -1, 0])
    assert solved([1, 1, 1], [0, 0, 0, 0]).status == "infeasible"
    for a, b in (([1, 0, 1], [1, 1, 0, 1]), ([1, 9, 1], [1, 1, 1e-9, 1]), ([0] * 3, [1] * 4)):
        res = solved(a, b)
        assert res.status == "optimal"
        assert res.plan.sum(axis=0 if flip else 1) == pytest.approx(a, abs=1e-7)
    assert solved([1, 2, 1], [2, 1, 1, 0], (INF, INF)).status == "infeasible"
    assert solved([1, 1, 2], [1, 1, 2, 0], (INF, INF)).status == "optimal"


@pytest.mark.parametrize("penalty", [(1, 50), (INF, 1), (1, INF), (INF, INF)])
def test_the_answer_for_other_penalties_is_refused(penalty):
    a, b, C, _ = problem()
    res, other = (lpnet.transport(a, b, C, reg=0.05, penalty=own) for own in (penalty, (2, 3)))
    assert max(res._problem.residuals(Plan(*other.potentials))) > 1e-3
    warm = lpnet.transport(a, b, C, reg=0.05, penalty=penalty, warm_start=res)
    assert warm.status == "optimal" and warm.iterations <= 1


def test_a_pickle_with_one_penalty_has_it_for_both_sides():
    res = lpnet.transport(*problem()[:3], reg=0.05, penalty=2)
    state = vars(res._problem)
    state["penalty"] = state.pop("penalties")[0]
    loaded = pickle.loads(pickle.dumps(res))
    assert isinstance(loaded._problem, UnbalancedProblem) and loaded._problem.penalties == (2, 2)
    assert loaded.check()


@pytest.mark.parametrize("penalty", [(200, INF), (INF, 200), (2, 2000)])
def test_far_points_on_a_firm_side_are_served(penalty):
    x, y = np.random.default_rng(0).standard_cauchy((2, 300, 2))
    res = lpnet.transport(None, None, lpnet.PointCloud(x, y), reg=0.1, penalty=penalty)
    assert res.status == "optimal" and res.iterations < 150


def test_single_cells(data):
    cells = np.loadtxt(data / "points" / "pbmc_3500_pcs.tsv.gz", skiprows=1, max_rows=700)
    cloud = lpnet.PointCloud(*np.split(cells / cells.std() / 8, 2))
    res = lpnet.transport(None, None, cloud, reg=0.05, penalty=(1, 50))
    assert res.status == "optimal" and res.check()


@pytest.mark.parametrize("as_matrix", [False, True])
def test_far_points_stay_apart_on_coarse_levels(as_matrix, monkeypatch):
    x, y = np.random.default_rng(1).pareto(1.5, (2, 700, 2))
    C, hierarchies = cdist(x, y, "sqeuclidean"), []

    def kept(*args, **options):
        hierarchies.append(multiscale(*args, **options))
        return hierarchies[-1]

    monkeypatch.setattr(relaxed, "multiscale", kept)
    cost, reg, penalty = C if as_matrix else lpnet.PointCloud(x, y), 0.02, 10
    res = lpnet.transport(None, None, cost, reg=reg, penalty=penalty)
    assert res.status == "optimal" and len(hierarchies[1]) > 1
    for level in hierarchies[1]:
        assert (level.a.sum(), level.b.sum()) == pytest.approx((1, 1))
        assert sorted(level.row_order) == list(range(len(level.a)))
    P = res.plan  # the objective's slope by each entry vanishes
    rows, columns = np.nonzero(P > 1e-6)
    logs = np.log(700 * P.sum(axis=1)[rows]) + np.log(700 * P.sum(axis=0)[columns])
    slopes = C[rows, columns] + reg * np.log(700**2 * P[rows, columns]) + penalty * logs
    assert P[rows, columns] @ np.abs(slopes) < 1e-7 * penalty


@pytest.mark.parametrize("seed", range(3))
def test_partial_transport_at_a_reg_below_the_potentials_digits(seed):
    rng = np.random.default_rng(seed)
    C = cdist(rng.lognormal(size=(60, 20)), rng.lognormal(size=(40, 20)), "sqeuclidean")
    a, b, reg = np.full(60, 1 / 60), np.full(40, 1 / 40), 1e-9 * np.median(C)
    res = lpnet.transport(a, b, C, reg=reg, mass=0.9, max_iter=300)
    assert res.status == "optimal"
    assert res.cost == pytest.approx(ot.partial.partial_wasserstein2(a, b, C, 0.9), rel=1e-7)

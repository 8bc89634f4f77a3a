"""Any units, any order, huge costs, early stops and little memory, for transport of every kind."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import ot
import pytest
import scipy.sparse as sp
import transport_reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from transport_trials import TRIALS

import lpnet
from lpnet.core.limits import OutOfTime, within
from lpnet.costs.cost import c_transform
from lpnet.costs.gibbs.kernel import DIVIDE
from lpnet.costs.gibbs.lattice import Lattice
from lpnet.costs.gibbs.separable import SeparableKernel
from lpnet.problems.costs import as_cost

WAYS = [
    {},
    {"reg": 0.05},
    {"reg": 0.05, "method": "sinkhorn"},
    {"backend": "dln"},
    {"backend": "dln", "reg": 0.05},
    {"mass": 0.6},
    {"mass": 0.6, "reg": 0.05},
    {"penalty": 2.0, "reg": 0.05},
    {"barycentre": True},
    {"barycentre": True, "reg": 0.05},
]


def _solve(a, b, cost, barycentre=False, **options):
    if barycentre:
        return lpnet.barycenter(np.stack([a, np.full(len(a), np.mean(a))]), cost, **options)
    return lpnet.transport(a, b, cost, **options)


@pytest.mark.parametrize("kind", TRIALS)
def test_awkward_problems(kind):
    statuses = [TRIALS[kind](seed) for seed in range(12, 36)]
    assert sum(status in ("optimal", "infeasible") for status in statuses) >= 23


@pytest.mark.parametrize("seed", [5375, 5555])
def test_light_bins_that_the_rough_stages_overlook(seed):
    assert TRIALS["newton"](seed) == "optimal"


@pytest.mark.parametrize("method", ["newton", "sinkhorn"])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("sources, targets, between", [(1, 0, 1), (0, 1, 1), (2, 1, 1), (1, 2, 0)])
def test_dust_that_bans_cut_off_counts_as_empty(sources, targets, between, sparse, method):
    a, b, core = [0.3, 0.7], [0.5, 0.1, 0.4], np.array([[1.0, 2, 4], [3, 1, 2]])
    C = np.full((2 + sources, 3 + targets), np.inf)
    C[:2, :3], C[2:, 3:] = core, between or np.inf
    cost = sp.coo_array((C[np.inf > C], np.nonzero(np.inf > C)), shape=C.shape) if sparse else C
    res = lpnet.transport(a + sources * [1e-30], b + targets * [1e-90], cost, reg=1, method=method)
    f, g = res.potentials
    assert res.status == "optimal" and np.isneginf(np.r_[f[2:], g[3:]]).all()
    assert_allclose(res.plan[:2, :3], ot.sinkhorn(a, b, core, 1.0), atol=1e-8)
    assert_allclose(res.plan, np.exp(f[:, None] + g - C))


def test_cut_off_dust_that_the_exact_plan_moves_is_left_out_of_the_start():
    C, a = np.full((251, 251), np.inf), np.append(np.full(250, 1 / 250), 3e-14)
    C[:-1, :-1], C[-1, -1] = np.random.default_rng(0).random((250, 250)), 1.0
    res = lpnet.transport(a, a, C, reg=1e-4)
    assert res.status == "optimal" and ref.missed(res.plan, a, a) < 1e-8


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize("mass, price", [(1e-15, 1e15), (1e15, 1e-15), (1e-15, 1e-15), (1, 1)])
def test_units_order_and_huge_costs_do_not_matter(mass, price, options):
    a, b, _, C = ref.problem("banned", 7, 9)
    plain, rng = _solve(a, b, C, **options), np.random.default_rng(1)
    rows, columns = rng.permutation(7), rng.permutation(9)
    units = {"mass": mass, "reg": price, "penalty": price}
    scaled = {name: v * units[name] if name in units else v for name, v in options.items()}
    C = price * np.minimum(C, 1e20)[rows][:, columns]
    x = _solve(mass * a[rows], mass * b[columns], C, **scaled).x / mass
    if "penalty" in options:  # a ⊗ b has the masses' unit twice
        x /= mass ** (options["reg"] / (options["reg"] + 2 * options["penalty"]))
    expected = plain.x[columns] if "barycentre" in options else plain.plan[rows][:, columns].ravel()
    assert_allclose(x, expected, atol=1e-6)


@pytest.mark.parametrize("options", WAYS[:6], ids=str)
@pytest.mark.parametrize("huge", [1e12, 1e20, 1e200])
def test_a_forced_huge_cost_does_not_drown_the_others(huge, options):
    a, b, _, C = ref.problem()
    dear = np.zeros(C.shape, bool)
    dear[:10, :15] = True
    res = lpnet.transport(a, b, np.where(dear, huge, C), **options)
    expected = lpnet.transport(a, b, np.where(dear, 100, C), **options).plan
    assert res.status == "optimal" and expected[dear].sum() > 0.01
    assert ref.paid(res.plan, C * ~dear) == pytest.approx(ref.paid(expected, C * ~dear), rel=1e-6)
    assert "mass" in options or res.check().ok


@pytest.mark.parametrize("huge", [1e12, 1e20])
def test_nor_does_it_in_a_batch(huge):
    a, b, _, C = ref.problem()
    dear = np.zeros(C.shape, bool)
    dear[:10, :15] = True
    expected = lpnet.transport(a, b, np.where(dear, 100, C)).plan
    res = lpnet.transport_batch(a, b, [np.where(dear, huge, C), C])
    assert res.status == "optimal"
    assert ref.paid(res[0].plan, C * ~dear) == pytest.approx(ref.paid(expected, C * ~dear))


@pytest.mark.parametrize("options", [{}, {"reg": 1e-3}], ids=str)
@pytest.mark.parametrize("dense", [False, True])
def test_an_early_stop_gives_a_feasible_plan_of_fair_cost(dense, options):
    a, b, cloud, C = ref.problem("cloud", 700, 650, empty=0.1)
    with pytest.warns(lpnet.ConvergenceWarning):
        res = lpnet.transport(a, b, C if dense else cloud, max_iter=1, **options)
    assert ref.missed(res.plan, a, b) < 1e-9 and max(res.residuals) > 1e-3
    assert res.cost == pytest.approx(ref.paid(res.plan, C)) and res.cost < 0.2 * a @ C @ b
    assert lpnet.transport(a, b, C, warm_start=res, **options).status == "optimal"


@pytest.mark.parametrize("options", [*WAYS[5:8], WAYS[9]], ids=str)
def test_a_stopped_relative_has_moved_something(options):
    a, b, cost, _ = ref.problem("cloud")
    with pytest.warns(lpnet.ConvergenceWarning):
        res = _solve(a, b, cost, max_iter=1, **options)
    assert res.x.sum() > 0.01 and np.isfinite(res.residuals).all()


@pytest.mark.parametrize("reg", [None, 1e-3])
def test_a_stopped_solve_spares_the_pass_over_a_vast_cost(reg, monkeypatch):
    x, y = np.random.default_rng(0).random((2, 30_000, 3))
    kind = type(lpnet.PointCloud(x, y)._cost)
    tiles, seen = kind.tiles, []
    monkeypatch.setattr(
        kind, "tiles", lambda cost, *a: seen.append(cost.entries) or tiles(cost, *a)
    )
    with pytest.warns(lpnet.ConvergenceWarning):
        res = lpnet.transport(None, None, lpnet.PointCloud(x, y), reg=reg, max_iter=2)
    assert max(seen) < 1e6 and res.residuals.primal < 1e-9
    assert_allclose(res.apply(np.ones(len(y))), 1 / len(x), rtol=1e-6)


@pytest.mark.parametrize("kind", ["dense", "cloud", "grid"])
def test_passes_look_at_the_clock(kind):
    cost = as_cost(ref.problem(kind)[2], keep=False)[0]
    g = np.zeros(cost.shape[1])
    with within(0.0), pytest.raises(OutOfTime):
        if kind == "grid":
            SeparableKernel(Lattice.of_grid(cost), g, 1.0).product(g, g, DIVIDE)
        else:
            c_transform(cost, g)


@pytest.mark.parametrize("options", WAYS[5:], ids=str)
def test_relatives_have_no_side_effects(options):
    a, b, _, C = ref.problem()
    before = copy.deepcopy((a, b, C))
    with pytest.raises(ZeroDivisionError):
        _solve(a, b, C, callback=lambda progress: 1 / 0, **options)
    with ThreadPoolExecutor(3) as pool:
        res, *others = pool.map(lambda cost: _solve(a, b, cost, **options), [C, C.copy("F"), C])
    x = res.x.copy()
    for array, original in zip((a, b, C, res.x), (*before, x), strict=True):
        assert_array_equal(array, original)
        array[:] = 7
    for other in (res, *others, copy.deepcopy(res), pickle.loads(pickle.dumps(res))):
        assert_array_equal(other.x, x)
    assert res.check().ok


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
@pytest.mark.parametrize("options", [WAYS[k] for k in (0, 1, 5, 7, 9)], ids=str)
def test_every_sparse_format(options, form):
    a, b, cost, C = ref.problem("sparse")
    if form == "dia":  # it stores whole diagonals
        C = np.where(np.isinf(C), 9, C)
        cost = sp.coo_array(C)
    expected = _solve(a, b, C, **options).x
    for container in (sp.coo_array, sp.coo_matrix):
        assert_allclose(
            _solve(a, b, container(cost).asformat(form), **options).x, expected, atol=1e-7
        )


def test_conventions_of_pot():
    a, b, _, C = ref.problem()
    res = lpnet.transport(3 * a, b, C, reg=0.1, penalty=2)
    theirs = ot.solve(C, 3 * a, b, reg=0.1, unbalanced=2, tol=1e-13, max_iter=10**5)
    assert_allclose(res.plan, theirs.plan, atol=1e-8)
    far = lpnet.transport(a, b, C + 900, reg=1, penalty=100)
    assert far.plan.sum() > 1e-3 and far.check().ok


CAPPED = """
import resource, numpy as np, lpnet
x, C = np.random.default_rng(0).random((9000, 1)), np.random.default_rng(0).random((5000, 5000))
cloud = lpnet.transport(None, None, lpnet.PointCloud(x, x + 1), reg=10.0)
lpnet.transport(None, None, C[:900, :900], reg=1.0)
import ot
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 350 * 2**20, -1))
for attempt in (
    lambda: cloud.plan,
    lambda: cloud.sparse_plan,
    lambda: lpnet.transport(None, None, C, reg=1.0),
    lambda: lpnet.transport(None, None, C, backend="dln"),
    lambda: lpnet.transport(None, None, lpnet.Grid((10**4, 10**4))),
    lambda: lpnet.barycenter(np.ones((2, 40, 40)), lpnet.Grid((40, 40))),
):
    try:
        attempt()
    except MemoryError as error:
        print(error)
print(cloud.check().reference)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_what_cannot_fit_is_refused_with_advice():
    run = subprocess.run(
        [sys.executable, "-c", CAPPED], capture_output=True, text=True, timeout=300
    )
    assert run.returncode == 0, run.stderr
    *refusals, check = run.stdout.splitlines()
    assert ["; use " in refusal for refusal in refusals] == [True] * 6, refusals
    assert "in memory" in check


@pytest.mark.parametrize("seed", [20352, 20386, 20404])
def test_light_rows_of_a_model_keep_its_small_costs_in_sight(seed):
    assert TRIALS["model"](seed) == "optimal"


def test_a_poor_barycentre_is_not_accepted_among_mostly_huge_costs():
    assert TRIALS["barycentre"](20374) in ("optimal", "stalled")  # the trial verifies an optimum


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean"])
@pytest.mark.parametrize("seed", range(4))
def test_repeated_points_at_a_small_reg(seed, metric):
    rng = np.random.default_rng(seed)
    x, y = (np.round(3 * rng.standard_normal((n, 1))) for n in (500, 600))
    a, b = rng.dirichlet(np.ones(500)), rng.dirichlet(np.ones(600))
    res = lpnet.transport(a, b, lpnet.PointCloud(x, y, metric), reg=2e-4)
    plan = res.plan
    assert np.abs(plan.sum(axis=1) - a).sum() + np.abs(plan.sum(axis=0) - b).sum() < 1e-8


def test_the_plan_rounds_as_the_tested_one_did():
    assert TRIALS["extreme reg"](50207) == "optimal"

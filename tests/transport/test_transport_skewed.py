"""Skewed, heavy-tailed and clustered points, and the routes that stand behind the fast ones."""

import numpy as np
import ot
import pytest
import scipy.sparse as sp
import transport_reference as ref
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import lpnet
from campaign.transport import answer
from campaign.transport_judge import fault
from campaign.transport_problems import Problem
from lpnet.backends.transport import exact
from lpnet.backends.transport.entropic.elimination import approximate_inverse
from lpnet.costs.cost import Tile, typical_cost
from lpnet.costs.gibbs.kernel import sparsified
from lpnet.costs.matrices import DenseCost


def _verified(x, y, b_total=1.0, **options):
    a, b = np.full(len(x), 1 / len(x)), np.full(len(y), b_total / len(y))
    problem = Problem("", "", a, b, lpnet.PointCloud(x, y), cdist(x, y, "sqeuclidean"), options)
    res = lpnet.transport(a, b, problem.cost, **options)
    assert res.status == "optimal" and fault(problem, answer(problem, res)) is None
    return res


def test_exponential_samples_on_a_line():
    x, y = np.random.default_rng(0).exponential(size=(2, 3000))
    res = lpnet.transport(None, None, lpnet.PointCloud(x, y))
    assert res.cost == pytest.approx(np.mean((np.sort(x) - np.sort(y)) ** 2), rel=1e-9)


def test_an_elongated_cloud():
    _verified(*np.random.default_rng(1).exponential(size=(2, 3000, 2)) * [1, 0.01])


def test_partial_transport_with_outliers():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=(2400, 2)), rng.uniform(4, 8, (600, 2))]
    y = np.r_[rng.normal(size=(2400, 2)) + 1, rng.uniform(-8, -4, (600, 2))]
    _verified(x, y, mass=0.99)


@pytest.mark.parametrize("noise", [1e-6, 1e-15])
def test_a_near_copy_does_not_set_the_typical_cost(noise):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(1000, 1))
    y = x + noise * rng.normal(size=x.shape)
    assert 0.1 < typical_cost(DenseCost(cdist(x, y, "sqeuclidean"))) < 10
    _verified(x, y)


@pytest.fixture(params=["gives up", "is refused"])
def failing_fast_route(request, monkeypatch):
    shortlisted = exact._shortlisted

    def wrong(level, *arguments):
        flat = level._replace(cost=DenseCost(np.ones(level.cost.shape)))
        plan = yield from shortlisted(flat, flat, exact.Guess(np.zeros(len(level.b))))
        return plan._replace(f=plan.f + 1e3)

    if request.param == "gives up":
        monkeypatch.setattr(exact, "_PATIENCE", 0)
    else:
        monkeypatch.setattr(exact, "_shortlisted", wrong)


@pytest.mark.parametrize("mass", [None, 0.6])
@pytest.mark.parametrize("kind", ref.KINDS)
def test_the_plain_route(kind, mass, failing_fast_route):
    a, b, cost, C = ref.problem(kind, 280, 300, empty=0.1)
    res, M = lpnet.transport(a, b, cost, mass=mass), np.minimum(C, 1e4)
    plan = ot.partial.partial_wasserstein(a, b, M + 1 - M.min(), mass) if mass else ot.emd(a, b, M)
    assert res.status == "optimal" and res.cost == pytest.approx((plan * M).sum(), rel=1e-8)


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize(
    "options", [{}, {"mass": 0.99}, {"reg": 0.1}, {"reg": 0.1, "mass": 0.995}], ids=str
)
def test_skewed_points_that_bans_leave_no_plan(options, fast, monkeypatch):
    x, y = np.random.default_rng(0).lognormal(size=(2, 600, 1))
    C = cdist(x, 2 * y, "sqeuclidean")
    C[C > 1] = np.inf
    a = np.full(600, 1 / 600)
    b = a * options.get("mass", 1)
    if not fast:
        monkeypatch.setattr(exact, "_PATIENCE", 0)
    res = lpnet.transport(a, b, C, **options)
    assert res.status == "infeasible"
    problem = Problem("", "", a, b, C, C, options)
    assert fault(problem, answer(problem, res)) is None


@pytest.mark.parametrize(
    "b_total, options",
    [(1, {}), (1, {"mass": 0.9}), (1, {"mass": 1}), (0.5, {"mass": 0.5}), (1, {"penalty": 5.0})],
    ids=str,
)
@pytest.mark.parametrize("dimension", [1, 2])
def test_potentials_give_the_plan_of_heavy_tails(dimension, b_total, options):
    x, y = np.random.default_rng(dimension).standard_cauchy((2, 700, dimension))
    res = _verified(x, y, b_total, reg=0.1, **options)
    f, g = res.potentials
    rebuilt = np.exp((f[:, None] + g - cdist(x, y, "sqeuclidean")) / 0.1)
    assert np.abs(rebuilt - res.plan).sum() < 1e-9
    assert max(np.median(np.abs(f)), np.median(np.abs(g))) < 100


@pytest.mark.parametrize("b_total, options", [(1, {}), (2, {"mass": 1}), (0.5, {"mass": 0.5})])
def test_points_too_far_out_for_their_potentials(b_total, options):
    x, y = np.random.default_rng(0).standard_cauchy((2, 400, 1))
    x[0], y[0] = 1.234567e5, -2.345678e5
    _verified(x, y, b_total, reg=0.01, **options)


def test_far_clusters():
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(8, 2)) * 1e3
    x, y = (centres[rng.integers(8, size=1200)] + rng.normal(size=(1200, 2)) for _ in "xy")
    _verified(x, y, reg=1.0)


def test_elimination_is_exact_on_a_path():
    rng = np.random.default_rng(0)
    weights, ground, r = 10 ** rng.uniform(-3, 3, 49), rng.random(50), rng.normal(size=50)
    links = sp.diags_array([weights, weights], offsets=[-1, 1]).toarray()
    inverse = approximate_inverse(np.arange(49), np.arange(1, 50), weights, ground)
    assert_allclose((np.diag(links.sum(axis=0) + ground) - links) @ inverse(r), r, atol=1e-9)


def test_a_thinned_plan_preconditions_clusters_that_barely_touch():
    rng, n = np.random.default_rng(0), 300
    x, y = rng.normal(size=(2, n, 2)) + 9 * (np.arange(n) % 3)[:, None] * [1, 0]
    K, u, v = np.exp(-cdist(x, y, "sqeuclidean")), rng.lognormal(size=n), rng.lognormal(size=n)
    P = u[:, None] * K * v
    rows, columns, weights = sparsified(
        lambda: [Tile.of_block(0, K)], u, v, P.sum(axis=1), P.sum(axis=0)
    )
    links, ground = np.block([[0 * P, P], [P.T, 0 * P]]), np.full(2 * n, 1e-9)
    inverse = approximate_inverse(rows, n + columns, weights, ground)
    laplacian = np.diag(links.sum(axis=0) + ground) - links
    spectrum = np.linalg.eigvals(np.array([inverse(line) for line in laplacian])).real
    assert len(rows) < 40 * n and 0 < spectrum.max() < 50 * spectrum.min()

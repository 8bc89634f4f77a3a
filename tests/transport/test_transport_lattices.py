"""Entropic transport and barycentres on grids, given as such or as matrices, and other guesses."""

from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import lpnet
from lpnet.backends.transport.entropic import balanced, tuning
from lpnet.backends.transport.entropic.anderson import Anderson
from lpnet.core.limits import OutOfTime
from lpnet.costs.cost import moments
from lpnet.costs.gibbs.choice import cheapest_kernel
from lpnet.costs.gibbs.kernel import DIVIDE
from lpnet.costs.gibbs.lattice import Lattice, lattice_of
from lpnet.costs.gibbs.separable import SeparableKernel
from lpnet.costs.matrices import DenseCost
from lpnet.costs.points import PointCost
from lpnet.problems.costs import as_cost


def pixels(shape):
    return np.indices(shape).reshape(len(shape), -1).T.astype(float)


def squared(x, y):
    return cdist(x, y, "sqeuclidean")


def images(kind, shape, number=2):
    rng, points = np.random.default_rng(1), pixels(shape) / np.array(shape)
    apart = squared(rng.uniform(0.2, 0.8, (number, len(shape))), points)
    rows = {
        "bumps": np.exp(-apart / 0.01),
        "discs": (apart < 0.08 * len(shape)) * 1.0,
        "skewed": np.exp(3 * rng.normal(size=apart.shape)),
    }[kind]
    return rows / rows.sum(axis=1, keepdims=True)


def assert_optimal(res, a, b, C, reg):
    """A plan of this form with the right marginals is the optimum."""
    f, g = (own.ravel() for own in res.potentials)
    plan = np.exp((f[:, None] + g - C) / reg)
    assert res.status == "optimal"
    assert np.abs(plan.sum(axis=1) - a).sum() + np.abs(plan.sum(axis=0) - b).sum() < 1.01e-8
    assert res.cost == pytest.approx((plan * C).sum(), rel=1e-9, abs=1e-14)


@pytest.fixture
def no_cold_start(monkeypatch):
    monkeypatch.delattr(balanced, "multiscale")


@pytest.mark.parametrize("eps", [1e-3, 0.3, 500.0])
@pytest.mark.parametrize("shape", [(37, 29), (9, 11, 7), (1, 40)], ids=str)
@pytest.mark.parametrize("potential", ["rough", "focused", "tilted"])
def test_windows_keep_every_entry_that_matters(shape, eps, potential):
    rng, points = np.random.default_rng(0), pixels(shape)
    x, y = (points[rng.random(len(points)) < 0.4] for _ in "xy")
    g = {
        "rough": 9 * rng.random(len(y)),
        "focused": np.square(y - 5).sum(axis=1),
        "tilted": 40 * y[:, -1],
    }[potential]
    kernel, C = (
        SeparableKernel(Lattice.around(x.T, y.T, (1.0,) * len(shape)), g, eps),
        squared(x, y),
    )
    assert_allclose(kernel.f, (C - g).min(axis=1), atol=1e-11)
    K = np.exp((kernel.f[:, None] + g - C) / eps)
    v, a = np.exp(100 * rng.random(len(y))), rng.random(len(x))
    rows, columns = kernel.product(v, a, DIVIDE)
    assert_allclose(rows, K @ v, rtol=1e-9)
    assert_allclose(columns * v, (a / rows) @ K * v, rtol=1e-9, atol=1e-30)
    assert kernel.moments(a)[2] == pytest.approx(a @ (K * C).sum(axis=1), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("eps", [1e-4, 0.5, 50.0])
def test_a_grids_totals_are_those_of_its_matrix(eps):
    rng, C = np.random.default_rng(0), squared(*[pixels((20, 23))] * 2)
    g = np.where(rng.random(len(C)) < 0.2, -np.inf, 5 * rng.random(len(C)))
    f = np.where(rng.random(len(C)) < 0.2, -np.inf, (C - g).min(axis=1) + eps)
    plan = np.exp((f[:, None] + g - C) / eps)
    rows, columns, cost = moments(as_cost(lpnet.Grid((20, 23)), False)[0], f, g, eps)
    assert_allclose(np.append(rows, columns), np.append(plan.sum(1), plan.sum(0)), 1e-9, 1e-20)
    assert cost == pytest.approx((plan * C).sum(), rel=1e-9)


@pytest.mark.parametrize(
    "shape, spacing", [((24, 24), 1), ((20, 31), (1 / 19, 1 / 30)), ((8, 9, 10), (0.3, 7, 1))]
)
@pytest.mark.parametrize("kept", [1.0, 0.8])
def test_a_matrix_is_recognised(shape, spacing, kept):
    rng, points = np.random.default_rng(0), pixels(shape) * spacing
    C = squared(*(points[rng.random(len(points)) < kept] for _ in "xy"))
    found = lattice_of(DenseCost(C))
    x, y = (np.transpose(np.unravel_index(own, found.shape)) for own in found[2:4])
    assert found.shape == shape
    assert_allclose(squared(x * np.sqrt(found.rates), y * np.sqrt(found.rates)), C, atol=1e-11)


@pytest.mark.parametrize("flaw", ["entry", "forbidden", "twins", "root", "cloud", "zero", "minus"])
def test_a_matrix_that_is_nearly_a_lattice_is_not_taken_for_one(flaw):
    points = pixels((18, 18))
    if flaw == "twins":
        points[200] = points[100]
    if flaw == "cloud":
        points += 1e-6 * np.random.default_rng(0).random(points.shape)
    C = squared(points, points)
    C[123, 77] += {"entry": 1e-9, "forbidden": np.inf}.get(flaw, 0)
    C = {"root": np.sqrt(C), "zero": np.zeros(C.shape), "minus": -C}.get(flaw, C)
    with np.errstate(all="ignore"):
        assert lattice_of(DenseCost(C)) is None


@pytest.mark.parametrize("reg", [0.4, 3.0, 300.0])
@pytest.mark.parametrize("kind", ["bumps", "discs", "skewed"])
@pytest.mark.parametrize("shape", [(27, 30), (9, 8, 10)], ids=str)
def test_transport_on_a_lattice(shape, kind, reg, no_cold_start):
    (a, b), C = images(kind, shape), squared(*[pixels(shape)] * 2)
    res = lpnet.transport(a, b, lpnet.Grid(shape), reg=reg)
    assert_optimal(res, a, b, C, reg)
    assert_optimal(lpnet.transport(a, b, C / 7, reg=reg / 7), a, b, C / 7, reg / 7)
    assert lpnet.transport(a, b, lpnet.Grid(shape), reg=reg, warm_start=res).iterations == 0


def test_newtons_steps_take_over_from_rounds_that_crawl(monkeypatch):
    monkeypatch.setattr("lpnet.backends.transport.entropic.rounds._ROUND", 0)
    (a, b), C = images("skewed", (20, 20)), squared(*[pixels((20, 20))] * 2)
    assert_optimal(lpnet.transport(a, b, C, reg=1.0), a, b, C, 1.0)
    assert lpnet.barycenter([a, b], C, reg=1.0).status == "optimal"


@pytest.mark.parametrize("reg", [0.8 * tuning.LEAST_BARYCENTER_BLUR, 0.4, 40.0])
@pytest.mark.parametrize("kind", ["bumps", "discs", "skewed"])
def test_barycentres_on_a_lattice(kind, reg):
    """At the two smaller `reg`, exp(−C / reg) underflows."""
    shape, weights = (17, 21), np.array([0.7, 0.299, 0.001])
    rows, C = images(kind, shape, 3), squared(*[pixels(shape)] * 2)
    res = lpnet.barycenter(rows, lpnet.Grid(shape), weights=weights, reg=reg)
    plans = res._point().plans
    assert res.status == "optimal" and np.abs(weights @ [own.g for own in plans]).max() < 1e-9
    for row, (f, g, _) in zip(rows, plans, strict=True):
        logs = (f[:, None] + g - C) / reg
        assert np.abs(np.exp(logsumexp(logs, axis=1)) - row).sum() < 1e-10
        assert np.abs(np.exp(logsumexp(logs, axis=0)) - res.x).sum() < 1e-8
    assert np.abs(lpnet.barycenter(rows, C, weights=weights, reg=reg).x - res.x).sum() < 1e-6


@pytest.mark.parametrize("job", ["transport", "barycentre"])
@pytest.mark.parametrize("products", [7, 22, 41])
def test_a_solve_may_be_stopped_within_any_product(job, products, monkeypatch):
    rows, grid, clock = images("skewed", (130, 130)), lpnet.Grid((130, 130)), count()

    def checkpoint():
        if next(clock) == products:
            raise OutOfTime

    monkeypatch.setattr("lpnet.costs.gibbs.separable.checkpoint", checkpoint)
    with pytest.warns(lpnet.ConvergenceWarning):
        if job == "transport":
            res = lpnet.transport(*rows, grid, reg=2.0, time_limit=100)
            assert res.cost > 0
        else:
            res = lpnet.barycenter(rows, grid, reg=2.0, time_limit=100)
            assert res.x.sum() == pytest.approx(1)
    assert res.status == "time_limit"


def test_andersons_steps_solve_a_small_linear_system_in_as_many_steps():
    rates, x, move = np.geomspace(0.01, 1, 6).repeat(5), np.zeros(30), np.zeros(30)
    anderson = Anderson(30)
    for _ in range(12):
        move = anderson.move(rates * (1 - x), np.ones(30), move)
        x = x + move
    assert_allclose(x, 1, atol=1e-5)


@pytest.mark.parametrize("noise", [0.0, 0.003])
@pytest.mark.parametrize("dimension, reg", [(2, 1e-3), (2, 0.1), (30, 2.0)])
def test_a_near_copy_needs_no_cold_start(dimension, reg, noise, no_cold_start):
    x, z = np.random.default_rng(0).normal(size=(2, 400, dimension))
    res = lpnet.transport(None, None, lpnet.PointCloud(x, x + noise * z), reg=reg)
    assert_optimal(res, 1 / 400, 1 / 400, squared(x, x + noise * z), reg)


def test_a_zero_diagonal_alone_does_not_make_a_copy():
    C = np.random.default_rng(0).random((300, 300)) * (1 - np.eye(300))
    assert_optimal(lpnet.transport(None, None, C, reg=0.01), 1 / 300, 1 / 300, C, 0.01)


@pytest.mark.parametrize("moved", ["x", "y"])
@pytest.mark.parametrize("dimension, reg", [(2, 0.004), (30, 0.1)])
def test_a_warm_start_survives_a_step_of_either_side(dimension, reg, moved, monkeypatch):
    x, y, z = np.random.default_rng(0).normal(size=(3, 400, dimension))
    before = lpnet.transport(None, None, lpnet.PointCloud(x, y + 0.5), reg=reg)
    monkeypatch.delattr(balanced, "multiscale")
    x, y = x + 0.07 * z * (moved == "x"), y + 0.5 + 0.07 * z * (moved == "y")
    res = lpnet.transport(None, None, lpnet.PointCloud(x, y), reg=reg, warm_start=before)
    assert_optimal(res, 1 / 400, 1 / 400, squared(x, y), reg)


def test_far_clusters_get_a_truncated_kernel():
    x = np.random.default_rng(0).normal(size=(4200, 2)) + 1e3 * (np.arange(4200) % 7)[:, None]
    cost = PointCost(x, x, "sqeuclidean")
    assert cheapest_kernel(cost, np.ones(4200), np.zeros(4200), 5.0, 22.0).truncated

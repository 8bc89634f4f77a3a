"""Seeded problems, and judges of plans that use only POT and NumPy."""

import numpy as np
import ot
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import lpnet

KINDS = ["dense", "banned", "sparse", "cloud", "grid"]
METRICS = ["sqeuclidean", "euclidean", "cityblock", "cosine"]


def histogram(rng, count, empty=0.0):
    masses = rng.uniform(0.1, 1, count) * (rng.random(count) >= empty)
    masses[rng.integers(count)] = 1.0
    return masses / masses.sum()


def grid_matrix(shape):
    pixels = np.indices(shape).reshape(len(shape), -1).T
    return cdist(pixels, pixels, "sqeuclidean")


def problem(kind="dense", n=12, m=17, empty=0.0, seed=0):
    """a, b, the cost as lpnet takes it, and the same cost as a matrix."""
    rng = np.random.default_rng(seed)
    cost = C = rng.random((n, m))
    if kind in ("banned", "sparse"):
        C[rng.random((n, m)) < 0.2] = np.inf
    if kind == "sparse":
        cost = sp.coo_array((C[np.isfinite(C)], np.nonzero(np.isfinite(C))), shape=(n, m))
    if kind == "cloud":
        x, y = rng.random((n, 2)), rng.random((m, 2))
        cost, C = lpnet.PointCloud(x, y), cdist(x, y, "sqeuclidean")
    if kind == "grid":
        cost, C = lpnet.Grid((3, n // 3)), grid_matrix((3, n // 3))
    return histogram(rng, len(C), empty), histogram(rng, C.shape[1], empty), cost, C


def emd(a, b, C):
    return ot.emd(a, b, np.where(np.isfinite(C), C, 1e4), numItermax=10**8)


def sinkhorn(a, b, C, reg):
    plan, occupied = np.zeros(C.shape), np.ix_(a > 0, b > 0)
    plan[occupied] = ot.sinkhorn(
        a[a > 0], b[b > 0], C[occupied], reg, "sinkhorn_log", numItermax=10**5, stopThr=1e-12
    )
    return plan


def paid(plan, C):
    return plan[plan > 0] @ C[plan > 0]


def entropy(plan):
    return plan[plan > 0] @ (np.log(plan[plan > 0]) - 1)


def missed(plan, a, b):
    return (np.abs(plan.sum(axis=1) - a).sum() + np.abs(plan.sum(axis=0) - b).sum()) / a.sum()


def assert_exact(res, a, b, C, rtol=1e-9):
    """A feasible plan and feasible potentials of equal value prove each other optimal."""
    assert res.status == "optimal"
    plan, (f, g) = res.plan, res.potentials
    assert plan.min() >= 0 and missed(plan, a, b) <= rtol
    assert (f[:, None] + g - C).max() <= rtol * (np.abs(f).max() + np.abs(g).max())
    assert_allclose([res.cost, res.objective, a @ f + b @ g], paid(plan, C), rtol=rtol)


def assert_entropic(res, a, b, C, reg, tol=1e-8):
    """Only one plan of the form exp((f ⊕ g − C) / reg) has the marginals a and b."""
    assert res.status == "optimal"
    f, g = res.potentials
    plan = np.exp((f[:, None] + g - C) / reg)
    assert missed(plan, a, b) <= 1.01 * tol
    assert np.abs(res.plan - plan).sum() <= 1e-9 * a.sum()
    assert np.abs(res.sparse_plan.toarray() - plan).sum() <= 1e-9 * a.sum()
    assert_allclose(res.apply(b), plan @ b, rtol=1e-7)
    assert_allclose(res.cost, paid(plan, C), rtol=1e-8)
    assert_allclose(res.objective, paid(plan, C) + reg * entropy(plan), rtol=1e-7)


def assert_solved(res, a, b, C, reg):
    if reg:
        assert_entropic(res, a, b, C, reg)
    else:
        assert_exact(res, a, b, C)

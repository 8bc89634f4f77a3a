"""Gradients against finite differences, the transposed product, and the map."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import transport_reference as ref
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import lpnet

KINDS = [
    {},
    {"reg": 0.05},
    {"mass": 0.6},
    {"mass": 0.6, "reg": 0.05},
    {"penalty": 0.7, "reg": 0.05},
    {"penalty": (0.3, 20.0), "reg": 0.05},
    {"penalty": (np.inf, 0.5), "reg": 0.05},
    {"penalty": (0.5, np.inf), "reg": 0.05},
    {"penalty": (np.inf, np.inf), "reg": 0.05},
]
each_kind = pytest.mark.parametrize("options", KINDS, ids=str)


def is_balanced(options):
    return "mass" not in options and np.isinf(options.get("penalty", np.inf)).all()


def drawn(n=9, m=12, d=2, seed=0):
    rng = np.random.default_rng(seed)
    a, b = (np.exp(rng.standard_normal(count)) for count in (n, m))
    return {"a": a / a.sum(), "b": b / b.sum(), "x": rng.random((n, d)), "y": rng.random((m, d))}


def solved(a, b, x=None, y=None, cost=None, metric="sqeuclidean", power=1, **options):
    cost = lpnet.PointCloud(x, y, metric, power) if cost is None else cost
    return lpnet.transport(a, b, cost, tol=1e-12 if "reg" in options else 1e-9, **options)


def assert_slope(data, name, direction, step=1e-5, **options):
    ahead, behind = (
        solved(**data | {name: data[name] + sign * step * direction}, **options).objective
        for sign in (1, -1)
    )
    slope = (solved(**data, **options).gradient(name) * direction).sum()
    assert slope == pytest.approx((ahead - behind) / (2 * step), rel=1e-5, abs=1e-6)


@each_kind
@pytest.mark.parametrize("name", "abxy")
def test_gradients_of_a_cloud(name, options):
    data = drawn()
    direction = np.random.default_rng(1).standard_normal(data[name].shape)
    if name in "ab":
        direction = data[name] * (direction - is_balanced(options) * data[name] @ direction)
        if is_balanced(options):
            assert abs(solved(**data, **options).gradient(name).sum()) < 1e-12
    assert_slope(data, name, direction, **options)


@each_kind
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_gradient_by_a_matrix(form, options):
    data, rng = drawn(), np.random.default_rng(2)
    allowed = rng.random((9, 12)) < 0.8
    data["cost"] = form((cdist(data.pop("x"), data.pop("y")) + 0.1) * allowed)
    assert_slope(data, "cost", form(rng.standard_normal((9, 12)) * allowed), **options)
    gradient = solved(**data, **options).gradient("cost")
    assert type(gradient) is type(data["cost"]) and gradient.size == data["cost"].size


@pytest.mark.parametrize("options", KINDS[:2], ids=str)
@pytest.mark.parametrize(
    ("metric", "power", "d"),
    [
        ("euclidean", 1, 3),
        ("euclidean", 0.5, 2),
        ("euclidean", 3, 14),
        ("cityblock", 1.5, 2),
        ("chebyshev", 1, 3),
        ("cosine", 1, 14),
        ("cosine", 2, 3),
        ("haversine", 1, 2),
        ("haversine", 2, 2),
    ],
)
def test_gradients_under_each_metric(metric, power, d, options):
    data, scale = drawn(d=d), [170, 340] if metric == "haversine" else 1
    data |= {name: (data[name] - 0.5) * scale for name in "xy"}
    for name in "xy":
        direction = np.random.default_rng(3).standard_normal(data[name].shape) * scale
        assert_slope(data, name, direction, 1e-6, metric=metric, power=power, **options)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_a_large_skewed_cloud_needs_no_matrix(metric):
    data = drawn(2000, 2200)
    data["a"][::7], data["b"][::5] = 0, 0
    data |= {"a": data["a"] / data["a"].sum(), "b": data["b"] / data["b"].sum()}
    x, y = data["x"] ** 3 + 1e4, data["y"] + 1e4
    res = lpnet.transport(data["a"], data["b"], lpnet.PointCloud(x, y, metric), reg=1e-3)
    res.gradient("x")  # compiling takes memory too
    tracemalloc.start()
    by_x, by_y, by_a = map(res.gradient, "xya")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    weights = res.plan * (2 if metric == "sqeuclidean" else 1 / cdist(x, y))
    for axis in range(2):
        pulls = weights * (x[:, axis, None] - y[:, axis])
        assert_allclose(by_x[:, axis], pulls.sum(axis=1), rtol=1e-8, atol=1e-14)
        assert_allclose(by_y[:, axis], -pulls.sum(axis=0), rtol=1e-8, atol=1e-14)
    assert peak < 8 * 2000 * 2200 / 2 and np.isfinite(by_a).all()


@pytest.mark.parametrize("reg", [None, 0.5])
def test_gradients_on_a_grid_and_on_a_line(reg):
    options = {"reg": reg} if reg else {}
    data, direction = drawn(12, 12), np.arange(12) - 5.5
    assert_slope(data | {"cost": lpnet.Grid((3, 4))}, "a", direction, 1e-6, **options)
    data |= {name: data[name][:, 0] for name in "xy"}
    assert solved(**data, **options).gradient("x").shape == (12,)
    for name in "abxy":
        assert_slope(data, name, direction, 1e-6, **options)


@each_kind
@pytest.mark.parametrize("name", "ab")
def test_an_empty_bin_gets_the_slope_of_its_first_mass(name, options):
    data = drawn()
    for side in "ab":
        data[side][:2] = 0
        data[side] /= data[side].sum()
    res, direction = solved(**data, **options), np.eye(len(data[name]))[0] - data[name]
    gradient = res.gradient(name)
    assert not res.gradient("xy"["ab".index(name)])[:2].any()
    if "reg" in options and "penalty" not in options:  # the entropy's slope is −inf
        assert np.isfinite(gradient).all() and not gradient[:2].any()
    else:
        ahead = solved(**data | {name: data[name] + 1e-6 * direction}, **options).objective
        assert gradient @ direction == pytest.approx((ahead - res.objective) / 1e-6, abs=1e-4)


def test_a_bin_too_light_for_the_optimality_test_has_the_right_slope():
    data = drawn()
    data["b"][0], slopes = 0, []
    data["b"] /= data["b"].sum()
    for light in (1e-7, 1e-200):
        data["b"][0] = light
        gradient = lpnet.transport(data["a"], data["b"], cdist(data["x"], data["y"]), reg=0.01)
        slopes.append(np.diff(gradient.gradient("b")[:2]) + 0.01 * np.log(light))
    assert_allclose(*slopes, atol=1e-5)


@pytest.mark.parametrize(
    ("metric", "power"), [("euclidean", 1), ("euclidean", 0.5), ("cityblock", 1)]
)
def test_coinciding_points_pull_on_nothing(metric, power):
    x = drawn()["x"]
    assert not solved(None, None, x, x, metric=metric, power=power).gradient("x").any()


def test_a_tie_between_axes_gives_a_subgradient():
    res = solved(None, None, [[0, 0]], [[1, 1]], metric="chebyshev")
    assert res.gradient("y").sum() == 1


@pytest.mark.parametrize("reg", [None, 1e-3])
def test_an_unfinished_solve_gives_no_gradient(reg):
    x, y = np.random.default_rng(0).random((2, 300, 2))
    with pytest.warns(lpnet.ConvergenceWarning):
        res = lpnet.transport(None, None, lpnet.PointCloud(x, y), reg=reg, max_iter=1)
    for name in ("a", "cost", "x"):
        with pytest.raises(lpnet.NoSolutionError, match="iteration_limit"):
            res.gradient(name)


@pytest.mark.parametrize(
    ("cost", "call", "words"),
    [
        (np.eye(2), lambda res: res.gradient("reg"), "choose from 'a'"),
        (np.eye(2), lambda res: res.gradient("x"), "needs a PointCloud"),
        (lpnet.Grid(2), lambda res: res.gradient("y"), "needs a PointCloud"),
        (lpnet.PointCloud([0, 1], [2, 3], cdist), lambda res: res.gradient("x"), "chain rule"),
        ([[0, np.inf], [0, np.inf]], lambda res: res.gradient("a"), "infeasible"),
        (np.ones((2, 3)), lambda res: res.apply([1, 2, 3], transpose=True), "one per source"),
        (np.eye(2), lambda res: res.map([0.0]), "needs a PointCloud"),
        (lpnet.PointCloud(np.eye(2), np.eye(2)), lambda res: res.map([0, 1]), "rows of 2"),
        (lpnet.PointCloud([0, 1], [2, 3]), lambda res: res.map([0, np.nan]), "NaN at index 1"),
        (
            lpnet.PointCloud(np.eye(2), np.eye(2), "cosine"),
            lambda res: res.map([[1, 0], [0, 0]]),
            "zero point",
        ),
    ],
)
def test_a_bad_request_names_its_cause(cost, call, words):
    with pytest.raises(ValueError, match=words):
        call(lpnet.transport(None, None, cost, reg=1.0))


@pytest.mark.parametrize("share", [None, 0.1, 1e-3])
@pytest.mark.parametrize("kind", ["dense", "sparse", "cloud", "grid"])
def test_the_transposed_product(kind, share):
    a, b, cost, C = ref.problem(kind)
    res = lpnet.transport(a, b, cost, reg=share and share * C[np.isfinite(C)].max())
    values = np.random.default_rng(0).random((len(C), 2, 3))
    expected = np.einsum("ij,ikl->jkl", res.plan, values)
    assert_allclose(res.apply(values, transpose=True), expected, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("options", [{}, {"mass": 0.5}, {"penalty": 0.2}], ids=str)
@pytest.mark.parametrize("metric", ["sqeuclidean", "cosine", cdist])
def test_the_map_extends_the_plan(metric, options):
    data = drawn(40, 600)
    data["b"][1], data["b"][0] = data["b"][:2].sum(), 0
    res = solved(**data, metric=metric, reg=0.01, **options)
    means = res.apply(data["y"]) / res.apply(np.ones(600))[:, None]
    assert_allclose(res.map(data["x"]), means, rtol=1e-9)
    far = [[-300.0, 500.0]]  # whose weights all underflow, unless they are scaled
    exponents = res.potentials[1] - (cdist if metric is cdist else lambda *p: cdist(*p, metric))(
        far, data["y"]
    )
    weights = np.exp((exponents - exponents.max()) / 0.01)
    assert_allclose(res.map(far), weights @ data["y"] / weights.sum(), rtol=1e-6)


def test_the_map_crosses_the_date_line():
    res = solved(None, None, [[0, 170]], [[10, 179], [-10, -179]], metric="haversine", reg=1.0)
    assert_allclose(np.abs(res.map([[0, 170]])), [[0, 180]], atol=1e-9)


def test_an_exact_plan_has_no_map():
    with pytest.raises(ValueError, match="needs a solve with reg"):
        solved(**drawn()).map([[0, 0]])


@pytest.mark.parametrize(("name", "uniform"), ["ab", "ba"])
@pytest.mark.parametrize("options", [own for own in KINDS if not is_balanced(own)], ids=str)
def test_a_uniform_side_follows_the_total_of_the_other(name, uniform, options):
    data = drawn() | {uniform: None}
    assert_slope(data, name, data[name] * np.linspace(0.5, 2, len(data[name])), **options)


def test_sparse_rows_are_points_too():
    data = drawn(d=5)
    data["x"][data["x"] < 0.5] = 0
    dense = solved(**data, reg=0.1)
    res = solved(**data | {"x": sp.csr_matrix(data["x"])}, reg=0.1)
    assert_allclose(res.gradient("x"), dense.gradient("x"))
    assert_allclose(res.map(sp.csr_array(data["x"][:3])), dense.map(data["x"][:3]))

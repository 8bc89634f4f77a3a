"""`plot.matching`."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lpnet


def drawn(a, b, cost, **options):
    ax = lpnet.plot.matching(lpnet.transport(a, b, cost, **options), ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    return ax


def segments(ax):
    return np.array([path.vertices for path in ax.collections[0].get_paths()])


def test_segments_join_the_pairs_and_show_their_masses():
    x, y = [[0, 0], [5, 0], [np.nan, 0]], [[5, 1], [0, 1]]
    ax = drawn([0.9, 0.1, 0], [0.1, 0.9], lpnet.PointCloud(x, y))
    assert segments(ax).tolist() == [[[0, 0], [0, 1]], [[5, 0], [5, 1]]]
    heavy, light = ax.collections[0].get_linewidths()
    assert heavy > light and len(ax.collections[1].get_offsets()) == 2


@pytest.mark.parametrize("cost", [lpnet.Grid(3), lpnet.PointCloud(range(3), range(3))], ids=str)
def test_a_line_has_its_sources_above_its_targets(cost):
    assert segments(drawn([1, 0, 0], [0, 0, 1], cost)).tolist() == [[[0, 1], [2, 0]]]


@pytest.mark.parametrize(("count", "reg"), [(2500, None), (300, 0.1), (1100, 1e-3), (1100, 0.1)])
def test_a_large_plan_is_sampled_by_mass(count, reg):
    x, y = np.random.default_rng(0).random((2, count, 2))
    a, cloud = x[:, 0] ** 2 / (x[:, 0] @ x[:, 0]), lpnet.PointCloud(x, y)
    ax = drawn(a, None, cloud, reg=reg)
    starts, ends = segments(ax).transpose(1, 0, 2)
    assert "sampled" in ax.get_title() and 1000 < len(starts) <= 2000
    cost = lpnet.transport(a, None, cloud, reg=reg).cost
    assert np.square(ends - starts).sum(axis=1).mean() == pytest.approx(cost, rel=0.1)


def test_a_great_circle_leaves_at_one_edge_and_returns_at_the_other():
    (path,) = segments(drawn(None, None, lpnet.PointCloud([[50, 140]], [[50, 230]], "haversine")))
    assert_allclose(path[[0, -1]], [[140, 50], [-130, 50]])
    assert np.nanmax(path[:, 1]) > 58 and np.nanmax(np.abs(np.diff(path[:, 0]))) < 5


def test_arrows_show_a_shift_on_a_grid():
    a = np.zeros((30, 50))
    a[3:9, 5:14] = 1
    (arrows,) = drawn(a, np.roll(a, (4, 20), (0, 1)), lpnet.Grid(a.shape)).collections
    assert_allclose(arrows.U, 20)
    assert_allclose(arrows.V, 4)
    assert 5 <= arrows.X.min() < arrows.X.max() <= 13 and arrows.Y.max() <= 8


@pytest.mark.parametrize("reg", [None, 1.0])
@pytest.mark.parametrize(
    "cost", [lpnet.Grid((2, 2)), lpnet.PointCloud(*np.ones((2, 4, 2)))], ids=str
)
def test_no_mass_gives_an_empty_picture(cost, reg):
    ax = drawn(np.zeros(4), np.zeros(4), cost, reg=reg)
    assert not ax.collections or not len(segments(ax))


@pytest.mark.parametrize(
    ("cost", "words"),
    [(np.eye(2), "for a matrix, use plot.plan"), (lpnet.Grid((2, 2, 2)), "not 3")],
)
def test_what_has_no_place_in_the_plane_is_refused(cost, words):
    with pytest.raises(ValueError, match=words):
        drawn(None, None, cost)

import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib import pyplot
from matplotlib.figure import Figure

import lpnet
from lpnet import plot


class GivenPlan(lpnet.Result):
    """A result that holds any plan, however large, without a solve."""

    status = "optimal"
    sparse_plan = check = None

    def __init__(self, plan):
        self.sparse_plan = plan


@pytest.fixture
def ax():
    """Axes that are rendered after the test, since matplotlib finds some faults only then."""
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


def solved(cap=4, **options):
    m = lpnet.Model()
    x = m.var(3)
    m.add(np.array([[2, 1, 1], [1, 3, 2]]) @ x <= [cap, 6])
    return m.maximize(np.array([1, 1, 0.1]) @ x).solve(**options)


def test_convergence_draws_the_history(ax):
    res = solved()
    assert plot.convergence(res, ax=ax) is ax and ax.get_yscale() == "log"
    expected = [[step.iteration, step.error] for step in res.history if 0 < step.error < np.inf]
    assert expected and ax.lines[0].get_xydata().tolist() == expected


@pytest.mark.filterwarnings("error")
def test_convergence_without_steps_or_without_a_point(ax):
    with pytest.warns(lpnet.ConvergenceWarning):
        stopped = solved(max_iter=0)
    assert "iteration_limit after 0" in plot.convergence(stopped, ax=ax).get_title()
    assert ax.lines[-1].get_ydata() == [max(stopped.residuals)]
    assert "infeasible" in plot.convergence(solved(cap=-1), ax=ax).get_title()


def test_without_axes_each_call_makes_a_figure():
    pyplot.switch_backend("Agg")
    first, second = plot.convergence(solved()), plot.convergence(solved())
    assert first.figure is not second.figure
    pyplot.close("all")


@pytest.mark.parametrize("plan", [np.array([[0.5, 0, 0.1], [0, 0.4, 0]]), np.zeros((1, 1))])
def test_a_small_plan_is_shown_as_it_is(ax, plan):
    assert plot.plan(GivenPlan(sp.csr_array(plan)), ax=ax) is ax
    np.testing.assert_array_equal(ax.images[0].get_array(), plan)


def test_blocks_hold_their_total_mass(ax):
    plan = np.random.default_rng(0).random((601, 300))
    plot.plan(GivenPlan(sp.csc_array(plan)), ax=ax)
    blocks = np.pad(plan, ((0, 2), (0, 0))).reshape(201, 3, 150, 2).sum(axis=(1, 3))
    np.testing.assert_allclose(ax.images[0].get_array(), blocks)
    assert ax.get_ylim() == (600.5, -0.5) and ax.get_xlim() == (-0.5, 299.5)


def test_a_huge_plan_is_never_made_dense(ax):
    res = GivenPlan(sp.eye_array(200_000, format="csr"))
    tracemalloc.start()
    plot.plan(res, ax=ax)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6 and np.trace(ax.images[0].get_array()) == 200_000


def test_recovery_marks_both_supports(ax):
    A, truth = np.random.default_rng(0).normal(size=(20, 50)), np.zeros(50)
    truth[[3, 17]] = 2, -1
    res = lpnet.basis_pursuit(A, A @ truth)
    truth[40] = 2
    assert plot.recovery(res, truth, ax=ax) is ax
    points = {line.get_label(): line.get_xydata() for line in ax.lines}
    np.testing.assert_allclose(points["truth"], [[3, 2], [17, -1], [40, 2]])
    np.testing.assert_allclose(points["recovered"], [[3, 2], [17, -1]])
    assert ax.get_title() == "relative error 6.7e-01"


def test_recovery_of_zero(ax):
    assert plot.recovery(solved(), np.zeros(3), ax=ax).get_title() == "error 2.0e+00"


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda: plot.convergence(lpnet.linprog([1])), TypeError, "not OptimizeResult"),
        (lambda: plot.plan(solved()), TypeError, "lpnet.transport, not ModelResult"),
        (lambda: plot.plan(np.eye(2)), TypeError, "lpnet.transport, not ndarray"),
        (lambda: plot.recovery(GivenPlan(None), [1]), TypeError, "lpnet.basis_pursuit"),
        (lambda: plot.recovery(solved(), [1, 2]), ValueError, "2 entries.*has 3"),
        (lambda: plot.recovery(solved(cap=-1), [1, 2, 3]), lpnet.NoSolutionError, "infeasible"),
        (lambda: plot.convergence(solved(), ax=Figure()), TypeError, "Axes, not Figure"),
    ],
)
def test_mistakes_leave_no_figure_open(draw, error, message):
    before = pyplot.get_fignums()
    with pytest.raises(error, match=message):
        draw()
    assert pyplot.get_fignums() == before


def test_without_matplotlib_the_error_names_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.convergence(solved())

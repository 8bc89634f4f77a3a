"""New right-hand sides and bounds."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet import Model

inf = np.inf


def plan(layout=np.array):
    m = Model()
    x = m.var(2, ub=10, name="x")
    hours = m.add(layout([[0.0, 2], [3, 2]]) @ x + 1 <= [13, 19], name="hours")
    return m.maximize([3, 5] @ x), x, hours


@pytest.mark.parametrize("layout", [np.array, sp.csr_array])
def test_changes_share_the_matrix_and_spare_earlier_results(layout):
    m, x, hours = plan(layout)
    first, matrix, new = m.solve("highs"), m._program().A, np.array([inf, 24])
    hours.rhs, x.lb, x.ub = new, [2, 0], 8
    new[:] = 0
    assert (hours.rhs.tolist(), x.lb.tolist(), x.ub.tolist()) == ([inf, 24], [2, 0], [8, 8])
    assert m.solve("highs").x == pytest.approx([8 / 3, 8])
    assert m._program().A is matrix
    assert first.x == pytest.approx([2, 6])
    assert first.check().reference_objective == pytest.approx(36)


def test_changes_before_assembly_among_additions_and_in_copies():
    m, x, hours = plan()
    hours.rhs = 6
    y = m.var(name="y")
    y.lb = None
    fixed = y == 1
    fixed.rhs = -2
    m.add(fixed)
    twin = copy.deepcopy(m)
    x.ub = 1
    assert m.solve("highs").x == pytest.approx([1, 1, -2])
    assert twin.solve("highs").x == pytest.approx([0, 3, -2])


def test_a_model_from_a_file(tmp_path):
    path = tmp_path / "a.lp"
    path.write_text("min\n x + 2 y\nst\n need: x + y >= 1\n band: 0 <= y <= 9\nend\n")
    m = lpnet.read(path)
    m.constraints["need"].rhs, m.variables["x"].ub = 5, 2
    assert m.solve("highs").objective == pytest.approx(8)
    with pytest.raises(ValueError, match="range"):
        m.constraints["band"].rhs = 1


@pytest.mark.parametrize(
    ("name", "value", "error", "words"),
    [
        ("rhs", [1, np.nan], ValueError, "NaN at index 1"),
        ("rhs", -inf, ValueError, "never hold"),
        ("rhs", [1, 2, 3], ValueError, r"shape \(3,\)"),
        ("rhs", [[1], [2]], ValueError, r"shape \(2, 1\)"),
        ("rhs", None, TypeError, "real numbers"),
        ("rhs", Model().var(), TypeError, "constant"),
        ("lb", [0, 11], ValueError, "'x' are crossed.*index 1"),
        ("lb", inf, ValueError, r"\+inf"),
        ("ub", -1, ValueError, "crossed"),
        ("ub", np.nan, ValueError, "NaN"),
        ("ub", np.ones(3), ValueError, "shape"),
        ("ub", "1", TypeError, "real numbers"),
    ],
)
def test_an_error_leaves_the_model_as_it_was(name, value, error, words):
    m, x, hours = plan()
    before = m._program()
    with pytest.raises(error, match=words):
        setattr(hours if name == "rhs" else x, name, value)
    assert m._program() is before
    assert (hours.rhs.tolist(), x.lb.tolist(), x.ub.tolist()) == ([12, 18], [0, 0], [10, 10])


def test_a_change_that_would_be_lost_is_refused():
    _, x, hours = plan()
    with pytest.raises(ValueError, match="read-only"):
        hours.rhs[0] = 1
    with pytest.raises(AttributeError):
        x[0].ub = 1

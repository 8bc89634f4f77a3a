"""Results in the user's terms. The solvers themselves have their own tests."""

import copy
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import lpnet
from lpnet import Model, NoSolutionError

MPS = """\
NAME small
ROWS
 N cost
 L cap
 G need
 E link
COLUMNS
 a cost 1 cap 1
 a need 1 link 1
 b cost 2 cap 1
 b need 2 link -1
RHS
 rhs cap 10 need 6
RANGES
 range cap 4
BOUNDS
 UP bound b 8
ENDATA
"""


def plan(sense=1):
    """Maximise 3a + 5b + c + 1, or minimise its negative; the optimum is (2, 6, 0)."""
    m = Model()
    x = m.var(3, name="x")
    hours = m.add(np.array([[1, 0, 1], [0, 2, 0], [3, 2, 4]]) @ x <= [np.inf, 12, 18], "hours")
    profit = [3, 5, 1] @ x + 1
    return (m.maximize(profit) if sense > 0 else m.minimize(-profit)), x, hours


@pytest.mark.parametrize("sense", [1, -1])
def test_values_and_derivatives_have_the_users_sign(sense):
    m, x, hours = plan(sense)
    res = m.solve("highs")
    assert (res.status, res.backend) == ("optimal", "highs")
    assert res.objective == pytest.approx(sense * 37)
    for values in (res.x, res[x], x.value):
        assert values == pytest.approx([2, 6, 0])
    assert res.dual(hours) == pytest.approx(sense * np.array([0, 1.5, 1]))
    assert res.reduced_cost(x) == pytest.approx([0, 0, -3 * sense])
    scalars = res[x.sum()], (x[0] + 1).value, res.reduced_cost(x[2]), res.objective
    assert all(type(number) is float for number in scalars)
    assert res.ray is None
    assert max(res.residuals) <= 1e-8
    assert res.check()
    assert "optimal, objective" in repr(res)


def test_writing_into_returned_arrays_changes_nothing():
    m, x, hours = plan()
    res = m.solve("highs")
    getters = lambda: (res.x, res[x], x.value, res.dual(hours), res.reduced_cost(x))  # noqa: E731
    before = np.array(getters())
    for array in getters():
        array[:] = 99
    np.testing.assert_array_equal(getters(), before)


def test_an_earlier_result_outlives_changes_to_the_model():
    m, x, hours = plan()
    first = m.solve("highs")
    y = m.var(ub=1, name="y")
    late = m.add(x[1] <= y, name="late")
    for ask in (lambda: first[x + y], lambda: y.value, lambda: first.reduced_cost(y)):
        with pytest.raises(NoSolutionError, match="'y' was made after"):
            ask()
    with pytest.raises(NoSolutionError, match="'late' was added after"):
        first.dual(late)
    second = m.minimize(-x[1]).solve("highs")
    assert (second.objective, second.dual(late), x.value[1]) == pytest.approx((-1, -1, 1))
    assert first[x] == pytest.approx([2, 6, 0])
    assert first.dual(hours) == pytest.approx([0, 1.5, 1])
    assert first.check().reference_objective == pytest.approx(37)


def test_questions_about_the_wrong_thing():
    m, x, hours = plan()
    _, other_x, other_hours = plan()
    res = m.solve("highs")
    for ask, error, words in [
        (lambda: res[other_x], ValueError, "another model"),
        (lambda: res.reduced_cost(other_x), ValueError, "another model"),
        (lambda: res.dual(other_hours), ValueError, "another model"),
        (lambda: res.dual(x <= 1), ValueError, "never added"),
        (lambda: res.dual(x), TypeError, "takes a constraint"),
        (lambda: res[hours], TypeError, "dual"),
        (lambda: res.reduced_cost(2 * x), TypeError, "takes a variable"),
    ]:
        with pytest.raises(error, match=words):
            ask()


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_ray_instead_of_values(status):
    m, x, hours = plan()
    m.solve("highs")
    if status == "infeasible":
        m.add(x[1] >= 7)
    else:
        m.maximize(m.var())
    res = m.solve("highs")
    assert res.status == status
    for ask in (
        lambda: res.objective,
        lambda: res.x,
        lambda: res[x],
        lambda: x.value,
        lambda: res.dual(hours),
        lambda: res.reduced_cost(x),
    ):
        with pytest.raises(NoSolutionError, match=status):
            ask()
    res.ray[:] = 0
    assert res.ray[3] > 0
    assert res.check()
    assert status in repr(res)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_copies_belong_together_and_not_to_the_original(clone):
    m, x, hours = plan()
    twin, twin_x, twin_hours, res = clone((m, x, hours, m.solve("highs")))
    assert twin.variables["x"] is twin_x
    assert res[twin_x] == pytest.approx(twin_x.value)
    assert res.dual(twin_hours) == pytest.approx([0, 1.5, 1])
    twin.add(twin_x[1] <= 0)
    assert twin.solve("highs").objective == pytest.approx(19)
    assert m.solve("highs").objective == pytest.approx(37)
    with pytest.raises(ValueError, match="another model"):
        twin.add(x <= 1)


def test_a_shallow_copy_is_a_model_of_its_own():
    m, _, _ = plan()
    copy.copy(m).var()
    assert list(m.variables) == ["x"]


def test_without_an_objective_any_feasible_point_will_do():
    m = Model()
    x = m.var(2)
    m.add(x.sum() == 3)
    res = m.solve("highs")
    assert (res.objective, res[x].sum()) == pytest.approx((0, 3))
    assert m.maximize(5).solve("highs").objective == 5


def test_a_model_from_a_file_can_be_queried_and_extended(tmp_path):
    path = tmp_path / "small.mps"
    path.write_text(MPS)
    m = lpnet.read(path)
    as_read = m._builder.assembled
    assert list(m.variables) == ["a", "b"]
    cap, need, link = m.constraints.values()
    assert (cap.lower, cap.upper, need.rhs, link.rhs, m.variables["b"].ub) == (6, 10, 6, 0, 8)
    assert repr(cap) == "<Constraint 'cap': 6 <= 1 row <= 10>"
    with pytest.raises(ValueError, match="range"):
        _ = cap.rhs
    res = m.solve("highs")
    assert res._program is as_read
    assert (res.objective, res.dual(cap)) == pytest.approx((9, 1.5))
    m.add(m.variables["a"] >= m.var(lb=4))
    assert m.solve("highs").objective == pytest.approx(12)


def test_compile_gives_positive_costs():
    m, _, _ = plan()
    assert (m.compile().c > 0).all()
    assert m.compile(big_m=100).big_m == 100


def test_the_example_runs(capsys):
    example = Path(__file__).parents[2] / "examples" / "lp" / "production_plan.py"
    assert runpy.run_path(str(example))["main"]() == 0
    assert "big-M" in capsys.readouterr().out

"""Series and DataFrames as constants, and their labels."""

import operator
import pickle
import subprocess
import sys

import numpy as np
import pytest

import lpnet
from lpnet import Model
from lpnet.core.inputs import labels, require_same_labels

pd = pytest.importorskip("pandas")

TABLE = pd.DataFrame([[1.0, 2, 3], [4, 5, 7]], index=["fat", "salt"], columns=["a", "b", "c"])
COST = pd.Series([3, 1, 2], index=TABLE.columns, name="cost")
NEED = pd.Series([6.0, 16], index=TABLE.index)
WRONG_COST, WRONG_NEED = COST.iloc[::-1], NEED.iloc[::-1]


def value(expression):
    return expression._form.evaluate(np.arange(6.0))


@pytest.mark.parametrize("constant", [COST, TABLE, TABLE.astype("Int64"), COST.astype("Float32")])
def test_every_operator_on_either_side(constant):
    X = Model().var((2, 3))
    point, plain = value(X), constant.to_numpy(float)
    for apply in (operator.add, operator.sub, operator.mul):
        np.testing.assert_allclose(value(apply(X, constant)), apply(point, plain))
        np.testing.assert_allclose(value(apply(constant, X)), apply(plain, point))
    for apply in (operator.iadd, operator.isub, operator.imul):
        expected = apply(plain + 0 * point, point)
        np.testing.assert_allclose(value(apply(constant, X)), expected)
    np.testing.assert_allclose(value(X / constant), point / plain)
    np.testing.assert_allclose(value(constant @ X.T), plain @ point.T)
    np.testing.assert_allclose(value(constant.dot(X[1])), plain @ point[1])
    np.testing.assert_allclose(value(X @ constant.T), point @ plain.T)
    for constraint in (X == constant, constant == X, X >= constant, constant <= X):  # noqa: SIM300
        np.testing.assert_array_equal(constraint.lower, plain + 0 * point)


def test_a_labelled_model_solves():
    m = Model()
    x = m.var(3, ub=COST * 10)
    need = m.add(TABLE @ x >= NEED)
    assert m.minimize(COST @ x).solve("highs").objective == pytest.approx(3.2)
    need.rhs = 2 * NEED
    assert m.solve("highs").objective == pytest.approx(6.4)


def test_pandas_works_as_before_on_other_operands():
    Model()
    assert (TABLE @ WRONG_COST).tolist() == [11, 31]
    total = same = COST.copy()
    total += WRONG_COST
    assert total is same and total.tolist() == [6, 2, 4]


DISAGREEMENTS = [
    lambda m, x, X: TABLE @ x == WRONG_NEED,
    lambda m, x, X: TABLE @ x == NEED.reset_index(drop=True),
    lambda m, x, X: (TABLE @ x, WRONG_COST @ x),
    lambda m, x, X: (x @ WRONG_COST, x @ TABLE.T),
    lambda m, x, X: TABLE @ (-(2 * x + 1) / WRONG_COST),
    lambda m, x, X: x + COST - WRONG_COST,
    lambda m, x, X: (x <= X[0], TABLE @ x, X * WRONG_COST),
    lambda m, x, X: ((TABLE * X).sum(), X.sum(axis=1) == WRONG_NEED),
    lambda m, x, X: (X.sum(axis=0, keepdims=True) <= WRONG_COST, X * TABLE),
    lambda m, x, X: (X * TABLE).T @ WRONG_NEED,
    lambda m, x, X: np.transpose(X + TABLE, (1, 0))[..., 0] == WRONG_COST,
    lambda m, x, X: (X * TABLE)[[1, 0], :] * WRONG_COST,
    lambda m, x, X: (x * WRONG_COST)[None, :] + X[:, :1] <= TABLE,
    lambda m, x, X: (x * COST)[WRONG_COST > 1],
    lambda m, x, X: lpnet.stack([x * COST, WRONG_COST]),
    lambda m, x, X: lpnet.concatenate([X * TABLE, X]) * WRONG_COST,
    lambda m, x, X: TABLE @ m.var(3, ub=WRONG_COST),
    lambda m, x, X: m.var(3, lb=COST, ub=WRONG_COST + 9),
    lambda m, x, X: setattr(m.add(TABLE @ x == 0), "rhs", WRONG_NEED),
    lambda m, x, X: (TABLE @ x, setattr(x, "ub", WRONG_COST)),
    lambda m, x, X: WRONG_COST @ pickle.loads(pickle.dumps((TABLE @ x, x)))[1],
]


@pytest.mark.parametrize("mistake", DISAGREEMENTS)
def test_labels_that_disagree_are_an_error(mistake):
    m = Model()
    with pytest.raises(ValueError, match=r"labels of .* disagree: .*position \d has"):
        mistake(m, m.var(3), m.var((2, 3)))
    assert len(m.variables) <= 3


def test_matching_by_position_can_be_asked_for():
    m = Model()
    x = m.var(3, ub=COST)
    assert (x[1:] - x[:-1] == COST.iloc[1:]).shape == (2,)
    assert (x[::-1] * WRONG_COST + x.sum()).shape == (x * WRONG_COST.to_numpy()).shape


def test_a_refused_operand_leaves_no_labels():
    X = Model().var((2, 3), ub=COST)
    with pytest.raises(ValueError, match="another order"):
        X * TABLE.iloc[::-1, ::-1]
    assert (X * TABLE).shape == (2, 3)


def test_bad_tables():
    x = Model().var(3)
    for constant, error, words in [
        (COST.iloc[:1], ValueError, "cannot be stretched"),
        (COST.reindex(list("abd")), ValueError, "NaN at index 2"),
        (TABLE.astype("Int64").reindex(["fat", "?"]), ValueError, r"NaN at index \(1, 0\)"),
        (COST.astype(str), TypeError, "text"),
    ]:
        with pytest.raises(error, match=words):
            x * constant


def test_the_helpers():
    assert labels(TABLE, 1) is TABLE.columns
    assert labels(COST, 1) is None and labels([1], 0) is None
    require_same_labels(pd.Index([0, 1], dtype="Int64"), "a", pd.RangeIndex(2), "b")
    require_same_labels(None, "a", COST.index, "b")
    with pytest.raises(ValueError, match="labels of a and of b disagree: there are 3 against 2"):
        require_same_labels(COST.index, "a", NEED.index, "b")


def test_pandas_is_not_imported_but_may_come_after_lpnet():
    script = """
import sys, lpnet
x = lpnet.Model().var(2, ub=[1, 2])
[1, 2] @ (x + [1, 2]) <= 1
assert "pandas" not in sys.modules
import pandas
assert (pandas.DataFrame([[1, 2]]) @ lpnet.Model().var(2)).shape == (1,)
"""
    subprocess.run([sys.executable, "-c", script], check=True)

"""What people who know NumPy, pandas or SciPy write first."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view

import lpnet

RNG = np.random.default_rng(0)
VALUES, A, C = RNG.normal(size=(2, 3, 4)), RNG.normal(size=(5, 3)), RNG.normal(size=4)


@pytest.mark.parametrize(
    "function",
    [
        lambda T: T @ C,
        lambda T: A @ (T + 1),
        lambda T: A[0] @ T,
        lambda T: np.swapaxes(T, 1, 2) @ A.T,
        lambda T: abs(A) @ abs(T[None]),
        lambda T: A @ T[:1, :, :1],
        lambda T: A @ T[:0],
        lambda T: np.dot(A, T),
        lambda T: np.dot(A[0], T),
        lambda T: np.dot(T, C),
        lambda T: np.subtract.outer(T[0, 0], T[1, 1]),
        lambda T: np.add.outer(A, T[0]),
        lambda T: np.multiply.outer(T[0], [1, 2]),
        lambda T: np.add.outer(2, T[0, 0]),
        lambda T: np.triu(T, 1),
        lambda T: np.tril(abs(T[0])),
        lambda T: np.delete(T - 1, [0, 2], axis=2),
        lambda T: np.take_along_axis(T, VALUES.argsort(1), 1),
        lambda T: sliding_window_view(T + C, 2, axis=-1).sum(-1),
    ],
)
def test_values_are_numpys(function):
    m = lpnet.Model()
    e, expected = function(m.var(VALUES.shape, VALUES, VALUES)), function(VALUES)
    assert e.shape == expected.shape and m.solve()[e] == pytest.approx(expected)


def test_a_product_with_three_axes_keeps_their_labels():
    x = lpnet.Model().var(index=(["n", "s"], ["a", "b"], [7, 8]), name="x")
    use = pd.DataFrame([[2, 3]], ["wood"], ["a", "b"])
    assert repr((use @ x).loc["s", "wood", 8]) == "<Expression: 2 x[s,a,8] + 3 x[s,b,8]>"
    assert repr(({"b": 3, "a": 2} @ x).loc["s", 8]) == "<Expression: 2 x[s,a,8] + 3 x[s,b,8]>"
    assert repr((x @ {8: 5, 7: 1}).loc["n", "b"]) == "<Expression: x[n,b,7] + 5 x[n,b,8]>"
    assert (sp.csr_array(np.ones((5, 2))) @ x).shape == (2, 5, 2)
    with pytest.raises(ValueError, match="another order"):
        use[["b", "a"]] @ x


def test_a_tuple_that_labels_the_first_axis_is_one_key():
    flow = lpnet.Model().var(index=([(0, 1), (0, 2), (1, 2)], range(2)), name="f")
    assert repr(flow.loc[0, 1].sum()) == "<Expression: f[0,1,0] + f[0,1,1]>"
    assert repr(flow.loc[(0, 2), 1]) == "<Expression: f[0,2,1]>"
    assert repr(flow.loc[:, 1].loc[0, :].sum()) == "<Expression: f[0,1,1] + f[0,2,1]>"


def test_none_among_bounds_is_no_bound():
    m = lpnet.Model()
    x = m.var(index=["a", "b"], lb=[None, 1], ub={"b": None, "a": 2})
    assert x.lb.tolist() == [-np.inf, 1] and x.ub.tolist() == [2, np.inf]
    with pytest.raises(ValueError, match="NaN"):
        x.ub = [None, np.nan]


@pytest.mark.filterwarnings("error")
def test_variables_of_any_shapes_make_one_table():
    m = lpnet.Model()
    m.var(index=(["n"], ["a", "b"]), lb=1, ub=1, name="x")
    m.var(index=["a"], lb=2, ub=2, name="y")
    m.var(index=[("u", "v", 3)], lb=3, ub=3, name="z")
    table = m.solve().to_pandas(m.variables)
    keys = [("x", ("n", "a")), ("x", ("n", "b")), ("y", "a"), ("z", ("u", "v", 3))]
    assert table.index.tolist() == keys and table.tolist() == pytest.approx([1, 1, 2, 3])


@pytest.mark.parametrize(
    ("mistake", "error", "cure"),
    [
        (lambda m, x: m.remove("cap"), KeyError, r"members such as 'cap\[0\]'"),
        (lambda m, x: np.r_[x, x] <= 1, TypeError, "numpy.concatenate"),
        (lambda m, x: np.pad(x, 1), TypeError, "numpy.concatenate"),
        (lambda m, x: np.ones((2, 2, 2)) @ x, ValueError, r"\.sum\(axis\)"),
    ],
)
def test_a_refusal_names_the_cure(mistake, error, cure):
    m = lpnet.Model()
    x = m.var(2)
    m.add([x <= 1], "cap")
    with pytest.raises(error, match=cure):
        mistake(m, x)

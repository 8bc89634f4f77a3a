"""Mistakes are reported at their line, by name, and leave the model as it was."""

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet import Model

inf, nan = np.inf, np.nan

MISTAKES = [
    (lambda m, x: x * x, TypeError, "product of two variables"),
    (lambda m, x: x @ x, TypeError, "product of two variables"),
    (lambda m, x: 1 / x, TypeError, "division by a variable"),
    (lambda m, x: x / x, TypeError, "division by a variable"),
    (lambda m, x: x**2, TypeError, "power"),
    (lambda m, x: x / 0, ValueError, "divisor is zero"),
    (lambda m, x: x / [1, 0, 1], ValueError, "zero at index 1"),
    (lambda m, x: x + Model().var(3, name="y"), ValueError, "'y'.*another model"),
    (lambda m, x: x <= Model().var(), ValueError, "another model"),
    (lambda m, x: lpnet.stack([x, Model().var(3)]), ValueError, "another model"),
    (lambda m, x: m.add(Model().var() <= 1), ValueError, "another model"),
    (lambda m, x: m.minimize(Model().var()), ValueError, "another model"),
    (lambda m, x: x + nan, ValueError, "NaN"),
    (lambda m, x: x * [1, nan, 1], ValueError, "NaN at index 1"),
    (lambda m, x: x <= np.array([1, inf, nan]), ValueError, "right-hand side contains NaN"),
    (lambda m, x: x @ np.array([[1], [nan], [1]]), ValueError, r"NaN at index \(1, 0\)"),
    (lambda m, x: x @ sp.csr_array([[1], [nan], [1]]), ValueError, r"NaN at index \(1, 0\)"),
    (lambda m, x: sp.csr_array([[1, inf, 0]]) @ x, ValueError, "infinite"),
    (lambda m, x: x * inf, ValueError, "finite"),
    (lambda m, x: x + 10**400, ValueError, "too large"),
    (lambda m, x: x * 1j, TypeError, "real numbers"),
    (lambda m, x: sp.csr_array([[1j, 0, 0]]) @ x, TypeError, "real numbers"),
    (lambda m, x: x + "1", TypeError, "real numbers"),
    (lambda m, x: x <= [x[1], x[2], 0], TypeError, "holds expressions.*lpnet.stack"),
    (lambda m, x: x + np.array(list(x)), TypeError, "holds expressions.*lpnet.stack"),
    (lambda m, x: x <= None, TypeError, "real numbers"),
    (lambda m, x: x + np.ma.masked_equal([1, 2, 3], 2), ValueError, "masked"),
    (lambda m, x: x[0] * 1e200 * 1e200, ValueError, "coefficient overflows"),
    (lambda m, x: 1e308 * x + 1e308 * x, ValueError, "coefficient overflows"),
    (lambda m, x: np.full((2, 3), 1e200) @ (1e200 * x), ValueError, "coefficient overflows"),
    (lambda m, x: (x[[0, 0]] * [1e308, 1e308]).sum(), ValueError, "coefficient overflows"),
    (lambda m, x: x / 1e-320, ValueError, "overflows"),
    (lambda m, x: x + np.full(3, 1e308) + 1e308, ValueError, "constant overflows"),
    (lambda m, x: x - 1e308 <= 1e308, ValueError, "right-hand side overflows"),
    (lambda m, x: x == inf, ValueError, "never hold"),
    (lambda m, x: x <= [0, -inf, 0], ValueError, "-inf at index 1"),
    (lambda m, x: x >= inf, ValueError, "never hold"),
    (lambda m, x: x + np.ones(2), ValueError, r"\(3,\) and \(2,\)"),
    (lambda m, x: x == np.ones((3, 1)), ValueError, "larger than both"),
    (lambda m, x: x[:, None] * np.ones(3), ValueError, "larger than both"),
    (lambda m, x: np.ones((3, 2)) @ x, ValueError, r"\(3, 2\) @ \(3,\)"),
    (lambda m, x: x @ sp.eye_array(2, 3), ValueError, r"\(3,\) @ \(2, 3\)"),
    (lambda m, x: 2 @ x, ValueError, "use \\*"),
    (lambda m, x: sp.csr_matrix(np.eye(3)) * x, ValueError, "use @"),
    (lambda m, x: np.eye(3).dot(x), TypeError, "A @ x"),
    (lambda m, x: lpnet.concatenate([[1], [2]]), ValueError, "at least one expression"),
    (lambda m, x: x[3], IndexError, "'x'"),
    (lambda m, x: x.sum(1), ValueError, "axis 1"),
    (lambda m, x: x.reshape(2), ValueError, "reshape"),
    (lambda m, x: x.ravel("K"), ValueError, "order"),
    (lambda m, x: list(x[0]), TypeError, "scalar"),
    (lambda m, x: 0 <= x <= 1, TypeError, "truth value"),
    (lambda m, x: bool(x), TypeError, "truth value"),
    (lambda m, x: x < 1, TypeError, "strict"),
    (lambda m, x: np.ones(3) < x, TypeError, "strict"),
    (lambda m, x: x != 1, TypeError, "!="),
    (lambda m, x: m.add(True), TypeError, "neither side"),
    (lambda m, x: m.add(x), TypeError, "takes a constraint"),
    (lambda m, x: m.add(x <= 1, name="cap"), ValueError, "already has a constraint named 'cap'"),
    (lambda m, x: m.add(m.constraints["cap"], name="top"), ValueError, "already added"),
    (lambda m, x: m.maximize(x), ValueError, "scalar"),
    (lambda m, x: m.maximize(x[0] <= 1), TypeError, "objective"),
    (lambda m, x: m.var(name="x"), ValueError, "already has a variable named 'x'"),
    (lambda m, x: m.var(name=1), TypeError, "name"),
    (lambda m, x: m.var(-1), ValueError, "shape"),
    (lambda m, x: m.var(2.5), TypeError, "shape"),
    (lambda m, x: m.var(2, lb=[0, 2], ub=1, name="y"), ValueError, "'y' are crossed.*index 1"),
    (lambda m, x: m.var(ub=-1), ValueError, "crossed"),
    (lambda m, x: m.var(lb=inf), ValueError, r"lb is \+inf"),
    (lambda m, x: m.var(lb=None, ub=-inf), ValueError, "ub is -inf"),
    (lambda m, x: m.var(ub=nan), ValueError, "ub contains NaN"),
    (lambda m, x: m.var(2, ub=[1, 2, 3]), ValueError, r"ub has shape \(3,\)"),
    (lambda m, x: m.var(3, ub=x), TypeError, "add a constraint"),
    (lambda m, x: m.compile(big_m=-1), ValueError, "big_m"),
    (lambda m, x: m.solve(tol=0), ValueError, "tol"),
    (lambda m, x: x.value, lpnet.NoSolutionError, "not been solved"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("mistake", "error", "words"), MISTAKES)
def test_mistake(mistake, error, words):
    m = Model()
    x = m.var(3, name="x")
    m.add(x <= 1, name="cap")
    before = m._program()
    with pytest.raises(error, match=words):
        mistake(m, x)
    assert m._program() is before
    assert (list(m.variables), list(m.constraints)) == (["x"], ["cap"])


def test_huge_numbers_that_do_not_overflow_are_accepted():
    m = Model()
    x = m.var(2)
    m.add(1e308 * x[0] + 1e308 * x[1] - 1e308 * x[0] <= 1e308)
    m.add(np.array([1e-300, 1e300]) @ (x * [1e300, 1e-300]) <= 1)
    np.testing.assert_allclose(m._program().A, [[0, 1e308], [1, 1]])

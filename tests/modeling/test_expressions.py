"""Expressions against NumPy: the same operations on variables and on their values."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import lpnet
from lpnet import Model


def value(expression, point):
    return expression._form.evaluate(point)


def assert_same(model, expression, point, expected):
    """The expression evaluates to `expected`, and so do the rows that it assembles to."""
    assert expression.shape == np.shape(expected)
    atol = 1e-11 * max(1.0, np.abs(expected).max(initial=0))
    np.testing.assert_allclose(value(expression, point), expected, atol=atol)
    first = model._program().shape[0]
    model.add(expression == 0)
    program = model._program()
    rows = (program.A @ point - program.row_lower)[first:]
    np.testing.assert_allclose(rows, np.ravel(expected), atol=atol)


def random_key(rng, shape):
    def part(n):
        choices = [slice(None, None, -1), slice(1, None), slice(None), rng.random(n) < 0.7]
        if n:
            choices += [int(rng.integers(-n, n)), rng.integers(-n, n, 3).tolist()]
        return choices[rng.integers(len(choices))]

    keys = [None, (..., None), rng.random(shape) < 0.8]
    if shape:
        keys += [part(shape[0]), part(shape[0]), (..., part(shape[-1]))]
    return keys[rng.integers(len(keys))]


def random_step(rng, shape):
    """A function of (array, a second array of its shape, the module that joins)."""
    c, ndim, k = rng.normal(size=shape), len(shape), int(rng.integers(1, 4))
    key = random_key(rng, shape)
    axes = tuple(axis for axis in range(ndim) if rng.random() < 0.5)
    steps = [
        lambda e, f, lib: e + f,
        lambda e, f, lib: f - 2 * e,
        lambda e, f, lib: e + e,
        lambda e, f, lib: c - e,
        lambda e, f, lib: e + 1.5,
        lambda e, f, lib: c * e,
        lambda e, f, lib: -e / (1 + c * c),
        lambda e, f, lib: e - f.sum() / 3,
        lambda e, f, lib: e[key],
        lambda e, f, lib: e.T,
        lambda e, f, lib: e.ravel(),
        lambda e, f, lib: e.ravel(order="F").reshape(shape[::-1]),
        lambda e, f, lib: e.sum(axes, keepdims=k == 1),
        lambda e, f, lib: e - e.sum(axes, keepdims=True),
        lambda e, f, lib: lib.stack([e, f], axis=-1),
        lambda e, f, lib: lib.concatenate([e, c, 3 * f], axis=None),
    ]
    if ndim:
        steps += [lambda e, f, lib: lib.concatenate([f, e], axis=-1)]
    if ndim == 1:
        steps += [lambda e, f, lib: e[:, None] + f[None, :2]]
    if ndim in (1, 2):
        left, right = rng.normal(size=(k, shape[0])), rng.normal(size=(shape[-1], k))
        steps += 2 * [
            lambda e, f, lib: left @ e,
            lambda e, f, lib: e @ right,
            lambda e, f, lib: left[0] @ e,
            lambda e, f, lib: e @ right[:, 0],
            lambda e, f, lib: sp.csc_array(left * (left > 0)) @ e,
            lambda e, f, lib: e @ sp.csr_array(right * (right > 0)),
        ]
    return steps[rng.integers(len(steps))]


@pytest.mark.parametrize("seed", range(10))
def test_chains_of_operations_match_numpy(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        m = Model()
        x, point = m.var(12), rng.normal(size=12)
        start = rng.integers(12, size=[(), (4,), (3, 4), (5, 1), (2, 1, 3)][rng.integers(5)])
        expression, expected = x[start], point[start]
        for _ in range(rng.integers(1, 8)):
            if expected.size > 200:
                break
            step, other = random_step(rng, expected.shape), rng.integers(12, size=expected.shape)
            expression = step(expression, x[other], lpnet)
            expected = np.asarray(step(expected, point[other], np))
        assert_same(m, expression, point, expected)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.data(), hnp.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4))
def test_indexing_matches_numpy(data, shape):
    keys = hnp.basic_indices(shape, allow_newaxis=True)
    key = data.draw(keys | hnp.integer_array_indices(shape) if shape and all(shape) else keys)
    m = Model()
    x = m.var(shape)
    point = np.arange(1.0, x.size + 1)
    values, mixer = point.reshape(shape), np.tri(x.size)
    for function in (
        lambda a: a,
        lambda a: values * a + values,
        lambda a: (mixer @ a.ravel()).reshape(shape),
        lambda a: (sp.csr_array(mixer) @ a.ravel()).reshape(shape),
    ):
        assert_same(m, function(x)[key], point, np.asarray(function(values))[key])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": np.ndarray.tolist,
    "int": lambda a: a.astype(int),
    "unsigned": lambda a: a.astype(np.uint8),
    "float32": lambda a: a.astype(np.float32),
    "fortran": np.asfortranarray,
    "strided": lambda a: a.repeat(2, axis=1)[:, ::2],
    "read-only": read_only,
    "matrix": lambda a: a.view(np.matrix),
    **{
        f"{layout}_{kind}": getattr(sp, f"{layout}_{kind}")
        for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
        for kind in ("array", "matrix")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_array_works_on_either_side(form):
    plain = np.array([[1.0, 0, 2], [0, 3, 4]])
    given, full = FORMS[form](plain), FORMS[form](plain + 1)
    m = Model()
    X, point = m.var((2, 3)), np.arange(6.0) - 2
    for function in (
        lambda a, e: a @ e[0],
        lambda a, e: e[:, 0] @ a,
        lambda a, e: a @ e.T,
        lambda a, e: e.T @ a,
        lambda a, e: a + e,
        lambda a, e: e + a,
        lambda a, e: a - e,
        lambda a, e: e - a,
        lambda a, e: a * e,
        lambda a, e: e * a,
        lambda a, e: a * e[0, 1],
        lambda a, e: a + e[0, 1],
    ):
        assert_same(m, function(given, X), point, function(plain, point.reshape(2, 3)))
    assert_same(m, X / full, point, point.reshape(2, 3) / (plain + 1))
    for constraint in (given <= X, X >= given, given == X, X == given):  # noqa: SIM300
        np.testing.assert_array_equal(constraint.lower, plain)
    for constraint in (given >= X, X <= given, given >= X[0, 0]):  # noqa: SIM300
        np.testing.assert_array_equal(constraint.upper, plain)


def test_sparse_vectors_and_repeated_entries():
    m = Model()
    x, point = m.var(3), np.array([1.0, 10, 100])
    vector = sp.coo_array(np.array([2, 0, 3]))
    assert_same(m, vector @ x, point, 302.0)
    assert_same(m, x @ vector, point, 302.0)
    repeated = sp.csr_array(([1.0, 2, 4], [2, 0, 2], [0, 3]), shape=(1, 3))
    assert_same(m, repeated @ x, point, [502.0])
    assert repeated.indices.tolist() == [2, 0, 2]


def test_large_sparse_products():
    rng = np.random.default_rng(0)
    S = sp.random_array((200, 200), density=0.1, random_state=rng)
    m = Model()
    x, point = m.var(200), rng.normal(size=200)
    assert_same(m, S @ (S @ x + 1), point, S @ (S @ point + 1))


def test_numpy_functions_and_python_protocols():
    m = Model()
    X, point = m.var((2, 3)), np.arange(6.0)
    values = point.reshape(2, 3)
    for function in (
        np.sum,
        np.transpose,
        np.ravel,
        sum,
        lambda e: np.sum(e, axis=-1, keepdims=True),
        lambda e: np.reshape(e, (3, -1)),
        lambda e: np.dot([1, 2], e),
        lambda e: np.float32(2) * e + np.int8(1) + True,
        lambda e: np.array([e[0, 1], e[1, 2]]) @ np.array([2.0, 3.0]),
    ):
        assert_same(m, function(X), point, function(values))
    assert (len(X), np.shape(X), np.ndim(X), np.size(X)) == (2, (2, 3), 2, 6)
    assert {X: 1}[X] == 1


def test_in_place_operators_leave_the_operand_alone():
    m = Model()
    x, point = m.var(2), np.array([1.0, 2])
    e = x
    e += 1
    e *= 3
    assert value(e, point).tolist() == [6, 9]
    assert value(x, point).tolist() == [1, 2]


def test_sums_that_branch_from_a_long_sum_stay_apart():
    m = Model()
    x, point = m.var(50), np.arange(50.0)
    base = sum(x[:40])
    first, second, shifted = base + x[41], base + x[42], base + 1
    both = shifted + first
    values = [value(e, point) for e in (base, first, second, shifted, both)]
    assert values == [780, 821, 822, 781, 1602]


def test_reprs():
    m = Model()
    x, t = m.var((2, 5), ub=3, name="x"), m.var(lb=None, name="t")
    assert repr(x) == "<Variable 'x' of shape (2, 5): lb=0, ub=3>"
    assert repr(2 * x[1, 0] - t + x[1, 0] + 4) == "<Expression: 3 x[1, 0] - t + 4>"
    assert repr(-x[0]) == "<Expression of shape (5,): [-x[0, 0], -x[0, 1], -x[0, 2], ...]>"
    assert repr(x.sum()).endswith("x[1, 0] + ... (10 terms)>")
    assert repr(t - t) == "<Expression: 0>"
    assert repr(m.add(t + 1 <= 3, name="cap")) == "<Constraint 'cap': t <= 2>"
    assert repr(x[:, 0] >= [1, 2]) == "<Constraint: shape (2,) >= [1, 2]>"
    assert repr(m) == "<Model: minimize, 11 columns in 2 variables, 1 row in 1 constraint>"
    assert repr(m.variables) == "<variables: 'x', 't'>"

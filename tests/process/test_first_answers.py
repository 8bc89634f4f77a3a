"""Interpreted kernels give the answers of the compiled ones, and give up without a trace."""

import math
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet.core.compiling.interpreter import GivenUp, interpret, translation
from lpnet.core.jit import acquire, kernel

COLD = """
import math, pickle, sys
import lpnet.core.jit
from lpnet.core.compiling import background, dispatcher
background.request, dispatcher._PATIENCE = lambda *_: None, math.inf
from test_first_answers import answers
pickle.dump((answers(), sorted(name for name, _ in dispatcher.CALLED)), sys.stdout.buffer)
"""


def program(rows, density, seed):
    """With boxes, a free variable, inequalities, a repeated row and a dense column."""
    rng, n = np.random.default_rng(seed), 2 * rows
    A = rng.normal(size=(rows, n)) * (rng.random((rows, n)) < density)
    A[:, 0], A[1] = rng.normal(size=rows), 0
    A[1] = 2 * A[2]
    A, model = sp.csr_array(A), lpnet.Model()
    x = model.var(n, lb=np.append(-np.inf, np.zeros(n - 1)), ub=rng.choice([2, np.inf], n))
    b, half = A @ rng.random(n), rows // 2
    constraint = model.add(A[:half] @ x <= b[:half])
    model.add(A[half:] @ x == b[half:])
    return model.minimize(rng.random(n) @ x), x, constraint


def answers():
    found = []
    for rows, density in (12, 0.3), (160, 0.02), (110, 1.0):  # one kernel, sparse and dense
        model, x, constraint = program(rows, density, rows)
        result = model.solve()
        found.append((str(result.status), result[x], result.dual(constraint)[3:]))
    model, x, _ = program(12, 0.3, 0)
    found.append((str(model.maximize(x[0] + model.var()).solve().status),))
    model.add(x[1:].sum() <= -1)
    found.append((str(model.solve().status),))
    A = np.random.default_rng(0).normal(size=(30, 80))
    result = lpnet.basis_pursuit(A, A[:, :4].sum(axis=1))
    found.append((str(result.status), result.x))
    masses = np.abs(A[0, :21]) * (A[1, :21] > -1)  # some bins are empty
    for reg in None, 0.5, 0.003:  # the last takes Newton's steps, from the exact potentials
        result = lpnet.transport(masses / masses.sum(), None, A[:21, :18], reg=reg, tol=1e-11)
        found.append((str(result.status), np.array([result.cost]), result.plan @ A[2, :18]))
    return found


def test_a_first_run_compiles_nothing_and_has_the_same_answers(tmp_path):
    path = os.pathsep.join(str(Path(file).parent) for file in (__file__, lpnet.__path__[0]))
    variables = {"NUMBA_CACHE_DIR": str(tmp_path), "LPNET_BACKGROUND": "1", "PYTHONPATH": path}
    printed = subprocess.check_output([sys.executable, "-c", COLD], env=os.environ | variables)
    interpreted, compiled_kernels = pickle.loads(printed)
    assert not compiled_kernels
    statuses = [status for status, *_ in interpreted]
    assert statuses == [*["optimal"] * 3, "unbounded", "infeasible", *["optimal"] * 4]
    for (status, *first), (same, *later) in zip(interpreted, answers(), strict=True):
        assert status == same
        for ours, theirs in zip(first, later, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10)
            np.testing.assert_array_equal(ours == 0, theirs == 0)


@kernel
def count_down(values, by):
    for k in range(len(values)):
        values[k] -= by
    return values[0] / by


@kernel
def waits(flags):
    return acquire(flags, 0)


@kernel
def differs_in_python(flags, counts):
    counts[0] += ~flags[0]
    return math.log(counts[1]), np.uint64(counts[1] - 1)


@kernel
def swap_ends(records):
    first, last = records[0], records[-1]
    first.size, last.size = records[len(records) - 1].size, first.size
    records[0].used |= last.size > 0
    return records[len(records) - 1].size


def test_interpreted_arithmetic_is_the_machines():
    def given():
        return np.array([True]), np.array([3, 0])

    interpreted, compiled = given(), given()
    assert interpret(differs_in_python, interpreted, 10.0) == differs_in_python(*compiled)
    assert interpreted[1].tolist() == compiled[1].tolist()


def test_interpreted_records_are_one_object_under_every_subscript():
    records = np.array([(1.0, False), (5.0, False), (2.0, False)], [("size", "f8"), ("used", "?")])
    assert interpret(swap_ends, (records,), 10.0) == 1.0
    assert records.tolist() == [(2.0, True), (5.0, False), (1.0, False)]


def test_an_interpreted_kernel_writes_and_returns_as_a_compiled_one():
    table = np.full((3, 2), 5.0)
    returned = interpret(count_down, (table[:, 1], 2.0), 10.0)
    assert (returned, type(returned), table.tolist()) == (1.5, float, [[5, 3]] * 3)
    assert interpret(count_down, (np.ones(1), 0.0), 10.0) == np.inf


@pytest.mark.parametrize(
    ("values", "seconds"),
    [(np.array([5, 0], np.uint32), 10.0), (np.ones(2), 0.0), (np.ones(2, np.float32), 10.0)],
    ids=["overflow", "out of time", "single precision"],
)
def test_giving_up_leaves_the_arguments_alone(values, seconds):
    before = values.copy()
    with pytest.raises(GivenUp):
        interpret(count_down, (values, 1), seconds)
    np.testing.assert_array_equal(values, before)


def test_an_intrinsic_that_python_lacks_is_left_to_the_compiler():
    with pytest.raises(GivenUp):
        translation(waits)

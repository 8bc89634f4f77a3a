"""What `basis_pursuit` and `nnls` share: inputs, options, stopping and results."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lpnet
from lpnet.core.matrices import real_matrix

CASES = json.loads((Path(__file__).parent / "cases.json").read_text())
both = pytest.mark.parametrize("solve", [lpnet.basis_pursuit, lpnet.nnls])


@pytest.fixture
def system():
    rng = np.random.default_rng(0)
    return rng.integers(0, 9, (12, 30)).astype(float), rng.integers(1, 9, 12).astype(float)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    res = (lpnet.basis_pursuit if case["kind"] == "bp" else lpnet.nnls)(**case["input"])
    assert res.status == case["expect"]["status"] and res.check().ok
    if res.status == "optimal":
        assert res.objective == pytest.approx(case["expect"]["objective"], rel=1e-12)


@both
def test_every_layout_gives_the_same_answer(solve, system):
    A, b = system
    frozen, frozen_sparse = A.copy(), sp.csc_array(A)
    frozen.flags.writeable = frozen_sparse.data.flags.writeable = False
    layouts = [frozen, frozen_sparse, np.asfortranarray(A), np.repeat(A, 2, axis=1)[:, ::2]]
    layouts += [A.astype(np.int8), A.astype(np.float32), A.tolist()]
    layouts += [
        sp.csr_matrix(A, dtype=int).asformat(f) for f in ("coo", "lil", "dok", "dia", "bsr")
    ]
    for layout in layouts:
        np.testing.assert_allclose(solve(layout, b[:, None]).x, solve(A, b).x, atol=1e-9)


@both
@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sp.csc_array])
def test_results_own_their_data_and_survive_copying(solve, form, system):
    A, b = form(system[0]), system[1].copy()
    res = solve(A, b)
    assert not (system[0] != A).any() and (b == system[1]).all()
    A *= 2
    b[:], res.x[:] = 0, -1
    for twin in (res, copy.deepcopy(res), pickle.loads(pickle.dumps(res))):
        assert twin.check().ok and twin.x.tolist() == solve(form(system[0]), system[1]).x.tolist()


@pytest.mark.parametrize("dtype", [np.int8, float])
def test_repeated_entries_are_summed_and_the_callers_are_left_alone(dtype):
    A = sp.csc_array((np.array([100, 0, 100], dtype), [1, 0, 1], [0, 3]), shape=(2, 1))
    tidy = real_matrix(A, "A", copy=False)
    assert (tidy.data.tolist(), A.data.tolist()) == ([200], [100, 0, 100])


@both
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 0}, "iteration_limit"),
        ({"max_iter": 1}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda progress: True}, "interrupted"),
    ],
)
def test_a_stopped_solve_keeps_a_point_and_says_so(solve, options, status, system):
    with pytest.warns(lpnet.ConvergenceWarning):
        res = solve(*system, **options)
    assert res.status == status and res.x.shape == (30,)
    assert max(res.residuals) > 1e-8 and not res.check().ok


@both
@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"A": [[1, np.nan], [0, 1]]}, ValueError, r"A contains NaN at index \(0, 1\)"),
        ({"A": sp.csr_array([[1, np.inf], [0, 1]])}, ValueError, r"infinite at index \(0, 1\)"),
        ({"A": [["a", "b"], ["c", "d"]]}, TypeError, "real numbers"),
        ({"A": [1, 2]}, ValueError, "two axes"),
        ({"A": LinearOperator((2, 2), lambda v: v)}, TypeError, "without rmatvec"),
        ({"A": LinearOperator((2, 2), np.sign, lambda v: v * np.nan)}, ValueError, "rmatvec.*NaN"),
        ({"b": [1, 2, 3]}, ValueError, "each row of A"),
        ({"b": np.eye(2)}, ValueError, r"has shape \(2, 2\)"),
        ({"backend": "flow"}, ValueError, "no backend 'flow'"),
        ({"method": "sinkhorn"}, ValueError, "no method 'sinkhorn'"),
        ({"reg": 0.1}, ValueError, "does not take reg"),
        ({"big_m": 10}, ValueError, "does not take big_m"),
        ({"warm_start": np.ones(3)}, ValueError, "warm_start"),
        ({"tol": 0}, ValueError, "tol"),
    ],
)
def test_bad_input_is_named(solve, changes, error, words):
    with pytest.raises(error, match=words):
        solve(**{"A": np.eye(2), "b": [1, 1]} | changes)


def test_nnls_refuses_complex_data_and_warm_starts():
    with pytest.raises(TypeError, match="real numbers"):
        lpnet.nnls(1j * np.eye(2), [1, 1])
    with pytest.raises(ValueError, match="does not take warm_start"):
        lpnet.nnls(np.eye(2), [1, 1], warm_start=np.ones(2))


@pytest.mark.parametrize(
    ("shape", "spikes", "options", "names"),
    [
        ((40, 120), 3, {}, ("pursuit", "greedy")),
        ((60, 30), 20, {}, ("pursuit", "least-squares")),
        ((40, 120), 60, {}, ("dln", "gauss-newton")),
        ((40, 120), 3, {"backend": "dln"}, ("dln", "gauss-newton")),
        ((60, 30), 20, {"method": "gauss-newton"}, ("dln", "gauss-newton")),
    ],
)
def test_pursuit_names_what_found_the_answer(shape, spikes, options, names, capsys):
    A = np.random.default_rng(0).standard_normal(shape)
    res = lpnet.basis_pursuit(A, A[:, :spikes].sum(axis=1), verbose=True, **options)
    assert (res.status, res.backend, res.method) == ("optimal", *names)
    assert ("λ =" in capsys.readouterr().out) == (names[0] == "dln")


@pytest.mark.parametrize(
    ("shape", "form", "method"),
    [
        ((20, 10), np.asarray, "active-set"),
        ((2000, 100), np.asarray, "coordinate-descent"),
        ((2000, 100), aslinearoperator, "projected-newton"),
    ],
)
def test_nnls_names_what_found_the_answer(shape, form, method):
    rng = np.random.default_rng(0)
    res = lpnet.nnls(form(rng.standard_normal(shape)), rng.standard_normal(shape[0]))
    assert (res.status, res.backend, res.method) == ("optimal", "nnls", method)

import inspect

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import aslinearoperator

from lpnet import ConvergenceWarning, linprog
from lpnet.interop import scipy_linprog

SIDES = "ineqlin", "eqlin", "lower", "upper"


def problem(seed=0):
    rng = np.random.default_rng(seed)
    A_ub, A_eq, x = rng.normal(size=(6, 9)), rng.normal(size=(3, 9)), rng.random(9)
    return {
        "c": rng.normal(size=9),
        "A_ub": A_ub,
        "b_ub": A_ub @ x + rng.random(6),
        "A_eq": A_eq,
        "b_eq": A_eq @ x,
        "bounds": [(None, None), (x[1], x[1]), (-1, None)] + [(0, 1)] * 6,
    }


@pytest.fixture
def solves(monkeypatch):
    """The program and the settings of each solve."""
    calls, solve = [], scipy_linprog.solve_program
    monkeypatch.setattr(scipy_linprog, "solve_program", lambda *a: calls.append(a) or solve(*a))
    return calls


def test_the_signature_is_scipys():
    def shape(function):
        return [
            (p.name, p.default, p.kind) for p in inspect.signature(function).parameters.values()
        ]

    assert shape(linprog) == shape(scipy.optimize.linprog)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ub", [np.asfortranarray, sp.coo_matrix, np.ndarray.tolist])
@pytest.mark.parametrize("eq", [np.array, sp.csr_array])
def test_every_field_agrees_with_scipy(seed, ub, eq):
    data = problem(seed)
    theirs = scipy.optimize.linprog(**data)
    ours = linprog(**data | {"A_ub": ub(data["A_ub"]), "A_eq": eq(data["A_eq"])})
    assert isinstance(ours, scipy.optimize.OptimizeResult) and "marginals" in repr(ours)
    for name in ("status", "success", "x", "fun", "slack", "con"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-8, err_msg=name)
    for side in SIDES:
        for name in ("residual", "marginals"):
            np.testing.assert_allclose(ours[side][name], theirs[side][name], atol=1e-8)


@pytest.mark.parametrize(
    ("data", "status"),
    [
        ({"c": [1], "A_ub": [[1]], "b_ub": [-1]}, 2),
        ({"c": [1, 1], "bounds": [(0, 1), (2, 1)]}, 2),
        ({"c": [1], "bounds": (np.inf, None)}, 2),
        ({"c": [-1]}, 3),
    ],
)
def test_without_a_point_the_fields_are_none(data, status):
    res = linprog(**data)
    assert (res.status, res.success) == (status, False)
    assert res.x is res.fun is res.slack is res.con is None
    assert all(res[side].marginals is res[side].residual is None for side in SIDES)


@pytest.mark.parametrize("method", ["HiGHS", "highs-ipm", "simplex", "interior-point"])
def test_every_method_is_lpnet(method, solves):
    assert linprog(**problem(), method=method).success
    assert solves[0][1].backend == "auto"


@pytest.mark.parametrize("kind", ["ub", "eq"])
def test_a_dense_matrix_is_neither_copied_nor_changed(kind, solves):
    data = problem()
    A, b = data[f"A_{kind}"], data[f"b_{kind}"]
    before = A.copy()
    assert linprog(data["c"], bounds=(0, 1), **{f"A_{kind}": A, f"b_{kind}": b}).success
    assert solves[0][0].A is A and (before == A).all()


def test_two_dense_matrices_stay_dense_even_if_read_only(solves):
    data = problem()
    for name in ("c", "A_ub", "b_ub", "A_eq", "b_eq"):
        data[name].flags.writeable = False
    assert linprog(**data).success and isinstance(solves[0][0].A, np.ndarray)


@pytest.mark.parametrize("options", [{"maxiter": 2}, {"time_limit": 0}])
def test_limits_give_status_one_and_the_best_point(options):
    with pytest.warns(ConvergenceWarning):
        res = linprog(**problem(), options=options)
    assert (res.status, res.success) == (1, False) and "limit" in res.message
    assert res.fun == pytest.approx(problem()["c"] @ res.x)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("options", "tol"),
    [
        ({"tol": 1e-4}, 1e-4),
        ({"primal_feasibility_tolerance": 1e-10}, 1e-10),
        ({"primal_feasibility_tolerance": 1e-3}, 1e-8),
        ({"presolve": False, "maxiter": None}, 1e-8),
    ],
)
def test_tolerances(options, tol, solves):
    linprog(**problem(), options=options)
    assert solves[0][1].tol == tol


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"options": {"spam": 1}}, "Unrecognized options detected: {'spam': 1}"),
        ({"options": {"maxiter": -1}}, "'maxiter' is ignored"),
        ({"options": {"dual_feasibility_tolerance": "x"}}, "tolerance' is ignored"),
        ({"x0": np.zeros(9)}, "x0 is ignored"),
    ],
)
def test_warnings_point_at_the_caller(extra, message):
    with pytest.warns(OptimizeWarning, match=message) as caught:
        assert linprog(**problem(), **extra).success
    assert caught[0].filename == __file__


def test_a_callback_sees_each_step_and_then_the_answer():
    seen = []
    res = linprog(**problem(), callback=lambda state: seen.append(state) or True)
    assert res.success and [state.complete for state in seen] == [False] * (len(seen) - 1) + [True]
    assert seen[-2].nit == res.nit and seen[-1].fun == res.fun


def test_integrality_of_zeros_is_continuous():
    assert linprog([-1], [[2]], [1], integrality=[0]).x == pytest.approx([0.5])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"integrality": 1}, ValueError, "integer variables"),
        ({"integrality": [0] * 8 + [2], "method": "simplex"}, ValueError, "integer variables"),
        ({"method": "best"}, ValueError, "Unknown solver 'best'"),
        ({"c": []}, ValueError, "c must have at least one"),
        ({"c": np.ones((3, 3))}, ValueError, "c must be a 1-D"),
        ({"c": [1j] * 9}, TypeError, "c must hold real"),
        ({"b_ub": None}, ValueError, "b_ub must have an entry for each of the 6"),
        ({"b_eq": [0, np.nan, 0]}, ValueError, "b_eq contains NaN at index 1"),
        ({"A_eq": np.ones((3, 8))}, ValueError, "A_eq must have a column"),
        ({"A_eq": sp.csr_array(np.full((3, 9), np.inf))}, ValueError, "A_eq must be finite"),
        ({"A_eq": aslinearoperator(np.ones((3, 9)))}, TypeError, "LinearOperator"),
        ({"bounds": np.zeros((2, 9))}, ValueError, "bounds must be one"),
        ({"bounds": np.array([0, 1j])}, TypeError, "complex"),
        ({"options": ["disp"]}, TypeError, "options must be a dict"),
        ({"callback": 3}, TypeError, "callback must be"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        linprog(**problem() | change)

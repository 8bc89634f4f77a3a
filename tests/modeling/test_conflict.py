import csv

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import lpnet


def test_members_carry_the_users_names_and_indices():
    m = lpnet.Model()
    x = m.var((2, 2), ub=3, name="ship")
    m.add(x.sum() <= 100, name="fleet")
    m.add(x.sum(axis=1) >= [1, 7], name="demand")
    conflict = m.solve().conflict()
    assert [str(member) for member in conflict] == [
        "constraint demand[1]",
        "upper bound of ship[1, 0]",
        "upper bound of ship[1, 1]",
    ]
    assert conflict[1] == ("upper bound", "ship", (1, 0))


def test_only_an_infeasible_model_has_one():
    m = lpnet.Model()
    m.add(m.var() >= 1)
    with pytest.raises(ValueError, match="status is optimal"):
        m.solve().conflict()


def test_a_norms_helpers_never_show():
    m = lpnet.Model()
    x = m.var(2, lb=[-1, -np.inf], name="x")
    m.add(x[0] <= 50, name="idle")
    m.add(lpnet.norm1(x - 1) <= 1, name="near")
    m.add(x.sum() >= 4, name="far")
    assert [member.name for member in m.solve().conflict()] == ["near", "far", "x"]


@pytest.mark.parametrize("seed", range(12))
def test_the_set_is_infeasible_and_no_member_can_be_dropped(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.integers(-3, 4, (14, 5)) * 1.0, rng.integers(-9, 2, 14) * 1.0
    m = lpnet.Model()
    m.add((sp.csr_array(A) if seed % 2 else A) @ m.var(5, -2, 2) <= b)

    def feasible(members):
        def of(kind, count):
            return np.isin(np.arange(count), [r.entry[0] for r in members if r.kind == kind])

        bounds = Bounds(
            np.where(of("lower bound", 5), -2, -np.inf), np.where(of("upper bound", 5), 2, np.inf)
        )
        rows = LinearConstraint(A, ub=np.where(of("constraint", 14), b, np.inf))
        return milp(np.zeros(5), constraints=rows, bounds=bounds).success

    conflict = m.solve().conflict()
    assert not feasible(conflict)
    assert all(feasible(set(conflict) - {member}) for member in conflict)


def test_infeasible_netlib_is_proved_in_the_files_units(data):
    with open(data / "netlib-infeasible" / "status.csv") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    for name in names:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("warnings.warn", lambda *a, **k: None)  # greenbea has two sets of bounds
            model = lpnet.read(data / "netlib-infeasible" / f"{name}.mps.gz")
        res, lp = model.solve(), model._program()
        if name == "cplex2" and res.status == "optimal":  # it misses feasibility by only 6e-10
            continue
        assert res.status == "infeasible", name
        y = res.ray
        combined = lp.A.T @ y
        combined[np.abs(combined) <= 1e-11 * (abs(lp.A).T @ np.abs(y))] = 0
        most = combined @ np.where(combined > 0, lp.upper, np.where(combined < 0, lp.lower, 0))
        assert y @ np.where(y > 0, lp.row_lower, np.where(y < 0, lp.row_upper, 0)) > most, name

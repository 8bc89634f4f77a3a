"""The duals of Netlib's infeasible programs are unbounded, or else infeasible too."""

import csv

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet


def dual(lp):
    """Maximise gain · y over y ≥ 0, one multiplier for each finite bound, with A y = c."""
    sides = (
        (lp.A.T.tocsc(), lp.row_lower, lp.row_upper),
        (sp.eye_array(len(lp.c), format="csc"), lp.lower, lp.upper),
    )
    parts = [
        (sign * M[:, np.isfinite(bound)], sign * bound[np.isfinite(bound)])
        for M, lower, upper in sides
        for sign, bound in ((1, lower), (-1, upper))
    ]
    return sp.hstack([M for M, _ in parts], format="csr"), np.concatenate([b for _, b in parts])


@pytest.mark.filterwarnings("ignore::UserWarning")  # greenbea has two sets of bounds
def test_each_dual_ends_with_a_ray(data):
    with open(data / "netlib-infeasible" / "status.csv") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    for name in names:
        lp = lpnet.read(data / "netlib-infeasible" / f"{name}.mps.gz")._program()
        A, gain = dual(lp)
        m = lpnet.Model()
        y = m.var(len(gain))
        m.add(A @ y == lp.c)
        res = m.maximize(gain @ y).solve()
        if name == "cplex2" and res.status == "optimal":  # its primal is feasible within tol
            continue
        assert res.status in ("unbounded", "infeasible"), name
        ray = res.ray
        if res.status == "unbounded":
            assert ray.min() >= 0 and gain @ ray > 0, name
            assert np.all(np.abs(A @ ray) <= 1e-11 * (abs(A) @ ray)), name
        else:
            assert lp.c @ ray > 0 and np.all(A.T @ ray <= 1e-11 * (abs(A.T) @ np.abs(ray))), name

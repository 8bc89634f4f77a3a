"""Every cost, backend and method gives POT's plan."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import transport_reference as ref
from numpy.testing import assert_allclose

import lpnet

CASES = json.loads(Path(__file__).with_name("cases.json").read_text(encoding="utf-8"))
SCALINGS = [{}, {"backend": "entropic", "method": "sinkhorn"}, {"backend": "dln"}]
both = pytest.mark.parametrize("reg", [None, 0.1])


@pytest.mark.parametrize("backend", ["auto", "dln"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reported_kinds_of_fault(case, backend):
    given, expect = case["input"], case["expect"]
    data = [np.array(given[key], float).astype(given.get("dtype", float)) for key in "abC"]
    if "error" in expect:
        with pytest.raises(ValueError, match="(?i)" + "|".join(expect["error"])):
            lpnet.transport(*data, backend=backend)
        return
    res = lpnet.transport(*data, reg=given.get("reg"), backend=backend)
    assert res.status == expect["status"] and res.check().ok
    if "objective" in expect:
        assert_allclose(res.cost, expect["objective"], rtol=1e-6)


@pytest.mark.parametrize("empty", [0, 0.25])
@pytest.mark.parametrize("backend", ["auto", "entropic", "flow", "dln"])
@pytest.mark.parametrize("kind", ref.KINDS)
def test_exact_plans(kind, backend, empty):
    a, b, cost, C = ref.problem(kind, empty=empty)
    res, plan = lpnet.transport(a, b, cost, backend=backend), ref.emd(a, b, C)
    ref.assert_exact(res, a, b, C, 1e-7 if backend == "dln" else 1e-9)
    assert res.backend == ("dln" if backend == "dln" else "flow")
    assert_allclose(res.cost, ref.paid(plan, C), rtol=1e-7 if backend == "dln" else 1e-9)
    if kind != "grid":  # where many plans tie
        assert_allclose(res.plan, plan, atol=1e-7)


@pytest.mark.parametrize("empty", [0, 0.25])
@pytest.mark.parametrize("options", SCALINGS, ids=str)
@pytest.mark.parametrize("kind", ref.KINDS)
def test_entropic_plans(kind, options, empty):
    a, b, cost, C = ref.problem(kind, empty=empty)
    reg = 0.5 if kind == "grid" else 0.05
    res = lpnet.transport(a, b, cost, reg=reg, **options)
    ref.assert_entropic(res, a, b, C, reg)
    assert_allclose(res.plan, ref.sinkhorn(a, b, C, reg), atol=1e-8)
    assert res.method == (
        "gauss-newton" if res.backend == "dln" else options.get("method", "newton")
    )


@pytest.mark.parametrize("kind", ref.KINDS)
def test_pairs_outside_the_shortlist_are_priced(kind):
    a, b, cost, C = ref.problem(kind, 330, 410, empty=0.1)
    res = lpnet.transport(a, b, cost)
    ref.assert_exact(res, a, b, C)
    assert_allclose(res.cost, ref.paid(ref.emd(a, b, C), C), rtol=1e-9)
    assert res.sparse_plan.nnz < sum(C.shape)


@pytest.mark.parametrize("n", [20, 260])
@pytest.mark.parametrize("values", [1, 3])
def test_ties_end(n, values):
    a, C = np.full(n, 1 / n), 0.1 * np.random.default_rng(0).integers(1, 1 + values, (n, n))
    ref.assert_exact(lpnet.transport(a, a, C), a, a, C)


@both
@pytest.mark.parametrize("kind", ["dense", "cloud"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (3, 900), (900, 3)])
def test_thin_problems(shape, kind, reg):
    a, b, cost, C = ref.problem(kind, *shape)
    ref.assert_solved(lpnet.transport(a, b, cost, reg=reg), a, b, C, reg)


@both
@pytest.mark.parametrize("backend", ["auto", "dln"])
@pytest.mark.parametrize("mass, price", [(1e-15, 1), (1e15, 1), (1, 1e-15), (1e-15, 1e15)])
def test_units_do_not_matter(mass, price, backend, reg):
    a, b, _, C = ref.problem()
    res = lpnet.transport(mass * a, mass * b, price * C, reg=reg and reg * price, backend=backend)
    plan = ref.sinkhorn(a, b, C, reg) if reg else ref.emd(a, b, C)
    assert_allclose(res.plan / mass, plan, atol=1e-8)
    assert res.check().ok


@pytest.mark.parametrize("tol", [1e-3, 1e-12])
@pytest.mark.parametrize("options", SCALINGS, ids=str)
def test_tol_bounds_the_marginals_relative_to_the_mass(options, tol):
    a, b, _, C = ref.problem()
    res = lpnet.transport(500 * a, 500 * b, C, reg=0.05, tol=tol, **options)
    error = ref.missed(res.plan, 500 * a, 500 * b)
    assert error <= tol and res.residuals.primal == pytest.approx(error, abs=1e-14)


@both
def test_missing_masses_are_uniform(reg):
    a, b, _, C = ref.problem()
    for given, expected in [
        ((None, None), (np.full(12, 1 / 12), np.full(17, 1 / 17))),
        ((5 * a, None), (5 * a, np.full(17, 5 / 17))),
        ((None, 5 * b), (np.full(12, 5 / 12), 5 * b)),
    ]:
        ref.assert_solved(lpnet.transport(*given, C, reg=reg), *expected, C, reg)


@both
def test_b_is_scaled_to_a_total_that_differs_by_rounding(reg):
    a, b, _, C = ref.problem()
    res = lpnet.transport(a, b * (1 + 9e-7), C, reg=reg)
    ref.assert_solved(res, a, b, C, reg)
    assert res.residuals.primal <= 1e-8


@both
def test_no_mass_at_all(reg):
    res = lpnet.transport([0, 0], [0, 0, 0], np.ones((2, 3)), reg=reg)
    assert res.status == "optimal" and res.cost == res.objective == res.sparse_plan.nnz == 0
    assert not res.plan.any() and not res.apply([1, 2, 3]).any() and res.check().ok


@pytest.mark.parametrize("options", [{}, {"reg": 0.1}, {"backend": "dln"}], ids=str)
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("n", [12, 300])
def test_bans_that_leave_no_plan_give_a_ray(n, sparse, options):
    a, b, _, C = ref.problem(n=n, m=n, empty=0.2)
    C[: 2 * n // 3, n // 4 :] = np.inf
    allowed = np.isfinite(C)
    cost = sp.csr_array(np.where(allowed, C, 0)) if sparse else C
    res = lpnet.transport(a, b, cost, **options)
    assert res.status == "infeasible" and res.check().ok
    f, g = res.ray[:n], res.ray[n:]
    assert (f[:, None] + g)[allowed].max() <= 0 < a @ f + b @ g
    for name in ("cost", "objective", "plan", "sparse_plan", "potentials"):
        with pytest.raises(lpnet.NoSolutionError):
            getattr(res, name)
    with pytest.raises(lpnet.NoSolutionError):
        res.apply(b)


@pytest.mark.parametrize("kind", ["dense", "cloud", "grid"])
def test_a_tiny_reg_converges(kind):
    a, b, cost, C = ref.problem(kind, 300, 350)
    reg = 1e-5 * C.max()
    res = lpnet.transport(a, b, cost, reg=reg)
    ref.assert_entropic(res, a, b, C, reg)
    assert -1e-7 * C.max() < res.cost - ref.paid(ref.emd(a, b, C), C) < reg * np.log(350)


def _images(data, kind, *numbers):
    paths = (data / "dotmark" / kind / f"data32_{number}.csv" for number in numbers)
    images = [np.loadtxt(path, delimiter=",") for path in paths]
    return [image / image.sum() for image in images]


@pytest.mark.parametrize("dense", [False, True])
def test_dotmark_optima(data, dense):
    lines = (data / "dotmark" / "optima.csv").read_text(encoding="utf-8").splitlines()
    rows = [row for row in csv.DictReader(lines) if row["resolution"] == "32"]
    cost = ref.grid_matrix((32, 32)) if dense else lpnet.Grid((32, 32))
    assert len(rows) == 20
    for row in rows:
        a, b = _images(data, row["class"], row["source"], row["target"])
        res = lpnet.transport(a.ravel(), b.ravel(), cost)
        assert res.cost == pytest.approx(float(row["cost"]), rel=1e-9), row


@pytest.mark.parametrize("kind", ["CauchyDensity", "MicroscopyImages", "Shapes", "WhiteNoise"])
def test_dotmark_converges_at_a_tiny_reg(data, kind):
    a, b = (image.ravel() for image in _images(data, kind, 1003, 1004))
    C = ref.grid_matrix((32, 32)) / (2 * 31**2)
    ref.assert_entropic(lpnet.transport(a, b, C, reg=1e-5), a, b, C, 1e-5)

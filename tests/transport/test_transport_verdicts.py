"""The optimality test and `check()` accept right answers and refuse wrong ones."""

from dataclasses import replace

import numpy as np
import ot
import pytest
import transport_reference as ref

import lpnet
from lpnet.backends.transport.problem import Plan
from lpnet.core.protocol import Certificate
from lpnet.core.status import Status
from lpnet.costs.cost import Pairs


def _moves(plan):
    return Pairs(*np.nonzero(plan), plan[plan != 0])


def _wrong(fault):
    """A result whose answer has been spoilt."""
    a, b, _, C = ref.problem("banned" if fault == "banned" else "dense")
    res = lpnet.transport(a, b, C, reg=0.1 if fault in ("shifted", "other reg") else None)
    (f, g), plan, independent = res.potentials, res.plan, np.outer(a, b)
    points = {
        "dearer": Plan(f, g, _moves(0.999 * plan + 0.001 * independent)),
        "short": Plan(f, g, _moves(0.9999 * plan)),
        "banned": Plan(f, g, _moves(independent)),
        "no gap": Plan(np.full(12, ref.paid(independent, C)), 0 * g, _moves(independent)),
        "shifted": Plan(f + 1e-4 * (np.arange(12) == 3), g),
        "other reg": Plan(*lpnet.transport(a, b, C, reg=0.11).potentials),
    }
    res._outcome = replace(res._outcome, point=points[fault])
    return res


@pytest.mark.parametrize("fault", ["dearer", "short", "banned", "no gap", "shifted", "other reg"])
def test_wrong_answers_are_refused(fault):
    res = _wrong(fault)
    with np.errstate(all="ignore"):
        assert not np.max(res._problem.residuals(res._outcome.point)) <= 1e-6
    assert not res.check().ok and "FAILED" in str(res.check())


@pytest.mark.parametrize("reg", [None, 0.3])
@pytest.mark.parametrize("kind", ref.KINDS)
def test_right_answers_pass(kind, reg):
    a, b, cost, C = ref.problem(kind, empty=0.2)
    check = lpnet.transport(7 * a, 7 * b, cost, reg=reg).check()
    plan = 7 * (ref.sinkhorn(a, b, C, reg) if reg else ref.emd(a, b, C))
    assert check.ok and ("Sinkhorn" if reg else "emd") in check.reference
    value = ref.paid(plan, C) + (reg or 0) * ref.entropy(plan)
    assert check.reference_objective == pytest.approx(value, rel=1e-6)
    assert max(check.objective_error, check.feasibility_error) < 1e-6


@pytest.mark.parametrize("shift", [0, -0.5, -1000])
def test_an_optimum_of_zero_or_less_passes(shift):
    a = ref.problem()[0]
    res = lpnet.transport(a, a, ref.grid_matrix((12,)) + shift)
    assert res.cost == pytest.approx(shift) and res.check().ok


def test_a_plan_that_needs_a_huge_cost_passes():
    res = lpnet.transport([0.6, 0.4], [0.5, 0.5], [[1, 1e12], [2, 3]])
    assert res.cost == pytest.approx(1e11 + 1.7, rel=1e-9)
    assert res.check().ok


@pytest.mark.parametrize("other_reg, missing", [(0.11, False), (0.1, True)])
def test_listed_moves_must_be_those_of_the_potentials(other_reg, missing):
    a, b, _, C = ref.problem()
    res = lpnet.transport(a, b, C, reg=0.1)
    plan = lpnet.transport(a, b, C, reg=other_reg).plan
    plan[0] *= not missing
    assert res._problem.residuals(Plan(*res.potentials, _moves(res.plan))).dual < 1e-12
    assert res._problem.residuals(Plan(*res.potentials, _moves(plan))).dual > 1e-3


def test_false_proofs_are_refused():
    res = lpnet.transport([0.5, 0.5], [0.6, 0.4], [[1, np.inf], [1, 2]])
    for ray in ([1, 0, -1, 0], [1, 1, -1, 0], [0, 0, 0, 0]):
        assert not res._problem.accepts(Certificate(Status.INFEASIBLE, np.array(ray, float)), 1e-8)
    res._outcome = replace(res._outcome, status=Status.INFEASIBLE, point=None)
    assert not res.check().ok


def test_a_peer_that_fails_is_no_agreement(monkeypatch):
    a, b, _, C = ref.problem()
    monkeypatch.setattr(ot, "sinkhorn", lambda *args, **options: np.full(C.shape, np.nan))
    check = lpnet.transport(a, b, C, reg=0.1).check()
    assert not check.ok and "failed" in check.reference

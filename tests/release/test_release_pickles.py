"""What a release pickled loads with its values, checks, warm-starts and can be worked on.

The folder format-3 has the ready-made problems' pickles in that format, which no release wrote.
"""

import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from release_record import RELEASES, differences, names_in, pickles, recorded, seen, seen_together

import lpnet

PICKLES = [
    (f"{release.name}-{name}", name, stream, values[name.removesuffix(".used")])
    for release in sorted(path.parent for path in Path(__file__).parent.glob("*/pickles.zip"))
    for values in [recorded(release, "values")]
    for name, stream in pickles(release).items()
]


def each(*prefixes, having="shows"):
    """Run a test on the pickles whose names start so, and whose records have that key."""
    chosen = [
        pytest.param(stream, record, id=label)
        for label, name, stream, record in PICKLES
        if name.startswith(prefixes or "") and (having in record or having in record["shows"])
    ]
    assert chosen
    return pytest.mark.parametrize(("stream", "record"), chosen)


def assert_solved_as_recorded(res, record):
    assert res.status == record["status"]
    if res.status == "optimal":
        assert res.objective == pytest.approx(record["objective"], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_pickles_name_every_class_that_the_release_can_store(release):
    named = set().union(*map(names_in, pickles(release).values()))
    assert named == set(recorded(release, "names")["pickled"])


@each()
def test_it_loads_with_its_values_and_can_be_pickled_again(stream, record):
    case = pickle.loads(stream)
    twin = pickle.loads(pickle.dumps(case))
    for loaded in (case, twin):
        assert list(differences(record["shows"], seen_together(loaded), 1e-11)) == []
        assert all(repr(item) for item in loaded.values())


@each(having="check")
def test_a_result_checks(stream, record):
    assert pickle.loads(stream)["result"].check().ok == record["check"]


@each("model", having="result")
def test_a_result_warm_starts_its_model(stream, record):
    case = pickle.loads(stream)
    res = case["model"].solve(**case["options"], warm_start=case["result"])
    assert_solved_as_recorded(res, record)


@each("transport", "flow")
def test_a_result_warm_starts_its_problem(stream, record):
    case = pickle.loads(stream)
    name, given, options = case["call"]
    res = getattr(lpnet, name)(*given, **options, warm_start=case["result"])
    assert_solved_as_recorded(res, record)


@each("model-sparse.used", "transport-many-targets")
def test_a_warm_start_saves_steps(stream, record):
    case = pickle.loads(stream)
    name, given, options = case.get("call", (None, (), {}))
    solve = getattr(lpnet, name) if name else case["model"].solve
    warm, cold = (solve(*given, **options, warm_start=start) for start in (case["result"], None))
    assert warm.iterations < cold.iterations


@each("transport", "barycenter", "pairwise", "flow", "basis_pursuit", "nnls")
def test_the_stored_arguments_and_costs_give_the_same_answer(stream, record):
    name, given, options = pickle.loads(stream)["call"]
    assert_solved_as_recorded(getattr(lpnet, name)(*given, **options), record)


@each("linprog")
def test_linprog_gives_the_same_fields(stream, record):
    _, given, options = pickle.loads(stream)["call"]
    old, new = record["shows"]["result"], seen(lpnet.linprog(*given, **options))
    assert set(old) <= set(new)
    answer = {key: value for key, value in old.items() if key not in ("nit", "message")}
    assert list(differences(answer, new, 1e-6)) == []


@each("model")
def test_a_model_solves_and_can_be_extended(stream, record, tmp_path):
    case = pickle.loads(stream)
    m, options = case["model"], case.get("options", {})
    before = m.solve(**options)
    assert_solved_as_recorded(before, record)
    assert all(row is m.constraints[row.name] for row in case.get("rows", ()))
    if before.status == "infeasible":
        m.variables["x"].ub = 2
        before = m.solve()
    elif before.status == "unbounded":
        m.add(m.variables["x"].sum() <= 3)
        before = m.solve()
    assert before.status == "optimal"

    # The least t above the distance to a point that is known to be feasible is its floor.
    x, t = next(iter(m.variables.values())), m.var(lb=0.5, name="t")
    m.add(lpnet.norm1(x - before[x]) + 1 <= t, name="near")
    res = m.minimize(3 * t).solve(warm_start=case.get("result"))
    assert res.objective == pytest.approx(3) and res.check()
    assert x.value == pytest.approx(before[x], abs=1e-6)
    m.write(tmp_path / "extended.mps")
    assert lpnet.read(tmp_path / "extended.mps").solve().objective == pytest.approx(3)


@each("model-norms")
def test_constraints_with_norms_can_be_removed_and_added_again(stream, record):
    case = pickle.loads(stream)
    m = case["model"]
    rows = list(m.constraints.values())
    m.remove(rows)
    m.add(rows)
    assert_solved_as_recorded(m.solve(**case.get("options", {})), record)


@each(having="spare")
def test_stored_constraints_can_be_added_and_changed(stream, record):
    case = pickle.loads(stream)
    m, spare = case["model"], case["spare"]
    m.add(spare)
    for spare.rhs in (9, 8):
        assert m.solve()[m.variables["X"].sum()] == pytest.approx(spare.rhs)


@each("model-infeasible", having="result")
def test_a_result_finds_its_conflict(stream, record):
    members = [str(member) for member in pickle.loads(stream)["result"].conflict()]
    assert members == ["constraint need", "upper bound of x[0]", "upper bound of x[1]"]


@each(having="labels")
def test_labels_are_still_compared(stream, record):
    case = pickle.loads(stream)
    values = pd.Series(1.0, case["labels"])
    use = (lambda v: v @ case["terms"][0]) if "model" in case else case["result"].apply
    use(values)
    with pytest.raises(ValueError, match="labels"):
        use(values[::-1])


@each("solve_many")
def test_a_batch_checks_and_warm_starts(stream, record):
    case = pickle.loads(stream)
    for res in case["results"]:
        assert res.check().ok == (res.status != "time_limit")
    again = lpnet.solve_many(case["models"], warm_start=case["results"])
    assert [res.status for res in again] == ["optimal", "optimal", "infeasible"]
    assert all(res.check() for res in again)


@each("cvxpy")
def test_a_cvxpy_solver_keeps_its_options(stream, record):
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [np.array([1, 2]) @ x <= 4])
    assert problem.solve(solver=pickle.loads(stream)["solver"]) == pytest.approx(4)
    assert problem.solver_stats.extra_stats["backend"] == "highs"


@each("references")
def test_functions_and_classes_load_as_the_public_ones(stream, record):
    modules = lpnet, lpnet.descent, lpnet.plot
    public = [getattr(module, name) for module in modules for name in module.__all__]
    assert [item for item in pickle.loads(stream)["call"] if item not in public] == []

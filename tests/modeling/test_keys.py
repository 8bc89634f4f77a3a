"""Keys, collections of constraints, and results that people read."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import lpnet
from lpnet import Model, between

COST = pd.DataFrame([[1.0, 2, 3], [4, 1, 2]], ["north", "south"], ["a", "b", "c"])
DEMAND = pd.Series([10.0, 20, 30], COST.columns)
EDGES = [("s", "u"), ("s", "v"), ("u", "v"), ("u", "t"), ("v", "t")]


def shipping():
    m = Model()
    ship = m.var(index=(COST.index, COST.columns), name="ship")
    need = m.add(ship.sum(axis=0) >= DEMAND, name="need")
    caps = m.add(
        {p: lpnet.sum(ship.loc[p, k] for k in COST.columns) <= 40 for p in COST.index}, name="cap"
    )
    return m.minimize((COST * ship).sum() + 5 * lpnet.pos(ship - 25).sum()), ship, need, caps


def test_results_carry_the_labels():
    m, ship, need, caps = shipping()
    res = m.solve()
    table = res.to_pandas(ship)
    assert table.index.equals(COST.index) and table.columns.equals(COST.columns)
    assert table.equals(res.to_pandas("ship")) and np.array_equal(res["ship"], table)
    rows = res.to_pandas(need)
    assert list(rows) == ["activity", "lower", "upper", "slack", "dual"]
    assert rows.activity.to_dict() == pytest.approx(DEMAND.to_dict())
    assert rows.dual.tolist() == res.dual("need").tolist() == pytest.approx([1, 2, 3])
    assert res.slack(caps) == pytest.approx({"north": 20, "south": 0}, abs=1e-6)
    assert res.to_pandas(caps).dual.to_dict() == pytest.approx(res.dual(caps))
    assert res[{"all": ship.sum()}] == pytest.approx({"all": 60})
    assert res.to_pandas(abs(ship).max(axis=1)).index.equals(COST.index)
    assert res.to_pandas({p: ship.loc[p] for p in COST.index}).T.equals(table)


@pytest.mark.parametrize(
    "key",
    [
        "south", ("north", "c"), (slice(None), "b"), (["south", "north"], ["c", "a"]),
        ("north", ["c", "a"]), (slice(None), slice("b", "c")), ("south", DEMAND > 15), ["south"],
    ],
)  # fmt: skip
@pytest.mark.parametrize("plain", [False, True])
def test_loc_picks_what_pandas_picks(key, plain):
    m = Model()
    index = tuple(list(axis) if plain else axis for axis in COST.axes)
    x = m.var(index=index, lb=COST, ub=COST)
    res, expected = m.solve(), COST.loc[key]
    for e in (x, 2 * x - COST, x.T.T):
        np.testing.assert_allclose(res[e.loc[key]], expected)
        if np.ndim(expected):
            assert list(map(list, res.to_pandas(e.loc[key]).axes)) == list(map(list, expected.axes))


def test_a_graph_by_its_edges():
    m = Model()
    flow = m.var(index=EDGES, ub=dict(zip(EDGES, [3, 1, 1, 1, 5], strict=True)), name="flow")
    m.add(flow.loc[v, :].sum() == flow.loc[:, v].sum() for v in "uv")
    m.add(lpnet.sum(flow.loc[e] for e in EDGES if e[0] == "t") <= 0)
    res = m.maximize(flow.loc["s"].sum() - flow.loc["t", :].sum()).solve()
    assert flow.shape == (5,) and res.objective == pytest.approx(3)
    assert res.to_pandas(flow)["u", "t"] == res[flow.loc["u", "t"]] == pytest.approx(1)
    height = m.var(index=list("suvt"))
    tails, heads = map(list, zip(*EDGES, strict=True))
    assert (height.loc[tails] - height.loc[heads] <= flow).shape == (5,)


def test_positions_stay_positions_and_dates_are_known_by_their_text():
    m = Model()
    x = m.var(index=[2, 1, 0], name="x")
    assert (repr(x[0]), repr(x.loc[0])) == ("<Expression: x[2]>", "<Expression: x[0]>")
    days = pd.date_range("2030-01-30", periods=4)
    y = m.var(index=days, lb=[1, 2, 4, 8])
    res = m.minimize(y.sum()).solve()
    assert res[[y.loc["2030-01-31"], y.loc["2030-02"].sum()]] == pytest.approx([2, 12])
    assert res.to_pandas(np.diff(y)).index.equals(days[1:])
    assert (y[1:] - y[:-1] == y.loc[days[:-1]]).shape == (3,)


def test_dicts_are_constants():
    x = Model().var(index=(list(COST.index), list(COST.columns)))
    for table in (COST.to_dict("index"), COST.stack().to_dict()):
        np.testing.assert_array_equal((x <= table).upper, COST)


def test_dot_takes_a_dict_as_a_vector_and_sum_takes_any_mapping():
    m = Model()
    x, price = m.var(index=["a", "b"], name="x"), {"b": 3, "a": 2}
    for product in x.dot(price), np.dot(x, price), np.dot(price, x):
        assert repr(product) == "<Expression: 2 x[a] + 3 x[b]>"
    assert repr(lpnet.sum(m.variables)) == "<Expression of shape (2,): [x[a], x[b]]>"


def test_a_name_means_the_constraint_that_had_it_in_that_solve():
    m = Model()
    x, results = m.var(), []
    m.maximize(6 * x)
    for use in 1, 2, 3:
        m.add(use * x <= 1, name="cap")
        results.append(m.solve())
        m.remove("cap")
    m.add(x <= 5, name="cap")
    assert [res.dual("cap") for res in results] == pytest.approx([6, 3, 2])


def test_one_table_does_not_mix_arrays_of_values_and_of_rows():
    m = Model()
    x = m.var(2, name="x")
    cap = m.add(x <= 1, name="cap")
    res = m.solve()
    for mixed in [cap, x], ["x", "cap"], [[x[0]], [cap]]:
        with pytest.raises(TypeError, match="not both"):
            res.to_pandas(mixed)


def test_labels_reach_files_conflicts_and_print(tmp_path):
    m, ship, *_ = shipping()
    m.write(tmp_path / "a.mps")
    twin = lpnet.read(tmp_path / "a.mps")
    assert "ship[north,c]" in twin.variables and {"need[a]", "cap[south]"} <= set(twin.constraints)
    assert "  need[b]: ship[north,b] + ship[south,b] >= 20" in str(m).splitlines()
    ship.ub = 14
    conflict = pickle.loads(pickle.dumps(m.solve().conflict()))
    assert str(conflict) == "constraint need[c]; upper bound of ship[north,c], ship[south,c]"
    assert conflict[1] == ("upper bound", "ship", (0, 2))


def test_a_tables_rows_label_its_product_with_a_keyed_variable():
    m = Model()
    m.add(COST @ m.var(index=COST.columns) >= 1, name="need")
    assert "need[south]" in str(m) and m.solve().to_pandas("need").index.equals(COST.index)


def test_long_models_and_conflicts_read_in_a_few_lines():
    m = Model()
    x = m.var(index=[f"<b>{k}" for k in range(60)], name="<i>")
    m.add(x[k] >= 1 for k in range(60))
    m.add(x.sum() <= 59, name="<script>")
    conflict = m.solve().conflict()
    assert len(conflict) == 61 and len(str(conflict).splitlines()) == 2
    m.remove("<script>")
    assert len(str(m).splitlines()) < 20
    for item in (m, m.solve(), conflict):
        html = item._repr_html_()
        assert "&lt;" in html and not any(tag in html for tag in ("<b>", "<i>", "<script>"))


def test_a_range_has_the_dual_of_the_side_that_binds():
    m = Model()
    x = m.var(2, lb=None)
    box = m.add(between([1, 2], x + 1, 5))
    res = m.minimize([2, -3] @ x).solve()
    assert res.x == pytest.approx([0, 4]) and res.dual(box) == pytest.approx([2, -3])


@pytest.mark.parametrize("matrix", [np.array, sp.csr_array])
@pytest.mark.parametrize("solve_first", [False, True])
def test_remove_and_add_again(matrix, solve_first, tmp_path):
    m = Model()
    x = m.var(2, ub=9)
    tight = m.add(matrix(np.eye(2)) @ x + abs(x - 1) <= 3, name="tight")
    loose = m.add(x.max() + x.sum() <= 12, name="loose")
    m.maximize(x.sum())
    first = m.solve() if solve_first else None
    m.remove(tight)
    assert list(m.constraints) == ["loose"] and tight.name is None and "1 row in" in repr(m)
    second = m.solve(warm_start=first)
    assert (second.objective, second.dual(loose)) == pytest.approx((8, 2 / 3))
    with pytest.raises(lpnet.NoSolutionError, match="removed before"):
        second.dual(tight)
    m.write(tmp_path / "a.lp")
    assert "tight" not in (tmp_path / "a.lp").read_text()
    tight.rhs = 5
    assert m.add(tight).name == "tight" and m.solve(warm_start=second).objective == pytest.approx(6)
    if first is not None:
        assert first.dual(tight) == pytest.approx([0.5, 0.5])
        assert first.slack(loose) == pytest.approx(6)


def test_a_row_from_a_file_can_be_removed(tmp_path):
    shipping()[0].write(tmp_path / "a.mps")
    m = lpnet.read(tmp_path / "a.mps")
    m.remove(["need[a]", "need[b]"])
    assert m.solve().objective == pytest.approx(65) and m.constraints["cap[north]"].rhs == 40


def test_an_empty_sum_fits_any_model():
    m = Model()
    x = m.var(ub=2)
    nothing = lpnet.sum([])
    assert isinstance(nothing, lpnet.Expression) and abs(nothing - 1).value == 1
    assert m.maximize(nothing + lpnet.sum([1, x, -abs(x) / 2])).solve().objective == pytest.approx(
        2
    )
    m.add(nothing >= 1, name="never")
    assert str(m.solve().conflict()) == "constraint never"


def test_a_dicts_keys_name_its_members():
    m = Model()
    x = m.var()
    m.add({"wood": x <= 1, (1, 2): x <= 2})
    m.add({"wood": x <= 3})
    assert list(m.constraints) == ["wood", "con0[1,2]", "con2[wood]"] and m.add([]) == []


@pytest.mark.parametrize("shape", [range(3), pd.RangeIndex(3)])
def test_a_range_as_the_shape_warns(shape):
    with pytest.warns(UserWarning, match="index="):
        assert Model().var(shape).shape == (0, 1, 2)


@pytest.mark.parametrize(
    ("mistake", "error", "words"),
    [
        (lambda m, x: x.loc["nort", "a"], KeyError, "'ship' has no key 'nort'.*mean 'north'"),
        (lambda m, x: x.loc[0, 1], KeyError, "without .loc"),
        (lambda m, x: x.loc["north", ["a", "z"]], KeyError, "no key 'z'"),
        (lambda m, x: x.loc["north", "a", "b"], KeyError, "a key for each axis"),
        (lambda m, x: x.ravel().loc["a"], KeyError, "index="),
        (lambda m, x: x["north"], IndexError, r"\.loc"),
        (lambda m, x: x * COST[::-1], ValueError, "another order"),
        (lambda m, x: x.loc["north", ["c", "b", "a"]] * DEMAND, ValueError, "another order"),
        (lambda m, x: x * COST.where(COST < 4), ValueError, r"NaN.*\[south,a\]"),
        (lambda m, x: x.loc["north"] <= {"a": 1}, KeyError, "no value for the key 'b'"),
        (lambda m, x: setattr(x, "ub", 3 - COST), ValueError, r"ship\[south,a\]"),
        (lambda m, x: m.var(index=["a", "a"]), ValueError, "'a' more than once"),
        (lambda m, x: m.var(index="abc"), TypeError, "sequence of labels"),
        (lambda m, x: m.var(index=[[1], [2]]), TypeError, "hashable"),
        (lambda m, x: m.var(3, index=["a"]), ValueError, "index alone"),
        (lambda m, x: m.var(["a", "b"]), TypeError, "index="),
        (lambda m, x: m.add([x <= 1, True]), TypeError, r"item \[1\].*lpnet.sum"),
        (lambda m, x: m.add(x.loc[p] <= 1 for p in ("north", "east")), KeyError, "east"),
        (lambda m, x: m.add([x <= 1, Model().var() <= 1]), ValueError, "another model"),
        (lambda m, x: m.add({"z": x <= 1, "north": x <= 2}, "cap"), ValueError, "already has"),
        (lambda m, x: m.remove(["need", x <= 1]), ValueError, "never added"),
        (lambda m, x: m.remove("ned"), KeyError, "mean 'need'"),
        (lambda m, x: between(2, x, 1), ValueError, "low exceeds high"),
        (lambda m, x: between(x, 0, 1), TypeError, "constants"),
        (lambda m, x: m.solve()["shop"], KeyError, "mean 'ship'"),
        (lambda m, x: m.solve()["need"], KeyError, "use dual"),
    ],
)
def test_mistake(mistake, error, words):
    m, ship, *_ = shipping()
    before = m._builder.program(m._scope), list(m.constraints)
    with pytest.raises(error, match=words):
        mistake(m, ship)
    assert (m._builder.program(m._scope), list(m.constraints)) == before


def test_keys_need_no_pandas_and_a_star_import_leaves_pythons_sum():
    script = """
import sys
import lpnet
m = lpnet.Model()
x = m.var(index=(["a", "b"], range(2)))
m.add(abs(x.loc[k]) <= 1 for k in "ab")
assert str(m) and not {"pandas", "numba"} & set(sys.modules)
from lpnet import *
assert type(sum([1, 2])) is int
"""
    subprocess.run([sys.executable, "-c", script], check=True)

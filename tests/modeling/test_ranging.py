"""Each range is put to the test by solving again, just inside and just outside its ends."""

import copy
import json
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet.backends.highs import ranging
from lpnet.cli import main
from lpnet.cli.ranges import ranges_of
from lpnet.cluster import processes
from lpnet.cluster.processes import in_own_process

INF = np.inf


def build(data, c, b):
    """Rows of all three kinds, in mixed units; boxed, fixed and free variables; perhaps norms."""
    A, lb, ub, sense, norms = data
    m = lpnet.Model()
    x = m.var(len(c), lb=lb, ub=ub)
    rows = [m.add(A[:2] @ x == b[:2]), m.add(A[2:5] @ x <= b[2:5]), m.add(A[5:8] @ x >= b[5:8])]
    size = lpnet.norm1(x[:3] - 0.5) + lpnet.norm1(x[1] + x[4] - 1) if norms else x[:3].sum()
    rows.append(m.add(size <= b[8]))
    cost = c @ x + 3
    if norms:
        cost = cost + sense * 0.3 * lpnet.norm1(x[2:6] - 0.5)
    return (m.minimize if sense > 0 else m.maximize)(cost), x, rows


def drawn(seed, degenerate=False):
    rng = np.random.default_rng(seed)
    A, inner, c = rng.normal(size=(8, 9)), rng.uniform(0.4, 0.6, 9), rng.normal(size=9)
    room = rng.random(8) * [0, 0, 1, 1, 1, -1, -1, -1]
    if degenerate:
        A, inner, c, room = A.round(), np.ones(9) / 2, c.round(), room.round()
    units = 10.0 ** rng.integers(-2, 3, 8)
    A *= units[:, None]
    lb, ub = np.full(9, -1.0), np.full(9, 2.0)
    lb[0], ub[0], lb[8], ub[8] = -INF, INF, inner[8], inner[8]
    b = np.append(A @ inner + room * units, 2.0)
    return (sp.csr_array(A) if seed % 3 else A, lb, ub, (-1) ** seed, seed % 4 > 1), c, b


def probes(low, given, high):
    """Values, and whether each is inside the range."""
    assert low <= given <= high
    for end, way in (low, -1), (high, 1):
        if np.isinf(end):
            yield given + way * 1e3, True
        else:
            yield end + 1e-3 * (given - end), True
            yield end + way * 1e-2 * (abs(given - end) + 1e-2), False


@pytest.mark.parametrize(("seed", "degenerate"), [(seed, seed > 5) for seed in range(10)])
def test_the_objective_is_linear_exactly_as_far_as_a_range(seed, degenerate):
    data, c, b = drawn(seed, degenerate)
    m, x, rows = build(data, c, b)
    res = m.solve(vertex=True)
    duals = np.hstack([res.dual(row) for row in rows])
    sides = [np.hstack(ends) for ends in zip(*map(res.ranging, rows), strict=True)]
    for given, slopes, (lows, highs) in (c, res[x], res.ranging(x)), (b, duals, sides):
        for k in range(9):
            for value, inside in probes(lows[k], given[k], highs[k]):
                moved = np.where(np.arange(9) == k, value, given)
                again = build(data, *((moved, b) if given is c else (c, moved)))[0].solve("highs")
                line = res.objective + slopes[k] * (value - given[k])
                holds = again.status == "optimal" and again.objective == pytest.approx(line, 1e-10)
                assert holds == inside or (degenerate and holds), (given is c, k, value)


def shop():
    m = lpnet.Model()
    x = m.var((2, 2), ub=[[INF, INF], [INF, 0]])
    stock = m.add([[2, 1, 1], [3, 1, 4]] @ x.reshape(4)[:3] <= [30, 42])
    return m.maximize(([[11, 4], [1, 9]] * x).sum()), x, stock


def test_shapes_slices_and_rows_with_slack():
    m, x, stock = shop()
    rows = [x[0, 0] + 1 <= 21, x[0, 1] >= 2, x[0, 0] <= INF, x[0, 0] >= -INF, 0 * x[0, 0] == 0]
    rows = [m.add(row) for row in rows]
    res = m.solve(vertex=True)
    low, high = res.ranging(x)
    assert low == pytest.approx(np.array([[8, 11 / 3], [-INF, -INF]]))
    assert high == pytest.approx(np.array([[12, 5.5], [13, INF]]))
    assert (
        res.ranging(x[0, 1]) == (low[0, 1], high[0, 1]) and type(res.ranging(x[0, 1])[0]) is float
    )
    assert np.array_equal(res.ranging(x.T[::-1, 0]), (low[0, ::-1], high[0, ::-1]))
    assert res.ranging(x[:0])[0].shape == (0, 2) and res.ranging(stock)[0].shape == (2,)
    expected = [(12, INF), (-INF, 6), (12, INF), (-INF, 12), (0, 0)]
    assert np.array([res.ranging(row) for row in rows]) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("cost", "binding", "slack"), [(1, (1, 5), (-INF, 2)), (-1, (2, 6), (5, INF))]
)
def test_a_row_with_two_sides(tmp_path, cost, binding, slack):
    (tmp_path / "a.mps").write_text(
        f"NAME\nROWS\n N c\n G r\n G s\nCOLUMNS\n x c {cost} r 1\n x s 1\n"
        "RHS\n b r 2 s 1\nRANGES\n g r 3 s 5\nENDATA\n"
    )
    m = lpnet.read(tmp_path / "a.mps")
    res = m.solve(vertex=True)
    assert [res.ranging(row) for row in m.constraints.values()] == [binding, slack]


def test_no_rows():
    m = lpnet.Model()
    x = m.var(3, lb=[0, 0, -INF], ub=[1, 1, INF])
    low, high = m.minimize([2, -3, 0] @ x).solve(vertex=True).ranging(x)
    assert low.tolist() == [0, -INF, 0] and high.tolist() == [INF, 0, 0]


def test_it_describes_the_model_as_solved_and_survives_a_pickle():
    m, x, stock = shop()
    early, res = m.solve(vertex=True), m.solve(vertex=True)
    expected = [early.ranging(x), early.ranging(stock)]
    stock.rhs, x.ub = [1, 2], 1
    later, row = m.var(), m.add(x.sum() <= 1)
    m.minimize(x.sum()).solve()
    for same, *items in (
        (res, x, stock),
        pickle.loads(pickle.dumps((early, x, stock))),
        copy.deepcopy((early, x, stock)),
    ):
        assert all(map(np.array_equal, map(same.ranging, items), expected))
    for item in later, row:
        with pytest.raises(lpnet.NoSolutionError, match="after this solve"):
            res.ranging(item)


def test_a_large_model_is_ranged_alike_in_a_process_that_the_time_limit_ends(monkeypatch):
    m, x, stock = shop()
    here, there, late = (m.solve(vertex=True) for _ in range(3))
    expected = [here.ranging(x), here.ranging(stock)]
    monkeypatch.setattr(ranging, "_MOST_WORK", 0)
    assert all(map(np.array_equal, map(there.ranging, (x, stock)), expected))

    def endless(function, *arguments):
        code = "import time; report(*arguments); time.sleep(600)"
        return in_own_process(exec, code, {"report": function, "arguments": arguments})

    monkeypatch.setattr(processes, "in_own_process", endless)
    with pytest.warns(lpnet.ConvergenceWarning, match="time_limit.*no ranges"):
        assert ranges_of(m, late, time_limit=0.01) is None


def test_errors_say_what_to_do():
    m, x, stock = shop()
    with pytest.raises(ValueError, match=r"use solve\(vertex=True\)"):
        m.solve().ranging(stock)
    res = m.solve(vertex=True)
    for item in 2 * x, x.sum(), lpnet.norm1(x), "x":
        with pytest.raises(TypeError, match="ranging takes a variable"):
            res.ranging(item)
    for item in shop()[1:]:
        with pytest.raises(ValueError, match="model"):
            res.ranging(item)
    with pytest.raises(ValueError, match="never added"):
        res.ranging(x <= 1)
    m.add(x.sum() <= -1)
    with pytest.raises(lpnet.NoSolutionError, match="infeasible"):
        m.solve(vertex=True).ranging(x)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_switched_off_row_keeps_its_side_by_name_and_in_a_file(tmp_path, capsys, suffix):
    m, path = lpnet.Model(), tmp_path / f"off.{suffix}"
    x = m.var(ub=3)
    m.remove(m.add(x >= [1, 2]))
    m.add(x >= 1, "floor").rhs = -INF
    m.add(x <= INF, "ceiling")
    m.maximize(x + 1).write(path)
    for model in m, lpnet.read(path):
        res, floor = model.solve(vertex=True), model.constraints["floor"]
        assert res.ranging("floor") == res.ranging(floor) == (-INF, 3)
        assert res.ranging("ceiling") == (3, INF)
        floor.rhs = 2
        assert (floor.lower, floor.upper) == (2, INF)
    assert main(["solve", str(path), "--ranging", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["ranging"]["constraints"]
    assert [(row["low"], row["high"]) for row in rows.values()] == [(None, 3), (3, None)]

"""The interior point, and how `auto` shares the work between it and the network."""

import csv

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import lpnet
from benchmarks.sparse import workload_model
from campaign import linear
from campaign.workloads import WORKLOADS
from lpnet.backends import automatic
from lpnet.backends.barrier import small

BARRIER, NETWORK = ("barrier", "predictor-corrector"), ("dln", "gauss-newton")


def drawn(m, n, density=1.0, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < density)
    A = A if density == 1 else sp.csr_array(A)
    return {"c": rng.random(n) + 0.1, "A_eq": A, "b_eq": A @ rng.random(n)}


@pytest.mark.parametrize("backend", ["auto", "barrier", "dln"])
@pytest.mark.parametrize("name", WORKLOADS)
def test_every_workload_is_solved(name, backend):
    data = WORKLOADS[name](0.12, 7)
    res = workload_model(data).solve(backend)
    assert res.status == "optimal"
    assert res.objective == pytest.approx(linprog(**data).fun, rel=1e-7, abs=1e-8)
    assert backend in ("auto", res.backend)


@pytest.mark.parametrize(
    ("shape", "names"), [((150, 400, 0.05), BARRIER), ((10, 20), BARRIER), ((100, 900), NETWORK)]
)
def test_auto_picks_by_structure(shape, names):
    res = workload_model(drawn(*shape)).solve()
    assert (res.status, res.backend, res.method) == ("optimal", *names)


@pytest.mark.parametrize(
    ("shape", "first", "second"),
    [((150, 400, 0.05), BARRIER, NETWORK), ((100, 900), NETWORK, BARRIER)],
)
def test_auto_hands_over_when_a_method_gives_up(shape, first, second, monkeypatch):
    module = automatic.barrier if first == BARRIER else automatic.gauss_newton
    train = module.train

    def gives_up(system, tol, warm):
        for step in train(system, tol, warm):
            if step.converged or step.error < 1e-6:
                return
            yield step

    monkeypatch.setattr(module, "train", gives_up)
    data = drawn(*shape)
    res = workload_model(data).solve()
    assert (res.status, res.backend, res.method) == ("optimal", *second)
    assert res.objective == pytest.approx(linprog(**data).fun, rel=1e-8)


@pytest.mark.parametrize("shape", [(10, 20), (40, 400), (40, 600), (150, 400, 0.05), (120, 300)])
def test_the_answer_has_exact_zeros_on_both_sides_of_the_small_route(shape):
    data = drawn(*shape)
    res = workload_model(data).solve("barrier")
    assert res.objective == pytest.approx(linprog(**data).fun, rel=1e-10)
    assert np.count_nonzero(res.x) <= shape[0]
    assert len(res.history) == res.iterations < 20


def test_a_small_program_that_the_kernel_fails_takes_the_usual_way(monkeypatch):
    data = drawn(10, 20)
    expected = workload_model(data).solve("barrier")
    monkeypatch.setattr(small, "_solve", lambda *arrays: -1)
    np.testing.assert_allclose(workload_model(data).solve("barrier").x, expected.x, atol=1e-10)


@pytest.mark.filterwarnings("ignore::lpnet.ConvergenceWarning")
def test_a_small_program_keeps_to_max_iter():
    res = workload_model(drawn(10, 20)).solve("barrier", max_iter=2)
    assert (res.status, res.iterations) == ("iteration_limit", 2)
    assert res.x.min() >= 0


def test_reg_is_refused_and_left_to_the_network():
    model = workload_model(drawn(10, 20))
    with pytest.raises(ValueError, match="'barrier' cannot solve with reg"):
        model.solve("barrier", reg=0.1)
    assert model.solve(reg=0.1).backend == "dln"


@pytest.mark.parametrize("seed", range(9, 9 + 12 * 30, 12))
def test_rounded_dependent_rows_are_solved(seed):
    kind, lp = linear.draw(seed, 150)
    assert kind == "printed"
    res, y = linear.solve(lp, seed % 24 > 12, "barrier")
    assert res.status == "optimal"
    assert linear.fault(lp, res, y) is None


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_netlib(data):
    with open(data / "netlib" / "optima.csv") as file:
        optima = {row["name"]: float(row["objective"]) for row in csv.DictReader(file)}
    for name in optima.keys() - {"dfl001", "qap12", "qap15"}:
        res = lpnet.read(data / "netlib" / f"{name}.mps.gz").solve("barrier")
        assert res.status == "optimal", name
        assert res.objective == pytest.approx(optima[name], rel=1e-7), name


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("backend", ["auto", "barrier"])
def test_infeasible_netlib(data, backend):
    for path in sorted((data / "netlib-infeasible").glob("*.mps.gz")):
        res = lpnet.read(path).solve(backend)
        assert res.status == "infeasible" or path.name.startswith("cplex2"), path.name


@pytest.mark.parametrize("name", ["baxter_mat", "routing", "spineopt-electrolyzer"])
def test_real_programs(data, name):
    with open(data / "real" / "optima.csv") as file:
        row = next(row for row in csv.DictReader(file) if row["name"] == name)
    res = lpnet.read(data / "real" / row["file"], relax=True).solve()
    assert res.status == "optimal"
    assert res.objective == pytest.approx(float(row["objective"]), rel=1e-7)


def test_an_overflow_ends_in_a_stall_and_no_exception():
    m = lpnet.Model()
    x = m.var(2)
    m.add([1, 2] @ x >= 1e200)
    with pytest.warns(lpnet.ConvergenceWarning):
        assert m.minimize([1e200, 3e200] @ x).solve().status == "stalled"

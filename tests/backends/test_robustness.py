"""Inputs that other solvers get wrong, and solves that share a process."""

import json
import multiprocessing
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info

import lpnet
from lpnet.backends import driver

CASES = json.loads((Path(__file__).parent / "lp_cases.json").read_text())


def build(given, storage):
    arrays = {key: np.array(value, float) for key, value in given.items() if key != "sense"}
    m = lpnet.Model()
    x = m.var(len(arrays["c"]), arrays["lb"], arrays["ub"])
    if "A_ub" in arrays:
        m.add(storage(arrays["A_ub"]) @ x <= arrays["b_ub"])
    if "A_eq" in arrays:
        m.add(storage(arrays["A_eq"]) @ x == arrays["b_eq"])
    return (m.maximize if given["sense"] == "max" else m.minimize)(arrays["c"] @ x)


@pytest.mark.parametrize("backend", ["auto", "dln", "highs"])
@pytest.mark.parametrize("storage", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_cases(case, storage, backend):
    expected = case["expect"]
    if "error" in expected:
        with pytest.raises(ValueError, match="(?i)" + "|".join(expected["error"])):
            build(case["input"], storage)
        return
    res = build(case["input"], storage).solve(backend)
    assert res.status == expected["status"] and res.check()
    if "objective" in expected:
        assert res.objective == pytest.approx(expected["objective"], rel=1e-8, abs=0)


def model(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((90, 300)) * (rng.random((90, 300)) < (0.05, 1.0)[seed % 2])
    m = lpnet.Model()
    x = m.var(300)
    m.add(A @ x == A @ rng.random(300))
    return m.minimize(rng.random(300) @ x)


def optimum(seed):
    return model(seed).solve().objective


def test_threads_give_the_same_answers_and_settings_are_left_as_found():
    alone = [optimum(seed) for seed in range(8)]
    before = threadpool_info(), np.geterr()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(optimum, range(8))) == pytest.approx(alone, rel=1e-12)
    assert (threadpool_info(), np.geterr()) == before


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_solve():
    alone = [optimum(seed) for seed in range(2)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(optimum, range(2)).get(120) == pytest.approx(alone, rel=1e-12)


def test_ctrl_c_keeps_the_best_point_and_an_error_leaves_the_model_usable(monkeypatch):
    monkeypatch.setattr(driver, "_last_interrupt", -np.inf)
    m = model(1)
    with pytest.raises(ZeroDivisionError):
        m.solve(callback=lambda progress: 1 / 0)
    with pytest.warns(lpnet.ConvergenceWarning, match="interrupted"):
        res = m.solve(callback=lambda p: p.iteration == 9 and signal.raise_signal(signal.SIGINT))
    assert res.status == "interrupted" and 1e-8 < max(res.residuals) < 1
    assert m.solve().objective == optimum(1)

"""HiGHS can be stopped, leaves its iterate, and leaves nothing running."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import lpnet
from lpnet.backends import driver
from lpnet.backends.highs import backend as highs


def random_model(m):
    """It takes HiGHS a minute or so at 3000 rows. Its presolve removes some columns."""
    rng = np.random.default_rng(0)
    A = sp.random_array((m, 3 * m), density=6 / m, random_state=rng, format="csr")
    b, c = A @ rng.random(3 * m), rng.random(3 * m)
    model = lpnet.Model()
    x = model.var(3 * m)
    model.add(A @ x == b)
    return model.minimize(c @ x), A, b, c


def nothing_runs():
    return not any("highs" in thread.name for thread in threading.enumerate())


def ctrl_c(progress):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("most_presolved", [highs._MOST_PRESOLVED, 0])
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 30}, "iteration_limit"),
        ({"callback": lambda progress: True}, "interrupted"),
        ({"callback": ctrl_c}, "interrupted"),
    ],
)
def test_a_stopped_run_leaves_its_iterate(monkeypatch, most_presolved, options, status):
    monkeypatch.setattr(highs, "_MOST_PRESOLVED", most_presolved)
    monkeypatch.setattr(driver, "_last_interrupt", -np.inf)
    model, _, _, c = random_model(3000)
    with pytest.warns(lpnet.ConvergenceWarning):
        res = model.solve("highs", **options)
    assert res.status == status and res.iterations > 0 and nothing_runs()
    assert np.count_nonzero(res.x) > 10 and res.x.min() >= 0
    assert res.objective == pytest.approx(c @ res.x) and res.residuals.primal > 1e-3


def test_a_time_limit_ends_the_run():
    with pytest.warns(lpnet.ConvergenceWarning):
        res = random_model(3000)[0].solve("highs", time_limit=0.3)
    assert res.status == "time_limit" and np.isfinite(res.x).all() and nothing_runs()


def test_a_failing_callback_ends_the_run():
    with pytest.raises(ZeroDivisionError):
        random_model(3000)[0].solve("highs", callback=lambda progress: 1 / 0)
    assert nothing_runs()


def test_it_runs_beside_scipys_copy_and_the_users_own():
    model, A, b, c = random_model(40)
    own = highspy.Highs()
    own.silent()
    own.maximize(own.addVariable(ub=2))
    with ThreadPoolExecutor(3) as pool:
        theirs = pool.submit(linprog, c, A_eq=A, b_eq=b)
        ours = list(pool.map(lambda _: random_model(40)[0].solve("highs").x, range(4)))
    assert c @ ours[0] == pytest.approx(theirs.result().fun)
    assert all(np.array_equal(x, model.solve("highs").x) for x in ours)
    assert own.run() == highspy.HighsStatus.kOk and own.getObjectiveValue() == 2

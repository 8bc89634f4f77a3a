"""Dask arrays in `basis_pursuit` and `linprog`, on worker processes."""

import os
import signal
import time

import numpy as np
import pytest

import lpnet
from lpnet.cluster import blocks
from lpnet.core.limits import OutOfTime

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

M, N = 8, 600


@pytest.fixture
def problem():
    """c, A as a recipe, A's entries, and b."""
    rng = np.random.default_rng(0)
    lazy = da.random.default_rng(0).standard_normal((M, N), chunks=(5, 300))
    A = lazy.compute(scheduler="sync")
    return rng.random(N), lazy, A, A @ rng.random(N)


@pytest.fixture
def trips(monkeypatch):
    """What each round trip brought to the client."""
    arrived, gathered = [], blocks.gathered

    def noted(client, futures):
        arrived.append(gathered(client, futures))
        return arrived[-1]

    monkeypatch.setattr(blocks, "gathered", noted)
    return arrived


@pytest.fixture
def left_behind(client):
    """A function: the test's tasks and blocks that remain once the scheduler has caught up."""
    tasks = client.cluster.scheduler.tasks
    earlier = set(tasks.copy())

    def remaining():
        for _ in range(200):
            if not (keys := set(tasks.copy()) - earlier):
                break
            time.sleep(0.02)
        return keys

    return remaining


def test_linprog_takes_few_trips_and_few_columns(client, problem, trips, left_behind, monkeypatch):
    monkeypatch.setattr("lpnet.cluster.tasks._LOGGED_BYTES", 0)
    (c, lazy, A, b), marks = problem, []
    with dask.config.set(scheduler=client):
        res = lpnet.linprog(c, A_eq=lazy, b_eq=b, callback=lambda _: marks.append(len(trips)))
    alone = lpnet.linprog(c, A_eq=A, b_eq=b)
    np.testing.assert_allclose(res.x, alone.x, rtol=1e-8)
    np.testing.assert_allclose(res.eqlin.marginals, alone.eqlin.marginals, rtol=1e-8)
    assert res.success and res.nit < len(trips) < 4 * res.nit + 20
    assert np.median(np.diff(marks[-9:-1])) <= 2  # once the active columns are here
    parts = [part for trip in trips for part in trip if isinstance(part, np.ndarray)]
    assert 0 < sum(len(part) for part in parts if part.ndim == 2 and len(part) != 2) < N / 5
    streams = client.scheduler_comm, *client.cluster.scheduler.stream_comms.values()
    assert max(len(stream.recent_message_log) for stream in streams) < 20
    assert not left_behind()


def test_a_persisted_array_brings_its_client_and_is_left_in_place(client, problem, trips):
    _, lazy, A, b = problem
    held = client.persist(lazy)
    res = lpnet.basis_pursuit(held, b)
    np.testing.assert_allclose(res.x, lpnet.basis_pursuit(A, b).x, rtol=1e-8)
    assert res.status == "optimal" and trips and res.check().ok
    np.testing.assert_array_equal(client.compute(held).result(), A)


def test_a_proof_and_an_error_come_from_the_workers(client, problem, left_behind):
    c, lazy, _, _ = problem
    with dask.config.set(scheduler=client):
        assert lpnet.linprog(c, A_eq=abs(lazy), b_eq=-np.ones(M)).status == 2
        with pytest.raises(ValueError, match="A_eq contains NaN"):
            lpnet.linprog(c, A_eq=lazy * np.nan, b_eq=np.ones(M))
    assert not left_behind()


def test_a_lost_worker_s_blocks_are_made_again(private_client, problem):
    (c, lazy, A, b), ended = problem, []

    def end_a_worker(progress):
        if progress.nit == 3:
            held = private_client.has_what()
            address = max(held, key=lambda worker: sum("joined" in str(k) for k in held[worker]))
            ended.append(private_client.run(os.getpid, workers=[address])[address])
            os.kill(ended[0], signal.SIGKILL)

    # A worker that restarts gets the configuration, so that must not hold the client itself.
    with private_client.as_current(), dask.config.set(scheduler="distributed"):
        res = lpnet.linprog(c, A_eq=lazy, b_eq=b, callback=end_a_worker)
    assert res.success and ended[0] not in private_client.run(os.getpid).values()
    np.testing.assert_allclose(res.x, lpnet.linprog(c, A_eq=A, b_eq=b).x, rtol=1e-8)


# The first trip makes the blocks, and the later ones are in mid-solve.
@pytest.mark.parametrize(("after", "by_ctrl_c"), [(1, True), (22, True), (20, False)])
def test_stopping_leaves_no_tasks(client, problem, after, by_ctrl_c, left_behind, monkeypatch):
    (c, lazy, A, b), gathered, begun = problem, blocks.gathered, []

    def stop():
        if by_ctrl_c:
            raise KeyboardInterrupt
        raise OutOfTime

    def stopped(client, futures):
        begun.append(None)
        with monkeypatch.context() as patch:
            if len(begun) == after:
                patch.setattr("lpnet.cluster.tasks.checkpoint", stop)
            return gathered(client, futures)

    def afresh():
        begun.clear()
        monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
        return pytest.warns(lpnet.ConvergenceWarning)

    monkeypatch.setattr(blocks, "gathered", stopped)
    with dask.config.set(scheduler=client):
        with afresh():
            res = lpnet.linprog(c, A_eq=lazy, b_eq=b)
        assert res.status == 1 and (res.x is None) == (after == 1) and not left_behind()
        assert len(begun) <= after + 4  # only to judge the best point
        with afresh():
            res = lpnet.basis_pursuit(lazy, b)
    assert res.status == ("interrupted" if by_ctrl_c else "time_limit") and not left_behind()
    assert (np.linalg.norm(A @ res.x - b) < np.linalg.norm(b)) == (after > 1)


def test_a_time_limit_does_not_wait_for_the_matrix(client, left_behind, tmp_path):
    released = tmp_path / "released"

    def slow(chunk):
        for _ in range(1000):
            if released.exists():
                return chunk
            time.sleep(0.01)
        raise AssertionError("the solve waited for this chunk")

    lazy = da.ones((2, 80), chunks=10).map_blocks(slow, meta=np.empty((0, 0)))
    with dask.config.set(scheduler=client), pytest.warns(lpnet.ConvergenceWarning):
        res = lpnet.basis_pursuit(lazy, [1, 1], time_limit=0.2)
    assert res.status == "time_limit" and not res.x.any() and not left_behind()
    released.touch()

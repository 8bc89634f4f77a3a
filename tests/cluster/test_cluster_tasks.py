import sys
import threading
import time

import numpy as np
import pytest

import lpnet
from lpnet.cluster import tasks
from lpnet.cluster.tasks import checked_client, gathered, require_dask
from lpnet.core.limits import OutOfTime, checkpoint, within
from lpnet.linalg import threads


def test_results_come_in_order(client):
    assert gathered(client, client.map(abs, range(0, -9, -1))) == list(range(9))


def test_an_error_in_a_task_reaches_the_caller(client):
    with pytest.raises(ZeroDivisionError):
        gathered(client, [client.submit(divmod, 1, 0)])


def test_a_time_limit_cancels_the_tasks(client, outstanding):
    futures = client.map(time.sleep, [0.2] * 200, pure=False)
    with pytest.raises(OutOfTime), within(0.1):
        gathered(client, futures)
    assert all(future.cancelled() for future in futures)
    assert outstanding(client) == []


def test_without_the_extra_the_error_names_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"pip install 'lpnet\[dask\]'"):
        require_dask()


@pytest.mark.parametrize(
    ("setup", "cause"),
    [
        ("import sys; sys.modules['lpnet'] = None", "import of lpnet halted"),
        ("import lpnet; lpnet.__version__ = '0.0'", "has version 0.0"),
    ],
    ids=["absent", "other"],
)
def test_one_worker_without_this_lpnet_is_named(private_client, setup, cause):
    import dask.array as da

    lacking = max(private_client.nthreads())
    private_client.run(exec, setup, {}, workers=[lacking])
    x = np.random.default_rng(0).random((300, 3))
    (A,) = private_client.persist([da.from_array(x.T, chunks=(3, 150))])
    for solve in (
        lambda: lpnet.transport(None, None, lpnet.PointCloud(x, x), client=private_client),
        lambda: lpnet.basis_pursuit(A, x[0], time_limit=20),
        lambda: lpnet.linprog(x[:, 0], A_eq=A, b_eq=x[0]),
    ):
        with pytest.raises(ImportError, match=f"cannot import lpnet .{lacking}.*{cause}"):
            solve()


def test_an_address_is_not_a_client(client):
    with pytest.raises(TypeError, match=r"dask\.distributed\.Client"):
        checked_client(client.scheduler.address)


def test_a_cancelled_task_stops_the_threads_that_work_for_it(monkeypatch):
    distributed, stopped = pytest.importorskip("distributed"), threading.Event()

    def work(begin, _):
        if begin == 0:
            raise tasks.Withdrawn
        try:
            for _ in range(3000):
                checkpoint()
                time.sleep(0.01)
        except OutOfTime:
            stopped.set()

    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    with pytest.raises(distributed.Reschedule), tasks.cancellable():
        threads.over_ranges(work, 2, 1e9)
    assert stopped.wait(30)

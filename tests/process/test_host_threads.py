"""BLAS's thread counts stay the user's, and solves run in any thread or process."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loads the second BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

import lpnet
from lpnet.linalg import threads


def counts():
    """Of NumPy's and SciPy's BLAS. A peer may have loaded one that has no threads."""
    pools = threadpool_info()
    return {pool["num_threads"] for pool in pools if pool.get("threading_layer") == "pthreads"}


def held():
    return threads.threads_for(1e8)


def limited(count):
    with threadpool_limits(count):
        return counts()


@pytest.fixture
def two_threads():
    """BLAS has two threads, set by a thread that has ended and so has no claim on them."""

    def set_elsewhere(count):
        setter = threading.Thread(target=threadpool_limits, args=(count, "blas"))
        setter.start()
        setter.join()

    if not counts():
        pytest.skip("needs a BLAS whose count is the whole process's")
    before = max(counts())
    set_elsewhere(2)
    assert counts() == {2}
    yield
    set_elsewhere(before)


def test_the_last_thread_to_leave_restores_the_counts(two_threads):
    with ThreadPoolExecutor(1) as other, ExitStack() as theirs:
        other.submit(theirs.enter_context, held()).result()
        with held():
            other.submit(theirs.close).result()
            assert counts() == {1}
        assert counts() == {2}


def test_holds_nest(two_threads):
    with held():
        with held():
            pass
        assert counts() == {1}
    assert counts() == {2}


def test_the_users_limits_work_in_any_thread_afterwards(two_threads):
    with held():
        pass
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited, 1).result() == {1}
    with threadpool_limits(1):
        with held():
            pass
        assert counts() == {1}
    assert counts() == {2}


def test_a_count_set_during_a_solve_is_kept(two_threads):
    with held():
        limits = threadpool_limits(3, "blas")
    assert counts() == {3}
    with limits:
        pass


def test_a_count_of_each_threads_own_is_restored_in_that_thread(monkeypatch):
    class OpenMP(threading.local):
        threading_layer, count = "openmp", 4

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    library = OpenMP()
    monkeypatch.setattr(threads, "_libraries", lambda: [library])
    with ThreadPoolExecutor(1) as other, ExitStack() as theirs:
        other.submit(theirs.enter_context, held()).result()
        with held():
            assert library.count == 1
            other.submit(theirs.close).result()
        assert library.count == other.submit(library.get_num_threads).result() == 4


def sums():
    return threads.over_ranges(lambda begin, end: sum(range(begin, end)), 10, 1e9)


def sums_and_counts():
    return sum(sums()), counts()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_during_another_threads_solve_has_the_counts_and_a_pool(two_threads):
    sums()
    with ThreadPoolExecutor(1) as other, ExitStack() as theirs:
        other.submit(theirs.enter_context, held()).result()
        with multiprocessing.get_context("fork").Pool(1) as child:
            assert child.apply_async(sums_and_counts).get(60) == (45, {2})


def test_work_is_done_once_where_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    pool, begun = ThreadPoolExecutor(2), []
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    monkeypatch.setattr(threads, "_pool", lambda: pool)
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", refuse)
        threads.over_ranges(lambda begin, _: begun.append(begin), 10, 1e9)
    pool.submit(int).result()  # a worker finds what the pool had queued before it failed
    pool.shutdown()
    assert sorted(begun) == [0, 5]


LATE = """
import threading
import numpy as np
import lpnet

def job():
    threading.main_thread().join()
    m = lpnet.Model()
    x = m.var(2)
    m.add([[2, 1], [3, 1]] @ x <= [30, 42])
    m.maximize([11, 4] @ x)
    for backend in ("auto", "highs", "concurrent"):
        print(round((res := m.solve(backend, vertex=True)).objective))
    print(np.round(res.ranging(x)).tolist())
    print(lpnet.transport(None, None, np.random.default_rng(0).random((1000, 1000))).status)

threading.Thread(target=job).start()
"""


def test_solves_in_a_thread_that_outlives_the_main_one():
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", LATE], env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.stdout.split("\n")[:5] == ["156"] * 3 + ["[[8.0, 4.0], [12.0, 6.0]]", "optimal"], (
        done.stderr
    )


def test_a_spawned_process_solves():
    problem = np.array([-11, -4]), [[2, 1], [3, 1]], [30, 42]
    with multiprocessing.get_context("spawn").Pool(1) as child:
        assert child.apply_async(lpnet.linprog, problem).get(600).fun == pytest.approx(-156)

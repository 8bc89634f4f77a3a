import time
from contextlib import contextmanager

import pytest


@contextmanager
def local_client():
    """A client of two one-thread worker processes on loopback."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Without a dashboard the scheduler still serves its health routes, on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def client():
    """The cluster that tests share. It is not Dask's default client."""
    with local_client() as client:
        yield client


@pytest.fixture
def private_client():
    """A cluster for one test, which may end its workers or close it."""
    with local_client() as client:
        yield client


@pytest.fixture(scope="session")
def outstanding():
    """A function of a client: its tasks that still wait or run once the scheduler has caught up."""

    def unfinished(client):
        for _ in range(100):
            tasks = client.cluster.scheduler.tasks.copy().values()
            keys = [task.key for task in tasks if task.state not in ("memory", "released")]
            if not keys:
                break
            time.sleep(0.02)
        return keys

    return unfinished

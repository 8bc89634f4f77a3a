"""The version, and a cluster on which lpnet is not installed."""

import sys
from importlib.metadata import version

import pytest

import lpnet


def test_the_version_is_the_installed_one():
    assert lpnet.__version__ == version("lpnet")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(lambda: sys.modules.update(lpnet=None))
        yield client


def test_solve_many_says_that_a_worker_lacks_lpnet(client):
    m = lpnet.Model()
    m.minimize(m.var(2, lb=1).sum())
    with pytest.raises(ImportError, match="a Dask worker cannot import lpnet"):
        lpnet.solve_many([m] * 3, client=client, time_limit=60)
    assert client.submit(abs, -1).result(60) == 1

import sys
import time

import pytest

from lpnet.cluster.tasks import checked_client, gathered, require_dask
from lpnet.core.limits import OutOfTime, within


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


def test_an_address_is_not_a_client(client):
    with pytest.raises(TypeError, match=r"dask\.distributed\.Client"):
        checked_client(client.scheduler.address)

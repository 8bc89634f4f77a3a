"""Hosts whose `sys.executable` is not Python, and streams that are not Unicode."""

import io
import os
import sys

import numpy as np
import pytest

import lpnet
from lpnet.cluster.processes import in_own_process


def model(rows, columns):
    rng, m = np.random.default_rng(0), lpnet.Model()
    A, x = rng.standard_normal((rows, columns)), m.var(columns)
    m.add(A @ x == A @ rng.random(columns))
    return m.minimize(rng.random(columns) @ x)


@pytest.mark.parametrize("host", [None, "", "/usr/bin/uwsgi"])
def test_a_host_that_is_not_python_is_never_started(monkeypatch, host):
    monkeypatch.setattr(sys, "executable", host)
    assert in_own_process(os.getpid) == os.getpid()


def test_a_large_check_works_in_such_a_host(monkeypatch):
    res = model(150, 600).solve()
    monkeypatch.setattr(sys, "executable", "/usr/bin/uwsgi")
    assert res.check().ok


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_verbose_solve_prints_to_any_stream(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    assert model(10, 30).solve("dln", verbose=True).status == "optimal"
    assert rb"\u03bb = " in stream.buffer.getvalue()

"""A real SIGINT ends the work outside `solve` too, and leaves things usable."""

import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import lpnet
from lpnet.backends import driver
from lpnet.backends.lp import conflict
from lpnet.cluster.processes import in_own_process
from lpnet.formats.text import TextFile

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")


def ctrl_c_soon():
    main = threading.main_thread().ident
    threading.Timer(0.05, signal.pthread_kill, (main, signal.SIGINT)).start()


@pytest.mark.parametrize(
    ("start", "line"),
    [("NAME\nROWS\n", "* a comment\n"), ("min\n", "+ 0\n"), ("p min 1 1\n", "c a comment\n")],
)
def test_reading(tmp_path, monkeypatch, start, line):
    (tmp_path / "endless").touch()
    lines = start.splitlines(keepends=True)
    monkeypatch.setattr(TextFile, "lines", lambda _: itertools.chain(lines, itertools.repeat(line)))
    with pytest.raises(KeyboardInterrupt):
        ctrl_c_soon()
        lpnet.read(tmp_path / "endless")


def test_descent(monkeypatch):
    monkeypatch.setattr(driver, "_last_interrupt", -np.inf)
    A, b, options = [[1.0], [1.0]], [1.0, 3.0], {"step": 1e-12}
    lpnet.descent.solve_system(A, b, 1.0, max_iter=1, **options)
    with pytest.warns(lpnet.ConvergenceWarning, match="interrupted"):
        ctrl_c_soon()
        run = lpnet.descent.solve_system(A, b, 1.0, max_iter=10**12, **options)
    assert run.status == "interrupted" and len(run.loss) == run.iterations + 1


def test_conflict(monkeypatch):
    m = lpnet.Model()
    m.add(m.var(2).sum() <= -1)
    res = m.solve()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(conflict, "find_certificate", lambda *_: signal.raise_signal(signal.SIGINT))
        res.conflict()
    assert len(res.conflict()) == 3


def test_a_peer_ends_with_its_caller(monkeypatch):
    children, communicate = [], subprocess.Popen.communicate

    def watched(child, task):
        children.append(child.pid)
        ctrl_c_soon()
        return communicate(child, task)

    monkeypatch.setattr(subprocess.Popen, "communicate", watched)
    with pytest.raises(KeyboardInterrupt):
        in_own_process(time.sleep, 600)
    with pytest.raises(ProcessLookupError):
        os.kill(children[0], 0)

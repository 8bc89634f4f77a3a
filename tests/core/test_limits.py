import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet.core import limits

CAPPED = """
import resource, numpy as np, scipy.sparse as sp, lpnet
def job(size):
{job}
job(30)  # loads and compiles everything before the cap
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, -1))
try:
    job(30_000)
except MemoryError as error:
    print(error)
"""

FACTOR = """
    A = sp.random_array((size, 2 * size), density=8 / size, random_state=np.random.default_rng(0))
    m = lpnet.Model()
    x = m.var(2 * size)
    m.add(A @ x == A @ np.ones(2 * size))
    m.minimize(x.sum()).solve()
"""

PLAN = """
    a = np.zeros(size)
    a[:5] = 1
    lpnet.transport(a, a, lpnet.Grid(size)).plan
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is read from /proc")
@pytest.mark.parametrize(("job", "advice"), [(FACTOR, "mirror"), (PLAN, "sparse_plan")])
def test_what_cannot_fit_is_refused_with_advice(job, advice):
    code = CAPPED.format(job=job)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "GB" in done.stdout and advice in done.stdout, done.stderr


def test_a_sparse_matrix_beyond_the_index_width_is_refused():
    A = sp.coo_array(([1.0], ([0], [0])), shape=(1, 2**31))
    with pytest.raises(ValueError, match="limit of each is 2,147,483,647"):
        lpnet.nnls(A, [1.0])


def test_numbers_as_text_are_refused():
    with pytest.raises(TypeError, match="not text"):
        lpnet.nnls(np.eye(2), np.array([1.0, "2"], object))


def test_either_kind_of_container_cap_counts(monkeypatch, tmp_path):
    (tmp_path / "new").write_text("max\n")
    (tmp_path / "old").write_text("1000\n")
    monkeypatch.setattr(limits, "_CONTAINER_CAPS", (tmp_path / "new", tmp_path / "old"))
    assert limits.available_memory() == 1000

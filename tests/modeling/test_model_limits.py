"""What is too large is refused with advice, under a memory cap that it would break."""

import bz2
import gzip
import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap is read from /proc")

CAPPED = """
import json, resource, sys, numpy as np, scipy.sparse as sp, scipy.sparse.linalg, lpnet
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 700 * 2**20, -1))
n, errors = 100_000, {}
for job in json.load(sys.stdin):
    m = lpnet.Model()
    x, y = m.var(n), m.var(n // 10)
    try:
        eval(job)
    except (MemoryError, ValueError) as error:
        errors[job] = f"{type(error).__name__}: {error}"
    assert len(m.variables) == 2 or "m.var((" in job
json.dump(errors, sys.stdout)
"""

PAST_THE_INDICES = [
    "m.var(2**31)",
    "m.var((10**10, 10**10))",
    "x[:, None] + x[None, :]",
    "x[:, None] <= np.ones((1, n))",
    "x + x.sum()",
    "lpnet.concatenate([x] * n)",
    "sp.csr_array(np.ones((n, 1))) @ x.sum(keepdims=True)",
    "np.ones((n, 1)) @ x[None, :]",
    "sp.coo_array((2**40, n)) @ x",
]
PAST_THE_MEMORY = [
    "m.var(10**8)",
    "y[:, None] * np.ones((1, n // 10))",
    "np.broadcast_to(1.0, (n, n)) @ x",
    "x[:, None] <= sp.eye_array(n)",
    "np.ones((n, 1)) @ (np.ones((1, n)) @ x)",
    "(np.ones((1, n)) @ x)[np.zeros(n, int)]",
    "[m.add(x <= k) for k in range(10**4)], m.write('never.lp')",
]
FILES = {
    "long.mps": "over 4 GiB, which is the limit",
    "large.mps": "MemoryError: reading large.mps needs",
    "endless.mps.gz": "unpack it first",
    "endless.mps.bz2": "unpack it first",
}


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    folder, text = tmp_path_factory.mktemp("capped"), b"* comment\n" * 2**17
    for name, size in (("long.mps", 5 * 2**30), ("large.mps", 2**30)):
        with open(folder / name, "wb") as file:
            file.write(text)
            file.truncate(size)  # a hole, which takes no room on disk
    (folder / "endless.mps.gz").write_bytes(gzip.compress(text) * 2000)
    (folder / "endless.mps.bz2").write_bytes(bz2.compress(text) * 20_000)
    jobs = [*PAST_THE_INDICES, *PAST_THE_MEMORY, *(f"lpnet.read({name!r})" for name in FILES)]
    done = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(jobs),
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("job", PAST_THE_INDICES)
def test_too_many_entries_to_index(errors, job):
    assert errors[job].startswith("ValueError") and "limit is 2,147,483,647; index" in errors[job]


@pytest.mark.parametrize("job", PAST_THE_MEMORY)
def test_too_many_entries_to_hold(errors, job):
    assert errors[job].startswith("MemoryError") and "GB are left; index" in errors[job]


@pytest.mark.parametrize("name", FILES)
def test_files(errors, name):
    assert FILES[name] in errors[f"lpnet.read({name!r})"]

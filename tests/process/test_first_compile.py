"""The cache, the clock, the notice and Ctrl-C, on a copy of lpnet with one tiny kernel."""

import os
import shutil
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

import lpnet

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses signals and permission bits")

PART = """
from lpnet.core.jit import subroutine

@subroutine
def part(x):
    return x + 1.0
"""
TINY = """
from lpnet.core.jit import kernel
from lpnet.part import part

@kernel
def tiny(x):
    return part(x)
"""
CALL = """
from lpnet.tiny import tiny
value, stats = tiny(1.0), tiny.stats
print(value, "compiled" if stats.cache_misses else "loaded" if stats.cache_hits else "interpreted")
"""
SOLVE = """
import signal, sys, time
from numba.core import event
from lpnet.backends.driver import prepared
from lpnet.core.compiling import notice
from lpnet.core.limits import checkpoint
from lpnet.core.settings import Settings
from lpnet.tiny import tiny

def solve(x, **options):
    return prepared(lambda: (tiny(x), checkpoint())[0], Settings(**options))[0]
"""


class Install:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "lpnet"
        self.cache = self.package / "__pycache__" / "kernels"
        for part in ("core", "backends"):
            skipped = shutil.ignore_patterns("__pycache__")
            shutil.copytree(Path(lpnet.__file__).parent / part, self.package / part, ignore=skipped)
        for name, text in ("__init__", ""), ("part", PART), ("tiny", TINY):
            (self.package / f"{name}.py").write_text(text)

    def start(self, *code, background="0", prefix=()):
        places = dict.fromkeys(("PYTHONPATH", "HOME", "XDG_CACHE_HOME"), str(self.folder))
        variables = places | {"NUMBA_CACHE_DIR": "", "LPNET_BACKGROUND": background}
        command = [*prefix, sys.executable, "-B", "-c", "\n".join(map(textwrap.dedent, code))]
        return subprocess.Popen(
            command, cwd=self.folder, env=os.environ | variables, stdout=subprocess.PIPE, text=True
        )

    def run(self, *code, **options):
        process = self.start(*code, **options)
        printed = process.communicate()[0]
        assert process.returncode == 0
        return printed.strip()


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_shared_cache_survives_damage_and_an_upgrade(install):
    for process in [install.start(CALL) for _ in range(2)]:
        assert process.communicate()[0].startswith("2.0")
    (file,) = install.cache.iterdir()
    contents = bytearray(file.read_bytes())
    contents[len(contents) // 2] ^= 1
    file.write_bytes(contents)
    assert install.run(CALL) == "2.0 compiled"
    assert install.run(CALL) == "2.0 loaded"

    part = install.package / "part.py"
    before = part.stat()
    part.write_text(PART.replace("1.0", "2.0"))  # of the same size and, as in an image, time
    os.utime(part, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert install.run(CALL) == "3.0 compiled"
    assert list(install.cache.iterdir()) == [file]


def test_a_full_disk_costs_only_time(install):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512))"
    assert install.run(limit, CALL) == "2.0 compiled"
    assert not list(install.cache.iterdir())


def test_a_short_script_fills_the_cache_for_a_read_only_install(install):
    assert install.run(CALL, background="1") == "2.0 interpreted"
    end = time.monotonic() + 120
    while (install.cache / "compiler.lock").exists() and time.monotonic() < end:
        time.sleep(0.05)
    assert [file.suffix for file in install.cache.iterdir()] == [".nbc"]

    unprivileged = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    subprocess.run(["chmod", "-R", "a-w", install.folder], check=True)
    try:
        printed = install.run(CALL, background="1", prefix=unprivileged * (os.getuid() == 0))
    finally:
        subprocess.run(["chmod", "-R", "u+w", install.folder], check=True)
    assert printed == "2.0 loaded"


def test_a_host_that_is_not_python_compiles_for_itself(install):
    host = "import sys; sys.executable = '/bin/true'"
    assert install.run(host, CALL, background="1") == "2.0 compiled"
    assert [file.suffix for file in install.cache.iterdir()] == [".nbc"]


def test_a_compile_is_off_the_clock_and_announced_once(install):
    code = """
        import io, numpy
        class Slow(event.Listener):
            def on_start(self, _): time.sleep(0.15)
            def on_end(self, _): pass
        with event.install_listener("numba:compile", Slow()):
            print(solve(1.0, time_limit=0.25))

        notice._NOTICEABLE = 0.0
        turns = (False, None), (True, False), (True, None), (True, True)
        for (terminal, verbose), x in zip(turns, (1, True, 1j, numpy.float32(1))):  # each compiles
            sys.stderr = io.StringIO()
            sys.stderr.isatty = lambda: terminal
            solve(x, verbose=verbose)
            print(sys.stderr.getvalue().count("compiling"))
    """
    assert install.run(SOLVE, code).split() == ["2.0", "0", "0", "1", "0"]


def test_ctrl_c_in_the_import_and_in_the_compile_harms_no_later_solve(install):
    importing = """
        import signal, sys
        class Moment:
            def find_spec(self, name, path, target=None):
                if name == "numba.core.decorators":
                    sys.meta_path.remove(self)
                    signal.raise_signal(signal.SIGINT)
        sys.meta_path.insert(0, Moment())
        try:
            import lpnet.tiny
        except KeyboardInterrupt:
            print("cancelled")
    """
    compiling = """
        import ctypes
        class Press(event.Listener):  # in a callback from C, which swallows exceptions as LLVM's do
            def on_start(self, _): ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(2))()
            def on_end(self, _): pass
        with event.install_listener("numba:compile", Press()):
            print(solve(1.0))
        print(solve(1.0), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
    """
    printed = install.run(importing, SOLVE, compiling)
    assert printed.split() == ["cancelled", "interrupted", "2.0", "True"]
